"""Resuming, stored starts and sweeps with the stencil engine, and across a change of engine."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import mottle
import numpy as np
import pytest
import xarray as xr
from mottle.runs import engines
from mottle.runs.simulation import Run
from mottle.runs.storage.engine_layouts import LAYOUTS

STIFF = Path(__file__).parents[2] / "benchmarks" / "stiff"
FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
INVASION = {
    "equations": {"u": "laplace(u) + u*(1 - u)"},
    "initial": {"u": "exp(-x^2)"},
    "domain": {"x": [-150, 150]},
    "simulate": {"until": 20, "frames": 21},
}
SOURCES = {
    "switching": mottle.load(STIFF / "spike.toml", {"simulate.frames": 2001}),
    "graded": mottle.load(STIFF / "lethal-surroundings.toml"),
    "refining": mottle.load(STIFF / "drylands.toml"),
    "corner": mottle.load(INVASION, {"equations.u": "laplace(u^2) + u*(1 - u)", "domain.points": 600}),
    "kernel": mottle.load(
        INVASION | {"equations": {"u": "conv(K, u) - u^2"}, "kernels": {"K": {"shape": "tophat", "range": 2}}}
    ),
    "departure": mottle.load(INVASION, {"equations.u": "laplace(u) - u*(1 - u)", "initial.u": "1 - exp(-x^2)"}),
    "plane": mottle.load(
        STIFF / "forced-disc.toml", {"domain.points": 24, "simulate.tolerance": 1e-4, "simulate.until": 2}
    ),
}


class Killed(Exception):
    pass


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mottle.MottleWarning")
@pytest.mark.parametrize("name", SOURCES)
def test_a_run_that_is_killed_again_and_again_ends_with_the_same_numbers(monkeypatch, name):
    """Each life ends at the first checkpoint that lies some steps on, so resumptions fall in all phases."""
    experiment, save, lives = SOURCES[name].updated({"simulate.checkpoint_seconds": 0}), Run.save, []
    unbroken = mottle.simulate(experiment)
    stretch = mottle.summary(unbroken)["steps"] // 9

    def save_and_die(run):
        if run.engine.steps >= stretch * (len(lives) + 1):
            save(run)
            lives.append(run.engine.method_name)
            raise Killed

    monkeypatch.setattr("mottle.pde.base.work.WORK_PER_CALL", 3e5)
    monkeypatch.setattr(Run, "_save_during_run", save_and_die)
    while True:
        try:
            resumed = mottle.simulate(experiment, output="run.nc", resume=True)
            break
        except Killed:
            continue
    xr.testing.assert_identical(resumed, unbroken)
    assert len(lives) >= 8 and set(lives) == ({"spectral", "stencil"} if name == "switching" else {"stencil"})


@pytest.mark.parametrize("name", ["switching", "corner", "kernel", "plane"])
def test_a_snapshot_after_any_step_holds_all_that_the_next_step_needs(monkeypatch, name):
    monkeypatch.setattr("mottle.pde.base.work.WORK_PER_CALL", 1)
    engine = engines.begin(SOURCES[name], threads=1)[0]
    layout, until = LAYOUTS[engine.name], engine.problem.until
    while engine.steps < (300 if name == "switching" else 70):
        copy = type(engine)(engine.problem)
        copy.restore(layout.read(layout.write(engine.snapshot())))
        for one in (engine, copy):
            one.advance(until)
        assert copy.t == engine.t and np.array_equal(copy.fields_at(copy.t), engine.fields_at(engine.t))
    assert engine.method_name == "stencil"


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e4, 3e5, 2e6])
def test_so_does_a_process_that_is_killed_around_a_switch(size):
    settings = {"simulate.until": 3000, "simulate.frames": 1501, "simulate.checkpoint_seconds": 0}
    options = [f"--set={key}={value}" for key, value in settings.items()]
    process = subprocess.Popen(
        [sys.executable, "-m", "mottle", "simulate", STIFF / "spike.toml", *options, "-o", "run.nc"]
    )
    frames = Path("run.nc.part/frames")
    while process.poll() is None and not (frames.exists() and frames.stat().st_size > size):
        time.sleep(0.001)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    experiment = mottle.load(STIFF / "spike.toml", settings)
    resumed = mottle.simulate(experiment, output="run.nc", resume=True)
    xr.testing.assert_identical(resumed, mottle.simulate(experiment))
    assert mottle.summary(resumed)["switches"] and os.listdir() == ["run.nc"]


def test_a_finished_invasion_is_extended():
    mottle.simulate(mottle.load(INVASION, {"simulate.until": 8, "simulate.frames": 9}), output="run.nc")
    xr.testing.assert_equal(mottle.simulate(INVASION, output="run.nc", resume=True), mottle.simulate(INVASION))


@pytest.mark.parametrize("points", ["auto", 1500])
def test_a_stored_frame_keeps_its_tails_as_a_start(points):
    mottle.simulate(INVASION, output="first.nc")
    changes = {"start.file": "first.nc", "simulate.until": 40, "domain.points": points}
    second = mottle.simulate(mottle.load(INVASION, changes))["u"][-1]
    whole = mottle.simulate(mottle.load(INVASION, {"simulate.until": 60, "domain.points": len(second)}))["u"][-1]
    assert second.values == pytest.approx(whole.values, rel=1e-3, abs=0) and second[0] < 1e-12


def test_a_sweep_chooses_for_each_point():
    base = mottle.load(INVASION | {"equations": {"u": "laplace(u) + r*u - u^2"}, "parameters": {"r": 1}})
    swept = mottle.sweep("simulate", base, over={"r": [-1, 1]}, workers=1)
    assert swept["method"].values.tolist() == ["spectral", "stencil"]


@pytest.mark.parametrize(("name", "until"), [("stencil.nc", 2), ("switched.nc", 8), ("stencil-map.nc", 8)])
def test_stored_checkpoints_of_these_engines_go_on(name, until):
    shutil.copy(FIXTURES / name, name)
    run = mottle.simulate(mottle.load(FIXTURES / name, {"simulate.until": until}), output=name, resume=True)
    x = run["x"].values
    exact = {
        "stencil.nc": 1 + np.exp(-2) * np.cos(x),
        "switched.nc": np.sqrt(1 + np.cos(x) / 2),
        "stencil-map.nc": 1.2**8 / 3 * np.exp(-(x**2) / 18),
    }
    assert run["u"].values[-1] == pytest.approx(exact[name], abs=1e-5) and mottle.summary(run)["method"] == "stencil"
