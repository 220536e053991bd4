"""Branches of equilibria, their bifurcations, and the curves that those form in two parameters."""
