"""Steady patterns: a profile with its spectrum, and a diagram of branches with inset profiles."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Colormap

from ..core.arrays import PRINTED_PRECISION, TINY, Array
from ..runs.storage.datasets import summary
from .labels import Labels
from .panels import Panel, Picture, View
from .special_points import HALO, PATTERN_POINTS, mark
from .style import (
    BLUE,
    COLOURS,
    DEEPEST_DECAY,
    GREY,
    LINES,
    VERMILION,
    colour_bar,
    legend_below,
    plane_image,
)

#: More panels would be too small to read.
_MAX_PANELS = 4
#: The straight pieces that are drawn between two samples.
_PIECES = 6
#: The names of the solutions that are shown beside a diagram.
_LETTERS = "abcd"
#: The transverse growth is shown up to this multiple of the stripes' wavenumber, or of the fastest one.
_TRANSVERSE_SHOWN = 1.6


def image_of(axes: Any, values: Array, x: Array, y: Array, cmap: Colormap) -> Any:
    """Of values [x, y], on equally spaced points."""
    # Rounding on a uniform state is no pattern.
    middle, spread = (
        (values.max() + values.min()) / 2,
        max(np.ptp(values), PRINTED_PRECISION * np.abs(values).max()) / 2 or 1.0,
    )
    is_narrow = max(np.ptp(x), np.ptp(y)) > _MAX_PANELS * min(np.ptp(x), np.ptp(y))
    limits = {"vmin": middle - spread, "vmax": middle + spread}
    return plane_image(axes, x, y, values, aspect="auto" if is_narrow else "equal", cmap=cmap, **limits)


def _title(view: View) -> str:
    report, labels = summary(view.result), view.labels
    if "y" in view.result.dims and (report["speed"] or report["speed_y"]):
        return f"{labels.text('wave of velocity')} ({report['speed']:.6g}, {report['speed_y']:.6g})"
    if report["speed"]:
        return f"{labels.text('wave of speed')} $c$ = {report['speed']:.6g}"
    return labels.text("steady state")


def _image(axes: Any, view: View, **bar: Any) -> None:
    result, labels, field = view.result, view.labels, view.fields()[0]
    image = image_of(axes, result["profile"].sel(field=field).values, result["x"].values, result["y"].values, view.cmap)
    colour_bar(axes, image, labels.axis(field), **bar)
    axes.set(xlabel=labels.axis("x"), ylabel=labels.axis("y"))


def _profile_panel(axes: Any, view: View) -> None:
    result, labels, field = view.result, view.labels, view.fields()[0]
    axes.set(title=_title(view))
    if "y" in result.dims:
        return _image(axes, view)
    colour = COLOURS[result["field"].values.tolist().index(field) % len(COLOURS)]
    axes.plot(result["x"], result["profile"].sel(field=field), color=colour)
    axes.set(xlabel=labels.quantity("moving frame") if summary(result)["speed"] else labels.axis("x"))
    axes.set(ylabel=labels.axis(field))
    axes.margins(x=0)


def _eigenvalues_panel(axes: Any, view: View) -> None:
    result, labels, report = view.result, view.labels, summary(view.result)
    own, has_bands = np.array(report["eigenvalues"]), "bloch_growth" in result
    axes.axvline(0, color=GREY, linewidth=0.8)
    label = labels.text("same wavelength") if has_bands else None
    axes.plot(*own.T, "o", color="black", markerfacecolor="none", zorder=3, label=label)
    axes.set(xlabel=labels.quantity("real part"), ylabel=labels.quantity("imaginary part"))
    axes.set(title=labels.text("stable" if report["stable"] else "unstable"))
    axes.locator_params(axis="x", nbins=4)
    if not has_bands:
        return
    growth, frequency = result["bloch_growth"].values, result["bloch_frequency"].values
    places = np.tile(growth.ravel(), 2), np.append(frequency, -frequency)
    axes.plot(*places, ".", color=BLUE, markersize=4, label=labels.text("other wavelengths"))
    depth = DEEPEST_DECAY * max(np.abs(growth[:, 0]).max(), abs(own[0, 0]))
    if (is_shown := growth > -depth).any() and not is_shown.all():
        height = 1.15 * np.abs(frequency[is_shown]).max()
        axes.set(
            xlim=(-depth, max(growth.max(), 0) + 0.06 * depth),
            ylim=(-height, height) if height > PRINTED_PRECISION * depth else None,
        )


def _bloch_panel(axes: Any, view: View) -> None:
    result, labels = view.result, view.labels
    axes.axhline(0, color=GREY, linewidth=0.8)
    leading = result["bloch_growth"].values[:, 0]
    axes.plot(result["bloch"], leading, ".-", color=VERMILION, label=labels.text("leading mode"))
    axes.set(xlabel=labels.quantity("Bloch number"), ylabel=labels.quantity("growth rate"), xlim=(0, 0.5))


def _transverse_panel(axes: Any, view: View) -> None:
    labels, k, growth = view.labels, view.result["transverse"].values, view.result["transverse_growth"].values
    # The shortest waves decay so fast that they would flatten the rest.
    stripes = k <= _TRANSVERSE_SHOWN * max(2 * np.pi / summary(view.result)["wavelength"], k[growth.argmax()])
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(k[stripes], growth[stripes], ".-", color=VERMILION, label=labels.text("leading mode"))
    if growth.max() > 0 and (floor := -DEEPEST_DECAY * growth.max()) > growth[stripes].min():
        axes.set(ylim=(floor, 1.3 * growth.max()))
    axes.set(xlabel=labels.quantity("transverse wavenumber"), ylabel=labels.quantity("growth rate"), xlim=(0, None))


def _measure(result: xr.Dataset, field: str) -> tuple[Array, str]:
    """The maximum, unless peaks come and go at one height, as in snaking, where only the root mean square tells."""
    own = result.sel(field=field)
    most, rms = own["max"].values, own["rms"].values
    spreads = [np.subtract(*np.quantile(values, [0.9, 0.1])) / (np.abs(values).max() or 1.0) for values in (most, rms)]
    return (
        (rms, "root mean square of {}") if spreads[1] > 2 * spreads[0] + PRINTED_PRECISION else (most, "maximum of {}")
    )


def _in_view(places: Array) -> Array:
    """[axis, sample], against the extent along each axis."""
    return places / (np.ptp(places, axis=1) + PRINTED_PRECISION * np.abs(places).max(1) + TINY)[:, None]


def curve_through(values: Array, heights: Array) -> Array:
    """Through the samples, and monotone between them, so that it shows no fold that is not there."""
    from scipy.interpolate import PchipInterpolator

    places = np.array([values, heights])
    steps = np.linalg.norm(np.diff(_in_view(places)), axis=0)
    lengths = np.append(0, np.cumsum(steps + PRINTED_PRECISION))
    finer = np.interp(np.arange(_PIECES * len(steps) + 1) / _PIECES, np.arange(len(lengths)), lengths)
    return PchipInterpolator(lengths, places, axis=1)(finer)


def _branches(axes: Any, result: xr.Dataset, heights: Array, labels: Labels) -> None:
    values, stable, branch = (result[name].values for name in ("value", "stable", "branch"))
    steps = np.flatnonzero(branch[1:] == branch[:-1])
    for (_, is_stable), group in itertools.groupby(steps, lambda step: (branch[step], bool(stable[step]))):
        own = list(group)
        part = slice(own[0], own[-1] + 2)
        line, colour, label = (LINES[0], BLUE, "stable") if is_stable else (LINES[1], VERMILION, "unstable")
        axes.plot(*curve_through(values[part], heights[part]), line, color=colour, label=labels.text(label))
    mark_points(axes, result, heights, labels)


def mark_points(axes: Any, result: xr.Dataset, heights: Array, labels: Labels) -> None:
    values = result["value"].values
    rows = {sample: row for row, sample in enumerate(result["sample"].values)}
    for point in summary(result)["points"]:
        if (row := rows.get(point["sample"])) is not None:
            _, marker, name = PATTERN_POINTS[point["kind"]]
            mark(axes, (values[row], heights[row]), marker, labels.text(name))


def _spread_out(places: Array, is_varied: Array) -> list[int]:
    """Samples at even distances along the curves, as they are drawn."""
    steps = np.linalg.norm(np.diff(_in_view(places)), axis=0)
    lengths = np.append(0, np.cumsum(np.minimum(steps, np.quantile(steps, 0.9)) * (is_varied[1:] | ~is_varied.any())))
    return sorted(set(np.searchsorted(lengths, lengths[-1] * (np.arange(_MAX_PANELS) + 0.5) / _MAX_PANELS).tolist()))


def _chosen_samples(view: View) -> dict[str, int]:
    """The solutions that are shown beside the diagram, by their letters."""
    field, values = view.fields()[0], view.result["value"].values
    own, (heights, _) = view.result.sel(field=field), _measure(view.result, field)
    is_varied = (own["max"] - own["min"]).values > PRINTED_PRECISION * own["rms"].values
    rows = _spread_out(np.array([values, heights]), is_varied) if len(values) > 1 else [0]
    return dict(zip(_LETTERS, rows, strict=False))


def _sample(axes: Any, view: View, row: int, **bar: Any) -> str:
    """Draw one solution of a branch, and give its title."""
    labels, field = view.labels, view.fields()[0]
    sample = view.result.sel(field=field).isel(sample=row)
    x = (sample["place"] * sample["length"]).values
    axes.set(xlabel=labels.quantity("distance from the left end"))
    if "place_y" in sample.dims:
        image = image_of(axes, sample["profiles"].values, x, (sample["place_y"] * sample["width"]).values, view.cmap)
        colour_bar(axes, image, labels.axis(field), **bar)
        axes.set(ylabel=labels.axis("y"))
    else:
        axes.plot(x, sample["profiles"].values, color=BLUE if sample["stable"] else VERMILION, linewidth=1)
        axes.margins(x=0)
        axes.set(ylabel=labels.axis(field))
    return labels.value(summary(view.result)["parameter"], sample["value"].item(), 4)


def _sample_panel(row: int, axes: Any, view: View) -> None:
    axes.set(title=_sample(axes, view, row))


def _branches_panel(axes: Any, view: View) -> None:
    report, labels, field = summary(view.result), view.labels, view.fields()[0]
    heights, words = _measure(view.result, field)
    _branches(axes, view.result, heights, labels)
    axes.set(xlabel=labels.axis(report["parameter"]), ylabel=labels.axis(field, words))
    if report["boundary"] == "unbounded":
        axes.set(title=f"{labels.text('wavelength')} {report['wavelength']:.6g}")


def label_sample(axes: Any, letter: str, place: tuple[float, float]) -> None:
    axes.plot(*place, ".", color="black", markersize=7, zorder=5)
    axes.annotate(
        letter, place, xytext=(5, 5), textcoords="offset points", fontweight="bold", path_effects=[HALO], zorder=6
    )


def _diagram_with_samples(figure: Any, view: View) -> None:
    grid = figure.add_gridspec(_MAX_PANELS, 2, width_ratios=(3.2, 1))
    _branches_panel(axes := figure.add_subplot(grid[:, 0]), view)
    samples, (heights, _) = _chosen_samples(view), _measure(view.result, view.fields()[0])
    for number, (letter, row) in enumerate(samples.items()):
        label_sample(axes, letter, (view.result["value"].values[row], heights[row]))
        inset = figure.add_subplot(grid[number, 1])
        inset.set_title(f"{letter}: {_sample(inset, view, row, location='right')}", fontsize=9, loc="left")
        # A common factor at the end of so short an axis would run into its label.
        inset.xaxis.set_major_formatter("{x:.3g}")
        inset.locator_params(axis="x", nbins=3)
        if number < len(samples) - 1:
            inset.set(xlabel="")
    for small in figure.axes[1:]:
        small.tick_params(labelsize=8)
        small.xaxis.label.set_fontsize(9)
        small.yaxis.label.set_fontsize(9)
    legend_below(figure)


def _spectra(view: View) -> dict[str, Panel]:
    further = {"bloch": Panel(_bloch_panel), "transverse": Panel(_transverse_panel)}
    held = {name: panel for name, panel in further.items() if f"{name}_growth" in view.result}
    return {"eigenvalues": Panel(_eigenvalues_panel)} | held


def _state_with_spectrum(figure: Any, view: View) -> None:
    fields, in_plane = view.fields()[:_MAX_PANELS], "y" in view.result.dims
    spectra = _spectra(view).values()
    left, right = figure.subfigures(1, 2, width_ratios=(len(fields) if in_plane else 1, 0.3 + 0.7 * len(spectra)))
    if in_plane:
        for axes, field in zip(left.subplots(1, len(fields), squeeze=False)[0], fields, strict=True):
            _image(axes, view.of(field), location="bottom")
        left.suptitle(_title(view))
    else:
        column = left.subplots(len(fields), sharex=True, squeeze=False)[:, 0]
        for axes, field in zip(column, fields, strict=True):
            _profile_panel(axes, view.of(field))
        for upper, lower in itertools.pairwise(column):
            upper.set(xlabel="")
            lower.set(title="")
    for axes, panel in zip(right.subplots(1, len(spectra), squeeze=False)[0], spectra, strict=True):
        panel.draw(axes, view)
    legend_below(right)


def picture_of_steady(view: View) -> Picture:
    in_plane = "y" in view.result.dims or "place_y" in view.result.dims
    options = ("variable", "cmap") if in_plane else ("variable",)
    if "parameter" in summary(view.result):
        panels = {"branches": Panel(_branches_panel, ("variable",))}
        for letter, row in _chosen_samples(view).items():
            panels[f"profile-{letter}"] = Panel(partial(_sample_panel, row), options, in_plane)
        return Picture(panels, (9.5, 6.2), _diagram_with_samples)
    panels = {"profile": Panel(_profile_panel, options, in_plane)} | _spectra(view)
    return Picture(panels, (13 if "transverse" in panels else 11, 4.6), _state_with_spectrum)
