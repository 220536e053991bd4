"""Disks without locks, and full ones. A sound file is never called damaged."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import mottle
import numpy as np
import pytest
import xarray as xr
from mottle.runs.storage.journal import Journal

fcntl = pytest.importorskip("fcntl")

DECAY = {"equations": {"u": "-r*u"}, "parameters": {"r": 1}, "initial": {"u": 1}, "simulate": {"until": 1}}
CODES = [errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, 524]
#: It takes the place of the C library's function, so HDF5's own calls fail too.
FAILING_FLOCK = """#include <errno.h>
#include <stdlib.h>
int flock(int file, int operation) { errno = atoi(getenv("FLOCK_ERROR")); return -1; }
"""
WITHOUT_LOCKS = f"""
import fcntl, mottle, numpy as np, pytest
with open("probe", "w") as probe, pytest.raises(OSError):
    fcntl.flock(probe, fcntl.LOCK_EX)
decay = mottle.load({DECAY} | {{"parameters": {{}}, "data": {{"r": "rate.nc"}}}})
mottle.simulate(decay, output="run.nc")
run = mottle.simulate(decay.updated({{"simulate.until": 2}}), output="run.nc", resume=True)
mottle.save(run, "copy.nc")
assert mottle.open_result("copy.nc")["u"][-1] == pytest.approx(np.exp(-2), rel=1e-5)
"""


def failing_with(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("code", CODES)
def test_runs_and_sweeps_go_on_without_their_lock(monkeypatch, code):
    monkeypatch.setattr(fcntl, "flock", failing_with(code))
    assert mottle.simulate(DECAY, output="run.nc")["u"][-1] == pytest.approx(np.exp(-1), rel=1e-5)
    mottle.sweep("simulate", DECAY, over={"r": [1, 2]}, workers=1, output="sweep.nc")
    assert sorted(os.listdir()) == ["run.nc", "sweep.nc"]


def test_another_failure_of_the_lock_is_reported(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing_with(errno.EIO))
    with pytest.raises(mottle.InputError, match="run.nc: cannot be written"):
        mottle.simulate(DECAY, output="run.nc")


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="it needs Linux and a C compiler")
@pytest.mark.parametrize("code", [CODES[0], *(pytest.param(code, marks=pytest.mark.slow) for code in CODES[1:])])
def test_hdf5_reads_and_writes_without_its_lock(code):
    Path("flock.c").write_text(FAILING_FLOCK)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "flock.so", "flock.c"], check=True)
    xr.Dataset({"r": ("t", [1.0, 1.0])}, {"t": [0, 2]}).to_netcdf("rate.nc", engine="h5netcdf")
    variables = os.environ | {"LD_PRELOAD": os.path.abspath("flock.so"), "FLOCK_ERROR": str(code)}
    done = subprocess.run([sys.executable, "-c", WITHOUT_LOCKS], env=variables, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_disk_that_cannot_reserve_space_is_written_all_the_same(monkeypatch):
    monkeypatch.setattr(os, "posix_fallocate", failing_with(errno.ENOTSUP), raising=False)
    assert mottle.simulate(DECAY, output="run.nc")["u"][-1] == pytest.approx(np.exp(-1), rel=1e-5)


def test_a_result_opens_while_xarray_has_it_open():
    mottle.simulate(DECAY, output="run.nc")
    with xr.open_dataset("run.nc", engine="h5netcdf") as held:
        assert mottle.open_result("run.nc")["u"][-1] == held["u"][-1]


def test_a_file_that_another_program_writes_is_not_called_damaged():
    mottle.simulate(DECAY, output="run.nc")
    with open("run.nc", "rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(mottle.InputError, match="run.nc: another program is writing this file"):
            mottle.open_result("run.nc")


def test_a_full_disk_does_not_damage_the_run_that_is_extended(monkeypatch):
    mottle.simulate(DECAY, output="run.nc")
    longer = mottle.load(DECAY, {"simulate.until": 2})
    with monkeypatch.context() as full:
        full.setattr(Journal, "append", failing_with(errno.ENOSPC))
        with pytest.raises(mottle.InputError, match="run.nc: cannot be written: No space .* go on with --resume"):
            mottle.simulate(longer, output="run.nc", resume=True)
    assert mottle.simulate(longer, output="run.nc", resume=True)["u"][-1] == pytest.approx(np.exp(-2), rel=1e-5)
