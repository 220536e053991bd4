"""Points of codimension two, and the curves of branch points and of folds of cycles."""

import mottle
import numpy as np
import pytest


def plane(equations, parameters, vary, along, **options):
    experiment = {"equations": equations, "parameters": parameters}
    return mottle.summary(mottle.bifurcate(experiment, vary=vary, along=along, **options))


def places(summary, kind):
    return np.array([(own["value"], own["along"]) for own in summary["codimension_two"] if own["kind"] == kind])


def curves(summary, kind):
    return [{key: np.array(own[key]) for key in own} for own in summary["curves"] if own["kind"] == kind]


def test_the_spruce_budworms_cusp():
    summary = plane({"u": "r*u*(1 - u/q) - u^2/(1 + u^2)"}, {"r": 0.5, "q": 10}, "r=0:1", "q=1:20")
    (point,) = summary["codimension_two"]
    assert (point["value"], point["along"], point["state"]["u"]) == pytest.approx(np.sqrt(3) * np.array([3 / 8, 3, 1]))


def test_bazykins_model():
    equations = {"u": "u - u*v/(1 + a*u) - 0.01*u^2", "v": "-v + u*v/(1 + a*u) - d*v^2"}
    summary = plane(equations, {"a": 0.3, "d": 0.2}, "d=0.001:0.5", "a=0.1:1")
    expected = np.array([(0.0060587944, 0.86070446), (0.17512759, 0.45362433)])
    assert places(summary, "bogdanov-takens") == pytest.approx(expected, 1e-7)
    assert places(summary, "cusp") == pytest.approx(np.array([(0.0035684194, 0.90123269)]), 1e-7)
    # The predator invades the prey's capacity of 100 while a < 0.99.
    assert curves(summary, "branch")[0]["along"] == pytest.approx(0.99)


@pytest.mark.slow
def test_a_hopf_curve_changes_its_criticality_at_a_bautin_point():
    equations = {"u": "u*(1 - u/K) - u*v/(1 + u^2)", "v": "v*(u/(1 + u^2) - m - v/20)"}
    summary = plane(equations, {"K": 2, "m": 0.3}, "K=0.5:6", "m=0.05:0.6")
    assert places(summary, "bogdanov-takens") == pytest.approx(np.array([(2.1008742, 0.44762414)]), 1e-7)
    assert places(summary, "bautin") == pytest.approx(np.array([(2.0102628, 0.34422857)]), 1e-7)
    (hopf,), (folds,) = curves(summary, "hopf"), curves(summary, "cycle-fold")
    assert set(hopf["criticality"][hopf["along"] < 0.3442]) == {"subcritical"}
    assert set(hopf["criticality"][(hopf["along"] > 0.3443) & (hopf["along"] < 0.4476)]) == {"supercritical"}
    assert (folds["value"][0], folds["along"][-1]) == pytest.approx((2.0102628, 0.05))


@pytest.mark.slow
def test_two_oscillators_have_a_double_hopf_point():
    """One Brusselator drives another, and each begins to oscillate at b = 1 + a²."""
    equations = {
        "u": "1 - (p + 1)*u + u^2*v",
        "v": "p*u - u^2*v",
        "w": "1.5*u - (q + 1)*w + w^2*z",
        "z": "q*w - w^2*z",
    }
    summary = plane(equations, {"p": 1.5, "q": 3}, "p=1:3", "q=2.5:4")
    assert places(summary, "double-hopf") == pytest.approx(np.array([(2, 3.25)]), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("along", "options"), [("b=-0.5:1", {}), ("b=0.3:1", {"cycles": True})])
def test_folds_of_cycles_lie_on_the_normal_forms_parabola(along, options):
    """The second range leaves the Bautin point out."""
    rate = "(a + b*(u^2 + v^2) - (u^2 + v^2)^2)"
    equations = {"u": f"{rate}*u - 2*v", "v": f"{rate}*v + 2*u"}
    (folds,) = curves(
        plane(equations, {"a": 0.1, "b": 0.6}, "a=-0.4:0.2", along, include_negative=True, **options), "cycle-fold"
    )
    assert folds["value"] == pytest.approx(-(folds["along"] ** 2) / 4, abs=1e-7)
    assert folds["period"] == pytest.approx(np.pi) and folds["along"].max() == pytest.approx(1)


