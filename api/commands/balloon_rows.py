"""One row of a balloon, as it runs in any process."""

from functools import partial
from typing import Any

import numpy as np

from ..branches.balloon_rows import row_of
from ..branches.continuation.branch import BranchTracer
from ..branches.search.diagram import PatternDiagram
from ..core.blas import one_thread
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Experiment
from ..runs.starts.level_sets import model_on_level_set
from ..runs.summaries import plain
from .steady import for_stripes, varied
from .steady_starts import start_on_wavelength


def diagram_of(experiment: Experiment, vary: ranges.Range, wavelength: float) -> PatternDiagram:
    index, family = varied(experiment, vary, on_infinite_line=True)
    tracer, held = BranchTracer(family, is_thorough=False), partial(model_on_level_set, experiment)
    return PatternDiagram(tracer, index, wavelength, held, experiment.at, partial(start_on_wavelength, experiment))


def row_entries(experiment: Experiment, vary: ranges.Range, wavelength: float, plane: bool = False) -> dict[str, Any]:
    diagram = diagram_of(for_stripes(experiment) if plane else experiment, vary, wavelength)
    with one_thread(), np.errstate(all="ignore"):
        return plain(row_of(diagram, diagram.branches(is_row=True)))
