"""The uniform reduction of a model, with exact derivatives, for any stack of states.

A field is factored if its equation is u g(u), so that zero stays zero. Its equilibrium condition is then u = 0 on a
face where it is absent, and g = 0 elsewhere. Arrays named `absent` hold 1 for such a field, and else 0.
"""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ..core.arrays import UNDERFLOW, Array
from ..models.formulas.calculus import jacobian, magnitudes, per_capita, rounding_bounds
from ..models.formulas.codegen import array_function, columns, stacked
from ..models.formulas.expr import Expr, T, substitute, symbols, total, where
from ..models.model import Model, Total

#: A sum counts as zero below this share of its terms. That allows for the rounding of the state too.
NEGLIGIBLE_RESIDUAL = 1e-11


class _UniformEquations:
    """All that depends on the uniform equations but not on the parameters' values."""

    def __init__(self, equations: tuple[Expr, ...], is_map: bool, totals: tuple[Total, ...]) -> None:
        self.fields = symbols("u", len(equations))
        self.rates = equations
        #: What vanishes at an equilibrium.
        self.changes = tuple(f - u if is_map else f for f, u in zip(self.rates, self.fields, strict=True))
        #: A total that is held takes the place of its pivot's equation, which the others then imply.
        self.totals = {held.pivot: held for held in totals}
        self.free = [i for i in range(len(equations)) if i not in self.totals]
        self.per_capita = tuple(
            None if i in self.totals else per_capita(self.rates[i], u) for i, u in enumerate(self.fields)
        )
        self.is_map = is_map

    @cached_property
    def jacobian(self) -> tuple[Expr, ...]:
        return jacobian(self.rates, self.fields)

    @cached_property
    def level_jacobian(self) -> tuple[Expr, ...]:
        """The Jacobian of the free fields, as the pivots follow them on the level set. If none is free, the whole."""
        n, whole = len(self.fields), self.jacobian
        if not self.free:
            return whole

        def through_pivots(i: int, j: int) -> Expr:
            return total(whole[i * n + pivot] * held.weights[j] for pivot, held in self.totals.items())

        return tuple(whole[i * n + j] - through_pivots(i, j) for i in self.free for j in self.free)

    @cached_property
    def level_magnitudes(self) -> tuple[Expr, ...]:
        return magnitudes(self.level_jacobian)

    @cached_property
    def conditions(self) -> tuple[Expr, ...]:
        """For each field, what vanishes at an equilibrium once the field itself is divided out."""
        conditions = list(self.changes)
        for i, g in enumerate(self.per_capita):
            if i in self.totals:
                conditions[i] = self.totals[i].excess
            elif g is not None:
                conditions[i] = g - 1 if self.is_map else g
        return tuple(conditions)

    @cached_property
    def face_conditions(self) -> tuple[Expr, ...]:
        """The conditions on a face: z_i = 1 says that field i is absent."""
        absent = symbols("z", len(self.fields))
        return tuple(
            condition if g is None else where(z, u, condition)
            for condition, g, u, z in zip(self.conditions, self.per_capita, self.fields, absent, strict=True)
        )

    @cached_property
    def face_system(self) -> tuple[Expr, ...]:
        return self.face_conditions + jacobian(self.face_conditions, self.fields)

    @cached_property
    def face_magnitudes(self) -> tuple[Expr, ...]:
        return rounding_bounds(self.face_conditions)


_expressions = lru_cache(maxsize=64)(_UniformEquations)


