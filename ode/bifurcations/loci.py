"""The curves of fold, Hopf, flip and Neimark-Sacker points in a rectangle of two parameters.

Each is followed by pseudo-arclength continuation. They start from the special points of the diagram along the first
parameter, from a search of the whole rectangle (`locus_seeds`), and from the points at which a curve meets one of
another kind, as a fold curve meets a Hopf curve at a Bogdanov-Takens point.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array, Span
from ...core.solvers.arclength import CurvePoint, Segment
from ...core.solvers.continuation import follow_both_ways, lies_on
from ...models.model import Model
from ..kinetics import Kinetics
from .diagram import NEAR_END, Diagram, branch_sizes
from .locus_equations import PARAMETERS, STATE, LocusEquations, ParameterRectangle
from .locus_seeds import curve_points, sampled_equilibria, surface_points

#: Where two curves meet, the second is tried at these shares of a step to either side. It may be very short.
_BESIDE_MEETING = (0.2, -0.2, 0.002, -0.002)
#: Periodic terms may give curves without end.
_MAX_CURVES = 40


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
    rectangle, state, values = curve.rectangle, point.z[STATE], point.z[PARAMETERS]
    lows, highs = rectangle.corners
    floors = np.zeros(0) if rectangle.negative_too else state / rectangle.sizes + SOLVER_NOISE
    return np.array(
        [*(values - lows), *(highs - values), *floors, *(rectangle.far - np.abs(state)), curve.turning(point)]
    )


def _determinant(curve: LocusEquations, point: CurvePoint) -> float:
    return float(np.nan_to_num(curve.system(point.z)[0][-1]))


def _meeting_curves(curve: LocusEquations, points: list[CurvePoint]) -> Iterator[tuple[str, Array]]:
    """Seeds beside each point of this curve at which the equations of another kind hold too."""
    path = np.array([point.z for point in points])
    for kind in curve.rectangle.kinds:
        if kind == curve.kind:
            continue
        other = LocusEquations(curve.rectangle, kind, curve.absent)
        signs, test = np.sign(other.system(path)[0][:, -1]), partial(_determinant, other)
        for i in np.flatnonzero(signs[1:] * signs[:-1] < 0):
            if test(points[i]) * test(points[i + 1]) >= 0:
                continue
            meeting = other.start(Segment(curve, points[i], points[i + 1]).zero_of(test).z)
            if meeting:
                yield from ((kind, meeting.z + share * meeting.tangent) for share in _BESIDE_MEETING)


class _LocusExplorer:
    def __init__(self, rectangle: ParameterRectangle) -> None:
        self.rectangle, self.loci, self.warnings = rectangle, list[Locus](), list[str]()
        #: Pairs (kind, z) from which a curve may start.
        self.waiting = deque[tuple[str, Array]]()

    def explore(self) -> None:
        while self.waiting and len(self.loci) < _MAX_CURVES:
            kind, z = self.waiting.popleft()
            curve = LocusEquations(self.rectangle, kind, self.rectangle.kinetics.absent(z[STATE]))
            if self._is_known(curve, z) or (start := curve.start(z)) is None:
                continue
            is_wanted = (_limits(curve, start) >= 0).all() and curve.is_bifurcation(start)
            if is_wanted and not self._is_known(curve, start.z):
                self._add_curve(curve, start)
        if self.waiting:
            self.warnings.append(f"only the first {_MAX_CURVES} curves are shown; narrow the ranges")

    def _is_known(self, curve: LocusEquations, z: Array) -> bool:
        return any(old.kind == curve.kind and lies_on(z, old.path, curve.scales(z)) for old in self.loci)

    def _add_curve(self, curve: LocusEquations, start: CurvePoint) -> None:
        points, ends = follow_both_ways(curve, start, partial(_limits, curve))
        if len(points) < 2:
            return
        self.loci.append(Locus(curve.kind, np.array([point.z for point in points])))
        self.waiting.extend(_meeting_curves(curve, points))
        for end, point in zip(ends, (points[0], points[-1]), strict=True):
            if end in ("stuck", "too long"):
                self._warn_of_end(curve.kind, point.z[PARAMETERS])

    def _warn_of_end(self, kind: str, values: Array) -> None:
        corners, names = self.rectangle.corners, self.rectangle.kinetics.model.parameter_names
        if (np.abs(values - corners) > NEAR_END * np.ptp(corners, axis=0)).all():
            place = ", ".join(
                f"{names[i]} = {value:.6g}" for i, value in zip(self.rectangle.spans, values, strict=True)
            )
            self.warnings.append(
                f"a {kind} curve could not be followed beyond {place}: the equations may be singular or have a corner "
                "there"
            )


@np.errstate(all="ignore")
def follow_loci(
    model: Model, spans: dict[int, Span], diagram: Diagram, negative_too: bool
) -> tuple[list[Locus], list[str]]:
    """The curves, and warnings. `spans` has two parameters' ranges by index, and `diagram` runs along the first."""
    kinetics, (first, second) = Kinetics(model), spans
    on_diagram, sampled = diagram.equilibria(model, first), sampled_equilibria(model, spans)
    states, parameters = (np.vstack(parts) for parts in zip(on_diagram, sampled, strict=True))
    is_wanted = negative_too | (states >= 0).all(1)
    rectangle = ParameterRectangle(
        kinetics, spans, *branch_sizes(kinetics, states[is_wanted], parameters[is_wanted]), negative_too
    )
    explorer, surface = _LocusExplorer(rectangle), surface_points(rectangle, states[is_wanted])
    for point in diagram.points:
        if point.kind in rectangle.kinds:
            explorer.waiting.append((point.kind, np.append(point.state, [point.value, model.parameter_values[second]])))
    for kind in rectangle.kinds:
        explorer.waiting.extend((kind, z) for z in curve_points(rectangle, kind, *surface))
    explorer.explore()
    return explorer.loci, explorer.warnings
