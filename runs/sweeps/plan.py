"""What a sweep covers: its axes, and the task at each point."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.errors import InputError, UnknownKeyError, located
from ...core.version import FORMAT_VERSION
from ..experiments import ranges
from ..experiments.experiment import Experiment
from ..experiments.overrides import key_path
from ..experiments.schema import Document
from ..experiments.stored import is_shared, stored_start
from ..summaries import plain
from .tasks import Task

_SEED = ["simulate", "seed"]


class SweepAxis(NamedTuple):
    #: Its name in the result, and the dotted key that it sets.
    label: str
    key: str
    values: Array


def _axis(experiment: Experiment, name: str, values: Array) -> SweepAxis:
    seed_is_free = "seed" not in experiment.parameters
    with located("--over"):
        path = _SEED if name == "seed" and seed_is_free else key_path(experiment.tables, name)
    if path == _SEED and not (values % 1).any():
        values = values.astype(int)
    is_plain = path[0] == "parameters" or (path == _SEED and seed_is_free)
    return SweepAxis(path[1] if is_plain else ".".join(path), ".".join(path), values)


def sweep_axes(
    experiment: Experiment, over: ranges.Ranges | None, seeds: int | Sequence[int] | None
) -> list[SweepAxis]:
    given = ranges.grid_of(over, "--over", limits.SWEEP_POINTS)
    if seeds is not None:
        if isinstance(seeds, int) and not 0 < seeds <= limits.SWEEP_POINTS:
            raise InputError(f"--seeds: expected a count from 1 to {limits.SWEEP_POINTS}")
        _, given["simulate.seed"] = ranges.values(
            ("seed", range(seeds) if isinstance(seeds, int) else seeds), "--seeds"
        )
    axes = [_axis(experiment, name, values) for name, values in given.items()]
    is_repeated = len({axis.label for axis in axes}) < len(axes)
    if not axes or is_repeated or math.prod(len(axis.values) for axis in axes) > limits.SWEEP_POINTS:
        raise InputError(
            f"--over: expected at least one range, each name once, and at most {limits.SWEEP_POINTS} points"
        )
    return axes


def _stored_starts(experiment: Experiment, axes: list[SweepAxis]) -> dict[float | None, Document]:
    """The stored frames that travel with the points: one for each swept `start.t`, or one under None."""
    if (frame := experiment.start) is None or any(axis.key == "start.noise" for axis in axes):
        return {}
    frames = {
        t: frame.model_copy(update={"t": t}) for axis in axes if axis.key == "start.t" for t in axis.values.tolist()
    }
    with located(experiment.name):
        if not is_shared(frame):
            return {}
        return {t: stored_start(each, experiment) for t, each in (frames or {None: frame}).items()}


def _own_start(experiment: Experiment, changes: dict[str, Any]) -> Document | None:
    """For a start that differs from point to point. A point that has none says why when it runs."""
    with suppress(InputError):
        own = experiment.updated(changes) if experiment.start else experiment
        return stored_start(own.start, own) if own.start else None
    return None


class SweepPlan:
    def __init__(self, command: str, experiment: Experiment, options: dict[str, Any], axes: list[SweepAxis]) -> None:
        self._command, self._experiment, self._axes = command, experiment, axes
        self._document, self._options = experiment.to_dict(), plain(options)
        self._starts = _stored_starts(experiment, axes)
        self.coordinates = {axis.label: axis.values for axis in axes}
        self.shape = [len(axis.values) for axis in axes]
        self.size = math.prod(self.shape)
        try:
            experiment.updated(self.task(0)["changes"])
        except UnknownKeyError:
            raise
        except InputError:
            # A misspelt key would fail at every point, but a bad value fails only at its own.
            pass

    def task(self, index: int) -> Task:
        place = np.unravel_index(index, self.shape)
        changes = {axis.key: axis.values[i].item() for axis, i in zip(self._axes, place, strict=True)}
        start = self._starts.get(changes.get("start.t")) or _own_start(self._experiment, changes)
        return Task(
            command=self._command, experiment=self._document, options=self._options, changes=changes, start=start
        )

    def stored(self) -> dict[str, Any]:
        """As the log and the result hold it. These keys belong to format 1."""
        return {
            "command": self._command,
            "experiment": plain(self._document),
            "options": self._options,
            "axes": list(self.coordinates),
            "values": plain(self.coordinates),
            "format_version": FORMAT_VERSION,
        }
