"""A habitat that repeats: its invaded state, and the mean speed that the principal Floquet exponent gives.

A tail exp(ωt - sx) φ(x) with a periodic φ has a largest rate ω(s) (see `bloch`), and the linear speed is the least
ω(s)/s (Gärtner and Freidlin; Weinberger).
"""

import math
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, MottleError, NumericalError
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import OPERATORS, Expr, X, apply, number, substitute, walk
from ...models.model import Model
from ...ode.equilibria.stability import growth_rates
from ...ode.kinetics import Kinetics
from ...pde.base.engine import Constrained, Problem
from ...pde.base.grid import Grid
from ...pde.coefficients.cuts import jump_places
from ...pde.stencil.assembly.convolution import served_decay
from ...pde.stencil.maps import StencilMap
from ...pde.stencil.solver import StencilSolver
from ...pde.stencil.space.remap import resampled
from .bloch import Bloch
from .edge_width import EdgeWidth
from .spreading import SHOWN_DECAYS, Spreading

#: The cells in a period: at first, for the invaded state, and at most. All periods together have at most the last.
_FEWEST_CELLS, _CELLS_FOR_STATE, _MOST_CELLS, _MOST_IN_ALL = 32, 512, 2048, 2**14
#: Against the speed: the change on doubling the cells at which that ends, and at which they suffice for a simulation.
_GOAL = 1e-7
_FOR_SIMULATION = 3e-4
#: At second order the error is a third of that change, so from here on it exceeds the 1e-5 that the manual states.
_WARNED_OF = 3e-5
#: A negative growth rate that changes by less than this share stays negative.
_DOUBTFUL = 1e-4
#: The invaded state is followed until it changes by less than this share in as long again, for so many doublings.
_STEADY, _MOST_DOUBLINGS = 1e-7, 14
_TOLERANCE = _STEADY / 100
#: Decay rates are sought to this share, from a first guess over the second number to that guess times the third.
_OF_DECAY, _SHALLOWER, _STEEPER = 1e-6, 300.0, 4.0
#: They stay below this share of a kernel's own, and below what the cells can hold.
_OF_KERNEL_TAIL, _MOST_DECAY_PER_CELL = 0.97, 2.0
#: The places in a period at which its coefficients are frozen; the share of a decay rate for a second difference.
_PLACES, _FOR_CURVATURE = 24, 0.02
#: A coefficient repeats if it agrees to this share so many periods away, at places that far into the cells.
_SAME, _COMPARED_PERIODS, _OFF_GRID = 1e-12, (-7, -1, 1, 40), 0.382
#: Within this share, a wake's mean is that of a steady state, or has ceased to change.
_NEARLY = 0.02


def engine_for(model: Model, grid: Grid, values: Array, until: float, tolerance: float) -> StencilSolver | StencilMap:
    constrained = Constrained(model, None) if model.constraints else None
    problem = Problem(model, grid, values, until, tolerance, method="stencil", constrained=constrained, is_even=True)
    return (StencilMap if model.is_map else StencilSolver)(problem)


def _repeated(model: Model, line: Grid) -> Model:
    """With this line's coefficients on every other. A seam costs accuracy, so those that repeat anyway get none."""
    (low, _), length = line.bounds[0], line.lengths[0]
    within = X - length * apply("floor", (X - low) / length)

    def is_coefficient(node: Expr) -> bool:
        return node.kinds <= {"x", "p"} and not any(part.op in OPERATORS for part in walk([node]))

    def repeats(node: Expr) -> bool:
        if any(part.op == "data" for part in walk([node])):
            return False
        # A thin layer may lie between all the even places.
        jumps = jump_places([node], line, model.parameters)
        places = np.append(line.axes()[0] + _OFF_GRID * line.spacings[0], jumps[:-1] + _OFF_GRID * np.diff(jumps))
        function = array_function((node,), (X, *model.parameter_symbols))
        own, *others = (function(places + n * length, *model.parameters)[0] for n in (0, *_COMPARED_PERIODS))
        return bool(np.abs(np.array(others, float) - own).max() <= _SAME * np.abs(own).max())

    nodes = [node for node in walk(model.expressions, is_coefficient) if node.uses("x") and is_coefficient(node)]
    wrapped = {node: node if repeats(node) else substitute([node], {X: within})[0] for node in nodes}
    return model.rewritten(lambda expressions: substitute(expressions, wrapped))


