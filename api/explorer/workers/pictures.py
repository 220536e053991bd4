"""A picture of the run, as it is sent to the page.

It is the length of a JSON header in four bytes, that header, and then arrays of doubles: the present values, and the
new rows of the trace. The trace is the run's recent past, for the space–time picture or the time series.
"""

import json
import math
import struct
from collections import deque
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...runs.experiments.experiment import Experiment
from ...runs.live.frames import Frame, next_multiple, spacing_of
from ...runs.run_output import with_outputs
from ...runs.summaries import plain

#: By dimension, the trace's rows in the experiment's duration: somewhat more than a screen can show.
_ROWS = {0: 4000, 1: 600}
#: The most points in a row of the trace. Beyond them, each is the mean of neighbouring ones.
_MOST_IN_ROW = 1024
#: By dimension, the most points along an axis of the present values. Of more, every second or third is sent.
_MOST_POINTS = {1: 2**15, 2: 512}


def _block_means(values: Array) -> Array:
    if (points := values.shape[-1]) <= _MOST_IN_ROW:
        return values
    edges = np.linspace(0, points, _MOST_IN_ROW + 1).round().astype(int)
    return np.add.reduceat(values, edges[:-1], -1) / np.diff(edges)


class Trace:
    """An observer of a run without a domain or on a line. In the plane it stays empty."""

    def __init__(self, experiment: Experiment, first: Frame) -> None:
        self.experiment, self.next_time = experiment, math.inf
        rows = _ROWS.get(first.grid.dimension if first.grid else 0, 0)
        self._rows, self._unsent = deque[tuple[float, Array]](maxlen=rows + 1), 0
        #: Whether the page is to forget the rows that it has.
        self._is_new = True
        if rows:
            self._spacing = spacing_of(experiment, rows)
            self.record(first)

    def record(self, frame: Frame) -> None:
        values = with_outputs(self.experiment, frame.t, frame.values, frame.grid)
        self._rows.append((frame.t, _block_means(values) if frame.grid else values[:, None]))
        self._unsent += 1
        self.next_time = next_multiple(frame.t, self._spacing)

    def send_again(self) -> None:
        self._is_new = True

    def take_unsent(self) -> tuple[bool, list[tuple[float, Array]]]:
        is_new, rows = self._is_new, list(self._rows)
        unsent = rows if is_new else rows[max(len(rows) - self._unsent, 0) :]
        self._is_new, self._unsent = False, 0
        return is_new, unsent


def encoded(experiment: Experiment, now: Frame, trace: Trace, field: int, about: dict[str, Any]) -> bytes:
    """In the plane it has only the chosen field. `about` goes into the header."""
    values, grid, axes = with_outputs(experiment, now.t, now.values, now.grid), now.grid, []
    fields = [field] if grid and grid.dimension == 2 else list(range(len(values)))
    values = values[fields]
    if grid:
        strides = [math.ceil(points / _MOST_POINTS[grid.dimension]) for points in grid.shape]
        values = values[:, *(slice(None, None, stride) for stride in strides)]
        axes = [
            {"bounds": bounds, "first": places[0], "spacing": spacing * stride, "points": len(places)}
            for bounds, places, spacing, stride in zip(grid.bounds, grid.axes(), grid.spacings, strides, strict=True)
        ]
    is_new, rows = trace.take_unsent()
    header = {
        "t": now.t,
        "fields": fields,
        "shape": values.shape[1:],
        "axes": axes,
        "is_new_trace": is_new,
        "rows": [(t, row.shape[1]) for t, row in rows],
    }
    text = json.dumps(plain(header | about)).encode()
    # The page reads the doubles in place, so they begin at a multiple of eight bytes.
    text += b" " * (-(len(text) + 4) % 8)
    arrays = [np.ascontiguousarray(array, "<f8").data for array in (values, *(row for _, row in rows))]
    return b"".join([struct.pack("<I", len(text)), text, *arrays])
