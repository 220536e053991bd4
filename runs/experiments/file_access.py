"""Which files an experiment's text may name. That is any file, unless the text comes from a page in a browser."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path

from ...core.errors import InputError

_check: ContextVar[Callable[[str], None] | None] = ContextVar("mottle_file_check", default=None)


def require_allowed(path: Path) -> None:
    """Call this before a file that a text names is looked at in any way."""
    if check := _check.get():
        check(os.path.realpath(path))


@contextmanager
def _checked_by(check: Callable[[str], None]) -> Iterator[None]:
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def noting_files(named: set[str]) -> AbstractContextManager[None]:
    """Add to `named` each file that is named meanwhile, apart from the catalogue's."""
    return _checked_by(named.add)


def only_files(allowed: Collection[str]) -> AbstractContextManager[None]:
    """Refuse any other file, in the same words whether or not it exists."""

    def check(path: str) -> None:
        if path not in allowed:
            raise InputError(
                "the explorer reads only the files of the experiment that it was opened on. To use another, name it "
                "in the experiment's file, and open that again"
            )

    return _checked_by(check)
