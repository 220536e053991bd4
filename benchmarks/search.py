"""Find a tool's cheapest setting for a problem, or time the winners. The output is lines of JSON.

python search.py search PROBLEM TOOL REFERENCE.npy
python search.py race PROBLEM SETTINGS_AS_JSON
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
from peers import PEERS, Solve
from problems import PROBLEMS, Problem

#: A series ends when its next trial would take longer than this many seconds.
PATIENCE = 30.0
Trial = Callable[[str, int, int], tuple[float, float]]


def cheapest(problem: Problem, methods: tuple[str, ...], grids: tuple[int, ...], trial: Trial) -> None:
    """Try settings until each method's cheapest one that meets the target is among them."""
    best = np.inf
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
            best = min(best, trial(method, points, effort)[1])


def _builder(tool: str) -> Callable[[Problem, int, str, int], Solve]:
    if tool == "Mottle":
        import own

        return own.solver
    return PEERS[tool][1]


def _timed(solve: Solve) -> tuple[np.ndarray | None, float]:
    began = time.perf_counter()
    try:
        values = solve()
    except Exception:
        # Too long a step may blow up, which each tool reports in its own way.
        values = None
    return values, time.perf_counter() - began


def search(name: str, tool: str, reference_file: str) -> None:
    problem, reference = PROBLEMS[name], np.load(reference_file)
    methods, grids = (("Adams",), (problem.points,)) if tool == "Mottle" else (PEERS[tool][2], problem.grids)

    @cache
    def trial(method: str, points: int, effort: int) -> tuple[float, float]:
        values, seconds = _timed(_builder(tool)(problem, points, method, effort))
        error = np.inf if values is None else problem.error(values, reference)
        row = {"method": method, "points": points, "effort": effort, "error": error, "seconds": seconds}
        print(json.dumps(row), flush=True)
        return error, seconds

    cheapest(problem, methods, grids, trial)


def race(name: str, entrants: str) -> None:
    """Time the winning settings in turns, so that all meet the same load on the machine; each one's median."""
    rows = json.loads(entrants)
    solves = {tool: _builder(tool)(PROBLEMS[name], r["points"], r["method"], r["effort"]) for tool, r in rows.items()}
    times: dict[str, list[float]] = {tool: [] for tool in solves}
    for _ in range(5):
        for tool, solve in solves.items():
            # A quick tool runs for about a second in each turn, as the slow ones do.
            times[tool].append(np.mean([_timed(solve)[1] for _ in range(int(1 + 1 / rows[tool]["seconds"]))]))
    print(json.dumps({tool: np.median(each) for tool, each in times.items()}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"search": search, "race": race}[sys.argv[1]](*sys.argv[2:])
