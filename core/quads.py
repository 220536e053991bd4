"""Four numbers that translated loops treat as one, in the processor's vector registers.

They take +, - and * with each other and with single numbers, and complex ones have `real`, `imag` and `conjugate`.
The bodies below only say what the translated functions do. Numba cannot compile them.
"""

import numpy as np

from .arrays import Array

#: Real or complex.
Quad = Array


def load(floats: Array, first: int) -> Quad:
    return floats[first : first + 4].copy()


def store(floats: Array, first: int, quad: Quad) -> None:
    floats[first : first + 4] = quad


def joined(real: Quad | float, imaginary: Quad | float) -> Quad:
    return np.asarray(real + 1j * imaginary)


def shuffled(first: Quad, second: Quad, places: tuple[int, int, int, int]) -> Quad:
    """Four of their eight numbers. The places must be literal."""
    return np.concatenate([first, second])[list(places)]
