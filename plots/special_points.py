"""How special points and shapes are marked, in every kind of diagram."""

from typing import Any, NamedTuple

from matplotlib.patheffects import withStroke

from .style import BLUE, GREEN, ORANGE, PURPLE


class Symbol(NamedTuple):
    letter: str
    marker: str
    name: str


#: Of equilibria and cycles.
POINTS = {
    "fold": Symbol("F", "s", "fold"),
    "branch": Symbol("B", "D", "branch point"),
    "hopf": Symbol("H", "o", "Hopf"),
    "flip": Symbol("PD", "^", "flip"),
    "neimark-sacker": Symbol("NS", "v", "Neimark–Sacker"),
    "torus": Symbol("T", "v", "torus"),
}
PATTERN_POINTS = {kind: POINTS[kind] for kind in ("fold", "branch", "hopf")} | {
    "onset": Symbol("O", "P", "onset"),
    "eckhaus": Symbol("E", "^", "Eckhaus"),
    "bloch": Symbol("W", "v", "other wavelength"),
    "zigzag": Symbol("Z", "<", "zigzag"),
    "transverse": Symbol("T", ">", "transverse"),
}
CODIMENSION_TWO = {
    "cusp": Symbol("CP", "^", "cusp"),
    "bogdanov-takens": Symbol("BT", "s", "Bogdanov–Takens"),
    "bautin": Symbol("GH", "o", "Bautin"),
    "zero-hopf": Symbol("ZH", "D", "zero–Hopf"),
    "double-hopf": Symbol("HH", "P", "double Hopf"),
}
SHAPE_COLOURS = {"stripes": BLUE, "spots": GREEN, "holes": ORANGE, "squares": PURPLE, "hexagons": "black"}
#: It keeps a letter legible where it lies on a curve.
HALO = withStroke(linewidth=3, foreground="white")


def mark(axes: Any, place: tuple[float, float], marker: str, label: str) -> None:
    """A special point on its branch."""
    axes.plot(*place, marker, color="black", markerfacecolor="white", markersize=5.5, zorder=4, label=label)
