"""Ordinary runs that must not stall. Their cost is judged by steps and grids, never by the clock."""

from types import SimpleNamespace

import mottle
import numpy as np
import pytest
from mottle.pde.base import work
from mottle.pde.base.engine import Problem
from mottle.pde.selection import comparison
from mottle.pde.stencil.solver import StencilSolver
from mottle.pde.stencil.time import newton
from mottle.runs import checking, engines
from mottle.runs.starts.first_grid import first_grid_for
from mottle.runs.starts.start import Start
from mottle.runs.storage.checkpoint import Checkpoint, pack, unpack
from scipy.special import erf

SQUARE = {"x": [0, 10], "y": [0, 10]}


@pytest.fixture
def without_solves(monkeypatch):
    def refuse(self):
        raise AssertionError("a step has used Newton's method")

    monkeypatch.setattr(newton.ModifiedNewton, "solve", refuse)


@pytest.mark.usefixtures("without_solves")
def test_explicit_steps_carry_and_spread_a_wave_and_keep_its_total(spatial):
    equation = {"u": "0.3*laplace(u) - 2*dx(u) + dy(u)"}
    experiment = spatial(equation, {"u": "2 + cos(x)*sin(2*y)"}, 2, {"y": [0, "2*pi"]}, 1e-6)
    last = mottle.simulate(experiment.updated({"simulate.method": "stencil"}))["u"][-1]
    exact = 2 + np.exp(-0.3 * 5 * 2) * np.cos(last["x"] - 4) * np.sin(2 * (last["y"] + 2))
    assert abs(last - exact).max() < 1e-5 and last.mean() == pytest.approx(2, abs=1e-14)


@pytest.mark.usefixtures("without_solves")
def test_explicit_steps_follow_a_kernel(spatial):
    """A Gaussian kernel of range 1 multiplies the wave cos(x) cos(y) by exp(-1)."""
    kernels = {"K": {"shape": "gaussian", "range": 1}}
    equation, start = {"u": "laplace(u) + 4*conv(K, u)"}, {"u": "cos(x)*cos(y)"}
    experiment = spatial(equation, start, 2, {"y": [0, "2*pi"]}, 1e-6, kernels=kernels)
    last = mottle.simulate(experiment.updated({"simulate.method": "stencil"}))["u"][-1]
    assert abs(last - np.exp(2 * (4 / np.e - 2)) * np.cos(last["x"]) * np.cos(last["y"])).max() < 2e-5


def test_random_seeds_fill_empty_ground_in_few_steps(spatial):
    """While they are faint, their total grows at the rate 1."""
    equation, start = {"u": "0.01*laplace(u) + u*(1 - u)"}, {"u": "where(noise() > 2.7, 1e-7, 0)"}
    domain = {"x": [0, 3], "y": [0, 3], "boundary": "no-flux"}
    run = mottle.simulate(spatial(equation, start, 40, domain, 1e-6, 21))
    totals = run["u"].mean(["x", "y"])
    assert totals[1:3].values == pytest.approx(totals[0].item() * np.exp([2, 4]), rel=1e-4)
    assert run["u"].min() >= 0 and run["u"][-1].min() > 0.9999 and mottle.summary(run)["steps"] < 1000


def test_vegetation_sown_in_single_cells_spreads_without_a_runaway_grid(spatial):
    """The model of Rietkerk et al. (2002). The plants' fronts are about half a metre wide."""
    infiltration = "0.2*o*(p + 1)/(p + 5)"
    equations = {
        "p": "0.1*laplace(p) + 0.5*w*p/(w + 5) - 0.25*p",
        "w": f"0.1*laplace(w) + {infiltration} - 0.05*w*p/(w + 5) - 0.2*w",
        "o": f"100*laplace(o) + 1 - {infiltration}",
    }
    start = {"p": "where(noise() > 2.3, 50, 0)", "w": 5, "o": 25}
    run = mottle.simulate(spatial(equations, start, 100, {"x": [0, 200], "y": [0, 200]}, 1e-6))
    summary = mottle.summary(run)
    assert run.sizes["x"] <= 512 and summary["steps"] < 2000 and not summary["warnings"]


