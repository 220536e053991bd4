"""Refine and coarsen the grid during a run, and note where no allowed grid will do.

`resolution` measures each field's excess: its spectrum's tail over what is allowed. A rough start, such as noise or a
step, has a large excess on any grid. So each field has an allowance for the initial transient, its `roughness`, which
may only fall. It must die away as diffusion has it, or it would hide a sharp front that grows out of the start.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array
from ..base.corners import smoothing_times
from ..base.engine import TIGHTEST_TOLERANCE, Problem
from ..base.grid import MOST_AUTOMATIC, Grid, fft_friendly_size
from ..base.margins import (
    REPORTED_RATIO,
    REPORTED_RATIO_IN_TERM,
    TOLERANCES_OF_RINGING,
    TRANSIENT_GAIN,
    TRANSIENT_MARGIN,
)
from .adams import Adams
from .diagnostics import VISIBLE_SHARE, Aliased, Ringing, SpectralDiagnostics, Unresolved
from .resolution import CUT_OFF_MARGIN, TAIL_FROM, SpectralTails

#: By dimension: the points along an axis below which a coarser grid saves no time.
_FEWEST_POINTS = {1: 256, 2: 32}
#: By dimension: the points in all from which a finer grid is expensive, and is judged less strictly.
_EXPENSIVE_SIZE = {1: 2**13, 2: 2**16}
#: The tail may then reach this share of the tolerance times the field's size, rather than its variation. The first
#: trace of a sharp coefficient is rough at any resolution, but also tiny.
_TAIL_SHARE_IF_EXPENSIVE = 0.3
#: The tail allowed falls by at most this factor from check to check, as a field may pass through uniformity.
_MIN_RATIO_OF_ALLOWED_TAILS = 0.7
#: In the time in which diffusion crosses a cell, the tail falls by at least this many factors e.
_TAIL_DECAY = (TAIL_FROM * np.pi) ** 2
#: A start's noise counts as unresolved if its tail is still this share of the field at the end of the run.
_LASTING_NOISE = 0.02
#: By dimension: the most points that a convolved term may ask for by itself. A step in it would ask for ever more.
_MOST_FOR_TERMS = {1: 2**12, 2: 2**8}
#: Below this many points, a change of grid costs more than spare points do.
_SMALL_GRID = 1500
#: An excess below this grows slowly, and the next FFT-friendly size will last.
_SLIGHT_EXCESS = 8
#: One above this needs twice the points. Between the two, the grid grows by a half.
_GROSS_EXCESS = 100


@dataclass(frozen=True)
class GridLimits:
    """What follows from the start, and so needs no place in a checkpoint."""

    least_shape: list[int]
    #: The indices of the fields that start with noise.
    noisy_fields: Array
    #: [axis, field]: the start's tails; and for each field the rate at which they must fall, or 0.
    tails: Array
    decay_rates: Array


def first_grid(problem: Problem, spectra: Array) -> tuple[GridLimits, SpectralDiagnostics]:
    """From the spectra of the start: the limits on the grid, and the diagnostics with the shape to begin on."""
    grid, options, count = problem.domain, problem.options, len(spectra)
    least = np.maximum(options.least_shape or 0, [_FEWEST_POINTS[grid.dimension]] * grid.dimension).tolist()
    if problem.model.uses("x", "y") or problem.background or problem.prehistory or problem.delay_history:
        # A coarser grid could miss a narrow coefficient or a detail of the history, or add errors to a background.
        least = list(grid.shape)
    spectrum = SpectralTails(grid, spectra.reshape(count, -1).view(float))
    allowed, axes = spectrum.allowed(problem.tolerance), range(grid.dimension)
    strict = spectrum.strict()
    diagnostics = SpectralDiagnostics(
        shape=[strict.sufficient(axis, strict.allowed(problem.tolerance), least[axis]) for axis in axes],
        finest=list(grid.shape),
        starts_non_negative=[bool((values >= 0).all()) for values in problem.values],
        extra_damping=np.zeros((count, 2)).tolist(),
        roughness=[(TRANSIENT_MARGIN * spectrum.excess(axis, allowed)).tolist() for axis in axes],
        allowed=[0.0] * count,
    )
    is_rough = np.max(diagnostics.roughness, axis=0) > 1
    noisy_fields = np.flatnonzero(options.noisy & is_rough)
    decay_rates = np.zeros(count)
    if options.automatic and is_rough.any():
        decay_rates = is_rough * _TAIL_DECAY / smoothing_times(problem.model, grid, problem.values, problem.t)
    return GridLimits(least, noisy_fields, np.array([spectrum.tail(axis) for axis in axes]), decay_rates), diagnostics


def _refined(points: int, excess: float, size: int) -> int:
    """The new points for an axis with this excess, in a grid of this `size`."""
    if size < _SMALL_GRID or excess > _GROSS_EXCESS:
        return fft_friendly_size(2 * points)
    return fft_friendly_size(points + 1 if excess < _SLIGHT_EXCESS else points + points / 2)


class Regridder:
    """Chooses the grid from the method's current state, and notes in the diagnostics what stays unresolved."""

    def __init__(
        self,
        problem: Problem,
        limits: GridLimits,
        diagnostics: SpectralDiagnostics,
        method: Adams,
        least_sizes: list[float],
    ) -> None:
        self._until, self._tolerance, self._options = problem.until, problem.tolerance, problem.options
        self._has_background, self._began = problem.background is not None, problem.t
        self._limits, self._diagnostics, self._method, self._least_sizes = limits, diagnostics, method, least_sizes

    @property
    def _grid(self) -> Grid:
        return self._method.system.grid

    def next_shape(self, may_coarsen: bool) -> list[int]:
        spectrum = SpectralTails(self._grid, self._method.state)
        allowed = np.maximum(
            self._allowed_tails(spectrum), _MIN_RATIO_OF_ALLOWED_TAILS * np.array(self._diagnostics.allowed)
        )
        self._diagnostics.allowed = allowed.tolist()
        shape = []
        for axis in range(self._grid.dimension):
            points = self._points_for_fields(spectrum, axis, allowed, may_coarsen)
            shape.append(points if self._is_still_noisy(axis) else self._points_for_smoothed_terms(axis, points))
        return shape

    def _allowed_tails(self, spectrum: SpectralTails) -> Array:
        grid, tolerance = self._grid, self._tolerance
        if self._has_background and grid.size < _EXPENSIVE_SIZE[1]:
            # Errors would ignite the background, so the tail stays near rounding as long as that is cheap.
            tolerance = min(tolerance, TIGHTEST_TOLERANCE)
        allowed = spectrum.allowed(tolerance, self._least_sizes)
        if grid.size >= _EXPENSIVE_SIZE[grid.dimension]:
            allowed = np.maximum(allowed, _TAIL_SHARE_IF_EXPENSIVE * tolerance * spectrum.size)
        return allowed

    def _points_for_fields(self, spectrum: SpectralTails, axis: int, allowed: Array, may_coarsen: bool) -> int:
        grid, options, points = self._grid, self._options, self._grid.shape[axis]
        excess = spectrum.excess(axis, allowed)
        roughness = self._updated_roughness(spectrum, axis, excess)
        net_excess = float((excess / np.maximum(roughness, 1.0)).max())
        most = MOST_AUTOMATIC[grid.dimension] if options.automatic else self._diagnostics.finest[axis]
        if net_excess > 1 and points < most:
            return min(_refined(points, net_excess, grid.size), most)
        if net_excess > 1 and (options.noisy or max(roughness) <= 1):
            self._note_unresolved(spectrum, axis)
            return points
        return self._points_with_margin(spectrum, axis, allowed, may_coarsen)

    def _points_with_margin(self, spectrum: SpectralTails, axis: int, allowed: Array, may_coarsen: bool) -> int:
        """On a small grid, and below the finest so far, the plane too keeps the full margin. See `resolution`."""
        points, most = self._grid.shape[axis], self._diagnostics.finest[axis]
        if self._grid.dimension == 2:
            if self._options.automatic and self._grid.size < _EXPENSIVE_SIZE[2]:
                most = max(most, min(fft_friendly_size(points + 1), MOST_AUTOMATIC[2]))
            lenient, spectrum = spectrum, spectrum.strict()
            allowed = allowed * self._allowed_tails(spectrum) / self._allowed_tails(lenient)
            is_smooth = np.array(self._diagnostics.roughness[axis]) <= 1
            if points < most and (excess := spectrum.excess(axis, allowed).max(where=is_smooth, initial=0.0)) > 1:
                return min(_refined(points, excess, self._grid.size), most)
        return spectrum.sufficient(axis, allowed, self._limits.least_shape[axis]) if may_coarsen else points

    def _updated_roughness(self, spectrum: SpectralTails, axis: int, excess: Array) -> Array:
        roughness = np.minimum(self._diagnostics.roughness[axis], TRANSIENT_MARGIN * excess)
        limits, noisy = self._limits, self._limits.noisy_fields
        left = limits.tails[axis] * np.exp(-limits.decay_rates * (self._method.t - self._began))
        roughness[(limits.decay_rates > 0) & (spectrum.tail(axis) > TRANSIENT_MARGIN * left)] = 0.0
        if len(noisy):
            # While one field's starting noise is still dying away, it may feed the tails of the others.
            tails = spectrum.relative_tail(axis)
            source = noisy[np.argmax(tails[noisy])]
            if roughness[source] > 1 and excess[source] <= roughness[source]:
                fed = tails < TRANSIENT_GAIN * tails[source]
                fed[source] = False
                roughness[fed] = TRANSIENT_MARGIN * excess[fed]
        self._diagnostics.roughness[axis] = roughness.tolist()
        return roughness

    def _is_still_noisy(self, axis: int) -> bool:
        return self._options.noisy and max(self._diagnostics.roughness[axis]) > 1

    def _points_for_smoothed_terms(self, axis: int, chosen: int) -> int:
        """The fields need `chosen` points. A steep term under a convolution may need more, which no field shows."""
        system, points = self._method.system, self._grid.shape[axis]
        if not system.aliasing(axis, points) <= self._tolerance:
            self._note_aliasing(axis)
            return max(chosen, min(fft_friendly_size(2 * points), self._most_for_terms(axis)))
        if chosen < points and system.aliasing(axis, chosen) > self._tolerance / CUT_OFF_MARGIN:
            return points
        return chosen

    def _most_for_terms(self, axis: int) -> int:
        finest = self._diagnostics.finest[axis]
        return max(finest, _MOST_FOR_TERMS[self._grid.dimension]) if self._options.automatic else finest

    def inspect_frame(self, t: float, rows: Array) -> None:
        """Note what is wrong with a frame that the user gets, given as spectra."""
        diagnostics, options, spectrum = self._diagnostics, self._options, SpectralTails(self._grid, rows)
        cannot_grow = not options.automatic and diagnostics.shape == diagnostics.finest
        for axis, roughness in enumerate(diagnostics.roughness):
            rough_tails = np.where(np.array(roughness) > 1, spectrum.relative_tail(axis), 0.0)
            worst = float(rough_tails.max())
            visible = max(VISIBLE_SHARE, TOLERANCES_OF_RINGING * self._tolerance) * spectrum.variation
            ringing = np.where(spectrum.tail(axis) > visible + ACCUMULATED_ROUNDING * spectrum.size, rough_tails, 0.0)
            if not options.noisy and ringing.any():
                diagnostics.ringing = diagnostics.ringing or Ringing(int(ringing.argmax()), float(ringing.max()), t)
                diagnostics.ringing.until = t
            noise_lasts = options.noisy and t >= self._until and worst > _LASTING_NOISE
            if cannot_grow and (max(roughness) <= 1 or noise_lasts):
                self._note_unresolved(spectrum, axis)
            self._note_aliasing(axis)

    def _note_aliasing(self, axis: int) -> None:
        points = self._grid.shape[axis]
        if points < self._most_for_terms(axis) or self._is_still_noisy(axis):
            return
        error = self._method.system.aliasing(axis, points)
        if error > REPORTED_RATIO_IN_TERM * self._tolerance:
            seen = self._diagnostics.aliased or Aliased(self._method.t, error)
            self._diagnostics.aliased = Aliased(seen.since, max(seen.size, error))

    def _note_unresolved(self, spectrum: SpectralTails, axis: int) -> None:
        sizes = np.maximum(spectrum.size, self._least_sizes)
        reported = REPORTED_RATIO * self._tolerance * np.maximum(spectrum.variation, self._least_sizes)
        tails = np.where(
            spectrum.lost(axis) > reported + ACCUMULATED_ROUNDING * sizes, spectrum.tail(axis) / sizes, 0.0
        )
        worst = int(tails.argmax())
        seen = self._diagnostics.unresolved or Unresolved(since=self._method.t, size=0.0, field=worst, points=0)
        if tails[worst] > seen.size:
            points = spectrum.points_needed(axis, worst, spectrum.allowed(self._tolerance)[worst])
            self._diagnostics.unresolved = Unresolved(seen.since, float(tails[worst]), worst, max(points, seen.points))
