"""Where expressions in x and y jump, and the parts into which that cuts the cells of a grid.

On a line each jump is located to rounding. For the plane, see `plane_cuts`. The seam of a periodic domain
is a jump for an expression that differs at the two ends. Tables and narrow peaks cut cells too; see `details`.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, SOLVER_NOISE, Array
from ...models.data import is_pixels
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import SWITCHES, ZERO, Expr, T, X, Y, apply, parameters_used, symbols, walk
from ..base.grid import Grid
from .bisection import bisect_brackets
from .details import AFFORDABLE_SAMPLES, Detail, breaks_of, cells_to_integrate, levels, missed_details, quadrature
from .peaks import Peaks
from .table_cuts import edges_of_cells, is_moved, missed_tables, over_all_times, table_nodes, tables_in

#: About this many places are searched for jumps, so that a patch narrower than a cell is seen too.
_SEARCH_SAMPLES = 2**16
#: Expressions of more nodes than this get fewer samples in proportion, so that the work stays bounded.
_USUAL_NODES = 60
#: A share of a cell that stands for "just beside".
HAIR = 1e-9


def evaluate(roots: Sequence[Expr], places: Sequence[Array], parameters: Array, noises: Sequence[Array] = ()) -> Array:
    """The values at t = 0, at places with one array for each axis."""
    arguments = (T, *(X, Y)[: len(places)], *symbols("p", len(parameters)), *symbols("n", len(noises)))
    results = array_function(tuple(roots), arguments)(np.float64(0), *places, *parameters, *noises)
    values = np.empty((len(roots), *np.broadcast(0.0, *places).shape))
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
    #: Marks the parts that begin a strand. For a flux, a strand's parts are resistors in series, and strands parallel.
    begins_strand: Array


def switches_in(roots: Sequence[Expr]) -> tuple[Expr, ...]:
    """The discontinuous functions of x and y. Those that only test pixels are left out: their edges are known."""
    switches = (node for node in walk(roots) if node.op in SWITCHES and node.uses("x", "y") and not node.uses("n"))
    return tuple(node for node in switches if {X, Y} & set(walk([node], is_pixels)))


def middles_of_layers(switches: Sequence[Expr]) -> tuple[Expr, ...]:
    """Switches for the sign of each g in |g| or gⁿ. No sample need fall in the layer |g| < w, but g = 0 lies in it."""
    bases = [node.args[0] for node in walk(switches) if node.op in ("abs", "^") and node.args[0].uses("x", "y")]
    return tuple(apply(">", base, ZERO) for base in dict.fromkeys(bases))


def affordable(samples: int, roots: Sequence[Expr]) -> float:
    return samples * min(_USUAL_NODES / len(walk(roots)), 1.0)


def on_jumping_seam(roots: Sequence[Expr], grid: Grid, parameters: Array, noise_count: int) -> Array:
    """Marks the points on a periodic seam across which an expression jumps by more than rounding."""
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
            jumping = (jumps > SOLVER_NOISE * ranges[:, None]) & np.isfinite(jumps)
        np.moveaxis(marks, axis, 0)[:1] |= jumping.any(0)
    return marks


def differs(first: Array, second: Array) -> Array:
    """NaN counts as equal to itself."""
    return (first != second) & ((first == first) | (second == second))


def with_places(samples: Array, places: Array) -> Array:
    """As `np.union1d`, without sorting the samples again. They are ascending and distinct, and may be many."""
    if not len(places):
        return samples
    places = np.unique(places)
    places = places[samples.take(samples.searchsorted(places), mode="clip") != places]
    return np.insert(samples, samples.searchsorted(places), places)


def locate_jumps(values_at: Callable[[Array], Array], left: Array, right: Array, at_left: Array) -> Array:
    """Where a step function leaves its values `at_left`, in each bracket. It takes points as [bracket, point]."""
    left, right = bisect_brackets(lambda places: ~differs(values_at(places), at_left[:, None]), left, right)
    return (left + right) / 2


def _changes(switch: Expr, search: Array, parameters: Array) -> Array:
    """A place for each two neighbours in `search` between which the switch changes."""
    (values,) = evaluate([switch], [search], parameters)
    before = np.flatnonzero(values[:-1] != values[1:])
    before = before[differs(values[before], values[before + 1])]
    return locate_jumps(
        lambda places: evaluate([switch], [places], parameters)[0], search[before], search[before + 1], values[before]
    )


@lru_cache(maxsize=16)
def _switching_places(switches: tuple[Expr, ...], low: float, high: float, parameters: tuple[float, ...]) -> Array:
    constants, search = np.array(parameters), np.linspace(low, high, int(affordable(_SEARCH_SAMPLES, switches)) + 2)
    in_layers = [_changes(switch, search, constants) for switch in middles_of_layers(switches)]
    search = with_places(search, np.concatenate([[], *in_layers]))
    places = np.sort(np.concatenate([_changes(switch, search, constants) for switch in switches]))
    same = ACCUMULATED_ROUNDING * (high - low)
    return places[(np.diff(places, prepend=low) > same) & (places < high - same)]


def jump_places(roots: Sequence[Expr], line: Grid, parameters: Array, noise_count: int = 0) -> Array:
    """In ascending order. A jump at the seam is at the left end."""
    return _jump_places(tuple(roots), line, parameters_used(roots, parameters), noise_count)


@lru_cache(maxsize=32)
def _jump_places(roots: tuple[Expr, ...], line: Grid, values: tuple[float, ...], noise_count: int) -> Array:
    ((low, high),), switches, parameters = line.bounds, switches_in(roots), np.array(values)
    places = _switching_places(switches, low, high, parameters_used(switches, parameters)) if switches else np.zeros(0)
    if pixels := [table for table in tables_in(roots) if table.interpolation == "nearest"]:
        places = np.union1d(places, breaks_of(pixels, line, 0))
    return np.append(low, places) if on_jumping_seam(roots, line, parameters, noise_count).any() else places


def grouped(cells: Array, shares: Array, places: list[Array], strands: Array, sides: Array) -> Cuts:
    """The samples of a cell that agree in their strand and their side form a part."""
    order = np.lexsort((sides, strands, cells))
    cells, strands, sides = cells[order], strands[order], sides[order]
    begins_strand = np.append(True, (cells[1:] != cells[:-1]) | (strands[1:] != strands[:-1]))
    starts = np.flatnonzero(begins_strand | np.append(True, sides[1:] != sides[:-1]))
    return Cuts(cells, shares[order], [along[order] for along in places], starts, begins_strand[starts])


def varies_within(groups: Array, values: Array) -> Array:
    """For each value, whether any other in its group differs from it. `groups` is ascending."""
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    varies = np.minimum.reduceat(values, firsts) < np.maximum.reduceat(values, firsts)
    return varies.repeat(np.diff(firsts, append=len(groups)))


def coefficients_at(roots: Sequence[Expr], places: Sequence[Array], parameters: Array, noise_count: int) -> Array:
    """Values by which samples are told apart. They have no noise, and a table in time has the detail of all times."""
    return evaluate(over_all_times(roots), places, parameters, [np.zeros(())] * noise_count)


def any_varies(nodes: Sequence[Expr], cells: Array, places: Sequence[Array], parameters: Array) -> Array:
    """For each sample, whether one of these tables or formulas varies within its cell."""
    found = np.zeros(len(cells), bool)
    for row in coefficients_at(nodes, places, parameters, 0) if nodes else ():
        found |= varies_within(cells, row)
    return found


def _cells_with(breaks: Array, edges: Array, line: Grid) -> tuple[Array, Array]:
    """The breaks between these edges, with their images on a periodic line; and the cells that they lie in."""
    (length,) = line.lengths
    breaks = np.concatenate([breaks - length, breaks, breaks + length]) if line.periodic else breaks
    breaks = breaks[(breaks > edges[0]) & (breaks < edges[-1])]
    return breaks, np.unique(np.searchsorted(edges, breaks, "right") - 1)


def _pieces(breaks: Array, cut: Array, edges: Array) -> tuple[Array, Array, Array]:
    """Of the cut cells: each piece's cell, and its left and right end."""
    ends = np.unique(np.concatenate([edges[cut], edges[cut + 1], breaks]))
    cells = np.searchsorted(edges, ends[:-1], "right") - 1
    is_cut = np.zeros(len(edges), bool)
    is_cut[cut] = True
    is_part = is_cut[cells]
    return cells[is_part], ends[:-1][is_part], ends[1:][is_part]


