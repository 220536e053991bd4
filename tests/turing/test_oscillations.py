"""Turing-Hopf points, the Ginzburg-Landau equation, and the choice between travelling and standing waves."""

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.turing.two_modes import stable_states
from scipy.integrate import solve_ivp

BRUSSELATOR = {
    "equations": {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "d*laplace(v) + b*u - u^2*v"},
    "parameters": {"a": 2, "b": 3, "d": 0.3},
}
#: At a = 2, Kuramoto's b = 2(d - 1)/(d + 1) and c = 10/9 give 1 + bc = 0 here.
BENJAMIN_FEIR = 11 / 29


def at_hopf_point(experiment, vary="b=2:6"):
    points = mottle.summary(mottle.bifurcate(experiment, vary=vary))["points"]
    (point,) = (point for point in points if point["kind"] == "hopf")
    return point.get("ginzburg_landau")


@pytest.mark.parametrize(("d", "verdict"), [(0.999 * BENJAMIN_FEIR, "unstable"), (1.001 * BENJAMIN_FEIR, "stable")])
def test_the_brusselator_has_kuramotos_coefficients(d, verdict):
    experiment = mottle.load(BRUSSELATOR, {"d": d})
    (listed,) = mottle.summary(mottle.turing_thresholds(experiment, vary="b=2:6"))["hopf"]
    for found in (at_hopf_point(experiment), listed["ginzburg_landau"]):
        assert found["diffusion"] == pytest.approx([(1 + d) / 2, d - 1], 1e-8)
        assert (found["b"], found["c"]) == pytest.approx((2 * (d - 1) / (d + 1), 10 / 9), 1e-8)
        assert found["benjamin_feir"] == verdict


@pytest.mark.slow
@pytest.mark.parametrize(("d", "grows"), [(BENJAMIN_FEIR - 0.08, True), (BENJAMIN_FEIR + 0.08, False)])
def test_runs_confirm_both_sides_of_the_benjamin_feir_point(d, grows):
    start = {"u": "2 + 0.3*(1 + 0.01*cos(x/25))", "v": "b/2"}
    tables = {"domain": {"x": [0, "50*pi"]}, "initial": start, "simulate": {"until": 8000, "frames": 4001}}
    spread = mottle.simulate(mottle.load(BRUSSELATOR | tables, {"d": d, "b": 5.1}))["u"].std("x")
    ratio = float(spread.sel(t=slice(7500, None)).mean() / spread.sel(t=slice(500, 1000)).mean())
    assert ratio > 1.3 if grows else ratio < 1 / 1.3


def test_a_delay_has_its_own_diffusivity():
    """λ = -k² - r exp(-λ) gives dλ/d(k²) = -1/(1 + λ) at the Hopf point λ = iπ/2."""
    found = at_hopf_point({"equations": {"u": "laplace(u) + r*u*(1 - u(t - 1))"}, "parameters": {"r": 1}}, "r=1:2")
    assert complex(*found["diffusion"]) == pytest.approx(1 / (1 + 0.5j * np.pi), 1e-7)


@pytest.mark.parametrize(
    ("movement", "words"),
    [("5*laplace(v)", "already grow"), ("mean(v) - v", "no term in k²"), ("0.3*laplace(v) + dx(v)", "already grow")],
)
def test_there_is_no_verdict_where_the_equation_does_not_hold(movement, words):
    equations = BRUSSELATOR["equations"] | {"v": f"{movement} + b*u - u^2*v"}
    found = at_hopf_point(BRUSSELATOR | {"equations": equations})
    assert found["benjamin_feir"] is None and words in found["reason"]


def test_a_model_without_space_has_no_ginzburg_landau_equation():
    assert at_hopf_point(BRUSSELATOR | {"equations": {"u": "a - (b + 1)*u + u^2*v", "v": "b*u - u^2*v"}}) is None


def test_the_central_models_turing_hopf_point():
    result = mottle.turing_thresholds("nonlocal-cooperation", vary="d1=0.01:1", along="alpha=0.03:0.07:5")
    (point,) = mottle.summary(result)["turing_hopf"]
    real = [point[key] for key in ("value", "along", "landau", "turing_by_hopf")]
    expected = [0.2395628, 0.04990304, 17.79795, -0.1976329, -0.2800603, -12.82382, -0.04906733, -0.2060084]
    assert real + point["hopf_by_turing"] + point["c1"] == pytest.approx(expected, 1e-6)


