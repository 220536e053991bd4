"""Turing curves, front speeds, regime maps, sweeps and memory."""

import importlib.util
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import mottle
import numpy as np
import own

CENTRAL = "nonlocal-cooperation"


def seconds(call: Callable[[], Any], repeats: int = 2) -> float:
    """The best of a few runs, so that compilation does not count."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def _central_speeds() -> dict[str, Callable[[], Any]]:
    return {
        f"Speed into {ahead}, delta = {delta}": partial(
            mottle.speed, mottle.load(CENTRAL, {"d1": 1, "delta": delta}), ahead=ahead
        )
        for ahead in ("prey=1,predator=0", "prey=0,predator=0.125")
        for delta in (0, 50, 100)
    }


def front_windows() -> list[str]:
    """The central model's speeds in the window's own SBDF4 steps, and with the stencil engine's window forced."""
    from mottle.waves import front

    def on_engine(**arguments: Any) -> Any:
        return invasion(**arguments | {"needs_engine": True})

    invasion, rows, ratios = front.Invasion, [], []
    for name, task in _central_speeds().items():
        own_time = seconds(task)
        with mock.patch.object(front, "Invasion", on_engine):
            engine_time = seconds(task)
        ratios.append(engine_time / own_time)
        rows.append(f"| {name} | {own_time:.2f} | {engine_time:.2f} | {ratios[-1]:.1f} |")
    head = ["| Analysis | Seconds with SBDF4 | With the stencil engine | Ratio |", "|---|---|---|---|"]
    return [*head, *rows, f"| Geometric mean | | | {statistics.geometric_mean(ratios):.1f} |"]


def beside_rkstiff(unit: float) -> list[str]:
    """`unit` is the time of rkstiff's cheapest P1 run."""
    curve = partial(mottle.turing_thresholds, CENTRAL, vary=("d1", 0.001, 4), along=("alpha", 0.01, 0.5, 200))
    tasks = {"Turing curve, 200 points, delta = 10": curve} | _central_speeds()
    times = {name: seconds(task) for name, task in tasks.items()}
    rows = [f"| {name} | {taken:.2f} | {taken / unit:.2f} |" for name, taken in times.items()]
    return ["| Analysis | Seconds | In P1 runs of rkstiff |", "|---|---|---|", *rows]


def _peer_spectra(v: np.ndarray, r: np.ndarray, steps: int) -> Callable[[], np.ndarray]:
    from numba import njit
    from pynamicalsys import DiscreteDynamicalSystem

    @njit
    def growth(u: np.ndarray, p: np.ndarray) -> tuple[float, float]:
        return np.exp((p[1] - 0.2 * u[0]) / (1 + p[0]) - 0.1 - u[1] / (5 + p[0])), np.exp(0.7 * u[0] / (5 + p[0]) - 0.3)

    @njit
    def mapping(u: np.ndarray, p: np.ndarray) -> np.ndarray:
        f, g = growth(u, p)
        return np.array([u[0] * f, u[1] * g])

    @njit
    def jacobian(u: np.ndarray, p: np.ndarray, *_: Any) -> np.ndarray:
        f, g = growth(u, p)
        return np.array([[f * (1 - 0.2 * u[0] / (1 + p[0])), -u[0] * f / (5 + p[0])], [0.7 * u[1] * g / (5 + p[0]), g]])

    system = DiscreteDynamicalSystem(mapping=mapping, jacobian=jacobian, system_dimension=2, number_of_parameters=2)
    return lambda: np.array(
        [[system.lyapunov([0.1, 0.2], 2 * steps, [a, b], transient_time=steps) for b in r] for a in v]
    )


def regime_map() -> list[str]:
    def ours(v: np.ndarray, r: np.ndarray) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return mottle.orbit("vigilance-map", vary=("v", v), along=("r", r), steps=2000, transient=2000)

    small, lines = (np.linspace(0, 7.5, 40), np.linspace(0.1, 3.5, 40)), []
    if importlib.util.find_spec("pynamicalsys"):
        theirs = _peer_spectra(*small, 2000)
        os.environ["MOTTLE_THREADS"] = "1"
        ratio = seconds(theirs) / seconds(lambda: ours(*small), 3)
        del os.environ["MOTTLE_THREADS"]
        gap = np.median(np.abs(theirs().max(-1) - ours(*small)["lyapunov"].values[..., 0]))
        lines.append(
            f"40×40 Lyapunov spectra on one core: pynamicalsys takes {ratio:.1f} times as long; the median "
            f"difference is {gap:.0e}."
        )
    whole = seconds(lambda: ours(np.linspace(0, 7.5, 800), np.linspace(0.1, 3.5, 800)), 1)
    return [*lines, f"The whole 800×800 map takes {whole:.0f} s on all cores."]


def sweep_and_memory(folder: Path) -> list[str]:
    def process(*arguments: Any) -> float:
        """The command's peak memory in MB. A child inherits its parent's peak, so a small launcher starts it."""
        launcher = (
            "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        command = [sys.executable, "-m", "mottle", *map(str, arguments), "--force"]
        return int(subprocess.check_output([sys.executable, "-c", launcher, *command])) / 1024

    grid = ["--over", "d1=0.005:0.1:8:log", "--over", "alpha=0.03:0.045:8", "-o", folder / "sweep.nc"]
    process("simulate", CENTRAL)
    one, two = (seconds(lambda n=n: process("sweep", "simulate", CENTRAL, *grid, "--workers", n), 1) for n in (1, 2))
    few, many = (
        process("simulate", own.P1_FILE, "--set", f"simulate.frames={n}", "-o", folder / "frames.nc")
        for n in (501, 5001)
    )
    return [
        f"A sweep of 64 runs takes {one:.1f} s on one core and {two:.1f} s on two: {one / two:.2f} times faster.",
        f"Peak memory is {few:.0f} MB for 501 frames and {many:.0f} MB for 5001: {100 * (many / few - 1):+.1f}%.",
    ]


def tolerances() -> list[str]:
    from problems import P1

    levels = [10.0**-n for n in range(3, 8)]
    setting, reference = mottle.load(own.P1_FILE), own.reference(P1)
    errors = [P1.error(own.final_fields(setting.updated({"simulate.tolerance": t})), reference) for t in levels]
    cells = [("tolerance", levels), ("error", errors)]
    first, second = ("| " + " | ".join([name, *(f"{value:.0e}" for value in values)]) + " |" for name, values in cells)
    return [first, "|---" * (len(levels) + 1) + "|", second]
