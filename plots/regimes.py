"""The Turing diagram in a plane of two parameters: its curves, and the regimes between them.

Each kind of instability has its own region, and they are painted over each other in the order in which a regime is
named. So a corner between two curves is sharp, wherever it lies between the rows.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import PathPatch

from ..core.arrays import Array
from ..core.errors import InputError
from ..runs.storage.datasets import summary
from ..turing.instability import REGIMES
from .labels import PLAIN, Labels
from .regions import FRAME, End, Outline, joined, path_of
from .style import (
    BLUE,
    GREEN,
    GREY,
    LINES,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    YELLOW,
    is_logarithmic,
    name_shading,
    scale_for,
    tinted,
)

#: The strength of the regimes' colours, pale enough for curves and marks to show on them.
_TINT = 0.45
_COLOURS = dict(zip(REGIMES, (tinted(c, _TINT) for c in ("white", SKY, YELLOW, PURPLE, GREEN, GREY)), strict=True))
#: Where the equilibrium does not exist.
_BLANK = "blank"
#: For each region, from the bottom up: the regimes that are in it, and those that hide whether a point is.
_REGIONS = {
    "wave": (("wave",), ("turing", "hopf", "turing-hopf", "unstable", _BLANK)),
    "turing": (("turing", "turing-hopf"), ("unstable", _BLANK)),
    "hopf": (("hopf", "turing-hopf"), ("unstable", _BLANK)),
    "unstable": (("unstable",), (_BLANK,)),
    _BLANK: ((_BLANK,), ()),
}
_CURVE_COLOURS = {"turing": (BLUE, "black", GREEN, ORANGE), "wave": (GREEN, ORANGE, BLUE, "black")}
#: Points that lie this fraction of the picture apart belong to separate curves.
_SEPARATE = 0.2

_Threshold = dict[str, Any]


def capitalised(kind: str) -> str:
    return kind.replace("turing", "Turing").replace("hopf", "Hopf").replace("-", "–")


def _nearest_first(points: Array, sizes: Array) -> Array:
    """Scattered points of curves in walking order, with NaN between separate curves."""
    left, scaled = list(range(len(points))), points / sizes
    path = [left.pop(int(np.argmax(np.linalg.norm(scaled - scaled.mean(0), axis=1))))]
    rows = [points[path[0]]]
    while left:
        gaps = np.linalg.norm(scaled[left] - scaled[path[-1]], axis=1)
        if gaps.min() > _SEPARATE:
            rows.append(np.full(2, np.nan))
        path.append(left.pop(int(np.argmin(gaps))))
        rows.append(points[path[-1]])
    return np.array(rows)


class _Plane:
    """The outlines of a result's regions. On a logarithmic axis, the place of a row is its logarithm."""

    def __init__(self, result: xr.Dataset) -> None:
        self.rows, first = np.unique(result["row"].values, return_index=True)
        self.columns, self.is_log = result["column"].values, is_logarithmic(self.rows)
        if min(len(self.rows), len(self.columns)) < 2:
            raise InputError("a single row or column was selected from this diagram, and its plot needs at least two")
        self.places = self.to_places(self.rows)
        #: The name of the regime at [row, column]. The code -1 takes the last name.
        self.regimes = np.array([*REGIMES, _BLANK])[result["regime"].values[first].astype(int)]

    def to_places(self, along: Array) -> Array:
        return np.log(along) if self.is_log else along

    def in_data(self, points: Array) -> Array:
        return np.column_stack([np.exp(points[:, 0]), points[:, 1]]) if self.is_log else points

    def _inside(self, along: Array, values: Array) -> Array:
        """The result may have been cut."""
        in_rows = (self.rows[0] <= along) & (along <= self.rows[-1])
        return in_rows & (self.columns[0] <= values) & (values <= self.columns[-1])

    def _by_row(self, thresholds: list[_Threshold]) -> list[list[_Threshold]]:
        rows: dict[float, list[_Threshold]] = {along: [] for along in self.rows.tolist()}
        for entry in thresholds:
            if entry["along"] in rows and self._inside(entry["along"], entry["value"]):
                rows[entry["along"]].append(entry)
        return list(rows.values())

    def _ends(self, row: int, region: str, thresholds: list[_Threshold], with_regimes: bool) -> list[End] | None:
        """None if nothing is known of this row."""
        (members, hiding), place = _REGIONS[region], self.places[row]
        visible = ~np.isin(self.regimes[row], hiding) & with_regimes
        inside = np.isin(self.regimes[row], members)
        # Each is (value, rank among equal values, whether it is in the region). A threshold tells of both its sides.
        facts = [(value, 0, state) for value, state in zip(self.columns[visible], inside[visible], strict=True)]
        for entry in thresholds:
            is_above = entry["unstable"] == "above"
            facts += [(entry["value"], 1, not is_above), (entry["value"], 2, is_above)]
        if not facts:
            return None
        values, ranks, states = np.transpose(sorted(facts))
        ends = [
            End(place, (values[i] + values[i + 1]) / 2, region if (ranks[i], ranks[i + 1]) == (1, 2) else None)
            for i in np.flatnonzero(np.diff(states))
        ]
        # Under another regime, the region may end anywhere. So no curve is led to the frame there.
        lowest, highest = (
            End(place, self.columns[i], FRAME if visible[i] or not with_regimes else None) for i in (0, -1)
        )
        return [lowest] * bool(states[0]) + ends + [highest] * bool(states[-1])

    def _rows_of(self, region: str, thresholds: list[_Threshold], with_regimes: bool) -> list[list[End]]:
        """A row of which nothing is known repeats the nearest other one."""
        rows = [self._ends(row, region, own, with_regimes) for row, own in enumerate(self._by_row(thresholds))]
        known, filled = np.flatnonzero([ends is not None for ends in rows]), []
        for row, ends in enumerate(rows):
            if ends is None:
                nearest = rows[known[np.abs(known - row).argmin()]] if len(known) else []
                ends = [End(self.places[row], end.value, None) for end in nearest]
            filled.append(ends)
        return filled

    def _outline(self, rows: list[list[End]], known: Array) -> Outline:
        known = known[self._inside(*known.T)]
        in_places = np.column_stack([self.to_places(known[:, 0]), known[:, 1]])
        return Outline(rows, self.places, np.ptp(self.columns), in_places)

    def outline(self, region: str, thresholds: list[_Threshold], known: Array, with_regimes: bool = True) -> Outline:
        return self._outline(self._rows_of(region, thresholds, with_regimes), known)

    def hopf_outline(self, points: Array) -> Outline:
        """The regimes tell between which columns the curve crosses a row, and its points on that row tell where."""
        rows, elsewhere = self._rows_of("hopf", [], True), np.ones(len(points), bool)
        for along, ends in zip(self.rows, rows, strict=True):
            for index in np.flatnonzero(points[:, 0] == along):
                value = points[index, 1]
                column = np.clip(np.searchsorted(self.columns, value), 1, len(self.columns) - 1)
                for end in ends:
                    if end.kind is None and self.columns[column - 1] <= end.value <= self.columns[column]:
                        end.value, end.kind, elsewhere[index] = value, "hopf", False
        return self._outline(rows, points[elsewhere])

    def agrees_with(self, thresholds: list[_Threshold]) -> bool:
        """Whether the regime changes at any of these thresholds, if one of them is where it should."""
        changes = []
        for regimes, own in zip(self.regimes, self._by_row(thresholds), strict=True):
            for entry in own:
                column = max(int(np.searchsorted(self.columns, entry["value"], "right")), 1)
                sides, (members, hiding) = regimes[column - 1 : column + 1], _REGIONS[entry["kind"]]
                if not np.isin(sides, hiding).any():
                    changes.append(np.isin(sides, members).sum() == 1)
        return any(changes) or not changes


