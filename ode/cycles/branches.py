"""Branches of limit cycles along a parameter, by pseudo-arclength continuation of the shooting equations.

Each starts on a small ellipse about a Hopf point, or at a cycle that is known. Folds, flips and tori are where a
Floquet multiplier crosses the unit circle at 1, at -1, or elsewhere.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array, Span
from ...core.solvers.continuation import CurvePoint, Segment
from ..bifurcations.indicators import SpectralTest, signed_least
from .guesses import ellipse
from .shooting import LOG_PERIOD, SEGMENTS, VALUE, Cycle, Shooting

#: The first ellipse's size: large enough to tell it from the equilibrium, and small enough for the linear theory.
_FIRST_SIZE = 4e-3
#: Within this many points of its start, a branch is small only because it has just begun.
_FIRST_POINTS = 3
#: Each point takes several passes round the cycle, so a branch has fewer than one of equilibria.
_MAX_POINTS = 600
#: Against the shortest period so far, that at which a branch is given up.
_MAX_PERIOD_GROWTH = 40
#: The same if the parameter stands still, as it does towards a homoclinic orbit.
_PERIOD_GROWTH_IF_STILL = 5
#: It stands still if it moves by less than this share of its range.
_STILL = 1e-7
#: That is judged over this much growth in the logarithm of the period.
_STILL_OVER = 0.3
#: Beside a saddle, shooting loses its digits as the period grows. If the branch sticks there, this share is enough.
_NEARLY_STILL = 1e-4
#: A test that is larger than this at its change of sign has jumped, as when two real multipliers turn complex.
_CROSSED = 1e-3
#: A branch crawls if so many steps together come to less than one longest step, as among canards.
_CRAWLING_OVER = 25
#: Hard branches are given up after so many time steps, which take a second or two.
MAX_TIME_STEPS = 2.5e6
#: Two cycles at one value are the same if their periods, and their extremes against their ranges, agree to this share.
_SAME_CYCLE = 1e-3
#: The same for a field that is constant on the cycle, against its value.
_SAME_IF_FLAT = 1e-7

_TESTS: dict[str, SpectralTest] = {
    # tanh tames the huge multipliers near a homoclinic orbit.
    "fold": lambda values: float(np.tanh(signed_least(values - 1, SOLVER_NOISE))),
    "flip": lambda values: float(np.tanh(signed_least(values + 1, SOLVER_NOISE))),
    "torus": lambda values: signed_least(np.abs(values[values.imag > 0]) - 1, SOLVER_NOISE),
}

Ending = Literal["hopf", "range", "long period", "flip", "closed", "stuck"]


class CycleEvent(NamedTuple):
    kind: str
    value: float
    cycle: Cycle


class HopfPoint(NamedTuple):
    value: float
    state: Array
    omega: float


def _at_value(shooting: Shooting, first: CurvePoint, last: CurvePoint, value: float) -> CurvePoint:
    return Segment(shooting, first, last).zero_of(lambda point: point.z[VALUE] - value)


def _passes(shooting: Shooting, first: CurvePoint, last: CurvePoint, value: float, cycle: Cycle) -> bool:
    """Whether the branch has this cycle at this value, between two of its points. The phase may be any."""
    if (first.z[VALUE] - value) * (last.z[VALUE] - value) > 0:
        return False
    point = _at_value(shooting, first, last, value)
    if abs(point.z[LOG_PERIOD] - np.log(cycle.period)) > _SAME_CYCLE:
        return False
    own = shooting.outline(point.z)
    margin = _SAME_CYCLE * (cycle.most - cycle.least) + _SAME_IF_FLAT * np.abs(cycle.most)
    return bool((np.abs([own.most - cycle.most, own.least - cycle.least]) <= margin).all())


@dataclass(frozen=True)
class CycleBranch:
    shooting: Shooting
    points: list[CurvePoint]
    cycles: list[Cycle]
    events: list[CycleEvent]
    #: Why it ends at its first point, and at its last.
    ends: tuple[Ending, Ending]

    @property
    def values(self) -> Array:
        return np.array([point.z[VALUE] for point in self.points])

    def holds(self, value: float, cycle: Cycle) -> bool:
        return any(_passes(self.shooting, *pair, value, cycle) for pair in itertools.pairwise(self.points))


def _centre(nodes: Array) -> Array:
    return nodes.mean(0)


def has_reversed(shooting: Shooting, before: Array, after: Array, base: Callable[[Array], Array] = _centre) -> bool:
    """Whether the nodes' departure from a `base` that is made of them has changed its direction between two z."""
    first, last = (shooting.nodes(z) / shooting.units for z in (before, after))
    return bool(np.vdot(first - base(first), last - base(last)) < 0)


def nears_homoclinic(log_periods: Array, shares: Array, has_stuck: bool) -> bool:
    """There the period grows while the parameters stand still. `shares` has those against their ranges, as rows."""
    count = len(list(itertools.takewhile(lambda own: own > log_periods[-1] - _STILL_OVER, log_periods[::-1])))
    is_still = count > 2 and np.ptp(shares[-count:], axis=0).max() < (_NEARLY_STILL if has_stuck else _STILL)
    return bool(
        log_periods[-1] - log_periods.min() > np.log(_PERIOD_GROWTH_IF_STILL if is_still else _MAX_PERIOD_GROWTH)
    )


