"""Branches of patterns: snaking against other continuation tools, and Klausmeier's bands in P1 runs."""

import importlib.util
import itertools
import json
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mottle
import numpy as np
import snaking_peers as peers
from analyses import seconds
from processes import on_one_core

HERE = Path(__file__).parent
BRUSSELATOR = {
    "equations": {"u": "laplace(u) + 2 - (b + 1)*u + u^2*v", "v": "5*laplace(v) + b*u - u^2*v"},
    "parameters": {"b": 3.7},
}
KLAUSMEIER = {
    "equations": {"u": "laplace(u) + u^2*w - 0.45*u", "w": "500*laplace(w) + 182.5*dx(w) + A - w - u^2*w"},
    "parameters": {"A": 2},
}
#: The limits of the folds, and the relative error that every fold must be within.
LIMITS, TARGET = np.array([-0.7126459, -0.6267845]), 1e-6
#: Each tool's settings are tried for at most this long.
_SEARCH_SECONDS = 300


def _own_folds(start: Path) -> list[float]:
    branch = mottle.steady(HERE / "snaking.toml", start=start, vary=("r", *peers.RANGE))
    return [point["value"] for point in mottle.summary(branch)["points"] if point["kind"] == "fold"]


def _error(found: list[float], reference: list[float]) -> float:
    """Each fold of the reference takes one that was found, so that a tool which skips a turn does not pass."""
    from scipy.optimize import linear_sum_assignment

    if len(found) < len(reference):
        return np.inf
    errors = np.abs(np.divide.outer(found, reference) - 1)
    return float(errors[linear_sum_assignment(np.maximum(errors, TARGET / 100) ** 0.5)].max())


def _settings(profile: np.ndarray, folder: Path) -> dict[str, Iterator[tuple[str, Callable[[], peers.Run]]]]:
    def each(prepare: Callable[..., peers.Run], label: str, *choices: Any) -> Iterator[Any]:
        return ((label.format(*own), partial(prepare, *own)) for own in itertools.product(*choices))

    tools = {}
    if importlib.util.find_spec("bice"):
        label, choices = "{} points, step {}, {} iterations", ((104, 112), (0.3, 0.03), (5, 4, 3))
        tools["bice"] = each(partial(peers.with_bice, profile, eigenvalues=3), label, *choices)
        tools["bice, no stability"] = each(partial(peers.with_bice, profile, eigenvalues=0), label, *choices)
    if importlib.util.find_spec("pycont"):
        tools["pycont-lite, no stability"] = each(
            partial(peers.with_pycont, profile), "{} points, step {}", (104, 128), (0.1, 0.03)
        )
    if peers.AUTO.is_dir() and shutil.which("gfortran"):
        label = "{} intervals of degree {}, step {}"
        tools["AUTO-07p, no stability"] = each(
            partial(peers.with_auto, profile, folder), label, (50, 100), (4, 6), (0.3, 0.1, 0.03, 0.01)
        )
    return tools


def _best(settings: Iterator[tuple[str, Callable[[], peers.Run]]], reference: list[float]) -> tuple[Any, ...]:
    """The quickest that meets the target, or else the most accurate: its error, label, and run."""
    trials, deadline = [], time.perf_counter() + _SEARCH_SECONDS
    for label, prepare in itertools.takewhile(lambda _: time.perf_counter() < deadline, settings):
        run, began = prepare(), time.perf_counter()
        try:
            error = _error(run(), reference)
        except (TimeoutError, ArithmeticError, ValueError, RuntimeError):
            error = np.inf
        trials.append((max(error, TARGET), time.perf_counter() - began, error, label, run))
    return min(trials, key=lambda trial: trial[:2])[2:]


def _snaking() -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        start, first = Path(name, "start.nc"), mottle.steady(HERE / "snaking.toml")
        mottle.save(first, start)
        reference = _own_folds(start)
        limit_error = max(np.abs(np.divide(reference, limit) - 1).min() for limit in LIMITS)
        tools = _settings(first["profile"].values[0], Path(name))
        winners = {"Mottle": (limit_error, "defaults", partial(_own_folds, start))}
        winners |= {tool: _best(settings, reference) for tool, settings in tools.items()}
        runs = {tool: run for tool, (error, _, run) in winners.items() if error < 1}
        times = np.median([[seconds(run, 1) for run in runs.values()] for _ in range(3)], 0)
    taken, rows = dict(zip(runs, times, strict=True)), []
    for tool, (error, label, _) in winners.items():
        if tool in taken:
            ratio = f"{taken[tool] / times[0]:.2g}" + ("" if error <= TARGET else ", target not reached")
            rows.append(f"| {tool} | {label} | {error:.1e} | {taken[tool]:.3g} | {ratio} |")
        else:
            rows.append(f"| {tool} | | | | no run found every fold |")
    return [f"| Snaking, {len(reference)} folds | Setting | Error | Seconds | Ratio |", "|---|---|---|---|---|", *rows]


def _klausmeier() -> list[str]:
    unit, vary = seconds(lambda: mottle.simulate(HERE / "p1.toml"), 6), ("A", 0.3, 4)
    tasks: dict[str, Callable[[], Any]] = {
        "Branch of wavelength 20, with its stability": lambda: mottle.steady(KLAUSMEIER, wavelength=20, vary=vary),
        "Balloon, 30 wavelengths from 10 to 100": lambda: mottle.balloon(
            KLAUSMEIER, vary=vary, wavelengths="10:100:30", workers=1
        ),
    }
    times = {name: seconds(task) for name, task in tasks.items()}
    rows = [f"| {name} | {taken:.3g} | {taken / unit:.0f} |" for name, taken in times.items()]
    return ["| Klausmeier's bands, A from 0.3 to 4 | Seconds | In P1 runs of Mottle |", "|---|---|---|", *rows]


def _lattices() -> dict[str, float]:
    tasks = {
        "Brusselator, wavelength 6.6, b from 3.5 to 4.2": (BRUSSELATOR, 6.6, ("b", 3.5, 4.2)),
        "`nonlocal-cooperation`, wavelength 20, d1 from 0.1 to 1": ("nonlocal-cooperation", 20, ("d1", 0.1, 1)),
        "The same, d1 from 0.05 to 1": ("nonlocal-cooperation", 20, ("d1", 0.05, 1)),
    }
    return {
        name: seconds(partial(mottle.steady, model, lattice="hexagonal", wavelength=wavelength, vary=vary))
        for name, (model, wavelength, vary) in tasks.items()
    }


def lattices_beside_rkstiff(unit: float) -> list[str]:
    """`unit` is the time of rkstiff's cheapest P1 run."""
    rows = [f"| {name} | {taken:.3g} | {taken / unit:.1f} |" for name, taken in report("lattices").items()]
    return ["| Hexagonal lattice | Seconds | In P1 runs of rkstiff |", "|---|---|---|", *rows]


_PARTS = {"snaking": _snaking, "klausmeier": _klausmeier, "lattices": _lattices}


def report(part: str) -> Any:
    return json.loads(on_one_core([__file__, part]).splitlines()[-1])


if __name__ == "__main__":
    print(json.dumps(_PARTS[sys.argv[1]]()))
