"""The source text of a function, and the functions and constants that it refers to."""

import inspect
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

#: The global under which generated functions, which have no file, keep their text.
GENERATED_SOURCE = "__source__"


@cache
def file_text(path: str | Path) -> str:
    return Path(path).read_text(encoding="utf-8")


def source_of(function: Any) -> str:
    """The whole text in which it is defined."""
    return function.__globals__.get(GENERATED_SOURCE) or file_text(function.__code__.co_filename)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    # Before Python 3.12, a list comprehension has code of its own.
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def globals_used(function: Any) -> dict[str, Any]:
    """By their names. A loop among them is given as its plain function."""
    known = function.__globals__
    return {name: inspect.unwrap(known[name]) for name in _names_in(function.__code__) if name in known}
