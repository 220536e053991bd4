"""The search for transverse perturbations that grow on stripes in the plane.

Their growth rate depends on γ and κ of `bloch_waves`. γ = 0 bends the stripes or pinches them all alike, and γ = 1/2
pinches neighbours in turn, which gives a hexagonal array of spots.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...core.arrays import Array
from .bloch_waves import BLOCH_REACH, BLOCH_TOLERANCE, Peak, Wave

#: From γ and κ to the largest growth rate.
Growth = Callable[[float, float], float]

#: The Bloch numbers that are tried at each point of a branch. By symmetry, the growth has an extreme at both.
_SYMMETRIC_BLOCHS = (1 / 2, 0.0)
#: Those that are added where a stable part ends, and for a single solution.
_FURTHER_BLOCHS = (1 / 4, 1 / 16)
#: Longer waves are left to the test for a zigzag instability.
_LEAST_WAVENUMBER = 1 / 12
#: The ratio of successive samples of κ. Each maximum among them is refined.
_RATIO = 1.5
#: A maximum is refined to this share of κ before its sign is judged, which then errs by about the square.
_ROUGH_TOLERANCE = 1e-3


def sampled_wavenumbers(highest: float, density: int = 1) -> Array:
    """κ, up to the highest wavenumber of the stripes' series. That holds all waves that can grow."""
    lowest, last = (math.floor(math.log(end, _RATIO)) for end in (_LEAST_WAVENUMBER, highest))
    return _RATIO ** (np.arange(lowest * density, (last + 1) * density + 1) / density)


def sampled_blochs(is_fine: bool) -> tuple[float, ...]:
    return _SYMMETRIC_BLOCHS + _FURTHER_BLOCHS * is_fine


def peaks_across(growth: Growth, bloch: float, wavenumbers: Array) -> Iterator[Peak]:
    """The fastest of the samples at this γ, and then each maximum between them that may reach above zero."""
    from scipy.optimize import minimize_scalar

    rates = np.array([growth(bloch, across) for across in wavenumbers])
    yield Peak(rates.max(), Wave(bloch, wavenumbers[rates.argmax()]))
    for i in np.flatnonzero((rates[1:-1] >= rates[:-2]) & (rates[1:-1] >= rates[2:])) + 1:
        if rates[i] + np.ptp(rates[i - 1 : i + 2]) > min(rates.max(), 0.0):
            top = minimize_scalar(
                lambda logarithm: -growth(bloch, math.exp(logarithm)),
                bounds=np.log(wavenumbers[[i - 1, i + 1]]),
                method="bounded",
                options={"xatol": _ROUGH_TOLERANCE},
            )
            yield Peak(-top.fun, Wave(bloch, math.exp(top.x)))


def peak_near(growth: Growth, wave: Wave) -> Peak:
    """The maximum in both γ and κ, by Nelder and Mead's method."""
    from scipy.optimize import minimize

    def wave_at(place: Array) -> Wave:
        # The growth is even about γ = 0 and about γ = 1/2.
        return Wave(float(abs(place[0] - round(place[0]))), math.exp(place[1]))

    start, reach = np.array([wave.bloch, math.log(wave.across)]), np.array([BLOCH_REACH, math.log(_RATIO)])
    top = minimize(
        lambda place: -growth(*wave_at(place)),
        start,
        method="Nelder-Mead",
        bounds=list(zip(start - reach, start + reach, strict=True)),
        options={"xatol": BLOCH_TOLERANCE, "fatol": np.inf, "initial_simplex": start + np.eye(3, 2, -1) * reach / 4},
    )
    found = wave_at(top.x)
    # A maximum that close to a line of symmetry lies on it.
    if abs((symmetric := round(2 * found.bloch) / 2) - found.bloch) < BLOCH_TOLERANCE**0.5:
        found = found._replace(bloch=symmetric)
    return max(Peak(growth(*own), own) for own in (found, wave))
