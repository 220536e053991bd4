"""From the tables of formulas to a Model."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..core import limits
from ..core.arrays import Span
from ..core.errors import InputError, located
from .data import Interpolant
from .delays import lags_in
from .formulas import unsupported
from .formulas.expr import ONE, ZERO, Expr, T, X, Y, substitute, symbols, walk
from .formulas.spelling import plain_name
from .model import Model
from .noise import drift_and_noise
from .recipes import KernelEntry, kernel_recipe
from .scope import Scope, check_name
from .splitting import combination

Formulas = Mapping[str, str | float]


def _check_names(tables: Mapping[str, Mapping[str, Any]], coordinates: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for table, entries in tables.items():
        for name in entries:
            with located(f"{table}.{name}"):
                check_name(name)
                if plain_name(name) in seen:
                    raise InputError(f"the name is already declared in [{seen[plain_name(name)]}]")
                if name in coordinates or (name == "t" and table in ("equations", "constraints", "data")):
                    raise InputError(f"'{name}' is a coordinate here; choose another name")
            seen[plain_name(name)] = table


def _refuse_fractional_laplacians(model: Model) -> None:
    for key, expression in model.keyed_expressions.items():
        for node in walk([expression]):
            if node.op != "^" or not node.args[0].spatial or not node.args[1].constant:
                continue
            chains = [[operator.name for operator in chain] for chain, _ in combination(node.args[0])]
            if chains == [["laplace"]] and model.evaluate([node.args[1]])[0] % 1:
                raise InputError(f"{key}: this is a power of the Laplacian's value. {unsupported.FRACTIONAL}")


def require_valid_delays(model: Model) -> None:
    for lag, delay in zip(model.lags, model.delays, strict=True):
        name = model.all_fields[lag.field]
        if lag.field >= len(model.fields):
            cause = "a field from [constraints] has no past of its own. Delay the fields that determine it"
        elif not 0 <= delay < math.inf:
            cause = f"expected a delay of 0 or more, got {delay:g}. An equation cannot use the future"
        elif model.is_map and delay % 1:
            cause = f"in a map a delay is a whole number of steps, but it is {delay:g}"
        else:
            continue
        sides = zip(model.fields, model.equations, model.noise or model.equations, strict=True)
        owner = next(field for field, *terms in sides if lag in lags_in(tuple(terms)))
        raise InputError(f"equations.{owner}: the delay of '{name}': {cause}")


def require_valid_delays_over(model: Model, spans: Mapping[int, Span]) -> None:
    """At the corners of the ranges of some parameters, given by index."""
    for corner in itertools.product(*spans.values()) if model.lags else ():
        values = model.parameters
        values[list(spans)] = corner
        require_valid_delays(model.at_parameters(values))


def _drifts_and_noise(equations: Formulas, scope: Scope) -> tuple[tuple[Expr, ...], tuple[Expr, ...]]:
    parts = []
    for name, equation in zip(equations, _compiled("equations", equations, scope), strict=True):
        with located(f"equations.{name}"):
            parts.append(drift_and_noise(equation))
    drifts, noise = zip(*parts, strict=True)
    return drifts, noise


def _compiled(table: str, formulas: Formulas, scope: Scope) -> tuple[Expr, ...]:
    compiled = []
    for name, source in formulas.items():
        with located(f"{table}.{name}"):
            compiled.append(scope.difference_of_sides(source) if table == "constraints" else scope.compile(source))
    return tuple(compiled)


def build_model(
    equations: Formulas,
    parameters: Mapping[str, float] | None = None,
    definitions: Formulas | None = None,
    kernels: Mapping[str, KernelEntry] | None = None,
    is_map: bool = False,
    axes: int = 0,
    constraints: Formulas | None = None,
    data: Mapping[str, Interpolant] | None = None,
    in_plane: bool = False,
) -> tuple[Model, Scope]:
    """The model on a domain with `axes` dimensions (0: none), and the scope of its names.

    With `in_plane`, its operators and kernels are those of two dimensions, whatever the domain is.
    """
    parameters, definitions, kernels = parameters or {}, definitions or {}, kernels or {}
    constraints, data = constraints or {}, data or {}
    fields = [*equations, *constraints]
    if not equations or len(fields) > limits.FIELDS:
        raise InputError(f"equations: expected 1 to {limits.FIELDS} equations, got {len(fields) if equations else 0}")
    coordinates = dict(list({"x": X, "y": Y}.items())[:axes])
    tables = {"equations": equations, "constraints": constraints, "parameters": parameters, "definitions": definitions}
    _check_names({**tables, "kernels": kernels, "data": data}, list(coordinates))
    names = dict(zip(fields, symbols("u", len(fields)), strict=True))
    names |= zip(parameters, symbols("p", len(parameters)), strict=True)
    names |= {name: table.node() for name, table in data.items()}
    # Kernels and definitions may use each other, so a symbol stands for each mass until the kernels are known.
    unknown = dict(zip(kernels, symbols("m", len(kernels)), strict=True))
    masses = {name: unknown[name] if entry.is_as_written else ONE for name, entry in kernels.items()}
    scope = Scope(names, masses, 2 if in_plane else max(axes, 1)).extended({"t": T, **coordinates})
    # All scopes that follow share these names, and the equations go on counting these noises.
    dynamic = replace(scope, noises=[], is_dynamic=True)
    dynamic.define(definitions)
    recipes = tuple(kernel_recipe(name, entry, scope) for name, entry in kernels.items())
    values = tuple(parameters.values())
    masses = {recipe.name: recipe.mass(values, scope.dimension) for recipe in recipes}
    defined = substitute(list(scope.names.values()), {unknown[name]: masses[name] for name in kernels})
    scope = replace(scope, names=dict(zip(scope.names, defined, strict=True)), kernels=masses)
    drifts, noise = _drifts_and_noise(equations, replace(scope, noises=dynamic.noises, is_dynamic=True))
    model = Model(
        fields=tuple(equations),
        equations=drifts,
        parameter_names=tuple(parameters),
        parameter_values=values,
        kernel_recipes=recipes,
        is_map=is_map,
        dimension=scope.dimension,
        constrained=tuple(constraints),
        constraints=_compiled("constraints", constraints, scope),
        noise=noise,
    )
    switched_off = {p: ZERO for p, value in zip(model.parameter_symbols, values, strict=True) if value == 0}
    if all(term is ZERO for term in substitute(noise, switched_off)):
        # Without noise, the engines of high order can run it.
        model = replace(model, noise=())
    # A kernel that cannot be built is refused now, and not in the middle of a command.
    model.kernels()
    _refuse_fractional_laplacians(model)
    require_valid_delays(model)
    for name, constraint in zip(model.constrained, model.constraints, strict=True):
        if names[name].value not in constraint.symbols:
            raise InputError(f"constraints.{name}: it does not hold '{name}', the field that it should determine")
    return model, scope
