"""Solvers that know no model and no grid: linear systems, Newton's method, continuation and eigenvalues."""
