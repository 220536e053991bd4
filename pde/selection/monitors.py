"""Switching monitors: notice during a run that the other engine would do better."""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import TINY, Array
from ...models.formulas.expr import walk
from ..base.corners import is_smoothed, sharp_terms
from ..base.engine import Problem
from ..spectral.decay import strictness
from ..spectral.solver import SpectralSolver
from ..spectral.suitability import has_nonlinear_transport, vanishing_density
from ..stencil.assembly.signs import UNDERSHOOT_SHARE, negative_densities
from ..stencil.solver import StencilSolver

BOUND_BY_STABILITY = "explicit steps are bound by stability"
#: On a line, an implicit step with a banded solve costs about this many explicit ones.
_BANDED_COST = 4
#: The same with an iterative solve, which a kernel needs.
_ITERATIVE_COST = 32
#: Implicit steps must promise to be this many times as fast, since that is only an estimate.
_MIN_SPEED_UP_TO_SWITCH = 4
#: The work of this many implicit steps must lie ahead. A run that will soon be over keeps its engine.
_MIN_STEPS_AHEAD = 1000
#: The estimated error of such a step may be this many times what is allowed. An explicit method at its bound of
#: stability is itself about that noisy.
_MAX_ERROR_RATIO = 3.0
#: Steps that grow by more than this factor from check to check are still in the initial transient.
TRANSIENT_GROWTH = 1.2
#: Each time that the other engine proves slower, the wait before it is tried again grows by this factor.
BACKOFF_FACTOR = 3
#: The steps between two checks of the densities, which need the fields on the grid.
_DENSITIES_EVERY = 16
#: Implicit steps are judged by their mean length over this many.
_STEPS_TO_JUDGE = 128
#: From this many rejected steps between two checks on, a negative density is suspected.
_REJECTIONS_TO_CHECK_SIGNS = 3
#: By dimension, the points from which a growing grid may be chasing a corner.
_RUNAWAY_POINTS = {1: 2**13, 2: 2**18}
#: It must also have grown by this factor since the start.
_RUNAWAY_GROWTH = 8


@dataclass
class MonitorState:
    """What the monitors carry from step to step."""

    #: The last checks: their times, and in the spectral engine the spectra then.
    times: list[float] = field(default_factory=list)
    spectra: list[Array] = field(default_factory=list)
    #: How many checks in a row have favoured implicit steps, and how many must.
    streak: int = 0
    patience: int = 1
    #: The explicit step at the last switch, if stability was its only reason; else 0.
    explicit_step: float = 0.0
    #: The spectral engine's rejected steps, up to the last check.
    rejections: int = 0
    #: Whether that engine was left for a corner or a negative density, and so is not to be tried again.
    has_spectral_failed: bool = False


def _implicit_cost(problem: Problem) -> int:
    is_banded = not any(node.op in ("conv", "mean") for node in walk(problem.model.equations))
    return _BANDED_COST if is_banded else _ITERATIVE_COST


