"""The first solution of `mottle steady`: from a stored result, a uniform state, or the end of a run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from ..branches.search.from_runs import RING, evenly_spaced, pattern_from_ring
from ..branches.solutions.guesses import guess_through, is_symmetric, refined
from ..branches.solutions.solution import POINTS_IF_BROAD, Solution, SteadySetting
from ..branches.solutions.totals import Means, level_set_means
from ..core.arrays import TINY, Array
from ..core.errors import InputError, NumericalError, located
from ..models.formulas.expr import ZERO
from ..models.model import Model
from ..ode.equilibria.search import choose_equilibrium
from ..pde.base.grid import Grid
from ..runs.experiments.experiment import Experiment
from ..runs.experiments.schema import StoredFrame, amended
from ..runs.experiments.stored_frames import frame_as_start, frame_index
from ..runs.experiments.stored_profiles import profile_as_start, stored_profile
from ..runs.results import experiment_of
from ..runs.starts.level_sets import model_on_level_set
from ..runs.starts.sources import start_means, start_sources
from ..runs.starts.start import Start
from ..runs.storage.datasets import as_result, open_result
from ..runs.storage.frames import Frames

#: Against a field's size, the distance from its guess at which a solution is worth a note.
_FAR = 0.05
#: Beside a jump a frame holds means over its cells, and a solution values. A median of so many points ignores that.
_POINTS_IN_MEDIAN = 7
#: The experiment's start is sampled at so many points of one wavelength.
_POINTS_ON_WAVELENGTH = 192
#: Its highest peak is sought among so many points of its domain.
_POINTS_ON_DOMAIN = 4096


@dataclass(frozen=True, eq=False)
class StoredStart:
    """A run or a steady state to start from: the file that [start] names, or a Dataset."""

    #: None if it has been read already, and is the experiment's table [initial].
    frame: StoredFrame | None
    dataset: xr.Dataset | None = None

    @property
    def origin(self) -> str:
        return f"the start in {self.frame.file}" if self.frame and self.dataset is None else "the given start"

    @contextmanager
    def opened(self) -> Iterator[xr.Dataset]:
        if self.dataset is not None:
            with located("start"):
                yield as_result(self.dataset)
        else:
            assert self.frame is not None
            with located("start.file"), located(self.frame.file), open_result(self.frame.file) as stored:
                yield stored


def stored_start_of(experiment: Experiment, dataset: xr.Dataset | None) -> StoredStart | None:
    """A Dataset takes the place of the experiment's own [start]."""
    if dataset is not None:
        return StoredStart(StoredFrame(file=""), dataset)
    return StoredStart(experiment.start) if experiment.start else None


@dataclass(frozen=True, eq=False)
class Guess:
    """On the experiment's own domain."""

    #: Completes "near ...".
    origin: str
    #: [field, *grid], the best first.
    candidates: list[Array]
    means: Means | None = None


def _with_constrained(experiment: Experiment, values: Array) -> Array:
    """Linear constraints need no guess."""
    return np.pad(values, [(0, len(experiment.fields) - len(values)), *[(0, 0)] * (values.ndim - 1)])


def _uniform_guess(experiment: Experiment) -> Guess:
    model, at, grid = experiment.model, experiment.at, experiment.grid
    assert grid is not None
    state, means = model.state(at), None
    if model.is_homogeneous and not (grid.is_open and np.isfinite(state).all()):
        held = model_on_level_set(experiment)
        rest = choose_equilibrium(held, at).state
        state = np.where(np.isnan(state), rest, state) if grid.is_open else rest
        means = (lambda own: level_set_means(replace(own, totals=held.totals))) if held.totals else None
    if np.isnan(state).any():
        missing = model.fields[int(np.isnan(state).argmax())]
        raise InputError(f"--at: give a value for every field, since the coefficients vary; '{missing}' has none")
    whole = model.completed(state) if model.is_homogeneous else state
    values = _with_constrained(experiment, np.multiply.outer(whole, np.ones((POINTS_IF_BROAD,) * grid.dimension)))
    return Guess(f"the uniform state {model.describe(state)}", [values], means)


