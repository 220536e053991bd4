"""Dispersion relations and thresholds."""

from typing import Any

import numpy as np
import xarray as xr

from ..runs.storage.datasets import summary
from .panels import Panel, Picture, View
from .regimes import capitalised, regime_diagram
from .shapes import mark_changes, shapes_panel
from .style import (
    BLUE,
    DEEPEST_DECAY,
    GREEN,
    GREY,
    LINES,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    legend_below,
)

#: From this many on, the domain's modes get small dots.
_MANY_MODES = 60


def _along_wavenumbers(axes: Any, view: View, quantity: str) -> None:
    k, labels = view.result["k"].values, view.labels
    axes.set(xlabel=labels.quantity("wavenumber"), ylabel=labels.quantity(quantity), xlim=(k.min(), k.max()))


def _growth_panel(axes: Any, view: View) -> None:
    result, labels, report = view.result, view.labels, summary(view.result)
    k, growth = result["k"].values, result["growth"].values
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(k, growth[:, 0], color=BLUE, label=labels.text("leading branch"))
    peak, span = growth[:, 0].max(), np.ptp(growth[:, 0]) or 1.0
    floor = max(growth[:, 0].min(), -DEEPEST_DECAY * peak) if peak > 0 else growth[:, 0].min()
    limits = floor - 0.08 * span, max(peak, 0) + 0.1 * (max(peak, 0) - floor or 1)
    for branch in growth.T[1:]:
        label = labels.text("other branches") if (branch > limits[0]).any() else None
        axes.plot(k, branch, "--", color=VERMILION, linewidth=1.1, label=label)
    if "mode_k" in result.coords:
        size, label = 4 if result.sizes["mode_k"] < _MANY_MODES else 2.5, labels.text("the domain's modes")
        axes.plot(result["mode_k"], result["mode_growth"], "o", color=BLUE, markersize=size, label=label)
    for low, high in report["bands"]:
        label = labels.text("unstable band")
        axes.axvspan(low, min(high or k[-1], k[-1]), color=ORANGE, alpha=0.15, linewidth=0, label=label)
    axes.set(title=f"{labels.text('regime')}: {labels.text(capitalised(report['regime']))}", ylim=limits)
    _along_wavenumbers(axes, view, "growth rate")


def _frequency_panel(axes: Any, view: View) -> None:
    axes.plot(view.result["k"], np.abs(view.result["frequency"].values[:, 0]), color=BLUE)
    _along_wavenumbers(axes, view, "frequency")


def _with_power(result: xr.Dataset) -> list[str]:
    names = [str(name) for name in result.data_vars if str(name).endswith("_power")]
    return [name.removesuffix("_power") for name in names if result[name].max() > 0]


def _spectrum_panel(axes: Any, view: View) -> None:
    for number, name in enumerate(view.fields(_with_power(view.result))):
        colour, label = (GREEN, PURPLE, ORANGE, SKY)[number % 4], view.labels.text("power of {}", name)
        axes.plot(view.result["k"], view.result[f"{name}_power"], LINES[number % 4], color=colour, label=label)
    axes.set(yscale="log")
    _along_wavenumbers(axes, view, "predicted power")


def picture_of_dispersion(view: View) -> Picture:
    panels = {"growth": Panel(_growth_panel)}
    if _with_power(view.result):
        panels["spectrum"] = Panel(_spectrum_panel, ("variable",))
    panels["frequency"] = Panel(_frequency_panel)
    oscillates = np.nanmax(np.abs(view.result["frequency"].values)) > 0
    heights = {name: 1 if name == "frequency" else 2.2 for name in panels if name != "frequency" or oscillates}

    def layout(figure: Any, view: View) -> None:
        column = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=list(heights.values()))[:, 0]
        for axes, name in zip(column, heights, strict=True):
            panels[name].draw(axes, view)
        for axes in column[:-1]:
            axes.set(xlabel="")
        legend_below(figure)

    return Picture(panels, (7.5, 5.2), layout)


def _regimes_panel(axes: Any, view: View) -> None:
    regime_diagram(axes, view.result, not view.is_overlay, view.labels)
    mark_changes(axes, summary(view.result), view.labels)


def _thresholds_panel(axes: Any, view: View) -> None:
    result, labels, report = view.result, view.labels, summary(view.result)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(result["vary"], result["growth"], color=BLUE, label=labels.text("fastest mode"))
    for number, entry in enumerate(report["thresholds"]):
        kind, place = labels.text(capitalised(entry["kind"])), labels.value(report["parameter"], entry["value"])
        colour, line = (VERMILION, GREEN, PURPLE)[number % 3], LINES[1 + number % 3]
        label = f"{kind} at {place}, $k$ = {entry['wavenumber']:.4g}"
        axes.axvline(entry["value"], color=colour, linestyle=line, label=label)
    axes.set(xlabel=labels.axis(report["parameter"]), ylabel=labels.quantity("growth rate"))


def picture_of_thresholds(view: View) -> Picture:
    panels = {"regimes": Panel(_regimes_panel)} if "regime" in view.result else {"growth": Panel(_thresholds_panel)}
    if "regime" in view.result and any("plane" in entry for entry in summary(view.result)["thresholds"]):
        panels = {"shapes": Panel(shapes_panel, ("variable",))} | panels
    return Picture(panels, (7.5, 5.6))
