"""The past of a run with delays: the formulas of [initial], at times before 0."""

from functools import cached_property

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ...core.errors import InputError
from ...models.formulas.expr import Expr
from ...pde.base.grid import Grid
from ..experiments.experiment import Experiment
from .start import Start


def changes_in_past(experiment: Experiment) -> bool:
    """Whether a delayed field's history is other than constant."""
    model = experiment.model
    starts = (experiment.initial.get(model.fields[lag.field]) for lag in model.lags)
    return not experiment.start and any(isinstance(start, Expr) and start.uses("t") for start in starts)


class Prehistory:
    """`first` is the grid on which the start's noise was drawn; None without a domain."""

    def __init__(self, experiment: Experiment, first: Grid | None) -> None:
        self._experiment, self._first, self._start = experiment, first, Start(experiment, locally=True)

    @cached_property
    def _noises(self) -> Array:
        return self._start.drawn_noise(self._first)

    def __call__(self, t: float, grid: Grid) -> Array:
        if self._first is None:
            values = self._start.state_at(t, self._noises)
        else:
            noises = self._first.resample(self._noises, grid) if len(self._noises) else self._noises
            values = self._start.values_at(t, grid, list(noises))
        model = self._experiment.model
        for lag in model.lags:
            if not np.all(np.abs(values[lag.field]) < BLOW_UP):
                key = f"initial.{model.fields[lag.field]}"
                raise InputError(
                    f"{self._experiment.name}: {key}: the past is not a finite number at t = {t:.6g}".lstrip(": ")
                )
        return values
