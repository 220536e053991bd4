"""The global maximum over k > 0 of a function of J(k), for many states and parameters at once.

The range of k comes from the model: from its kernels' widths, and from the bends of log |det J| and log |tr J| against
log k, each of which marks a balance between two terms. Samples are even in log k, and dense where a kernel's transform
oscillates ("ripples"); the best ones are refined (see `maxima`).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.arrays import ACCUMULATED_ROUNDING, EPSILON, Array
from ..core.errors import InputError
from ..core.matrices import determinant, eigenvalues, least_condition
from ..kernels.shapes import SHAPES
from ..models.characteristic import Characteristic, largest
from ..models.formulas.codegen import columns
from ..models.linear import NEUTRAL, Linearisation
from ..models.model import GENERIC, Model
from ..pde.base.grid import Grid
from .maxima import Maximum, highest, local_maxima, polished
from .modes import modes_near

#: From the characteristic equations [row, k] and k[row, k] to one number each.
Indicator = Callable[[Characteristic, Array], Array]

#: The model's scales are taken from about this many of the states.
_SAMPLED_STATES = 40
#: One to a decade. They are not round numbers, at which a model's terms may cancel exactly.
_PROBES = 1.137 * 10.0 ** np.arange(-14, 15)
#: A change of this much in the slope of a log-log curve is a bend.
_BEND = 0.1
#: The bends of a determinant count only where it is this factor above its rounding error.
_MIN_SIGNAL_TO_NOISE = 1e5
#: The range of k starts at this fraction of the model's smallest scale.
_BELOW_SCALES = 3e-4
#: It ends at this multiple of the largest.
_ABOVE_SCALES = 30
#: A larger scale of k is cut down to this, which keeps the range within the probes.
_LARGEST_SCALE = 1e12
#: The samples to a decade of k.
_PER_DECADE = 24
#: The samples in all below a tenth of the smallest scale, where J is smooth.
_LONG_WAVES = 12
#: The samples, even in log k, that show the broad shape of a function over the range: a few dozen to a decade.
COARSE_SAMPLES = 300
#: The samples to one ripple of a kernel's transform.
_PER_RIPPLE = 12
#: This many of the first ripples are all sampled.
_DENSE_RIPPLES = 16
#: A maximum beyond this fraction of a range is at its end.
AT_END = 0.9
#: Farther out, a hill climb looks this many ripples to either side.
_WALK_RIPPLES = 10
#: It makes at most this many moves.
_MAX_MOVES = 300
#: The model is isotropic if J agrees in two directions to this relative tolerance.
_ISOTROPIC = 1e-6
#: If it is not, this many directions are tried in half a circle.
DIRECTIONS = 24
#: Rows are taken in blocks, which bounds the memory.
_BLOCK_ROWS = 128


def growth(modes: Characteristic, _: Array | None = None) -> Array:
    return largest(modes.roots().real)


def _kernel_lengths(model: Model, parameters: Array) -> tuple[Array, Array]:
    """For each row of parameters, every kernel's width, and the longest ripple length."""
    widths, ripples = np.zeros((2, len(model.kernel_recipes), len(parameters)))
    for i, recipe in enumerate(model.kernel_recipes):
        if recipe.shape in SHAPES:
            kernel = recipe.build(columns(parameters), model.dimension)
            widths[i], ripples[i] = kernel.width, kernel.ripple
            continue
        varies = np.ptp(parameters[:, recipe.parameter_indices], axis=0).any()
        each = [recipe.build(list(row), model.dimension) for row in (parameters if varies else parameters[:1])]
        widths[i], ripples[i] = [kernel.width for kernel in each], [kernel.ripple for kernel in each]
    return widths, ripples.max(0, initial=0.0)


def _bends(at_probes: Array, at_zero: Array, conserves: bool) -> Array:
    """The probes at which det J or tr J bends, for any of the states."""
    with np.errstate(all="ignore"):
        determinants, traces = np.abs(determinant(at_probes)), np.abs(np.trace(at_probes, axis1=2, axis2=3))
        # If several equations share their highest derivative, the shortest waves show only its rounding.
        determinants[_MIN_SIGNAL_TO_NOISE * EPSILON * least_condition(at_probes) > 1] = np.nan
        if conserves:
            # det J(0) is zero, so the longest waves show only its rounding, which has bends of its own.
            terms = np.abs(np.diagonal(at_zero, axis1=1, axis2=2)).prod(1)
            rounding = np.maximum(np.abs(determinant(at_zero)), EPSILON * terms)
            determinants[determinants < _MIN_SIGNAL_TO_NOISE * rounding[:, None]] = np.nan
        sizes = np.array([determinants, traces])
        is_bend = np.abs(np.diff(np.log10(np.where(sizes > 0, sizes, np.nan)), 2)) > _BEND
    return _PROBES[1:-1][is_bend.any((0, 1))]


