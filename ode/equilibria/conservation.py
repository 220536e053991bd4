"""Totals that the uniform reduction conserves, and the level set on which they have given values.

A total Σ w_i u_i is conserved if Σ w_i f_i(u) = 0 for every state (for a map, with f - u in place of f). So the
weights span the null space of the matrix of rates at many scattered states. A conserved total makes equilibria
come in families; holding it at one value makes them isolated again.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...core.arrays import ROUNDING, SOLVER_NOISE, SQRT_EPSILON, TINY, UNDERFLOW, Array
from ...models.computed import Computed
from ...models.delays import as_further_fields
from ...models.formulas.calculus import magnitudes, uniform
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import ONE, ZERO, Expr, apply, number, symbol, symbols, total
from ...models.model import Model, Total
from ..kinetics import NEGLIGIBLE_RESIDUAL, Kinetics

#: States are spread over this many decades either side of 1, so that a slow leak is not lost beside a fast exchange.
#: The widest spreads reach the states at which low powers lead, even if several fields have extreme units.
_DECADES = (0.5, 2.0, 5.0, 10.0, 20.0, 30.0)
#: Rounds of iterative refinement of the weights. Each gains many digits, unless the total is not conserved.
_REFINEMENTS = 4
#: Each spread gets this many states for each field, so that the null space is well determined,
_STATES_PER_FIELD = 3
#: and this many more, since the rates may not be finite at all of them.
_SPARE_STATES = 30
#: Smaller terms are left out, since their squares would underflow,
_SMALLEST_TERM = UNDERFLOW**0.5
#: and larger ones, whose squares would overflow.
_LARGEST_TERM = TINY**-0.5
#: Each sweep halves the logarithm of the imbalance.
_BALANCING_SWEEPS = 12
#: A pivot needs this share of the best one's weight, or solving for it would lose digits.
_MIN_PIVOT = 1e-3
#: Varied parameters are tried at random multiples of their values from this range, so that nothing cancels by chance.
_TRIAL_FACTORS = (0.6, 0.9)

#: For each field its mean at the start, as an expression in the parameters; None where that is not known.
Means = Sequence[Expr | None]


@dataclass(frozen=True)
class ConservationLaw:
    #: The field that is solved for, and a weight for each field as an expression in the parameters.
    pivot: int
    weights: tuple[Expr, ...]

    def value(self, state: Means) -> Expr | None:
        terms = [(weight, entry) for weight, entry in zip(self.weights, state, strict=True) if weight is not ZERO]
        known = [weight * entry for weight, entry in terms if entry is not None]
        return total(known) if len(known) == len(terms) else None


class _SampledRates:
    """The rates at scattered states as [state, field], and the sizes of the terms that make them up."""

    def __init__(self, model: Model) -> None:
        kinetics, rng, size = Kinetics(model), np.random.default_rng(0), len(model.fields)
        count = _STATES_PER_FIELD * size + _SPARE_STATES
        states = 10 ** np.concatenate([rng.uniform(-reach, reach, (count, size)) for reach in _DECADES])
        changes = kinetics.expressions.changes
        rates, terms = (kinetics.evaluate(outputs, states) for outputs in (changes, magnitudes(changes)))
        usable = np.isfinite(rates).all(1) & (terms < _LARGEST_TERM).all(1)
        self._rates, self._terms = rates[usable], terms[usable]
        #: Rows that span the conserved weights, with each field measured in a unit that balances the rates.
        self.basis, self._units = np.zeros((0, size)), np.ones(size)
        if usable.sum() >= 2 * size:
            self._balance()
            _, singular_values, directions = np.linalg.svd(self._rates / self._units, full_matrices=False)
            self.basis = directions[singular_values < NEGLIGIBLE_RESIDUAL]

    def _balance(self) -> None:
        """Ruiz's scaling brings the largest term of every state and of every field near 1."""
        for _ in range(_BALANCING_SWEEPS):
            rows = np.sqrt((self._terms / self._units).max(1, keepdims=True))
            rows[rows < _SMALLEST_TERM] = np.inf
            self._rates, self._terms = self._rates / rows, self._terms / rows
            columns = np.sqrt((self._terms / self._units).max(0))
            self._units *= np.where(columns > 0, columns, 1.0)

    def rough_weights(self, pivots: Sequence[int]) -> Array:
        """Each total has the weight 1 at its own pivot and 0 at the others. Small weights may be lost."""
        balanced = np.linalg.solve(self.basis[:, pivots], self.basis)
        balanced[np.abs(balanced) < SQRT_EPSILON * np.abs(balanced).max(1, keepdims=True)] = 0.0
        weights = balanced / self._units * self._units[pivots, None]
        weights[:, pivots] = np.eye(len(pivots))
        return weights

    def _holds(self, weights: Array, within: float) -> bool:
        return bool((np.abs(self._rates @ weights) <= within * (self._terms @ np.abs(weights))).all())

    def _refined(self, weights: Array, free: Array) -> Array:
        """Least squares again, now with each state measured against the terms of this very total."""
        sizes = self._terms @ np.abs(weights)
        rows = sizes > _SMALLEST_TERM
        rates, terms = (part[rows] / sizes[rows, None] for part in (self._rates, self._terms))
        reach = terms.max(0, initial=0.0) + TINY
        weights = weights.copy()
        weights[free] -= np.linalg.lstsq((rates / reach)[:, free], rates @ weights)[0] / reach[free]
        return np.where(free & (np.abs(weights) * reach < NEGLIGIBLE_RESIDUAL), 0.0, weights)

    def weights(self, pivots: Sequence[int]) -> Array:
        """As `rough_weights`, to rounding. A row is NaN if its total turns out not to be conserved at every state."""
        result, free = self.rough_weights(pivots), ~np.isin(np.arange(len(self._units)), pivots)
        for weights in result:
            for _ in range(_REFINEMENTS):
                # Weights are usually short decimals, which are then exact.
                short = np.array([float(f"{weight:.8g}") for weight in weights])
                if self._holds(short, ROUNDING):
                    weights[:] = short
                    break
                weights[:] = self._refined(weights, free)
            if not self._holds(weights, NEGLIGIBLE_RESIDUAL):
                weights[:] = np.nan
        return result


