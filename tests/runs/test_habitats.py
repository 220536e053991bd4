"""Walls, cut kernels, constraints and data through checkpoints, sweeps, checks and stored starts."""

import mottle
import numpy as np
import pytest
import xarray as xr

LINE = {"x": [0, "L"]}
BASE = {
    "equations": {"u": "laplace(u) + u*(1 - u)"},
    "parameters": {"L": 5},
    "domain": LINE,
    "initial": {"u": "1 + cos(2*pi*x/L)/2"},
    "simulate": {"until": 4, "frames": 5},
}
SIGNAL = {"equations": {"u": "laplace(u) - div(u*grad(s)) + u*(1 - u)"}, "constraints": {"s": "laplace(s) - s + u"}}
SEEDS = {
    "equations": {"u": "conv(K, 2*u*exp(-u))"},
    "kind": "map",
    "domain": LINE | {"points": 64, "boundary": "hostile"},
}
FEATURES = {
    "hostile": {"domain": LINE | {"boundary": "hostile"}},
    "formula": {"walls": {"u": {"left": "u = 1 + sin(t)/2", "right": "dx(u) + u^2 = 0"}}},
    "river": {"equations": {"u": "laplace(u) - dx(u) + u*(1 - u)"}, "walls": {"u": {"right": "outflow"}}},
    "slope": {
        "equations": {"u": "laplace(u) - div(u*grad(x/2)) + u*(1 - u)"},
        "domain": LINE | {"boundary": "no-flux"},
    },
    "channel": {
        "domain": LINE | {"y": [0, 5], "boundary": ["periodic", "hostile"]},
        "initial": {"u": "sin(pi*y/5)*(2 + cos(2*pi*x/L))"},
    },
    "rescaled": {
        "equations": {"u": "laplace(u) + u*(1 - conv(K, u))"},
        "kernels": {"K": {"shape": "laplace", "range": 1, "walls": "rescale"}},
        "domain": LINE | {"boundary": "no-flux"},
    },
    "cut map": SEEDS | {"kernels": {"K": {"formula": "exp(-(x - 0.3)^2)"}}},
    "transform": {"equations": {"u": "conv(K, u) + u*(1 - u)"}, "kernels": {"K": {"transform": "-abs(k)^1.5"}}},
    "constraint": SIGNAL,
    "constraint at walls": SIGNAL | {"walls": {"s": "hostile"}},
    "nonlinear constraint": SIGNAL | {"constraints": {"s": "s^2 = 1 + u"}, "initial": BASE["initial"] | {"s": -1}},
    "constrained map": SEEDS | {"equations": {"u": "2*s*exp(-s)"}, "constraints": SIGNAL["constraints"]},
    "data": {
        "equations": {"u": "laplace(u) + u*(q*rain - u)"},
        "data": {"q": {"x": [0, 2, 6], "values": [1, 2, 0]}, "rain": {"t": [0, 1, 4], "values": [1, 0, 2]}},
        "domain": LINE | {"boundary": "no-flux"},
    },
}


@pytest.fixture(params=FEATURES)
def experiment(request):
    return mottle.load(BASE | FEATURES[request.param])


@pytest.mark.slow
def test_a_run_that_is_resumed_has_the_same_numbers(experiment):
    # Else the longest step of a forced run would depend on its end.
    experiment = experiment.updated({"simulate.max_step": 0.02})
    mottle.simulate(experiment.updated({"simulate.until": 2, "simulate.frames": 3}), output="run.nc").close()
    with mottle.simulate(experiment, output="run.nc", resume=True) as resumed:
        whole = mottle.simulate(experiment)
        assert list(resumed) == list(experiment.fields)
        xr.testing.assert_equal(resumed.isel(t=-1), whole.isel(t=-1))


@pytest.mark.slow
def test_a_sweep_over_the_size_agrees_with_single_runs(experiment):
    swept = mottle.sweep("simulate", experiment, over={"L": [4, 5]}, workers=2)
    for length in (4, 5):
        alone = mottle.summary(mottle.simulate(experiment.updated({"L": length})))["fields"]
        for name in experiment.fields:
            assert swept[f"{name}_mean"].sel(L=length) == pytest.approx(alone[name]["mean"], rel=1e-9)


@pytest.mark.slow
def test_a_finer_run_confirms_it_and_its_last_frame_can_go_on(experiment):
    with mottle.simulate(experiment, output="run.nc", check=True) as run:
        assert max(mottle.summary(run)["checked"].values()) < 5e-5
        later = mottle.simulate(experiment.updated({"start.file": "run.nc", "simulate.until": 1}))
        assert mottle.pattern(run) == mottle.summary(run)["pattern"]
        for name in run:
            assert later[name][0].max() == pytest.approx(run[name][-1].max().item(), rel=1e-2)


def test_the_critical_patch_size_is_pi():
    patch = BASE | FEATURES["hostile"] | {"simulate": {"until": 2000}}
    peaks = mottle.sweep("simulate", patch, over={"L": [0.99 * np.pi, 1.01 * np.pi]}, workers=1)["u_max"]
    # Just beyond it, the amplitude is 3π/8 times the growth rate.
    assert peaks[0] < 1e-15 and peaks[1] == pytest.approx(3 * np.pi / 8 * (1 - 1.01**-2), rel=1e-2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"L": -1}, "domain.x: .*reversed"),
        ({"domain.x": [0, "M"]}, "domain.x: unknown name 'M'"),
        ({"domain.x": [0, "u"]}, "domain.x: only parameters"),
        ({"domain.boundary": ["hostile", "no-flux"]}, r"domain.boundary: .*\[walls\]"),
        ({"domain.boundary": "outflow"}, r"domain.boundary: .*\[walls\]"),
        ({"domain.y": [0, 1], "domain.boundary": ["periodic", "hostile"], "walls.u.left": "hostile"}, "bottom, top"),
    ],
)
def test_refusals_of_a_domain(changes, message):
    with pytest.raises(mottle.InputError, match=message):
        mottle.load(BASE, changes)


def test_an_analysis_of_the_domains_modes_cannot_vary_its_size():
    with pytest.raises(mottle.InputError, match="domain: it depends on 'L'"):
        mottle.turing_thresholds(BASE, vary=("L", 1, 9), finite=True)


def test_the_summary_names_the_walls_in_force():
    changes = {"walls.u": "hostile", "walls.u.left": "no-flux"}
    summary = mottle.summary(mottle.simulate(mottle.load(BASE, changes)))
    assert (summary["boundary"], summary["walls"]) == ("mixed", {"u": {"left": "no-flux", "right": "hostile"}})
