"""Fronts: profiles, the space-time picture with the tracked positions, speed against time or a parameter."""

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from ..runs.storage.datasets import summary
from .runs import profiles, space_time
from .style import BLUE, COLOURS, GREY, LINES, MARKERS, VERMILION, chosen_fields, is_logarithmic, legend_below, literal

#: Speeds are differences over this share of the run, which averages out the wobble of a pattern-forming front.
_LAG_SHARE = 1 / 20
#: This first share of the speeds is a transient, and may leave the picture.
_TRANSIENT_SHARE = 1 / 12
#: A track that moves by this share of the domain between frames has crossed the periodic seam.
_SEAM_JUMP = 0.2
#: A wave is shown where it differs from its ends by this share of its range.
_FLAT = 1e-3
#: This share of its width is added on either side.
_BESIDE_WAVE = 0.1
_KINDS = ("pulled", "pushed", "bistable", "pulse", "undecided")
_POINT_LINES = (":", "-.", "--", "-")
#: The axis of speeds spans at least this share of the speed, so that the grid's own wobble stays small.
_MIN_SPAN = 0.02


def _wave(axes: Any, result: xr.Dataset) -> None:
    """Each field against its own range, since their units may differ."""
    wave = result["wave"].values
    shares = (wave - wave.min(1)[:, None]) / np.where(np.ptp(wave, axis=1), np.ptp(wave, axis=1), 1.0)[:, None]
    away = [np.flatnonzero(np.abs(shares - shares[:, [end]]).max(0) > _FLAT) for end in (0, -1)]
    first, last = result["xi"].values[[away[0][0], away[1][-1]]]
    for number, (name, row, share) in enumerate(zip(result["field"].values, wave, shares, strict=True)):
        low, high = np.where(np.abs(ends := [row.min(), row.max()]) < _FLAT * np.ptp(row), 0.0, ends)
        axes.plot(result["xi"], share, LINES[number % len(LINES)], label=f"{literal(name)}: {low:.3g} to {high:.3g}")
    room = _BESIDE_WAVE * (last - first)
    axes.set(xlim=(first - room, last + room), xlabel="x − ct", ylabel="solved wave, as a share of its range")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _panels(figure: Any, result: xr.Dataset, variable: str | None) -> tuple[Any, Any]:
    (name,) = chosen_fields(result["field"].values.tolist(), variable, 1)
    field = result["profile"].sel(field=name).rename(name)
    panels = figure.subplot_mosaic("AW;BC" if "wave" in result else "AA;BC")
    if "wave" in result:
        _wave(panels["W"], result)
    profiles(panels["A"], field, np.unique((np.array([0.3, 0.6, 1.0]) * (result.sizes["t"] - 1)).astype(int)))
    panels["A"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    space_time(panels["B"], field)
    panels["C"].set(xlabel="t", ylabel="speed")
    return panels["B"], panels["C"]


def _track(axes: Any, positions: Any, times: Any) -> None:
    axes.plot(positions, times, color="white", linewidth=2.4, scalex=False, scaley=False)
    axes.plot(positions, times, "--", color="black", linewidth=1.1, scalex=False, scaley=False, label="tracked front")


def _prediction(axes: Any, result: xr.Dataset) -> None:
    report = summary(result)
    axes.set(xlabel="decay rate of the tail", ylabel="speed")
    if report["decay_rate"] is None:
        axes.set(title="the front accelerates" if report["accelerates"] else "no linear speed is selected")
        return
    axes.plot(result["decay"], result["tail_speed"], color=BLUE, label="fastest exponential tail")
    axes.plot(
        report["decay_rate"], report["predicted"], "o", color=VERMILION, label=f"predicted, {report['predicted']:.6g}"
    )
    axes.set(ylim=(None, report["predicted"] + 2 * abs(report["predicted"]) or None))
    axes.legend()


def _curve(axes: Any, result: xr.Dataset) -> None:
    report, values, measured = summary(result), result["vary"].values, result["measured"].values
    axes.set(xlabel=literal(report["parameter"]), ylabel="speed", xscale="log" if is_logarithmic(values) else "linear")
    axes.update_datalim([(values[0], 0), (values[-1], 0)], updatey=False)
    if result["predicted"].notnull().any():
        axes.plot(values, result["predicted"], ".--", color="black", markersize=3, label="predicted (linear)", zorder=3)
    axes.plot(values, measured, color=GREY, linewidth=1)
    for kind, colour, marker in zip(_KINDS, COLOURS, MARKERS, strict=False):
        if (own := result["kind"].values == kind).any():
            axes.errorbar(values[own], measured[own], result["error"][own], fmt=marker, color=colour, label=kind)
    for point, line in zip(report["points"], cycle(_POINT_LINES)):
        label = f"{point['kind']} at {point['value']:.5g}"
        axes.axvline(point["value"], color=GREY, linestyle=line, linewidth=1, label=label)
    legend_below(axes.figure, columns=3)


def size_for(result: xr.Dataset, variable: str | None) -> tuple[float, float]:
    return (10, 6.8) if "profile" in result else (7.5, 5.2)


def draw_speed(figure: Any, result: xr.Dataset, variable: str | None) -> None:
    if "vary" in result.dims:
        return _curve(figure.subplots(), result)
    if "profile" not in result:
        return _prediction(figure.subplots(), result)
    picture, speeds = _panels(figure, result, variable)
    report, times, positions = summary(result), result["time"].values, result["position"].values
    _track(picture, positions, times)
    picture.legend(loc="lower right", frameon=True)
    lag = max(int(_LAG_SHARE * len(times)), 1)
    local = (positions[lag:] - positions[:-lag]) / (times[lag:] - times[:-lag])
    speeds.plot((times[lag:] + times[:-lag]) / 2, local, color=BLUE, label="simulation")
    speeds.axhline(
        report["measured"],
        color="black",
        linestyle=":",
        label=f"final, {report['measured']:.8g} ± {report['error']:.1g}",
    )
    if report["predicted"] is not None:
        speeds.axhline(
            report["predicted"], color=VERMILION, linestyle="--", label=f"predicted, {report['predicted']:.6g}"
        )
    settled = local[int(_TRANSIENT_SHARE * len(local)) :]
    shown = [*settled, report["measured"], report["predicted"] or report["measured"]]
    title = "pulse" if report["kind"] == "pulse" else f"{report['kind']} front"
    margin = max(np.ptp(shown), _MIN_SPAN * abs(report["measured"]), 1e-9)
    speeds.set(ylim=(min(shown) - 0.7 * margin, max(shown) + 0.15 * margin), title=title)
    speeds.legend(loc="lower right")


def draw_fronts(figure: Any, result: xr.Dataset, variable: str | None) -> None:
    picture, speeds = _panels(figure, result, variable)
    times, x = result["t"].values, result["x"].values
    for number, (entry, positions) in enumerate(zip(summary(result)["fronts"], result["position"].values, strict=True)):
        wrapped = x[0] + (positions - x[0]) % (x[-1] - 2 * x[0] + x[1])
        _track(picture, np.where(np.abs(np.gradient(wrapped)) > _SEAM_JUMP * np.ptp(x), np.nan, wrapped), times)
        local = np.gradient(positions, times) * (1 if entry["direction"] == "right" else -1)
        speeds.plot(
            times[times <= entry["t"]],
            local[times <= entry["t"]],
            LINES[number % 4],
            label=f"{entry['direction']}wards, {entry['speed']:.4g}",
        )
    if result.sizes["front"]:
        fastest = max(entry["speed"] for entry in summary(result)["fronts"])
        speeds.set(ylim=(0, 1.3 * fastest))
        speeds.legend(loc="lower right", ncols=2 if result.sizes["front"] > 3 else 1)
