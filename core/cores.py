"""How many cores Mottle may use, and the same bound for BLAS. It imports nothing numerical."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

#: What OpenBLAS, MKL and Apple's Accelerate read when they are loaded.
BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_THIS_PROCESS = Path("/proc/self")


def _count_in(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _schedulable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _lines(name: str) -> list[str]:
    return os.fsdecode((_THIS_PROCESS / name).read_bytes()).splitlines()


def _own_groups() -> dict[str, PurePosixPath]:
    """This process's control group in each hierarchy that can limit its CPU time, by the type of file system."""
    groups = {}
    for line in _lines("cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif "cpu" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    return groups


def _group_folders() -> Iterator[Path]:
    """The folders of those groups and of their parents, as far up as they are mounted. See proc_pid_mountinfo(5)."""
    groups = _own_groups()
    for line in _lines("mountinfo"):
        mount, _, file_system = line.partition(" - ")
        kind, *_, options = file_system.split()
        if kind not in groups or (kind == "cgroup" and "cpu" not in options.split(",")):
            continue
        # A container mounts only its own part of the hierarchy.
        root, mount_point = mount.split()[3:5]
        if groups[kind].is_relative_to(root):
            group = groups[kind].relative_to(root)
            yield from (Path(mount_point, level) for level in (group, *group.parents))


def _quota_of(folder: Path) -> float:
    """In cores. For no limit, cgroup v2 writes "max" and v1 writes -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (folder / name).read_bytes().split())
            if quota > 0:
                return quota / period
    return math.inf


def _quota() -> float:
    """The CPU time, in cores, that a container or a batch system allows. Only Linux has these files."""
    try:
        return min(map(_quota_of, _group_folders()), default=math.inf)
    except (OSError, ValueError):
        return math.inf


def cores() -> int:
    """$MOTTLE_THREADS, or the cores that this process may use, and has the quota for."""
    if (chosen := _count_in("MOTTLE_THREADS")) is not None:
        return max(chosen, 1)
    return math.ceil(min(_schedulable_cores(), _quota()))


def bound_blas_threads() -> None:
    """Hold BLAS to `cores`, for the whole process. A lower limit that the user has set stays."""
    most = cores()
    if most >= _schedulable_cores():
        return
    # NumPy and SciPy each bring a library, which may be loaded only later.
    for variable in BLAS_VARIABLES:
        current = _count_in(variable) or _count_in("OMP_NUM_THREADS") or most
        os.environ[variable] = str(min(current, most))
    if "numpy" in sys.modules:
        from threadpoolctl import ThreadpoolController

        for library in ThreadpoolController().select(user_api="blas").lib_controllers:
            library.set_num_threads(min(library.num_threads or most, most))
