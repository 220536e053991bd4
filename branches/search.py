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

from ..core.arrays import Array, Span
from ..core.errors import InputError
from ..core.matrices import eigenvalues
from ..models.linear import Linearisation
from ..models.model import Model
from ..ode.kinetics import Kinetics
from ..turing.dispersion import Dispersion
from .branches import SAME, Departure
from .correcting import Direction, Point, corrector_near
from .families import Family, of_damping, of_parameter, of_wavelength
from .fourier import Fourier
from .onsets import chosen_equilibria, leaving_onset, onsets_along
from .rests import chosen_rest, other_rests
from .spaces import Setting, Solution
from .stability import Stability
from .stepping import Walk

#: A parameter is searched within this factor of its value, and a wavelength within the second beyond both ends.
_REACH, _WAVELENGTH_REACH = 30, 1.3
#: Against the growth rate and the model's typical one, how far the damping goes beyond its onset and beyond 0.
_DAMPING_BEYOND, _DAMPING_BELOW = 10, 0.3
#: A path that has not arrived after so many steps is given up.
MOST_STEPS = 250
#: Once a saddle is found, so many more ways may lead to a better pattern.
_WAYS_BEYOND_SADDLE = 5
#: Against a field's size, a negative density that is more than the space's error.
_NEGATIVE = 1e-3

#: From the parameters that are varied to the model with its conserved totals held.
HeldModel = Callable[[list[int]], Model]


def start_on(family: Family, solution: Solution, value: float, on_line: bool, sense: float = 1.0) -> Point | None:
    place = Direction(solution.state, solution.speed, value)
    return corrector_near(family, solution, value, on_line).at_value(place, value, sense)


def is_pattern(solution: Solution) -> bool:
    """Whether it has its whole wavelength, and no density is negative."""
    model, space = solution.setting.model, solution.space
    assert isinstance(space, Fourier)
    if space.periods(solution.state) != 1:
        return False
    count, rest = len(model.fields), solution.setting.rest
    is_density = Kinetics(model).factored & (rest is not None and rest[:count] > 0)
    return bool((solution.extremes()[0] > -_NEGATIVE * solution.sizes)[:count][is_density].all())


def is_saddle(stability: Stability) -> bool:
    values = stability.leading(0)
    return bool(((values.real > stability.noise) & (values.imag == 0)).any())


def arrivals(walk: Walk, target: float) -> list[Solution]:
    """Up to the first that is no saddle. A pattern beyond a fold is the one that simulations show."""
    found: list[Solution] = []
    for stretch in itertools.islice(walk, MOST_STEPS):
        for point in stretch.crossings(target):
            if is_pattern(point.solution):
                found.append(point.solution)
                if not is_saddle(point.stability):
                    return found
        if stretch.has_pitchfork:
            break
    return found


def _from_onset(family: Family, first: Departure | None, target: float) -> list[Solution]:
    if first is None:
        return []
    low, high = sorted([first.origin.point.value, first.point.value])
    if low < target <= high or low <= target < high:
        # So close to the onset, the amplitude goes with the root of the distance.
        origin, share = (
            first.origin.point,
            (target - first.origin.point.value) / (first.point.value - first.origin.point.value),
        )
        guess = origin.place.plus(first.point.place.plus(origin.place, -1), np.sqrt(share))
        near = corrector_near(family, first.point.solution, target, True).at_value(guess, target)
        return [near.solution] if near and not near.solution.is_uniform else []
    return arrivals(Walk(family, first.point, first.step, first.sizes), target)


def carried(family: Family, solution: Solution, value: float, target: float, on_line: bool) -> Solution | None:
    """Followed from its own value to the first arrival at the target."""
    if value == target:
        return solution
    if (start := start_on(family, solution, value, on_line, np.sign(target - value))) is None:
        return None
    stretches = itertools.islice(Walk(family, start), MOST_STEPS)
    return next((point.solution for stretch in stretches for point in stretch.crossings(target)), None)


def at_wavelength(solution: Solution, wavelength: float) -> Solution | None:
    low, high = sorted([own := solution.setting.length, wavelength])
    family = of_wavelength((low / _WAVELENGTH_REACH, high * _WAVELENGTH_REACH))
    found = carried(family, solution, own, wavelength, on_line=True)
    return found if found and is_pattern(found) else None


