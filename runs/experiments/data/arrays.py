"""Starts that are given as numbers at points: arrays, DataArrays and stored frames.

In an experiment's document such a start is {"shape": [...], "base64": "...", "x": [...], "y": [...]}. The values are
little-endian doubles in C order, and an axis has coordinates only if they were given.
"""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core import limits
from ....core.arrays import Array
from ....core.errors import InputError, shorten
from ....pde.base.grid import AXES


@dataclass(frozen=True, eq=False)
class GivenArray:
    """It has one axis for each of the domain's, of length 1 along which the start is uniform."""

    values: Array
    #: For each axis, in ascending order; None where the values lie on the grid with that many points.
    coordinates: tuple[Array | None, ...]


def is_array(source: object) -> bool:
    return isinstance(source, list | tuple | Mapping) or bool(getattr(source, "ndim", 0))


def real_numbers(source: Any, what: str) -> Array:
    """What is masked becomes NaN."""
    try:
        values = np.ma.filled(source.astype(float), np.nan) if np.ma.is_masked(source) else np.asarray(source)
    except (ValueError, TypeError):
        raise InputError(f"expected {what} as an array of numbers, with rows of equal length") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"expected {what} as real numbers, got {shorten(repr(values.ravel()[:1].tolist())[1:-1])}")
    return values.astype("<f8")


def finite_numbers(source: Any, what: str) -> Array:
    values = real_numbers(source, what)
    if missing := np.count_nonzero(~np.isfinite(values)):
        raise InputError(f"{missing} of {what} are missing or not finite. Fill them in first")
    return values


def _labelled(source: Any) -> tuple[Any, dict[str, Array]]:
    """A DataArray's values in the order x, y, each ascending, and its coordinates."""
    if others := [str(dim) for dim in source.dims if dim not in AXES and source.sizes[dim] > 1]:
        raise InputError(
            f"the DataArray has the dimension '{others[0]}', but a start has only x and y. Select one entry, as in "
            f".isel({others[0]}=-1), or rename it"
        )
    source = source.squeeze([dim for dim in source.dims if dim not in AXES])
    present = [axis for axis in AXES if axis in source.dims]
    placed = [axis for axis in present if axis in source.coords]
    source = source.transpose(*present)
    if placed:
        source = source.sortby(placed)
    values = source.values[None] if present == ["y"] else source.values
    return values, {axis: source[axis].values for axis in placed}


def packed(values: Array) -> dict[str, Any]:
    return {"shape": list(values.shape), "base64": base64.b64encode(values.tobytes()).decode()}


def unpacked_values(entry: Mapping[str, Any]) -> Array:
    return np.frombuffer(base64.b64decode(entry["base64"]), "<f8").reshape(entry["shape"])


def _unpacked(entry: Mapping[str, Any]) -> tuple[Array, dict[str, Any]]:
    try:
        values = unpacked_values(entry)
    except (KeyError, ValueError, TypeError):
        raise InputError(f"expected a number, a formula or an array, got {shorten(repr(entry))}") from None
    return values, {axis: entry[axis] for axis in AXES if axis in entry}


def encoded(source: Any) -> dict[str, Any]:
    """An array in any accepted form, checked and in the document's form."""
    is_labelled = hasattr(source, "dims") and hasattr(source, "coords")
    if is_labelled or isinstance(source, Mapping):
        values, coordinates = _labelled(source) if is_labelled else _unpacked(source)
    else:
        values, coordinates = source, {}
    values = finite_numbers(values, "the values")
    if values.ndim > len(AXES) or not 0 < values.size <= limits.GRID_POINTS:
        raise InputError(f"expected one or two axes and 1 to {limits.GRID_POINTS} values, got the shape {values.shape}")
    entry = packed(values)
    for axis, given in coordinates.items():
        places = finite_numbers(given, f"the coordinates in {axis}")
        if places.shape != values.shape[AXES.index(axis) :][:1] or not (np.diff(places) > 0).all():
            raise InputError(f"expected one coordinate in {axis} for each value, all different")
        entry[axis] = places.tolist()
    return entry


def decoded(entry: Mapping[str, Any], axes: Sequence[str]) -> GivenArray:
    """The array for a domain with these axes."""
    values, coordinates = _unpacked(entry)
    if values.ndim < len(axes) and (coordinates or values.ndim == 0):
        values = values.reshape(values.shape + (1,) * (len(axes) - values.ndim))
    if values.ndim != len(axes):
        wanted = f"the domain has the axes ({', '.join(axes)})" if axes else "there is no domain; give one number"
        raise InputError(f"the array has the shape {values.shape}, but {wanted}")
    return GivenArray(values, tuple(np.array(coordinates[axis]) if axis in coordinates else None for axis in axes))
