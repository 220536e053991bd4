"""The entries of [data]: from files and arrays to the form that a document holds, and from there to a coefficient.

In a document an entry is {"axes": [...], "shape": [...], "base64": "...", "interpolation": "..."}, with the coordinates
under each axis's name. The values are as in `arrays`. An axis without coordinates has the points of a grid.
"""

import base64
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ....core import limits
from ....core.arrays import Array
from ....core.errors import InputError, UnknownKeyError, plural, shorten, suggestion
from ....models.data import Interpolant, Interpolation
from ....pde.grid import AXES, Grid
from ..arrays import finite_numbers, is_array, real_numbers
from ..text_files import read_text
from .tables import UNNAMED, axis_named, parse_data, require_no_gaps

_ORDER = (UNNAMED, "t", *AXES)
_KEYS = ("file", "variable", "values", "interpolation", "t", *AXES)
_STORED_KEYS = ("axes", "shape", "base64", UNNAMED)
_NETCDF_MARKS = (b"CDF", b"\x89HD")
#: In its own steps, how far short of a wall the data may stop, as a raster's centres do; and the gap that it may leave
#: across a seam. Both leave room for coordinates that were rounded.
_SHORT_OF_WALL, _ACROSS_SEAM = 0.51, 1.02
#: However long those steps are, at most this share of the domain may lie beyond each end of the data.
_MOST_UNCOVERED = 0.13
#: Against the span, a shortfall that is rounding.
_ROUNDING = 1e-6


def _entry(coordinates: Mapping[str, Any], values: Any) -> dict[str, Any]:
    """With the axes in order and ascending. The coordinates of an axis may be None."""
    values = real_numbers(values, "the values")
    if values.ndim != len(coordinates) or not 1 < values.size <= limits.GRID_POINTS:
        axes = ", ".join(coordinates) or "x, y"
        raise InputError(f"expected 2 to {limits.GRID_POINTS} values on ({axes}), got the shape {values.shape}")
    axes_in_order, places = sorted(coordinates, key=_ORDER.index), {}
    values = values.transpose([list(coordinates).index(axis) for axis in axes_in_order])
    for position, axis in enumerate(axes_in_order):
        if coordinates[axis] is None:
            if axis == "t":
                raise InputError("expected coordinates for t")
            continue
        along = finite_numbers(coordinates[axis], f"the coordinates in {axis}")
        if along.shape != values.shape[position : position + 1] or len(np.unique(along)) < max(len(along), 2):
            raise InputError(f"expected one coordinate in {axis} for each value, all different and at least two")
        places[axis], values = np.sort(along), values.take(np.argsort(along), position)
    indexed = {f"index in {axis}": np.arange(count) for axis, count in zip(axes_in_order, values.shape, strict=True)}
    require_no_gaps(places if len(places) == values.ndim else indexed, values)
    entry = {"axes": axes_in_order, "shape": list(values.shape), "base64": base64.b64encode(values.tobytes()).decode()}
    return entry | {axis: along.tolist() for axis, along in places.items()}


def _labelled(array: Any) -> dict[str, Any]:
    """From a DataArray."""
    array, coordinates = array.squeeze(), {}
    for dimension in array.dims:
        if (axis := axis_named(str(dimension))) is None or axis in coordinates:
            raise InputError(
                f"it has the dimension '{dimension}', but data can vary only in x, y and t. Rename it, or select "
                "one entry"
            )
        coordinates[axis] = array[dimension].values if dimension in array.coords else None
        if dimension in array.coords and array[dimension].dtype.kind in "Mm":
            raise InputError(f"its coordinate '{dimension}' holds dates. Give the time as a number, from 0")
    return _entry(coordinates, array.values)


def _from_netcdf(path: Path, name: str, variable: str | None) -> dict[str, Any]:
    import xarray as xr

    try:
        with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as dataset:
            names = [str(key) for key, array in dataset.data_vars.items() if array.ndim]
            wanted = variable or (names[0] if len(names) == 1 else name)
            array = dataset[wanted].load() if wanted in names else None
    except (OSError, ValueError, KeyError, IndexError, TypeError, RuntimeError):
        raise InputError("the NetCDF file is damaged") from None
    if array is None:
        raise InputError(
            f"it has no variable '{wanted}'; name one with variable = \"...\". {suggestion(wanted, names)}"
        )
    return _labelled(array)


