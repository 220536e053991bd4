"""Whether frames are shifted copies of each other, judged from the frames alone (image registration).

That serves where the time derivative does not, as beside the edge of a moving habitat. The shift between two frames is
where their gradients correlate best, refined by least squares. A pattern that repeats has several, and so gives none.
"""

import numpy as np

from ..core.arrays import TINY, Array
from ..pde.base.grid import Grid
from .conventions import MAX_SCATTER, MAX_TRANSLATION_RESIDUAL
from .motion import gradient_of

#: A correlation's peak is ambiguous if another one reaches this fraction of it.
_RIVAL_PEAK = 0.8
#: The pairs of frames that are compared, spread over those given.
_PAIRS = 3
#: Gauss-Newton steps from a shift that is right to the nearest cell.
_REFINEMENTS = 3


def _gradients(values: Array) -> Array:
    """[axis, *grid], per cell."""
    return np.array([np.gradient(values, axis=axis) for axis in range(values.ndim)])


def _nearest_shift(before: Array, after: Array, grid: Grid) -> Array | None:
    """The peak of the cross-correlation, in whole cells; None if it has a rival."""
    from scipy.ndimage import label

    sizes = np.array([count if wraps else 2 * count for count, wraps in zip(grid.shape, grid.wraps, strict=True)])
    axes = range(-grid.dimension, 0)
    first, second = (np.fft.rfftn(_gradients(frame), sizes.tolist(), axes) for frame in (before, after))
    correlation = np.fft.irfftn((first.conj() * second).sum(0), sizes.tolist(), axes)
    best = np.array(np.unravel_index(correlation.argmax(), correlation.shape))
    centred = np.roll(correlation, (sizes // 2 - best).tolist(), list(axes))
    if label(centred > _RIVAL_PEAK * correlation.max())[1] != 1:
        return None
    return (best + sizes // 2) % sizes - sizes // 2


def _shift(before: Array, after: Array, grid: Grid) -> Array | None:
    """In cells along each axis; None unless it explains the change."""
    from scipy.ndimage import shift as shifted

    if (nearest := _nearest_shift(before, after, grid)) is None:
        return None
    shift, slopes = nearest.astype(float), _gradients(after).reshape(grid.dimension, -1).T
    for _ in range(_REFINEMENTS):
        misfit = (shifted(before, shift, mode="grid-wrap" if grid.periodic else "nearest") - after).ravel()
        shift += np.linalg.lstsq(slopes, misfit, rcond=MAX_TRANSLATION_RESIDUAL**2)[0]
    return shift if np.linalg.norm(misfit) < MAX_TRANSLATION_RESIDUAL * np.linalg.norm(after - before) else None


def translation_rate(times: Array, frames: Array, grid: Grid) -> Array | None:
    """The last frame's time derivative, if all frames move as one at a constant velocity."""
    if len(times) <= _PAIRS:
        return None
    velocities = []
    for index in np.linspace(1, len(times) - 1, _PAIRS).round().astype(int):
        if (shift := _shift(frames[index - 1], frames[index], grid)) is None:
            return None
        velocities.append(shift / (times[index] - times[index - 1]))
    velocity = np.mean(velocities, axis=0)
    if np.abs(velocities - velocity).max() > MAX_SCATTER * np.linalg.norm(velocity) + TINY:
        return None
    return -(gradient_of(frames[-1], grid) @ (velocity * grid.spacings)).reshape(grid.shape)
