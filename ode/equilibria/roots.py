"""Newton's method for equilibria, on a stack of states at once and on any face of the state space.

A face is a choice of factored fields that are absent. Each step solves J Δ = -F in the least-squares sense, with the
unknowns measured against their own sizes and each equation against its own slope.
"""

import math

import numpy as np

from ...core.arrays import ROUNDING, SOLVER_NOISE, Array
from ...core.solvers.newton import MAX_ITERATIONS_IF_SLOW
from ..kinetics import Kinetics
from ..sizes import nonlinear_sizes

#: On an axis a term such as sqrt(u) has an infinite slope, which only pins that field. This slope stands in for it.
_STEEP = 1e30
#: A scaled matrix counts as singular in the directions where it is below this.
_SINGULAR = 1e-13
#: The relative accuracy of a double root. Below it, 1 - exp(-u) cannot tell u from u - u²/2 either.
DOUBLE_ROOT_ERROR = ROUNDING**0.5
#: From close to a simple root, so many iterations reach rounding.
POLISHING_ITERATIONS = 12
#: Roots that agree to this share are one.
SAME_ROOT = 1e-6
#: So many roots are a continuum or a lattice, and no more are kept.
MAX_ROOTS = 400
#: A root is singular if its scaled Jacobian has a determinant below this.
_SINGULAR_ROOT = 1e-6


def _minimum_norm_solutions(matrices: Array, right: Array) -> Array:
    """For square matrices, which it may overwrite."""
    singular = np.abs(np.linalg.det(matrices)) < _SINGULAR
    if not singular.any():
        return np.linalg.solve(matrices, right)
    set_aside = matrices[singular]
    matrices[singular] = np.eye(matrices.shape[-1])
    solutions = np.linalg.solve(matrices, right)
    solutions[singular] = np.linalg.pinv(set_aside, _SINGULAR) @ right[singular]
    return solutions


def newton_steps(matrices: Array, residuals: Array, scales: Array) -> Array:
    """The shortest steps, measured against `scales`, that cancel the residuals to first order."""
    with np.errstate(all="ignore"):
        if not np.isfinite(matrices).all():
            matrices = np.nan_to_num(matrices, nan=0.0, posinf=_STEEP, neginf=-_STEEP)
        scaled = matrices * scales[..., None, :]
        rows = np.sqrt(np.einsum("...ij,...ij->...i", scaled, scaled))
        rows[rows == 0] = 1.0
        scaled, right = scaled / rows[..., None], (-residuals / rows)[..., None]
        equations, unknowns = scaled.shape[-2:]
        # One bad matrix must not fail the whole stack, so it is replaced, and its step is NaN.
        if not math.isfinite(scaled.sum() + right.sum()):
            broken = ~np.isfinite(scaled.sum((-1, -2)) + right.sum((-1, -2)))
            scaled[broken], right[broken] = np.eye(equations, unknowns), np.nan
        if equations == unknowns:
            steps = _minimum_norm_solutions(scaled, right)
        else:
            transposed = np.swapaxes(scaled, -1, -2)
            steps = transposed @ np.linalg.solve(scaled @ transposed + _SINGULAR * np.eye(equations), right)
        return steps[..., 0] * scales


def polish(
    kinetics: Kinetics,
    states: Array,
    absent: Array,
    parameters: Array | None = None,
    iterations: int = MAX_ITERATIONS_IF_SLOW,
) -> tuple[Array, Array]:
    """Plain Newton from each row of `states`; the results, and which of them are equilibria."""
    states = np.array(states, float)
    sizes = np.abs(states)
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            residual, matrix = kinetics.face_system(states, absent, parameters)
            steps = newton_steps(matrix, residual, np.where(sizes > 0, sizes, 1.0))
            states += np.where(absent > 0, -states, steps)
            sizes = np.maximum(sizes, np.abs(states))
            if not (np.abs(steps) > ROUNDING * np.abs(states)).any():
                break
        # A root on an axis is approached but never reached. So an entry that has fallen far is tried as 0.
        snapped = np.where(np.abs(states) < SOLVER_NOISE * sizes, 0.0, states)
        if (is_changed := (snapped != states).any(-1)).any():
            on_axis = kinetics.is_root(snapped, absent, parameters) & is_changed
            states[on_axis] = snapped[on_axis]
        return states, kinetics.is_root(states, absent, parameters)


def equilibrium_near(kinetics: Kinetics, state: Array) -> Array | None:
    """The one that Newton's method reaches from a state that is close to it, such as a nearly uniform field's mean."""
    # A single state is evaluated on numbers, which is several times quicker than on arrays.
    root, found = polish(kinetics, state, kinetics.absent(state))
    return root if found else None


def snapped(kinetics: Kinetics, states: Array, absent: Array, parameters: Array | None = None) -> Array:
    """Roots with 0 for each tiny entry that rounding, as in 1 - exp(-u), cannot tell from it."""
    states = states.copy()
    for pivot in kinetics.expressions.totals:
        # A pivot is the difference between its total and the other fields, and has their rounding.
        terms = kinetics.evaluate((kinetics.expressions.face_magnitudes[pivot],), states, parameters)[:, 0]
        states[np.abs(states[:, pivot]) < ROUNDING * terms, pivot] = 0.0
    for i in np.flatnonzero(states.any(0)):
        halved, zeroed = (states * np.where(np.arange(kinetics.size) == i, share, 1.0) for share in (0.5, 0.0))
        alike = kinetics.is_root(zeroed, absent, parameters) & (states[:, i] != 0)
        if not alike.any() or not (alike := alike & kinetics.is_root(halved, absent, parameters)).any():
            continue
        # Along a continuum an entry of any size could be halved, so it must also be small against its unit.
        unit = 1.0
        if (is_large := alike & (np.abs(states[:, i]) >= DOUBLE_ROOT_ERROR)).any():
            row = is_large.argmax()
            unit = max(nonlinear_sizes(kinetics, zeroed[row], None if parameters is None else parameters[row])[i], 1.0)
        states[alike & (np.abs(states[:, i]) < DOUBLE_ROOT_ERROR * unit), i] = 0.0
    return states


def distinct(states: Array, tolerance: float = SAME_ROOT) -> list[int]:
    """The first of each group of rows that agree to a relative tolerance."""
    left = np.arange(len(states))
    kept: list[int] = []
    while len(left) and len(kept) < MAX_ROOTS:
        first, left = left[0], left[1:]
        kept.append(int(first))
        same = np.abs(states[left] - states[first]) <= tolerance * np.abs(states[first])
        left = left[~same.all(-1)]
    return kept


def is_singular(kinetics: Kinetics, states: Array, absent: Array, units: Array) -> Array:
    """For each row: whether the Jacobian nearly is, with the fields in these units and each equation in its own."""
    matrices = np.nan_to_num(kinetics.face_system(states, absent)[1] * units[..., None, :], posinf=0, neginf=0)
    rows = np.abs(matrices).max(-1, keepdims=True)
    return np.abs(np.linalg.det(matrices / np.where(rows > 0, rows, 1))) < _SINGULAR_ROOT
