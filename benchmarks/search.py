"""Find one tool's cheapest setting for one problem. Each trial is printed as a line of JSON.

python search.py TOOL PROBLEM REFERENCE.npy
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
from peers import PEERS
from problems import PROBLEMS, Problem

#: A series ends when its next trial would take longer than this many seconds.
PATIENCE = 45.0
Trial = Callable[[str, int, int], tuple[float, float]]


def cheapest(
    problem: Problem, methods: tuple[str, ...], grids: tuple[int, ...], trial: Trial
) -> tuple[str, int, int] | None:
    best, setting = np.inf, None
    for method in methods:
        effort = 0
        for points in sorted(grids, reverse=True):
            errors: list[float] = []
            while (found := trial(method, points, effort))[0] > problem.target and effort < 33:
                errors.append(found[0])
                stalled = len(errors) > 3 and 0.7 * errors[-4] < errors[-1] < 30 * problem.target
                if stalled or found[1] > min(best, PATIENCE / 1.5):
                    break
                # A fourth-order method gains a factor 2.5 for each level.
                effort += int(np.clip(np.log(min(found[0], 1) / problem.target) / np.log(4), 1, 4))
            if found[0] > problem.target:
                break
            while effort > 0 and trial(method, points, effort - 1)[0] <= problem.target:
                effort -= 1
            if (seconds := trial(method, points, effort)[1]) < best:
                best, setting = seconds, (method, points, effort)
    return setting


def main(tool: str, name: str, reference_file: str) -> None:
    problem, reference = PROBLEMS[name], np.load(reference_file)
    if tool == "Mottle":
        import own

        function, methods, grids = own.solver, ("Adams",), (problem.points,)
    else:
        (_, function, methods), grids = PEERS[tool], problem.grids

    def trial(method: str, points: int, effort: int, repeats: int = 1) -> tuple[float, float]:
        solve, times = function(problem, points, method, effort), []
        for _ in range(repeats):
            began = time.perf_counter()
            try:
                values = solve()
            except Exception:
                # Too long a step may blow up, which each tool reports in its own way.
                values = np.full_like(reference, np.nan)
            times.append(time.perf_counter() - began)
        error = problem.error(values, reference)
        row = {"method": method, "points": points, "effort": effort, "error": error, "seconds": min(times)}
        print(json.dumps(row), flush=True)
        return error, min(times)

    warnings.simplefilter("ignore")
    if setting := cheapest(problem, methods, grids, once := cache(trial)):
        # The machine's speed varies, so each winner counts with the best of what fits in about 12 seconds.
        trial(*setting, repeats=int(np.clip(12 / once(*setting)[1], 1, 40)))


if __name__ == "__main__":
    main(*sys.argv[1:])
