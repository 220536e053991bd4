"""Sweeps of an iteration for y = known + γ f(y) over a plane, tile by tile, on all cores.

    y_next = y + α r + β (y - y_previous),     r = known - y + γ f(y)

A tile's task copies the fields into a work space, computes the rates there (see `tile_code`), and updates its cells.
Cells beside a wall, a jump or a rough cell have their rates from the system, which works on those alone as each sweep
opens. Tiles write to their own cells only, so the digits do not depend on the number of threads.

A tile is idle, and is passed over, if the last sweep found no residual in it or in the tiles around it.
"""

from functools import lru_cache

import numpy as np

from ....core.arrays import Array
from ....core.compiling.buffers import aligned
from ....core.compiling.chains import ROUND, TASK, Rounds, Worker, one_call
from ....core.compiling.loops import Loop, generated_loop, strict_loop
from ....core.compiling.thread_pool import ThreadPool
from ...base import work
from ..assembly.system import SHORTEST_SPAN, StencilSystem
from ..space.mesh import continued, continued_faces, dilated
from ..space.weights import END_WEIGHTS
from .tile_code import fits_tiles, tile_code
from .tiling import COLUMNS, FIRST_COLUMN, FIRST_LINE, LINES, Tiling

# The columns of the weights, which have a row for each sweep. This module's header has their formula.
ALPHA = 0
BETA = 1
GAMMA = 2

#: The most sweeps in one run. Rounding errors grow with the square of their number.
MOST_SWEEPS = 1000

# The sweeps in which the squares of the residuals are summed.
_FIRST = 0
_LAST = 1


def _is_spare(number: int, count: Array) -> bool:
    """Whether that iterate is in the spare array. After the start two take turns, so that the last is the result."""
    return (count[0] - number) % 2 == 1


@strict_loop
def _load_spans(
    rows: Array, start: Array, result: Array, spare: Array, count: Array, cursor: Array, spans: Array, cell_at: Array
) -> None:
    fields = start if cursor[ROUND] == 0 else spare if _is_spare(cursor[ROUND], count) else result
    for f in range(len(fields)):
        row, values = rows[f], fields[f]
        for span in spans:
            if span[1] == 0:
                break
            for i in range(np.uintp(span[0]), np.uintp(span[1])):
                row[i] = values[np.uintp(cell_at[i])]


def _copy_tile(
    layer: Array, source: Array, lines: Array, columns: Array, tile: Array, origin: int, pitch: int, halo: int
) -> None:
    """`lines` and `columns` have the source's indices for the mesh with its halo."""
    count, own = tile[COLUMNS], columns[tile[FIRST_COLUMN] :]
    for line in range(tile[LINES] + 2 * halo):
        values = source[lines[tile[FIRST_LINE] + line]]
        target = layer[origin + (line - halo) * pitch - halo :]
        for j in range(halo):
            target[j], target[halo + count + j] = values[own[j]], values[own[halo + count + j]]
        inside, inner_values = target[halo:], values[own[halo] :]
        for j in range(count):
            inside[j] = inner_values[j]


@strict_loop
def _load_tile(
    layers: Array,
    size: Array,
    start: Array,
    result: Array,
    spare: Array,
    count: Array,
    cursor: Array,
    tiles: Array,
    special_counts: Array,
    idle_sweeps: Array,
    had_residual: Array,
    origin: int,
    pitch: int,
    halo: int,
    lines: Array,
    columns: Array,
    inputs: Array,
    around: Array,
) -> None:
    """`lines` and `columns` have a row for the fields, and then one for each of the other inputs."""
    sweep, number = cursor[ROUND], cursor[TASK]
    fields = start if sweep == 0 else spare if _is_spare(sweep, count) else result
    tile, is_active = tiles[number], sweep == 0
    for other in around[number]:
        is_active |= had_residual[other, (sweep + 1) % 2] != 0
    idle_sweeps[number] = 0 if is_active else idle_sweeps[number] + 1
    if special_counts[number] == tile[LINES] * tile[COLUMNS] or not is_active:
        # So few lines leave every loop of the generated code empty.
        size[0] = -2 * halo
        return
    size[0], size[1] = tile[LINES], tile[COLUMNS]
    for f in range(len(fields)):
        _copy_tile(layers[f], fields[f], lines[0], columns[0], tile, origin, pitch, halo)
    for k in range(len(inputs)):
        _copy_tile(layers[2 * len(fields) + k], inputs[k], lines[1 + k], columns[1 + k], tile, origin, pitch, halo)


