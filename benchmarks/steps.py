"""The cost of a spectral step beside its bare transforms, its growth with the grid, and a second core's gain."""

import os
import timeit
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import own
from mottle.core.compiling.buffers import aligned
from mottle.pde.base import engine
from mottle.pde.base.grid import Grid
from mottle.pde.fourier.fftw import Plan
from mottle.pde.spectral.solver import SpectralSolver
from problems import GRAY_SCOTT, P1, WIDE_GRAY_SCOTT, Problem

TURNS = 7
#: By problem, the rows that a plain pseudo-spectral evaluation takes to the grid and back.
ROWS = {P1: (3, 2), GRAY_SCOTT: (2, 2)}


class Costs(NamedTuple):
    """Seconds for each step, and bytes of working memory."""

    by_fftw: float
    transforms: float
    step: float
    with_control: float
    memory: float


def _by_fftw(problem: Problem, grid: Grid) -> list[Callable[[], None]]:
    """One evaluation's transforms, as whole estimated plans."""
    (there, back), axes = ROWS[problem], tuple(range(1, grid.dimension + 1))
    values, spectra = aligned((there, *grid.shape)), aligned((there, *grid.spectral_shape), complex)
    flags = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
    plans = Plan(spectra, values, axes, "FFTW_BACKWARD", flags), Plan(values[:back], spectra[:back], axes, flags=flags)
    return [plan.execute for plan in plans]


def _measure(problem: Problem, points: int) -> Costs:
    grid = Grid((problem.bounds,) * problem.dimension, (points,) * problem.dimension)
    model, start, until = own.experiment(problem, points).model, problem.initial(points), problem.until

    def run() -> SpectralSolver:
        solver = SpectralSolver(
            engine.Problem(model, grid, start, until, 3e-5, options=engine.Options(least_shape=grid.shape))
        )
        while not solver.advance(until):
            pass
        return solver

    run()
    tracemalloc.start()
    solver = run()
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    method, counts = solver.method, solver.controller.control_state
    steps = counts.steps + counts.rejections / 2
    # Five points, which is order 6, is the commonest choice on these problems.
    method.configure(method.step / 50, min(5, method.known))
    for _ in range(6):
        method.attempt()
        method.accept()
    method.configure(method.step, 5)
    own_transforms = run().method.system.stages
    number, times = max(2**17 // grid.size, 2), []
    candidates = 2 * _by_fftw(problem, grid), 2 * own_transforms.transforms, [method.attempt, method.accept]

    def best(calls: list[Callable[[], object]]) -> float:
        def in_turn() -> None:
            for call in calls:
                call()

        return min(timeit.repeat(in_turn, number=number, repeat=10)) / number

    # They take turns, so that all meet the same load on the machine.
    for _ in range(TURNS):
        times.append([*map(best, candidates), timeit.timeit(run, number=1) / steps])
    return Costs(*np.min(times, axis=0), memory)


def report() -> list[str]:
    heads = "Grid | FFTW, µs | Mottle's transforms, µs | Step, µs | With control, µs | Over FFTW | Over Mottle's | MB"
    lines, found = [f"| {heads} |", "|---" * 8 + "|"], {}
    for problem, points in [*((P1, n) for n in (4096, 16384, 40960)), (GRAY_SCOTT, 256)]:
        found[points] = costs = _measure(problem, points)
        cells = ["×".join([str(points)] * problem.dimension), *(f"{seconds * 1e6:.0f}" for seconds in costs[:4])]
        cells += [f"{costs.with_control / bare:.2f}" for bare in (costs.by_fftw, costs.transforms)]
        lines.append(f"| {' | '.join(cells)} | {costs.memory / 1e6:.1f} |")
    growth = found[40960].with_control / found[4096].with_control
    return [*lines, "", f"Ten times the points take {growth:.1f} times the time of a step with control."]


def on_two_cores() -> list[str]:
    setting = own.experiment(WIDE_GRAY_SCOTT, 512).updated({"simulate.tolerance": 1e-4})

    def seconds(threads: int) -> float:
        os.environ["MOTTLE_THREADS"] = str(threads)
        return timeit.timeit(lambda: own.final_fields(setting), number=1)

    seconds(2)
    one, two = np.median([[seconds(1), seconds(2)] for _ in range(TURNS)], axis=0)
    del os.environ["MOTTLE_THREADS"]
    return [f"Gray-Scott on 512² takes {one:.2f} s on one core and {two:.2f} s on two: {one / two:.2f} times faster."]
