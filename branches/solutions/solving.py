"""Solutions at fixed parameters: Newton's method from a guess, on a space that is large enough."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array
from ...core.solvers.linear import plus_diagonal, solver_for
from ...core.solvers.newton import Solve, newton
from .equations import SteadyEquations, free_directions
from .solution import Solution

#: Against the fields' sizes, a step of Newton's method that ends the iteration.
CONVERGED = 1e-11
#: One that does so if it has stopped falling. It is also the accuracy that cells and special points are refined to.
GOAL = 1e-7
#: The relative accuracy that the manual promises of solutions and special points. A larger error gets a warning.
STATED_ACCURACY = 1e-6
#: Pseudo-transient continuation aims at steps that change a field by this share.
_TRANSIENT_STEP = 0.05
#: Once its steps are below this share, Newton's method is tried.
_TRANSIENT_END = 1e-5
#: Its time step changes by at most this factor, and is taken back if a field changes by so many times the aim.
_TIME_STEP_CHANGE = 4
#: It is given up after so many steps.
_MAX_TRANSIENT_STEPS = 150
#: An iteration is given up after some ten seconds, in the operations of its factorisations.
_MAX_WORK = 4e11
#: However large the problem, it gets so many factorisations.
_MIN_FACTORISATIONS = 6
#: A sparse factorisation in the plane, with its solves, counts as this many operations times the unknowns to the 3/2.
_SPARSE_WORK = 300
#: The most unknowns of a dense eigenvalue problem for one solution. It bounds memory and time.
MAX_UNKNOWNS = 8200
#: A matrix-free problem may have this many times as many.
_MATRIX_FREE_ALLOWANCE = 24
#: A space grows by this factor beyond what is asked, so that it need not grow again at once.
HEADROOM = 1.15


def _cleaned(found: Solution, sizes: Array) -> Solution:
    """Without what rounding leaves of an absent field, of a pattern on a uniform state, or of a speed along stripes."""
    space = found.space
    found = replace(found, state=np.where((found.norms < CONVERGED * sizes)[:, None], 0.0, found.state))
    if space.is_series and (found.variations < SOLVER_NOISE * sizes).all():
        found = replace(found, state=found.state - space.variation(found.state))
    directions = free_directions(found)
    return replace(found, velocity=found.velocity @ directions.T @ directions)


def _affordable_factorisations(guess: Solution) -> int:
    size = guess.state.size
    work = _SPARSE_WORK * size * size**0.5 if guess.space.is_matrix_free else size**3
    return max(int(_MAX_WORK / work), _MIN_FACTORISATIONS)


@np.errstate(all="ignore")
def solved(guess: Solution, sizes: Array | None = None) -> Solution | None:
    """None if Newton's method fails."""
    sizes = guess.sizes if sizes is None else sizes
    equations = SteadyEquations(guess, sizes)

    def system(unknowns: Array) -> tuple[Array, Callable[[], Solve]]:
        at = guess.with_unknowns(unknowns)

        def linearised() -> Solve:
            solver = solver_for(equations.matrix(at))
            return lambda right: equations.change_of_unknowns(solver.solve(right))

        return equations.residual(at), linearised

    if not equations.residual(guess).any():
        return guess
    root = newton(
        system,
        guess.unknowns,
        equations.size_of,
        CONVERGED,
        noise=GOAL,
        line_search=True,
        reuses_jacobian=True,
        # Among the many steady states of a large pattern, a damped iteration may wander for long. Time steps do better.
        max_jacobians=2 * _MIN_FACTORISATIONS if guess.space.is_matrix_free else _affordable_factorisations(guess),
    )
    return _cleaned(guess.with_unknowns(root.x), sizes) if root else None


@np.errstate(all="ignore")
def by_pseudo_transient_continuation(guess: Solution) -> Solution | None:
    """By ever longer implicit Euler steps, where Newton's method alone fails."""
    at, sizes, time_step = guess, guess.sizes, None
    for _ in range(min(_MAX_TRANSIENT_STEPS, _affordable_factorisations(guess))):
        # A field that grows far beyond its guess would otherwise use up the steps.
        sizes = np.maximum(sizes, at.norms)
        equations = SteadyEquations(at, sizes)
        residual, mass = equations.residual(at), equations.mass
        rates = equations.change_of_unknowns(residual)[: len(mass)] * mass
        time_step = time_step or _TRANSIENT_STEP / (equations.size_of(rates) or 1.0)
        step = solver_for(plus_diagonal(equations.matrix(at), -mass / time_step)).solve(-residual)
        change = equations.change_of_unknowns(step)
        if not np.isfinite(size := equations.size_of(change[: len(mass)] * mass)):
            return None
        if size < _TIME_STEP_CHANGE * _TRANSIENT_STEP:
            at = at.with_unknowns(at.unknowns + change)
        if size < _TRANSIENT_END and (found := solved(at, sizes)):
            return found
        time_step *= np.clip(_TRANSIENT_STEP / (size + CONVERGED), 1 / _TIME_STEP_CHANGE, _TIME_STEP_CHANGE)
    return None


def largest_size(solution: Solution, max_unknowns: int) -> int:
    """That of its largest space, given the limit for dense matrices."""
    space = solution.space
    allowed = max_unknowns * (_MATRIX_FREE_ALLOWANCE if space.is_matrix_free else 1)
    return int(allowed / len(solution.state) * space.size / space.unfolded_size)


def size_for_growth(solution: Solution) -> float:
    return solution.space.size_for_growth(solution.setting, solution.state, solution.setting.damping)


def wanted_size(solution: Solution, tolerance: float) -> int:
    """For the solution itself, and for the perturbations that grow on it."""
    for_itself, for_growth = (
        solution.space.size_for(solution.setting, solution.state, tolerance),
        size_for_growth(solution),
    )
    return max(for_itself, int(for_growth) if for_growth < np.inf else 0)


def resolved(solution: Solution, tolerance: float) -> Solution | None:
    """Solved again on larger spaces, until it meets the tolerance or the limit. None if it is lost on the way."""
    found: Solution | None = solution
    largest = largest_size(solution, MAX_UNKNOWNS)
    while found and found.space.size < min(wanted := wanted_size(found, tolerance), largest - 1):
        finer = found.resized(min(round(HEADROOM * wanted), largest))
        found = solved(finer) or by_pseudo_transient_continuation(finer)
    return found
