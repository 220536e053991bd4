from unittest import mock

import mottle
import numpy as np
import pytest
from mottle.ode.cycles.shooting import Shooting
from scipy.integrate import solve_ivp

LORENZ = {
    "equations": {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"},
    "initial": {"x": 1, "y": 1, "z": 1},
}


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("alpha=0.1", [(82.560387, True)]),
        ("gamma=0.05", [(71.764036, True)]),
        ("gamma=0.009", [(55.537408, False), (161.873263, True)]),
        ("alpha=0.04", []),
    ],
)
@pytest.mark.slow
def test_reference_cycles(ask, setting, expected):
    found = ask(f"cycles nonlocal-cooperation --set {setting}")["cycles"]
    assert [(cycle["period"], cycle["stable"]) for cycle in found] == [
        (pytest.approx(period, rel=1e-7), stable) for period, stable in expected
    ]


@pytest.mark.slow
def test_nested_cycles_of_a_three_field_flow_with_their_multipliers():
    # r' = -0.1 r (r² - 1)(r² - 4), so the radial exponents are 0.6 and -2.4.
    growth = "-0.1*(u^2 + v^2 - 1)*(u^2 + v^2 - 4)"
    found = mottle.summary(
        mottle.cycles({"equations": {"u": f"{growth}*u - 3*v", "v": f"{growth}*v + 3*u", "w": "u - w"}})
    )["cycles"]
    inner, outer = sorted(found, key=lambda cycle: cycle["max"]["u"])
    period = 2 * np.pi / 3
    assert (inner["period"], inner["max"]["u"], outer["min"]["v"], outer["max"]["w"]) == pytest.approx(
        (period, 1, -2, 2 / 10**0.5)
    )
    assert np.array(inner["multipliers"])[:, 0] == pytest.approx(np.exp(period * np.array([0.6, 0, -1])))
    assert np.array(outer["multipliers"])[:, 0] == pytest.approx(np.exp(period * np.array([0, -1, -2.4])))
    assert (inner["stable"], outer["stable"]) == (False, True)


@pytest.mark.slow
def test_the_orbits_about_a_centre_are_not_limit_cycles():
    with pytest.warns(mottle.MottleWarning, match="continuous family"):
        assert mottle.cycles({"equations": {"u": "u*(1 - v)", "v": "v*(u - 1)"}}).sizes["cycle"] == 0


@pytest.mark.parametrize(
    ("settings", "attractor", "period", "exponent"),
    [
        ({}, "chaotic", None, 0.174),
        ({"r": 4, "a": 1.4}, "chaotic", None, 0.388),
        ({"v": 1.5}, "quasiperiodic", None, 0),
        ({"v": 3}, "fixed point", 1, -0.01413),
        ({"r": 2.525, "v": 0.046, "initial.prey": 0.5}, "periodic", 12, None),
        ({"r": 2.525, "v": 0.046}, "periodic", 13, None),
        ({"r": 2.659, "v": 0.168}, "periodic", 13, None),
        ({"r": 2.659, "v": 0.168, "initial.prey": 0.7}, "periodic", 14, None),
    ],
)
@pytest.mark.slow
def test_reference_orbits(settings, attractor, period, exponent):
    found = mottle.summary(mottle.orbit(mottle.load("vigilance-map", settings)))
    assert (found["attractor"], found["period"]) == (attractor, period)
    assert found["lyapunov"][0] < 0 if exponent is None else found["lyapunov"][0] == pytest.approx(exponent, abs=0.003)


@pytest.mark.slow
def test_the_logistic_map():
    source = {"kind": "map", "equations": {"u": "r*u*(1 - u)"}, "parameters": {"r": 4}, "initial": {"u": 0.3}}
    result = mottle.orbit(source, vary=("r", [2.5, 3.2, 3.83, 4, 4.5]))
    names = result["attractor"].attrs["flag_meanings"].split()
    assert [names[code] for code in result["attractor"].values] == [
        "fixed_point",
        "periodic",
        "periodic",
        "chaotic",
        "divergent",
    ]
    assert result["period"].values[:3].tolist() == [1, 2, 3]
    assert result["lyapunov"].sel(r=[2.5, 3.2, 4]).values[:, 0] == pytest.approx(np.log([0.5, 0.4, 2]), abs=1e-3)


