"""Bifurcations whose answers are known, in any units and wherever they lie in the range."""

from pathlib import Path

import mottle
import numpy as np
import pytest

CASES = Path(__file__).parent / "cases"
UNITS = [(1, 1, 1), (1e9, 1e-9, 1e9), (1e-9, 1e9, 1e-9), (1e9, 1e9, 1), (1e-9, 1e-9, 1e9)]


def in_units(first, second, units, kind="flow", **parameters):
    """The equations of U and V, for the fields u = ku U and v = kv V, and for a time that runs kt times as fast."""
    factor = "*kt" * (kind == "flow")
    return {
        "kind": kind,
        "equations": {"u": f"ku{factor}*({first})", "v": f"kv{factor}*({second})"},
        "definitions": {"U": "u/ku", "V": "v/kv"},
        "parameters": dict(zip(("ku", "kv", "kt"), units, strict=True)) | {"p": 0.1} | parameters,
    }


def special_points(source, span):
    points = mottle.summary(mottle.bifurcate(source, vary=("p", *span), include_negative=True))["points"]
    return [point for point in points if point["kind"] != "node-focus"]


def ends(curve):
    return [(curve["value"][at], curve["along"][at]) for at in (0, -1)]


@pytest.mark.parametrize("w", [1e-9, 1e3, 1e9])
def test_van_der_pol_is_supercritical_at_any_frequency(ask, w):
    (hopf,) = ask(f"bifurcate {CASES / 'fast-hopf.toml'} --vary mu=-0.5:0.5 --all --set w={w}")["points"]
    assert (hopf["criticality"], hopf["omega"]) == ("supercritical", pytest.approx(w, rel=1e-9, abs=0))
    # The cycle has the amplitude 2√mu in q, and the critical vector is (1, iw).
    assert hopf["l1"] == pytest.approx(-0.5 / (1 + w * w), rel=1e-9, abs=0)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize(("a", "expected"), [(-1, "supercritical"), (1e-4, "subcritical"), (0, "degenerate")])
@pytest.mark.slow
def test_hopf_criticality_in_any_units(units, a, expected):
    growth = "(p + a*((U - 1)^2 + V^2) - ((U - 1)^2 + V^2)^2)"
    (hopf,) = special_points(in_units(f"{growth}*(U - 1) - V", f"{growth}*V + U - 1", units, a=a), (-0.4, 0.5))
    assert hopf["criticality"] == expected


@pytest.mark.parametrize("units", UNITS[1:4])
@pytest.mark.slow
def test_criticality_of_maps_in_any_units(units):
    """The logistic map with a follower, and the delayed logistic map."""
    flip = special_points(in_units("p*U*(1 - U)", "V/2 + U", units, "map"), (2, 3.5))
    torus = special_points(in_units("p*U*(1 - V)", "U", units, "map"), (1.5, 2.5))
    assert [(point["kind"], point["value"], point["criticality"]) for point in flip + torus] == [
        ("flip", pytest.approx(3), "supercritical"),
        ("neimark-sacker", pytest.approx(2), "supercritical"),
    ]


@pytest.mark.parametrize("units", UNITS)
def test_turing_criticality_in_any_units(units):
    """The Brusselator about its equilibrium. Stripes saturate for η = a/√d = 3/√8, since 8η³ - 5η² - 38η + 8 < 0."""
    reaction = "(U + 3)^2*(V + p/3) - p*(U + 3)"
    source = in_units(f"laplace(U) - U + {reaction}", f"8*laplace(V) - ({reaction})", units, p=4)
    (found,) = mottle.summary(mottle.turing_thresholds(source | {"at": {"u": 0, "v": 0}}, vary=("p", 2, 7)))[
        "thresholds"
    ]
    assert (found["value"], found["criticality"]) == (pytest.approx((1 + 3 / 8**0.5) ** 2), "supercritical")


@pytest.mark.parametrize("rate", [1e-9, 1e9])
def test_branch_points_at_any_rate(rate):
    crossing = special_points(
        {"equations": {"u": f"{rate}*(u - 2)*(p - 0.3 - sin(u - 2)/9 - u + 2)"}, "parameters": {"p": 0}}, (-1, 1)
    )
    assert [(point["kind"], point["value"]) for point in crossing] == [("branch", pytest.approx(0.3))]


