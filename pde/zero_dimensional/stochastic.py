"""What flows and maps without a domain share if they have noise: random numbers, bounds, and their warnings."""

from collections.abc import Sequence

import numpy as np

from ...core.errors import NumericalError
from ...models.formulas.expr import ZERO, Expr
from ...models.noise import noises_in
from ..base.engine import Problem, Watcher
from ..noise.bounds import bounds_of, drift_keeps_sign
from ..noise.diagnostics import NoiseDiagnostics, blow_up, messages
from .base import DUMMY_GRID, CompiledEngine
from .normals import Normals

# The rows of the diagnostics, which have a column for each field.
#: The largest size so far.
SIZES = 0
#: How far the field has been lifted to its bound, in all.
LIFTED = 1
#: The least value in a frame.
LEAST = 2


class CompiledNoiseEngine(CompiledEngine):
    def __init__(self, problem: Problem, watcher: Watcher | None, further: Sequence[Expr]) -> None:
        super().__init__(problem, watcher, further)
        model, start = problem.model, problem.values[:, None]
        self._noises = noises_in(model.noise)
        self._normals = Normals(problem.seed, len(self._noises))
        self._would_keep_sign = np.zeros(len(start), bool)
        self._bounds = np.outer([-np.inf, np.inf], np.ones(len(start)))
        if model.noise:
            # A field without noise of its own keeps whatever sign its equation gives it.
            has_noise = [term is not ZERO for term in model.noise]
            self._would_keep_sign = drift_keeps_sign(model, DUMMY_GRID, start, problem.times) & has_noise
            self._bounds = bounds_of(model, DUMMY_GRID, start, self._would_keep_sign, problem.times)
        self._diagnostics = self._saved["record"] = np.zeros((3, len(start)))
        self._diagnostics[SIZES] = np.abs(problem.values)
        #: The most e-folding times that a step covered, and that step's length.
        self._overreach = self._saved["overreach"] = np.zeros(2)

    def _failure(self) -> NumericalError:
        # Rates that run away are part of the failure, and no cause of it.
        self._overreach[:] = 0.0
        is_free = self._would_keep_sign & (self._bounds[0] < 0)
        return blow_up(self.problem.model, self.earliest, self._fields, self._diagnostics[SIZES], is_free)

    def _messages(self) -> tuple[list[str], list[str]]:
        problem, (sizes, lifted, least) = self.problem, self._diagnostics
        if not problem.model.noise:
            return [], []
        diagnostics = NoiseDiagnostics(sizes, sizes, least, lifted, np.zeros(len(sizes)), *self._overreach)
        is_present = (problem.values != 0) | [term.uses("u") for term in problem.model.noise]
        return messages(
            diagnostics, problem.model, DUMMY_GRID, self._bounds[0] == 0, self._would_keep_sign & is_present
        )

    def warnings(self) -> list[str]:
        return self._messages()[0]

    def notes(self) -> list[str]:
        return self._messages()[1]
