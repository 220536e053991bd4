"""The curves of fold, Hopf, flip and Neimark-Sacker points in a rectangle of two parameters.

Each is followed by pseudo-arclength continuation. They start from the special points of the diagram along the first
parameter, from a search of the whole rectangle (`seeds`), and from the points at which a curve meets one of
another kind, as a fold curve meets a Hopf curve at a Bogdanov-Takens point.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array, Span
from ...core.solvers.continuation import CurvePoint, Segment
from ...core.solvers.dense_curves import follow_both_ways, lies_on
from ...models.model import Model
from ..kinetics import Kinetics
from .box import ParameterBox
from .diagram import MAX_BRANCHES, Diagram
from .locus_equations import STATE, LocusEquations, locus_kinds
from .seeds import drawn_onto, sampled_equilibria, scattered_equilibria

#: Shares of both ranges at which a full search gives the equilibria near which half of the starts lie.
_SAMPLE_SHARES = np.array([(0.03, 0.03), (0.03, 0.97), (0.97, 0.03), (0.97, 0.97), (0.47, 0.53)])
#: The starts for one kind of curve are limited to this many operations on matrix entries in an iteration.
_MAX_WORK = 3e7
#: However many fields there are, a kind of curve gets this many.
_MIN_STARTS = 30
#: Where two curves meet, the second is tried at these shares of a step to either side. It may be very short.
_BESIDE_MEETING = (0.2, -0.2, 0.002, -0.002)


@dataclass(frozen=True)
class Locus:
    kind: str
    #: Rows (state, first parameter, second parameter).
    path: Array

    @property
    def states(self) -> Array:
        return self.path[:, STATE]

    @property
    def first(self) -> Array:
        return self.path[:, -2]

    @property
    def second(self) -> Array:
        return self.path[:, -1]


def _limits(curve: LocusEquations, point: CurvePoint) -> Array:
    return np.append(curve.box.limits(point.z, beyond_axis=SOLVER_NOISE), curve.turning(point))


def _determinant(curve: LocusEquations, point: CurvePoint) -> float:
    return float(np.nan_to_num(curve.system(point.z)[0][-1]))


def _meeting_curves(curve: LocusEquations, points: list[CurvePoint]) -> Iterator[tuple[str, Array]]:
    """Seeds beside each point of this curve at which the equations of another kind hold too."""
    path = np.array([point.z for point in points])
    for kind in locus_kinds(curve.box.kinetics):
        if kind == curve.kind:
            continue
        other = LocusEquations(curve.box, kind, curve.absent)
        signs, test = np.sign(other.system(path)[0][:, -1]), partial(_determinant, other)
        for i in np.flatnonzero(signs[1:] * signs[:-1] < 0):
            if test(points[i]) * test(points[i + 1]) >= 0:
                continue
            meeting = other.start(Segment(curve, points[i], points[i + 1]).zero_of(test).z)
            if meeting:
                yield from ((kind, meeting.z + share * meeting.tangent) for share in _BESIDE_MEETING)


class _LocusExplorer:
    def __init__(self, box: ParameterBox) -> None:
        self.box, self.loci, self.warnings = box, list[Locus](), list[str]()
        #: Pairs (kind, z) from which a curve may start.
        self.waiting = deque[tuple[str, Array]]()

    def explore(self) -> None:
        while self.waiting and len(self.loci) < MAX_BRANCHES:
            kind, z = self.waiting.popleft()
            curve = LocusEquations(self.box, kind, self.box.kinetics.absent(z[STATE]))
            if self._is_known(curve, z) or (start := curve.start(z)) is None:
                continue
            is_wanted = (_limits(curve, start) >= 0).all() and curve.is_bifurcation(start)
            if is_wanted and not self._is_known(curve, start.z):
                self._add_curve(curve, start)
        if self.waiting:
            self.warnings.append(f"only the first {MAX_BRANCHES} curves are shown; narrow the ranges")

    def _is_known(self, curve: LocusEquations, z: Array) -> bool:
        return any(old.kind == curve.kind and lies_on(z, old.path, curve.scales(z)) for old in self.loci)

    def _add_curve(self, curve: LocusEquations, start: CurvePoint) -> None:
        points, ends = follow_both_ways(curve, start, partial(_limits, curve))
        if len(points) < 2:
            return
        self.loci.append(Locus(curve.kind, np.array([point.z for point in points])))
        self.waiting.extend(_meeting_curves(curve, points))
        for end, point in zip(ends, (points[0], points[-1]), strict=True):
            self.warnings += self.box.about_end(f"{curve.kind} curve", end, point.z)


def _points_on_curves(box: ParameterBox, kind: str, z: Array, absent: Array) -> Array:
    """Equilibria from all over the rectangle, drawn onto the nearest curve of this kind."""
    size = box.kinetics.size
    order = size if kind in ("fold", "flip") else size * (size - 1) // 2
    count = max(int(_MAX_WORK / (z.shape[1] * order**3)), _MIN_STARTS)
    z, found = drawn_onto(box, lambda z, absent: LocusEquations(box, kind, absent).system(z), z[:count], absent[:count])
    return z[found & box.is_wanted(z)]


@np.errstate(all="ignore")
def follow_loci(
    model: Model, spans: dict[int, Span], diagram: Diagram, negative_too: bool
) -> tuple[list[Locus], list[str]]:
    """The curves, and warnings. `spans` has two parameters' ranges by index, and `diagram` runs along the first."""
    kinetics, (first, second) = Kinetics(model), spans
    box = ParameterBox(kinetics, spans, negative_too, sizes=np.zeros(kinetics.size))
    states, parameters = diagram.equilibria(model, first)
    known = np.vstack([np.hstack([states, parameters[:, list(spans)]]), sampled_equilibria(box, _SAMPLE_SHARES)])
    known = known[box.is_wanted(known)]
    box, kinds = box.sized_for(known), locus_kinds(kinetics)
    explorer, surface = _LocusExplorer(box), scattered_equilibria(box, known[:, STATE])
    for point in diagram.points:
        if point.kind in kinds:
            explorer.waiting.append((point.kind, np.append(point.state, [point.value, model.parameter_values[second]])))
    for kind in kinds:
        explorer.waiting.extend((kind, z) for z in _points_on_curves(box, kind, *surface))
    explorer.explore()
    return explorer.loci, explorer.warnings
