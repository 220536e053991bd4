"""How special points are marked, in every kind of diagram."""

from typing import NamedTuple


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
