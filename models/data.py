"""Coefficients that are given as numbers at points. In an expression they are nodes with the operation "data"."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..core.arrays import Array
from .expr import Expr, apply, symbol

Interpolation = Literal["linear", "cubic"]
_DEGREES = {"linear": 1, "cubic": 3}


@dataclass(frozen=True)
class Interpolant:
    """A tensor-product spline through a table. Beyond its last points it keeps their values.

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

    def bends(self, axis: str, low: float, high: float) -> tuple[Array, Array]:
        """Between these ends: the steps of the table, and against its range the largest second difference at each."""
        if axis not in self.axes or len(along := self.coordinates[axis]) < 3:
            return np.zeros(0), np.zeros(0)
        lines, steps = np.moveaxis(self.values, self.axes.index(axis), -1).reshape(-1, len(along)), np.diff(along)
        spans = np.minimum(steps[1:], steps[:-1])
        bends = np.abs(np.diff(np.diff(lines) / steps)).max(0) * spans / (np.ptp(lines) or 1.0)
        counts = (bends > 0) & (along[1:-1] > low) & (along[1:-1] < high)
        return spans[counts], bends[counts]

    def derivative(self, position: int) -> "Interpolant":
        return replace(self, slopes=(*self.slopes, position))

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import NdBSpline, make_interp_spline

        coefficients, knots, degrees = self.values, [], []
        for position, along in enumerate(self.coordinates.values()):
            degrees.append(min(_DEGREES[self.interpolation], len(along) - 1))
            spline = make_interp_spline(along, coefficients, degrees[-1], axis=position)
            coefficients = np.moveaxis(spline.c, 0, position)
            knots.append(spline.t)
        return NdBSpline(tuple(knots), coefficients, tuple(degrees))

    def __call__(self, *arguments: Any) -> Any:
        axes = list(self.coordinates.values())
        if len(axes) == 1 and self.interpolation == "linear" and not self.slopes:
            # The usual case, without the import of SciPy's splines, which takes longer than most runs.
            return np.interp(arguments[0], axes[0], self.values)
        inside = [np.clip(argument, along[0], along[-1]) for argument, along in zip(arguments, axes, strict=True)]
        orders = [self.slopes.count(position) for position in range(len(axes))]
        result = self._spline(np.stack(np.broadcast_arrays(*inside), -1), nu=orders)
        for position in self.slopes:
            result = np.where(inside[position] == arguments[position], result, 0.0)
        return result[()]
