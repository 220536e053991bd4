"""The linear theory of models with delays."""

import mottle
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

HUTCHINSON = {"equations": {"u": "laplace(u) + r*u*(1 - u(t - tau))"}, "parameters": {"r": 1.3, "tau": 1}}
GESTATION = {
    "model": "nonlocal-cooperation",
    "equations": {"predator": "d2*laplace(predator) + s*predator*(1 - gamma*delay(predator/(beta + prey), tau))"},
    "parameters": {"tau": 0.2, "d1": 0.5},
}


def test_hutchinsons_equilibrium_has_the_roots_of_lamberts_function():
    empty, full = mottle.summary(mottle.equilibria(HUTCHINSON))["equilibria"]
    assert (empty["eigenvalues"], full["kind"]) == ([[1.3, 0]], "stable focus")
    assert [complex(*root) for root in full["eigenvalues"]] == pytest.approx(lambertw(-1.3, [0, -1, 1, -2]), abs=1e-10)


@pytest.mark.slow
def test_its_hopf_points_have_the_known_place_frequency_and_coefficient():
    points = mottle.summary(mottle.bifurcate(HUTCHINSON, vary="tau=0:7"))["points"]
    assert [1.3 * point["value"] for point in points] == pytest.approx([np.pi / 2, 5 * np.pi / 2], abs=1e-9)
    assert [point["omega"] for point in points] == pytest.approx([1.3, 1.3], abs=1e-9)
    # The cycle's amplitude is √(40 ε/(3π - 2)) at rτ = π/2 + ε.
    assert points[0]["l1"] == pytest.approx(-(3 * np.pi - 2) / (10 * (1 + np.pi**2 / 4)), rel=1e-8)


def test_a_mode_of_delayed_decay():
    relation = mottle.dispersion({"equations": {"u": "laplace(u) - 2*u(t - 1)"}}, k=[1])
    assert relation["growth"].values[0, :2] == pytest.approx([-0.0924843] * 2, abs=1e-7)
    assert relation["frequency"].values[0, :2] == pytest.approx([1.9972827, -1.9972827], abs=1e-7)


def test_the_blowfly_invades_at_the_root_of_log_2():
    source = {"equations": {"u": "laplace(u) - u + 2*u(t - 1)*exp(-u(t - 1))"}}
    predicted = mottle.summary(mottle.speed(source, ahead={"u": 0}, predict_only=True))["predicted"]
    assert predicted == pytest.approx(np.sqrt(np.log(2)), abs=1e-9)


@pytest.mark.slow
def test_the_delayed_logistic_map_turns_by_a_sixth_at_2():
    source = {"kind": "map", "equations": {"u": "r*u*(1 - u(t - 1))"}, "parameters": {"r": 1.5}}
    (point,) = mottle.summary(mottle.bifurcate(source, vary="r=1.1:3"))["points"]
    assert (point["kind"], point["criticality"]) == ("neimark-sacker", "supercritical")
    assert [point["value"], point["angle"]] == pytest.approx([2, np.pi / 3], abs=1e-9)


@pytest.mark.slow
def test_memory_of_a_neighbourhood_makes_waves():
    """A mode obeys λ = -a - b exp(-λτ), and so turns unstable at τ = acos(-a/b)/√(b² - a²)."""
    source = {
        "equations": {"u": "laplace(u) + 9*div(u*grad(conv(K, u(t - tau)))) + u*(1 - u)"},
        "parameters": {"tau": 1},
        "kernels": {"K": {"shape": "gaussian", "range": 1}},
    }
    k = np.linspace(0.5, 1.8, 200_001)
    a, b = 1 + k**2, 9 * k**2 * np.exp(-(k**2) / 2)
    delays = np.arccos(-a / b) / np.sqrt(b**2 - a**2)
    (wave,) = mottle.summary(mottle.turing_thresholds(source, vary="tau=0:1"))["thresholds"]
    assert (wave["kind"], wave["unstable"]) == ("wave", "above")
    assert wave["value"] == pytest.approx(delays.min(), rel=1e-7)
    assert wave["wavenumber"] == pytest.approx(k[delays.argmin()], rel=1e-4)


