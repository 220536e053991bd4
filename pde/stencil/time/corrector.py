"""Solve each step's equation y = known + γ f(y) in the way that takes the least work.

On a line that is Newton's method, whose banded solves cost little. In the plane the work of `stabilised` sweeps is
known before the step, and that of Newton's method is counted whenever it is used. Both give the same step, so the
choice is made anew each time.
"""

import math
from dataclasses import dataclass, field

from ....core.arrays import Array
from ....core.compiling.thread_pool import ThreadPool
from ...base import work
from ..assembly.system import StencilSystem
from .bdf import Bdf
from .error_norm import ErrorNorm
from .newton import ModifiedNewton, NewtonState
from .stabilised import ChebyshevIteration, SpectrumEstimate

#: The GMRES iterations that a step of Newton's method is expected to take, until some have been counted.
_FIRST_GUESS_OF_ITERATIONS = 8.0
#: The weight of the last step in a running mean.
_RUNNING_MEAN_WEIGHT = 0.2
#: The sweeps may fail in this share of the steps. A failure shortens the step, so more would hide their true cost.
_MAX_FAILURE_RATE = 0.3
#: They are then not used for this many steps, and twice as many each further time.
_FIRST_PAUSE = 16


@dataclass
class CorrectorState:
    """What the corrector carries from step to step."""

    newton: NewtonState = field(default_factory=NewtonState)
    spectrum: SpectrumEstimate = field(default_factory=SpectrumEstimate)
    #: Running means: of the GMRES iterations in a step of Newton's method, and of the failures of the sweeps.
    iterations: float = _FIRST_GUESS_OF_ITERATIONS
    failures: float = 0.0
    #: The steps for which the sweeps are still not used, and the length of that pause.
    paused: int = 0
    pause: int = 0
    #: In the units of `pde.base.work`.
    work: float = 0.0


def _can_sweep(system: StencilSystem, has_constraints: bool) -> bool:
    """A constraint is infinitely stiff, and a kernel such as -|k|^α is too stiff to be held fixed."""
    is_bounded = all(kernel.is_bounded for kernel in system.model.kernels())
    return system.mesh.grid.dimension == 2 and is_bounded and not has_constraints


class BdfCorrector:
    """The solution is left in the system's `state`."""

    def __init__(
        self,
        system: StencilSystem,
        method: Bdf,
        norm: ErrorNorm,
        memory: CorrectorState,
        thread_pool: ThreadPool,
        has_constraints: bool,
    ) -> None:
        self._system, self._method, self._norm, self._memory = system, method, norm, memory
        self._stabilised: ChebyshevIteration | None = None
        if _can_sweep(system, has_constraints):
            self._stabilised = ChebyshevIteration(system, method, norm, memory.spectrum, thread_pool)
        #: In the plane it takes much memory, and is made only when it is needed.
        self._newton: ModifiedNewton | None = None
        self._last: ModifiedNewton | ChebyshevIteration | None = None
        self._convolutions = work.of_convolutions(system.mesh.grid, system.tape.convolution_count)

    @property
    def was_expensive(self) -> bool:
        return isinstance(self._last, ModifiedNewton) and self._last.was_expensive

    def discard_jacobian(self) -> None:
        self._memory.newton.state = self._memory.spectrum.outline = None

    def reset_convergence_rate(self) -> None:
        """The rough cells have changed, so the next step must show how well Newton's method still converges."""
        self._memory.newton.rate = 1.0

    def note_longer_step(self, factor: float) -> None:
        newton = self._memory.newton
        newton.rate = min(newton.rate * factor**2, 1.0)

    def stiff_part(self, change: Array) -> Array:
        """The part of a change that the last step's matrix damps: change - (I - γJ)⁻¹ change."""
        assert self._last is not None
        return self._last.stiff_part(change)

    def _work_of_newton(self, iterations: float) -> float:
        """A banded solve counts as no iteration."""
        system = self._system
        per_unknown = work.GMRES_ITERATION if system.mesh.grid.dimension == 2 else work.GMRES_ITERATION_ON_LINE
        per_iteration = per_unknown * system.state.size + self._convolutions + work.PYTHON_IN_ITERATION
        return work.NEWTON_STEP * system.state.size + self._convolutions + iterations * per_iteration

    def _work_of_sweeps(self, stabilised: ChebyshevIteration, sweeps: float, cycles: int) -> float:
        system = self._system
        evaluation = self._convolutions + work.OPERATION * system.tape.operation_count * system.mesh.grid.size
        per_cycle = evaluation if self._convolutions else 0.0
        return sweeps * stabilised.sweeps.work + cycles * per_cycle

    def _sweeps_are_cheaper(self, stabilised: ChebyshevIteration) -> bool:
        memory, sweeps = self._memory, stabilised.sweeps_needed()
        expected = self._work_of_sweeps(stabilised, sweeps, stabilised.cycles)
        return sweeps < math.inf and expected < self._work_of_newton(memory.iterations)

    def _by_sweeps(self, stabilised: ChebyshevIteration) -> bool:
        memory, self._last = self._memory, stabilised
        memory.newton.state, stabilised.sweeps_taken, stabilised.cycles_taken = None, 0, 0
        has_converged = stabilised.solve()
        memory.work += self._work_of_sweeps(stabilised, stabilised.sweeps_taken, stabilised.cycles_taken)
        memory.failures += _RUNNING_MEAN_WEIGHT * ((not has_converged) - memory.failures)
        if memory.failures > _MAX_FAILURE_RATE:
            memory.paused = memory.pause = 2 * memory.pause or _FIRST_PAUSE
            memory.failures = 0.0
        return has_converged

    def _by_newton(self) -> bool:
        memory = self._memory
        if self._newton is None:
            self._newton = ModifiedNewton(self._system, self._method, self._norm, memory.newton)
        self._last, self._newton.iterations = self._newton, 0
        has_converged = self._newton.solve()
        memory.spectrum.age += 1
        memory.iterations += _RUNNING_MEAN_WEIGHT * (self._newton.iterations - memory.iterations)
        memory.work += self._work_of_newton(self._newton.iterations)
        return has_converged

    def solve(self) -> bool:
        """For the step just predicted; whether it converged."""
        self._memory.work += work.STENCIL_STEP * self._system.state.size + work.PYTHON_IN_STEP
        memory = self._memory
        if memory.paused:
            memory.paused -= 1
        elif self._stabilised and self._sweeps_are_cheaper(self._stabilised):
            return self._by_sweeps(self._stabilised)
        elif self._stabilised and memory.spectrum.age == 0:
            # The eigenvalues have just been measured, which overwrites the system's slopes.
            memory.newton.state = None
        return self._by_newton()
