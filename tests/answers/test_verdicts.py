"""The kind of pattern for runs that coarsen, ring down, die out or follow their habitat."""

from pathlib import Path

import mottle
import pytest

CASES = Path(__file__).parent / "cases"

pytestmark = pytest.mark.slow


def summary_of(name):
    return mottle.summary(mottle.simulate(CASES / f"{name}.toml"))


@pytest.mark.parametrize("name", ["coarsening", "damped-delay"])
def test_a_run_that_is_still_on_its_way_has_not_settled(name):
    assert summary_of(name)["pattern"]["kind"] == "not yet settled"


def test_developed_holes_are_not_near_a_uniform_state():
    found = summary_of("holes")
    assert (found["pattern"]["kind"], found["pattern"]["shape"]) == ("stationary pattern", "holes")
    assert "unstable uniform state" not in " ".join(found["notes"])


def test_a_population_that_follows_its_habitat_is_a_pulse():
    pattern = summary_of("moving-habitat")["pattern"]
    assert (pattern["kind"], pattern["shape"]) == ("travelling wave", "pulse")
    assert pattern["speed"] == pytest.approx(1, rel=1e-3)


def test_a_desert_is_uniform_and_its_plants_are_extinct():
    found = summary_of("desert")
    assert (found["pattern"]["kind"], found["pattern"]["wavenumber"]) == ("uniform steady", None)
    assert any("'n'" in note and "extinct" in note for note in found["notes"])


@pytest.mark.parametrize(("frame", "kind"), [(0, "not yet settled"), (-1, "stationary pattern")])
def test_a_lone_frame_is_stationary_only_if_its_terms_balance(frame, kind):
    source = {
        "equations": {"u": "laplace(u) + u - u^3"},
        "domain": {"x": [0, 12]},
        "initial": {"u": "0.3*cos(pi*x/6)"},
        "simulate": {"until": 40},
    }
    assert mottle.pattern(mottle.simulate(source).isel(t=frame))["kind"] == kind
