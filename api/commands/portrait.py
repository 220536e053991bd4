"""mottle portrait."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import InputError, located
from ..models.model import Model
from ..ode.cycles.search import Cycles, find_cycles
from ..ode.equilibria.search import find_equilibria
from ..ode.integration.coordinates import typical_sizes
from ..ode.kinetics import Kinetics
from ..ode.orbits.manifolds import PhasePath, saddle_manifolds, trace
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Source, load
from ..runs.experiments.support import require_support
from ..runs.results import end_to_end, owners, result
from ..runs.starts.level_sets import Conserved, conserved_totals, model_on_level_set
from ..runs.starts.start import optional_start
from ..runs.storage.datasets import texts
from ..runs.summaries import Named, keyed, optional
from .equilibria import listed_equilibria


@dataclass(frozen=True)
class PortraitEquilibrium:
    state: Named
    stable: bool
    kind: str


@dataclass(frozen=True)
class PortraitCycle:
    period: float
    stable: bool


@dataclass(frozen=True)
class Connection:
    source: Named = keyed("from")
    target: Named = keyed("to")


@dataclass(frozen=True)
class PortraitSummary:
    equilibria: list[PortraitEquilibrium]
    cycles: list[PortraitCycle]
    connections: list[Connection]
    conserved: list[Conserved] | None = optional()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _picture_sizes(held: Model, states: list[Array]) -> Array:
    """How far each field reaches, from states and stacks of them."""
    sizes = typical_sizes(np.vstack([np.zeros(len(held.fields)), *states]))
    for total in held.totals:
        # On its way, a field may take up all of a total that it shares.
        value, *weights = held.evaluate([total.value, *total.weights])
        sizes = np.maximum(sizes, [abs(value / weight) if weight else 0.0 for weight in weights])
    return sizes


def portrait(experiment: Source, *, starts: Sequence[ranges.State] = (), include_negative: bool = False) -> xr.Dataset:
    """The paths of a phase portrait: cycles, the saddles' manifolds, and trajectories from `starts`."""
    experiment = load(experiment)
    model = experiment.model
    with located(experiment.name):
        require_support("portrait", experiment)
        held, kinetics = model_on_level_set(experiment), Kinetics(model)
        points, remarks = listed_equilibria(experiment, held, find_equilibria(held), include_negative)
        beginnings = [model.state(ranges.state(start, "--from")) for start in starts]
        if np.isnan(beginnings).any():
            raise InputError(f"--from: give every field ({', '.join(model.fields)})")
        search = Cycles() if model.is_map else find_cycles(held, optional_start(experiment), include_negative)
    paths = [
        PhasePath("stable cycle" if c.stable else "unstable cycle", np.vstack([c.path, c.path[0]]))
        for c in search.found
    ]
    sizes = _picture_sizes(held, [*(point.state for point in points), *beginnings, *(path.states for path in paths)])
    paths += saddle_manifolds(kinetics, points, sizes, include_negative)
    for start in beginnings:
        states, end = trace(kinetics, start, 1, sizes, points)
        paths.append(PhasePath("trajectory", states, target=end))
    links = dict.fromkeys((p.source, p.target) for p in paths if p.source is not None and p.target is not None)
    summary = PortraitSummary(
        equilibria=[PortraitEquilibrium(model.whole_state(point.state), point.stable, point.kind) for point in points],
        cycles=[PortraitCycle(cycle.period, cycle.stable) for cycle in search.found],
        connections=[Connection(model.named(points[a].state), model.named(points[b].state)) for a, b in links],
        conserved=conserved_totals(held),
        notes=remarks.notes,
        warnings=remarks.warnings + search.warnings,
    )
    variables = {
        "state": (("sample", "field"), end_to_end([path.states for path in paths], kinetics.size)),
        "path": ("sample", owners([path.states for path in paths])),
        "kind": ("curve", texts([path.kind for path in paths])),
    }
    return result("portrait", experiment, summary, variables, {"field": list(model.fields)})
