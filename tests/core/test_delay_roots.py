import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from mottle.core.matrices import rough_eigenvalues
from mottle.core.solvers.delay_roots import DelayEquations, rightmost_roots
from scipy.special import lambertw


def signed(low, high):
    return st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([-1, 1]), st.floats(low, high))


@given(signed(-2, 2), signed(-3, 3), st.floats(-3, 0.7), st.sampled_from([0, 7.3, -41]))
def test_one_field_has_the_roots_of_lamberts_function(own, delayed, power, drift):
    own, delay = own + 1j * drift if drift else own, 10.0**power
    exact = [own + lambertw(delayed * delay * np.exp(-own * delay), branch) / delay for branch in (-1, 0, 1)]
    # Rounding alone moves a double root by 1e-8, and SciPy has no value there.
    assume(np.isfinite(exact).all() and abs(exact[0] - exact[1]) * delay > 1e-5)
    equations = DelayEquations(
        np.full((1, 1, 1), own), np.full((1, 1, 1, 1), delayed + 0 * own), np.full((1, 1), delay)
    )
    assert rightmost_roots(equations, 3, 34)[0, 0].real == pytest.approx(max(np.real(exact)), rel=1e-6, abs=1e-9)


def roots_beyond(equations, edge):
    """Their number, by the argument principle on a half circle that holds them all."""
    instant, lagged, delays = (part[0] for part in equations)
    radius = abs(edge) + 1 + np.linalg.norm(instant, 2) + np.linalg.norm(lagged, 2, (1, 2)) @ np.exp(-edge * delays)
    arc = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 500))
    path = edge + radius * np.append(arc, 1j * np.linspace(1, -1, 20_000))
    delayed = np.einsum("pj,jab->pab", np.exp(-path[:, None] * delays), lagged)
    values = np.linalg.det(path[:, None, None] * np.eye(len(instant)) - instant - delayed)
    return round(np.angle(values[1:] / values[:-1]).sum() / (2 * np.pi))


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(2, 4), st.integers(1, 3))
def test_no_root_of_a_system_with_several_delays_is_missed(seed, size, count):
    rng = np.random.default_rng(seed)
    lagged = rng.normal(size=(1, count, size, size)) * (rng.random((1, count, size, size)) < 0.5)
    equations = DelayEquations(2 * rng.normal(size=(1, size, size)), lagged, 10 ** rng.uniform(-2, 0.5, (1, count)))
    (roots,) = rightmost_roots(equations, 26, 320)
    edge = min(roots[0].real, 0) - 0.05
    assert (roots.real > edge).sum() == roots_beyond(equations, edge)
    assert rightmost_roots(equations, size + 2, 34)[0, 0] == pytest.approx(roots[0], abs=1e-8)


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_no_root_of_one_field_with_a_drift_is_missed(seed):
    rng = np.random.default_rng(seed)
    own, delayed = rng.normal(size=(2, 2)) @ [2, 6j]
    equations = DelayEquations(
        np.full((1, 1, 1), own), np.full((1, 1, 1, 1), delayed), 10 ** rng.uniform(-2, 0.5, (1, 1))
    )
    (roots,) = rightmost_roots(equations, 26, 320)
    edge = min(roots[0].real, 0) - 0.05
    assert (roots.real > edge).sum() == roots_beyond(equations, edge)


def test_a_short_delay_is_seen_beside_a_long_one():
    """The long one is too weak to move the roots of u' = -200 u(t - 0.01) visibly."""
    equations = DelayEquations(np.zeros((1, 1, 1)), np.array([-200, 0.1]).reshape(1, 2, 1, 1), np.array([[0.01, 10]]))
    assert rightmost_roots(equations, 3, 34)[0, 0] == pytest.approx(100 * lambertw(-2), rel=1e-9)


@pytest.mark.parametrize("delay", [1e-7, 1e-4, 1e-2, 1, 30])
def test_every_listed_root_is_one(delay):
    """Starts from far to the left wander, and must not be taken for roots on their way."""
    instant, lagged = np.array([[0.92, 0], [0, 0]]), np.array([[0, 0], [0.625, -0.05]])
    delays = delay * np.linspace(1, 2, 200)[:, None]
    roots = rightmost_roots(
        DelayEquations(np.tile(instant, (200, 1, 1)), np.tile(lagged, (200, 1, 1, 1)), delays), 26, 320
    )
    misses = np.minimum(np.abs(roots - 0.92), np.abs(roots + 0.05 * np.exp(-roots * delays)) / np.abs(roots))
    assert np.nanmax(misses) < 1e-7 and np.isfinite(roots[:, :2]).all()


@given(st.integers(0, 2**32), st.sampled_from([1, 1e3, 1e9]))
def test_cardanos_eigenvalues_keep_the_small_ones_of_a_stiff_matrix(seed, stiffness):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)) - np.diag([stiffness, 0, 0])
    found = rough_eigenvalues(matrix[None])[0]
    assert np.sort(found) == pytest.approx(np.sort(np.linalg.eigvals(matrix)), rel=1e-5, abs=1e-5)
