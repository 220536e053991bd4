"""What the equations do to short waves, with their coefficients frozen at each point (local Fourier analysis)."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array
from ...core.errors import InputError
from ...core.matrices import eigenvalues
from ...models.formulas.codegen import stacked
from ...models.formulas.expr import Operator
from ...models.linear import Linearisation
from ...models.model import Model
from ...models.splitting import derivative_order, split
from .grid import Grid

#: The coefficients are frozen at about this many points, and at each field's extremes.
_MOST_SAMPLES = 512
#: A mode number so high that only the highest derivatives count.
_HIGH_MODE = 1e9
#: How a rate scales with k is found by comparing that mode with one that is this many times as high.
_MODE_RATIO = 10
#: The constant diffusivity that goes into L lies this far from the least value towards the largest. A little over the
#: mid-range leaves an explicit part that is smaller than L, and so does not limit the step.
_IMPLICIT_SHARE_OF_RANGE = 0.6
#: A new split between L and N restarts the Adams method. So a coefficient of L must change by this share for it.
MIN_CHANGE_OF_SPLIT = 0.15
#: A new diffusivity in L must also change the shortest wave's damping over one step by this much.
_MIN_CHANGE_OF_DAMPING = 0.1


def sampled_points(size: int, stride: int, *arrays: Array) -> Array:
    """A grid's points at about this stride, and those at which a row of one of the arrays is largest or least."""
    extremes = [find(array, -1).ravel() for array in arrays for find in (np.argmax, np.argmin)]
    # An odd stride does not fall in step with the grid's rows.
    return np.concatenate([np.arange(0, size, stride | 1), *extremes])


def frozen_matrices(
    model: Model, grid: Grid, values: Array, t: float, chosen: Array, k: Array, factor: Callable[[Operator], Any]
) -> Array:
    """[k, point]: J(k) at the chosen points of values [field, point]. `factor` gives a symbol for the column `k`."""
    places = [along[at] for along, at in zip(grid.axes(), np.unravel_index(chosen, grid.shape), strict=True)]
    entries = Linearisation(model).entries(values[:, chosen].T, factor, model.parameters, (t, places[0], places[-1]))
    return stacked(entries, (len(k), len(chosen))).reshape(len(k), -1, len(values), len(values))


def _matrices(
    model: Model, grid: Grid, values: Array, t: float, wavenumbers: list[float], axis: int, with_stiff: bool = False
) -> Array:
    """[k, point]: J(k) along one axis at a sample of the points.

    Convolutions count as 0, as they do on short waves. `with_stiff` keeps those whose transform is unbounded.
    """
    flat, k = values.reshape(len(values), -1), np.array(wavenumbers)[:, None]

    def factor(operator: Operator) -> Any:
        if with_stiff and operator.kernel is not None and not (kernel := model.kernels()[operator.kernel]).is_bounded:
            return kernel.transform(k)
        return {"laplace": -k * k, ("dx", "dy")[axis]: 1j * k}.get(operator.name, 0.0)

    chosen = sampled_points(grid.size, math.ceil(grid.size / _MOST_SAMPLES), flat)
    return frozen_matrices(model, grid, flat, t, chosen, k, factor)


def _own(matrices: Array) -> Array:
    return matrices.diagonal(axis1=-2, axis2=-1)


def _finite(numbers: Array) -> Array:
    """With 0 in place of NaN and infinities."""
    return np.where(np.isfinite(numbers), numbers, 0.0)


def _at_shortest_waves(model: Model, grid: Grid, values: Array, axis: int) -> Array:
    wavenumbers = [grid.fundamentals[axis] * mode for mode in (_HIGH_MODE, _MODE_RATIO * _HIGH_MODE)]
    return _matrices(model, grid, values, 0.0, wavenumbers, axis, with_stiff=True)


def _is_surely_damped(matrices: Array) -> bool:
    """By Gershgorin's discs, which is much quicker than by the eigenvalues."""
    diagonals = _own(matrices)
    return bool((np.abs(matrices).sum(2) - np.abs(diagonals) <= -diagonals.real).all())


