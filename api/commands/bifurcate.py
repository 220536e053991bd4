"""mottle bifurcate."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, Span
from ..core.errors import InputError, located
from ..models.building import require_valid_delays_over
from ..models.model import Model
from ..ode.bifurcations.diagram import Bifurcation, Diagram, bifurcation_diagram
from ..ode.bifurcations.indicators import Hopf, NormalForm
from ..ode.bifurcations.loci import PlaneDiagram, follow_loci
from ..ode.bifurcations.locus_equations import PARAMETERS, STATE
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Source, load
from ..runs.experiments.support import require_support, require_support_of_option
from ..runs.results import end_to_end, owners, result
from ..runs.starts.level_sets import Conserved, about_unfixed_totals, conserved_totals, model_on_level_set
from ..runs.starts.start import optional_start
from ..runs.summaries import Named, inlined, keyed, optional
from ..turing.ginzburg_landau import GinzburgLandau, ginzburg_landau

if TYPE_CHECKING:
    from ..ode.cycles.branches import CycleBranch

Variables = dict[str, Any]


@dataclass(frozen=True)
class PointEntry:
    kind: str
    value: float
    state: Named
    normal_form: NormalForm | None = inlined()
    ginzburg_landau: GinzburgLandau | None = optional()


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
    criticality: list[str] | None = optional()
    period: Array | None = optional()


@dataclass(frozen=True)
class CodimensionTwoEntry:
    kind: str
    value: float
    along: float
    state: Named


@dataclass(frozen=True)
class PlanePart:
    along: str
    curves: list[CurveEntry]
    codimension_two: list[CodimensionTwoEntry]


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


def _point_entry(model: Model, index: int, point: Bifurcation) -> PointEntry:
    there, form = model.with_parameter(index, point.value), point.normal_form
    in_space = ginzburg_landau(there, point.state, form.omega) if isinstance(form, Hopf) else None
    return PointEntry(point.kind, point.value, there.whole_state(point.state), form, in_space)


def _cycle_branches(
    model: Model, index: int, span: Span, diagram: Diagram, start: Array | None, include_negative: bool
) -> list["CycleBranch"]:
    """It adds its notes and warnings to the diagram's."""
    from ..ode.cycles.diagram import cycle_diagram

    found = cycle_diagram(model, index, span, diagram, start, include_negative)
    diagram.notes += found.notes
    diagram.warnings += found.warnings
    return found.branches


def _cycle_part(model: Model, branches: list["CycleBranch"]) -> tuple[CyclePart, Variables]:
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


def _add_folds_of_cycles(
    model: Model, spans: dict[int, Span], plane: PlaneDiagram, branches: list["CycleBranch"]
) -> None:
    if not (bautin_points := [point for point in plane.points if point.kind == "bautin"]) and not branches:
        return
    from ..ode.cycles.folds import follow_folds

    curves, warnings = follow_folds(model, spans, bautin_points, branches)
    plane.loci += curves
    plane.warnings += warnings


