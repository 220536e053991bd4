import re
import warnings
from pathlib import Path

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.ode.equilibria.search import choose_equilibrium, find_equilibria


def model_of(**equations):
    return mottle.load({"equations": equations}).model


def rows(found):
    return np.array([list(entry["state"].values()) for entry in found["equilibria"]])


def test_the_central_model(ask):
    found = ask("equilibria nonlocal-cooperation")
    assert rows(found) == pytest.approx(np.array([[0, 0], [0, 0.125], [0.4429273, 5.6615910], [1, 0]]), abs=5e-8)
    assert [entry["kind"] for entry in found["equilibria"]] == ["unstable node", "saddle", "stable focus", "saddle"]
    assert (
        found["equilibria"][2]["eigenvalues"][0] == pytest.approx([-0.0036810, 0.1604332], abs=6e-8)
        and found["complete"]
    )


def test_the_other_papers(ask):
    expected = [[-5.9706, -33.3989], [-2.7919, 0], [1.673523, 27.803348], [12.7919, 0], [14.2971, -14.4045]]
    assert rows(ask("equilibria immigration-cooperation --all")) == pytest.approx(np.array(expected), abs=6e-5)
    node = ask("equilibria immigration-cooperation")["equilibria"][0]
    assert np.array(node["eigenvalues"])[:, 0] == pytest.approx([-0.0562225, -0.1670202], abs=6e-8)
    focus = ask("equilibria immigration-cooperation --set beta=3.1 --set alpha=0.5 --set m=1 --set mu=0.4 --set d=0.2")[
        "equilibria"
    ][0]
    assert [*focus["state"].values(), *focus["eigenvalues"][0]] == pytest.approx(
        [0.7229816, 0.7663221, -0.2771220, 0.3068063], abs=6e-8
    )
    assert rows(ask("equilibria vigilance-cannibalism"))[2] == pytest.approx([8.889970, 4.261486], abs=6e-7)


@settings(max_examples=20)
@given(st.lists(st.integers(-9, 9), min_size=1, max_size=4, unique=True), st.integers(-6, 6))
def test_the_search_finds_roots_at_any_scale(exponents, shift):
    roots = sorted(1.5 * 10.0**exponent for exponent in exponents)
    model = model_of(u="*".join(f"(1 - u/{root})" for root in roots), v=f"v*(1 - exp(v*1e{shift}/u - 1))")
    expected = [[root, share * root / 10.0**shift] for root in roots for share in (0, 1)]
    found = find_equilibria(model)
    assert np.array(sorted([float(f"{v:.9g}") for v in e.state] for e in found.isolated)) == pytest.approx(
        np.array(expected), rel=1e-8, abs=0
    )


@pytest.mark.parametrize(
    ("equation", "roots"),
    [
        ("u^2*(1 - u)", [0, 1]),
        ("(u - 2)^2", [2]),
        ("1 - exp(-2*u) - u*(1 - exp(-2))", [0, 1]),
        ("exp(-u)", []),
        ("(u - 1)*(u - 1.0001)", [1, 1.0001]),
        ("sqrt(u) - u", [0, 1]),
    ],
)
def test_awkward_roots(equation, roots):
    found = mottle.equilibria({"equations": {"u": equation}})
    assert found["state"].values.ravel() == pytest.approx(roots, abs=1e-7)


def test_a_four_species_community_has_all_sixteen():
    names = "abcd"
    model = model_of(**{name: f"{name}*(1 - 0.7*{name} - 0.3*(a + b + c + d))" for name in names})
    states = np.array([e.state for e in find_equilibria(model).isolated])
    assert len(states) == 16
    assert states.max(1) == pytest.approx([bool(n) / (0.7 + 0.3 * n) for n in (states > 0).sum(1)])


def test_a_continuum_is_reported_and_can_be_chosen_from():
    source = {"equations": {"u": "v - 2*u", "v": "2*u - v"}}
    with pytest.warns(mottle.MottleWarning, match="continuum"):
        assert not mottle.summary(mottle.equilibria(source))["complete"]
    assert choose_equilibrium(mottle.load(source).model, {"u": 3}).state == pytest.approx([3, 6])


def test_how_an_equilibrium_is_chosen():
    assert choose_equilibrium(model_of(u="u*(1 - u)*(u - 0.3)")).state == pytest.approx([1])
    two_stable = model_of(u="-(u - 1)*(u - 2)*(u - 3)")
    assert choose_equilibrium(two_stable, {"u": 2.2}).state == pytest.approx([2])
    with pytest.raises(mottle.InputError, match="--at.*u=1 .*u=2 .*u=3 "):
        choose_equilibrium(two_stable)


