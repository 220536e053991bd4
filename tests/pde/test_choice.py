"""Which engine runs, that the two agree, and what a run says about its accuracy and its pace."""

import itertools
import re

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.runs import pace
from scipy.integrate import solve_ivp

SMOOTH = {
    "equations": {
        "u": "d1*laplace(u) - chi*div(u*grad(v)) + s*laplace(u*v) + a*u*(1 - conv(K, u)) - b*u*v/(1 + u^2)",
        "v": "div((d2 + e*cos(x)^2)*grad(v)) + c*u^2 - v + f*sin(3*t)*mean(u)",
    },
    "kernels": {"K": {"shape": "triangular", "range": "r"}},
    "initial": {"u": "1 + p*cos(x) + q*cos(3*x)", "v": "1 + q*cos(2*x)"},
    "simulate": {"until": 2, "tolerance": 1e-8, "frames": 5},
}
RANGES = {"d1": (0.1, 2), "d2": (0.1, 2), "chi": (-1, 1), "s": (0, 0.05), "a": (0, 3), "b": (0, 2), "c": (0, 2)}
RANGES |= {"e": (0, 1), "f": (0, 0.3), "r": (0.05, 2), "p": (-0.4, 0.4), "q": (-0.3, 0.3)}


def both_methods(seed, domain, start=None):
    rng = np.random.default_rng(seed)
    parameters = {name: rng.uniform(*ends) for name, ends in RANGES.items()}
    experiment = mottle.load(SMOOTH | {"parameters": parameters, "domain": domain}, start or {})
    runs = [mottle.simulate(experiment.updated({"simulate.method": method})) for method in ("spectral", "stencil")]
    assert [mottle.summary(run)["method"] for run in runs] == ["spectral", "stencil"]
    return (run.to_dataarray().values for run in runs)


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from(["periodic", "no-flux"]))
def test_the_engines_agree_on_random_smooth_models(seed, boundary):
    spectral, stencil = both_methods(seed, {"x": [0, "2*pi"], "points": 192, "boundary": boundary})
    assert stencil == pytest.approx(spectral, abs=3e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "boundary"), [(0, "periodic"), (1, "no-flux")])
def test_they_agree_in_the_plane(seed, boundary):
    plane = {"x": [0, "2*pi"], "y": [0, "2*pi"], "points": 80, "boundary": boundary}
    spectral, stencil = both_methods(seed, plane, {"initial.v": "1 + q*cos(x)*cos(y)", "simulate.tolerance": 1e-6})
    assert stencil == pytest.approx(spectral, abs=2e-5)


def test_they_agree_on_a_fourth_derivative_in_the_plane(spatial):
    equations, start = {"u": "-0.7*u - 2*laplace(u) - laplace(laplace(u)) - u^3"}, {"u": "0.3*cos(x) + 0.2*cos(y)"}
    experiment = spatial(equations, start, 10, {"y": [0, "2*pi"], "points": 40}, 1e-6)
    spectral, stencil = (mottle.simulate(experiment.updated({"simulate.method": m})) for m in ("spectral", "stencil"))
    assert stencil["u"].values == pytest.approx(spectral["u"].values, abs=1e-5)


@pytest.mark.parametrize(
    ("equation", "start", "method"),
    [
        ("laplace(u) + u*(1 - u)", "0.5 + 0.1*cos(pi*x/20)", "spectral"),
        ("laplace(u) - u", "exp(-x^2)", "spectral"),
        ("laplace(u) - u", "where(abs(x) < 1, 1, 0)", "spectral"),
        ("-6*u*dx(u) - dx(dx(dx(u)))", "2*sech(x)^2", "spectral"),
        ("laplace(u) + u*(1 - u)", "exp(-x^2)", "stencil"),
        ("laplace(u) - u*(1 - u)", "1 - exp(-x^2)", "stencil"),
        ("laplace(u) + where(x < 0, -u, 1)", "1", "stencil"),
        ("laplace(u^2)", "2 + cos(pi*x/20)", "stencil"),
    ],
)
def test_the_method_follows_from_the_model_and_the_start(spatial, equation, start, method):
    found = mottle.summary(mottle.simulate(spatial({"u": equation}, {"u": start}, 0.5, {"x": [-20, 20]}, 1e-6)))
    assert found["method"] == method and "switches" not in found


def test_stiff_kinetics_change_the_engine_during_the_run(spatial):
    """Robertson's reactions, with diffusion. The differences in space are gone long before the end."""
    equations = {
        "a": "laplace(a) - 0.04*a + 1e4*b*c",
        "b": "laplace(b) + 0.04*a - 1e4*b*c - 3e7*b^2",
        "c": "laplace(c) + 3e7*b^2",
    }
    run = mottle.simulate(spatial(equations, {"a": "1 + 0.001*cos(x)", "b": 0, "c": 0}, 1e4, tolerance=1e-6))

    def rates(t, y):
        return [-0.04 * y[0] + 1e4 * y[1] * y[2], 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2, 3e7 * y[1] ** 2]

    end, found = solve_ivp(rates, (0, 1e4), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-14).y[:, -1], mottle.summary(run)
    assert [field["mean"] for field in found["fields"].values()] == pytest.approx(end, rel=2e-5)
    assert [switch["method"] for switch in found["switches"]] == ["stencil"] and found["steps"] < 1500


