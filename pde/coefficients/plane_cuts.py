"""The parts into which jumps cut the cells of a grid in the plane.

A cut cell is crossed by parallel lines, and along each line the jumps are located by bisection. So a layer that is far
thinner than a cell keeps its width. The lines themselves are spaced to fit the jumps that the cell's middle line meets,
which makes the parts exact where the jumps run along the axes. Lines and their samples also fit the points of a table
that the grid misses (see `details`).

A flux takes all the lines of its cell side by side. But some of them pass round a thin layer that cuts the cell at an
angle, and would short-circuit it. There only the middle line counts, which joins the two grid points. It crosses a
layer of width w at an angle θ over w/cos θ. That offsets a staircase's extra faces, so the layer keeps its resistance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...models.formulas.expr import Expr
from ..base.grid import Grid
from .cuts import (
    HAIR,
    Cuts,
    affordable,
    any_varies,
    coefficients_at,
    differs,
    evaluate,
    grouped,
    locate_jumps,
    middles_of_layers,
    on_jumping_seam,
    switches_in,
    varies_within,
)
from .details import AFFORDABLE_SAMPLES, Detail, breaks_of, cells_to_integrate, levels, missed_details, quadrature
from .peak_cells import cells_reached
from .peaks import Peaks
from .table_cuts import edges_of_cells, table_nodes

#: About this many places are searched for jumps, so that a patch narrower than a cell is seen too.
_SEARCH_SAMPLES = 2**18
#: The samples allowed for all cut cells together. A cell with n lines takes n².
_CUT_SAMPLES = 2**21
#: Fewer lines would misjudge the area that a curved jump cuts off.
_FEWEST_LINES = 4
#: More would gain nothing beside the error of the grid itself.
_MOST_LINES = 256
#: Along a line the jumps are located exactly, so this many samples between them are enough.
_MOST_SAMPLES_ALONG_LINE = 16
#: As a share of a cell. A shorter piece lies between two copies of one jump, which differ by the bisection's error.
_SHORTEST_PIECE = 1e-11
#: A layer is thin if a line of this many cells passes right through it. No grid point then touches both of its sides.
_THIN_LAYER_CELLS = 4
#: It resists if a coefficient is this many times as large on both sides. Less contrast makes a short circuit harmless.
_LAYER_CONTRAST = 4
#: With so many nodes between two points of a table, that contrast is seen at the bottom of a V-shaped trench.
_NODES_IN_LAYERS = 3

#: From the numbers of some segments and an offset along each, between -1/2 and 1/2, to the coordinates.
Path = Callable[[Array, Array], list[Array]]
#: For each break: its segment, and its offset along that.
Breaks = tuple[Array, Array]


class _Reach(NamedTuple):
    """Some details, and marks on the cells that their breaks cut."""

    details: Sequence[Detail]
    marks: Array


class Pieces(NamedTuple):
    """The pieces of some segments of unit length, in the order of the segments and along each."""

    segments: Array
    middles: Array
    lengths: Array

    def at_nodes(self, nodes: Array, weights: Array) -> "Pieces":
        """Each piece divided further, into one for each node of a quadrature rule."""
        middles = self.middles[:, None] + np.outer(self.lengths, nodes)
        return Pieces(self.segments.repeat(len(nodes)), middles.ravel(), np.outer(self.lengths, weights).ravel())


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

    def values_at(offsets: Array) -> Array:
        return evaluate([switch], path(segments[before, None], offsets), parameters)[0]

    return segments[before], locate_jumps(values_at, edges[before], edges[before + 1], values[before])


def _joined(breaks: Sequence[Breaks]) -> Breaks:
    """In the order of the segments, and along each."""
    segments, edges = map(np.concatenate, zip(*breaks, strict=True))
    order = np.lexsort((edges, segments))
    return segments[order], edges[order]


def divided(
    switches: Sequence[Expr], parameters: Array, path: Path, count: int, even_pieces: int, known: Sequence[Breaks] = ()
) -> Pieces:
    """Divide `count` segments evenly, at the known breaks, and again at each jump."""
    segments = np.arange(count).repeat(even_pieces + 1)
    edges = np.tile(np.linspace(-0.5, 0.5, even_pieces + 1) * (1 - HAIR), count)
    if known:
        segments, edges = _joined([(segments, edges), *known])
    for group in filter(None, (middles_of_layers(switches), switches)):
        segments, edges = _joined([(segments, edges), *(_jumps(s, parameters, path, segments, edges) for s in group)])
    # From one segment to the next the difference is negative.
    kept = np.flatnonzero(np.diff(edges) > _SHORTEST_PIECE)
    lengths = edges[kept + 1] - edges[kept]
    totals = np.bincount(segments[kept], lengths)
    return Pieces(segments[kept], edges[kept] + lengths / 2, lengths / totals[segments[kept]])


def _known_breaks(details: Sequence[Detail], grid: Grid, axis: int, centres: Array, length: float = 1) -> Breaks:
    """The details' breaks on segments of `length` cells along this axis, centred at these fractional indices."""
    points, wraps = grid.shape[axis], grid.wraps[axis]
    own = np.append(0.0, (breaks_of(details, grid, axis) - grid.bounds[axis][0]) / grid.spacings[axis])
    images = [own - points, own, own + points] if wraps else [-own - 0.5, own - 0.5, 2 * points - own - 0.5]
    indices, reach = np.unique(images), length * (1 - 2 * HAIR) / 2
    firsts, beyond = np.searchsorted(indices, centres - reach), np.searchsorted(indices, centres + reach)
    counts = beyond - firsts
    segments = np.arange(len(centres)).repeat(counts)
    chosen = np.arange(len(segments)) + (beyond - np.cumsum(counts))[segments]
    return segments, (indices[chosen] - centres[segments]) / length


