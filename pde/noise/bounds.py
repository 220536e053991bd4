"""The bounds that a noisy field keeps: zero for a density, and the top of a frequency as in √(u (1 - u))."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import EPSILON, Array, own_units
from ...models.delays import as_further_fields
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import IN_SPACE, ONE, Expr, T, X, Y, fold, rebuilt, substitute, symbol, symbols, walk
from ...models.model import Model
from ...models.noise import is_root, noises_in
from ...models.signs import TRIAL_STATES
from ..base.grid import Grid
from ..coefficients.bisection import bisect_brackets
from ..stencil.assembly.signs import keeps_sign
from .increments import guarded_terms

#: An upper bound is sought between these multiples of the field's size.
_MULTIPLES = 2.0 ** np.arange(-1, 40)


def _locally(terms: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """The terms without operators. An integral or a curvature need not vanish with its field, so it gets u = 1."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("conv", "mean", "laplace"):
            return substitute(args, {symbol(name): ONE for name in node.symbols if name[0] == "u"})[0]
        return args[0] if node.op in IN_SPACE else rebuilt(node, args)

    return fold(terms, rule)


def _vanishes_with_field(model: Model, grid: Grid, sizes: Array, times: Sequence[float]) -> Array:
    rng, noises, count = np.random.default_rng(0), noises_in(model.noise), len(sizes)
    given = symbols("u", count + len(model.lags))
    function = array_function(_locally(guarded_terms(model)), (*given, *noises, T, X, Y, *model.parameter_symbols))
    scales = np.append(sizes, sizes[[lag.field for lag in model.lags]])[:, None]
    others = [*rng.normal(size=(len(noises), TRIAL_STATES)), np.resize(times, TRIAL_STATES)]
    others += [rng.uniform(*grid.bounds[axis], TRIAL_STATES) for axis in (0, -1)]
    vanishes = np.zeros(count, bool)
    for field in range(count):
        states = scales * rng.uniform(0.01, 1, (len(given), TRIAL_STATES))
        states[field] = 0.0
        vanishes[field] = not np.any(function(*states, *others, *model.parameters)[field])
    return vanishes


def _upper_bound(model: Model, argument: Expr, field: Expr, size: float) -> float:
    """Where a root's argument, which depends on this field alone, turns negative."""
    function = array_function((argument,), (field, *model.parameter_symbols))

    def is_inside(values: Array) -> Array:
        return ~(function(values, *model.parameters)[0] < 0)

    samples = size * _MULTIPLES
    beyond = np.flatnonzero(~is_inside(samples))[:1]
    if not len(beyond) or beyond[0] == 0:
        return np.inf
    # To the last float, so that a frequency is fixed at exactly 1.
    return bisect_brackets(is_inside, samples[beyond - 1], samples[beyond], EPSILON**2)[0].item()


def drift_keeps_sign(model: Model, grid: Grid, start: Array, times: Sequence[float]) -> Array:
    """Marks the fields that start non-negative, and would stay so without noise."""
    return keeps_sign(model, grid, start.min(1) >= 0, np.abs(start).max(1), times)


def bounds_of(model: Model, grid: Grid, start: Array, would_keep_sign: Array, times: Sequence[float]) -> Array:
    """[lower or upper, field], for a start [field, cell]."""
    sizes = own_units(np.abs(start).max(1))
    lowest = np.where(would_keep_sign & _vanishes_with_field(model, grid, sizes, times), 0.0, -np.inf)
    highest = np.full(len(start), np.inf)
    terms = as_further_fields(model.noise, model.lags, len(start))
    for index, (term, field) in enumerate(zip(terms, model.field_symbols, strict=True)):
        for argument in (node.args[0] for node in walk([term]) if is_root(node) and not node.spatial):
            if {name for name in argument.symbols if name[0] != "p"} == {field.value}:
                highest[index] = min(highest[index], _upper_bound(model, argument, field, float(sizes[index])))
    return np.array([lowest, highest])
