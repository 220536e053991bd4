"""The files that the page downloads of a run. A process of their own writes them."""

import tempfile
from pathlib import Path

from ...runs.live.recent import RecentRun
from ...runs.storage.datasets import save


def state_file(recent: RecentRun, warnings: list[str], notes: list[str]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        save(recent.as_result(warnings, notes), path := Path(folder, "state.nc"))
        return path.read_bytes()


def picture_file(recent: RecentRun, warnings: list[str], notes: list[str]) -> bytes:
    from ...commands.plot import plot

    with tempfile.TemporaryDirectory() as folder:
        plot(recent.as_result(warnings, notes), path := Path(folder, "picture.png"))
        return path.read_bytes()
