"""Weights of eighth order for derivatives and convolutions, from Lagrange interpolation through nearby points."""

import math
from collections.abc import Sequence

import numpy as np

from ....core.arrays import SOLVER_NOISE, Array
from ....core.compiling.loops import fused_loop
from ....kernels.base import Kernel
from ...base.polynomials import gauss_rule, lagrange_polynomials

ORDER = 8
#: The degree of the splines that interpolate between cells. They are then as accurate as the interior stencils.
SPLINE_DEGREE = ORDER - 1
#: A stencil reaches this many cells to either side.
REACH = ORDER // 2
#: The points, counted from a cell's left end, through which a profile is interpolated in that cell.
NODES = np.arange(1 - REACH, REACH + 1)
#: At an open wall, polynomials pass through this many cells. More would be unstable under a drift.
WALL_CELLS = 6
#: The first cells' weights in the midpoint rule with Gregory's correction, which has sixth order.
END_WEIGHTS = 1 + np.array([909, -2213, 2145, -1047, 206]) / 5760
#: Gauss's rule with this many points integrates that polynomial times a smooth piece of the kernel to rounding.
_GAUSS_POINTS = 10
#: In the plane the panels are half a cell across, and so fewer points do.
_RADIAL_POINTS = 4
#: The points to a cell along each circle.
_POINTS_PER_CELL_OF_ARC = 2
#: The arcs of one call of their loop. Ctrl-C can act between two calls.
_ARCS_PER_CALL = 256


def _derivative_at_zero(nodes: Array, order: int) -> Array:
    """The weights of the values at the nodes: each one's Lagrange polynomial, differentiated."""
    return lagrange_polynomials(tuple(nodes.tolist()))[:, order] * math.factorial(order)


def derivative_weights(order: int, spacing: float) -> Array:
    """Central differences, in the order that np.convolve needs."""
    if order == 0:
        return np.ones(1)
    half = (order + 1) // 2 + REACH - 1
    return _derivative_at_zero(np.arange(-half, half + 1), order)[::-1] / spacing**order


def face_weights(order: int) -> Array:
    """For the value or the first derivative at a face: the weights of the cells ahead of it, the nearest first."""
    return _derivative_at_zero(NODES - 0.5, order)[REACH:]


def as_flux(weights_ahead: Array) -> Array:
    """The weights of a flux whose difference between two neighbours is the given stencil (Shu and Osher's form)."""
    return np.cumsum(weights_ahead[::-1])[::-1]


_DENOMINATORS = np.array([np.prod(j - NODES[j != NODES]) for j in NODES], float)
_INVERSE_DENOMINATORS = 1 / _DENOMINATORS


def interpolation_weights(fractions: Array) -> Array:
    """[node, ...]: the weights of the NODES for places that far into the cell."""
    factors = [fractions - node for node in NODES.tolist()]
    before, after = [np.ones_like(fractions)], [np.ones_like(fractions)]
    for first, last in zip(factors[:-1], factors[:0:-1], strict=True):
        before.append(before[-1] * first)
        after.append(after[-1] * last)
    return np.array(
        [left * right / below for left, right, below in zip(before, after[::-1], _DENOMINATORS, strict=True)]
    )


def with_mass(weights: Array, mass: float) -> Array:
    """What is missing is spread in proportion, so that a uniform state sees the exact mass and tails keep digits."""
    return weights + (mass - weights.sum()) * np.abs(weights) / np.abs(weights).sum()


def is_cut_short(weights: Array, mass: float) -> bool:
    """Whether the weights lack more of the mass than the quadrature's own error explains."""
    return bool(abs(mass - weights.sum()) > SOLVER_NOISE * np.abs(weights).sum())


def line_weights(kernel: Kernel, spacing: float, decay: float, farthest: float) -> Array:
    """Weights that integrate the kernel exactly against the local interpolating polynomial.

    They reach as far as a profile that grows like exp(decay |x|) needs, but not beyond the distance `farthest`.
    """
    # Lengths are in cells. Each panel lies within one cell and within one smooth piece of the kernel.
    edges = np.unique(np.clip(kernel.pieces(decay), -farthest, farthest) / spacing)
    places, shares = gauss_rule(np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1])), _GAUSS_POINTS)
    masses, cells = kernel.values(places * spacing) * shares * spacing, np.floor(places).astype(int)
    half = int(np.abs(cells).max()) + REACH
    taps = (half + cells + NODES[:, None]).ravel()
    return np.bincount(taps, (masses * interpolation_weights(places - cells)).ravel(), 2 * half + 1)


