"""The parts into which jumps cut the cells of a grid in the plane.

A cut cell is crossed by parallel lines, and along each line the jumps are located by bisection. So a layer that is far
thinner than a cell keeps its width. The lines themselves are spaced to fit the jumps that the cell's middle line meets,
which makes the parts exact where the jumps run along the axes.

A flux takes all the lines of its cell side by side. But some of them pass round a thin layer that cuts the cell at an
angle, and would short-circuit it. There only the middle line counts, which joins the two grid points. It crosses a
layer of width w at an angle θ over w/cos θ. That offsets a staircase's extra faces, so the layer keeps its resistance.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..models.expr import Expr
from .cuts import HAIR, Cuts, affordable, differs, evaluate, middles_of_layers, on_jumping_seam, switches_in
from .grid import Grid

#: About this many places are searched for jumps, so that a patch narrower than a cell is seen too.
_SEARCH_SAMPLES = 2**18
#: The samples allowed for all cut cells together. A cell with n lines takes n².
_CUT_SAMPLES = 2**21
_FEWEST_LINES = 4
_MOST_LINES = 256
#: Along a line the jumps are located exactly, so this many samples between them are enough.
_MOST_ALONG = 16
#: They locate a jump to about 1e-13 of a cell.
_HALVINGS = 40
#: A shorter share of a cell lies between two copies of one jump.
_SHORTEST = 1e-11
#: A layer is thin if a line of this many cells passes right through it. No grid point then touches both of its sides.
_THIN_LAYER_CELLS = 4
#: It resists if a coefficient is this many times as large on both sides. Less contrast makes a short circuit harmless.
_LAYER_CONTRAST = 4

#: From the numbers of some segments and an offset along each, between -1/2 and 1/2, to the coordinates.
Path = Callable[[Array, Array], list[Array]]


class Pieces(NamedTuple):
    """Of segments of unit length, in the order of the segments and along each."""

    segments: Array
    middles: Array
    lengths: Array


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
    across = max(int(np.sqrt(affordable(_SEARCH_SAMPLES, switches) / grid.size)), 1) | 1
    offsets = np.linspace(-0.5, 0.5, across + 2) * (1 - HAIR)
    indices = [np.add.outer(np.arange(n) + shift, offsets).ravel() for n, shift in zip(grid.shape, shifts, strict=True)]
    places = _places(grid, np.meshgrid(*indices, indexing="ij", sparse=True))
    for switch in switches:
        by_cell = evaluate([switch], places, parameters).reshape(grid.shape[0], len(offsets), grid.shape[1], -1)
        crossed |= differs(by_cell, by_cell[:, :1, :, :1]).any(1).any(-1)
    return crossed


def _jumps(switch: Expr, parameters: Array, path: Path, segments: Array, edges: Array) -> tuple[Array, Array]:
    """The segment and the offset of a jump, for each two neighbouring edges between which the switch changes."""
    (values,) = evaluate([switch], path(segments, edges), parameters)
    before = np.flatnonzero(differs(values[:-1], values[1:]) & (segments[:-1] == segments[1:]))
    low, high = edges[before], edges[before + 1]
    for _ in range(_HALVINGS if len(before) else 0):
        middle = (low + high) / 2
        has_changed = differs(evaluate([switch], path(segments[before], middle), parameters)[0], values[before])
        low, high = np.where(has_changed, low, middle), np.where(has_changed, middle, high)
    return segments[before], (low + high) / 2


def divided(switches: Sequence[Expr], parameters: Array, path: Path, count: int, even_pieces: int) -> Pieces:
    """Divide `count` segments evenly, and again at each jump."""
    segments = np.arange(count).repeat(even_pieces + 1)
    edges = np.tile(np.linspace(-0.5, 0.5, even_pieces + 1) * (1 - HAIR), count)
    for group in (middles_of_layers(switches), switches):
        found = [(segments, edges), *(_jumps(switch, parameters, path, segments, edges) for switch in group)]
        segments, edges = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((edges, segments))
        segments, edges = segments[order], edges[order]
    # From one segment to the next the difference is negative.
    kept = np.flatnonzero(np.diff(edges) > _SHORTEST)
    lengths = edges[kept + 1] - edges[kept]
    totals = np.bincount(segments[kept], lengths)
    return Pieces(segments[kept], edges[kept] + lengths / 2, lengths / totals[segments[kept]])


def _meets_layer(roots: Sequence[Expr], parameters: Array, path: Path, count: int) -> tuple[Array, Array]:
    """For each segment, lengthened to span a thin layer: whether it passes through one, and whether it meets a jump."""

    def longer(segments: Array, offsets: Array) -> list[Array]:
        return path(segments, _THIN_LAYER_CELLS * offsets)

    pieces = divided(switches_in(roots), parameters, longer, count, 2 * _THIN_LAYER_CELLS)
    sizes = np.abs(evaluate(roots, longer(pieces.segments, pieces.middles), parameters))
    counts = np.bincount(pieces.segments)
    firsts = np.cumsum(counts) - counts
    at_ends = np.minimum(sizes[:, firsts], sizes[:, firsts + counts - 1])
    dips = at_ends > _LAYER_CONTRAST * np.minimum.reduceat(sizes, firsts, 1)
    return np.asarray(dips.any(0)), counts > 2 * _THIN_LAYER_CELLS


def _with_middle_lines(lines: Pieces, marks: Array) -> Pieces:
    """A marked cell keeps one line, through its middle."""
    kept = ~marks[lines.segments] | (np.diff(lines.segments, prepend=-1) > 0)
    alone = marks[lines.segments[kept]]
    middles, lengths = np.where(alone, 0.0, lines.middles[kept]), np.where(alone, 1.0, lines.lengths[kept])
    return Pieces(lines.segments[kept], middles, lengths)


def _sides(switches: Sequence[Expr], grid: Grid, parameters: Array, indices: Sequence[Array]) -> Array:
    """A number that is the same for two samples if no jump or seam lies between them."""
    # With unrelated weights, different values of the switches give different sums.
    weights = np.random.default_rng(0).uniform(1, 2, len(switches) + 2)
    sides, places = np.zeros(len(indices[0])), _places(grid, indices)
    for weight, index, wraps in zip(weights[len(switches) :], indices, grid.wraps, strict=True):
        if wraps:
            sides += np.where(index < 0, weight, 0.0)
    for weight, switch in zip(weights, switches, strict=False):
        sides += weight * np.nan_to_num(evaluate([switch], places, parameters)[0])
    return sides


def _varies_within(groups: Array, values: Array) -> Array:
    """For each value, whether any other in its group differs from it. `groups` counts up from 0."""
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    return (np.minimum.reduceat(values, firsts) < np.maximum.reduceat(values, firsts))[groups]


def _in_order(cells: Array, shares: Array, places: list[Array], strands: Array, sides: Array) -> Cuts:
    order = np.lexsort((sides, strands, cells))
    cells, strands, sides = cells[order], strands[order], sides[order]
    begins_strand = np.append(True, (cells[1:] != cells[:-1]) | (strands[1:] != strands[:-1]))
    starts = np.flatnonzero(begins_strand | np.append(True, sides[1:] != sides[:-1]))
    return Cuts(cells, shares[order], [along[order] for along in places], starts, begins_strand[starts])


def cuts_in_plane(
    roots: Sequence[Expr], grid: Grid, parameters: Array, noise_count: int = 0, flux_axis: int | None = None
) -> Cuts | None:
    """With a `flux_axis`, the cells are those around the faces that precede the grid's own along it."""
    switches, shifts = switches_in(roots), [-0.5 if axis == flux_axis else 0.0 for axis in range(2)]
    crossed, on_seam = (
        _crossed(switches, grid, parameters, shifts),
        on_jumping_seam(roots, grid, parameters, noise_count),
    )
    suspected = crossed | _crossed(middles_of_layers(switches), grid, parameters, shifts)
    cells = np.flatnonzero(suspected | on_seam)
    if not len(cells):
        return None
    # An even number, so that no sample lies on a seam, which passes through the grid point.
    count = 2 * int(np.clip(np.sqrt(affordable(_CUT_SAMPLES, roots) / len(cells)), _FEWEST_LINES, _MOST_LINES) / 2)
    # On a seam, the two one-sided limits are all that is needed.
    extents, along_axis = np.where(suspected.flat[cells], 1.0, HAIR), flux_axis or 0
    centres = [centre + shift for centre, shift in zip(np.unravel_index(cells, grid.shape), shifts, strict=True)]

    def indices_at(owners: Array, along: Array | float, across: Array | float) -> list[Array]:
        offsets = (across, along) if along_axis else (along, across)
        return [centre[owners] + extents[owners] * offset for centre, offset in zip(centres, offsets, strict=True)]

    def along_middle(owners: Array, along: Array) -> list[Array]:
        return _places(grid, indices_at(owners, along, 0.0))

    def across_middle(owners: Array, across: Array) -> list[Array]:
        return _places(grid, indices_at(owners, 0.0, across))

    def on_lines(numbers: Array, along: Array) -> list[Array]:
        return _places(grid, indices_at(lines.segments[numbers], along, lines.middles[numbers]))

    lines = divided(switches, parameters, across_middle, len(cells), count)
    if flux_axis is not None:
        is_crossing, meets_jump = _meets_layer(roots, parameters, along_middle, len(cells))
        is_beside, _ = _meets_layer(roots, parameters, across_middle, len(cells))
        may_be_oblique = meets_jump | any(switch.uses("x") and switch.uses("y") for switch in switches)
        lines = _with_middle_lines(lines, is_crossing | (is_beside & may_be_oblique))
    samples = divided(switches, parameters, on_lines, len(lines.segments), min(count, _MOST_ALONG))
    owners = lines.segments[samples.segments]
    indices = indices_at(owners, samples.middles, lines.middles[samples.segments])
    sides, shares = _sides(switches, grid, parameters, indices), samples.lengths * lines.lengths[samples.segments]
    # Lines along the flux that meet a jump form one strand between them.
    strands = (
        np.zeros(len(sides)) if flux_axis is None else np.where(_varies_within(samples.segments, sides), -1, sides)
    )
    is_cut = (crossed | on_seam).flat[cells[owners]] | _varies_within(owners, sides)
    if not is_cut.any():
        return None
    places = [along[is_cut] for along in _places(grid, indices)]
    return _in_order(cells[owners[is_cut]], shares[is_cut], places, strands[is_cut], sides[is_cut])
