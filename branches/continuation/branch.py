"""Whole branches: their samples in order, their special points, and why they end."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array
from ...core.solvers.continuation import FIRST_STEP, Segment
from ..solutions.solution import BRANCH_ACCURACY, Solution
from .curve import STEP_IN_FIELDS, BranchPoint, curve_of, start_on
from .families import Family
from .special_points import SpecialPoint, special_points_in
from .vertical import BranchSample, VerticalPart, without_false_points
from .walk import End, Walk, carried

#: The QR method checks one stable sample in so many.
_STEPS_BETWEEN_CHECKS = 8
#: It does so up to this many unknowns, where it costs about as much as those steps.
_MAX_UNKNOWNS_FOR_CHECK = 600


@dataclass(frozen=True, eq=False)
class Departure:
    """The first point of a branch, just beside the special point that it leaves."""

    origin: SpecialPoint
    point: BranchPoint
    step: float
    #: A unit for the fields that are absent at the origin.
    sizes: Array | float = 0.0


@dataclass(eq=False)
class Branch:
    samples: list[BranchSample] = field(default_factory=list)
    #: Why it ends at its first sample, and at its last.
    ends: tuple[End, End] = ("range", "range")
    #: Its solutions at the value that was asked for.
    marked: list[Solution] = field(default_factory=list)
    #: The values at which the largest space was too small for the tolerance.
    coarse: list[float] = field(default_factory=list)
    #: Those at which a matrix-free search did not find all the eigenvalues that grow.
    unsure: list[float] = field(default_factory=list)
    vertical: list[VerticalPart] = field(default_factory=list)

    @property
    def events(self) -> list[SpecialPoint]:
        return [sample.event for sample in self.samples if sample.event]

    @property
    def sizes(self) -> Array:
        """Each field's largest."""
        # A state that is zero has only a token size.
        return np.max([sample.solution.sizes * sample.solution.state.any() for sample in self.samples], 0)

    @property
    def unexplained(self) -> list[BranchSample]:
        """Those at which the stability changes, though they are no special points."""
        pairs = itertools.pairwise(self.samples[:-1])
        return [own for before, own in pairs if own.stable_after != before.stable_after and not own.event]

    def backwards(self) -> "Branch":
        flags = [False, *(sample.stable_after for sample in self.samples[:-1])]
        samples = [replace(sample, stable_after=flag) for sample, flag in zip(self.samples, flags, strict=True)]
        return replace(self, samples=samples[::-1], ends=self.ends[::-1])


def _passes_again(segment: Segment[BranchPoint], start: BranchPoint) -> BranchPoint | None:
    """The point at which the branch comes back to its start, if it does so in this segment."""
    reach = 2 * STEP_IN_FIELDS * segment.length * curve_of(segment).sizes
    is_near = (np.abs(segment.first.solution.norms - start.solution.norms) < reach).all()
    for point in segment.crossings(start.value) if is_near else ():
        if point.heading * start.heading > 0 and point.solution.distance_from(start.solution) < BRANCH_ACCURACY:
            return point
    return None


def _has_missed(segment: Segment[BranchPoint], events: list[SpecialPoint], count: int) -> bool:
    """The quick search may see a fast oscillation late, which would shift its Hopf point, or never."""
    ends = [end.stability for end in (segment.first, segment.last)]
    if any(event.kind == "hopf" for event in events):
        return any(end.has_missed(_MAX_UNKNOWNS_FOR_CHECK) for end in ends)
    return (
        count % _STEPS_BETWEEN_CHECKS == 0
        and ends[1].is_stable_on_own_domain
        and ends[1].has_missed(_MAX_UNKNOWNS_FOR_CHECK)
    )


