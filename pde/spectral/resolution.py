"""Measure how well a grid resolves the fields, from the tails of their spectra.

The top quarter of the modes on each axis is kept below the tolerance. What a product of fields folds back
from beyond the grid is then smaller still, so this also controls aliasing. The exception is a term under a
convolution, whose tail never reaches the fields; `SpectralTails.folded_back` judges that from its own spectrum.
Estimates beyond the grid assume that the spectrum falls geometrically, as that of an analytic function does.

In the plane that margin of a quarter would nearly double the points. So the finest grid of a large run is judged
leniently: only the estimate of what lies beyond it is kept below the tolerance. For a spectrum that falls slowly, the
two are the same. Small grids keep the margin, as do those coarser than the finest. They are in use while a pattern is
young, and its growth would amplify their errors, which unlike those in time break its symmetries.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import TINY, Array
from ..base.grid import Grid, fft_friendly_size
from . import loops
from .propagators import lanes_of

#: The tail begins at this share of the highest mode.
TAIL_FROM = 0.75
#: The tail allowed, as a share of the tolerance. It lets the errors in space and in time come out alike.
_TAIL_SHARE = 0.15
#: The same in the plane, where each digit is expensive.
_SHARE_IN_PLANE = 2.0
#: That holds up to this share of the variation. In a large pattern, more would hide a spot that is one cell wide.
_MOST_IN_PLANE = 4e-4
#: A tail below this multiple of `rounding_level` is never a reason for more points.
_ROUNDINGS_TO_REFINE = 10
#: One below this multiple is no obstacle to fewer. The gap keeps the grid from going back and forth.
_ROUNDINGS_TO_COARSEN = 0.3
#: A coarser grid must leave its tail this far below what is allowed, so that it lasts.
_COARSENING_MARGIN = 30.0
#: The same for what it cuts off.
CUT_OFF_MARGIN = 1e3
#: At most this share of a field's variation may lie above the lowest quarter of the modes.
_MOST_IN_UPPER_MODES = 0.5
#: From one quarter of the modes to the next, no spectrum is trusted to fall to less than this share.
_MIN_RATIO_OF_QUARTERS = 0.01
#: Advice on the points takes a spectrum to fall by at least this factor there, or it would ask for infinitely many.
_MIN_FALL_FOR_ADVICE = 1.5
#: That advice has this margin, since the fall is extrapolated.
_ADVICE_MARGIN = 1.2
#: It is at most this many times the points in use. Beyond that, the extrapolation means nothing.
_MAX_ADVISED_FACTOR = 16


def rounding_level(points: int) -> float:
    """The sum of a spectrum's rounding errors, relative to the field: about ε√N, with a margin of ten."""
    return 2e-15 * (8 + math.sqrt(points))