def _fill(axes: Any, plane: _Plane, outline: Outline, colour: Any) -> PathPatch:
    path = path_of([plane.in_data(polygon) for polygon in outline.polygons()])
    # It leaves the limits of the axes alone.
    return axes.add_artist(PathPatch(path, facecolor=colour, edgecolor="none", zorder=0.5))


def _shade(axes: Any, plane: _Plane, outlines: dict[str, Outline], labels: Labels) -> None:
    patches = {}
    for region, outline in outlines.items():
        if outline.loops:
            patches[region] = _fill(axes, plane, outline, _COLOURS.get(region, "white"))
            patches[region].set_gid(region)
        if region == "hopf" and patches.keys() >= {"turing", "hopf"}:
            both = _fill(axes, plane, outlines["turing"], _COLOURS["turing-hopf"])
            both.set_clip_path(patches["hopf"].get_path(), axes.transData)
    if _BLANK in patches:
        # Stable is white too.
        patches[_BLANK].set(
            hatch="///", edgecolor=tinted(GREY, _TINT), linewidth=0, label=labels.text("no equilibrium")
        )
    for regime in REGIMES:
        if (plane.regimes == regime).any():
            name_shading(axes, _COLOURS[regime], labels.text(capitalised(regime)))


def _draw_curves(axes: Any, plane: _Plane, curves: list[Array], **style: Any) -> None:
    if curves:
        axes.plot(*plane.in_data(joined(curves)).T, linewidth=1.3, **style)
    if lone := [curve for curve in curves if len(curve) == 1]:
        axes.plot(*plane.in_data(np.vstack(lone)).T, ".", color=style["color"])