def _is_netcdf(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(4).startswith(_NETCDF_MARKS) and path.suffix.lower() not in (".csv", ".txt")
    except OSError:
        return False


def file_of(entry: Any) -> str | None:
    file = entry.get("file") if isinstance(entry, dict) else entry
    return os.fspath(file) if isinstance(file, str | os.PathLike) else None


def read_in(entry: Any, path: Path, name: str) -> dict[str, Any]:
    """An entry that names a file, with that file's content in its place."""
    options = dict(entry) if isinstance(entry, dict) else {}
    if (variable := options.get("variable")) is not None:
        variable = str(variable)
    if _is_netcdf(path):
        content = _from_netcdf(path, name, variable)
    else:
        content = _entry(*parse_data(read_text(path, limits.DATA_BYTES), name, variable))
    return {
        key: value for key, value in options.items() if key not in (*_KEYS, *_STORED_KEYS) or key == "interpolation"
    } | content


def _stored_values(entry: Mapping[str, Any]) -> Array:
    try:
        return np.frombuffer(base64.b64decode(entry["base64"]), "<f8").reshape(entry["shape"])
    except (KeyError, ValueError, TypeError):
        raise InputError("the stored values are damaged") from None


def _content(source: Mapping[str, Any]) -> dict[str, Any]:
    if "values" not in source:
        axes = source.get("axes")
        if "base64" not in source or not isinstance(axes, list) or any(axis not in _ORDER for axis in axes):
            raise InputError('expected a file, as in { file = "habitat.csv" }, or values with their coordinates')
        return _entry({axis: source.get(axis) for axis in axes}, _stored_values(source))
    if hasattr(values := source["values"], "dims"):
        return _labelled(values)
    given = {axis: source[axis] for axis in _ORDER if axis in source}
    return _entry(given or dict.fromkeys(AXES[: real_numbers(values, "the values").ndim]), values)


def encoded(source: Any) -> dict[str, Any]:
    """An entry in any accepted form but a file's name, checked and in the document's form."""
    if hasattr(source, "data_vars") or not is_array(source):
        raise InputError(f"expected a file or an array, got {shorten(repr(source))}. A number belongs in [parameters]")
    source = source if isinstance(source, Mapping) else {"values": source}
    if unknown := [str(key) for key in source if key not in (*_KEYS, *_STORED_KEYS)]:
        raise UnknownKeyError(f"unknown key '{shorten(unknown[0])}'. {suggestion(unknown[0], _KEYS)}")
    if "variable" in source:
        raise InputError("variable needs file, since it chooses from one")
    if (interpolation := source.get("interpolation", "linear")) not in get_args(Interpolation):
        raise InputError(f"interpolation: expected 'linear' or 'cubic', got '{shorten(str(interpolation))}'")
    return _content(source) | {"interpolation": interpolation}


def axes_of(entry: Mapping[str, Any], has_domain: bool) -> list[str]:
    return [("x" if has_domain else "t") if axis == UNNAMED else axis for axis in entry["axes"]]


def about_unnamed_axes(entries: Mapping[str, Any], has_domain: bool) -> list[str]:
    return [
        f"data.{name}: no header names the first column, so it was taken as {axes_of(entry, has_domain)[0]}"
        for name, entry in entries.items()
        if UNNAMED in entry
    ]


def _covering(axis: str, along: Array, values: Array, line: Grid) -> tuple[Array, Array]:
    """`values` have this axis first. On a ring, data that leave a step between their ends are joined across it."""
    ((low, high),), (length,) = line.bounds, line.lengths
    short, steps = np.array([along[0] - low, high - along[-1]]), np.diff(along)[[0, -1]]
    if short.max() <= _ROUNDING * length:
        return along, values
    is_inside = short.min() > -_ROUNDING * length and short.max() <= 2 * _MOST_UNCOVERED * length
    if line.periodic and is_inside and short.sum() <= _ACROSS_SEAM * steps.max():
        # A cubic spline forgets its ends within some ten points.
        indices = np.arange(-min(len(along), 16), len(along) + min(len(along), 16))
        return along[indices % len(along)] + indices // len(along) * length, values[indices % len(along)]
    if (short <= np.minimum(_SHORT_OF_WALL * steps, _MOST_UNCOVERED * length)).all():
        return along, values
    raise InputError(
        f"the data cover {axis} from {along[0]:.6g} to {along[-1]:.6g}, but the domain is [{low:.6g}, {high:.6g}]. "
        f"Give values on the whole domain, or change domain.{axis}"
    )


def interpolant(entry: Mapping[str, Any], domain: Grid | None) -> Interpolant:
    values, coordinates = _stored_values(entry), {}
    if domain and domain.dimension != values.ndim and not any(axis in entry for axis in _ORDER):
        raise InputError(
            f"the array has the shape {values.shape}, but the domain has {plural(domain.dimension, 'dimension')}"
        )
    for position, (stored, axis) in enumerate(zip(entry["axes"], axes_of(entry, domain is not None), strict=True)):
        if axis == "t":
            coordinates[axis] = np.array(entry[stored])
            continue
        if domain is None or AXES.index(axis) >= domain.dimension:
            raise InputError(f"it varies in {axis}, but there is no domain.{axis}")
        line = domain.line(AXES.index(axis)).resized([values.shape[position]])
        along = np.array(entry[stored]) if stored in entry else line.axes()[0]
        coordinates[axis], lines = _covering(axis, along, np.moveaxis(values, position, 0), line)
        values = np.moveaxis(lines, 0, position)
    return Interpolant.through(coordinates, values, entry["interpolation"])


def require_times(table: Interpolant, last: float) -> None:
    if (times := table.coordinates.get("t")) is not None and max(times[0], last - times[-1]) > _ROUNDING * last:
        raise InputError(
            f"the data cover t from {times[0]:.6g} to {times[-1]:.6g}, but the run needs them from 0 to {last:.6g}. "
            "Give values for the whole time, or change simulate.until"
        )
