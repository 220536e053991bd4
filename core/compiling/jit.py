"""Compile with numba, and keep its cache in Mottle's folder. For loops that `loops` cannot hold."""

import hashlib
import sys
import types
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from ..locks import exclusive
from . import numba_internals
from .cache import cache_folder

with suppress(ImportError, AttributeError):
    numba_internals.announce_compiling()


@cache
def _sources_key(folder: Path) -> str:
    """Numba notices a change in a loop's own file, but not in the files of the loops that it calls."""
    texts = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    with_loops = [text for text in texts if b"@compiled" in text or b"@inner" in text]
    # The loops also hold the values of the shared constants.
    constants = (Path(__file__).parents[1] / "arrays.py").read_bytes()
    return hashlib.sha256(b"".join([*with_loops, constants])).hexdigest()[:12]


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The function under numba.njit, with the best cache that can be had."""
    dispatcher, folder = numba.njit(**options)(function), cache_folder()
    if folder is None:
        return dispatcher
    home = Path(function.__code__.co_filename).parent
    with suppress(Exception):
        numba_internals.attach_cache(dispatcher, folder if home == folder else folder / _sources_key(home))
        return dispatcher
    # Numba raises this if the function has no file, or if it finds no folder to write to.
    with suppress(RuntimeError):
        return numba.njit(cache=True, **options)(function)
    return dispatcher


def compiled(signature: Any = None, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like numba.njit, with IEEE division, no lock on the interpreter and Mottle's cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = _cached(function, {"error_model": "numpy", "nogil": True} | options)
        if signature is not None:
            dispatcher.compile(signature)
            dispatcher.disable_compile()
        return dispatcher

    return decorate


def inner(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a loop that allocates nothing, and that only compiled code calls. Its callers' cache holds it."""
    with suppress(ImportError, AttributeError):
        options |= numba_internals.lean_options()
    return numba.njit(error_model="numpy", **options)


def _store(source: str, path: Path) -> None:
    # Numba keys its cache on the file's time, so an existing file is never rewritten.
    with suppress(OSError), exclusive(path.parent / "lock", wait=True):
        if not path.exists():
            path.write_text(source)


@cache
def generated(source: str, signature: Any = None) -> Any:
    """The compiled form of the function named `function` in generated `source`."""
    source = f"import math\n\nimport numpy as np\n\n\n{source}\n"
    name = "mottle_" + hashlib.sha256(f"{source}{signature}".encode()).hexdigest()[:24]
    path = (cache_folder() or Path("<generated>")) / f"{name}.py"
    if cache_folder():
        _store(source, path)
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, str(path), "exec"), module.__dict__)
    return compiled(signature)(module.function)
