"""Expressions in x and y on a grid, also where they jump.

A point value would move a jump by up to half a cell: an error of first order that no spectrum's tail reveals. So a
cell that a jump cuts (see `cuts`) counts with its average.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...models.computed import Computed
from ...models.data import Interpolant
from ...models.formulas.expr import Expr, apply, number, parameters_used, substitute, symbol, symbols, walk
from ...models.model import Model
from ..base.grid import AXES, MOST_AUTOMATIC, Grid
from ..base.pointwise import TIME
from .cuts import Cuts, cuts_on_line, evaluate
from .peaks import missed_peaks
from .plane_cuts import cuts_in_plane
from .table_cuts import detailed_tables, edges_of_cells, tables_in

#: By dimension: the points along an axis for a mean. The midpoint rule then has about nine or six digits.
_MEAN_POINTS = {1: 2**15, 2: 2**10}
#: The second difference that a table may have on the grid, in tolerances. A corner between two points leaves an error
#: of up to a twentieth of that.
_MAX_SECOND_DIFFERENCE = 3e3
#: The same for a piecewise linear table on a line, where cells are cheap.
_MAX_SECOND_DIFFERENCE_ON_LINE = 30
#: By dimension, the most points that this may ask for, unless two to each of the table's steps are more.
_MOST_FOR_BENDS = {1: 2**12, 2: 192}
#: A few narrow features ask for at most this many points. They count with their integrals on any grid.
_MOST_FOR_FEW_BENDS = 2**13
#: A mesh is graded towards at most this many jumps, since each costs dozens of cells. So few pixels need no points.
MOST_GRADED_JUMPS = 64
#: In the plane, the most cells in all for the sake of tables. Finer detail counts with its averages.
_MOST_CELLS_FOR_DATA = 2**17
#: Detail below this share of the domain is narrow on any grid. A frame shows its averages, and so its integral.
_NARROW_SHARE = 1e-3
#: A cubic spline in time has four layers at once, and a step that is taken again may go back by a few.
_LAYERS_KEPT = 8
_NO_PARAMETERS = np.zeros(0)

#: From a table in space to a row of samples.
Sampler = Callable[[Expr], Array]


def varying_coefficients(model: Model) -> list[Expr]:
    def is_one(node: Expr) -> bool:
        return node.uses("x", "y") and not node.spatial and not node.uses("u")

    return list(filter(is_one, walk(model.equations + model.constraints, is_one)))


def points_for_data(roots: Sequence[Expr], grid: Grid, tolerance: float) -> list[float]:
    """Along each axis, the points with which no detail of a table falls between two points, if they can be afforded."""
    needs = [0.0] * grid.dimension
    for table in (node.value for node in walk(roots) if node.op == "data"):
        is_polygon = grid.dimension == 1 and table.interpolation == "linear"
        allowed = _MAX_SECOND_DIFFERENCE_ON_LINE if is_polygon else _MAX_SECOND_DIFFERENCE
        for axis, (name, (low, high)) in enumerate(zip(AXES, grid.bounds, strict=False)):
            if table.interpolation == "nearest" and len(table.breaks(name)) <= MOST_GRADED_JUMPS:
                continue
            steps, bends = table.bends(name, low, high)
            # From one point to the next, a bend departs from the straight line by the square of their distance.
            to_step = np.sqrt(bends / (allowed * tolerance))
            wanted, least = (
                ((high - low) * np.minimum(to_step, most) / steps).max(initial=0.0) for most in (np.inf, 2)
            )
            least = min(least, max(2 * len(steps), _MOST_FOR_FEW_BENDS))
            needs[axis] = max(needs[axis], least, min(wanted, _MOST_FOR_BENDS[grid.dimension]))
    needs = [min(need, MOST_AUTOMATIC[grid.dimension]) for need in needs]
    excess = math.prod(needs) / _MOST_CELLS_FOR_DATA if grid.dimension == 2 else 0.0
    return [need / math.sqrt(max(excess, 1.0)) for need in needs]


def cuts_of_cells(roots: Sequence[Expr], grid: Grid, parameters: Array, noise_count: int = 0) -> Cuts | None:
    if grid.dimension == 2:
        return cuts_in_plane(roots, grid, parameters, noise_count)
    return cuts_on_line(roots, edges_of_cells(grid)[0], grid, parameters, noise_count)


def sample(roots: Sequence[Expr], grid: Grid, parameters: Array, noises: Sequence[Array] = ()) -> Array:
    """The values at the grid points, at t = 0."""
    return evaluate(roots, grid.coordinates(), parameters, noises)


def sample_across_jumps(roots: Sequence[Expr], grid: Grid, parameters: Array, noises: Sequence[Array] = ()) -> Array:
    """As `sample`, but a cell that a jump cuts gets its average."""
    values = sample(roots, grid, parameters, noises)
    average_across_jumps(values, roots, grid, parameters, noises)
    return values


def sample_for_frame(roots: Sequence[Expr], grid: Grid, parameters: Array, noises: Sequence[Array] = ()) -> Array:
    """As `sample`, but averaged where values would miss the detail of a table, or a narrow peak."""
    values = sample(roots, grid, parameters, noises)
    edges = edges_of_cells(grid)
    for index, root in enumerate(roots):
        if detailed_tables([root], grid, _NARROW_SHARE) or missed_peaks([root], grid, edges, parameters):
            _average_rows(values, [index], roots, grid, parameters, noises)
    return values


def average_across_jumps(
    values: Array, roots: Sequence[Expr], grid: Grid, parameters: Array, noises: Sequence[Array]
) -> None:
    """Turn the result of `sample` into that of `sample_across_jumps`."""
    # A table may cut every cell. A smooth formula beside it should keep its values.
    with_tables = [index for index, root in enumerate(roots) if tables_in([root])]
    formulas = [index for index in range(len(roots)) if index not in with_tables]
    for rows in filter(None, [formulas, *([index] for index in with_tables)]):
        _average_rows(values, rows, roots, grid, parameters, noises)


def _cut_averages(
    roots: Sequence[Expr], grid: Grid, parameters: Array, noises: Sequence[Array]
) -> tuple[Array, Array] | None:
    """The flat indices of the cut cells, and each expression's averages over them."""
    if not (cuts := cuts_of_cells(roots, grid, parameters, len(noises))):
        return None
    samples = evaluate(roots, cuts.places, parameters, [noise.ravel()[cuts.cells] for noise in noises])
    firsts = np.flatnonzero(np.diff(cuts.cells, prepend=-1))
    # Measured from one sample, so that a value that is the same in all parts stays exact.
    departures = samples - samples[:, firsts].repeat(np.diff(firsts, append=len(cuts.cells)), axis=1)
    return cuts.cells[firsts], samples[:, firsts] + np.add.reduceat(departures * cuts.shares, firsts, axis=1)


