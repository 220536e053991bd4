"""The branches in a range of one parameter: from their onsets, or through a solution that is known."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.model import Model
from ..continuation.branch import Branch, BranchTracer
from ..continuation.families import Family
from ..continuation.vertical import BranchSample
from ..continuation.walk import carried
from ..solutions.solution import Solution, SteadySetting
from ..spectra.stability import Stability
from .from_onsets import OnsetDiagram, widened
from .from_runs import settled
from .from_turing import STRETCHED_SHARES, from_turing, stretched_patterns, turing_point
from .onsets import uniform_branches
from .patterns import (
    SEARCH_FACTOR,
    HeldModel,
    at_wavelength,
    is_saddle,
    is_same,
    least_unstable,
    patterns_of,
)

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
class PatternDiagram(OnsetDiagram):
    """Of all the patterns of one wavelength on a line that can be found."""

    start_on_wavelength: StartOn

    def uniform_growth(self, wavelengths: Array, count: int) -> tuple[Array, Array]:
        """At so many points of the chosen equilibrium's branch: the parameter, and the growth of each wavelength."""
        best = np.zeros(0), np.zeros((len(wavelengths), 0))
        for equilibria in uniform_branches(self.setting.model, self.at, self.index, self.tracer.family.span):
            values, growth = equilibria.growth(2 * np.pi / wavelengths, self.tracer.family.span, count)
            if growth.max(initial=0) > 0 > growth.min(initial=0):
                return values, growth
            best = best if len(best[0]) else (values, growth)
        return best

    def _searched(self, is_quick: bool) -> Iterator[tuple[Solution, float]]:
        family, (low, high) = self.tracer.family, self.tracer.family.span
        own = float(self.model.parameters[self.index])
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
            for branch in next(filter(None, (other.from_onsets() for other in others)), [])
            for sample in branch.samples
        ]
        for group in ([sample for sample in samples if sample.stable_after], samples) if samples else ():
            for sample in (group[int(share * len(group))] for share in STRETCHED_SHARES) if group else ():
                if not sample.solution.is_uniform and (found := at_wavelength(sample.solution, self.wavelength)):
                    yield found, sample.value

    def _from_turing(self) -> Iterator[tuple[Solution, float]]:
        """By continuation in the wavelength, from a Turing instability in the range or near it."""
        low, high = span = self.tracer.family.span
        for wide in (span, widened(span, SEARCH_FACTOR)):
            # The model may have no meaning that far away.
            with suppress(InputError):
                family, setting = replace(self.tracer.family, span=wide), self.setting_across(wide)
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

    def _with_detached(self, branches: list[Branch]) -> list[Branch]:
        """And those that no onset of this wavelength leads to."""
        family, branches = self.tracer.family, list(branches)
        for solution, value in itertools.chain(self._from_turing(), self._simulated(branches)):
            inside = min(max(value, family.span[0]), family.span[1])
            found = carried(replace(family, span=family.around(value)), solution, value, inside, True)
            if found and not _lies_on(branches, family, found, inside):
                branches += self.first_branches(iter([(found, inside)]))
        return branches

    def branches(self, is_row: bool = False) -> list[Branch]:
        """From every onset in the range, or else the first that is found; and detached ones if none is stable.

        A row of a balloon always gets the detached ones, but not the long searches.
        """
        found = self.from_onsets() or self.first_branches(itertools.chain(self.entering(), self._searched(True)))
        if is_row or not any(sample.stable_after for branch in found for sample in branch.samples):
            found = self._with_detached(found)
        if found or is_row:
            return found
        return self.first_branches(itertools.chain(self._stretched(), self._searched(False)))
