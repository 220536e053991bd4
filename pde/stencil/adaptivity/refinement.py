"""Refine and coarsen the mesh during a run, and record where no affordable mesh meets the tolerance.

The principle is that cells are spent only where they lower the error. So a field whose error ratio (`spatial_error`)
exceeds 1 is one of three cases:

- A smooth profile converges at eighth order, and gets the cells that it needs.
- A corner converges slowly. It has a looser tolerance and a limit on its cells, and what remains is reported.
- The roughness of the start does not converge at all, and is left to diffusion (`initial_transient`).

Each axis gets the most cells that any field asks for.
"""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ....core.arrays import ACCUMULATED_ROUNDING, Array
from ...base.corners import is_smoothed, outruns_diffusion
from ...base.engine import Problem
from ...base.grid import fft_friendly_size
from ...base.margins import REPORTED_RATIO, REPORTED_RATIO_IN_TERM
from ..space.mesh import cells_from
from ..space.roughness import ERROR_PER_DIFFERENCE, SLACK_IF_ROUGH, MarkingThresholds, RoughnessIndicator
from ..time.scales import BESIDE_CORNER, LOWEST, SCALE, SIZE
from ..time.step_control import BdfStepper
from .first_mesh import MeshLimits
from .initial_transient import first_allowances, next_allowances
from .regularity import Regularity
from .spatial_error import ErrorEstimate, estimate_error, refinement_factor, tolerance_in_space
from .violations import CORNER_ERROR, ToleranceViolations, Violation, error_in_terms, worse

#: A change of mesh costs some ten steps, so the cells grow by at least this factor.
_MIN_GROWTH = 1.3
#: The estimate from a mesh that is far too coarse is unreliable, so they grow by at most this one.
_MAX_GROWTH = 2.0
#: Coarsening is worth its cost if it leaves at most this share of the cells.
_WORTHWHILE_COARSENING = 0.65
#: It leaves at least this share, since an estimate that is near rounding says little about a far coarser mesh.
_MAX_COARSENING = 0.25
#: A finer mesh is not judged for the time of this many of the steps before it.
_STEPS_BEFORE_JUDGING = 2
#: An error ratio below this may be the steps' own noise, which looks like a corner.
_STEP_NOISE_RATIO = 0.05
#: A smooth pattern may need this many times the cells that hold its growing modes, on a domain of any length.
_HARMONICS = 8
#: δ⁸ understates the error of a boundary layer that is about a cell wide by this factor. A line has that to spare.
_DRIFT_LAYER_ERROR = 5

# Time need be no more accurate than space, so an unresolved corner loosens the steps in all of its field.
#: The share of a corner's error that spreads to the whole field.
_SPREAD_OF_CORNER = 0.02
#: The same where a term's jump moves. Its cut cell errs by some sixteen times what δ⁸ shows.
_SPREAD_OF_MOVING_JUMP = 2.0
#: The largest relative error that counts here, since that of a sharp start is soon over.
_MAX_LASTING_ERROR = 2e-3

# Where cells are marked rough, and so fall back to second order.
#: An advected field has a shock where δ⁸ exceeds this share of its variation.
_SHOCK_THRESHOLD = 0.5
#: Where a field's diffusion vanishes, nothing refills a cell that a wide stencil drains, and lifting it in every step
#: stalls a run that has settled. Cells are then marked from this share of the usual δ⁸ on.
_DEGENERATE_THRESHOLD = 1e-2


@dataclass
class RefinementState:
    #: The mesh in use, and the finest so far.
    shape: list[int]
    finest: list[int]
    #: Whether the start's noise is still dying away.
    is_noisy: bool
    #: [axis][field]: see `initial_transient`. It is empty until the start has been judged.
    allowances: list[list[float]] = field(default_factory=list)
    #: A finer mesh shows the last one's errors as roughness, which still more cells would not cure. So it is not
    #: judged until diffusion has had some time: the end of that wait, and its length.
    wait_until: float = 0.0
    wait: float = 0.0
    #: The step of the last change of mesh, and the time of the last check for a stall.
    changed_at: int = 0
    stall_time: float = 0.0
    violations: ToleranceViolations = field(default_factory=ToleranceViolations)
    #: The corner that the last check left unresolved. It is reported if a frame shows it.
    pending: Violation | None = None


