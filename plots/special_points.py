"""How special points are marked, in every kind of diagram."""

from typing import Any, NamedTuple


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
}


def mark(axes: Any, place: tuple[float, float], marker: str, label: str) -> None:
    """A special point on its branch."""
    axes.plot(*place, marker, color="black", markerfacecolor="white", markersize=5.5, zorder=4, label=label)
