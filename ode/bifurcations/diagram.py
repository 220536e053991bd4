"""The bifurcation diagram of equilibria: every branch in a range, and the special points on each.

Branches start from the equilibria at samples of the parameter, and are followed by pseudo-arclength continuation.
Special points are zeros of test functions. At a branch point the crossing branch is queued too (branch switching).
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, SOLVER_NOISE, Array, Span
from ...core.errors import InputError
from ...core.solvers.continuation import CurvePoint
from ...core.solvers.dense_curves import PointTest, follow_both_ways, lies_on
from ...models.model import Model
from ..equilibria.signs import about_hidden, counted
from ..equilibria.stability import growth_rates
from ..kinetics import Kinetics
from .box import ParameterBox
from .branches import PARAMETER, STATE, Face
from .indicators import NORMAL_FORMS, NormalForm, SpectralTest, spectral_tests
from .seeds import sampled_equilibria, scattered_equilibria

#: Periodic terms may give branches without end.
MAX_BRANCHES = 60
#: The shares of the range at which equilibria are sought. They are uneven, so that none falls on a bifurcation at a
#: round number. The last four look near the ends, since a range that starts at 0 may span decades.
_SAMPLE_SHARES = np.concatenate([(np.arange(17) + 0.4142) / 17, [1.1e-4, 1.3e-3, 7.1e-3, 0.9987]])
#: Against a field's typical size, how far a branch is followed beyond an axis, so that a crossing is seen from both
#: sides.
_BEYOND_AXIS = 1e-6
#: There is a warning of a continuum if more than this many starts are singular.
_MANY_SINGULAR = 20
#: They must also be more than this share of all.
_MOSTLY_SINGULAR = 0.9
#: At a true branch point an eigenvalue is critical to this share of the eigenvalues' usual size along the branch.
_CRITICAL = 1e-4
#: In steps, the distance within which two points are the same. At a pitchfork the parameter goes with its square.
_SAME_POINT = 1e-2
#: The crossing branch is sought this many steps from a branch point.
_SWITCH_STEP = 0.3
#: With delays, Hopf points are sure to be found while at most this many roots grow.
_MAX_GROWING_ROOTS = 20


@dataclass(frozen=True)
class Bifurcation:
    kind: str
    value: float
    state: Array
    normal_form: NormalForm | None = None


@dataclass(frozen=True)
class EquilibriumBranch:
    values: Array
    states: Array
    stable: Array


@dataclass
class Diagram:
    branches: list[EquilibriumBranch] = field(default_factory=list)
    points: list[Bifurcation] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def equilibria(self, model: Model, index: int) -> tuple[Array, Array]:
        """The states of all branches, one to a row, and the parameters of each."""
        states = np.vstack([np.zeros((0, len(model.fields))), *(branch.states for branch in self.branches)])
        parameters = np.tile(model.parameters, (len(states), 1))
        parameters[:, index] = np.concatenate([np.zeros(0), *(branch.values for branch in self.branches)])
        return states, parameters


class _Test(NamedTuple):
    kind: str
    function: PointTest
    #: For a branch point on an axis, the field that appears or vanishes there.
    field: int | None = None


class _Placed(NamedTuple):
    """A point of a branch, and its place: a distance beyond one of the continuation's own points."""

    after: int
    distance: float
    point: CurvePoint


def _tests(face: Face) -> list[_Test]:
    def on_axis(field: int) -> PointTest:
        return lambda point: face.axis_tests(point)[field]

    def spectral(test: SpectralTest) -> PointTest:
        return lambda point: test(face.eigenvalues(point))

    kinetics = face.kinetics
    return [
        *(_Test("branch", on_axis(field), field) for field in np.flatnonzero(kinetics.factored).tolist()),
        _Test("branch", lambda point: point.determinant),
        _Test("fold", lambda point: point.tangent[PARAMETER] / point.scales[PARAMETER]),
        *(_Test(kind, spectral(test)) for kind, test in spectral_tests(kinetics.model).items()),
    ]


def _zeros(face: Face, points: list[CurvePoint], test: PointTest) -> list[tuple[int, CurvePoint]]:
    def finite(point: CurvePoint) -> float:
        return np.nan_to_num(test(point))

    with np.errstate(all="ignore"):
        return face.zeros(points, np.array([finite(point) for point in points]), finite)


def _distances_from_neutral(model: Model, values: Array) -> Array:
    """For as many of the nearest eigenvalues as there are fields, in order."""
    return np.sort(np.abs(values - 1 if model.is_map else values))[: len(model.fields)]


