"""Amplitude equations in the plane, against closed forms and against the exact patterns."""

import math

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

BRUSSELATOR = {
    "equations": {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "d*laplace(v) + b*u - u^2*v"},
    "parameters": {"a": 2, "b": 3, "d": 5},
}
SHORT_WAVES = "mu*u - u - 2*laplace(u) - laplace(laplace(u))"


def swift_hohenberg(terms, **tables):
    return {"equations": {"u": f"{SHORT_WAVES} + {terms}"}, "parameters": {"mu": -0.1}, "at": {"u": 0}} | tables


def threshold(experiment, vary, **options):
    summary = mottle.summary(mottle.turing_thresholds(experiment, vary=vary, plane=True, **options))
    (found,) = summary["thresholds"]
    return found, summary["notes"]


@settings(max_examples=8, deadline=None)
@given(st.floats(1.5, 3), st.floats(5, 9))
def test_the_brusselators_coefficients_are_the_published_ones(a, d):
    """Those are for a vector whose first entry is 1, and for a time in units of tau."""
    x = a / math.sqrt(d)
    tau, first = (1 - 1 / d) / (1 + x), 1 / math.hypot(1, (1 + x) * x / a**2)
    found, _ = threshold(mottle.load(BRUSSELATOR, {"a": a, "d": d}), ("b", 1, 9))
    cubic = first**2 / (tau * a**2 * x * (1 + x))
    assert found["plane"]["quadratic"] == pytest.approx(2 * (1 - x) / (a * (1 + x)) * first / tau, 1e-8, 1e-9)
    assert found["landau"] == pytest.approx((8 - 38 * x - 5 * x**2 + 8 * x**3) / 9 * cubic, 1e-8)
    assert found["plane"]["hexagon"] == pytest.approx((3 - 5 * x - 7 * x**2 + 3 * x**3) * cubic, 1e-8)


def test_spots_of_the_activator_are_holes_of_its_substrate():
    found, _ = threshold(BRUSSELATOR, "b=2:4.5")
    assert found["plane"]["shape"] == {"u": "spots", "v": "holes"}
    assert found["plane"]["square"] == pytest.approx(-1.209937, 1e-6)


def test_the_cubic_theory_does_not_apply_to_the_central_model():
    found, (note,) = threshold("nonlocal-cooperation", "d1=0.05:1")
    plane = found["plane"]
    numbers = [found["value"], plane["quadratic"], found["landau"], plane["hexagon"], plane["square"]]
    assert numbers == pytest.approx([0.1733640, -1.497827, 22.58971, 79.31411, 433.2301], 1e-6)
    assert (plane["shape"]["prey"], plane["applies"], plane["stable"]) == ("holes", False, {})
    assert "does not apply" in note and "--lattice" in note


def test_a_domain_in_the_plane_needs_no_option():
    on_rectangle = mottle.turing_thresholds(BRUSSELATOR | {"domain": {"x": [0, 9], "y": [0, 9]}}, vary="b=2:4.5")
    assert mottle.summary(on_rectangle)["thresholds"][0]["plane"]["quadratic"] == pytest.approx(0.1215132, 1e-6)
    assert "plane" not in mottle.summary(mottle.turing_thresholds(BRUSSELATOR, vary="b=2:4.5"))["thresholds"][0]


def test_a_parameter_may_be_called_y():
    found, _ = threshold(swift_hohenberg("y*u^2 - u^3", parameters={"mu": -0.1, "y": -0.1}), "mu=-0.1:0.1")
    assert found["plane"]["quadratic"] == pytest.approx(-0.2) and found["plane"]["shape"] == {"u": "holes"}


@pytest.mark.parametrize(
    ("terms", "shape"),
    [("-u^3", "stripes"), ("div((dx(u)^2 + dy(u)^2)*grad(u))", "squares"), ("u^3 - u^5", None)],
)
def test_without_a_quadratic_term_the_cubic_ones_decide(terms, shape):
    """For the second, landau is -3 and square is -2."""
    found, _ = threshold(swift_hohenberg(terms, domain={"x": [0, 9], "y": [0, 9]}), "mu=-0.1:0.1")
    assert found["plane"]["shape"] == (shape and {"u": shape})
    assert list(found["plane"]["stable"]) == ([shape] if shape else [])


def test_a_direction_that_only_the_nonlinear_terms_favour_is_seen():
    found, notes = threshold(swift_hohenberg("u*dx(dx(u)) - u^3"), "mu=-0.1:0.15")
    assert "plane" not in found and "same in all directions" in notes[0]


def test_the_theory_does_not_apply_beyond_a_hopf_point():
    found, _ = threshold(mottle.load(BRUSSELATOR, {"a": 0.8}), "b=1:3")
    assert "already unstable" in found["plane"]["reason"]


def test_the_shape_and_the_criticality_change_where_the_closed_forms_say():
    result = mottle.turing_thresholds(BRUSSELATOR, vary="b=1:20", along="a=1.5:7:12", plane=True)
    changes = {change["kind"]: change["along"] / math.sqrt(5) for change in mottle.summary(result)["changes"]}
    assert changes == pytest.approx({"shape": 1, "criticality": np.roots([8, -5, -38, 8]).max()}, 1e-7)