def _pivots(samples: _SampledRates, factored: Array) -> tuple[int, ...]:
    """Fields that are no factor of their own equation come first, and sums are preferred to differences."""
    rest, pivots = samples.basis.copy(), []
    preference = sorted(range(len(factored)), key=lambda field: (factored[field], -field))
    for _ in samples.basis:
        lengths = np.linalg.norm(rest, axis=0)
        pivots.append(next(field for field in preference if lengths[field] > _MIN_PIVOT * lengths.max()))
        along = rest[:, pivots[-1]] / lengths[pivots[-1]]
        rest -= np.outer(along, along @ rest)
    for row in range(len(pivots)):
        for field in np.flatnonzero(samples.rough_weights(pivots)[row]).tolist():
            trial = [*pivots[:row], field, *pivots[row + 1 :]]
            if (samples.rough_weights(trial) < 0).sum() < (samples.rough_weights(pivots) < 0).sum():
                pivots = trial
    return tuple(pivots)


@lru_cache(maxsize=4096)
def _weights_at(model: Model, pivots: tuple[int, ...]) -> Array | None:
    samples = _SampledRates(model)
    if len(samples.basis) == len(pivots):
        with suppress(np.linalg.LinAlgError):
            return samples.weights(list(pivots))
    return None


@dataclass(frozen=True)
class _Weight:
    """One weight as a function of the parameters that are being varied."""

    model: Model
    varied: tuple[int, ...]
    pivots: tuple[int, ...]
    entry: tuple[int, int]

    def __call__(self, values: tuple[float, ...]) -> float:
        parameters = self.model.parameters
        parameters[list(self.varied)] = values
        weights = _weights_at(self.model.at_parameters(parameters), self.pivots)
        return np.nan if weights is None else float(weights[self.entry])


@lru_cache(maxsize=64)
def conservation_laws(model: Model, varied: tuple[int, ...] = ()) -> tuple[ConservationLaw, ...]:
    """The totals that are conserved whatever the values of the `varied` parameters."""
    if not model.is_homogeneous:
        return ()

    def moved(factors: Array) -> Model:
        parameters, indices = model.parameters, list(varied)
        parameters[indices] = np.where(parameters[indices] != 0, parameters[indices], 1.0) * factors
        return model.at_parameters(parameters)

    first, second = map(moved, np.random.default_rng(0).uniform(*_TRIAL_FACTORS, (2, len(varied))))
    samples = _SampledRates(first)
    if not len(samples.basis):
        return ()
    pivots = _pivots(samples, Kinetics(model).factored)
    weights = samples.weights(list(pivots))
    others = _weights_at(second, pivots) if varied else None
    arguments = [symbol(f"p{index}") for index in varied]

    def weight(row: int, field: int) -> Expr:
        if field == pivots[row]:
            return ONE
        value = weights[row, field]
        if others is None or abs(value - others[row, field]) <= SOLVER_NOISE * abs(value):
            return number(value)
        return apply("computed", *arguments, value=Computed(_Weight(model, varied, pivots, (row, field))))

    confirmed = np.flatnonzero(np.isfinite(weights).all(1)).tolist()
    return tuple(
        ConservationLaw(pivots[row], tuple(weight(row, field) for field in range(len(model.fields))))
        for row in confirmed
    )


def holds_in_transit(model: Model, law: ConservationLaw) -> bool:
    """Whether a delay keeps part of a total out of the fields for a while, so that a start does not give its value."""
    if not model.has_delays:
        return False
    count, rng = len(model.all_fields), np.random.default_rng(0)
    rates = as_further_fields(uniform(model.equations, at_rest=False), model.lags, count)
    changes = [rate - u if model.is_map else rate for rate, u in zip(rates, model.field_symbols, strict=True)]
    change = total(weight * own for weight, own in zip(law.weights, changes, strict=True))
    arguments = (*symbols("u", count + len(model.lags)), *model.parameter_symbols)
    trials = rng.uniform(0.1, 1, (count + len(model.lags), _SPARE_STATES))
    left, terms = array_function((change, *magnitudes([change])), arguments)(*trials, *model.parameters)
    return bool(np.any(np.abs(left) > SQRT_EPSILON * terms))


def describe(model: Model, law: ConservationLaw | Total) -> str:
    """Such as S + 2*I - R, at the model's own parameters."""
    terms = [
        ("- " if weight < 0 else "+ ") + ("" if abs(weight) == 1 else f"{abs(weight):.7g}*") + name
        for name, weight in zip(model.fields, model.evaluate(law.weights), strict=True)
        if weight
    ]
    return " ".join(terms).removeprefix("+ ")
