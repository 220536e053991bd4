"""Barriers: ground on which a field's diffusivity is zero, however the equation writes that.

The diffusivity is the coefficient of the field's second derivative, once all derivatives are multiplied out. Along a
line of the grid it is sampled finely, and the ends of each interval on which it vanishes are located by bisection. A
single zero, as that of |x| or x², is an interval without length.

A barrier divides a line into compartments. They are numbered along it, and the odd ones are the barriers themselves.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array
from ...models.formulas.calculus import slope
from ...models.formulas.expr import (
    DERIVATIVES,
    ONE,
    ZERO,
    Expr,
    number,
    parameters_used,
    substitute,
    symbol,
    symbols,
    walk,
)
from ...models.formulas.jets import Jets, derivative_orders
from ...models.model import Model
from ..base.fluxes import conservation_form
from ..base.grid import Grid
from .bisection import bisect_brackets
from .cuts import evaluate, jump_places, switches_in, with_places
from .plane_cuts import divided

#: By dimension, the samples along a line. A narrower barrier may be missed, unless its edges are jumps.
_SAMPLES = {1: 2**16, 2: 2**11}
#: In the plane, the lines along each axis on which barriers are first sought.
_SEARCH_LINES = 96
#: A minimum is sampled four times as finely, this many times over. That locates a single zero to rounding.
_REFINEMENTS = 16
#: A value for the fields at which no diffusivity vanishes by design.
GENERIC_VALUE = 0.37
#: Beside a single zero, a diffusivity is at least this many times as large two samples away as at the nearest one.
_RISE_BESIDE_ZERO = 2
#: Two distances from a single zero, as shares of the domain, which give the power p in D ~ |x|^p.
_BESIDE_ZERO = np.array([1e-7, 1e-6])
#: The resistance ∫dx/D diverges from p = 1 on. This allows for the terms of higher order.
_LEAST_BLOCKING_POWER = 0.99


class Intervals(NamedTuple):
    """The intervals on which a diffusivity vanishes, in the order of their lines and along each."""

    lines: Array
    begins: Array
    ends: Array


@dataclass(frozen=True)
class Barriers:
    """The barriers of all fields together."""

    #: Only its extent and its ends count.
    domain: Grid
    #: For each axis, expressions in x, y and the parameters.
    diffusivities: tuple[tuple[Expr, ...], ...]
    #: Those that the diffusivities do not use are set to 0, so that changing them keeps the cached searches.
    parameters: tuple[float, ...]
    #: Whether a diffusivity belongs to the cells, as in D*laplace(u). A thin barrier then takes up a whole cell.
    in_cells: bool

    def least_diffusivity(self, axis: int, along: Array, across: Array) -> Array:
        places = [along, across][: self.domain.dimension][:: -1 if axis else 1]
        with np.errstate(all="ignore"):
            sizes = np.abs(evaluate(self.diffusivities[axis], places, np.array(self.parameters)))
        return np.where(np.isnan(sizes), np.inf, sizes).min(0, initial=np.inf)

    def intervals(self, axis: int, across: Array) -> Intervals:
        """On the lines along this axis that lie at these values of the other coordinate."""
        return _intervals(self, axis, tuple(across.tolist()))

    def compartments(self, axis: int, across: Array, places: Array) -> Array:
        """[line, place]. On a ring the count goes on beyond the ends."""
        found, (low, high) = self.intervals(axis, across), self.domain.bounds[axis]
        turns = np.floor((places - low) / (high - low)).astype(int) * self.domain.wraps[axis]
        inside, numbers = places - turns * (high - low), np.zeros((len(across), len(places)), int)
        for line, begin, end in zip(*found, strict=True):
            numbers[line] += (inside >= begin).astype(int) + (inside > end) + 2 * turns
        return numbers

    def zeros_between(self, axis: int, across: Array, places: Array) -> Array:
        """[line, gap]: a point of a barrier between each place and the next; NaN if there is none."""
        found, length = self.intervals(axis, across), self.domain.lengths[axis]
        zeros = np.full((len(across), len(places) - 1), np.nan)
        for line, begin, end in zip(*found, strict=True):
            for shift in (-length, 0.0, length) if self.domain.wraps[axis] else (0.0,):
                first, last = np.maximum(places[:-1] - shift, begin), np.minimum(places[1:] - shift, end)
                zeros[line] = np.where(first <= last, (first + last) / 2, zeros[line])
        return zeros

    def passable_zeros(self, axis: int) -> Array:
        """The places of the single zeros with a finite resistance, as that of √|x|. They are sealed all the same."""
        across = _search_lines(self.domain, axis)
        lines, begins, ends = self.intervals(axis, across)
        places, across = begins[begins == ends], across[lines[begins == ends]]
        beside = places[:, None, None] + self.domain.lengths[axis] * np.outer([-1, 1], _BESIDE_ZERO)
        with np.errstate(all="ignore"):
            logarithms = np.log(self.least_diffusivity(axis, beside, across[:, None, None]))
            powers = np.diff(logarithms)[..., 0] / np.diff(np.log(_BESIDE_ZERO))
        return places[(powers < _LEAST_BLOCKING_POWER).all(-1)]

    @property
    def edges(self) -> Array:
        """On a line, the ends of the barriers other than the domain's own."""
        _, begins, ends = self.intervals(0, np.zeros(1))
        (low, high), edges = self.domain.bounds[0], np.union1d(begins, ends)
        on_seam = self.domain.periodic and (edges[0] == low) != (edges[-1] == high and ends[0] > low)
        return np.append([low] * bool(on_seam), edges[(edges > low) & (edges < high)])


