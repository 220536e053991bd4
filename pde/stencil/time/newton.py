"""Solve y = known + γ f(y) by Newton's method, with a Jacobian that is kept for as long as it serves.

The matrix is factorised anew for each γ. With an old one, errors far below the tolerance could grow from step to step,
and a tail would be lost in them.
"""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array
from ....core.compiling.chains import one_call
from ....core.compiling.loops import strict_loop
from ..assembly.system import StencilSystem
from ..linear.factorisations import MOST_FACTORISED, factorisation_for
from ..linear.krylov import Krylov
from .bdf import Bdf
from .error_norm import ErrorNorm
from .scales import MEAN_ALLOWANCE

#: The iteration ends once its remaining error is this share of the error allowed. The prediction amplifies it tenfold.
_ITERATION_TOLERANCE = 0.05
#: A step that takes this many iterations has the Jacobian renewed for the next.
_ITERATIONS_TO_RENEW = 3
#: After this many, a shorter step is cheaper than going on.
_MAX_ITERATIONS = 5
#: The iteration is given up if a change is more than this share of the one before.
_MAX_RATE = 0.9
#: The rate of convergence is taken to worsen by this factor with each step that does not measure it.
_RATE_AGEING = 1.6
#: It does so from at least this rate, so that a lucky one is soon measured again.
_MIN_RATE = 1e-3
#: The steps after which a Jacobian is renewed in any case.
_MAX_JACOBIAN_AGE = 60
#: After this many failures of multigrid, sparse factors take over.
_MAX_MULTIGRID_FAILURES = 12


@strict_loop
def _residual(out: Array, state: Array, known: Array, rates: Array, gamma: Array) -> None:
    for i in range(len(out)):
        out[i] = (known[i] - state[i]) + gamma[0] * rates[i]


@strict_loop
def _add(state: Array, change: Array) -> None:
    for i in range(len(state)):
        state[i] += change[i]


@dataclass
class NewtonState:
    """What the iteration carries from step to step."""

    #: The time, state and rough cells at which the Jacobian was taken, and its age. Without a state, one is due.
    time: float = 0.0
    state: Array | None = None
    rough: Array | None = None
    age: int = 0
    #: The ratio of one change to the one before.
    rate: float = 1.0
    linear_failures: int = 0
    #: The delayed fields that go with the state, if there are any.
    lagged: Array | None = None


class ModifiedNewton:
    """The solution is left in the system's `state`."""

    def __init__(self, system: StencilSystem, method: Bdf, norm: ErrorNorm, memory: NewtonState) -> None:
        self._system, self._method, self._norm, self._memory = system, method, norm, memory
        self._change, self._gamma = np.zeros(system.state.shape), np.zeros(1)
        flat = (array.ravel() for array in (self._change, system.state, method.known, system.rates))
        self._residual = _residual.bind(*flat, self._gamma)
        add = _add.bind(system.state.ravel(), self._change.ravel())
        #: Adds the change to the state, and gives its size.
        self._update = one_call([add, norm.norm_of(self._change)])
        #: The iterations of GMRES since the caller last set this to 0.
        self.iterations = 0
        self._choose_solver()
        if memory.state is not None and memory.rough is not None:
            now, system.state[:] = system.rough_cells, memory.state
            system.mark_rough(memory.rough)
            with system.holding(memory.lagged):
                system.evaluate(memory.time)
            self._linearise()
            system.mark_rough(now)

    def _choose_solver(self) -> None:
        system = self._system
        needs_robust = self._memory.linear_failures >= _MAX_MULTIGRID_FAILURES and system.state.size <= MOST_FACTORISED
        local = factorisation_for(system, self._change, needs_robust)
        allowed, in_mean = self._norm.allowed, self._norm.scales[:, MEAN_ALLOWANCE]
        self._krylov = None if system.is_banded else Krylov(system, self._change, allowed, local, in_mean)
        self._linear = self._krylov or local
        #: A banded solve cannot fail, so a whole iteration is one call.
        self._direct_iteration = one_call([self._residual, local.solve, self._update])

    @property
    def was_expensive(self) -> bool:
        return self._krylov is not None and self._krylov.was_expensive

    def _linearise(self) -> None:
        self._system.linearise()
        self._linear.linearise()
        self._factorised = 0.0

    def _renew_jacobian(self, t: float) -> None:
        """At the state last evaluated."""
        memory, state = self._memory, self._system.state
        memory.time, memory.state, memory.rough, memory.age = t, state.copy(), self._system.rough_cells, 0
        memory.lagged = self._system.buffers.lagged.copy() if self._system.delay_history else None
        self._linearise()
        self._norm.note_growth()

    def solve(self) -> bool:
        """For the step just predicted; whether it converged."""
        system, method, memory = self._system, self._method, self._memory
        t = method.t + method.step
        while True:
            system.state[:] = method.predicted
            system.evaluate(t)
            if is_new := memory.state is None or memory.age > _MAX_JACOBIAN_AGE:
                self._renew_jacobian(t)
            if method.gamma != self._factorised:
                self._linear.prepare(method.gamma)
                self._factorised = self._gamma[0] = method.gamma
            memory.age += 1
            if self._iterate(t):
                return True
            memory.state, memory.rate = None, 1.0
            if is_new:
                return False

    def stiff_part(self, change: Array) -> Array:
        """See `BdfCorrector.stiff_part`."""
        self._change[:] = change
        return np.zeros(change.shape) if self._linear.solve() is False else change - self._change

    def _krylov_iteration(self, krylov: Krylov) -> float | None:
        """The size of the change that it has made; None if the linear solve failed."""
        self._residual()
        is_solved = krylov.solve() is not False
        self.iterations += krylov.iterations
        return self._update() if is_solved else None

    def _iterate(self, t: float) -> bool:
        system, memory, last = self._system, self._memory, 0.0
        memory.rate = min(_RATE_AGEING * max(memory.rate, _MIN_RATE), 1.0)
        for count in range(1, _MAX_ITERATIONS + 1):
            size = self._krylov_iteration(self._krylov) if self._krylov else self._direct_iteration()
            if size is None:
                return self._note_linear_failure()
            if count > 1:
                memory.rate = size / last
            if size * min(2 * memory.rate, 1.0) <= _ITERATION_TOLERANCE:
                if count >= _ITERATIONS_TO_RENEW:
                    memory.state = None
                return True
            if not size < np.inf or (count > 1 and memory.rate > _MAX_RATE):
                return False
            last = size
            system.evaluate(t)
        return False

    def _note_linear_failure(self) -> bool:
        if np.isfinite(self._system.rates).all():
            self._memory.linear_failures += 1
            if self._memory.linear_failures == _MAX_MULTIGRID_FAILURES:
                self._choose_solver()
        return False
