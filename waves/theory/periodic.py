"""A habitat that repeats: its invaded state, and the mean speed that the principal Floquet exponent gives.

A tail exp(ωt - sx) φ(x) with a periodic φ has a largest rate ω(s) (see `bloch`), and the linear speed is the least
ω(s)/s (Gärtner and Freidlin; Weinberger).
"""

import math
from contextlib import suppress
from functools import cache, cached_property, partial

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array
from ...core.errors import InputError, MottleError, NumericalError
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import OPERATORS, Expr, X, apply, number, substitute, walk
from ...models.model import GENERIC, Model
from ...ode.equilibria.stability import growth_rates
from ...ode.kinetics import Kinetics
from ...pde.base.engine import Constrained, Problem
from ...pde.base.grid import Grid
from ...pde.coefficients.cuts import jump_places
from ...pde.stencil.assembly.convolution import steepest_accurate_decay
from ...pde.stencil.maps import StencilMap
from ...pde.stencil.solver import StencilSolver
from ...pde.stencil.space.remap import resampled
from .bloch import BlochOperator
from .edge_width import EdgeWidth
from .spreading import SHOWN_DECAYS, Spreading

#: The cells in a period start from this many, and are doubled until the speed has converged.
_MIN_CELLS = 32
#: The most cells in a period, which bounds the time of the eigenvalue problems.
_MAX_CELLS = 2048
#: The most cells in all the periods that a kernel spans, which bounds the time to assemble the matrix.
_MAX_TOTAL_CELLS = 2**14
#: The invaded state is computed once, on this many cells.
_STATE_CELLS = 512
#: The relative accuracy aimed at, in the speed and so in the invaded state.
_TOLERANCE = 1e-7
#: The time steps must err by much less, for a steady state to show as one.
_STEP_TOLERANCE = _TOLERANCE / 100
#: A larger relative change on doubling the cells gets a warning. At second order a third of it remains, or 1e-5.
_RESOLVED_CHANGE = 3e-5
#: A simulation uses the fewest cells that give the linear speed to this relative error.
_SIMULATION_TOLERANCE = 3e-4
#: The invaded state must become steady within this many doublings of the time.
_MAX_DOUBLINGS = 14
#: Decay rates stay below this share of a kernel's own, near which its stencil would have to be endless.
_MAX_SHARE_OF_KERNEL_DECAY = 0.97
#: A tail that falls by more e-foldings in a cell is not resolved.
_MAX_DECAY_PER_CELL = 2.0
#: The coefficients are frozen at this many places in a period, to find the best and the worst.
_FROZEN_PLACES = 24
#: A coefficient is periodic if it has the same values these numbers of periods away.
_COMPARED_PERIODS = (-7, -1, 1, 40)
#: Means of a wake that agree to this share count as equal.
_SAME_MEAN = 0.02


def engine_for(model: Model, grid: Grid, values: Array, until: float, tolerance: float) -> StencilSolver | StencilMap:
    constrained = Constrained(model, None) if model.constraints else None
    problem = Problem(model, grid, values, until, tolerance, method="stencil", constrained=constrained, is_even=True)
    return (StencilMap if model.is_map else StencilSolver)(problem)


def _repeated(model: Model, line: Grid) -> Model:
    """With its coefficients extended periodically. A seam costs accuracy, so periodic ones are left as they are."""
    (low, _), length = line.bounds[0], line.lengths[0]
    within = X - length * apply("floor", (X - low) / length)

    def is_coefficient(node: Expr) -> bool:
        return node.kinds <= {"x", "p"} and not any(part.op in OPERATORS for part in walk([node]))

    def repeats(node: Expr) -> bool:
        if any(part.op == "data" for part in walk([node])):
            return False
        # The places are not round, so as to miss the jumps. A thin layer may lie between all the even ones.
        jumps = jump_places([node], line, model.parameters)
        places = np.append(line.axes()[0] + GENERIC * line.spacings[0], jumps[:-1] + GENERIC * np.diff(jumps))
        function = array_function((node,), (X, *model.parameter_symbols))
        own, *others = (function(places + n * length, *model.parameters)[0] for n in (0, *_COMPARED_PERIODS))
        return bool(np.abs(np.array(others, float) - own).max() <= ACCUMULATED_ROUNDING * np.abs(own).max())

    nodes = [node for node in walk(model.expressions, is_coefficient) if node.uses("x") and is_coefficient(node)]
    wrapped = {node: node if repeats(node) else substitute([node], {X: within})[0] for node in nodes}
    return model.rewritten(lambda expressions: substitute(expressions, wrapped))


