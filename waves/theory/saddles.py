"""Saddle points of ω(s) - c s on one branch, and Briggs's test of whether they are pinched.

A tail exp(ωt - sx) is marginally stable in the frame of speed c where c = ω'(s) = Re ω/Re s.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import SOLVER_NOISE, SQRT_EPSILON, Array
from ...core.solvers.newton import newton

Rates = Callable[[Array], Array]
_CIRCLE = np.exp(2j * np.pi * np.arange(8) / 8)
#: The circle's radius as a share of Re s, or near the imaginary axis of that share of |s|. Eight points then give the
#: derivatives to rounding.
_RADIUS = 1e-3
#: The circle shrinks until the next root is this many times as far away as the branch moves on it.
_CLEARANCE = 20
#: A Newton step covers at most this share of |s|, and of the way to either edge of the strip where ω is defined.
_MAX_STEP = 0.3
#: In the pinching test, a root is followed in steps of this share of s, so that it stays on its branch.
_PATH_STEP = 0.03
#: It is followed until Re ω is this many times the largest growth rate,
_ABOVE_GROWTH = 1.5
#: or for at most this many steps.
_MAX_PATH_STEPS = 600


@dataclass(frozen=True)
class Saddle:
    s: complex
    rate: complex
    #: ω''/2, the effective diffusion of the leading edge.
    diffusion: complex

    @property
    def speed(self) -> float:
        return self.rate.real / self.s.real


def _on_circle(rates: Rates, s: complex, radius: float, near: complex) -> tuple[complex, Array, float]:
    """The root nearest to `near`, its changes around the circle, and its distance from the next root."""
    values = rates(s + radius * np.append(0, _CIRCLE))
    centre = values[0, np.argmin(np.abs(values[0] - near))]
    ring = values[1:][np.arange(len(_CIRCLE)), np.abs(values[1:] - centre).argmin(1)] - centre
    distances = np.abs(values[0] - centre)
    return centre, ring, distances[distances > 0].min(initial=np.inf)


def _expand(rates: Rates, s: complex, near: complex) -> tuple[complex, complex, complex]:
    """ω, ω' and ω'' on the branch nearest to `near`, by Cauchy's formula on a small circle."""
    radius = _RADIUS * (abs(s.real) + _RADIUS * abs(s))
    centre, ring, gap = _on_circle(rates, s, radius, near)
    # Roots that are closer than a double root's accuracy count as one.
    if SQRT_EPSILON * abs(centre) < gap < (clearance := _CLEARANCE * np.abs(ring).max()):
        radius *= gap / clearance
        centre, ring, _ = _on_circle(rates, s, radius, near)
    return centre, np.mean(ring / _CIRCLE) / radius, 2 * np.mean(ring / _CIRCLE**2) / radius**2


def find_saddle(rates: Rates, s: complex, rate: complex, steepest: float) -> Saddle | None:
    """Newton's method for ω'(s) = Re ω / Re s, on the branch through `rate`. Re s stays between 0 and `steepest`."""
    slope = curvature = 0j

    def system(at: Any) -> tuple[Array, Callable[[], Callable[[Array], Array]]]:
        nonlocal s, rate, slope, curvature
        rate, slope, curvature = _expand(rates, at, rate + slope * (at - s))
        s = at
        return np.array(slope - rate.real / s.real), lambda: lambda right: right / curvature

    def size_of(step: Array) -> float:
        to_edge = abs(step.real) / min(s.real, steepest - s.real)
        return float(np.maximum(abs(step) / abs(s), to_edge if to_edge > _MAX_STEP else 0.0))

    if (root := newton(system, np.array(s, complex), size_of, SOLVER_NOISE, max_step=_MAX_STEP)) is None:
        return None
    return Saddle(complex(root.x), complex(rate + slope * (root.x - s)), complex(curvature / 2))


def is_pinched(rates: Rates, saddle: Saddle, most_growth: float, steepest: float) -> bool:
    """Raise Re ω above all growth: the two roots that meet at a true saddle end on opposite sides of Re s = 0."""
    sides = []
    with np.errstate(all="ignore"):
        for sign in (1, -1):
            s, rate = saddle.s, saddle.rate
            # The direction of steepest ascent, on either side of the saddle.
            heading = sign * np.sqrt(np.conj(saddle.diffusion) / abs(saddle.diffusion))
            slope = complex(saddle.speed)
            for _ in range(_MAX_PATH_STEPS):
                step = _PATH_STEP * (abs(s) + saddle.s.real) * heading
                if s.real + step.real >= steepest:
                    break
                s += step
                rate, slope, _ = _expand(rates, s, rate + slope * step)
                if not (rate - saddle.speed * s).real < _ABOVE_GROWTH * most_growth:
                    break
                heading = np.conj(slope - saddle.speed) / abs(slope - saddle.speed)
            sides.append(s.real > 0)
    return bool(sides[0] != sides[1])
