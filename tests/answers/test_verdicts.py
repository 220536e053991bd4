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


def pattern_on_a_line(equation, start, boundary, until):
    source = {"equations": {"u": equation}, "initial": {"u": start}, "domain": {"x": [-20, 30], "boundary": boundary}}
    return mottle.pattern(mottle.simulate(source | {"simulate": {"until": until}}))


@pytest.mark.parametrize("speed", [0.34, 0.1, -0.03])
def test_a_pulse_that_keeps_its_speed_travels_however_slowly(speed):
    equation = f"laplace(u) + u*(max(1 - abs(x - {speed}*t)/3.35, -1) - u)"
    pattern = pattern_on_a_line(equation, "exp(-x^2)", "hostile", 45)
    assert pattern["kind"] == "travelling wave"
    assert pattern["speed"] == pytest.approx(speed, rel=1e-3)


def test_a_bistable_front_travels_when_it_is_close_to_rest():
    pattern = pattern_on_a_line("laplace(u) + u*(1 - u)*(u - 0.49)", "1/(1 + exp(x))", "no-flux", 100)
    assert (pattern["kind"], pattern["shape"]) == ("travelling wave", "front")
    assert pattern["speed"] == pytest.approx((1 - 2 * 0.49) / 2**0.5, rel=1e-4)


def test_fronts_that_only_attract_each_other_do_not_travel():
    """Their speed grows exponentially as the gap closes (Carr and Pego 1989)."""
    pattern = pattern_on_a_line("laplace(u) + u - u^3", "tanh((4 - abs(x))/sqrt(2))", "periodic", 300)
    assert (pattern["kind"], pattern["speed"]) == ("not yet settled", None)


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