class SwitchingMonitor:
    """`problem` is that of the whole run."""

    def __init__(self, problem: Problem, state: MonitorState) -> None:
        self._problem, self.state, self._implicit_cost = problem, state, _implicit_cost(problem)
        self._watches_densities = has_nonlinear_transport(problem.model, problem.domain)

    def _implicit_step_would_do(self, solver: SpectralSolver) -> bool:
        """Whether an implicit step could span those since the last check, judged by the path's differences."""
        (first, second, third), (early, middle, late) = self.state.times, self.state.spectra
        if third - second > TRANSIENT_GROWTH * (second - first):
            return False
        change = np.abs(late - middle)
        bend = np.abs(late - middle - (middle - early) * ((third - second) / (second - first)))
        report = solver.method.report
        # An implicit step needs no tighter tolerance for an extra decay.
        acceptable = _MAX_ERROR_RATIO * strictness(solver.diagnostics.extra_decay, solver.method.step)
        for modes, allowed in ((slice(1), report.allowed_in_mean), (slice(1, None), report.allowed_in_variation)):
            miss, moved = bend[:, modes].sum(1), change[:, modes].sum(1)
            # Each further difference is smaller by the same factor, and BDF5 errs by a sixth of the sixth.
            if not (miss * np.minimum(miss / (moved + TINY), 1.0) ** 4 / 6 <= acceptable * allowed).all():
                return False
        return True

    def _is_bound_by_stability(self, solver: SpectralSolver) -> bool:
        state, spectra = self.state, solver.method.state
        is_far_from_end = self._problem.until - solver.t > _MIN_STEPS_AHEAD * self._implicit_cost * solver.method.step
        if not is_far_from_end or (state.spectra and state.spectra[-1].shape != spectra.shape):
            state.times, state.spectra = [], []
        if is_far_from_end:
            state.times, state.spectra = [*state.times[-2:], solver.t], [*state.spectra[-2:], spectra.copy()]
        favours_implicit = len(set(state.times)) == 3 and self._implicit_step_would_do(solver)
        state.streak = state.streak + 1 if favours_implicit else 0
        return state.streak >= state.patience

    def _chases_a_corner(self, solver: SpectralSolver) -> bool:
        model, grid = self._problem.model, solver.method.system.grid
        if grid.size < max(_RUNAWAY_POINTS[grid.dimension], _RUNAWAY_GROWTH * self._problem.domain.size):
            return False
        return bool(sharp_terms(model)) or not all(is_smoothed(model, grid, solver.values(), solver.t))

    def negative_density(self, solver: SpectralSolver) -> str | None:
        """For a run whose steps are in trouble. A rate may have a pole just below zero, however loose the tolerance."""
        # A sharp start rings for a moment.
        if np.max(solver.diagnostics.roughness) > 1 or not np.isfinite(values := solver.values()).all():
            return None
        if not len(negative := np.flatnonzero(negative_densities(self._problem, values))):
            return None
        solver.note_negatives(solver.t, values, UNDERSHOOT_SHARE)
        self.state.has_spectral_failed = True
        return f"the density '{self._problem.model.fields[negative[0]]}' goes negative"

    def reason_to_leave_spectral(self, solver: SpectralSolver) -> str | None:
        if solver.steps % _DENSITIES_EVERY == 0:
            if self._watches_densities and (reason := vanishing_density(self._problem, solver.values())):
                return reason
            if self._chases_a_corner(solver):
                self.state.has_spectral_failed = True
                return "the solution forms a corner"
        rejections, so_far = solver.controller.control_state.rejections, self.state.rejections
        self.state.rejections = rejections
        if rejections - so_far >= _REJECTIONS_TO_CHECK_SIGNS and (reason := self.negative_density(solver)):
            return reason
        is_line = self._problem.domain.dimension == 1
        if (
            is_line
            and solver.steps % (_MIN_SPEED_UP_TO_SWITCH * self._implicit_cost) == 0
            and self._is_bound_by_stability(solver)
        ):
            self.state.explicit_step = solver.method.step
            return BOUND_BY_STABILITY
        return None

    def reason_to_leave_stencils(self, solver: StencilSolver) -> str | None:
        state = self.state
        if not state.explicit_step or solver.steps % _STEPS_TO_JUDGE:
            return None
        state.times = [*state.times[-1:], solver.t]
        if len(state.times) < 2 or solver.record.pending or solver.problem.background:
            return None
        if state.times[1] - state.times[0] > _STEPS_TO_JUDGE * self._implicit_cost * state.explicit_step:
            return None
        state.patience, state.explicit_step = BACKOFF_FACTOR * state.patience, 0.0
        return "implicit steps are too short to repay their cost"

    def begin_anew(self) -> None:
        self.state.times, self.state.spectra, self.state.streak = [], [], 0
        self.state.rejections = 0
