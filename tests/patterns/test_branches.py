"""Branches of steady states and waves, with their special points."""

from pathlib import Path

import mottle
import numpy as np
import pytest
from mottle.core.solvers.continuation import StepControl
from scipy.optimize import brentq
from scipy.special import mathieu_a

CENTRAL = "nonlocal-cooperation"
PATCH = {
    "equations": {"u": "laplace(u) + u*(1 - u)"},
    "parameters": {"L": 5},
    "domain": {"x": [0, "L"], "boundary": "hostile"},
}
BRUSSELATOR = {
    "equations": {"u": "laplace(u) + 3 - (b + 1)*u + u^2*v", "v": "8*laplace(v) + b*u - u^2*v"},
    "parameters": {"b": 4.5},
}


def listed(result):
    return [(point["kind"], point["value"]) for point in mottle.summary(result)["points"]]


def test_a_branch_on_which_a_field_is_absent_is_followed_on_cells():
    """The disease-free state of an SIS model. Its branch points are the next-generation matrix's eigenvalues."""
    infections = "0.18*(1 + 0.8*cos(pi*x/20))*S*I/(S + I)/R - 0.2*I"
    valley = {
        "equations": {"S": f"laplace(S) - ({infections})", "I": f"laplace(I) + {infections}"},
        "parameters": {"R": 1},
        "domain": {"x": [0, 20], "boundary": "no-flux"},
    }
    points = mottle.summary(mottle.steady(valley, at={"S": 100, "I": 0}, vary=("R", 0.7, 3)))["points"]
    x, gradient = (np.arange(400) + 0.5) / 20, np.diff(np.eye(400), axis=0) * 20
    generation = np.diag(0.18 * (1 + 0.8 * np.cos(np.pi * x / 20))) @ np.linalg.inv(
        gradient.T @ gradient + 0.2 * np.eye(400)
    )
    largest = np.sort(np.linalg.eigvals(generation).real)[-2:]
    assert [point["value"] for point in points] == pytest.approx(largest, rel=1e-4)
    assert [point["changes_stability"] for point in points] == [False, True]


def near(*points, rel=1e-6):
    return [(kind, pytest.approx(value, rel=rel, abs=1e-9)) for kind, value in points]


def ends(result):
    return [tuple(branch["ends"]) for branch in mottle.summary(result)["branches"]]


def test_the_central_models_branch(points_of):
    branch = mottle.steady(CENTRAL, wavelength=20, vary="d1=0.05:0.6")
    assert listed(branch) == near(("onset", 0.1658659), ("fold", 0.4564811), ("hopf", 0.1248699))
    (hopf,) = points_of(branch, "hopf")
    assert hopf["frequency"] == pytest.approx(0.2158713, rel=1e-6) and ends(branch) == [("onset", "range")]
    assert (branch["stable"] == (branch["sample"] >= hopf["sample"])).all()
    # The experiment's own value lies outside the range.
    assert mottle.summary(branch)["fields"] is None and "profile" not in branch


@pytest.mark.slow
def test_a_branch_returns_from_a_fold_outside_the_range(ask):
    found = ask(f"steady {CENTRAL} --wavelength 20 --vary d1=0.1:0.3")
    assert [point["kind"] for point in found["points"]] == ["onset", "hopf"]
    assert [branch["values"][1] for branch in found["branches"]] == [0.3, 0.1]


@pytest.mark.slow
def test_a_branch_without_an_onset_is_found_from_other_wavelengths(points_of, collocation):
    branch = mottle.steady(CENTRAL, wavelength=44, vary="d1=0.15:0.9")
    fold = max(points_of(branch, "fold"), key=lambda point: point["value"])

    def rates(z, apply, d1):
        (u, v), attack = z, 1 + 0.04 * apply(lambda k: np.sinc(10 * k / np.pi), z[1])
        kinetics = [u * (1 - u) - 0.05 * attack * u * v / (0.08 + attack * u), 0.05 * v * (1 - 0.08 * v / (0.01 + u))]
        return kinetics + np.array([[d1], [10]]) * apply(lambda k: -k * k, z)

    check = collocation(rates, 44, 161)
    u = check.interpolated(branch["profiles"].values[fold["sample"]])
    assert np.sort(np.abs(check.spectrum(u, 0, fold["value"], 1)))[1] < 1e-7
    # Between its Hopf point and its lower fold, only long waves grow on it.
    row = branch.isel(sample=np.argmin(branch["min"].sel(field="prey").values + abs(branch["value"].values - 0.3)))
    u, _ = check.solved(row["profiles"].values, 0, row["value"].item())
    assert not row["stable"] and check.spectrum(u, 0, row["value"].item(), 8, 1)[0].real > 0


