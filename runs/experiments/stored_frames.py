"""A stored run's frame as a table [initial]."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ...core.arrays import PRINTED_PRECISION, Array
from ...core.errors import InputError
from ..storage.frames import in_layout, require_frames
from .data.arrays import encoded
from .schema import Document


def frame_index(times: Array, t: float | None) -> int:
    """That of the frame at time t, or of the last one."""
    index = len(times) - 1 if t is None else int(np.argmin(np.abs(times - t)))
    if t is not None and abs(times[index] - t) > PRINTED_PRECISION * times[-1]:
        raise InputError(f"it has no frame at t = {t:g}; the nearest is at {times[index]:.8g}")
    return index


def frame_as_start(run: xr.Dataset, fields: Sequence[str], t: float | None, guesses: Sequence[str] = ()) -> Document:
    """The table [initial] that holds the frame at time t, or the last one. The run need not have the `guesses`."""
    run = in_layout(run)
    require_frames(run, fields)
    index = frame_index(run["t"].values, t)
    return {name: encoded(run[name].isel(t=index)) for name in (*fields, *guesses) if name in run}
