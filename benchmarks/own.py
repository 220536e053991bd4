"""Mottle on the benchmark problems, through its public interface."""

import functools
import tempfile
import warnings
from pathlib import Path

import mottle
import numpy as np
from peers import Solve, tolerance
from problems import Problem

P1_FILE = Path(__file__).with_name("p1.toml")
GRAY_SCOTT_FILE = Path(__file__).with_name("gray-scott.toml")
_SCRATCH = tempfile.TemporaryDirectory()


def experiment(problem: Problem) -> mottle.Experiment:
    if problem.name == "Gray-Scott":
        return mottle.load(GRAY_SCOTT_FILE)
    if problem.name == "P1":
        return mottle.load(P1_FILE)
    # The peers' noise goes in as a stored frame.
    short, path = mottle.load(P1_FILE, {"simulate.until": 1e-6}), Path(_SCRATCH.name, "noise.nc")
    start = mottle.simulate(short)
    start["prey"][-1], start["predator"][-1] = problem.initial(problem.points)
    mottle.save(start, path, force=True)
    return short.updated({"start.file": str(path), "simulate.until": problem.until})


def final_fields(setting: mottle.Experiment) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=mottle.MottleWarning):
        run = mottle.simulate(setting)
    return np.array([run[name].values[-1] for name in setting.fields])


def solver(problem: Problem, points: int, method: str, effort: int) -> Solve:
    setting = experiment(problem).updated({"simulate.tolerance": tolerance(effort)})
    final_fields(setting)
    return lambda: final_fields(setting)


@functools.cache
def reference(problem: Problem) -> np.ndarray:
    """On twice the points at a tolerance of 1e-11. The peers' convergence to it is the check on it."""
    fine = experiment(problem).updated({"simulate.tolerance": 1e-11, "domain.points": 2 * problem.points})
    return final_fields(fine)[:, *[slice(None, None, 2)] * problem.dimension]