def _search_lines(domain: Grid, axis: int) -> Array:
    """The values of the other coordinate on the lines along this axis that are searched first."""
    return domain.resized([_SEARCH_LINES] * 2).axes()[1 - axis] if domain.dimension == 2 else np.zeros(1)


def _marked(marks: Array) -> tuple[Array, Array]:
    """As `np.nonzero` for [line, sample], which is many times slower with two axes than with one."""
    return np.divmod(np.flatnonzero(marks), marks.shape[1])


def _last_zeros(barriers: Barriers, axis: int, across: Array, inside: Array, outside: Array) -> Array:
    """The ends of barriers, each between a point where the diffusivity is zero and one where it is not."""
    return bisect_brackets(lambda at: barriers.least_diffusivity(axis, at, across[:, None]) == 0, inside, outside)[0]


def _dips_to_zero(sizes: Array) -> Array:
    """For five even samples along the last axis, whether the middle one is the nearest to a zero."""
    least, rise = sizes[..., 2], np.minimum(sizes[..., 0], sizes[..., 4])
    return (least <= sizes[..., 1]) & (least <= sizes[..., 3]) & (rise > _RISE_BESIDE_ZERO * least)


def _single_zeros(barriers: Barriers, axis: int, across: Array, samples: Array, sizes: Array) -> Intervals:
    """A minimum is followed on ever finer samples. A positive one soon looks flat, and is dropped."""
    (low, high), wraps = barriers.domain.bounds[axis], barriers.domain.wraps[axis]
    spacing = (high - low) / (len(samples) - 1)
    if wraps:
        # The two ends are one place, with neighbours on both sides.
        sizes = np.pad(np.column_stack([sizes[:, [0, -1]].min(1), sizes[:, 1:-1]]), [(0, 0), (2, 2)], "wrap")
        samples = np.pad(samples[:-1], 2, "wrap")
    windows = np.lib.stride_tricks.sliding_window_view(sizes, 5, axis=1)
    lines, at = _marked(_dips_to_zero(windows) & (windows[..., 2] > 0))
    places = samples[at + 2]
    for _ in range(_REFINEMENTS):
        if not len(lines):
            break
        spacing /= 4
        nearby = places[:, None] + spacing * np.arange(-6, 7)
        nearby = low + (nearby - low) % (high - low) if wraps else nearby
        finer, rows = barriers.least_diffusivity(axis, nearby, across[lines, None]), np.arange(len(lines))
        best = 2 + finer[:, 2:-2].argmin(1)
        is_kept = _dips_to_zero(finer[rows[:, None], best[:, None] + np.arange(-2, 3)]) | (finer[rows, best] == 0)
        lines, places = lines[is_kept], nearby[rows, best][is_kept]
    places[np.minimum(places - low, high - places) < ACCUMULATED_ROUNDING * (high - low)] = low
    return Intervals(lines, places, places)


def _inside_thin_barriers(barriers: Barriers, axis: int, across: Array) -> Array:
    """Places along the axis that lie between two jumps. So a barrier with sharp edges is found however thin it is."""
    roots, parameters, domain = barriers.diffusivities[axis], np.array(barriers.parameters), barriers.domain
    if domain.dimension == 1:
        jumps = jump_places(roots, domain, parameters)
        return (jumps[1:] + jumps[:-1]) / 2

    def along(offsets: Array) -> Array:
        return np.mean(domain.bounds[axis]) + domain.lengths[axis] * offsets

    def path(lines: Array, offsets: Array) -> list[Array]:
        return [along(offsets), across[lines]][:: -1 if axis else 1]

    pieces = divided(switches_in(roots), parameters, path, len(across), _SEARCH_LINES)
    places, is_thin = along(pieces.middles), pieces.lengths < 2 / _SAMPLES[2]
    return places[is_thin & (barriers.least_diffusivity(axis, places, across[pieces.segments]) == 0)]


