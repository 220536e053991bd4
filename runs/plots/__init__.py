"""Pictures of results. Nothing here needs a screen or touches pyplot's state."""

from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ...models.errors import InputError
from ..console import check_picture
from ..results import PathLike, as_result
from . import diagrams, orbits, patterns, portraits, runs, sweeps, waves
from .style import new_figure, styled, write

#: For each command: how to draw its result, and the figure's size in inches or a function for it.
_PLOTS: dict[str, tuple[Any, Any]] = {
    "simulate": (runs.draw, runs.size_for),
    "dispersion": (patterns.draw_dispersion, (7.5, 5.2)),
    "turing": (patterns.draw_turing, (7.5, 5.6)),
    "speed": (waves.draw_speed, (10, 6.8)),
    "fronts": (waves.draw_fronts, (10, 6.8)),
    "bifurcate": (diagrams.draw_bifurcations, (10, 4.8)),
    "orbit": (orbits.draw_orbits, orbits.size_for),
    "sweep": (sweeps.draw_sweep, (7.5, 6)),
    **dict.fromkeys(("portrait", "equilibria", "cycles"), (portraits.draw_portrait, (7, 6))),
}


def plot(
    result: xr.Dataset | PathLike, path: PathLike | None = None, *, variable: str | None = None, force: bool = False
) -> Figure:
    """Draw any result, and write it to `path` if given; a run becomes an animation if that ends in .gif."""
    dataset, target = as_result(result), None if path is None else Path(path)
    if target:
        check_picture(target, force)
    if dataset.attrs["command"] not in _PLOTS:
        raise InputError(f"the result of {dataset.attrs['command']} has no plot")
    draw, size = _PLOTS[dataset.attrs["command"]]
    with styled():
        if target and target.suffix.lower() == ".gif":
            return runs.animate(dataset, target, variable)
        figure = new_figure(*(size(dataset, variable) if callable(size) else size))
        draw(figure, dataset, variable)
        if target:
            write(figure, target)
    return figure
