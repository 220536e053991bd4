"""The commands that a page may send. Anything else is refused before it reaches a worker."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

#: The speed may be this many times less or more than the usual one.
_SPEED_FACTOR = 1000
#: More dabs than a hand makes between two pictures.
_MOST_DABS = 256


class _Command(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    #: The page counts its commands, and each picture says how many it has heeded.
    serial: int = 0


class Button(_Command):
    type: Literal["play", "pause", "step", "reset", "noise"]


class Speed(_Command):
    type: Literal["speed"]
    factor: float = Field(ge=1 / _SPEED_FACTOR, le=_SPEED_FACTOR)


class PauseAt(_Command):
    type: Literal["pause at"]
    t: float | None


class ChooseField(_Command):
    type: Literal["field"]
    name: str


class SetValues(_Command):
    type: Literal["set"]
    #: By the sliders' keys.
    values: dict[str, float]


class ChooseEquilibrium(_Command):
    type: Literal["equilibrium"]
    state: dict[str, float]


class EditText(_Command):
    type: Literal["text"]
    text: str
    #: The sliders' values when the user began to edit.
    values_before: dict[str, float] = {}


class Stroke(_Command):
    type: Literal["stroke"]
    #: The centre of each dab, with a number for each axis.
    places: list[list[float]] = Field(max_length=_MOST_DABS)
    radius: float = Field(ge=0)
    strength: float = Field(ge=-1, le=1)


class SetState(_Command):
    """For a run without a domain."""

    type: Literal["state"]
    state: dict[str, float]


class Axis(_Command):
    key: str
    low: float
    high: float
    is_logarithmic: bool


class ChoosePlane(_Command):
    type: Literal["plane"]
    axes: list[Axis] = Field(max_length=2)


class Drawn(_Command):
    """The page has drawn a picture, and can take another."""

    type: Literal["drawn"]


RunCommand = Button | Speed | PauseAt | ChooseField | SetValues | ChooseEquilibrium | EditText | Stroke | SetState
COMMAND: TypeAdapter[RunCommand | ChoosePlane | Drawn] = TypeAdapter(
    Annotated[RunCommand | ChoosePlane | Drawn, Field(discriminator="type")]
)
