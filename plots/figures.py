"""Which picture belongs to which command's result, and its drawing: whole, as one panel, or into a user's axes."""

import importlib
from typing import Any

from matplotlib.figure import Figure

from ..core.errors import InputError, shorten
from ..runs.storage.datasets import summary
from .overlays import add_panel
from .panels import Picture, View
from .style import legend_below, new_figure, styled
from .ticks import leave_room_for_labels

#: For each command, the module and the function that gives the `Picture` of a `View`.
#: Modules are imported when needed, since each brings its own analyses and libraries.
DRAWERS = {
    "simulate": ("runs", "picture_of_run"),
    "dispersion": ("patterns", "picture_of_dispersion"),
    "turing": ("patterns", "picture_of_thresholds"),
    "steady": ("steady", "picture_of_steady"),
    "balloon": ("balloons", "picture_of_balloon"),
    "speed": ("waves", "picture_of_speed"),
    "fronts": ("waves", "picture_of_fronts"),
    "history": ("history", "picture_of_history"),
    "bifurcate": ("diagrams", "picture_of_bifurcations"),
    "orbit": ("orbits", "picture_of_orbits"),
    "sweep": ("sweeps", "picture_of_sweep"),
    "portrait": ("portraits", "picture_of_portrait"),
}
#: In inches, the figure of a panel that is drawn by itself.
_PANEL_SIZE = (6.4, 4.8)


def picture_of(view: View) -> Picture:
    is_on_lattice = view.result.attrs["command"] == "steady" and "lattice" in summary(view.result)
    module, function = ("lattices", "picture_of_lattice") if is_on_lattice else DRAWERS[view.result.attrs["command"]]
    return getattr(importlib.import_module(f".{module}", __package__), function)(view)


def check_choices(picture: Picture, panel: str | None, options: list[str]) -> None:
    """Refuse an unknown panel, and any of the `options` that the panel, or else the whole picture, would ignore."""
    names = list(picture.panels)
    if panel is not None and panel not in names:
        raise InputError(f"--panel: this result has no panel '{shorten(str(panel))}'. It has {', '.join(names)}")
    for option in options:
        heeding = [name for name in names if option in picture.panels[name].options]
        if not heeding:
            raise InputError(f"--{option} applies to none of this result's panels, which are {', '.join(names)}")
        if panel is not None and panel not in heeding:
            raise InputError(f"--{option} does not apply to the panel {panel}, only to {', '.join(heeding)}")


def figure_of(picture: Picture, view: View, panel: str | None = None) -> Figure:
    """A new figure, with the whole picture or with one panel."""
    with styled():
        figure = new_figure(*(_PANEL_SIZE if panel and picture.layout else picture.size))
        if picture.layout and not panel:
            picture.layout(figure, view)
        else:
            picture.panels[panel or next(iter(picture.panels))].draw(figure.subplots(), view)
            legend_below(figure)
    for axes in figure.axes:
        leave_room_for_labels(axes)
    view.labels.require_used()
    return figure


def draw_into(axes: Any, picture: Picture, view: View, panel: str) -> None:
    if view.labels.unused():
        # Only a drawing tells which labels it has. A fault must show before the user's axes are changed.
        figure_of(picture, view, panel)
    add_panel(axes, panel, picture.panels[panel], view)
    leave_room_for_labels(axes)
