"""Curves of folds of cycles in two parameters. They start at Bautin points, and at the folds of known branches.

The equations are those of shooting, and σ = 0 for the least singular value of their Jacobian A at fixed parameters.
With its singular vectors w and v, the gradient of σ is w·A'v. That is the derivative of the whole Jacobian along v,
which a difference gives.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import CBRT_EPSILON, TINY, Array, Span, own_units
from ...core.solvers.continuation import CurvePoint, Segment
from ...core.solvers.dense_curves import DenseCurve, lies_on, parameter_scale
from ...models.model import Model
from ..bifurcations.codimension_two import CodimensionTwo
from ..bifurcations.loci import Locus
from ..bifurcations.locus_equations import PARAMETERS, STATE
from ..kinetics import Kinetics
from ..sizes import nonlinear_sizes
from .branches import MAX_TIME_STEPS, CycleBranch, has_reversed, nears_homoclinic
from .guesses import ellipse
from .shooting import LOG_PERIOD, PARAMETER_STEPS, VALUE, Shooting, period_of

#: The part of a point z that is a point of shooting. The second parameter follows it.
_CYCLE = slice(-1)
#: That second parameter.
_SECOND = -1
#: The unknowns of shooting at fixed parameters: the nodes, and ln T.
_UNKNOWNS = slice(-2)
#: The sizes that are tried for the first cycle. Its fold rests on terms of the fifth order, so it cannot be tiny.
_FIRST_SIZES = (0.03, 0.1, 0.01)
#: A point takes five times as many passes round the cycle as one of a branch does, so a curve has fewer.
_MAX_POINTS = 300
#: A curve is given up after so many time steps, which take some ten seconds.
_MAX_TIME_STEPS = 6 * MAX_TIME_STEPS
#: If a curve sticks where a density has fallen to this share of its largest along the curve, that has died out.
_DIED_OUT = 1e-3
#: A curve that has shrunk to an equilibrium ends at a Bautin point within so many of its steps.
_NEAR_BAUTIN = 2.0


class _Equations(DenseCurve):
    tolerance = Shooting.tolerance

    def __init__(self, shooting: Shooting, spans: dict[int, Span]) -> None:
        # A copy, since its second parameter changes along the curve.
        self.shooting, self.spans = copy.copy(shooting), spans
        _, self._second = spans
        self.lows, self.highs = np.array(list(spans.values())).T

    def at(self, z: Array) -> Shooting:
        """At the second parameter of z."""
        self.shooting.set_parameter(self._second, z[_SECOND])
        return self.shooting

    def anchor(self, z: Array) -> None:
        self.at(z).anchor(z[_CYCLE])

    def scales(self, z: Array) -> Array:
        of_second = PARAMETER_STEPS * parameter_scale(z[_SECOND], *self.spans[self._second])
        return np.append(self.shooting.scales(z[_CYCLE]), of_second)

    def _shot(self, z: Array) -> tuple[Array, Array]:
        return self.at(z).system(z[_CYCLE])

    def _slopes(self, z: Array, step: float, direction: Array, here: tuple[Array, Array]) -> list[Array]:
        """Those of `_shot`, which is `here` at z, by one-sided differences of the second order.

        The first order would spoil the tangent where a fold is very flat, as it is on a slow cycle.
        """
        near, far = (self._shot(z + count * step * direction) for count in (1, 2))
        return [(4 * first - second - 3 * own) / (2 * step) for own, first, second in zip(here, near, far, strict=True)]

    def system(self, z: Array) -> tuple[Array, Array]:
        scales, (gaps, jacobian) = self.scales(z), self._shot(z)
        if not np.isfinite(jacobian).all():
            return np.full(len(z) - 1, np.nan), np.full((len(z) - 1, len(z)), np.nan)
        units = scales[_UNKNOWNS]
        rows = np.abs(jacobian[:, :VALUE] * units).max(1) + TINY
        left, singular, right = np.linalg.svd(jacobian[:, :VALUE] * units / rows[:, None])
        w, v = left[:, -1] / rows, right[-1] * units
        _, along_v = self._slopes(z, CBRT_EPSILON, np.append(v, [0.0, 0.0]), (gaps, jacobian))
        # Towards the middle, since the model may have no meaning beyond the range.
        step = CBRT_EPSILON * scales[_SECOND] * (1 if 2 * z[_SECOND] < self.lows[1] + self.highs[1] else -1)
        gaps_by_second, by_second = self._slopes(z, step, np.eye(len(z))[_SECOND], (gaps, jacobian))
        gradient = np.append(w @ along_v, w @ by_second[:, :VALUE] @ v)
        matrix = np.vstack([np.column_stack([jacobian, gaps_by_second]), gradient])
        return np.append(gaps, singular[-1]), matrix

    def margin(self, point: CurvePoint) -> float:
        """It is positive within the ranges."""
        shares = (point.z[PARAMETERS] - self.lows) / (self.highs - self.lows)
        return float(np.minimum(shares, 1 - shares).min())

    def row(self, z: Array) -> Array:
        """Of a `Locus`'s path, with a state on the cycle, followed by the period."""
        shooting, cycle = self.at(z), z[_CYCLE]
        state = shooting.states_at(shooting.nodes(cycle)[0], cycle[VALUE])
        return np.concatenate([state, z[PARAMETERS], [period_of(cycle)]])


