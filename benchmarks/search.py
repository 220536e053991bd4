"""Find a tool's cheapest setting for a problem, try one setting, or time the winners. The output is lines of JSON.

python search.py search PROBLEM TOOL REFERENCE.npz SECONDS
python search.py check PROBLEM TOOL REFERENCE.npz SETTING_AS_JSON
python search.py choose PROBLEM TOOL SETTINGS_AS_JSON
python search.py race PROBLEM SETTINGS_AS_JSON
"""

import json
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
from peers import EFFORT_GOES_BY_GRID, PEERS
from problems import PROBLEMS, Fields, Problem, Solve
from rectangles import PLANE, Rectangle

BY_NAME = PROBLEMS | PLANE
LEAST_EFFORT, MOST_EFFORT = -2, 30
#: That of the references in the plane. With more, Mottle would use up its time on grids that are too coarse.
MOST_EFFORT_OF_MOTTLE_IN_RECTANGLES = 12
#: Once this many grids have met the target, finer ones are not tried.
SUFFICIENT_GRIDS = 3
#: The grid is the limit once so many levels of effort move the result by less than this share of its error. Over fewer
#: levels, the error of an adaptive method can stay flat by chance.
SETTLING_LEVELS, SETTLED = 4, 0.1
#: Equal steps of high order need fewer levels, which saves minutes in the plane.
SETTLING_LEVELS_OF_EQUAL_STEPS = 2
#: By dimension, the most that the points grow from one grid tried to the next. In the plane, a leap beyond the grid
#: that would do runs out of time.
LONGEST_LEAP = {1: np.inf, 2: 1.9}
#: An error within this factor of another is about as small.
AS_CLOSE = 1.5
#: A run that takes less than this many seconds is repeated for that long, and the best time counts.
BRIEF = 0.3
#: If the quickest setting takes less than so many seconds, its neighbours so many grids and efforts away are tried too.
CHEAP, NEAR_GRIDS, NEAR_EFFORTS = 1.0, 3, 3
TURNS = 5
#: A trial is broken off after this many times the patience. A finer grid can take a hundred times longer than the last.
BREAK_OFF = 1.5
#: But no trial is broken off within this many seconds.
LEAST_SECONDS_ALLOWED = 1.0
#: Close settings take turns for the first number of seconds, but at least the second number of times.
CHOOSING, FEWEST_TURNS = 5.0, 3


class Trial(NamedTuple):
    fields: Fields | None
    error: float
    seconds: float


def _builder(tool: str) -> Callable[[Problem, int, str, int], Solve]:
    if tool == "Mottle":
        import own

        return own.solver
    return PEERS[tool].build


def _timed(solve: Solve) -> tuple[Fields | None, float]:
    began = time.perf_counter()
    try:
        fields = solve()
    except Exception:
        # Too long a step may blow up, which each tool reports in its own way.
        fields = None
    return fields, time.perf_counter() - began


def _out_of_time(*_: object) -> None:
    raise TimeoutError


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """On a system without such a timer there is no limit."""
    if not hasattr(signal, "setitimer") or seconds == np.inf:
        yield
        return
    signal.signal(signal.SIGALRM, _out_of_time)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