class Refiner:
    """Chooses the mesh for the stepper's current state, and keeps what it has seen in `record`."""

    def __init__(
        self,
        problem: Problem,
        limits: MeshLimits,
        regularity: Regularity,
        record: RefinementState,
        stepper: BdfStepper,
        indicator: RoughnessIndicator,
    ) -> None:
        self._problem, self._limits, self._regularity, self._record = problem, limits, regularity, record
        self._stepper, self._indicator, self._grid = stepper, indicator, stepper.system.mesh.grid
        self._own_reaches = stepper.system.tape.couplings.own_reaches
        self._is_advected = stepper.system.tape.scheme.is_advected
        self._smoothed: list[bool] | None = None

    def set_thresholds(self) -> None:
        """For the indicator's next update. Noise is no corner: its low modes must not be treated at second order."""
        per_size = (self._problem.tolerance + ACCUMULATED_ROUNDING) / ERROR_PER_DIFFERENCE
        is_noisy = self._record.is_noisy
        for index, scales in enumerate(self._stepper.memory.scales.tolist()):
            is_degenerate = scales[LOWEST] > -np.inf and self._regularity.is_degenerate[index]
            significant = per_size * scales[SIZE] * (_DEGENERATE_THRESHOLD if is_degenerate else 1.0)
            self._indicator.thresholds[index] = MarkingThresholds(
                significant=significant if self._own_reaches[index] else np.inf,
                bound=scales[LOWEST],
                steep=_SHOCK_THRESHOLD * scales[SCALE] if self._is_advected[index] and not is_noisy else np.inf,
                slack=0.0 if is_noisy else ERROR_PER_DIFFERENCE,
                diffuses=self._grid.is_open and not self._regularity.is_degenerate[index],
                slack_if_rough=SLACK_IF_ROUGH[self._grid.dimension],
            )

    def next_shape(self, may_coarsen: bool) -> list[int]:
        self._smoothed = self._record.pending = None
        self._stepper.memory.scales[:, BESIDE_CORNER] = 0.0
        scales, tolerance = self._stepper.memory.scales.tolist(), tolerance_in_space(self._problem)
        shape, has_corner = [], False
        for axis, (cells, eighths, sixths) in enumerate(
            zip(self._grid.shape, *self._indicator.differences, strict=True)
        ):
            estimates = [estimate_error(*own, tolerance) for own in zip(eighths, sixths, scales, strict=True)]
            has_corner |= max(estimates, key=lambda estimate: estimate.ratio).is_corner
            wanted = self._cells_for_axis(axis, estimates)
            new = cells_from(max(wanted, _MAX_COARSENING * cells), self._grid.dimension)
            new = min(max(new, self._limits.fewest[axis]), self._limits.most[axis])
            shape.append(new if wanted > cells or (may_coarsen and new <= _WORTHWHILE_COARSENING * cells) else cells)
        self._record.is_noisy &= max(map(max, self._record.allowances)) > 1
        if math.prod(shape) > self._grid.size:
            self._postpone_next_check(has_corner)
        return shape

    def _cells_for_axis(self, axis: int, estimates: list[ErrorEstimate]) -> float:
        allowances = self._record.allowances
        if len(allowances) <= axis:
            allowances.append(first_allowances(estimates))
        allowances[axis] = next_allowances(allowances[axis], estimates, self._cell_crossings)
        wanted = max(self._cells_for_field(axis, index, estimate) for index, estimate in enumerate(estimates))
        if self._stepper.memory.steps and not self._stepper.system.tape.scheme.is_local:
            return max(wanted, self._cells_for_convolved_terms(axis))
        return wanted

    def _cells_for_field(self, axis: int, index: int, estimate: ErrorEstimate) -> float:
        cells, is_at_wall = self._grid.shape[axis], self._indicator.is_worst_at_wall(axis, index)
        is_transient = estimate.ratio <= self._record.allowances[axis][index]
        # Where a drift meets a wall it makes a boundary layer, which is smooth, however thin.
        is_drift_layer = cache(lambda: is_at_wall and self._drift_dominates(axis, index))
        if self._grid.dimension == 2 and is_drift_layer():
            estimate = estimate._replace(ratio=_DRIFT_LAYER_ERROR * estimate.ratio)
        if estimate.ratio <= 1:
            return self._cells_if_resolved(axis, estimate)
        if is_transient and self._record.is_noisy:
            return cells
        # Even a smooth model can be singular at a wall: where two walls meet, or after a jump in a wall's value.
        if estimate.is_corner and (self._may_have_corners() or (is_at_wall and not is_drift_layer())):
            self._note_corner(index, estimate)
            return self._cells_for_corner(axis, estimate)
        if is_transient:
            self._note_corner(index, estimate)
            return cells
        return self._cells_for_smooth(axis, index, estimate)

    def _cells_if_resolved(self, axis: int, estimate: ErrorEstimate) -> float:
        """A corner's error does not go like h⁸, so it keeps its cells."""
        cells = self._grid.shape[axis]
        if estimate.is_corner and estimate.ratio > _STEP_NOISE_RATIO and self._regularity.has_sharp_terms:
            return min(cells, self._most_for_corners(axis))
        return cells * min(refinement_factor(estimate.ratio), 1)

    def _cells_for_corner(self, axis: int, estimate: ErrorEstimate) -> float:
        cells, most = self._grid.shape[axis], self._most_for_corners(axis)
        if most < cells <= _MAX_GROWTH * most:
            # On half the cells it may look smooth again, and the mesh would go back and forth.
            return cells
        # Points that the user has given are used in any case.
        should_grow = estimate.corner_ratio > 1 or not self._problem.options.automatic
        return min(_MAX_GROWTH * cells if should_grow else cells, most)

    def _cells_for_smooth(self, axis: int, index: int, estimate: ErrorEstimate) -> float:
        cells, most = self._grid.shape[axis], self._limits.most[axis]
        need = cells * refinement_factor(estimate.ratio)
        wanted = min(max(need, _MIN_GROWTH * cells), _MAX_GROWTH * cells)
        # A corner that is forming looks smooth on each mesh in turn, so it too is held to a limit.
        may_be_corner = self._problem.options.automatic and self._own_reaches[index]
        limit = max(self._most_for_corners(axis), _HARMONICS * self._limits.fewest[axis])
        is_wall_in_plane = self._grid.dimension == 2 and self._indicator.is_worst_at_wall(axis, index)
        if may_be_corner and wanted > limit and (is_wall_in_plane or not self._is_smoothed(index)):
            most = min(max(limit, cells), most)
            if cells >= most:
                as_smooth = estimate._replace(error=estimate.error / CORNER_ERROR, ratio=estimate.ratio / CORNER_ERROR)
                self._note_corner(index, as_smooth)
                return cells
        if cells >= most and self._ratio_to_report(estimate) > REPORTED_RATIO:
            advice = fft_friendly_size(max(need, _MAX_GROWTH * cells if estimate.is_corner else 0.0))
            seen = self._record.violations
            seen.smooth = worse(seen.smooth, Violation(index, estimate.error, self._stepper.method.t, advice))
        return min(wanted, most)

    def _cells_for_convolved_terms(self, axis: int) -> float:
        """A steep term under a convolution may need more cells than any field shows."""
        cells, most = self._grid.shape[axis], self._most_for_corners(axis)
        error = 0.0 if self._record.is_noisy else error_in_terms(self._stepper.system, axis)
        ratio = error / (REPORTED_RATIO_IN_TERM * self._problem.tolerance)
        if ratio <= 1:
            return cells * min(refinement_factor(ratio), 1)
        if cells >= most and not self._record.pending:
            seen = self._record.violations
            seen.term = worse(seen.term, Violation(0, error, self._stepper.method.t, self._grid.advised_for_corner))
        return max(min(_MAX_GROWTH * cells, most), cells)

    def _cell_crossings(self) -> Array:
        return (self._stepper.method.t - self._problem.t) / self._regularity.crossing_times(self._stepper.system.mesh)

    def _is_smoothed(self, index: int) -> bool:
        if self._smoothed is None:
            method = self._stepper.method
            self._smoothed = is_smoothed(self._stepper.system.model, self._grid, method.state, method.t)
        return self._smoothed[index]

    def _may_have_corners(self) -> bool:
        return self._regularity.has_sharp_terms or not all(map(self._is_smoothed, range(len(self._own_reaches))))

    def _drift_dominates(self, axis: int, index: int) -> bool:
        method = self._stepper.method
        return outruns_diffusion(self._stepper.system.model, self._grid, method.state, method.t, axis)[index]

    def _most_for_corners(self, axis: int) -> int:
        return max(self._regularity.most_cells_for_corner[axis], self._limits.fewest[axis])

    def _ratio_to_report(self, estimate: ErrorEstimate) -> float:
        """The error over the tolerance: relative to the field's size, or to its variation if that is stricter."""
        return max(estimate.error / self._problem.tolerance, estimate.ratio)

    def _note_corner(self, index: int, estimate: ErrorEstimate) -> None:
        """Loosen the steps to match an unresolved corner, and record its error."""
        record, scales = self._record, self._stepper.memory.scales[index]
        if self._own_reaches[index]:
            share = _SPREAD_OF_MOVING_JUMP if self._regularity.has_moving_jumps else _SPREAD_OF_CORNER
            spread = share * min(estimate.error, _MAX_LASTING_ERROR) * scales[SIZE]
            scales[BESIDE_CORNER] = max(scales[BESIDE_CORNER], spread)
        if CORNER_ERROR * self._ratio_to_report(estimate) > REPORTED_RATIO:
            error = CORNER_ERROR * estimate.error
            corner = Violation(index, error, self._stepper.method.t, self._grid.advised_for_corner)
            record.pending = worse(record.pending, corner)
            if self._is_advected[index] and not self._is_smoothed(index):
                # Upwinding smears it, and with no diffusion to do the same, that error stays.
                record.violations.corner = worse(record.violations.corner, corner)

    def _postpone_next_check(self, has_corner: bool) -> None:
        """The last refinement's errors look like a corner and shorten the steps, which must not shorten the wait."""
        record, method = self._record, self._stepper.method
        wait = _STEPS_BEFORE_JUDGING * method.step if self._stepper.memory.steps else 0.0
        record.wait = max(wait, record.wait) if has_corner else wait
        record.wait_until = method.t + record.wait

    def note_frame(self, t: float) -> None:
        """Report the corners that a frame at this time shows."""
        seen, layer = self._record.violations, self._limits.layer
        if layer and layer.is_young(t) and (error := layer.error(t)) > REPORTED_RATIO * self._problem.tolerance:
            seen.corner = worse(seen.corner, Violation(layer.mismatch.field, error, t, self._grid.advised_for_corner))
        if pending := self._record.pending:
            seen.corner = worse(seen.corner, Violation(pending.field, pending.size, t, pending.points))
