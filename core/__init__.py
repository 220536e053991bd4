"""What knows no model: arrays, errors, limits, the compiler of loops, and the general solvers."""
