"""The cases in plane/ on five-point differences, compiled by numba. Nothing here imports Mottle.

Fields have a ring of ghost cells. One fused loop gives new = keep·old + step·rate, which is a step of forward Euler if
keep is 1, and the rates for CVODE if it is 0. Kernels are taken by a fast transform.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import plane_series
import series
from numba import njit
from rectangles import Rectangle
from scipy import fft

_inlined = njit(inline="always", error_model="numpy", fastmath=True)
_cooperation = _inlined(series.cooperation)
_fear = _inlined(plane_series.fear)
_dent = _inlined(plane_series.dent)
_hostile_spots = _inlined(plane_series.hostile_spots)
_one_seed = _inlined(plane_series.one_seed)
_slope = _inlined(plane_series.slope)
_competitors = _inlined(plane_series.competitors)


@njit
def _wrap(u: np.ndarray) -> None:
    for field in u:
        field[0], field[-1] = field[-2], field[1]
        field[:, 0], field[:, -1] = field[:, -2], field[:, 1]


@njit
def _mirror(field: np.ndarray, sign: float) -> None:
    """A sign of 1 lets nothing through the walls, and one of -1 holds the field at zero there."""
    field[0], field[-1] = sign * field[1], sign * field[-2]
    field[:, 0], field[:, -1] = sign * field[:, 1], sign * field[:, -2]


@njit
def _no_flux(u: np.ndarray) -> None:
    for field in u:
        _mirror(field, 1.0)


@njit
def _hostile_to_first(u: np.ndarray) -> None:
    _mirror(u[0], -1.0)
    _mirror(u[1], 1.0)


@njit
def _inflow_between_banks(u: np.ndarray) -> None:
    _mirror(u[0], -1.0)
    u[0, 0], u[0, -1] = 2 - u[0, 1], u[0, -2]


# Each of the functions below gives the rates in cell (i, j), apart from diffusion. `w` is a given field, such as a
# kernel's average, and `per_x` and `per_y` are the cells to a unit of length.


@_inlined
def _central_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    return _cooperation(u[0, i, j], u[1, i, j], w[i, j])


@_inlined
def _channel_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    y = (j - 0.5) / per_y
    return (-3 * per_x * y * (1 - y) * (u[0, i + 1, j] - u[0, i - 1, j]),)


@_inlined
def _dent_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    return _dent(u[0, i, j], u[1, i, j])


@_inlined
def _fear_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    return _fear(u[0, i, j], u[1, i, j], w[i, j])


@_inlined
def _hostile_spots_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    return _hostile_spots(u[0, i, j], u[1, i, j])


@_inlined
def _one_seed_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    return _one_seed(u[0, i, j], u[1, i, j])


@_inlined
def _seeds_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    return (u[0, i, j] * (1 - u[0, i, j]),)


@_inlined
def _slope_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    plants, water = _slope(u[0, i, j], u[1, i, j])
    return plants, water + 30 * per_x * (u[1, i + 1, j] - u[1, i - 1, j])


@_inlined
def _outflow_by_taxis(u: Any, i: int, j: int, next_i: int, next_j: int) -> float:
    n = (u[0, i, j] + u[0, next_i, next_j]) / 2
    return 4 * n / (1 + n * n) * (u[1, next_i, next_j] - u[1, i, j])


@_inlined
def _sparse_taxis_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    along = _outflow_by_taxis(u, i, j, i + 1, j) + _outflow_by_taxis(u, i, j, i - 1, j)
    across = _outflow_by_taxis(u, i, j, i, j + 1) + _outflow_by_taxis(u, i, j, i, j - 1)
    n = u[0, i, j]
    return n * (1 - n) - per_x**2 * along - per_y**2 * across, n - 0.1 * u[1, i, j]


@_inlined
def _three_competitors_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    return _competitors(u[0, i, j], u[1, i, j], u[2, i, j])


@_inlined
def _wide_kernel_at(u: Any, w: Any, i: int, j: int, per_x: float, per_y: float) -> Any:
    return (u[0, i, j] * (1 - w[i, j]),)


class Equations(NamedTuple):
    diffusivities: tuple[float, ...]
    rates_at: Any
    fill_ghosts: Any
    #: About the longest step that the reactions, or a drift, allow forward Euler.
    longest_step: float
    #: The transform of the kernel that averages the last field.
    kernel: Callable[[np.ndarray], np.ndarray] | None = None


EQUATIONS = {
    "central": Equations((0.1, 10.0), _central_at, _wrap, 0.5, plane_series.disc_average),
    "channel": Equations((0.02,), _channel_at, _inflow_between_banks, 0.02),
    "dent": Equations((1.0, 100.0), _dent_at, _wrap, 0.05),
    "fear": Equations((0.06, 10.0), _fear_at, _no_flux, 0.5, plane_series.disc_average),
    "hostile_spots": Equations((1.0, 50.0), _hostile_spots_at, _hostile_to_first, 0.1),
    "one_seed": Equations((1.0, 2.0), _one_seed_at, _wrap, 1.0),
    "seeds": Equations((0.01,), _seeds_at, _no_flux, 0.1),
    "slope": Equations((1.0, 1.0), _slope_at, _wrap, 0.001),
    "sparse_taxis": Equations((1.0, 1.0), _sparse_taxis_at, _wrap, 0.1),
    "three_competitors": Equations((1.5, 0.5, 0.5), _three_competitors_at, _no_flux, 0.1),
    "wide_kernel": Equations((1.0,), _wide_kernel_at, _no_flux, 0.05, plane_series.long_tailed_average),
}


@cache
def _fused(equations: Equations) -> Any:
    diffusivities, rates_at, fill_ghosts = equations[:3]
    count = len(diffusivities)

    @njit(error_model="numpy", fastmath=True)
    def update(u: Any, new: Any, w: Any, keep: float, step: float, per_x: float, per_y: float) -> None:
        fill_ghosts(u)
        for i in range(1, u.shape[1] - 1):
            for inner in range(u.shape[2] - 2):
                # Counting from zero shows the compiler that no index is negative, so that it can use SIMD.
                j = inner + 1
                rates = rates_at(u, w, i, j, per_x, per_y)
                for f in range(count):
                    along = u[f, i - 1, j] - 2 * u[f, i, j] + u[f, i + 1, j]
                    across = u[f, i, j - 1] - 2 * u[f, i, j] + u[f, i, j + 1]
                    spread = diffusivities[f] * (per_x**2 * along + per_y**2 * across)
                    new[f, i, j] = keep * u[f, i, j] + step * (spread + rates[f])

    return update


def inside(padded: np.ndarray) -> np.ndarray:
    return padded[..., 1:-1, 1:-1]


class Cells:
    """A case on one grid."""

    def __init__(self, problem: Rectangle, points: int) -> None:
        equations = EQUATIONS[problem.differences]
        self.start = np.pad(problem.initial(points), ((0, 0), (1, 1), (1, 1)))
        self._periodic = problem.periodic
        self._per_length = tuple(problem.shape(points) / problem.lengths)
        self._transform = equations.kernel and equations.kernel(problem.wavenumbers(points))
        self._averaged = np.zeros(self.start.shape[1:])
        self._update = _fused(equations)
        by_diffusion = 0.5 / (max(equations.diffusivities) * np.square(self._per_length).sum())
        #: About the longest that is stable.
        self.euler_step = 1 / (1 / by_diffusion + 1 / equations.longest_step)
        self.update(self.start, np.empty_like(self.start), 0.0, 1.0)

    def _average(self, field: np.ndarray) -> np.ndarray:
        if self._periodic:
            return fft.irfftn(self._transform * fft.rfftn(field), field.shape, overwrite_x=True)
        return fft.idctn(self._transform * fft.dctn(field), overwrite_x=True)

    def update(self, old: np.ndarray, new: np.ndarray, keep: float, step: float) -> None:
        if self._transform is not None:
            inside(self._averaged)[:] = self._average(inside(old[-1]))
        self._update(old, new, self._averaged, keep, step, *self._per_length)