@dataclass(frozen=True)
class BranchTracer:
    family: Family
    #: A value at which the solutions are wanted.
    mark: float | None = None
    #: Whether special points within unstable parts are located too.
    is_thorough: bool = True
    #: It is given the value at each step.
    report: Callable[[float], None] = lambda value: None

    def _end_within(
        self, segment: Segment[BranchPoint], events: list[SpecialPoint], start: BranchPoint | None
    ) -> tuple[End, int] | None:
        """Why the branch ends in this segment, and how many of its events come before that."""
        for count, event in enumerate(events, 1):
            if event.is_mirror:
                return "joins", count
        crossings = [count for count, event in enumerate(events, 1) if event.kind == "branch"]
        if crossings and (segment.first.solution.signs() - segment.last.solution.signs() == 2).any():
            return "negative", crossings[-1]
        if start and (point := _passes_again(segment, start)):
            curve = curve_of(segment)
            places = [curve.transferred(event.point.z, event.point.solution.space) for event in events]
            offsets = [(z - point.z) / segment.scales @ (segment.chord / segment.scales) for z in places]
            return "closed", sum(offset < 0 for offset in offsets)
        return None

    def _traced(self, start: BranchPoint, step: float = FIRST_STEP, sizes: Array | float = 0.0) -> Branch:
        walk = Walk(self.family, start, step, sizes)
        branch = Branch([BranchSample(start.solution, start.value, start.stability.is_stable)], coarse=walk.coarse)
        branch.marked += [start.solution] if start.value == self.mark else []
        for count, segment in enumerate(walk):
            found, last = special_points_in(segment, self.is_thorough), segment.last
            if _has_missed(segment, [event for event, _ in found], count):
                return self._traced(replace(start, solution=start.solution.with_qr()), step, sizes)
            ended = self._end_within(segment, [event for event, _ in found], start if count else None)
            kept = found[: ended[1]] if ended else found
            branch.samples += [BranchSample(e.point.solution, e.point.value, stable, e) for e, stable in kept]
            marked = [point.solution for point in segment.crossings(self.mark)] if self.mark is not None else []
            if ended and ended[0] == "negative":
                marked = [own for own in marked if (own.signs() == segment.first.solution.signs()).all()]
            branch.marked += marked
            for event, _ in found:
                event.point.stability.release()
            if ended:
                branch.samples += branch.samples[:1] if ended[0] == "closed" else []
                branch.ends = ("range", ended[0])
                return branch
            branch.samples.append(BranchSample(last.solution, last.value, last.stability.is_stable))
            branch.unsure += [last.value] if last.stability.is_crowded or not last.stability.has_converged else []
            self.report(last.value)
        if walk.end == "onset":
            onset = onset_point(walk.onset())
            branch.samples.append(BranchSample(onset.point.solution, onset.point.value, False, onset))
        branch.ends = ("range", walk.end)
        return branch

    def _cleaned(self, branch: Branch) -> Branch:
        samples, vertical = without_false_points(branch.samples, self.family)
        return replace(branch, samples=samples, vertical=vertical)

    def onwards(self, start: BranchPoint, step: float = FIRST_STEP, sizes: Array | float = 0.0) -> Branch:
        return self._cleaned(self._traced(start, step, sizes))

    def through(self, start: BranchPoint) -> Branch:
        """Both ways."""
        onwards = self._traced(start)
        if onwards.ends[1] == "closed":
            return self._cleaned(replace(onwards, ends=("closed", "closed")))
        back = self._traced(start.turned()).backwards()
        samples, ends = back.samples[:-1] + onwards.samples, (back.ends[0], onwards.ends[1])
        marked = list(dict.fromkeys(onwards.marked + back.marked))
        return self._cleaned(Branch(samples, ends, marked, back.coarse + onwards.coarse, back.unsure + onwards.unsure))

    def through_solution(self, solution: Solution, value: float, on_infinite_line: bool) -> Branch | None:
        """One outside the range is first carried into it. None if that fails."""
        inside = min(max(value, self.family.span[0]), self.family.span[1])
        found = carried(replace(self.family, span=self.family.around(value)), solution, value, inside, on_infinite_line)
        start = start_on(self.family, found, inside, on_infinite_line) if found else None
        return self.through(start) if start else None

    def leaving(self, departure: Departure) -> Branch:
        origin, branch = departure.origin, self.onwards(departure.point, departure.step, departure.sizes)
        first = BranchSample(origin.point.solution, origin.point.value, branch.samples[0].stable_after, origin)
        ends: tuple[End, End] = ("onset" if origin.kind == "onset" else "joins", branch.ends[1])
        return replace(branch, samples=[first, *branch.samples], ends=ends)


def onset_point(point: BranchPoint) -> SpecialPoint:
    """At a uniform state. Its speed is that of the waves that leave it."""
    at = point.solution
    return SpecialPoint("onset", point, abs(at.speed) * 2 * np.pi / at.setting.length)
