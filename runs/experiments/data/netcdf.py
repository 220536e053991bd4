"""NetCDF variables and DataArrays, by the CF conventions: their coordinates, their times and their gaps."""

import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, shorten, suggestion
from ...storage.hdf5 import opened_for_reading, unreadable
from .clocks import unit_named
from .content import Content, TimeUnits, axis_named, require_size
from .dates import counted

_STANDARD_NAMES = {
    **dict.fromkeys(("longitude", "grid_longitude", "projection_x_coordinate"), "x"),
    **dict.fromkeys(("latitude", "grid_latitude", "projection_y_coordinate"), "y"),
    "time": "t",
}
_COORDINATE_NAMES = ("x", "y", "t", "lon", "lat", "longitude", "latitude", "easting", "northing", "time")
#: What the NetCDF library stores where nothing was written, by NumPy's code for the type. For bytes it is no gap.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
}
#: Relative to its range, how much a coordinate may vary along another dimension. Single precision leaves that much.
_MAX_SKEW = 1e-4
_REGRID = "Regrid it to a rectangular one, or give it projected coordinates x and y"


def _stated_axis(variable: Any) -> str | None:
    axis = str(variable.attrs.get("axis", "")).lower()
    return axis if axis in ("x", "y", "t") else _STANDARD_NAMES.get(str(variable.attrs.get("standard_name")))


def _axis_by_units(variable: Any) -> str | None:
    units = str(variable.attrs.get("units", "")).lower()
    if degrees := re.fullmatch(r"degrees?_?(e|east|n|north)", units):
        return "x" if degrees[1].startswith("e") else "y"
    return "t" if " since " in units or variable.dtype.kind == "M" else None


def _axis_of(name: Hashable, variable: Any) -> str | None:
    return _stated_axis(variable) or axis_named(str(name)) or _axis_by_units(variable)


def _is_plainly_coordinate(name: Hashable, variable: Any) -> bool:
    """A name such as day_length or distance_to_road is not enough."""
    return bool(_stated_axis(variable) or _axis_by_units(variable)) or str(name).lower() in _COORDINATE_NAMES


def _along(dimension: Hashable, variable: Any) -> Any:
    """A coordinate as a line along the dimension; None if it varies along another one."""
    if dimension not in variable.dims or (variable.ndim > 1 and variable.dtype.kind not in "fiu"):
        return None
    line = variable.isel({other: 0 for other in variable.dims if other != dimension})
    is_separable = variable.ndim == 1 or abs(variable - line).max() <= _MAX_SKEW * np.ptp(line.values)
    return line if is_separable else None


def _only_counts(variable: Any) -> bool:
    values = variable.values
    return not variable.attrs and any(np.array_equal(values, np.arange(len(values)) + first) for first in (0, 1))


def _coordinate(array: Any, dimension: Hashable, warnings: list[str]) -> tuple[str | None, Any]:
    """The dimension's axis and its coordinate, as far as they can be found."""
    by_name = axis_named(str(dimension))
    variables = {name: array.coords[name].variable for name in array.coords if dimension in array.coords[name].dims}
    axes = {name: axis for name, variable in variables.items() if (axis := _axis_of(name, variable))}
    if by_name and array.ndim == 1 and dimension in axes:
        # A transect in x may run to the north.
        axes[dimension] = by_name
    # It may also have a latitude and a date at each place, which are no coordinates of the model.
    axes = {name: axis for name, axis in axes.items() if name == dimension or by_name in (None, axis)}
    lines = {name: line for name in axes if (line := _along(dimension, variables[name])) is not None}
    auxiliary = [name for name in lines if name != dimension]
    if dimension in lines:
        if auxiliary and _only_counts(lines[dimension]):
            warnings.append(
                f"the coordinate '{dimension}' only counts the values, but is used in place of '{auxiliary[0]}'. "
                f"To use that one, remove '{dimension}'"
            )
        return axes[dimension], lines[dimension]
    auxiliary = [name for name in auxiliary if _is_plainly_coordinate(name, lines[name])] or auxiliary
    if len(auxiliary) > 1:
        listed = ", ".join(map(str, auxiliary))
        raise InputError(f"its dimension '{dimension}' has several coordinates: {listed}. Keep one")
    if auxiliary:
        return axes[auxiliary[0]], lines[auxiliary[0]]
    if axes:
        curved = f"its coordinate '{next(iter(axes))}' varies along two dimensions, so the grid is curved or rotated"
        if by_name is None:
            raise InputError(f"{curved}. {_REGRID}")
        warnings.append(f"{curved}. Its values were spread over the whole of domain.{by_name}. {_REGRID}")
    return by_name, None


