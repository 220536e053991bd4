"""A pattern of a given wavelength, without a guess.

It is followed from an onset to the setting, along the first of these that leads to one that is no saddle:

1. a damping towards the equilibrium, which makes its growing mode neutral;
2. the wavelength, from the pattern of the fastest mode;
3. each parameter that has an onset, the nearest first;
4. the first two from the other equilibria, unless `at` names one;
5. a negative damping, if the mode decays.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Span
from ...core.errors import InputError
from ...core.matrices import eigenvalues
from ...models.linear import Linearisation
from ...models.model import Model
from ...ode.kinetics import Kinetics
from ...pde.spectral.galerkin import FourierSeries
from ...pde.spectral.lattice_series import LatticeSeries
from ...turing.dispersion import Dispersion
from ..continuation.branch import Departure
from ..continuation.curve import curve_near
from ..continuation.families import Family, of_damping, of_parameter, of_wavelength
from ..continuation.walk import MAX_STEPS_TO_ARRIVE, Walk, carried
from ..solutions.solution import BRANCH_ACCURACY, Solution, SteadySetting
from ..spectra.stability import Stability
from .onsets import leaving_onset, onsets_along, uniform_branches
from .uniform_equilibria import chosen_equilibrium, other_equilibria

#: An onset is sought within this factor of a parameter's value, or of the ends of its range.
SEARCH_FACTOR = 30
#: A path along the wavelength may pass its start and its target by this factor, to get round a fold.
_WAVELENGTH_MARGIN = 1.3
#: Against the growth rate, how far the damping may rise on the way. A subcritical pattern turns far beyond its onset.
_DAMPING_ABOVE = 10
#: Against the growth rate, how far it may fall below both its onset and 0.
_DAMPING_BELOW = 0.3
#: Once a saddle is found, so many more ways may lead to a better pattern.
_WAYS_BEYOND_SADDLE = 5

#: From the parameters that are varied to the model with its conserved totals held.
HeldModel = Callable[[list[int]], Model]


def is_pattern(solution: Solution) -> bool:
    """Whether it has its whole wavelength, and no density is negative."""
    model, space = solution.setting.model, solution.space
    assert isinstance(space, FourierSeries | LatticeSeries)
    if space.periods(solution.state) != 1:
        return False
    count, equilibrium = len(model.fields), solution.setting.equilibrium
    is_density = Kinetics(model).factored & (equilibrium is not None and equilibrium[:count] > 0)
    return bool((solution.extremes()[0] > -BRANCH_ACCURACY * solution.sizes)[:count][is_density].all())


def is_saddle(stability: Stability) -> bool:
    values = stability.leading(0)
    return bool(((values.real > stability.noise) & (values.imag == 0)).any())


def arrivals(walk: Walk, target: float) -> list[Solution]:
    """Up to the first that is no saddle. A pattern beyond a fold is the one that simulations show."""
    found: list[Solution] = []
    for segment in itertools.islice(walk, MAX_STEPS_TO_ARRIVE):
        for point in segment.crossings(target):
            if is_pattern(point.solution):
                found.append(point.solution)
                if not is_saddle(point.stability):
                    return found
        if segment.has_pitchfork:
            break
    return found


def _from_onset(family: Family, first: Departure | None, target: float) -> list[Solution]:
    if first is None:
        return []
    low, high = sorted([first.origin.point.value, first.point.value])
    if low < target <= high or low <= target < high:
        # So close to the onset, the amplitude goes with the root of the distance.
        origin = first.origin.point
        share = (target - origin.value) / (first.point.value - origin.value)
        guess = origin.z + np.sqrt(share) * (first.point.z - origin.z)
        near = curve_near(family, first.point.solution, target, True).at_value(guess, target)
        return [near.solution] if near and not near.solution.is_uniform else []
    return arrivals(Walk(family, first.point, first.step, first.sizes), target)


def at_wavelength(solution: Solution, wavelength: float) -> Solution | None:
    low, high = sorted([own := solution.setting.length, wavelength])
    family = of_wavelength((low / _WAVELENGTH_MARGIN, high * _WAVELENGTH_MARGIN))
    found = carried(family, solution, own, wavelength, on_infinite_line=True)
    return found if found and is_pattern(found) else None


def by_damping(setting: SteadySetting, equilibrium: Array, rate: float) -> list[Solution]:
    matrix = Linearisation(setting.model).matrix(equilibrium, 2 * np.pi / setting.length)
    growth = float(eigenvalues(matrix).real.max())
    span = min(growth, 0) - _DAMPING_BELOW * abs(growth), _DAMPING_ABOVE * abs(growth) + rate
    family, setting = of_damping(span), replace(setting, equilibrium=setting.model.completed(equilibrium))
    return _from_onset(family, leaving_onset(family, setting, growth, equilibrium), 0.0)


def reach_of(value: float) -> Span:
    """The range in which a parameter of this value is searched."""
    return min(value / SEARCH_FACTOR, value * SEARCH_FACTOR), max(value / SEARCH_FACTOR, value * SEARCH_FACTOR)


def _by_parameters(setting: SteadySetting, held: HeldModel, at: Mapping[str, float]) -> Iterator[list[Solution]]:
    tries, k = [], 2 * np.pi / setting.length
    for index, (name, own) in enumerate(zip(setting.model.parameter_names, setting.model.parameters, strict=True)):
        span = reach_of(own)
        # A parameter may have no meaning that far away.
        with suppress(InputError):
            model = held([index]).across({index: span})
            for onset in onsets_along(uniform_branches(model, at, index, span), k, span) if own else ():
                tries.append((abs(np.log(onset.value / own)), of_parameter(name, index, span), onset, model, own))
    for _, family, onset, model, own in sorted(tries, key=lambda entry: entry[0]):
        there = replace(setting, model=model, equilibrium=model.completed(onset.equilibrium))
        yield _from_onset(family, leaving_onset(family, there, onset.value, onset.equilibrium), own)


def _from_growth(setting: SteadySetting, equilibrium: Array) -> Iterator[list[Solution]]:
    dispersion = Dispersion(setting.model, equilibrium)
    rate, fastest = dispersion.scan.rate, dispersion.fastest
    if dispersion.leading_growth(np.array(2 * np.pi / setting.length))[0] > 0:
        yield by_damping(setting, equilibrium, rate)
    if fastest.growth > 0 and fastest.wavenumber > 0 and not dispersion.unbounded:
        for found in by_damping(setting.on_wavelength(2 * np.pi / fastest.wavenumber), equilibrium, rate)[-1:]:
            yield list(filter(None, [at_wavelength(found, setting.length)]))


def _from_decay(setting: SteadySetting, equilibrium: Array) -> Iterator[list[Solution]]:
    dispersion = Dispersion(setting.model, equilibrium)
    if dispersion.leading_growth(np.array(2 * np.pi / setting.length))[0] < 0:
        yield by_damping(setting, equilibrium, dispersion.scan.rate)


def _ways(setting: SteadySetting, held: HeldModel, at: Mapping[str, float], is_quick: bool) -> Iterator[list[Solution]]:
    model, chosen = held([]), list[Array]()
    with suppress(InputError):
        chosen = chosen_equilibrium(model, at)
    ways = [_from_growth(setting, equilibrium) for equilibrium in chosen]
    ways += [] if is_quick or not chosen else [_by_parameters(setting, held, at)]
    yield from itertools.chain(*ways)
    for equilibrium in other_equilibria(model, at):
        yield from _from_growth(setting, equilibrium)
    if not is_quick:
        yield from _from_decay(setting, chosen[0]) if chosen else _by_parameters(setting, held, at)


def least_unstable(solutions: list[Solution], on_infinite_line: bool) -> Solution:
    def rank(solution: Solution) -> tuple[bool, float]:
        stability = Stability(solution, on_infinite_line)
        return not stability.is_stable, max(stability.eigenvalue(block, 0).real for block in stability.blocks)

    return solutions[0] if len(solutions) == 1 else min(solutions, key=rank)


def is_same(first: Solution, second: Solution) -> bool:
    return np.allclose([*first.sizes, first.amplitude], [*second.sizes, second.amplitude], BRANCH_ACCURACY, 0)


def patterns_of(
    setting: SteadySetting, held: HeldModel, at: Mapping[str, float], is_quick: bool = False
) -> list[Solution]:
    """Up to the first that is no saddle. With `is_quick`, other parameters are left alone."""
    found, ways_left = list[Solution](), _WAYS_BEYOND_SADDLE
    for reached in _ways(setting, held, at, is_quick):
        ways_left -= bool(found)
        found += [own for own in reached if not any(is_same(own, known) for known in found)]
        if not ways_left or (reached and not is_saddle(Stability(reached[-1], True))):
            break
    return [replace(own, setting=replace(setting, held=own.setting.held)) for own in found]