class Search:
    """It prints each trial. It gives up on settings that take longer than `patience`, or twice the best so far."""

    def __init__(self, problem: Problem, tool: str, reference_file: str, patience: float) -> None:
        stored = np.load(reference_file)
        self.problem, self.tool, self.patience = problem, tool, patience
        self.reference = Fields(stored["values"], float(stored["offset"]))
        has_equal_steps = isinstance(problem, Rectangle) and tool in ("rkstiff", "Exponax")
        self.settling = SETTLING_LEVELS_OF_EQUAL_STEPS if has_equal_steps else SETTLING_LEVELS
        is_capped = isinstance(problem, Rectangle) and tool == "Mottle"
        self.most_effort = MOST_EFFORT_OF_MOTTLE_IN_RECTANGLES if is_capped else MOST_EFFORT
        self.trial = cache(self._trial)
        #: By setting, the seconds of those that met the target.
        self.passed: dict[tuple[str, int, int], float] = {}

    def _trial(self, method: str, points: int, effort: int) -> Trial:
        try:
            solve = _builder(self.tool)(self.problem, points, method, effort)
        except Exception as error:
            print(f"{self.tool}, {method}, {points} points, effort {effort}: {error}", file=sys.stderr)
            return Trial(None, np.inf, 0.0)
        with _time_limit(max(BREAK_OFF * self.patience, LEAST_SECONDS_ALLOWED)):
            fields, seconds = _timed(solve)
        error = self.problem.error(fields, self.reference)
        # A moment's load on the machine must neither decide the winner nor end the search.
        if error <= self.problem.target or seconds > self.patience:
            seconds = min([seconds, *(_timed(solve)[1] for _ in range(int(BRIEF / seconds)))])
        if error <= self.problem.target:
            self.patience = min(self.patience, 2 * seconds)
            self.passed[method, points, effort] = seconds
        row = {"method": method, "points": points, "effort": effort, "error": error, "seconds": seconds}
        print(json.dumps(row), flush=True)
        return Trial(fields, error, seconds)

    def _climb(self, method: str, points: int, effort: int) -> list[int]:
        """The efforts tried, up to one that meets the target, or at which the grid or the time is the limit."""
        target, tried = self.problem.target, []
        while (found := self.trial(method, points, effort)).error > target and effort < self.most_effort:
            before = [self.trial(method, points, less).fields for less in tried if less <= effort - self.settling]
            is_settled = before and self.problem.error(found.fields, before[-1]) < SETTLED * found.error < np.inf
            if is_settled or found.seconds > self.patience:
                break
            tried.append(effort)
            # A fourth-order method gains a factor 2.5 for each level.
            levels = int(np.clip(np.log(min(found.error, 1) / target) / np.log(4), 1, 4))
            effort = min(effort + levels, self.most_effort)
        return [*tried, effort]

    def _is_out_of_time(self, method: str, points: int, efforts: list[int]) -> bool:
        """Not if a quick setting came about as close as the last. The grid is then the limit, so try a finer one."""
        tried = [self.trial(method, points, effort) for effort in efforts]
        if tried[-1].fields is None and tried[-1].seconds > self.patience:
            # It was broken off. A finer grid may still help if the effort had little effect until then.
            tried = [trial for trial in tried if trial.error < np.inf]
        return all(trial.seconds > self.patience for trial in tried if trial.error <= AS_CLOSE * tried[-1].error)

    def through_grids(self, method: str, grids: tuple[int, ...], has_differences: bool) -> None:
        target, effort, sufficient, fewest = self.problem.target, LEAST_EFFORT, 0, 0.0
        for points in grids:
            if points < fewest or (points and not self.problem.can_hold(self.reference, points)):
                continue
            efforts = self._climb(method, points, 0 if self.tool in EFFORT_GOES_BY_GRID else effort)
            found = self.trial(method, points, effort := efforts[-1])
            if found.error <= target:
                while effort > LEAST_EFFORT and self.trial(method, points, effort - 1).error <= target:
                    effort -= 1
                sufficient += 1
            elif self._is_out_of_time(method, points, efforts):
                return
            else:
                effort = max(effort - self.settling - 1, LEAST_EFFORT)
                if has_differences and found.error < np.inf:
                    # On a coarse grid the error may still fall faster than at second order.
                    leap = 1.5 if points < 64 else LONGEST_LEAP[self.problem.dimension]
                    fewest = points * min(0.85 * np.sqrt(found.error / target), leap)
            if sufficient == SUFFICIENT_GRIDS:
                return

    def around_the_best(self) -> None:
        """Errors do not fall evenly with the grid or the effort, so the climb can pass a cheaper setting by."""
        grids, centre = self.problem.grids, None
        while (best := min(self.passed, key=self.passed.get, default=None)) != centre and self.passed[best] < CHEAP:
            method, points, effort = centre = best
            place = grids.index(points) if points in grids else None
            for near in [points] if place is None else grids[max(place - NEAR_GRIDS, 0) : place + 2]:
                for level in range(max(effort - NEAR_EFFORTS, LEAST_EFFORT), effort + NEAR_EFFORTS + 1):
                    if self.trial(method, near, level).error <= self.problem.target:
                        break


def search(name: str, tool: str, reference_file: str, patience: str) -> None:
    problem = BY_NAME[name]
    searching = Search(problem, tool, reference_file, float(patience))
    if tool == "Mottle":
        import own

        for grids in ((own.CHOSEN,), problem.grids):
            searching.through_grids("auto", grids, has_differences=False)
    else:
        for method in PEERS[tool].methods(problem):
            searching.through_grids(method, problem.grids, PEERS[tool].has_differences)
    searching.around_the_best()


def check(name: str, tool: str, reference_file: str, setting: str) -> None:
    Search(BY_NAME[name], tool, reference_file, np.inf).trial(**json.loads(setting))


def choose(name: str, tool: str, settings: str) -> None:
    """The search meets a load that drifts, so it can rank close settings wrongly. Here they take turns."""
    rows = json.loads(settings)
    solves = [_builder(tool)(BY_NAME[name], row["points"], row["method"], row["effort"]) for row in rows]
    best = np.full(len(rows), np.inf)
    for _ in range(max(int(CHOOSING / sum(row["seconds"] for row in rows)), FEWEST_TURNS)):
        best = np.minimum(best, [_timed(solve)[1] for solve in solves])
    print(json.dumps({"quickest": int(best.argmin())}))


def race(name: str, entrants: str) -> None:
    """Time the winning settings in turns, so that all meet the same load on the machine; each one's median."""
    rows = json.loads(entrants)
    solves = {tool: _builder(tool)(BY_NAME[name], r["points"], r["method"], r["effort"]) for tool, r in rows.items()}
    times: dict[str, list[float]] = {tool: [] for tool in solves}
    for _ in range(TURNS):
        for tool, solve in solves.items():
            # A quick tool runs for about a second in each turn, as the slow ones do.
            times[tool].append(np.mean([_timed(solve)[1] for _ in range(int(1 + 1 / rows[tool]["seconds"]))]))
    print(json.dumps({tool: np.median(each) for tool, each in times.items()}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"search": search, "check": check, "choose": choose, "race": race}[sys.argv[1]](*sys.argv[2:])
