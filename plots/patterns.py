"""Dispersion relations, thresholds and regime diagrams."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..runs.storage.datasets import summary
from ..turing.instability import REGIMES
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
    YELLOW,
    categories,
    legend_below,
)

_REGIME_COLOURS = ["#FFFFFF", SKY, YELLOW, PURPLE, GREEN, GREY]
_REGIME_NAMES = [name.replace("turing", "Turing").replace("hopf", "Hopf").replace("-", "–") for name in REGIMES]
#: From this many on, the domain's modes get small dots.
_MANY_MODES = 60
#: Points that lie this fraction of the picture apart belong to separate curves.
_SEPARATE = 0.2


def draw_dispersion(figure: Any, result: xr.Dataset, _: str | None) -> None:
    k, growth, report = result["k"].values, result["growth"].values, summary(result)
    oscillates = np.nanmax(np.abs(result["frequency"].values)) > 0
    powers = [str(name) for name in result.data_vars if str(name).endswith("_power")]
    heights = [2.2, *([2.2] if powers else []), *([1] if oscillates else [])]
    panels = figure.subplots(len(heights), 1, sharex=True, squeeze=False, height_ratios=heights).ravel()
    top = panels[0]
    top.axhline(0, color=GREY, linewidth=0.8)
    top.plot(k, growth[:, 0], color=BLUE, label="leading branch")
    for branch in growth.T[1:]:
        top.plot(k, branch, "--", color=VERMILION, linewidth=1.1, label="other branches")
    if "mode_k" in result.coords:
        size = 4.5 if result.sizes["mode_k"] < _MANY_MODES else 2.5
        top.plot(
            result["mode_k"], result["mode_growth"], "o", color="black", markersize=size, label="the domain's modes"
        )
    for low, high in report["bands"]:
        top.axvspan(low, min(high or k[-1], k[-1]), color=ORANGE, alpha=0.15, linewidth=0, label="unstable band")
    peak, span = growth[:, 0].max(), np.ptp(growth[:, 0]) or 1.0
    floor = max(growth[:, 0].min(), -DEEPEST_DECAY * peak) if peak > 0 else growth[:, 0].min()
    top.set(
        ylabel="growth rate, Re λ",
        title=f"regime: {report['regime']}",
        ylim=(floor - 0.08 * span, max(peak, 0) + 0.1 * (max(peak, 0) - floor or 1)),
    )
    if oscillates:
        panels[-1].plot(k, np.abs(result["frequency"].values[:, 0]), color=BLUE)
        panels[-1].set(ylabel="|Im λ|")
    for number, name in enumerate(name for name in powers if result[name].max() > 0):
        colour = (GREEN, PURPLE, ORANGE, SKY)[number % 4]
        panels[1].plot(
            k, result[name], LINES[number % 4], color=colour, label=f"power of {name.removesuffix('_power')}"
        )
        panels[1].set(ylabel="predicted power S(k)", yscale="log")
    panels[-1].set(xlabel="wavenumber k", xlim=(k.min(), k.max()))
    legend_below(figure)


def _curves(along: Array, values: Array, rows: Array) -> list[Array]:
    """Join thresholds in neighbouring rows into curves."""
    curves: list[list[tuple[int, float]]] = []
    for row, value in sorted(zip(np.searchsorted(rows, along).tolist(), values.tolist(), strict=True)):
        open_ended = [curve for curve in curves if curve[-1][0] == row - 1]
        others = values[along == rows[row]]
        open_ended = [s for s in open_ended if abs(s[-1][1] - value) <= np.abs(s[-1][1] - others).min()]
        if open_ended:
            min(open_ended, key=lambda curve: abs(curve[-1][1] - value)).append((row, value))
        else:
            curves.append([(row, value)])
    return [np.array([(rows[row], value) for row, value in curve]) for curve in curves]


def _nearest_first(points: Array, sizes: Array) -> Array:
    """Scattered points of curves in walking order, with NaN between separate curves."""
    left, scaled = list(range(len(points))), points / sizes
    path = [left.pop(int(np.argmax(np.linalg.norm(scaled - scaled.mean(0), axis=1))))]
    rows = [points[path[0]]]
    while left:
        gaps = np.linalg.norm(scaled[left] - scaled[path[-1]], axis=1)
        if gaps.min() > _SEPARATE:
            rows.append(np.full(2, np.nan))
        path.append(left.pop(int(np.argmin(gaps))))
        rows.append(points[path[-1]])
    return np.array(rows)


def regime_diagram(axes: Any, result: xr.Dataset, shaded: bool = True) -> None:
    report, rows, columns = summary(result), result["row"].values, result["column"].values
    if shaded:
        categories(axes, rows, columns, result["regime"].values, _REGIME_NAMES, _REGIME_COLOURS, 0.45)
    compared = np.nan_to_num(result["compare"].values)
    for number, value in enumerate(dict.fromkeys(compared)):
        for kind in ("turing", "wave"):
            chosen = (compared == value) & (result["kind"].values == kind)
            label = {"turing": "Turing", "wave": "wave"}[kind] + (
                f", {report['compare']} = {value:g}" if report["compare"] else " curve"
            )
            colours = (BLUE, "black", GREEN, ORANGE) if kind == "turing" else (GREEN, ORANGE, BLUE, "black")
            for curve in _curves(result["along"].values[chosen], result["value"].values[chosen], rows):
                axes.plot(
                    *curve.T,
                    LINES[number % 4],
                    color=colours[number % len(colours)],
                    linewidth=1.3,
                    marker="." if len(curve) == 1 else "",
                    label=label,
                )
    if result.sizes["hopf"]:
        points = np.column_stack([result["hopf_along"], result["hopf_value"]])
        axes.plot(
            *_nearest_first(points, np.array([np.ptp(rows), np.ptp(columns)])).T, color=VERMILION, label="Hopf curve"
        )
    for point in report["turing_hopf"]:
        axes.plot(
            point["along"], point["value"], "o", color="black", markerfacecolor="white", label="Turing–Hopf point"
        )
    axes.set(
        xlabel=report["along"], ylabel=report["parameter"], xlim=(rows[0], rows[-1]), ylim=(columns[0], columns[-1])
    )


def draw_turing(figure: Any, result: xr.Dataset, _: str | None) -> None:
    axes, report = figure.subplots(), summary(result)
    if "regime" in result:
        regime_diagram(axes, result)
        return legend_below(figure)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(result["vary"], result["growth"], label="fastest mode with k > 0")
    for number, entry in enumerate(report["thresholds"]):
        label = f"{entry['kind'].replace('turing', 'Turing')} at {entry['value']:.6g}, k = {entry['wavenumber']:.4g}"
        axes.axvline(
            entry["value"], color=(VERMILION, GREEN, PURPLE)[number % 3], linestyle=LINES[1 + number % 3], label=label
        )
    axes.set(xlabel=report["parameter"], ylabel="growth rate")
    legend_below(figure, columns=2)