def test_klausmeiers_branch(klausmeier):
    """The values agree with the AUTO output that Eigentler and Sensi (2024) publish."""
    branch = mottle.steady(klausmeier, wavelength=20, vary=("A", 0.3, 4))
    onset, upper, _, eckhaus, lower = listed(branch)
    assert [onset, upper, eckhaus, lower] == near(
        ("onset", 3.331264), ("fold", 3.363607), ("eckhaus", 1.697034), ("fold", 0.6083093)
    )
    assert mottle.summary(branch)["speed"] == pytest.approx(0.3704343, rel=1e-6)


@pytest.mark.slow
def test_the_folds_of_snaking(points_of):
    model = {
        "equations": {"u": "r*u - u - 2*laplace(u) - laplace(laplace(u)) + 2*u^3 - u^5"},
        "parameters": {"r": -0.67},
        "domain": {"x": [0, 40], "boundary": "no-flux"},
        "initial": {"u": "1.2*cos(x)*exp(-(x/6)^2)"},
    }
    folds = [point["value"] for point in points_of(mottle.steady(model, vary="r=-0.8:-0.5"), "fold")]
    assert sorted(folds[7:11]) == pytest.approx([-0.7126459] * 2 + [-0.6267845] * 2, rel=1e-6)


@pytest.mark.slow
def test_rolls_gain_stability_where_k_squared_is_a_third():
    """The mode that is one wavenumber aside is neutral where k² = 2r/5."""
    rolls = {"equations": {"a": "laplace(a) + a*(r - a^2 - b^2)", "b": "laplace(b) + b*(r - a^2 - b^2)"}}
    branch = mottle.steady(rolls | {"parameters": {"r": 1}}, wavelength=4 * np.pi, vary="r=0.1:2")
    assert listed(branch) == near(("onset", 0.25), ("branch", 0.625), ("eckhaus", 0.75))


def test_the_critical_patch_size_and_the_branch_that_leaves_there():
    found = mottle.steady(PATCH, at={"u": 0}, vary="L=1:6", switch=True)
    assert listed(found) == near(("branch", np.pi), rel=1e-7) and ends(found) == [
        ("range", "range"),
        ("joins", "range"),
    ]
    alive = found.where(found["branch"] == 1, drop=True).sel(field="u")
    assert alive["stable"].all() and (alive["value"] > np.pi - 1e-7).all() and (alive["min"] > -1e-6).all()


@pytest.mark.slow
def test_a_population_dies_out_at_a_branch_point():
    habitat = {"equations": {"u": "laplace(u) + u*(r + 2*cos(2*x) - u)"}, "domain": {"x": [0, "pi"]}}
    found = mottle.steady(habitat | {"parameters": {"r": 1}, "initial": {"u": 0.1}}, vary="r=-1:2")
    assert listed(found) == near(("branch", mathieu_a(0, 1)), rel=1e-7) and ends(found) == [("negative", "range")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "vary", "value"),
    [
        ({"equations": {"u": "laplace(u) - dx(u) + u*(1 - u)"}}, "L=1:5", 2 * np.pi / np.sqrt(3)),
        (
            {"equations": {"u": "conv(K, u) - u + u*(0.5 - u)"}, "kernels": {"K": {"shape": "laplace", "range": 1}}},
            "L=0.5:3",
            np.pi / 2,
        ),
        (
            {"equations": {"u": "laplace(u) + u*(where(abs(x) < L/2, 1, -1) - u)"}, "domain": {"x": [-12, 12]}},
            "L=1:2",
            np.pi / 2,
        ),
    ],
    ids=["in a river", "with a kernel", "in a hostile matrix"],
)
def test_other_critical_sizes(changes, vary, value):
    patch = mottle.load(PATCH | changes, {"L": 2})
    assert listed(mottle.steady(patch, at={"u": 0}, vary=vary)) == near(("branch", value), rel=1e-7)


@pytest.mark.slow
def test_bratus_fold():
    """It lies at 8z²/cosh²z, where z tanh z = 1."""
    z = brentq(lambda z: z * np.tanh(z) - 1, 1, 2)
    model = {"equations": {"u": "laplace(u) + p*exp(u)"}, "parameters": {"p": 1}, "initial": {"u": 0}}
    found = mottle.steady(model | {"domain": {"x": [0, 1], "boundary": "hostile"}}, vary="p=0.5:4")
    assert listed(found) == near(("fold", 8 * (z / np.cosh(z)) ** 2), rel=1e-7)


