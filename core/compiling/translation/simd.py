"""Four numbers that translated loops treat as one, in the processor's vector registers.

They take +, - and * with each other and with single numbers, and complex ones have `real`, `imag` and `conjugate`.
The bodies below only say what the translated functions do. Numba cannot compile them.
"""

import numpy as np

from ...arrays import Array

#: Real or complex.
Vector4 = Array


def load(floats: Array, first: int) -> Vector4:
    return floats[first : first + 4].copy()


def store(floats: Array, first: int, vector: Vector4) -> None:
    floats[first : first + 4] = vector


def joined(real: Vector4 | float, imaginary: Vector4 | float) -> Vector4:
    return np.asarray(real + 1j * imaginary)


def shuffled(first: Vector4, second: Vector4, places: tuple[int, int, int, int]) -> Vector4:
    """Four of their eight numbers. The places must be literal."""
    return np.concatenate([first, second])[list(places)]
