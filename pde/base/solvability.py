"""Refuse a linear constraint that does not determine its field, before that shows as NaN somewhere else."""

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array
from ...core.errors import InputError
from ...models.constraints import constrained_symbols, leaves_level_free, with_levels_fixed
from ...models.formulas.calculus import magnitudes
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import OPERATORS, SWITCHES, Expr, T, X, Y, walk
from ...models.formulas.solving import linear_slope
from ...models.model import Model
from .elimination import own_symbol
from .grid import Grid


def _pointwise_fault(model: Model, constraint: Expr, field: Expr, grid: Grid | None, values: Array) -> str | None:
    factor = linear_slope(constraint, field)
    if factor is None or factor.spatial or factor.uses("L"):
        return None
    places = grid.coordinates() if grid else []
    arguments = (*model.field_symbols, *model.parameter_symbols, T, *(X, Y)[: len(places)])
    (found,) = array_function((factor,), arguments)(*values, *model.parameters, np.float64(0), *places)
    # A factor that jumps can change its sign without passing through zero.
    may_jump = any(node.op in SWITCHES or node.op == "data" for node in walk([factor]))
    if np.any(found == 0) or (not may_jump and np.min(found) < 0 < np.max(found)):
        where = "" if np.ptp(found) == 0 else " somewhere in the domain"
        return f"the factor on its own field is zero{where} at the start. Change the constraint or its parameters"
    return None


def _resonance(model: Model, constraint: Expr, field: Expr, grid: Grid | None) -> str | None:
    # A free level gets its own advice from the stencil engine, which knows the walls.
    if leaves_level_free(constraint, field):
        return None
    if grid is None or not grid.has_series or (symbol := own_symbol(constraint, field, model.dimension)) is None:
        return None
    k = np.unique(np.sqrt(sum(along**2 for along in grid.wavenumbers())))
    sizes, terms = array_function((symbol, *magnitudes([symbol])), (X, *model.parameter_symbols))(k, *model.parameters)
    if len(resonant := k[np.abs(sizes) <= ACCUMULATED_ROUNDING * terms + 0 * k]):
        mode = f"a wave of wavenumber {resonant[0]:.6g}" if resonant[0] else "a constant"
        return f"{mode} can be added to its field. Check its signs, or change a parameter or the domain's length"
    return None


def require_solvable(model: Model, grid: Grid | None, values: Array) -> None:
    """`values` are the start. Constraints that hold each other's fields are left to their solver."""
    unknowns = constrained_symbols(len(model.fields), model.constraints)
    constraints = with_levels_fixed(len(model.fields), model.constraints)
    for name, field, constraint in zip(model.constrained, unknowns, constraints, strict=True):
        if [other for other in unknowns if other.value in constraint.symbols] != [field]:
            continue
        with np.errstate(all="ignore"):
            if any(node.op in OPERATORS and field.value in node.symbols for node in walk([constraint])):
                fault = _resonance(model, constraint, field, grid)
            else:
                fault = _pointwise_fault(model, constraint, field, grid, values)
        if fault:
            raise InputError(f"constraints.{name}: it is singular, since {fault}")
