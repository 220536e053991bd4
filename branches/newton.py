"""Solutions at fixed parameters: Newton's method from a guess, on a space that is large enough."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from .equations import Equations, Factors
from .fourier import Fourier
from .spaces import FLAT, Setting, Solution

#: Against the fields' sizes: a step that ends the iteration, and one that does so if it has stopped falling.
CONVERGED, STALLED = 1e-11, 1e-7
_MOST_ITERATIONS, _SHORTEST_SHARE = 40, 1e-3
#: A factorisation is kept while it shrinks the steps by this factor.
KEEPS_FACTORS = 0.2
#: Relaxation aims at steps of this share of a field, and hands over to Newton's method at the second.
_RELAXING_STEP, _RELAXED, _MOST_RELAXING = 0.05, 1e-5, 150
#: An iteration is given up after some ten seconds, in factorisations times unknowns cubed, but not before the second.
_MOST_WORK, _FEWEST_FACTORISATIONS = 4e11, 6
#: A time step may change by this factor. It is taken back if a field changes by so many times the aim.
_TIME_STEP_CHANGE, _TOO_LONG = 4, 4
#: The most unknowns in an eigenvalue problem, for one solution and along a branch. They bound memory and time.
MOST_UNKNOWNS, MOST_ON_BRANCH = 8200, 3000
#: A space grows by this factor beyond what is asked, so that it need not grow again at once.
HEADROOM = 1.15


def moved(at: Solution, equations: Equations, step: Array, setting: Setting | None = None) -> Solution:
    state, speed = equations.changes(step)
    return Solution(at.space, setting or at.setting, at.state + state, at.speed + speed)


def cleaned(found: Solution, sizes: Array) -> Solution:
    """Without what rounding leaves of an absent field, or of a pattern on a uniform state."""
    space = found.space
    state = np.where((space.norms(found.state) < CONVERGED * sizes)[:, None], 0.0, found.state)
    if isinstance(space, Fourier) and (space.norms(space.variation(state)) < FLAT * sizes).all():
        return replace(found, state=state - space.variation(state), speed=0.0)
    return replace(found, state=state)


def _affordable(guess: Solution) -> int:
    return max(int(_MOST_WORK / guess.state.size**3), _FEWEST_FACTORISATIONS)


def _shortened(
    at: Solution, equations: Equations, factors: Factors, step: Array, shortest: float
) -> tuple[Solution, Array, float] | None:
    """Until the next step would be smaller (Deuflhard's natural monotonicity); with the residual and that size."""
    size, share = equations.size_of(step), 1.0
    while share >= shortest:
        trial = moved(at, equations, share * step)
        following = equations.size_of(factors.solve(-(residual := equations.residual(trial))))
        if following < (1 - share / 4) * size:
            return trial, residual, following
        share /= 3
    return None


@np.errstate(all="ignore")
def solved(guess: Solution, sizes: Array | None = None) -> Solution | None:
    """None if Newton's method fails."""
    sizes = guess.sizes if sizes is None else sizes
    equations, at, factors, left = Equations(guess, sizes), guess, None, _affordable(guess)
    if not (residual := equations.residual(at)).any():
        return at
    for _ in range(_MOST_ITERATIONS):
        if (left := left - (is_fresh := factors is None)) < 0:
            return None
        factors = factors or Factors(equations.matrix(at))
        if not np.isfinite(size := equations.size_of(step := factors.solve(-residual))):
            return None
        if size < CONVERGED:
            return cleaned(moved(at, equations, step), sizes)
        taken = _shortened(at, equations, factors, step, _SHORTEST_SHARE if is_fresh and size >= STALLED else 1.0)
        if taken is None and is_fresh:
            return cleaned(at, sizes) if size < STALLED else None
        at, residual, following = taken or (at, residual, size)
        if not following < KEEPS_FACTORS * size:
            factors = None
    return None


@np.errstate(all="ignore")
def relaxed(guess: Solution) -> Solution | None:
    """By ever longer implicit Euler steps (pseudo-transient continuation), where Newton's method alone fails."""
    at, sizes, time_step = guess, guess.sizes, None
    for _ in range(min(_MOST_RELAXING, _affordable(guess))):
        # A field that grows far beyond its guess would otherwise use up the steps.
        sizes = np.maximum(sizes, at.space.norms(at.state))
        equations = Equations(at, sizes)
        residual, matrix, count = equations.residual(at), equations.matrix(at), at.state.size
        time_step = time_step or _RELAXING_STEP / (equations.size_of(residual[:count] * equations.moving) or 1.0)
        np.einsum("ii->i", matrix)[:count] -= equations.moving / time_step
        step = Factors(matrix).solve(-residual)
        if not np.isfinite(size := equations.size_of(step[:count] * equations.moving)):
            return None
        if size < _TOO_LONG * _RELAXING_STEP:
            at = moved(at, equations, step)
        if size < _RELAXED and (found := solved(at, sizes)):
            return found
        time_step *= np.clip(_RELAXING_STEP / (size + CONVERGED), 1 / _TIME_STEP_CHANGE, _TIME_STEP_CHANGE)
    return None


def largest_size(solution: Solution, most_unknowns: int) -> int:
    space = solution.space
    return int(most_unknowns / len(solution.state) * space.size / space.unfolded_size)


def wanted_size(solution: Solution, tolerance: float) -> int:
    """For the solution itself, and for the perturbations that grow on it."""
    space, setting, state = solution.space, solution.setting, solution.state
    for_growth = space.size_for_growth(setting, state)
    return max(space.size_for(setting, state, tolerance), int(for_growth) if for_growth < np.inf else 0)


def resolved(solution: Solution, tolerance: float) -> Solution | None:
    """Solved again on larger spaces, until it meets the tolerance or the limit. None if it is lost on the way."""
    found: Solution | None = solution
    largest = largest_size(solution, MOST_UNKNOWNS)
    while found and found.space.size < min(wanted := wanted_size(found, tolerance), largest - 1):
        finer = found.resized(min(round(HEADROOM * wanted), largest))
        found = solved(finer) or relaxed(finer)
    return found
