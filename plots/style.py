"""One look for every plot, and safe writing of the picture."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ..core.arrays import PRINTED_PRECISION, Array
from ..core.errors import InputError, suggestion
from ..runs.storage.files import replacing, writing
from ..runs.storage.frames import is_evenly_spaced

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
GREY = "#8C8C8C"
LINES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>P"

_SETTINGS: Any = {
    "axes.prop_cycle": matplotlib.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "font.size": 10,
    "image.cmap": "viridis",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "savefig.dpi": 150,
    "text.usetex": False,
}


# Matplotlib's settings are global: two threads that changed them at once would leave them changed.
_SETTINGS_LOCK = threading.RLock()
#: A notebook shows a picture pixel for pixel, so it gets fewer than a file.
_NOTEBOOK_DPI = 100
#: Values in even ratios get a logarithmic axis if their ends differ by more than this factor.
_WIDE = 15
#: Below 0, a picture of growth rates reaches at most this many times the leading one.
DEEPEST_DECAY = 6


@contextmanager
def styled() -> Iterator[None]:
    with _SETTINGS_LOCK, matplotlib.rc_context(_SETTINGS):
        yield


class _SelfShowingFigure(Figure):
    """A notebook shows a plain Figure only after pyplot has drawn one."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with styled():
            self.savefig(picture, format="png", dpi=_NOTEBOOK_DPI)
        return picture.getvalue()


def literal(text: str) -> str:
    """A user's text, which must not be read as mathematics."""
    return str(text).replace("$", r"\$")


def chosen_fields(names: list[str], variable: str | None, most: int) -> list[str]:
    if variable is not None and variable not in names:
        raise InputError(f"--variable: there is no field '{variable}'. {suggestion(variable, names)}")
    return [variable] if variable else names[:most]


def new_figure(width: float, height: float) -> Figure:
    return _SelfShowingFigure((width, height), layout="constrained")


def write(figure: Figure, path: Path) -> None:
    with writing(path), replacing(path) as draft:
        figure.savefig(draft)


def legend_below(figure: Any, columns: int = 4) -> None:
    """One legend for all the axes, where it hides no data."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, columnspacing=1.2)


def name_shading(axes: Any, colour: Any, label: str) -> None:
    """An empty patch, which gives a shaded region its entry in the legend."""
    axes.fill([], [], facecolor=colour, edgecolor=GREY, linewidth=0.5, label=literal(label))


def is_logarithmic(values: Array) -> bool:
    spread = len(values) > 2 and values.min() > 0 and values.max() > _WIDE * values.min()
    return bool(spread and np.ptp(np.diff(np.log(values))) < PRINTED_PRECISION)


def _cells(axes: Any, x: Array, y: Array, values: Array, **options: Any) -> Any:
    """Draw values[x, y] as cells about their points, on a logarithmic axis where the points are so spaced."""
    edges = []
    for name, centres in (("xscale", x), ("yscale", y)):
        logarithmic = is_logarithmic(centres)
        places = np.sort(np.log(centres) if logarithmic else centres)
        padded = np.pad(places, 1, "reflect", reflect_type="odd") if len(places) > 1 else places + np.arange(-1, 2)
        between = (padded[1:] + padded[:-1]) / 2
        edges.append(np.exp(between) if logarithmic else between)
        axes.set(**{name: "log" if logarithmic else "linear"})
    return axes.pcolormesh(*edges, values[np.argsort(x)][:, np.argsort(y)].T, rasterized=True, **options)


def categories(
    axes: Any, x: Array, y: Array, codes: Array, names: list[str], colours: list[str], alpha: float = 1.0
) -> None:
    """Shade codes[x, y], leaving negative ones blank. Those that occur get an entry in the legend."""
    shown = np.ma.masked_less(codes, 0)
    mixed = [tuple(alpha * np.array(matplotlib.colors.to_rgb(colour)) + 1 - alpha) for colour in colours]
    _cells(axes, x, y, shown, cmap=ListedColormap(mixed), vmin=-0.5, vmax=len(mixed) - 0.5)
    for code in np.unique(codes[codes >= 0]):
        name_shading(axes, mixed[code], names[code])


def heatmap(axes: Any, x: Array, y: Array, values: Array, label: str, **options: Any) -> Any:
    """values[x, y] with its colour bar."""
    mesh = _cells(axes, x, y, np.asarray(values), **options)
    axes.figure.colorbar(mesh, ax=axes, label=literal(label))
    return mesh


def plane_image(axes: Any, x: Array, y: Array, values: Array, **options: Any) -> Any:
    """values[x, y] as pixels about their points."""
    if not (is_evenly_spaced(x) and is_evenly_spaced(y)):
        raise InputError("expected evenly spaced points in x and y; interpolate the run to such a grid")
    extent = [end + sign * (axis[1] - axis[0]) / 2 for axis in (x, y) for end, sign in ((axis[0], -1), (axis[-1], 1))]
    return axes.imshow(values.T, origin="lower", extent=extent, **options)


def dashed_where_unstable(axes: Any, x: Array, y: Array, stable: Array, colours: tuple[str, str], what: str) -> None:
    """A curve whose style follows stability."""
    if_stable, if_unstable = colours
    edges = [0, *(np.flatnonzero(np.diff(stable.astype(int))) + 1), len(x)]
    for first, end in zip(edges, edges[1:], strict=False):
        part, solid = slice(max(first - 1, 0), end), bool(stable[first])
        if end - first > 1 or 0 < first < len(x) - 1:
            line, colour, word = ("-", if_stable, "stable") if solid else ("--", if_unstable, "unstable")
            axes.plot(x[part], y[part], line, color=colour, label=f"{word} {what}")