def half_cell_moments(kernel: Kernel, spacing: float, decay: float, farthest: float) -> Array:
    """[node, interval, half]: the parts that `line_weights` sums. The middle interval begins at the distance 0."""
    edges = np.unique(np.clip(kernel.pieces(decay), -farthest, farthest) / spacing)
    places, shares = gauss_rule(np.union1d(edges, np.arange(np.ceil(2 * edges[0]), 2 * edges[-1]) / 2), _GAUSS_POINTS)
    parts = kernel.values(places * spacing) * shares * spacing * interpolation_weights(places % 1)
    centre = int(np.abs(edges).max()) + 1
    halves = np.floor(2 * places).astype(int) + 2 * centre
    return np.array([np.bincount(halves, part, 4 * centre) for part in parts]).reshape(len(NODES), -1, 2)


def _set_interpolation_weights(out: Array, fraction: float) -> None:
    """As `interpolation_weights`, for one place."""
    before = after = 1.0
    for m in range(ORDER):
        out[m] = before * _INVERSE_DENOMINATORS[m]
        before *= fraction - (m + 1 - REACH)
    for m in range(ORDER - 1, -1, -1):
        out[m] *= after
        after *= fraction - (m + 1 - REACH)


def _first_tap(place: float, period: int, count: int) -> np.uintp:
    """Among `count` centred weights, that of the first node. The place is taken to the period about the centre."""
    return np.uintp((int(place) + period // 2) % period - period // 2 + count // 2 + 1 - REACH)


@fused_loop
def _spread_arcs(weights: Array, periods: Array, radii: Array, masses: Array, counts: Array, work: Array) -> None:
    """Add quarter circles, each as so many equal point masses. `radii` is [arc, axis], in cells."""
    along_x, along_y = work[0], work[1]
    for arc in range(len(masses)):
        for point in range(counts[arc]):
            angle = (point + 0.5) * np.pi / 2 / counts[arc]
            x, y = radii[arc, 0] * np.cos(angle), radii[arc, 1] * np.sin(angle)
            _set_interpolation_weights(along_x, x - int(x))
            _set_interpolation_weights(along_y, y - int(y))
            row, column = _first_tap(x, periods[0], len(weights)), _first_tap(y, periods[1], weights.shape[1])
            for i in range(ORDER):
                mass = masses[arc] * along_x[i]
                for j in range(ORDER):
                    weights[row + i, column + j] += mass * along_y[j]


def plane_weights(
    kernel: Kernel, spacings: list[float], decay: float, farthest: float, periods: Sequence[int] | None = None
) -> Array:
    """The same for a radial kernel, in polar coordinates over one quadrant, whose mirror images are the others.

    With `periods`, distant weights are moved by whole periods, so that they reach little more than half of one.
    """
    edges, finest = np.unique(np.clip(kernel.pieces(decay), 0, farthest)), min(spacings)
    radii, shares = gauss_rule(np.union1d(edges, np.arange(0, edges[-1], finest)), _RADIAL_POINTS)
    counts = np.ceil(_POINTS_PER_CELL_OF_ARC * np.pi / 2 * radii / finest).astype(np.int64) + REACH
    masses, in_cells = kernel.radial(radii) * shares * radii * np.pi / 2 / counts, radii[:, None] / spacings
    # The shortest periods that move nothing.
    lengths = 2 * in_cells[-1].astype(np.int64) + 1
    lengths = lengths if periods is None else np.minimum(lengths, periods)
    weights, work = np.zeros(2 * (lengths // 2 + REACH) + 1), np.zeros((2, ORDER))
    for first in range(0, len(radii), _ARCS_PER_CALL):
        own = slice(first, first + _ARCS_PER_CALL)
        _spread_arcs(weights, lengths, in_cells[own], masses[own], counts[own], work)
    weights = weights + weights[::-1]
    return weights + weights[:, ::-1]
