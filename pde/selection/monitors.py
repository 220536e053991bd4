"""Notice during a run that the other engine would do better."""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import TINY, Array
from ...models.formulas.expr import walk
from ..base.corners import is_smoothed, sharp_terms
from ..base.engine import Problem
from ..spectral.decay import strictness
from ..spectral.solver import Solver
from ..spectral.suitability import has_nonlinear_transport, vanishing_density
from ..stencil.assembly.signs import UNDERSHOOT_SHARE, negative_densities
from ..stencil.solver import StencilSolver

BOUND_BY_STABILITY = "explicit steps are bound by stability"
#: On a line, an implicit step costs about this many explicit ones: with a banded solve, and with an iterative one.
_BANDED_COST, _ITERATIVE_COST = 4, 32
#: It must promise to be this many times as long as that, and this many times that cost must lie ahead. A run that
#: will soon be over keeps its engine.
_GAIN, _AHEAD = 4, 1000
#: The error that such a step is estimated to have, against what is allowed. An explicit method at its bound of
#: stability is itself about that noisy.
_ACCEPTABLE = 3.0
#: Steps that grow by more than this from one look to the next are leaving a sharp start behind, and are not bound.
_STILL_GROWING = 1.25
#: Each return to the spectral engine multiplies the evidence that is needed for leaving it again by this.
_MORE_PATIENCE = 4
#: The steps between two looks at the densities, and those over which implicit steps are judged.
_DENSITIES_EVERY, _PROBATION = 16, 128
#: From this many rejected steps between two looks on, the densities' signs are looked at.
_TELLING_REJECTIONS = 3
#: By dimension: a grid that has grown to this many points, and by the last factor, is chasing a corner if there can
#: be one.
_RUNAWAY_POINTS, _RUNAWAY_GROWTH = {1: 2**13, 2: 2**18}, 8


@dataclass
class MonitorState:
    """What the lookouts carry from step to step."""

    #: The last looks at the run: their times, and in the spectral engine the spectra then.
    times: list[float] = field(default_factory=list)
    spectra: list[Array] = field(default_factory=list)
    #: How many looks in a row have spoken for implicit steps, and how many must.
    streak: int = 0
    patience: int = 1
    #: The explicit step at the last switch, if stability was its only reason; else 0.
    explicit_step: float = 0.0
    #: The spectral engine's rejected steps, up to the last look.
    rejections: int = 0
    #: Whether that engine was left for a corner or a negative density, and so is not to be tried again.
    has_spectral_failed: bool = False


def _cost(problem: Problem) -> int:
    is_banded = not any(node.op in ("conv", "mean") for node in walk(problem.model.equations))
    return _BANDED_COST if is_banded else _ITERATIVE_COST


class SwitchingMonitor:
    """`problem` is that of the whole run."""

    def __init__(self, problem: Problem, evidence: MonitorState) -> None:
        self._problem, self._evidence, self._cost = problem, evidence, _cost(problem)
        self._watches_densities = has_nonlinear_transport(problem.model, problem.domain)

    def _implicit_step_would_do(self, solver: Solver) -> bool:
        """Whether one could span the steps since the last look. Its error follows from how straight the path is."""
        (first, second, third), (early, middle, late) = self._evidence.times, self._evidence.spectra
        if third - second > _STILL_GROWING * (second - first):
            return False
        change = np.abs(late - middle)
        bend = np.abs(late - middle - (middle - early) * ((third - second) / (second - first)))
        report = solver.method.report
        # An implicit step needs no tighter tolerance for an extra decay.
        acceptable = _ACCEPTABLE * strictness(solver.record.extra_decay, solver.method.step)
        for modes, allowed in ((slice(1), report.allowed_in_mean), (slice(1, None), report.allowed_in_rest)):
            miss, moved = bend[:, modes].sum(1), change[:, modes].sum(1)
            # Each further difference is smaller by the same factor, and BDF5 errs by a sixth of the sixth.
            if not (miss * np.minimum(miss / (moved + TINY), 1.0) ** 4 / 6 <= acceptable * allowed).all():
                return False
        return True

    def _is_bound_by_stability(self, solver: Solver) -> bool:
        evidence, state = self._evidence, solver.method.state
        is_far_from_end = self._problem.until - solver.t > _AHEAD * self._cost * solver.method.step
        if not is_far_from_end or (evidence.spectra and evidence.spectra[-1].shape != state.shape):
            evidence.times, evidence.spectra = [], []
        if is_far_from_end:
            evidence.times, evidence.spectra = [*evidence.times[-2:], solver.t], [*evidence.spectra[-2:], state.copy()]
        speaks_for_it = len(set(evidence.times)) == 3 and self._implicit_step_would_do(solver)
        evidence.streak = evidence.streak + 1 if speaks_for_it else 0
        return evidence.streak >= evidence.patience

    def _chases_a_corner(self, solver: Solver) -> bool:
        model, grid = self._problem.model, solver.method.system.grid
        if grid.size < max(_RUNAWAY_POINTS[grid.dimension], _RUNAWAY_GROWTH * self._problem.domain.size):
            return False
        return bool(sharp_terms(model)) or not all(is_smoothed(model, grid, solver.values(), solver.t))

    def negative_density(self, solver: Solver) -> str | None:
        """For a run whose steps are in trouble. A rate may have a pole just below zero, however loose the tolerance."""
        # A sharp start rings for a moment.
        if np.max(solver.record.roughness) > 1 or not np.isfinite(values := solver.values()).all():
            return None
        if not len(negative := np.flatnonzero(negative_densities(self._problem, values))):
            return None
        solver.note_negatives(solver.t, values, UNDERSHOOT_SHARE)
        self._evidence.has_spectral_failed = True
        return f"the density '{self._problem.model.fields[negative[0]]}' goes negative"

    def reason_to_leave_spectral(self, solver: Solver) -> str | None:
        if solver.steps % _DENSITIES_EVERY == 0:
            if self._watches_densities and (reason := vanishing_density(self._problem, solver.values())):
                return reason
            if self._chases_a_corner(solver):
                self._evidence.has_spectral_failed = True
                return "the solution forms a corner"
        rejections, so_far = solver.controller.memory.rejections, self._evidence.rejections
        self._evidence.rejections = rejections
        if rejections - so_far >= _TELLING_REJECTIONS and (reason := self.negative_density(solver)):
            return reason
        is_line = self._problem.domain.dimension == 1
        if is_line and solver.steps % (_GAIN * self._cost) == 0 and self._is_bound_by_stability(solver):
            self._evidence.explicit_step = solver.method.step
            return BOUND_BY_STABILITY
        return None

    def reason_to_leave_stencils(self, solver: StencilSolver) -> str | None:
        evidence = self._evidence
        if not evidence.explicit_step or solver.steps % _PROBATION:
            return None
        evidence.times = [*evidence.times[-1:], solver.t]
        if len(evidence.times) < 2 or solver.record.pending or solver.problem.rest:
            return None
        if evidence.times[1] - evidence.times[0] > _PROBATION * self._cost * evidence.explicit_step:
            return None
        evidence.patience, evidence.explicit_step = _MORE_PATIENCE * evidence.patience, 0.0
        return "implicit steps are too short to repay their cost"

    def begin_anew(self) -> None:
        self._evidence.times, self._evidence.spectra, self._evidence.streak = [], [], 0
        self._evidence.rejections = 0
