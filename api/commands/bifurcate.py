"""mottle bifurcate."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, Span
from ..core.errors import InputError, located
from ..models.building import require_valid_delays_over
from ..models.model import Model
from ..ode.bifurcations.diagram import Diagram, bifurcation_diagram
from ..ode.bifurcations.indicators import NormalForm
from ..ode.bifurcations.loci import follow_loci
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Source, load
from ..runs.experiments.support import require_support, require_support_of_option
from ..runs.results import end_to_end, owners, result
from ..runs.starts.level_sets import Conserved, about_unfixed_totals, conserved_totals, model_on_level_set
from ..runs.starts.start import optional_start
from ..runs.summaries import Named, inlined, keyed, optional

Variables = dict[str, Any]


@dataclass(frozen=True)
class PointEntry:
    kind: str
    value: float
    state: Named
    normal_form: NormalForm | None = inlined()


@dataclass(frozen=True)
class CyclePointEntry:
    kind: str
    value: float
    period: float
    min: Named
    max: Named


@dataclass(frozen=True, kw_only=True)
class CycleBranchEntry:
    first_value: float = keyed("from")
    last_value: float = keyed("to")
    last_period: float
    #: Why it ends at `from`, and at `to`.
    start: str
    end: str


@dataclass(frozen=True)
class CyclePart:
    cycle_points: list[CyclePointEntry]
    cycle_branches: list[CycleBranchEntry]


@dataclass(frozen=True)
class CurveEntry:
    kind: str
    value: Array
    along: Array


@dataclass(frozen=True)
class PlanePart:
    along: str
    curves: list[CurveEntry]


@dataclass(frozen=True)
class BifurcateSummary:
    parameter: str
    range: Span
    points: list[PointEntry]
    cycles: CyclePart | None = inlined()
    plane: PlanePart | None = inlined()
    conserved: list[Conserved] | None = optional()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _branch_variables(model: Model, diagram: Diagram) -> Variables:
    branches = diagram.branches
    return {
        "state": (("sample", "field"), end_to_end([branch.states for branch in branches], len(model.fields))),
        "value": ("sample", end_to_end([branch.values for branch in branches])),
        "stable": ("sample", end_to_end([branch.stable for branch in branches], dtype=bool)),
        "branch": ("sample", owners([branch.values for branch in branches])),
    }


def _cycle_part(
    model: Model, index: int, span: Span, diagram: Diagram, start: Array | None, include_negative: bool
) -> tuple[CyclePart, Variables]:
    """It adds its notes and warnings to the diagram's."""
    from ..ode.cycles.diagram import cycle_diagram

    found = cycle_diagram(model, index, span, diagram, start, include_negative)
    branches = found.branches
    diagram.notes += found.notes
    diagram.warnings += found.warnings
    part = CyclePart(
        cycle_points=[
            CyclePointEntry(kind, value, cycle.period, model.named(cycle.least), model.named(cycle.most))
            for branch in branches
            for kind, value, cycle in branch.events
        ],
        cycle_branches=[
            CycleBranchEntry(
                first_value=b.values[0],
                last_value=b.values[-1],
                last_period=b.cycles[-1].period,
                start=b.ends[0],
                end=b.ends[1],
            )
            for b in branches
        ],
    )
    every, size = [cycle for branch in branches for cycle in branch.cycles], len(model.fields)
    return part, {
        "cycle_branch": ("cycle", owners([branch.values for branch in branches])),
        "cycle_value": ("cycle", end_to_end([branch.values for branch in branches])),
        "cycle_period": ("cycle", np.array([cycle.period for cycle in every], float)),
        "cycle_stable": ("cycle", np.array([cycle.stable for cycle in every], bool)),
        "cycle_min": (("cycle", "field"), end_to_end([cycle.least for cycle in every], size)),
        "cycle_max": (("cycle", "field"), end_to_end([cycle.most for cycle in every], size)),
    }


def _plane_part(
    model: Model, spans: dict[int, Span], diagram: Diagram, include_negative: bool
) -> tuple[PlanePart, Variables]:
    """It adds its warnings to the diagram's."""
    (loci, warnings), (_, second) = follow_loci(model, spans, diagram, include_negative), spans
    diagram.warnings += warnings
    part = PlanePart(
        model.parameter_names[second], [CurveEntry(locus.kind, locus.first, locus.second) for locus in loci]
    )
    return part, {
        "locus_curve": ("locus", owners([locus.path for locus in loci])),
        "locus_value": ("locus", end_to_end([locus.first for locus in loci])),
        "locus_along": ("locus", end_to_end([locus.second for locus in loci])),
        "locus_state": (("locus", "field"), end_to_end([locus.states for locus in loci], len(model.fields))),
    }


def bifurcate(
    experiment: Source,
    *,
    vary: ranges.Range,
    along: ranges.Range | None = None,
    include_negative: bool = False,
    cycles: bool = False,
) -> xr.Dataset:
    """Every branch of equilibria for vary = (name, from, to), with its special points.

    `cycles` adds the branches of limit cycles. `along` = (name, from, to) adds the points' curves in that plane.
    """
    experiment = load(experiment)
    name, span = ranges.span(vary, "--vary")
    with located(experiment.name):
        index = experiment.model.parameter_index(name)
        spans = {index: span}
        if along is not None:
            second_name, second_span = ranges.span(along, "--along")
            if (second := experiment.model.parameter_index(second_name)) == index:
                raise InputError("--along: expected another parameter than that of --vary")
            spans[second] = second_span
        require_support("bifurcate", experiment)
        if cycles and not experiment.model.is_map:
            require_support_of_option("--cycles", experiment)
        if along is not None:
            require_support_of_option("--along", experiment)
        require_valid_delays_over(experiment.model, spans)
        held = model_on_level_set(experiment, spans)
        model = held.across(spans)
        diagram = bifurcation_diagram(model, index, span, include_negative)
        cycle_part, of_cycles = None, dict[str, Any]()
        if cycles and not model.is_map:
            start = optional_start(experiment)
            cycle_part, of_cycles = _cycle_part(model, index, span, diagram, start, include_negative)
        plane_part, of_plane = (None, {}) if along is None else _plane_part(model, spans, diagram, include_negative)
    summary = BifurcateSummary(
        parameter=model.parameter_names[index],
        range=span,
        points=[
            PointEntry(p.kind, p.value, model.with_parameter(index, p.value).whole_state(p.state), p.normal_form)
            for p in diagram.points
        ],
        cycles=cycle_part,
        plane=plane_part,
        conserved=conserved_totals(held),
        notes=diagram.notes,
        warnings=about_unfixed_totals(held, experiment.model, spans) + diagram.warnings,
    )
    variables = _branch_variables(model, diagram) | of_cycles | of_plane
    return result("bifurcate", experiment, summary, variables, {"field": list(model.fields)})
