"""A Busse balloon, with the Turing curve."""

import itertools
from typing import Any

import numpy as np
from matplotlib.patches import PathPatch

from ..core.arrays import Array, Span
from ..runs.storage.datasets import summary
from .labels import Labels
from .panels import Panel, Picture, View
from .regions import FRAME, End, Link, Outline, joined, path_of
from .special_points import PATTERN_POINTS
from .style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    is_logarithmic,
    name_shading,
    scale_for,
    tinted,
    zero_contour,
)

#: The strength of the stable region's colour, pale enough for the curves on it to show.
_STABLE_TINT = 0.55
#: For each region: its colour and label.
_REGIONS: dict[str, tuple[Any, str]] = {
    "exists": ("#E4E4E4", "patterns exist"),
    "stable": (tinted(SKY, _STABLE_TINT), "stable patterns"),
}
_KINDS = {
    "fold": GREEN,
    "branch": ORANGE,
    "hopf": VERMILION,
    "onset": "black",
    "eckhaus": BLUE,
    "bloch": PURPLE,
    # The palette has no more colours that show on the shading. These two are from Tol's muted scheme.
    "zigzag": "#882255",
    "transverse": "#999933",
}
#: Ends that say nothing of the model.
_UNSURE = ("lost", "under-resolved", "too long", "unknown")
#: A piece of the Turing curve joins two onsets if it ends within this share of the picture from each.
_NEAR_ONSET = 0.05

_Entry = dict[str, Any]


class _Rows:
    """The outlines of a balloon's regions. On a logarithmic axis, the place of a row is its wavelength's logarithm."""

    def __init__(self, report: dict[str, Any], turing_curve: Array) -> None:
        wavelengths = np.unique(report["wavelengths"])
        self.is_log, self._span = is_logarithmic(wavelengths), np.ptp(report["range"])
        self._to_place = np.log if self.is_log else np.asarray
        #: Nothing is interpolated across a row that failed.
        self.blocks = [
            list(block)
            for failed, block in itertools.groupby(wavelengths.tolist(), lambda length: length in report["failed"])
            if not failed
        ]
        self._turing = np.column_stack([self._to_place(turing_curve[:, 1]), turing_curve[:, 0]])
        self._sizes = np.array([np.ptp(self._to_place(wavelengths)), self._span])

    def in_data(self, points: Array) -> Array:
        return np.column_stack([points[:, 1], np.exp(points[:, 0]) if self.is_log else points[:, 0]])

    def _turing_pieces(self, strip: Span) -> list[Array]:
        inside = np.flatnonzero((strip[0] < self._turing[:, 0]) & (self._turing[:, 0] < strip[1]))
        pieces = [self._turing[run] for run in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1) if len(run)]
        return pieces + [piece[::-1] for piece in pieces]

    def _follow_turing_curve(self, link: Link) -> None:
        """Patterns set in on that curve, which is known far more finely than the rows are."""

        def distance(piece: Array) -> float:
            # It may meet the frame anywhere between the rows.
            weights = [(end.kind != FRAME, 1) for end in (link.start, link.stop)]
            return (np.abs(piece[[0, -1]] - [link.start.point, link.stop.point]) * weights / self._sizes).max()

        if (pieces := self._turing_pieces(link.strip)) and distance(piece := min(pieces, key=distance)) < _NEAR_ONSET:
            points = [(place, value) for place, value in piece.tolist()]
            before = [(points[0][0], link.start.value)] * (link.start.kind == FRAME)
            after = [(points[-1][0], link.stop.value)] * (link.stop.kind == FRAME)
            link.known, link.is_ordered = before + points + after, True

    def outline(self, entries: list[_Entry], block: list[float]) -> Outline:
        places = self._to_place(block)
        rows = [
            [
                End(place, entry[key], FRAME if kind == "range" else kind)
                for entry in sorted(entries, key=lambda entry: entry["from"])
                if entry["wavelength"] == length
                for key, kind in zip(("from", "to"), entry["boundaries"], strict=True)
            ]
            for length, place in zip(block, places.tolist(), strict=True)
        ]
        outline = Outline(rows, places, self._span)
        for link in itertools.chain(*outline.loops):
            if {link.start.kind, link.stop.kind} - {FRAME} == {"onset"}:
                self._follow_turing_curve(link)
        return outline


def _region(axes: Any, rows: _Rows, entries: list[_Entry], colour: Any, within: Any) -> Any:
    """Shade it, but not beyond the patch `within`. Gives its own patch, if it has an area."""
    polygons: list[Array] = []
    for block in rows.blocks:
        outline = rows.outline(entries, block)
        if len(block) == 1:
            bars = rows.in_data(joined(outline.polygons()))
            axes.plot(*bars.T, color=colour, linewidth=3, solid_capstyle="butt", zorder=1)
            continue
        polygons += map(rows.in_data, outline.polygons())
        for kind, line_colour in _KINDS.items():
            if kind != "onset" and (curves := outline.curves(kind)):
                axes.plot(*rows.in_data(joined(curves)).T, color=line_colour, linewidth=1.2)
    if not polygons:
        return None
    patch = axes.add_artist(PathPatch(path_of(polygons), facecolor=colour, edgecolor="none", zorder=0.5))
    if within:
        patch.set_clip_path(within.get_path(), axes.transData)
    return patch


def _boundaries(axes: Any, entries: list[_Entry], labels: Labels) -> None:
    ends = [
        (kind, entry[key], entry["wavelength"])
        for entry in entries
        for key, kind in zip(("from", "to"), entry["boundaries"], strict=True)
    ]
    for kind, colour in _KINDS.items():
        if places := [place for own, *place in ends if own == kind]:
            _, marker, name = PATTERN_POINTS[kind]
            axes.plot(*np.transpose(places), marker, color=colour, markersize=4, zorder=4, label=labels.text(name))
    if places := [place for own, *place in ends if own in _UNSURE]:
        axes.plot(
            *np.transpose(places), "x", color=GREY, markersize=6, zorder=4, label=labels.text("not followed further")
        )


def _balloon_panel(axes: Any, view: View) -> None:
    result, labels, report = view.result, view.labels, summary(view.result)
    growth, curve = result["uniform_growth"].values, np.zeros((0, 2))
    if growth.shape[1] > 1 and growth.min() < 0 < growth.max():
        curve = zero_contour(result["uniform_value"].values, result["wave"].values, growth)
    rows, patch = _Rows(report, curve), None
    for region, (colour, label) in _REGIONS.items():
        patch = _region(axes, rows, report[region], "none" if view.is_overlay else colour, patch)
        if report[region] and not view.is_overlay:
            name_shading(axes, colour, labels.text(label))
    if len(curve):
        axes.plot(*curve.T, color="black", linewidth=1.2, label=labels.text("Turing curve"))
    _boundaries(axes, report["exists"] + report["stable"], labels)
    scale_for(axes.yaxis, np.unique(report["wavelengths"]))
    axes.set(
        xlabel=labels.axis(report["parameter"]),
        ylabel=labels.quantity("wavelength"),
        xlim=report["range"],
    )
    axes.use_sticky_edges = False
    axes.margins(y=0.015)
    axes.update_datalim([(report["range"][0], wave) for wave in result["wave"].values[[0, -1]]])
    axes.autoscale(axis="y")


def picture_of_balloon(view: View) -> Picture:
    return Picture({"balloon": Panel(_balloon_panel)}, (7.5, 6))
