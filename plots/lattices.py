"""The branches of patterns on a lattice, each with a small picture of its pattern."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..runs.storage.datasets import summary
from .panels import Panel, Picture, View
from .special_points import SHAPE_COLOURS
from .steady import curve_through, image_of, label_sample, mark_points
from .style import GREY, LINES, colour_bar, legend_below

#: A picture shows about so many wavelengths along each side.
_WAVELENGTHS_SHOWN = 3.5
#: The names of the pictures. More would be too small to read.
_LETTERS = "abcdef"
#: They stand in columns of this height.
_IN_COLUMN = 3
#: Each is taken this share of the way along its part of a branch, counted from the end with the larger pattern.
_PLACE_ON_BRANCH = 0.3


def _field(view: View) -> str:
    """The chosen one, or else the first that has a pattern."""
    fields, shapes = view.fields(), view.result["shape"]
    return next((name for name in fields if (shapes.sel(field=name) != "uniform").any()), fields[0])


def _shapes(view: View) -> Array:
    return view.result["shape"].sel(field=_field(view)).values


def _heights(view: View) -> Array:
    own = view.result.sel(field=_field(view))
    return own["profiles"].std(("place", "place_y")).values


def _branches_panel(axes: Any, view: View) -> None:
    result, labels, report, heights = view.result, view.labels, summary(view.result), _heights(view)
    values, stable, branch = (result[name].values for name in ("value", "stable", "branch"))
    steps = np.flatnonzero(branch[1:] == branch[:-1])
    shapes = _shapes(view)
    # A step from an onset has the shape of its other end.
    of_steps = np.where(shapes[:-1] == "uniform", shapes[1:], shapes[:-1])
    for (_, shape, is_stable), group in itertools.groupby(steps, lambda at: (branch[at], of_steps[at], stable[at])):
        own = list(group)
        part = slice(own[0], own[-1] + 2)
        style = {"linewidth": 2.2} if is_stable else {"linewidth": 1.2, "linestyle": LINES[1]}
        label = labels.text(f"{'stable' if is_stable else 'unstable'} {shape}")
        axes.plot(
            *curve_through(values[part], heights[part]), color=SHAPE_COLOURS.get(shape, GREY), label=label, **style
        )
    mark_points(axes, result, heights, labels)
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    axes.set(xlabel=labels.axis(report["parameter"]), ylabel=labels.axis(_field(view), "standard deviation of {}"))
    lattice = labels.text(f"{report['lattice']} lattice")
    axes.set(title=f"{lattice}, {labels.text('wavelength')} {report['wavelength']:.6g}")


def _chosen_samples(view: View) -> dict[str, int]:
    """One from each branch, and from its longest stable part if it has one; by their letters."""
    values, stable, branch = (view.result[name].values for name in ("value", "stable", "branch"))
    heights, is_uniform, rows = _heights(view), _shapes(view) == "uniform", []
    for number in np.unique(branch):
        own = np.flatnonzero(branch == number)
        # A branch that has only come back into the range gets no picture, unless it matters by being stable.
        if is_uniform.any() and not is_uniform[own].any() and not stable[own].any():
            continue
        parts = np.split(own[stable[own].astype(bool)], np.flatnonzero(np.diff(own[stable[own].astype(bool)]) > 1) + 1)
        own = max(parts, key=lambda part: np.ptp(values[part])) if stable[own].any() else own
        own = own[::-1] if heights[own[-1]] > heights[own[0]] else own
        places = np.array([values[own] / (np.ptp(values) or 1.0), heights[own] / (heights.max() or 1.0)])
        lengths = np.append(0, np.linalg.norm(np.diff(places), axis=0).cumsum())
        rows.append(int(own[np.abs(lengths - _PLACE_ON_BRANCH * lengths[-1]).argmin()]))
    return dict(zip(_LETTERS, rows, strict=False))


def _pattern_panel(row: int, axes: Any, view: View, **bar: Any) -> None:
    labels, field, report = view.labels, _field(view), summary(view.result)
    sample, side = view.result.sel(field=field).isel(sample=row), _WAVELENGTHS_SHOWN * report["wavelength"]
    cell = sample["profiles"].values
    spacings = np.array([sample["length"], sample["width"]]) / cell.shape
    along_x, along_y = (np.arange(round(side / spacing)) for spacing in spacings)
    values = cell[np.ix_(along_x % cell.shape[0], along_y % cell.shape[1])]
    image = image_of(axes, values, along_x * spacings[0], along_y * spacings[1], view.cmap)
    colour_bar(axes, image, labels.axis(field), **bar)
    place = labels.value(report["parameter"], sample["value"].item(), 4)
    axes.set(xlabel=labels.axis("x"), ylabel=labels.axis("y"))
    axes.set(title=f"{labels.text(sample['shape'].item())}, {place}")


def _diagram_with_patterns(figure: Any, view: View) -> None:
    samples, heights = _chosen_samples(view), _heights(view)
    rows, columns = min(len(samples), _IN_COLUMN), -(-len(samples) // _IN_COLUMN)
    grid = figure.add_gridspec(rows, 1 + columns, width_ratios=(rows + 0.4, *[1] * columns))
    _branches_panel(axes := figure.add_subplot(grid[:, 0]), view)
    for number, (letter, row) in enumerate(samples.items()):
        label_sample(axes, letter, (view.result["value"].values[row], heights[row]))
        _pattern_panel(
            row, small := figure.add_subplot(grid[number % rows, 1 + number // rows]), view, location="right"
        )
        title = small.get_title()
        small.set(title="")
        small.set_title(f"{letter}: {title}", fontsize=9, loc="left")
    for small in figure.axes[1:]:
        small.tick_params(labelsize=8)
        small.xaxis.label.set_fontsize(9)
        small.yaxis.label.set_fontsize(9)
    legend_below(figure)


def picture_of_lattice(view: View) -> Picture:
    panels = {"branches": Panel(_branches_panel, ("variable",))}
    samples = _chosen_samples(view)
    for letter, row in samples.items():
        panels[f"profile-{letter}"] = Panel(partial(_pattern_panel, row), ("variable", "cmap"), is_opaque=True)
    return Picture(panels, (9.5 if len(samples) <= _IN_COLUMN else 12, 6.8), _diagram_with_patterns)
