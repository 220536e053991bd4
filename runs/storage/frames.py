"""Stored results, read by their coordinates: with xarray they may have been cut, thinned, reordered or packed."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...core.errors import InputError
from ...pde.base.grid import AXES, SAME_PLACE, Grid

#: For each command, the dimensions of its result in their order. Those of a grid of parameters come first.
_DIMENSIONS = {
    "simulate": ("t", "x", "y"),
    "equilibria": ("equilibrium", "field", "branch"),
    "portrait": ("sample", "field"),
    "bifurcate": ("sample", "cycle", "locus", "field"),
    "cycles": ("cycle", "phase", "field"),
    "orbit": ("first", "second", "field", "exponent", "sample"),
    "dispersion": ("k", "branch"),
    "turing": ("vary", "row", "column"),
    "steady": ("sample", "field", "x", "y", "place", "place_y", "bloch", "rank", "transverse"),
    "balloon": ("interval", "wave", "state"),
    "speed": ("time", "front", "vary", "t", "field", "x", "xi"),
    "fronts": ("front", "t", "field", "x"),
    "history": ("t",),
}
_ASCENDING = ("t", "x", "y", "k", "xi", "time", "vary", "row", "column", "place", "place_y", "bloch")
_NUMPY_UNITS: dict[str, Any] = {"second": "s", "minute": "m", "hour": "h", "day": "D"}
_PACKING = ("scale_factor", "add_offset")

#: Against a cell, how evenly the points of a changed run must be spaced. Single precision errs in each of them.
_EVEN = 50 * SAME_PLACE


def _with_times_as_numbers(result: xr.Dataset) -> xr.Dataset:
    """With a unit of time in [units], xarray may have turned them into dates or durations."""
    for name in ("t", "time"):
        if name in result.coords and result[name].dtype.kind in "Mm":
            unit, _, date = json.loads(result.attrs["experiment"]).get("units", {}).get("t", "").partition(" since ")
            if (code := _NUMPY_UNITS.get(unit.removesuffix("s"))) and bool(date) == (result[name].dtype.kind == "M"):
                durations = result[name] - np.datetime64(date) if date else result[name]
                result = result.assign_coords({name: durations / np.timedelta64(1, code)})
    return result


def in_layout(result: xr.Dataset) -> xr.Dataset:
    """The result with its values unpacked, and with its dimensions present, in order and ascending."""
    if any(key in variable.attrs for variable in result.variables.values() for key in (*_PACKING, "_FillValue")):
        result = xr.decode_cf(result, decode_times=False, decode_timedelta=False)
    result, command = _with_times_as_numbers(result), result.attrs["command"]
    order = [*json.loads(result.attrs["summary"]).get("axes", ()), *_DIMENSIONS.get(command, ())]
    # A cut through space leaves a run with fewer axes. Any other single entry gets its dimension back.
    cut = AXES if command == "simulate" else ()
    selected = [name for name in order if name in result.coords and not result[name].ndim and name not in cut]
    if "field" in selected:
        raise InputError("one field was selected from this result. Give the whole one, and name the field as variable")
    result = result.expand_dims(selected).transpose(*dict.fromkeys(order), ..., missing_dims="ignore")
    unsorted = [
        name for name in _ASCENDING if name in result.indexes and not result.indexes[name].is_monotonic_increasing
    ]
    return result.sortby(unsorted) if unsorted else result


def require_frames(run: xr.Dataset, fields: Sequence[str]) -> None:
    if run.attrs["command"] != "simulate":
        raise InputError(f"expected the result of simulate, got that of {run.attrs['command']}")
    for name in fields:
        if name not in run.data_vars:
            raise InputError(f"it has no frames of the field '{name}'")
        dims = [str(dim) for dim in run[name].dims]
        if "t" not in dims or not set(dims) <= {"t", *AXES} or dims != list(run[fields[0]].dims):
            raise InputError(f"expected every field on t and the axes x and y, but '{name}' is on ({', '.join(dims)})")
        for dim in dims:
            if dim not in run.coords or run[dim].dtype.kind not in "fiu" or not run.sizes[dim]:
                raise InputError(
                    f"expected numbers as the coordinate '{dim}', but it is missing, empty or of another kind"
                )


def is_evenly_spaced(places: Array) -> bool:
    steps = np.diff(places)
    return len(steps) > 0 and bool(np.abs(steps - steps.mean()).max() < _EVEN * steps.mean())


def _line_through(name: str, places: Array, domain: Grid) -> tuple[tuple[float, float], bool]:
    """The ends of the grid that has these points, and whether they span the domain's period."""
    spacing = (places[-1] - places[0]) / max(len(places) - 1, 1)
    if len(places) < 4 or not is_evenly_spaced(places):
        raise InputError(f"expected at least 4 evenly spaced points in {name}; interpolate the run to such a grid")
    line = domain.line(AXES.index(name))
    closes = line.periodic and abs(len(places) * spacing - line.lengths[0]) < _EVEN * spacing
    return (float(places[0] - spacing / 2), float(places[-1] + spacing / 2)), closes