class PeriodicHabitat:
    """`line` is one period. `state` is where the invaded state is sought from."""

    def __init__(self, model: Model, line: Grid, state: Array) -> None:
        self.length = line.lengths[0]
        self.line, self._one_period = Grid(line.bounds, (_STATE_CELLS,)), model
        self.model = _repeated(model, self.line)
        self._ahead = self._steady_state(state, np.abs(state))
        absent = np.flatnonzero(~self._ahead[: len(state)].any(1)).tolist()
        self.invaders: list[int] = absent or list(range(len(state)))
        #: The cells that a simulation needs in a period, as far as the linear theory shows.
        self.cells = _MIN_CELLS
        self.warnings: list[str] = []
        self._bloch = cache(self._bloch_on)

    def _steady_state(self, state: Array, sizes: Array) -> Array:
        rates = [np.abs(np.linalg.eigvals(Kinetics(frozen).jacobian(state))).max() for frozen in self._frozen]
        t, values = (
            1.0 if self._one_period.is_map else 1 / (max(rates) or 1.0),
            np.repeat(state[:, None], self.line.size, 1),
        )
        engine = engine_for(self._one_period, self.line, values, t * 2**_MAX_DOUBLINGS, _STEP_TOLERANCE)
        for _ in range(_MAX_DOUBLINGS):
            while not engine.advance(t):
                pass
            before, values, t = values[: len(state)], engine.fields_at(t), 2 * t
            negligible = _TOLERANCE * np.maximum(np.abs(before).max(1), sizes)
            if (np.abs(values[: len(state)] - before).max(1) <= negligible).all():
                has_died_out = np.abs(values[: len(state)]).max(1) <= negligible
                values[: len(state)][has_died_out] = 0.0
                return values
        raise InputError("--ahead: from this state the habitat does not settle to a steady one, which a front needs")

    @cached_property
    def _frozen(self) -> list[Model]:
        places = self.line.resized([_FROZEN_PLACES]).axes()[0] + self.length / _FROZEN_PLACES / 2
        return [self._one_period.rewritten(partial(substitute, replacements={X: number(x)})) for x in places]

    @cached_property
    def frozen_models(self) -> list[tuple[Model, Array]]:
        """The models with coefficients frozen at single places, and the invaded state there. The fastest first."""
        states = self.ahead_on(2 * _FROZEN_PLACES)[: len(self._one_period.fields), 1::2].T

        def growth(pair: tuple[Model, Array]) -> float:
            matrix = Kinetics(pair[0]).jacobian(pair[1])[np.ix_(self.invaders, self.invaders)]
            return float(growth_rates(np.linalg.eigvals(matrix), self._one_period.is_map).max())

        return sorted(zip(self._frozen, states, strict=True), key=growth, reverse=True)

    @property
    def mean_ahead(self) -> Array:
        return self._ahead.mean(1)

    def mean_behind(self, means: Array) -> tuple[Array, bool]:
        """The mean state behind the front, and whether the wake ends before it has reached that state.

        `means` is [field, place], over one period each, backwards from the front. The result is the mean of the steady
        state that the wake is near or still approaching; else the wake's last mean.
        """
        last, sizes = means[:, -1], np.abs(means).max(1)
        is_changing = (np.ptp(means[:, -max(means.shape[1] // 2, 1) :], axis=1) > _SAME_MEAN * sizes).any()
        with suppress(MottleError):
            steady = self._steady_state(last, sizes)[: len(last)].mean(1)
            is_near = np.abs(steady - last).max() <= _SAME_MEAN * np.abs(last).max()
            if is_near or is_changing:
                return steady, not is_near
        return last, False

    def ahead_on(self, cells: int) -> Array:
        return resampled(self._ahead, self.line, self.line.resized([cells]))

    @cached_property
    def periods(self) -> int:
        """An odd number of periods that no stencil or kernel spans."""
        reach = sum(
            np.abs(kernel.pieces(steepest_accurate_decay(kernel))).max()
            for kernel in self._one_period.kernels()
            if kernel.width
        )
        return 2 * math.ceil(min(reach / self.length, _MAX_TOTAL_CELLS / _MIN_CELLS / 2) + 0.5) + 1

    @property
    def _steepest(self) -> float:
        rates = [min(kernel.tail_rates) for kernel in self._one_period.kernels() if kernel.width]
        return _MAX_SHARE_OF_KERNEL_DECAY * min(rates, default=np.inf)

    def _bloch_on(self, cells: int) -> BlochOperator:
        ahead = self.ahead_on(cells)[: len(self.model.fields)]
        return BlochOperator(self.model, self.line.bounds[0], self.periods, ahead, self.invaders)

    def _least_speed(self, bloch: BlochOperator, direction: int, guess: float, spacing: float) -> tuple[float, float]:
        """The decay rate s at which ω(s)/s is least, and that speed. As ω is convex, there is only one minimum."""
        from scipy.optimize import minimize_scalar

        @cache
        def speed(octave: float) -> float:
            return bloch.rate(direction * 2**octave) / 2**octave

        top = math.log2(min(self._steepest, _MAX_DECAY_PER_CELL / spacing))
        octave = min(math.log2(guess), top - 1)
        while speed(octave - 1) < speed(octave):
            octave -= 1
        while octave + 1 < top and speed(octave + 1) < speed(octave):
            octave += 1
        found = minimize_scalar(speed, bounds=(octave - 1, min(octave + 1, top)))
        if not found.success:
            raise NumericalError("the least speed of the habitat's exponential tails was not found")
        return 2**found.x, found.fun

    def spreading(self, direction: int, decay: float) -> Spreading | None:
        """None if the invaded state is stable. `decay` is a first guess at the edge's."""
        cells = max(_MIN_CELLS, 2 ** math.ceil(math.log2(2 * decay * self.length)))
        # By the number of cells: the speed, or the growth rate if that is not positive.
        results: dict[int, float] = {}
        while True:
            result = growth = (bloch := self._bloch(cells)).rate(0.0)
            if growth > 0 and not self._steepest:
                return Spreading(np.inf, np.array(self.invaders))
            if growth > 0:
                decay, result = self._least_speed(bloch, direction, decay, self.length / cells)
            results[cells] = result
            change = abs(result / coarser - 1) if (coarser := results.get(cells // 2)) else np.inf
            has_converged = not growth or change < (_TOLERANCE if growth > 0 else _RESOLVED_CHANGE)
            if has_converged or 2 * cells > min(_MAX_CELLS, _MAX_TOTAL_CELLS / self.periods):
                break
            cells *= 2
        if not growth > 0:
            return None
        self.cells = next(
            n for n, speed in results.items() if abs(speed - result) <= _SIMULATION_TOLERANCE * abs(result)
        )
        if change > _RESOLVED_CHANGE:
            self.warnings = [
                f"{cells} cells do not resolve the period: the predicted speed may err by {change:.0e} of itself"
            ]
        width = EdgeWidth.measured(lambda s: bloch.rate(direction * s) / s, decay)
        return Spreading(result, np.array(self.invaders), decay, width=width, gap_to_bound=change * abs(result))

    def tail_speeds(self, direction: int, linear: Spreading) -> tuple[Array, Array]:
        decays, bloch = SHOWN_DECAYS * (linear.decay_rate or np.nan), self._bloch(self.cells)
        decays = decays[decays < self._steepest]
        return decays, np.array([bloch.rate(direction * decay) / decay for decay in decays])
