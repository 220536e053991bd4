"""Fronts in habitats that repeat."""

import mottle
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar


def period(length, **tables):
    return {"domain": {"x": [0, length]}} | tables


def least(tail_speed, steepest=3):
    return minimize_scalar(tail_speed, bounds=(0.05, steepest), method="bounded", options={"xatol": 1e-8}).fun


def by_fourier_modes(length, own_rates, weights=lambda s: 1.0):
    """The largest eigenvalue at each decay rate, where the habitat adds 2 cos(2πx/length)."""
    modes = 2j * np.pi / length * np.arange(-40, 41)

    def rate(decay):
        s = decay + modes
        matrix = np.diag(own_rates(s)) + np.eye(len(s), k=1) + np.eye(len(s), k=-1)
        return np.linalg.eigvals(np.reshape(weights(s), (-1, 1)) * matrix).real.max()

    return rate


def assert_measured(found, exact):
    assert abs(found["measured"] - exact) < min(found["error"], 1e-3 * exact)


@pytest.mark.slow
@pytest.mark.parametrize("length", [10, 30])
def test_a_cosine_habitat(speed, length):
    rate = by_fourier_modes(length, lambda s: s**2 + 1)
    exact = least(lambda decay: rate(decay) / decay)
    found = speed(f"laplace(u) + u*(1 + 2*cos(2*pi*x/{length}) - u)", tables=period(length))
    assert found["predicted"] == pytest.approx(exact, rel=1e-7)
    assert (found["kind"], found["wake"]["kind"]) == ("pulled", "monotone")
    assert_measured(found, exact)


def test_a_current_makes_the_directions_differ(speed):
    found = speed("laplace(u) - 0.5*dx(u) + u*(1 + 2*cos(pi*x/5) - u)", tables=period(10), predict_only=True)
    for key, current in (("predicted_right", 0.5), ("predicted_left", -0.5)):
        rate = by_fourier_modes(10, lambda s, current=current: s**2 + current * s + 1)
        assert found[key] == pytest.approx(least(lambda decay, rate=rate: rate(decay) / decay), rel=1e-7)


@pytest.mark.slow
def test_a_map_in_a_cosine_habitat(speed):
    rate = by_fourier_modes(4, lambda s: 3 + 0 * s, lambda s: np.exp(s**2 / 2))
    exact, tables = least(lambda decay: np.log(rate(decay)) / decay), period(4, kind="map")
    found = speed("conv(K, (3 + 2*cos(pi*x/2))*u/(1 + u))", kernel={"shape": "gaussian", "range": 1}, tables=tables)
    assert found["predicted"] == pytest.approx(exact, rel=1e-7)
    assert_measured(found, exact)


@pytest.mark.slow
def test_good_and_bad_patches(speed):
    """The dispersion relation of Shigesada, Kawasaki and Teramoto (1986)."""

    def mismatch(rate, decay):
        good, bad = np.sqrt(rate - 1 + 0j), np.sqrt(rate + 0.5 + 0j)
        crossed = (good / bad + bad / good) / 2 * np.sinh(3 * good) * np.sinh(2 * bad)
        return (np.cosh(3 * good) * np.cosh(2 * bad) + crossed).real - np.cosh(5 * decay)

    exact = least(lambda decay: brentq(mismatch, 0.4 + decay**2, 1.001 + decay**2, (decay,)) / decay)
    found = speed("laplace(u) + u*(where(x < 3, 1, -0.5) - u)", tables=period(5))
    assert found["predicted"] == pytest.approx(exact, rel=1e-5)
    assert_measured(found, exact)


@pytest.mark.slow
def test_a_bistable_front_against_finite_differences(speed):
    spacing = np.pi / 16
    x = np.arange(-160, 480) * spacing

    def rates(t, u):
        second = np.convolve(np.pad(u, 2, "edge"), [-1, 16, -30, 16, -1], "valid") / 12 / spacing**2
        return second + u * (1 - u) * (u - 0.3 - 0.1 * np.sin(x))

    arrivals = [lambda t, u, cell=cell: u[cell] - 0.5 for cell in (224, 320)]
    (first,), (second,) = solve_ivp(rates, (0, 130), 1.0 * (x < 0), t_eval=[], events=arrivals, rtol=1e-7).t_events
    found = speed("laplace(u) + u*(1 - u)*(u - 0.3 - 0.1*sin(x))", tables=period("2*pi"))
    assert (found["kind"], found["measured"]) == ("bistable", pytest.approx(6 * np.pi / (second - first), rel=1e-4))


def test_a_habitat_that_is_bad_on_average_has_no_linear_speed(speed):
    assert speed("laplace(u) + u*(cos(2*pi*x) - 0.5 - u)", tables=period(1), predict_only=True)["predicted"] is None


def test_stages_that_each_need_their_own_place(speed):
    """No place has both births and maturation. On so short a period, both happen at their mean rate of 2."""
    equations = {
        "J": "laplace(J) + 4*heaviside(0.005 - x)*A - J",
        "A": "laplace(A) + 4*heaviside(x - 0.005)*J - A - A^2",
    }
    assert speed(equations, tables=period(0.01), predict_only=True)["predicted"] == pytest.approx(2, rel=1e-3)


@pytest.mark.slow
def test_an_invader_replaces_a_resident_that_follows_the_habitat(speed):
    """The resident is 2 + cos x, so that the invader's own growth rate is 1 + 2 cos x."""
    equations = {
        "u": "laplace(u) + u*(3 + 3*cos(x) - u - v)",
        "v": "laplace(v) + v*(2 + cos(x) + cos(x)/(2 + cos(x)) - v - 3*u)",
    }
    rate = by_fourier_modes(2 * np.pi, lambda s: s**2 + 1)
    found = speed(equations, {"u": 0, "v": 1}, tables=period("2*pi"))
    assert found["ahead"] == pytest.approx({"u": 0, "v": 2}, rel=1e-6) and found["behind"]["v"] == 0
    assert found["predicted"] == pytest.approx(least(lambda decay: rate(decay) / decay), rel=1e-6)


def test_a_mean_over_an_endless_habitat_is_refused(speed):
    with pytest.raises(mottle.MottleError, match=r"equations: mean.*endless habitat"):
        speed("laplace(u) + u*(2 + cos(2*pi*x) - mean(u))", tables={"domain": {"x": [0, 1]}}, predict_only=True)
