"""The cases in line/ beside forward Euler, compiled by numba. Each has an exact answer.

With noise the method is Euler and Maruyama's, and the error is that of the stationary variance. It is measured over a
far longer run than the one that is timed. Chance then still moves it by some tenths of a percent, so only the looser
target is raced.
"""

import itertools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import mottle
import numpy as np
from numba import njit
from problems import geometric_grids
from processes import on_one_core, timed_call
from rectangles import TARGETS

HERE = Path(__file__).parent
#: A run that measures a variance is this many times as long as the file's.
LONGER = 40
TURNS = 5
TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
#: The mean over the noisy river of its variance, from Lyapunov's equation on ever finer cells.
RIVER_VARIANCE = 0.20496
#: The noisy logistic's stationary law is a gamma distribution, of mean K and variance K² s²/2r.
LOGISTIC_VARIANCE = 0.45e18


class Outcome(NamedTuple):
    #: [frame, point]; and the points, if the error needs them.
    frames: np.ndarray
    x: np.ndarray | None = None


#: It takes the factor by which the run is to be longer than the file's.
Solve = Callable[[int], Outcome]


@njit(fastmath=True)
def _clean_river(points: int, steps: int) -> np.ndarray:
    """Upwind differences, since forward Euler is unstable on central ones without diffusion."""
    old, new, step = np.zeros(points + 1), np.zeros(points + 1), 800 / steps
    old[0] = new[0] = 0.77
    courant = 0.62 * step * points / 320
    for _ in range(steps):
        for i in range(points):
            new[i + 1] = old[i + 1] - courant * (old[i + 1] - old[i]) - 0.006 * step * old[i + 1]
        old, new = new, old
    return old


@njit(fastmath=True)
def _noisy_river(points: int, steps_to_frame: int, frames: int, rng: Any) -> np.ndarray:
    spacing, step = 5 / points, 0.5 / steps_to_frame
    old, new, stored = np.zeros(points + 2), np.zeros(points + 2), np.zeros((frames, points))
    for frame in range(1, frames):
        for _ in range(steps_to_frame):
            old[0], old[-1] = -old[1], old[-2]
            for i in range(1, points + 1):
                bend, slope = old[i - 1] - 2 * old[i] + old[i + 1], (old[i + 1] - old[i - 1]) / 2
                drift = bend / spacing**2 - 3 * slope / spacing - old[i]
                new[i] = old[i] + step * drift + np.sqrt(step / spacing) * rng.standard_normal()
            old, new = new, old
        stored[frame] = old[1:-1]
    return stored


@njit(fastmath=True)
def _noisy_logistic(steps_to_frame: int, frames: int, rng: Any) -> np.ndarray:
    """In Itô's form, which adds s²/2 to the rate of growth."""
    step, n, stored = 1e7 / steps_to_frame, 1e9, np.full((frames, 1), 1e9)
    for frame in range(1, frames):
        for _ in range(steps_to_frame):
            n += n * (step * (1e-7 * (1 - n / 1e9) + 4.5e-8) + 3e-4 * np.sqrt(step) * rng.standard_normal())
        stored[frame] = n
    return stored


def _euler_on_clean_river(points: int) -> Solve:
    steps = int(np.ceil(800 * (0.62 * points / 320 + 0.006)))
    return lambda longer: Outcome(_clean_river(points, steps)[None], np.linspace(0, 320, points + 1))


def _euler_on_noisy_river(points: int, steps_to_frame: int) -> Solve:
    return lambda longer: Outcome(_noisy_river(points, steps_to_frame, 400 * longer + 1, np.random.default_rng(0)))


def _euler_on_noisy_logistic(steps_to_frame: int) -> Solve:
    return lambda longer: Outcome(_noisy_logistic(steps_to_frame, 20000 * longer + 1, np.random.default_rng(0)))


def _own(name: str, tolerance: float) -> Solve:
    usual = mottle.load(HERE / "line" / f"{name}.toml", {"simulate.tolerance": tolerance})

    def solve(longer: int) -> Outcome:
        frames = (usual.simulate.frames - 1) * longer + 1 if usual.model.noise else 2
        run = mottle.simulate(
            usual.updated({"simulate.until": usual.simulate.until * longer, "simulate.frames": frames})
        )
        return Outcome(run[usual.fields[0]].values.reshape(frames, -1), run["x"].values if "x" in run else None)

    return solve


def _error_of_load(solve: Solve) -> float:
    """By the end the front has left, and the load falls exponentially."""
    frames, x = solve(1)
    return float(np.abs(frames[-1] / 0.77 - np.exp(-0.006 * x / 0.62)).max())


def _error_of_variance(exact: float) -> Callable[[Solve], float]:
    return lambda solve: abs(solve(LONGER).frames.var(0).mean() / exact - 1)


def _river_settings() -> list[tuple[int, int]]:
    """The stable pairs of points and steps to a frame, from the cheapest on."""
    pairs = itertools.product(geometric_grids(8, 64), geometric_grids(8, 1024))
    return sorted(((n, steps) for n, steps in pairs if 0.5 / steps < 0.45 * (5 / n) ** 2), key=np.prod)


class Case(NamedTuple):
    error: Callable[[Solve], float]
    euler: Callable[..., Solve]
    #: Euler's, from the cheapest on.
    settings: list[tuple[int, ...]]
    targets: tuple[float, ...]


CASES = {
    "clean-river": Case(_error_of_load, _euler_on_clean_river, [(n,) for n in geometric_grids(16, 2**15)], TARGETS),
    "noisy-river": Case(_error_of_variance(RIVER_VARIANCE), _euler_on_noisy_river, _river_settings(), TARGETS[:1]),
    "noisy-logistic": Case(
        _error_of_variance(LOGISTIC_VARIANCE),
        _euler_on_noisy_logistic,
        [(steps,) for steps in geometric_grids(2, 1024)],
        TARGETS[:1],
    ),
}


def _cheapest_of_euler(case: Case, target: float) -> tuple[int, ...]:
    """Errors in space and time can cancel. So twice the last entry of a setting must meet the target too."""
    return next(
        (*others, last)
        for *others, last in case.settings
        if all(case.error(case.euler(*others, factor * last)) <= target for factor in (1, 2))
    )


def _row(name: str, case: Case, target: float) -> str:
    tolerance = next(each for each in TOLERANCES if case.error(_own(name, each)) <= target)
    setting = _cheapest_of_euler(case, target)
    solves = _own(name, tolerance), case.euler(*setting)
    own, peer = np.median([[timed_call(solve, 1) for solve in solves] for _ in range(TURNS)], axis=0)
    cells = f"{tolerance:.0e} | {own:.2g} | {', '.join(map(str, setting))} | {peer:.2g} | **{peer / own:.2g}**"
    return f"| {name} | {target:.0e} | {cells} |"


def _table() -> list[str]:
    heads = ["| Case | Target | Mottle's tolerance | Seconds | Euler's setting | Seconds | Lead |", "|---" * 7 + "|"]
    # Long steps of Euler's method overflow.
    with warnings.catch_warnings(action="ignore", category=mottle.MottleWarning), np.errstate(invalid="ignore"):
        return heads + [_row(name, case, target) for name, case in CASES.items() for target in case.targets]


def report() -> list[str]:
    return on_one_core([__file__]).splitlines()


if __name__ == "__main__":
    print(*_table(), sep="\n")