class _BranchExplorer:
    def __init__(self, model: Model, index: int, span: Span, negative_too: bool) -> None:
        self.kinetics, self.index, self.span = Kinetics(model), index, span
        box = ParameterBox(self.kinetics, {index: span}, negative_too, sizes=np.zeros(len(model.fields)))
        sampled = sampled_equilibria(box, _SAMPLE_SHARES[:, None])
        between, _ = scattered_equilibria(box, sampled[:, STATE])
        #: Rows z of the samples that are left out for being negative.
        self.hidden, sampled = sampled[~box.is_wanted(sampled)], sampled[box.is_wanted(sampled)]
        self.box = box.sized_for(sampled if len(sampled) else between)
        seeds = np.vstack([sampled, between[(span[0] < between[:, PARAMETER]) & (between[:, PARAMETER] < span[1])]])
        #: Points from which a branch may start, each with its absent fields.
        self.waiting = deque((z, self.kinetics.absent(z[STATE])) for z in seeds[self.box.is_wanted(seeds)])
        #: By the bytes of the absent fields: the face, and the branches found on it.
        self.faces: dict[bytes, Face] = {}
        self.paths: dict[bytes, list[Array]] = {}
        self.diagram = Diagram()

    def _limits(self, point: CurvePoint) -> Array:
        return self.box.limits(point.z, _BEYOND_AXIS)

    def explore(self) -> None:
        singular = tried = 0
        while self.waiting and len(self.diagram.branches) < MAX_BRANCHES:
            z, absent = self.waiting.popleft()
            key = absent.tobytes()
            if key not in self.faces:
                self.faces[key] = Face(self.kinetics, self.index, self.span, absent, self.box.sizes)
            face = self.faces[key]
            if any(lies_on(z, path, face.scales(z)) for path in self.paths.get(key, [])):
                continue
            start, tried = face.start(z), tried + 1
            # A vertical tangent runs along a continuum of equilibria.
            if start is None or abs(start.tangent[PARAMETER]) < ACCUMULATED_ROUNDING * start.scales[PARAMETER]:
                singular += 1
            elif (self._limits(start) >= 0).all():
                self._add_branch(face, start)
        if self.waiting:
            self.diagram.warnings.append(f"only the first {MAX_BRANCHES} branches are shown; narrow the range")
        if singular > _MANY_SINGULAR and singular > _MOSTLY_SINGULAR * tried:
            self.diagram.warnings.append("some equilibria form a continuum, and cannot be continued as branches")

    def _add_branch(self, face: Face, start: CurvePoint) -> None:
        points, ends = follow_both_ways(face, start, self._limits)
        if len(points) < 2:
            return
        self.paths.setdefault(face.absent.tobytes(), []).append(np.array([point.z for point in points]))
        for end, point in zip(ends, (points[0], points[-1]), strict=True):
            if ((state := face.state(point.z)) >= 0).all():
                self.diagram.warnings += self.box.about_end("branch", end, np.append(state, point.z[PARAMETER]))
        placed = [_Placed(i, 0.0, point) for i, point in enumerate(points)] + self._special_points(face, points)
        points = [entry.point for entry in sorted(placed, key=lambda entry: (entry.after, entry.distance))]
        z = np.array([point.z for point in points])
        spectra = [face.eigenvalues(point) for point in points]
        growth = np.array([growth_rates(values, self.kinetics.model.is_map).max() for values in spectra])
        is_crowded = [len(values) > _MAX_GROWING_ROOTS and values[_MAX_GROWING_ROOTS].real > 0 for values in spectra]
        if self.kinetics.model.has_delays and any(is_crowded):
            self._warn_of_crowding(face.state(z)[is_crowded][0], z[is_crowded, PARAMETER])
        keep = (face.state(z) > -SOLVER_NOISE * self.box.sizes).all(1) | self.box.negative_too
        self.diagram.branches.append(EquilibriumBranch(z[keep, PARAMETER], face.state(z)[keep], growth[keep] < 0))

    def _warn_of_crowding(self, state: Array, values: Array) -> None:
        model = self.kinetics.model
        self.diagram.warnings.append(
            f"on the branch through {model.describe(state)} more than {_MAX_GROWING_ROOTS} roots grow, for "
            f"{model.parameter_names[self.index]} from {values.min():.3g} to {values.max():.3g}. It is unstable there, "
            "and further Hopf points on it may be missing"
        )

    def _special_points(self, face: Face, points: list[CurvePoint]) -> list[_Placed]:
        found, model = [], self.kinetics.model
        distances = np.concatenate([_distances_from_neutral(model, face.eigenvalues(point)) for point in points])
        usual_rate = float(np.median(np.nan_to_num(distances)))
        for test in _tests(face):
            for i, point in _zeros(face, points, test.function):
                if (bifurcation := self._confirmed(test.kind, face, point, usual_rate)) is None:
                    continue
                self._list_once(bifurcation, point)
                found.append(_Placed(i, float(np.linalg.norm((point.z - points[i].z) / point.scales)), point))
                if test.kind == "branch":
                    self._switch(face, point, test.field)
        return found

    def _confirmed(self, kind: str, face: Face, point: CurvePoint, usual_rate: float) -> Bifurcation | None:
        """None if a test's zero is no bifurcation, or is not wanted."""
        model, state, values = self.kinetics.model, face.state(point.z), face.eigenvalues(point)
        state[np.abs(state) < SOLVER_NOISE * self.box.sizes] = 0.0
        if not np.isfinite(values).all() or not (self.box.negative_too or (state >= 0).all()):
            return None
        if kind == "branch":
            # A pole of the equations changes a test's sign too.
            distances = _distances_from_neutral(model, values)
            others = np.median(distances) if len(distances) > 1 else 0.0
            if not distances[0] <= _CRITICAL * max(others, usual_rate):
                return None
        value = float(point.z[PARAMETER])
        if kind not in NORMAL_FORMS:
            return Bifurcation(kind, value, state)
        form = NORMAL_FORMS[kind](model.with_parameter(self.index, value), face.state(point.z), values)
        return None if form is None else Bifurcation(kind, value, state, form)

    def _list_once(self, new: Bifurcation, point: CurvePoint) -> None:
        # The side branch of a pitchfork turns at the branch point, and that is no fold.
        rivals = {"fold", "branch"} if new.kind in ("fold", "branch") else {new.kind}
        for i, old in enumerate(self.diagram.points):
            gaps = np.abs(np.append(old.state, old.value) - point.z) / point.scales
            if old.kind in rivals and gaps[PARAMETER] < _SAME_POINT**2 and gaps.max() < _SAME_POINT:
                if (new.kind, old.kind) == ("branch", "fold"):
                    self.diagram.points[i] = new
                return
        self.diagram.points.append(new)

    def _switch(self, face: Face, point: CurvePoint, field: int | None) -> None:
        """Queue points of the other branch through a branch point, which lies on another face if `field` is given."""
        absent = face.absent.copy()
        if field is not None:
            absent[field] = 1 - absent[field]
        other = Face(self.kinetics, self.index, self.span, absent, self.box.sizes)
        _, matrix = other.system(point.z)
        singular_vectors = np.linalg.svd(np.nan_to_num(matrix * point.scales)).Vh
        direction = singular_vectors[-1]
        if field is None:
            # On one face the null space is a plane. Take the direction in it that is normal to this branch.
            plane = singular_vectors[-2:]
            along = plane @ (point.tangent / point.scales)
            direction = np.array([-along[1], along[0]]) @ plane / np.linalg.norm(along)
        for offset in (_SWITCH_STEP, -_SWITCH_STEP):
            guess = point.z + offset * direction * point.scales
            if found := other.correct(guess, direction * point.scales, is_patient=True):
                self.waiting.appendleft((found.z, absent))


