"""Damped Newton's method for F(x) = 0, with any linear solver.

    J(x) Δx = -F(x),     x ← x + λ Δx,     0 < λ ≤ 1.

Progress is judged by the size of the steps, never by that of the residual, so the scaling of the equations does not
matter. The line search is Deuflhard's natural monotonicity test (Newton Methods for Nonlinear Problems, 2004): λ is
reduced until the next step, taken with the same Jacobian, would be shorter than this one.
"""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array

#: A linear solver. From a right-hand side b, it gives the Δx with J Δx = b, in the shape of x.
Solve = Callable[[Array], Array]
S = TypeVar("S", bound=Solve)
#: From x to F(x), and to a function that sets up the linear solver at x. That is called only if it is needed.
System = Callable[[Array], tuple[Array, Callable[[], S]]]

#: From a poor guess a damped iteration may need this many steps; from a good one it needs about five.
MAX_ITERATIONS = 40
#: At a double root, or far from that of a power, each step gains only a bit. So many then reach rounding.
MAX_ITERATIONS_IF_SLOW = 60
#: A Jacobian is used again while each step is at most this share of the last.
_CONTRACTION_TO_REUSE = 0.2
#: The line search gives up at this λ, since the direction itself is then poor.
_MIN_DAMPING = 1e-3


class Root(NamedTuple, Generic[S]):
    x: Array
    #: The linear solver of the last step.
    solve: S
    #: Whether that was set up for the last step, and not kept from an earlier one.
    is_fresh: bool


def _line_search(
    system: System[S], x: Array, step: Array, solve: S, size_of: Callable[[Array], float], dampings: list[float]
) -> tuple[Array, Array, Callable[[], S], Array] | None:
    """For the first λ that passes the test: the new x, the system there, and the next step. None if none passes."""
    for damping in dampings:
        trial = x + damping * step
        residual, linearise = system(trial)
        following = solve(-residual)
        if size_of(following) < (1 - damping / 4) * size_of(step):
            return trial, residual, linearise, following
    return None


def _dampings(first: float) -> list[float]:
    return [first / 3**count for count in range(1 + int(math.log(_MIN_DAMPING, 1 / 3)))]


@np.errstate(all="ignore")
def newton(
    system: System[S],
    guess: Array,
    size_of: Callable[[Array], float],
    tolerance: float,
    *,
    noise: float = 0.0,
    max_step: float = math.inf,
    reach: float = math.inf,
    line_search: bool = False,
    reuses_jacobian: bool = False,
    max_iterations: int = MAX_ITERATIONS,
    max_jacobians: float = math.inf,
) -> Root[S] | None:
    """The root near `guess`, or None. A residual that is not finite makes it fail, or shortens the step in a search.

    `size_of` measures a step, and the next four arguments are such sizes. A step below `tolerance` is the last one. So
    is one below `noise` that has stopped falling, since rounding has then taken over. A step above `max_step` is
    shortened to that, and one above `reach` means failure. With `reuses_jacobian`, a linear solver is kept while the
    iteration contracts quickly, which pays where it costs far more to set up than to apply.
    """
    x, last_size, jacobians = guess, math.inf, 0
    residual, linearise = system(x)
    kept: tuple[S, Array] | None = None
    for _ in range(max_iterations):
        is_fresh = kept is None
        if (jacobians := jacobians + is_fresh) > max_jacobians or not np.isfinite(residual).all():
            return None
        solve = kept[0] if kept else linearise()
        step = kept[1] if kept else solve(-residual)
        if not (size := size_of(step)) < reach:
            return None
        if size < tolerance or (is_fresh and last_size / 2 < size < noise):
            return Root(x + step, solve, is_fresh)
        damping, last_size, kept = min(max_step / size, 1.0), size, None
        if line_search and size > noise:
            found = _line_search(system, x, step, solve, size_of, _dampings(damping) if is_fresh else [damping])
            if found is None and is_fresh:
                return None
            x, residual, linearise, following = found or (x, residual, linearise, step)
        else:
            x = x + damping * step
            residual, linearise = system(x)
            following = solve(-residual) if reuses_jacobian else step
        if reuses_jacobian and size_of(following) < _CONTRACTION_TO_REUSE * size:
            kept = solve, following
    return None
