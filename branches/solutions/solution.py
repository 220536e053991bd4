"""What a solution is made of: a setting, a discretisation, and the numbers that stand for its fields there."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ...core.arrays import SOLVER_NOISE, TINY, Array
from ...pde.base.discretisation import AT_REST, Discretisation, Setting
from ...pde.base.grid import Grid
from ...pde.spectral.lattices import Lattice

#: Against a field's size, how far two solutions on the spaces of a branch may differ and still be the same one. It also
#: bounds how far a density may fall below zero by the error of those spaces.
BRANCH_ACCURACY = 1e-3
#: Along each axis, the points on which a uniform or broadly varying state is given.
POINTS_IF_BROAD = 48


class HeldTotals(Protocol):
    """Conserved totals; see `totals`."""

    def weights(self, setting: "SteadySetting") -> Array: ...

    def excess(self, setting: "SteadySetting", means: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class SteadySetting(Setting):
    held: HeldTotals | None = None
    #: The equations have the further term -damping*(field - equilibrium), which lowers every eigenvalue there by that.
    damping: float = 0.0
    equilibrium: Array | None = None
    #: Whether eigenvalues need the QR method, since the quick search has missed one.
    needs_qr: bool = False
    #: That of the perturbations, for a pattern in the plane whose wavelength is the setting's length.
    lattice: Lattice | None = None

    def on_wavelength(self, wavelength: float) -> "SteadySetting":
        return replace(self, bounds=((0.0, wavelength),))


@dataclass(frozen=True, eq=False)
class Solution:
    """Also a guess of one."""

    space: Discretisation
    setting: SteadySetting
    state: Array
    #: Along x and y.
    velocity: Array = field(default_factory=AT_REST.copy)

    @property
    def speed(self) -> float:
        """Towards larger x."""
        return float(self.velocity[0])

    @property
    def unknowns(self) -> Array:
        """The flattened state, followed by the velocity."""
        return np.append(self.state, self.velocity)

    def with_unknowns(self, unknowns: Array, setting: SteadySetting | None = None) -> "Solution":
        """Any further entries are ignored."""
        state, velocity = unknowns[: self.state.size], unknowns[self.state.size :][: len(AT_REST)]
        return Solution(self.space, setting or self.setting, state.reshape(self.state.shape), velocity)

    @cached_property
    def norms(self) -> Array:
        """Each field's root mean square."""
        return self.space.norms(self.state)

    @cached_property
    def sizes(self) -> Array:
        """A unit for each field."""
        return np.where(self.norms > 0, self.norms, self.norms.max() or 1.0)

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
        return self.amplitude < SOLVER_NOISE

    @property
    def means(self) -> Array:
        return self.state @ self.space.mean_weights(self.setting)

    @property
    def grid(self) -> Grid:
        return self.space.grid(self.setting)

    def extremes(self) -> tuple[Array, Array]:
        return -self.space.maxima(self.setting, -self.state), self.space.maxima(self.setting, self.state)

    def values(self, shape: Sequence[int] | None = None) -> Array:
        """[field, *shape]; by default on its own grid."""
        return self.space.values(self.setting, self.state, shape or self.grid.shape)

    def signs(self) -> Array:
        """For each field: 1 or -1 if it has that sign everywhere, and else 0."""
        values, slack = self.values().reshape(len(self.state), -1), BRANCH_ACCURACY * self.sizes
        return (values.min(1) > -slack).astype(int) - (values.max(1) < slack)

    def with_qr(self) -> "Solution":
        return replace(self, setting=replace(self.setting, needs_qr=True))

    def on(self, space: Discretisation) -> "Solution":
        return replace(self, space=space, state=self.space.transferred(self.state, space))

    def resized(self, size: int) -> "Solution":
        return self.on(self.space.resized(size))

    def distance_from(self, other: "Solution") -> float:
        """Against the fields' sizes, and up to the space's symmetries. Both have one kind of space."""
        space = max(self.space, other.space, key=lambda space: space.size)
        first, second = (space.without_symmetries(solution.on(space).state) for solution in (self, other))
        return float((space.norms(first - second) / (np.maximum(self.sizes, other.sizes) + TINY)).max())