def _update_line(new: Array, now: Array, known: Array, rates: Array, count: int, weights: Array) -> tuple[float, float]:
    """`new` holds the previous iterate on entry. Return the residual's sum of squares, and its largest size."""
    alpha, beta, gamma = weights[ALPHA], weights[BETA], weights[GAMMA]
    total = largest = 0.0
    for j in range(count):
        residual = (known[j] - now[j]) + gamma * rates[j]
        new[j] = now[j] + (alpha * residual + beta * (now[j] - new[j]))
        total, largest = total + residual * residual, np.maximum(largest, abs(residual))
    return total, largest


def _copy(target: Array, source: Array, count: int) -> None:
    for j in range(count):
        target[j] = source[j]


@Loop
def _update_tile(
    layers: Array,
    start: Array,
    result: Array,
    spare: Array,
    count: Array,
    cursor: Array,
    tiles: Array,
    special_counts: Array,
    idle_sweeps: Array,
    had_residual: Array,
    origin: int,
    pitch: int,
    known: Array,
    weights: Array,
    squares: Array,
    negligible: Array,
    is_special: Array,
    rows: Array,
    rate_rows: Array,
    line_starts: Array,
) -> None:
    sweep, number = cursor[ROUND], cursor[TASK]
    tile, idle, has_residual = tiles[number], idle_sweeps[number], False
    present = start if sweep == 0 else spare if _is_spare(sweep, count) else result
    following = spare if _is_spare(sweep + 1, count) else result
    first, columns = tile[FIRST_COLUMN], tile[COLUMNS]
    for f in range(len(known)):
        total = 0.0
        # After one idle sweep, both of the arrays that take turns hold the tile.
        for line in range(tile[FIRST_LINE], tile[FIRST_LINE] + (tile[LINES] if idle < 2 else 0)):
            now, new = present[f, line, first:], following[f, line, first:]
            if idle:
                _copy(new, now, columns)
                continue
            _copy(new, start[f, line, first:], columns if sweep < 2 else 0)
            rates = layers[len(known) + f, origin + (line - tile[FIRST_LINE]) * pitch :]
            marks, exact = is_special[line, first:], rows[rate_rows[f], line_starts[line] + first :]
            for j in range(columns if special_counts[number] else 0):
                usual, special = rates[j], exact[j]
                rates[j] = special if marks[j] else usual
            own, largest = _update_line(new, now, known[f, line, first:], rates, columns, weights[sweep])
            total, has_residual = total + own, has_residual or not largest <= negligible[f]
        squares[min(sweep, _LAST), number, f] = total
    had_residual[number, sweep % 2] = has_residual


def _spans_of(marks: Array) -> Array:
    """The ranges (first, stop) that cover the marks, in whole multiples of half of SHORTEST_SPAN."""
    unit = SHORTEST_SPAN // 2
    blocks = np.append(marks, np.zeros(-len(marks) % unit, bool)).view(f"u{unit}") != 0
    ends = np.flatnonzero(np.diff(blocks, prepend=False, append=False))
    return np.minimum(unit * ends, len(marks)).reshape(-1, 2)


