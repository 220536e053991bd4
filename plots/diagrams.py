"""Bifurcation diagrams in one and two parameters."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..runs.storage.datasets import summary
from .labels import PLAIN, Labels
from .panels import Panel, Picture, View
from .special_points import CODIMENSION_TWO, HALO, POINTS, mark
from .style import BLUE, GREEN, GREY, LINES, ORANGE, PURPLE, VERMILION, dashed_where_unstable, legend_below

#: Samples that advance by less than this fraction of the range may be running off to infinity.
_RUNAWAY = 0.002
#: The picture's height is set by this quantile of the other samples, and by every special point.
_USUAL_QUANTILE = 0.9
#: It reaches this factor beyond them.
_HEADROOM = 1.6
#: The fields that are shown side by side.
_MAX_FIELDS = 3
#: For each kind of curve in two parameters: its name, its colour, and its line unless it has a criticality.
_CURVES = {
    "fold": ("fold", BLUE, LINES[0]),
    "branch": ("branch point", GREY, LINES[2]),
    "hopf": ("Hopf", VERMILION, LINES[0]),
    "cycle-fold": ("fold of cycles", GREEN, LINES[2]),
    "flip": ("flip", ORANGE, LINES[0]),
    "neimark-sacker": ("Neimark–Sacker", PURPLE, LINES[0]),
}
_CRITICALITY_LINES = {"subcritical": LINES[1], "degenerate": LINES[3]}
#: Within this share of the picture, two points' letters would run into each other.
_CROWDED = 0.025


def branches(axes: Any, result: xr.Dataset, field: str, labels: Labels = PLAIN) -> None:
    report, state = summary(result), result["state"].sel(field=field).values
    values, stable = result["value"].values, result["stable"].values
    for branch in np.unique(result["branch"]):
        rows = result["branch"].values == branch
        dashed_where_unstable(axes, values[rows], state[rows], stable[rows], (BLUE, VERMILION), "equilibrium", labels)
    heights = [point["state"][field] for point in report["points"]]
    for branch in np.unique(result.get("cycle_branch", [])):
        part = result.isel(cycle=result["cycle_branch"].values == branch).sel(field=field)
        for extreme in (part["cycle_min"].values, part["cycle_max"].values):
            dashed_where_unstable(
                axes,
                part["cycle_value"].values,
                extreme,
                part["cycle_stable"].values,
                (GREEN, PURPLE),
                "cycle (min, max)",
                labels,
            )
            heights += [extreme.min(), extreme.max()]
    for point in report["points"]:
        place = point["value"], point["state"][field]
        if point["kind"] == "node-focus":
            axes.plot(*place, "|", color="black", markersize=7, label=labels.text("node–focus"))
        else:
            letter, marker, name = POINTS[point["kind"]]
            mark(axes, place, marker, f"{letter}: {labels.text(name)}")
            axes.annotate(letter, place, xytext=(5, 5), textcoords="offset points", fontsize=9)
    for point in report.get("cycle_points", []):
        _, marker, name = POINTS[point["kind"]]
        axes.plot(
            [point["value"]] * 2,
            [point["min"][field], point["max"][field]],
            marker,
            color="black",
            markersize=4.5,
            label=labels.text(f"{name} of cycles"),
        )
    axes.set(xlabel=labels.axis(report["parameter"]), ylabel=labels.axis(field), xlim=report["range"])
    if len(state):
        _crop_runaways(axes, values, state, heights, np.ptp(report["range"]))


def _crop_runaways(axes: Any, values: Array, state: Array, heights: list[float], width: float) -> None:
    """A branch that runs off to infinity must not flatten the rest. `heights` must stay in view."""
    usual = np.abs(state[np.abs(np.gradient(values)) > _RUNAWAY * width] if len(state) > 1 else state)
    reach = _HEADROOM * max(np.quantile(usual, _USUAL_QUANTILE) if len(usual) else np.inf, *np.abs(heights), 0.0)
    low, high = axes.get_ylim()
    if 0 < reach < max(high, -low):
        low, high = max(min([state.min(), *heights]), -reach), min(high, reach)
        axes.set(ylim=(low - 0.05 * (high - low), high))


def _branches_panel(axes: Any, view: View) -> None:
    branches(axes, view.result, view.fields()[0], view.labels)


def _parts_by_criticality(curve: dict[str, Any]) -> Iterator[tuple[str, slice]]:
    """A point that is degenerate belongs to the parts on both its sides. Older results have no criticality."""
    kinds = curve.get("criticality") or [""] * len(curve["value"])
    of_steps = [first if first != "degenerate" else last for first, last in itertools.pairwise(kinds)]
    for kind, group in itertools.groupby(range(len(of_steps)), of_steps.__getitem__):
        steps = list(group)
        yield kind, slice(steps[0], steps[-1] + 2)


def _curves_panel(axes: Any, view: View) -> None:
    report, labels = summary(view.result), view.labels
    for curve in report["curves"]:
        name, colour, line = _CURVES[curve["kind"]]
        for criticality, part in _parts_by_criticality(curve):
            style = {"color": colour, "linestyle": _CRITICALITY_LINES.get(criticality, line)}
            label = f"{labels.text(name)}, {labels.text(criticality)}" if criticality else labels.text(name)
            axes.plot(curve["value"][part], curve["along"][part], label=label, **style)
    axes.set(xlabel=labels.axis(report["parameter"]), ylabel=labels.axis(report["along"]), xlim=report["range"])
    points = report.get("codimension_two", [])
    places = np.reshape([(point["value"], point["along"]) for point in points], (-1, 2))
    shares = places / [np.ptp(report["range"]), np.ptp(axes.get_ylim())]
    for number, (point, place) in enumerate(zip(points, places, strict=True)):
        letter, marker, name = CODIMENSION_TWO[point["kind"]]
        mark(axes, tuple(place), marker, f"{letter}: {labels.text(name)}")
        # The letters of points that lie close together are put one above another.
        lines = np.count_nonzero(np.abs(shares[:number] - shares[number]).max(1) < _CROWDED)
        axes.annotate(
            letter, place, xytext=(6, 5 - 11 * lines), textcoords="offset points", fontsize=9, path_effects=[HALO]
        )


def _side_by_side(figure: Any, view: View) -> None:
    fields = view.fields()[:_MAX_FIELDS]
    for axes, field in zip(figure.subplots(1, len(fields), squeeze=False)[0], fields, strict=True):
        _branches_panel(axes, view.of(field))
    legend_below(figure)


def picture_of_bifurcations(view: View) -> Picture:
    if "curves" in summary(view.result):
        return Picture({"curves": Panel(_curves_panel)}, (7.5, 5.2))
    width = 10 if len(view.fields()) > 1 else 7
    return Picture({"branches": Panel(_branches_panel, ("variable",))}, (width, 4.8), _side_by_side)