def _about_hidden_samples(model: Model, index: int, span: Span, hidden: Array) -> tuple[list[str], list[str]]:
    values, counts = np.unique(hidden[:, PARAMETER], return_counts=True)
    place = f"for {model.parameter_names[index]} from about {values[0]:.3g} to {values[-1]:.3g}"
    subject = f"{place}, {'up to ' if np.ptp(counts) else ''}{counted(int(counts.max()))}"
    return about_hidden(model, hidden[:, STATE], subject, {index: span})


def bifurcation_diagram(model: Model, index: int, span: Span, negative_too: bool = False) -> Diagram:
    if index not in Kinetics(model).effective_parameters():
        name = model.parameter_names[index]
        raise InputError(f"'{name}' has no effect on uniform states. For a spatial parameter use mottle turing")
    if any(f"p{index}" in lag.delay.symbols for lag in model.lags) and model.is_map:
        raise InputError(f"'{model.parameter_names[index]}' is a delay, which in a map takes whole steps. Use a sweep")
    explorer = _BranchExplorer(model, index, span, negative_too)
    explorer.explore()
    diagram = explorer.diagram
    diagram.points.sort(key=lambda point: point.value)
    if len(explorer.hidden):
        notes, warnings = _about_hidden_samples(model, index, span, explorer.hidden)
        diagram.notes += notes
        diagram.warnings += warnings
    if not diagram.branches and not diagram.warnings:
        advice = "" if negative_too else "; --all includes negative ones"
        diagram.warnings.append(f"found no equilibria in this range{advice}")
    return diagram
