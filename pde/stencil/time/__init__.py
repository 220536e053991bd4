"""BDF steps: their formulas, error control, and the iterations that solve them."""