def _plane_part(model: Model, spans: dict[int, Span], plane: PlaneDiagram) -> tuple[PlanePart, Variables]:
    (first, second), loci = spans, plane.loci

    def state_at(z: Array) -> Named:
        value, along = z[PARAMETERS]
        return model.with_parameter(first, value).with_parameter(second, along).whole_state(z[STATE])

    part = PlanePart(
        model.parameter_names[second],
        [CurveEntry(locus.kind, locus.first, locus.second, locus.criticality, locus.periods) for locus in loci],
        [CodimensionTwoEntry(own.kind, own.z[-2], own.z[-1], state_at(own.z)) for own in plane.points],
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
    """Follow the equilibria along a parameter, and locate their bifurcations.

    This gives the bifurcation diagram of the model without space. A branch is a curve of equilibria, and is followed
    through its folds by pseudo-arclength continuation. Branches are found by a search, so one can be missed. For
    branches of spatial patterns, use [`steady`](python.md#steady). See [the temporal case](temporal.md).

    Parameters
    ----------
    experiment : Experiment, name, path or dict
        The model with its settings, or anything that `load` takes.
    vary : interval
        The parameter and its range, as `("K", 0.5, 5)` or `"K=0.5:5"`.
    along : interval, default None
        A second parameter and its range. The bifurcations are then also followed as curves in the plane of both
        parameters, and the points of codimension two on them are located. It does not apply to a model with delays.
    include_negative : bool, default False
        Include states in which a field is negative. By default they are left out, and a note counts such equilibria.
    cycles : bool, default False
        Also follow the limit cycles along `vary`, and with `along` their folds. It has no effect on a map, and does not
        apply to a model with delays.

    Returns
    -------
    xarray.Dataset
        The branches are stored one after another along `sample`.

        - `value` (sample): the value of the varied parameter.
        - `state` (sample, field): the equilibrium at that value.
        - `stable` (sample): whether it is stable.
        - `branch` (sample): the number of the branch that the sample belongs to, counted from 0.
        - `field` (field): the names of the fields.

        With `cycles`, the branches of limit cycles are stored in the same way along `cycle`:

        - `cycle_value` (cycle): the value of the varied parameter.
        - `cycle_period` (cycle): the period.
        - `cycle_min` (cycle, field), `cycle_max` (cycle, field): the extremes of each field on the cycle.
        - `cycle_stable` (cycle): whether the cycle is stable.
        - `cycle_branch` (cycle): the number of its branch, which is its place in `cycle_branches`.

        With `along`, the curves of bifurcation points are stored along `locus`:

        - `locus_value` (locus), `locus_along` (locus): the values of the first and the second parameter.
        - `locus_state` (locus, field): the equilibrium there, or at a fold of cycles one state on the cycle.
        - `locus_curve` (locus): the number of the curve, which is its place in `curves`.

        The summary has these keys:

        - `parameter`, `range`: the name of the varied parameter, and the two ends of its range.
        - `points`: a list of the special points of the equilibria.
          - `kind`: `fold` where a branch turns back, `branch` where two branches cross (a transcritical or pitchfork
            bifurcation), or `hopf`. A map has `flip` (period doubling) and `neimark-sacker` in place of `hopf`. A
            `node-focus` point is no bifurcation: two eigenvalues turn complex or real there.
          - `value`, `state`: the parameter and the equilibrium at the point.
          - `criticality`: at a Hopf, flip or Neimark–Sacker point, `supercritical`, `subcritical` or `degenerate`.
          - `omega`: at a Hopf point, the angular frequency of the oscillation that is born.
          - `c1_real`, `l1`: at a Hopf point, the real part of the normal form's cubic coefficient, and the first
            Lyapunov coefficient `c1_real`/`omega`. Both are negative if the point is supercritical.
          - `ginzburg_landau`: at a Hopf point of a model with space, the
            [Ginzburg–Landau equation](selection.md#uniform-oscillations). It has the complex coefficients `diffusion`
            and `c1`, as `[re, im]`, and for each the ratio `b` or `c` of those two parts. `benjamin_feir` is `stable`
            if the uniform oscillation is stable to long waves, or `unstable`. If it is None, `reason` says why.
          - `coefficient`: the normal form's cubic coefficient for a map. A flip is supercritical if it is positive, and
            a Neimark–Sacker point if it is negative.
          - `angle`: at a Neimark–Sacker point, the argument of the critical multiplier, in radians.
        - `cycle_points`: only with `cycles`. It lists the bifurcations of cycles. Each has its `kind` (`fold`, `flip`
          or `torus`), the parameter's `value`, and the cycle's `period`, `min` and `max`.
        - `cycle_branches`: only with `cycles`. Each branch runs `from` one value of the parameter `to` another, where
          its period is `last_period`. `start` and `end` say why it stops at those two values:
          - `hopf`: it shrinks to an equilibrium.
          - `range`: it leaves the range.
          - `long period`: it nears a homoclinic orbit or a saddle-node.
          - `flip`: it merges into a cycle of half the period.
          - `closed`: it returns to its start.
          - `stuck`: it could not be followed further, and there is a warning.
        - `along`, `curves`: only with `along`. They are the second parameter's name, and a list of the curves.
          - `kind`: that of its points, as in `points`, or `cycle-fold` for folds of cycles.
          - `value`, `along`: the first and the second parameter at its points, as two lists.
          - `criticality`: a third list, for a Hopf, flip or Neimark–Sacker curve.
          - `period`: a third list, for folds of cycles.
        - `codimension_two`: only with `along`. It lists the points that organise the curves. Each has its `value`,
          `along` and `state`. Its `kind` is `cusp`, `bogdanov-takens`, `bautin`, `zero-hopf` or `double-hopf`.
        - `conserved`: only if a sum of fields never changes. It lists each such `total`, with the `value` that was
          used.
        - `warnings`, `notes`, `kernel_factors`: as in [every summary](python.md#results).

    Examples
    --------
    In this Rosenzweig–MacArthur model the prey density at coexistence is 1. So predators can invade once the carrying
    capacity K exceeds 1. Cycles begin when the hump of the prey's nullcline, at (K − 1)/2, passes 1.

    >>> import mottle
    >>> enrichment = {
    ...     "equations": {
    ...         "prey": "prey*(1 - prey/K) - prey*predator/(1 + prey)",
    ...         "predator": "2*prey*predator/(1 + prey) - predator",
    ...     },
    ...     "parameters": {"K": 2},
    ... }
    >>> points = mottle.summary(mottle.bifurcate(enrichment, vary=("K", 0.5, 5)))["points"]
    >>> [(point["kind"], round(point["value"], 6)) for point in points if point["kind"] != "node-focus"]
    [('branch', 1.0), ('hopf', 3.0)]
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
        cycle_part, of_cycles, branches = None, dict[str, Any](), []
        if cycles and not model.is_map:
            branches = _cycle_branches(model, index, span, diagram, optional_start(experiment), include_negative)
            cycle_part, of_cycles = _cycle_part(model, branches)
        plane_part, of_plane = None, dict[str, Any]()
        if along is not None:
            plane = follow_loci(model, spans, diagram, include_negative)
            _add_folds_of_cycles(model, spans, plane, branches)
            diagram.warnings += plane.warnings
            plane_part, of_plane = _plane_part(model, spans, plane)
        points = [_point_entry(model, index, point) for point in diagram.points]
    summary = BifurcateSummary(
        parameter=model.parameter_names[index],
        range=span,
        points=points,
        cycles=cycle_part,
        plane=plane_part,
        conserved=conserved_totals(held),
        notes=diagram.notes,
        warnings=about_unfixed_totals(held, experiment.model, spans) + diagram.warnings,
    )
    variables = _branch_variables(model, diagram) | of_cycles | of_plane
    return result("bifurcate", experiment, summary, variables, {"field": list(model.fields)})
