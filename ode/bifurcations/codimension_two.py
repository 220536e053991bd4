"""Bifurcations of codimension two, as the zeros of test functions along a curve of bifurcations.

    cusp              on a fold curve      both parameters turn back
    bogdanov-takens   on a fold curve      a second eigenvalue is zero
    zero-hopf         on a fold curve, or one of branch points: a pair of eigenvalues is imaginary too
    bautin            on a Hopf curve      the first Lyapunov coefficient is zero
    double-hopf       on a Hopf curve      a second pair of eigenvalues is imaginary

A map has only the first. See Kuznetsov's Elements of Applied Bifurcation Theory, chapter 8.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import PRINTED_PRECISION, Array
from ...core.solvers.continuation import CurvePoint, Segment
from ...core.solvers.dense_curves import PointTest
from ...models.linear import CRITICAL
from .centre_manifold import Coefficient
from .indicators import NORMAL_FORMS, critical_root, saturating_cubic, spectral_tests
from .locus_equations import PARAMETERS, STATE, LocusCurve

#: A Hopf curve has no normal form at an end where its frequency is zero. It is tried this share of a step inside.
_INSIDE_END = 0.02


@dataclass(frozen=True)
class CodimensionTwo:
    kind: str
    #: (state, first parameter, second parameter)
    z: Array
    #: At a Bautin point, the angular frequency.
    omega: float | None = None


class _Test(NamedTuple):
    kind: str
    function: PointTest
    #: Whether a change of its sign is such a point.
    confirms: Callable[[CurvePoint], bool]


class CurveExaminer:
    """The criticality at the points of one curve, and the points of codimension two on it."""

    def __init__(self, curve: LocusCurve) -> None:
        self._curve, self._kinetics = curve, curve.box.kinetics
        #: By the bytes of z.
        self._cubics: dict[bytes, Coefficient | None] = {}

    def _cubic(self, point: CurvePoint) -> Coefficient | None:
        if (key := point.z.tobytes()) not in self._cubics:
            model, values = (
                self._kinetics.model.at_parameters(self._curve.box.parameters(point.z)),
                self._curve.eigenvalues(point.z),
            )
            self._cubics[key] = saturating_cubic(self._curve.kind, model, point.z[STATE], values)
        return self._cubics[key]

    def criticalities(self, points: list[CurvePoint]) -> list[str] | None:
        """None for a kind of curve that has none."""
        if self._curve.kind not in NORMAL_FORMS:
            return None
        return [cubic.criticality if cubic else "degenerate" for cubic in map(self._cubic, points)]

    def _among_present(self, point: CurvePoint) -> Array:
        """The Jacobian without the absent fields, whose eigenvalues are only rates of invasion, in units of a step."""
        free = self._kinetics.expressions.free or range(self._kinetics.size)
        is_present, units = self._curve.absent[free] == 0, point.scales[free]
        matrix = self._kinetics.level_jacobian(point.z[STATE], self._curve.box.parameters(point.z))
        return np.nan_to_num(matrix * units / units[:, None])[np.ix_(is_present, is_present)]

    def _is_off_axes(self, point: CurvePoint) -> bool:
        """Where a field dies out, a fold curve meets a curve of branch points, and is degenerate in other ways."""
        is_present = self._kinetics.factored & (self._curve.absent == 0)
        return bool((np.abs(point.z[STATE]) > PRINTED_PRECISION * self._curve.box.sizes)[is_present].all())

    def _second_zero(self, point: CurvePoint) -> float:
        """The characteristic polynomial's coefficient of λ, which is the product of the other eigenvalues."""
        return float(np.poly(self._among_present(point))[-2].real)

    def _is_bogdanov_takens(self, point: CurvePoint) -> bool:
        """Its double zero has only one eigenvector."""
        singular = np.linalg.svd(self._among_present(point), compute_uv=False)
        is_jordan_block = singular[-2] > PRINTED_PRECISION * singular[0]
        return bool(is_jordan_block and self._is_off_axes(point) and self._curve.is_bifurcation(point))

    def _other_eigenvalues(self, point: CurvePoint) -> Array:
        """All but those that make the curve."""
        values = self._curve.eigenvalues(point.z)
        if self._curve.kind != "hopf":
            return np.delete(values, np.abs(values).argmin())
        first, second = np.triu_indices(len(values), 1)
        pair = np.abs(values[first] + values[second]).argmin()
        return np.delete(values, [first[pair], second[pair]])

    def _further_pair(self, point: CurvePoint) -> float:
        others = self._other_eigenvalues(point)
        return spectral_tests(self._kinetics.model)["hopf"](others) if len(others) > 1 else 1.0

    def _has_further_pair(self, point: CurvePoint) -> bool:
        return critical_root(self._other_eigenvalues(point), is_map=False) is not None

    def _lyapunov(self, point: CurvePoint) -> float:
        """It has a pole where an eigenvalue is zero, across which this keeps its sign."""
        cubic = self._cubic(point)
        return cubic.sign_test * np.sign(np.linalg.det(self._among_present(point))) if cubic else 0.0

    def _is_bautin(self, point: CurvePoint) -> bool:
        return (cubic := self._cubic(point)) is not None and abs(cubic.share) < CRITICAL

    def _tests(self) -> list[_Test]:
        kind = None if self._kinetics.model.is_map else self._curve.kind
        has_two_present = len(self._kinetics.expressions.free) - self._curve.absent.sum() > 1
        tests = {
            _Test("bogdanov-takens", self._second_zero, self._is_bogdanov_takens): kind == "fold" and has_two_present,
            _Test("zero-hopf", self._further_pair, self._has_further_pair): kind in ("fold", "branch"),
            _Test("bautin", self._lyapunov, self._is_bautin): kind == "hopf",
            _Test("double-hopf", self._further_pair, self._has_further_pair): kind == "hopf",
        }
        return [test for test, applies in tests.items() if applies]

    def _cusps(self, points: list[CurvePoint]) -> Iterator[tuple[int, CurvePoint]]:
        def along(first: CurvePoint, point: CurvePoint) -> float:
            return float((point.tangent * first.tangent / first.scales**2)[PARAMETERS].sum())

        for i, (first, last) in enumerate(itertools.pairwise(points)):
            if along(first, last) < 0:
                point = Segment(self._curve, first, last).zero_of(partial(along, first))
                if self._is_off_axes(point) and self._curve.is_bifurcation(point):
                    yield i, point

    def _with_usable_ends(self, points: list[CurvePoint]) -> list[CurvePoint]:
        """A point is added beside each end of a Hopf curve at which the frequency is zero."""
        for _ in range(2):
            *others, end = points
            if self._curve.kind == "hopf" and self._curve.turning(end) < _INSIDE_END * self._curve.turning(others[-1]):
                self._cubics[end.z.tobytes()] = None
                others.append(Segment(self._curve, others[-1], end).at(1 - _INSIDE_END))
            points = [point.turned() for point in reversed([*others, end])]
        return points

    def examined(self, points: list[CurvePoint]) -> tuple[list[CurvePoint], list[CodimensionTwo]]:
        """The points with those of codimension two in their places, and the latter alone."""
        points = self._with_usable_ends(points)
        found = [(i, "cusp", point) for i, point in self._cusps(points)] if self._curve.kind == "fold" else []
        for kind, test, confirms in self._tests():
            zeros = self._curve.zeros(points, np.array(list(map(test, points))), test)
            found += [(i, kind, point) for i, point in zeros if confirms(point)]
        places = [(i, 0.0, point) for i, point in enumerate(points)]
        places += [(i, float(np.linalg.norm((own.z - points[i].z) / own.scales)), own) for i, _, own in found]
        ordered = [point for *_, point in sorted(places, key=lambda place: place[:2])]
        return ordered, [self._described(kind, point) for _, kind, point in found]

    def _described(self, kind: str, point: CurvePoint) -> CodimensionTwo:
        root = critical_root(self._curve.eigenvalues(point.z), is_map=False) if kind == "bautin" else None
        return CodimensionTwo(kind, self._curve.box.without_traces(point.z), root.imag if root else None)
