"""Fourier, cosine and sine transforms between fixed buffers, scaled as FFTW's are.

Lengths with no prime factor above 5 have loops of their own, which are two to six times as quick as the estimated
plans of pyFFTW's wheels. FFTW takes the other lengths, and all of them if those loops cannot be compiled.
"""
