"""Integrate the departure from the invaded state in a window that follows the front.

The equations are rewritten so that a tiny departure keeps its relative precision and zero stays exactly zero. Time
steps are the semi-implicit backward difference formula of order four (SBDF4), with each field's own derivatives L
implicit and the rest N explicit:

    (a - hL) u_{n+1} = Σ_j b_j u_{n-j} + h Σ_j c_j N(u_{n-j})
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import TINY, Array
from ...kernels.base import Kernel
from ...kernels.panels import NEGLIGIBLE
from ...models.formulas.expr import ZERO, Expr, apply, fold, rebuilt
from ...models.model import Model
from ...pde.base.unstable_background import departures
from ...pde.stencil.linear.banded import Banded
from ...pde.stencil.space.open_line import band_on_open_line
from ...pde.stencil.space.weights import is_cut_short, line_weights, with_mass
from ..theory.edge import Edge
from .right_hand_side import Line, RightHandSide, constraints_in_order

#: a, b and c by order. The first steps use the lower ones.
_FORMULAS = [
    (1.0, [1.0, 0, 0, 0], [1.0, 0, 0, 0]),
    (3 / 2, [2, -1 / 2, 0, 0], [2, -1, 0, 0]),
    (11 / 6, [3, -3 / 2, 1 / 3, 0], [3, -3, 1, 0]),
    (25 / 12, [4, -3, 4 / 3, -1 / 4], [4, -6, 4, -1]),
]
_ORDER = len(_FORMULAS)
#: The cells at the rear that feel the boundary, and so say nothing about the resolution.
REAR_CELLS = 40
#: A field's size counts as at least this share of its jump across the front.
_LEAST_SIZE = 1e-3
#: Against that size, the largest third difference in time, and the largest eighth one in space. They stand for about
#: 40 steps to a period and 9 cells to a wavelength.
_MOST_IN_TIME, MOST_IN_SPACE = 4e-3, 0.04
#: Python's own work in a step counts as this many points.
STEP_OVERHEAD = 1500
#: In a direct convolution, this many products take as long as one point of a step.
_PRODUCTS_PER_POINT = 100
#: A stencil reaches no farther than this many of its kernel's widths. Only a fat tail is cut by that.
_FARTHEST_WIDTHS = 300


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


def kernel_weights(kernel: Kernel, spacing: float, decay: float, direction: int) -> Array:
    """Along the direction of travel, for a leading edge of this decay rate."""
    if kernel.width == 0:
        return np.full(1, kernel.mass)
    weights = line_weights(kernel, spacing, decay, _FARTHEST_WIDTHS * kernel.width)[::direction]
    if is_cut_short(weights, kernel.mass):
        # What a fat tail has beyond the stencil acts from its two ends.
        weights[[0, -1]] += (kernel.mass - weights.sum()) / 2
    # Only what is carried forwards comes from where the edge is higher, and so counts for more.
    offsets = np.arange(len(weights)) - len(weights) // 2
    with np.errstate(divide="ignore"):
        importance = np.log(np.abs(weights)) + decay * spacing * np.maximum(offsets, 0)
    half = np.abs(offsets[importance > importance.max() + np.log(NEGLIGIBLE)]).max()
    return with_mass(weights[np.abs(offsets) <= half], kernel.mass)


class Window:
    def __init__(self, edge: Edge, spacing: float, step: float, decay: float, first: int, start: Array) -> None:
        self.spacing, self.step, self.first, self.steps = spacing, step, first, 0
        #: In grid points times steps.
        self.work = 0.0
        model, felt = departure_model(edge.model, edge.state, edge.direction), [bool(own.any()) for own in edge.felt]
        kernels = [
            kernel_weights(kernel, spacing, decay if is_felt else 0.0, edge.direction)
            for kernel, is_felt in zip(edge.kernels, felt, strict=True)
        ]
        line, self._weight_count = Line(spacing, kernels, felt), sum(map(len, kernels))
        self._sides = RightHandSide(replace(model, equations=model.equations + (ZERO,) * len(model.constraints)), line)
        self._implicit, self._constraints = self._sides.implicit[: len(start)], constraints_in_order(model, line)
        #: The last departures, then as many explicit rates, each set in a ring. One product then sums them all.
        self._past = np.zeros((2 * _ORDER, *start.shape))
        self._past[0] = start
        self._allocate()

    @property
    def t(self) -> float:
        return self.steps * self.step

    @property
    def state(self) -> Array:
        return self._past[self.steps % _ORDER]

    @property
    def x(self) -> Array:
        return (self.first + np.arange(self._past.shape[-1])) * self.spacing

    def _allocate(self) -> None:
        self._order, count = 0, self._past.shape[-1]
        self._sides.allocate(count)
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
        self._sides(out, state)

    def _set_order(self, order: int) -> None:
        self._order, (new, values, rates) = order, _FORMULAS[order - 1]
        for matrix in self._matrices:
            matrix.factorise(-self.step / new)
        # For each place of the ring's newest row, the weights of all rows.
        ages = (np.arange(_ORDER)[:, None] - np.arange(_ORDER)) % _ORDER
        self._mixtures = np.hstack([np.array(values)[ages], self.step * np.array(rates)[ages]]) / new

    def advance(self, steps: int) -> None:
        past = self._past
        self.work += steps * (self.state.size / 2 + STEP_OVERHEAD)
        for _ in range(steps):
            if self._order < min(self.steps + 1, _ORDER):
                self._set_order(min(self.steps + 1, _ORDER))
            now = self.steps % _ORDER
            self._explicit_rates(past[_ORDER + now], past[now])
            self.steps += 1
            for f, (matrix, unknowns) in enumerate(zip(self._matrices, self._unknowns, strict=True)):
                np.matmul(self._mixtures[now], past[:, f], unknowns)
                matrix.solve()
            past[self.steps % _ORDER] = self._unknowns

    def move(self, first: int, last: int) -> None:
        """Cover the cells from `first` to `last`."""
        cells = np.arange(first, last) - self.first
        count = self._past.shape[-1]
        self._past = np.ascontiguousarray(np.where(cells < count, self._past[..., np.clip(cells, 0, count - 1)], 0.0))
        self.first = first
        if len(cells) != count:
            self._allocate()

    def _last_states(self) -> list[Array]:
        return [self._past[(self.steps - age) % _ORDER] for age in range(_ORDER)]

    def rate(self) -> Array:
        """The state's time derivative, by the backward difference of order three."""
        newest, second, third, fourth = self._last_states()
        return (11 * newest - 18 * second + 9 * third - 2 * fourth) / (6 * self.step)

    def too_coarse(self, jumps: Array) -> tuple[bool, bool]:
        """Whether high differences in time, and in space, are large against each field's size."""
        sizes = np.maximum(np.abs(self.state).max(1), _LEAST_SIZE * jumps) + TINY
        newest, second, third, fourth = (state[:, REAR_CELLS:] for state in self._last_states())
        in_time = np.abs(newest - 3 * second + 3 * third - fourth).max(1)
        in_space = np.abs(np.diff(newest, 8)).max(1)
        return not (in_time <= _MOST_IN_TIME * sizes).all(), bool((in_space > MOST_IN_SPACE * sizes).any())


class MapWindow(Window):
    """The same for a map, whose step is one generation."""

    def advance(self, steps: int) -> None:
        self.work += steps * (self.state.size * (1 + self._weight_count / _PRODUCTS_PER_POINT) + STEP_OVERHEAD)
        for _ in range(steps):
            before = self.state
            self.steps += 1
            self._explicit_rates(self.state, before)
            for following, own, weights in zip(self.state, before, self._implicit, strict=True):
                following += np.convolve(np.pad(own, len(weights) // 2, "edge"), weights, "valid")

    def rate(self) -> Array:
        """The last change."""
        newest, second, *_ = self._last_states()
        return newest - second

    def too_coarse(self, jumps: Array) -> tuple[bool, bool]:
        return False, super().too_coarse(jumps)[1]