@pytest.mark.parametrize(
    ("start", "is_sown"),
    [
        ("where(noise() > 3.5, 1, 0)", True),
        ("abs(noise())", False),
        ("0.5 + 0.1*noise()", False),
        ("0.1 + 0.1*noise()", False),
        ("where(noise() < -2, 3 + 0.7*noise(), 0)", True),
    ],
)
def test_only_sown_noise_gets_cells_as_narrow_as_a_front(spatial, start, is_sown):
    """A front of this model is about √(D/r) = 0.05 wide. No mode grows on its empty ground to ask for cells."""
    experiment = spatial({"u": "0.0025*laplace(u) + u*(1 - u)*(u - 0.1)"}, {"u": start}, 1, SQUARE)
    spacing = max(first_grid_for(experiment, Start(experiment)).grid.spacings)
    assert (spacing < 2 * 0.05) == is_sown


def test_more_points_lessen_the_error_of_a_start_that_does_not_meet_its_wall(spatial):
    """The note on the first moments advises them."""
    walls, domain = {"u": {"left": "hostile", "right": "no-flux"}}, {"x": [0, 100], "y": [0, 10], "points": [512, 32]}
    last = mottle.simulate(spatial({"u": "laplace(u)"}, {"u": 1}, 1, domain, 1e-6, 2, walls=walls))["u"][-1]
    assert abs(last - erf(last["x"] / 2)).max() < 1e-4


def test_a_river_fills_with_a_load_that_does_not_diffuse(spatial):
    walls = {"c": {"left": "c = 0.77", "right": "outflow"}}
    run = mottle.simulate(spatial({"c": "-0.62*dx(c) - 0.006*c"}, {"c": 0}, 800, {"x": [0, 320]}, 1e-6, walls=walls))
    front = 0.62 * run["t"]
    error = abs(run["c"] - 0.77 * np.exp(-0.006 * run["x"] / 0.62) * (run["x"] < front))
    assert error.where(abs(run["x"] - front) > 15).max() < 1e-6 and mottle.summary(run)["steps"] < 12000


@pytest.mark.slow
def test_a_channel_fills_and_loses_its_load_at_the_right_rate(spatial):
    """The rate is the least eigenvalue of Graetz's problem, with diffusion along the channel too."""
    walls = {"c": {"left": "c = 1", "right": "outflow", "bottom": "hostile", "top": "hostile"}}
    equation, domain = {"c": "laplace(c)/50 - 6*y*(1 - y)*dx(c)"}, {"x": [0, 6], "y": [0, 1], "points": [48, 32]}
    run = mottle.simulate(spatial(equation, {"c": 0}, 40, domain, 1e-4, walls=walls))
    along = run["c"][-1].mean("y").sel(x=slice(4, 5.2))
    assert -np.polyfit(along["x"], np.log(along), 1)[0] == pytest.approx(0.150469, rel=3e-3)
    assert mottle.summary(run)["steps"] < 1000


GAPS = {
    "model": "nonlocal-cooperation",
    "parameters": {"alpha": 0.03, "d1": 0.06},
    "domain": {"x": [0, 50], "y": [0, 50], "boundary": "no-flux"},
    "initial": {"prey": "prey_eq*(1 + 0.05*noise())"},
    "simulate": {"until": 100, "frames": 5, "tolerance": 1e-3},
}


@pytest.mark.filterwarnings("ignore:'prey' goes negative")
@pytest.mark.parametrize("tolerance", [1e-3, 1e-2])
def test_sharp_gaps_that_grow_out_of_noise_are_resolved_without_a_runaway_grid(tolerance):
    """A gap is about 0.5 across at its edge. The predator's growth has a pole at prey = -0.01."""
    run = mottle.simulate(mottle.load(GAPS, {"simulate.tolerance": tolerance}))
    assert abs(run["prey"][-1].min()) < 0.005 and 80 <= min(run["prey"].shape[1:]) <= max(run["prey"].shape[1:]) <= 256
    assert "switches" not in mottle.summary(run)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-6, 3e-4, 1e-3, 1e-2])
def test_a_density_that_goes_negative_is_taken_over_by_stencils(tolerance):
    """The grid is far too coarse for the gap, and the predator's growth has a pole just below zero."""
    changes = {"domain.x": [0, 40], "domain.points": 64, "parameters.d1": 0.02, "parameters.beta": 1e-3}
    start = {"initial.prey": "prey_eq*(1 - 0.5*cos(pi*(x - 20.1)/40)^8)", "initial.predator": "predator_eq"}
    settings = {"simulate.until": 60, "simulate.tolerance": tolerance}
    with pytest.warns(mottle.MottleWarning) as caught:
        run = mottle.simulate(mottle.load("nonlocal-cooperation", changes | start | settings))
    assert mottle.summary(run)["switches"][0]["reason"] == "the density 'prey' goes negative"
    assert run["prey"][-1].min() >= 0 and any("goes negative" in str(warning.message) for warning in caught)


