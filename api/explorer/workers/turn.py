"""What the run's process gives the server after each turn. It imports nothing numerical."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..editing.model_text import ModelText

#: What is sent to the page as JSON. Its key "type" says what it is.
Message = dict[str, Any]

#: The turns, and so the pictures, in a second of a run that plays.
PICTURES_PER_SECOND = 30


@dataclass
class Turn:
    #: For the page.
    messages: list[Message] = field(default_factory=list)
    picture: bytes | None = None
    #: Only if they may have changed: the model's text, and the whole experiment for the theory.
    source: "ModelText | None" = None
    document: dict[str, Any] | None = None
    #: Whether it wants another turn although the user does nothing.
    is_busy: bool = False