def _reaches(details: Sequence[Detail], grid: Grid, edges: Sequence[Array], parameters: Array) -> list[_Reach]:
    """The breaks of tables, and the seams, run through the whole grid. Those of peaks end."""
    if not details:
        return []
    peaks = [detail for detail in details if isinstance(detail, Peaks)]
    tables = [detail for detail in details if not isinstance(detail, Peaks)]
    of_peaks = zip(peaks, cells_reached(peaks, grid, edges, parameters), strict=True)
    return [_Reach(tables, np.ones(grid.shape, bool)), *(_Reach([each], marks) for each, marks in of_peaks)]


def _with_break(reaches: Sequence[_Reach], grid: Grid, shifts: Sequence[float]) -> Array:
    has_break = np.zeros(grid.shape, bool)
    for details, marks in reaches:
        for axis, shift in enumerate(shifts):
            lines, _ = _known_breaks(details, grid, axis, np.arange(grid.shape[axis]) + shift)
            np.moveaxis(has_break, axis, 0)[lines] |= np.moveaxis(marks, axis, 0)[lines]
    return has_break


def _with_middle_lines(lines: Pieces, marks: Array) -> Pieces:
    """A marked cell keeps one line, through its middle."""
    kept = ~marks[lines.segments] | (np.diff(lines.segments, prepend=-1) > 0)
    alone = marks[lines.segments[kept]]
    middles, lengths = np.where(alone, 0.0, lines.middles[kept]), np.where(alone, 1.0, lines.lengths[kept])
    return Pieces(lines.segments[kept], middles, lengths)


def _sides(switches: Sequence[Expr], places: Sequence[Array], parameters: Array) -> Array:
    """A number that is the same for two samples if no switch changes between them."""
    # With unrelated weights, different values of the switches give different sums.
    weights, sides = np.random.default_rng(0).uniform(1, 2, len(switches)), np.zeros(len(places[0]))
    for weight, switch in zip(weights, switches, strict=True):
        sides += weight * np.nan_to_num(evaluate([switch], places, parameters)[0])
    return sides


def _sides_of_seams(grid: Grid, indices: Sequence[Array]) -> Array:
    """As `_sides`, for the seams of a periodic domain."""
    before = [(index < 0) & wraps for index, wraps in zip(indices, grid.wraps, strict=True)]
    return np.sqrt(2) * before[0] + np.sqrt(3) * before[1]