class Kinetics:
    """States and parameters have their entries along the last axis; other axes broadcast."""

    def __init__(self, model: Model) -> None:
        self.model, self.size = model, len(model.fields)
        self.expressions = _expressions(model.uniform_equations, model.is_map, model.totals)
        #: Fields that are a factor of their own equation, so that zero stays zero.
        self.factored = np.array([g is not None for g in self.expressions.per_capita])
        self._parameters = model.parameters
        self._none_absent = np.zeros(self.size)
        self._arguments = (*model.field_symbols, *model.parameter_symbols, *symbols("z", self.size), T)

    def evaluate(
        self,
        outputs: tuple[Expr, ...],
        state: Array,
        parameters: Array | None = None,
        absent: Array | None = None,
        t: float | Array = 0.0,
    ) -> Array:
        values = self._parameters if parameters is None else parameters
        flags = self._none_absent if absent is None else absent
        function = array_function(outputs, self._arguments)
        results = function(*columns(state), *columns(values), *columns(flags), t)
        several = state.ndim > 1 or values.ndim > 1
        return stacked(results, np.broadcast_shapes(state.shape[:-1], values.shape[:-1]) if several else ())

    def rates(self, state: Array, parameters: Array | None = None, t: float = 0.0) -> Array:
        return self.evaluate(self.expressions.rates, state, parameters, t=t)

    def changes(self, state: Array, t: float = 0.0) -> Array:
        """The time derivative of a flow, or the change in one step of a map."""
        rates = self.rates(state, t=t)
        return rates - state if self.model.is_map else rates

    def jacobian(self, state: Array, parameters: Array | None = None, t: float = 0.0) -> Array:
        flat = self.evaluate(self.expressions.jacobian, state, parameters, t=t)
        return flat.reshape(*flat.shape[:-1], self.size, self.size)

    def level_jacobian(self, state: Array, parameters: Array | None = None) -> Array:
        """Its eigenvalues are those of the Jacobian, without the neutral one of each total that is held."""
        flat = self.evaluate(self.expressions.level_jacobian, state, parameters)
        size = len(self.expressions.free) or self.size
        return flat.reshape(*flat.shape[:-1], size, size)

    def on_free_fields(self) -> tuple["Kinetics", tuple[Expr, ...]]:
        """The motion on the level set as a model of the free fields, and every field in terms of those."""
        expressions, model = self.expressions, self.model
        if not model.totals:
            return self, expressions.fields
        renamed = dict(zip([expressions.fields[i] for i in expressions.free], expressions.fields, strict=False))
        solved = [
            held.value - total(held.weights[j] * expressions.fields[j] for j in expressions.free)
            if (held := expressions.totals.get(i))
            else u
            for i, u in enumerate(expressions.fields)
        ]
        fields = substitute(solved, renamed)
        equations = substitute(
            [expressions.rates[i] for i in expressions.free], dict(zip(expressions.fields, fields, strict=True))
        )
        names = tuple(model.fields[i] for i in expressions.free)
        return Kinetics(
            replace(model, fields=names, equations=equations, totals=(), constrained=(), constraints=())
        ), fields

    def face_system(self, state: Array, absent: Array, parameters: Array | None = None) -> tuple[Array, Array]:
        """The equilibrium conditions on a face, and their Jacobian."""
        flat = self.evaluate(self.expressions.face_system, state, parameters, absent)
        return flat[..., : self.size], flat[..., self.size :].reshape(*flat.shape[:-1], self.size, self.size)

    def is_equilibrium(self, state: Array) -> bool:
        return bool(self.is_root(state, self.absent(state)))

    def is_root(self, state: Array, absent: Array, parameters: Array | None = None) -> Array:
        """Whether each condition vanishes in comparison with the terms that it is made of."""
        residual = self.evaluate(self.expressions.face_conditions, state, parameters, absent)
        sizes = self.evaluate(self.expressions.face_magnitudes, state, parameters, absent)
        defined = np.isfinite(self.rates(state, parameters)) & np.isfinite(sizes) & np.isfinite(state)
        # Far out a term such as exp(-u) underflows, which is no root.
        varying = np.array([bool(condition.symbols) for condition in self.expressions.conditions])
        is_far_out = (np.abs(state) > 1).any(-1, keepdims=True) & state.all(-1, keepdims=True)
        defined &= ~((sizes < UNDERFLOW) & varying & is_far_out)
        return np.asarray((defined & (np.abs(residual) <= NEGLIGIBLE_RESIDUAL * sizes)).all(-1))

    def effective_parameters(self) -> list[int]:
        """The indices of the parameters that act on uniform states."""
        parts = (*self.expressions.rates, *self.expressions.conditions, *(lag.delay for lag in self.model.lags))
        used = {name for part in parts for name in part.symbols}
        return [i for i, p in enumerate(self.model.parameter_symbols) if p.value in used]

    def absent(self, state: Array) -> Array:
        return np.where(self.factored & (state == 0), 1.0, 0.0)
