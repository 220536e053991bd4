"""The stiff cases beside SciPy's BDF at equal error, and how the stencil engine's cost grows with the grid."""

import itertools
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import mottle
import numpy as np
from mottle.pde.engine import Options, Problem
from mottle.pde.stencil.solver import StencilSolver
from peers import tolerance
from scipy.integrate import solve_ivp
from scipy.ndimage import map_coordinates
from stiff_problems import CASES, StiffCase

TARGET = 1e-4
#: Each grid has this many times the points of the last, and so many grids and efforts are tried at most.
GRID_FACTOR, MOST_GRIDS, MOST_EFFORTS = 2**0.25, 16, 18
#: By dimension. The first is a tolerance of 0.05; the plane's case is an oscillation that needs far more.
LEAST_EFFORT = {1: -2, 2: 6}
#: The absolute tolerance of BDF against the relative one.
ABSOLUTE = 1e-2
#: By dimension, the efforts tried beyond the least sufficient; and how many of the quickest settings are timed again.
FURTHER_EFFORTS, FINALISTS = {1: (1, 2, 4, 6, 8), 2: ()}, 4
TURNS = 7


class Result(NamedTuple):
    """The first field at the end, and the place of its first point as a share of a cell."""

    values: np.ndarray
    offset: float


#: From the points, which None leaves to the tool, and the effort.
Tool = Callable[[StiffCase, int | None, int], Callable[[], Result]]


def _experiment(case: StiffCase, **changes: object) -> mottle.Experiment:
    return mottle.load(Path(__file__).with_name("stiff") / f"{case.name}.toml", {"simulate.frames": 2} | changes)


def _simulated(setting: mottle.Experiment) -> Result:
    with warnings.catch_warnings(action="ignore", category=mottle.MottleWarning):
        run = mottle.simulate(setting)
    return Result(run[setting.fields[0]].values[-1], 0.0 if setting.grid.periodic else 0.5)


def own(case: StiffCase, points: int | None, effort: int) -> Callable[[], Result]:
    setting = _experiment(case, **{"simulate.tolerance": tolerance(effort), "domain.points": points or "auto"})
    return lambda: _simulated(setting)


def scipy_bdf(case: StiffCase, points: int, effort: int) -> Callable[[], Result]:
    start, rates, jacobian = case.discretise(points)
    options = {"jac": jacobian, "rtol": tolerance(effort), "atol": ABSOLUTE * tolerance(effort), "t_eval": [case.until]}

    def solve() -> Result:
        with np.errstate(all="ignore"):
            end = solve_ivp(rates, (0, case.until), start, "BDF", **options).y
        first = end[: points**case.dimension, -1] if len(end) else np.full(points**case.dimension, np.nan)
        return Result(first.reshape([points] * case.dimension), 0.5)

    return solve


@cache
def reference(case: StiffCase) -> Result:
    """The values from other solvers check it, and so does BDF's convergence to it."""
    changes = {"simulate.tolerance": 1e-9, "domain.points": 2**15} if case.dimension == 1 else {"domain.points": 128}
    found = _simulated(_experiment(case, **changes | ({"simulate.tolerance": 1e-8} if case.dimension == 2 else {})))
    assert not case.values or error_in_values(case, found) < TARGET / 100
    return found


def error_in_values(case: StiffCase, found: Result) -> float:
    """The worse relative error of the mean and, where that is known too, the standard deviation."""
    right = case.values or (reference(case).values.mean(),)
    return float(np.abs(np.array([found.values.mean(), found.values.std()])[: len(right)] / right - 1).max())


def error_in_field(case: StiffCase, found: Result) -> float:
    """The largest deviation over the largest value."""
    right, count = reference(case), len(found.values)
    places = (np.arange(count) + found.offset) * len(right.values) / count - right.offset
    mode = "reflect" if right.offset else "grid-wrap"
    there = map_coordinates(right.values, np.meshgrid(*[places] * case.dimension, indexing="ij"), mode=mode)
    return float(np.abs(found.values - there).max() / np.abs(there).max())


MEASURES = {"the stated values": error_in_values, "the field": error_in_field}


@cache
def _trial(tool: Tool, case: StiffCase, points: int | None, effort: int) -> tuple[Result, float]:
    solve, began = tool(case, points, effort), time.perf_counter()
    return solve(), time.perf_counter() - began


def _seconds(solve: Callable[[], Result], repeats: int) -> float:
    began = time.perf_counter()
    for _ in range(repeats):
        solve()
    return (time.perf_counter() - began) / repeats


