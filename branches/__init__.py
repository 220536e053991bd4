"""Steady states and travelling waves as solutions of their equations, with their spectra and branches."""
