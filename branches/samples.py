"""A solution as a branch keeps it."""

from dataclasses import dataclass

from .events import Event
from .spaces import Solution


@dataclass(frozen=True, eq=False)
class Sample:
    solution: Solution
    value: float
    #: Whether the branch is stable from here to the next sample.
    stable_after: bool
    event: Event | None = None
