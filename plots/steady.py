"""Steady patterns: a profile with its spectrum, and a diagram of branches with inset profiles."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patheffects import withStroke

from ..core.arrays import PRINTED_PRECISION, TINY, Array
from ..runs.storage.datasets import summary
from .special_points import PATTERN_POINTS, mark
from .style import (
    BLUE,
    COLOURS,
    DEEPEST_DECAY,
    GREY,
    LINES,
    VERMILION,
    chosen_fields,
    legend_below,
    literal,
    plane_image,
)

#: More panels would be too small to read.
_MAX_PANELS = 4
#: The straight pieces that are drawn between two samples.
_PIECES = 6


def size_for(result: xr.Dataset, variable: str | None) -> tuple[float, float]:
    return (9.5, 6.2) if "parameter" in summary(result) else (11, 4.6)


def _picture(axes: Any, values: Array, x: Array, y: Array) -> Any:
    """Of values [x, y], on equally spaced points."""
    # Rounding on a uniform state is no pattern.
    middle, spread = (
        (values.max() + values.min()) / 2,
        max(np.ptp(values), PRINTED_PRECISION * np.abs(values).max()) / 2 or 1.0,
    )
    is_narrow = max(np.ptp(x), np.ptp(y)) > _MAX_PANELS * min(np.ptp(x), np.ptp(y))
    limits = {"vmin": middle - spread, "vmax": middle + spread}
    return plane_image(axes, x, y, values, aspect="auto" if is_narrow else "equal", **limits)


def _pictures(figure: Any, result: xr.Dataset, fields: list[str]) -> None:
    report = summary(result)
    velocity = report["speed"], report["speed_y"]
    for axes, field in zip(figure.subplots(1, len(fields), squeeze=False)[0], fields, strict=True):
        image = _picture(axes, result["profile"].sel(field=field).values, result["x"].values, result["y"].values)
        figure.colorbar(image, ax=axes, label=literal(field), location="bottom")
        axes.set(xlabel="x", ylabel="y")
    figure.suptitle("wave of velocity ({:.6g}, {:.6g})".format(*velocity) if any(velocity) else "steady state")


def _profile(figure: Any, result: xr.Dataset, fields: list[str]) -> None:
    panels = figure.subplots(len(fields), sharex=True, squeeze=False)[:, 0]
    for axes, field, colour in zip(panels, fields, COLOURS, strict=False):
        axes.plot(result["x"], result["profile"].sel(field=field), color=colour)
        axes.set(ylabel=literal(field))
        axes.margins(x=0)
    speed = summary(result)["speed"]
    panels[-1].set(xlabel="x − ct" if speed else "x")
    panels[0].set(title=f"wave of speed c = {speed:.6g}" if speed else "steady state")


def _spectrum(figure: Any, result: xr.Dataset) -> None:
    report = summary(result)
    has_bands = "bloch_growth" in result
    plane, *rest = figure.subplots(1, 1 + has_bands, squeeze=False)[0]
    own = np.array(report["eigenvalues"])
    plane.axvline(0, color=GREY, linewidth=0.8)
    plane.plot(*own.T, "o", color="black", markerfacecolor="none", zorder=3, label="same wavelength" if rest else None)
    plane.set(xlabel="Re λ", ylabel="Im λ", title="stable" if report["stable"] else "unstable")
    for axes in rest:
        growth, frequency = result["bloch_growth"].values, result["bloch_frequency"].values
        plane.plot(
            np.tile(growth.ravel(), 2),
            np.append(frequency, -frequency),
            ".",
            color=BLUE,
            markersize=4,
            label="other wavelengths",
        )
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(result["bloch"], growth[:, 0], ".-", color=VERMILION, label="leading mode")
        axes.set(xlabel="Bloch number (share of 2π/L)", ylabel="growth rate", xlim=(0, 0.5))
        depth = DEEPEST_DECAY * max(np.abs(growth[:, 0]).max(), abs(own[0, 0]))
        if (is_shown := growth > -depth).any() and not is_shown.all():
            height = 1.15 * np.abs(frequency[is_shown]).max()
            plane.set(
                xlim=(-depth, max(growth.max(), 0) + 0.06 * depth),
                ylim=(-height, height) if height > PRINTED_PRECISION * depth else None,
            )
    plane.locator_params(axis="x", nbins=4)


def _measure(result: xr.Dataset, field: str) -> tuple[Array, str]:
    """The maximum, unless peaks come and go at one height, as in snaking, where only the root mean square tells."""
    own = result.sel(field=field)
    most, rms = own["max"].values, own["rms"].values
    spreads = [np.subtract(*np.quantile(values, [0.9, 0.1])) / (np.abs(values).max() or 1.0) for values in (most, rms)]
    return (
        (rms, f"root mean square of {field}")
        if spreads[1] > 2 * spreads[0] + PRINTED_PRECISION
        else (most, f"maximum of {field}")
    )


def _in_view(places: Array) -> Array:
    """[axis, sample], against the extent along each axis."""
    return places / (np.ptp(places, axis=1) + PRINTED_PRECISION * np.abs(places).max(1) + TINY)[:, None]


def _curve(values: Array, heights: Array) -> Array:
    """Through the samples, and monotone between them, so that it shows no fold that is not there."""
    from scipy.interpolate import PchipInterpolator

    places = np.array([values, heights])
    steps = np.linalg.norm(np.diff(_in_view(places)), axis=0)
    lengths = np.append(0, np.cumsum(steps + PRINTED_PRECISION))
    finer = np.interp(np.arange(_PIECES * len(steps) + 1) / _PIECES, np.arange(len(lengths)), lengths)
    return PchipInterpolator(lengths, places, axis=1)(finer)


def _branches(axes: Any, result: xr.Dataset, heights: Array) -> None:
    values, stable, branch = (result[name].values for name in ("value", "stable", "branch"))
    steps = np.flatnonzero(branch[1:] == branch[:-1])
    for (_, is_stable), group in itertools.groupby(steps, lambda step: (branch[step], bool(stable[step]))):
        own = list(group)
        part = slice(own[0], own[-1] + 2)
        line, colour, label = (LINES[0], BLUE, "stable") if is_stable else (LINES[1], VERMILION, "unstable")
        axes.plot(*_curve(values[part], heights[part]), line, color=colour, label=label)
    rows = {sample: row for row, sample in enumerate(result["sample"].values)}
    for point in summary(result)["points"]:
        if (row := rows.get(point["sample"])) is not None:
            _, marker, name = PATTERN_POINTS[point["kind"]]
            mark(axes, (values[row], heights[row]), marker, name)


def _spread_out(places: Array, is_varied: Array) -> list[int]:
    """Samples at even distances along the curves, as they are drawn."""
    steps = np.linalg.norm(np.diff(_in_view(places)), axis=0)
    lengths = np.append(0, np.cumsum(np.minimum(steps, np.quantile(steps, 0.9)) * (is_varied[1:] | ~is_varied.any())))
    return sorted(set(np.searchsorted(lengths, lengths[-1] * (np.arange(_MAX_PANELS) + 0.5) / _MAX_PANELS).tolist()))


def _inset(axes: Any, sample: xr.Dataset, field: str, is_last: bool) -> None:
    x = (sample["place"] * sample["length"]).values
    if "place_y" in sample.dims:
        image = _picture(axes, sample["profiles"].values, x, (sample["place_y"] * sample["width"]).values)
        axes.figure.colorbar(image, ax=axes, label=literal(field)).ax.tick_params(labelsize=8)
        labels = "x from the left", "y from below"
    else:
        axes.plot(x, sample["profiles"].values, color=BLUE if sample["stable"] else VERMILION, linewidth=1)
        axes.margins(x=0)
        labels = "distance from the left end", literal(field)
    # A common factor at the end of so short an axis would run into its label.
    axes.xaxis.set_major_formatter("{x:.3g}")
    axes.locator_params(axis="x", nbins=3)
    axes.set_xlabel(labels[0] if is_last else None, fontsize=9)
    axes.set_ylabel(labels[1], fontsize=9)
    axes.tick_params(labelsize=8)


def _diagram(figure: Any, result: xr.Dataset, field: str) -> None:
    report, (heights, label) = summary(result), _measure(result, field)
    grid = figure.add_gridspec(_MAX_PANELS, 2, width_ratios=(3.2, 1))
    axes, values = figure.add_subplot(grid[:, 0]), result["value"].values
    _branches(axes, result, heights)
    title = f"wavelength {report['wavelength']:.6g}" if report["boundary"] == "unbounded" else None
    axes.set(xlabel=literal(report["parameter"]), ylabel=literal(label), title=title)
    own = result.sel(field=field)
    is_varied = (own["max"] - own["min"]).values > PRINTED_PRECISION * own["rms"].values
    rows = _spread_out(np.array([values, heights]), is_varied) if len(values) > 1 else [0]
    for place, (row, letter) in enumerate(zip(rows, "abcd", strict=False)):
        axes.plot(values[row], heights[row], ".", color="black", markersize=7, zorder=5)
        axes.annotate(
            letter,
            (values[row], heights[row]),
            xytext=(5, 5),
            textcoords="offset points",
            fontweight="bold",
            path_effects=[withStroke(linewidth=3, foreground="white")],
        )
        inset = figure.add_subplot(grid[place, 1])
        _inset(inset, own.isel(sample=row), field, row == rows[-1])
        inset.set_title(f"{letter}: {literal(report['parameter'])} = {values[row]:.4g}", fontsize=9, loc="left")


def draw_steady(figure: Any, result: xr.Dataset, variable: str | None) -> None:
    fields = chosen_fields(result["field"].values.tolist(), variable, _MAX_PANELS)
    if "parameter" in summary(result):
        _diagram(figure, result, fields[0])
        return legend_below(figure, columns=8)
    in_plane = "y" in result.dims
    ratios = len(fields) if in_plane else 1, 1.7 if "bloch" in result.dims else 1
    left, right = figure.subfigures(1, 2, width_ratios=ratios)
    (_pictures if in_plane else _profile)(left, result, fields)
    _spectrum(right, result)
    legend_below(right)
