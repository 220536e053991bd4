"""What all engines share: grids, the `Engine` and `Discretisation` interfaces, and pointwise evaluation."""
