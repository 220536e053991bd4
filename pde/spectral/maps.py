"""The engine for integrodifference equations u ← f(u, K * u): convolutions by FFT, on a fixed grid."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..base.engine import Problem, Snapshot, Watcher
from ..base.failures import require_finite_map
from ..base.generations import GenerationEngine
from ..base.margins import REPORTED_RATIO_IN_TERM, about_convolved_term
from ..delays.history import DelayHistory, Samples
from .diagnostics import about_ignition
from .resolution import SpectralTails
from .solver import spectral_prehistory
from .system import SpectralSystem


@dataclass(frozen=True, eq=False)
class MapSnapshot(Snapshot):
    """Its `values` are the current ones."""

    steps: int
    #: At the last frame: the relative size of the spectrum's tail, and the aliasing of convolved terms.
    tail: float
    aliasing: float = 0.0
    delay_history: Samples | None = None


class MapEngine(GenerationEngine):
    name = "map"
    method_name = "spectral"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        self._system, self._values = SpectralSystem(problem.model, problem.domain), problem.values
        self._tail, self._aliasing = 0.0, 0.0
        self._set_history(Samples.at_start(problem.model, self._rows()) if problem.model.lags else None)

    def _rows(self) -> Array:
        return self._system.rows(self._system.grid.analyse(self._values))

    def _set_history(self, samples: Samples | None) -> None:
        system = self._system
        if samples:
            system.delay_history = DelayHistory(
                system.model, system.buffers, samples, spectral_prehistory(self.problem, system)
            )

    def _step(self) -> None:
        with np.errstate(all="ignore"):
            self._values = self._system.right_side(self._steps, self._values)
        self._steps += 1
        require_finite_map(self.problem.model, self._steps, self._values)
        if history := self._system.delay_history:
            history.add(self._steps, self._rows())

    def fields_at(self, t: float) -> Array:
        system, grid = self._system, self._system.grid
        spectrum = SpectralTails(grid, self._rows())
        self._tail = float(np.max([spectrum.relative_tail(axis) for axis in range(grid.dimension)]))
        self._aliasing = max(system.aliasing(axis, points) for axis, points in enumerate(grid.shape))
        return self._values

    def snapshot(self) -> MapSnapshot:
        delay_history = self._system.delay_history.samples() if self._system.delay_history else None
        return MapSnapshot(self._values, self.problem.options, self._steps, self._tail, self._aliasing, delay_history)

    def restore(self, snapshot: MapSnapshot) -> None:
        self._steps, self._tail, self._aliasing = snapshot.steps, snapshot.tail, snapshot.aliasing
        self._values = snapshot.values
        self._set_history(snapshot.delay_history)

    def warnings(self) -> list[str]:
        return about_ignition(self.problem) + self._about_resolution()

    def _about_resolution(self) -> list[str]:
        grid, tolerance = self._system.grid, self.problem.tolerance
        if self._tail > REPORTED_RATIO_IN_TERM * tolerance:
            return [
                f"the grid does not resolve the last frame: its spectrum's tail is {self._tail:.1e}. Use "
                f"domain.points = {2 * max(grid.shape)} or more"
            ]
        if self._aliasing > REPORTED_RATIO_IN_TERM * tolerance:
            return [f"in the last step, {about_convolved_term(grid, self._aliasing, grid.advised_for_corner)}"]
        return []