def _clock(variable: Any) -> TimeUnits | None:
    """For a time axis that holds numbers."""
    word, since, epoch = (part.strip() for part in str(variable.attrs.get("units", "")).partition(" since "))
    if (unit := unit_named(word)) is None:
        return None
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    # Some providers write the calendar 360_day as "360".
    return TimeUnits(unit, epoch if since else None, calendar + "_day" * calendar.isdigit(), is_stored=True)


def labelled(array: Any, warns_of_bare_axes: bool = False) -> Content:
    """The content of a DataArray."""
    require_size(array.shape)
    array, coordinates, clock, warnings = array.squeeze(), dict[str, Any](), None, list[str]()
    for dimension in array.dims:
        axis, line = _coordinate(array, dimension, warnings)
        if axis is None or axis in coordinates:
            raise InputError(
                f"it has the dimension '{dimension}', but data can vary only in x, y and t. Rename it, or select "
                "one entry"
            )
        coordinates[axis] = None if line is None else line.values
        if line is None and warns_of_bare_axes:
            warnings.append(
                f"the file has no coordinates for '{dimension}', so its values were spread over the whole of "
                f"domain.{axis}, the first at the lowest {axis}. Add a variable '{dimension}' with the coordinates"
            )
        if line is not None and axis == "t":
            coordinates[axis], clock = counted(line.values)
            clock = clock or _clock(line)
            if clock is None and (units := str(line.attrs.get("units", "1"))) not in ("", "1"):
                warnings.append(f"the unit of time '{shorten(units)}' is not known, so t is the stored number")
    return Content(coordinates, array.values, clock, warnings=warnings)


def _limits(attributes: Mapping[str, Any]) -> tuple[Array, Array]:
    """The lowest and the highest valid value, each in the type of its attribute."""
    stated = {key: value for key, value in attributes.items() if key in ("valid_range", "valid_min", "valid_max")}
    try:
        for key, value in stated.items():
            if isinstance(value, str):
                stated[key] = np.array(value.replace(",", " ").split(), float).squeeze()
        low, high = stated.get("valid_range", (-np.inf, np.inf))
    except (ValueError, TypeError):
        raise InputError(f"expected numbers as its valid range, got {shorten(str(stated))}") from None
    return np.asarray(stated.get("valid_min", low)), np.asarray(stated.get("valid_max", high))


