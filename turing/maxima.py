"""The highest maximum of a function of k, for many rows at once: bracket the best samples, then zoom in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array

#: From k[row, sample] to a height for each.
Heights = Callable[[Array], Array]

#: This many local maxima are refined, since samples may rank nearly equal ones wrongly.
_CANDIDATES = 3
#: A zoom cuts an interval into this many parts, and keeps the two beside the best sample.
_PARTS = 8
#: After this many zooms, a parabola gives the maximum to rounding, and its place to about 1e-7.
ZOOMS = 4
#: Against the width of a peak, the step of a difference of order 4 whose error and rounding are both near 1e-12.
_POLISHING_STEP = 1e-3


class Maximum(NamedTuple):
    """For each row: the maximum, its |k|, and the direction of k in two dimensions."""

    value: Array
    k: Array
    angle: Array


def highest(values: Array, k: Array, angle: Array | float) -> Maximum:
    """The best of each row's samples."""
    rows, at = np.arange(len(values)), values.argmax(1)
    return Maximum(values[rows, at], k[rows, at], np.broadcast_to(angle, k.shape)[rows, at])


def _brackets(k: Array, values: Array, is_even: bool) -> tuple[Array, Array]:
    """Intervals around the highest local maxima of each row."""
    padded = np.concatenate([values[:, :1], values, values[:, -1:]], 1)
    before, after, tops = padded[:, :-2], padded[:, 2:], values
    if is_even:
        with np.errstate(all="ignore"):
            # A parabola's top ranks nearly equal maxima better than their samples do.
            tops = values + np.nan_to_num((after - before) ** 2 / (8 * (2 * values - before - after)), posinf=0)
    heights, rows = np.where((values >= before) & (values >= after), tops, -np.inf), np.arange(len(k))[:, None]
    top = np.argpartition(-heights, range(_CANDIDATES), axis=1)[:, :_CANDIDATES]
    is_maximum = heights[rows, top] > -np.inf
    # A row with fewer maxima than another repeats its best.
    top = np.where(is_maximum, top, top[:, :1])[:, : max(is_maximum.sum(1).max(), 1)]
    return k[rows, np.maximum(top - 1, 0)], k[rows, np.minimum(top + 1, k.shape[1] - 1)]


def refined_maxima(heights: Heights, low: Array, high: Array, zooms: int = ZOOMS) -> tuple[Array, Array]:
    """The maximum in each interval [row, candidate], and its place."""
    rows, candidates = np.arange(len(low))[:, None], np.arange(low.shape[1])
    for _ in range(zooms):
        step = (high - low) / _PARTS
        k = low[..., None] + step[..., None] * np.arange(_PARTS + 1)
        found = heights(k.reshape(len(k), -1)).reshape(k.shape)
        at = np.minimum(np.maximum(found.argmax(-1), 1), _PARTS - 1)
        centre = k[rows, candidates, at]
        low, high = centre - step, centre + step
    before, middle, after = (found[rows, candidates, at + i] for i in (-1, 0, 1))
    with np.errstate(all="ignore"):
        bend = 2 * middle - before - after
        offset = np.where(bend > 0, (after - before) / (2 * bend), np.sign(after - before))
    top = centre + step * np.where(np.isnan(offset), 0.0, offset.clip(-1, 1))
    return heights(top), top


def polished(heights: Heights, tops: Array, widths: Array) -> Array:
    """The place of each row's maximum, after one step of Newton's method on differences of order 4."""
    steps = _POLISHING_STEP * widths
    values = heights(tops[:, None] + steps[:, None] * np.arange(-2, 3))
    with np.errstate(all="ignore"):
        offsets = -(values @ [1, -8, 0, 8, -1]) / (values @ [-1, 16, -30, 16, -1])
    # A longer step shows a corner, or a maximum at the end of the range.
    return tops + steps * np.where(np.abs(offsets) < _POLISHING_STEP**0.5, offsets, 0.0)


def local_maxima(heights: Heights, samples: Array, is_even: bool = False) -> tuple[Array, Array]:
    """The highest local maxima and their places, as [row, candidate]. `is_even` means evenly spaced samples."""
    return refined_maxima(heights, *_brackets(samples, heights(samples), is_even))
