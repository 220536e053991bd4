"""Linear solvers for I - γJ: banded elimination, multigrid and GMRES."""