@pytest.mark.slow
def test_the_hopf_curve_in_a_delay_plane_is_a_hyperbola():
    plane = mottle.turing_thresholds(HUTCHINSON, vary="r=0.5:3", along="tau=0:2:9")
    assert plane.sizes["hopf"] > 8 and not plane.sizes["threshold"]
    assert (plane["hopf_along"] * plane["hopf_value"]).values == pytest.approx(np.pi / 2, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("side", [0.7, 1.3])
def test_simulations_on_both_sides_of_a_hopf_point_grow_as_the_roots_say(side):
    (hopf,) = mottle.summary(mottle.bifurcate(GESTATION, vary="tau=0:2"))["points"]
    start = {f"initial.{name}": f"{name}_eq*(1 + 1e-6*(1 + cos(pi*x/100)))" for name in ("prey", "predator")}
    settings = {
        "tau": side * hopf["value"],
        "simulate.until": 1500,
        "simulate.frames": 1501,
        "simulate.tolerance": 1e-8,
    }
    experiment = mottle.load(GESTATION, start | settings)
    relation, run = mottle.dispersion(experiment, k=[0, np.pi / 100]), mottle.simulate(experiment)
    modes = np.fft.rfft(run["prey"].values[300:] - hopf["state"]["prey"]).real
    for mode in (0, 1):
        # A damped oscillation obeys a recursion of two terms, whose roots are exp(λ).
        series = modes[::4, mode][: 300 if mode == 0 else 100]
        weights = np.linalg.lstsq(np.column_stack([series[1:-1], series[:-2]]), series[2:])[0]
        rate = np.log(np.roots([1, *-weights])[0]) / 4
        assert rate.real == pytest.approx(relation["growth"].values[mode, 0], rel=2e-3)
        assert abs(rate.imag) == pytest.approx(relation["frequency"].values[mode, 0], rel=1e-4)
    assert (relation["growth"].values[0, 0] > 0) == (side > 1)


@pytest.mark.slow
def test_a_total_that_a_delay_holds_back_is_not_taken_from_the_start():
    source = {"equations": {"a": "b(t - 2) - a", "b": "a - b"}, "initial": {"a": 1, "b": 0}}
    with pytest.warns(mottle.MottleWarning, match="what its delays hold back"):
        assert mottle.summary(mottle.equilibria(source))["equilibria"] == []
    (found,) = mottle.summary(mottle.equilibria(source | {"at": {"a": 1, "b": 1}}))["equilibria"]
    assert found["stable"] and abs(np.prod([complex(*found["eigenvalues"][0]) + 1] * 2)) == pytest.approx(
        np.exp(-2 * found["eigenvalues"][0][0])
    )


@pytest.mark.slow
def test_a_maturation_delay_also_moves_the_equilibrium():
    """The adults' equilibrium exp(-mτ) - d reaches 0 where as many die as mature."""
    source = {"equations": {"u": "exp(-m*tau)*u(t - tau) - 0.2*u - u^2"}, "parameters": {"m": 0.5, "tau": 1}}
    (point,) = mottle.summary(mottle.bifurcate(source, vary="tau=0:5"))["points"]
    assert (point["kind"], point["value"]) == (
        "branch",
        pytest.approx(brentq(lambda tau: np.exp(-tau / 2) - 0.2, 0, 5)),
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: mottle.bifurcate(HUTCHINSON, vary="r=1:2", cycles=True), "delay, which bifurcate --cycles"),
        (lambda: mottle.bifurcate(HUTCHINSON, vary="r=1:2", along="tau=1:2"), "use mottle turing --along"),
        (lambda: mottle.bifurcate(HUTCHINSON, vary="tau=-1:2"), "equations.u: .* the future"),
        (lambda: mottle.turing_thresholds(HUTCHINSON, vary="tau=-1:2"), "equations.u: .* the future"),
        (lambda: mottle.load(HUTCHINSON | {"kind": "map"}, {"tau": 1.5}), "whole number of steps"),
        (lambda: mottle.load(HUTCHINSON | {"outputs": {"w": "u(t - 1)"}}), "outputs.w: a delay can be used only"),
        (lambda: mottle.load(HUTCHINSON | {"constraints": {"w": "w - u(t - 1)"}}), "constraints.w: a delay can be"),
        (lambda: mottle.load({"equations": {"u": "w(t - 1)"}, "constraints": {"w": "w - u"}}), "no past of its own"),
    ],
)
def test_what_cannot_take_a_delay_says_so(ask, message):
    with pytest.raises(mottle.InputError, match=message):
        ask()


@pytest.mark.slow
def test_the_warning_of_many_growing_roots_names_their_branch():
    """About N = 0, roots grow at all frequencies below √(P² - δ²), and lie 2π/τ apart."""
    blowflies = {"equations": {"N": "8*delay(N, tau)*exp(-delay(N, tau)) - 0.175*N"}, "parameters": {"tau": 1}}
    with pytest.warns(UserWarning, match="on the branch through N=0 more than 20 roots grow"):
        mottle.bifurcate(blowflies, vary=("tau", 1, 12))