def cheapest(tool: Tool, case: StiffCase, measure: Callable[[StiffCase, Result], float]) -> tuple[int | None, int]:
    """Errors can cancel by luck. So a setting counts only if the next finer grid and effort meet the target too."""
    fewest = case.fewest if tool is scipy_bdf else {1: 64, 2: 16}[case.dimension]
    grids = [round(fewest * GRID_FACTOR**step) for step in range(MOST_GRIDS + 1)]

    def error(points: int | None, effort: int) -> float:
        return measure(case, _trial(tool, case, points, effort)[0])

    def least_effort(points: int | None, finer: int | None) -> int | None:
        for effort in range(LEAST_EFFORT[case.dimension], MOST_EFFORTS):
            if error(points, effort) <= TARGET and max(error(points, effort + 1), error(finer, effort)) <= TARGET:
                return effort
            # Once more effort changes nothing, the grid is the limit.
            if effort > LEAST_EFFORT[case.dimension] + 5 and all(
                abs(error(points, e) / error(points, effort) - 1) < 0.03 for e in (effort - 1, effort - 2)
            ):
                return None
        return None

    sufficient = ((points, least_effort(points, finer)) for points, finer in itertools.pairwise(grids))
    found = list(itertools.islice(((points, effort) for points, effort in sufficient if effort is not None), 2))
    if tool is own and (effort := least_effort(None, None)) is not None:
        found.append((None, effort))
    # A loose tolerance can cost more than a tighter one, through steps that fail.
    found += [(points, effort + more) for points, effort in found for more in FURTHER_EFFORTS[case.dimension]]
    found = [setting for setting in found if error(*setting) <= TARGET]
    found = sorted(found, key=lambda setting: _trial(tool, case, *setting)[1])[:FINALISTS]
    return min(found, key=lambda setting: min(_seconds(tool(case, *setting), 1) for _ in range(3)))


def _race(solves: list[Callable[[], Result]]) -> list[float]:
    """In turns, so that both meet the same load on the machine; each one's median."""
    repeats = [int(1 + 0.3 / _seconds(solve, 1)) for solve in solves]
    return np.median([list(map(_seconds, solves, repeats)) for _ in range(TURNS)], axis=0).tolist()


def report() -> list[str]:
    lines = []
    for name, measure in MEASURES.items():
        lines += [f"| Error of {name} ≤ {TARGET:.0e} | BDF | Seconds | Mottle | Seconds | Ratio |", "|---" * 6 + "|"]
        ratios = []
        for case in CASES.values():
            settings = {tool: cheapest(tool, case, measure) for tool in (scipy_bdf, own)}
            seconds = _race([tool(case, *setting) for tool, setting in settings.items()])
            cells = [
                f"{points or 'chosen'} points, effort {effort} | {taken:.3g}"
                for (points, effort), taken in zip(settings.values(), seconds, strict=True)
            ]
            lines.append(f"| {case.name} | {' | '.join(cells)} | {seconds[0] / seconds[1]:.1f} |")
            ratios += [seconds[0] / seconds[1]] * (case.dimension == 1)
        lines += [f"| geometric mean on a line | | | | | {np.exp(np.mean(np.log(ratios))):.1f} |", ""]
    return lines[:-1]


def _ready_to_step(case: StiffCase, points: int) -> tuple[Callable[[], float], int]:
    """The call that gives the seconds per step over a run on just that many cells, and the run's peak memory."""
    setting = _experiment(case)
    grid = setting.grid.resized([points])
    start = case.discretise(points).start.reshape(-1, points)
    problem = Problem(setting.model, grid, start, case.until, options=Options(least_shape=grid.shape), method="stencil")

    def run() -> float:
        solver, began = StencilSolver(problem), time.perf_counter()
        while not solver.advance(case.until):
            pass
        assert solver.record.shape == [points]
        return (time.perf_counter() - began) / solver.steps

    run()
    tracemalloc.start()
    run()
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return run, memory


def scaling() -> list[str]:
    lines = ["| Case | Points | Step, µs | Growth | Memory, MB | Growth |", "|---" * 6 + "|"]
    for name in ("varying-diffusivity", "drylands"):
        sizes = (1024, 10240, 102400) if name == "varying-diffusivity" else (1024, 10240)
        runs, memories = zip(*(_ready_to_step(CASES[name], points) for points in sizes), strict=True)
        steps = np.median([[run() for run in runs] for _ in range(3)], axis=0)
        for i, points in enumerate(sizes):
            time_growth, memory_growth = (
                f"{series[i] / series[i - 1]:.1f}" if i else "" for series in (steps, memories)
            )
            cells = [name, points, f"{steps[i] * 1e6:.0f}", time_growth, f"{memories[i] / 1e6:.1f}", memory_growth]
            lines.append(f"| {' | '.join(map(str, cells))} |")
    return lines
