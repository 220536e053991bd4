"""The one interface through which steady problems see a model on a domain: M du/dt = F(u, p).

A `Discretisation` gives the residual F, the mass matrix M, the Jacobian, an estimate of its own error, and finer copies
of itself. Newton's method, continuation and the search for eigenvalues (`core.solvers`) need nothing else, and so know
no grid. A frame that moves with the velocity c adds the term c·∇u to F.

A state is an array [field, unknown], with the constrained fields last. The unknowns are a series' coefficients or the
values in cells.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array, Span
from ...core.matrices import eigenvalues
from ...core.solvers.linear import Matrix
from ...models.linear import operator_symbol
from ...models.model import Model
from .frozen_coefficients import frozen_matrices, sampled_points
from .grid import Grid

#: The velocity, along x and y, of a frame that does not move.
AT_REST = np.zeros(2)
#: The tolerance for the space of a guess, and along a branch. What is reported is solved again on finer spaces.
BRANCH_TOLERANCE = 1e-4
#: The mode numbers at which growth is looked for. They reach far beyond any grid.
TRIAL_MODES = np.unique(np.geomspace(1, 1e5, 600).round())
#: With so many values to a cell, or to half of the shortest wave, `highest_on_line` finds any peak.
OUTLINE_POINTS = 16
#: The coefficients of short waves are averaged over about so many points.
_POINTS_IN_MEAN = 64


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a parameter can change: the model, and the domain's extent along each axis."""

    model: Model
    bounds: tuple[Span, ...]

    @property
    def length(self) -> float:
        """Along x."""
        return self.bounds[0][1] - self.bounds[0][0]


class Discretisation(ABC):
    #: The unknowns of one field.
    size: int
    dimension = 1
    #: Whether its Jacobians are matrix-free, and else dense.
    is_matrix_free = False
    #: The axes along which a shifted solution is another one, so that there can be waves.
    invariant_axes: tuple[int, ...] = ()
    #: Whether it holds only the even functions of a translation-invariant space.
    hides_odd = False
    #: Whether its error falls faster than any power of its size.
    is_series = False
    #: The state that is 1 everywhere.
    one: Array

    @abstractmethod
    def residual(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> Array:
        """F, in the frame that moves with this velocity."""

    @abstractmethod
    def jacobian(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> Matrix:
        """The exact derivative of F in the flattened state."""

    def mass(self, setting: Setting) -> Array:
        """The diagonal of M: 1 where there is a time derivative, and 0 for a constraint."""
        mass = np.ones(len(setting.model.all_fields) * self.size)
        mass[len(setting.model.fields) * self.size :] = 0.0
        return mass

    def gradient(self, setting: Setting, state: Array) -> Array:
        """[axis, field, unknown]: the derivatives along the invariant axes."""
        return np.zeros((0, *state.shape))

    @abstractmethod
    def resized(self, size: int) -> "Discretisation":
        """A copy of about this size."""

    def refined(self, factor: float) -> "Discretisation":
        """With this factor on the unknowns along each axis."""
        return self.resized(round(factor**self.dimension * self.size))

    @abstractmethod
    def size_for(self, setting: Setting, state: Array, tolerance: float) -> int:
        """The size that would hold this state to about this share of its variation."""

    @abstractmethod
    def size_for_growth(self, setting: Setting, state: Array, threshold: float = 0.0) -> float:
        """The size that holds all short waves that grow faster than `threshold` on this state; inf if all do."""

    def error_of(self, state: Array) -> float | None:
        """Against its variation, what is left out of a state. None if only a finer copy can tell."""
        return None

    def error_of_mode(self, mode: Array) -> float | None:
        """The same for an eigenvector. Fields that take next to no part in it hold only rounding, and do not count."""
        field, place = np.unravel_index(np.abs(mode).argmax(), mode.shape)
        return self.error_of((mode[field] / mode[field, place]).real[None])

    @abstractmethod
    def transferred(self, state: Array, other: "Discretisation") -> Array:
        """To a copy of another size."""

    @abstractmethod
    def grid(self, setting: Setting) -> Grid:
        """Equally spaced points that hold a state."""

    @abstractmethod
    def values(self, setting: Setting, state: Array, shape: Sequence[int]) -> Array:
        """[field, *shape], on `grid` with that shape."""

    @abstractmethod
    def through(self, setting: Setting, values: Array) -> Array:
        """The state with these values, which lie on `grid` with their shape."""

    @abstractmethod
    def maxima(self, setting: Setting, state: Array) -> Array:
        """Each field's, also where it lies between points."""

    def mean_weights(self, setting: Setting) -> Array:
        """Those that give a field's mean over the domain."""
        return self.one / self.norm_of_one**2

    @property
    def unfolded_size(self) -> int:
        """The size of the largest eigenvalue problem for one field."""
        return self.size

    @cached_property
    def norm_of_one(self) -> float:
        return float(np.linalg.norm(self.one))

    def norms(self, state: Array) -> Array:
        """Each field's root mean square."""
        return np.sqrt(np.vecdot(state, state)) / self.norm_of_one

    def variation(self, state: Array) -> Array:
        return state - np.multiply.outer(state @ self.one / self.norm_of_one**2, self.one)

    def without_symmetries(self, state: Array) -> Array:
        """The same for all shifts and mirror images of a state that are solutions with it."""
        return state


def highest_on_line(values: Array) -> Array:
    """For each row of closely and equally spaced values, by a parabola through each peak and its neighbours."""
    before, here, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    bends = 2 * here - before - after
    is_peak = (here >= before) & (here >= after) & (bends > 0)
    peaks = here + (after - before) ** 2 / np.where(is_peak, 8 * bends, np.inf)
    return np.maximum(values.max(1), peaks.max(1, initial=-np.inf))


def highest_growing_mode(matrices: Array, count: int, threshold: float) -> float:
    """From J(k) at the trial modes: 0 if none, and inf if the last. Fields from `count` on are constrained."""
    own = matrices[:, :count, :count]
    if count < matrices.shape[1]:
        inverses = np.linalg.pinv(np.nan_to_num(matrices[:, count:, count:]))
        own = own - matrices[:, :count, count:] @ inverses @ matrices[:, count:, :count]
    values = eigenvalues(own)
    grows = values.real.max(1) - threshold > ACCUMULATED_ROUNDING * np.abs(values).max(1)
    return math.inf if grows[-1] else TRIAL_MODES[grows].max(initial=0)


def growing_modes(model: Model, count: int, grid: Grid, values: Array, threshold: float) -> list[float]:
    """Along each axis the highest mode that grows, for values [field, point]. Short waves feel only mean coefficients.

    The model has its constraints as the equations from `count` on.
    """
    chosen = sampled_points(grid.size, math.ceil(grid.size / _POINTS_IN_MEAN))

    def along(axis: int) -> float:
        k = grid.fundamentals[axis] * TRIAL_MODES[:, None]
        kx, ky = (k, None) if grid.dimension == 1 else (k * (1 - axis), k * axis)
        symbol = partial(operator_symbol, model, kx=kx, ky=ky, parameters=model.parameters)
        matrices = frozen_matrices(model, grid, values, 0.0, chosen, k, symbol)
        return highest_growing_mode(np.nan_to_num(matrices, posinf=0.0, neginf=0.0).mean(1), count, threshold)

    return [along(axis) for axis in range(grid.dimension)]
