"""Equilibria: the search for all of them, conserved totals, and linear stability."""
