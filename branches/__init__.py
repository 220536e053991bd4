"""Patterns as solutions: steady states and rigid waves in one dimension, with their spectra and branches.

space      spaces; fourier with stages, or cells
solution   totals, equations, newton
stability  eigenvalues, stability, spectra
branch     families, correcting, stretches, stepping, events, samples, vertical, branches, switching
start      rests, onsets, search, guesses, stretching
whole      surveys, doubts, and rows for a balloon
"""
