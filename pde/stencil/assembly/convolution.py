"""Convolutions that keep the digits of a tail.

A transform gives every result the same absolute error, which would seed empty ground. So where a kernel spreads a
field, each result that is small against the largest value is summed again directly. A short kernel is always summed so.
"""

import math
from functools import lru_cache
from operator import ge

import numpy as np

from ....core.arrays import ACCUMULATED_ROUNDING, ROUNDING, Array
from ....core.compiling.loops import Loop
from ....core.errors import InputError
from ....kernels.base import Kernel
from ....kernels.by_transform import ByTransform
from ....models.formulas.expr import Operator
from ....models.linear import operator_symbol
from ....models.model import Model
from ....models.recipes import KernelRecipe
from ...base.grid import Grid
from ...base.positivity import lift
from ...fourier.transforms import Parity
from ..boundaries.wall_kernels import WallColumns, cells_for, has_exact_integrals
from ..space.mesh import Mesh, continued
from ..space.weights import ORDER, is_cut_short, line_weights, plane_weights, with_mass

#: Up to this many weights, the direct sum is quicker than a transform.
_MAX_DIRECT_WEIGHTS = 100
#: One call of the direct sums takes about this many products, so that Ctrl-C can act between two.
_PRODUCTS_PER_CALL = 2**28
#: A result below this share of the largest value keeps fewer than 11 digits in a transform.
_DIRECT_BELOW = 1e-5
#: The weights are exact to rounding for tails that decay at up to this share of the kernel's own rate. At 0.8 of that
#: rate they still give seven digits.
_MAX_SHARE_OF_TAIL_RATE = 0.55
#: For a kernel without such a rate, they are so for tails that fall by this many factors e in its width.
_MAX_E_FOLDS_PER_WIDTH = 10
#: By dimension, the most periods that the weights span.
_MAX_PERIODS = {1: 12, 2: 1.5}
#: A kernel that is wider than this share of a period is nowhere small on it, and so may come from its transform.
_WIDE_KERNEL = 0.25
#: The multiples of the grid's highest wavenumber at which a kernel's transform is tested for aliasing.
_BEYOND_GRID = (1.0, 1.13, 1.37, 1.71)
#: A transform is inverted on a ring of about this many cells, so that little of a fat tail comes round to the walls.
_CELLS_FOR_OPEN_SPACE = 2**20