@pytest.mark.slow
def test_near_the_threshold_the_lattice_branches_agree_with_the_amplitude_equations():
    """Here the quadratic terms have a part across the critical vector, so `hexagon` itself would be off by much."""
    model = {
        "equations": {"u": f"{SHORT_WAVES} + 0.002*u^2 + u*v - u^3", "v": "laplace(v) - v - 2*u^2"},
        "parameters": {"mu": -0.1},
        "at": {"u": 0, "v": 0},
    }
    found, _ = threshold(model, "mu=-0.1:0.1")
    exact = mottle.steady(model, lattice="hexagonal", wavelength=2 * np.pi, vary="mu=-1e-4:3e-4")
    stripes, spots, holes = mottle.summary(exact)["branches"]
    assert abs(found["plane"]["hexagon_complete"] / found["plane"]["hexagon"] - 1) > 0.1
    assert stripes["stable"][0][0] == pytest.approx(found["plane"]["stable"]["stripes"][0], 0.01)
    assert spots["stable"][0] == pytest.approx(found["plane"]["stable"]["hexagons"], 0.01)
    assert (spots["shape"]["u"], holes["stable"]) == (found["plane"]["shape"]["u"], [])
    # Stripes have A² = -μ/g, and twice that is the mean square of u.
    own = exact.sel(field="u").isel(sample=exact["branch"].values == 0)
    assert own["rms"].values[1:] ** 2 == pytest.approx(-2 * own["value"].values[1:] / found["landau"], 0.01)


def test_equations_that_share_their_highest_derivative_keep_their_threshold():
    """u + v obeys the Swift-Hohenberg equation, and the rest only decays."""
    mixed = {
        "definitions": {
            "s": "0.3*u + 0.9*v",
            "r": "0.7*u - 0.2*w",
            "f": "mu*s - s - 2*laplace(s) - laplace(laplace(s))",
        },
        "equations": {"u": "0.77*f - 0.9*r", "v": "(1 - 0.3*0.77)/0.9*f + 0.3*r", "w": "0.7*0.77/0.2*f - w"},
        "parameters": {"mu": -0.1},
    }
    (found,) = mottle.summary(mottle.turing_thresholds(mixed, vary="mu=-0.1:0.15"))["thresholds"]
    assert (found["value"], found["wavenumber"]) == pytest.approx((0, 1), abs=1e-8)


def test_a_change_that_lies_exactly_on_a_row_is_listed():
    model = swift_hohenberg("g*u^2 - u^3", parameters={"mu": -0.1, "g": 0.2})
    (change,) = mottle.summary(mottle.turing_thresholds(model, vary="mu=-0.5:0.5", along="g=-0.5:0.5:5", plane=True))[
        "changes"
    ]
    assert (change["kind"], change["along"]) == ("shape", 0)


def test_a_finite_domain_gets_no_ranges_of_the_unbounded_plane():
    found, (note,) = threshold(
        BRUSSELATOR | {"domain": {"x": [0, 7], "y": [0, 4], "boundary": "no-flux"}}, "b=2:4.5", finite=True
    )
    assert found["plane"]["stable"] == {} and "unbounded plane" in note


def test_a_turing_curve_along_the_rows_gets_a_note():
    model = swift_hohenberg("-c*u^3", parameters={"mu": -0.1, "c": 1})
    summary = mottle.summary(mottle.turing_thresholds(model, vary="c=1:2", along="mu=-0.1:0.2:3"))
    assert not summary["thresholds"] and "Exchange the parameters" in summary["notes"][0]


def test_a_conserved_total_has_no_uniform_harmonic():
    """About its mean m, the phase-field crystal has a = -6m, g = -3 + 2m² and h = -6 + 9m²."""
    crystal = {"equations": {"u": f"-laplace({SHORT_WAVES} - u^3)"}, "parameters": {"mu": 0.1}, "at": {"u": -0.32}}
    found, _ = threshold(crystal, "mu=0:0.6")
    assert (found["plane"]["quadratic"], found["plane"]["applies"]) == (pytest.approx(1.92), True)


def test_no_change_of_shape_is_listed_where_no_shape_is():
    model = swift_hohenberg("q*u^2 + dx(u)^2 - u^3", parameters={"mu": -0.1, "q": 0.1})
    summary = mottle.summary(mottle.turing_thresholds(model, vary="mu=-1:1.1", along="q=-1:1:6", plane=True))
    assert len(summary["thresholds"]) == 6 and "shape" not in [change["kind"] for change in summary["changes"]]


def test_a_growth_rate_without_a_slope_gives_no_ranges():
    found, _ = threshold(swift_hohenberg("(mu^3 - mu)*u + 0.1*u^2 - u^3"), "mu=-1:1")
    assert found["plane"]["stable"] == {} and "in proportion" in found["plane"]["reason"]


def test_a_field_outside_the_critical_mode_has_no_shape():
    found, _ = threshold(BRUSSELATOR | {"equations": {"w": "laplace(w) + 1 - w"} | BRUSSELATOR["equations"]}, "b=2:4.5")
    assert found["plane"]["shape"] == {"w": None, "u": "spots", "v": "holes"}
