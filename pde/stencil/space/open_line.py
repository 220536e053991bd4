"""Stencils on the line of a travelling front, which goes on with its first value behind, and with zero ahead."""

import numpy as np

from ....core.arrays import ACCUMULATED_ROUNDING, Array
from ....core.compiling.buffers import aligned
from ....core.compiling.loops import Loop
from ...base.grid import Grid, fft_friendly_size
from ...fourier.transforms import plan

#: From this many weights on, an FFT is quicker than the direct sum.
_MIN_WEIGHTS_FOR_FFT = 48


def band_on_open_line(weights: Array, count: int) -> Array:
    """The stencil's matrix, in the form of `banded`."""
    half, band = len(weights) // 2, np.tile(weights[::-1], (count, 1))
    for row in range(min(half, count)):
        band[row, half - row] += band[row, : half - row].sum()
        band[row, : half - row] = 0.0
        band[count - 1 - row, half + row + 1 :] = 0.0
    return band


class OpenStencil:
    """Applies weights: directly, or through an FFT where they are many and no tail depends on them."""

    def __init__(self, weights: Array, needs_tail: bool) -> None:
        self.weights, self._half = weights, len(weights) // 2
        self._direct = needs_tail or len(weights) < _MIN_WEIGHTS_FOR_FFT
        self._count = 0

    def _prepare(self, count: int) -> None:
        size, self._count = count + 2 * self._half, count
        self._padded = aligned((size if self._direct else fft_friendly_size(size),))
        if not self._direct:
            grid = Grid(((0, 1),), self._padded.shape)
            self._spectrum, self._result = aligned(grid.spectral_shape, complex), aligned(grid.shape)
            self._transform = np.fft.rfft(self.weights, grid.size) / grid.size
            (self._forward,) = plan(grid, self._padded, self._spectrum, [(0,)], forward=True)
            (self._backward,) = plan(grid, self._result, self._spectrum, [(0,)], forward=False)

    def __call__(self, values: Array) -> Array:
        half, count = self._half, len(values)
        if count != self._count:
            self._prepare(count)
        padded = self._padded
        padded[:half], padded[half : half + count], padded[half + count :] = values[0], values, 0.0
        if self._direct:
            return np.convolve(padded, self.weights, "valid")
        self._forward()
        self._spectrum *= self._transform
        self._backward()
        result = self._result[2 * half : 2 * half + count]
        _drop_rounding(result)
        return result


@Loop
def _drop_rounding(values: Array) -> None:
    """This term is of second order ahead of the front, where a transform leaves only its rounding."""
    total = 0.0
    for value in values:
        total += abs(value)
    for i in range(len(values)):
        is_rounding = abs(values[i]) * len(values) <= ACCUMULATED_ROUNDING * total
        values[i] = 0.0 if is_rounding else values[i]
