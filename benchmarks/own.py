"""Mottle on the benchmark problems, through its public interface."""

import tempfile
import warnings
from pathlib import Path

import mottle
import numpy as np
import series
from peers import tolerance
from problems import P1, Fields, Problem, Solve

HERE = Path(__file__).parent
P1_FILE = HERE / P1.file
#: In place of a number of points, this leaves them to Mottle.
CHOSEN = 0
_SCRATCH = tempfile.TemporaryDirectory()


def experiment(problem: Problem, points: int) -> mottle.Experiment:
    changes = {"simulate.frames": 2, "simulate.until": problem.until, "domain.points": points or "auto"}
    setting = mottle.load(HERE / problem.file, changes)
    if problem.series is not series.NOISE:
        return setting
    # The peers' noise goes in as a stored frame.
    count, path = points or problem.grids[0], Path(_SCRATCH.name, f"noise-{points}.nc")
    start = mottle.simulate(setting.updated({"simulate.until": 1e-6, "domain.points": count}))
    start["prey"][-1], start["predator"][-1] = problem.initial(count)
    mottle.save(start, path, force=True)
    return setting.updated({"start.file": str(path)})


def final_fields(setting: mottle.Experiment) -> Fields:
    with warnings.catch_warnings(action="ignore", category=mottle.MottleWarning):
        run = mottle.simulate(setting)
    return Fields(np.array([run[name].values[-1] for name in setting.fields]), 0.0 if setting.grid.periodic else 0.5)


def solver(problem: Problem, points: int, method: str, effort: int) -> Solve:
    setting = experiment(problem, points).updated({"simulate.tolerance": tolerance(effort)})
    final_fields(setting)
    return lambda: final_fields(setting)


def reference(problem: Problem) -> Fields:
    """On the finest grid, at a tolerance far below the target. `precision` checks it by another tool."""
    fine = min(problem.target, 1e-4) * (1e-5 if problem.dimension == 1 else 1e-4)
    return final_fields(experiment(problem, problem.finest).updated({"simulate.tolerance": fine}))
