"""Interaction kernels: values, Fourier transforms at real and complex k, and tails."""
