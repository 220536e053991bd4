"""All that an adaptive engine keeps because of delays: the history, the breakpoints, and the grids that it needed."""

from dataclasses import dataclass

from ...models.model import Model
from .breakpoints import Breakpoints
from .history import Buffers, DelayHistory, Prehistory, Samples

#: A time, and the grid that the fields needed then.
Need = tuple[float, list[int]]


@dataclass(frozen=True, eq=False)
class DelaysSnapshot:
    """For a snapshot, or for the engine that takes a run over."""

    samples: Samples
    needs: list[Need]


class Delays:
    def __init__(
        self, model: Model, buffers: Buffers, remembered: DelaysSnapshot, prehistory: Prehistory | None, is_sum: bool
    ) -> None:
        self.delay_history = DelayHistory(model, buffers, remembered.samples, prehistory, is_sum)
        self.breakpoints = Breakpoints(model.delays, has_prehistory=prehistory is not None)
        self._longest, self._needs = max(model.delays), list(remembered.needs)

    def remembered(self) -> DelaysSnapshot:
        return DelaysSnapshot(self.delay_history.samples(), list(self._needs))

    def shape_for_history(self, t: float, wanted: list[int], current: list[int]) -> list[int]:
        """The grid that the fields want now, but no coarser than one that their history has needed."""
        # A need lasts until the next one is known, and then for a delay.
        self._needs.append((t, wanted))
        while self._needs[1][0] < t - self._longest:
            del self._needs[0]
        for_history = [max(points) for points in zip(*(shape for _, shape in self._needs), strict=True)]
        return [max(own, min(before, now)) for own, before, now in zip(wanted, for_history, current, strict=True)]
