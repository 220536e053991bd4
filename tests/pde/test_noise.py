"""Simulations with noise. All are seeded, and are held to four of their own standard errors."""

import math

import mottle
import numpy as np
import pytest
from mottle.pde.noise.increment_loop import _positive
from mottle.pde.noise.random_numbers import NormalNumbers
from mottle.pde.noise.stepper import NoiseStep
from mottle.runs import engines

ENGINES = ["spectral", "stencil"]
NO_LIMIT = "ignore:.*(no limit|grows without bound)"
GAUSSIAN = {"kernels": {"K": {"shape": "gaussian", "range": 1}}}


def experiment(equations, initial, until, domain=None, tables=None, **settings):
    source = {"equations": equations, "initial": initial, "simulate": {"until": until} | settings} | (tables or {})
    return mottle.load(source | ({"domain": domain} if domain else {}))


def run(*arguments, **settings):
    return mottle.simulate(experiment(*arguments, **settings))


def ensemble(equations, initial, until, count=2**15, **settings):
    """Cells of width 1 that do not interact are independent copies of the equation without a domain."""
    return run(equations, initial, until, {"x": [0, count], "points": count}, frames=2, **settings).isel(t=-1)


def assert_mean(samples, expected, bias=0.0):
    """The samples must be independent. `bias` is the method's stated relative error."""
    samples = np.ravel(samples)
    error = samples.std() / np.sqrt(len(samples))
    assert error < 0.02 * abs(expected), "too few samples to tell"
    assert abs(samples.mean() - expected) < 4 * error + bias * abs(expected)


@pytest.mark.parametrize("points", [400, 640])
@pytest.mark.parametrize(
    ("method", "boundary", "bias"),
    [
        ("spectral", "periodic", 0.01),
        pytest.param("spectral", "no-flux", 0.01, marks=pytest.mark.slow),
        pytest.param("stencil", "periodic", 0.02, marks=pytest.mark.slow),
    ],
)
def test_the_variance_on_a_line(points, method, boundary, bias):
    domain = {"x": [0, 200], "points": points, "boundary": boundary}
    result = run({"u": "2*laplace(u) - 0.5*u + 0.3*noise()"}, {"u": 0}, 240, domain, method=method, frames=81)
    assert_mean((result["u"][4:] ** 2).mean("x"), 0.3**2 / (4 * np.sqrt(2 * 0.5)), bias)


@pytest.mark.filterwarnings(NO_LIMIT)
@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("width", [1, 0.25])
@pytest.mark.parametrize(("calculus", "extra"), [("ito", 0), ("stratonovich", 0.5)])
def test_both_means_of_geometric_growth(method, width, calculus, extra):
    """In a cell, white noise has the variance 1/width. The run ends within a step."""
    tables = {"parameters": {"sigma": 0.6 * np.sqrt(width)}}
    domain, settings = {"x": [0, 2**15 * width], "points": 2**15}, {"frames": 2, "method": method, "calculus": calculus}
    result = run({"u": "0.5*u + sigma*u*noise()"}, {"u": 1}, 1.03, domain, tables, **settings)
    assert mottle.summary(result)["calculus"] == calculus
    assert_mean(result["u"][-1], np.exp((0.5 + extra * 0.6**2) * 1.03))


