"""Whether a model's solutions can have corners or jumps, which no grid resolves."""

import numpy as np

from ...core.arrays import TINY, Array
from ...models.formulas.expr import SWITCHES, Expr, walk
from ...models.model import Model
from .frozen_coefficients import damping_range, own_symbols, reaction_rates
from .grid import Grid

_FUNCTIONS_WITH_CORNERS = frozenset({"abs", "min", "max"})
#: Diffusion is degenerate where the diffusivity is below this share of its largest value.
_DEGENERATE_DIFFUSIVITY = 1e-2


def _is_sharp(node: Expr) -> bool:
    return node.op in SWITCHES | _FUNCTIONS_WITH_CORNERS or (node.op == "data" and node.value.interpolation != "cubic")


def sharp_terms(model: Model) -> list[Expr]:
    """The terms that have a jump or a corner in the fields or in space."""
    return [node for node in walk(model.equations) if _is_sharp(node) and node.uses("u", "x", "y")]


def is_smoothed(model: Model, grid: Grid, values: Array, t: float) -> list[bool]:
    """For each field, whether its short waves are damped everywhere, by a second or a fourth derivative."""
    least, largest = damping_range(model, grid, values, t)
    return [bool(orders.any()) for orders in least > _DEGENERATE_DIFFUSIVITY * abs(largest)]


def outruns_diffusion(model: Model, grid: Grid, values: Array, t: float, axis: int) -> Array:
    """For each field, whether its drift along the axis crosses a cell at least about as soon as its diffusion."""
    uniform, short = (own_symbols(model, grid, values, t, k / np.array(grid.spacings))[axis] for k in (0.0, 1.0))
    return np.abs(short.imag) > np.abs(short.real - uniform.real) / 2


def front_widths(model: Model, grid: Grid, values: Array, t: float) -> Array:
    """For each field √(D/r), from its largest diffusivity and its fastest own rate; inf if it lacks either."""
    diffusivities, rates = damping_range(model, grid, values, t)[1][:, 0], reaction_rates(model, grid, values, t)
    return np.where(diffusivities > 0, np.sqrt(np.abs(diffusivities)) / np.sqrt(rates + TINY), np.inf)


def smoothing_times(model: Model, grid: Grid, values: Array, t: float) -> Array:
    """For each field, the time in which its weakest diffusion crosses a cell; inf if it has none somewhere."""
    least, spacing = damping_range(model, grid, values, t)[0], max(grid.spacings)
    rates = np.maximum(least, 0.0) @ [spacing**-2, spacing**-4]
    return np.where(rates > 0, 1 / (rates + TINY), np.inf)
