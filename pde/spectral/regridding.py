"""Refine and coarsen the grid during a run, and note where no allowed grid will do.

`resolution` measures each field's excess: its spectrum's tail over what is allowed. A rough start, such as noise or a
step, has a large excess on any grid. That much is excused as the field's roughness, which may only ever fall. It
must die away as diffusion has it, or it would excuse the sharp front or pattern that grows out of the start.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..base.corners import smoothing_times
from ..base.engine import Problem
from ..base.grid import MOST_AUTOMATIC, Grid, fft_friendly_size
from .adams import Adams
from .record import ALIASING_REPORTED, Aliased, Ringing, SpectralDiagnostics, Unresolved
from .resolution import Spectrum

#: By dimension: the points along an axis below which a coarser grid saves no time.
_FEWEST = {1: 256, 2: 32}
#: By dimension: the points in all from which a finer grid is dear. The tail may then reach the second number times the
#: tolerance of the field's size, rather than of its variation: the first trace of a sharp coefficient is rough at any
#: resolution, but also tiny.
_DEAR, _DEAR_SHARE = {1: 2**13, 2: 2**16}, 0.3
#: If a region rests at an unstable state, the tail must stay near round-off, as long as that is cheap.
_TOLERANCE_AT_REST = 1e-13
#: The tail allowed falls by at most this factor from check to check, as a field may pass through uniformity.
_SLOWEST_FALL = 0.7
#: A tail is excused up to this multiple of the least excess that it has had, since it fluctuates as it dies away.
_ROUGHNESS_MARGIN = 2
#: How far noise may be amplified, against each field's size, as it passes from one field to another.
_NOISE_GAIN = 100
#: A plane with fewer points than this is cheap enough to grow by the strict rule.
_LENIENT_FROM = 256**2
#: In the time in which diffusion crosses a cell, the tail falls by at least this many factors e.
_TAIL_DECAY = (0.75 * np.pi) ** 2
#: Noise is no longer excused if its tail is still this share of the field at the end of the run.
_LASTING_NOISE = 0.02
#: A rough start rings visibly if its tail exceeds this share of the field's variation.
_RINGING_SHARE = 1e-5
#: At a loose tolerance that share is this multiple of the tolerance instead.
_RINGING_TOLERANCES = 20
#: What lies beyond the grid is reported above this multiple of the tolerance, against the field's variation.
_LOSS_REPORTED = 10
#: Against the field's size, what is mere rounding, and is never reported.
_ROUNDING = 1e-12
#: By dimension: the most points that a convolved term may ask for by itself. A step in it would ask for ever more.
_MOST_FOR_TERMS = {1: 2**12, 2: 2**8}
#: Against the tolerance, the aliasing of a convolved term that allows a coarser grid.
_ALIASING_SPARE = 1e-3
#: Below this many points, a change of grid costs more than spare points do.
_SMALL_GRID = 1500
#: An excess below the first is met by the next size up, and one above the second by twice the points.
_SLIGHT_EXCESS, _GROSS_EXCESS = 8, 100
#: The factor that `fft_friendly_size` rounds up to the next size, and that for an excess between those two.
_NEXT_SIZE, _MIDDLING_FACTOR = 1.1, 1.5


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
    """From the spectra of the start: the limits on the grid, and the record with the shape to begin on."""
    grid, options, count = problem.domain, problem.options, len(spectra)
    least = np.maximum(options.least_shape or 0, [_FEWEST[grid.dimension]] * grid.dimension).tolist()
    if problem.model.uses("x", "y") or problem.rest or problem.prehistory or problem.past:
        # A coarser grid could miss a narrow coefficient or a detail of the past, or lift the noise in a quiet region.
        least = list(grid.shape)
    spectrum = Spectrum(grid, spectra.reshape(count, -1).view(float))
    allowed, axes = spectrum.allowed(problem.tolerance), range(grid.dimension)
    strict = spectrum.strict()
    record = SpectralDiagnostics(
        shape=[strict.sufficient(axis, strict.allowed(problem.tolerance), least[axis]) for axis in axes],
        finest=list(grid.shape),
        starts_non_negative=[bool((values >= 0).all()) for values in problem.values],
        extra_damping=np.zeros((count, 2)).tolist(),
        roughness=[(_ROUGHNESS_MARGIN * spectrum.excess(axis, allowed)).tolist() for axis in axes],
        allowed=[0.0] * count,
    )
    is_rough = np.max(record.roughness, axis=0) > 1
    noisy_fields = np.flatnonzero(options.noisy & is_rough)
    decay_rates = np.zeros(count)
    if options.automatic and is_rough.any():
        decay_rates = is_rough * _TAIL_DECAY / smoothing_times(problem.model, grid, problem.values, problem.t)
    return GridLimits(least, noisy_fields, np.array([spectrum.tail(axis) for axis in axes]), decay_rates), record


def _refinement(excess: float, size: int) -> float:
    """The least factor on the points of an axis. `fft_friendly_size` rounds it up."""
    if size < _SMALL_GRID or excess > _GROSS_EXCESS:
        return 2
    return _NEXT_SIZE if excess < _SLIGHT_EXCESS else _MIDDLING_FACTOR


class Regridder:
    """It reads the method's current state, and keeps what it has seen in the record."""

    def __init__(
        self, problem: Problem, limits: GridLimits, record: SpectralDiagnostics, method: Adams, least_sizes: list[float]
    ) -> None:
        self._until, self._tolerance, self._options = problem.until, problem.tolerance, problem.options
        self._holds_rest, self._began = problem.rest is not None, problem.t
        self._limits, self._record, self._method, self._least_sizes = limits, record, method, least_sizes

    @property
    def _grid(self) -> Grid:
        return self._method.system.grid

    def next_shape(self, may_coarsen: bool) -> list[int]:
        spectrum = Spectrum(self._grid, self._method.state)
        allowed = np.maximum(self._allowed_tails(spectrum), _SLOWEST_FALL * np.array(self._record.allowed))
        self._record.allowed = allowed.tolist()
        shape = []
        for axis in range(self._grid.dimension):
            points = self._points_for_fields(spectrum, axis, allowed, may_coarsen)
            shape.append(points if self._is_still_noisy(axis) else self._points_for_smoothed_terms(axis, points))
        return shape

    def _allowed_tails(self, spectrum: Spectrum) -> Array:
        grid, tolerance = self._grid, self._tolerance
        if self._holds_rest and grid.size < _DEAR[1]:
            tolerance = min(tolerance, _TOLERANCE_AT_REST)
        allowed = spectrum.allowed(tolerance, self._least_sizes)
        if grid.size >= _DEAR[grid.dimension]:
            allowed = np.maximum(allowed, _DEAR_SHARE * tolerance * spectrum.size)
        return allowed

    def _points_for_fields(self, spectrum: Spectrum, axis: int, allowed: Array, may_coarsen: bool) -> int:
        grid, options, points = self._grid, self._options, self._grid.shape[axis]
        excess = spectrum.excess(axis, allowed)
        roughness = self._updated_roughness(spectrum, axis, excess)
        unexcused = float((excess / np.maximum(roughness, 1.0)).max())
        most = MOST_AUTOMATIC[grid.dimension] if options.automatic else self._record.finest[axis]
        if unexcused > 1 and points < most:
            return min(fft_friendly_size(points * _refinement(unexcused, grid.size)), most)
        if unexcused > 1 and (options.noisy or max(roughness) <= 1):
            self._note_unresolved(spectrum, axis)
            return points
        return self._points_with_margin(spectrum, axis, allowed, may_coarsen)

    def _points_with_margin(self, spectrum: Spectrum, axis: int, allowed: Array, may_coarsen: bool) -> int:
        """On a small grid, and below the finest so far, the plane too keeps the full margin. See `resolution`."""
        points, most = self._grid.shape[axis], self._record.finest[axis]
        if self._grid.dimension == 2:
            if self._options.automatic and self._grid.size < _LENIENT_FROM:
                most = max(most, min(fft_friendly_size(points + 1), MOST_AUTOMATIC[2]))
            lenient, spectrum = spectrum, spectrum.strict()
            allowed = allowed * self._allowed_tails(spectrum) / self._allowed_tails(lenient)
            is_smooth = np.array(self._record.roughness[axis]) <= 1
            if points < most and (excess := spectrum.excess(axis, allowed).max(where=is_smooth, initial=0.0)) > 1:
                return min(fft_friendly_size(points * _refinement(excess, self._grid.size)), most)
        return spectrum.sufficient(axis, allowed, self._limits.least_shape[axis]) if may_coarsen else points

    def _updated_roughness(self, spectrum: Spectrum, axis: int, excess: Array) -> Array:
        roughness = np.minimum(self._record.roughness[axis], _ROUGHNESS_MARGIN * excess)
        limits, noisy = self._limits, self._limits.noisy_fields
        left = limits.tails[axis] * np.exp(-limits.decay_rates * (self._method.t - self._began))
        roughness[(limits.decay_rates > 0) & (spectrum.tail(axis) > _ROUGHNESS_MARGIN * left)] = 0.0
        if len(noisy):
            # While one field's starting noise is still dying away, it may feed the tails of the others.
            tails = spectrum.relative_tail(axis)
            source = noisy[np.argmax(tails[noisy])]
            if roughness[source] > 1 and excess[source] <= roughness[source]:
                fed = tails < _NOISE_GAIN * tails[source]
                fed[source] = False
                roughness[fed] = _ROUGHNESS_MARGIN * excess[fed]
        self._record.roughness[axis] = roughness.tolist()
        return roughness

    def _is_still_noisy(self, axis: int) -> bool:
        return self._options.noisy and max(self._record.roughness[axis]) > 1

    def _points_for_smoothed_terms(self, axis: int, chosen: int) -> int:
        """`chosen` suits the fields. A steep term under a convolution may need more, and no field would show it."""
        system, points = self._method.system, self._grid.shape[axis]
        if not system.aliasing(axis, points) <= self._tolerance:
            self._note_aliasing(axis)
            return max(chosen, min(fft_friendly_size(2 * points), self._most_for_terms(axis)))
        if chosen < points and system.aliasing(axis, chosen) > _ALIASING_SPARE * self._tolerance:
            return points
        return chosen

    def _most_for_terms(self, axis: int) -> int:
        finest = self._record.finest[axis]
        return max(finest, _MOST_FOR_TERMS[self._grid.dimension]) if self._options.automatic else finest

    def inspect_frame(self, t: float, rows: Array) -> None:
        """Note what is wrong with a frame that the user gets, given as spectra."""
        record, options, spectrum = self._record, self._options, Spectrum(self._grid, rows)
        cannot_grow = not options.automatic and record.shape == record.finest
        for axis, roughness in enumerate(record.roughness):
            rough_tails = np.where(np.array(roughness) > 1, spectrum.relative_tail(axis), 0.0)
            worst = float(rough_tails.max())
            visible = max(_RINGING_SHARE, _RINGING_TOLERANCES * self._tolerance) * spectrum.variation
            ringing = np.where(spectrum.tail(axis) > visible + _ROUNDING * spectrum.size, rough_tails, 0.0)
            if not options.noisy and ringing.any():
                record.ringing = record.ringing or Ringing(int(ringing.argmax()), float(ringing.max()), t)
                record.ringing.until = t
            noise_lasts = options.noisy and t >= self._until and worst > _LASTING_NOISE
            if cannot_grow and (max(roughness) <= 1 or noise_lasts):
                self._note_unresolved(spectrum, axis)
            self._note_aliasing(axis)

    def _note_aliasing(self, axis: int) -> None:
        points = self._grid.shape[axis]
        if points < self._most_for_terms(axis) or self._is_still_noisy(axis):
            return
        error = self._method.system.aliasing(axis, points)
        if error > ALIASING_REPORTED * self._tolerance:
            seen = self._record.aliased or Aliased(self._method.t, error)
            self._record.aliased = Aliased(seen.since, max(seen.size, error))

    def _note_unresolved(self, spectrum: Spectrum, axis: int) -> None:
        sizes = np.maximum(spectrum.size, self._least_sizes)
        reported = _LOSS_REPORTED * self._tolerance * np.maximum(spectrum.variation, self._least_sizes)
        tails = np.where(spectrum.lost(axis) > reported + _ROUNDING * sizes, spectrum.tail(axis) / sizes, 0.0)
        worst = int(tails.argmax())
        seen = self._record.unresolved or Unresolved(since=self._method.t, size=0.0, field=worst, points=0)
        if tails[worst] > seen.size:
            points = spectrum.points_needed(axis, worst, spectrum.allowed(self._tolerance)[worst])
            self._record.unresolved = Unresolved(seen.since, float(tails[worst]), worst, max(points, seen.points))
