"""Solve a step's equation y = known + γ f(y) in the plane without any matrix, by a fixed number of sweeps.

This makes the BDF step an explicit one: van der Houwen and Sommeijer's predictor-corrector method with Chebyshev's
iteration. The prediction of order q amplifies a stiff mode up to 2^(q+1) - 1 times. So the step is stable if the sweeps
reduce the prediction's error by that factor, and about 1.6 √(h ρ) sweeps do so for a spectral radius ρ. Each is a local
formula, so totals, uniform equilibria and the digits of a tail are kept.

A convolution is costly but not stiff. It is held fixed through a cycle of sweeps, and a step takes two or more cycles.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....core.arrays import UNDERFLOW, Array
from ....core.compiling.buffers import aligned
from ....core.compiling.thread_pool import ThreadPool
from ..assembly.system import StencilSystem
from .bdf import Bdf
from .chebyshev import Ellipse, best_ellipse, weights_for
from .error_norm import ErrorNorm
from .scales import CELL_ALLOWANCE, HAS_TAILS, NOISE
from .stiffness import spectrum_outline
from .sweeps import MOST_SWEEPS, Sweeps

#: The prediction's error is reduced to this share of what stability requires.
_SAFETY_FACTOR = 0.8
#: The eigenvalues count with at least this factor, since they change between two measurements.
_MIN_MARGIN = 1.08
#: The margin grows by this factor whenever eigenvalues that were just measured prove too small, and shrinks by it with
#: each measurement that was not forced.
_MARGIN_FACTOR = 1.25
#: The steps after which the eigenvalues are measured again in any case. That costs about as much as four steps.
_MAX_SPECTRUM_AGE = 96
#: A residual that is this many times what the eigenvalues predict casts doubt on them.
_MAX_RESIDUAL_OVER_EXPECTED = 4.0
#: In units of the error allowed, a residual that does no harm, however it came about.
_HARMLESS_RESIDUAL = 0.1
#: A residual below this share of a field's rounding noise counts as none, unless the field has tails.
_NEGLIGIBLE_RESIDUAL = 0.01
#: With a convolution, a step is planned as this many cycles.
_CYCLES = 2
#: After this many, a shorter step is cheaper than going on.
_MAX_CYCLES = 5


@dataclass
class SpectrumEstimate:
    """What the iteration carries from step to step."""

    #: See `spectrum_outline`. Without one, a measurement is due.
    outline: Array | None = None
    age: int = 0
    margin: float = _MIN_MARGIN


class ChebyshevIteration:
    """The solution is left in the system's `state`."""

    def __init__(
        self, system: StencilSystem, method: Bdf, norm: ErrorNorm, memory: SpectrumEstimate, thread_pool: ThreadPool
    ) -> None:
        self._system, self._method, self._norm, self._memory = system, method, norm, memory
        self.cycles = 1 if system.tape.scheme.is_local else _CYCLES
        self._start = method.predicted if self.cycles == 1 else aligned(system.state.shape)
        self.sweeps = Sweeps(system, self._start, method.known, thread_pool)
        self._planned_for: tuple[float, float, int] | None = None
        self._ellipse = Ellipse(1.0, 0.0, math.inf)
        self._weights: Array | None = None
        #: The sweeps and the cycles taken so far.
        self.sweeps_taken = self.cycles_taken = 0

    def _estimate_spectrum(self) -> None:
        system, method, memory = self._system, self._method, self._memory
        system.linearise_at(method.t + method.step, method.predicted)
        self._norm.note_growth()
        memory.outline, memory.age, self._planned_for = spectrum_outline(system), 0, None

    @property
    def _reduction(self) -> float:
        """The factor by which a whole step must reduce the prediction's error."""
        return _SAFETY_FACTOR / (2 ** (self._method.order + 1) - 1)

    def _plan(self) -> Ellipse:
        method, memory = self._method, self._memory
        if memory.age > _MAX_SPECTRUM_AGE:
            memory.outline, memory.margin = None, max(memory.margin / _MARGIN_FACTOR, _MIN_MARGIN)
        if memory.outline is None:
            self._estimate_spectrum()
        assert memory.outline is not None
        if (key := (memory.margin, method.gamma, method.order)) != self._planned_for:
            self._planned_for, self._weights = key, None
            self._ellipse = Ellipse(1.0, 0.0, math.inf)
            if np.isfinite(memory.outline).all():
                eigenvalues = 1 - memory.margin * method.gamma * memory.outline
                self._ellipse = best_ellipse(eigenvalues, self._reduction ** (1 / self.cycles))
        return self._ellipse

    def sweeps_needed(self) -> float:
        """For the step just predicted; inf if it cannot be taken so."""
        sweeps = self._plan().sweeps
        return self.cycles * sweeps if sweeps <= MOST_SWEEPS else math.inf

    def _cycle(self) -> tuple[float, float]:
        """The residual before its first sweep and before its last: its Euclidean norm over the error allowed."""
        method, ellipse = self._method, self._plan()
        if self._weights is None:
            self._weights = np.column_stack([weights_for(ellipse), np.full(int(ellipse.sweeps), method.gamma)])
        scales = self._norm.scales
        negligible = np.where(scales[:, HAS_TAILS] != 0, UNDERFLOW, _NEGLIGIBLE_RESIDUAL * scales[:, NOISE])
        norms = self.sweeps.run(method.t + method.step, self._weights, negligible) / scales[:, CELL_ALLOWANCE]
        self.sweeps_taken, self.cycles_taken = self.sweeps_taken + len(self._weights), self.cycles_taken + 1
        first, last = (math.hypot(*row) for row in norms.tolist())
        # NaN fails every comparison, as an overflow should.
        return (first, last) if first + last < math.inf else (math.nan, math.nan)

    def _exceeds_prediction(self, first: float, last: float) -> bool:
        sweeps = self._ellipse.sweeps
        expected = (2 * self._reduction ** (1 / self.cycles)) ** ((sweeps - 1) / sweeps)
        return not last <= max(_MAX_RESIDUAL_OVER_EXPECTED * expected * first, _HARMLESS_RESIDUAL)

    def _iterate(self) -> tuple[bool, bool]:
        """Whether the residual fell at all, and whether it fell as the eigenvalues predict."""
        if self.cycles == 1:
            first, last = self._cycle()
            return last <= first or last <= _HARMLESS_RESIDUAL, not self._exceeds_prediction(first, last)
        self._start[:] = self._method.predicted
        at_prediction, last = self._cycle()
        is_as_predicted = not self._exceeds_prediction(at_prediction, last)
        for cycle in range(1, _MAX_CYCLES):
            self._start[:] = self._system.state
            before = self._cycle()[0]
            # The last cycle has gained about as much as each before it.
            if before <= _HARMLESS_RESIDUAL or before <= at_prediction * (2 * self._reduction) ** (cycle / (cycle + 1)):
                return True, is_as_predicted
            if not before < at_prediction:
                break
        return False, is_as_predicted

    def solve(self) -> bool:
        """For the step just predicted; whether it converged."""
        memory = self._memory
        while True:
            has_converged, is_as_predicted = self._iterate()
            is_new, memory.age = memory.age == 0, memory.age + 1
            if not is_as_predicted and is_new:
                memory.margin *= _MARGIN_FACTOR
            elif not is_as_predicted:
                memory.outline = None
            if has_converged or is_as_predicted or is_new or self.sweeps_needed() == math.inf:
                return has_converged

    def stiff_part(self, change: Array) -> Array:
        """See `BdfCorrector.stiff_part`."""
        state, known = self._system.state, self._method.known
        solution, given = state.copy(), known.copy()
        known += change
        damped = state - solution if self.sweeps_needed() < math.inf and self._iterate()[0] else change
        state[:], known[:] = solution, given
        return change - damped
