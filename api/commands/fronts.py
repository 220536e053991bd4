"""mottle fronts."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.errors import InputError, located
from ..runs.experiments.support import ON_A_LINE, require_support_of_frames
from ..runs.results import end_to_end, experiment_of, result, sampled_run_of
from ..runs.storage.datasets import PathLike, as_result, name_of, summary
from ..runs.summaries import Named
from ..waves.measurement.front_run import SNAPSHOT_POINTS
from ..waves.measurement.tracking import track_fronts, wake_of
from ..waves.measurement.wakes import Wake

#: Fewer frames leave too few positions for a speed with an error.
_MIN_FRAMES = 6
_FROM_DIFFERENCES = (
    "the frames are cut, packed, have corners or lack a delay's past, so a wake's motion comes from differences "
    "between frames"
)
_NO_WAKE = "noise hides the wakes, so they are not described. Each speed is that of this seed's path"


@dataclass(frozen=True)
class FrontEntry:
    direction: str
    speed: float
    error: float
    t: float
    position: float
    ahead: Named
    wake: Wake | None


@dataclass(frozen=True)
class FrontsSummary:
    fronts: list[FrontEntry]
    warnings: list[str]
    notes: list[str]


def fronts(run: xr.Dataset | PathLike) -> xr.Dataset:
    """Every front in a one-dimensional run: its positions, speed, invaded state and wake."""
    dataset = as_result(run)
    with located(name_of(run)):
        experiment = experiment_of(dataset)
        evidence = sampled_run_of(dataset, experiment)
        grid, times = evidence.grid, evidence.times
        require_support_of_frames("fronts", grid)
        if len(times) < _MIN_FRAMES:
            raise InputError(ON_A_LINE)
        frames = np.array([evidence.frame(i) for i in range(len(times))])
    assert grid is not None
    model, found = experiment.model, track_fronts(times, frames, grid)
    entries = [
        FrontEntry(
            direction="right" if front.direction > 0 else "left",
            speed=front.speed,
            error=front.error,
            t=times[front.last],
            position=front.positions[front.last],
            ahead=model.named(front.ahead),
            wake=None
            if model.noise
            else wake_of(model, front, found, frames[front.last], evidence.rate(front.last), grid),
        )
        for front in found
    ]
    notes = [_NO_WAKE if model.noise else _FROM_DIFFERENCES] if evidence.right_side is None else []
    stride = math.ceil(grid.size / SNAPSHOT_POINTS)
    variables = {
        "position": (("front", "t"), end_to_end([front.positions for front in found], len(times))),
        "profile": (("t", "field", "x"), frames[..., ::stride]),
    }
    coordinates = {"t": times, "x": grid.axes()[0][::stride], "field": list(model.fields)}
    return result(
        "fronts", experiment, FrontsSummary(entries, summary(dataset)["warnings"], notes), variables, coordinates
    )
