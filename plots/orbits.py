"""Attractors, orbit diagrams, regime maps and basins."""

from typing import Any

import numpy as np
import xarray as xr

from ..models.model import Model
from ..ode.integration.trajectory import traced_path
from ..ode.kinetics import Kinetics
from ..ode.orbits.attractor_kinds import ATTRACTORS
from ..runs.results import experiment_of
from ..runs.storage.datasets import summary
from .style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    YELLOW,
    categories,
    chosen_fields,
    heatmap,
    legend_below,
)

#: A flow is drawn over this many periods.
_PERIODS = 3
#: An aperiodic one counts this many mean steps as a period.
_STEPS_IF_APERIODIC = 2000
#: The points of its curve.
_TIMES = 8000
#: The integration's tolerance, which is about a pixel.
_TOLERANCE = 1e-3
#: The first basins have these colours and their own names. All others are grey.
_BASIN_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW, VERMILION)


def _axes_values(result: xr.Dataset) -> list[Any]:
    return [result[dim].values for dim in result["attractor"].dims]


def attractor(axes: Any, result: xr.Dataset, **style: Any) -> None:
    samples, fields = result["samples"].values, result["field"].values
    style = {"marker": "o", "linestyle": "", "markersize": 5 if summary(result)["period"] else 1.5} | style
    model = experiment_of(result).model
    if model.is_map and len(fields) > 1:
        axes.plot(samples[0], samples[1], **style)
        axes.set(xlabel=fields[0], ylabel=fields[1])
    elif model.is_map:
        axes.plot(samples[0], Kinetics(model).rates(samples.T)[:, 0], **style)
        axes.set(xlabel=fields[0], ylabel=f"next {fields[0]}")
    else:
        _flow(axes, result, model)


def _flow(axes: Any, result: xr.Dataset, model: Model) -> None:
    last, report = result["last"].values, summary(result)
    axes.set(xlabel=model.fields[0] if len(last) > 1 else "t", ylabel=model.fields[min(len(last) - 1, 1)])
    if report["attractor"] == "divergent":
        return
    times = np.linspace(0, _PERIODS * (report["period"] or _STEPS_IF_APERIODIC * result["mean_step"].item()), _TIMES)
    path = last[None]
    if report["attractor"] != "fixed point":
        times, path = traced_path(model, last, times, _TOLERANCE)
    axes.plot(
        *(path.T[:2] if len(last) > 1 else (times[: len(path)], path[:, 0])),
        "-" if len(path) > 1 else "o",
        linewidth=0.7,
    )


def orbit_diagram(top: Any, bottom: Any, result: xr.Dataset, field: str) -> None:
    (values,), (name,) = _axes_values(result), summary(result)["axes"]
    samples = result["samples"].sel(field=field).values
    top.plot(
        np.repeat(values, samples.shape[1]),
        samples.ravel(),
        ".",
        color=BLUE,
        markersize=0.9,
        markeredgewidth=0,
        rasterized=True,
    )
    top.set(xlabel=name, ylabel=field if experiment_of(result).model.is_map else f"maxima of {field}")
    bottom.axhline(0, color=GREY, linewidth=0.8)
    bottom.plot(values, result["lyapunov"].values[:, 0], color=VERMILION, linewidth=1)
    bottom.set(xlabel=name, ylabel="largest Lyapunov exponent")


def regime_map(axes: Any, result: xr.Dataset) -> None:
    """By attractor where every field survives, and else by which fields die out."""
    codes, names = result["attractor"].values.astype(int), list(ATTRACTORS)
    colours = [SKY, GREEN, YELLOW, VERMILION, "black", "white"]
    survives, fields = result["survives"].values, result["field"].values
    has_attractor = ~np.isin(codes, [names.index("divergent"), names.index("unsettled")])
    for number, alive in enumerate(np.unique(survives[has_attractor & ~survives.all(-1)], axis=0)[::-1]):
        codes[(survives == alive).all(-1) & has_attractor] = len(names)
        names.append("extinct: " + ", ".join(fields[~alive]))
        colours.append((BLUE, GREY, PURPLE, ORANGE)[number % 4])
    axes.set(**dict(zip(("xlabel", "ylabel"), summary(result)["axes"], strict=True)))
    x, y = _axes_values(result)
    categories(axes, x, y, codes, names, colours)


def density_map(axes: Any, result: xr.Dataset, field: str) -> None:
    x, y = _axes_values(result)
    heatmap(axes, x, y, result["mean"].sel(field=field).values, f"mean {field}")
    axes.set(**dict(zip(("xlabel", "ylabel"), summary(result)["axes"], strict=True)))


def basin_map(axes: Any, result: xr.Dataset, own_colours: dict[str, str] | None = None) -> None:
    report, codes, places = summary(result), result["basin"].values, _axes_values(result)
    names = [f"period {b['period']:.5g}" if b["attractor"] == "periodic" else b["attractor"] for b in report["basins"]]
    kinds = [basin["attractor"] for basin in report["basins"]]
    for number, basin in enumerate(report["basins"]):
        # A period tells cycles apart, unless two share it.
        if (names.count(names[number]) if kinds[number] == "periodic" else kinds.count(kinds[number])) > 1:
            names[number] += " near (" + ", ".join(f"{value or 0:.3g}" for value in basin["mean"].values()) + ")"
    named = len(_BASIN_COLOURS)
    codes = np.where((codes < 0) | (codes >= named), named, codes)
    axes.set(xlabel=f"starting {report['axes'][0]}")
    if len(places) == 1:
        places, codes = [*places, np.arange(2)], np.column_stack([codes, codes])
        axes.set(yticks=[])
    else:
        axes.set(ylabel=f"starting {report['axes'][1]}")
    colours = [*_BASIN_COLOURS, GREY]
    names = [*(names + [""] * named)[:named], "others"]
    colours = [(own_colours or {}).get(name, colour) for name, colour in zip(names, colours, strict=True)]
    categories(axes, places[0], places[1], codes, names, colours)


def size_for(result: xr.Dataset, _: str | None) -> tuple[float, float]:
    return (12, 4.2) if result["attractor"].ndim == 2 and "basin" not in result else (7, 5.5)


def draw_orbits(figure: Any, result: xr.Dataset, variable: str | None) -> None:
    fields = chosen_fields(result["field"].values.tolist(), variable, 2)
    if "basin" in result:
        basin_map(figure.subplots(), result)
        legend_below(figure, 3)
    elif result["attractor"].ndim == 0:
        attractor(axes := figure.subplots(), result)
        axes.set(title=summary(result)["attractor"])
    elif result["attractor"].ndim == 1:
        top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=[3, 2])
        orbit_diagram(top, bottom, result, fields[0])
        top.set(xlabel="")
    else:
        first, *others = figure.subplots(1, 1 + len(fields))
        regime_map(first, result)
        for axes, field in zip(others, fields, strict=True):
            density_map(axes, result, field)
        legend_below(figure, 8)
