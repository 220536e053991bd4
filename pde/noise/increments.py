"""Stochastic increments: what the noise alone does to the fields in a step. Noises take turns, in alternating order.

A pointwise noise g(u) η has weak order 2. With its increment W, whose variance is v, the change is

    Itô            g W + g'g (W² - v)/2 + g''(g, g) v W/4
    Stratonovich   the flow along g for the time W, to the fourth power.

For noise that multiplies a gradient see `transport`. Any other noise takes a step of Euler's method, or of Heun's for
Stratonovich's rule, which has weak order 1.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...models.delays import as_further_fields
from ...models.formulas.calculus import variation
from ...models.formulas.expr import ZERO, Expr, substitute, symbol, symbols
from ...models.model import Model
from ...models.noise import COMMON, Pointwise, as_pointwise, noises_in, terms_of, with_guarded_roots
from ..base.engine import Calculus
from ..base.grid import Grid
from . import increment_loop
from .terms import NoiseTerms, operators_in
from .transport import TransportFlow, transport_noises

#: The increment's variance, which has a row of its own.
VARIANCE = symbol("r0")
#: The terms of the Stratonovich flow's series that weak order 2 needs.
_FLOW_TERMS = 4


def pointwise_changes(noise: Pointwise, calculus: Calculus) -> list[Expr]:
    """The rows that `increment_loop` takes."""
    factors, increment = noise.factors, noise.source
    along = dict(zip(symbols("u", len(factors)), factors, strict=True))
    slopes = variation(factors, along)
    if calculus == "ito":
        direction = dict(zip(along, symbols("z", len(factors)), strict=True))
        bends = substitute(
            variation(variation(factors, direction), direction), dict(zip(direction.values(), factors, strict=True))
        )
        changes = [
            (g + VARIANCE / 4 * bend) * increment + slope / 2 * (increment * increment - VARIANCE)
            for g, slope, bend in zip(factors, slopes, bends, strict=True)
        ]
    else:
        changes, terms = [ZERO] * len(factors), factors
        for power in range(1, _FLOW_TERMS + 1):
            changes = [
                sum_ + term / math.factorial(power) * increment**power
                for sum_, term in zip(changes, terms, strict=True)
            ]
            terms = variation(terms, along)
    rows = zip(changes, factors, slopes, strict=True)
    return [entry for row in rows if row[increment_loop.FACTOR] is not ZERO for entry in row] + [increment]


def pointwise_on(grid: Grid, noise: Expr, terms: Sequence[Expr]) -> Pointwise | None:
    """The noise's pointwise form, if any. A convolved one needs a ring, since near a wall its variance is unknown."""
    found = as_pointwise(noise, terms)
    return found if found and (found.source is noise or grid.periodic) else None


def guarded_terms(model: Model) -> tuple[Expr, ...]:
    """The noise terms as they are evaluated, with the lags as further fields."""
    return with_guarded_roots(as_further_fields(model.noise, model.lags, len(model.fields)))


def _normals_by_noise(model: Model, grid: Grid) -> list[int]:
    return [1 if noise.uses(COMMON) else grid.size for noise in noises_in(model.noise)]


def normals_in_a_step(model: Model, grid: Grid) -> int:
    return sum(_normals_by_noise(model, grid))


