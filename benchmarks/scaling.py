"""How the stencil engine's cost grows with the grid."""

import time
import tracemalloc
from collections.abc import Callable

import differences
import numpy as np
import own
from mottle.pde.base import engine
from mottle.pde.stencil.solver import StencilSolver
from problems import PROBLEMS, Problem


def _ready_to_step(case: Problem, points: int) -> tuple[Callable[[], float], int]:
    """The call that gives the seconds per step over a run on just that many cells, and the run's peak memory."""
    setting = own.experiment(case, own.CHOSEN)
    grid = setting.grid.resized([points])
    start = getattr(differences, case.differences)(points).start
    options = engine.Options(least_shape=grid.shape)
    problem = engine.Problem(setting.model, grid, start, case.until, options=options, method="stencil")

    def run() -> float:
        solver, began = StencilSolver(problem), time.perf_counter()
        while not solver.advance(case.until):
            pass
        assert solver.diagnostics.shape == [points]
        return (time.perf_counter() - began) / solver.steps

    run()
    tracemalloc.start()
    run()
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return run, memory


def report() -> list[str]:
    lines = ["| Case | Points | Step, µs | Growth | Memory, MB | Growth |", "|---" * 6 + "|"]
    for name in ("varying-diffusivity", "drylands"):
        sizes = (1024, 10240, 102400) if name == "varying-diffusivity" else (1024, 10240)
        runs, memories = zip(*(_ready_to_step(PROBLEMS[name], points) for points in sizes), strict=True)
        steps = np.median([[run() for run in runs] for _ in range(3)], axis=0)
        for i, points in enumerate(sizes):
            time_growth, memory_growth = (
                f"{series[i] / series[i - 1]:.1f}" if i else "" for series in (steps, memories)
            )
            cells = [name, points, f"{steps[i] * 1e6:.0f}", time_growth, f"{memories[i] / 1e6:.1f}", memory_growth]
            lines.append(f"| {' | '.join(map(str, cells))} |")
    return lines
