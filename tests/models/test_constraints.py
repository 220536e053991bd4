"""Fields that adjust at once, in simulations and in the analyses."""

import mottle
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

CHEMOTAXIS = {
    "equations": {"u": "laplace(u) - chi*div(u*grad(s)) + u*(1 - u)"},
    "constraints": {"s": "laplace(s) - s + u"},
    "parameters": {"chi": 5},
}
#: The water's constraint has a coefficient that varies with the plants.
PLANTS = {
    "equations": {"u": "laplace(u) + u^2*w - 0.45*u"},
    "constraints": {"w": "500*laplace(w) + A - w - u^2*w"},
    "parameters": {"A": 1.5},
    "at": {"u": 3},
}


def relaxing(source, rate=1e8):
    """The same with a field that is merely fast."""
    fast = {name: f"{rate}*({constraint})" for name, constraint in source["constraints"].items()}
    return source | {"equations": source["equations"] | fast, "constraints": {}}


def first_threshold(source, vary):
    return mottle.summary(mottle.turing_thresholds(source, vary=vary))["thresholds"][0]


def test_the_chemotaxis_threshold():
    """λ = -k² - 1 + χk²/(1 + k²)."""
    found = first_threshold(CHEMOTAXIS, ("chi", 1, 6))
    assert (found["value"], found["wavenumber"]) == pytest.approx((4, 1), rel=1e-7)
    assert found["state"] == pytest.approx({"u": 1, "s": 1})


@pytest.mark.parametrize(("source", "vary"), [(CHEMOTAXIS, ("chi", 1, 6)), (PLANTS, ("A", 1, 5))])
def test_the_amplitude_of_a_pattern_is_that_with_a_fast_field(source, vary):
    found, fast = (first_threshold(each, vary) for each in (source, relaxing(source, 1e5)))
    assert found["value"] == pytest.approx(fast["value"], rel=1e-6)
    assert found["amplitude"]["u"] == pytest.approx(fast["amplitude"]["u"], rel=1e-4)


def test_equilibria_and_folds_have_the_constrained_field():
    """u²w = 0.45u and w = A/(1 + u²), which fold at u = 1."""
    states = [list(found["state"].values()) for found in mottle.summary(mottle.equilibria(PLANTS))["equilibria"]]
    assert np.array(states) == pytest.approx(np.array([[0, 1.5], [1 / 3, 1.35], [3, 0.15]]))
    (fold,) = mottle.summary(mottle.bifurcate(PLANTS, vary=("A", 0.5, 2)))["points"]
    assert (fold["value"], *fold["state"].values()) == pytest.approx((0.9, 1, 0.45))
    run = mottle.simulate(PLANTS | {"initial": {"u": 2}})
    assert (run["u"][-1], run["w"][0], run["w"][-1]) == pytest.approx((3, 0.3, 0.15))


def on_line(source, start, until, x=(0, "2*pi"), boundary="periodic", method="auto"):
    settings = {"until": until, "method": method, "frames": 3}
    return source | {"initial": start, "domain": {"x": x, "boundary": boundary, "points": 64}, "simulate": settings}


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
@pytest.mark.parametrize("method", ["spectral", "stencil"])
def test_both_engines_agree_with_a_fast_field(method, boundary):
    start = {"u": "1 + cos(x)/10", "s": "1 + cos(x)/20"}
    run = mottle.simulate(on_line(CHEMOTAXIS, start, 3, boundary=boundary, method=method))
    fast = mottle.simulate(on_line(relaxing(CHEMOTAXIS), start, 3, boundary=boundary))
    assert max(abs(run - fast).max().values()) < 3e-6


@pytest.mark.parametrize(("method", "walls"), [("spectral", {}), ("stencil", {}), ("auto", {"s": "outflow"})])
def test_a_field_that_is_free_by_a_constant_has_the_mean_zero(method, walls):
    source = {"equations": {"u": "-s"}, "constraints": {"s": "0 = laplace(s) + u - mean(u)"}, "walls": walls}
    run = mottle.simulate(on_line(source, {"u": "2 + cos(2*x)"}, 1, method=method))
    assert abs(run["s"] - np.cos(2 * run["x"]) * np.exp(-run["t"] / 4) / 4).max() < 1e-6


