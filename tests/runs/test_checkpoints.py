"""The stored layout of checkpoints, and engines as the run sees them."""

import io
import json
import shutil
import signal
from dataclasses import dataclass
from pathlib import Path

import mottle
import numpy as np
import pytest
from mottle.pde.base.engine import Engine, Options, Snapshot
from mottle.pde.selection import choice
from mottle.runs import engines
from mottle.runs.storage import netcdf
from mottle.runs.storage.checkpoint import pack, unpack
from mottle.runs.storage.engine_layouts import LAYOUTS, CheckpointLayout

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"


def content(data):
    """Every stored value by its path, read without Mottle."""

    def leaves(value, path):
        if isinstance(value, dict) and "@array" in value:
            yield path, archive[value["@array"]].tolist()
        elif isinstance(value, dict) and value:
            for key, item in value.items():
                yield from leaves(item, (*path, key))
        else:
            yield path, value

    with np.load(io.BytesIO(data)) as archive:
        return dict(leaves(json.loads(archive["state"].tobytes()), ()))


@pytest.mark.parametrize("name", ["finished.nc", "uniform.nc", "map.nc", "troubled.nc"])
def test_a_checkpoint_of_format_1_is_read_whole_and_written_alike(name):
    stored = netcdf.read_checkpoint(FIXTURES / name)
    old, new = content(stored), content(pack(unpack(stored)))
    assert {path: new.get(path) for path in old} == old


def extended(name, until):
    shutil.copy(FIXTURES / name, name)
    return mottle.simulate(mottle.load(FIXTURES / name, {"simulate.until": until}), output=name, resume=True)


def test_a_trajectory_of_format_1_goes_on():
    run = extended("uniform.nc", 4)
    assert run["u"].values == pytest.approx(1 / (1 + 9 * np.exp(-np.arange(5))), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "error"), [("delayed.nc", 1e-9), ("noisy.nc", 2e-3)])
def test_a_stored_past_goes_on(name, error):
    assert extended(name, 3)["u"].values[-3::2] == pytest.approx([-1 / 2, -1 / 6], abs=error)


def test_a_graded_mesh_that_was_stored_without_its_grading_goes_on():
    last = extended("graded.nc", 2)["u"][-1]
    beyond = last.sel(x=slice(0.5, 1))
    assert beyond.values == pytest.approx((1 - beyond["x"].values) / 1.99, abs=1e-4)


def test_a_run_that_was_stored_without_its_barrier_goes_on():
    assert extended("barrier.nc", 2)["u"][-1].values == pytest.approx(2 * np.exp(-2), rel=1e-5)


@pytest.mark.slow
def test_a_random_drift_of_format_1_goes_on():
    """The drift only shifts the wave, so its amplitude decays alike on every path."""
    last = extended("random-drift.nc", 2)["u"][-1]
    assert np.sqrt(2) * float(last.std()) == pytest.approx(np.exp(-0.4), rel=2e-3)


def test_a_map_of_format_1_goes_on():
    run = extended("map.nc", 8)
    # Each step adds 1 to the Gaussian's variance.
    assert run["u"].values[-1] == pytest.approx(1.2**8 / 3 * np.exp(-(run["x"].values ** 2) / 18), abs=1e-12)


def test_a_run_of_format_1_keeps_its_warnings():
    with pytest.warns(mottle.MottleWarning) as caught:
        extended("troubled.nc", 1.5)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "ringing of about 7e-02" in messages and "negative from t = 0.5" in messages


@dataclass(frozen=True, eq=False)
class DecaySnapshot(Snapshot):
    steps: int


class Decay(Engine):
    """An engine from outside the package. It halves the fields in each unit of time, and presses Ctrl-C when told."""

    name = "decay"
    interrupt_at = None

    def __init__(self, problem, watcher=None):
        super().__init__(problem, watcher)
        self.values, self.count = problem.values, 0

    t = steps = property(lambda self: self.count)

    def advance(self, target):
        self.values, self.count = self.values / 2, self.count + 1
        if self.count == self.interrupt_at:
            signal.raise_signal(signal.SIGINT)
        return self.count >= target

    def fields_at(self, t):
        return self.values

    def snapshot(self):
        return DecaySnapshot(self.values, self.problem.options, self.count)

    def restore(self, snapshot):
        self.count = snapshot.steps


def test_a_new_engine_gets_frames_files_and_resuming_from_the_run(spatial, monkeypatch):
    layout = CheckpointLayout(
        write=lambda snapshot: {"now": snapshot.values, "count": snapshot.steps},
        read=lambda stored: DecaySnapshot(stored["now"], Options(), stored["count"]),
    )
    monkeypatch.setitem(LAYOUTS, "decay", layout)
    monkeypatch.setitem(choice.ENGINES, "decay", Decay)
    monkeypatch.setattr(Decay, "interrupt_at", 5)
    experiment = spatial({"u": "-log(2)*u"}, {"u": "2 + cos(x)"}, 8, {"points": 16}, frames=5)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="up to t = 4"):
        patch.setattr(engines, "choose_engine", lambda problem: Decay)
        mottle.simulate(experiment, output="run.nc")
    run = mottle.simulate(experiment, output="run.nc", resume=True)
    assert run["u"].values == pytest.approx(np.outer(0.25 ** np.arange(5), 2 + np.cos(run["x"].values)), rel=1e-14)
    assert mottle.summary(run)["steps"] == 8