def test_each_mode_of_a_ring_crosses_once_even_at_the_ranges_end():
    model = {"equations": {"u": "laplace(u) + r*u - u^3"}, "parameters": {"r": 0.5}, "domain": {"x": [0, "2*pi"]}}
    found = mottle.steady(model, at={"u": 0}, vary="r=-1:4", switch=True)
    assert listed(found) == near(("branch", 0), ("branch", 1))
    uniform = found.where(found["branch"] == 1, drop=True).sel(field="u")
    assert (uniform["max"] ** 2).values == pytest.approx(uniform["value"].values, abs=1e-8)


def test_a_conserved_mass_can_be_the_parameter_and_gives_no_false_points():
    """The mode k is neutral where the mean m has 1 - 3m² = k²."""
    model = {"equations": {"u": "laplace(u^3 - u - laplace(u))"}, "parameters": {"m": 0.1}, "initial": {"u": "m"}}
    branch = mottle.steady(model, wavelength=8, vary="m=-0.9:0.9")
    edge = np.sqrt((1 - (np.pi / 4) ** 2) / 3)
    assert sorted(listed(branch)) == near(("onset", -edge), ("onset", edge))
    assert branch["mean"].values[:, 0] == pytest.approx(branch["value"].values, abs=1e-9)


def test_a_constrained_field_takes_part_in_the_onset():
    """Chemotaxis with a signal that adjusts at once: the wavenumber 1 is neutral at p = 4."""
    model = {"equations": {"u": "laplace(u) - p*dx(u*dx(v)) + u*(1 - u)"}, "constraints": {"v": "laplace(v) + u - v"}}
    branch = mottle.steady(model | {"parameters": {"p": 1}}, wavelength=2 * np.pi, vary="p=3:4.2")
    assert listed(branch) == near(("onset", 4), rel=1e-12)


@pytest.mark.slow
def test_an_onset_that_cannot_be_left_is_named(monkeypatch):
    monkeypatch.setattr("mottle.branches.search.from_onsets.leaving_onset", lambda *_: None)
    with pytest.warns(mottle.MottleWarning, match="leaves at b = 4.25 could not be started"):
        mottle.steady(BRUSSELATOR, wavelength=2 * np.pi, vary="b=4:4.6")


@pytest.mark.slow
def test_a_pattern_about_zero_returns_to_its_onset():
    model = {"equations": {"u": "laplace(u) + r*u - u^3"}, "parameters": {"r": 2}, "initial": {"u": "cos(x)"}}
    found = mottle.steady(
        model | {"domain": {"x": [0, "pi"], "boundary": "no-flux"}, "simulate": {"until": 3}}, vary="r=0:3"
    )
    assert listed(found) == near(("onset", 1)) and ends(found) == [("onset", "range")]


@pytest.mark.slow
def test_a_drift_between_walls_keeps_the_starts_mass():
    model = {"equations": {"u": "laplace(u) - v*dx(u)"}, "parameters": {"v": 1}, "initial": {"u": 1}}
    found = mottle.steady(model | {"domain": {"x": [0, 2], "boundary": "no-flux"}}, vary="v=0.5:3")
    v = found["value"].values
    assert found["max"].values[:, 0] == pytest.approx(2 * v / (1 - np.exp(-2 * v)), rel=1e-4) and not listed(found)
    assert mottle.summary(found)["fields"]["u"]["max"] == pytest.approx(2 / (1 - np.exp(-2)), rel=1e-8)


def test_near_a_supercritical_onset_the_amplitude_is_landaus():
    (onset,) = mottle.summary(mottle.turing_thresholds(BRUSSELATOR, vary="b=1:9"))["thresholds"]
    errors = []
    for excess in (1e-3, 1e-4):
        near_onset = mottle.load(BRUSSELATOR, {"b": onset["value"] + excess})
        u = mottle.summary(mottle.steady(near_onset, wavelength=2 * np.pi / onset["wavenumber"]))["fields"]["u"]
        errors.append((u["max"] - u["min"]) / 2 / (onset["amplitude"]["u"] * np.sqrt(excess)) - 1)
    assert onset["criticality"] == "supercritical" and abs(errors[1]) < 1e-3
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.05)


def second(k):
    return -k * k


def schnakenberg(z, apply, b):
    u, v = z
    return [apply(second, u) + 0.1 - u + u * u * v, 40 * apply(second, v) + b - u * u * v]


def chemotaxis(z, apply, chi):
    return apply(second, z) - chi * apply(lambda k: 1j * k, z * apply(lambda k: 1j * k / (1 + k * k), z)) + z * (1 - z)


