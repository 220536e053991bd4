"""The Jacobians of steady states against differences, and the search for eigenvalues against the QR method."""

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.core.blas import all_threads, one_thread
from mottle.core.solvers.eigenvalues import Pencil, rightmost
from mottle.pde.base.discretisation import Setting
from mottle.pde.spectral.galerkin import FourierSeries
from threadpoolctl import threadpool_info, threadpool_limits

EVEN = ["laplace(u*v)", "dx(u^2*dx(v))", "u*conv(K, v/(1 + u^2))", "mean(u*v)*v", "laplace(laplace(v))", "exp(-u)*v"]
ODD = ["u*dx(v)", "dx(conv(K, u)^2)"]


@settings(max_examples=30)
@given(st.sampled_from(["ring", "even", "mirror"]), st.randoms(use_true_random=False), st.integers(0, 99))
def test_the_jacobian_is_the_derivative_of_the_rates(kind, choices, seed):
    terms = EVEN + ODD * (kind == "ring")
    equations = {name: " + ".join(choices.sample(terms, 3)) for name in "uv"}
    model = mottle.load({"equations": equations, "kernels": {"K": {"shape": "tophat", "range": 1}}}).model
    space, setting, speed = FourierSeries(8, kind), Setting(model, ((0.0, 9.0),)), np.array([0.7 * (kind == "ring"), 0])
    state, direction = 0.1 * np.random.default_rng(seed).standard_normal((2, 2, space.size))
    ahead, behind = (space.residual(setting, state + step * direction, speed) for step in (1e-5, -1e-5))
    assert space.jacobian(setting, state, speed) @ direction.ravel() == pytest.approx(
        (ahead - behind).ravel() / 2e-5, rel=1e-7, abs=1e-7
    )


@settings(max_examples=25)
@given(st.floats(0.05, 1), st.floats(1e-3, 0.3), st.integers(0, 99))
def test_an_oscillation_that_grows_is_found_among_many_slow_modes(frequency, growth, seed):
    """The typical rate, 1 here, bounds the frequency that two fields can have."""
    rng, size = np.random.default_rng(seed), 200
    matrix = np.diag(-0.01 - (np.arange(size) / 20) ** 2)
    matrix[:2, :2] = [[growth, frequency], [-frequency, growth]]
    basis = np.eye(size) + 0.02 * rng.standard_normal((size, size))
    values = rightmost(Pencil(basis @ matrix @ np.linalg.inv(basis), np.ones(size)), 1.0)
    assert values[:2].real == pytest.approx([growth] * 2, rel=0.05) and values[2].real < 0


def test_the_limit_on_threads_is_lifted_afterwards():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        with one_thread():
            with all_threads():
                assert threads() == {2}
            assert threads() == {1}
        assert threads() == {2}
