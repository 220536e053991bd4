"""The curves of fold, Hopf, flip, Neimark-Sacker and branch points in a rectangle of two parameters.

Each is followed by pseudo-arclength continuation. They start from the special points of the diagram along the first
parameter, from a search of the whole rectangle (`seeds`), and from the points at which a curve meets one of
another kind, as a fold curve meets a Hopf curve at a Bogdanov-Takens point.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array, Span
from ...core.solvers.continuation import CurvePoint, Segment
from ...core.solvers.dense_curves import follow_both_ways, lies_on
from ...models.model import Model
from ..kinetics import Kinetics
from .box import ParameterBox
from .branch_point_curves import CrossingEquations, InvasionEquations
from .codimension_two import CodimensionTwo, CurveExaminer
from .diagram import MAX_BRANCHES, Bifurcation, Diagram
from .locus_equations import PARAMETERS, STATE, LocusCurve, LocusEquations, locus_kinds
from .seeds import drawn_onto, sampled_equilibria, scattered_equilibria

#: Shares of both ranges at which a full search gives the equilibria near which half of the starts lie.
_SAMPLE_SHARES = np.array([(0.03, 0.03), (0.03, 0.97), (0.97, 0.03), (0.97, 0.97), (0.47, 0.53)])
#: The starts for one kind of curve are limited to this many operations on matrix entries in an iteration.
_MAX_WORK = 3e7
#: However many fields there are, a kind of curve gets this many.
_MIN_STARTS = 30
#: Where two curves meet, the second is tried at these shares of a step to either side. It may be very short.
_BESIDE_MEETING = (0.2, -0.2, 0.002, -0.002)
#: In steps, the distance within which two curves' points of codimension two are the same.
_SAME_POINT = 1e-3

#: From the absent fields to the equations of one kind of curve.
_Equations = Callable[[Array], LocusCurve]


@dataclass(frozen=True)
class Locus:
    kind: str
    #: Rows (state, first parameter, second parameter).
    path: Array
    #: At each row, for the kinds that have one.
    criticality: list[str] | None = None
    #: The same for the periods at folds of cycles.
    periods: Array | None = None

    @property
    def states(self) -> Array:
        return self.path[:, STATE]

    @property
    def first(self) -> Array:
        return self.path[:, -2]

    @property
    def second(self) -> Array:
        return self.path[:, -1]


@dataclass
class PlaneDiagram:
    loci: list[Locus] = field(default_factory=list)
    points: list[CodimensionTwo] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _limits(curve: LocusCurve, point: CurvePoint) -> Array:
    return np.append(curve.box.limits(point.z, beyond_axis=SOLVER_NOISE), curve.turning(point))


def _determinant(curve: LocusEquations, point: CurvePoint) -> float:
    return float(np.nan_to_num(curve.system(point.z)[0][-1]))


def _meeting_curves(curve: LocusCurve, points: list[CurvePoint]) -> Iterator[tuple[LocusCurve, Array]]:
    """Seeds beside each point of this curve at which the equations of another kind hold too."""
    path = np.array([point.z for point in points])
    for kind in locus_kinds(curve.box.kinetics):
        if kind == curve.kind or (kind, curve.kind) == ("fold", "branch"):
            continue
        other = LocusEquations(curve.box, kind, curve.absent)
        signs, test = np.sign(other.system(path)[0][:, -1]), partial(_determinant, other)
        for i in np.flatnonzero(signs[1:] * signs[:-1] < 0):
            if test(points[i]) * test(points[i + 1]) >= 0:
                continue
            meeting = other.start(Segment(curve, points[i], points[i + 1]).zero_of(test).z)
            if meeting:
                yield from ((other, meeting.z + share * meeting.tangent) for share in _BESIDE_MEETING)


class _LocusExplorer:
    def __init__(self, box: ParameterBox) -> None:
        self.box, self.found = box, PlaneDiagram()
        #: Equations, each with a point z from which their curve may start.
        self.waiting = deque[tuple[LocusCurve, Array]]()

    def explore(self) -> None:
        while self.waiting and len(self.found.loci) < MAX_BRANCHES:
            curve, z = self.waiting.popleft()
            if self._is_known(curve, z) or (start := curve.start(z)) is None:
                continue
            is_wanted = (_limits(curve, start) >= 0).all() and curve.is_bifurcation(start)
            if is_wanted and not self._is_known(curve, start.z) and not self._is_degenerate(start):
                self._add_curve(curve, start)
        if self.waiting:
            self.found.warnings.append(f"only the first {MAX_BRANCHES} curves are shown; narrow the ranges")

    def _is_known(self, curve: LocusCurve, z: Array) -> bool:
        return any(old.kind == curve.kind and lies_on(z, old.path, curve.scales(z)) for old in self.found.loci)

    def _is_degenerate(self, start: CurvePoint) -> bool:
        """Whether it is a line of equilibria at fixed parameters, or runs along an edge, as where a rate is 0."""
        noise = SOLVER_NOISE * start.scales[PARAMETERS]
        is_fixed = np.abs(start.tangent[PARAMETERS]) < noise
        is_on_edge = np.abs(self.box.corners - start.z[PARAMETERS]).min(0) < noise
        return bool(is_fixed.all() or (is_fixed & is_on_edge).any())

    def _add_curve(self, curve: LocusCurve, start: CurvePoint) -> None:
        points, ends = follow_both_ways(curve, start, partial(_limits, curve))
        if len(points) < 2:
            return
        self.waiting.extend(_meeting_curves(curve, points))
        for end, point in zip(ends, (points[0], points[-1]), strict=True):
            self.found.warnings += self.box.about_end(f"{curve.kind} curve", end, point.z)
        examiner = CurveExaminer(curve)
        points, special = examiner.examined(points)
        path = self.box.without_traces(np.array([point.z for point in points]))
        self.found.loci.append(Locus(curve.kind, path, examiner.criticalities(points)))
        for new in special:
            others = (old.z for old in self.found.points if old.kind == new.kind)
            if not any((np.abs(z - new.z) < _SAME_POINT * curve.scales(z)).all() for z in others):
                self.found.points.append(new)

    def seek(self, equations: _Equations, order: int, z: Array, absent: Array) -> None:
        """Queue these equilibria, drawn onto the nearest curve. `order` is that of the equations' largest matrix."""
        box, count = self.box, max(int(_MAX_WORK / (z.shape[1] * order**3)), _MIN_STARTS)
        z, found = drawn_onto(box, lambda z, absent: equations(absent).system(z), z[:count], absent[:count])
        z = box.without_traces(z)
        self.waiting.extend((equations(box.kinetics.absent(own[STATE])), own) for own in z[found & box.is_wanted(z)])

    def seek_branch_points(self, z: Array, absent: Array) -> None:
        size = self.box.kinetics.size
        for index in np.flatnonzero(absent.any(0)).tolist():
            rows = absent[:, index] > 0
            self.seek(partial(InvasionEquations, self.box, field=index), size, z[rows], absent[rows])
        self.seek(partial(CrossingEquations, self.box), z.shape[1], z, absent)


