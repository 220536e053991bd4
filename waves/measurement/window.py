"""Integrate the departure from the invaded state in a window that follows the front.

The equations are rewritten so that a tiny departure keeps its relative precision and zero stays exactly zero. Time
steps are the semi-implicit backward difference formula of order four (SBDF4), with each field's own derivatives L
implicit and the rest N explicit:

    (a - hL) u_{n+1} = Σ_j b_j u_{n-j} + h Σ_j c_j N(u_{n-j})
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ...core.arrays import SOLVER_NOISE, TINY, Array
from ...kernels.base import Kernel
from ...kernels.panels import NEGLIGIBLE
from ...models.formulas.expr import ZERO, Expr, apply, fold, rebuilt
from ...models.model import Model
from ...pde.base.unstable_background import departures
from ...pde.stencil.linear.banded import Banded
from ...pde.stencil.space.open_line import band_on_open_line
from ...pde.stencil.space.weights import is_cut_short, line_weights, with_mass
from ..theory.edge import Edge
from ..theory.rear import VANISHED
from .right_hand_side import LineStencils, RightHandSide, constraints_in_order

#: a, b and c by order. The first steps use the lower ones.
_FORMULAS = [
    (1.0, [1.0, 0, 0, 0], [1.0, 0, 0, 0]),
    (3 / 2, [2, -1 / 2, 0, 0], [2, -1, 0, 0]),
    (11 / 6, [3, -3 / 2, 1 / 3, 0], [3, -3, 1, 0]),
    (25 / 12, [4, -3, 4 / 3, -1 / 4], [4, -6, 4, -1]),
]
ORDER = len(_FORMULAS)
#: This many cells at the rear feel the boundary, and so say nothing about the resolution.
_REAR_CELLS = 40
#: The largest third difference in time, against a field's size. It stands for about 40 steps to a period.
_MAX_DIFFERENCE_IN_TIME = 4e-3
#: The largest eighth difference in space, likewise. It stands for about 9 cells to a wavelength.
_MAX_DIFFERENCE_IN_SPACE = 0.04
#: Python's own work in a step counts as this many points.
STEP_OVERHEAD = 1500
#: In a direct convolution, this many products take as long as one point of a step.
_PRODUCTS_PER_POINT = 100
#: A stencil reaches no farther than this many of its kernel's widths. Only a fat tail is cut by that.
_MAX_KERNEL_WIDTHS = 300


def planar(model: Model, direction: int) -> Model:
    """For a front that is straight, and that moves along x in this direction."""

    def along(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "dx":
            return direction * apply("dx", *args)
        return ZERO if node.op == "dy" else rebuilt(node, args)

    return model.rewritten(lambda expressions: fold(expressions, along))


def departure_model(model: Model, ahead: Array, direction: int) -> Model:
    """The equations for field - ahead along the direction of travel."""
    return departures(planar(model, direction), model.completed(ahead))


def _kernel_weights(kernel: Kernel, spacing: float, decay: float, direction: int) -> Array:
    if kernel.width == 0:
        return np.full(1, kernel.mass)
    weights = line_weights(kernel, spacing, decay, _MAX_KERNEL_WIDTHS * kernel.width)[::direction]
    if is_cut_short(weights, kernel.mass):
        # What a fat tail has beyond the stencil acts from its two ends.
        weights[[0, -1]] += (kernel.mass - weights.sum()) / 2
    # Weights that carry values forwards act on a higher part of the edge, so small ones still matter there.
    offsets = np.arange(len(weights)) - len(weights) // 2
    with np.errstate(divide="ignore"):
        importance = np.log(np.abs(weights)) + decay * spacing * np.maximum(offsets, 0)
    half = np.abs(offsets[importance > importance.max() + np.log(NEGLIGIBLE)]).max()
    return with_mass(weights[np.abs(offsets) <= half], kernel.mass)


def line_stencils(edge: Edge, spacing: float, decay: float) -> LineStencils:
    """Along the direction of travel, for a leading edge of this decay rate."""
    acts_on_edge = [bool(entries.any()) for entries in edge.kernel_entries]
    pairs = zip(edge.kernels, acts_on_edge, strict=True)
    kernels = [_kernel_weights(kernel, spacing, decay if acts else 0.0, edge.direction) for kernel, acts in pairs]
    return LineStencils(spacing, kernels, acts_on_edge)


def source_cells(cells: Array, count: int, period: int = 1) -> Array:
    """Where a moved window's cells take their values from. Behind the old window, its first period is repeated."""
    return np.where(cells < 0, cells % period, cells % count)


def moved(values: Array, cells: Array, period: int = 1) -> Array:
    """Departures in these cells, counted from the old window's first. Ahead of it they are zero."""
    count = values.shape[-1]
    return np.where(cells < count, values[..., source_cells(cells, count, period)], 0.0)


