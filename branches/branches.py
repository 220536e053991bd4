"""Whole branches: their samples in order, their special points, and why they end."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Array
from .correcting import Point
from .events import Event, events_in
from .families import Family
from .samples import Sample
from .spaces import Solution
from .stepping import FIRST_STEP, End, Walk
from .stretches import Stretch
from .vertical import VerticalPart, without_false_points

#: Two solutions at one value are the same within this share of their fields.
SAME = 1e-3
#: Against a field's size, a value of the wrong sign that is the space's error.
_UNDERSHOOT = 1e-4
#: The QR method checks one stable sample in so many, up to that many unknowns.
_CHECKED_EVERY, _CHECKED_UP_TO = 8, 600


@dataclass(frozen=True, eq=False)
class Departure:
    """The first point of a branch, just beside the special point that it leaves."""

    origin: Event
    point: Point
    step: float
    #: A unit for the fields that are absent at the origin.
    sizes: Array | float = 0.0


@dataclass(eq=False)
class Branch:
    samples: list[Sample] = field(default_factory=list)
    #: Why it ends at its first sample, and at its last.
    ends: tuple[End, End] = ("range", "range")
    #: Its solutions at the value that was asked for.
    marked: list[Solution] = field(default_factory=list)
    #: The values at which the largest space was too small for the tolerance.
    coarse: list[float] = field(default_factory=list)
    vertical: list[VerticalPart] = field(default_factory=list)

    @property
    def events(self) -> list[Event]:
        return [sample.event for sample in self.samples if sample.event]

    @property
    def sizes(self) -> Array:
        """Each field's largest."""
        # A state that is zero has only a token size.
        return np.max([sample.solution.sizes * sample.solution.state.any() for sample in self.samples], 0)

    @property
    def unexplained(self) -> list[Sample]:
        """Those at which the stability changes, though they are no special points."""
        pairs = itertools.pairwise(self.samples[:-1])
        return [own for before, own in pairs if own.stable_after != before.stable_after and not own.event]

    def backwards(self) -> "Branch":
        flags = [False, *(sample.stable_after for sample in self.samples[:-1])]
        samples = [replace(sample, stable_after=flag) for sample, flag in zip(self.samples, flags, strict=True)]
        return Branch(samples[::-1], self.ends[::-1], self.marked, self.coarse)


def _signs(solution: Solution) -> Array:
    """For each field: 1 or -1 if it has that sign everywhere, and else 0."""
    outline, slack = solution.values(2 * solution.space.size), _UNDERSHOOT * solution.sizes
    return (outline.min(1) > -slack).astype(int) - (outline.max(1) < slack)


def _has_missed(stretch: Stretch, events: list[Event], count: int) -> bool:
    """The quick search may see a fast oscillation late, which would shift its Hopf point, or never."""
    ends = [end.stability for end in (stretch.first, stretch.last)]
    if any(event.kind == "hopf" for event in events):
        return any(end.has_missed(_CHECKED_UP_TO) for end in ends)
    return count % _CHECKED_EVERY == 0 and ends[1].is_stable_at_home and ends[1].has_missed(_CHECKED_UP_TO)


@dataclass(frozen=True)
class Follower:
    family: Family
    #: A value at which the solutions are wanted.
    mark: float | None = None
    #: Whether special points within unstable parts are located too.
    is_thorough: bool = True
    #: It is given the value at each step.
    report: Callable[[float], None] = lambda value: None

    def _end_within(self, stretch: Stretch, events: list[Event], start: Point | None) -> tuple[End, int] | None:
        """Why the branch ends in this stretch, and how many of its events come before that."""
        for count, event in enumerate(events, 1):
            if event.is_mirror:
                return "joins", count
        crossings = [count for count, event in enumerate(events, 1) if event.kind == "branch"]
        if crossings and (_signs(stretch.first.solution) - _signs(stretch.last.solution) == 2).any():
            return "negative", crossings[-1]
        if start and stretch.is_near(start):
            for point in stretch.crossings(start.value):
                if (
                    point.tangent.value * start.tangent.value > 0
                    and point.solution.distance_from(start.solution) < SAME
                ):
                    chord, order = stretch.corrector.scaled(stretch.chord), stretch.corrector.scaled
                    is_before = [order(event.point.place.plus(point.place, -1)) @ chord < 0 for event in events]
                    return "closed", int(np.sum(is_before))
        return None

    def _traced(self, start: Point, step: float = FIRST_STEP, sizes: Array | float = 0.0) -> Branch:
        walk = Walk(self.family, start, step, sizes)
        branch = Branch([Sample(start.solution, start.value, start.stability.is_stable)], coarse=walk.coarse)
        branch.marked += [start.solution] if start.value == self.mark else []
        for count, stretch in enumerate(walk):
            found, last = events_in(stretch, self.is_thorough), stretch.last
            if _has_missed(stretch, [event for event, _ in found], count):
                return self._traced(replace(start, solution=start.solution.with_qr()), step, sizes)
            ended = self._end_within(stretch, [event for event, _ in found], start if count else None)
            kept = found[: ended[1]] if ended else found
            branch.samples += [Sample(e.point.solution, e.point.value, stable, e) for e, stable in kept]
            marked = [point.solution for point in stretch.crossings(self.mark)] if self.mark is not None else []
            if ended and ended[0] == "negative":
                marked = [own for own in marked if (_signs(own) == _signs(stretch.first.solution)).all()]
            branch.marked += marked
            for event, _ in found:
                event.point.stability.release()
            if ended:
                branch.samples += branch.samples[:1] if ended[0] == "closed" else []
                branch.ends = ("range", ended[0])
                return branch
            branch.samples.append(Sample(last.solution, last.value, last.stability.is_stable))
            self.report(last.value)
        if walk.end == "onset":
            onset = onset_event(walk.onset())
            branch.samples.append(Sample(onset.point.solution, onset.point.value, False, onset))
        branch.ends = ("range", walk.end)
        return branch

    def _cleaned(self, branch: Branch) -> Branch:
        samples, vertical = without_false_points(branch.samples, self.family)
        return replace(branch, samples=samples, vertical=vertical)

    def onwards(self, start: Point, step: float = FIRST_STEP, sizes: Array | float = 0.0) -> Branch:
        return self._cleaned(self._traced(start, step, sizes))

    def through(self, start: Point) -> Branch:
        """Both ways."""
        onwards = self._traced(start)
        if onwards.ends[1] == "closed":
            return self._cleaned(replace(onwards, ends=("closed", "closed")))
        back = self._traced(start.turned()).backwards()
        samples, ends = back.samples[:-1] + onwards.samples, (back.ends[0], onwards.ends[1])
        marked = list(dict.fromkeys(onwards.marked + back.marked))
        return self._cleaned(Branch(samples, ends, marked, back.coarse + onwards.coarse))

    def leaving(self, departure: Departure) -> Branch:
        origin, branch = departure.origin, self.onwards(departure.point, departure.step, departure.sizes)
        first = Sample(origin.point.solution, origin.point.value, branch.samples[0].stable_after, origin)
        ends: tuple[End, End] = ("onset" if origin.kind == "onset" else "joins", branch.ends[1])
        return replace(branch, samples=[first, *branch.samples], ends=ends)


def onset_event(point: Point) -> Event:
    """At a uniform state. Its speed is that of the waves that leave it."""
    at = point.solution
    return Event("onset", point, abs(at.speed) * 2 * np.pi / at.setting.length)