@pytest.mark.parametrize(
    ("first", "kind"),
    [
        ("-(a - 1)^2", "non-hyperbolic"),
        ("1 + log(a) - a", "non-hyperbolic"),
        ("(a^2 - 2)^3", "non-hyperbolic"),
        ("0.1*a + 0.2*a - 0.3*a - a^3", "non-hyperbolic"),
        ("1e-9*(1 - a)", "saddle"),
    ],
)
def test_a_zero_eigenvalue_is_no_saddle(first, kind):
    result = mottle.equilibria({"equations": {"a": first, "b": "b - 1", "c": "1 - c"}}, include_negative=True)
    assert set(result["kind"].values) == {kind}


MORRIS_LECAR = """
[equations]
V = "(I - 2*(V + 60) - 8*w*(V + 84) - 4.4*0.5*(1 + tanh((V + 1.2)/18))*(V - 120))/20"
w = "0.04*(0.5*(1 + tanh((V - 2)/30)) - w)*cosh((V - 2)/60)"
[parameters]
I = 90
"""


@pytest.mark.parametrize("command", ["equilibria m.toml", "bifurcate m.toml --vary I=0:300"])
def test_hidden_states_get_a_warning_where_a_field_can_turn_negative(ask, command):
    Path("m.toml").write_text(MORRIS_LECAR)
    (warning,) = ask(command)["warnings"]
    assert "1 equilibrium" in warning and "'V'" in warning and "--all" in warning
    found = ask(f"{command} --all")
    assert not found["warnings"] and not found["notes"]
    if "points" in found:
        hopf = [point["value"] for point in found["points"] if point["kind"] == "hopf"]
        assert hopf == pytest.approx([93.8576, 212.0188], abs=1e-4)


def test_and_a_note_where_none_can(ask):
    found = ask("equilibria immigration-cooperation")
    assert not found["warnings"] and re.search("^3 equilibria.*--all", found["notes"][0])


def test_a_root_between_two_plateaus():
    """Newton's method reaches it only from within 0.01%."""
    (found,) = find_equilibria(model_of(u="-tanh(1e4*(u - 1.994))")).isolated
    assert found.state == pytest.approx([1.994], rel=1e-12)


def spiral(centre, units):
    """A λ-ω system. Its only equilibrium is the centre, inside the cycle r = 1 of frequency 2.2."""
    return {
        "equations": {
            "u": f"{units[0]!r}*((1 - r2)*a - (3 - 0.8*r2)*b)",
            "v": f"{units[1]!r}*((1 - r2)*b + (3 - 0.8*r2)*a)",
        },
        "definitions": {"a": f"u/{units[0]!r} - {centre[0]}", "b": f"v/{units[1]!r} - {centre[1]}", "r2": "a^2 + b^2"},
    }


@settings(max_examples=10)
@given(st.tuples(*[st.integers(2, 40)] * 2), st.tuples(*[st.integers(-9, 9)] * 2))
def test_a_root_that_newtons_method_circles(centre, decades):
    units = [10.0**decade for decade in decades]
    (found,) = find_equilibria(mottle.load(spiral(centre, units)).model).isolated
    assert found.state / units == pytest.approx(centre, rel=1e-10)


@pytest.mark.slow
def test_and_the_cycle_around_it():
    periods = mottle.cycles(spiral((5, 5), (1e7, 1e-6)))["period"].values
    assert periods == pytest.approx([2 * np.pi / 2.2], rel=1e-8)


@pytest.mark.slow
def test_a_search_for_cycles_without_an_equilibrium_warns():
    with pytest.warns(UserWarning, match="no reliable equilibrium"):
        found = mottle.cycles({"equations": {"u": "1", "v": "1 + u^2"}})
    assert not found.sizes["cycle"]


def test_singular_roots_alone_are_suspect_unless_they_are_proven():
    def warnings_about(gap):
        """The nullclines touch where the gap between them has a double zero."""
        with warnings.catch_warnings(action="ignore"):
            found = mottle.equilibria({"equations": {"u": "u - v", "v": f"u - v + {gap}"}})
        return " ".join(mottle.summary(found)["warnings"])

    assert "effects of rounding" in warnings_about("(u - 1)^2*(u - 2)^2*(2 + tanh(u))")
    assert not warnings_about("(u - 1)^2*(u - 2)^2")


def test_regular_roots_are_not_suspect_for_being_non_hyperbolic():
    found = find_equilibria(model_of(a="-b", b="a", z="tanh(z)^2 - 0.25"))
    assert [e.state[2] for e in found.isolated] == pytest.approx(np.arctanh([-0.5, 0.5]))
    assert not found.may_all_be_spurious
