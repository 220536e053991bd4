"""The weights of Chebyshev's iteration for A y = b, where A = I - γJ has its eigenvalues in an ellipse.

With the foci at d ± c, m sweeps multiply the error at an eigenvalue μ by T_m((d - μ)/c) / T_m(d/c). Only c² occurs, so
the foci may be complex, as they are under a drift (Manteuffel's form). For diffusion alone m grows like √(γ/h²).
"""

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import SQRT_EPSILON, TINY, Array

#: The centres that are tried, as multiples of the middle of the eigenvalues' real parts.
_CENTRES = np.array([1.0, 1.03, 1.1, 1.3, 1.7, 2.5, 5.0])[:, None]
#: For each centre, the foci that are tried: so many on the real axis, and as many off it.
_STEPS = np.linspace(0, 1, 10)
#: Complex foci lie from this share of the largest imaginary part upwards.
_LOWEST_FOCUS = 0.3


class Ellipse(NamedTuple):
    centre: float
    #: c², which is negative for complex foci.
    focal_square: float
    #: The fewest sweeps that reduce every error by the factor that was asked for; inf if none do.
    sweeps: float


def _log_radius(offsets: Array, focal_squares: Array) -> Array:
    """Of the ellipse through each point, which is the sum of its two half axes. T_m grows like its m-th power."""
    roots = np.sqrt(offsets**2 - focal_squares)
    return np.log(np.maximum(np.abs(offsets + roots), np.abs(offsets - roots)))


def _on_interval(largest: float, reduction: float) -> Ellipse:
    # The foci must stay apart even if all eigenvalues are 1.
    half = max((largest - 1) / 2, SQRT_EPSILON)
    # This is acosh(1 + 1/half), which would round to zero on a very long interval.
    gain = 2 * math.asinh(math.sqrt(0.5 / half))
    return Ellipse(1 + half, half * half, float(np.ceil(math.acosh(1 / reduction) / (gain + TINY))))


def best_ellipse(eigenvalues: Array, reduction: float) -> Ellipse:
    """For eigenvalues of A, whose real parts are at least 1. Their conjugates, and the number 1, count too."""
    largest, height = float(eigenvalues.real.max()), float(np.abs(eigenvalues.imag).max())
    if height == 0:
        return _on_interval(largest, reduction)
    centres = _CENTRES * (1 + largest) / 2
    on_axis = (centres - centres**_STEPS) ** 2
    off_axis = -((_LOWEST_FOCUS * height * (10 * np.sqrt(centres)) ** _STEPS) ** 2)
    squares = np.hstack([on_axis, off_axis]) + 0j
    at_zero = _log_radius(centres + 0j, squares)
    at_worst = _log_radius((centres[..., None] - np.append(eigenvalues, 1)), squares[..., None]).max(-1)
    # T_m at zero may be half of what its radius suggests.
    sweeps = np.where(at_zero > at_worst, math.log(2 / reduction) / (at_zero - at_worst), np.inf)
    row, column = np.unravel_index(sweeps.argmin(), sweeps.shape)
    return Ellipse(float(centres[row, 0]), float(squares[row, column].real), float(np.ceil(sweeps[row, column])))


def weights_for(ellipse: Ellipse) -> Array:
    """[sweep, (α, β)] in  y_next = y + α (b - A y) + β (y - y_previous)."""
    centre, square, sweeps = ellipse
    assert sweeps < math.inf
    alphas = [1 / centre, 2 * centre / (2 * centre**2 - square)]
    while len(alphas) < sweeps:
        alphas.append(1 / (centre - square / 4 * alphas[-1]))
    alpha = np.array(alphas[: int(sweeps)])
    return np.column_stack([alpha, np.append(0.0, centre * alpha[1:] - 1)])
