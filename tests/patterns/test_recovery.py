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
    assert "extinct" in notes and "recover" not in notes


@pytest.mark.slow
def test_a_recovery_that_cannot_be_checked_is_not_ruled_out():
    _, notes = verdict({"u": "u*(0.2 + 2*sin(2*pi*t/365) - delay(u, 0.1))"}, 365)
    assert "rule out a recovery" in notes