def kuramoto_sivashinsky(z, apply, nu):
    return apply(lambda k: k**2 - nu * k**4, z) - apply(lambda k: 1j * k, z * z / 2)


#: The experiment, its wavelength and range, its rates in NumPy, and the kinds of points at which its stability changes.
OTHERS = {
    "Schnakenberg": (
        {"equations": {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "40*laplace(v) + p - u^2*v"}},
        (10, "p=0.8:2.2", schnakenberg, ["eckhaus"]),
    ),
    "Keller-Segel": (
        {"equations": {"u": "laplace(u) - p*dx(u*dx(v)) + u*(1 - u)"}, "constraints": {"v": "laplace(v) + u - v"}},
        (2 * np.pi, "p=3:8", chemotaxis, ["bloch"]),
    ),
    "Kuramoto-Sivashinsky": (
        {"equations": {"u": "-laplace(u) - p*laplace(laplace(u)) - u*dx(u)"}, "at": {"u": 0}},
        (2 * np.pi, "p=0.4:1.2", kuramoto_sivashinsky, ["eckhaus", "eckhaus"]),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_stability_along_a_branch_is_that_of_collocation(collocation, name):
    model, (wavelength, vary, rates, kinds) = OTHERS[name]
    branch = mottle.steady(model | {"parameters": {"p": 1}}, wavelength=wavelength, vary=vary)
    points = {point["sample"]: point["kind"] for point in mottle.summary(branch)["points"]}
    assert [points[sample + 1] for sample in np.flatnonzero(np.diff(branch["stable"].values))] == kinds
    check = collocation(rates, wavelength, 41)
    for sample in [sample for sample in branch["sample"].values[3::3] if sample not in points]:
        row = branch.sel(sample=sample, field=list(model["equations"]))
        u, speed = check.solved(row["profiles"].values, 0, value := row["value"].item())
        growth = max(check.spectrum(u, speed, value, 40, bloch)[0].real for bloch in (1, 5, 12, 20))
        assert row["stable"].item() == (growth < 0), value


class LostAtOnce(StepControl):
    is_lost = True


@pytest.mark.parametrize(
    ("limit", "value", "end", "message"),
    [
        ("MAX_UNKNOWNS_ON_BRANCH", 36, "under-resolved", "is under-resolved at d1"),
        ("StepControl", LostAtOnce, "lost", "was lost at"),
    ],
)
def test_a_branch_that_cannot_be_followed_says_so(monkeypatch, limit, value, end, message):
    monkeypatch.setattr(f"mottle.branches.continuation.walk.{limit}", value)
    with pytest.warns(mottle.MottleWarning) as caught:
        branch = mottle.steady(CENTRAL, wavelength=20, vary="d1=0.05:0.6")
    assert ends(branch) == [("onset", end)] and message in str(caught[0].message)


@pytest.mark.slow
def test_an_oscillation_that_the_quick_search_misses_is_found(monkeypatch):
    """With a typical rate that is far too low. The uniform mode of a λ-ω system grows like r ± 5i."""
    monkeypatch.setattr("mottle.branches.spectra.stability.typical_rate", lambda *_: 0.02)
    equations = {"u": "laplace(u) + r*u - 5*v", "v": "laplace(v) + r*v + 5*u", "w": "laplace(w)/50 - w/100"}
    model = {"equations": equations, "parameters": {"r": 0.05}, "domain": {"x": [0, 6], "boundary": "hostile"}}
    found = mottle.steady(model, at=dict.fromkeys("uvw", 0), vary="r=0:0.5")
    assert listed(found) == near(("hopf", (np.pi / 6) ** 2))
    assert mottle.summary(found)["growth"] == pytest.approx(-0.01 - (np.pi / 6) ** 2 / 50)
    assert mottle.summary(mottle.steady(mottle.load(model, {"r": 0.3}), at=dict.fromkeys("uvw", 0)))["stable"] is False


@pytest.mark.slow
def test_a_branch_is_stored_drawn_and_shows_its_progress(cli):
    line = f"steady {CENTRAL} --wavelength 20 --set d1=0.1 --vary d1=0.05:0.6 -o b.nc --csv b.csv --progress"
    printed = cli(line)
    assert "branch 100%" in printed.stderr and "0.4564811" in printed.stdout
    main, *insets = mottle.plot("b.nc", "b.png").axes
    assert {line.get_linestyle() for line in main.lines} >= {"-", "--"} and len(insets) == 4
    assert Path("b.csv").read_text().startswith("sample,field,mean,min,max")
