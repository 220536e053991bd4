"""The entries of [data]: from files and arrays to the form that a document holds.

In a document an entry is {"axes": [...], "shape": [...], "base64": "...", "interpolation": "..."}, with the coordinates
under each axis's name. The values are as in `arrays`. An axis without coordinates has the points of a grid. Values
and times are those of the file: the options are kept beside them, and applied in `coefficients`. The optional key
"source" holds what else the reader found: a "clock", "is_raster" and "warnings", as in `Content`.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ....core import limits
from ....core.errors import InputError, UnknownKeyError, located, shorten, suggestion
from ....models.data import Interpolation
from ....models.scope import constant
from ....pde.base.grid import AXES
from .arrays import finite_numbers, is_array, packed, real_numbers, unpacked_values
from .clocks import TIME_UNITS, unit_named
from .content import UNNAMED, Content, TimeUnits, require_no_gaps
from .dates import checked_origin, counted
from .netcdf import labelled, read_netcdf
from .rasters import is_ascii_grid, read_ascii_grid, read_geotiff
from .table_cells import TextTable
from .tables import Wanted, parse_data
from .text_files import read_text
from .workbooks import sheet_as_text

_ORDER = (UNNAMED, "t", *AXES)
#: The keys that choose a part of a file.
_CHOICES = ("variable", "sheet")
_CONTENT_KEYS = ("file", *_CHOICES, "values", "t", *AXES)
_STORED_KEYS = ("axes", "shape", "base64", "source", UNNAMED)
_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ZIP_MARK = b"PK\x03\x04"
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def _interpolation(source: Any) -> str:
    if source not in get_args(Interpolation):
        raise InputError(f"expected 'linear', 'cubic' or 'nearest', got '{shorten(str(source))}'")
    return source


def _time_unit(source: Any) -> str:
    if (unit := unit_named(str(source))) is None or unit not in TIME_UNITS:
        raise InputError(f"expected one of {', '.join(TIME_UNITS)}, got '{shorten(str(source))}'")
    return unit


def _classes(source: Any) -> dict[str, float]:
    if not isinstance(source, Mapping) or not source:
        raise InputError(f"expected codes and their values, as in {{ 41 = 1.0, 52 = 0.3 }}, got {shorten(str(source))}")
    classes = {}
    for key, value in source.items():
        with located(shorten(str(key))):
            if (code := constant(key)) % 1:
                raise InputError("a code must be a whole number")
            classes[str(int(code))] = constant(value)
    return classes


#: The keys that say how the values are used, and the check of each.
_OPTIONS: dict[str, Callable[[Any], Any]] = {
    "interpolation": _interpolation,
    "classes": _classes,
    "fill": constant,
    "time_unit": _time_unit,
    "origin": checked_origin,
}


def _entry(content: Content, allows_gaps: bool) -> dict[str, Any]:
    """The content in the document's form, with the axes in order and ascending."""
    coordinates, values = content.coordinates, real_numbers(content.values, "the values")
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
    if not allows_gaps:
        indexed = {f"index in {axis}": np.arange(n) for axis, n in zip(axes_in_order, values.shape, strict=True)}
        require_no_gaps(places if len(places) == values.ndim else indexed, values)
    entry = {"axes": axes_in_order} | packed(values)
    found = {
        "clock": content.clock and asdict(content.clock),
        "is_raster": content.is_raster,
        "warnings": content.warnings,
    }
    source = {key: value for key, value in found.items() if value}
    return entry | {axis: along.tolist() for axis, along in places.items()} | ({"source": source} if source else {})


def file_of(entry: Any) -> str | None:
    file = entry.get("file") if isinstance(entry, dict) else entry
    return os.fspath(file) if isinstance(file, str | os.PathLike) else None


def _mark(path: Path) -> bytes:
    """The first bytes, which tell the formats apart. If the file cannot be read, `read_text` says why."""
    try:
        with open(path, "rb") as file:
            return file.read(4)
    except (OSError, ValueError):
        return b""


def _read(path: Path, wanted: Wanted, sheet: str | None) -> Content:
    mark = _mark(path)
    if mark == _ZIP_MARK:
        return parse_data(TextTable(sheet_as_text(path, sheet), "\t"), wanted)
    if mark == _OLD_EXCEL_MARK:
        raise InputError("a workbook in the old format .xls, or with a password, cannot be read. Save it as .xlsx")
    if sheet is not None:
        raise InputError("sheet needs an .xlsx workbook")
    if mark in _NETCDF_MARKS:
        return read_netcdf(path, mark, wanted.name, wanted.variable)
    if mark in _TIFF_MARKS:
        return read_geotiff(path, wanted.variable)
    text = read_text(path, limits.DATA_BYTES)
    return read_ascii_grid(path, text) if is_ascii_grid(text) else parse_data(TextTable(text), wanted)


def read_in(entry: Any, path: Path, name: str) -> dict[str, Any]:
    """An entry that names a file, with that file's content in its place."""
    given = dict(entry) if isinstance(entry, dict) else {}
    variable, sheet = (None if given.get(key) is None else str(given[key]) for key in _CHOICES)
    content = _read(path, Wanted(name, variable, allows_gaps="fill" in given), sheet)
    options = {key: value for key, value in given.items() if key not in (*_CONTENT_KEYS, *_STORED_KEYS)}
    return options | _entry(content, allows_gaps="fill" in given)


def stored_content(entry: Mapping[str, Any]) -> Content:
    """The content of an entry that is in the document's form."""
    try:
        source = dict(entry.get("source", {}))
        clock = TimeUnits(**source.pop("clock")) if "clock" in source else None
        return Content({axis: entry.get(axis) for axis in entry["axes"]}, unpacked_values(entry), clock, **source)
    except (KeyError, ValueError, TypeError):
        raise InputError("the stored values are damaged") from None


def _content(source: Mapping[str, Any]) -> Content:
    if "values" not in source:
        axes = source.get("axes")
        if "base64" not in source or not isinstance(axes, list) or any(axis not in _ORDER for axis in axes):
            raise InputError('expected a file, as in { file = "habitat.csv" }, or values with their coordinates')
        return stored_content(source)
    if hasattr(values := source["values"], "dims"):
        return labelled(values)
    given = {axis: source[axis] for axis in _ORDER if axis in source}
    content = Content(given or dict.fromkeys(AXES[: real_numbers(values, "the values").ndim]), values)
    if "t" not in given:
        return content
    times, clock = counted(given["t"])
    return replace(content, coordinates=given | {"t": times}, clock=clock)


def encoded(source: Any) -> dict[str, Any]:
    """An entry in any accepted form but a file's name, checked and in the document's form."""
    if hasattr(source, "data_vars") or not is_array(source):
        raise InputError(f"expected a file or an array, got {shorten(repr(source))}. A number belongs in [parameters]")
    source = source if isinstance(source, Mapping) else {"values": source}
    known = (*_CONTENT_KEYS, *_OPTIONS)
    if unknown := [str(key) for key in source if key not in (*known, *_STORED_KEYS)]:
        raise UnknownKeyError(f"unknown key '{shorten(unknown[0])}'. {suggestion(unknown[0], known)}")
    if choices := [key for key in _CHOICES if key in source]:
        raise InputError(f"{choices[0]} needs file, since it chooses from one")
    options = {"interpolation": "linear"}
    for key in filter(source.__contains__, _OPTIONS):
        with located(key):
            options[key] = _OPTIONS[key](source[key])
    return _entry(_content(source), allows_gaps="fill" in options) | options