#: The faster field makes explicit steps on stencils dear, and the empty ground is soon filled.
FILLING = {
    "equations": {"u": "0.1*laplace(u) + u*(1 - u) + 0.2*u*(1 - u)*sin(v)", "v": "100*laplace(v) + 3*cos(2*t) + u"},
    "domain": SQUARE,
    "initial": {"u": "exp(-(x - 5)^2 - (y - 5)^2)", "v": 0},
    "simulate": {"until": 16, "frames": 5, "tolerance": 1e-4},
}


@pytest.fixture
def early_trials(monkeypatch):
    monkeypatch.setattr(comparison, "_WORK_TO_TRIAL", 0.05)


@pytest.mark.slow
@pytest.mark.usefixtures("early_trials")
def test_a_trial_hands_the_run_to_the_faster_engine():
    whole = mottle.simulate(FILLING)
    (switch,) = mottle.summary(whole)["switches"]
    assert switch["reason"] == "a trial found the spectral engine faster"
    forced = mottle.simulate(mottle.load(FILLING, {"simulate.method": "stencil"}))
    for name in "uv":
        assert whole[name].mean(["x", "y"]).values == pytest.approx(forced[name].mean(["x", "y"]).values, abs=2e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("early_trials")
def test_the_check_of_an_invasion_begins_on_stencils_too(monkeypatch):
    """A Fourier series would fill the empty ground before the front. The finer run is stopped as it is set up."""

    def stop(problem):
        raise mottle.NumericalError("it is on stencils")

    monkeypatch.setattr(checking, "StencilSolver", stop)
    with pytest.warns(mottle.MottleWarning, match="it is on stencils"):
        assert mottle.summary(mottle.simulate(FILLING, check=True))["method"] == "spectral"


@pytest.mark.slow
@pytest.mark.usefixtures("early_trials")
def test_a_stored_run_goes_on_with_the_same_digits_through_sweeps_and_trials():
    experiment = mottle.load(FILLING)
    whole = engines.begin(experiment, 1)[0]
    while not whole.advance(16.0):
        pass
    engine, first, beginning = engines.begin(experiment, 1)
    for t in (0.5, 4.0, whole.switches[0].t * 0.98, 15.0, 16.0):
        stored = Checkpoint(
            experiment.to_dict(), 1, 0.0, 5, beginning, engine.steps, engine.name, engine.snapshot(), []
        )
        engine = engines.revive(experiment, first, unpack(pack(stored)))
        while not engine.advance(t):
            pass
    assert engine.switches == whole.switches and np.array_equal(engine.fields_at(16.0), whole.fields_at(16.0))


def test_the_digits_of_explicit_steps_do_not_depend_on_the_threads(spatial, monkeypatch):
    domain = SQUARE | {"points": [440, 600]}
    start, walls = {"u": "exp(-(x - 3)^2 - (y - 5)^2)"}, {"u": "hostile"}
    experiment = spatial({"u": "0.001*laplace(u) + u*(1 - u)"}, start, 0.1, domain, 1e-4, walls=walls)
    runs = []
    for threads in ("1", "2"):
        monkeypatch.setenv("MOTTLE_THREADS", threads)
        runs.append(mottle.simulate(experiment)["u"].values)
    assert np.array_equal(*runs)


DENT = {
    "equations": {"u": "0.1*laplace(u) + (u - 1)*(1 - (u - 1)^2)"},
    "domain": {"x": [-15, 15], "y": [-15, 15]},
    "initial": {"u": "1 - 1e-3*exp(-x^2 - y^2)"},
    "simulate": {"until": 2, "frames": 2},
}


def test_an_unstable_state_is_left_to_the_spectral_engine_only_while_rounding_cannot_matter():
    """The dent is still linear at the end, and so a Gaussian that spreads and grows."""
    run = mottle.simulate(DENT, output="dent.nc")
    exact = 1 - 1e-3 * np.exp(2 - (run["x"] ** 2 + run["y"] ** 2) / 1.8) / 1.8
    assert mottle.summary(run)["method"] == "spectral" and abs(run["u"][-1] - exact).max() < 1e-7
    run.close()
    longer = mottle.load(DENT, {"simulate.until": 16})
    with pytest.warns(mottle.MottleWarning, match="untrustworthy from t = 13.8.*anew"):
        mottle.simulate(longer, output="dent.nc", resume=True)
    assert engines.begin(longer, 1)[0].method_name == "stencil"


def test_a_drift_layer_at_a_wall_is_resolved_in_the_plane(spatial):
    """The steady state is sin(πy) times two exponentials in x, of which one is a layer of width 0.04 at the outlet."""
    walls = {"c": {"left": "c = sin(pi*y)", "right": "dx(c) = 0", "bottom": "hostile", "top": "hostile"}}
    equation, domain = {"c": "0.04*laplace(c) - dx(c) - 0.5*c"}, {"x": [0, 3], "y": [0, 1]}
    last = mottle.simulate(spatial(equation, {"c": 0}, 15, domain, 1e-6, 2, walls=walls))["c"][-1]
    slow, fast = np.sort(np.roots([0.04, -1, -0.5 - 0.04 * np.pi**2]))
    exact = np.exp(slow * last["x"]) - slow / fast * np.exp(3 * slow + fast * (last["x"] - 3))
    assert abs(last - exact * np.sin(np.pi * last["y"])).max() < 5e-5


def test_a_seed_between_the_points_stays_symmetric_as_it_divides():
    """Aliasing breaks the mirror symmetry, and each division of the spot amplifies that."""
    seed = "exp(-((x - 0.613)^2 + 2*(y - 0.587)^2)/0.01)"
    run = mottle.simulate(
        {
            "equations": {"u": "2e-5*laplace(u) + 0.04*(1 - u) - u*v^2", "v": "1e-5*laplace(v) + u*v^2 - 0.1*v"},
            "domain": {"x": [0, 1.2], "y": [0, 1.2]},
            "initial": {"u": f"1 - 0.5*{seed}", "v": f"0.25*{seed}"},
            "simulate": {"until": 1000, "frames": 2, "tolerance": 1e-4},
        }
    )
    v = run["v"].values[-1]
    k = 2 * np.pi * np.fft.rfftfreq(len(v), 1.2 / len(v))[:, None]
    mirrored = np.fft.irfft(np.fft.rfft(v, axis=0).conj() * np.exp(-2j * k * 0.613), len(v), axis=0)
    assert np.abs(v - mirrored).max() < 1e-3 * v.max()


@pytest.mark.parametrize(("covered", "expected"), [([1, 2], 16), ([3, 2], 2), ([5], np.inf)])
def test_a_trial_is_judged_by_the_efficiency_that_its_growth_could_reach(covered, expected):
    """Each look takes one unit of work. The last growth is carried on for three more, and a fall is not."""
    marks = list(zip(np.cumsum([0, *covered]), range(len(covered) + 1), strict=True))
    assert comparison._extrapolated_efficiency(marks) == pytest.approx(expected)


@pytest.mark.parametrize(("growth", "is_due"), [(1, False), (40, True)])
def test_a_failed_trial_is_repeated_sooner_once_the_mesh_has_grown(growth, is_due):
    def failing(watcher):
        raise mottle.NumericalError("the step collapses")

    judge = comparison.EngineComparison(SimpleNamespace(values=[0], until=np.inf), comparison.ComparisonState())
    engine = SimpleNamespace(cells=10**5, t=0.0, work=0.0)
    assert not judge.is_other_faster(engine, failing, 1.0)
    engine.cells *= growth
    # Each look comes after eight steps, so this is the work of some ten trials.
    for _ in range(64):
        engine.t, engine.work = engine.t + 1, engine.work + 8 * work.USUAL_SPECTRAL_STEP * engine.cells
        efficiency = judge.efficiency_to_beat(engine)
    assert (efficiency is not None) == is_due


def test_a_hopeless_trial_of_stencils_ends_before_their_steps_have_settled():
    """To see that an efficiency has settled takes seven looks, of eight steps each."""
    experiment = mottle.load(
        {
            "equations": {"u": "0.01*laplace(u) + sin(t)"},
            "domain": SQUARE | {"points": 32},
            "initial": {"u": "cos(pi*x/5)"},
            "simulate": {"until": 100},
        }
    )
    problem = Problem(experiment.model, experiment.grid, Start(experiment).smooth_part(experiment.grid), 100.0)
    trial = comparison._TrialRun(efficiency=1e30, most_work=np.inf)
    other = StencilSolver(problem, trial)
    assert trial.gain_of(other) < 1 and other.steps < 7 * 8
