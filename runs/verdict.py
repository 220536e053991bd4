"""The pattern measures of a run, from its frames."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from ..kernels.base import Array
from ..models.errors import NumericalError
from ..models.expr import T, substitute
from ..models.model import Model
from ..ode.trajectory import Trajectory
from ..pde.grid import Grid
from ..turing.patterns import classify, late_frames


def _continued(model: Model, state: Array, now: float, field: int) -> tuple[Array, Array] | None:
    if model.is_map or model.uses("x", "y") or not now:
        return None
    path = Trajectory(replace(model, equations=substitute(model.equations, {T: T + now})), state, 1e-4)
    # The first pass finds how far a limited number of steps reaches.
    times, reach = np.linspace(0, now, 200), now
    with suppress(NumericalError):
        reach = next((t for t, _ in zip(times, path.frames(times), strict=True) if path.steps > 3000), now)
        times = np.linspace(0, reach, 3000)
        return times, np.array([values[field] for values in path.frames(times)])
    return None


def measure_pattern(
    model: Model, times: Array, frame: Callable[[int], Array], rate: Callable[[float, Array], Array], grid: Grid | None
) -> dict[str, Any]:
    """Judged on the field that varies most in relation to its size."""
    fields = model.fields
    chosen = late_frames(len(times), grid.size if grid else 1)
    last = frame(chosen[-1])
    probes = np.array([frame(i) for i in sorted({0, *chosen[:: max(len(chosen) // 3, 1)]})] + [last])
    probes = probes.reshape(len(probes), len(fields), -1)
    sizes = np.abs(probes).max((0, 2)) + 1e-300
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(rate(float(times[-1]), last))
        field = int(np.argmax((np.ptp(probes[1:], axis=(0, 2)) + np.ptp(probes[-1], axis=1)) / sizes))
        frames = np.empty((len(chosen), *last.shape[1:]))
        for row, index in enumerate(chosen):
            frames[row] = frame(index)[field]
        onwards = partial(_continued, model, probes[-1].mean(1), float(times[-1]), field)
        pattern = classify(times[chosen], frames, np.asarray(rates[field]), grid, sizes[field], onwards)
    return asdict(pattern) | {"field": fields[field]}