class Frames:
    """The frames of a run, on the grid that their coordinates describe."""

    def __init__(self, run: xr.Dataset, fields: Sequence[str], domain: Grid | None) -> None:
        self._run, self._fields = in_layout(run), fields
        require_frames(self._run, fields)
        self.times = self._run["t"].values.astype(float)
        if not (np.diff(self.times) > 0).all():
            raise InputError("a time occurs twice; remove one of its frames, as with drop_duplicates('t')")
        axes = {axis: self._run[axis].values.astype(float) for axis in AXES if axis in self._run[fields[0]].dims}
        #: The experiment's own grid, or that of a window on it with cells about the points.
        self.grid: Grid | None = None
        #: Whether the points are all those of a grid on the experiment's domain.
        self.is_whole = domain is None
        if axes:
            if domain is None or AXES.index(list(axes)[-1]) >= domain.dimension:
                raise InputError(f"the run has the axis {list(axes)[-1]}, which its experiment does not have")
            self.grid, self.is_whole = self._grid_through(axes, domain)

    @staticmethod
    def _grid_through(axes: dict[str, Array], domain: Grid) -> tuple[Grid, bool]:
        shape = tuple(map(len, axes.values()))
        if len(axes) == domain.dimension:
            own = domain.resized(shape)
            gaps = [np.abs(a - b).max() for a, b in zip(axes.values(), own.axes(), strict=True)]
            if (np.divide(gaps, own.spacings) < SAME_PLACE).all():
                return own, True
        ends, closed = zip(*(_line_through(name, places, domain) for name, places in axes.items()), strict=True)
        if all(closed):
            # A periodic grid begins at its first point.
            ends = tuple((p[0], p[0] + high - low) for p, (low, high) in zip(axes.values(), ends, strict=True))
        return Grid(ends, shape, ("periodic" if all(closed) else "mirror",) * len(shape)), False

    @property
    def is_window(self) -> bool:
        """Whether the grid is a part of the domain that does not close into a ring."""
        return not (self.is_whole or self.grid is None or self.grid.periodic)

    @property
    def is_as_written(self) -> bool:
        """Whether the frames keep all their points and digits, so that the equations can be evaluated on them."""
        for name in self._fields:
            variable = self._run[name]
            if variable.dtype != float or any(key in variable.encoding for key in _PACKING):
                return False
        written = json.loads(self._run.attrs["summary"])["points"]
        return self.is_whole and (
            self.grid is None or np.array_equal(np.broadcast_to(written, self.grid.dimension), self.grid.shape)
        )

    def __getitem__(self, index: int) -> Array:
        values = np.array([self._run[name][index].values for name in self._fields], float)
        if not np.isfinite(values).all():
            raise InputError(f"the frame at t = {self.times[index]:g} has missing values; select a part without any")
        return values
