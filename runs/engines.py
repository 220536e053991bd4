"""From an experiment or a checkpoint to a running engine."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import located
from ..pde.base.elimination import eliminated
from ..pde.base.engine import Constrained, Engine, Options, Problem
from ..pde.base.frozen_coefficients import require_well_posed
from ..pde.base.grid import Grid
from ..pde.base.solvability import require_solvable
from ..pde.selection.choice import ENGINES, ON_STENCILS, choose_engine
from ..pde.spectral.constrained_fields import ConstrainedFields
from ..pde.spectral.maps import MapEngine
from .experiments.data.coefficients import require_times
from .experiments.experiment import Experiment
from .experiments.support import require_support
from .starts.advice import obstacles
from .starts.data_remarks import about_pulses
from .starts.first_grid import first_grid_for
from .starts.prehistory import Prehistory, changes_in_past
from .starts.start import Start
from .storage.checkpoint import Beginning, Checkpoint

#: Gives the fields on a grid at a time before 0.
FieldsBefore = Callable[[float, Grid], Array]


def _problem(experiment: Experiment, values: Array, options: Options, before: FieldsBefore | None = None) -> Problem:
    """`values` may go on with guesses for the constrained fields."""

    def on_finer_grid(grid: Grid) -> Array:
        return Start(experiment, locally=True).averaged_part(grid)

    settings, domain, model = experiment.simulate, experiment.grid, experiment.simulated_model.without_zero_delays()
    grid, constrained = domain.resized(values.shape[1:]) if domain else None, None
    if model.constraints:
        values, guesses = np.split(values, [len(model.fields)])
        closed_form = eliminated(model, grid)
        recovered = ConstrainedFields(closed_form) if closed_form else None
        constrained = Constrained(model, closed_form, guesses if guesses.any() else None, recovered)
        model = constrained.eliminated.model if constrained.eliminated else model
    return Problem(
        model=model,
        grid=grid,
        constrained=constrained,
        values=values,
        until=settings.until,
        tolerance=settings.tolerance,
        max_step=settings.max_step or np.inf,
        options=options,
        method=settings.method,
        seed=settings.seed,
        calculus=settings.calculus or "ito",
        # A stored frame may be gone by the time that a run is resumed.
        on_finer_grid=None if experiment.start or experiment.noises else on_finer_grid,
        prehistory=Prehistory(experiment, grid) if changes_in_past(experiment) else before if model.lags else None,
    )


def _begin_on_domain(
    experiment: Experiment, start: Start, threads: int, before: FieldsBefore | None
) -> tuple[Engine, Array, Beginning]:
    model = experiment.model
    grid, least_shape, dispersion, about_grid = first_grid_for(experiment, start)

    def posed(start: Start) -> tuple[Problem, Array]:
        first, values = start.values(grid)
        require_solvable(experiment.simulated_model, grid, values)
        options = Options(start.automatic, least_shape, start.noisy, threads)
        return _problem(experiment, np.concatenate([values, start.guesses(grid)]), options, before), first

    problem, first = posed(start)
    if not model.is_map and model.uniform_constrained is not None:
        require_well_posed(model, grid, problem.values)
    kind = choose_engine(problem)
    if kind not in ON_STENCILS and any(array.grid.shape != grid.shape for array in start.arrays.values()):
        start = Start(experiment)
        problem, first = posed(start)
    to_patterns = obstacles(problem, dispersion)
    warnings, notes = start.warnings + about_grid.warnings + to_patterns, start.notes + about_grid.notes
    return kind(problem), first, Beginning(warnings, notes, start.rng.bit_generator.state, obstacles=to_patterns)


def _require_data_in_time(experiment: Experiment) -> None:
    # A map's last step begins one generation before its end.
    is_short = experiment.model.is_map and not experiment.model.constraints
    for name, table in experiment.data.items():
        with located(f"data.{name}"):
            require_times(table, experiment.tables.data[name], experiment.simulate.until - (1 if is_short else 0))


def begin(experiment: Experiment, threads: int, before: FieldsBefore | None = None) -> tuple[Engine, Array, Beginning]:
    """A new engine, the first frame, and what is to be said about the start. `before` is its prehistory."""
    # A Fourier series would blur the empty ground and the corners of an array, by which the engine is chosen.
    start = Start(experiment, locally=True)
    require_support("simulate", experiment)
    _require_data_in_time(experiment)
    if experiment.domain:
        engine, first, beginning = _begin_on_domain(experiment, start, threads, before)
    else:
        first = start.uniform_state()
        require_solvable(experiment.model, None, first)
        problem = _problem(experiment, first, Options(), before)
        engine, beginning = choose_engine(problem)(problem), Beginning([], start.notes, start.rng.bit_generator.state)
    beginning.warnings.extend(about_pulses(experiment))
    return engine, np.concatenate([first, engine.constrained_at_start()]), beginning


def revive(experiment: Experiment, first: Array, checkpoint: Checkpoint) -> Engine:
    """The engine as it was at the checkpoint; one without a snapshot begins again from the first frame."""
    with located(experiment.name):
        _require_data_in_time(experiment)
    kind, snapshot = ENGINES[checkpoint.engine_name], checkpoint.snapshot
    if snapshot is None:
        return kind(_problem(experiment, first[: len(experiment.model.fields)], Options()))
    engine = kind(_problem(experiment, snapshot.values, snapshot.options))
    engine.restore(snapshot)
    return engine


def first_problem(experiment: Experiment, first: Array, engine: Engine) -> Problem:
    """The problem that the run began with, also if the engine was revived."""
    problem = engine.problem
    if not isinstance(engine, MapEngine):
        return problem
    # Its snapshot does not keep the start. The first frame shows the formulas' own values, while the run starts from
    # averages across their jumps.
    values = first[: len(problem.values)] if experiment.start else Start(experiment).values(problem.domain).averaged
    return replace(problem, values=values)


def rewound(experiment: Experiment, first: Array, revived: Engine) -> Engine:
    """An engine like one that was revived, but at the run's start."""
    return type(revived)(first_problem(experiment, first, revived))
