"""The errors and the warning that Mottle raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

#: difflib's similarity from which a known name is offered. Its default of 0.6 misses slips in short names.
_CLOSE_ENOUGH = 0.55
#: A message describes at most so many states, places or changes.
MAX_DESCRIBED = 8
#: A longer list of names would bury the message.
_MOST_LISTED = 20


class MottleError(Exception):
    """Base of Mottle's errors. The message is complete without a traceback."""


class InputError(MottleError, ValueError):
    """The input cannot be used as it stands (exit status 2)."""


class UnknownKeyError(InputError):
    """An experiment has a key that Mottle does not know, whatever its value."""


class NumericalError(MottleError, ArithmeticError):
    """A computation failed (exit status 3). For a simulation, `partial` holds the frames so far."""

    partial: object = None


class MottleWarning(UserWarning):
    """A result exists but should not be trusted as it stands."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    names = list(known)
    by_case = [other for other in names if other.lower() == name.lower()]
    close = by_case or difflib.get_close_matches(name, names, n=1, cutoff=_CLOSE_ENOUGH)
    if close:
        return f"Did you mean '{close[0]}'?"
    if not names:
        return "There are none."
    return "Known: " + ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else ".")


def shorten(text: str, most: int = 80) -> str:
    """A user's text made fit for one line of a message."""
    printable = "".join(c if c.isprintable() else " " for c in text[: most + 1])
    return printable if len(text) <= most else printable[: most - 3] + "..."


def plural(count: int, noun: str) -> str:
    """Such as "1 argument" and "2 arguments"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place`, such as a file or a key, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if not place or str(error).startswith(f"{place}: "):
            raise
        raise type(error)(f"{place}: {error}") from None
