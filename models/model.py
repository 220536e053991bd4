"""The immutable Model, from which every simulation and analysis is derived."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..kernels.base import Array, Kernel, KernelError
from ..kernels.piecewise import from_formula, from_table
from ..kernels.shapes import SHAPES, Shape
from . import limits
from .codegen import array_function
from .errors import InputError, located, suggestion
from .expr import Expr, T, X, Y, symbols
from .scope import Scope, check_name, find
from .text import plain_name


@dataclass(frozen=True)
class KernelRecipe:
    """A kernel whose range or formula may depend on parameters."""

    name: str
    shape: str  # one of SHAPES, or "formula" or "table"
    expression: Expr | None = None
    table: tuple[tuple[float, float], ...] = ()

    @property
    def parameter_indices(self) -> list[int]:
        names = self.expression.symbols if self.expression else ()
        return sorted(int(name[1:]) for name in names if name[0] == "p")

    def build(self, parameters: Sequence[Any], dimension: int) -> Kernel:
        """The kernel at these parameter values. For a named shape they may be arrays."""
        if self.shape not in SHAPES:
            used = self.parameter_indices
            values = tuple(float(value) if i in used else 0.0 for i, value in enumerate(parameters))
            return _numerical_kernel(self, values, dimension)
        (width,) = array_function((self.expression,), symbols("p", len(parameters)))(*parameters)
        if not np.all(np.isfinite(width) & (np.asarray(width) >= 0)):
            raise InputError(f"kernels.{self.name}.range: expected a number from 0 up, got {np.min(width):g}")
        return Shape(self.shape, width, dimension)


@lru_cache(maxsize=256)
def _numerical_kernel(recipe: KernelRecipe, parameters: tuple[float, ...], dimension: int) -> Kernel:
    try:
        if recipe.expression is None:
            rows = np.array(recipe.table, float).reshape(-1, 2)
            return from_table(rows[:, 0], rows[:, 1], dimension)
        function = array_function((recipe.expression,), (X, *symbols("p", len(parameters))))
        return from_formula(lambda x: function(x, *np.array(parameters))[0], dimension)
    except KernelError as error:
        raise InputError(f"kernels.{recipe.name}.{recipe.shape}: {error}") from None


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
        return any(equation.uses(*kinds) for equation in self.equations)

    def evaluate(self, constants: Sequence[Expr]) -> list[float]:
        """The values of expressions in the parameters alone."""
        return [float(v) for v in array_function(tuple(constants), self.parameter_symbols)(*self.parameters)]

    def parameter_index(self, name: str) -> int:
        found = find(name, dict.fromkeys(self.parameter_names), self.ignore_case)
        if found is None:
            raise InputError(f"unknown parameter '{name}'. {suggestion(name, self.parameter_names)}")
        return self.parameter_names.index(found)

    def at_parameters(self, values: Array) -> "Model":
        return replace(self, parameter_values=tuple(map(float, values)))

    def state(self, values: Mapping[str, float]) -> Array:
        """A state vector from {field: value}; fields that are left out are NaN."""
        result = np.full(len(self.fields), np.nan)
        for name, value in values.items():
            if (found := find(name, dict.fromkeys(self.fields), self.ignore_case)) is None:
                raise InputError(f"unknown field '{name}'. {suggestion(name, self.fields)}")
            result[self.fields.index(found)] = value
        return result

    def named(self, state: Array) -> dict[str, float]:
        return {name: float(value) for name, value in zip(self.fields, state, strict=True)}

    def describe(self, state: Array) -> str:
        return ",".join(f"{name}={value:.7g}" for name, value in self.named(state).items())

    def require_homogeneous(self, purpose: str, allow_time: bool = False) -> None:
        for name, equation in zip(self.fields, self.equations, strict=True):
            for variable in ("x", "y") if allow_time else ("x", "y", "t"):
                if equation.uses(variable):
                    raise InputError(
                        f"equations.{name}: the equation varies in {variable}, but {purpose} needs one that "
                        f"does not. Replace the varying coefficient by a parameter"
                    )


def _kernel_recipe(name: str, table: Mapping[str, Any], scope: Scope) -> KernelRecipe:
    given = [key for key in ("shape", "formula", "table") if table.get(key) is not None]
    if len(given) != 1 or (table.get("range") is None) == (given == ["shape"]):
        raise InputError(f"kernels.{name}: give shape with range, or formula alone, or table alone")
    if given == ["table"]:
        return KernelRecipe(name, "table", table=tuple((row[0], row[1]) for row in table["table"]))
    shape, key = (table["shape"], "range") if given == ["shape"] else ("formula", "formula")
    if key == "range" and shape not in SHAPES:
        raise InputError(f"kernels.{name}.shape: unknown shape '{shape}'. {suggestion(shape, SHAPES)}")
    with located(f"kernels.{name}.{key}"):
        # In a formula x is the distance, even where a field has that name.
        names = {**scope.names, "x": X} if key == "formula" else scope.names
        expression = replace(scope, names=names).compile(table[key])
        if expression.spatial or expression.uses("u", "t", "y", *["x"] * (key == "range")):
            raise InputError(f"only parameters{' and x' * (key == 'formula')} may be used here")
    return KernelRecipe(name, shape, expression)


def _check_names(tables: Mapping[str, Mapping[str, Any]], coordinates: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for table, entries in tables.items():
        for name in entries:
            with located(f"{table}.{name}"):
                check_name(name)
                if plain_name(name) in seen:
                    raise InputError(f"the name is already declared in [{seen[plain_name(name)]}]")
                if name in coordinates or (name == "t" and table == "equations"):
                    raise InputError(f"'{name}' is a coordinate here; choose another name")
            seen[plain_name(name)] = table


def build_model(
    equations: Mapping[str, str | float],
    parameters: Mapping[str, float] | None = None,
    definitions: Mapping[str, str | float] | None = None,
    kernels: Mapping[str, Mapping[str, Any]] | None = None,
    is_map: bool = False,
    axes: int = 0,
) -> tuple[Model, Scope]:
    """The model on a domain with `axes` dimensions (0: none), and the scope of its names."""
    parameters, definitions, kernels = parameters or {}, definitions or {}, kernels or {}
    if not 0 < len(equations) <= limits.FIELDS:
        raise InputError(f"equations: expected 1 to {limits.FIELDS} equations, got {len(equations)}")
    coordinates = dict(list({"x": X, "y": Y}.items())[:axes])
    tables = {"equations": equations, "parameters": parameters, "definitions": definitions}
    _check_names({**tables, "kernels": kernels}, list(coordinates))
    names = dict(zip(equations, symbols("u", len(equations)), strict=True))
    names |= zip(parameters, symbols("p", len(parameters)), strict=True)
    scope = Scope(names, tuple(kernels), max(axes, 1)).extended({"t": T, **coordinates})
    scope.define(definitions)
    right_sides = []
    for name, source in equations.items():
        with located(f"equations.{name}"):
            right_sides.append(scope.compile(source))
    recipes = tuple(_kernel_recipe(name, table, scope) for name, table in kernels.items())
    values = tuple(parameters.values())
    model = Model(tuple(equations), tuple(right_sides), tuple(parameters), values, recipes, is_map, max(axes, 1))
    model.kernels()
    return model, scope
