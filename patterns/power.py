"""The spatial power spectrum of a run, averaged over time.

S(k) is the power of the departure from the mean, scaled so that the variance is ∫ S(k) dk/(2π)^d over all wave vectors.
It then depends on neither the domain nor the grid. In the plane it is averaged over rings of |k|.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..pde.base.grid import Grid


class PowerSpectrum(NamedTuple):
    #: Without 0.
    wavenumbers: Array
    #: [field, wavenumber].
    values: Array


def later_half(count: int) -> range:
    return range(count // 2, count)


def power_spectrum(frame: Callable[[int], Array], indices: range, grid: Grid) -> PowerSpectrum:
    """A domain with walls is continued by its mirror images, which have the same spectrum."""
    ring, axes = grid.unfolded(), tuple(range(-grid.dimension, 0))
    total = sum(np.abs(np.fft.rfftn(grid.unfold(frame(i)), axes=axes, norm="forward")) ** 2 for i in indices)
    powers = np.reshape(total, (-1, int(np.prod(ring.spectral_shape)))) * np.prod(ring.lengths) / len(indices)
    parts = np.broadcast_arrays(*ring.wavenumbers())
    for along, wraps in zip(parts, grid.wraps, strict=True):
        # A uniform cosine has twice the mean square of the others.
        powers = powers / np.where((along == 0) & (not wraps), 2, 1).ravel()
    unit, top = max(ring.fundamentals), np.pi / max(grid.spacings)
    k = np.sqrt(sum(along**2 for along in parts)).ravel()
    is_kept = (k > 0) & (k < top - unit / 4)
    rings, k = np.maximum(np.round(k[is_kept] / unit), 1).astype(int) - 1, k[is_kept]
    counts = np.bincount(rings)
    return PowerSpectrum(
        np.bincount(rings, k) / counts, np.array([np.bincount(rings, row[is_kept]) for row in powers]) / counts
    )