def _cuts_at_jumps(jumps: Array, edges: Array, line: Grid) -> Cuts | None:
    """Each part has one sample."""
    if not len(jumps):
        return None
    (low, _), (length,) = line.bounds[0], line.lengths
    breaks, cut = _cells_with(jumps, edges, line)
    if not len(breaks):
        return None
    cells, lefts, rights = _pieces(breaks, cut, edges)
    sizes, places = rights - lefts, (lefts + rights) / 2
    if line.periodic:
        # The seam passes through a grid point, so there the two one-sided limits are what is needed.
        places = np.where(lefts == low, low + HAIR * sizes, np.where(rights == low, low - HAIR * sizes, places))
        places = low + (places - low) % length
    shares = sizes / (edges[cells + 1] - edges[cells])
    return Cuts(cells, shares, [places], np.arange(len(cells)), np.diff(cells, prepend=-1) > 0)


def _moved_breaks(node: Expr, line: Grid, parameters: Array, spacing: float, in_flux: bool) -> Array:
    """The breaks of a table that is shifted, mirrored or repeated; none if cells of this width describe it."""
    table, (along,) = node.value, node.value.coordinates.values()
    own = Grid(((along[0], along[-1]),), (math.ceil(np.ptp(along) / spacing),), ("mirror",))
    if not missed_tables([table.node()], own, edges_of_cells(own), in_flux):
        return np.zeros(0)
    # Between its jumps the argument is a linear function of x.
    ends, found = np.union1d(line.bounds[0], jump_places(node.args, line, parameters)), []
    for left, right in itertools.pairwise(ends):
        thirds = left + (right - left) * np.array([1, 2]) / 3
        first, second = evaluate(node.args, [thirds], parameters)[0]
        places = thirds[0] + (table.breaks("x") - first) * (thirds[1] - thirds[0]) / (second - first)
        found.append(places[(places > left) & (places < right)])
    return np.concatenate(found)


