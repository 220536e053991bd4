"""Pictures of a simulation."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps

from ..core.errors import InputError
from ..runs.results import experiment_of
from ..runs.storage.files import replacing, writing
from .style import LINES, chosen_fields, heatmap, new_figure, plane_image
from .units import add_units

#: More rows of fields than this would not fit on a page.
_MAX_FIELDS = 6
#: A space-time picture has at most this many columns, which is about its width in pixels.
_COLUMNS = 420
#: It shows at most this many frames.
_ROWS = 800
#: The fields that an animation shows side by side.
_ANIMATED_FIELDS = 3
#: Its most frames, which bounds the file's size.
_ANIMATED_FRAMES = 120
#: Its frames to a second.
_FRAME_RATE = 12
#: The frames of a plane that are shown side by side.
_SNAPSHOTS = 3
#: The width of each.
_SNAPSHOT_INCHES = 2.7


def shown_fields(run: xr.Dataset, variable: str | None) -> list[str]:
    names = [str(name) for name, field in run.data_vars.items() if field.dims == ("t", *_axes_of(run))]
    if not names or not all(run.sizes.values()):
        raise InputError("the run has no field left on t and its axes")
    return chosen_fields(names, variable, _MAX_FIELDS)


def _axes_of(run: xr.Dataset | xr.DataArray) -> list[str]:
    """A cut through a plane may have left y alone."""
    return [axis for axis in "xy" if axis in run.dims]


def _spread(count: int, most: int) -> Any:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def space_time(axes: Any, field: xr.DataArray) -> None:
    (axis,) = _axes_of(field)
    frames, edges = _spread(field.sizes["t"], _ROWS), _spread(field.sizes[axis], _COLUMNS)
    times, rows = field["t"].values[frames], []
    for values in (field[index].values for index in frames):
        # Each column shows its most extreme value, so that a gap narrower than a pixel stays visible.
        low, high, usual = (np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges), np.nanmean(values))
        rows.append(np.where(high - usual > usual - low, high, low))
    heatmap(axes, field[axis].values[edges], times, np.transpose(rows), str(field.name))
    axes.set(xlabel=axis, ylabel="t", ylim=(times[0], times[-1]) if len(times) > 1 else None)


def profiles(axes: Any, field: xr.DataArray, frames: Any) -> None:
    colours, (axis,) = colormaps["viridis"](np.linspace(0, 0.8, len(frames))[::-1]), _axes_of(field)
    for index, colour in zip(frames, colours, strict=True):
        axes.plot(field[axis], field[index], color=colour, linewidth=1.2, label=f"t = {field['t'].values[index]:.4g}")
    axes.set(xlabel=axis, ylabel=field.name)
    axes.margins(x=0)


def _series(figure: Any, run: xr.Dataset, names: list[str]) -> None:
    model = experiment_of(run).model
    is_map, fields = model.is_map, [name for name in names if name in model.fields]
    widths = [2, 1] if len(fields) > 1 else [2]
    layout = figure.add_gridspec(len(names), len(widths), width_ratios=widths)
    style = {"marker": ".", "markersize": 3, "linewidth": 0.6} if is_map else {}
    for row, name in enumerate(names):
        axes = figure.add_subplot(layout[row, 0])
        axes.plot(run["t"], run[name], color=f"C{row}", **style)
        axes.set(xlabel="t" if row == len(names) - 1 else "", ylabel=name)
    if len(fields) > 1:
        axes = figure.add_subplot(layout[:, 1])
        axes.plot(
            run[fields[0]], run[fields[1]], "." if is_map else LINES[0], color="black", linewidth=0.8, markersize=3
        )
        axes.set(xlabel=fields[0], ylabel=fields[1])


def _snapshot(axes: Any, field: xr.DataArray, index: int, limits: Any) -> Any:
    axes.set(xlabel="x", ylabel="y", title=f"t = {field['t'].values[index]:.4g}")
    return plane_image(axes, field["x"].values, field["y"].values, field[index].values, vmin=limits[0], vmax=limits[1])


def _limits(field: xr.DataArray, frames: Any) -> tuple[float, float]:
    ranges = np.array([(np.nanmin(values), np.nanmax(values)) for values in (field[index].values for index in frames)])
    return ranges.min(), ranges.max()


def _has_spectra(run: xr.Dataset, names: list[str]) -> bool:
    return any(f"{name}_power" in run.data_vars and "t" not in run[f"{name}_power"].dims for name in names)


def _spectrum(axes: Any, run: xr.Dataset, name: str) -> None:
    power = run.get(f"{name}_power")
    if power is None or power.ndim != 1 or not (power > 0).any():
        return axes.set_axis_off()
    axes.loglog(power[power.dims[0]], power, color="black", linewidth=0.9)
    axes.set(xlabel="wavenumber k", ylabel=f"mean power of {name}")


def size_for(run: xr.Dataset, variable: str | None) -> tuple[float, float]:
    rows = len(names := shown_fields(run, variable))
    if not _axes_of(run):
        return 9, 1.2 + 1.7 * max(rows, 2)
    width = 13.0 if _has_spectra(run, names) else 10.0
    if len(_axes_of(run)) == 2:
        width -= _SNAPSHOT_INCHES * max(_SNAPSHOTS - run.sizes["t"], 0)
    return width, 0.6 + 2.9 * rows


def draw(figure: Any, run: xr.Dataset, variable: str | None) -> None:
    names, count = shown_fields(run, variable), run.sizes["t"]
    if not _axes_of(run):
        return _series(figure, run, names)
    if len(_axes_of(run)) == 2:
        # A quarter of the way, half of it, and the end.
        frames = _spread(count, 5)[-4:][[0, 1, -1]] if count > _SNAPSHOTS else range(count)
        columns = len(frames) + 1 if _has_spectra(run, names) else len(frames)
        for row, name in zip(figure.subplots(len(names), columns, squeeze=False), names, strict=True):
            limits = _limits(run[name], frames)
            images = [_snapshot(axes, run[name], index, limits) for axes, index in zip(row, frames, strict=False)]
            figure.colorbar(images[-1], ax=row[: len(frames)], label=name, shrink=0.85)
            for axes in row[len(frames) :]:
                _spectrum(axes, run, name)
        return
    if count == 1:
        for axes, name in zip(figure.subplots(len(names), 1, squeeze=False)[:, 0], names, strict=True):
            profiles(axes, run[name], [0])
        figure.axes[0].set(title=f"t = {run['t'].item():.4g}")
        return
    columns = 3 if _has_spectra(run, names) else 2
    for (left, right, *rest), name in zip(figure.subplots(len(names), columns, squeeze=False), names, strict=True):
        space_time(left, run[name])
        profiles(right, run[name], np.unique([0, count // 4, count - 1]))
        for axes in rest:
            _spectrum(axes, run, name)
    figure.axes[1].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def animate(run: xr.Dataset, path: Path, variable: str | None) -> Any:
    from matplotlib.animation import PillowWriter

    if run.attrs["command"] != "simulate" or not _axes_of(run):
        raise InputError(f"{path}: only a run with a domain can be animated")
    names, frames = shown_fields(run, variable)[:_ANIMATED_FIELDS], _spread(run.sizes["t"], _ANIMATED_FRAMES)
    planar = len(_axes_of(run)) == 2
    figure, artists = new_figure(4.6 * len(names), 3.8), []
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        low, high = _limits(run[name], frames)
        if planar:
            artists.append(_snapshot(axes, run[name], 0, (low, high)))
            figure.colorbar(artists[-1], ax=axes, label=name)
        else:
            artists += axes.plot(run[_axes_of(run)[0]], run[name][0])
            margin = 0.05 * (high - low or 1.0)
            axes.set(xlabel=_axes_of(run)[0], ylabel=name, ylim=(low - margin, high + margin), title="t = 0")
    add_units(figure, run)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    writer = PillowWriter(fps=_FRAME_RATE)
    with writing(path), replacing(path) as draft, writer.saving(figure, draft, dpi=80):
        for index in frames:
            for artist, name in zip(artists, names, strict=True):
                (artist.set_data if planar else artist.set_ydata)(run[name][index].values.T)
                artist.axes.set_title(f"t = {run['t'].values[index]:.4g}")
            writer.grab_frame()
    return figure
