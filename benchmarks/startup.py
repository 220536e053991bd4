"""Whole processes: a first run beside a later one, and what each short cut in compiling and loading gains."""

import statistics
from pathlib import Path
from typing import Any, NamedTuple

import own
from processes import timed_process

WARM_RUNS, FIRST_RUNS = 5, 3
#: The same model in other operations, so that its run takes as long.
NEW_EQUATION = "d1*laplace(prey) + prey*(1 - prey - c*attack*predator/(m + attack*prey))"
COMMANDS: dict[str, list[Any]] = {
    "P1": ["simulate", own.P1_FILE],
    "orbit": ["orbit", "vigilance-map", "--steps", 1_000_000],
}


class Interface(NamedTuple):
    purpose: str
    #: A command that gains by it, and Python code that makes Mottle do without it.
    command: str
    removal: str


INTERFACES = (
    Interface(
        "Loops translated directly, not by numba",
        "P1",
        "import sys; sys.modules['mottle.core.compiling.object_code'] = None",
    ),
    Interface("pyFFTW's extension loaded alone", "P1", "import pyfftw"),
    Interface(
        "Inner loops without wrappers and reference counts",
        "orbit",
        "import mottle.core.compiling.numba_internals as internals; internals.lean_options = dict",
    ),
    # Numba's own cache is no fair substitute: it misses changes in called loops, and raises on a damaged file.
    Interface(
        "A cache of numba's loops that processes can share",
        "orbit",
        "import mottle.core.compiling.numba_internals as internals; internals.attach_cache = lambda *_: None",
    ),
)


def _seconds(command: str, removal: str, cache: Path) -> float:
    script = f"{removal}\nfrom mottle.cli.main import main\nmain()"
    return timed_process(["-c", script, *COMMANDS[command]], cache)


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
    lines = [
        "| Short cut | Command | Cold with, without | Ratio | Warm with, without | Ratio |",
        "|---|---|---|---|---|---|",
    ]
    for number, (purpose, command, removal) in enumerate(INTERFACES):
        sides = [("", folder / f"with-{number}"), (removal, folder / f"without-{number}")]
        # The two sides take turns, so that both meet the same load on the machine.
        cold, *later = ([_seconds(command, *side) for side in sides] for _ in range(1 + WARM_RUNS))
        warm = [min(times) for times in zip(*later, strict=True)]
        cells = [f"{ours:.3g}, {without:.3g} | {without / ours:.2f}" for ours, without in (cold, warm)]
        lines.append(f"| {purpose} | {command} | {' | '.join(cells)} |")
    return lines
