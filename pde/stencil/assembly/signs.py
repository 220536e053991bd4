"""Which fields the equations keep above their lower bounds.

By the maximum principle a field does so if its rate is never negative where it touches the bound. That is tried with
the scheme of second order, on random fields with patches at the bound.
"""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ....core.arrays import SOLVER_NOISE, TINY, Array
from ....models.model import Model
from ....models.signs import quasi_positive
from ...base.engine import Problem
from ...base.grid import Grid
from ..space.mesh import Mesh
from .system import StencilSystem

#: The cells in a patch. Those in its middle feel no diffusion, which could hide a negative term.
_PATCH_CELLS = 6
#: The points along an axis where the trial has no mesh to go by.
_TRIAL_POINTS = 48
#: Fields are tried over this many decades below their sizes.
_DECADES = 3
#: The ringing of a method of high order may take a density below zero by this share of its maximum.
UNDERSHOOT_SHARE = 1e-4
#: Fields may have been this many times as large as they are now.
_SIZE_MARGIN = 4
#: A problem holds its fields, so it must not outlive its run here.
_DENSITIES: WeakKeyDictionary[Problem, Array] = WeakKeyDictionary()


def falls_through(system: StencilSystem, t: float, state: Array, field: int, bound: float) -> bool:
    """Whether the rate would be negative somewhere if the field were at its bound everywhere."""
    system.state[:] = state
    usual = np.abs(system.evaluate(t)[field]).mean()
    system.state[field] = bound
    return bool((system.evaluate(t)[field] < -SOLVER_NOISE * usual).any())


def _falls_beside_others(system: StencilSystem, t: float, state: Array, field: int, bound: float) -> bool:
    """The same for patches at the bound. With a derivative above the second, their ends count too."""
    grid = system.mesh.grid
    along = np.arange(grid.size) // (grid.size // grid.shape[0])
    phase = along % (2 * _PATCH_CELLS)
    system.state[:] = state
    system.state[field, phase < _PATCH_CELLS] = bound
    rates = system.evaluate(t)[field]
    tried = phase < _PATCH_CELLS
    if system.tape.couplings.own_reaches[field] <= 1:
        tried = (phase == _PATCH_CELLS // 2) & (along < grid.shape[0] - _PATCH_CELLS // 2)
    return bool((rates[tried] < -SOLVER_NOISE * np.abs(rates).mean()).any())


def lower_bounds(system: StencilSystem, start: Array, zeros: Array, times: Sequence[float]) -> Array:
    """For each field the value that stands for zero if it starts above that and stays so; else -inf."""
    if not (starts_above := start.min(1) >= zeros).any():
        return np.full(len(start), -np.inf)
    sizes = np.abs(start - zeros[:, None]).max(1, keepdims=True)
    sizes[sizes == 0] = sizes.max() or 1.0

    def falls(heights: Array, field: int) -> bool:
        state = zeros[:, None] + heights
        # A field's past is unrelated to its present.
        system.buffers.lagged[:] = np.flip(state[[lag.field for lag in system.model.lags]], 1)
        tests = falls_through, _falls_beside_others
        return any(test(system, t, state, field, zeros[field]) for test in tests for t in times)

    with system.at_second_order(), system.holding(None), np.errstate(all="ignore"):
        stays_above = quasi_positive(starts_above, np.broadcast_to(sizes, start.shape), _DECADES, falls)
    return np.where(stays_above, zeros, -np.inf)


def keeps_sign(model: Model, domain: Grid, is_density: Array, sizes: Array, times: Sequence[float]) -> Array:
    """Which of the fields that start non-negative stay so at these times, given their sizes."""
    if not is_density.any():
        return is_density
    system = StencilSystem(model, Mesh(domain.resized([_TRIAL_POINTS] * domain.dimension)))
    start = np.broadcast_to(np.where(is_density, sizes, -sizes - TINY)[:, None], system.state.shape)
    return np.isfinite(lower_bounds(system, start, np.zeros(len(sizes)), times))


def densities(problem: Problem) -> Array:
    """Marks the fields that start non-negative and must stay so."""
    if problem not in _DENSITIES:
        flat = problem.values.reshape(len(problem.values), -1)
        starts_so, sizes = flat.min(1) >= 0, np.abs(flat).max(1)
        _DENSITIES[problem] = keeps_sign(problem.model, problem.domain, starts_so, sizes, problem.times)
    return _DENSITIES[problem]


def negative_densities(problem: Problem, values: Array) -> Array:
    """Marks the fields that lie below zero by UNDERSHOOT_SHARE, although their equations forbid it.

    Another field that has grown since the start may be the true cause, so the fields' present sizes are tried too.
    """
    flat = values.reshape(len(values), -1)
    # A field that starts at zero is rough for a moment, while it is still next to nothing.
    is_negative = (flat.min(1) < -UNDERSHOOT_SHARE * flat.max(1)) & problem.values.reshape(len(flat), -1).any(1)
    if not (is_negative.any() and (is_negative := is_negative & densities(problem)).any()):
        return is_negative
    sizes = _SIZE_MARGIN * np.abs(flat).max(1)
    return is_negative & keeps_sign(problem.model, problem.domain, densities(problem), sizes, problem.times)
