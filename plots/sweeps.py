"""One variable of a sweep over its first two axes."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core.arrays import Array, Span
from ..core.errors import InputError, suggestion
from ..runs.results import experiment_of
from ..runs.storage.datasets import summary
from .patterns import regime_diagram
from .style import COLOURS, GREY, MARKERS, heatmap, is_logarithmic, legend_below, literal

#: For each command, the variables to show if none is named; the first that exists.
_USUAL = {
    "simulate": ("pattern_kind",),
    "dispersion": ("regime",),
    "turing": ("thresholds_1_value",),
    "speed": ("measured", "predicted"),
    "orbit": ("attractor",),
    "steady": ("points_1_value", "growth"),
}
#: The predicted regimes reach beyond the points by this share of an axis.
_MARGIN_SHARE = 0.06
#: Enough for the regimes' edges to look smooth.
_PREDICTED_ROWS = 120


class PlaneRanges(NamedTuple):
    """As `turing_thresholds` takes them."""

    vary: tuple[Any, ...]
    along: tuple[Any, ...]


def _padded(values: Array) -> Span:
    low, high = values.min(), values.max()
    if is_logarithmic(values):
        factor = (high / low) ** _MARGIN_SHARE
        return low / factor, high * factor
    margin = _MARGIN_SHARE * np.ptp(values)
    # A positive parameter stays so.
    return (max(low - margin, low / 2) if low >= 0 else low - margin), high + margin


def _seed_axis(result: xr.Dataset) -> str | None:
    """If there are several seeds. A parameter of that name takes the plain one."""
    name = "simulate.seed" if "seed" in experiment_of(result).parameters else "seed"
    return name if result.sizes.get(name, 0) > 1 else None


def _shown(result: xr.Dataset, variable: str | None) -> tuple[xr.DataArray, list[str]]:
    """The variable on at most two axes besides the seeds, and the other axes, which are held at their first values."""
    report, known = summary(result), [str(name) for name in result.data_vars if name != "outcome_json"]
    usual, seeds = _USUAL[report["command"]], _seed_axis(result)
    if seeds and (model := experiment_of(result).model).noise:
        usual = (f"{model.fields[0]}_mean", *usual)
    variable = variable or next(name for name in (*usual, "status") if name in known)
    if variable not in known:
        raise InputError(f"--variable: the sweep has no '{variable}'. {suggestion(variable, known)}")
    names = sorted(report["axes"], key=lambda name: result.sizes[name] == 1)
    # Numbers are averaged over the seeds, which then come last.
    averaged = [seeds] if seeds and result[variable].dtype.kind in "fiub" else []
    names = [name for name in names if name not in averaged]
    return result[variable].isel(dict.fromkeys(names[2:], 0)).transpose(*names[:2], *averaged), names[2:]


def plane_to_predict(result: xr.Dataset, variable: str | None) -> PlaneRanges | None:
    """If the picture shows the kinds of pattern in a plane, the ranges of the Turing diagram to go behind them."""
    data, _ = _shown(result, variable)
    if data.name != "pattern_kind" or data.ndim != 2 or min(data.shape) == 1 or not experiment_of(result).domain:
        return None
    across, upwards = (data[name] for name in data.dims)
    along = (across.name, *_padded(across.values), _PREDICTED_ROWS)
    return PlaneRanges(
        (upwards.name, *_padded(upwards.values)), (*along, "log") if is_logarithmic(across.values) else along
    )


def _mark_kinds(axes: Any, data: xr.DataArray) -> None:
    places = np.meshgrid(*(data[name].values for name in data.dims), indexing="ij")
    kinds = np.where(data.values.astype(str) == "", "failed", data.values.astype(str))
    for number, kind in enumerate(np.unique(kinds)):
        x = places[0][kinds == kind]
        y = places[1][kinds == kind] if data.ndim == 2 else [literal(kind)] * len(x)
        marker, colour = MARKERS[number % len(MARKERS)], COLOURS[number % len(COLOURS)]
        axes.plot(x, y, marker, color=colour, markeredgecolor="black", markersize=7, label=literal(kind), clip_on=False)


def _label(axes: Any, data: xr.DataArray) -> None:
    axes.set(xlabel=data.dims[0], ylabel=data.dims[1] if data.ndim == 2 else data.name)
    for scale, name in zip(("xscale", "yscale"), data.dims, strict=False):
        if is_logarithmic(data[name].values):
            axes.set(**{scale: "log"})


def _means_and_errors(values: Array) -> tuple[Array, Array]:
    """Along the last axis, over the points that have a value."""
    known = np.ma.masked_invalid(values.astype(float)[None])
    errors = known.std(-1, ddof=1) / np.sqrt(np.maximum(known.count(-1), 1))
    return known.mean(-1).filled(np.nan)[0], errors.filled(np.nan)[0]


def _draw_means(figure: Any, data: xr.DataArray) -> None:
    (means, errors), places = _means_and_errors(data.values), [data[name].values for name in data.dims]
    counts = np.isfinite(data.values.astype(float)).sum(-1)
    seeds = f"{counts.min()} to {counts.max()}" if counts.min() < counts.max() else counts.max()
    label = f"mean of {seeds} seeds"
    if data.ndim == 3:
        for axes, values, name in zip(figure.subplots(2), (means, errors), (label, "standard error"), strict=True):
            heatmap(axes, places[0], places[1], values, f"{data.name}: {name}")
            _label(axes, data[..., 0])
        return
    axes, label = figure.subplots(), f"{label}, with its standard error"
    if data.ndim == 2:
        axes.errorbar(places[0], means, errors, fmt="o-", capsize=3, label=label)
        return _label(axes, data[..., 0])
    axes.plot(places[0], data.values, "o", label="each seed")
    axes.axhline(means, color="black", label=label)
    axes.axhspan(means - errors, means + errors, color=GREY, alpha=0.3, linewidth=0)
    axes.set(xlabel=data.dims[0], ylabel=data.name)


def draw_sweep(figure: Any, result: xr.Dataset, variable: str | None, regimes: xr.Dataset | None = None) -> None:
    data, held = _shown(result, variable)
    if data.dtype.kind in "fiub" and _seed_axis(result):
        _draw_means(figure, data)
    else:
        axes, places = figure.subplots(), [data[name].values for name in data.dims]
        if regimes is not None:
            regime_diagram(axes, regimes)
        if data.dtype.kind not in "fiub":
            _mark_kinds(axes, data)
        elif data.ndim == 2:
            heatmap(axes, places[0], places[1], data.values, str(data.name))
        else:
            axes.plot(places[0], data.values, "o-")
        _label(axes, data)
    figure.axes[0].set(title=", ".join(f"{name} = {result[name].values[0]:g}" for name in held))
    legend_below(figure, 3)
