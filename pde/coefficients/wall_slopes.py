"""Whether a model's mirror images would have a corner at a no-flux wall.

A habitat with a slope at the wall continues into its mirror image with a corner. A flux that follows the habitat, or
another field that does, passes the corner on to the solution, which then converges slowly on any grid. The same wall
with its condition written out, as an open wall has it, leaves the solution smooth.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...models.forcing import representative_times
from ...models.formulas.calculus import slope
from ...models.formulas.expr import DERIVATIVES, Expr, T, X, Y, indices_of, number, substitute, walk
from ...models.formulas.jets import derivative_orders
from ...models.model import Model
from ...models.splitting import derivative_order, split
from ...models.walls import PLACES_ALONG_AXIS
from ..base.grid import Grid
from .barriers import diffusivities_of
from .cuts import evaluate
from .sampling import varying_coefficients

#: The usual grids resolve the corner if the slope is below this share of the coefficient's range over the length.
_HARMLESS_SLOPE = 1e-3
#: A diffusivity vanishes at a wall if its slope would bring it to 0 within this share of the domain.
_VANISHES_WITHIN = 3e-4


def _derivatives_in(expression: Expr) -> list[Expr]:
    return [node for node in walk([expression]) if node.op in DERIVATIVES]


def _is_guided(order: int, operand: Expr) -> bool:
    """Whether the flux under this many derivatives follows the slope of a coefficient, or of another field.

    That of div(D*grad(u)) does not. Its corner lies in the third derivative, where it does little harm.
    """
    differentiated = _derivatives_in(operand) + [operand] * (order > 1)
    return any(node.uses("x", "y") for node in differentiated) or len(indices_of("u", operand)) > 1


def _at_times(expressions: Sequence[Expr], times: Sequence[float]) -> set[Expr]:
    return {frozen for t in times for frozen in substitute(expressions, {T: number(t)})}


def _has_guided_flux(model: Model, times: Sequence[float]) -> bool:
    """Whether a flux is guided, and all transport is the divergence of a flux, perhaps times a function of t.

    A term such as dx(q)*dx(u) is not, and no-flux would mean another condition for it at an open wall than at a mirror.
    """
    splits = [split(side, len(model.all_fields)) for side in _at_times(model.equations + model.constraints, times)]
    terms = [(derivative_order(chain), operand) for side in splits for chain, operand in side.rest]
    if any(_derivatives_in(operand) for order, operand in terms if not order):
        return False
    return any(_is_guided(order, operand) for order, operand in terms if order)


def _with_slope(coefficient: Expr, axis: int, places: Sequence[Array], parameters: Array) -> Array:
    """Its values, and its slopes along the axis."""
    with np.errstate(all="ignore"):
        return evaluate([coefficient, slope(coefficient, (X, Y)[axis])], places, parameters)


def _slopes_at_wall(coefficient: Expr, grid: Grid, places: Sequence[Array], parameters: Array) -> bool:
    for axis in np.flatnonzero(np.logical_not(grid.wraps)).tolist():
        values, slopes = _with_slope(coefficient, axis, places, parameters)
        harmless = _HARMLESS_SLOPE * np.ptp(values) / grid.lengths[axis]
        at_walls = np.abs(slopes.take([0, -1], axis))
        # With an infinite slope, as of √x, the solution is no smoother at an open wall.
        if np.isfinite(at_walls).all() and at_walls.max() > harmless > 0:
            return True
    return False


def _diffusion_vanishes_at_wall(model: Model, grid: Grid, places: Sequence[Array]) -> bool:
    """If it does, the solution is singular, and the estimate of the error at an open wall understates that."""
    for axis in np.flatnonzero(np.logical_not(grid.wraps)).tolist():
        for diffusivity in diffusivities_of(model.equations, axis, grid.dimension):
            values, slopes = np.abs(_with_slope(diffusivity, axis, places, model.parameters).take([0, -1], 1 + axis))
            if (values <= _VANISHES_WITHIN * grid.lengths[axis] * slopes).any():
                return True
    return False


def mirrors_make_corners(model: Model, grid: Grid, until: float) -> bool:
    """Data do not count, since they have corners everywhere. Nor do fourth derivatives, which are slow on stencils."""
    if not model.uses("x", "y") or not _has_guided_flux(model, times := representative_times(model, until)):
        return False
    sides = model.equations + model.constraints
    if any(derivative_orders(sides, len(model.all_fields), axis).max() > 2 for axis in range(grid.dimension)):
        return False
    formulas = [c for c in varying_coefficients(model) if not any(node.op == "data" for node in walk([c]))]
    places = np.meshgrid(*(np.linspace(*ends, PLACES_ALONG_AXIS) for ends in grid.bounds), indexing="ij", sparse=True)
    if _diffusion_vanishes_at_wall(model, grid, places):
        return False
    return any(_slopes_at_wall(c, grid, places, model.parameters) for c in _at_times(formulas, times))
