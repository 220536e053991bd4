"""What a spectral run has measured, and the warnings that follow from it. Sizes are relative to their field's."""

from dataclasses import dataclass, field

import numpy as np

from ..base.engine import Problem
from ..base.grid import Grid
from ..base.margins import about_convolved_term
from ..base.unstable_background import time_to_ignite
from ..coefficients.barriers import barriers_of
from ..stencil.assembly.signs import keeps_sign

#: Ringing and undershoots below this share are not visible, however tight the tolerance.
VISIBLE_SHARE = 1e-5
#: In this many e-folding times, the errors of a Fourier series in an unstable background grow to a millionth.
_FOLDINGS_TO_IGNITE = 20


@dataclass
class Unresolved:
    """A grid that was too coarse: from when, the worst tail and its field, and the points to advise."""

    since: float
    size: float
    field: int
    points: int


@dataclass
class Ringing:
    """Frames that show a sharp start's Gibbs oscillations: those of the first such frame, and the last one's time."""

    field: int
    size: float
    until: float


@dataclass
class Aliased:
    """A convolved term that the grid could not follow: from when, and its worst error."""

    since: float
    size: float


@dataclass
class Negative:
    """A field that went negative: from when, and its extremes since."""

    since: float
    least: float
    most: float


@dataclass
class SpectralDiagnostics:
    #: The grid in use, and the finest so far.
    shape: list[int]
    finest: list[int]
    starts_non_negative: list[bool]
    #: See `SpectralSystem`.
    extra_damping: list[list[float]]
    #: For each axis and field, how far the tail that a rough start left still exceeds the allowed one.
    roughness: list[list[float]]
    #: For each field, the tail allowed at the last check.
    allowed: list[float]
    #: The step of the last change of grid, and the time of the last check for a stall.
    regridded_at: int = 0
    stall_time: float = 0.0
    #: See `SpectralSystem`; empty if there is none.
    extra_decay: list[float] = field(default_factory=list)
    #: The rejected steps up to the last check of that decay.
    rejections: int = 0
    unresolved: Unresolved | None = None
    ringing: Ringing | None = None
    aliased: Aliased | None = None
    #: By the field's index.
    negative: dict[int, Negative] = field(default_factory=dict)


def about_ignition(problem: Problem) -> list[str]:
    if not (background := problem.background):
        return []
    t = problem.t + _FOLDINGS_TO_IGNITE / background.growth
    if problem.method == "auto" and problem.domain.dimension == 2:
        # The run was given to this engine for that long, and has since been extended.
        t = min(t, problem.t + time_to_ignite(background, problem.tolerance))
    if t >= problem.until:
        return []
    return [
        f"the run is untrustworthy from t = {t:.4g}, unless a front has by then crossed the whole region where "
        f"'{problem.model.fields[background.invaders[0]]}' rests at an unstable state: rounding errors of the "
        "spectral method set it off. Start it anew with simulate.method left at auto"
    ]


def _about_negatives(diagnostics: SpectralDiagnostics, problem: Problem) -> list[str]:
    model, sizes = problem.model, np.ones(len(problem.values))
    for index, seen in diagnostics.negative.items():
        sizes[index] = abs(seen.most) or 1.0
    is_kept = keeps_sign(model, problem.domain, np.array(diagnostics.starts_non_negative), sizes, problem.times)
    return [
        f"'{model.fields[index]}' goes negative from t = {seen.since:.4g} (down to {seen.least:.2g}) although its "
        "equation preserves sign, so that is numerical error. Use more points, a smaller tolerance or a smoother start"
        for index, seen in diagnostics.negative.items()
        if is_kept[index]
    ]


def warnings_from(diagnostics: SpectralDiagnostics, problem: Problem, grid: Grid) -> list[str]:
    model, messages = problem.model, []
    if unresolved := diagnostics.unresolved:
        if problem.options.automatic:
            advice = ", or check whether the solution forms a corner or a shock, which no grid resolves"
        else:
            advice = " or more, or leave it out"
        messages.append(
            f"from t = {unresolved.since:.4g}, {grid.label} points do not resolve '{model.fields[unresolved.field]}': "
            f"the tail of its spectrum reaches {unresolved.size:.1e} of its size. "
            f"Use domain.points = {grid.advised(unresolved.points)}{advice}"
        )
    if aliased := diagnostics.aliased:
        messages.append(
            f"from t = {aliased.since:.4g}, {about_convolved_term(grid, aliased.size, grid.advised_for_corner)}"
        )
    if ringing := diagnostics.ringing:
        messages.append(
            f"the start of '{model.fields[ringing.field]}' is too sharp for {grid.label} points: the frames from "
            f"t = 0 to t = {ringing.until:.4g} are untrustworthy, with ringing of about {ringing.size:.0e} of its "
            f"size. Use domain.points = {grid.advised_for_corner}, or a smooth start such as tanh"
        )
    if barriers_of(model, grid):
        messages.append(
            "a diffusivity is zero on some ground, but the spectral method lets a little through there, which can "
            "then grow. Leave simulate.method at auto"
        )
    if diagnostics.negative:
        messages += _about_negatives(diagnostics, problem)
    return messages
