"""The summary of `mottle turing`."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Span
from ..models.model import Model
from ..runs.starts.level_sets import Conserved
from ..runs.summaries import Named, inlined, keyed, optional
from ..turing.ginzburg_landau import GinzburgLandau, ginzburg_landau
from ..turing.instability import REGIMES
from ..turing.landau import Reduction, saturation
from ..turing.selection import FINITE_DOMAIN, Selection, selection
from ..turing.thresholds import EquilibriumGrid, HopfPoint
from ..turing.turing_hopf import NormalForm, TuringHopfPoint

_EXACT_PATTERNS = "mottle steady --lattice"
_FINITE_PLANE = (
    "criticality, amplitude, shapes and regimes are those of plane waves on the unbounded plane. The domain's own mode "
    "may be a product of two cosines, which behaves otherwise. Find its patterns with mottle steady, or simulate"
)


@dataclass(frozen=True, kw_only=True)
class SelectionEntry:
    shape: dict[str, str | None] | None
    quadratic: float
    hexagon: float
    square: float
    hexagon_complete: float
    applies: bool
    reason: str | None = optional()
    stable: dict[str, Span]


@dataclass(frozen=True, kw_only=True)
class ThresholdEntry:
    kind: str
    value: float
    wavenumber: float
    frequency: float
    unstable: str
    mode: int | list[int] | None
    criticality: str | None
    landau: float | None
    growth_slope: float | None = optional()
    amplitude: Named | None
    waves: str | None = optional()
    opposite: float | None = optional()
    state: Named
    plane: SelectionEntry | None = optional()
    #: With --along. Without --compare the second is NaN.
    along: float | None = optional()
    compare: float | None = optional()


@dataclass(frozen=True)
class HopfEntry:
    value: float
    omega: float
    state: Named
    ginzburg_landau: GinzburgLandau | None = optional()


@dataclass(frozen=True, kw_only=True)
class LineSummary:
    parameter: str
    thresholds: list[ThresholdEntry]
    hopf: list[HopfEntry] | None = optional()
    notes: list[str]
    warnings: list[str]
    boundary: str | list[str] | None = optional()
    conserved: list[Conserved] | None = optional()


@dataclass(frozen=True)
class RegimeEntry:
    name: str
    first: Array = keyed("from")
    last: Array = keyed("to")


@dataclass(frozen=True)
class NormalFormPart:
    landau: float
    turing_by_hopf: float
    hopf_by_turing: complex
    c1: complex
    regimes: list[RegimeEntry]


@dataclass(frozen=True)
class TuringHopfEntry:
    along: float
    value: float
    compare: float
    wavenumber: float
    omega: float
    state: Named
    normal_form: NormalFormPart | None = inlined()


@dataclass(frozen=True)
class ChangeEntry:
    kind: str
    value: float
    along: float
    compare: float
    wavenumber: float


@dataclass(frozen=True)
class PlaneSummary:
    parameter: str
    along: str
    compare: str | None
    thresholds: list[ThresholdEntry]
    turing_hopf: list[TuringHopfEntry]
    changes: list[ChangeEntry]
    notes: list[str]
    warnings: list[str]
    boundary: str | list[str] | None = optional()
    conserved: list[Conserved] | None = optional()


def _selection_entry(model: Model, found: Selection) -> SelectionEntry:
    coefficients = found.coefficients
    return SelectionEntry(
        shape=dict(zip(model.fields, found.shape, strict=True)) if found.shape else None,
        quadratic=0.0 if coefficients.quadratic.is_degenerate else coefficients.quadratic.value.real,
        hexagon=coefficients.published_hexagon.value.real,
        square=coefficients.square.value.real,
        hexagon_complete=coefficients.hexagon.value.real,
        applies=found.objection is None,
        reason=found.objection,
        stable=found.stable,
    )


def threshold_entry(reduction: Reduction) -> ThresholdEntry:
    model, threshold, cubic, selected = reduction.linear.model, reduction.threshold, saturation(reduction), None
    if model.dimension == 2 and threshold.kind == "turing" and cubic.growth_slope is not None:
        # A harmonic of two modes may be critical itself.
        with suppress(np.linalg.LinAlgError):
            selected = selection(reduction, cubic.growth_slope)
    return ThresholdEntry(
        kind=threshold.kind,
        value=threshold.value,
        wavenumber=threshold.wavenumber,
        frequency=threshold.frequency,
        unstable=threshold.unstable,
        mode=threshold.mode,
        criticality=cubic.criticality,
        landau=cubic.landau,
        growth_slope=cubic.growth_slope,
        amplitude=None if cubic.amplitude is None else model.named(cubic.amplitude),
        waves=cubic.waves,
        opposite=cubic.opposite,
        state=model.whole_state(threshold.state),
        plane=_selection_entry(model, selected) if selected else None,
    )


def hopf_entry(equilibria: EquilibriumGrid, point: HopfPoint) -> HopfEntry:
    model = equilibria.scan.model.at_parameters(point.parameters)
    return HopfEntry(
        point.parameters[equilibria.index],
        point.omega,
        model.whole_state(point.state),
        ginzburg_landau(model, point.state, point.omega),
    )


def _normal_form_part(form: NormalForm) -> NormalFormPart:
    regimes = [RegimeEntry(*sector) for sector in form.sectors]
    return NormalFormPart(form.landau, form.turing_by_hopf, form.hopf_by_turing, form.c1, regimes)


def turing_hopf_entry(model: Model, point: TuringHopfPoint, along: int, compare: float) -> TuringHopfEntry:
    """`along` is the second parameter's index."""
    at = point.threshold
    return TuringHopfEntry(
        along=at.parameters[along],
        value=at.value,
        compare=compare,
        wavenumber=at.wavenumber,
        omega=point.omega,
        state=model.at_parameters(at.parameters).whole_state(at.state),
        normal_form=_normal_form_part(point.normal_form) if point.normal_form else None,
    )


