"""Coefficients that are given as numbers at points. In an expression they are nodes with the operation "data"."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..core.arrays import Array
from .formulas.expr import Expr, apply, symbol

Interpolation = Literal["linear", "cubic", "nearest"]
_DEGREES = {"nearest": 0, "linear": 1, "cubic": 3}


def _midpoints(along: Array) -> Array:
    return (along[1:] + along[:-1]) / 2


@dataclass(frozen=True)
class Interpolant:
    """A tensor-product spline through a table. Beyond its last points it keeps their values.

    One of degree 0 has the value of the nearest point, and so consists of pixels.

    It is made of bytes, so that equal tables are equal nodes and share what was derived from them.
    """

    #: Some of t, x and y, in that order.
    axes: tuple[str, ...]
    places: tuple[bytes, ...] = field(repr=False)
    table: bytes = field(repr=False)
    interpolation: Interpolation = "linear"
    #: The axes, by position, along which it is differentiated.
    slopes: tuple[int, ...] = ()

    @classmethod
    def through(cls, coordinates: dict[str, Array], values: Array, interpolation: Interpolation) -> "Interpolant":
        places = tuple(np.asarray(along, float).tobytes() for along in coordinates.values())
        return cls(tuple(coordinates), places, np.asarray(values, float).tobytes(), interpolation)

    @cached_property
    def coordinates(self) -> dict[str, Array]:
        return {axis: np.frombuffer(along) for axis, along in zip(self.axes, self.places, strict=True)}

    @property
    def values(self) -> Array:
        return np.frombuffer(self.table).reshape([len(along) for along in self.coordinates.values()])

    def node(self) -> Expr:
        return apply("data", *map(symbol, self.axes), value=self)

    def _lines(self, axis: str) -> Array:
        """[line, point] along this axis."""
        return np.moveaxis(self.values, self.axes.index(axis), -1).reshape(-1, len(self.coordinates[axis]))

    def bends(self, axis: str, low: float, high: float) -> tuple[Array, Array]:
        """Between these ends: the table's steps, and the largest second difference at each over the table's range."""
        if axis not in self.axes or len(along := self.coordinates[axis]) < 3:
            return np.zeros(0), np.zeros(0)
        lines, steps = self._lines(axis), np.diff(along)
        spans = np.minimum(steps[1:], steps[:-1])
        bends = np.abs(np.diff(np.diff(lines) / steps)).max(0) * spans / (np.ptp(lines) or 1.0)
        counts = (bends > 0) & (along[1:-1] > low) & (along[1:-1] < high)
        return spans[counts], bends[counts]

    @cached_property
    def _breaks(self) -> dict[str, Array]:
        found = {}
        for axis, along in self.coordinates.items():
            rises = np.diff(self._lines(axis))
            if self.interpolation == "nearest":
                found[axis] = _midpoints(along)[rises.any(0)]
            elif self.interpolation == "linear":
                found[axis] = along[np.diff(rises / np.diff(along), prepend=0.0, append=0.0).any(0)]
            else:
                found[axis] = along if rises.any() else along[:0]
        return found

    def breaks(self, axis: str) -> Array:
        """Where one polynomial gives way to another. For pixels those are the jumps."""
        return self._breaks.get(axis, np.zeros(0))

    def shortest_pulse(self, until: float) -> float:
        """For a table in time alone: half the duration of the briefest peak or trough that begins before `until`."""
        times, rises = self.coordinates["t"], np.diff(self.values)
        changes = np.flatnonzero(rises)
        turns = np.flatnonzero(np.diff(np.sign(rises[changes])))
        begins, ends = times[changes[turns]], times[changes[turns + 1] + 1]
        return float((ends - begins)[(ends > 0) & (begins < until)].min(initial=np.inf) / 2)

    def derivative(self, position: int) -> "Interpolant":
        return replace(self, slopes=(*self.slopes, position))

    def _fitted(self, along: Array, values: Array, position: int) -> Any:
        from scipy.interpolate import BSpline, make_interp_spline

        if self.interpolation == "nearest":
            return BSpline(np.concatenate([along[:1], _midpoints(along), along[-1:]]), values, 0, axis=position)
        return make_interp_spline(along, values, min(_DEGREES[self.interpolation], len(along) - 1), axis=position)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import NdBSpline

        coefficients, knots, degrees = self.values, [], []
        for position, along in enumerate(self.coordinates.values()):
            spline = self._fitted(along, coefficients, position)
            coefficients = np.moveaxis(spline.c, 0, position)
            knots.append(spline.t)
            degrees.append(spline.k)
        return NdBSpline(tuple(knots), coefficients, tuple(degrees))

    @cached_property
    def _line(self) -> tuple[Array, Array]:
        """Copies, since np.interp would copy arrays that are read-only at every call."""
        return self.coordinates[self.axes[0]].copy(), self.values.copy()

    @cached_property
    def _pixel_edges(self) -> list[Array]:
        return list(map(_midpoints, self.coordinates.values()))

    def __call__(self, *arguments: Any) -> Any:
        axes = list(self.coordinates.values())
        if self.interpolation == "nearest":
            pixels = (edges.searchsorted(at, "right") for edges, at in zip(self._pixel_edges, arguments, strict=True))
            return self.values[tuple(pixels)] * (not self.slopes)
        if len(axes) == 1 and self.interpolation == "linear" and not self.slopes:
            # The usual case, without the import of SciPy's splines, which takes longer than most runs.
            return np.interp(arguments[0], *self._line)
        inside = [np.clip(argument, along[0], along[-1]) for argument, along in zip(arguments, axes, strict=True)]
        orders = [self.slopes.count(position) for position in range(len(axes))]
        result = self._spline(np.stack(np.broadcast_arrays(*inside), -1), nu=orders)
        for position in self.slopes:
            result = np.where(inside[position] == arguments[position], result, 0.0)
        return result[()]

    def on_lines(self, axis: str, places: Array) -> Array:
        """[line, place], for each of the table's lines along this axis."""
        along = self.coordinates[axis]
        return self._fitted(along, self._lines(axis), 1)(np.clip(places, along[0], along[-1]))

    def averages_on_lines(self, axis: str, edges: Array) -> Array:
        """[line, interval], between each two of these ascending edges."""
        along = self.coordinates[axis]
        ends = np.union1d(edges, along[(along > edges[0]) & (along < edges[-1])])
        middles, lengths = _midpoints(ends), np.diff(ends)
        # Gauss's rule with two nodes is exact for a cubic.
        sums = sum(self.on_lines(axis, middles + side * lengths / np.sqrt(12)) for side in (-1, 1)) * lengths / 2
        return np.add.reduceat(sums, np.searchsorted(ends, edges[:-1]), axis=1) / np.diff(edges)

    def _without_time(self, values: Array, slopes: tuple[int, ...] = ()) -> "Interpolant":
        return Interpolant(self.axes[1:], self.places[1:], values.tobytes(), self.interpolation, slopes)

    @cached_property
    def in_space(self) -> "Interpolant":
        """Not differentiated, and for a table in time a mean over its times, which has the detail of each."""
        if "t" not in self.axes:
            return replace(self, slopes=()) if self.slopes else self
        # With unrelated weights, the features of different times do not cancel.
        weights = np.random.default_rng(0).uniform(1, 2, len(self.values))
        return self._without_time(np.average(self.values, 0, weights))

    @cached_property
    def _in_time(self) -> Any:
        return self._fitted(self.coordinates["t"], self.values, 0)

    def layer(self, index: int) -> "Interpolant":
        """A table in time is a weighted sum of these tables in space."""
        return self._without_time(self._in_time.c[index], tuple(axis - 1 for axis in self.slopes if axis))

    def layers_at(self, t: float) -> dict[int, float]:
        """The weight of each layer that counts at this time."""
        from scipy.interpolate import BSpline

        knots, degree, times = self._in_time.t, self._in_time.k, self.coordinates["t"]
        inside, order = min(max(t, times[0]), times[-1]), self.slopes.count(0)
        first = min(int(np.searchsorted(knots, inside, "right")), len(times)) - degree - 1
        basis = BSpline.construct_fast(knots[first : first + 2 * degree + 2], np.eye(degree + 1), degree)
        return dict(enumerate((basis(inside, order) * (inside == t or not order)).tolist(), first))


def is_pixels(node: Expr) -> bool:
    """Whether it is a table that jumps from one value to the next."""
    return node.op == "data" and node.value.interpolation == "nearest"