class PeriodicHabitat:
    """`line` is one period. `state` is where the invaded state is sought from."""

    def __init__(self, model: Model, line: Grid, state: Array) -> None:
        self.length = line.lengths[0]
        self.line, self._own = Grid(line.bounds, (_CELLS_FOR_STATE,)), model
        self.model = _repeated(model, self.line)
        self._ahead = self._steady_state(state, np.abs(state))
        absent = np.flatnonzero(~self._ahead[: len(state)].any(1)).tolist()
        self.invaders: list[int] = absent or list(range(len(state)))
        #: Those that a simulation needs in a period, as far as the linear theory shows.
        self.cells, self.warnings = _FEWEST_CELLS, list[str]()
        self._bloch = cache(self._bloch_on)

    def _steady_state(self, state: Array, sizes: Array) -> Array:
        rates = [np.abs(np.linalg.eigvals(Kinetics(frozen).jacobian(state))).max() for frozen in self._frozen]
        t, values = 1.0 if self._own.is_map else 1 / (max(rates) or 1.0), np.repeat(state[:, None], self.line.size, 1)
        engine = engine_for(self._own, self.line, values, t * 2**_MOST_DOUBLINGS, _TOLERANCE)
        for _ in range(_MOST_DOUBLINGS):
            while not engine.advance(t):
                pass
            before, values, t = values[: len(state)], engine.fields_at(t), 2 * t
            unseen = _STEADY * np.maximum(np.abs(before).max(1), sizes)
            if (np.abs(values[: len(state)] - before).max(1) <= unseen).all():
                has_died_out = np.abs(values[: len(state)]).max(1) <= unseen
                values[: len(state)][has_died_out] = 0.0
                return values
        raise InputError("--ahead: from this state the habitat does not settle to a steady one, which a front needs")

    @cached_property
    def _frozen(self) -> list[Model]:
        places = self.line.resized([_PLACES]).axes()[0] + self.length / _PLACES / 2
        return [self._own.rewritten(partial(substitute, replacements={X: number(x)})) for x in places]

    @cached_property
    def frozen_models(self) -> list[tuple[Model, Array]]:
        """With the coefficients of single places and the invaded state there, that of the fastest growth first."""
        states = self.ahead_on(2 * _PLACES)[: len(self._own.fields), 1::2].T

        def growth(pair: tuple[Model, Array]) -> float:
            matrix = Kinetics(pair[0]).jacobian(pair[1])[np.ix_(self.invaders, self.invaders)]
            return float(growth_rates(np.linalg.eigvals(matrix), self._own.is_map).max())

        return sorted(zip(self._frozen, states, strict=True), key=growth, reverse=True)

    @property
    def mean_ahead(self) -> Array:
        return self._ahead.mean(1)

    def mean_behind(self, means: Array) -> tuple[Array, bool]:
        """From a wake's means over a period, as [field, place] backwards from the front; and whether it is on its way.

        That is the mean of the steady state which the wake is near or still bound for; else the wake's own last.
        """
        last, sizes = means[:, -1], np.abs(means).max(1)
        is_changing = (np.ptp(means[:, -max(means.shape[1] // 2, 1) :], axis=1) > _NEARLY * sizes).any()
        with suppress(MottleError):
            steady = self._steady_state(last, sizes)[: len(last)].mean(1)
            is_near = np.abs(steady - last).max() <= _NEARLY * np.abs(last).max()
            if is_near or is_changing:
                return steady, not is_near
        return last, False

    def ahead_on(self, cells: int) -> Array:
        return resampled(self._ahead, self.line, self.line.resized([cells]))

    @cached_property
    def periods(self) -> int:
        """Enough that no stencil or kernel reaches round."""
        reach = sum(np.abs(kernel.pieces(served_decay(kernel))).max() for kernel in self._own.kernels() if kernel.width)
        return 2 * math.ceil(min(reach / self.length, _MOST_IN_ALL / _FEWEST_CELLS / 2) + 0.5) + 1

    @property
    def _steepest(self) -> float:
        return min((min(kernel.tail_rates) for kernel in self._own.kernels() if kernel.width), default=np.inf)

    def _bloch_on(self, cells: int) -> Bloch:
        ahead = self.ahead_on(cells)[: len(self.model.fields)]
        return Bloch(self.model, self.line.bounds[0], self.periods, ahead, self.invaders)

    def _least_speed(self, bloch: Bloch, direction: int, guess: float, spacing: float) -> Any:
        """SciPy's result, in the logarithm of the decay rate."""
        from scipy.optimize import minimize_scalar

        def speed(log_decay: float) -> float:
            return bloch.rate(direction * math.exp(log_decay)) / math.exp(log_decay)

        steepest = math.log(min(_OF_KERNEL_TAIL * self._steepest, _MOST_DECAY_PER_CELL / spacing))
        low, high = math.log(guess / _SHALLOWER), min(math.log(_STEEPER * guess), steepest)
        while high < steepest and speed(high) < speed(high - _FOR_CURVATURE):
            high = min(high + math.log(_STEEPER), steepest)
        return minimize_scalar(speed, bounds=(low, high), method="bounded", options={"xatol": _OF_DECAY})

    def spreading(self, direction: int, decay: float) -> Spreading | None:
        """None if the invaded state is stable. `decay` is a first guess at the edge's."""
        steepest = self._steepest
        cells = max(_FEWEST_CELLS, 2 ** math.ceil(math.log2(2 * decay * self.length)))
        speeds, bloch = list[tuple[int, float]](), self._bloch(cells)
        while True:
            growth = bloch.rate(0.0)
            if growth > 0 and not steepest:
                return Spreading(np.inf, np.array(self.invaders))
            found = self._least_speed(bloch, direction, decay, self.length / cells) if growth > 0 else None
            speeds.append((cells, found.fun if found else growth))
            change = abs(speeds[-1][1] / speeds[-2][1] - 1) if len(speeds) > 1 and speeds[-2][1] else np.inf
            cells *= 2
            is_clearly_stable = growth <= 0 and (change < _DOUBTFUL or not growth)
            if change < _GOAL or is_clearly_stable or cells > _MOST_CELLS or cells * self.periods > _MOST_IN_ALL:
                break
            bloch = self._bloch(cells)
        if found is None:
            return None
        if not found.success:
            raise NumericalError("the least speed of the habitat's exponential tails was not found")
        self.cells = next(n for n, speed in speeds if abs(speed - found.fun) <= _FOR_SIMULATION * abs(found.fun))
        if change > _WARNED_OF:
            self.warnings = [
                f"{cells // 2} cells do not resolve the period: the predicted speed may err by {change:.0e} of itself"
            ]
        decay = math.exp(found.x)
        width = self._edge_width(bloch, direction, decay)
        return Spreading(found.fun, np.array(self.invaders), decay, width=width, leeway=change * abs(found.fun))

    def tail_speeds(self, direction: int, linear: Spreading) -> tuple[Array, Array]:
        decays, bloch = SHOWN_DECAYS * (linear.decay_rate or np.nan), self._bloch(self.cells)
        decays = decays[decays < _OF_KERNEL_TAIL * self._steepest]
        return decays, np.array([bloch.rate(direction * decay) / decay for decay in decays])

    @staticmethod
    def _edge_width(bloch: Bloch, direction: int, decay: float) -> EdgeWidth:
        step = _FOR_CURVATURE * decay
        before, at, after = (bloch.rate(direction * (decay + n * step)) for n in (-1, 0, 1))
        return EdgeWidth.measured(
            lambda s: bloch.rate(direction * s) / s, decay, (before - 2 * at + after) / (2 * step**2)
        )