@dataclass(frozen=True)
class _Cells:
    """The cells that may be cut. Offsets from their centres are shares of a cell, along `axis` and across it."""

    roots: Sequence[Expr]
    #: The tables and peaks that the grid misses.
    details: Sequence[Detail]
    #: The same, each with its marks for these cells alone.
    reaches: Sequence[_Reach]
    grid: Grid
    parameters: Array
    axis: int
    #: Along each axis, as fractional indices.
    centres: list[Array]
    #: 1; or a hair for a cell on a seam, where the two one-sided limits are all that is needed.
    extents: Array

    def indices_at(self, owners: Array, along: Array | float, across: Array | float) -> list[Array]:
        pairs = zip(self.centres, (across, along) if self.axis else (along, across), strict=True)
        return [centre[owners] + self.extents[owners] * offset for centre, offset in pairs]

    def _pieces(self, path: Path, axis: int, owners: Array, even_pieces: int, length: float = 1) -> Pieces:
        """The pieces of one segment along this axis in each of the cells `owners`."""
        known = []
        for details, marks in self.reaches:
            reached = np.flatnonzero(marks[owners])
            segments, offsets = _known_breaks(details, self.grid, axis, self.centres[axis][owners[reached]], length)
            known.append((reached[segments], offsets))
        return divided(switches_in(self.roots), self.parameters, path, len(owners), even_pieces, known)

    def _middle_line(self, axis: int, length: float = 1) -> Path:
        def path(owners: Array, offsets: Array) -> list[Array]:
            both = (length * offsets, 0.0) if axis == self.axis else (0.0, length * offsets)
            return _places(self.grid, self.indices_at(owners, *both))

        return path

    def meet_layer(self, axis: int) -> tuple[Array, Array]:
        """For each middle line, lengthened to span a thin layer: whether it passes through one, or meets any jump."""
        path, owners = self._middle_line(axis, _THIN_LAYER_CELLS), np.arange(len(self.extents))
        pieces = self._pieces(path, axis, owners, 2 * _THIN_LAYER_CELLS, _THIN_LAYER_CELLS)
        pieces = pieces.at_nodes(*quadrature(self.details, _NODES_IN_LAYERS))
        sizes = np.abs(coefficients_at(self.roots, path(pieces.segments, pieces.middles), self.parameters, 0))
        counts = np.bincount(pieces.segments)
        firsts = np.cumsum(counts) - counts
        at_ends = np.minimum(sizes[:, firsts], sizes[:, firsts + counts - 1])
        least, largest = np.minimum.reduceat(sizes, firsts, 1), np.maximum.reduceat(sizes, firsts, 1)
        meets_jump = (largest > _LAYER_CONTRAST * least).any(0) if self.details else counts > 2 * _THIN_LAYER_CELLS
        return np.asarray((at_ends > _LAYER_CONTRAST * least).any(0)), np.asarray(meets_jump)

    def lines(self, count: int, in_flux: bool) -> Pieces:
        """The parallel lines through each cell. A piece's middle is a line's offset, and its length the width."""
        across, switches = 1 - self.axis, switches_in(self.roots)
        lines = self._pieces(self._middle_line(across), across, np.arange(len(self.extents)), count)
        lines = lines.at_nodes(*quadrature(self.details, 1))
        if not in_flux:
            return lines
        (is_crossing, meets_jump), (is_beside, _) = self.meet_layer(self.axis), self.meet_layer(across)
        may_be_oblique = meets_jump | any(switch.uses("x") and switch.uses("y") for switch in switches)
        return _with_middle_lines(lines, is_crossing | (is_beside & may_be_oblique))

    def samples_on(self, lines: Pieces, count: int) -> Pieces:
        def path(numbers: Array, along: Array) -> list[Array]:
            return _places(self.grid, self.indices_at(lines.segments[numbers], along, lines.middles[numbers]))

        pieces = self._pieces(path, self.axis, lines.segments, count)
        return pieces.at_nodes(*quadrature(self.details, AFFORDABLE_SAMPLES / len(pieces.segments)))

    def details_vary(self, owners: Array, places: Sequence[Array]) -> Array:
        """For each sample, whether a table, or a formula whose peaks reach its cell, varies within that cell."""
        found = any_varies(table_nodes(self.roots), owners, places, self.parameters)
        for details, marks in self.reaches:
            formulas = [detail.formula for detail in details if isinstance(detail, Peaks)]
            if formulas and len(reached := np.flatnonzero(marks[owners])):
                within = [along[reached] for along in places]
                found[reached] |= any_varies(formulas, owners[reached], within, self.parameters)
        return found


