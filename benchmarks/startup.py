"""Whole processes: a first run beside a later one, and what translating loops directly gains over numba."""

import statistics
from pathlib import Path
from typing import Any

import numpy as np
import own
from processes import timed_process

WARM_RUNS, FIRST_RUNS = 5, 3
#: The same model in other operations, so that its run takes as long.
NEW_EQUATION = "d1*laplace(prey) + prey*(1 - prey - c*attack*predator/(m + attack*prey))"
#: Each compiles other loops. The first is the README's first example, without its files.
COMMANDS = ("simulate nonlocal-cooperation", "cycles nonlocal-cooperation --set gamma=0.009", "orbit vigilance-map")
#: Without this module, every loop falls back to numba.
BY_NUMBA = "import sys; sys.modules['mottle.core.compiling.object_code'] = None"


def _cold_and_warm(arguments: list[Any], cache: Path) -> tuple[float, float]:
    command = ["-m", "mottle", *arguments]
    cold, *later = (timed_process(command, cache) for _ in range(1 + WARM_RUNS))
    return cold, min(later)


def _first_and_later(folder: Path) -> list[float]:
    """The README's first command, cold and then warm; and likewise with an equation that has not been compiled."""
    command = ["-m", "mottle", "simulate", "nonlocal-cooperation", "-o", folder / "demo.nc", "--force"]
    command += ["--plot", folder / "demo.png"]
    changed = [*command, "--set", f"equations.prey={NEW_EQUATION}"]
    folder.mkdir()
    return [timed_process(line, folder / "cache") for line in (command, command, changed, changed)]


def first_runs(folder: Path) -> list[str]:
    turns = [_first_and_later(folder / f"first-{number}") for number in range(FIRST_RUNS)]
    cold, warm, new, known = map(statistics.median, zip(*turns, strict=True))
    return [
        f"The README's first command takes {cold:.1f} s with an empty cache and {warm:.1f} s later: {cold / warm:.1f} "
        f"times as long. A new model adds {new - known:.2f} s."
    ]


def report(folder: Path) -> list[str]:
    # The commands take turns, so that all meet the same load on the machine.
    turns = [
        [_cold_and_warm(command.split(), folder / f"cache-{turn}-{number}") for number, command in enumerate(COMMANDS)]
        for turn in range(FIRST_RUNS)
    ]
    cold, warm = np.median(turns, axis=0).T
    compiling = cold - warm
    lines = ["| Command | Cold | Warm | Compiling | Ratio to `simulate` |", "|---|---|---|---|---|"]
    for command, first, later, spent in zip(COMMANDS, cold, warm, compiling, strict=True):
        lines.append(f"| `{command}` | {first:.2f} | {later:.2f} | {spent:.2f} | {spent / compiling[0]:.2f} |")
    p1 = ["simulate", own.P1_FILE]
    direct = _cold_and_warm(p1, folder / "direct")
    by_numba = timed_process(["-c", f"{BY_NUMBA}\nfrom mottle.cli.main import main\nmain()", *p1], folder / "numba")
    return [
        *lines,
        "",
        f"P1 takes {direct[0]:.2f} s cold and {direct[1]:.2f} s warm. By numba alone it takes {by_numba:.1f} s.",
    ]
