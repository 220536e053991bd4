"""Tables of stored keys, each of which serves both to write and to read; and those that engines share."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ....pde.base.engine import Options, Switch
from ....pde.delays.history import Samples
from ....pde.delays.state import DelaysSnapshot

Stored = dict[str, Any]
#: In place of a key: the part's own keys stand among those of the table.
INLINE = ""
#: In place of a value: the key is not written.
LEFT_OUT = object()


class CheckpointLayout(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


class Part(NamedTuple):
    """An attribute that has a layout of its own."""

    attribute: str
    layout: CheckpointLayout
    #: What is stored if the attribute is None.
    if_none: object = None


#: What is stored: an attribute as it is, by its name; a part; or a list or a dictionary of such entries.
Entry = str | Part | list[Any] | dict[str, Any]


def _write(entry: Entry, source: object) -> Any:
    if isinstance(entry, str):
        return getattr(source, entry)
    if isinstance(entry, Part):
        value = getattr(source, entry.attribute)
        return entry.if_none if value is None else entry.layout.write(value)
    if isinstance(entry, list):
        return [_write(own, source) for own in entry]
    stored = {key: value for key, own in entry.items() if (value := _write(own, source)) is not LEFT_OUT}
    return stored.pop(INLINE, {}) | stored


def _attributes(entry: Entry, stored: Any) -> dict[str, Any]:
    if isinstance(entry, str):
        return {entry: stored}
    if isinstance(entry, Part):
        is_none = stored is None or (isinstance(stored, dict) and stored == entry.if_none)
        return {entry.attribute: None if is_none else entry.layout.read(stored)}
    if isinstance(entry, list):
        pairs = list(zip(entry, stored, strict=True))
    else:
        stored = stored | {INLINE: stored}
        pairs = [(own, stored[key]) for key, own in entry.items() if key in stored]
    return {name: value for pair in pairs for name, value in _attributes(*pair).items()}


def table(kind: Callable[..., Any], entry: Entry) -> CheckpointLayout:
    """The layout of a class that takes its attributes as keyword arguments."""
    return CheckpointLayout(partial(_write, entry), lambda stored: kind(**_attributes(entry, stored)))


def same(*keys: str) -> dict[str, str]:
    """Keys whose attributes have the same names."""
    return {key: key for key in keys}


def list_of(layout: CheckpointLayout) -> CheckpointLayout:
    return CheckpointLayout(lambda items: list(map(layout.write, items)), lambda stored: list(map(layout.read, stored)))


TUPLE = CheckpointLayout(list, tuple)
SWITCHES = Part("switches", list_of(table(Switch, ["t", "method", "reason"])))
_OPTIONS = table(Options, same("automatic", "noisy", "threads") | {"least_shape": Part("least_shape", TUPLE)})
#: The keys of any `Snapshot`.
START = {"values": "values", "options": Part("options", _OPTIONS)}

_SAMPLES = table(Samples, same("times", "nodes", "values", "start"))
DELAY_HISTORY = Part("delay_history", _SAMPLES, LEFT_OUT)
_DELAYS = table(DelaysSnapshot, {"samples": Part("samples", _SAMPLES), "needs": Part("needs", list_of(TUPLE))})
#: The delays of an adaptive engine, which are stored inline.
REMEMBERED = Part(
    "remembered", _DELAYS._replace(read=lambda stored: _DELAYS.read(stored) if "samples" in stored else None), LEFT_OUT
)
