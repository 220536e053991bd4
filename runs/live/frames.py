"""The frames that a live run keeps of its recent past."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ...core.arrays import ACCUMULATED_ROUNDING, Array
from ...pde.base.grid import Grid
from ...pde.stencil.space.remap import carried_over
from ..experiments.experiment import Experiment
from ..schedule import frame_count

#: The frames that are kept for the experiment's duration, whatever it asks for: a verdict needs about this many.
_FEWEST_FRAMES = 101
#: More would slow a run down, and make no verdict better.
_MOST_FRAMES = 2001
#: Large frames are thinned to hold this many values in all, which bounds the memory.
_MAX_VALUES = 2**23
#: However large they are, they are not thinned below half this many.
_FRAMES_ALWAYS_ALLOWED = 48


class Frame(NamedTuple):
    t: float
    #: [field, *grid], with the constrained fields last.
    values: Array
    grid: Grid | None


class Observer(Protocol):
    """It is given the frame at each time that it asks for."""

    next_time: float

    def record(self, frame: Frame) -> None: ...


def on_grid(values: Array, grid: Grid | None, is_local: bool) -> Array:
    """Values that are on this grid already, or have no domain, stay as they are."""
    return values if grid is None or values.shape[1:] == grid.shape else carried_over(values, grid, is_local)


def next_multiple(t: float, spacing: float) -> float:
    """The first after `t`."""
    return (math.floor(t / spacing * (1 + ACCUMULATED_ROUNDING)) + 1) * spacing


def spacing_of(experiment: Experiment, intervals: int) -> float:
    """That of this many intervals in the experiment's duration; for a map, a whole number of steps."""
    spacing = experiment.simulate.until / intervals
    return float(math.ceil(spacing)) if experiment.model.is_map else spacing


def frame_spacing(experiment: Experiment) -> float:
    """That of the frames which `simulate` stores, if their number is a usual one."""
    return spacing_of(experiment, min(max(frame_count(experiment), _FEWEST_FRAMES), _MOST_FRAMES) - 1)


class EvenFrames:
    """Evenly spaced frames from `first` on. The oldest are dropped once they span the experiment's duration."""

    def __init__(self, experiment: Experiment, first: Frame) -> None:
        self._spacing, self._duration = frame_spacing(experiment), experiment.simulate.until
        self._frames = deque([first] if first.t == 0 else [])
        self.next_time = next_multiple(first.t, self._spacing)

    @property
    def frames(self) -> Sequence[Frame]:
        return tuple(self._frames)

    def record(self, frame: Frame) -> None:
        frames = self._frames
        frames.append(frame)
        if len(frames) > _FRAMES_ALWAYS_ALLOWED and len(frames) * frame.values.size > _MAX_VALUES:
            frames = self._frames = deque(kept for kept in frames if round(kept.t / self._spacing) % 2 == 0)
            self._spacing *= 2
        while frames[-1].t - frames[0].t > self._duration + self._spacing / 2:
            frames.popleft()
        self.next_time = next_multiple(frame.t, self._spacing)
