"""A small population persists exactly if its growth rate is positive on average over a period (Floquet)."""

import mottle
import pytest

PATCH = {"domain": {"x": [0, "pi"], "boundary": "hostile"}, "initial": {"u": "0.1*sin(x)"}}
STAGES = {"initial": {"j": 0.1, "a": 0.1}}


def verdict(equations, until, **tables):
    source = {"equations": equations, "initial": {"u": 0.1}, "simulate": {"until": until}} | tables
    found = mottle.summary(mottle.simulate(source))
    return found["pattern"]["kind"], " ".join(found["notes"])


@pytest.mark.parametrize(
    ("equations", "until", "tables"),
    [
        # The walls of this patch take 1 off the growth rate.
        ({"u": "laplace(u) + u*(1.2 + 2*sin(2*pi*t/365) - u)"}, 300, PATCH),
        ({"u": "laplace(u) + u*(1.2 + 2*sin(2*pi*t/365) - u)"}, 1095, PATCH),
        ({"u": "u*exp(0.1 + sin(2*pi*t/100) - u)"}, 100, {"kind": "map"}),
        ({"j": "(1 + sin(2*pi*t/365))^2*a - j", "a": "j - 0.8*a - a^2"}, 365, STAGES),
        pytest.param({"u": "u*(0.2 + 2*sin(2*pi*t/365) - delay(u, 0.1))"}, 1095, {}, marks=pytest.mark.slow),
    ],
    ids=["first winter", "third winter", "map", "stages", "delay"],
)
def test_a_population_that_persists_is_not_extinct_in_winter(equations, until, tables):
    kind, notes = verdict(equations, until, **tables)
    assert kind == "not yet settled"
    assert "can recover" in notes and "extinct" not in notes


@pytest.mark.parametrize(
    ("equations", "until", "tables"),
    [
        ({"u": "laplace(u) + u*(0.8 + 2*sin(2*pi*t/5) - u)"}, 100, PATCH),
        ({"u": "u*(-0.8 + sin(2*pi*t/365) - u)"}, 365, {}),
        ({"u": "u*exp(-0.4 + sin(2*pi*t/10) - u)"}, 100, {"kind": "map"}),
        ({"j": "0.1*(1 + sin(2*pi*t/365))^2*a - j", "a": "j - 0.8*a - a^2"}, 365, STAGES),
    ],
    ids=["walls", "short summers", "map", "stages"],
)
def test_one_that_shrinks_from_year_to_year_is(equations, until, tables):
    kind, notes = verdict(equations, until, **tables)
    assert kind == "uniform steady"
    assert "extinct" in notes and "can recover" not in notes


def test_species_that_are_in_season_by_turns_can_both_die_out():
    equations = {"u": "u*(-0.05 + 0.5*sin(t/10) - u)", "v": "v*(-0.05 - 0.5*sin(t/10) - v)"}
    kind, notes = verdict(equations, 1000, initial={"u": 0.1, "v": 0.1})
    assert kind == "uniform steady"
    assert "'u' and 'v' are extinct" in notes


@pytest.mark.parametrize("until", [990, 1000, 1020, 1040])
def test_an_excluded_competitor_is_extinct_in_any_season(until):
    """Alone, u has the mean 1, so v invades at the mean rate -0.05."""
    equations = {"u": "u*(1 + 0.8*sin(t/10) - u - v)", "v": "v*(0.95 - u - v)"}
    _, notes = verdict(equations, until, initial={"u": 0.1, "v": 0.1})
    assert "'v' is extinct" in notes


def test_only_the_field_that_can_recover_is_said_to():
    _, notes = verdict({"u": "u*(0.2 + 2*sin(2*pi*t/365) - u)", "v": "-v"}, 365, initial={"u": 0.1, "v": 0.1})
    assert "can recover" in notes and "'u' and 'v'" not in notes and "'u' is extinct" not in notes


@pytest.mark.parametrize(
    "equation",
    [
        "u*(0.1 + 0.5*sin(2*pi*t/365) + 0.01*sin(2*pi*t) - u)",
        pytest.param("u*(0.2 + 2*sin(2*pi*t/365) - delay(u, 0.1))", marks=pytest.mark.slow),
    ],
    ids=["daily and yearly", "delay"],
)
def test_a_recovery_that_cannot_be_foreseen_is_not_ruled_out(equation):
    _, notes = verdict({"u": equation}, 350)
    assert "recovery is not ruled out" in notes