@pytest.mark.slow
def test_flows():
    found = mottle.summary(mottle.orbit(LORENZ))
    assert found["attractor"] == "chaotic" and found["lyapunov"] == pytest.approx([0.9056, 0, -14.5723], abs=0.01)
    found = mottle.summary(mottle.orbit(mottle.load("nonlocal-cooperation", {"alpha": 0.1}), steps=50_000))
    assert (found["attractor"], found["period"]) == ("periodic", pytest.approx(82.560387, rel=1e-7))
    found = mottle.summary(
        mottle.orbit({"equations": {"u": "u*(1 - u)", "v": "v*(u - 3)"}, "initial": {"u": 2, "v": 1}}, steps=50_000)
    )
    assert found["attractor"] == "fixed point" and found["lyapunov"] == pytest.approx([-1, -2], abs=1e-3)


@pytest.mark.slow
def test_a_regime_map_shows_where_each_species_survives():
    result = mottle.orbit("vigilance-map", vary=("v", [1, 6]), along=("r", [0.1, 0.4, 1.2]))
    v, r = np.meshgrid([1, 6], [0.1, 0.4, 1.2], indexing="ij")
    alone = (r - 0.1 * (1 + v)) / 0.2
    assert (result["survives"].values == np.stack([alone > 0, 0.7 * alone / (5 + v) > 0.3], -1)).all()


@pytest.mark.slow
def test_basins_part_at_the_unstable_state():
    source = {"equations": {"u": "u*(1 - u)*(u - 0.33)", "v": "1 - v"}}
    basin = mottle.orbit(source, basins=["u=0.05:0.95:10", "v=0.5:2:3"])["basin"]
    assert (basin == (basin["u"] < 0.33)).all()


def test_a_density_falls_to_1e_minus_44_and_recovers():
    source = {"equations": {"u": "u*(t - 10)*2"}, "initial": {"u": 1}, "simulate": {"until": 20, "frames": 5}}
    run = mottle.simulate(source)
    assert run["u"].values == pytest.approx(np.exp((run["t"].values - 10) ** 2 - 100), rel=1e-7, abs=0)


def test_a_stiff_flow_agrees_with_radau():
    equations = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    run = mottle.simulate(
        {"equations": equations, "initial": {"a": 1, "b": 0, "c": 0}, "simulate": {"until": 1e4, "frames": 3}}
    )

    def rates(_, y):
        return [eval(text.replace("^", "**"), dict(zip("abc", y, strict=True))) for text in equations.values()]

    expected = solve_ivp(rates, (0, 1e4), [1, 0, 0], "Radau", rtol=1e-10, atol=1e-16).y[:, -1]
    assert run.to_dataarray().values[:, -1] == pytest.approx(expected, rel=1e-6)


def test_blow_up_of_a_trajectory():
    with pytest.raises(mottle.NumericalError, match=r"at t = 0\.5 the field 'u' blows up"):
        mottle.simulate({"equations": {"u": "u^2"}, "initial": {"u": 2}})


@pytest.mark.slow
def test_both_saddles_are_joined_to_the_coexistence_state(ask):
    links = [(link["from"], link["to"]) for link in ask("portrait nonlocal-cooperation")["connections"]]
    inner = pytest.approx({"prey": 0.4429273, "predator": 5.661591}, rel=1e-6)
    assert [source for source, target in links if target == inner] == [
        {"prey": 0, "predator": 0.125},
        {"prey": 1, "predator": 0},
    ]


@pytest.mark.slow
def test_a_path_that_has_come_to_rest_passes_its_plane_at_finite_times():
    # Takyi et al., Figure 1(d): a weakly stable focus. On it the rates round to exactly 0.
    values = {"r": 0.5, "delta": 0.15, "q": 0.15, "mu": 0.3, "gamma": 0.05, "K": 10, "l": 0.4, "delta1": 0.01}
    setting = mottle.load("vigilance-cooperation", values | {"v": 0.4, "c": 0.1})
    crossings, times = Shooting.crossings, []

    def recorded(*arguments):
        found = crossings(*arguments)
        times.extend(found.times)
        return found

    with mock.patch.object(Shooting, "crossings", recorded):
        assert mottle.cycles(setting).sizes["cycle"] == 0
    assert times and np.isfinite(times).all()
