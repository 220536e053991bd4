"""Whether a snapshot is travelling, judged from its time derivative."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..pde.base.grid import Grid
from .conventions import MAX_TRANSLATION_RESIDUAL, RCOND

#: The standard deviation of a blur, as a fraction of the profile's width.
_BLUR = 0.25


@dataclass(frozen=True)
class Translation:
    #: On a line, a rigid motion has a sign: positive to the right.
    speed: float
    #: Whether all of it moves one way. Otherwise edges move each its own way at one speed, as from a central start.
    is_rigid: bool
    #: The height over the steepest slope.
    width: float


def gradient_of(values: Array, grid: Grid) -> Array:
    """The gradient, as [point, axis]."""
    inside = tuple(slice(points) for points in grid.shape)
    if not grid.periodic:
        values, grid = grid.unfold(values), grid.unfolded()
    spectrum = grid.analyse(values)
    return np.array([grid.synthesise(1j * k * spectrum)[inside].ravel() for k in grid.wavenumbers()]).T


def fit_translation(values: Array, rate: Array, grid: Grid) -> Translation | None:
    """Least-squares fits of u_t = -c·∇u and then of |u_t| = c|∇u|; None if neither holds."""
    slopes, rate = gradient_of(values, grid), rate.ravel()
    steepness, allowed = np.linalg.norm(slopes, axis=1), MAX_TRANSLATION_RESIDUAL * np.linalg.norm(rate)
    if not allowed or not steepness.any():
        return None
    width = float(np.ptp(values) / steepness.max())
    # Along stripes there is no slope, and so no velocity.
    velocity = np.linalg.lstsq(slopes, -rate, rcond=RCOND)[0]
    if np.linalg.norm(slopes @ velocity + rate) < allowed:
        return Translation(float(velocity[0] if grid.dimension == 1 else np.linalg.norm(velocity)), True, width)
    speed = float(steepness @ np.abs(rate) / (steepness @ steepness))
    return Translation(speed, False, width) if np.linalg.norm(speed * steepness - np.abs(rate)) < allowed else None


def blurred(stack: Array, profile: Array, grid: Grid) -> Array:
    """A kink spoils differences between frames. A blur rounds it off, and leaves any translation as it is."""
    if grid.is_channel:
        rows, columns = grid.shape
        return blurred(grid.unfold(stack), grid.unfold(profile), grid.unfolded())[..., :rows, :columns]
    width = np.ptp(profile) / (np.linalg.norm(gradient_of(profile, grid), axis=1).max() or 1.0)
    return grid.synthesise(grid.analyse(stack) * np.exp(-sum((_BLUR * width * k) ** 2 for k in grid.wavenumbers()) / 2))
