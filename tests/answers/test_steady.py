"""Steady patterns that no onset leads to, branches that are vertical, and starts that are Datasets."""

import tomllib
from pathlib import Path

import mottle
import numpy as np
import pytest

CASES = Path(__file__).parent / "cases"
LONG_WAVES = tomllib.loads((CASES / "long-waves.toml").read_text(encoding="utf-8"))
WITHOUT_START = {table: LONG_WAVES[table] for table in ("equations", "parameters")}
#: The range of a in which each wavelength is stable.
STABLE = {25: (0.717, 1.674), 33.3333: (0.560, 1.209), 50: (0.450, 0.882)}


def stable_ranges(result):
    return [(row["from"], row["to"]) for row in mottle.summary(result)["stable"]]


@pytest.mark.slow
def test_the_long_waves_of_klausmeiers_balloon():
    result = mottle.balloon(CASES / "long-waves.toml", vary="a=0.2:3.2", wavelengths=list(STABLE), workers=1)
    assert stable_ranges(result) == [pytest.approx(ends, abs=1e-3) for ends in STABLE.values()]


@pytest.mark.slow
@pytest.mark.parametrize("span", [(0.2, 3.2), (0.3, 1.0)])
def test_a_row_needs_no_other_row_no_start_and_no_turing_instability_in_its_range(span):
    result = mottle.balloon(WITHOUT_START, vary=("a", *span), wavelengths=[50], workers=1)
    assert stable_ranges(result) == [pytest.approx(STABLE[50], abs=1e-3)]


@pytest.mark.slow
def test_a_row_in_other_units():
    equations = {
        "n": "1e9*(1e-9*w*(1e9*n)^2/1e9 - 0.45*n + 1e-18*laplace(n))",
        "w": "1e9*(1e9*a - w - w*(1e9*n)^2 + 500e-18*laplace(w))",
    }
    source = {"equations": equations, "parameters": {"a": 2.8}}
    result = mottle.balloon(source, vary="a=0.2:3.2", wavelengths=[50e-9], workers=1)
    assert stable_ranges(result) == [pytest.approx(STABLE[50], abs=1e-3)]


@pytest.mark.slow
@pytest.mark.parametrize("source", [LONG_WAVES, WITHOUT_START])
def test_the_pattern_that_a_run_settles_to(source):
    last = mottle.simulate(mottle.load(LONG_WAVES, {"a": 0.6})).isel(t=-1)
    found = mottle.summary(mottle.steady(mottle.load(source, {"a": 0.6}), wavelength=50))
    assert found["stable"]
    assert [found["fields"][name]["mean"] for name in "wn"] == pytest.approx(
        [float(last[name].mean()) for name in "wn"], 1e-5
    )


@pytest.mark.slow
def test_a_pattern_that_only_the_start_leads_to():
    """The mean inhibits, so two fronts stand still where the threshold p + mean(u) is 1/2."""
    source = {
        "equations": {"u": "laplace(u) + u*(1 - u)*(u - p - mean(u))"},
        "parameters": {"p": 0.2},
        "domain": {"x": [0, 100]},
        "initial": {"u": "exp(-(x - 20)^2/200)"},
    }
    found = mottle.summary(mottle.steady(source, wavelength=100, at={"u": 0}))
    assert found["fields"]["u"]["mean"] == pytest.approx(0.3, abs=1e-6)


@pytest.mark.slow
def test_a_vertical_branch_has_no_folds(ask):
    found = ask(f"steady {CASES / 'false-folds.toml'} --vary lam=0.05:0.3")
    assert [point["kind"] for point in found["points"]] == ["onset"] and not found["warnings"]
    assert any("vertical at lam = 0.2222222" in note for note in found["notes"])


@pytest.mark.parametrize("wavelength", [60, 100])
def test_a_vertical_branch_has_no_changes_of_stability_either(wavelength):
    """Nagumo's pulse widens at the Maxwell point 1/2. Its period grows with its amplitude, so it never turns."""
    source = {"equations": {"u": "laplace(u) + u*(1 - u)*(u - a)"}, "parameters": {"a": 0.3}}
    result = mottle.steady(source, wavelength=wavelength, at={"u": 0.3}, vary="a=0.001:0.7")
    assert [point["kind"] for point in mottle.summary(result)["points"]] == ["onset"]
    assert not result["stable"].any()


def test_folds_that_lie_close_together_are_kept():
    """They lie at p = 1 ± 2 (e/3)^(3/2), for e = 6e-4."""
    source = {
        "equations": {"u": "laplace(u) + p - 1 + 6e-4*u - u^3"},
        "parameters": {"p": 0.5},
        "domain": {"x": [0, 1]},
    }
    found = mottle.summary(mottle.steady(source, at={"u": -0.8}, vary="p=0.99:1.01"))
    folds = sorted(point["value"] - 1 for point in found["points"] if point["kind"] == "fold")
    assert folds == pytest.approx([-2 * 2e-4**1.5, 2 * 2e-4**1.5], rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"wavelength": 10}, {"vary": "r=0.9:1.1"}])
def test_a_dataset_is_a_start_as_its_file_is(options):
    source = {
        "equations": {"u": "laplace(u) + r*u - u^3"},
        "parameters": {"r": 1},
        "domain": {"x": [0, 10]},
        "initial": {"u": "cos(2*pi*x/10)"},
        "simulate": {"until": 10},
    }
    mottle.simulate(source, output="run.nc")
    from_file = mottle.steady(source, start="run.nc", **options)
    from_run = mottle.steady(source, start=mottle.simulate(source), **options)
    again = mottle.steady(source, start=from_run, **options)
    peaks = [mottle.summary(result)["fields"]["u"]["max"] for result in (from_file, from_run, again)]
    assert peaks == pytest.approx([peaks[0]] * 3) and 0.8 < peaks[0] < 1


@pytest.mark.parametrize("start", [np.zeros(4), "equilibria"])
@pytest.mark.parametrize("options", [{}, {"wavelength": 50}])
def test_a_start_that_is_no_run_is_refused(start, options):
    start = mottle.equilibria(LONG_WAVES) if isinstance(start, str) else start
    with pytest.raises(mottle.InputError, match="start"):
        mottle.steady(LONG_WAVES, start=start, **options)
