"""Coordinates and sizes in which the errors of a trajectory are measured."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array
from ...models.formulas.calculus import jacobian
from ...models.formulas.expr import Expr, apply, substitute
from ..kinetics import Kinetics

#: Along an orbit, a field's errors are absolute below this share of its typical size, so that it can pass through zero.
ABSOLUTE_BELOW = 1e-3


def typical_sizes(states: Array) -> Array:
    """For each field a size to measure errors against, from states in rows. An absent field takes the largest."""
    sizes = np.abs(states).max(0, initial=0.0)
    return np.where(sizes > ACCUMULATED_ROUNDING * sizes.max(), sizes, sizes.max() or 1.0)


_jacobian = lru_cache(maxsize=64)(jacobian)


class LogCoordinates:
    """Positive, factored fields are logarithms: u' = u g(u) becomes (ln u)' = g(u).

    Such a density then stays positive and keeps its digits however far it falls.
    """

    def __init__(self, kinetics: Kinetics, state: Array) -> None:
        expressions = kinetics.expressions
        self.logged = kinetics.factored & (state > 0)
        self._exponentials = {u: apply("exp", u) for u, log in zip(expressions.fields, self.logged, strict=True) if log}
        rates = [
            g if log and g is not None else f
            for f, g, log in zip(expressions.rates, expressions.per_capita, self.logged, strict=True)
        ]
        self.rates = self.expressed(rates)
        self.jacobian = _jacobian(self.rates, expressions.fields)

    def expressed(self, expressions: Sequence[Expr]) -> tuple[Expr, ...]:
        """Expressions in the fields as expressions in the coordinates."""
        return substitute(expressions, self._exponentials)

    def error_sizes(self, sizes: Array) -> Array:
        """The sizes for the compiled steps, in which a negative one marks a logarithm."""
        return np.where(self.logged, -1.0, sizes)

    def from_state(self, state: Array) -> Array:
        return np.where(self.logged, np.log(np.where(self.logged, state, 1.0)), state)

    def to_state(self, coordinates: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self.logged, np.exp(np.where(self.logged, coordinates, 0.0)), coordinates)
