"""Numbers that depend on parameters but have no formula, such as a kernel's integral.

They stand in an expression as nodes with the operation "computed". Continuation asks for them, and for their
slopes, at tens of thousands of parameter values. So over the ranges that an analysis varies they are replaced by
piecewise Chebyshev interpolants, whose pieces are made when they are first needed.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..core.arrays import Array, Span
from ..core.errors import InputError

#: From the values of its arguments to a number. It must be hashable, and may raise InputError.
Function = Callable[[tuple[float, ...]], float]

#: The terms of each piece's series, along each argument.
_TERMS = 12
_NODES = chebyshev.chebpts1(_TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
#: The last terms of a series, relative to its largest, at which it has converged; the values have about 12 digits.
_CONVERGED = 1e-11
#: Below this, terms that halving does not shrink are the values' own noise.
_NOISE = 1e-7
#: Halving a piece shrinks the last terms of even a kink's series by 2. Less than this counts as not shrinking.
_MIN_GAIN = 1.5
#: A piece this deep is a millionth of the range, so a kink or a pole within it matters nowhere else.
_MAX_DEPTH = 20


@lru_cache(maxsize=2**14)
def _value(function: Function, arguments: tuple[float, ...]) -> float:
    try:
        return function(arguments) if np.isfinite(arguments).all() else np.nan
    except InputError:
        return np.nan


class _Piece:
    """The interpolant on a box in one or two arguments. If it has not converged, it defers to its halves."""

    def __init__(
        self, sample: Callable[[Array], float], low: Array, high: Array, depth: int = 0, earlier_tail: float = np.inf
    ) -> None:
        self._sample, self._low, self._high, self._depth = sample, low, high, depth
        places = itertools.product(*((low + high) / 2 + np.outer(_NODES, high - low) / 2).T)
        values = np.reshape([sample(np.array(place)) for place in places], [_TERMS] * len(low))
        self._series = _TO_SERIES @ values if len(low) == 1 else _TO_SERIES @ values @ _TO_SERIES.T
        last_terms = max(np.abs(self._series.take([-2, -1], axis)).max() for axis in range(len(low)))
        self._tail = last_terms / (np.abs(self._series).max() or 1.0)
        converged = self._tail < _CONVERGED or earlier_tail / _MIN_GAIN < self._tail < _NOISE
        self._is_final = converged or depth == _MAX_DEPTH or np.isnan(values).all()
        self._halves: dict[tuple[bool, ...], _Piece] = {}

    def __call__(self, places: Array, slope_axis: int | None) -> Array:
        middle, radius = (self._low + self._high) / 2, (self._high - self._low) / 2
        if self._is_final:
            series = self._series
            if slope_axis is not None:
                series = chebyshev.chebder(series, scl=1 / radius[slope_axis], axis=slope_axis)
            local = ((places - middle) / radius).T
            if len(local) == 1:
                return chebyshev.chebval(local[0], series)
            return chebyshev.chebval2d(local[0], local[1], series)
        result, sides = np.empty(len(places)), places > middle
        for side in set(map(tuple, sides.tolist())):
            if side not in self._halves:
                low, high = np.where(side, middle, self._low), np.where(side, self._high, middle)
                self._halves[side] = _Piece(self._sample, low, high, self._depth + 1, self._tail)
            rows = (sides == side).all(1)
            result[rows] = self._halves[side](places[rows], slope_axis)
        return result


@lru_cache(maxsize=256)
def _interpolant(
    function: Function, fixed: tuple[float, ...], spans: tuple[tuple[int, Span], ...], tile: tuple[float, ...]
) -> _Piece:
    """Over the ranges, shifted by `tile` times their widths. `fixed` has the other arguments in their places."""
    varied = [position for position, _ in spans]
    low, high = np.array([span for _, span in spans]).T

    def sample(place: Array) -> float:
        arguments = np.array(fixed)
        arguments[varied] = place
        return _value(function, tuple(arguments.tolist()))

    shift = np.array(tile) * (high - low)
    return _Piece(sample, low + shift, high + shift)


@dataclass(frozen=True)
class Computed:
    """The value of a "computed" node: a function of the node's arguments, which broadcasts. NaN where it fails."""

    function: Function
    #: The position and range of each argument that is being varied; at most two.
    spans: tuple[tuple[int, Span], ...] = ()
    #: If set, this is the derivative in the argument at that position.
    slope_in: int | None = None

    def across(self, spans: Mapping[int, Span]) -> "Computed":
        return replace(self, spans=tuple(sorted(spans.items())))

    def derivative(self, position: int) -> "Computed":
        assert self.slope_in is None and position in self._varied, "see Model.across"
        return replace(self, slope_in=position)

    @cached_property
    def _varied(self) -> list[int]:
        return [position for position, _ in self.spans]

    def __call__(self, *arguments: Any) -> Any:
        rows = np.stack(np.broadcast_arrays(*arguments), -1).astype(float)
        flat = rows.reshape(-1, len(arguments))
        if self.spans:
            values = self._interpolated(flat)
        else:
            values = np.array([_value(self.function, tuple(row)) for row in flat.tolist()])
        return values.reshape(rows.shape[:-1])[()]

    def _interpolated(self, rows: Array) -> Array:
        low, high = np.array([span for _, span in self.spans]).T
        places, fixed = rows[:, self._varied], rows.copy()
        fixed[:, self._varied] = 0.0
        # Continuation oversteps the ranges a little. A search that strays farther is lost anyway.
        tiles = np.where(places == high, 0.0, np.floor((places - low) / (high - low)))
        groups: dict[tuple[tuple[float, ...], tuple[float, ...]], list[int]] = {}
        for row in np.flatnonzero((np.abs(tiles) <= 1).all(1)).tolist():
            groups.setdefault((tuple(fixed[row].tolist()), tuple(tiles[row].tolist())), []).append(row)
        slope_axis = None if self.slope_in is None else self._varied.index(self.slope_in)
        result = np.full(len(rows), np.nan)
        for (others, tile), members in groups.items():
            result[members] = _interpolant(self.function, others, self.spans, tile)(places[members], slope_axis)
        return result