def by_damping(setting: Setting, rest: Array, rate: float) -> list[Solution]:
    matrix = Linearisation(setting.model).matrix(rest, 2 * np.pi / setting.length)
    growth = float(eigenvalues(matrix).real.max())
    span = min(growth, 0) - _DAMPING_BELOW * abs(growth), _DAMPING_BEYOND * abs(growth) + rate
    family, setting = of_damping(span), replace(setting, rest=setting.model.completed(rest))
    return _from_onset(family, leaving_onset(family, setting, growth, rest), 0.0)


def reach_of(value: float) -> Span:
    """The range in which a parameter of this value is searched."""
    return min(value / _REACH, value * _REACH), max(value / _REACH, value * _REACH)


def _by_parameters(setting: Setting, held: HeldModel, at: Mapping[str, float]) -> Iterator[list[Solution]]:
    tries, k = [], 2 * np.pi / setting.length
    for index, (name, own) in enumerate(zip(setting.model.parameter_names, setting.model.parameters, strict=True)):
        span = reach_of(own)
        # A parameter may have no meaning that far away.
        with suppress(InputError):
            model = held([index]).across({index: span})
            for onset in onsets_along(chosen_equilibria(model, at, index, span), k, span) if own else ():
                tries.append((abs(np.log(onset.value / own)), of_parameter(name, index, span), onset, model, own))
    for _, family, onset, model, own in sorted(tries, key=lambda entry: entry[0]):
        there = replace(setting, model=model, rest=model.completed(onset.rest))
        yield _from_onset(family, leaving_onset(family, there, onset.value, onset.rest), own)


def _from_growth(setting: Setting, rest: Array) -> Iterator[list[Solution]]:
    dispersion = Dispersion(setting.model, rest)
    rate, fastest = dispersion.scan.rate, dispersion.fastest
    if dispersion.leading_growth(np.array(2 * np.pi / setting.length))[0] > 0:
        yield by_damping(setting, rest, rate)
    if fastest.growth > 0 and fastest.wavenumber > 0 and not dispersion.unbounded:
        for found in by_damping(replace(setting, bounds=(0.0, 2 * np.pi / fastest.wavenumber)), rest, rate)[-1:]:
            yield list(filter(None, [at_wavelength(found, setting.length)]))


def _from_decay(setting: Setting, rest: Array) -> Iterator[list[Solution]]:
    dispersion = Dispersion(setting.model, rest)
    if dispersion.leading_growth(np.array(2 * np.pi / setting.length))[0] < 0:
        yield by_damping(setting, rest, dispersion.scan.rate)


def _ways(setting: Setting, held: HeldModel, at: Mapping[str, float], is_quick: bool) -> Iterator[list[Solution]]:
    model, chosen = held([]), list[Array]()
    with suppress(InputError):
        chosen = chosen_rest(model, at)
    ways = [_from_growth(setting, rest) for rest in chosen]
    ways += [] if is_quick or not chosen else [_by_parameters(setting, held, at)]
    yield from itertools.chain(*ways)
    for rest in other_rests(model, at):
        yield from _from_growth(setting, rest)
    if not is_quick:
        yield from _from_decay(setting, chosen[0]) if chosen else _by_parameters(setting, held, at)


def least_unstable(solutions: list[Solution], on_line: bool) -> Solution:
    def rank(solution: Solution) -> tuple[bool, float]:
        stability = Stability(solution, on_line)
        return not stability.is_stable, max(stability.eigenvalue(parity, 0).real for parity in stability.parities)

    return solutions[0] if len(solutions) == 1 else min(solutions, key=rank)


def is_same(first: Solution, second: Solution) -> bool:
    return np.allclose([*first.sizes, first.amplitude], [*second.sizes, second.amplitude], SAME, 0)


def patterns_of(setting: Setting, held: HeldModel, at: Mapping[str, float], is_quick: bool = False) -> list[Solution]:
    """Up to the first that is no saddle. With `is_quick`, other parameters are left alone."""
    found, ways_left = list[Solution](), _WAYS_BEYOND_SADDLE
    for reached in _ways(setting, held, at, is_quick):
        ways_left -= bool(found)
        found += [own for own in reached if not any(is_same(own, known) for known in found)]
        if not ways_left or (reached and not is_saddle(Stability(reached[-1], True))):
            break
    return [replace(own, setting=replace(setting, held=own.setting.held)) for own in found]
