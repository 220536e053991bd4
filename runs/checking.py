"""Check a finished run against another with twice the points and a tenth of the tolerance."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..core.arrays import ROUNDING, TINY, Array
from ..core.errors import NumericalError
from ..pde.base.engine import Engine, Problem
from ..pde.base.grid import Grid
from ..pde.selection.choice import ON_STENCILS, choose_engine
from ..pde.stencil.maps import StencilMap
from ..pde.stencil.solver import StencilSolver
from . import engines
from .pace import PaceWatch
from .run_output import OutputFrames
from .starts.notes import GRAVE_ERROR
from .starts.start import Start

#: The finer run has this many times the points along each axis.
_MORE_POINTS = 2
#: Its tolerance is this many times smaller.
_TIGHTER = 10
#: A deviation of up to this many times the tolerance is the usual sum of local errors, and gets no warning.
_GRAVE_TOLERANCES = 100
_WITH_NOISE = (
    "the run is not checked, since a finer one would meet other noise. Compare statistics instead, as with mottle "
    "sweep simulate --seeds 20 --over simulate.tolerance=1e-6,1e-8"
)


@dataclass(frozen=True)
class Check:
    #: For each field, the largest deviation in any frame over its largest value; None if there is no second run.
    deviations: dict[str, float] | None = None
    warnings: list[str] = field(default_factory=list)


INTERRUPTED = Check(warnings=["the check was interrupted; --resume --check does it again"])


def _finer_start(frames: OutputFrames, problem: Problem, grid: Grid) -> Array:
    """The same start. Its formulas are evaluated again, and its noise keeps its Fourier modes."""
    experiment, engine = frames.experiment, frames.engine
    if experiment.start:
        return engine.resample(0.0, problem.values, grid)
    start = Start(experiment, locally=isinstance(engine, ON_STENCILS))
    noise = problem.values - start.averaged_part(problem.domain)
    return start.averaged_part(grid) + (problem.domain.resample(noise, grid) if experiment.noises else 0.0)


def _finer_engine(frames: OutputFrames) -> Engine:
    """On stencils if the run began or ended there."""
    problem = engines.first_problem(frames.experiment, frames.journal.frame(0), frames.engine)
    finer = replace(problem, tolerance=max(problem.tolerance / _TIGHTER, ROUNDING), fineness=_MORE_POINTS)
    if problem.grid is None or frames.grid is None:
        return choose_engine(finer)(finer)
    # What began on stencils has a start that a Fourier series would spoil.
    on_stencils = frames.engine.method_name == "stencil" or isinstance(frames.engine, ON_STENCILS)
    # A Fourier series is held at twice the most points that it has used. Stencils double theirs as they go.
    grid = frames.grid.resized(_MORE_POINTS * n for n in (problem.grid if on_stencils else frames.grid).shape)
    start_on = partial(_finer_start, frames, problem)
    finer = replace(finer, grid=grid, values=start_on(grid), on_finer_grid=start_on)
    if on_stencils:
        return (StencilMap if problem.model.is_map else StencilSolver)(finer)
    finer = replace(finer, method="spectral", options=replace(problem.options, least_shape=grid.shape))
    return choose_engine(finer)(finer)


def check(frames: OutputFrames, progress: Callable[[float], None], stop: Callable[[], bool]) -> Check:
    if frames.experiment.model.noise:
        return Check(warnings=[_WITH_NOISE])
    pace = PaceWatch(has_domain=frames.grid is not None, subject="the finer run of --check")
    with pace.in_background():
        return _compare(frames, progress, stop, pace)


def _compare(
    frames: OutputFrames, progress: Callable[[float], None], stop: Callable[[], bool], pace: PaceWatch
) -> Check:
    names, times, settings = frames.experiment.fields, frames.journal.times, frames.experiment.simulate
    deviations, sizes = np.zeros(len(names)), np.abs(frames.fields_at(0)).reshape(len(names), -1).max(1)
    try:
        engine = _finer_engine(frames)
        for index, t in enumerate(times[1:], 1):
            while not (reached := engine.advance(t)) and not stop():
                pace.observe(engine, index)
                progress(engine.t / settings.until)
            if not reached:
                return INTERRUPTED
            pace.observe(engine, index)
            other, own = engine.frame_at(t), frames.fields_at(index)
            if frames.grid:
                other = engine.resample(t, other, frames.grid)
            deviations = np.maximum(deviations, np.abs(own - other).reshape(len(names), -1).max(1))
            sizes = np.maximum(sizes, np.abs(own).reshape(len(names), -1).max(1))
    except NumericalError as error:
        return Check(warnings=[f"the run is not confirmed, since the finer one that should check it fails: {error}"])
    relative = deviations / (sizes + TINY)
    warnings = []
    if relative.max() > max(GRAVE_ERROR, _GRAVE_TOLERANCES * settings.tolerance):
        warnings.append(
            f"'{names[int(np.argmax(relative))]}' differs by {relative.max():.1e} of its size from a finer run. Use "
            "more points and a smaller tolerance; if the motion is chaotic, trust only its statistics"
        )
    return Check(dict(zip(names, relative.tolist(), strict=True)), warnings)