@pytest.mark.slow
@pytest.mark.parametrize(("points", "calculus", "extra"), [(None, "ito", 0), (16, "stratonovich", 0.5)])
def test_both_means_under_common_noise(points, calculus, extra):
    domain, start = ({"x": [0, 1], "points": points}, "1 + cos(2*pi*x)/2") if points else (None, 1)
    source = experiment(
        {"u": "laplace(u) + 0.5*u + 0.4*u*common_noise()"}, {"u": start}, 1, domain, frames=2, calculus=calculus
    )
    table = mottle.sweep("simulate", source, seeds=500, workers=1)
    assert (table["u_max"] - table["u_min"]).max() < 1e-12
    assert_mean(table["u_mean"], np.exp(0.5 + extra * 0.4**2))


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize(("calculus", "extra"), [("ito", 0), ("stratonovich", 1)])
def test_the_weak_order_is_2(method, calculus, extra):
    """Gauss's rule gives the expectation over one step exactly. Each further step multiplies by the same factor."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    domain, errors = {"x": [0, 16], "points": 16}, []
    source = experiment({"u": "0.5*u + 0.6*u*noise()"}, {"u": 1}, 1, domain, method=method, calculus=calculus)
    stepper = engines.begin(source, 1)[0]._stepper
    for steps in (16, 32, 64):
        factors = stepper.values(stepper.stepped(NoiseStep(0.0, 1 / steps, nodes, False)))[0]
        errors.append((weights @ factors**2 / weights.sum()) ** steps - np.exp(1 + (1 + extra) * 0.6**2))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings(NO_LIMIT)
@pytest.mark.parametrize("method", ENGINES)
def test_a_nonlinear_equation_with_two_noises_reaches_its_stationary_law(method):
    """du = u (1 - u) dt + σ u dW has a gamma law, with the mean 1 - σ²/2 and the same second moment."""
    end = ensemble({"u": "u*(1 - u) + 0.3*u*noise() + 0.4*u*noise()"}, {"u": 1}, 15, method=method)
    assert_mean(end["u"], 1 - 0.5**2 / 2, bias=1e-3)
    assert_mean(end["u"] ** 2, 1 - 0.5**2 / 2, bias=1e-3)


@pytest.mark.filterwarnings(NO_LIMIT)
def test_demographic_noise_keeps_the_mean_and_dies_out_as_fellers_process_does():
    end = ensemble({"u": "0.2*u + sqrt(u)*noise()"}, {"u": 1}, 3)
    assert end["u"].min() == 0 and not any("raised" in note for note in mottle.summary(end)["notes"])
    assert_mean(end["u"], np.exp(0.6))
    assert_mean(end["u"] == 0, np.exp(-0.4 / (1 - np.exp(-0.6))))


@pytest.mark.parametrize("ratio", [0.1, 0.34, 0.36, 1, 5, 300])
def test_the_law_near_zero_has_the_mean_and_the_variance_that_it_is_given(ratio):
    normals, spacing = np.linspace(-8, 8, 40_001, retstep=True)
    weights = np.exp(-(normals**2) / 2) * spacing / np.sqrt(2 * np.pi)
    values = np.array([_positive(2.0, 4 * ratio, normal) for normal in normals.tolist()])
    assert values.min() >= 0 and [weights @ values, weights @ (values - 2) ** 2] == pytest.approx(
        [2, 4 * ratio], rel=1e-4
    )


@pytest.mark.slow
@pytest.mark.filterwarnings(NO_LIMIT)
def test_a_frequency_stays_between_its_bounds_and_loses_variety_at_the_right_rate():
    end = ensemble({"u": "sqrt(u*(1 - u))*noise()"}, {"u": 0.3}, 1)
    assert (end["u"].min(), end["u"].max()) == (0, 1)
    assert_mean(end["u"] * (1 - end["u"]), 0.21 / np.e, bias=0.005)


@pytest.mark.slow
def test_a_definition_shares_its_noise_and_so_keeps_a_total():
    tables = {"definitions": {"infection": "2*s*i + 0.1*sqrt(2*s*i)*noise()"}}
    equations = {"s": "laplace(s) - infection + i", "i": "laplace(i) + infection - i"}
    result = run(equations, {"s": 1, "i": "0.1*(abs(x) < 2)"}, 10, {"x": [-40, 40]}, tables)
    totals = (result["s"] + result["i"]).mean("x")[1:]
    assert np.ptp(totals.values) < 1e-12 and result["i"].min() == 0 < result["i"][-1].max()


@pytest.mark.slow
@pytest.mark.parametrize("domain", [{"points": 128}, {"points": 512}, {"y": [0, 30], "x": [0, 30], "points": 64}])
def test_convolved_noise_has_the_variance_of_its_kernel(domain):
    """Each point obeys du = -u dt + u dW by Stratonovich's rule, where W has the variance ∫ K²."""
    domain, settings = {"x": [0, 60]} | domain, {"frames": 2, "calculus": "stratonovich"}
    source = experiment({"u": "-u + u*conv(K, noise())"}, {"u": 1}, 2, domain, GAUSSIAN, **settings)
    variance = (4 * np.pi) ** (-1 if "y" in domain else -0.5)
    assert_mean(mottle.sweep("simulate", source, seeds=150, workers=1)["u_mean"], np.exp(variance - 2))


@pytest.mark.slow
def test_a_noisy_flux_keeps_the_total_and_gives_every_mode_the_same_power():
    result = run(
        {"u": "laplace(u) + dx(noise())"}, {"u": 0}, 1000, {"x": [0, 16], "points": 32}, frames=2001, max_step=0.5
    )
    assert np.abs(result["u"].mean("x")).max() < 1e-12
    assert_mean(result["u_power"][2:], 0.5)


@pytest.mark.slow
def test_between_hostile_walls_the_variance_is_a_parabola():
    domain = {"x": [0, 1], "points": 16, "boundary": "hostile"}
    equations = {f"u{copy}": f"laplace(u{copy}) + noise()" for copy in range(12)}
    result = run(equations, dict.fromkeys(equations, 0), 30, domain, frames=181)
    squares = np.array([(result[name][3:] ** 2).mean("x") for name in equations])
    assert_mean(squares, 1 / 12, bias=0.02)


