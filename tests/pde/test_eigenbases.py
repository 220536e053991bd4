"""Fields that are coupled through derivatives give the same run in any units."""

import mottle
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from mottle.pde.spectral.eigenbases import eigenbases
from scipy.linalg import expm


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12, 1e15])
def test_cross_diffusion_between_equal_diffusivities_is_not_lost(spatial, unit):
    equations = {"u": f"laplace(u) - laplace(v)/{unit}", "v": "laplace(v)"}
    run = mottle.simulate(spatial(equations, {"u": "cos(x)", "v": f"{unit}*cos(x)"}, 2))
    assert abs(run["u"] - (1 + run["t"]) * np.exp(-run["t"]) * np.cos(run["x"])).max() < 1e-7


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_wave_equation_is_exact_in_any_units(spatial, unit):
    equations = {"u": f"v/{unit}", "v": f"{unit}*laplace(u)"}
    run = mottle.simulate(spatial(equations, {"u": "cos(x)", "v": "0"}, 50, tolerance=1e-4))
    assert abs(run["u"] - np.cos(run["t"]) * np.cos(run["x"])).max() < 1e-9


@given(st.integers(0, 2**32), st.integers(2, 4), st.sampled_from([0, 1e-12, 1e-8, 1e-4, 1]))
def test_a_basis_that_is_accepted_gives_the_exponential(seed, count, gap):
    rng = np.random.default_rng(seed)
    couplings = rng.normal(size=(count, count)) * rng.choice([0, 1e-8, 1], (count, count))
    np.fill_diagonal(couplings, -1 + gap * rng.random(count))
    units = 10.0 ** rng.integers(-9, 10, count)
    ratios = units[:, None] / units
    rates, vectors, inverse, defective = eigenbases((couplings * ratios)[None].astype(complex))
    assume(not defective[0])
    found = (vectors * np.exp(rates)[:, None] @ inverse)[0] / ratios
    assert np.abs(found - expm(couplings)).max() < 1e-6


@given(st.sampled_from([1e-8, 1e-4, 0.3]), st.integers(-12, 12), st.floats(1, 5))
def test_strong_couplings_are_accepted_and_weak_ones_are_kept_or_rejected(coupling, decades, gap):
    matrix, unit = np.array([[-1, coupling], [coupling / 2, -1 - gap]]), 10.0**decades
    ratios = np.array([[1, unit], [1 / unit, 1]])
    rates, vectors, inverse, defective = eigenbases((matrix * ratios)[None].astype(complex))
    # LAPACK may drop a weak coupling from the eigenvectors. The basis must then be rejected.
    assume(not defective[0] or coupling == 0.3)
    assert not defective[0]
    found = (vectors * np.exp(rates)[:, None] @ inverse)[0] / ratios
    assert found == pytest.approx(expm(matrix), rel=1e-6, abs=0)
