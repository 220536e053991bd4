"""Changes to a live run's state: dabs of a brush, and a little noise."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...pde.base.grid import Grid

#: A dab is (1 - r²/R²) to this power within the radius R. That is about as smooth as a Gaussian, but it has no tail
#: that would seed empty ground far away.
_POWER = 8
#: A dab's radius at half its height, as a share of R.
_HALF_HEIGHT = float(np.sqrt(1 - 0.5 ** (1 / _POWER)))
#: The fewest cells to that radius with which a grid resolves a dab.
FEWEST_CELLS = 2.5
#: The standard deviation of the noise, as a share of the field.
NOISE_STRENGTH = 0.01


def smallest_radius(grid: Grid) -> float:
    return FEWEST_CELLS * max(grid.spacings)


def dab(grid: Grid, centre: Sequence[float], radius: float) -> Array:
    """Its height is 1, and half that at the radius. It wraps around a periodic axis, and is reflected at a wall."""
    reach = max(radius, smallest_radius(grid)) / _HALF_HEIGHT
    images = [
        [place + shift * (high - low) for shift in (-1, 0, 1)] if wraps else [2 * low - place, place, 2 * high - place]
        for place, (low, high), wraps in zip(centre, grid.bounds, grid.wraps, strict=True)
    ]
    total, at_centre = np.zeros(grid.shape), 0.0
    for image in itertools.product(*images):
        if all(low - reach < place < high + reach for place, (low, high) in zip(image, grid.bounds, strict=True)):
            squares = sum((axis - place) ** 2 for axis, place in zip(grid.coordinates(), image, strict=True))
            total += np.maximum(1 - squares / reach**2, 0.0) ** _POWER
            at_centre += max(1 - float(np.sum(np.subtract(image, centre) ** 2)) / reach**2, 0.0) ** _POWER
    return total / at_centre


def brushed(field: Array, shape: Array | float, strength: float, size: float, is_density: bool) -> Array:
    """It adds `strength` times `size` at the dab's centre. A negative strength takes that share of a density away."""
    if strength < 0 and is_density:
        return field * np.maximum(1 + strength * shape, 0.0)
    return field + strength * size * shape


def with_noise(field: Array, size: float, is_density: bool, rng: np.random.Generator) -> Array:
    """A density is disturbed in proportion to itself, so that empty ground stays empty."""
    return field + NOISE_STRENGTH * (field if is_density else size) * rng.standard_normal(np.shape(field))