def test_a_high_power_has_no_false_equilibria_far_out():
    definitions = {"X": "0.7*u - 1.3*v", "Y": "0.4*u + v - 0.2*X^2", "G": "p - (X^2 + Y^2)^2"}
    equations = {"u": "(G*X - Y) + 0.5*(G*Y + X)", "v": "0.3*(G*X - Y) - (G*Y + X)"}
    found = mottle.summary(
        mottle.equilibria(
            {"equations": equations, "definitions": definitions, "parameters": {"p": 1}}, include_negative=True
        )
    )
    assert [point["state"] for point in found["equilibria"]] == [{"u": 0, "v": 0}] and not found["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranges", "has_bautin"), [("d=0.001:0.7 --along a=0.01:1", False), ("d=0.0001:5 --along a=0.001:8", True)]
)
def test_both_hopf_curves_of_bazykins_model(ask, ranges, has_bautin):
    found = ask(f"bifurcate {CASES / 'bazykin.toml'} --vary {ranges}")
    hopf_curves = [curve for curve in found["curves"] if curve["kind"] == "hopf"]
    tips = sorted(max(ends(curve)) for curve in hopf_curves)
    assert tips == [pytest.approx((0.0060587944, 0.86070446)), pytest.approx((0.17512759, 0.45362433))]
    # Only the wide ranges hold a Bautin point. Its folds of cycles run into canards, where they cannot be located.
    assert any(point["kind"] == "bautin" for point in found["codimension_two"]) == has_bautin
    assert ["folds of cycles could not be followed" in warning for warning in found["warnings"]] == [True] * has_bautin


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS[:3])
def test_a_bogdanov_takens_point_in_any_units(units):
    source = in_units("U*(1 - U/p) - U*V/(1 + U^2)", "V*(U/(1 + U^2) - m - V/20)", units, p=3, m=0.1)
    curves = mottle.summary(mottle.bifurcate(source, vary=("p", 1, 5), along=("m", 0.05, 0.6)))["curves"]
    (hopf,) = (curve for curve in curves if curve["kind"] == "hopf")
    assert pytest.approx((2.1008742, 0.44762414)) in ends(hopf)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "first", "second"), [("hopf", "g*U - V - U^3", "U"), ("fold", "g + (U - 1)^2", "U - V")]
)
def test_a_small_closed_curve_anywhere_in_the_rectangle(kind, first, second):
    source = in_units(first, second, UNITS[0], q=0.1)
    source["definitions"]["g"] = "1e-4 - (p - 0.77)^2 - (q - 0.29)^2"
    result = mottle.bifurcate(source, vary=("p", 0, 1), along=("q", 0, 1), include_negative=True)
    (curve,) = mottle.summary(result)["curves"]
    offsets = np.array(curve["value"]) - 0.77, np.array(curve["along"]) - 0.29
    assert curve["kind"] == kind and np.hypot(*offsets) == pytest.approx(0.01)
    assert np.ptp(offsets, axis=1) == pytest.approx([0.02, 0.02], rel=0.02)


@pytest.mark.slow
def test_centres_give_no_curves():
    result = mottle.bifurcate(in_units("U*(p - V)", "V*(U - q)", UNITS[0], q=1), vary="p=0.5:2", along="q=0.5:2")
    assert mottle.summary(result)["curves"] == []


@pytest.mark.slow
def test_a_pitchfork_gives_a_curve_of_branch_points_and_none_of_folds():
    model = in_units("p*(U - 2) - (U - 2)^3", "q*(U - V)", UNITS[0], q=1)
    (curve,) = mottle.summary(mottle.bifurcate(model, vary="p=-1:1", along="q=0.5:2"))["curves"]
    assert curve["kind"] == "branch" and curve["value"] == pytest.approx([0] * len(curve["value"]), abs=1e-8)


@pytest.mark.slow
def test_the_cycle_from_a_saddle_node_on_an_invariant_circle():
    result = mottle.bifurcate(CASES / "snic.toml", vary="mu=0.5:2", cycles=True, include_negative=True)
    (branch,) = mottle.summary(result)["cycle_branches"]
    assert (branch["start"], branch["end"], branch["to"]) == ("long period", "range", pytest.approx(2))
    assert 1 < branch["from"] < 1.001 and result["cycle_stable"].all()
    assert result["cycle_period"].values == pytest.approx(2 * np.pi / np.sqrt(result["cycle_value"].values ** 2 - 1))


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS[:2])
def test_an_isola_of_cycles(units):
    growth = "(0.04 - p^2 - (U^2 + V^2 - 1)^2)"
    source = in_units(f"{growth}*U - V", f"{growth}*V + U", units)
    found = mottle.summary(mottle.bifurcate(source, vary=("p", -1, 1), cycles=True, include_negative=True))
    assert [branch["end"] for branch in found["cycle_branches"]] == ["closed"]
    points = sorted((point["value"], point["kind"]) for point in found["cycle_points"])
    assert points == [(pytest.approx(-0.2), "fold"), (pytest.approx(0.2), "fold")]


@pytest.mark.slow
def test_a_doubled_cycle_ends_at_its_flip():
    """Rössler's flow has its Hopf point below this range, and doubles its period at 2.83."""
    source = {"equations": {"u": "-v - w", "v": "u + 0.2*v", "w": "0.2 + w*(u - c)"}, "parameters": {"c": 2.5}}
    found = mottle.summary(mottle.bifurcate(source, vary=("c", 2.3, 3.5), cycles=True, include_negative=True))
    (flip,) = found["cycle_points"]
    simple, doubled = sorted(found["cycle_branches"], key=lambda branch: branch["last_period"])
    assert (flip["kind"], flip["value"]) == ("flip", pytest.approx(2.83, abs=0.005))
    assert (simple["start"], simple["end"], doubled["start"], doubled["end"]) == ("range", "range", "flip", "range")
    assert doubled["from"] == pytest.approx(flip["value"], abs=0.03)