def _at_quarter_turn(modes: Characteristic) -> Array:
    """J for a mode that each delay shifts by a quarter of its period."""
    return modes.instant + 1j * modes.lagged.sum(-3)


class Scan:
    """A range of k that covers the model's own scales at a sample of states, and the search for maxima in it."""

    def __init__(self, model: Model, states: Array, parameters: Array, modes: Grid | None = None) -> None:
        assert model.is_homogeneous and not model.is_map
        self.model, self.linear, self.modes = model, Linearisation(model), modes
        # An odd stride does not fall in step with the rows of a grid of parameters.
        sample = slice(None, None, len(states) // _SAMPLED_STATES | 1)
        states, parameters = states[sample], parameters[sample]
        at_zero = self.linear.matrix(states, 0.0, parameters)
        if not np.isfinite(at_zero).all():
            raise InputError("the model cannot be linearised at this state: a derivative there is not finite")
        rates = np.abs(eigenvalues(at_zero))
        #: How many quantities the uniform model conserves; each gives a neutral mode at k = 0.
        self.conserved = int((rates <= NEUTRAL * rates.max(-1, keepdims=True)).sum(-1).min())
        #: The model's typical rate.
        self.rate = float(np.median(rates.max(-1))) or 1.0
        probed = self.characteristics(states, parameters, _PROBES)
        at_probes, (widths, _) = probed.at_rest, _kernel_lengths(model, parameters)
        scales = [*(1 / widths[widths > 0]), *_bends(at_probes, at_zero, self.conserved > 0)]
        if probed.has_delays:
            # Delayed terms may cancel others on a stationary mode, and not on an oscillating one.
            oscillating = _at_quarter_turn(self.linear.characteristic(states, 0.0, parameters))
            scales += list(_bends(_at_quarter_turn(probed), oscillating, conserves=True))
            self.rate = float(np.median(np.abs(eigenvalues(oscillating)).max(-1))) or self.rate
        self._set_range(scales or [1.0])
        #: Whether J(k) is real, as it is without a drift.
        self.is_real = not np.iscomplexobj(at_probes)
        self.angles = [0.0]
        if model.dimension == 2:
            turned = self.characteristics(states, parameters, np.tile(_PROBES, (len(states), 1)), GENERIC).at_rest
            if not np.allclose(turned, at_probes, _ISOTROPIC, ACCUMULATED_ROUNDING * self.rate):
                self.angles = list(np.arange(DIRECTIONS) * np.pi / DIRECTIONS)
                self.is_real = self.is_real and not np.iscomplexobj(turned)

    def _set_range(self, scales: list[float]) -> None:
        self._smallest = min(scales)
        #: The ends of the range of k.
        self.least, self.most = _BELOW_SCALES * self._smallest, _ABOVE_SCALES * min(max(scales), _LARGEST_SCALE)
        count = int(_PER_DECADE * np.log10(self.most / self._smallest * 10))
        long_waves = np.geomspace(self.least, self._smallest / 10, _LONG_WAVES, endpoint=False)
        self._samples = np.concatenate([long_waves, np.geomspace(self._smallest / 10, self.most, count)])

    def wavenumbers(self, count: int = COARSE_SAMPLES) -> Array:
        return np.geomspace(self.least, self.most, count)

    @property
    def is_isotropic(self) -> bool:
        return len(self.angles) == 1

    def characteristics(self, states: Array, parameters: Array, k: Array, angle: Array | float = 0.0) -> Characteristic:
        """[row, k], for each row of states and parameters."""
        if not np.any(angle):
            return self.linear.characteristic(states[:, None], k, parameters[:, None])
        return self.linear.characteristic(states[:, None], k * np.cos(angle), parameters[:, None], k * np.sin(angle))

    def long_wave_weight(self, k: Array) -> Array | float:
        """Undoes the factor k² that each conserved quantity puts into det J(k)."""
        return (1 + (self._smallest / k) ** 2) ** self.conserved if self.conserved else 1.0

    def peak(self, indicator: Indicator, states: Array, parameters: Array) -> Maximum:
        """Each row's maximum: over the whole line or plane, or over the domain's modes if the scan has them."""
        blocks = [slice(first, first + _BLOCK_ROWS) for first in range(0, len(states), _BLOCK_ROWS)]
        peaks = [self._peak(indicator, states[block], parameters[block]) for block in blocks]
        return Maximum(*np.concatenate([np.zeros((len(Maximum._fields), 0)), *map(np.array, peaks)], axis=1))

    def exact_peak(self, indicator: Indicator, states: Array, parameters: Array) -> Maximum:
        """With more digits of k, on which the coefficients of amplitude equations depend."""
        peak = self.peak(indicator, states, parameters)
        if self.modes is not None or not len(states):
            return peak

        def heights(k: Array) -> Array:
            return indicator(self.characteristics(states, parameters, k, peak.angle[:, None]), k)

        with np.errstate(all="ignore"):
            widths = np.minimum(peak.k, 1 / _kernel_lengths(self.model, parameters)[1])
            return peak._replace(k=polished(heights, peak.k, widths))

    def _peak(self, indicator: Indicator, states: Array, parameters: Array) -> Maximum:
        def heights(k: Array, angle: Array | float, rows: Array | slice = slice(None)) -> Array:
            with np.errstate(all="ignore"):
                result = indicator(self.characteristics(states[rows], parameters[rows], k, angle), k)
            return np.where(np.isnan(result), -np.inf, result)

        _, ripples = _kernel_lengths(self.model, parameters)
        with np.errstate(divide="ignore"):
            period = np.minimum(2 * np.pi / ripples, self.most)
        by_angle = [self._along(heights, angle, period) for angle in self.angles]
        best = highest(*(np.column_stack(part) for part in zip(*by_angle, strict=True)))
        if self.modes is None:
            return best
        k, angles = modes_near(self.modes, best.k)
        return highest(heights(k, 0.0 if self.is_isotropic else angles), k, angles)

    def _along(self, heights: Callable[..., Array], angle: float, period: Array) -> Maximum:
        """The maximum in one direction. `period` is that of each row's ripples in k, or `most` if it has none."""
        k, period_column = np.tile(self._samples, (len(period), 1)), period[:, None]
        if (period < self.most).any():
            # The offset keeps the samples off the transform's zeros. A row without ripples gets them within its range.
            dense = period_column * (np.arange(1, _DENSE_RIPPLES * _PER_RIPPLE + 1) + GENERIC) / _PER_RIPPLE
            dense = np.where(period_column < self.most, dense, dense / (_DENSE_RIPPLES + 1))
            k = np.sort(np.hstack([k, dense]), axis=1)
        values, tops = local_maxima(partial(heights, angle=angle), k)
        best = highest(values, tops, angle)
        # Beyond the dense part the samples skip ripples, so walk from ripple to ripple while that gains.
        sparse = (tops > AT_END * _DENSE_RIPPLES * period_column) & (tops < AT_END * self.most)
        rows, centres = np.flatnonzero(sparse.any(1)), highest(np.where(sparse, values, -np.inf), tops, angle).k
        offsets = np.arange(-_WALK_RIPPLES * _PER_RIPPLE, _WALK_RIPPLES * _PER_RIPPLE + 1) / _PER_RIPPLE
        reached = np.full(len(period), -np.inf)
        for _ in range(_MAX_MOVES):
            if not len(rows):
                break
            k = centres[rows, None] + period[rows, None] * offsets
            local = highest(*local_maxima(partial(heights, angle=angle, rows=rows), k, is_even=True), angle)
            gained = local.value >= best.value[rows]
            best.value[rows[gained]], best.k[rows[gained]] = local.value[gained], local.k[gained]
            is_off_centre = np.abs(local.k - centres[rows]) > _WALK_RIPPLES / 2 * period[rows]
            has_room = (local.k > (_WALK_RIPPLES + 1) * period[rows]) & (local.k < self.most)
            # Where only rounding errors ripple, the walk would not end by itself.
            is_rising = local.value > reached[rows]
            centres[rows], reached[rows] = local.k, local.value
            rows = rows[is_off_centre & has_room & is_rising]
        return best
