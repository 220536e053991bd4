"""What the engines without a domain share: a model's compiled formulas, its history, and their snapshot."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.compiling.chains import one_call
from ...core.compiling.loops import Call
from ...models.delays import as_further_fields
from ...models.formulas.expr import Expr, computed_nodes, symbols
from ..base.engine import Engine, Problem, Snapshot, Watcher
from ..base.grid import Grid
from ..base.pointwise import FIRST_SCALARS, Operands, PointwiseLoop, first_scalars
from ..delays.history import delayed_fields
from .history import PiecewiseHistory, constant_pieces, fitted_pieces

#: Stands in for a domain. It has the fewest points that stencils take, and a transform of equal values is exact.
DUMMY_GRID = Grid(((0.0, 1.0),), (4,))


@dataclass(frozen=True, eq=False)
class CompiledSnapshot(Snapshot):
    times: Array
    pieces: Array
    #: The engine's `saved` arrays.
    arrays: dict[str, Array]


def _first_pieces(problem: Problem) -> tuple[Array, Array]:
    """The fields up to t = 0. Those that are not delayed need no value there, and get their start."""
    model, prehistory = problem.model, problem.prehistory
    length, delayed = max(model.delays, default=1.0), delayed_fields(model)
    if prehistory is None or not delayed:
        return constant_pieces(np.array([-length, 0.0]), problem.values[None])

    def before(t: float) -> Array:
        values = problem.values.copy()
        values[delayed] = prehistory(t, DUMMY_GRID)[delayed]
        return values

    if model.is_map:
        times = np.arange(-length, 1.0)
        return constant_pieces(times, np.array([before(t) for t in times[:-1].tolist()]))
    return fitted_pieces(before, length, problem.tolerance)


class CompiledEngine(Engine):
    """The model has no operators in space. Its formulas may also use the symbols in `further`."""

    def __init__(self, problem: Problem, watcher: Watcher | None, further: Sequence[Expr] = ()) -> None:
        super().__init__(problem, watcher)
        model, count = problem.model, len(problem.values)
        known = count + len(model.lags)
        self._given, computed = (*symbols("u", known), *further), computed_nodes(model.equations + model.noise)
        self._scalar_symbols = (*FIRST_SCALARS, *model.parameter_symbols, *computed)
        #: What formulas read: the time and the constants; and as [row, 1] the fields, their lags and the rest.
        self._scalars = np.array([*first_scalars(1.0, [1.0]), *model.parameters, *model.evaluate(computed)])
        self._rows = np.zeros((len(self._given), 1))
        self._fields, self._lagged, self._further = np.split(self._rows, [count, known])
        #: The right-hand sides, with the lags as further fields.
        self._equations = as_further_fields(model.equations, model.lags, count)
        self.history = PiecewiseHistory(*_first_pieces(problem), [lag.field for lag in model.lags], model.delays)
        #: The fields at the history's end.
        self.state, self._steps = problem.values.astype(float), np.zeros(1, np.int64)
        #: All that the loops change besides the history. The names are keys of a checkpoint.
        self._saved = {"state": self.state, "steps": self._steps}

    @property
    def t(self) -> float:
        return self.history.now

    @property
    def steps(self) -> int:
        return int(self._steps[0])

    def _compiled(self, outputs: Sequence[Expr], out: Array | None = None) -> tuple[Call, Array]:
        """The call that evaluates these, and where it puts them, as [output, 1]."""
        out = np.zeros((len(outputs), 1)) if out is None else out
        loop = PointwiseLoop(outputs, Operands(self._given, (), self._scalar_symbols))
        return loop.bind(self._rows, self._rows[:0], self._scalars, out), out

    def _after_recall(self, call: Call) -> Call:
        """The same call, with the lags brought up to date first."""
        return one_call([self.history.recalling(self._lagged, self._scalars), call]) if len(self._lagged) else call

    @abstractmethod
    def _bind(self) -> None:
        """Bind the loops to the history's present arrays."""

    def _make_room(self) -> None:
        if self.history.make_room():
            self._bind()

    def snapshot(self) -> CompiledSnapshot:
        arrays = {name: array.copy() for name, array in self._saved.items()}
        return CompiledSnapshot(self.problem.values, self.problem.options, *self.history.held(), arrays)

    def restore(self, snapshot: CompiledSnapshot) -> None:
        for name, array in self._saved.items():
            array[:] = snapshot.arrays[name]
        self.history.hold(snapshot.times, snapshot.pieces)
        self._bind()
