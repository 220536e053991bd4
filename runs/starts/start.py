"""The values that a run starts from."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, BLOW_UP, Array
from ...core.errors import InputError, located
from ...models.formulas.calculus import uniform
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import ZERO, Expr, T, substitute, symbol, symbols
from ...ode.equilibria.level_sets import on_level_set
from ...ode.equilibria.search import choose_equilibrium
from ...pde.base.grid import Grid, fft_friendly_size
from ...pde.coefficients.sampling import average_across_jumps, sample, sample_across_jumps, sample_for_frame
from ..experiments.experiment import Experiment
from ..experiments.support import require_support
from .data_remarks import about_slopes_of_pixels
from .notes import VISIBLE_JUMP, about_array, about_narrow_peaks, about_seams
from .placement import Placed
from .sources import start_key, start_means, start_sources, uses_equilibrium

#: The grid shows an alias of the start if it misses it by this fraction of its variation.
_ANOTHER_SHAPE = 0.3
#: The points along an axis from which a start's mean is taken as one state.
_POINTS_FOR_MEAN = 64


class StartValues(NamedTuple):
    #: The formulas' own values, for the first frame; and those for the solver, averaged across jumps.
    exact: Array
    averaged: Array


def _jumps(exact: Array, averaged: Array) -> bool:
    """Whether a start without its noise jumps visibly. The strength of the noise may jump too, which does not count."""
    return any(np.abs(mean - own).max() > VISIBLE_JUMP * np.ptp(own) for own, mean in zip(exact, averaged, strict=True))


class Start:
    """With `locally`, arrays are moved to other grids as the stencil engine needs them."""

    def __init__(self, experiment: Experiment, locally: bool = False) -> None:
        self._experiment, self._model, self._locally = experiment, experiment.model, locally
        self.rng = np.random.default_rng(experiment.simulate.seed)
        #: Whether the grid is left to Mottle.
        self.automatic = experiment.domain is not None and experiment.domain.points is None
        self.notes: list[str] = []
        if experiment.start and any(self._model.delays):
            self.notes.append("the past is taken to have rested at the stored frame. To go on with a run, use --resume")
        self.warnings: list[str] = []
        given = start_sources(experiment)
        if missing := [name for name in self._model.fields if name not in given]:
            raise InputError(f"initial.{missing[0]}: this is required; give each field a start in [initial]")
        self._guesses = [given.get(name, ZERO) for name in self._model.constrained]
        sources = [given[name] for name in self._model.fields]
        #: A formula for each field. It is 0 for those that have an array instead, which are listed by index.
        self.formulas = [source if isinstance(source, Expr) else ZERO for source in sources]
        self.arrays = {index: source for index, source in enumerate(sources) if isinstance(source, Placed)}
        self.noisy = any(e.uses("n") for e in self.formulas) or any(a.is_noisy for a in self.arrays.values())

    @cached_property
    def _constants(self) -> Array:
        model, at = self._model, self._experiment.at
        if not any(uses_equilibrium(model, expression) for expression in self.formulas):
            return model.parameters
        with located("initial: FIELD_eq"):
            require_support("FIELD_eq", self._experiment)
            if model.uses("t"):
                self.notes.append("the equations change with time, so FIELD_eq is their equilibrium at t = 0")
                model = model.rewritten(partial(substitute, replacements={T: ZERO}))
            held = on_level_set(model, at, partial(start_means, self._experiment))
            return np.append(model.parameters, list(model.whole_state(choose_equilibrium(held, at).state).values()))

    def _require_finite(self, values: Array) -> Array:
        for name, field in zip(self._model.fields, values, strict=True):
            if not np.all(np.abs(field) < BLOW_UP):
                raise InputError(f"initial.{name}: the start is not a finite number everywhere")
        return values

    def drawn_noise(self, grid: Grid | None) -> Array:
        return self.rng.standard_normal((len(self._experiment.noises), *(grid.shape if grid else ())))

    def state_at(self, t: float, noises: Array) -> Array:
        """The start of a run without a domain, at any time up to 0."""
        arguments = (T, *symbols("p", len(self._constants)), *symbols("n", len(noises)))
        function = array_function(uniform(self.formulas), arguments)
        return np.array(function(np.float64(t), *self._constants, *noises), float)

    def uniform_state(self) -> Array:
        """The start of a run without a domain."""
        return self._require_finite(self.state_at(0.0, self.drawn_noise(None)))

    @cached_property
    def _with_time_as_parameter(self) -> tuple[Expr, ...]:
        return substitute(self.formulas, {T: symbol(f"p{len(self._constants)}")})

    def values_at(self, t: float, grid: Grid, noises: list[Array]) -> Array:
        """The start on a grid, at any time up to 0, averaged across jumps."""
        values = sample_across_jumps(self._with_time_as_parameter, grid, np.append(self._constants, t), noises)
        return self._with_arrays(values, grid)

    def _with_arrays(self, values: Array, grid: Grid) -> Array:
        for index, array in self.arrays.items():
            values[index] = array.on(grid, self._locally)
        return values

    def _sampled(self, grid: Grid, sampler: Callable[..., Array], noises: list[Array] | None = None) -> Array:
        quiet = [np.zeros(grid.shape)] * len(self._experiment.noises)
        return self._with_arrays(sampler(self.formulas, grid, self._constants, noises or quiet), grid)

    def smooth_part(self, grid: Grid, finite: bool = True) -> Array:
        """The start without its noise()."""
        values = self._sampled(grid, sample_for_frame)
        return self._require_finite(values) if finite else values

    def with_noise_at(self, grid: Grid, level: float) -> Array:
        """The start if each noise() gave this number everywhere."""
        return self._sampled(grid, sample, [np.full(grid.shape, level)] * len(self._experiment.noises))

    def guesses(self, grid: Grid) -> Array:
        """For the constrained fields, which need them only if their constraints are not linear."""
        guesses, quiet = np.zeros((len(self._guesses), *grid.shape)), [np.zeros(())] * len(self._experiment.noises)
        for row, source in zip(guesses, self._guesses if self._model.uniform_constrained is None else (), strict=False):
            row[:] = (
                source.on(grid, True) if isinstance(source, Placed) else sample([source], grid, self._constants, quiet)
            )
        return guesses

    def averaged_part(self, grid: Grid) -> Array:
        """The start without its noise(), averaged across jumps."""
        return self._require_finite(self._sampled(grid, sample_across_jumps))

    def values(self, grid: Grid) -> StartValues:
        """It draws the noise, and adds to the notes and warnings."""
        noises = list(self.drawn_noise(grid))
        exact = self._require_finite(self._sampled(grid, sample_for_frame, noises))
        averaged = exact.copy()
        average_across_jumps(averaged, self.formulas, grid, self._constants, noises)
        for index in self.arrays:
            averaged[index] = exact[index]
        self._require_finite(averaged)
        smooth = self.smooth_part(grid) if noises else exact
        self._describe(grid, smooth)
        if not np.array_equal(exact, averaged) and _jumps(smooth, self.averaged_part(grid) if noises else averaged):
            self.notes.append("where the start jumps within a cell, the solver starts from that cell's average")
            self.noisy = False
        elif not self.automatic and len(self.arrays) < len(self.formulas):
            self._check_aliasing(grid, smooth)
        return StartValues(exact, averaged)

    def _describe(self, grid: Grid, smooth: Array) -> None:
        assert self._experiment.habitat is not None
        self.notes += self._experiment.habitat.walls.notes
        if self._experiment.start:
            from ..experiments.stored import about_stored_start

            self.notes += about_stored_start(self._experiment)
        self.warnings += self._experiment.habitat.warnings() + about_slopes_of_pixels(self._experiment)
        without_noise = dict(zip(self._model.fields, smooth, strict=True))
        for index, array in self.arrays.items():
            name, own = self._model.fields[index], array.grid.shape
            if own[::-1] == grid.shape != own and not self.automatic:
                key = start_key(self._experiment, name)
                raise InputError(f"{key}: its shape is {own}, but (x, y) is {grid.shape}. Transpose it")
            self.notes += about_array(name, array, grid)
            if array.is_noisy:
                del without_noise[name]
        self.notes += about_narrow_peaks(
            dict(zip(self._model.fields, self.formulas, strict=True)), grid, self._constants
        )
        if any(grid.wraps):
            self.notes += about_seams(self._model, grid, without_noise)

    def _check_aliasing(self, grid: Grid, smooth: Array) -> None:
        """A wave or a spike that falls between the points leaves no tail to give it away, so try other points."""
        other = grid.resized([fft_friendly_size(points + 1) for points in grid.shape])
        pairs = zip(grid.resample(smooth, other), self.smooth_part(other, finite=False), strict=True)
        for index, (seen, true) in enumerate(pairs):
            if index in self.arrays or not np.isfinite(true).all():
                continue
            if (seen - true).std() > _ANOTHER_SHAPE * max(seen.std(), true.std()) + ACCUMULATED_ROUNDING * np.abs(
                true
            ).max():
                self.warnings.append(
                    f"the grid is too coarse for the start of '{self._model.fields[index]}', and shows another shape. "
                    "Use more points, or leave domain.points out"
                )


def own_start(experiment: Experiment) -> Array:
    """The experiment's start as one state: its mean if it has a domain."""
    start, grid = Start(experiment), experiment.grid
    if grid is None:
        return start.uniform_state()
    values = start.values(grid.resized([_POINTS_FOR_MEAN] * grid.dimension)).exact
    return values.reshape(len(values), -1).mean(1)


def optional_start(experiment: Experiment) -> Array | None:
    with suppress(InputError):
        return own_start(experiment)
    return None
