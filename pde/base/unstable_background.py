"""The unstable background of a start: regions that lie at an unstable equilibrium, such as empty ground.

Any error that reaches such a region grows, and ignites it before a front arrives. Only the stencil engine keeps it
free of errors. If the equilibrium is not zero, that engine solves for the departure from it. Equations that would lose
a faint invader's digits, as 1 - exp(-u) does, are rewritten.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, ROUNDING, SOLVER_NOISE, Array, own_units
from ...models.characteristic import Characteristic, largest
from ...models.conditions import flux_of
from ...models.formulas.calculus import differences
from ...models.formulas.codegen import array_function, stacked
from ...models.formulas.expr import ZERO, T, X, Y, substitute, symbol, symbols
from ...models.linear import Linearisation, exponents, operator_symbol, own_entry_at_zero
from ...models.model import Model
from ...ode.equilibria.search import find_equilibria
from ...ode.kinetics import Kinetics
from .grid import Grid
from .margins import TOLERANCES_OF_RINGING

#: The domain is searched in blocks. By dimension, there are at most this many along an axis.
_MOST_BLOCKS = {1: 48, 2: 12}
#: A block has at least this many points along an axis, so that its being flat means something.
_MIN_POINTS_IN_BLOCK = 4
#: A field is absent from a block below this share of its size, which a Fourier series of the usual accuracy loses.
_ABSENT_SHARE = 1e-9
#: Growth is sought at this many wavenumbers.
_WAVENUMBERS = 64
#: They reach this multiple of the grid's highest, since a front's edge may be steeper than the first grid can hold.
_BEYOND_GRID = 30
#: A field does not spread if its growth falls by less than this share over those wavenumbers.
_MIN_FALL_OF_GROWTH = 1e-3
#: The relative size of the invader with which equations are tested for cancellation.
_FAINT_INVADER = 1e-60
#: They are rewritten if its rate has a larger relative error than this.
_MAX_CANCELLATION = 1e-3


@dataclass(frozen=True)
class UnstableBackground:
    #: The fields that would invade, and their fastest rate of growth.
    invaders: tuple[int, ...]
    growth: float
    #: For each field, about the rate at which a pulled front's edge decays; 0 if it does not spread from a low density.
    wavenumbers: tuple[float, ...]
    #: The fastest rate at which a tail decays where the ground is hostile.
    in_barriers: float = 0.0
    #: Along x and y, the invaders' drift over the speed of a pulled front without it: v / 2√(rD) for diffusion.
    peclet_numbers: tuple[float, ...] = (0.0, 0.0)
    #: The state, if the departure from it is to be solved for.
    base: tuple[float, ...] | None = None
    #: The invaders whose equations lose a faint density's digits. Without a base, they need `about_zero`.
    faint: tuple[int, ...] = ()


def about_zero(model: Model, fields: Sequence[int]) -> Model:
    """The same equations, those of these fields as f(0) + (f(u) - f(0)) in a form that keeps a faint u's digits."""
    zeros, own = {model.field_symbols[index]: ZERO for index in fields}, [model.equations[index] for index in fields]
    sums = dict(zip(fields, map(add, substitute(own, zeros), differences(own, zeros)), strict=True))
    return replace(model, equations=tuple(sums.get(index, side) for index, side in enumerate(model.equations)))


def departures(model: Model, base: Array) -> Model:
    """The model for field - base, where `base` is an equilibrium of all its fields. Its entries become parameters."""
    first, fields = len(model.parameter_names), symbols("u", len(base))
    bases = {u: symbol(f"p{first + i}") if base[i] else ZERO for i, u in enumerate(fields)}
    changed = model.rewritten(lambda expressions: differences(expressions, bases))
    conditions = []
    for old, new in zip(model.conditions, changed.conditions, strict=True):
        # The base need not meet a condition, and may have a flux of its own.
        flux = flux_of(model.equations[old.leading.equation], fields[old.field], old.wall.axis)
        (at_base,) = substitute([old.residual + (flux.whole if old.stops_flux else ZERO)], bases)
        conditions.append(replace(new, residual=new.residual + at_base))
    return replace(
        changed,
        conditions=tuple(conditions),
        parameter_names=model.parameter_names + model.all_fields,
        parameter_values=model.parameter_values + tuple(base.tolist()),
    )