def test_the_regimes_of_a_normal_form_are_its_sectors():
    """T² = (p - 2H²)/3 and H² = (q - 4T²)/2, in amplitudes. So each mode excludes the other from q = p to q = 4p/3."""
    equations = {
        "z": "p*z - z - 2*laplace(z) - laplace(laplace(z)) - z^3 - z*(u^2 + v^2)",
        "u": "laplace(u) + q*u - v - u*(u^2 + v^2 + 2*z^2)",
        "v": "laplace(v) + q*v + u - v*(u^2 + v^2 + 2*z^2)",
    }
    model = {"equations": equations, "parameters": {"p": -0.1, "q": -0.1}, "at": {"z": 0, "u": 0, "v": 0}}
    (point,) = mottle.summary(mottle.turing_thresholds(model, vary="p=-0.2:0.3", along="q=-0.2:0.3:4"))["turing_hopf"]
    assert [own["name"] for own in point["regimes"]] == ["uniform", "oscillation", "pattern or oscillation", "pattern"]
    angles = [np.arctan2(own["from"][1], own["from"][0]) for own in point["regimes"][1:]]
    assert angles == pytest.approx([-np.pi / 2, np.arctan2(3, 4), np.pi / 4], 1e-6)


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 999))
def test_two_competing_modes_end_in_a_state_that_is_called_stable(seed):
    rng = np.random.default_rng(seed)
    growth, cubic = rng.uniform(0.2, 1, 2) * rng.choice([-1, 1, 1], 2), -rng.uniform(0.2, 1, (2, 2))
    end = solve_ivp(lambda _, logs: growth + cubic @ np.exp(logs), (0, 1e5), [-3, -3], "LSODA").y[:, -1]
    assert ["neither", "first", "second", "both"][(end > -20) @ [1, 2]] in stable_states(growth, cubic)


def opposite_waves(density, **tables):
    """z = u + iv obeys z' = (p + i)z - (1 + ∇²)²z - density z."""
    linear = "p*{0} - {0} - 2*laplace({0}) - laplace(laplace({0})) - density*{0}"
    return {
        "equations": {"u": linear.format("u") + " - v", "v": linear.format("v") + " + u"},
        "definitions": {"density": density},
        "parameters": {"p": -0.1},
        "kernels": {"K": {"shape": "tophat", "range": 2.2}},
    } | tables


@pytest.mark.parametrize(
    ("density", "opposite", "waves"),
    [
        ("u^2 + v^2", -4, "travelling"),
        ("conv(K, u^2 + v^2)", -2 - 2 * np.sin(4.4) / 4.4, "standing"),
        ("-u^2 - v^2", 4, None),
    ],
)
def test_waves_travel_if_each_suppresses_its_opposite_more_than_itself(density, opposite, waves):
    (found,) = mottle.summary(mottle.turing_thresholds(opposite_waves(density), vary="p=-0.1:0.15"))["thresholds"]
    assert (found.get("waves"), found["opposite"]) == (waves, pytest.approx(opposite, 1e-7))


def test_between_walls_waves_stand():
    walled = opposite_waves("u^2 + v^2", domain={"x": [0, "4*pi"], "boundary": "no-flux"})
    (found,) = mottle.summary(mottle.turing_thresholds(walled, vary="p=-0.1:0.15", finite=True))["thresholds"]
    assert found["waves"] == "standing"
    # z = R cos x has R' = pR - 3R³/4.
    assert found["amplitude"]["u"] == pytest.approx(np.sqrt(4 / 3), 1e-7)


def test_between_walls_the_standing_wave_decides_the_criticality():
    """For z = R cos x the kernel's part is R²/2 at k = 0, and R² sin(4.4)/4.4/4 at k = 2."""
    density = "u^2 + v^2 - 1.3*conv(K, u^2 + v^2)"
    walled = opposite_waves(density, domain={"x": [0, "4*pi"], "boundary": "no-flux"})
    (free,), (found,) = (
        mottle.summary(mottle.turing_thresholds(walled, vary="p=-0.1:0.15", finite=finite))["thresholds"]
        for finite in (False, True)
    )
    assert (free["criticality"], found["criticality"]) == ("subcritical", "supercritical")
    assert found["amplitude"]["u"] ** -2 == pytest.approx(3 / 4 - 1.3 * (1 / 2 + np.sin(4.4) / 4.4 / 4), 1e-6)


def test_a_subcritical_wave_between_walls_is_not_said_to_stand():
    walled = opposite_waves("-u^2 - v^2", domain={"x": [0, "4*pi"], "boundary": "no-flux"})
    (found,) = mottle.summary(mottle.turing_thresholds(walled, vary="p=-0.1:0.15", finite=True))["thresholds"]
    assert found["criticality"] == "subcritical" and "waves" not in found
