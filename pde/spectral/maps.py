"""The engine for integrodifference equations u ← f(u, K * u): convolutions by FFT, on a fixed grid."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..engine import Problem, Snapshot, Watcher
from ..failures import require_finite_map
from ..generations import GenerationEngine
from .record import ALIASING_REPORTED, about_aliasing, about_ignition
from .resolution import Spectrum
from .system import System

#: Against the tolerance, the tail of the last frame's spectrum that is reported.
_TAIL_REPORTED = 100


@dataclass(frozen=True, eq=False)
class MapSnapshot(Snapshot):
    """Its `values` are the current ones."""

    steps: int
    #: At the last frame: the relative size of the spectrum's tail, and the aliasing of convolved terms.
    tail: float
    aliasing: float


class MapEngine(GenerationEngine):
    name = "map"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        self._system, self._values = System(problem.model, problem.domain), problem.values
        self._tail, self._aliasing = 0.0, 0.0

    @property
    def method_name(self) -> str:
        return "spectral"

    def _step(self) -> None:
        with np.errstate(all="ignore"):
            self._values = self._system.right_side(self._steps, self._values)
        self._steps += 1
        require_finite_map(self.problem.model, self._steps, self._values)

    def fields_at(self, t: float) -> Array:
        system, grid = self._system, self._system.grid
        spectrum = Spectrum(grid, system.rows(grid.analyse(self._values)))
        self._tail = float(np.max([spectrum.relative_tail(axis) for axis in range(grid.dimension)]))
        self._aliasing = max(system.aliasing(axis, points) for axis, points in enumerate(grid.shape))
        return self._values

    def snapshot(self) -> MapSnapshot:
        return MapSnapshot(self._values, self.problem.options, self._steps, self._tail, self._aliasing)

    def restore(self, snapshot: MapSnapshot) -> None:
        self._steps, self._tail, self._aliasing = snapshot.steps, snapshot.tail, snapshot.aliasing

    def warnings(self) -> list[str]:
        return about_ignition(self.problem) + self._about_resolution()

    def _about_resolution(self) -> list[str]:
        grid, tolerance = self._system.grid, self.problem.tolerance
        if self._tail > _TAIL_REPORTED * tolerance:
            return [
                f"the grid does not resolve the last frame: its spectrum's tail is {self._tail:.1e}. Use "
                f"domain.points = {2 * max(grid.shape)} or more"
            ]
        if self._aliasing > ALIASING_REPORTED * tolerance:
            return [f"in the last step, {about_aliasing(grid, self._aliasing)}"]
        return []