def _decay_rate(k: Array, growth: Array) -> float:
    """Where the growth has fallen by as much as its peak's size, or half-way to its limit. For diffusion, √(|r|/D)."""
    peak = int(np.argmax(growth))
    level = max(growth[peak] - abs(growth[peak]), (growth[peak] + growth[-1]) / 2)
    fallen = np.flatnonzero(growth[peak:] < level)
    if not len(fallen) or growth[peak] - growth[-1] < _MIN_FALL_OF_GROWTH * abs(growth[peak]):
        return 0.0
    last, first = peak + fallen[0] - 1, peak + fallen[0]
    return math.sqrt(np.interp(level, growth[[first, last]], k[[first, last]] ** 2))


def _uniform_sides(model: Model, states: Array, place: list[Array]) -> Array:
    function = array_function(model.uniform_equations, (*model.field_symbols, *model.parameter_symbols, T, X, Y))
    return stacked(function(*np.moveaxis(states, -1, 0), *model.parameters, *place), states.shape[:-1])


def _block_counts(shape: tuple[int, ...]) -> list[int]:
    return [min(_MOST_BLOCKS[len(shape)], max(points // _MIN_POINTS_IN_BLOCK, 1)) for points in shape]


def _by_block(ufunc: np.ufunc, values: Array) -> Array:
    """[block, field]."""
    for axis, count in enumerate(_block_counts(values.shape[1:]), 1):
        values = ufunc.reduceat(values, np.arange(count) * values.shape[axis] // count, axis)
    return values.reshape(len(values), -1).T


class _Blocks:
    def __init__(self, model: Model, grid: Grid, start: Array, times: Sequence[float]) -> None:
        self._model, self._grid, self._times = model, grid, np.array(times)
        self._counts = _block_counts(grid.shape)
        # These are [block, field].
        high, low = _by_block(np.maximum, start), _by_block(np.minimum, start)
        self._sizes = np.maximum(high, -low).max(0)
        self.empty = np.maximum(high, -low) <= _ABSENT_SHARE * self._sizes
        self.flat = self.empty | (high - low <= ACCUMULATED_ROUNDING * self._sizes)
        self.states = np.where(self.empty, 0.0, high)

    def _samples(self, blocks: Array) -> tuple[Array, list[Array]]:
        """States and their t, x and y, with a spare axis for wavenumbers. Equal ones are left out."""
        model = self._model
        if model.is_homogeneous:
            states = np.array(list(dict.fromkeys(map(tuple, self.states[blocks].tolist()))))
            return states[:, None], [np.zeros(())] * 3
        centres = [c.ravel()[blocks] for c in np.broadcast_arrays(*self._grid.resized(self._counts).coordinates())]
        times = self._times
        place = [times.repeat(len(blocks)), np.tile(centres[0], len(times)), np.tile(centres[-1], len(times))]
        return np.tile(self.states[blocks], (len(times), 1))[:, None], [along[:, None] for along in place]

    def _changes(self, states: Array, place: list[Array]) -> Array:
        sides = _uniform_sides(self._model, states, place)
        return sides - states if self._model.is_map else sides

    def _modes(
        self, states: Array, place: list[Array], fields: list[int], kx: Array, ky: Array | None
    ) -> Characteristic:
        """Of these fields, as [sample, wavenumber]."""
        model = self._model
        factor = partial(operator_symbol, model, kx=kx, ky=ky, parameters=model.parameters)
        modes = Linearisation(model).characteristic_for(states, factor, model.parameters, (len(states), len(kx)), place)
        return modes.among(np.array(fields))

    def _frequencies(self, states: Array, place: list[Array], fields: list[int], k: float) -> Array:
        """[sample, axis]: the fastest rate at which a drift turns the phase of a field's own wave."""
        frequencies, axes = np.zeros((len(states), 2)), self._grid.dimension
        if not self._model.is_map:
            kx, ky = k * np.eye(2, axes)
            with np.errstate(all="ignore"):
                own = np.diagonal(self._modes(states, place, fields, kx, ky if axes == 2 else None).at_rest, 0, -2, -1)
            frequencies[:, :axes] = np.abs(np.where(np.isfinite(own), own.imag, 0.0)).max(-1)
        return frequencies

    def _invasion(self, states: Array, place: list[Array], fields: list[int]) -> UnstableBackground | None:
        """At the sample where these fields grow fastest, if they grow at all."""
        model, grid = self._model, self._grid
        k = np.append(0, np.geomspace(grid.fundamentals[0], _BEYOND_GRID * np.pi / grid.spacings[0], _WAVENUMBERS))
        with np.errstate(all="ignore"):
            modes = self._modes(states, place, fields, k, None)
            growths = np.fmax(largest(exponents(modes.roots(), model.is_map)), -np.finfo(float).max)
        peaks = growths.max(1)
        if not 0 < peaks.max() < np.inf:
            return None
        # A tail is steep where the growth or the death is fast, or where it falls off soon because little moves.
        least_moving = np.argmax(np.where(peaks > 0, growths[:, -1], -np.inf))
        rates = {i: _decay_rate(k, growths[i]) for i in {np.argmax(peaks), np.argmin(peaks), least_moving}}
        in_fronts = max(rate for sample, rate in rates.items() if peaks[sample] > 0)
        in_barriers = max(rates.values()) if model.uses("x", "y") else 0.0
        wavenumbers = np.full(len(model.fields), in_fronts)
        if len(fields) > 1:
            # A field that only multiplies itself has an edge of its own, which may be far shallower.
            own = exponents(np.diagonal(modes.at_rest[np.argmax(peaks)], axis1=1, axis2=2), model.is_map).T
            for index, growth in zip(fields, own, strict=True):
                if Kinetics(model).factored[index] and (rate := _decay_rate(k, growth)):
                    wavenumbers[index] = min(rate, in_fronts)
        # Without a drift, the edge of a pulled front changes at twice the rate of growth.
        drifts = self._frequencies(states, place, fields, in_fronts)[peaks > 0].max(0) / (2 * peaks.max())
        return UnstableBackground(
            tuple(fields), float(peaks.max()), tuple(wavenumbers.tolist()), in_barriers, tuple(drifts.tolist())
        )

    def _loses_digits(self, states: Array, place: list[Array], fields: tuple[int, ...]) -> bool:
        faint = states.copy()
        faint[..., fields] = _FAINT_INVADER * own_units(self._sizes)[list(fields)]
        with np.errstate(all="ignore"):
            written, kept = (
                _uniform_sides(own, faint, place) for own in (self._model, about_zero(self._model, fields))
            )
            return bool((np.abs(written - kept) > _MAX_CANCELLATION * np.abs(kept)).any())

    def absent_invaders(self) -> list[UnstableBackground]:
        """For each set of fields that are absent together, and that nothing else brings in."""
        found, model, factored = [], self._model, Kinetics(self._model).factored
        # A field that only multiplies itself and is absent everywhere stays exactly so in any engine.
        patterns = self.empty & ~(factored & (self._sizes == 0))
        for pattern in dict.fromkeys(map(tuple, patterns[patterns.any(1)].tolist())):
            blocks = np.flatnonzero((patterns == pattern).all(1))
            states, place = self._samples(blocks)
            is_fed = np.zeros(len(pattern), bool) if factored.all() else (self._changes(states, place) != 0).all((0, 1))
            if not (fields := np.flatnonzero(np.array(pattern) & ~is_fed).tolist()):
                continue
            background = self._invasion(states, place, fields) or self._later_invasion(states, fields)
            if background and not factored[fields].all() and self._loses_digits(states, place, background.invaders):
                is_plateau = model.is_homogeneous and len(states) == 1 and self._is_equilibrium(states, background)
                background = replace(
                    background, base=tuple(states[0, 0].tolist()) if is_plateau else None, faint=background.invaders
                )
            found += [background] if background else []
        return found

    def _grows_alike_in_all_states(self, states: Array, fields: list[int]) -> bool:
        """Whether one absent field has the growth that it has in these states, whatever the other fields are.

        That is so for one that needs itself to multiply, as by a term u²v.
        """
        model, (field, *others) = self._model, fields
        if others or own_entry_at_zero(model.equations, model.constraints, field).uses("u"):
            return False
        # A term such as u/v has no value where both are absent.
        return bool(np.isfinite(Linearisation(model).matrix(states, 0.0)[..., field, field]).any())

    def _later_invasion(self, states: Array, fields: list[int]) -> UnstableBackground | None:
        """A region that is stable in these states may turn unstable once the other fields have moved or settled."""
        model = self._model
        if len(fields) == len(model.fields) == 1 or not model.is_homogeneous:
            return None
        # The search for equilibria takes longer than a small run.
        if self._grows_alike_in_all_states(states, fields):
            return None
        for equilibrium in find_equilibria(model).listed():
            absent = [index for index in fields if equilibrium.state[index] == 0]
            if absent and (background := self._invasion(equilibrium.state[None, None], [np.zeros(())] * 3, absent)):
                return background
        return None

    def _is_equilibrium(self, states: Array, background: UnstableBackground) -> bool:
        """Whether they change by no more than rounding in one e-folding time of the instability."""
        changes = self._changes(states, [np.zeros(())] * 3)
        return bool((np.abs(changes) < SOLVER_NOISE * background.growth * own_units(self._sizes)).all())

    def unstable_plateau(self) -> UnstableBackground | None:
        """An equilibrium that is unstable in the fields that are present."""
        blocks = np.flatnonzero(self.flat.all(1) & ~self.empty.all(1))
        if not self._model.is_homogeneous or not len(blocks):
            return None
        states, place = self._samples(blocks)
        for state in states:
            background = self._invasion(state[None], place, np.flatnonzero(state[0]).tolist())
            if background and self._is_equilibrium(state[None], background):
                return replace(background, base=tuple(state[0].tolist()))
        return None


def unstable_background(model: Model, grid: Grid, start: Array, times: Sequence[float]) -> UnstableBackground | None:
    """All such regions as one. The engine can subtract only one `base`, so absent invaders take precedence."""
    blocks = _Blocks(model, grid, start, times)
    # Open walls can disturb a uniform start.
    if blocks.flat.all() and not np.ptp(blocks.states, axis=0).any() and not model.conditions:
        return None
    if not (found := blocks.absent_invaders() if blocks.empty.any() else []):
        return blocks.unstable_plateau()
    return UnstableBackground(
        invaders=tuple(sorted({index for background in found for index in background.invaders})),
        growth=max(background.growth for background in found),
        wavenumbers=tuple(
            max(
                (background.wavenumbers[i] for background in found if i in background.invaders),
                default=found[0].wavenumbers[i],
            )
            for i in range(len(start))
        ),
        in_barriers=max(background.in_barriers for background in found),
        peclet_numbers=tuple(map(max, zip(*(background.peclet_numbers for background in found), strict=True))),
        base=found[0].base if len(found) == 1 else None,
        faint=tuple(sorted({index for background in found for index in background.faint})),
    )


def time_to_ignite(background: UnstableBackground, tolerance: float) -> float:
    """The time in which the errors of a Fourier series may grow to the tolerance in an unstable background.

    Its ringing is short and dies away. What grows is rounding, and the square of the ringing.
    """
    return math.log(max(tolerance / max(ROUNDING, tolerance**2), 1.0)) / background.growth


def series_could_ignite(background: UnstableBackground, values: Array, tolerance: float, time_left: float) -> bool:
    """Whether the errors of a Fourier series could ignite what is left of the background before the run ends.

    Empty ground counts however little time is left, since the last frames would show the ringing there.
    """
    own = values[list(background.invaders)]
    magnitudes = np.abs(own).reshape(len(own), -1)
    sizes = magnitudes.max(1)
    if background.base is None or background.faint:
        return bool((magnitudes.min(1) <= min(TOLERANCES_OF_RINGING * tolerance, 1.0) * sizes).any())
    if time_left < time_to_ignite(background, tolerance):
        return False
    spreads = _by_block(np.maximum, own) - _by_block(np.minimum, own)
    return bool((spreads <= tolerance * sizes).any())