@lru_cache(maxsize=2)
def _cut_averages_without_noise(
    roots: tuple[Expr, ...], grid: Grid, parameters: tuple[float, ...]
) -> tuple[Array, Array] | None:
    """Cached, since a run asks for its start three times, and in the plane that can take seconds."""
    return _cut_averages(roots, grid, np.array(parameters), ())


def _average_rows(
    values: Array, rows: list[int], roots: Sequence[Expr], grid: Grid, parameters: Array, noises: Sequence[Array]
) -> None:
    chosen = tuple(roots[row] for row in rows)
    if any(root.uses("n") for root in chosen):
        found = _cut_averages(chosen, grid, parameters, noises)
    else:
        found = _cut_averages_without_noise(chosen, grid, parameters_used(chosen, parameters))
    if found:
        cells, averages = found
        values.reshape(len(values), -1)[np.ix_(np.array(rows), cells)] = averages


def values_at(places: Sequence[Array], layer: Expr) -> Array:
    """A table's values at these places. With them bound, it is a `Sampler`."""
    return evaluate([layer], places, _NO_PARAMETERS).ravel()


def cell_values(grid: Grid, layer: Expr) -> Array:
    """A table as `sample_across_jumps` gives it. With the grid bound, it is a `Sampler`."""
    return sample_across_jumps([layer], grid, _NO_PARAMETERS).ravel()


@dataclass(frozen=True)
class Parts:
    """The parts into which jumps of the coefficients cut cells, in the order of the cells.

    A term is evaluated on each part and then averaged. Averaging the coefficients first would be wrong for any term
    that is not linear in them, such as one that takes a condition.
    """

    #: For each part: its cell's flat index, and its share of that cell.
    cells: Array
    shares: Array
    #: [coefficient, part]: the mean over the part.
    coefficients: Array
    #: See `Cuts`.
    begins_strand: Array
    #: Along each axis, a coordinate within each part.
    places: list[Array]
    #: The samples that the means are taken from. They may be millions, and are kept only for tables in time.
    cuts: Cuts | None

    def means_of(self, layer: Expr) -> Array:
        """A table's mean over each part. This is a `Sampler`."""
        assert self.cuts is not None
        return _means(values_at(self.cuts.places, layer), self.cuts, self.shares)


