"""A model on a grid: its linear part, and its nonlinear part evaluated without allocation.

This is the pseudo-spectral method: operators act on spectra as factors, and pointwise terms on the values at the grid
points. All buffers and plans are made once, so that an evaluation is a fixed list of calls.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from ...core.compiling.chains import one_call
from ...core.compiling.thread_pool import ThreadPool
from ...core.errors import InputError
from ...models.delays import as_further_fields
from ...models.formulas.expr import ONE, Operator
from ...models.linear import operator_symbol
from ...models.model import Model
from ...models.splitting import Chain, derivative_order
from ..base import work
from ..base.grid import Grid
from ..base.pointwise import TIME
from ..coefficients.sampling import call_at
from ..delays.history import Buffers, DelayHistory
from ..fourier import transforms
from ..fourier.axes import Call
from ..fourier.parity import odd_kernels, reflections
from .program import Program, ProgramStage, SpectralTerm, program_for
from .propagators import lanes_of, propagator
from .resolution import SpectralTails
from .stages import Stages
from .sums import Contribution, summing


def program_on(model: Model, grid: Grid) -> Program:
    odd, lags = frozenset() if grid.periodic else odd_kernels(model), model.lags
    equations = as_further_fields(model.equations, lags, len(model.fields))
    return program_for(equations, len(model.parameter_names), grid.dimension, grid.periodic, odd, len(lags), True)


class SpectralSystem:
    """d/dt û = L û + N(û). Spectra are rows of floats; write û to `state`, then call `evaluate`.

    `extra_damping[field]` = (a, b) moves -a k² - b k⁴ from N to L, which leaves their sum unchanged.
    `extra_decay[field]` = c does so with -c.
    """

    def __init__(
        self,
        model: Model,
        grid: Grid,
        extra_damping: Array | None = None,
        threads: int = 1,
        extra_decay: Sequence[float] = (),
    ) -> None:
        self.model, self.grid, self.thread_pool = model, grid, ThreadPool(threads, grid.size)
        self.extra_decay = extra_decay
        self._program = program = program_on(model, grid)
        self.lanes = lanes_of(grid)
        self._symbols: dict[Operator, Array] = {}
        self._wavenumbers = grid.wavenumbers()
        count, width = len(model.fields), math.prod(grid.spectral_shape) * len(self.lanes)
        self._sources = aligned((len(program.fields), width))
        self.state = self._sources[:count]
        self.buffers = Buffers(self.state, self._sources[count:])
        #: A model with delays needs one, on these buffers.
        self.delay_history: DelayHistory | None = None
        #: The spectra of the pointwise terms.
        self._pool = aligned((len(program.outputs), width))
        #: For each field, the constant decay in its equation, which is in L anyway.
        self.taken = program.decay_rates(model)
        self._scalars = program.scalars(model, transforms.normalisation(grid), grid.spacings, self.taken)
        self.stages = Stages(program, model, grid, self._scalars, self.thread_pool)
        calls = [call for stage in program.stages for call in self._plan_stage(stage)]
        rest = [self._contribution(row, term) for row, terms in enumerate(program.rest) for term in terms]
        rest += self._build_linear_part(extra_damping)
        rest = [part for part in rest if np.any(part.factor)]
        if [(part.row, part.copied) for part in rest] == [(row, len(self._sources) + row) for row in range(count)]:
            # Each field's N is just its own pointwise term, so nothing needs summing.
            self.rates = self._pool[:count]
        else:
            self.rates = aligned((count, width))
            calls.append(summing(self.rates, self._sources, self._pool, rest, self.lanes, self.thread_pool))
        self._evaluate = one_call(calls)
        self.work_of_step = work.of_spectral_step(grid, count, len(program.inputs) + len(program.outputs))

    def evaluate(self, t: float) -> Array:
        """N(state), in a buffer that the next call overwrites."""
        if self.delay_history:
            self.delay_history.recall(t)
        call_at(self._scalars, self.stages.timed, self._evaluate, t)
        return self.rates

    def evaluation_between(
        self, before: Sequence[Callable[[], object]], after: Sequence[Callable[[], object]]
    ) -> Callable[[float], Any]:
        """As `evaluate` with these calls around it, but quicker. It gives the last one's result."""
        recall = [self._recall] if self.model.lags else []
        return partial(call_at, self._scalars, self.stages.timed, one_call([*before, *recall, self._evaluate, *after]))

    def _recall(self) -> None:
        assert self.delay_history is not None
        self.delay_history.recall(self._scalars.item(TIME))

    def spectra(self, rows: Array) -> Array:
        """A view of rows of floats as spectra on the grid."""
        return rows.view(self.grid.dtype).reshape(*rows.shape[:-1], *self.grid.spectral_shape)

    def rows(self, spectra: Array) -> Array:
        flat: Array = np.ascontiguousarray(spectra, self.grid.dtype)
        return flat.reshape(*spectra.shape[: -self.grid.dimension], -1).view(float)

    def right_side(self, t: float, values: Array) -> Array:
        """The whole right-hand side for values on the grid. It overwrites `state`."""
        on_grid, spectra, analyse, synthesise = self._round_trip
        np.multiply(values, transforms.normalisation(self.grid), on_grid)
        for call in analyse:
            call()
        np.add(self.evaluate(t), self.linear.apply(self.state), spectra)
        for call in synthesise:
            call()
        return on_grid.copy()

    @cached_property
    def _round_trip(self) -> tuple[Array, Array, list[Call], list[Call]]:
        """Room for values and for spectra; the calls from those values to `state`, and from those spectra back."""
        grid, count = self.grid, len(self.state)
        on_grid, spectra, even = (
            aligned((count, *grid.shape)),
            aligned(self.state.shape),
            [(0,) * grid.dimension] * count,
        )
        analyse = transforms.plan(grid, on_grid, self.state, even, forward=True)
        return on_grid, spectra, analyse, transforms.plan(grid, on_grid, spectra, even, forward=False)

    @cached_property
    def _passbands(self) -> Array:
        """For each smoothed term, about how many modes along an axis its kernels let through."""
        counts = []
        for term in self._program.smoothed:
            kernels = tuple(operator for operator in term.chain if not derivative_order((operator,)))
            gains = np.abs(self._factor(kernels, self._program.parity(term.source)))
            counts.append((gains.sum() / (gains.max() or 1.0)) ** (1 / self.grid.dimension))
        return np.array(counts)

    def aliasing(self, axis: int, points: int) -> float:
        """The relative error that `points` would put into the smoothed terms of the last evaluation."""
        rows = [self._program.outputs.index(term.source) for term in self._program.smoothed]
        if not rows:
            return 0.0
        return float(SpectralTails(self.grid, self._pool[rows]).folded_back(axis, points, self._passbands).max())

    def _factor(self, chain: Chain, parity: transforms.Parity) -> Array:
        """What a chain of operators multiplies each mode of an operand with this parity by."""
        grid, model = self.grid, self.model
        k = self._wavenumbers
        factor: Array = np.ones(grid.spectral_shape)
        for operator in chain:
            if operator not in self._symbols:
                ky = k[1] if grid.dimension == 2 else None
                self._symbols[operator] = operator_symbol(model, operator, k[0], ky, model.parameters)
            factor = factor * self._symbols[operator]
        for axis in range(grid.dimension):
            if reflections(chain, axis, self._program.odd_kernels) % 2:
                factor = factor * ~grid.at_top(axis)
                if not grid.periodic:
                    # cos' = -k sin and sin' = k cos, where the periodic factor is ik.
                    factor = factor * (-1j if parity[axis] else 1j)
            if not grid.periodic:
                factor = factor * ~grid.at_top(axis)
        if np.iscomplexobj(factor) and grid.periodic and grid.dimension == 1:
            factor = np.where(grid.at_top(0), factor.real, factor)
        return factor.reshape(-1) if grid.periodic else factor.real.reshape(-1)

    def _contribution(self, row: int, term: SpectralTerm) -> Contribution:
        program, source = self._program, None
        if not term.from_state:
            source = len(program.fields) + program.outputs.index(term.source)
        elif term.source is not ONE:
            source = program.fields.index(term.source)
        coefficient = 1.0 if term.coefficient is ONE else float(self.model.evaluate([term.coefficient])[0])
        if not math.isfinite(coefficient):
            raise InputError("equations: a coefficient has no finite value with these parameters")
        if not term.chain:
            return Contribution(row, source, coefficient)
        return Contribution(row, source, coefficient * self._factor(term.chain, program.parity(term.source)))

    def _plan_stage(self, stage: ProgramStage) -> list[Callable[[], object]]:
        spectra, to_sum = [], []
        for row, terms in enumerate(stage.inputs.values()):
            parts = [self._contribution(row, term) for term in terms] or [Contribution(row, None, 0.0)]
            source = parts[0].copied if len(parts) == 1 else None
            if source is not None and source < len(self._sources):
                spectra.append(self._sources[source])
            else:
                spectra.append(self.stages.spectra[row])
                to_sum += parts
        calls = self.stages.calls(stage, spectra, self._pool[stage.output_rows])
        if to_sum:
            calls.insert(
                0, summing(self.stages.spectra, self._sources, self._pool, to_sum, self.lanes, self.thread_pool)
            )
        return calls

    def _has_cross_derivatives(self) -> bool:
        """Only derivatives across fields are stiff enough to be worth a matrix for each mode."""
        return any(
            term.source is not u and derivative_order(term.chain) and self.model.evaluate([term.coefficient])[0]
            for u, terms in zip(self.model.field_symbols, self._program.linear, strict=True)
            for term in terms
            if term.source in self.model.field_symbols
        )

    def _build_linear_part(self, extra_damping: Array | None) -> list[Contribution]:
        """Set `linear`; return the linear terms that stay in N."""
        program, is_coupled = self._program, self._has_cross_derivatives()
        zeros = np.zeros(math.prod(self.grid.spectral_shape))
        diagonal = [rate + zeros for rate in self.taken]
        across: dict[tuple[int, int], Array] = {}
        explicit: list[Contribution] = []
        for row, terms in enumerate(program.linear):
            for _, column, factor in (self._contribution(row, term) for term in terms):
                assert column is not None
                if column == row:
                    diagonal[row] = diagonal[row] + factor
                elif is_coupled and column < len(diagonal):
                    across[row, column] = across.get((row, column), zeros) + factor
                else:
                    explicit.append(Contribution(row, column, factor))
            # A matrix can take the constant reaction rates too. They are among the local terms, so N loses them again.
            for column, rate in enumerate(self.model.evaluate(program.local_rates[row]) if is_coupled else ()):
                if rate and column != row:
                    across[row, column] = across.get((row, column), zeros) + rate
                    explicit.append(Contribution(row, column, -rate))
        for row, moved, left_in_rest in self._moved(extra_damping):
            diagonal[row] = diagonal[row] - moved
            explicit.append(Contribution(row, row, left_in_rest))
        self.linear, left = propagator(np.array(diagonal), across, self.grid, self.thread_pool)
        return explicit + [Contribution(row, column, factor) for (row, column), factor in left.items()]

    def _moved(self, extra_damping: Array | None) -> Iterator[tuple[int, Array | float, Array | float]]:
        """A field, a rate that its L loses, and what its N gains for that."""
        for row, (second_order, fourth_order) in enumerate(() if extra_damping is None else extra_damping):
            if second_order or fourth_order:
                k_squared = -self._factor((Operator("laplace"),), ()).real
                moved = second_order * k_squared + fourth_order * k_squared**2
                # A flux cannot act on the highest mode, so there L alone supplies its damping.
                yield row, moved, moved * ~self.grid.at_any_top().reshape(-1)
        for row, rate in enumerate(self.extra_decay):
            yield row, rate, rate
