"""Solve constraints in closed form where that can be done, so that engines which know none can run the model.

A constraint without operators on its field is solved at each point. One that is L s + f = 0, where L has constant
coefficients, gives s as the convolution of f with the kernel whose transform is -1/L(k).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...models.constraints import constrained_symbols, with_levels_fixed
from ...models.formulas.calculus import uniform
from ...models.formulas.expr import ONE, OPERATORS, ZERO, Expr, KernelUse, X, apply, substitute, total, walk
from ...models.formulas.solving import linear_slope
from ...models.model import Model
from ...models.recipes import KernelRecipe
from ...models.splitting import Chain, combination
from .grid import Grid


@dataclass(frozen=True)
class Eliminated:
    #: The model without its constraints.
    model: Model
    #: Each constrained field, as a formula in the other fields.
    solutions: tuple[Expr, ...]


def _symbol(chain: Chain, dimension: int) -> Expr | None:
    """The operators' Fourier symbol, with x for |k|. None if it is not a function of |k| alone."""
    names = [operator.name for operator in chain]
    squares = names.count("laplace") + names.count("dx") / 2
    if not set(names) <= ({"laplace", "mean", "dx"} if dimension == 1 else {"laplace", "mean"}) or squares % 1:
        return None
    return (-(X * X)) ** squares * (apply("==", X, 0) if "mean" in names else ONE)


def own_symbol(constraint: Expr, field: Expr, dimension: int) -> Expr | None:
    """L(k), with x for |k|; None unless the constraint is L s + f with constant coefficients."""
    parts = []
    for (chain, operand), coefficient in combination(constraint).items():
        if field.value in operand.symbols:
            if operand is not field or (symbol := _symbol(chain, dimension)) is None:
                return None
            parts.append(coefficient * symbol)
    return total(parts) if parts else None


def _solution(model: Model, constraint: Expr, field: Expr, name: str) -> tuple[Model, Expr] | None:
    """The model, which may have gained a kernel, and the field's formula. None if there is no closed form."""
    (source,) = substitute([constraint], {field: ZERO})
    if not any(node.op in OPERATORS and field.value in node.symbols for node in walk([constraint])):
        slope = linear_slope(constraint, field)
        return None if slope is None or slope is ZERO else (model, -source / slope)
    if (symbol := own_symbol(constraint, field, model.dimension)) is None:
        return None
    transform = -1 / symbol
    if not np.isfinite(model.evaluate(substitute([transform], {X: ZERO}))[0]):
        return None
    recipe = KernelRecipe(name, "transform", transform, normalise=False)
    use = KernelUse(len(model.kernel_recipes), recipe.mass(model.parameter_values, model.dimension))
    return replace(model, kernel_recipes=(*model.kernel_recipes, recipe)), apply("conv", source, value=use)


def _with_solutions(model: Model, solutions: tuple[Expr, ...]) -> Eliminated:
    known = dict(zip(constrained_symbols(len(model.fields), solutions), solutions, strict=True))
    solved = replace(model, equations=substitute(model.equations, known), noise=substitute(model.noise, known))
    return Eliminated(solved, solutions)


def eliminated(model: Model, grid: Grid | None) -> Eliminated | None:
    plain = replace(model, constrained=(), constraints=())
    if grid is None:
        solutions = model.uniform_constrained
        if solutions is None:
            return None
        local = replace(
            plain, equations=uniform(model.equations, at_rest=False), noise=uniform(model.noise, at_rest=False)
        )
        return _with_solutions(local, solutions)
    if not grid.has_series:
        return None
    count, unknowns = len(model.fields), constrained_symbols(len(model.fields), model.constraints)
    # Each constraint is solved in turn, and its solution is substituted into all the others.
    sides = model.equations + with_levels_fixed(count, model.constraints)
    for index, (field, name) in enumerate(zip(unknowns, model.constrained, strict=True), count):
        if (found := _solution(plain, sides[index], field, name)) is None:
            return None
        plain, solution = found
        sides = substitute([*sides[:index], field, *sides[index + 1 :]], {field: solution})
    return _with_solutions(plain, sides[count:])
