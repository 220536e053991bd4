import mottle
import numpy as np
import pytest
from mottle.kernels.shapes import SHAPES, Form, NamedShape


def test_an_entry_in_the_table_of_shapes_is_all_that_a_new_one_needs(spatial, monkeypatch):
    # The Laplace kernel convolved with itself.
    form = Form(lambda x: (1 + np.abs(x)) * np.exp(-np.abs(x)) / 4, lambda z: (1 + z**2) ** -2.0)
    monkeypatch.setitem(SHAPES, "double", NamedShape("exponential", line=form, plane=form, radial=form.values))
    kernels = {"K": {"shape": "double", "range": 1}}
    growing = spatial({"u": "conv(K, u)"}, {"u": "cos(x)"}, 1, kernels=kernels)
    assert mottle.simulate(growing)["u"].values[-1, 0] == pytest.approx(np.exp(1 / 4))
    assert mottle.dispersion(growing, k=[2])["growth"].item() == pytest.approx(1 / 25)
    # The least of (1 - s²)⁻²/s is at s² = 1/5.
    invading = {"equations": {"u": "conv(K, u) - u^2"}, "kernels": kernels}
    predicted = mottle.summary(mottle.speed(invading, ahead={"u": 0}, predict_only=True))["predicted"]
    assert predicted == pytest.approx(25 * np.sqrt(5) / 16)
