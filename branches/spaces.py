"""What a solution is made of: a setting, a space of functions, and the numbers that stand for its fields there."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..core.arrays import TINY, Array, Span
from ..models.model import Model
from ..pde.base.grid import Grid

#: Against a field's size, a variation in space that is rounding.
FLAT = 1e-9


class Held(Protocol):
    """Conserved totals; see `totals`."""

    def weights(self, setting: "Setting") -> Array: ...

    def excess(self, setting: "Setting", means: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a parameter can change."""

    model: Model
    bounds: Span
    held: Held | None = None
    #: The equations have the further term -damping*(field - rest), which lowers every eigenvalue at `rest` by that.
    damping: float = 0.0
    rest: Array | None = None
    #: Whether eigenvalues need the QR method, since the quick search has missed one.
    needs_qr: bool = False

    @property
    def length(self) -> float:
        return self.bounds[1] - self.bounds[0]


class Space(ABC):
    """A discretisation. A state is [field, size], with the constrained fields last."""

    size: int
    #: Whether a shifted solution is another one, so that there can be waves.
    is_translation_invariant = False
    #: Whether it holds only the even functions of a space that slides.
    hides_odd = False
    #: The state that is 1 everywhere, and the weights that give a state's mean.
    one: Array
    averaging: Array

    @abstractmethod
    def rates(self, setting: Setting, state: Array, speed: float) -> Array:
        """The right-hand sides, in the frame that moves at this speed."""

    @abstractmethod
    def jacobian(self, setting: Setting, state: Array, speed: float) -> Array:
        """Their exact derivative in the flattened state."""

    @abstractmethod
    def resized(self, size: int) -> "Space": ...

    @abstractmethod
    def transferred(self, state: Array, other: "Space") -> Array: ...

    @abstractmethod
    def line(self, setting: Setting) -> Grid:
        """Equally spaced points that hold a state."""

    @abstractmethod
    def values(self, setting: Setting, state: Array, points: int) -> Array:
        """On `line`, resized to so many points."""

    @abstractmethod
    def through(self, setting: Setting, values: Array) -> Array:
        """The state with these values on `line`, resized to their number."""

    @abstractmethod
    def outline(self, setting: Setting, state: Array) -> Array:
        """Equally spaced values from end to end, so close that a parabola through three finds any peak."""

    def smooth_outlines(self, setting: Setting, state: Array) -> list[Array]:
        """The outline, in pieces within which the fields do not jump."""
        return [self.outline(setting, state)]

    @abstractmethod
    def size_for(self, setting: Setting, state: Array, tolerance: float) -> int:
        """The size that would hold this state to about this share of its variation."""

    def size_for_growth(self, setting: Setting, state: Array) -> float:
        """The size that holds all short waves that grow about this state; inf if the shortest do."""
        return 0

    def error_of(self, state: Array) -> float | None:
        """Against its variation, what the space leaves out of a state. None if only a finer one can tell."""
        return None

    def averaging_in(self, setting: Setting) -> Array:
        return self.averaging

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
        return state - np.multiply.outer(state @ self.averaging, self.one)

    def likeness(self, state: Array) -> Array:
        """The same for all images of a state under the space's symmetries."""
        return state


def _highest(values: Array) -> float:
    before, here, after = values[:-2], values[1:-1], values[2:]
    bends = 2 * here - before - after
    is_peak = (here >= before) & (here >= after) & (bends > 0)
    peaks = here[is_peak] + (after - before)[is_peak] ** 2 / (8 * bends[is_peak])
    return float(peaks.max(initial=values.max()))


@dataclass(frozen=True, eq=False)
class Solution:
    """Also a guess of one."""

    space: Space
    setting: Setting
    state: Array
    #: Towards larger x.
    speed: float = 0.0

    @cached_property
    def sizes(self) -> Array:
        """A unit for each field."""
        norms = self.space.norms(self.state)
        return np.where(norms > 0, norms, norms.max() or 1.0)

    @cached_property
    def variations(self) -> Array:
        """Each field's standard deviation."""
        return self.space.norms(self.space.variation(self.state))

    @cached_property
    def amplitude(self) -> float:
        """The largest variation of a field, against that field's size."""
        return float((self.variations / self.sizes).max())

    @property
    def is_uniform(self) -> bool:
        return self.amplitude < FLAT

    @property
    def means(self) -> Array:
        return self.state @ self.space.averaging_in(self.setting)

    def extremes(self) -> tuple[Array, Array]:
        pieces = self.space.smooth_outlines(self.setting, self.state)
        least, most = (np.max([[_highest(sign * own) for own in piece] for piece in pieces], 0) for sign in (-1, 1))
        return -least, most

    def values(self, points: int) -> Array:
        return self.space.values(self.setting, self.state, points)

    def with_qr(self) -> "Solution":
        return replace(self, setting=replace(self.setting, needs_qr=True))

    def on(self, space: Space) -> "Solution":
        return replace(self, space=space, state=self.space.transferred(self.state, space))

    def resized(self, size: int) -> "Solution":
        return self.on(self.space.resized(size))

    def distance_from(self, other: "Solution") -> float:
        """Against the fields' sizes, and up to the space's symmetries. Both have one kind of space."""
        space = max(self.space, other.space, key=lambda space: space.size)
        first, second = (space.likeness(solution.on(space).state) for solution in (self, other))
        return float((space.norms(first - second) / (np.maximum(self.sizes, other.sizes) + TINY)).max())
