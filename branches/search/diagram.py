"""The branches in a range of one parameter: from their onsets, or through a solution that is known."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Span
from ...core.errors import InputError
from ...models.model import Model
from ..continuation.branch import Branch, BranchTracer
from ..continuation.curve import BranchPoint, start_on
from ..continuation.families import Family
from ..continuation.switching import has_reached
from ..continuation.vertical import BranchSample
from ..continuation.walk import MAX_STEPS_TO_ARRIVE, Walk, carried
from ..solutions.solution import BRANCH_ACCURACY, Solution, SteadySetting
from ..spectra.stability import Stability
from .from_runs import settled
from .from_turing import STRETCHED_SHARES, from_turing, stretched_patterns, turing_point
from .onsets import UniformBranch, leaving_onset, onsets_along, uniform_branches
from .patterns import (
    SEARCH_FACTOR,
    HeldModel,
    at_wavelength,
    is_pattern,
    is_saddle,
    is_same,
    least_unstable,
    patterns_of,
)

#: A branch that leaves the range is followed to this factor beyond its ends, in case it turns back.
_DETOUR_FACTOR = 5
#: Such a detour is given up after so many steps.
_MAX_DETOUR_STEPS = 40
#: It is also given up once it needs twice the unknowns, and more than this number.
_MAX_DETOUR_UNKNOWNS = 600
#: A snaking branch would leave and return without end.
_MAX_DETOURS = 8
#: The shares of the range at which a pattern is sought if no onset leads to one.
_SEARCHED_SHARES = (0.5, 1.0, 0.0)
#: The factors on the wavelength that are tried then.
_OTHER_WAVELENGTHS = (0.75, 1.3, 0.5, 2.0, 0.25)
#: The shares of the range at which the experiment's start is run. They are closer at the end that is nearer to 0.
_SIMULATED_SHARES = (0.05, 0.15, 0.35, 0.6, 0.9)

#: From a wavelength to the experiment's start on it, as [field, point]; None if it has none.
StartOn = Callable[[float], Array | None]


def patterns_at(
    setting: SteadySetting, held: HeldModel, at: Mapping[str, float], start: Array | None
) -> list[Solution]:
    """From onsets; from the `start`, if none of those is stable; and by stretching, if all are saddles."""
    found = patterns_of(setting, held, at)

    def is_new(solution: Solution) -> bool:
        return not any(is_same(solution, known) for known in found)

    if start is not None and not any(Stability(own, True).is_stable for own in found):
        found += filter(is_new, filter(None, [settled([setting], start)]))
    if all(is_saddle(Stability(own, True)) for own in found):
        for own in filter(is_new, stretched_patterns(setting, held, at)):
            found.append(own)
            if not is_saddle(Stability(own, True)):
                break
    return found


def _widened(span: Span, factor: float) -> Span:
    """A parameter keeps its sign, unless the range has both."""
    low, high = span
    beyond = (factor - 1) * max(abs(low), abs(high))
    return low / factor if low >= 0 else low - beyond, high / factor if high <= 0 else high + beyond


def _is_at(sample: BranchSample, point: BranchPoint) -> bool:
    return sample.value == point.value and sample.solution.distance_from(point.solution) < BRANCH_ACCURACY


def _pairs_around(branches: list[Branch], value: float) -> list[tuple[BranchSample, BranchSample]]:
    pairs = (pair for branch in branches for pair in itertools.pairwise(branch.samples))
    return [(first, last) for first, last in pairs if (first.value - value) * (last.value - value) <= 0]


def _lies_on(branches: list[Branch], family: Family, solution: Solution, value: float) -> bool:
    for pair in _pairs_around(branches, value):
        # From a special point, the way along the branch may not be unique.
        near = min(pair, key=lambda sample: sample.event is not None)
        if (own := carried(family, near.solution, near.value, value, True)) and is_same(own, solution):
            return True
    return False


@dataclass(frozen=True)
class PatternDiagram:
    """Of the patterns of one wavelength, along the parameter with this index."""

    tracer: BranchTracer
    index: int
    wavelength: float
    held: HeldModel
    at: Mapping[str, float]
    start_on_wavelength: StartOn
    #: The onsets from which no branch could be started, once `branches` has run.
    unreached: list[float] = field(init=False, default_factory=list)

    @cached_property
    def _model(self) -> Model:
        return self.held([self.index])

    def _setting(self, span: Span) -> SteadySetting:
        return SteadySetting(self._model.across({self.index: span}), ((0.0, self.wavelength),))

    @cached_property
    def setting(self) -> SteadySetting:
        return self._setting(self.tracer.family.span)

    def equilibria(self) -> Iterator[UniformBranch]:
        return uniform_branches(self.setting.model, self.at, self.index, self.tracer.family.span)

    def uniform_growth(self, wavelengths: Array, count: int) -> tuple[Array, Array]:
        """At so many points of the chosen equilibrium's branch: the parameter, and the growth of each wavelength."""
        best = np.zeros(0), np.zeros((len(wavelengths), 0))
        for equilibria in self.equilibria():
            values, growth = equilibria.growth(2 * np.pi / wavelengths, self.tracer.family.span, count)
            if growth.max(initial=0) > 0 > growth.min(initial=0):
                return values, growth
            best = best if len(best[0]) else (values, growth)
        return best

    def _return_of(self, last: BranchSample) -> BranchPoint | None:
        """Where a branch that leaves the range comes back to it."""
        family = self.tracer.family
        wider = replace(family, span=_widened(family.span, _DETOUR_FACTOR))
        outwards = np.sign(last.value - np.mean(family.span))
        max_unknowns = max(_MAX_DETOUR_UNKNOWNS, 2 * last.solution.state.size)
        if last.value in wider.span:
            return None
        setting = wider.at(replace(last.solution.setting, model=self._setting(wider.span).model), last.value)
        start = start_on(wider, replace(last.solution, setting=setting), last.value, True, outwards)
        for segment in itertools.islice(Walk(wider, start), _MAX_DETOUR_STEPS) if start else ():
            if segment.has_pitchfork or segment.last.solution.state.size > max_unknowns:
                break
            for point in segment.crossings(last.value):
                if point.heading * outwards < 0 and is_pattern(point.solution):
                    return start_on(family, point.solution, last.value, True, -outwards)
        return None

    def _with_returns(self, branch: Branch) -> list[Branch]:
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

    def from_onsets(self) -> list[Branch]:
        family, branches = self.tracer.family, list[Branch]()
        for onset in onsets_along(self.equilibria(), 2 * np.pi / self.wavelength, family.span):
            first = leaving_onset(family, self.setting, onset.value, onset.equilibrium)
            if first is None:
                self.unreached.append(onset.value)
            elif not has_reached(branches, family, first.origin.point):
                branches += self._with_returns(self.tracer.leaving(first))
        return branches

    def _entering(self) -> Iterator[tuple[Solution, float]]:
        """Where the patterns of onsets outside the range reach it, the nearest first."""
        span = self.tracer.family.span
        family = replace(self.tracer.family, span=_widened(span, SEARCH_FACTOR))
        # The model may have no meaning that far away.
        with suppress(InputError):
            setting = self._setting(family.span)
            equilibria = uniform_branches(setting.model, self.at, self.index, family.span)
            onsets = onsets_along(equilibria, 2 * np.pi / self.wavelength, family.span)
            for onset in sorted(onsets, key=lambda onset: abs(onset.value - np.mean(span))):
                edge = min(max(onset.value, span[0]), span[1])
                if edge != onset.value and (first := leaving_onset(family, setting, onset.value, onset.equilibrium)):
                    segments = itertools.islice(Walk(family, first.point, first.step, first.sizes), MAX_STEPS_TO_ARRIVE)
                    arrivals = (point.solution for segment in segments for point in segment.crossings(edge))
                    yield from ((found, edge) for found in itertools.islice(filter(is_pattern, arrivals), 1))

    def _searched(self, is_quick: bool) -> Iterator[tuple[Solution, float]]:
        family, (low, high) = self.tracer.family, self.tracer.family.span
        own = float(self._model.parameters[self.index])
        values = [low + share * (high - low) for share in _SEARCHED_SHARES]
        if low <= own <= high:
            values.insert(0, own)
        for value in values if is_quick else values[:1]:

            def held(varied: list[int], value: float = value) -> Model:
                return self.held([self.index, *varied]).with_parameter(self.index, value)

            # Here the equilibrium may be missing.
            with suppress(InputError):
                found = patterns_of(family.at(self.setting, value), held, self.at, is_quick)
                yield from [(least_unstable(found, True), value)] if found else ()

    def _stretched(self) -> Iterator[tuple[Solution, float]]:
        """From the branches of the nearest other wavelength that has an onset; the stable patterns first."""
        quick = BranchTracer(self.tracer.family, is_thorough=False)
        others = (replace(self, tracer=quick, wavelength=factor * self.wavelength) for factor in _OTHER_WAVELENGTHS)
        samples = [
            sample
            for branch in next(filter(None, map(PatternDiagram.from_onsets, others)), [])
            for sample in branch.samples
        ]
        for group in ([sample for sample in samples if sample.stable_after], samples) if samples else ():
            for sample in (group[int(share * len(group))] for share in STRETCHED_SHARES) if group else ():
                if not sample.solution.is_uniform and (found := at_wavelength(sample.solution, self.wavelength)):
                    yield found, sample.value

    def _from_turing(self) -> Iterator[tuple[Solution, float]]:
        """By continuation in the wavelength, from a Turing instability in the range or near it."""
        low, high = span = self.tracer.family.span
        for wide in (span, _widened(span, SEARCH_FACTOR)):
            # The model may have no meaning that far away.
            with suppress(InputError):
                family, setting = replace(self.tracer.family, span=wide), self._setting(wide)
                turing = turing_point(setting, self.at, self.index, wide, span)
                if turing and (points := from_turing(family, setting, turing)):
                    nearest = min(points, key=lambda point: abs(point.value - (low + high) / 2))
                    inside = [point for point in points if low < point.value < high] or [nearest]
                    yield inside[len(inside) // 2].solution, inside[len(inside) // 2].value
                    return

    def _simulated(self, known: list[Branch]) -> Iterator[tuple[Solution, float]]:
        """From the experiment's start, at values where no stable pattern is known by then."""
        family, (near, far) = self.tracer.family, sorted(self.tracer.family.span, key=abs)
        if (start := self.start_on_wavelength(self.wavelength)) is None:
            return
        for value in (near + share * (far - near) for share in _SIMULATED_SHARES):
            if not any(first.stable_after for first, _ in _pairs_around(known, value)):
                setting = family.at(self.setting, value)
                if found := settled([setting, *family.trials(setting)], start):
                    yield found, value

    def _first_branches(self, ways: Iterator[tuple[Solution, float]]) -> list[Branch]:
        for solution, value in ways:
            if branch := self.tracer.through_solution(solution, value, True):
                return self._with_returns(branch)
        return []

    def _with_detached(self, branches: list[Branch]) -> list[Branch]:
        """And those that no onset of this wavelength leads to."""
        family, branches = self.tracer.family, list(branches)
        for solution, value in itertools.chain(self._from_turing(), self._simulated(branches)):
            inside = min(max(value, family.span[0]), family.span[1])
            found = carried(replace(family, span=family.around(value)), solution, value, inside, True)
            if found and not _lies_on(branches, family, found, inside):
                branches += self._first_branches(iter([(found, inside)]))
        return branches

    def branches(self, is_row: bool = False) -> list[Branch]:
        """From every onset in the range, or else the first that is found; and detached ones if none is stable.

        A row of a balloon always gets the detached ones, but not the long searches.
        """
        found = self.from_onsets() or self._first_branches(itertools.chain(self._entering(), self._searched(True)))
        if is_row or not any(sample.stable_after for branch in found for sample in branch.samples):
            found = self._with_detached(found)
        if found or is_row:
            return found
        return self._first_branches(itertools.chain(self._stretched(), self._searched(False)))
