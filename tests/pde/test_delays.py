"""Simulations with delays."""

import mottle
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

ENGINES = ["spectral", "stencil"]
#: The leading root of mode 1 of u_t = u_xx - 2u(t - 1). With it as the prehistory, the solution is smooth.
ROOT = lambertw(-2 * np.e) - 1


def run(equations, initial, until, domain=None, tables=None, **settings):
    source = {"equations": equations, "initial": initial, "simulate": {"until": until} | settings} | (tables or {})
    return mottle.simulate(source | ({"domain": domain} if domain else {}))


def by_steps(rates, past, delay, until):
    """The method of steps: an ODE for each interval, which reads the one before. The solution at the end."""
    earlier = past
    for first in np.arange(0, until, delay):
        earlier = solve_ivp(
            lambda t, u, earlier=earlier: rates(u, earlier(t - delay)),
            (first, first + delay),
            earlier(first),
            method="DOP853",
            rtol=1e-11,
            atol=1e-13,
            dense_output=True,
        ).sol
    return earlier(until)


@pytest.mark.parametrize("text", ["-u(t - 1)", "delay(-u, 1)", "-delay(u(-0.25 + t), 0.75)"])
def test_the_first_pieces_without_a_domain(text):
    assert run({"u": text}, {"u": 1}, 3, frames=4)["u"].values == pytest.approx([1, 0, -1 / 2, -1 / 6], abs=1e-9)


@pytest.mark.parametrize("method", ENGINES)
def test_the_first_pieces_in_each_engine(method):
    result = run({"u": "-u(x, t - 1)"}, {"u": "2 + cos(x)"}, 3, {"x": [0, "2*pi"]}, frames=4, method=method)
    assert pytest.approx(0, abs=1e-6) == (result["u"] / result["u"][0]).values.T - [1, 0, -1 / 2, -1 / 6]


@pytest.mark.parametrize(("method", "order"), [("spectral", 7), ("stencil", 4.5)])
@pytest.mark.slow
def test_the_order(method, order):
    past, errors, steps = f"cos(x)*exp({ROOT.real}*t)*cos({ROOT.imag}*t)", [], []
    for tolerance in np.geomspace(1e-6, 1e-11, 6):
        domain = {"x": [0, "2*pi"], "points": 128}
        result = run({"u": "laplace(u) - 2*u(t - 1)"}, {"u": past}, 30, domain, method=method, tolerance=tolerance)
        errors.append(float(np.abs(result["u"] - np.cos(result["x"]) * np.exp(ROOT * result["t"]).real).max()))
        steps.append(mottle.summary(result)["steps"])
    assert errors[0] < 1e-5
    # Steps must land on the delay's multiples, so their number rises in fits. A fit evens that out.
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] > order


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("delay", [1e-3, 1e-8, 0])
@pytest.mark.slow
def test_steps_may_be_longer_than_a_delay(method, delay):
    rate = lambertw(-delay).real / delay if delay else -1
    tables = {"parameters": {"tau": delay, "rate": rate}}
    result = run({"u": "-u(t - tau)"}, {"u": "cos(x)*exp(rate*t)"}, 5, {"x": [0, "2*pi"]}, tables, method=method)
    assert np.abs(result["u"] - np.cos(result["x"]) * np.exp(rate * result["t"])).max() < 3e-6
    assert mottle.summary(result)["steps"] < 200


@pytest.mark.slow
def test_a_mode_that_decays_within_one_exponential_step_is_remembered():
    """u = exp(-100 t) cos(10 x) needs no small step itself, but v sums its past."""
    equations = {"u": "laplace(u)", "v": "u(t - 1)"}
    result = run(equations, {"u": "cos(10*x)", "v": 0}, 3, {"x": [0, "2*pi"]}, method="spectral")
    assert result["v"].values[-1] == pytest.approx(1.01 * np.cos(10 * result["x"].values), abs=1e-6)


@pytest.mark.slow
def test_a_pulse_that_comes_back_is_not_stepped_over():
    """u' = -50 (u - u(t - 20)) is at rest between the echoes, and keeps u + 50 ∫ u over the last delay."""
    result = run({"u": "-50*(u - u(t - 20))"}, {"u": "1 + exp(-(t + 7)^2*4)"}, 180, frames=3601)
    last = result["u"].sel(t=slice(160, None)) - 1
    assert float(last[-1] + 50 * last.integrate("t")) == pytest.approx(25 * np.sqrt(np.pi), rel=1e-6)