def _trace(curve: _Equations, first: CurvePoint) -> tuple[list[Array], str]:
    """The points z, and why they end: "range", "bautin", "closed", "extinct", "long period" or "stuck"."""
    shooting, path = curve.shooting, [first.z]
    patience, least = (
        shooting.steps_taken + _MAX_TIME_STEPS,
        min(shooting.amplitude(first.z[_CYCLE]), min(_FIRST_SIZES)),
    )

    def is_homoclinic(has_stuck: bool) -> bool:
        shares = np.array(path)[:, PARAMETERS] / (curve.highs - curve.lows)
        return nears_homoclinic(np.array([z[_CYCLE][LOG_PERIOD] for z in path]), shares, has_stuck)

    for segment in curve.segments(first):
        z = segment.last.z
        if curve.margin(segment.last) < 0:
            return [*path, Segment(curve, segment.first, segment.last).zero_of(curve.margin).z], "range"
        if shooting.amplitude(z[_CYCLE]) < least or has_reversed(shooting, path[-1][_CYCLE], z[_CYCLE]):
            return path, "bautin"
        if len(path) > 2 and lies_on(_outline(first.z), _outline(np.array([path[-1], z])), _outline(first.scales)):
            return [*path, first.z], "closed"
        path.append(z)
        if is_homoclinic(has_stuck=False):
            return path, "long period"
        if len(path) >= _MAX_POINTS or shooting.steps_taken > patience:
            break
    if _has_died_out(shooting, path):
        return path, "extinct"
    return path, "long period" if is_homoclinic(has_stuck=True) else "stuck"


def _has_died_out(shooting: Shooting, path: list[Array]) -> bool:
    """A density is followed in its logarithm, so a curve can only come close to where it vanishes."""
    peaks = np.array([shooting.nodes(z[_CYCLE]).max(0) for z in path])[:, shooting.chart.logged]
    return bool((peaks[-1] - peaks.max(0) < np.log(_DIED_OUT)).any())


def _outline(z: Array) -> Array:
    """ln T and both parameters, which do not depend on the cycle's phase."""
    return z[..., -3:]