class SpectralTails:
    """How much of each field lies above any mode of any axis, as sums of the coefficients' absolute values."""

    def __init__(self, grid: Grid, rows: Array) -> None:
        self.grid, count, rows = grid, len(rows), np.ascontiguousarray(rows)
        stack = rows.reshape(count, grid.spectral_shape[0] if grid.dimension == 2 else 1, -1)
        by_row, by_column = np.empty(stack.shape[:2]), np.empty((count, grid.spectral_shape[-1]))
        loops.sums_above(stack, by_row, by_column, lanes_of(grid))
        self.is_lenient = grid.dimension == 2
        self._sums = (by_row, by_column)[-grid.dimension :]
        #: Bounds on each field's departure from its mean, and on the field itself.
        self.variation = by_row[:, 0]
        self.size = self.variation + np.abs(rows[:, 0])

    def strict(self) -> "SpectralTails":
        """The same, but judged with the full margin in the plane too."""
        other = copy.copy(self)
        other.is_lenient = False
        return other

    def above(self, axis: int, mode: float) -> Array:
        return self._sums[axis][:, math.ceil(mode)]

    def tail(self, axis: int, points: int | None = None) -> Array:
        """What lies in or beyond the top quarter of a grid with `points`."""
        top = self.grid.top_mode(points or self.grid.shape[axis])
        return self.above(axis, min(TAIL_FROM * top, math.ceil(top) - 1))

    def relative_tail(self, axis: int) -> Array:
        return self.tail(axis) / (self.size + TINY)

    def allowed(self, tolerance: float, least_sizes: Sequence[float] | float = 0.0) -> Array:
        """The tail that each field may have."""
        rounding = rounding_level(self.grid.size) * np.maximum(self.size, least_sizes)
        share = _TAIL_SHARE * tolerance
        if self.is_lenient:
            share = max(share, min(_SHARE_IN_PLANE * tolerance, _MOST_IN_PLANE))
        return share * self.variation + _ROUNDINGS_TO_REFINE * rounding + TINY

    def excess(self, axis: int, allowed: Array, points: int | None = None) -> Array:
        """Above 1 for each field that `points` do not resolve."""
        points = points or self.grid.shape[axis]
        upper, tail = self.above(axis, self.grid.top_mode(points) / 4), self.tail(axis, points)
        # A tail with nothing beneath it is the time steps' noise, which a finer grid would only feed.
        in_tail = np.minimum(tail, upper - tail) * self._counted_share(axis, points) / allowed
        # The harmonics of a single high mode can fold back without ever landing in the tail.
        in_upper_modes = upper / (_MOST_IN_UPPER_MODES * self.variation + allowed)
        return np.maximum(in_tail, in_upper_modes)

    def _fall(self, axis: int, points: int) -> Array:
        """The sum over the top quarter of the modes, divided by that over the third quarter."""
        tail = self.tail(axis, points)
        third_quarter = self.above(axis, self.grid.top_mode(points) / 2) - tail
        return np.clip(tail / (third_quarter + TINY), _MIN_RATIO_OF_QUARTERS, 1.0)

    def _counted_share(self, axis: int, points: int) -> Array | float:
        """The share of the tail that counts as error."""
        return self._fall(axis, points) if self.is_lenient else 1.0

    def lost(self, axis: int) -> Array:
        """An estimate of what lies beyond the grid, from the rate at which the spectrum falls."""
        return self.tail(axis) * self._fall(axis, self.grid.shape[axis])

    def folded_back(self, axis: int, points: int, passbands: Array) -> Array:
        """An estimate of the share of each row that `points` would fold onto its lowest `passbands` modes.

        That comes from twice the highest mode: four quarters beyond the tail, at the rate at which the last two fall.
        """
        top = self.grid.top_mode(points)
        noise = _ROUNDINGS_TO_REFINE * rounding_level(self.grid.size) * self.size
        tail = np.maximum(self.tail(axis, points) - noise, 0.0)
        fall = np.minimum(tail / (self.above(axis, top / 2) - tail + TINY), 1.0)
        return tail * fall**4 * np.minimum(passbands / (top / 4), 1.0) / (self.size + TINY)

    def sufficient(self, axis: int, allowed: Array, least: int) -> int:
        """The fewest points, from `least` up to those in use, that resolve the fields with room to spare."""
        best = self.grid.shape[axis]
        for points in _sizes_below(best, least):
            if (self.excess(axis, allowed, points) > 1).any() or (self._with_margins(axis, points) > allowed).any():
                break
            best = points
        return best

    def _with_margins(self, axis: int, points: int) -> Array:
        noise = _ROUNDINGS_TO_COARSEN * rounding_level(self.grid.size) * self.size
        tail = np.maximum(self.tail(axis, points) - noise, 0)
        cut_off = np.maximum(self.above(axis, self.grid.top_mode(points)) - noise, 0)
        return np.maximum(_COARSENING_MARGIN * tail, CUT_OFF_MARGIN * cut_off)

    def points_needed(self, axis: int, field: int, allowed: float) -> int:
        """A power of two that should resolve this field, from the rate at which the spectrum falls."""
        points = self.grid.shape[axis]
        top = self.grid.top_mode(points)
        quarter, half, tail = (self.above(axis, share * top)[field] for share in (0.25, 0.5, TAIL_FROM))
        fall_per_quarter = math.log(max((quarter - half) / max(half - tail, TINY), _MIN_FALL_FOR_ADVICE))
        # The tail begins three quarters up, and must move up until it has fallen to what is allowed.
        factor = 1 + math.log(max(tail / allowed, 1.0)) / (3 * fall_per_quarter)
        return 2 ** math.ceil(math.log2(points * min(_ADVICE_MARGIN * factor, _MAX_ADVISED_FACTOR)))


def _sizes_below(points: int, least: int) -> list[int]:
    sizes, size = [], fft_friendly_size(least)
    while size < points:
        sizes.append(size)
        size = fft_friendly_size(size + 1)
    return sizes[::-1]
