"""Fourier, cosine and sine transforms between fixed buffers, scaled as FFTW's are.

Lengths with no prime factor above 5 have loops of their own; docs/design.md says what that gains.
A library takes the other lengths, and all of them if those loops cannot be compiled: FFTW, or else SciPy.
"""