def test_two_fields_that_appear_together_have_a_curve_of_branch_points():
    equations = {"S": "0.1 - 0.1*S - beta*S*I", "E": "beta*S*I - 0.4*E", "I": "0.3*E - (g + 0.1)*I"}
    (curve,) = curves(plane(equations, {"beta": 1, "g": 0.2}, "beta=0.01:2", "g=0.05:1"), "branch")
    assert 0.75 * curve["value"] == pytest.approx(curve["along"] + 0.1) and np.ptp(curve["along"]) == pytest.approx(
        0.95
    )


def test_a_branch_point_that_a_second_parameter_destroys_has_no_curve():
    summary = plane({"u": "a*u - u^3 + h"}, {"a": 1, "h": 0}, "a=-1:1", "h=-0.2:0.3", include_negative=True)
    assert [curve["kind"] for curve in summary["curves"]] == ["fold"]
    assert places(summary, "cusp") == pytest.approx(np.zeros((1, 2)), abs=1e-8)


def test_an_invasion_at_a_hopf_point_is_a_zero_hopf_point():
    """The first two fields oscillate from K = 3 on, with u = 1 and v = 4/3 there."""
    equations = {"u": "u*(1 - u/K) - u*v/(1 + u)", "v": "2*u*v/(1 + u) - v - v*w", "w": "w*(v - m)"}
    summary = plane(equations, {"K": 2, "m": 1}, "K=2.5:3.5", "m=1.25:1.5")
    assert places(summary, "zero-hopf") == pytest.approx(np.array([(3, 4 / 3)]))


def test_a_map_has_a_cusp_and_a_flip_curve_with_its_criticality():
    """A fixed point u has the multiplier b - 3u²."""
    experiment = {"kind": "map", "equations": {"u": "a + b*u - u^3"}, "parameters": {"a": 0.1, "b": 1.5}}
    summary = mottle.summary(mottle.bifurcate(experiment, vary="a=-1:1", along="b=-1.5:1.8", include_negative=True))
    assert places(summary, "cusp") == pytest.approx(np.array([(0, 1)]), abs=1e-8)
    (flips,) = curves(summary, "flip")
    # The coefficient is (f''/2)² + f'''/6 = 9u² - 1, and 3u² = b + 1.
    assert (flips["criticality"] == np.where(3 * flips["along"] + 2 > 0, "supercritical", "subcritical")).all()


def test_a_line_of_equilibria_is_no_curve_of_folds():
    """Lotka and Volterra's competitors have one at a = b = 1."""
    summary = plane(
        {"u": "u*(1 - u - a*v)", "v": "0.7*v*(1 - v - b*u)"}, {"a": 0.5, "b": 0.6}, "a=0.13:1.7", "b=0.21:2.3"
    )
    assert [curve["kind"] for curve in summary["curves"]] == ["branch", "branch"] and not summary["codimension_two"]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_curve_of_invasion_is_found_in_any_units_when_the_experiments_own_value_lies_outside(unit):
    """R₀ = 1 where mu = nu + 0.2326."""
    equations = {
        "I": f"1000*(mu*S/1e-8*I/{unit} - (nu + 0.2326)*I/{unit})*{unit}/1e9",
        "S": f"1e-14*(0.2326*(1 - S/1e-8) - mu*S/1e-8*I/{unit})",
    }
    model = {"equations": equations, "parameters": {"mu": 1, "nu": 1.192}}
    (curve,) = mottle.summary(mottle.bifurcate(model, vary="mu=0.05:3", along="nu=0.1:1"))["curves"]
    assert curve["kind"] == "branch" and np.subtract(curve["value"], curve["along"]) == pytest.approx(0.2326)