@pytest.mark.slow
def test_a_map_adds_its_noise_in_each_generation():
    result = run({"u": "0.6*u + 0.8*noise()"}, {"u": 0}, 24_000, tables={"kind": "map"}, frames=24_001)
    assert_mean(result["u"][::4] ** 2, 1)


@pytest.mark.slow
def test_a_delayed_equation_has_kuchler_and_menschs_variance():
    """du = -u(t - τ) dt + dW has the variance (1 + sin τ)/(2 cos τ)."""
    end = ensemble({"u": "-u(t - 0.7) + noise()"}, {"u": 0}, 15)
    assert_mean(end["u"] ** 2, (1 + np.sin(0.7)) / (2 * np.cos(0.7)), bias=0.003)


@pytest.mark.parametrize("text", ["laplace(u) + u*(1 - u) + 0.1*u*noise()", "laplace(u) - u + sqrt(u)*noise()"])
def test_a_seed_has_one_path_whatever_the_frames_and_the_end(text):
    def path(until, frames, seed=3):
        return run({"u": text}, {"u": 1}, until, {"x": [0, 20], "points": 128}, frames=frames, seed=seed)["u"]

    few, many = path(2.1, 4), path(4.2, 43)
    assert many.values[:22:7] == pytest.approx(few.values, abs=1e-12)
    assert np.abs(path(2.1, 4, seed=4) - few)[-1].max() > 0.01


def test_frames_within_one_step_lie_on_one_brownian_path():
    increments, shares = NormalNumbers(seed=1, count=50_000), np.array([0.13, 0.3, 0.5, 0.77, 1])
    path = np.array([*(np.sqrt(share) * increments.within(7, share) for share in shares[:-1]), increments.normals])
    assert np.cov(path) == pytest.approx(np.minimum.outer(shares, shares), abs=0.02)


@pytest.mark.parametrize(
    ("equation", "domain", "settings", "message"),
    [
        ("laplace(u) - u^3 + noise()", {"y": [0, 1]}, {}, "nonlinear model has no limit.*conv"),
        ("laplace(u) - u + u*noise()", {}, {"calculus": "stratonovich"}, "Stratonovich.*no limit.*conv"),
        ("1e-4*laplace(u) - u + noise()", {}, {}, "barely resolve .* domain.points"),
    ],
)
@pytest.mark.slow
def test_a_result_that_depends_on_the_grid_says_so(equation, domain, settings, message):
    with pytest.warns(mottle.MottleWarning, match=message):
        run({"u": equation}, {"u": 1}, 0.01, {"x": [0, 1], "points": 16} | domain, **settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs": {"w": "noise()"}}, "outputs.w: noise can be used only"),
        ({"definitions": {"xi": "noise()"}, "initial": {"u": "xi"}}, "initial.u: noise can be used only"),
        ({"initial": {"u": "common_noise()"}}, "initial.u: noise can be used only"),
        ({"simulate": {"calculus": "itto"}}, "simulate.calculus: .*'ito'"),
        ({"equations": {"u": "laplace(u) + dx(noise())"}}, "equations.u: .* these walls cannot take"),
    ],
)
def test_misplaced_noise_is_refused(changes, message):
    source = {
        "equations": {"u": "laplace(u) + noise()"},
        "initial": {"u": 0},
        "domain": {"x": [0, 1], "boundary": "no-flux"},
    }
    with pytest.raises(mottle.InputError, match=message):
        mottle.simulate(source | changes)


@pytest.mark.slow
def test_the_grid_follows_noise_that_sets_its_own_length():
    """Bertini and Cancrini's second moment of the stochastic heat equation, which has no reaction to go by."""
    arguments = {"u": "laplace(u)/2 + 0.7*u*noise()"}, {"u": 1}, 2, {"x": [0, 2000]}
    squares = [(run(*arguments, frames=2, seed=seed)["u"][-1] ** 2).mean() for seed in range(40)]
    assert_mean(squares, np.exp(0.7**4 / 2) * (1 + math.erf(0.7**2 / np.sqrt(2))), bias=0.01)


def test_noise_that_is_switched_off_leaves_the_tolerance_in_force():
    result = run({"u": "u + sigma*u*noise()"}, {"u": 1}, 3, tables={"parameters": {"sigma": 0}})
    assert result["u"].values == pytest.approx(np.exp(result["t"].values), rel=1e-7)


@pytest.mark.slow
def test_a_blow_up_names_the_noise_that_may_have_caused_it():
    with pytest.raises(mottle.NumericalError, match="noise of 'u' does not vanish with it"):
        run({"u": "u*(1 - u) + 2*noise()"}, {"u": 1}, 100)