class StochasticIncrements:
    """Write [field, cell] to `values`, and the delayed fields to `lagged`. `bounds` is [lower or upper, field]."""

    def __init__(self, model: Model, grid: Grid, calculus: Calculus, bounds: Array, on_stencils: bool) -> None:
        count, terms, noises = len(model.fields), guarded_terms(model), noises_in(model.noise)
        self._calculus, self.bounds = calculus, bounds
        known = count + len(model.lags)
        forms = [None if model.is_map else pointwise_on(grid, noise, terms) for noise in noises]
        outputs = [
            pointwise_changes(form, calculus) if form else terms_of(noise, terms)
            for form, noise in zip(forms, noises, strict=True)
        ]
        rows = np.zeros((known + 2 + max(len(operators_in(own)) for own in outputs), grid.size))
        self.values, self.lagged = rows[:count], rows[count:known]
        self._increment, self._variance = rows[known : known + 2]
        self._terms = [
            NoiseTerms(own, (*symbols("u", known), noise, VARIANCE), rows, model, grid, on_stencils)
            for own, noise in zip(outputs, noises, strict=True)
        ]
        ends = np.cumsum(_normals_by_noise(model, grid)).tolist()
        #: For each noise: its slice of the normal numbers, and their variance for each unit of time.
        self._slices = list(map(slice, [0, *ends], ends))
        self._strengths = [1.0 if noise.uses(COMMON) else 1 / math.prod(grid.spacings) for noise in noises]
        self._numbers = np.array([0.0, 0.0 if calculus == "ito" else 0.5])
        #: For those that are pointwise: the fields that they move, their loop, and their source's own variance.
        self._moved = {i: np.flatnonzero([g is not ZERO for g in form.factors]) for i, form in enumerate(forms) if form}
        self._loops = {
            i: increment_loop.add_increments.bind(
                self.values, self._terms[i].values, moved.astype(np.int64), bounds, self._numbers
            )
            for i, moved in self._moved.items()
        }
        self._variances = {i: self._source_variance(i, noises[i]) for i in self._moved}
        #: Marks the transport noises.
        self.is_transport = np.array([noise in transport_noises(model) for noise in noises], bool)
        self._flows = {
            i: TransportFlow(self.values, self._terms[i])
            for i in np.flatnonzero(self.is_transport).tolist()
            if calculus == "stratonovich" or noises[i].uses(COMMON)
        }
        #: Whether the changes depend on the fields; and whether those of weak order 1 do.
        self.is_multiplicative = any(term.uses("u") for term in terms)
        self.has_first_order = any(
            not (form or (i in self._flows and noises[i].uses(COMMON))) and any(term.uses("u") for term in outputs[i])
            for i, form in enumerate(forms)
        )

    def _source_variance(self, index: int, noise: Expr) -> float:
        """The variance for each unit of time. On a ring it is the sum of the squared responses to one cell."""
        is_common = noise.uses(COMMON)
        self._increment[:], self._increment[0] = float(is_common), 1.0
        squares = self._terms[index](0.0)[-1] ** 2
        return self._strengths[index] * float(squares[0] if is_common else squares.sum())

    def _set_increment(self, index: int, step: float, normals: Array) -> None:
        np.multiply(normals[self._slices[index]], math.sqrt(step * self._strengths[index]), self._increment)

    def apply(self, t: float, step: float, normals: Array, is_reversed: bool) -> bool:
        """Change `values`; whether any was near a bound."""
        order, near = range(len(self._terms)), 0.0
        for index in reversed(order) if is_reversed else order:
            self._set_increment(index, step, normals)
            if index in self._loops:
                self._variance[:] = self._numbers[increment_loop.VARIANCE] = step * self._variances[index]
                self._terms[index](t)
                near += self._loops[index]()
                continue
            if index in self._flows:
                self._flows[index].apply(t)
                continue
            change = self._terms[index](t).copy()
            self.values += change
            if self._calculus == "stratonovich":
                self.values += (self._terms[index](t) - change) / 2
        return near > 0

    def linear_changes(self, t: float, normals: Array) -> Array:
        """[noise, field, cell]: the terms themselves, for a step of length 1."""
        changes = np.zeros((len(self._terms), *self.values.shape))
        for index, terms in enumerate(self._terms):
            self._set_increment(index, 1.0, normals)
            rows = terms(t)
            if index in self._moved:
                changes[index, self._moved[index]] = (
                    rows[increment_loop.FACTOR : -1 : increment_loop.PER_FIELD] * rows[-1]
                )
            else:
                changes[index] = rows
        return changes