def _is_homoclinic(points: list[CurvePoint], span: Span, has_stuck: bool) -> bool:
    path = np.array([point.z for point in points])
    return nears_homoclinic(path[:, LOG_PERIOD], path[:, VALUE:] / np.ptp(span), has_stuck)


def _crawls(points: list[CurvePoint]) -> bool:
    if len(points) <= _CRAWLING_OVER:
        return False
    return bool(np.linalg.norm((points[-1].z - points[-1 - _CRAWLING_OVER].z) / points[-1].scales) < 1)


def _trace(shooting: Shooting, first: CurvePoint, span: Span) -> tuple[list[CurvePoint], Ending]:
    points, start, patience = [first], shooting.outline(first.z), shooting.steps_taken + MAX_TIME_STEPS
    for point in (segment.last for segment in shooting.segments(first)):
        # A step through a Hopf point gives the same cycle, shifted by half a period.
        if has_reversed(shooting, points[-1].z, point.z):
            return points, "hopf"
        # A step through the flip at which a doubled cycle is born gives that cycle again, with its two loops swapped.
        if has_reversed(shooting, points[-1].z, point.z, lambda nodes: np.roll(nodes, SEGMENTS // 2, 0)):
            return points, "flip"
        if len(points) > _FIRST_POINTS and _passes(shooting, points[-1], point, first.z[VALUE], start):
            # In its own phase, so that the last step can be searched for events.
            return [*points, _at_value(shooting, points[-1], point, first.z[VALUE])], "closed"
        if not span[0] <= point.z[VALUE] <= span[1]:
            return [*points, _at_value(shooting, points[-1], point, np.clip(point.z[VALUE], *span))], "range"
        points.append(point)
        if len(points) > _FIRST_POINTS and shooting.amplitude(point.z) < 2 * _FIRST_SIZE:
            return points, "hopf"
        if _is_homoclinic(points, span, has_stuck=False):
            return points, "long period"
        if len(points) >= _MAX_POINTS or (shooting.steps_taken > patience and _crawls(points)):
            break
    return points, "long period" if _is_homoclinic(points, span, has_stuck=True) else "stuck"


def _events(shooting: Shooting, points: list[CurvePoint]) -> list[tuple[int, str, CurvePoint]]:
    """Each with the index of the point before it, and its kind."""
    multipliers = cache(lambda z: shooting.multipliers(np.array(z)))

    def evaluate(test: SpectralTest, point: CurvePoint) -> float:
        return float(np.nan_to_num(test(multipliers(tuple(point.z)))))

    found = []
    for kind, test in _TESTS.items():
        at = partial(evaluate, test)
        for i, point in shooting.zeros(points, np.array([at(point) for point in points]), at):
            # At a canard the multiplier passes 1 too steeply to be caught there, but the branch still turns back.
            turns_back = points[i].tangent[VALUE] * points[min(i + 1, len(points) - 1)].tangent[VALUE] < 0
            if abs(at(point)) < _CROSSED or (kind == "fold" and turns_back):
                found.append((i, kind, point))
    return found


def _branch(shooting: Shooting, path: list[CurvePoint], ends: tuple[Ending, Ending]) -> CycleBranch:
    events = _events(shooting, path)
    for i, _, point in sorted(events, key=lambda event: -event[0]):
        path.insert(i + 1, point)
    return CycleBranch(
        shooting=shooting,
        points=path,
        cycles=[shooting.outline(point.z) for point in path],
        events=[CycleEvent(kind, float(point.z[VALUE]), shooting.describe(point.z)) for _, kind, point in events],
        ends=ends,
    )


def branch_from_hopf(shooting: Shooting, onset: HopfPoint, span: Span) -> CycleBranch | None:
    """None if it cannot be started. It has no points if it leaves the range at once."""
    offsets = ellipse(shooting, onset.state, 1j * onset.omega, onset.value)
    nodes = shooting.place_of(onset.state) + _FIRST_SIZE * offsets
    guess = np.append(nodes, [np.log(2 * np.pi / onset.omega), onset.value])
    shooting.anchor(guess)
    first = shooting.correct(guess, np.append(offsets, [0, 0]), is_patient=True)
    if first is None:
        return None
    if not span[0] <= first.z[VALUE] <= span[1]:
        return _branch(shooting, [], ("hopf", "range"))
    path, end = _trace(shooting, first, span)
    return _branch(shooting, path, ("hopf", end))


def branch_through(shooting: Shooting, z: Array, span: Span) -> CycleBranch | None:
    """Both ways from a cycle, and listed so that the parameter rises there. None if it cannot be started."""
    shooting.anchor(z)
    if (first := shooting.correct(z, np.eye(len(z))[VALUE], is_patient=True)) is None:
        return None
    onwards, end = _trace(shooting, first, span)
    back, beginning = ([first], end) if end == "closed" else _trace(shooting, first.turned(), span)
    return _branch(shooting, [point.turned() for point in reversed(back[1:])] + onwards, (beginning, end))