def _strands_by_conductance(samples: Pieces, values: Array, cut_cells: int) -> Array:
    """Lines with alike harmonic means conduct alike, so they may as well be passed in turn."""
    resistances = [np.bincount(samples.segments, samples.lengths / (np.abs(row) + UNDERFLOW)) for row in values]
    return levels(1 / (np.array(resistances) + UNDERFLOW), cut_cells)[samples.segments]


def cuts_in_plane(
    roots: Sequence[Expr], grid: Grid, parameters: Array, noise_count: int = 0, flux_axis: int | None = None
) -> Cuts | None:
    """With a `flux_axis`, the cells are those around the faces that precede the grid's own along it."""
    switches, shifts = switches_in(roots), [-0.5 if axis == flux_axis else 0.0 for axis in range(2)]
    in_flux = flux_axis is not None
    edges = edges_of_cells(grid, flux_axis)
    details = missed_details(roots, grid, edges, parameters, in_flux)
    crossed, on_seam = (
        _crossed(switches, grid, parameters, shifts),
        on_jumping_seam(roots, grid, parameters, noise_count),
    )
    suspected = crossed | _crossed(middles_of_layers(switches), grid, parameters, shifts)
    reaches = _reaches(details, grid, edges, parameters)
    suspected |= cells_to_integrate(details, _with_break(reaches, grid, shifts), in_flux)
    cells = np.flatnonzero(suspected | on_seam)
    if not len(cells):
        return None
    # An even number, so that no sample lies on a seam, which passes through the grid point.
    count = 2 * int(np.clip(np.sqrt(affordable(_CUT_SAMPLES, roots) / len(cells)), _FEWEST_LINES, _MOST_LINES) / 2)
    # Without switches nothing needs searching for, and the tables break at a seam.
    count = count if switches or not details else 1
    centres = [centre + shift for centre, shift in zip(np.unravel_index(cells, grid.shape), shifts, strict=True)]
    extents = np.where(suspected.flat[cells], 1.0, HAIR)
    reaches = [reach._replace(marks=reach.marks.flat[cells]) for reach in reaches]
    candidates = _Cells(roots, details, reaches, grid, parameters, flux_axis or 0, centres, extents)
    lines = candidates.lines(count, in_flux)
    samples = candidates.samples_on(lines, min(count, _MOST_SAMPLES_ALONG_LINE))
    owners = lines.segments[samples.segments]
    indices = candidates.indices_at(owners, samples.middles, lines.middles[samples.segments])
    places, shares = _places(grid, indices), samples.lengths * lines.lengths[samples.segments]
    sides = _sides(switches, places, parameters)
    is_cut = (crossed | on_seam).flat[cells[owners]]
    if details:
        values = coefficients_at(roots, places, parameters, noise_count)
        is_cut |= candidates.details_vary(owners, places) | varies_within(owners, sides)
        strands = _strands_by_conductance(samples, values, len(cells)) if in_flux else np.zeros(len(sides))
        sides = sides + levels(values, len(cells))
    else:
        sides += _sides_of_seams(grid, indices)
        is_cut |= varies_within(owners, sides)
        # Lines along the flux that meet a jump form one strand between them.
        strands = np.where(varies_within(samples.segments, sides), -1, sides) if in_flux else np.zeros(len(sides))
    if not is_cut.any():
        return None
    places = [along[is_cut] for along in places]
    return grouped(cells[owners[is_cut]], shares[is_cut], places, strands[is_cut], sides[is_cut])
