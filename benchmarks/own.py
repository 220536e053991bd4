"""Mottle on the benchmark problems, through its public interface."""

import tempfile
import warnings
from pathlib import Path

import mottle
import numpy as np
import series
from peers import tolerance
from problems import P1, Fields, Problem, Solve
from rectangles import Rectangle

HERE = Path(__file__).parent
P1_FILE = HERE / P1.file
#: In place of a number of points, this leaves them to Mottle.
CHOSEN = 0
#: The points along x of a start that goes in as an array, if Mottle is to choose its grids. They resolve each start.
FIRST_POINTS = 256
#: The share of a run that is taken once beforehand, so that its loops are compiled.
WARMING_SHARE = 0.01
#: Beside a singular corner each further digit takes minutes. `plane_races.accuracy` shows whether this is enough.
REFERENCE_TOLERANCE_IN_RECTANGLES = 1e-6
_SCRATCH = tempfile.TemporaryDirectory()


def experiment(problem: Problem, points: int) -> mottle.Experiment:
    shape = list(problem.shape(points)) if points else "auto"
    changes = {"simulate.frames": 2, "simulate.until": problem.until, "domain.points": shape}
    setting = mottle.load(HERE / problem.file, changes)
    if isinstance(problem, Rectangle) and (problem.start_as_arrays or problem.start_as_formulas):
        starts = problem.start_as_formulas or problem.initial(points or FIRST_POINTS)
        return setting.updated({f"initial.{name}": start for name, start in zip(setting.fields, starts, strict=True)})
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
    final_fields(setting.updated({"simulate.until": WARMING_SHARE * problem.until}))
    return lambda: final_fields(setting)


def reference(problem: Problem) -> Fields:
    """On the finest grid, at a tolerance far below the target. `precision` checks it by another tool."""
    fine = min(problem.target, 1e-4) * (1e-5 if problem.dimension == 1 else 1e-4)
    if isinstance(problem, Rectangle):
        fine = REFERENCE_TOLERANCE_IN_RECTANGLES
    return final_fields(experiment(problem, problem.finest).updated({"simulate.tolerance": fine}))
