"""What the engine asks of a method of stepping."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from ...core.arrays import Array
from ..delays.history import DelayHistory, Samples
from .increments import StochasticIncrements


class NoiseStep(NamedTuple):
    t: float
    length: float
    normals: Array
    #: Whether the noises take their turns from the last to the first.
    is_reversed: bool
    #: How many steps came before it; and the length of the whole step, of which a frame needs only a part.
    number: int = 0
    whole: float = 0.0
    #: How many trapezoidal substeps the whole step is made of, if any.
    substeps: int = 0


class NoiseStepper(ABC):
    """It holds the fields as rows, in a form of its own."""

    #: As `simulate.method` calls it.
    method: ClassVar[str]
    state: Array
    increments: StochasticIncrements
    delay_history: DelayHistory | None = None
    #: Whether a density came near its bound in the last step.
    was_near_bound = False

    @abstractmethod
    def stepped(self, step: NoiseStep) -> Array:
        """The rows after a step from `state`, in a buffer that the next call overwrites."""

    @abstractmethod
    def values(self, rows: Array) -> Array:
        """[field, cell]."""

    def set_diffusivities(self, largest: Array) -> None:  # noqa: B027 (most methods have no use for them)
        """Each field's largest diffusivity, for the steps to come."""

    @abstractmethod
    def set_history(self, samples: Samples) -> None:
        """Take up a delay history, whose samples are rows in the stepper's own form."""
