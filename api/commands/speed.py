"""mottle speed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.errors import InputError, located
from ..models.model import Model
from ..ode.kinetics import Kinetics
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Source, load
from ..runs.experiments.support import require_support
from ..runs.progress import progress_bar
from ..runs.results import result
from ..runs.summaries import Named, optional
from ..waves.measurement import Measurement, measure_front
from ..waves.spreading import Spreading, linear_spreading, tail_speeds
from ..waves.states import given_behind, invaded_state, state_behind
from ..waves.wakes import Wake

_DIRECTIONS = {"right": 1, "left": -1}
#: The result has from this many snapshots to twice as many, on so many points.
_SNAPSHOTS, _POINTS = 130, 4000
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


def _prediction(model: Model, invaded: Array, by_side: dict[int, Spreading | None], sense: int) -> SpeedSummary:
    finite = {side: linear for side, linear in by_side.items() if linear and linear.speed < np.inf}
    linear, own, right, left = by_side[sense], finite.get(sense), finite.get(1), finite.get(-1)
    accelerates = linear is not None and linear.speed == np.inf
    return SpeedSummary(
        predicted=own.speed if own else None,
        decay_rate=own.decay_rate if own else None,
        frequency=own.frequency if own else None,
        wavenumber_behind=own.wavenumber_behind if own else None,
        predicted_right=right.speed if right else None,
        predicted_left=left.speed if left else None,
        accelerates=accelerates,
        anomalous=linear is not None and linear.anomalous,
        ahead=model.whole_state(invaded),
        warnings=[_ACCELERATES] if accelerates else [],
    )


def _pictures(model: Model, measured: Measurement) -> tuple[dict[str, Any], dict[str, Any]]:
    """Variables and coordinates: the window's snapshots on one fixed axis, with NaN where the window had left."""
    frames = measured.frames[:: max(len(measured.frames) // _SNAPSHOTS, 1)]
    x = np.linspace(min(frame.x[0] for frame in frames), max(frame.x[-1] for frame in frames), _POINTS)
    profiles = [[np.interp(x, frame.x, u, left=np.nan, right=u[-1]) for u in frame.fields] for frame in frames]
    variables = {"position": ("time", measured.positions), "profile": (("t", "field", "x"), np.array(profiles))}
    return variables, {"time": measured.times, "t": [frame.t for frame in frames], "x": x, "field": list(model.fields)}


def speed(
    experiment: Source,
    *,
    ahead: ranges.State,
    behind: ranges.State | None = None,
    predict_only: bool = False,
    direction: str = "right",
    progress: bool = False,
) -> xr.Dataset:
    """The predicted and the measured speed of a front that invades the equilibrium `ahead`.

    Speeds are positive where `ahead` loses ground. `direction` is the side on which it lies.
    """
    experiment = load(experiment)
    model = experiment.model
    if direction not in tuple(_DIRECTIONS):
        raise InputError(f"--direction: expected right or left, got '{direction}'")
    sense, named = _DIRECTIONS[direction], ranges.state(ahead, "--ahead")
    with located(experiment.name):
        require_support("speed --predict-only", experiment)
        with located("--ahead"):
            invaded = invaded_state(model, named)
        with located("--behind"):
            rear = None if behind is None else given_behind(model, ranges.state(behind, "--behind"), invaded)
        absent = None if rear is None else Kinetics(model).factored & (rear == 0) & (invaded == 0)
        by_side = {side: linear_spreading(model, invaded, side, absent) for side in _DIRECTIONS.values()}
        linear, summary = by_side[sense], _prediction(model, invaded, by_side, sense)
        if predict_only or summary.accelerates:
            decays, speeds = tail_speeds(model, invaded, sense, linear) if linear else (np.zeros(0), np.zeros(0))
            return result("speed", experiment, summary, {"tail_speed": ("decay", speeds)}, {"decay": decays})
        require_support("speed", experiment)
        rear = state_behind(model, invaded, linear) if rear is None else rear
        with progress_bar("speed", progress) as bar:
            measured = measure_front(model, invaded, rear, linear, sense, bar)
    summary = replace(
        summary,
        measured=measured.speed,
        error=measured.error,
        kind=measured.kind,
        wake=measured.wake,
        behind=model.whole_state(invaded if rear is None else rear),
        duration=measured.times[-1],
        warnings=measured.warnings,
    )
    return result("speed", experiment, summary, *_pictures(model, measured))