def _unpacked(variable: Any, heeds_range: bool = True) -> Any:
    """A variable that was read as it is stored, with its true values and NaN in its gaps."""
    import xarray as xr

    if variable.dtype.kind not in "fiu":
        return variable
    stored, attributes = variable.load().values, variable.attrs
    is_gap = np.zeros(stored.shape, bool)
    if "_FillValue" not in attributes and (fill := _DEFAULT_FILLS.get(stored.dtype.str[1:])):
        is_gap |= stored == stored.dtype.type(fill)
    decoded = xr.decode_cf(xr.Dataset({"decoded": variable}), decode_times=False, decode_timedelta=False)["decoded"]
    is_unsigned = str(attributes.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i"
    as_meant = np.dtype(f"u{stored.itemsize}") if is_unsigned else stored.dtype
    for limit, is_beyond in zip(_limits(attributes if heeds_range else {}), (np.less, np.greater), strict=True):
        if limit.dtype.kind == "f" and stored.dtype.kind != "f":
            # CF wants limits in the stored type. Many files give them in that of the unpacked values instead.
            is_gap |= is_beyond(decoded.values.astype(limit.dtype), limit)
        else:
            is_same_type = limit.dtype == stored.dtype or stored.dtype.kind == "f"
            is_gap |= is_beyond(stored.astype(as_meant), limit.astype(as_meant) if is_same_type else limit)
    return decoded.variable.copy(data=np.where(is_gap, np.nan, decoded.values)) if is_gap.any() else decoded.variable


@contextmanager
def _opened(path: Path, is_classic: bool) -> Iterator[Any]:
    """The file as a Dataset, of which nothing is read or decoded yet."""
    import xarray as xr

    options: dict[str, Any] = {"decode_cf": False, "create_default_indexes": False}

    def as_hdf5(locking: dict[str, Any]) -> Any:
        return xr.open_dataset(path, engine="h5netcdf", phony_dims="access", driver_kwds=locking, **options)

    try:
        with xr.open_dataset(path, engine="scipy", **options) if is_classic else opened_for_reading(as_hdf5) as dataset:
            yield dataset
    except InputError:
        raise
    except (OSError, ValueError, KeyError, IndexError, TypeError, RuntimeError) as error:
        raise unreadable(error, "the NetCDF file is damaged") from None


def _names_in(variable: Any, *attributes: str) -> list[str]:
    return [name for attribute in attributes for name in str(variable.attrs.get(attribute, "")).split()]


def _chosen(dataset: Any, name: str, variable: str | None) -> str:
    """`variable`, else the one with the entry's own `name`, else the only one that is no coordinate."""
    variables = dataset.variables
    names = [str(key) for key in dataset.data_vars if variables[key].ndim and variables[key].dtype.kind not in "SUO"]
    describing = {other for key in variables for other in _names_in(variables[key], "coordinates", "bounds")}
    with_data = [key for key in names if key not in describing]
    with_data = [key for key in with_data if not _is_plainly_coordinate(key, variables[key])] or with_data
    wanted = variable or (with_data[0] if len(with_data) == 1 and name not in names else name)
    if wanted not in names:
        raise InputError(
            f"it has no variable '{shorten(wanted)}'; name one with variable = \"...\". {suggestion(wanted, with_data)}"
        )
    return wanted


def _coordinates_of(dataset: Any, wanted: str) -> Iterator[Hashable]:
    """Those of its dimensions and those that it lists. For a dimension that has neither, any that look like one."""
    array = dataset.variables[wanted]
    others = {key: v for key, v in dataset.variables.items() if key != wanted and set(v.dims) <= set(array.dims)}
    stated = [key for key in others if key in array.dims or key in _names_in(array, "coordinates")]
    placed = {dimension for key in stated if _axis_of(key, others[key]) for dimension in others[key].dims}
    for key, other in others.items():
        if key in stated or (_is_plainly_coordinate(key, other) and not placed & set(other.dims)):
            yield key


def read_netcdf(path: Path, mark: bytes, name: str, variable: str | None) -> Content:
    """`mark` is the file's first four bytes."""
    import xarray as xr

    if mark == b"CDF\x05":
        raise InputError("the format CDF-5 cannot be read. Convert it, as with nccopy -k nc4 in.nc out.nc")
    with _opened(path, is_classic=mark.startswith(b"CDF")) as dataset:
        wanted = _chosen(dataset, name, variable)
        require_size(dataset.variables[wanted].shape)
        # Longitudes from 0 to 360 often keep a valid range from -180 to 180.
        coordinates = {
            key: _unpacked(dataset.variables[key], heeds_range=False) for key in _coordinates_of(dataset, wanted)
        }
        array = xr.DataArray(_unpacked(dataset.variables[wanted]), coordinates)
    return labelled(array, warns_of_bare_axes=True)