def require_well_posed(model: Model, grid: Grid, values: Array) -> None:
    """Refuse a model in which the shortest waves grow fastest: its result would depend on the grid."""
    for axis in range(grid.dimension):
        short, shorter = _at_shortest_waves(model, grid, values, axis)
        if _is_surely_damped(shorter):
            continue
        with np.errstate(all="ignore"):
            before, after = (eigenvalues(m).real.max(-1) for m in (short, shorter))
            # Unbounded growth rises like k or faster, whereas bounded growth levels off.
            unstable = (after > _MODE_RATIO / 2 * before) & (before > ACCUMULATED_ROUNDING * np.abs(short).max((1, 2)))
        if unstable.any():
            name = model.fields[np.argmax(np.diagonal(shorter[np.argmax(unstable)]).real)]
            raise InputError(
                f"equations.{name}: the problem is ill-posed: the shorter a wave, the faster it grows, as with "
                f"negative diffusion. Check the sign of the diffusion, or add a term that damps short waves, "
                f"such as -e*laplace(laplace({name}))"
            )


def damping_orders(model: Model, grid: Grid, values: Array) -> Array:
    """For each field, the power of k with which it damps its own shortest waves; 0 if it does not."""
    short, shorter = -_own(_at_shortest_waves(model, grid, values, 0)).real.min(1)
    with np.errstate(all="ignore"):
        return np.where((short > 0) & (shorter > 0), np.log(shorter / short) / math.log(_MODE_RATIO), 0.0)


def damping_range(model: Model, grid: Grid, values: Array, t: float) -> tuple[Array, Array]:
    """The least and the largest (a, b) for each field, whose own rate c - a k² - b k⁴ is fitted at 0, k and 2k."""
    found = []
    for axis, spacing in enumerate(grid.spacings):
        k = 1 / spacing
        at_zero, at_k, at_twice = _own(_matrices(model, grid, values, t, [0.0, k, 2 * k], axis)).real
        with np.errstate(all="ignore"):
            quartic = (4 * (at_k - at_zero) - (at_twice - at_zero)) / 12
            found.append([(at_zero - at_k - quartic).T / k**2, quartic.T / k**4])
    samples = _finite(np.concatenate(found, -1))
    return samples.min(-1).T, samples.max(-1).T


def own_symbols(model: Model, grid: Grid, values: Array, t: float, wavenumbers: Iterable[float]) -> Array:
    """[axis, field]: the diagonal entry of J(k) that is largest in size, given k along each axis."""
    matrices = [_matrices(model, grid, values, t, [k], axis) for axis, k in enumerate(wavenumbers)]
    own = _finite(_own(np.concatenate(matrices)))
    return np.take_along_axis(own, np.abs(own).argmax(1, keepdims=True), 1)[:, 0]


def _own_rates(model: Model, grid: Grid, values: Array, t: float) -> Array:
    return _own(_matrices(model, grid, values, t, [0.0], 0)[0])


def reaction_rates(model: Model, grid: Grid, values: Array, t: float) -> Array:
    """For each field, the largest size of its diagonal entry in the Jacobian at k = 0."""
    return np.nan_to_num(np.abs(_own_rates(model, grid, values, t))).max(0)


def own_rate_range(model: Model, grid: Grid, values: Array, t: float) -> tuple[Array, Array]:
    """For each field, the least and the largest value of its diagonal entry in the Jacobian at k = 0."""
    rates = _finite(_own_rates(model, grid, values, t).real)
    return rates.min(0), rates.max(0)


def constant_damping(model: Model) -> Array:
    """For each field, the (a, b) of the terms -a k² - b k⁴ that have constant coefficients."""
    second, fourth = np.zeros((2, len(model.fields)))
    for row, equation in enumerate(model.equations):
        for chain, column, coefficient in split(equation, len(model.fields)).linear:
            if column != row or not all(operator.name in ("dx", "laplace") for operator in chain):
                continue
            if derivative_order(chain) == 2:
                second[row] += model.evaluate([coefficient])[0]
            elif derivative_order(chain) == 4:
                fourth[row] -= model.evaluate([coefficient])[0]
    return np.column_stack([second, fourth])


def better_damping(model: Model, grid: Grid, values: Array, t: float, current: Array, step: float) -> Array | None:
    """The (a, b) of a variable -a k² - b k⁴ to move into L for each field, if that differs enough from `current`."""
    (least, largest), constant = damping_range(model, grid, values, t), constant_damping(model)
    wanted = np.maximum(least + _IMPLICIT_SHARE_OF_RANGE * (largest - least) - constant, 0.0)
    top_k_squared = sum((np.pi / spacing) ** 2 for spacing in grid.spacings)
    change = np.abs(wanted - current)
    is_felt = change * [top_k_squared, top_k_squared**2] * step > _MIN_CHANGE_OF_DAMPING
    is_notable = change > MIN_CHANGE_OF_SPLIT * (current + np.abs(constant))
    return wanted if (is_felt & is_notable).any() else None