def _means(values: Array, cuts: Cuts, shares: Array) -> Array:
    """The samples' mean over each part."""
    starts = cuts.part_starts
    # A value that is the same throughout a part stays exact, since a condition may be tested against it.
    is_constant = np.minimum.reduceat(values, starts) == np.maximum.reduceat(values, starts)
    return np.where(is_constant, values[starts], np.add.reduceat(values * cuts.shares, starts) / shares)


def parts_of(coefficients: Sequence[Expr], cuts: Cuts, parameters: Array) -> Parts:
    starts = cuts.part_starts
    shares, places = np.add.reduceat(cuts.shares, starts), [along[starts] for along in cuts.places]
    means = np.array([_means(evaluate([c], cuts.places, parameters)[0], cuts, shares) for c in coefficients])
    kept = cuts if any(coefficient.uses("t") for coefficient in coefficients) else None
    return Parts(cuts.cells[starts].astype(np.int64), shares, means, cuts.begins_strand, places, kept)


class TimedRows:
    """Keeps a sampled row up to date, for a coefficient that is a table in time.

    The `sampler` is called once for each of the table's layers in space, as time reaches it.
    """

    def __init__(self, table: Interpolant, sampler: Sampler, row: Array) -> None:
        self._table, self._row, self._t = table, row, 0.0
        self._layer = lru_cache(_LAYERS_KEPT)(lambda index: sampler(table.layer(index).node()))

    @classmethod
    def among(cls, coefficients: Sequence[Expr], sampler: Sampler, rows: Array) -> list["TimedRows"]:
        return [cls(c.value, sampler, row) for c, row in zip(coefficients, rows, strict=True) if c.uses("t")]

    def set_time(self, t: float) -> None:
        if t == self._t:
            return
        if self._table.axes == ("t",):
            self._row[:] = self._table(t)
        else:
            self._row[:] = sum(weight * self._layer(index) for index, weight in self._table.layers_at(t).items())
        self._t = t


def parts_of_cut_cells(
    coefficients: tuple[Expr, ...],
    grid: Grid,
    parameters: tuple[float, ...],
    flux_axis: int | None = None,
    edges: Array | None = None,
) -> Parts | None:
    """For `flux_axis`, see `cuts_in_plane`. On a line, the cells may lie between any `edges`."""
    if not coefficients:
        return None
    cells = (edges_of_cells(grid, flux_axis)[0] if edges is None else edges).tobytes()
    return _parts_of_cut_cells(coefficients, grid, parameters_used(coefficients, parameters), flux_axis, cells)


@lru_cache(maxsize=16)
def _parts_of_cut_cells(
    coefficients: tuple[Expr, ...], grid: Grid, values: tuple[float, ...], flux_axis: int | None, edges: bytes
) -> Parts | None:
    parameters = np.array(values)
    if grid.dimension == 1:
        cuts = cuts_on_line(coefficients, np.frombuffer(edges), grid, parameters, in_flux=flux_axis is not None)
    else:
        cuts = cuts_in_plane(coefficients, grid, parameters, flux_axis=flux_axis)
    return parts_of(coefficients, cuts, parameters) if cuts else None


@dataclass(frozen=True)
class _Mean:
    #: In the parameters p0, p1, ..., which are the arguments.
    expression: Expr
    grid: Grid

    def __call__(self, parameters: tuple[float, ...]) -> float:
        return float(sample_across_jumps([self.expression], self.grid, np.array(parameters)).mean())


def call_at(scalars: Array, timed: Sequence[TimedRows], call: Callable[[], Any], t: float) -> Any:
    """Make a system's call, with all that it reads of the time brought up to date."""
    scalars[TIME] = t
    for rows in timed:
        rows.set_time(t)
    return call()


def domain_mean(expression: Expr, domain: Grid) -> Expr:
    """The mean of an expression in x and y, as one in the parameters."""
    if not expression.uses("x", "y"):
        return expression
    used = [symbol(name) for name in sorted(expression.symbols) if name.startswith("p")]
    (renumbered,) = substitute([expression], dict(zip(used, symbols("p", len(used)), strict=True)))
    mean = _Mean(renumbered, domain.resized([_MEAN_POINTS[domain.dimension]] * domain.dimension))
    return apply("computed", *used, value=Computed(mean)) if used else number(mean(()))
