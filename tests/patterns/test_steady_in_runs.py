"""Runs that start from steady states: how they are chosen and laid out, and whether they grow as the spectrum says."""

import mottle
import numpy as np
import pytest

pytestmark = pytest.mark.slow
CENTRAL = "nonlocal-cooperation"


@pytest.fixture(scope="module")
def branch(tmp_path_factory):
    path = tmp_path_factory.mktemp("branch") / "branch.nc"
    mottle.save(mottle.steady(mottle.load(CENTRAL, {"d1": 0.1}), wavelength=20, vary="d1=0.05:0.6"), path)
    return str(path)


def from_branch(branch, changes, **options):
    start = {"start.file": branch, "domain.x": [0, 60], "simulate.until": 5, "simulate.frames": 2}
    return mottle.simulate(mottle.load(CENTRAL, start | changes), **options)


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_a_pattern_is_repeated_over_the_domain_and_stays(branch, boundary):
    run = from_branch(branch, {"d1": 0.1, "domain.boundary": boundary})
    assert np.abs(run["prey"][-1] - run["prey"][0]).max() < 1e-5 and not mottle.summary(run)["notes"]
    assert run["prey"][0].mean() == pytest.approx(0.5568893, rel=1e-6)


def test_any_sample_can_start_a_run(branch, points_of):
    (fold,) = points_of(mottle.open_result(branch), "fold")
    run = from_branch(branch, {"d1": 0.4564811, "start.sample": fold["sample"]})
    assert np.abs(run["prey"][-1] - run["prey"][0]).max() < 1e-4 and not mottle.summary(run)["notes"]
    notes = mottle.summary(from_branch(branch, {"d1": 0.5, "start.sample": fold["sample"]}))["notes"]
    assert any("a solution for d1 = 0.456481" in note for note in notes)


def test_without_a_sample_the_stable_part_is_taken_and_each_point_of_a_sweep_takes_its_own(branch):
    start = {"start.file": branch, "domain.x": [0, 20], "simulate.until": 1e-6}
    lows = mottle.sweep("simulate", mottle.load(CENTRAL, start), over={"d1": [0.05, 0.1]}, workers=1)["prey_min"]
    assert lows.values == pytest.approx([0.0213, 0.0365], abs=2e-3)


def test_noise_follows_the_seed(branch):
    firsts = [
        from_branch(branch, {"d1": 0.1, "domain.points": 512, "simulate.seed": seed, "start.noise": noise})["prey"][0]
        for seed, noise in ((0, 0), (0, 1e-3), (0, 1e-3), (1, 1e-3))
    ]
    assert firsts[1].equals(firsts[2]) and not firsts[1].equals(firsts[3])
    assert 3e-4 < (firsts[1] - firsts[0]).std() < 7e-4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.x": [0, 50]}, r"holds 2.5 of its wavelengths.*domain.x=\[0, 40\]"),
        ({"start.sample": 999}, "no sample 999"),
        ({"start.t": 1}, "leave start.t out"),
        ({"domain": "none"}, "no domain"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(branch, changes, message):
    with pytest.raises(mottle.InputError, match=message):
        mottle.simulate(mottle.load(CENTRAL, {"start.file": branch} | changes))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda result: result.drop_vars("profiles"), "a part of this result was removed"),
        (lambda result: result.isel(place=slice(100)), "a part of its profile was removed"),
        (lambda result: result.sel(field=["prey"]), "no profile of the field 'predator'"),
        (lambda result: result.assign(profiles=result["profiles"] * np.nan), "missing or not finite"),
    ],
)
def test_a_result_that_has_lost_a_part_is_refused(branch, change, message):
    mottle.save(change(mottle.open_result(branch)), "cut.nc")
    with pytest.raises(mottle.InputError, match=f"cut.nc: .*{message}"):
        from_branch("cut.nc", {})


def test_a_run_of_several_wavelengths_gives_the_pattern_of_another(branch):
    from_branch(branch, {"d1": 0.1, "domain.x": [0, 40]}, output="run.nc")
    at_value = mottle.load(CENTRAL, {"d1": 0.1})
    own = mottle.summary(mottle.steady("run.nc", start="run.nc"))
    assert own["wavelength"] == pytest.approx(20) and own["growth"] == pytest.approx(-0.0013328, abs=5e-8)
    stretched, direct = (mottle.summary(mottle.steady(at_value, wavelength=22, start=s)) for s in ("run.nc", None))
    assert stretched["fields"]["prey"] == pytest.approx(direct["fields"]["prey"], rel=1e-7)


def disturbed(experiment, pattern, wavelengths, until):
    """The spectra of the first field over time, in a run that starts from the pattern with a faint long wave on it."""
    profiles = np.tile(pattern["profile"].values, wavelengths)
    wave = 1 + 1e-6 * np.cos(2 * np.pi * np.arange(profiles.shape[1]) / profiles.shape[1])
    changes = {f"initial.{name}": values * wave for name, values in zip(experiment.fields, profiles, strict=True)}
    changes |= {"domain.x": [0, 20 * wavelengths], "simulate.until": until, "simulate.frames": 401}
    run = mottle.simulate(experiment.updated(changes | {"simulate.tolerance": 1e-11}))
    return run["t"].values, np.fft.rfft(run[experiment.fields[0]].values)


@pytest.mark.parametrize("rainfall", [1.6, 1.8])
def test_runs_confirm_both_sides_of_the_eckhaus_point(klausmeier, rainfall):
    experiment = klausmeier.updated({"A": rainfall})
    pattern = mottle.steady(experiment, wavelength=20)
    predicted = pattern["bloch_growth"].sel(bloch=1 / 8)[0].item()
    t, spectra = disturbed(experiment, pattern, 8, 300)
    measured = np.polyfit(t[200:], np.log(np.abs(spectra[200:, 9])), 1)[0]
    assert measured == pytest.approx(predicted, rel=0.01)
    assert (measured < 0) == mottle.summary(pattern)["stable"] == (rainfall > 1.697034)


@pytest.mark.parametrize("d1", [0.12, 0.13])
def test_runs_confirm_both_sides_of_the_hopf_point(d1):
    """A damped oscillation about a constant has differences that obey a recurrence of second order (Prony)."""
    experiment = mottle.load(CENTRAL, {"d1": d1})
    pattern = mottle.steady(experiment, wavelength=20)
    found = mottle.summary(pattern)
    t, spectra = disturbed(experiment, pattern, 1, 400)
    steps = np.diff(spectra[100:, 0].real)
    weights = np.linalg.lstsq(np.column_stack([steps[1:-1], steps[:-2]]), steps[2:])[0]
    measured = np.log(np.roots([1, *-weights])[0]) / t[1]
    assert [measured.real, abs(measured.imag)] == pytest.approx(found["eigenvalues"][0], rel=0.01)
    assert (measured.real < 0) == found["stable"] == (d1 < 0.1248699)
