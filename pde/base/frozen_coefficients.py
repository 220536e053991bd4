"""What the equations do to short waves, with their coefficients frozen at each point (local Fourier analysis)."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.matrices import eigenvalues
from ...models.formulas.codegen import stacked
from ...models.formulas.expr import Operator
from ...models.linear import Linearisation
from ...models.model import Model
from ...models.splitting import derivative_order, split
from .grid import Grid

#: About this many points are looked at, besides those where a field is extreme.
_MOST_SAMPLES = 512
#: Mode numbers a decade apart, both so high that only the highest derivatives count.
_SHORT, _SHORTER = 1e9, 1e10
#: Growth that rises by more than this between them rises like k or faster; a bounded one levels off.
_UNBOUNDED_GAIN = 5
#: Against the matrix's entries, a growth rate that is rounding.
_ROUNDING = 1e-12
#: The weights of a diffusivity's largest and least value in the constant that goes into L. With a little over the
#: mid-range there, what stays explicit is smaller than L, and no longer limits the step.
_OF_LARGEST, _OF_LEAST = 0.6, 0.4
#: A change restarts the method. So it must alter the shortest wave's damping over a step by more than the first
#: number, and the coefficient by more than the second as a share.
_FELT_IN_A_STEP, _NOTABLE_SHARE = 0.1, 0.15


def _matrices(
    model: Model, grid: Grid, values: Array, t: float, wavenumbers: list[float], axis: int, with_stiff: bool = False
) -> Array:
    """[k, point]: J(k) along one axis at a sample of the points.

    Kernels ignore short waves; `with_stiff`, only bounded ones do.
    """
    flat, k = values.reshape(len(values), -1), np.array(wavenumbers)[:, None]
    # An odd stride does not fall in step with the grid's rows.
    stride = math.ceil(grid.size / _MOST_SAMPLES) | 1
    chosen = np.concatenate([np.arange(0, grid.size, stride), flat.argmax(1), flat.argmin(1)])
    places = [along[at] for along, at in zip(grid.axes(), np.unravel_index(chosen, grid.shape), strict=True)]

    def factor(operator: Operator) -> Any:
        if with_stiff and operator.kernel is not None and not (kernel := model.kernels()[operator.kernel]).is_bounded:
            return kernel.transform(k)
        return {"laplace": -k * k, ("dx", "dy")[axis]: 1j * k}.get(operator.name, 0.0)

    place = (t, places[0], places[-1])
    entries = Linearisation(model).entries(flat[:, chosen].T, factor, model.parameters, place)
    return stacked(entries, (len(k), len(chosen))).reshape(len(k), -1, len(values), len(values))


def _own(matrices: Array) -> Array:
    return matrices.diagonal(axis1=-2, axis2=-1)


def _finite(numbers: Array) -> Array:
    """With 0 for the others."""
    return np.where(np.isfinite(numbers), numbers, 0.0)


def _at_shortest_waves(model: Model, grid: Grid, values: Array, axis: int) -> Array:
    wavenumbers = [grid.fundamentals[axis] * mode for mode in (_SHORT, _SHORTER)]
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
            unstable = (after > _UNBOUNDED_GAIN * before) & (before > _ROUNDING * np.abs(short).max((-1, -2)))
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
        return np.where((short > 0) & (shorter > 0), np.log(shorter / short) / math.log(_SHORTER / _SHORT), 0.0)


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
    """[axis, field]: the fastest rate at which a field changes its own wave, given its wavenumber along each axis."""
    matrices = [_matrices(model, grid, values, t, [k], axis) for axis, k in enumerate(wavenumbers)]
    own = _finite(_own(np.concatenate(matrices)))
    return np.take_along_axis(own, np.abs(own).argmax(1, keepdims=True), 1)[:, 0]


def _own_rates(model: Model, grid: Grid, values: Array, t: float) -> Array:
    return _own(_matrices(model, grid, values, t, [0.0], 0)[0])


def reaction_rates(model: Model, grid: Grid, values: Array, t: float) -> Array:
    """For each field, the fastest rate at which it changes itself where nothing moves it."""
    return np.nan_to_num(np.abs(_own_rates(model, grid, values, t))).max(0)


def own_rate_range(model: Model, grid: Grid, values: Array, t: float) -> tuple[Array, Array]:
    """For each field, the least and the largest rate at which it changes itself where nothing moves it."""
    rates = _finite(_own_rates(model, grid, values, t).real)
    return rates.min(0), rates.max(0)


def constant_damping(model: Model) -> Array:
    """For each field, the (a, b) that the linear part has anyway."""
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
    wanted = np.maximum(_OF_LARGEST * largest + _OF_LEAST * least - constant, 0.0)
    top_k_squared = sum((np.pi / spacing) ** 2 for spacing in grid.spacings)
    change = np.abs(wanted - current)
    is_felt = change * [top_k_squared, top_k_squared**2] * step > _FELT_IN_A_STEP
    is_notable = change > _NOTABLE_SHARE * (current + np.abs(constant))
    return wanted if (is_felt & is_notable).any() else None
