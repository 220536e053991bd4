"""The final speed of a front from its positions, with an error bar. No prediction enters here.

A pushed front settles exponentially, so a straight line fits it. A pulled one follows the expansion of Bramson, and of
Ebert and van Saarloos:   x = c t + a + b ln t + d/√t + e/t + f ln t/t.
Whichever fit depends less on the choice of interval is used, and that dependence gives the error bar.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array


class _Choice(NamedTuple):
    #: The share of the run that is left out at its start, and how many terms of the expansion are fitted.
    since: float
    terms: int


_STRAIGHT, _OTHER_STRAIGHT = _Choice(0.7, 2), (_Choice(0.4, 2), _Choice(0.55, 2))
_CURVED, _OTHER_CURVED = _Choice(0.2, 5), (_Choice(0.12, 5), _Choice(0.3, 5), _Choice(0.3, 4), _Choice(0.2, 6))
#: A slow transient can mimic the curve. Stopping at this share of the run gives it away.
_SOONER = 0.7
#: Error bars as multiples of the largest disagreement. Had a straight line's speed been creeping up like 1/t, it would
#: still have five times that to go.
_STRAIGHT_SAFETY, _CURVED_SAFETY, _UNFITTED_SAFETY = 6, 1.5, 3
#: Fits need this many samples in the late half, and a first one before the second share of the run.
_FEWEST_LATE, _LATEST_START = 10, 0.4
#: Arrivals serve if there are this many periods, each with so many samples. They are compared at that many places in
#: the period, by their differences of the last order.
_FEWEST_PERIODS, _SAMPLES_IN_PERIOD, _PLACES, _ROUGHNESS_ORDER = 7, 4, 24, 4


@dataclass(frozen=True)
class SpeedFit:
    speed: float
    error: float
    #: Whether the speed approaches its limit like 1/t, as a pulled front's does.
    algebraic: bool


def _slope(times: Array, positions: Array, choice: _Choice) -> float:
    late = times >= choice.since * times[-1]
    t = times[late] / times[-1]
    basis = np.array([t, np.ones_like(t), np.log(t), t**-0.5, 1 / t, np.log(t) / t][: choice.terms]).T
    # A smooth window keeps the wobble of a pattern-forming front out of the fit.
    weights = np.sin(np.pi * (np.arange(len(t)) + 1) / (len(t) + 1)) ** 3
    coefficients = np.linalg.lstsq(basis * weights[:, None], positions[late] * weights)[0]
    return float(coefficients[0] / times[-1])


def refit(times: Array, positions: Array, algebraic: bool) -> float:
    return _slope(times, positions, _CURVED if algebraic else _STRAIGHT)


def fit_speed(times: Array, positions: Array) -> SpeedFit:
    if np.count_nonzero(times > times[-1] / 2) < _FEWEST_LATE or times[0] > _LATEST_START * times[-1]:
        speeds = np.diff(positions) / np.diff(times)
        spread = float(np.ptp(speeds[len(speeds) // 2 - 1 :]))
        return SpeedFit(float(speeds[-1]), _UNFITTED_SAFETY * spread, algebraic=False)
    speed = _slope(times, positions, _STRAIGHT)
    spread = max(abs(speed - _slope(times, positions, choice)) for choice in _OTHER_STRAIGHT)
    straight = SpeedFit(speed, _STRAIGHT_SAFETY * spread, algebraic=False)
    speed, sooner = _slope(times, positions, _CURVED), times <= _SOONER * times[-1]
    others = [_slope(times, positions, choice) for choice in _OTHER_CURVED]
    others.append(_slope(times[sooner], positions[sooner], _CURVED))
    curved = SpeedFit(speed, _CURVED_SAFETY * max(abs(speed - other) for other in others), algebraic=True)
    return curved if curved.error < straight.error else straight


def without_wobble(times: Array, positions: Array, period: float) -> tuple[Array, Array]:
    """In a periodic habitat, a smooth track through the arrivals at one place of each period, if that fits better.

    The front leaps at some places and lingers at others, so the place is taken whose arrivals are the most regular.
    """
    from scipy.interpolate import PchipInterpolator, make_interp_spline

    heading = np.sign(positions[-1] - positions[0])
    reached = np.maximum.accumulate(heading * positions)
    is_new = np.diff(reached, prepend=-np.inf) > 0
    if (count := int(np.ptp(reached) / period) - 1) < _FEWEST_PERIODS or is_new.sum() < _SAMPLES_IN_PERIOD * count:
        return times, positions
    places = reached[-1] - period * (np.arange(count)[::-1] + np.arange(_PLACES)[:, None] / _PLACES)
    arrivals = PchipInterpolator(reached[is_new], times[is_new])(places)
    best = np.abs(np.diff(arrivals[:, count // 4 :], _ROUGHNESS_ORDER)).sum(1).argmin()
    even = np.linspace(arrivals[best, 0], arrivals[best, -1], len(times))
    smooth = even, heading * make_interp_spline(arrivals[best], places[best], 5)(even)
    return min(smooth, (times, positions), key=lambda track: fit_speed(*track).error)
