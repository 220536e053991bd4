"""Put a start that is given as an array on a grid of the experiment's domain."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, SOLVER_NOISE, Array
from ...core.errors import InputError
from ...pde.base.grid import AXES, SAME_PLACE, Grid
from ...pde.stencil.space.remap import carried_over
from ..experiments.data.arrays import GivenArray

#: A cubic spline needs this many.
_MIN_POINTS = 4
#: Noise is recognised by its eighth differences over its sixth: 3.7 if it is white, and 1 for a wave of six points.
_NOISE_RATIO = 2
#: Fewer points than this give too few differences for that test.
_MIN_POINTS_FOR_NOISE = 16
#: The points may stop this many of their own steps short of the domain's ends.
_SHORT_OF_END = 1.01
#: The grid is as fine as the closest points, but has at most this many times their number.
_MAX_REFINEMENT = 8


@dataclass(frozen=True, eq=False)
class Placed:
    """Values on their own grid. Its axes have one point where the values are uniform."""

    grid: Grid
    values: Array
    interpolated: bool = False

    def on(self, grid: Grid, locally: bool = False) -> Array:
        """By Fourier's series, or by local formulas that keep signs and tails."""
        shape = [points if own == 1 else own for own, points in zip(self.grid.shape, grid.shape, strict=True)]
        return carried_over(np.broadcast_to(self.values, shape)[None], grid, locally)[0]

    @cached_property
    def is_noisy(self) -> bool:
        """Whether high differences grow with their order nearly everywhere, as for noise but not for a jump."""
        for axis, points in enumerate(self.grid.shape):
            if points >= _MIN_POINTS_FOR_NOISE:
                sixth, eighth = (np.median(np.abs(np.diff(self.values, order, axis))) for order in (6, 8))
                if eighth > _NOISE_RATIO * sixth > ACCUMULATED_ROUNDING * np.abs(self.values).max():
                    return True
        return False


def _shifted(values: Array, axis: int, cells: float) -> Array:
    """The trigonometric interpolant of periodic values, moved towards higher indices."""
    points = values.shape[axis]
    phases = np.exp(-2j * np.pi * np.arange(points // 2 + 1) * cells / points)
    return np.moveaxis(np.fft.irfft(np.fft.rfft(np.moveaxis(values, axis, -1)) * phases, points), -1, axis)


def _along(axis: int, values: Array, given: Array, domain: Grid) -> tuple[Array, bool]:
    """The values at grid points along one axis, and whether a spline was needed for that."""
    line = domain.line(axis).resized([len(given)])
    ((low, high),), spacing = line.bounds, line.spacings[0]
    if line.periodic and abs(given[-1] - given[0] - line.lengths[0]) < SAME_PLACE * spacing:
        # The last point is the first one again, as np.linspace gives it.
        first, last = values.take(0, axis), values.take(-1, axis)
        if len(given) > _MIN_POINTS and np.abs(last - first).max() <= SOLVER_NOISE * np.abs(values).max():
            return _along(axis, np.delete(values, -1, axis), given[:-1], domain)
    offsets = (given - line.axes()[0]) / spacing
    if np.abs(offsets).max() < SAME_PLACE:
        return values, False
    if line.periodic and np.ptp(offsets) < SAME_PLACE and abs(offsets[0]) < 1:
        return _shifted(values, axis, offsets.mean()), False
    steps = np.diff(given)
    reach = _SHORT_OF_END * steps
    if len(given) < _MIN_POINTS or given[0] - reach[0] > low or given[-1] + reach[-1] < high:
        raise InputError(
            f"its {len(given)} points cover {AXES[axis]} from {given[0]:.6g} to {given[-1]:.6g}, but the domain is "
            f"[{low:.6g}, {high:.6g}]. Give values on the whole domain, or change domain.{AXES[axis]}"
        )
    from scipy.interpolate import CubicSpline

    points = min(math.ceil(line.lengths[0] / steps.min() - SAME_PLACE), _MAX_REFINEMENT * len(given))
    return CubicSpline(given, values, axis)(line.resized([max(points, _MIN_POINTS)]).axes()[0]), True


def placed(array: GivenArray, domain: Grid) -> Placed:
    values, interpolated = array.values, False
    for axis, given in enumerate(array.coordinates):
        if given is not None:
            values, by_spline = _along(axis, values, given, domain)
            interpolated |= by_spline
    return Placed(domain.resized(values.shape), values, interpolated)
