"""Forcing that begins late, noise under a derivative, and input that has no answer."""

import re
from pathlib import Path

import mottle
import numpy as np
import pytest

CASES = Path(__file__).parent / "cases"


@pytest.mark.slow
@pytest.mark.parametrize("start", [160, 365])
def test_growth_that_begins_late_ignites_no_rounding_errors(start):
    """In 60 units of time a front of speed 2 cannot reach x = 400, even from the tail that has diffused by then."""
    run = mottle.simulate(mottle.load(CASES / "late-growth.toml", {"T": start, "simulate.until": start + 60}))
    last = run["u"][-1]
    assert mottle.summary(run)["method"] == "stencil"
    assert float(last.min()) >= 0 and float(last.max()) == pytest.approx(1, abs=1e-4)
    assert float(last.where(abs(last["x"]) > 400).max()) < 1e-10


@pytest.mark.slow
def test_an_equilibrium_in_a_start_is_that_at_the_starts_time():
    source = {"equations": {"u": "u*(2 + t - u)"}, "initial": {"u": "u_eq"}, "simulate": {"until": 1}}
    run = mottle.simulate(source)
    assert float(run["u"][0]) == pytest.approx(2)
    assert "equilibrium at t = 0" in " ".join(mottle.summary(run)["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"domain.points": 32}, {"domain.points": 32, "simulate.seed": 5}, {}])
def test_a_random_drift_shifts_a_wave_and_keeps_its_amplitude(changes):
    run = mottle.simulate(mottle.load(CASES / "random-drift.toml", changes))
    last, summary = run["u"][-1].values, mottle.summary(run)
    assert 2 * abs(np.fft.rfft(last)[4]) / len(last) == pytest.approx(0.5 * np.exp(-0.01 * 16 * 5), rel=1e-3)
    assert summary["steps"] < 5000 and summary["pattern"]["kind"] != "uniform steady"


@pytest.mark.slow
def test_advice_is_for_more_points_than_the_result_has():
    run = mottle.simulate(CASES / "moving-habitat.toml")
    advised = re.findall(r"domain\.points = (\d+)", " ".join(mottle.summary(run)["notes"]))
    assert advised and min(map(int, advised)) > run.sizes["x"]


def on_line(**tables):
    defaults = {"domain": {"x": [0, "2*pi"]}, "initial": {"u": "2 + cos(x)"}, "simulate": {"until": 1}}
    return defaults | tables


def test_a_wall_at_a_pole_is_refused():
    source = on_line(equations={"u": "laplace(u)"}, walls={"u": "u = 1/x"})
    with pytest.raises(mottle.InputError, match=r"walls\.u.*infinite at this wall, where x = 0"):
        mottle.simulate(source)


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [("laplace(s) + s - u", "a wave of wavenumber 1 can be added"), ("cos(x)*s - u", "zero somewhere in the domain")],
)
def test_a_singular_constraint_is_refused_with_its_cause(constraint, cause):
    source = on_line(equations={"u": "laplace(u) - s"}, constraints={"s": constraint})
    with pytest.raises(mottle.InputError, match=f"constraints.s: it is singular, since .*{cause}"):
        mottle.simulate(source)


@pytest.mark.parametrize("unit", [1, 1e-15])
def test_sources_that_do_not_cancel_are_refused_in_any_units(unit):
    source = on_line(equations={"u": "laplace(u) - s"}, constraints={"s": f"laplace(s) + {unit}*u"})
    with pytest.raises(mottle.InputError, match="any constant can be added"):
        mottle.simulate(source)


def test_a_factor_that_jumps_across_zero_is_not_singular():
    source = {
        "equations": {"u": "-u*v^2"},
        "constraints": {"v": "where(x < 0.5, -1, 1)*v - 1"},
        "domain": {"x": [0, 1], "boundary": "no-flux"},
        "initial": {"u": 1},
        "simulate": {"until": 1},
    }
    assert mottle.summary(mottle.simulate(source))["fields"]["u"]["mean"] == pytest.approx(np.exp(-1), rel=1e-5)
