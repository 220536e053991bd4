"""A kernel's weights in the plane, for one that reaches over many periods."""

import tracemalloc

import mottle
import numpy as np
import pytest
from mottle.pde.stencil.space.weights import plane_weights


def laplace_kernel():
    source = {"equations": {"u": "conv(K, u)"}, "kernels": {"K": {"shape": "laplace", "range": 2}}}
    return mottle.load(source | {"domain": {"x": [0, 1], "y": [0, 1]}}).model.kernels()[0]


@pytest.mark.parametrize("periods", [None, (64, 45)])
def test_a_wave_gets_the_kernels_transform(periods):
    """That of exp(-r/R)/(2πR²) is (1 + k²R²)^(-3/2)."""
    spacings, wavenumbers = [10 / 64, 9 / 45], [2 * np.pi / 10, 2 * np.pi / 9]
    weights = plane_weights(laplace_kernel(), spacings, 0.0, 60.0, periods)
    axes = zip(wavenumbers, spacings, weights.shape, strict=True)
    along_x, along_y = (np.cos(k * h * (np.arange(count) - count // 2)) for k, h, count in axes)
    assert along_x @ weights @ along_y == pytest.approx((1 + 4 * np.square(wavenumbers).sum()) ** -1.5, abs=1e-8)


def test_they_take_the_memory_of_a_few_periods():
    kernel = laplace_kernel()
    plane_weights(kernel, [1.0, 1.0], 0.0, 1.0)
    tracemalloc.start()
    try:
        plane_weights(kernel, [40 / 256] * 2, 0.0, 60.0, (256, 256))
        assert tracemalloc.get_traced_memory()[1] < 5 * 8 * 256**2
    finally:
        tracemalloc.stop()