@Loop
def direct_sums(out: Array, padded: Array, weights: Array, mass: float, below: float) -> None:
    """Replace each entry of `out` that is smaller than `below` by Σ weights × the window of `padded` that begins there.

    Departures from the window's centre are summed, so that a uniform state gives exactly the mass times its value.
    """
    rows, columns = weights.shape
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            if abs(out[i, j]) >= below:
                continue
            centre, total = padded[i + rows // 2, j + columns // 2], 0.0
            for row in range(rows):
                window, factors = padded[i + row, j:], weights[row]
                for k in range(columns):
                    total += factors[k] * (window[k] - centre)
            out[i, j] = mass * centre + total


def _wrapped(weights: Array, shape: tuple[int, ...]) -> Array:
    """Centred weights summed onto one period, with the centre at index 0."""
    offsets = [(np.arange(count) - count // 2) % period for count, period in zip(weights.shape, shape, strict=True)]
    places = np.ravel_multi_index(np.ix_(*offsets), shape)
    return np.bincount(places.ravel(), weights.ravel(), int(np.prod(shape))).reshape(shape)


def _is_band_limited(kernel: Kernel, spacing: float) -> bool:
    """Whether the grid holds all of the kernel's spectrum. Several wavenumbers are tried, since one could be a zero."""
    beyond = np.pi / spacing * np.array(_BEYOND_GRID)
    return bool((np.abs(kernel.transform(beyond)) < ACCUMULATED_ROUNDING * abs(kernel.mass)).all())


def _samples(kernel: Kernel, spacings: list[float], reach: float) -> Array:
    """The trapezoidal rule, which is exact to rounding for such a kernel, and has no negative weights."""
    places = np.ix_(*(h * np.arange(-int(reach / h), int(reach / h) + 1) for h in spacings))
    return math.prod(spacings) * (kernel.values(places[0]) if len(places) == 1 else kernel.radial(np.hypot(*places)))


def steepest_accurate_decay(kernel: Kernel) -> float:
    """The decay rate of the steepest tail that a dispersal kernel's weights convolve accurately."""
    return min(_MAX_SHARE_OF_TAIL_RATE * min(kernel.tail_rates), _MAX_E_FOLDS_PER_WIDTH / kernel.width)


def _reach(kernel: Kernel, period: Grid, spreads: bool) -> tuple[float, float]:
    """The steepest decay of a tail that the weights must serve, and the distance beyond which they never go."""
    decay = steepest_accurate_decay(kernel) if spreads else 0.0
    return decay, _MAX_PERIODS[period.dimension] * max(period.lengths)


def _on_cells(kernel: Kernel, period: Grid, decay: float, farthest: float, wraps: bool) -> Array:
    """If it `wraps`, a weight may stand for others that lie whole periods away."""
    if _is_band_limited(kernel, max(period.spacings)):
        return _samples(kernel, period.spacings, min(np.abs(kernel.pieces(decay)).max(), farthest))
    if period.dimension == 1:
        return line_weights(kernel, period.spacings[0], decay, farthest)
    return plane_weights(kernel, period.spacings, decay, farthest, period.shape if wraps else None)


def _by_quadrature(kernel: Kernel, period: Grid, spreads: bool) -> Array | None:
    """Centred weights over at most one period; None for a kernel that its transform gives better."""
    if kernel.width == 0:
        return np.full([1] * period.dimension, kernel.mass)
    if isinstance(kernel, ByTransform):
        return kernel.weights(period.shape, period.spacings)
    decay, farthest = _reach(kernel, period, spreads)
    if (
        np.abs(kernel.pieces()).max() > farthest
        and kernel.width > _WIDE_KERNEL * min(period.lengths) / period.dimension**2
    ):
        return None
    weights = _on_cells(kernel, period, decay, farthest, wraps=True)
    if all(count <= points for count, points in zip(weights.shape, period.shape, strict=True)):
        return with_mass(weights, kernel.mass)
    weights = np.fft.fftshift(_wrapped(weights, period.shape))
    if is_cut_short(weights, kernel.mass):
        # What a fat tail has farther out falls evenly on the period.
        weights += (kernel.mass - weights.sum()) / weights.size
    return with_mass(weights, kernel.mass)


def _within_walls(kernel: Kernel, grid: Grid, spreads: bool) -> Array:
    """Centred weights for a kernel that is cut, out to the distance between the walls."""
    if kernel.width == 0:
        return np.full([1] * grid.dimension, kernel.mass)
    pairs = list(zip(grid.shape, grid.wraps, strict=True))
    if isinstance(kernel, ByTransform):
        periods = max(int((_CELLS_FOR_OPEN_SPACE / grid.size) ** (1 / grid.wraps.count(False))), 2)
        weights = kernel.weights([n if wraps else periods * n for n, wraps in pairs], grid.spacings)
    else:
        decay, farthest = _reach(kernel, grid, spreads)
        weights = _on_cells(kernel, grid, decay, farthest + ORDER * max(grid.spacings), wraps=False)
        if np.abs(kernel.pieces()).max() < farthest:
            weights = with_mass(weights, kernel.mass)
    spare = [0 if wraps else max(count // 2 - n + 1, 0) for count, (n, wraps) in zip(weights.shape, pairs, strict=True)]
    kept = (slice(beyond, 2 * (count // 2) + 1 - beyond) for beyond, count in zip(spare, weights.shape, strict=True))
    return weights[tuple(kept)]


@lru_cache(maxsize=16)
def _weights_and_transform(
    model: Model, operator: Operator, grid: Grid, spreads: bool, is_cut: bool
) -> tuple[Array | None, Array]:
    assert operator.kernel is not None
    kernel, period = model.kernels()[operator.kernel], grid.unfolded()
    weights = _within_walls(kernel, grid, spreads) if is_cut else _by_quadrature(kernel, period, spreads)
    if weights is not None:
        return weights, np.fft.rfftn(_wrapped(weights, period.shape))
    kx, ky = (*period.wavenumbers(), None)[:2]
    return None, operator_symbol(model, operator, kx, ky, model.parameters)


def _continuation(grid: Grid, parity: Parity, ranges: list[Array], is_cut: bool) -> tuple[Array, Array]:
    """The flat cell and the sign for each place of a larger box. Where nothing lies beyond a wall, the sign is 0."""
    cells, signs = [], np.ones([1] * grid.dimension)
    for axis, indices in enumerate(ranges):
        along, mirrored = continued(indices, grid.shape[axis], grid.wraps[axis])
        cells.append(along)
        own = np.where(mirrored & bool(parity[axis]), -1.0, 1.0)
        if is_cut and not grid.wraps[axis]:
            own *= along == indices
        signs = signs * own.reshape(-1, *[1] * (len(ranges) - 1 - axis))
    return np.ravel_multi_index(np.ix_(*cells), grid.shape), signs


class Convolution:
    """On a uniform grid. Values and results are flat."""

    def __init__(self, model: Model, operator: Operator, grid: Grid, parity: Parity, spreads: bool) -> None:
        assert operator.kernel is not None
        kernel, self._grid, self._period = model.kernels()[operator.kernel], grid, grid.unfolded()
        self._mass, self._is_even = float(kernel.mass), not any(parity)
        self._keeps_sign = self._is_even and not kernel.changes_sign and kernel.mass > 0
        recipe = model.kernel_recipes[operator.kernel]
        is_cut = grid.is_open and recipe.walls != "reflect"
        weights, self._transform = _weights_and_transform(model, operator, grid, spreads, is_cut)
        if is_cut and weights is not None and is_cut_short(weights, self._mass):
            self._mass = float(weights.sum())
        self._is_short = weights is not None and weights.size <= _MAX_DIRECT_WEIGHTS
        self._one_period = _continuation(grid, parity, [np.arange(count) for count in self._period.shape], is_cut)
        self._weights = None
        if weights is not None and (spreads or self._is_short):
            # Reversed, they multiply a window. An even count gets a zero, so that it has a centre.
            self._weights = np.atleast_2d(np.flip(np.pad(weights, [(0, 1 - n % 2) for n in weights.shape])).copy())
            halves = [count // 2 for count in weights.shape]
            ranges = [np.arange(-half, count + half) for half, count in zip(halves, grid.shape, strict=True)]
            self._windows = _continuation(grid, parity, ranges, is_cut)
        self._shares = Mesh(grid).shares
        self._columns: WallColumns | None = None
        #: Factors on the values and on the result.
        self._before: Array | None = None
        self._after: Array | None = None
        if grid.is_open and kernel.width:
            self._fit_to_walls(kernel, recipe, is_cut, spreads)

    def _fit_to_walls(self, kernel: Kernel, recipe: KernelRecipe, is_cut: bool, spreads: bool) -> None:
        grid = self._grid
        if has_exact_integrals(kernel, grid):
            self._columns = WallColumns(kernel, grid, not is_cut, *_reach(kernel, self._period, spreads))
        elif is_cut and kernel.is_bounded and all(map(ge, grid.shape, cells_for(kernel, grid))):
            self._before = self._shares * grid.size
        if recipe.walls == "rescale":
            within = self.linear(np.ones(grid.size)) / (kernel.mass or np.nan)
            if kernel.changes_sign or not (within > ACCUMULATED_ROUNDING).all():
                cause = "it changes sign" if kernel.changes_sign else "at some points none of it lies inside the domain"
                raise InputError(f'kernels.{recipe.name}.walls: it cannot be rescaled, since {cause}. Use "cut"')
            self._after = 1 / within

    def _by_transform(self, values: Array, largest: float) -> Array:
        (cells, signs), axes = self._one_period, range(self._grid.dimension)
        spectrum = np.fft.rfftn(values[cells] * signs) * self._transform
        result = np.fft.irfftn(spectrum, self._period.shape, axes)[tuple(map(slice, self._grid.shape))].ravel()
        # A uniform state must come out exactly.
        if_uniform = self._mass * values
        return np.where(np.abs(result - if_uniform) <= ROUNDING * abs(self._mass) * largest, if_uniform, result)

    def _by_weights(self, values: Array) -> Array:
        largest = float(np.abs(values).max())
        result = np.zeros(len(values)) if self._is_short else self._by_transform(values, largest)
        below = np.inf if self._is_short else _DIRECT_BELOW * largest * (abs(self._mass) or 1.0)
        if self._weights is not None and np.abs(result).min() < below:
            cells, signs = self._windows
            out, padded = result.reshape(-1, self._grid.shape[-1]), np.atleast_2d(values[cells] * signs)
            rows = max(_PRODUCTS_PER_CALL // (self._weights.size * out.shape[1]), 1)
            for first in range(0, len(out), rows):
                direct_sums(out[first : first + rows], padded[first:], self._weights, self._mass, below)
        return result

    def linear(self, values: Array) -> Array:
        result = self._by_weights(values if self._before is None else values * self._before)
        if self._columns:
            self._columns.add_to(result, values)
        return result if self._after is None else result * self._after

    def __call__(self, values: Array) -> Array:
        """Weights of high order are negative in places, but a density's convolution must not be."""
        result = self.linear(values)
        if self._keeps_sign and result.min() < 0 <= values.min():
            lift(result[None], self._mass * values[None], np.zeros(1), self._shares)
        return result


class Mean:
    def __init__(self, shares: Array) -> None:
        self._shares = shares

    def linear(self, values: Array) -> Array:
        return np.full(len(values), self._shares @ values if np.ptp(values) else values[0])

    __call__ = linear