@lru_cache(maxsize=32)
def _intervals(barriers: Barriers, axis: int, lines_at: tuple[float, ...]) -> Intervals:
    domain, across = barriers.domain, np.array(lines_at)
    samples = np.linspace(*domain.bounds[axis], _SAMPLES[domain.dimension] + 1)
    samples = with_places(samples, _inside_thin_barriers(barriers, axis, across))
    sizes = barriers.least_diffusivity(axis, samples[None], across[:, None]) + np.zeros((len(across), 1))
    # Along each line, the first zero of an interval and the first sample beyond it take turns.
    lines, changes = _marked(np.diff(sizes == 0, prepend=False, append=False))
    lines, firsts, beyond = lines[::2], changes[::2], changes[1::2]
    begins = _last_zeros(barriers, axis, across[lines], samples[firsts], samples[np.maximum(firsts - 1, 0)])
    ends = _last_zeros(barriers, axis, across[lines], samples[beyond - 1], samples[beyond.clip(max=len(samples) - 1)])
    # A diffusivity that vanishes only on a wall divides nothing.
    divides = domain.wraps[axis] | ((beyond > 1) & (firsts < len(samples) - 1))
    wide = Intervals(lines[divides], begins[divides], ends[divides])
    lines, begins, ends = map(
        np.concatenate, zip(wide, _single_zeros(barriers, axis, across, samples, sizes), strict=True)
    )
    _, order = np.unique(np.column_stack([lines, begins]), axis=0, return_index=True)
    return Intervals(lines[order], begins[order], ends[order])


def _depends_on_time_alone(node: Expr) -> bool:
    return node.uses("t") and not node.uses("x", "y", "j")


@lru_cache(maxsize=16)
def diffusivities_of(equations: tuple[Expr, ...], axis: int, dimension: int) -> tuple[Expr, ...]:
    """Terms in t alone are tried as 0 and as 1, so that a barrier counts if it is ever there. It must not move."""
    found: list[Expr] = []
    for equation, field in zip(equations, symbols("u", len(equations)), strict=True):
        if not (equation.spatial and equation.uses("x", "y")):
            continue
        jets = Jets(axis, dimension)
        own = slope(jets.expanded(equation), jets.symbol(field, 2))
        generic = {entry: ZERO if jet.order else number(GENERIC_VALUE) for entry, jet in jets.used_in(own).items()}
        timed = list(filter(_depends_on_time_alone, walk([own], _depends_on_time_alone)))
        moves = any(node.op == "symbol" for node in timed)
        for value in () if moves else (ZERO, ONE):
            found += substitute([own], generic | dict.fromkeys(timed, value))
    return tuple(own for own in dict.fromkeys(found) if own.uses("x", "y"))


def _has_diffusivity_in_cells(model: Model, dimension: int) -> bool:
    """Whether a varying diffusivity stands outside or inside both derivatives, not between them as in Fick's law."""
    marker = symbol("z0")
    for index, (equation, field) in enumerate(zip(model.equations, model.field_symbols, strict=True)):
        form = conservation_form(equation, dimension, with_potentials=False)
        for node in (node for node in walk([form.local]) if node.op in DERIVATIVES):
            is_second = derivative_orders([node], len(model.all_fields), 0)[0, index] == 2
            if is_second and slope(substitute([form.local], {node: marker})[0], marker).uses("x", "y"):
                return True
        gradients = [node for node in walk(form.fluxes) if node.op in DERIVATIVES and field.value in node.symbols]
        if any(node.uses("x", "y") for node in gradients):
            return True
    return False


@lru_cache(maxsize=16)
def _barriers(model: Model, domain: Grid) -> Barriers | None:
    axes, coarse = range(domain.dimension), domain.resized([_SEARCH_LINES] * domain.dimension)

    def is_ever_positive(diffusivity: Expr) -> bool:
        return bool(evaluate([diffusivity], coarse.coordinates(), model.parameters).any())

    with np.errstate(all="ignore"):
        candidates = [diffusivities_of(model.equations, axis, domain.dimension) for axis in axes]
        own = tuple(tuple(filter(is_ever_positive, along)) for along in candidates)
    if not any(own):
        return None
    parameters = parameters_used(itertools.chain(*own), model.parameter_values)
    barriers = Barriers(domain, own, parameters, _has_diffusivity_in_cells(model, domain.dimension))
    for axis in (axis for axis in axes if own[axis]):
        if len(barriers.intervals(axis, _search_lines(domain, axis)).lines):
            return barriers
    return None


def barriers_of(model: Model, grid: Grid) -> Barriers | None:
    """None if there are none."""
    if model.is_map or not model.uses("x", "y"):
        return None
    return _barriers(model, grid.resized([_SEARCH_LINES] * grid.dimension))
