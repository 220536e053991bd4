"""The compiled loops for delays and noise without a domain. Statistics are held to four standard errors."""

import math

import mottle
import numpy as np
import pytest
import xarray as xr
from mottle.core.compiling import loops
from mottle.pde.zero_dimensional import history
from scipy.special import lambertw

HUTCHINSON = "1.8*u*(1 - u(t - 1))"


def source(equations, initial, until, kind="flow", **settings):
    tables = {"kind": "map"} if kind == "map" else {}
    return tables | {"equations": equations, "initial": initial, "simulate": {"until": until} | settings}


def run(*arguments, **settings):
    return mottle.simulate(source(*arguments, **settings))


def assert_time_average(series, expected):
    means = np.asarray(series)[1:].reshape(40, -1).mean(1)
    error = means.std() / np.sqrt(len(means))
    assert error < 0.02 * abs(expected), "too few samples to tell"
    assert abs(means.mean() - expected) < 4 * error


@pytest.mark.parametrize(("calculus", "mean"), [("ito", 0.55), ("stratonovich", 1)])
def test_noisy_logistic_growth_has_its_gamma_law_in_any_units(calculus, mean):
    """By Itô's rule the mean is K (1 - σ²/2r), and by Stratonovich's K."""
    equations = {"N": "1e-7*N*(1 - N/1e9) + 3e-4*N*noise()"}
    assert_time_average(run(equations, {"N": 1e9}, 2e11, frames=4001, calculus=calculus)["N"] / 1e9, mean)


def test_a_density_with_immigration_touches_zero_and_keeps_its_law():
    """Feller's process du = (a - u) dt + √u dW has a gamma law, with the mean a and the variance a/2."""
    u = run({"u": "0.3 - u + sqrt(u)*noise()"}, {"u": 0.3}, 32_000, frames=8001)["u"]
    assert u.min() >= 0
    assert_time_average(u, 0.3)


def test_a_delayed_equation_has_kuchler_and_menschs_variance():
    u = run({"u": "-u(t - 0.7) + noise()"}, {"u": 0}, 16_000, frames=8001)["u"]
    assert_time_average(u**2, (1 + np.sin(0.7)) / (2 * np.cos(0.7)))


def test_frames_within_a_step_lie_on_one_brownian_path():
    """Without any rate the steps grow with the time, until each holds many frames."""
    u = run({"u": "noise()"}, {"u": 0}, 8000, frames=8001)["u"].values
    assert_time_average(np.diff(u, prepend=0) ** 2, 1)


def test_steps_with_noise_follow_a_fast_oscillation_whatever_the_fields_units():
    """Neither field's own rate shows the frequency 30."""
    result = run({"u": "1e8*v + 1e-9*noise()", "v": "-900e-8*(u - 100)"}, {"u": 101, "v": 0}, 1)
    assert result["u"].values - 100 == pytest.approx(np.cos(30 * result["t"].values), abs=2e-3)
    assert mottle.summary(result)["steps"] < 3000


def test_steps_with_noise_follow_the_seasons():
    result = run({"u": "cos(40*t) + 1e-9*noise()"}, {"u": 100}, 30)
    assert result["u"].values - 100 == pytest.approx(np.sin(40 * result["t"].values) / 40, abs=1e-5)


@pytest.mark.parametrize("delay", [1, 1e-3])
def test_a_small_disturbance_keeps_its_digits_also_if_steps_are_longer_than_the_delay(delay):
    root = complex(lambertw(-1.7 * delay) / delay)
    past = f"1 + 1e-7*exp({root.real}*t)*cos({root.imag}*t)"
    result = run({"u": f"1.7*(1 - u(t - {delay}))"}, {"u": past}, 10)
    assert (result["u"].values - 1) / 1e-7 == pytest.approx(np.exp(root * result["t"].values).real, abs=1e-6)
    assert mottle.summary(result)["steps"] < 1000


def test_a_jump_comes_back_to_a_field_that_is_exactly_zero():
    result = run({"u": "where(t > 2.2, 1, 0)", "v": "u(t - 1)", "w": "v"}, dict.fromkeys("uvw", 0), 6)
    assert result["w"].values == pytest.approx(np.maximum(result["t"].values - 3.2, 0) ** 3 / 6, abs=1e-8)


def test_a_past_that_is_too_rough_to_fit_is_read_from_its_formula(monkeypatch):
    monkeypatch.setattr(history, "_MOST_FITTED", 20)
    result = run({"u": "u(t - 1)"}, {"u": "1 + sin(40*t)"}, 1, frames=2)
    assert result["u"].values[-1] == pytest.approx(2 + (math.cos(40) - 1) / 40, abs=1e-7)


def test_a_delayed_blow_up_is_named():
    with pytest.raises(mottle.NumericalError, match="at t = 1 the field 'u' blows up"):
        run({"u": "u^2*u(t - 2)"}, {"u": 1}, 3)


def test_a_large_field_that_started_at_zero_is_not_blamed_for_a_collapse():
    with pytest.raises(mottle.NumericalError, match="the field 'u' changes so fast"):
        run({"u": "-sign(u) + 0.1*u(t - 1)", "v": "1e7 - v"}, {"u": 1, "v": 0}, 5)


SOURCES = {
    "delay": ({"u": HUTCHINSON}, {"u": "0.5 + t/4"}, "flow"),
    "stiff": ({"u": "-u(t - 1)", "v": "1e6*(1 + u - v)"}, {"u": 1, "v": 1}, "flow"),
    "noise": ({"u": f"{HUTCHINSON} + 0.1*sin(t)*u*noise() + 0.1*sqrt(u)*noise()"}, {"u": 0.5}, "flow"),
    "map": ({"u": "u*exp(0.9*(1 - u(t - 1))) + 0.05*u*noise()"}, {"u": "0.5 + t/4"}, "map"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_neither_frames_nor_a_resume_change_a_digit(name):
    equations, initial, kind = SOURCES[name]
    whole = source(equations, initial, 48, kind, frames=17)
    for end in (3, 36, 48):
        part = mottle.load(whole, {"simulate.until": end, "simulate.frames": end // 3 + 1})
        resumed = mottle.simulate(part, output="run.nc", resume=end > 3)
    unbroken = mottle.simulate(mottle.load(whole, {"simulate.frames": 49}))
    xr.testing.assert_equal(resumed, unbroken.isel(t=slice(None, None, 3)))


@pytest.mark.parametrize("name", ["delay", "noise", "map"])
def test_plain_python_gives_the_same_numbers(name, monkeypatch):
    equations, initial, kind = SOURCES[name]
    compiled = run(equations, initial, 3, kind, frames=4)
    monkeypatch.setattr(loops.Loop, "translated", lambda *arguments: None)
    xr.testing.assert_allclose(run(equations, initial, 3, kind, frames=4), compiled, rtol=1e-9)


@pytest.mark.parametrize("term", ["dx(noise())", "laplace(u(t - 1))"])
def test_a_term_under_a_derivative_vanishes(term):
    assert run({"u": f"-u + {term}"}, {"u": 1}, 1, frames=2)["u"].values[-1] == pytest.approx(1 / math.e, rel=1e-8)
