"""The count of cores under a quota, and the threads of BLAS."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from mottle.commands import point
from mottle.core import cores
from mottle.runs.sweeps import workers

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """One with 16 cores, whose control groups are these files."""

    def build(membership, file_system, files, root="/"):
        mounts = f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n31 22 0:27 {root} {tmp_path}/groups rw shared:9 - {file_system}"
        in_groups = {f"groups/{name}": text for name, text in files.items()}
        for name, text in ({"cgroup": membership, "mountinfo": mounts} | in_groups).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(cores, "_THIS_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.delenv("MOTTLE_THREADS", raising=False)
    return build


V2 = "cgroup2 cgroup2 rw"


@needs_linux
@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"job/step/cpu.max": "400000 100000"}, 4),
        ({"job/step/cpu.max": "125000 50000"}, 3),
        ({"job/step/cpu.max": "1000 100000"}, 1),
        ({"job/step/cpu.max": "6400000 100000"}, 16),
        ({"job/step/cpu.max": "max 100000"}, 16),
        ({"job/step/cpu.max": "max 100000", "job/cpu.max": "200000 100000"}, 2),
        ({"job/step/cpu.max": "800000 100000", "cpu.max": "500000 100000"}, 5),
        ({"job/other/cpu.max": "100000 100000"}, 16),
        ({"job/step/cpu.max": ""}, 16),
    ],
)
def test_the_least_quota_of_a_group_and_its_parents_counts(machine, files, expected):
    machine("0::/job/step", V2, files)
    assert cores.cores() == expected


@needs_linux
@pytest.mark.parametrize(
    ("root", "group", "quota", "expected"),
    [("/", "docker/a/", 300000, 3), ("/", "docker/", 300000, 3), ("/docker/a", "", 300000, 3), ("/", "", -1, 16)],
    ids=["own", "parent", "container", "none"],
)
def test_also_in_version_1(machine, root, group, quota, expected):
    files = {f"{group}cpu.cfs_quota_us": str(quota), f"{group}cpu.cfs_period_us": "100000"}
    machine("5:cpu,cpuacct:/docker/a\n3:cpuset:/other\n0::/", "cgroup cgroup rw,cpu,cpuacct", files, root)
    assert cores.cores() == expected


def test_without_such_files_all_cores_count(machine):
    assert cores.cores() == 16


@needs_linux
def test_the_quota_sets_the_number_of_workers_unless_the_user_does(machine, monkeypatch):
    machine("0::/", V2, {"cpu.max": "300000 100000"})
    monkeypatch.setattr(point, "on_processes", lambda *arguments: arguments[-1])
    assert point.dispatch(None, range(99), None, None) == 3
    monkeypatch.setenv("MOTTLE_THREADS", "7")
    assert point.dispatch(None, range(99), None, None) == 7


@pytest.mark.parametrize(
    ("given", "openblas", "accelerate"),
    [
        ({}, None, None),
        ({"MOTTLE_THREADS": "4"}, "4", "4"),
        ({"MOTTLE_THREADS": "4", "OPENBLAS_NUM_THREADS": "8"}, "4", "4"),
        ({"MOTTLE_THREADS": "4", "OPENBLAS_NUM_THREADS": "2"}, "2", "4"),
        ({"MOTTLE_THREADS": "4", "OMP_NUM_THREADS": "1"}, "1", "1"),
    ],
)
def test_a_limit_on_blas_is_only_ever_lowered(machine, monkeypatch, given, openblas, accelerate):
    environment = dict(given)
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", environment)
        patch.delitem(sys.modules, "numpy")
        cores.bound_blas_threads()
    assert environment.get("OPENBLAS_NUM_THREADS") == openblas
    assert environment.get("VECLIB_MAXIMUM_THREADS") == accelerate


@pytest.mark.parametrize("imports", ["mottle, numpy, scipy.linalg", "numpy, mottle, scipy.linalg"])
def test_mottle_threads_bounds_each_blas_whenever_it_is_loaded(imports):
    script = f"import {imports}, threadpoolctl; print([x['num_threads'] for x in threadpoolctl.threadpool_info()])"
    environment = os.environ | {"MOTTLE_THREADS": "1", "OPENBLAS_NUM_THREADS": "2"}
    counts = json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))
    if not counts:
        pytest.skip("Apple's BLAS does not tell its threads")
    assert set(counts) == {1}


def test_a_worker_starts_with_one_thread_for_each_blas(monkeypatch):
    Path("reporter.py").write_text(
        "import os\nat_start = dict(os.environ)\nfrom mottle.runs.sweeps.workers import serve\nserve(at_start.get)"
    )
    monkeypatch.setenv("PYTHONPATH", os.getcwd(), prepend=os.pathsep)
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "8")
    worker = workers._Process("reporter")
    try:
        names = "VECLIB_MAXIMUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
        assert [worker.run(name) for name in names] == ["1", "1", "1"]
    finally:
        worker.close()
