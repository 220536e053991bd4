"""Refine and coarsen the mesh during a run, and note where no allowed mesh will do.

A field's excess is the error that `roughness` estimates, over what is allowed. A smooth profile gets the cells that
bring that below 1. A corner gains little from each, so it gets a looser target and a lower limit. A rough start, such
as noise or a step, has a large excess on any mesh; that much is excused, but may only ever fall, and not for
longer than diffusion needs to remove it.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from ...base.corners import is_smoothed, outruns_diffusion
from ...base.engine import Problem
from ...base.grid import fft_friendly_size
from ..space.mesh import cells_from
from ..space.roughness import CORNER_RATIO, ERROR_PER_DIFFERENCE, SLACK_IF_ROUGH, Limit, RoughnessIndicator
from ..space.weights import ORDER
from ..time.control import BdfStepper
from ..time.scales import BESIDE_CORNER, LOWEST, NOISE, ROUNDING, SCALE, SIZE
from .first_mesh import AIM, AT_CORNERS, Limits, tolerance_in_space
from .sharpness import Sharpness
from .violations import (
    CORNER_ERROR,
    REPORTED,
    REPORTED_IN_TERM,
    ToleranceViolations,
    Violation,
    advised_for_corner,
    error_in_terms,
    worse,
)

#: A change of mesh costs some ten steps. So it grows by a factor between the first two numbers, and shrinks by one
#: between the last two.
_LEAST_GROWTH, _MOST_GROWTH, _SLIGHTEST_CUT, _DEEPEST_CUT = 1.3, 2.0, 0.65, 0.25
#: This share of a corner's error reaches the rest of its field anyway, so a step may err by as much there. The second
#: number bounds the error that counts, since that of a sharp start is soon over.
_FAR_FROM_CORNER, _MILD = 0.02, 2e-3
#: The same share where a term's jump moves. Its cut cell errs by some sixteen times what δ⁸ shows.
_FAR_FROM_JUMP = 2.0
#: An excess below this may be the steps' own noise, which looks like a corner.
_NOISE_EXCESS = 0.05
#: A smooth pattern may need this many times the cells that hold its growing modes, on a domain of any length.
_HARMONICS = 8
#: An excess is excused up to this multiple of the least that it has been, since it fluctuates as it dies away.
_EXCUSE_MARGIN = 2
#: It is excused for this many times the time in which diffusion crosses a cell. A step is smooth to 1e-8 by then.
_EXCUSE_LASTS = 30
#: A finer mesh is left alone for the time of this many of the steps that were taken before it.
_SETTLING_SPAN = 2
#: How far a rough start may be amplified, against each field's size, as it passes from one field to another.
_FED_GAIN = 100
#: A corner's error counts against the field's variation, or this share of its size if that is more.
_LEAST_SCALE = 0.1
#: A field that is carried along is treated as a shock where δ⁸ exceeds this share of its variation.
_SHOCK = 0.5
#: Where a field's diffusion vanishes, nothing refills a cell that a wide stencil drains, and lifting it in every step
#: stalls a run that has settled. Cells are then marked from this share of the usual δ⁸ on.
_IF_DEGENERATE = 1e-2
#: The differences understate the error of a layer that is about a cell wide by this factor. A line has that to spare.
_IN_DRIFT_LAYER = 5
#: In estimates, rounding counts this many times.
_ROUNDING_MARGIN = 10


@dataclass
class RefinementState:
    #: The mesh in use, and the finest so far.
    shape: list[int]
    finest: list[int]
    #: Whether the start's noise is still dying away.
    is_noisy: bool
    #: For each axis and field, the excess that is still excused; empty before the first survey.
    excused: list[list[float]] = field(default_factory=list)
    #: A finer mesh shows the last one's errors as roughness, which still more cells would not cure. So it is not
    #: judged until diffusion has had some time: when that is over, and how long it was.
    settled_at: float = 0.0
    settling: float = 0.0
    #: The step of the last change of mesh, and the time of the last check for a stall.
    changed_at: int = 0
    stall_time: float = 0.0
    violations: ToleranceViolations = field(default_factory=ToleranceViolations)
    #: The corner that the last survey left unresolved, which counts if a frame shows it.
    pending: Violation | None = None


class _Finding(NamedTuple):
    """For one field along one axis."""

    #: Against its size, and against what is allowed for a smooth profile and for a corner.
    error: float
    excess: float
    corner_excess: float
    is_corner: bool


class Refiner:
    """It reads the survey of the stepper's current state, and keeps what it has seen in the record."""

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        sharpness: Sharpness,
        record: RefinementState,
        stepper: BdfStepper,
        survey: RoughnessIndicator,
    ) -> None:
        self._sharpness = sharpness
        self._problem, self._limits, self._record = problem, limits, record
        self._stepper, self._survey, self._grid = stepper, survey, stepper.system.mesh.grid
        self._smoothed: list[bool] | None = None

    def set_limits(self) -> None:
        """For the next survey. Noise is no corner: its low modes must not be treated at second order."""
        tape, is_noisy = self._stepper.system.tape, self._record.is_noisy
        per_size = (self._problem.tolerance + _ROUNDING_MARGIN * ROUNDING) / ERROR_PER_DIFFERENCE
        limits = []
        for index, scales in enumerate(self._stepper.memory.scales.tolist()):
            is_degenerate = scales[LOWEST] > -np.inf and self._sharpness.is_degenerate[index]
            significant = per_size * scales[SIZE] * (_IF_DEGENERATE if is_degenerate else 1.0)
            limits.append(
                Limit(
                    significant=significant if tape.couplings.own_reaches[index] else np.inf,
                    bound=scales[LOWEST],
                    steep=_SHOCK * scales[SCALE] if tape.scheme.is_carried[index] and not is_noisy else np.inf,
                    slack=0.0 if is_noisy else ERROR_PER_DIFFERENCE,
                    diffuses=self._grid.is_open and not self._sharpness.is_degenerate[index],
                    slack_if_rough=SLACK_IF_ROUGH[self._grid.dimension],
                )
            )
        self._survey.limits[:] = limits

    def _findings(self, eighths: list[float], sixths: list[float]) -> list[_Finding]:
        found, tolerance = [], tolerance_in_space(self._problem)
        for eighth, sixth, scales in zip(eighths, sixths, self._stepper.memory.scales.tolist(), strict=True):
            error, size = ERROR_PER_DIFFERENCE * eighth, scales[SIZE] or 1.0
            rounding = ROUNDING * size + _ROUNDING_MARGIN * scales[NOISE]
            at_corner = AT_CORNERS * tolerance * max(scales[SCALE], _LEAST_SCALE * size) + rounding
            excess = error / (tolerance * scales[SCALE] + rounding)
            found.append(_Finding(error / size, excess, error / at_corner, eighth > CORNER_RATIO * sixth))
        return found

    def _excuse(self, axis: int, findings: list[_Finding]) -> list[float]:
        record = self._record
        if len(record.excused) <= axis:
            record.excused.append([np.inf if f.is_corner else 0.0 for f in findings])
        excused = [min(old, _EXCUSE_MARGIN * f.excess) for old, f in zip(record.excused[axis], findings, strict=True)]
        if max(excused) > 1:
            lasting = _EXCUSE_LASTS * self._sharpness.smoothing_times(self._stepper.system.mesh)
            has_expired = self._stepper.method.t - self._problem.t > lasting
            excused = np.where(has_expired, 0.0, excused).tolist()
        sources = [i for i, f in enumerate(findings) if 1 < f.excess <= excused[i]]
        if sources:
            roughest = max(sources, key=lambda index: findings[index].error)
            for index, finding in enumerate(findings):
                if index != roughest and finding.error < _FED_GAIN * findings[roughest].error:
                    excused[index] = max(excused[index], _EXCUSE_MARGIN * finding.excess * finding.is_corner)
        record.excused[axis] = excused
        return excused

    def _is_smoothed(self, index: int) -> bool:
        if self._smoothed is None:
            method, grid = self._stepper.method, self._grid
            self._smoothed = is_smoothed(self._stepper.system.model, grid, method.state, method.t)
        return self._smoothed[index]

    def _may_have_corners(self) -> bool:
        return self._sharpness.has_sharp_terms or not all(map(self._is_smoothed, range(len(self._survey.limits))))

    def _outruns_diffusion(self, axis: int, index: int) -> bool:
        """Whether a field's drift does. Where that meets a wall it makes a layer, which is smooth, however thin."""
        method = self._stepper.method
        return outruns_diffusion(self._stepper.system.model, self._grid, method.state, method.t, axis)[index]

    def _most_for_corners(self, axis: int) -> int:
        return max(self._sharpness.most_cells[axis], self._limits.fewest[axis])

    def _cells_for(self, axis: int, index: int, finding: _Finding, is_excused: bool) -> float:
        cells = self._grid.shape[axis]
        is_at_wall = self._survey.is_worst_at_wall(axis, index)
        is_drift_layer = cache(lambda: is_at_wall and self._outruns_diffusion(axis, index))
        if self._grid.dimension == 2 and is_drift_layer():
            finding = finding._replace(excess=_IN_DRIFT_LAYER * finding.excess)
        smooth_need = cells * (finding.excess / AIM) ** (1 / ORDER)
        if finding.excess <= 1:
            if finding.is_corner and finding.excess > _NOISE_EXCESS and self._sharpness.has_sharp_terms:
                return min(cells, self._most_for_corners(axis))
            return min(smooth_need, cells)
        if is_excused and self._record.is_noisy:
            return cells
        # Otherwise a field can be singular at a wall: where two walls meet, or after a jump in a wall's value.
        is_corner = finding.is_corner and (self._may_have_corners() or (is_at_wall and not is_drift_layer()))
        if is_corner or is_excused:
            self._note_corner(index, finding)
        if is_corner:
            # Points that were asked for are used.
            growth = _MOST_GROWTH if finding.corner_excess > 1 or not self._problem.options.automatic else 1.0
            most = self._most_for_corners(axis)
            # On half the cells it may look smooth again, and the mesh would go back and forth.
            return cells if most < cells <= _MOST_GROWTH * most else min(growth * cells, most)
        if is_excused:
            return cells
        return self._cells_for_smooth(axis, index, finding, smooth_need)

    def _cells_for_smooth(self, axis: int, index: int, finding: _Finding, need: float) -> float:
        """For a field whose excess is above 1."""
        cells, most = self._grid.shape[axis], self._limits.most[axis]
        wanted = min(max(need, _LEAST_GROWTH * cells), _MOST_GROWTH * cells)
        # A corner that is forming looks smooth on each mesh in turn.
        may_be_corner = self._problem.options.automatic and self._stepper.system.tape.couplings.own_reaches[index]
        limit = max(self._most_for_corners(axis), _HARMONICS * self._limits.fewest[axis])
        is_dear_wall = self._grid.dimension == 2 and self._survey.is_worst_at_wall(axis, index)
        if may_be_corner and wanted > limit and (is_dear_wall or not self._is_smoothed(index)):
            most = min(max(limit, cells), most)
            if cells >= most:
                as_smooth = finding._replace(error=finding.error / CORNER_ERROR, excess=finding.excess / CORNER_ERROR)
                self._note_corner(index, as_smooth)
                return cells
        if cells >= most and self._tolerances_in(finding) > REPORTED:
            advice = fft_friendly_size(max(need, _MOST_GROWTH * cells if finding.is_corner else 0.0))
            seen = self._record.violations
            seen.smooth = worse(seen.smooth, Violation(index, finding.error, self._stepper.method.t, advice))
        return min(wanted, most)

    def _tolerances_in(self, finding: _Finding) -> float:
        """The error as a multiple of the tolerance: against the field's size, or its variation if that is stricter."""
        return max(finding.error / self._problem.tolerance, finding.excess)

    def _note_corner(self, index: int, finding: _Finding) -> None:
        share = _FAR_FROM_JUMP if self._sharpness.has_moving_jumps else _FAR_FROM_CORNER
        scales = self._stepper.memory.scales[index]
        if self._stepper.system.tape.couplings.own_reaches[index]:
            scales[BESIDE_CORNER] = max(scales[BESIDE_CORNER], share * min(finding.error, _MILD) * scales[SIZE])
        if CORNER_ERROR * self._tolerances_in(finding) > REPORTED:
            corner = Violation(
                index, CORNER_ERROR * finding.error, self._stepper.method.t, advised_for_corner(self._grid)
            )
            self._record.pending = worse(self._record.pending, corner)
            if self._stepper.system.tape.scheme.is_carried[index] and not self._is_smoothed(index):
                # Upwinding smears it, and with no diffusion to do the same, that error stays.
                self._record.violations.corner = worse(self._record.violations.corner, corner)

    def _cells_for_terms(self, axis: int) -> float:
        """A steep term under a convolution may need more cells than any field shows."""
        cells, most = self._grid.shape[axis], self._most_for_corners(axis)
        error = 0.0 if self._record.is_noisy else error_in_terms(self._stepper.system, axis)
        excess = error / (REPORTED_IN_TERM * self._problem.tolerance)
        if excess <= 1:
            return min(cells * (excess / AIM) ** (1 / ORDER), cells)
        if cells >= most and not self._record.pending:
            seen = self._record.violations
            seen.term = worse(seen.term, Violation(0, error, self._stepper.method.t, advised_for_corner(self._grid)))
        return max(min(_MOST_GROWTH * cells, most), cells)

    def next_shape(self, may_coarsen: bool) -> list[int]:
        self._smoothed = self._record.pending = None
        self._stepper.memory.scales[:, BESIDE_CORNER] = 0.0
        shape, limits, is_corner = [], self._limits, False
        for axis, (cells, *differences) in enumerate(zip(self._grid.shape, *self._survey.differences, strict=True)):
            findings = self._findings(*differences)
            is_corner |= max(findings, key=lambda finding: finding.excess).is_corner
            pairs = enumerate(zip(findings, self._excuse(axis, findings), strict=True))
            wanted = max(
                self._cells_for(axis, i, finding, finding.excess <= excused) for i, (finding, excused) in pairs
            )
            if self._stepper.memory.steps and not self._stepper.system.tape.scheme.is_local:
                wanted = max(wanted, self._cells_for_terms(axis))
            new = cells_from(max(wanted, _DEEPEST_CUT * cells), self._grid.dimension)
            new = min(max(new, limits.fewest[axis]), limits.most[axis])
            shape.append(new if wanted > cells or (may_coarsen and new <= _SLIGHTEST_CUT * cells) else cells)
        self._record.is_noisy &= max(map(max, self._record.excused)) > 1
        if math.prod(shape) > self._grid.size:
            self._let_settle(is_corner)
        return shape

    def _let_settle(self, after_corner: bool) -> None:
        """The last refinement's marks look like a corner, and shorten the steps. They get no less time for that."""
        record, method = self._record, self._stepper.method
        span = _SETTLING_SPAN * method.step if self._stepper.memory.steps else 0.0
        record.settling = max(span, record.settling) if after_corner else span
        record.settled_at = method.t + record.settling

    def note_frame(self, t: float) -> None:
        seen, young = self._record.violations, self._limits.layer
        if young and young.is_young(t) and (error := young.error(t)) > REPORTED * self._problem.tolerance:
            seen.corner = worse(seen.corner, Violation(young.layer.field, error, t, advised_for_corner(self._grid)))
        if pending := self._record.pending:
            seen.corner = worse(seen.corner, Violation(pending.field, pending.size, t, pending.points))
