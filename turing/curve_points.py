"""Points on a curve of thresholds at which a test changes its sign: Turing-Hopf points, and changes of shape.

The test is compared between neighbouring rows. Its zero is located by Brent's method in the rows' parameter, and for
each trial the threshold is found again.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..core.arrays import SOLVER_NOISE, Array
from ..core.solvers.newton import Solve, newton
from ..models.linear import CRITICAL
from .following import follow
from .thresholds import EquilibriumGrid, Threshold

#: From a threshold to some numbers, any of which may change its sign. 0 or NaN means that it has none.
ThresholdTest = Callable[[Threshold], Array]

#: The step of the difference for Newton's method, as a share of the spacing of the varied parameter's samples.
_SLOPE_STEP = 1e-5


class _CurveLost(Exception):
    """Between two rows, the thresholds belong to different curves."""


class Place(NamedTuple):
    """Of a threshold in a plane of two parameters."""

    row: int
    #: What all thresholds of one curve have in common.
    likeness: Hashable
    value: float


def neighbours(places: list[Place]) -> Iterator[tuple[int, int]]:
    """The indices of those in successive rows that are alike, if each is the nearest to the other."""
    alike: dict[tuple[int, Hashable], list[int]] = {}
    for index, place in enumerate(places):
        alike.setdefault((place.row, place.likeness), []).append(index)

    def nearest(own: Place, row: int) -> int | None:
        return min(alike.get((row, own.likeness), ()), key=lambda i: abs(places[i].value - own.value), default=None)

    for index, place in enumerate(places):
        if (after := nearest(place, place.row + 1)) is not None and nearest(places[after], place.row) == index:
            yield index, after


def _between(equilibria: EquilibriumGrid, first: Threshold, last: Threshold, share: float) -> Threshold:
    """The threshold at this share of the way from one row to the next."""
    guess, indicator = (
        first.parameters + share * (last.parameters - first.parameters),
        equilibria.indicators[first.kind],
    )
    (low, high), index = equilibria.values[[0, -1]], equilibria.index

    def rows_at(value: float) -> tuple[Array, Array]:
        parameters = guess[None].copy()
        parameters[0, index] = np.clip(value, low, high)
        states = follow(equilibria.kinetics, first.state, first.parameters, parameters)
        if not np.isfinite(states).all():
            raise _CurveLost
        return states, parameters

    def height(value: float) -> float:
        return float(equilibria.scan.peak(indicator, *rows_at(value)).value[0])

    # The samples are closer where the parameter is small.
    spacing = np.interp(guess[index], equilibria.values, np.gradient(equilibria.values))

    def system(value: Array) -> tuple[Array, Callable[[], Solve]]:
        here, step = height(value.item()), _SLOPE_STEP * spacing * (1 if 2 * value.item() < low + high else -1)

        def linearised() -> Solve:
            slope = np.float64(height(value.item() + step) - here) / step
            return lambda right: right / slope

        return np.array([here]), linearised

    root = newton(
        system,
        guess[[index]],
        lambda step: abs(step.item()) / spacing,
        SOLVER_NOISE,
        noise=CRITICAL,
        reuses_jacobian=True,
    )
    if root is None or not low <= root.x.item() <= high:
        raise _CurveLost
    states, parameters = rows_at(value := root.x.item())
    peak = equilibria.scan.exact_peak(indicator, states, parameters)
    roots = equilibria.scan.characteristics(states, parameters, peak.k[:, None], peak.angle[:, None]).roots().ravel()
    frequency = abs(roots[np.nanargmin(np.abs(roots.real))].imag) if first.frequency else 0.0
    wavenumber = float(peak.k[0]) if first.wavenumber else 0.0
    return replace(
        first, value=value, wavenumber=wavenumber, frequency=frequency, state=states[0], parameters=parameters[0]
    )


def _zero_between(
    equilibria: EquilibriumGrid, first: Threshold, last: Threshold, test: ThresholdTest, entry: int
) -> Threshold | None:
    from scipy.optimize import brentq

    @cache
    def at(share: float) -> Threshold:
        return {0.0: first, 1.0: last}.get(share) or _between(equilibria, first, last, share)

    try:
        return at(brentq(lambda share: test(at(share))[entry], 0.0, 1.0, xtol=SOLVER_NOISE, disp=False))
    except (_CurveLost, np.linalg.LinAlgError, ValueError):
        return None


def sign_changes(
    equilibria: EquilibriumGrid, thresholds: list[Threshold], values: list[Array], test: ThresholdTest
) -> Iterator[tuple[int, Threshold]]:
    """Of a test that has these values at the thresholds, each with the index of the entry that changes.

    Such a point may be a zero of that entry, a pole or a jump.
    """
    following = dict(neighbours([Place(own.row, (own.kind, own.unstable), own.value) for own in thresholds]))
    for i, j in following.items():
        if j in following:
            # A round value of the rows' parameter may be the zero itself.
            is_on_row = (values[j] == 0) & (values[i] * values[following[j]] < 0)
            yield from ((entry, thresholds[j]) for entry in np.flatnonzero(is_on_row).tolist())
        for entry in np.flatnonzero(values[i] * values[j] < 0).tolist():
            if found := _zero_between(equilibria, thresholds[i], thresholds[j], test, entry):
                yield entry, found
