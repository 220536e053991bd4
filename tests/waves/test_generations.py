"""Fronts of integrodifference maps."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

MAP, GAUSSIAN, LAPLACE = {"kind": "map"}, {"shape": "gaussian", "range": 1.5}, {"shape": "laplace", "range": 1}


@pytest.mark.parametrize("growth", ["3*u/(1 + 2*u)", "u*3^(1 - u)"], ids=["Beverton-Holt", "Ricker"])
@pytest.mark.slow
def test_a_gaussian_kernel(speed, growth):
    found, exact = speed(f"conv(K, {growth})", kernel=GAUSSIAN, tables=MAP), 1.5 * np.sqrt(2 * np.log(3))
    assert found["predicted"] == pytest.approx(exact, rel=1e-9)
    assert abs(found["measured"] - exact) < found["error"] < 1e-4 * exact
    assert (found["kind"], found["behind"]) == ("pulled", {"u": pytest.approx(1)})


def test_wind_shifts_both_directions(speed):
    found = speed("conv(K, 3*u/(1 + 2*u))", kernel={"formula": "exp(-(x - 2)^2/2)"}, tables=MAP, predict_only=True)
    calm = np.sqrt(2 * np.log(3))
    assert (found["predicted_right"], found["predicted_left"]) == pytest.approx((calm + 2, calm - 2), rel=1e-8)


@pytest.mark.slow
def test_stages_of_which_only_seeds_disperse(speed):
    """Neubert and Caswell's formula."""

    def tail_speed(decay):
        return np.log(np.linalg.eigvals([[0.45, 6 / (1 - decay**2)], [0.45, 0.5]]).real.max()) / decay

    exact = minimize_scalar(tail_speed, bounds=(0.01, 0.999), method="bounded", options={"xatol": 1e-10}).fun
    stages = {"J": "0.45*J + conv(K, 6*A*exp(-J - A))", "A": "0.45*J + 0.5*A"}
    found = speed(stages, kernel=LAPLACE, tables=MAP)
    assert found["predicted"] == pytest.approx(exact, rel=1e-9)
    assert abs(found["measured"] - exact) < found["error"] < 1e-4 * exact


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "threshold", "exact"), [(LAPLACE, 0.2, -np.log(0.4)), (GAUSSIAN, 0.7, -1.5 * ndtri(0.7))]
)
def test_an_allee_threshold_gives_a_quantile_of_the_kernel(speed, kernel, threshold, exact):
    found = speed(f"conv(K, heaviside(u - {threshold}))", kernel=kernel, tables=MAP)
    assert (found["kind"], found["predicted"]) == ("bistable", None)
    assert abs(found["measured"] - exact) < found["error"] < 1e-3 * abs(exact)


@pytest.mark.slow
def test_a_weak_allee_effect_against_plain_iteration(speed):
    spacing, generations = 0.01, 100
    x, weights = np.arange(-30, 170, spacing), np.exp(-((np.arange(-1200, 1201) * spacing / 1.5) ** 2) / 2)
    u, invaded = 1.0 * (x < 0), []
    for _ in range(generations):
        offspring = (1.1 * u + 8 * u**2) / (1 + 8.1 * u**2)
        u = np.convolve(np.pad(offspring, 1200, "edge"), weights / weights.sum(), "valid")
        invaded.append(u.sum() * spacing)
    found = speed("conv(K, (1.1*u + 8*u^2)/(1 + 8.1*u^2))", kernel=GAUSSIAN, tables=MAP)
    assert (found["kind"], found["measured"]) == ("pushed", pytest.approx(invaded[-1] - invaded[-2], rel=1e-7))


@pytest.mark.slow
def test_swings_that_die_out_go_with_the_front(speed):
    """They move half their length in a generation, which no time derivative describes."""
    found = speed("conv(K, u*exp(2.3*(1 - u)))", kernel=LAPLACE, tables=MAP)
    assert found["wake"]["kind"] == "oscillatory"
    assert found["wake"]["phase_speed"] == pytest.approx(found["predicted"], rel=0.02)
