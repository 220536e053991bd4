"""What every reader of data gives, and the checks that the readers share."""

import importlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core import limits
from ....core.arrays import Array
from ....core.errors import InputError
from .table_lines import first_word

#: The coordinate of a table that does not name it: x if there is a domain, and else t.
UNNAMED = "along"
_TIMES = "t time second minute hour day week month year generation step"
_AXIS_WORDS = {
    **dict.fromkeys([word + ending for word in _TIMES.split() for ending in ("", "s")], "t"),
    **dict.fromkeys(("x", "lon", "long", "longitude", "easting", "distance", "dist", "position", "pos"), "x"),
    **dict.fromkeys(("y", "lat", "latitude", "northing"), "y"),
}


@dataclass(frozen=True)
class TimeUnits:
    """What the numbers on a time axis mean, as in NetCDF's "hours since 2020-01-01"."""

    unit: str
    #: The date at which they are 0; None if they are durations.
    epoch: str | None = None
    calendar: str = "proleptic_gregorian"
    #: Whether a NetCDF file holds these very numbers. Otherwise Mottle made them from dates.
    is_stored: bool = False
    #: Whether the unit is only a word in the header above plain numbers, which are then most likely the model's own.
    is_header: bool = False


@dataclass(frozen=True)
class Content:
    #: In the order of the values' axes. An axis without coordinates has None.
    coordinates: Mapping[str, Any]
    #: A gap is NaN.
    values: Any
    clock: TimeUnits | None = None
    #: Whether each value is known to stand for a pixel around its coordinates.
    is_raster: bool = False
    warnings: list[str] = field(default_factory=list)


def axis_named(name: str) -> str | None:
    """For a header or a dimension, such as "Time (days)" or "x_km"."""
    return _AXIS_WORDS.get(first_word(name).split("_")[0])


def require_size(shape: Sequence[int]) -> None:
    """To be called before the values are read."""
    if math.prod(shape) > limits.GRID_POINTS:
        raise InputError(
            f"it has {' x '.join(map(str, shape))} values, more than the limit of {limits.GRID_POINTS} in all. "
            "Crop it to the domain, or coarsen it"
        )


def place(coordinates: Mapping[str, Array], index: Sequence[int]) -> str:
    parts = zip(coordinates.items(), index, strict=True)
    return ", ".join(
        f"{along[i]:.10g}" if axis == UNNAMED else f"{axis} = {along[i]:.10g}" for (axis, along), i in parts
    )


def require_no_gaps(coordinates: Mapping[str, Array], values: Array) -> None:
    is_gap = ~np.isfinite(values)
    if count := np.count_nonzero(is_gap):
        first = [int(index) for index in np.unravel_index(is_gap.argmax(), values.shape)]
        more = f", and at {count - 1} more places" if count > 1 else ""
        raise InputError(
            f"there is a gap: no value at {place(coordinates, first)}{more}. Fill it in first, or give all gaps one "
            "value, as with fill = 0"
        )


def optional_library(name: str, purpose: str) -> Any:
    """One of those in the extra `data`."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f'{purpose} needs the library {name}. In Mottle\'s folder, run: pip install ".[data]"'
        ) from None