def _starting_from(experiment: Experiment, stored: StoredStart) -> Experiment:
    """With a Dataset's last frame or profile as its table [initial]."""
    with stored.opened() as dataset:
        if dataset.attrs["command"] == "steady":
            initial = profile_as_start(
                stored_profile(dataset, stored.frame or StoredFrame(file=""), experiment), experiment.grid
            )
        else:
            initial = frame_as_start(dataset, experiment.model.fields, None, experiment.model.constrained)
        return Experiment(amended(experiment.tables, {"initial": initial}, removed=["start"]))


def _stored_guess(experiment: Experiment, stored: StoredStart) -> Guess:
    experiment = experiment if stored.dataset is None else _starting_from(experiment, stored)
    assert experiment.grid is not None
    start = Start(experiment, locally=experiment.grid.is_open)
    grid = experiment.grid.resized(max((array.grid.shape for array in start.arrays.values()), key=np.prod))
    return Guess(stored.origin, [np.vstack([start.smooth_part(grid), start.guesses(grid)])])


def _guess_from_run(experiment: Experiment, progress: bool) -> Guess:
    """If the last frame leads nowhere, the mean of the later ones may: it is near the centre of an oscillation."""
    from .simulate import failure_of, finished_run

    with finished_run(experiment, progress=progress) as run:
        if run.status == "failed":
            raise failure_of(run)
        count = len(run.journal.times)
        last = run.frames.fields_at(count - 1)
        mean = sum(map(run.frames.fields_at, range(count // 2, count))) / (count - count // 2)
    origin = f"the end of the run, at t = {experiment.simulate.until:g}"
    return Guess(origin, [last, np.asarray(mean)], _means_of_run(experiment, last))


def _means_of_run(experiment: Experiment, last: Array) -> Means:
    """Those of its last frame, which move with the parameters as those of its start do."""
    grid, model = experiment.grid, experiment.simulated_model
    assert grid is not None
    formulas = [own or ZERO for own in start_means(experiment)] + [ZERO] * len(model.constrained)
    reached = guess_through([SteadySetting(model, grid.bounds)], grid.ends, last).means
    offset = reached - model.evaluate(formulas)
    # A mean that has only the run's error is that of the start.
    offset[np.abs(offset) < experiment.simulate.tolerance * np.abs(last).reshape(len(last), -1).max(1)] = 0.0
    return lambda model: offset + model.evaluate(formulas)


def guess_on_domain(experiment: Experiment, stored: StoredStart | None, is_uniform: bool, progress: bool) -> Guess:
    """A table [at] may be there for FIELD_eq, so it counts only if nothing else gives a start."""
    if is_uniform or (experiment.at and not stored and not start_sources(experiment)):
        return _uniform_guess(experiment)
    return _stored_guess(experiment, stored) if stored else _guess_from_run(experiment, progress)


def _distance(solution: Solution, values: Array, count: int) -> float:
    own, values = solution.values(values.shape[1:])[:count], values[:count]
    gaps = median_filter(np.abs(own - values), _POINTS_IN_MEDIAN, axes=range(1, own.ndim))
    own, values, gaps = (array.reshape(count, -1) for array in (own, values, gaps))
    sizes = np.maximum(np.abs(own).max(1), np.abs(values).max(1))
    # A field that dies out is far from 0 only against the others.
    sizes = np.where(own.any(1), sizes, max(sizes.max(), 1.0))
    return float((gaps.max(1) / (sizes + TINY)).max())


def _candidates(experiment: Experiment, setting: SteadySetting, guess: Guess) -> Iterator[Array]:
    first, *others = guess.candidates
    yield first
    is_ring = experiment.grid is not None and experiment.grid.ends == RING and setting.model.is_homogeneous
    if is_ring and (regular := evenly_spaced(setting, first, guess.means)) is not None:
        yield regular
    yield from others


def solution_on_domain(
    experiment: Experiment, settings: Sequence[SteadySetting], guess: Guess
) -> tuple[Solution, list[str]]:
    """For the first of the settings, with notes."""
    assert experiment.grid is not None
    for values in _candidates(experiment, settings[0], guess):
        if found := refined(settings, experiment.grid.ends, values, guess.means):
            distance = _distance(found, guess.candidates[0], len(experiment.model.fields))
            note = f"the solution lies far from {guess.origin}: they differ by {distance:.0%} of a field"
            return found, [note] if distance > _FAR else []
    raise NumericalError(
        f"no steady state or rigid wave was found near {guess.origin}. Give a closer start with --start or --at, or "
        "run for longer with --set simulate.until=..."
    )


def _stored_line(experiment: Experiment, start: StoredStart) -> tuple[Grid, Array]:
    """With the values of the fields that have a time derivative."""
    frame, fields = start.frame, experiment.model.fields
    if frame is None:
        assert experiment.grid is not None
        return experiment.grid, _stored_guess(experiment, start).candidates[0][: len(fields)]
    with start.opened() as stored:
        if stored.attrs["command"] == "steady":
            profile = stored_profile(stored, frame, experiment)
            grid: Grid | None = profile.grid
            values = np.array([profile.values[name] for name in fields])
        else:
            frames = Frames(stored, fields, experiment_of(stored).grid)
            grid, values = frames.grid, frames[frame_index(frames.times, frame.t)]
        if grid is None or grid.dimension > 1:
            raise InputError("expected a run in one dimension. Select a line from it, as with .isel(y=0)")
    return grid, values


def _stored_ring(experiment: Experiment, start: StoredStart) -> tuple[float, Array]:
    """The length and the values. A domain with walls is joined to its mirror image."""
    line, values = _stored_line(experiment, start)
    (length,) = line.lengths
    if not line.periodic and is_symmetric(experiment.model):
        length, values = 2 * length, np.hstack([values, values[:, ::-1]])
    return length, _with_constrained(experiment, values)


def stored_pattern(experiment: Experiment, start: StoredStart, settings: Sequence[SteadySetting]) -> Solution:
    """In a mirror-symmetric model, it moves right."""
    length, values = _stored_ring(experiment, start)

    def means(model: Model) -> Array:
        return values.mean(1)

    found = pattern_from_ring(settings, length, values, means)
    if found and found.speed < 0 and is_symmetric(*(setting.model for setting in settings)):
        found = pattern_from_ring(settings, length, values[:, ::-1], means)
    if found is None:
        raise NumericalError(
            f"no pattern of wavelength {settings[0].length:g} was found from {start.origin}. "
            "Use a run that has settled into a pattern near that wavelength, or leave --start out"
        )
    return found


def start_on_wavelength(experiment: Experiment, wavelength: float) -> Array | None:
    """The part of the experiment's start about its highest peak, without noise. None if it has no start on a line."""
    if experiment.grid is None or experiment.grid.dimension > 1:
        return None
    grid = experiment.grid.resized([_POINTS_ON_DOMAIN])
    try:
        values = Start(experiment, locally=grid.is_open).smooth_part(grid)
    except InputError:
        return None
    (x,), leader = grid.axes(), values[np.argmax(np.ptp(values, axis=1) / (np.abs(values).max(1) + TINY))]
    # The middle of the highest plateau, if the peak is flat.
    top = x[int(np.median(np.flatnonzero(leader == leader.max())))]
    # A wavelength that is longer than the domain is filled with the values that lie furthest from the peak.
    offsets = np.linspace(-wavelength / 2, wavelength / 2, _POINTS_ON_WAVELENGTH, endpoint=False)
    places = top + np.clip(offsets, -grid.lengths[0] / 2, grid.lengths[0] / 2)
    period = grid.lengths[0] if grid.periodic else None
    return _with_constrained(experiment, np.array([np.interp(places, x, own, period=period) for own in values]))