def test_long_implicit_steps_do_not_damp_a_faint_mode_that_grows(spatial):
    """The pattern cos(x) is steady, and a hundredth of the tolerance is added to it."""
    experiment = spatial({"u": "0.5*(u - cos(x)) + laplace(u) + cos(x)"}, {"u": "cos(x) + 1e-8"}, 30, None, 1e-6)
    run = mottle.simulate(experiment.updated({"simulate.method": "stencil"}))
    assert run["u"][-1].mean().item() == pytest.approx(1e-8 * np.exp(15), rel=0.2)


def test_the_spectral_method_says_that_it_cannot_hold_empty_ground(spatial):
    invasion = spatial({"u": "laplace(u) + u*(1 - u)"}, {"u": "exp(-x^2)"}, 25, {"x": [-200, 200]}, 1e-6)
    with pytest.warns(mottle.MottleWarning, match="untrustworthy from t = 20.*auto") as caught:
        mottle.simulate(invasion.updated({"simulate.method": "spectral"}))
    assert "%" not in str(caught[0].message)


def test_an_unknown_method_is_refused_by_name(cli):
    message = cli("simulate nonlocal-cooperation --set simulate.method=stencils", 2).stderr
    assert "simulate.method" in message and "Did you mean 'stencil'" in message


@pytest.mark.filterwarnings("ignore::mottle.MottleWarning")
@pytest.mark.parametrize(("equation", "cause"), [("u^2", "blows up"), ("laplace(u) - 1 - sqrt(u)", "NaN")])
def test_the_stencil_engine_fails_with_the_cause(spatial, equation, cause):
    experiment = spatial({"u": equation}, {"u": "2 + cos(x)"}, 5, {"points": 16}, 1e-5, 51)
    with pytest.raises(mottle.NumericalError, match=f"'u'.*{cause}"):
        mottle.simulate(experiment.updated({"simulate.method": "stencil"}))


@pytest.mark.filterwarnings("ignore::mottle.MottleWarning")
@pytest.mark.parametrize("method", ["spectral", "stencil"])
def test_the_check_reports_the_true_error(spatial, method):
    """Burgers' equation, whose solution is -2ν φ_x/φ for a φ that diffuses."""
    start = {"u": "0.2*sin(x)/(1.05 + cos(x))"}
    burgers = spatial({"u": "0.1*laplace(u) - dx(u^2/2)"}, start, 1, {"points": 48}, 1e-6, 5)
    run = mottle.simulate(burgers.updated({"simulate.method": method}), check=True)
    decay = np.exp(-0.1 * run["t"])
    error = (
        abs(run["u"] - 0.2 * decay * np.sin(run["x"]) / (1.05 + decay * np.cos(run["x"]))).max() / abs(run["u"]).max()
    )
    assert mottle.summary(run)["checked"]["u"] == pytest.approx(error.item(), rel=0.5) and error > 1e-5


def test_the_check_keeps_the_noise_and_is_stored(ask):
    line = "simulate nonlocal-cooperation --set simulate.until=30 -o run.nc"
    assert "checked" not in ask(line)
    checked = ask(f"{line} --resume --check")["checked"]
    assert max(checked.values()) < 1e-5 and mottle.summary(mottle.open_result("run.nc"))["checked"] == checked


def test_the_check_warns_of_chaos():
    lorenz = {"a": "10*(b - a)", "b": "a*(28 - c) - b", "c": "a*b - 8*c/3"}
    with pytest.warns(mottle.MottleWarning, match="differs by .* from a finer run"):
        mottle.simulate({"equations": lorenz, "initial": {"a": 1, "b": 1, "c": 20}}, check=True)


@pytest.mark.parametrize("method", ["spectral", "stencil"])
def test_each_engine_can_say_that_a_run_will_be_long(spatial, monkeypatch, method):
    """The clock is made to advance by a minute at each look."""
    clock = itertools.count(step=60)
    monkeypatch.setattr(pace, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    experiment = spatial({"u": "laplace(u) + 3*cos(3*t)"}, {"u": "cos(x)"}, 300, None, 1e-4, 301)
    with pytest.warns(mottle.MottleWarning, match="at its present pace"):
        mottle.simulate(mottle.load(experiment, {"simulate.method": method}))


@pytest.mark.slow
@pytest.mark.parametrize(("until", "warnings"), [(3000, 1), (100, 0)])
def test_a_long_run_says_so_early_with_the_cause(spatial, monkeypatch, recwarn, until, warnings):
    """The clock is made to advance by a third of a second at each look."""
    clock = itertools.count(step=1 / 3)
    monkeypatch.setattr(pace, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    mottle.simulate(spatial({"u": "laplace(u) + 3*cos(3*t)"}, {"u": "cos(x)"}, until, None, 1e-4, until + 1))
    messages = [str(warning.message) for warning in recwarn]
    assert len(messages) == warnings
    for message in messages:
        minutes, t = re.search(
            r"about (\d+) minutes more \(it is at t = (\S+)\): 'u' keeps the steps", message
        ).groups()
        assert int(minutes) == pytest.approx(3000 / 3 / 60, rel=0.3) and float(t) < 100
