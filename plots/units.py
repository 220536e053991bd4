"""Units on a figure's axes, from the table [units] of the result's experiment."""

import json
import re
from collections.abc import Iterator
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ..runs.descriptions import Derived, unit_of
from .style import literal

#: The labels that name a quantity of Mottle's own.
_QUANTITIES: dict[str, str | Derived] = {
    **dict.fromkeys(("x − ct", "wavelength", "distance from the left end"), "x"),
    **dict.fromkeys(("wavenumber k", "decay rate of the tail"), Derived.WAVENUMBER),
    **dict.fromkeys(("growth rate", "growth rate, Re λ", "Re λ", "Im λ", "|Im λ|"), Derived.RATE),
    "largest Lyapunov exponent": Derived.RATE,
    "speed": Derived.SPEED,
}
#: A label that has the unit of the name in it.
_OF_A_NAME = re.compile(r"(?:next|starting|(?:maxima|maximum|root mean square) of) (\w+)|(\w+)_(?:min|max|mean)")


def _all_axes(parents: list[Any]) -> Iterator[Any]:
    for axes in parents:
        yield axes
        yield from _all_axes(axes.child_axes)


def add_units(figure: Figure, result: xr.Dataset) -> None:
    """To the labels of all its axes and colour bars."""
    document = json.loads(result.attrs["experiment"])
    if not (given := document.get("units")):
        return
    for axis in (axis for axes in _all_axes(figure.axes) for axis in (axes.xaxis, axes.yaxis)):
        label = axis.get_label_text()
        match = None if label in given else _OF_A_NAME.fullmatch(label)
        quantity = match[1] or match[2] if match else label if label in given else _QUANTITIES.get(label)
        of_sweep = result[label].attrs.get("units") if result.attrs["command"] == "sweep" and label in result else None
        if unit := unit_of(quantity, document) or of_sweep:
            axis.label.set_text(f"{label} ({_typeset(unit)})")


def _typeset(unit: str) -> str:
    """The powers in "kg m-2" or "m^2" are raised. A date stays as it is."""
    own, since, date = unit.partition(" since ")
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    own = re.sub(r"(?<=[^\W\d]|\))(?:\^(-?\d+)|(-\d|[23](?![\w.])))", lambda m: (m[1] or m[2]).translate(raised), own)
    return literal(own + since + date)