class Sweeps:
    """They begin at `start`, which they leave alone, and end in the system's `state`. All arrays are [field, cell]."""

    def __init__(self, system: StencilSystem, start: Array, known: Array, thread_pool: ThreadPool) -> None:
        grid, self._system, self._code = system.mesh.grid, system, tile_code(system.tape)
        self._has_tiles = fits_tiles(system.tape)
        tiling = Tiling(grid, self._code.halo, len(start))
        self._tiles = tiling.tiles
        #: Marks the cells that have their rates from the system, and counts them in each tile.
        self._is_special, self._special_counts = np.zeros(grid.shape, bool), np.zeros(len(self._tiles), np.int64)
        self._schedule = lru_cache(maxsize=4)(tiling.schedule)
        self._iterates, self._known = (start, system.state, aligned(start.shape)), known
        self._weights, self._count = np.zeros((MOST_SWEEPS, GAMMA + 1)), np.zeros(1, np.int64)
        self._squares = np.zeros((_LAST + 1, len(self._tiles), len(start)))
        #: For each tile: the sweeps that have passed it over, and whether the last even and odd one left a residual.
        self._activity = np.zeros(len(self._tiles), np.int64), np.zeros((len(self._tiles), 2), np.int64)
        self._negligible = np.zeros(len(start))
        self._around = tiling.around()
        self._inputs = np.zeros((len(self._code.given) + len(self._code.coefficients), *system.layout.shape))
        self._copy_inputs()
        self._rough: Array | None = None
        self._spans, self._work = np.zeros((0, 2), np.int64), 0.0
        workers = [self._worker() for _ in range(thread_pool.size)]
        self._rounds = Rounds(workers, MOST_SWEEPS * (len(self._tiles) + 1), thread_pool.call)

    def _sources(self, axis: int) -> Array:
        """[fields and other inputs, index with halo]: where to read along an axis."""
        system, code = self._system, self._code
        count, wraps = system.mesh.grid.shape[axis], system.mesh.grid.wraps[axis]
        indices = np.arange(-code.halo, count + code.halo)
        cells, faces = continued(indices, count, wraps)[0], continued_faces(indices, count, wraps)[0]
        locations = [None] * len(code.given) + [location for location, _ in code.coefficients]
        ghosts = (system.layout.shape[axis] - count) // 2
        return np.array([cells, *(ghosts + (faces if at == axis else cells) for at in locations)], np.int64)

    def _worker(self) -> Worker:
        system, code, grid = self._system, self._code, self._system.mesh.grid
        cursor, size = np.zeros((2, 2), np.int64)
        layers = aligned((code.layer_count, code.layer_size))
        load = _load_spans.bind(system.rows, *self._iterates, self._count, cursor, system.spans, system.layout.cell_at)
        iterates = [array.reshape(-1, *grid.shape) for array in self._iterates]
        shared = (
            *iterates,
            self._count,
            cursor,
            self._tiles,
            self._special_counts,
            *self._activity,
            code.origin,
            code.pitch,
        )
        sources = self._sources(0), self._sources(1), self._inputs
        task = [_load_tile.bind(layers, size, *shared, code.halo, *sources, self._around)]
        if self._has_tiles:
            task.append(generated_loop(code.source).bind(layers.ravel(), system.scalars, size))
        from_system = self._is_special, system.rows, system.tape.rate_rows, system.layout.line_starts
        known = self._known.reshape(-1, *grid.shape)
        task.append(
            _update_tile.bind(layers, *shared, known, self._weights, self._squares, self._negligible, *from_system)
        )
        return Worker(cursor, one_call([load, *system.local_calls]), one_call(task))

    def _copy_inputs(self) -> None:
        system, code = self._system, self._code
        rows = [system.rows[system.tape.row_of[slot]] for slot in code.given]
        rows += [system.static[location][row] for location, row in code.coefficients]
        for target, row in zip(self._inputs, rows, strict=True):
            target.ravel()[:] = row

    def _find_special_cells(self) -> None:
        system, grid = self._system, self._system.mesh.grid
        if self._rough is system.rough_cells:
            return
        self._rough = system.rough_cells
        marks = (system.special_cells | self._rough.any(0) | (not self._has_tiles)).reshape(grid.shape)
        self._work = work.SWEEP_OF_LAYER * self._code.layer_count * (grid.size + work.LINE_OF_TILE * grid.shape[0])
        if not marks.any():
            self._special_counts[:], self._spans = 0, self._spans[:0]
            return
        # A flux imposed at a wall changes the rates in as many cells as have weights of their own.
        self._is_special[:] = dilated(marks, max(self._code.halo, len(END_WEIGHTS) - 1), grid.wraps)
        needed = dilated(self._is_special, self._code.halo, grid.wraps)
        self._spans = _spans_of(needed.ravel()[system.layout.cell_at])
        self._work += work.OPERATION * system.tape.operation_count * float(np.diff(self._spans).sum())
        for number, (line, lines, column, columns) in enumerate(self._tiles):
            self._special_counts[number] = self._is_special[line : line + lines, column : column + columns].sum()

    @property
    def work(self) -> float:
        """That of one sweep; see `pde.base.work`."""
        self._find_special_cells()
        return self._work

    def run(self, t: float, weights: Array, negligible: Array) -> Array:
        """One sweep for each row of weights. `negligible` has for each field a residual that counts as none.

        Return [first or last sweep, field]: the residual's Euclidean norm.
        """
        system, count = self._system, len(weights)
        self._find_special_cells()
        if system.has_inputs_in_time:
            system.state[:] = self._iterates[0]
        system.set_time(t)
        if system.has_inputs_in_time:
            self._copy_inputs()
        self._weights[:count], self._count[0], self._negligible[:] = weights, count, negligible
        with system.within(self._spans):
            self._rounds.run(self._schedule(count, len(self._spans) > 0))
        return np.sqrt(self._squares[[_FIRST, min(count - 1, _LAST)]].sum(1))