def test_a_constraint_has_walls_of_its_own():
    source = {"equations": {"u": "-u"}, "constraints": {"s": "laplace(s) + u"}, "walls": {"s": "hostile"}}
    run = mottle.simulate(on_line(source, {"u": 1}, 1, (0, 1)))
    assert abs(run["s"] - np.exp(-run["t"]) * run["x"] * (1 - run["x"]) / 2).max() < 1e-6


def test_light_in_a_water_column_follows_beers_law():
    source = {
        "equations": {"u": "0.5*laplace(u) - 0.1*dx(u) + (I/(1 + I) - 0.2)*u"},
        "constraints": {"I": "dx(I) + (0.1 + 0.3*u)*I"},
        "walls": {"I": {"left": "I = 5"}},
    }
    last = mottle.simulate(mottle.load(on_line(source, {"u": 0.5}, 20, (0, 10)), {"domain.points": 512})).isel(t=-1)
    above = CubicSpline(last["x"], last["u"]).antiderivative()
    assert abs(last["I"] - 5 * np.exp(-0.1 * last["x"] - 0.3 * (above(last["x"]) - above(0)))).max() < 3e-5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_start_chooses_the_branch_of_a_nonlinear_constraint(sign):
    source = {"equations": {"u": "-u"}, "constraints": {"s": "s^2 = u"}}
    run = mottle.simulate(on_line(source, {"u": "2 + cos(x)", "s": sign}, 1))
    assert abs(run["s"] - sign * np.sqrt((2 + np.cos(run["x"])) * np.exp(-run["t"]))).max() < 3e-6


@pytest.mark.parametrize("boundary", ["periodic", "hostile"])
def test_a_map_solves_its_constraints_in_each_generation(boundary):
    source = {"kind": "map", "equations": {"u": "2*s"}, "constraints": {"s": "laplace(s)/4 - s + u"}}
    run = mottle.simulate(on_line(source, {"u": "sin(x)"}, 2, boundary=boundary))
    assert abs(run["s"] - 0.8 * 1.6 ** run["t"] * np.sin(run["x"])).max() < 1e-7


def test_a_front_feels_a_constraints_own_tail():
    """It disperses by a Laplace kernel, so the speed is the least 1/(s(1 - s²))."""
    source = {"equations": {"u": "s - u^2"}, "constraints": {"s": "laplace(s) - s + u"}}
    found = mottle.summary(mottle.speed(source, ahead={"u": 0, "s": 0}, predict_only=True))
    assert found["predicted"] == pytest.approx(1.5 * np.sqrt(3))


@pytest.mark.slow
def test_a_measured_front_with_a_varying_coefficient():
    """The constraint gives m = u(1 - u)(u - 0.2), and Nagumo's front."""
    source = {"equations": {"u": "laplace(u) + m"}, "constraints": {"m": "(1 + u^2)*(m - u*(1 - u)*(u - 0.2))"}}
    assert mottle.summary(mottle.speed(source, ahead={"u": 0}))["measured"] == pytest.approx(0.6 / 2**0.5, rel=2e-5)


@pytest.mark.parametrize(
    ("constraint", "method", "message"),
    [
        ("laplace(s) + u", "auto", "constraints.s: any constant can be added"),
        ("s^2 + u", "auto", "constraints.s: found no solution"),
        ("u - 1", "auto", "constraints.s: it does not hold 's'"),
        ("laplace(s) - u*s + 1", "spectral", "simulate.method: .*constraint"),
    ],
)
def test_refusals(constraint, method, message):
    source = {"equations": {"u": "laplace(u) - s"}, "constraints": {"s": constraint}}
    with pytest.raises(mottle.InputError, match=message):
        mottle.simulate(on_line(source, {"u": "2 + cos(x)"}, 1, method=method))
