"""The immutable Model, from which every simulation and analysis is derived."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Span
from ..core.errors import InputError, suggestion
from ..kernels.base import Kernel
from .conditions import Condition
from .constraints import constrained_symbols, on_uniform_states
from .delays import Lag, lags_in
from .formulas.calculus import uniform
from .formulas.codegen import array_function
from .formulas.expr import Expr, T, apply, computed_nodes, substitute, symbols, total
from .formulas.spelling import find
from .recipes import KernelRecipe

#: A trial value at which no formula vanishes by design: the golden section. Its multiples fall in step with no period.
GENERIC = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Total:
    """Σ weight*field = value: a quantity that the uniform reduction conserves, held at one value."""

    #: The field that is solved for. Its weight is 1, and it occurs in no other total.
    pivot: int
    #: Expressions in the parameters; one weight for each field.
    weights: tuple[Expr, ...]
    value: Expr

    @property
    def excess(self) -> Expr:
        fields = symbols("u", len(self.weights))
        return total(weight * u for weight, u in zip(self.weights, fields, strict=True)) - self.value


@dataclass(frozen=True)
class Model:
    """d(field)/dt = equation for a flow; next value = equation for a map."""

    fields: tuple[str, ...]
    equations: tuple[Expr, ...]
    parameter_names: tuple[str, ...]
    parameter_values: tuple[float, ...]
    kernel_recipes: tuple[KernelRecipe, ...] = ()
    is_map: bool = False
    dimension: int = 1
    #: Whether names given later, as on the command line, match in any letter case.
    ignore_case: bool = False
    #: The level set on which uniform states are sought; see `ode.conservation`.
    totals: tuple[Total, ...] = ()
    #: The fields without a time derivative, and the residual of each one's algebraic equation; see `constraints`.
    constrained: tuple[str, ...] = ()
    constraints: tuple[Expr, ...] = ()
    #: Dirichlet, Neumann or Robin conditions at the walls. Only the model that is simulated has these.
    conditions: tuple[Condition, ...] = ()
    #: For each equation the terms with noise, which `equations` leave out; see `noise`. Empty if there are none.
    noise: tuple[Expr, ...] = ()

    @property
    def all_fields(self) -> tuple[str, ...]:
        return self.fields + self.constrained

    @property
    def keyed_expressions(self) -> dict[str, Expr]:
        """The equations and the constraints, under their keys in an experiment."""
        keys = [f"{'equations' if name in self.fields else 'constraints'}.{name}" for name in self.all_fields]
        return dict(zip(keys, self.equations + self.constraints, strict=True))

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return (*self.equations, *self.constraints, *(condition.residual for condition in self.conditions))

    @cached_property
    def lags(self) -> tuple[Lag, ...]:
        """Those of the equations, and then those that only their noise has."""
        return lags_in(self.equations + self.noise)

    @property
    def has_delays(self) -> bool:
        """Whether the equations have any, apart from their noise terms."""
        return self.uses("L")

    @property
    def delays(self) -> list[float]:
        """The length of each lag."""
        return self.evaluate([lag.delay for lag in self.lags]) if self.lags else []

    def without_zero_delays(self) -> "Model":
        fields, lags = symbols("u", len(self.fields)), zip(self.lags, self.delays, strict=True)
        present = {
            apply("delay", fields[lag.field], value=lag.delay): fields[lag.field] for lag, delay in lags if not delay
        }
        if not present:
            return self
        return replace(self, equations=substitute(self.equations, present), noise=substitute(self.noise, present))

    def rewritten(self, rewrite: Callable[[Sequence[Expr]], Sequence[Expr]]) -> "Model":
        """A copy in which `rewrite` has been applied to `expressions`."""
        new = iter(rewrite(self.expressions))
        return replace(
            self,
            equations=tuple(next(new) for _ in self.equations),
            constraints=tuple(next(new) for _ in self.constraints),
            conditions=tuple(replace(condition, residual=next(new)) for condition in self.conditions),
        )

    @property
    def uniform_constrained(self) -> tuple[Expr, ...] | None:
        """The constrained fields of a uniform state, in terms of the others; None if there is no such formula."""
        return on_uniform_states(len(self.fields), self.constraints)

    def on_uniform_states(self, expressions: Sequence[Expr]) -> tuple[Expr, ...]:
        """Without operators and delays, and without the constrained fields."""
        if not self.constraints:
            return uniform(expressions)
        assert self.uniform_constrained is not None
        unknowns = constrained_symbols(len(self.fields), self.constraints)
        return substitute(uniform(expressions), dict(zip(unknowns, self.uniform_constrained, strict=True)))

    @cached_property
    def uniform_equations(self) -> tuple[Expr, ...]:
        return self.on_uniform_states(self.equations)

    @property
    def field_symbols(self) -> tuple[Expr, ...]:
        return symbols("u", len(self.fields))

    @property
    def parameter_symbols(self) -> tuple[Expr, ...]:
        return symbols("p", len(self.parameter_names))

    @property
    def parameters(self) -> Array:
        return np.array(self.parameter_values, float)

    def kernels(self) -> list[Kernel]:
        return [recipe.build(list(self.parameters), self.dimension) for recipe in self.kernel_recipes]

    def uses(self, *kinds: str) -> bool:
        return any(equation.uses(*kinds) for equation in self.equations + self.constraints)

    @property
    def is_homogeneous(self) -> bool:
        """Whether the equations are the same at every place and time, and can be had for uniform states."""
        return not self.uses("x", "y", "t") and self.uniform_constrained is not None

    def evaluate(self, constants: Sequence[Expr]) -> list[float]:
        """The values of expressions in the parameters alone."""
        return [float(v) for v in array_function(tuple(constants), self.parameter_symbols)(*self.parameters)]

    def parameter_index(self, name: str) -> int:
        found = find(name, dict.fromkeys(self.parameter_names), self.ignore_case)
        if found is None:
            raise InputError(f"unknown parameter '{name}'. {suggestion(name, self.parameter_names)}")
        return self.parameter_names.index(found)

    def field_index(self, name: str) -> int:
        found = find(name, dict.fromkeys(self.fields), self.ignore_case)
        if found is None:
            raise InputError(f"unknown field '{name}'. {suggestion(name, self.fields)}")
        return self.fields.index(found)

    def at_parameters(self, values: Array) -> "Model":
        return replace(self, parameter_values=tuple(map(float, values)))

    def with_parameter(self, index: int, value: float) -> "Model":
        values = self.parameters
        values[index] = value
        return self.at_parameters(values)

    def across(self, spans: Mapping[int, Span]) -> "Model":
        """The same model, made ready to vary these parameters, given by index, over these ranges."""
        ranges = {self.parameter_symbols[index]: (low, high) for index, (low, high) in spans.items() if low < high}
        ready = {}
        for node in computed_nodes([*self.expressions, *(held.excess for held in self.totals)]):
            own = {position: ranges[arg] for position, arg in enumerate(node.args) if arg in ranges}
            ready[node] = apply("computed", *node.args, value=node.value.across(own))
        if not ready:
            return self
        totals = [Total(t.pivot, substitute(t.weights, ready), *substitute([t.value], ready)) for t in self.totals]
        return replace(self.rewritten(lambda expressions: substitute(expressions, ready)), totals=tuple(totals))

    def state(self, values: Mapping[str, float]) -> Array:
        """A state vector from {field: value}; fields that are left out are NaN, and constrained ones follow anyway."""
        result = np.full(len(self.fields), np.nan)
        for name, value in values.items():
            if not find(name, dict.fromkeys(self.constrained), self.ignore_case):
                result[self.field_index(name)] = value
        return result

    def named(self, state: Array) -> dict[str, float]:
        return {name: float(value) for name, value in zip(self.fields, state, strict=True)}

    def completed(self, state: Array) -> Array:
        """A uniform state, followed by its constrained fields."""
        function = array_function(self.uniform_constrained or (), (*self.field_symbols, *self.parameter_symbols, T))
        return np.array([*state, *function(*state, *self.parameters, np.float64(0))], float)

    def whole_state(self, state: Array) -> dict[str, float]:
        """`completed`, by the fields' names."""
        return dict(zip(self.all_fields, self.completed(state).tolist(), strict=True))

    def describe(self, state: Array) -> str:
        return ",".join(f"{name}={value:.7g}" for name, value in self.named(state).items())
