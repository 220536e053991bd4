"""The stages of an evaluation: from spectra to the grid, through the pointwise terms, and back."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from ...core.compiling.thread_pool import Task, ThreadPool
from ...models.model import Model
from ..base.grid import Grid
from ..base.pointwise import gather, join_parts
from ..coefficients.sampling import TimedRows, parts_of_cut_cells, sample, values_at
from ..fourier import transforms
from ..fourier.tables import order_in_band
from .program import Program, ProgramStage
from .propagators import lanes_of

Calls = list[Callable[[], object]]


class _Row(NamedTuple):
    """A quantity that is transformed."""

    values: Array
    spectrum: Array
    parity: transforms.Parity


class Stages:
    """It owns the values on the grid, which all stages share."""

    def __init__(self, program: Program, model: Model, grid: Grid, scalars: Array, thread_pool: ThreadPool) -> None:
        self._program, self._grid, self._scalars, self._thread_pool = program, grid, scalars, thread_pool
        self._values = aligned((len(program.inputs), grid.size))
        self._static = np.zeros((0, grid.size))
        #: The coefficients that must be brought up to date before the calls.
        self.timed: list[TimedRows] = []
        if program.static:
            self._static = sample(program.static, grid, model.parameters).reshape(-1, grid.size)
            self.timed = TimedRows.among(program.static, partial(values_at, grid.coordinates()), self._static)
        self._cut = parts_of_cut_cells(tuple(program.static), grid, model.parameter_values)
        self._needs_whole_rows = len(program.stages) > 1 or bool(self.timed or self._cut)
        self._is_out_of_order = grid.dimension == 2 and not self._needs_whole_rows and transforms.has_quick_bands(grid)
        rows = max((max(len(stage.inputs), len(stage.outputs)) for stage in program.stages), default=0)
        #: Room for a stage's inputs. They are spent before its results are written, so the two share memory.
        self.spectra = aligned((rows, math.prod(grid.spectral_shape) * len(lanes_of(grid))))
        self._results = self.spectra.reshape(-1)[: rows * grid.size].reshape(rows, grid.size)
        self._halfway = transforms.halfway(grid, rows) if grid.dimension == 2 else self.spectra
        #: All the transforms, for whoever wants to time them.
        self.transforms: Calls = []

    def calls(self, stage: ProgramStage, sources: Sequence[Array], targets: Array) -> Calls:
        """From a spectrum for each input to those of the outputs."""
        parity = self._program.parity
        inputs = list(map(_Row, self._values[stage.input_rows], sources, map(parity, stage.inputs)))
        outputs = list(map(_Row, self._results, targets, map(parity, stage.outputs)))
        phases = (self._on_line if self._grid.dimension == 1 else self._in_plane)(stage, inputs, outputs)
        return self._thread_pool.calls(phases)

    def _listed_as_transforms(self, calls: Calls) -> Calls:
        self.transforms += calls
        return calls

    def _pointwise(self, stage: ProgramStage, points: slice) -> Callable[[], object]:
        return stage.loop.bind(self._values, self._static, self._scalars, self._results[: len(stage.outputs)], points)

    def _on_line(self, stage: ProgramStage, inputs: list[_Row], outputs: list[_Row]) -> list[list[Task]]:
        grid = self._grid
        return [
            [self._listed_as_transforms([transforms.of_lines(grid, *row, forward=False)]) for row in inputs],
            [[self._pointwise(stage, points)] for points in self._thread_pool.shares(grid.size)],
            [self._averaging(stage)],
            [self._listed_as_transforms([transforms.of_lines(grid, *row, forward=True)]) for row in outputs],
        ]

    def _in_plane(self, stage: ProgramStage, inputs: list[_Row], outputs: list[_Row]) -> list[list[Task]]:
        bands = transforms.bands(self._grid)
        if self._cut:
            to_grid, from_grid = zip(*(self._through(stage, inputs, outputs, band) for band in bands), strict=True)
            middle = [list(to_grid), [self._averaging(stage)], list(from_grid)]
        else:
            middle = [
                [self._in_turn(stage, inputs, outputs, bands[share]) for share in self._thread_pool.shares(len(bands))]
            ]
        return [self._across(inputs, forward=False), *middle, self._across(outputs, forward=True)]

    def _across(self, rows: list[_Row], forward: bool) -> list[Task]:
        pairs = zip(self._halfway, rows, strict=False)
        strips = (transforms.across_lines(self._grid, lines, row.spectrum, row.parity, forward) for lines, row in pairs)
        return [[call] for calls in strips for call in self._listed_as_transforms(calls)]

    def _along(self, rows: list[_Row], on_grid: Array, band: slice, forward: bool) -> Calls:
        parts = zip(on_grid, self._halfway[:, band], (row.parity for row in rows), strict=False)
        transform = transforms.of_band if self._is_out_of_order else transforms.of_lines
        return self._listed_as_transforms([transform(self._grid, *part, forward) for part in parts])

    def _in_turn(self, stage: ProgramStage, inputs: list[_Row], outputs: list[_Row], bands: Sequence[slice]) -> Task:
        """One thread's bands. They share one band's room, unless whole rows are needed."""
        room = None
        if not self._needs_whole_rows:
            most = self._grid.shape[1] * max(band.stop - band.start for band in bands)
            room = aligned((len(inputs), most)), aligned((len(outputs), most))
        return [call for band in bands for part in self._through(stage, inputs, outputs, band, room) for call in part]

    def _through(
        self,
        stage: ProgramStage,
        inputs: list[_Row],
        outputs: list[_Row],
        band: slice,
        room: tuple[Array, Array] | None = None,
    ) -> tuple[Calls, Calls]:
        """A band of lines to the grid and through the terms; and back."""
        width = self._grid.shape[1]
        points, static = slice(band.start * width, band.stop * width), self._static
        values, results = room or (self._values, self._results[: len(outputs)])
        if room:
            static, points = static[:, points].copy(), slice(points.stop - points.start)
        if self._is_out_of_order and len(static):
            static = static.take(order_in_band(band.stop - band.start, width), 1)
        to_grid = self._along(inputs, values[stage.input_rows, points], band, forward=False)
        terms = stage.loop.bind(values, static, self._scalars, results, points)
        return [*to_grid, terms], self._along(outputs, results[:, points], band, forward=True)

    def _averaging(self, stage: ProgramStage) -> Calls:
        """Cells that a jump cuts get the average of their parts."""
        if not (parts := self._cut):
            return []
        inputs, outputs = (np.zeros((rows, len(parts.cells))) for rows in (len(self._values), len(stage.outputs)))
        coefficients = parts.coefficients.copy()
        self.timed += TimedRows.among(self._program.static, parts.means_of, coefficients)
        # All parts conduct alike, so they count by their shares.
        conductances = np.ones((1, len(parts.cells))), np.zeros(len(outputs), np.int64)
        results = self._results[: len(outputs)]
        return [
            gather.bind(inputs, self._values, parts.cells),
            stage.loop.bind(inputs, coefficients, self._scalars, outputs),
            join_parts.bind(
                results, outputs, *conductances, parts.cells, parts.shares, np.ones(len(parts.cells), bool)
            ),
        ]
