"""The pattern measures of a run, from its frames."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..kernels.base import Array
from ..pde.grid import Grid
from ..turing.patterns import classify, late_frames


def measure_pattern(
    fields: Sequence[str], times: Array, frame: Callable[[int], Array], rate: Callable[[float, Array], Array], grid: Grid | None
) -> dict[str, Any]:
    """Judged on the field that varies most in relation to its size."""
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
        pattern = classify(times[chosen], frames, np.asarray(rates[field]), grid, sizes[field])
    return asdict(pattern) | {"field": fields[field]}
