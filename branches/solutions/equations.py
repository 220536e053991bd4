"""The equations of a steady state or travelling wave, bordered so that its solution is isolated.

    F(U) + c·∇U + Σ μ_i w_i = 0,     ⟨e·∇Û, U - Û⟩ = 0,     w_i · (mean U - given means) = 0.

For each direction e in which a shift gives another solution, the velocity c has an unknown component, and a phase
condition with the guess Û fixes the shift. Each conserved total has an unknown μ_i, which comes out as 0. The same
borders remove the neutral modes from the spectrum.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.solvers.linear import Matrix, MatrixFree, bordered, in_units, plus_diagonal
from .solution import BRANCH_ACCURACY, Solution


def mass_of(solution: Solution, count: int) -> Array:
    """The mass matrix's diagonal for a perturbation with so many unknowns to a field."""
    return np.repeat(solution.space.mass(solution.setting)[:: solution.space.size], count)


def scaled_and_damped(jacobian: Matrix, solution: Solution, sizes: Array) -> Matrix:
    """For fields that are measured against their sizes, and with the setting's damping. A dense one is overwritten."""
    count, damping = len(jacobian) // len(sizes), solution.setting.damping
    if len(sizes) > 1:
        jacobian = in_units(jacobian, np.repeat(sizes, count))
    return plus_diagonal(jacobian, -damping * mass_of(solution, count)) if damping else jacobian


def shifts_along(directions: Array, solution: Solution, sizes: Array) -> Array:
    """[direction, unknown]: how a shift in each of these changes the state, against the fields' sizes."""
    space, setting, count = solution.space, solution.setting, solution.state.size
    if not len(directions):
        return np.zeros((0, count))
    gradient = (space.gradient(setting, solution.state) / sizes[:, None]).reshape(-1, count)
    return directions[:, space.invariant_axes] @ gradient * space.mass(setting)


def free_directions(solution: Solution) -> Array:
    """[direction, axis]: orthonormal ones, in which a shift gives another solution. Stripes have only one."""
    if not solution.space.invariant_axes or solution.is_uniform:
        return np.zeros((0, len(solution.velocity)))
    if solution.space.dimension == 1:
        return np.eye(1, len(solution.velocity))
    shifts = shifts_along(np.eye(len(solution.velocity)), solution, solution.sizes) / solution.space.norm_of_one
    squares, directions = np.linalg.eigh(shifts @ shifts.T)
    # The solution may vary along an axis with walls alone, and the largest shift is then an error too.
    least_true = solution.amplitude / max(solution.grid.lengths)
    return directions.T[squares > BRANCH_ACCURACY**2 * max(squares.max(), least_true**2)]


def _rate_unit(jacobian: Matrix, mass: Array) -> float:
    """Iterative solvers measure all unknowns in one norm, which must not depend on the unit of time."""
    if not isinstance(jacobian, MatrixFree):
        return 1.0
    return float(np.abs(jacobian.approximation.diagonal()) @ mass / mass.sum()) or 1.0


class SteadyEquations:
    """Near a guess, in units of the fields' `sizes`. A step is the state, the free velocities, and the μ."""

    def __init__(self, guess: Solution, sizes: Array) -> None:
        self._guess, self._sizes, self.mass = guess, sizes, guess.space.mass(guess.setting)
        self._units = sizes.repeat(guess.space.size)
        directions = free_directions(guess)
        shifts = shifts_along(directions, guess, sizes)
        lengths = np.sqrt(np.vecdot(shifts, shifts))[:, None]
        self._directions = directions / lengths
        #: The normals to the states that have the guess's phase. They, and the directions' shifts, have the length 1.
        self._phases = shifts / lengths
        #: The unit of the speeds and the μ, which are rates. It is set with the first matrix.
        self._border_unit = 0.0

    def residual(self, at: Solution) -> Array:
        space, setting = at.space, at.setting
        rates = space.residual(setting, at.state, at.velocity).ravel()
        if setting.damping:
            assert setting.equilibrium is not None
            rates -= setting.damping * self.mass * (at.state - np.outer(setting.equilibrium, space.one)).ravel()
        parts = [rates / self._units]
        if len(self._phases):
            parts.append(self._phases @ ((at.state - self._guess.state).ravel() / self._units))
        if setting.held:
            parts.append(setting.held.excess(setting, at.means))
        return np.concatenate(parts)

    def matrix(
        self, at: Solution, jacobian: Matrix | None = None, border: Sequence[tuple[Array, Array]] = ()
    ) -> Matrix:
        """The residual's derivative, with a further `border` of (column, row). `jacobian` is the space's."""
        space, setting = at.space, at.setting
        jacobian = space.jacobian(setting, at.state, at.velocity) if jacobian is None else jacobian
        columns, rows = [*shifts_along(self._directions, at, self._sizes)], [*self._phases]
        for weights in setting.held.weights(setting) * self._sizes if setting.held else ():
            columns.append(np.outer(weights / np.abs(weights).max(), space.one).ravel())
            rows.append(np.outer(weights, space.mean_weights(setting)).ravel())
        self._border_unit = self._border_unit or _rate_unit(jacobian, self.mass)
        columns = [self._border_unit * column for column in columns]
        for column, row in border:
            columns.append(column)
            rows.append(row)
        return bordered(scaled_and_damped(jacobian, at, self._sizes), columns, rows)

    def change_of_unknowns(self, step: Array) -> Array:
        """From a solution of a system with that matrix; see `Solution.unknowns`."""
        count = len(self._units)
        speeds = self._border_unit * step[count:][: len(self._directions)]
        return np.concatenate([step[:count] * self._units, speeds @ self._directions])

    def size_of(self, change: Array) -> float:
        """From a change of the unknowns: the largest of a field, against its size."""
        fields = (change[: len(self._units)] / self._units).reshape(len(self._sizes), -1)
        return float(self._guess.space.norms(fields).max())
