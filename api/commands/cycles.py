"""mottle cycles."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import located
from ..ode.cycles.search import find_cycles
from ..ode.cycles.shooting import SAMPLES, SEGMENTS
from ..ode.equilibria.signs import about_hidden, counted
from ..runs.experiments.experiment import Source, load
from ..runs.experiments.support import require_support
from ..runs.results import end_to_end, result
from ..runs.starts.level_sets import Conserved, about_unfixed_totals, conserved_totals, model_on_level_set
from ..runs.starts.start import optional_start
from ..runs.summaries import Named, optional


@dataclass(frozen=True)
class CycleEntry:
    period: float
    stable: bool
    multipliers: Array
    min: Named
    max: Named


@dataclass(frozen=True)
class CyclesSummary:
    cycles: list[CycleEntry]
    conserved: list[Conserved] | None = optional()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def cycles(experiment: Source, *, include_negative: bool = False) -> xr.Dataset:
    """The stable and unstable limit cycles that a search finds, with Floquet multipliers."""
    experiment = load(experiment)
    with located(experiment.name):
        require_support("cycles", experiment)
        model = model_on_level_set(experiment)
        search = find_cycles(model, optional_start(experiment), include_negative)
    found, phases = search.found, SAMPLES * SEGMENTS
    notes, warnings = about_hidden(model, search.hidden, f"in the search for cycles, {counted(len(search.hidden))}")
    summary = CyclesSummary(
        cycles=[
            CycleEntry(c.period, c.stable, c.multipliers, model.named(c.least), model.named(c.most)) for c in found
        ],
        conserved=conserved_totals(model),
        notes=notes,
        warnings=about_unfixed_totals(model, experiment.model) + warnings + search.warnings,
    )
    variables = {
        "orbit": (("cycle", "phase", "field"), end_to_end([c.orbit for c in found], phases, len(model.fields))),
        "period": ("cycle", np.array([c.period for c in found], float)),
        "stable": ("cycle", np.array([c.stable for c in found], bool)),
    }
    coordinates = {"field": list(model.fields), "phase": np.arange(phases) / phases}
    return result("cycles", experiment, summary, variables, coordinates)
