"""The branches that leave a uniform state, whether their onsets lie in the range of the parameter or beyond it."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...core.arrays import Span
from ...core.errors import InputError
from ...models.model import Model
from ..continuation.branch import Branch, BranchTracer, Departure
from ..continuation.curve import BranchPoint, start_on
from ..continuation.families import Family
from ..continuation.switching import has_reached
from ..continuation.vertical import BranchSample
from ..continuation.walk import MAX_STEPS_TO_ARRIVE, Walk
from ..solutions.solution import BRANCH_ACCURACY, Solution, SteadySetting
from .onsets import Onset, leaving_onset, onsets_along, uniform_branches
from .patterns import SEARCH_FACTOR, HeldModel, is_pattern

#: A branch that leaves the range is followed to this factor beyond its ends, in case it turns back.
_DETOUR_FACTOR = 5
#: Such a detour is given up after so many steps.
_MAX_DETOUR_STEPS = 40
#: It is also given up once it needs more unknowns than this, and on a line twice as many as at its start.
_MAX_DETOUR_UNKNOWNS = 600
#: A snaking branch would leave and return without end.
_MAX_DETOURS = 8


def widened(span: Span, factor: float) -> Span:
    """A parameter keeps its sign, unless the range has both."""
    low, high = span
    beyond = (factor - 1) * max(abs(low), abs(high))
    return low / factor if low >= 0 else low - beyond, high / factor if high <= 0 else high + beyond


def _is_at(sample: BranchSample, point: BranchPoint) -> bool:
    return sample.value == point.value and sample.solution.distance_from(point.solution) < BRANCH_ACCURACY


@dataclass(frozen=True)
class OnsetDiagram:
    """Of the patterns of one wavelength, along the parameter with this index."""

    tracer: BranchTracer
    index: int
    wavelength: float
    held: HeldModel
    at: Mapping[str, float]
    #: The onsets from which no branch could be started, once `from_onsets` has run.
    unreached: list[float] = field(init=False, default_factory=list)

    on_infinite_line: ClassVar[bool] = True

    @cached_property
    def model(self) -> Model:
        return self.held([self.index])

    def setting_across(self, span: Span) -> SteadySetting:
        return SteadySetting(self.model.across({self.index: span}), ((0.0, self.wavelength),))

    @cached_property
    def setting(self) -> SteadySetting:
        return self.setting_across(self.tracer.family.span)

    def onsets(self, family: Family, setting: SteadySetting) -> list[Onset]:
        """Those in the family's range."""
        equilibria = uniform_branches(setting.model, self.at, self.index, family.span)
        return onsets_along(equilibria, 2 * np.pi / self.wavelength, family.span)

    def leaving(self, family: Family, setting: SteadySetting, onset: Onset) -> Departure | None:
        return leaving_onset(family, setting, onset.value, onset.equilibrium)

    def is_known(self, branches: list[Branch], first: Departure) -> bool:
        return has_reached(branches, self.tracer.family, first.origin.point)

    def _return_of(self, last: BranchSample) -> BranchPoint | None:
        """Where a branch that leaves the range comes back to it."""
        family = self.tracer.family
        wider = replace(family, span=widened(family.span, _DETOUR_FACTOR))
        outwards = np.sign(last.value - np.mean(family.span))
        unknowns = last.solution.state.size
        max_unknowns = max(_MAX_DETOUR_UNKNOWNS, 2 * unknowns if last.solution.space.dimension == 1 else 0)
        if last.value in wider.span or unknowns > max_unknowns:
            return None
        setting = wider.at(replace(last.solution.setting, model=self.setting_across(wider.span).model), last.value)
        start = start_on(wider, replace(last.solution, setting=setting), last.value, self.on_infinite_line, outwards)
        for segment in itertools.islice(Walk(wider, start), _MAX_DETOUR_STEPS) if start else ():
            if segment.has_pitchfork or segment.last.solution.state.size > max_unknowns:
                break
            for point in segment.crossings(last.value):
                if point.heading * outwards < 0 and is_pattern(point.solution):
                    return start_on(family, point.solution, last.value, self.on_infinite_line, -outwards)
        return None

    def with_returns(self, branch: Branch) -> list[Branch]:
        """A subcritical pattern may be stable only beyond a fold that lies outside the range."""
        parts = [branch]
        # The model may have no meaning outside it.
        with suppress(InputError):
            while len(parts) <= _MAX_DETOURS and parts[-1].ends[1] == "range":
                start = self._return_of(parts[-1].samples[-1])
                if start is None or any(_is_at(part.samples[0], start) for part in parts):
                    break
                parts.append(self.tracer.onwards(start))
        return parts

    def from_onsets(self, known: Sequence[Branch] = ()) -> list[Branch]:
        """In the range, and other than the `known` branches."""
        family, branches = self.tracer.family, list[Branch]()
        for onset in self.onsets(family, self.setting):
            first = self.leaving(family, self.setting, onset)
            if first is None:
                self.unreached.append(onset.value)
            elif not self.is_known([*known, *branches], first):
                branches += self.with_returns(self.tracer.leaving(first))
        return branches

    def entering(self) -> Iterator[tuple[Solution, float]]:
        """Where the patterns of onsets outside the range reach it, the nearest first."""
        span = self.tracer.family.span
        family = replace(self.tracer.family, span=widened(span, SEARCH_FACTOR))
        # The model may have no meaning that far away.
        with suppress(InputError):
            setting = self.setting_across(family.span)
            for onset in sorted(self.onsets(family, setting), key=lambda onset: abs(onset.value - np.mean(span))):
                edge = min(max(onset.value, span[0]), span[1])
                if edge != onset.value and (first := self.leaving(family, setting, onset)):
                    segments = itertools.islice(Walk(family, first.point, first.step, first.sizes), MAX_STEPS_TO_ARRIVE)
                    arrivals = (point.solution for segment in segments for point in segment.crossings(edge))
                    yield from ((found, edge) for found in itertools.islice(filter(is_pattern, arrivals), 1))

    def first_branches(self, ways: Iterator[tuple[Solution, float]]) -> list[Branch]:
        for solution, value in ways:
            if branch := self.tracer.through_solution(solution, value, self.on_infinite_line):
                return self.with_returns(branch)
        return []
