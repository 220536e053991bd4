"""The compiled loop that adds a pointwise noise's changes to the fields, and keeps them within their bounds.

Noise like √u is larger than u itself near zero, and any Gaussian step would cross it. There the new value is drawn from
a law on u ≥ 0 with the same mean and variance, as in Andersen's quadratic-exponential scheme. It gives exactly 0 as
often as Feller's process does.
The other fields move along with it, so that the noise keeps the totals that it should.
"""

import math

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.compiling.loops import strict_loop

#: For each field that moves, the rows are its change, its factor g, and g'g. The last row holds the noise itself.
CHANGE, FACTOR, SLOPE = range(PER_FIELD := 3)
#: The entries of the numbers: the variance of the noise over the step, and 1/2 for Stratonovich's rule or else 0.
VARIANCE, DRIFT_SHARE = range(2)
#: A field is near a bound if its variance is more than this share of its squared distance. Until then a Gaussian step
#: would have to exceed six standard deviations to cross.
_NEAR_BOUND = 0.1
#: Noise that falls towards the bound with a higher power of the distance than this never reaches it.
_MAX_POWER_TO_REACH_BOUND = 0.9
#: Up to this ratio of variance to squared mean, extinction has a chance below 0.4%, and is left to later steps.
_EXTINCTION_FROM = 0.35
#: The mean of √E, for an exponentially distributed E.
_ROOT_MEAN = math.sqrt(math.pi) / 2
#: Its variance over its squared mean.
_ROOT_RATIO = 4 / math.pi - 1


def _positive(mean: float, variance: float, normal: float) -> float:
    """A non-negative value with this mean and variance, as an increasing function of a standard normal number."""
    if mean < UNDERFLOW:
        return 0.0
    ratio = variance / mean / mean
    if ratio <= _EXTINCTION_FROM:
        offset_squared = 2 / ratio - 1 + math.sqrt(2 / ratio * (2 / ratio - 1))
        return mean * (math.sqrt(offset_squared) + normal) ** 2 / (1 + offset_squared)
    survival, chance = -math.expm1(-2 / ratio), 0.5 * math.erfc(normal / math.sqrt(2))
    if chance >= survival:
        return 0.0
    # Survivors get a blend of E and √E, with the weight that leaves them the rest of the variance.
    exponential, wanted, slope = math.log(survival / chance), (1 + ratio) * survival - 1, 1 - 2 * _ROOT_RATIO
    weight = (math.sqrt(slope**2 + 4 * _ROOT_RATIO * (wanted - _ROOT_RATIO)) - slope) / (2 * _ROOT_RATIO)
    return mean / survival * (weight * exponential + (1 - weight) * math.sqrt(exponential) / _ROOT_MEAN)


def _drift(slope: float, numbers: Array) -> float:
    return numbers[DRIFT_SHARE] * numbers[VARIANCE] * slope if abs(slope) < np.inf else 0.0


def _most_endangered(values: Array, rows: Array, moved: Array, bounds: Array, variance: float, cell: int) -> int:
    """The field that is likeliest to cross a bound, as an index into `moved`; -1 if none is near one."""
    found, worst = -1, 0.0
    for m in range(len(moved)):
        u, low, high = values[moved[m], cell], bounds[0, moved[m]], bounds[1, moved[m]]
        distance, factor = min(u - low, high - u), rows[PER_FIELD * m + FACTOR, cell]
        new, spread = u + rows[PER_FIELD * m + CHANGE, cell], variance * factor * factor
        is_root = not abs(rows[PER_FIELD * m + SLOPE, cell]) * distance > _MAX_POWER_TO_REACH_BOUND * factor * factor
        is_near = (is_root and spread > _NEAR_BOUND * distance * distance) or new < low or new > high
        if is_near and distance > 0 and spread / distance / distance > worst:
            found, worst = m, spread / distance / distance
    return found


def _add_near_bound(
    values: Array, rows: Array, moved: Array, bounds: Array, numbers: Array, first: int, cell: int
) -> None:
    field, factor, variance = moved[first], rows[PER_FIELD * first + FACTOR, cell], numbers[VARIANCE]
    drift = _drift(rows[PER_FIELD * first + SLOPE, cell], numbers)
    mean, side, bound = values[field, cell] + drift, 1.0, bounds[0, field]
    if bounds[1, field] - mean < mean - bound:
        side, bound = -1.0, bounds[1, field]
    normal = side * np.sign(factor) * rows[len(rows) - 1, cell] / math.sqrt(variance)
    distance = _positive(side * (mean - bound), variance * factor * factor, normal)
    for m in range(len(moved)):
        drift = _drift(rows[PER_FIELD * m + SLOPE, cell], numbers)
        values[moved[m], cell] += drift + rows[PER_FIELD * m + FACTOR, cell] / factor * (bound + side * distance - mean)
    values[field, cell] = bound + side * distance


@strict_loop
def add_increments(values: Array, rows: Array, moved: Array, bounds: Array, numbers: Array) -> float:
    """values[moved] += their changes; the number of cells that were near a bound."""
    near, is_bounded, noise = 0, False, rows[len(rows) - 1]
    for m in range(len(moved)):
        is_bounded |= bounds[0, moved[m]] > -np.inf or bounds[1, moved[m]] < np.inf
    for cell in range(values.shape[1] if is_bounded else 0):
        first = _most_endangered(values, rows, moved, bounds, numbers[VARIANCE], cell)
        if first >= 0:
            _add_near_bound(values, rows, moved, bounds, numbers, first, cell)
            near += 1
        for m in range(len(moved) if first >= 0 else 0):
            rows[PER_FIELD * m + CHANGE, cell] = 0.0
    for m in range(len(moved)):
        field, changes, factors = values[moved[m]], rows[PER_FIELD * m + CHANGE], rows[PER_FIELD * m + FACTOR]
        for cell in range(len(field)):
            # At zero a root has no slope.
            field[cell] += changes[cell] if abs(changes[cell]) < np.inf else factors[cell] * noise[cell]
    return near