def notes_on_plane(regime: Array, entries: list[ThresholdEntry], turing_hopf: list[TuringHopfEntry]) -> list[str]:
    """`regime` has the codes of the plane's regimes."""
    notes, names = [], {REGIMES[code] for code in np.unique(regime) if code >= 0}
    has_turing_edge = names & {"turing", "turing-hopf"} and names & {"stable", "hopf"}
    if has_turing_edge and not any(entry.kind == "turing" for entry in entries):
        notes.append(
            "the Turing curve runs between two rows, so no threshold or Turing-Hopf point on it is listed. Exchange "
            "the parameters of --vary and --along"
        )
    if any(not point.normal_form or not point.normal_form.regimes for point in turing_hopf):
        notes.append("a Turing-Hopf point has no regimes, because its cubic terms are degenerate or do not exist")
    return notes


def notes_on_selection(model: Model, entries: list[ThresholdEntry]) -> list[str]:
    is_finite = model.dimension == 2 and any(entry.mode is not None for entry in entries)
    stationary = [entry for entry in entries if entry.kind == "turing" and model.dimension == 2]
    notes, selected = [_FINITE_PLANE] if is_finite else [], [entry.plane for entry in stationary if entry.plane]

    def where(count: int) -> str:
        return (
            "at the Turing threshold" if len(stationary) == 1 else f"at {count} of {len(stationary)} Turing thresholds"
        )

    if missing := len(stationary) - len(selected):
        notes.append(
            f"no shape is given {where(missing)}. That needs a critical wavenumber above 0, and a model that is the "
            "same in all directions. dx acts along x alone, so write a flux in the plane as div(u*grad(v))"
        )
    if reasons := Counter(entry.reason for entry in selected if entry.reason not in (None, FINITE_DOMAIN)):
        causes = "; ".join(
            reason if len(reasons) == 1 else f"at {count}, {reason}" for reason, count in reasons.items()
        )
        notes.append(
            f"the cubic theory does not apply {where(reasons.total())}: {causes}. It gives no stable ranges there, and "
            f"a shape is only that of the first small patterns. Find the large ones with {_EXACT_PATTERNS}, or "
            "simulate"
        )
    if any(entry.stable for entry in selected):
        notes.append(
            "the stable ranges are estimates of the cubic theory, which worsen with the distance from the threshold. "
            f"Find the exact ones with {_EXACT_PATTERNS}"
        )
    return notes
