"""Where expressions in x and y jump, and the parts into which that cuts the cells of a grid.

On a line each jump is located to rounding. In the plane the cut cells are sampled finely. The seam of a periodic domain
is a jump for an expression that differs at the two ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..core.arrays import Array
from ..models.codegen import array_function
from ..models.expr import SWITCHES, Expr, T, X, Y, symbols, walk
from .grid import Grid

#: By dimension, about how many places are searched for jumps, so that a patch narrower than a cell is seen too.
_SEARCH_SAMPLES = {1: 2**16, 2: 2**18}
#: On a line, an interval that holds a jump is cut into so many pieces, so many times. That ends near rounding.
_SECTIONS, _SECTIONINGS = 128, 5
#: In the plane: the samples that all cut cells share, and the fewest and the most along one axis of a cell.
_CUT_SAMPLES, _FEWEST_ACROSS, _MOST_ACROSS = 2**21, 4, 256
#: Expressions of more nodes than this get fewer samples in proportion, so that the work stays bounded.
_USUAL_NODES = 60
#: A share of a cell that stands for "just beside".
_HAIR = 1e-9
#: Against an expression's range, a difference between the two ends that is more than rounding.
_SEAM_JUMP = 1e-9
#: Against the domain, the distance within which two jumps are one.
_SAME_JUMP = 1e-13


def evaluate(roots: Sequence[Expr], places: Sequence[Array], parameters: Array, noises: Sequence[Array] = ()) -> Array:
    """The values at t = 0, at places with one array for each axis."""
    arguments = (T, *(X, Y)[: len(places)], *symbols("p", len(parameters)), *symbols("n", len(noises)))
    results = array_function(tuple(roots), arguments)(np.float64(0), *places, *parameters, *noises)
    values = np.empty((len(roots), *np.broadcast_shapes(*(place.shape for place in places))))
    for index, result in enumerate(results):
        values[index] = result
    return values


@dataclass(frozen=True)
class Cuts:
    """Samples in the cells that jumps cut. Those of a cell are neighbours, and so are those of a part."""

    #: For each sample: its cell's flat index, its share of that cell, and along each axis its coordinate.
    cells: Array
    shares: Array
    places: list[Array]
    #: The first sample of each part, which lies on one side of every jump.
    part_starts: Array
    #: Marks the parts that begin a strand. A flux passes the parts of a strand in turn, and the strands side by side.
    begins_strand: Array


def _switches(roots: Sequence[Expr]) -> tuple[Expr, ...]:
    return tuple(node for node in walk(roots) if node.op in SWITCHES and node.uses("x", "y") and not node.uses("n"))


def _affordable(samples: int, roots: Sequence[Expr]) -> float:
    return samples * min(_USUAL_NODES / len(walk(roots)), 1.0)


def _on_jumping_seam(roots: Sequence[Expr], grid: Grid, parameters: Array, noise_count: int) -> Array:
    marks, quiet = np.zeros(grid.shape, bool), [np.zeros(())] * noise_count
    if not any(grid.wraps) or not any(root.uses("x", "y") for root in roots):
        return marks
    ranges = None
    for axis in np.flatnonzero(grid.wraps).tolist():
        places = [np.array(grid.bounds[axis]) if i == axis else along for i, along in enumerate(grid.axes())]
        values = evaluate(roots, np.meshgrid(*places, indexing="ij", sparse=True), parameters, quiet)
        with np.errstate(all="ignore"):
            jumps = np.abs(np.diff(values, axis=1 + axis)).reshape(len(roots), -1)
            if not jumps.any():
                continue
            if ranges is None:
                everywhere = evaluate(roots, grid.coordinates(), parameters, quiet)
                ranges = np.ptp(np.nan_to_num(everywhere).reshape(len(roots), -1), axis=1)
            jumping = (jumps > _SEAM_JUMP * ranges[:, None]) & np.isfinite(jumps)
        np.moveaxis(marks, axis, 0)[:1] |= jumping.any(0)
    return marks


def _differs(first: Array, second: Array) -> Array:
    """NaN counts as equal to itself."""
    return (first != second) & ((first == first) | (second == second))


@lru_cache(maxsize=16)
def _switching_places(switches: tuple[Expr, ...], low: float, high: float, parameters: tuple[float, ...]) -> Array:
    constants, found = np.array(parameters), []
    search = np.linspace(low, high, int(_affordable(_SEARCH_SAMPLES[1], switches)) + 2)
    fractions = np.arange(_SECTIONS + 1) / _SECTIONS
    for switch in switches:
        (values,) = evaluate([switch], [search], constants)
        left, width = search[:-1][_differs(values[:-1], values[1:])], search[1] - search[0]
        for _ in range(_SECTIONINGS if len(left) else 0):
            (values,) = evaluate([switch], [left[:, None] + width * fractions], constants)
            unchanged = ~_differs(values[:, 1:], values[:, :1])
            # If rounding hides the change, it is in the last piece.
            unchanged[:, -1] = False
            width /= _SECTIONS
            left = left + width * np.argmin(unchanged, axis=1)
        found.append(left + width / 2)
    places, same = np.sort(np.concatenate(found)), _SAME_JUMP * (high - low)
    return places[(np.diff(places, prepend=low) > same) & (places < high - same)]


def jump_places(roots: Sequence[Expr], line: Grid, parameters: Array, noise_count: int = 0) -> Array:
    """In ascending order. A jump at the seam is at the left end."""
    ((low, high),), switches = line.bounds, _switches(roots)
    places = _switching_places(switches, low, high, tuple(parameters.tolist())) if switches else np.zeros(0)
    return np.append(low, places) if _on_jumping_seam(roots, line, parameters, noise_count).any() else places


def cuts_on_line(jumps: Array, edges: Array, line: Grid) -> Cuts | None:
    """For cells between any edges, which may run on past the ends of a periodic line. Each part has one sample."""
    (low, _), (length,) = line.bounds[0], line.lengths
    breaks = np.concatenate([jumps - length, jumps, jumps + length]) if line.periodic else jumps
    breaks = breaks[(breaks > edges[0]) & (breaks < edges[-1])]
    if not len(breaks):
        return None
    cut = np.unique(np.searchsorted(edges, breaks, "right") - 1)
    ends = np.unique(np.concatenate([edges[cut], edges[cut + 1], breaks]))
    cells = np.searchsorted(edges, ends[:-1], "right") - 1
    is_part = np.isin(cells, cut)
    cells, lefts, rights = cells[is_part], ends[:-1][is_part], ends[1:][is_part]
    sizes, places = rights - lefts, (lefts + rights) / 2
    if line.periodic:
        # The seam passes through a grid point, so there the two one-sided limits are what is needed.
        places = np.where(lefts == low, low + _HAIR * sizes, np.where(rights == low, low - _HAIR * sizes, places))
        places = low + (places - low) % length
    shares = sizes / (edges[cells + 1] - edges[cells])
    return Cuts(cells, shares, [places], np.arange(len(cells)), np.diff(cells, prepend=-1) > 0)


def _places(grid: Grid, indices: Sequence[Array]) -> list[Array]:
    """The coordinates at fractional indices, which wrap around a periodic domain and are mirrored in a wall."""
    places = []
    for index, points, (low, high), wraps in zip(indices, grid.shape, grid.bounds, grid.wraps, strict=True):
        inside = index % points if wraps else points - np.abs(points - np.abs(index + 0.5))
        places.append(low + (high - low) * (inside / points))
    return places


def _crossed(switches: Sequence[Expr], grid: Grid, parameters: Array, shifts: Sequence[float]) -> Array:
    """Marks the cells within which a switch takes more than one value."""
    crossed = np.zeros(grid.shape, bool)
    if not switches:
        return crossed
    # An odd number, so that the grid point itself is among the samples.
    across = max(int(np.sqrt(_affordable(_SEARCH_SAMPLES[2], switches) / grid.size)), 1) | 1
    offsets = np.linspace(-0.5, 0.5, across + 2) * (1 - _HAIR)
    indices = [np.add.outer(np.arange(n) + shift, offsets).ravel() for n, shift in zip(grid.shape, shifts, strict=True)]
    places = _places(grid, np.meshgrid(*indices, indexing="ij", sparse=True))
    for switch in switches:
        by_cell = evaluate([switch], places, parameters).reshape(grid.shape[0], len(offsets), grid.shape[1], -1)
        crossed |= _differs(by_cell, by_cell[:, :1, :, :1]).any(1).any(-1)
    return crossed


def _strands(sides: Array, across: int, flux_axis: int | None) -> Array:
    """For [cell, sample], a number for each strand. Lines along the flux that meet a jump form one between them."""
    if flux_axis is None:
        return np.zeros(sides.shape)
    # Within a cell, x varies along the last axis.
    square, along = sides.reshape(-1, across, across), 2 - flux_axis
    return np.where(np.ptp(square, axis=along, keepdims=True) > 0, -np.inf, square).reshape(sides.shape)


def cuts_in_plane(
    roots: Sequence[Expr], grid: Grid, parameters: Array, noise_count: int = 0, flux_axis: int | None = None
) -> Cuts | None:
    """With a `flux_axis`, the cells are those around the faces that precede the grid's own along it."""
    switches, shifts = _switches(roots), [-0.5 if axis == flux_axis else 0.0 for axis in range(2)]
    crossed = _crossed(switches, grid, parameters, shifts)
    on_seam = _on_jumping_seam(roots, grid, parameters, noise_count)
    cells = np.flatnonzero(crossed | on_seam)
    if not len(cells):
        return None
    per_cell = _affordable(_CUT_SAMPLES, roots) / len(cells)
    # An even number, so that no sample lies on a jump that passes through the grid point.
    across = 2 * int(np.clip(np.sqrt(per_cell), _FEWEST_ACROSS, _MOST_ACROSS) / 2)
    offsets = np.meshgrid(*[(np.arange(across) + 0.5) / across - 0.5] * 2)
    # The seam passes through grid points, so there the two one-sided limits are all that is needed.
    extent = np.where(crossed.flat[cells], 1.0, _HAIR)[:, None]
    centres = [
        centre[:, None] + shift for centre, shift in zip(np.unravel_index(cells, grid.shape), shifts, strict=True)
    ]
    indices = [centre + extent * offset.ravel() for centre, offset in zip(centres, offsets, strict=True)]
    places = _places(grid, indices)
    # With unrelated weights, different values of the switches give different sums.
    weights = np.random.default_rng(0).uniform(1, 2, len(switches) + 2)
    sides = np.zeros(places[0].shape)
    for weight, index, wraps in zip(weights[len(switches) :], indices, grid.wraps, strict=True):
        if wraps:
            sides += np.where(index < 0, weight, 0.0)
    for weight, switch in zip(weights, switches, strict=False):
        sides += weight * np.nan_to_num(evaluate([switch], places, parameters)[0])
    strands = _strands(sides, across, flux_axis)
    order = np.lexsort((sides, strands))
    sides, strands, *places = (np.take_along_axis(array, order, 1) for array in (sides, strands, *places))
    begins_strand, begins_part = np.ones((2, *sides.shape), bool)
    begins_strand[:, 1:] = strands[:, 1:] != strands[:, :-1]
    begins_part[:, 1:] = begins_strand[:, 1:] | (sides[:, 1:] != sides[:, :-1])
    starts, shares = np.flatnonzero(begins_part), np.full(sides.size, 1 / across**2)
    return Cuts(cells.repeat(across**2), shares, [p.ravel() for p in places], starts, begins_strand.flat[starts])


def cuts_of_cells(roots: Sequence[Expr], grid: Grid, parameters: Array, noise_count: int = 0) -> Cuts | None:
    if grid.dimension == 2:
        return cuts_in_plane(roots, grid, parameters, noise_count)
    (centres,), (spacing,) = grid.axes(), grid.spacings
    edges = np.append(centres - spacing / 2, centres[-1] + spacing / 2)
    return cuts_on_line(jump_places(roots, grid, parameters, noise_count), edges, grid)
