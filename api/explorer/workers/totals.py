"""The theory takes a model's conserved totals from its start. A brush or a slider can give the run other totals."""

import numpy as np

from ...core.errors import MottleError
from ...ode.equilibria.conservation import conservation_laws
from ...runs.experiments.experiment import Experiment
from ...runs.experiments.schema import Document
from ...runs.live.frames import Frame
from ...runs.run_output import field_ranges
from ...runs.starts.level_sets import conserved_totals, model_on_level_set

#: Totals that agree to this share are the same. A run's own errors stay below it.
_SAME_TOTAL = 1e-5


def _totals(document: Document) -> list[float]:
    return [total.value for total in conserved_totals(model_on_level_set(Experiment(document))) or ()]


def _agree(some: list[float], others: list[float]) -> bool:
    return len(some) == len(others) and np.allclose(some, others, rtol=_SAME_TOTAL, atol=0)


class TheoryInput:
    """The experiment as the theory gets it. It changes no more often than the totals do."""

    def __init__(self) -> None:
        #: Tables that replace the experiment's own.
        self._replaced: Document = {}

    def document(self, experiment: Experiment, changed_state: Frame | None) -> Document:
        """`changed_state` is the present one, if the run has been changed since its start."""
        own = experiment.to_dict()
        if changed_state is None or not experiment.model.is_homogeneous or not conservation_laws(experiment.model, ()):
            self._replaced = {}
            return own
        ranges = field_ranges(experiment.fields, changed_state.values, changed_state.grid)
        uniform_start = {"initial": {name: float(found.mean) for name, found in ranges.items()}, "start": None}
        # A state in [at] may fix the totals too, and would come first.
        candidates = [self._replaced, uniform_start, uniform_start | {"at": {}}]
        try:
            wanted = _totals(own | candidates[-1])
            self._replaced = next(tables for tables in candidates if _agree(_totals(own | tables), wanted))
        except MottleError:
            self._replaced = candidates[-1]
        return own | self._replaced