@dataclass
class _FoldExplorer:
    model: Model
    spans: dict[int, Span]
    #: The Bautin points that no curve has reached yet.
    waiting: list[CodimensionTwo]
    curves: list[Locus] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def _place(self, z: Array) -> str:
        pairs = zip(self.spans, z[PARAMETERS], strict=True)
        return ", ".join(f"{self.model.parameter_names[index]} = {value:.6g}" for index, value in pairs)

    def _bautin_row(self, point: CodimensionTwo) -> Array:
        assert point.omega is not None
        return np.append(point.z, 2 * np.pi / point.omega)

    def _rows_from(self, curve: _Equations, first: CurvePoint) -> tuple[list[Array], str]:
        path, end = _trace(curve, first)
        rows, steps = list(map(curve.row, path)), curve.scales(path[-1])[PARAMETERS]
        gaps = [np.abs((point.z[PARAMETERS] - path[-1][PARAMETERS]) / steps).max() for point in self.waiting]
        if end == "bautin" and min(gaps, default=np.inf) < _NEAR_BAUTIN:
            rows.append(self._bautin_row(self.waiting.pop(int(np.argmin(gaps)))))
        if end == "stuck":
            self.warnings.append(
                f"a curve of folds of cycles could not be followed beyond {self._place(path[-1])}. To find such a fold "
                "further on, use --cycles at one value of the second parameter"
            )
        return rows, end

    def _add(self, rows: list[Array]) -> None:
        table = np.array(rows)
        self.curves.append(Locus("cycle-fold", table[:, :-1], periods=table[:, -1]))

    def _first_points(self, point: CodimensionTwo) -> Iterator[tuple[_Equations, CurvePoint | None]]:
        (first, second), state, (value, along) = self.spans, point.z[STATE], point.z[PARAMETERS]
        kinetics = Kinetics(self.model.with_parameter(first, value).with_parameter(second, along))
        sizes = own_units(np.maximum(np.abs(state), nonlinear_sizes(kinetics, state)))
        shooting = Shooting(kinetics, state, sizes, (first, self.spans[first]))
        assert point.omega is not None
        curve, offsets = _Equations(shooting, self.spans), ellipse(shooting, state, 1j * point.omega, value)
        for size in _FIRST_SIZES:
            guess = np.append(
                shooting.place_of(state) + size * offsets, [np.log(2 * np.pi / point.omega), value, along]
            )
            curve.anchor(guess)
            yield curve, curve.correct(guess, np.append(offsets, np.zeros(3)), is_patient=True)

    def from_bautin_points(self) -> None:
        while self.waiting:
            point = self.waiting.pop(0)
            curve, first = next((own for own in self._first_points(point) if own[1]), (None, None))
            if curve is None or first is None:
                self.warnings.append(
                    f"the curve of folds of cycles could not be started at the Bautin point {self._place(point.z)}. To "
                    "find such a fold, use --cycles at one value of the second parameter"
                )
            elif curve.margin(first) > 0:
                self._add([self._bautin_row(point), *self._rows_from(curve, first)[0]])

    def _is_known(self, z: Array, scales: Array) -> bool:
        outlines = (np.column_stack([np.log(np.asarray(old.periods)), old.path[:, PARAMETERS]]) for old in self.curves)
        return any(lies_on(_outline(z), outline, _outline(scales)) for outline in outlines)

    def through_folds_of(self, branch: CycleBranch) -> None:
        (_, second), curve = self.spans, _Equations(branch.shooting, self.spans)
        for value in (event.value for event in branch.events if event.kind == "fold"):
            z = np.append(branch.points[np.abs(branch.values - value).argmin()].z, self.model.parameters[second])
            if not curve.lows[1] <= z[_SECOND] <= curve.highs[1] or self._is_known(z, curve.scales(z)):
                continue
            if (first := curve.start(z)) is None:
                self.warnings.append(f"the fold of cycles at {self._place(z)} could not be followed as a curve")
                continue
            onwards, end = self._rows_from(curve, first)
            back = [] if end == "closed" else self._rows_from(curve, first.turned())[0]
            self._add([*back[:0:-1], *onwards])


@np.errstate(all="ignore")
def follow_folds(
    model: Model, spans: dict[int, Span], bautin_points: list[CodimensionTwo], branches: list[CycleBranch]
) -> tuple[list[Locus], list[str]]:
    """The curves, and warnings. `spans` has two parameters' ranges by index, and the branches run along the first."""
    explorer = _FoldExplorer(model, spans, list(bautin_points))
    explorer.from_bautin_points()
    for branch in branches:
        explorer.through_folds_of(branch)
    return explorer.curves, explorer.warnings
