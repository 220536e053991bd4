"""Pictures of a simulation."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps

from ...models.errors import InputError
from ..files import replacing, writing
from ..results import experiment_of
from .style import LINES, chosen_fields, heatmap, new_figure

_MOST_FIELDS = 6
_COLUMNS = 420


def shown_fields(run: xr.Dataset, variable: str | None) -> list[str]:
    return chosen_fields(list(map(str, run.data_vars)), variable, _MOST_FIELDS)


def _spread(count: int, most: int) -> Any:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def space_time(axes: Any, field: xr.DataArray) -> None:
    frames, edges = _spread(field.sizes["t"], 800), _spread(field.sizes["x"], _COLUMNS)
    times, rows = field["t"].values[frames], []
    for values in (field[index].values for index in frames):
        # Each column shows its most extreme value, so that a gap narrower than a pixel stays visible.
        low, high, usual = (np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges), np.nanmean(values))
        rows.append(np.where(high - usual > usual - low, high, low))
    heatmap(axes, field["x"].values[edges], times, np.transpose(rows), str(field.name))
    axes.set(xlabel="x", ylabel="t", ylim=(times[0], times[-1] or 1))


def profiles(axes: Any, field: xr.DataArray, frames: Any) -> None:
    colours = colormaps["viridis"](np.linspace(0.8, 0, len(frames)))
    for index, colour in zip(frames, colours, strict=True):
        axes.plot(field["x"], field[index], color=colour, linewidth=1.2, label=f"t = {field['t'].values[index]:.4g}")
    axes.set(xlabel="x", ylabel=field.name)
    axes.margins(x=0)


def _series(figure: Any, run: xr.Dataset, names: list[str]) -> None:
    model = experiment_of(run)._model
    is_map, fields = model.is_map, [name for name in names if name in model.fields]
    layout = figure.add_gridspec(len(names), 1 + (len(fields) > 1), width_ratios=[2, 1][: 1 + (len(fields) > 1)])
    style = {"marker": ".", "markersize": 3, "linewidth": 0.6} if is_map else {}
    for row, name in enumerate(names):
        axes = figure.add_subplot(layout[row, 0])
        axes.plot(run["t"], run[name], color=f"C{row}", **style)
        axes.set(xlabel="t" * (row == len(names) - 1), ylabel=name)
    if len(fields) > 1:
        axes = figure.add_subplot(layout[:, 1])
        axes.plot(
            run[fields[0]], run[fields[1]], "." if is_map else LINES[0], color="black", linewidth=0.8, markersize=3
        )
        axes.set(xlabel=fields[0], ylabel=fields[1])


def _snapshot(axes: Any, field: xr.DataArray, index: int, limits: Any) -> Any:
    x, y = field["x"].values, field["y"].values
    extent = [end + sign * (axis[1] - axis[0]) / 2 for axis in (x, y) for end, sign in ((axis[0], -1), (axis[-1], 1))]
    axes.set(xlabel="x", ylabel="y", title=f"t = {field['t'].values[index]:.4g}")
    return axes.imshow(field[index].values.T, origin="lower", extent=extent, vmin=limits[0], vmax=limits[1])


def _limits(field: xr.DataArray, frames: Any) -> tuple[float, float]:
    ranges = np.array([(values.min(), values.max()) for values in (field[index].values for index in frames)])
    return ranges.min(), ranges.max()


def size_for(run: xr.Dataset, variable: str | None) -> tuple[float, float]:
    rows = len(shown_fields(run, variable))
    return (10, 0.6 + 2.9 * rows) if "x" in run.dims else (9, 1.2 + 1.7 * max(rows, 2))


def draw(figure: Any, run: xr.Dataset, variable: str | None) -> None:
    names, count = shown_fields(run, variable), run.sizes["t"]
    if "x" not in run.dims:
        return _series(figure, run, names)
    if "y" in run.dims:
        frames = _spread(count, 5)[-4:][[0, 1, -1]] if count > 3 else range(count)
        for row, name in zip(figure.subplots(len(names), len(frames), squeeze=False), names, strict=True):
            limits = _limits(run[name], frames)
            images = [_snapshot(axes, run[name], index, limits) for axes, index in zip(row, frames, strict=True)]
            figure.colorbar(images[-1], ax=row, label=name, shrink=0.85)
        return
    for (left, right), name in zip(figure.subplots(len(names), 2, squeeze=False), names, strict=True):
        space_time(left, run[name])
        profiles(right, run[name], np.unique([0, count // 4, count - 1]))
    figure.axes[1].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def animate(run: xr.Dataset, path: Path, variable: str | None) -> Any:
    from matplotlib.animation import PillowWriter

    if run.attrs["command"] != "simulate" or "x" not in run.dims:
        raise InputError(f"{path}: only a run with a domain can be animated")
    names, frames, planar = shown_fields(run, variable)[:3], _spread(run.sizes["t"], 120), "y" in run.dims
    figure, artists = new_figure(4.6 * len(names), 3.8), []
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        low, high = _limits(run[name], frames)
        if planar:
            artists.append(_snapshot(axes, run[name], 0, (low, high)))
            figure.colorbar(artists[-1], ax=axes, label=name)
        else:
            artists += axes.plot(run["x"], run[name][0])
            margin = 0.05 * (high - low or 1.0)
            axes.set(xlabel="x", ylabel=name, ylim=(low - margin, high + margin), title="t = 0")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    writer = PillowWriter(fps=12)
    with writing(path), replacing(path) as draft, writer.saving(figure, draft, dpi=80):
        for index in frames:
            for artist, name in zip(artists, names, strict=True):
                (artist.set_data if planar else artist.set_ydata)(run[name][index].values.T)
                artist.axes.set_title(f"t = {run['t'].values[index]:.4g}")
            writer.grab_frame()
    return figure
