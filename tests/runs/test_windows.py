"""Windows' rules, imposed here: an open file can be neither removed nor replaced, and consoles have code pages."""

import os
import subprocess
import sys
import types
from pathlib import Path

import mottle
import numpy as np
import psutil
import pytest
from mottle.core import locks
from mottle.runs.simulation import Run

LOGISTIC = {"equations": {"u": "r*u*(1 - u)"}, "parameters": {"r": 1}, "initial": {"u": 0.5}}
LOGISTIC |= {"simulate": {"until": 2, "frames": 5, "checkpoint_seconds": 0}}


@pytest.fixture(autouse=True)
def _windows(monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def unless_open(function):
        def guarded(*paths, **options):
            held = {entry.path for entry in psutil.Process().open_files()}
            if any(os.path.realpath(path) in held for path in paths):
                raise PermissionError(13, "The process cannot access the file because it is being used")
            return function(*paths, **options)

        return guarded

    def locking(handle, mode, _):
        try:
            fcntl.flock(handle, mode)
        except BlockingIOError:
            raise PermissionError(13, "Permission denied") from None

    class Popen(subprocess.Popen):
        def __init__(self, *arguments, **options):
            assert not {"start_new_session", "process_group", "preexec_fn"} & set(options)
            super().__init__(*arguments, **options)

    for name in ("unlink", "remove", "replace", "rename"):
        monkeypatch.setattr(os, name, unless_open(getattr(os, name)))
    for name in ("posix_fallocate", "sched_getaffinity"):
        monkeypatch.delattr(os, name, raising=False)
    modes = {"LK_LOCK": fcntl.LOCK_EX, "LK_NBLCK": fcntl.LOCK_EX | fcntl.LOCK_NB, "LK_UNLCK": fcntl.LOCK_UN}
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, **modes))
    monkeypatch.setattr(locks, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(subprocess, "Popen", Popen)


def is_logistic(run):
    return run.sizes["t"] == 5 and run["u"].values == pytest.approx(1 / (1 + np.exp(-run["t"].values)))


def test_a_run_leaves_no_lock_behind():
    assert is_logistic(mottle.simulate(LOGISTIC, output="run.nc"))
    assert os.listdir() == ["run.nc"]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_sweep_ends_and_resumes(workers):
    for resume in (False, True):
        swept = mottle.sweep("simulate", LOGISTIC, over={"r": [1, 2]}, workers=workers, output="out.nc", resume=resume)
        assert swept["u_max"].values == pytest.approx(1 / (1 + np.exp([-2, -4]))) and os.listdir() == ["out.nc"]


def test_a_viewer_does_not_stop_a_live_run(monkeypatch):
    Path("run.nc").touch()
    publish, refused = Run.publish, []

    def with_a_viewer(run):
        if run.status != "running":
            return publish(run)
        with open("run.nc"):
            refused.append(run.status)
            publish(run)

    monkeypatch.setattr(Run, "publish", with_a_viewer)
    assert is_logistic(mottle.simulate(LOGISTIC, output="run.nc", force=True)) and refused


def test_a_viewer_at_the_end_loses_nothing():
    with open("run.nc", "w"), pytest.raises(mottle.InputError, match="open in another program.*--resume"):
        mottle.simulate(mottle.load(LOGISTIC, {"simulate.checkpoint_seconds": 100}), output="run.nc", force=True)
    assert Path("run.nc.part/checkpoint.npz").exists()
    assert is_logistic(mottle.simulate(LOGISTIC, output="run.nc", resume=True)) and os.listdir() == ["run.nc"]


def test_greek_letters_on_a_western_console():
    Path("m.toml").write_text('[equations]\n"α" = "1 - α"\n[initial]\n"α" = 0', encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-m", "mottle", "simulate", "m.toml"], env=environment, capture_output=True)
    assert done.returncode == 0 and b"field=alpha" in done.stdout
