"""Fields that adjust at once: each has an expression that is zero, in place of a time derivative.

In expressions they follow the other fields, as u_n, u_(n+1), ... A constraint such as laplace(s) + u - mean(u) fixes
its field only up to a constant, and then the field's mean is zero.
"""

from functools import lru_cache

import numpy as np

from ..core.arrays import ACCUMULATED_ROUNDING
from .formulas.calculus import magnitudes, slope, uniform
from .formulas.codegen import array_function
from .formulas.expr import ZERO, Expr, apply, symbol, symbols
from .formulas.solving import solved


def constrained_symbols(field_count: int, constraints: tuple[Expr, ...]) -> tuple[Expr, ...]:
    return symbols("u", field_count + len(constraints))[field_count:]


def _always_vanishes(expression: Expr) -> bool:
    arguments = tuple(map(symbol, sorted(expression.symbols)))
    trials = np.random.default_rng(0).uniform(0.5, 1.5, (len(arguments), 3))
    values, terms = array_function((expression, *magnitudes([expression])), arguments)(*trials)
    return bool(np.all(np.abs(values) <= ACCUMULATED_ROUNDING * terms))


def leaves_level_free(constraint: Expr, field: Expr) -> bool:
    """Whether any constant can be added to the field."""
    return slope(uniform([constraint])[0], field) is ZERO


def is_balanced(constraint: Expr) -> bool:
    """Whether it holds for all uniform fields, as it must if it leaves its field's level free."""
    return _always_vanishes(uniform([constraint])[0])


@lru_cache(maxsize=64)
def with_levels_fixed(field_count: int, constraints: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """A constraint that leaves its field's level free has that field's mean subtracted, which makes the mean zero."""
    return tuple(
        constraint - apply("mean", field)
        if leaves_level_free(constraint, field) and is_balanced(constraint)
        else constraint
        for constraint, field in zip(constraints, constrained_symbols(field_count, constraints), strict=True)
    )


@lru_cache(maxsize=64)
def on_uniform_states(field_count: int, constraints: tuple[Expr, ...]) -> tuple[Expr, ...] | None:
    """The constrained fields in terms of the others; None if there is no such formula."""
    return solved(uniform(with_levels_fixed(field_count, constraints)), constrained_symbols(field_count, constraints))
