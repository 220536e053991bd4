"""mottle speed."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.errors import InputError, located
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Source, load
from ..runs.experiments.support import require_support
from ..runs.progress import progress_bar
from ..runs.results import result
from ..runs.summaries import Named, optional
from ..waves.family import FrontRequest
from ..waves.front import Front
from ..waves.measurement.front_run import SNAPSHOT_POINTS, SNAPSHOTS
from ..waves.measurement.measure import Measurement
from ..waves.measurement.wakes import Wake
from .speed_curve import speed_curve

_DIRECTIONS = {"right": 1, "left": -1}
_ACCELERATES = (
    "a kernel's tail is fat (it falls more slowly than any exponential), so the front accelerates without bound and "
    "has no speed. For a finite speed use a kernel with an exponential or thinner tail"
)


@dataclass(frozen=True, kw_only=True)
class SpeedSummary:
    predicted: float | None
    decay_rate: float | None
    frequency: float | None
    wavenumber_behind: float | None
    measured: float | None = None
    error: float | None = None
    kind: str | None = None
    wake: Wake | None = None
    predicted_right: float | None
    predicted_left: float | None
    accelerates: bool
    anomalous: bool
    ahead: Named
    behind: Named | None = optional()
    duration: float | None = optional()
    warnings: list[str]
    notes: list[str] = field(default_factory=list)


def _prediction(front: Front) -> SpeedSummary:
    sense = front.direction
    by_side = {-sense: front.spreading(-sense), sense: front.linear}
    finite = {side: linear for side, linear in by_side.items() if linear and linear.speed < np.inf}
    linear, own, right, left = by_side[sense], finite.get(sense), finite.get(1), finite.get(-1)
    accelerates = front.accelerates
    return SpeedSummary(
        predicted=own.speed if own else None,
        decay_rate=own.decay_rate if own else None,
        frequency=own.frequency if own else None,
        wavenumber_behind=own.wavenumber_behind if own else None,
        predicted_right=right.speed if right else None,
        predicted_left=left.speed if left else None,
        accelerates=accelerates,
        anomalous=linear is not None and linear.anomalous,
        ahead=front.named_ahead,
        warnings=[_ACCELERATES] if accelerates else front.habitat.warnings if front.habitat else [],
    )


def _pictures(front: Front, measured: Measurement) -> tuple[dict[str, Any], dict[str, Any]]:
    """Variables and coordinates: the window's snapshots on one fixed axis, with NaN where the window had left."""
    frames = measured.frames[:: max(len(measured.frames) // SNAPSHOTS, 1)]
    x = np.linspace(min(frame.x[0] for frame in frames), max(frame.x[-1] for frame in frames), SNAPSHOT_POINTS)
    profiles = [[np.interp(x, frame.x, u, left=np.nan, right=u[-1]) for u in frame.fields] for frame in frames]
    variables: dict[str, Any] = {
        "position": ("time", measured.positions),
        "profile": (("t", "field", "x"), np.array(profiles)),
    }
    coordinates = {
        "time": measured.times,
        "t": [frame.t for frame in frames],
        "x": x,
        "field": list(front.model.fields),
    }
    if measured.wave:
        profile = measured.wave.profile
        variables["wave"] = (("field", "xi"), profile.departures[: len(front.ahead)] + front.ahead[:, None])
        coordinates["xi"] = profile.x
    return variables, coordinates


def speed(
    experiment: Source,
    *,
    ahead: ranges.State,
    behind: ranges.State | None = None,
    predict_only: bool = False,
    direction: str = "right",
    vary: ranges.Range | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """The predicted and the measured speed of a front that invades the equilibrium `ahead`.

    Speeds are positive where `ahead` loses ground. `direction` is the side on which it lies.
    `vary` = (name, from, to, count) gives the speeds along a parameter, and the points at which the front changes.
    """
    experiment = load(experiment)
    if direction not in tuple(_DIRECTIONS):
        raise InputError(f"--direction: expected right or left, got '{direction}'")
    named, rear = ranges.state(ahead, "--ahead"), None if behind is None else ranges.state(behind, "--behind")
    request = FrontRequest(named, rear, _DIRECTIONS[direction])
    if vary is not None:
        return speed_curve(experiment, vary, request, predict_only, progress)
    with located(experiment.name):
        require_support("speed --predict-only", experiment)
        front = Front(experiment.model, experiment.grid, *request)
        summary = _prediction(front)
        if predict_only or summary.accelerates:
            decays, speeds = front.tail_speeds()
            return result("speed", experiment, summary, {"tail_speed": ("decay", speeds)}, {"decay": decays})
        require_support("speed", experiment)
        with progress_bar("speed", progress) as bar:
            measured = front.measure(bar)
    summary = replace(
        summary,
        measured=measured.speed,
        error=measured.error,
        kind=measured.kind,
        wake=measured.wake,
        behind=front.named(measured.behind),
        duration=measured.times[-1],
        warnings=summary.warnings + measured.warnings,
        notes=measured.notes,
    )
    return result("speed", experiment, summary, *_pictures(front, measured))