@pytest.mark.slow
def test_two_delays_and_a_delayed_time():
    """By the method of steps, u = 1 + t² - t up to 1, and v' = u(t - 1/2) u(t - 2) until 3/2."""
    result = run({"u": "delay(2*t, 0.5)", "v": "u(t - 0.5)*u(t - 2)"}, {"u": 1, "v": 0}, 1.5, frames=2)
    assert result["v"].values[-1] == pytest.approx(0.5 + 1 + 1 / 3 - 1 / 2, abs=1e-9)


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.slow
def test_memory_driven_movement_with_a_kernel_agrees_with_the_method_of_steps(method):
    equation = "0.1*laplace(u) + 0.3*div(u*grad(delay(conv(K, u), 1))) + u*(1 - u(t - 1))"
    tables, domain = {"kernels": {"K": {"shape": "gaussian", "range": 0.5}}}, {"x": [0, "2*pi"], "points": 64}
    result = run({"u": equation}, {"u": "1 + 0.5*cos(x + t)"}, 6, domain, tables, method=method)
    x, k = result["x"].values, np.arange(33)

    def times(factor, u):
        return np.fft.irfft(factor * np.fft.rfft(u))

    def rates(u, then):
        flux = u * times(1j * k * np.exp(-(k**2) / 8), then)
        return 0.1 * times(-(k**2), u) + 0.3 * times(1j * k, flux) + u * (1 - then)

    assert result["u"].values[-1] == pytest.approx(by_steps(rates, lambda t: 1 + 0.5 * np.cos(x + t), 1, 6), abs=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize("domain", [{"boundary": "hostile"}, {"y": [0, "pi"], "boundary": "no-flux", "points": 32}])
def test_between_walls_and_in_the_plane(domain):
    shape = "sin(x)" if domain["boundary"] == "hostile" else "cos(y)"
    past = f"{shape}*exp({ROOT.real}*t)*cos({ROOT.imag}*t)"
    result = run({"u": "laplace(u) - 2*u(t - 1)"}, {"u": past}, 5, {"x": [0, "pi"]} | domain)
    assert np.abs(result["u"] - result["u"][0] * np.exp(ROOT * result["t"]).real).max() < 1e-5


@pytest.mark.slow
def test_the_past_goes_along_when_the_engine_changes():
    """The stiff v follows u closely, and so the run moves to stencils."""
    equations = {"u": "laplace(u) - 2*v(t - 1)", "v": "1e5*(u - v)*(1 + u^2)"}
    past = f"cos(x)*exp({ROOT.real}*t)*cos({ROOT.imag}*t)"
    result = run(equations, {"u": past, "v": past}, 4, {"x": [0, "2*pi"]})
    assert [switch["method"] for switch in mottle.summary(result)["switches"]] == ["stencil"]
    assert np.abs(result["u"] - result["u"][0] * np.exp(ROOT * result["t"]).real).max() < 2e-4


@pytest.mark.slow
def test_an_invasion_with_a_delay_has_the_predicted_speed():
    domain = {"x": [0, 120], "boundary": "no-flux"}
    result = run({"u": "laplace(u) - u + 2*u(t - 1)*exp(-u(t - 1))"}, {"u": "exp(-x^2)"}, 120, domain)
    (front,) = mottle.summary(mottle.fronts(result))["fronts"]
    assert front["speed"] == pytest.approx(np.sqrt(np.log(2)), abs=2e-3) and result["u"].min() >= 0


@pytest.mark.slow
def test_a_state_that_only_the_delay_makes_unstable_is_left_alone_until_waves_arrive():
    """Rounding would grow by exp(0.37 t) there. The waves spread at less than the speed 2."""
    domain = {"x": [0, 400], "boundary": "no-flux"}
    last = run({"u": "laplace(u) + 2.6*u*(1 - u(t - 1))"}, {"u": "1 + 0.1*exp(-x^2)"}, 90, domain, frames=2)["u"][-1]
    assert np.abs(last.sel(x=slice(300, None)) - 1).max() < 1e-12 < 0.5 < np.abs(last - 1).max()


@pytest.mark.slow
def test_empty_ground_is_recognised_in_the_past_too():
    past = {"u": "where(t < 0, exp(-x^2), 0)"}
    last = run({"u": "laplace(u) - u + 2*u(t - 1)/(1 + u(t - 1))"}, past, 100, {"x": [-200, 200]}, frames=2)["u"][-1]
    assert last.sel(x=slice(150, None)).max() < 1e-20 and last.sel(x=0) == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_a_stiff_equation_without_a_domain():
    equations = {"u": "u*(1 - v(t - 1))*1.8", "v": "1e6*(u^2 - v^2)"}
    result = run(equations, {"u": 0.5, "v": 0.5}, 20, frames=2)
    slow = by_steps(lambda u, then: 1.8 * u * (1 - then), lambda t: np.array([0.5]), 1, 20)
    assert result["u"].values[-1:] == pytest.approx(slow, rel=1e-4) and mottle.summary(result)["steps"] < 20_000


@pytest.mark.slow
@pytest.mark.parametrize("domain", [None, {"x": [0, 1]}])
def test_a_period_is_given_only_if_the_frames_do_not_alias_it(domain):
    """At r = π/2 + ε, Hutchinson's cycle has the period 4 + 16 ε/(π (3π - 2)), to first order."""
    arguments = {"u": "laplace(u) + (pi/2 + 0.05)*u*(1 - u(t - 1))"}, {"u": "0.5 + 0.1*cos(2*pi*x)" if domain else 0.5}
    dense, sparse = (mottle.pattern(run(*arguments, 420, domain, frames=frames)) for frames in (2001, 101))
    assert dense["period"] == pytest.approx(4 + 16 * 0.05 / (np.pi * (3 * np.pi - 2)), abs=2e-3)
    assert sparse["period"] is None


@pytest.mark.filterwarnings("ignore:the start is exactly uniform")
@pytest.mark.parametrize("method", [None, *ENGINES])
@pytest.mark.slow
def test_a_map_counts_its_delay_in_steps(method):
    domain = {"x": [0, 1], "points": 16} if method else None
    result = run({"u": "u + u(t - 2)"}, {"u": "1 - t"}, 6, domain, {"kind": "map"}, method=method or "auto")
    assert result["u"].values.reshape(7, -1)[:, 0] == pytest.approx([1, 4, 6, 7, 11, 17, 24], abs=1e-12)


def test_a_past_without_a_value_is_refused():
    with pytest.raises(mottle.InputError, match="initial.u: the past is not a finite number at t = -"):
        run({"u": "-u(t - 2)"}, {"u": "sqrt(1 + t)"}, 3)