def _missed_on_line(
    roots: Sequence[Expr], edges: Array, line: Grid, parameters: Array, in_flux: bool
) -> tuple[list[Detail], Array]:
    """The tables and peaks that these cells miss, and their breaks."""
    details = missed_details(roots, line, [edges], parameters, in_flux)
    breaks = [breaks_of(details, line, 0) if details else np.zeros(0)]
    for node in filter(is_moved, table_nodes(roots)):
        if node.value.axes == ("x",) and not node.uses("t"):
            breaks.append(_moved_breaks(node, line, parameters, np.diff(edges).max(), in_flux))
            details += [node.value] if len(breaks[-1]) else []
    return details, np.concatenate(breaks)


def cuts_on_line(
    roots: Sequence[Expr], edges: Array, line: Grid, parameters: Array, noise_count: int = 0, in_flux: bool = False
) -> Cuts | None:
    """For cells between any edges, which may run on past the ends of a periodic line."""
    jumps = jump_places(roots, line, parameters, noise_count)
    details, table_breaks = _missed_on_line(roots, edges, line, parameters, in_flux)
    if not details:
        return _cuts_at_jumps(jumps, edges, line)
    (low, _), (length,) = line.bounds[0], line.lengths
    breaks, cut = _cells_with(np.concatenate([[low], jumps, table_breaks]), edges, line)
    cut = cells_to_integrate(details, np.isin(np.arange(len(edges) - 1), cut), in_flux).nonzero()[0]
    cells, lefts, rights = _pieces(breaks, cut, edges)
    is_piece = rights - lefts > ACCUMULATED_ROUNDING * length
    cells, middles, sizes = cells[is_piece], (lefts + rights)[is_piece] / 2, (rights - lefts)[is_piece]
    if not len(cells):
        return None
    nodes, weights = quadrature(details, AFFORDABLE_SAMPLES / len(cells))
    shares = np.outer(sizes / np.bincount(cells, sizes)[cells], weights).ravel()
    cells, places = cells.repeat(len(nodes)), (middles[:, None] + np.outer(sizes, nodes)).ravel()
    places = low + (places - low) % length if line.periodic else places
    detailed = [*table_nodes(roots), *(detail.formula for detail in details if isinstance(detail, Peaks))]
    is_cut = np.isin(cells, _cells_with(jumps, edges, line)[1]) | any_varies(detailed, cells, [places], parameters)
    if not is_cut.any():
        return None
    cells, shares, places = cells[is_cut], shares[is_cut], places[is_cut]
    sides = levels(coefficients_at(roots, [places], parameters, noise_count), len(cut))
    return grouped(cells, shares, [places], np.zeros(len(cells)), sides)
