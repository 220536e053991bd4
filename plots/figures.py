"""Which function draws which command's result."""

import importlib
from typing import NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from .style import new_figure
from .units import add_units


class _Drawer(NamedTuple):
    #: Modules are imported when needed, since each brings its own analyses and libraries.
    module: str
    function: str
    #: In inches; None if the module's `size_for` gives it.
    size: tuple[float, float] | None


DRAWERS = {
    "simulate": _Drawer("runs", "draw", None),
    "dispersion": _Drawer("patterns", "draw_dispersion", (7.5, 5.2)),
    "turing": _Drawer("patterns", "draw_turing", (7.5, 5.6)),
    "steady": _Drawer("steady", "draw_steady", None),
    "balloon": _Drawer("balloons", "draw_balloon", (7.5, 6)),
    "speed": _Drawer("waves", "draw_speed", None),
    "fronts": _Drawer("waves", "draw_fronts", (10, 6.8)),
    "bifurcate": _Drawer("diagrams", "draw_bifurcations", (10, 4.8)),
    "orbit": _Drawer("orbits", "draw_orbits", None),
    "sweep": _Drawer("sweeps", "draw_sweep", (7.5, 6)),
    "portrait": _Drawer("portraits", "draw_portrait", (7, 6)),
}


def figure_of(result: xr.Dataset, variable: str | None, **companions: xr.Dataset | None) -> Figure:
    """`companions` are other results that its drawer shows too."""
    drawer = DRAWERS[result.attrs["command"]]
    module = importlib.import_module(f".{drawer.module}", __package__)
    figure = new_figure(*(drawer.size or module.size_for(result, variable)))
    getattr(module, drawer.function)(figure, result, variable, **companions)
    add_units(figure, result)
    return figure
