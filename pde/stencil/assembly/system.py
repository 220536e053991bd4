"""A scheme on a mesh: the right-hand side, and its exact derivative in any direction, as fixed lists of calls."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.compiling.buffers import aligned
from ....core.compiling.chains import one_call, over_spans
from ....core.compiling.loops import Call, strict_loop
from ....models.delays import as_further_fields
from ....models.model import Model
from ...base.pointwise import FIRST_SCALARS, PointwiseLoop, first_scalars, gather, join_parts
from ...coefficients.barriers import barriers_of
from ...coefficients.sampling import TimedRows, call_at
from ...delays.history import Buffers, DelayHistory
from ...fourier.parity import odd_kernels
from ..boundaries.closed_faces import ClosedFaces
from ..boundaries.wall_operators import WallSpace
from ..space.coefficients import coefficient_row
from ..space.cut_cells import cells_beside_cut_faces, densities_in, parts_at, scale
from ..space.mesh import THIN_LAYER, Mesh, MeshAxis, continued, dilated
from ..space.operators import STENCILS, apply_all, layout_of, transfer
from ..space.slots import CENTRES, FIRST_WALL, Given, OneSided, is_at_wall, wall_at
from ..space.weights import REACH
from .convolution import Convolution, Mean
from .scheme import scheme_for
from .tape import FormulaPass, NonlocalStep, OperationTable, Step, Tape, per_gap_row, per_width_row, tape_for

Calls = list[Callable[[], Any]]
#: A span and the gap after it take at least this many places of a row.
SHORTEST_SPAN = 8


@strict_loop
def _zero_unless_finite(values: Array) -> None:
    for i in range(len(values)):
        values[i] = values[i] if abs(values[i]) < np.inf else 0.0


def tape_on(model: Model, mesh: Mesh) -> Tape:
    grid, count = mesh.grid, len(model.parameter_names)
    odd = odd_kernels(model) if "mirror" in grid.ends else frozenset()
    equations, is_graded = as_further_fields(model.equations, model.lags, len(model.fields)), mesh.grading is not None
    return tape_for(scheme_for(equations, model.conditions, count, grid.ends, odd, is_graded, len(model.lags)))


class StencilSystem:
    """Write [field, cell] to `state` and call `evaluate`. After `linearise`, `vary` acts on `direction`."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self.model, self.mesh, self.tape, self.layout = model, mesh, tape_on(model, mesh), layout_of(mesh.grid)
        tape, count, size = self.tape, len(model.fields), self.layout.size
        self._sources = aligned((count + len(model.lags), mesh.grid.size))
        self.state = self._sources[:count]
        self.rates, self.direction, self.response = np.zeros((3, count, mesh.grid.size))
        self.buffers = Buffers(self.state, self._sources[count:])
        #: A model with delays needs one, on these buffers.
        self.delay_history: DelayHistory | None = None
        self.rows, self.tangents = np.zeros((2, len(tape.slots), size))
        self._factors, self._rough = np.ones((tape.factor_count, size)), np.zeros((count, size), bool)
        constants = [*model.parameters, *(model.evaluate(tape.scheme.computed) if tape.scheme.computed else ())]
        self.scalars = np.array([*first_scalars(1.0, mesh.grid.spacings), *[-np.inf] * len(self._sources), *constants])
        barriers = barriers_of(model, mesh.grid)
        self._closed = ClosedFaces(model, mesh, barriers) if barriers else None
        locations = range(CENTRES, mesh.grid.dimension)
        self._parts = {
            location: parts_at(location, tuple(tape.static[location]), model, mesh) for location in locations
        }
        self._beside_jumps = cells_beside_cut_faces(self._parts, mesh.grid)
        #: Marks the cells whose differences span the edge of a barrier, where a field may jump.
        self.beside_barriers = np.zeros(mesh.grid.size, bool)
        if self._closed:
            self.beside_barriers = dilated(self._closed.beside, 2 * REACH - 1, mesh.grid.wraps).ravel()
        self._beside_jumps |= self.beside_barriers
        self._set_geometry()
        self._timed: list[TimedRows] = []
        self._nonlocal = {step: self._operator(step) for step in tape.forward if isinstance(step, NonlocalStep)}
        self._slope_calls: Calls = []
        #: The ranges of a row in which local operations are done, followed by rows of zeros. See `within`.
        self.spans = np.zeros((size // SHORTEST_SPAN + 2, 2), np.int64)
        self.spans[0] = 0, size
        #: For each location, the samples of `tape.static`.
        self.static: dict[int, Array] = {}
        self._forward = self._calls_for(self.rows, tape.forward)
        self._evaluate = self._plan(self.rows, self._forward, self._sources, self.rates)
        self.mark_rough(np.zeros(self.state.shape, bool))

    @property
    def is_banded(self) -> bool:
        return self.mesh.grid.dimension == 1 and self.tape.scheme.is_local

    @cached_property
    def _walls(self) -> WallSpace:
        tape = self.tape
        definitions = enumerate(tape.scheme.slots[slot] for slot in tape.wall_slots)
        one_sided = {row: definition for row, definition in definitions if isinstance(definition, OneSided)}
        return WallSpace(self.mesh, self.layout, len(tape.wall_slots), tape.wall_factor_count, one_sided)

    def _along(self, axis: int, values: Array, at_faces: bool) -> Array:
        """Values at an axis's centres or faces, shaped to broadcast against a row."""
        originals, _ = self.layout.originals(axis, at_faces)
        return values[originals].reshape(-1, *[1] * (self.mesh.grid.dimension - 1 - axis))

    def _gaps(self, axis: MeshAxis) -> Array:
        """A thin layer keeps its resistance only with the true distances between the centres beside its jumps.

        They differ a little from the mapping's smooth gaps, which the error estimate sees. So other meshes go without.
        """
        if self.mesh.grading is None or self.mesh.grading.thinnest > THIN_LAYER:
            return axis.gaps
        grid, is_rough = self.mesh.grid, self._beside_jumps
        around = [axis.centres[-1] - grid.lengths[0], axis.centres[0] + grid.lengths[0]]
        first, last = around if grid.periodic else 2 * np.array(grid.bounds[0]) - axis.centres[[0, -1]]
        is_rough = is_rough[continued(np.arange(-1, grid.size + 1), grid.size, grid.periodic)[0]]
        return np.where(is_rough[:-1] | is_rough[1:], np.diff(np.r_[first, axis.centres, last]), axis.gaps)

    def _set_geometry(self) -> None:
        factors = self._factors.reshape(-1, *self.layout.shape)
        for index, axis in enumerate(self.mesh.axes):
            factors[per_gap_row(index)] = self._along(index, 1 / self._gaps(axis), True)
            factors[per_width_row(index)] = self._along(index, 1 / axis.widths, False)
        for slot, definition in enumerate(self.tape.scheme.slots):
            if isinstance(definition, Given) and definition.axis is not None:
                self.rows[self.tape.row_of[slot]] = self._factors[per_gap_row(definition.axis)]

    def _places_at(self, location: int) -> list[Array]:
        if location >= FIRST_WALL:
            return self._walls.places(wall_at(location))
        axes = enumerate(self.mesh.axes)
        places = [self._along(i, axis.faces if i == location else axis.centres, i == location) for i, axis in axes]
        grid = self.mesh.grid
        if location != CENTRES and grid.wraps[location]:
            # The first face lies before the seam.
            low, length = grid.bounds[location][0], grid.lengths[location]
            places[location] = np.where(places[location] < low, places[location] + length, places[location])
        return places

    def _static_at(self, location: int, length: int) -> Array:
        if not (coefficients := self.tape.static[location]):
            return np.zeros((0, length))
        sampler = partial(coefficient_row, self.mesh.grid, self.model.parameters, location, self._places_at(location))
        static = np.array(list(map(sampler, coefficients)))
        if self._closed and location < FIRST_WALL:
            self._closed.close(location, coefficients, static, self.layout.cell_at)
        self._timed += TimedRows.among(coefficients, sampler, static)
        return static

    def _operator(self, step: NonlocalStep) -> Convolution | Mean:
        definition = step.definition
        if definition.operator.name == "mean":
            return Mean(self.mesh.shares)
        return Convolution(self.model, definition.operator, self.mesh.grid, definition.parity, definition.spreads)

    def _table_call(self, rows: Array, table: OperationTable) -> Call:
        if table.is_at_walls:
            along = self._walls.values if rows is self.rows else self._walls.tangents
            return self._walls.bind(rows, along, table.lines, self._factors, self._rough)
        layout = self.layout
        geometry = layout.strides, layout.ghosts, self.spans
        return apply_all.bind(rows, table.lines, STENCILS, self._rough, self._factors, *geometry)

    def _nonlocal_call(self, rows: Array, step: NonlocalStep) -> Callable[[], None]:
        operator, cells = self._nonlocal[step], self.layout.cells
        act = operator if rows is self.rows else operator.linear

        def call() -> None:
            rows[step.target, cells] = act(rows[step.source, cells])

        return call

    def _calls_for(self, rows: Array, steps: list[Step]) -> list[tuple[Step, Calls]]:
        def calls_for(step: Step) -> Calls:
            if isinstance(step, FormulaPass):
                return self._plan_pass(step)
            return [self._nonlocal_call(rows, step) if isinstance(step, NonlocalStep) else self._table_call(rows, step)]

        return [(step, calls_for(step)) for step in steps]

    def _plan(self, rows: Array, steps: list[tuple[Step, Calls]], given: Array, result: Array) -> Call:
        starts = self.layout.line_starts
        load = transfer.bind(rows, np.arange(len(given), dtype=np.int64), given, starts, 1)
        store = transfer.bind(rows, self.tape.rate_rows, result, starts, 0)
        return one_call([load, *(call for _, calls in steps for call in calls), store])

    def _plan_pass(self, formulas: FormulaPass) -> Calls:
        """The calls for the values. Those for the slopes are put aside, and use the work space as these leave it."""
        at_wall, parts = formulas.location >= FIRST_WALL, self._parts.get(formulas.location)
        rows, factors = (self._walls.values, self._walls.factors) if at_wall else (self.rows, self._factors)
        if formulas.location not in self.static:
            self.static[formulas.location] = self._static_at(formulas.location, rows.shape[1])
        static = self.static[formulas.location]
        values, slopes = rows[formulas.rows], factors[formulas.slope_rows]

        def on_span(first: int, stop: int) -> Call:
            return formulas.values.bind(rows, static, self.scalars, values, slice(first, stop))

        calls: Calls = [on_span(0, rows.shape[1]) if at_wall else over_spans(on_span, self.spans)]
        self._slope_calls.append(formulas.slopes.bind(rows, static, self.scalars, slopes))
        if parts is None:
            return calls
        places, coefficients = self.layout.cells[parts.cells], parts.coefficients.copy()
        if self._closed:
            self._closed.close(formulas.location, self.tape.static[formulas.location], coefficients, parts.cells)
        self._timed += TimedRows.among(self.tape.static[formulas.location], parts.means_of, coefficients)
        inputs, conductances = (np.zeros((len(rows), len(places))) for rows in (self.rows, values))

        motilities = self.tape.scheme.motilities if formulas.location == CENTRES else {}
        densities = densities_in(parts, motilities, self.model.parameters)

        def on_parts(loop: PointwiseLoop, out: Array, owners: Array, scaled: Sequence[tuple[int, Array]] = ()) -> Calls:
            by_part = np.zeros((len(out), len(places)))
            return [
                loop.bind(inputs, coefficients, self.scalars, by_part),
                *(scale.bind(by_part[row], factors) for row, factors in scaled),
                join_parts.bind(out, by_part, conductances, owners, places, parts.shares, parts.begins_strand),
            ]

        calls.append(gather.bind(inputs, self.rows, places))
        calls += [scale.bind(inputs[field], factors) for field, factors in densities.items()]
        calls.append(formulas.conductances.bind(inputs, coefficients, self.scalars, conductances))
        in_densities = [
            (row - formulas.slope_rows.start, densities[source])
            for (slot, source), row in self.tape.slope_row.items()
            if source in densities and formulas.rows.start <= self.tape.row_of[slot] < formulas.rows.stop
            if not is_at_wall(self.tape.scheme.slots[slot])
        ]
        self._slope_calls += on_parts(formulas.slopes, slopes, formulas.slope_owners, in_densities)
        return calls + on_parts(formulas.values, values, np.arange(len(values), dtype=np.int64))

    def mark_rough(self, marks: Array) -> None:
        """[field, cell]: where each equation's stencils are to be of second order."""
        self.rough_cells = marks.copy()
        self._rough[:] = (marks | self._beside_jumps)[:, self.layout.cell_at]

    @contextmanager
    def at_second_order(self) -> Iterator[None]:
        marks = self._rough.copy()
        self._rough[:] = True
        try:
            yield
        finally:
            self._rough[:] = marks

    def set_lowest(self, lowest: Array) -> None:
        """Each field's lower bound, as the roots in the equations see it."""
        fields = [*range(len(lowest)), *(lag.field for lag in self.model.lags)]
        self.scalars[len(FIRST_SCALARS) :][: len(fields)] = lowest[fields]

    @contextmanager
    def holding(self, lagged: Array | None) -> Iterator[None]:
        """With these values for the delayed fields, whatever the time."""
        delay_history, self.delay_history = self.delay_history, None
        if lagged is not None:
            self.buffers.lagged[:] = lagged
        try:
            yield
        finally:
            self.delay_history = delay_history
            if delay_history:
                delay_history.forget_recalled()

    def evaluate(self, t: float) -> Array:
        """The right-hand side for `state`, in a buffer that the next call overwrites."""
        if self.delay_history:
            self.delay_history.recall(t)
        call_at(self.scalars, self._timed, self._evaluate, t)
        return self.rates

    @property
    def has_inputs_in_time(self) -> bool:
        return bool(self.delay_history or self._nonlocal or self._timed)

    def set_time(self, t: float) -> None:
        """Bring what `local_calls` hold fixed up to date: coefficients, delayed fields, and convolutions of `state`."""
        if self.delay_history or self._nonlocal:
            self.evaluate(t)
        else:
            call_at(self.scalars, self._timed, lambda: None, t)

    @property
    def local_calls(self) -> Calls:
        """From the fields' rows to the rates' rows, with whatever the convolutions' rows hold."""
        return [call for step, calls in self._forward if not isinstance(step, NonlocalStep) for call in calls]

    @contextmanager
    def within(self, spans: Array) -> Iterator[None]:
        """With local operations confined to these ranges (first, stop) of each row."""
        self.spans[: len(spans)], self.spans[len(spans)] = spans, 0
        try:
            yield
        finally:
            self.spans[:2] = (0, self.layout.size), (0, 0)

    @cached_property
    def special_cells(self) -> Array:
        """Marks the cells, other than rough ones, at which the scheme departs from its interior formula."""
        grid, marks = self.mesh.grid, self._beside_jumps.copy()
        for parts in filter(None, self._parts.values()):
            marks[parts.cells] = True
        for axis, ends in enumerate(grid.ends):
            if ends == "open" or (ends == "mirror" and any(step.definition.parity[axis] for step in self._nonlocal)):
                np.moveaxis(marks.reshape(grid.shape), axis, 0)[[0, -1]] = True
        return marks

    def linearise(self) -> None:
        """About the state last evaluated. An infinite slope, as that of a root at zero, counts as none."""
        self._linearise()

    def linearise_at(self, t: float, state: Array) -> None:
        self.state[:] = state
        self.evaluate(t)
        self._linearise()

    @cached_property
    def _linearise(self) -> Callable[[], Any]:
        tables = (self._factors, self._walls.factors) if self.mesh.grid.is_open else (self._factors,)
        return one_call([*self._slope_calls, *(_zero_unless_finite.bind(factors.ravel()) for factors in tables)])

    @cached_property
    def _vary(self) -> Call:
        steps = self._calls_for(self.tangents, self.tape.tangent)
        return self._plan(self.tangents, steps, self.direction, self.response)

    def vary(self) -> Array:
        self._vary()
        return self.response

    def responses(self, wave: Array | float) -> Array:
        """[equation, field, cell]: the derivative along the same wave in each field in turn."""
        responses = np.empty((len(self.state), *self.state.shape))
        for field in range(len(self.state)):
            self.direction[:] = 0.0
            self.direction[field] = wave
            responses[:, field] = self.vary()
        return responses

    @cached_property
    def vary_locally(self) -> Calls:
        """From the fields' rows of `tangents` to the rates' rows, with whatever the convolutions' rows hold."""
        return [
            self._table_call(self.tangents, table)
            for table in self.tape.local_tangent
            if isinstance(table, OperationTable)
        ]

    def mismatches(self) -> Array:
        """[axis, field]: how far the state last evaluated is from meeting its conditions."""
        largest = np.zeros((self.mesh.grid.dimension, len(self.state)))
        for wall, field, slot in self.tape.scheme.mismatches:
            along = self._walls.values[self.tape.row_of[slot], : self._walls.lines(wall)]
            largest[wall.axis, field] = np.fmax(largest[wall.axis, field], along.max())
        return largest

    @property
    def own_slopes(self) -> tuple[Array, Array, Array]:
        """The derivative of each field's local terms in that field: a table, each field's row or -1, and the cells."""
        rows = [self.tape.slope_row.get((rate, field), -1) for field, rate in enumerate(self.tape.scheme.local_rates)]
        return self._factors, np.array(rows, np.int64), self.layout.cells.astype(np.int64, copy=False)

    @cached_property
    def narrowest_kernel(self) -> float:
        """The width of the narrowest kernel. A mean is as wide as the domain."""
        return min([*(kernel.width for kernel in self.model.kernels()), *self.mesh.grid.lengths])

    @property
    def slowest_tail(self) -> float:
        """The least rate of decay among the kernels that spread a field."""
        used = {step.definition.operator.kernel for step in self._nonlocal if step.definition.spreads}
        kernels = enumerate(self.model.kernels() if used else ())
        return min((float(min(kernel.tail_rates)) for index, kernel in kernels if index in used), default=np.inf)

    def convolved_terms(self) -> Array:
        """[term, cell]: what the last evaluation convolved or averaged, other than the fields themselves."""
        rows = sorted({step.source for step in self._nonlocal if step.source >= len(self._sources)})
        return self.rows[rows][:, self.layout.cells]
