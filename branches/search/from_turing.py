"""Patterns of a wavelength that no onset leads to, by continuation in the wavelength from Turing's.

The patterns of long wavelengths usually lie at other values of a parameter than the Turing instability, so that no
path along the wavelength alone reaches them. This one alternates: it stretches the pattern by a small factor, and then
moves along the parameter to the middle of the part of its branch that is no saddle.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import SQRT_EPSILON, Array, Span
from ...core.errors import InputError
from ...ode.bifurcations.branches import PARAMETER
from ..continuation.curve import BranchPoint, start_on
from ..continuation.families import Family, of_parameter
from ..continuation.walk import Walk
from ..solutions.solution import Solution, SteadySetting
from .onsets import uniform_branches
from .patterns import HeldModel, arrivals, at_wavelength, by_damping, is_pattern, is_saddle, reach_of

#: Turing's wavelength is sought among these multiples of the one that is wanted.
_MULTIPLES = np.geomspace(0.01, 10, 73)
#: The most that one stretch changes the wavelength by.
_MAX_STRETCH = 1.5
#: At each wavelength, the branch is followed for at most so many steps to either side.
_STEPS_EACH_WAY = 10
#: The shares of the way along a branch from which a pattern is stretched, in turn.
STRETCHED_SHARES = (0.5, 0.2, 0.8)
#: For a single pattern, at most so many parameters are tried.
_MAX_PARAMETERS = 3


class TuringPoint(NamedTuple):
    """A uniform state that is stable, but for a band of wavelengths."""

    value: float
    equilibrium: Array
    #: The fastest, and its rate of growth.
    wavelength: float
    growth: float


def turing_point(
    setting: SteadySetting, at: Mapping[str, float], index: int, span: Span, near: Span
) -> TuringPoint | None:
    """On the first branch of equilibria that has any: a middle one of those in the range `near`, or else of all."""
    wavelengths = setting.length * _MULTIPLES
    for equilibria in uniform_branches(setting.model, at, index, span):
        path = np.array([point.z for point in equilibria.points])
        growth = np.array([equilibria.spectra(path, k)[:, 0] for k in 2 * np.pi / wavelengths])
        fastest, most = np.nan_to_num(growth, nan=-np.inf).argmax(0), growth.max(0)
        # A conserved total leaves the uniform mode neutral.
        is_stable = equilibria.spectra(path, 0.0)[:, 0] < SQRT_EPSILON * most
        is_turing = (most > 0) & is_stable & (fastest > 0) & (fastest < len(wavelengths) - 1)
        is_near = (near[0] <= path[:, PARAMETER]) & (path[:, PARAMETER] <= near[1])
        for rows in (np.flatnonzero(is_turing & is_near), np.flatnonzero(is_turing)):
            if len(rows):
                row = rows[len(rows) // 2]
                equilibrium = equilibria.face.state(path[row])
                return TuringPoint(float(path[row, PARAMETER]), equilibrium, wavelengths[fastest[row]], most[row])
    return None


def _no_saddles(family: Family, solution: Solution, value: float) -> list[BranchPoint]:
    """In order, the points of the branch through this pattern that are no saddles, as far as they are contiguous."""
    if (start := start_on(family, solution, value, on_infinite_line=True)) is None:
        return []

    def is_good(point: BranchPoint) -> bool:
        answer = is_pattern(point.solution) and not is_saddle(point.stability)
        point.stability.release()
        return answer

    def onwards(first: BranchPoint) -> list[BranchPoint]:
        points = (segment.last for segment in itertools.islice(Walk(family, first), _STEPS_EACH_WAY))
        # A stretch may have passed a fold, beyond which the good part lies some steps away.
        later = points if is_good(first) else itertools.dropwhile(lambda point: not is_good(point), points)
        return list(itertools.takewhile(is_good, later))

    return [*onwards(start.turned())[::-1], *filter(is_good, [start]), *onwards(start)]


def _stretched(family: Family, points: list[BranchPoint], wavelength: float) -> list[BranchPoint]:
    for index in dict.fromkeys(int(share * len(points)) for share in STRETCHED_SHARES):
        found = at_wavelength(points[index].solution, wavelength)
        if found and (further := _no_saddles(family, found, points[index].value)):
            return further
    return []


def from_turing(family: Family, setting: SteadySetting, turing: TuringPoint) -> list[BranchPoint]:
    """Points of a branch that has the setting's wavelength, in order; none if the way there is lost."""
    there = family.at(setting, turing.value).on_wavelength(turing.wavelength)
    if not (found := by_damping(there, turing.equilibrium, turing.growth)):
        return []
    points = _no_saddles(family, found[-1], turing.value)
    count = max(math.ceil(abs(math.log(setting.length / turing.wavelength, _MAX_STRETCH))), 1)
    for wavelength in np.geomspace(turing.wavelength, setting.length, count + 1)[1:]:
        points = _stretched(family, points, wavelength) if points else []
    return points


def stretched_patterns(setting: SteadySetting, held: HeldModel, at: Mapping[str, float]) -> Iterator[Solution]:
    """At the setting's own parameters, by way of those parameters that have a Turing instability nearest."""
    tries = []
    for index, (name, own) in enumerate(zip(setting.model.parameter_names, setting.model.parameters, strict=True)):
        # A parameter may have no meaning that far away.
        with suppress(InputError):
            span = reach_of(own)
            wide = replace(setting, model=held([index]).across({index: span}))
            if own and (turing := turing_point(wide, at, index, span, span)):
                tries.append((abs(np.log(turing.value / own)), of_parameter(name, index, span), wide, turing, own))
    for _, family, wide, turing, own in sorted(tries, key=lambda entry: entry[0])[:_MAX_PARAMETERS]:
        if points := from_turing(family, wide, turing):
            nearest = min(points, key=lambda point: abs(point.value - own))
            start = nearest if nearest.heading * (own - nearest.value) > 0 else nearest.turned()
            for found in arrivals(Walk(family, start), own):
                yield replace(found, setting=replace(setting, held=found.setting.held))