class Window(ABC):
    """Equal cells from number `first` on, at the times that are multiples of `step`."""

    #: [field, cell]: the departure from the invaded state.
    state: Array

    def __init__(self, spacing: float, step: float, first: int, tolerance: float) -> None:
        self.spacing, self.step, self.first, self.tolerance, self.steps = spacing, step, first, tolerance, 0
        #: In grid points times steps.
        self.work = 0.0

    @property
    def t(self) -> float:
        return self.steps * self.step

    @property
    def x(self) -> Array:
        return (self.first + np.arange(self.state.shape[1])) * self.spacing

    def _is_coarse_in_space(self, sizes: Array) -> bool:
        return bool((np.abs(np.diff(self.state[:, _REAR_CELLS:], 8)).max(1) > _MAX_DIFFERENCE_IN_SPACE * sizes).any())

    @abstractmethod
    def fields(self) -> Array: ...

    @abstractmethod
    def advance(self, steps: int) -> None: ...

    @abstractmethod
    def move(self, first: int, last: int) -> None:
        """Cover the cells from `first` to `last`."""

    @abstractmethod
    def rate(self) -> Array:
        """The state's time derivative; for a map, its last change."""

    @abstractmethod
    def too_coarse(self, jumps: Array) -> tuple[bool, bool]:
        """Whether high differences in time, and in space, are large against each field's size."""


class SemiImplicitWindow(Window):
    def __init__(self, edge: Edge, spacing: float, step: float, decay: float, first: int, start: Array) -> None:
        super().__init__(spacing, step, first, SOLVER_NOISE)
        model, line = departure_model(edge.model, edge.state, edge.direction), line_stencils(edge, spacing, decay)
        self._ahead, self._weight_count = edge.state, sum(map(len, line.kernels))
        self._rhs = RightHandSide(replace(model, equations=model.equations + (ZERO,) * len(model.constraints)), line)
        self._implicit, self._constraints = self._rhs.implicit[: len(start)], constraints_in_order(model, line)
        #: The last departures, then as many explicit rates, each set in a ring. One product then sums them all.
        self._history = np.zeros((2 * ORDER, *start.shape))
        self._history[0] = self.state = start
        self._allocate()

    def fields(self) -> Array:
        return self.state + self._ahead[:, None]

    def _allocate(self) -> None:
        self._order, count = 0, self._history.shape[-1]
        self._rhs.allocate(count)
        for constraint in self._constraints:
            constraint.allocate(count)
        self._unknowns = np.zeros((len(self._implicit), count))
        self._matrices = [Banded(row, len(w) // 2) for row, w in zip(self._unknowns, self._implicit, strict=True)]
        for matrix, weights in zip(self._matrices, self._implicit, strict=True):
            matrix.band[:count] = band_on_open_line(weights, count)

    def _explicit_rates(self, out: Array, state: Array) -> None:
        if self._constraints:
            state = np.vstack([state, np.zeros((len(self._constraints), state.shape[1]))])
            for constraint in self._constraints:
                constraint.solve(state)
        self._rhs(out, state)

    def _set_order(self, order: int) -> None:
        self._order, (new, values, rates) = order, _FORMULAS[order - 1]
        for matrix in self._matrices:
            matrix.factorise(-self.step / new)
        # For each place of the ring's newest row, the weights of all rows.
        ages = (np.arange(ORDER)[:, None] - np.arange(ORDER)) % ORDER
        self._weights = np.hstack([np.array(values)[ages], self.step * np.array(rates)[ages]]) / new

    def advance(self, steps: int) -> None:
        history = self._history
        self.work += steps * (self.state.size / 2 + STEP_OVERHEAD)
        for _ in range(steps):
            if self._order < min(self.steps + 1, ORDER):
                self._set_order(min(self.steps + 1, ORDER))
            now = self.steps % ORDER
            self._explicit_rates(history[ORDER + now], history[now])
            self.steps += 1
            for f, (matrix, unknowns) in enumerate(zip(self._matrices, self._unknowns, strict=True)):
                np.matmul(self._weights[now], history[:, f], unknowns)
                matrix.solve()
            history[self.steps % ORDER] = self._unknowns
        self.state = history[self.steps % ORDER]

    def move(self, first: int, last: int) -> None:
        count = self.state.shape[1]
        self._history = np.ascontiguousarray(moved(self._history, np.arange(first, last) - self.first))
        self.first, self.state = first, self._history[self.steps % ORDER]
        if last - first != count:
            self._allocate()

    def _last_states(self) -> list[Array]:
        return [self._history[(self.steps - age) % ORDER] for age in range(ORDER)]

    def rate(self) -> Array:
        """By the backward difference of order three."""
        newest, second, third, fourth = self._last_states()
        return (11 * newest - 18 * second + 9 * third - 2 * fourth) / (6 * self.step)

    def too_coarse(self, jumps: Array) -> tuple[bool, bool]:
        sizes = np.maximum(np.abs(self.state).max(1), VANISHED * jumps) + TINY
        newest, second, third, fourth = (state[:, _REAR_CELLS:] for state in self._last_states())
        in_time = np.abs(newest - 3 * second + 3 * third - fourth).max(1)
        return not (in_time <= _MAX_DIFFERENCE_IN_TIME * sizes).all(), self._is_coarse_in_space(sizes)


class MapWindow(SemiImplicitWindow):
    """The same stencils for a map, whose step is one generation."""

    def advance(self, steps: int) -> None:
        self.work += steps * (self.state.size * (1 + self._weight_count / _PRODUCTS_PER_POINT) + STEP_OVERHEAD)
        for _ in range(steps):
            self.steps += 1
            before, self.state = self.state, self._history[self.steps % ORDER]
            self._explicit_rates(self.state, before)
            for following, own, weights in zip(self.state, before, self._implicit, strict=True):
                following += np.convolve(np.pad(own, len(weights) // 2, "edge"), weights, "valid")

    def rate(self) -> Array:
        newest, second, *_ = self._last_states()
        return newest - second

    def too_coarse(self, jumps: Array) -> tuple[bool, bool]:
        return False, super().too_coarse(jumps)[1]
