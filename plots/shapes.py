"""The map of shapes: a Turing curve, coloured by the pattern that appears first."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..runs.storage.datasets import summary
from ..turing.curve_points import Place, neighbours
from .labels import Labels
from .panels import View
from .regimes import regime_diagram
from .special_points import SHAPE_COLOURS, mark
from .style import GREY, LINES

_CHANGES = {"shape": ("D", "shape changes"), "criticality": ("s", "criticality changes")}
#: A level piece of a curve may still sag by this share of the picture, on the way to a change.
_SLACK = 0.01

_Entry = dict[str, Any]


def mark_changes(axes: Any, report: _Entry, labels: Labels) -> None:
    # Older results have none.
    for change in report.get("changes", []):
        marker, name = _CHANGES[change["kind"]]
        mark(axes, (change["along"], change["value"]), marker, labels.text(name))


def _steps(thresholds: list[_Entry], rows: Array) -> list[tuple[_Entry, _Entry]]:
    """The pairs that follow each other on a curve."""
    places = [
        Place(int(np.abs(rows - own["along"]).argmin()), (own["unstable"], own["compare"]), own["value"])
        for own in thresholds
    ]
    return [(thresholds[first], thresholds[last]) for first, last in neighbours(places)]


def _meeting(first: _Entry, last: _Entry, changes: list[_Entry], span: float) -> tuple[float, float]:
    """Where the colour or the dashes change between two neighbouring thresholds.

    `span` is that of the values in the picture.
    """
    reach = abs(last["value"] - first["value"]) + _SLACK * span
    for change in changes:
        is_between = first["along"] <= change["along"] <= last["along"] and change["compare"] == first["compare"]
        if is_between and abs(change["value"] - first["value"]) <= 2 * reach:
            return change["along"], change["value"]
    return (first["along"] + last["along"]) / 2, (first["value"] + last["value"]) / 2


def _shape_of(threshold: _Entry) -> dict[str, str | None]:
    return threshold.get("plane", {}).get("shape") or {}


def shapes_panel(axes: Any, view: View) -> None:
    report, labels = summary(view.result), view.labels
    regime_diagram(axes, view.result, not view.is_overlay, labels, has_turing_curve=False)
    stationary = [entry for entry in report["thresholds"] if entry["kind"] == "turing"]
    shapes = [_shape_of(entry) for entry in stationary]
    fields = view.fields(list(stationary[0]["state"]))
    field = next((name for name in fields if any(shape.get(name) for shape in shapes)), fields[0])
    span = float(np.ptp(view.result["column"].values))
    curves: dict[tuple[str | None, bool], list[list[tuple[float, float]]]] = {}

    def extend(entry: _Entry, start: tuple[float, float], end: tuple[float, float]) -> None:
        own = curves.setdefault((_shape_of(entry).get(field), entry["criticality"] == "subcritical"), [])
        if curve := next((curve for curve in own if curve[-1] == start), None):
            curve.append(end)
        else:
            own.append([start, end])

    for first, last in _steps(stationary, np.unique(view.result["row"].values)):
        extend(first, (first["along"], first["value"]), middle := _meeting(first, last, report["changes"], span))
        extend(last, middle, (last["along"], last["value"]))
    for (shape, is_subcritical), own in curves.items():
        name = labels.text(f"{shape} of {{}}", field) if shape else labels.text("Turing curve")
        label = f"{name} ({labels.text('stripes subcritical')})" if is_subcritical else name
        for curve in own:
            style = {
                "color": SHAPE_COLOURS.get(shape or "", GREY),
                "linestyle": LINES[is_subcritical],
                "linewidth": 2.6,
            }
            axes.plot(*np.transpose(curve), label=label, **style)
    mark_changes(axes, report, labels)