@np.errstate(all="ignore")
def follow_loci(model: Model, spans: dict[int, Span], diagram: Diagram, negative_too: bool) -> PlaneDiagram:
    """`spans` has two parameters' ranges by index, and `diagram` runs along the first."""
    kinetics, (first, second) = Kinetics(model), spans
    box = ParameterBox(kinetics, spans, negative_too, sizes=np.zeros(kinetics.size))
    states, parameters = diagram.equilibria(model, first)
    known = np.vstack([np.hstack([states, parameters[:, list(spans)]]), sampled_equilibria(box, _SAMPLE_SHARES)])
    known = known[box.is_wanted(known)]
    box, kinds, size = box.sized_for(known), locus_kinds(kinetics), kinetics.size
    explorer, surface = _LocusExplorer(box), scattered_equilibria(box, known[box.is_wanted(known), STATE])

    def place_of(point: Bifurcation) -> Array:
        return np.append(point.state, [point.value, model.parameter_values[second]])

    for point in diagram.points:
        if point.kind in kinds:
            explorer.waiting.append((LocusEquations(box, point.kind, kinetics.absent(point.state)), place_of(point)))
    for kind in kinds:
        explorer.seek(
            partial(LocusEquations, box, kind), size if kind in ("fold", "flip") else math.comb(size, 2), *surface
        )
    seeds = np.vstack([*(place_of(point) for point in diagram.points if point.kind == "branch"), surface[0]])
    explorer.seek_branch_points(seeds, kinetics.absent(seeds[:, STATE]))
    explorer.explore()
    explorer.found.points.sort(key=lambda point: point.z[PARAMETERS][0])
    return explorer.found