def _points(entries: list[dict[str, Any]]) -> Array:
    return np.reshape([(entry["along"], entry["value"]) for entry in entries], (-1, 2))


def _draw_hopf(axes: Any, plane: _Plane, outline: Outline, labels: Labels) -> None:
    curves = outline.curves("hopf", with_known=True)
    if outline.strays:
        sizes = np.array([np.ptp(plane.places), np.ptp(plane.columns)])
        curves.append(_nearest_first(np.array(outline.strays), sizes))
    _draw_curves(axes, plane, curves, color=VERMILION, label=labels.text("Hopf curve"))


def regime_diagram(
    axes: Any, result: xr.Dataset, shaded: bool = True, labels: Labels = PLAIN, has_turing_curve: bool = True
) -> None:
    report, plane = summary(result), _Plane(result)
    groups: dict[float | None, list[_Threshold]] = {}
    for entry in report["thresholds"]:
        groups.setdefault(entry["compare"] if report["compare"] else None, []).append(entry)
    # The regimes are those of the first value compared, which may have no threshold at all.
    first = next(iter(groups.values()), [])
    first = first if not report["compare"] or plane.agrees_with(first) else []
    outlines = {region: plane.outline(region, [], _points([])) for region in _REGIONS}
    corners_of_first = _points([])
    for number, (compared, group) in enumerate(groups.items()):
        corners = _points([point for point in report["turing_hopf"] if compared in (None, point["compare"])])
        for kind, colours in _CURVE_COLOURS.items():
            own = [entry for entry in group if entry["kind"] == kind]
            outline = plane.outline(kind, own, corners if kind == "turing" else corners[:0], group is first)
            if group is first:
                outlines[kind], corners_of_first = outline, corners
            if compared is None:
                label = labels.text(f"{capitalised(kind)} curve")
            else:
                label = f"{labels.text(capitalised(kind))}, {labels.value(report['compare'], compared)}"
            style = {"linestyle": LINES[number % len(LINES)], "color": colours[number % len(colours)], "label": label}
            _draw_curves(axes, plane, outline.curves(kind) if has_turing_curve or kind != "turing" else [], **style)
    hopf = np.column_stack([result["hopf_along"], result["hopf_value"]])
    outlines["hopf"] = plane.hopf_outline(np.vstack([hopf, corners_of_first]))
    _draw_hopf(axes, plane, outlines["hopf"], labels)
    if report["turing_hopf"]:
        places, label = _points(report["turing_hopf"]).T, labels.text("Turing–Hopf point")
        axes.plot(*places, "o", color="black", markerfacecolor="white", zorder=4, label=label)
    if shaded:
        _shade(axes, plane, outlines, labels)
    scale_for(axes.xaxis, plane.rows)
    axes.set(xlim=plane.rows[[0, -1]])
    axes.set(xlabel=labels.axis(report["along"]), ylabel=labels.axis(report["parameter"]), ylim=plane.columns[[0, -1]])
