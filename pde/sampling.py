"""Expressions in x and y on a grid."""

from collections.abc import Sequence

import numpy as np

from ..kernels.base import Array
from ..models.codegen import array_function
from ..models.expr import COMPARISONS, Expr, T, X, Y, symbols, walk
from .grid import Grid

_SWITCHES = {*COMPARISONS, "sign", "floor", "ceil"}


def _evaluate(roots: Sequence[Expr], places: Sequence[Array], parameters: Array, noises: Sequence[Array]) -> Array:
    arguments = (T, *(X, Y)[: len(places)], *symbols("p", len(parameters)), *symbols("n", len(noises)))
    results = array_function(tuple(roots), arguments)(np.float64(0), *places, *parameters, *noises)
    shape = np.broadcast_shapes(*(place.shape for place in places))
    return np.array([np.broadcast_to(result, shape) for result in results], float).reshape(-1, *shape)


def sample(roots: Sequence[Expr], grid: Grid, parameters: Array, noises: Sequence[Array] = ()) -> Array:
    """The values at the grid points, at t = 0."""
    return _evaluate(roots, grid.coordinates(), parameters, noises)


def sample_across_jumps(roots: Sequence[Expr], grid: Grid, parameters: Array, noises: Sequence[Array] = ()) -> Array:
    """As `sample`, but a cell that a jump crosses gets its average.

    A point value would move the jump by up to half a cell: an error of first order that no tail reveals.
    """
    values = sample(roots, grid, parameters, noises)
    switches = [n for n in walk(roots) if n.op in _SWITCHES and n.uses("x", "y") and not n.uses("n")]
    if not switches:
        return values

    def shifted(places: Sequence[Array], offsets: Sequence[Array | float]) -> list[Array]:
        moved = [place + offset * step for place, offset, step in zip(places, offsets, grid.spacings, strict=True)]
        return [low + (place - low) % (high - low) for place, (low, high) in zip(moved, grid.bounds, strict=True)]

    centre, crossed = sample(switches, grid, parameters), np.zeros(grid.shape, bool)
    for corner in np.ndindex(*[2] * grid.dimension):
        places = shifted(grid.coordinates(), [(side - 0.5) * (1 - 1e-9) for side in corner])
        crossed |= (_evaluate(switches, places, parameters, ()) != centre).any(0)
    cells = np.nonzero(crossed)
    across = int(np.clip((2**21 / max(len(cells[0]), 1)) ** (1 / grid.dimension), 2, 2**16 if len(cells) == 1 else 64))
    inside = np.meshgrid(*[(np.arange(across) + 0.5) / across - 0.5] * grid.dimension)
    centres = [axis[index, None] for axis, index in zip(grid.axes(), cells, strict=True)]
    places = shifted(centres, [offsets.ravel() for offsets in inside])
    values[:, crossed] = _evaluate(roots, places, parameters, [noise[crossed, None] for noise in noises]).mean(-1)
    return values
