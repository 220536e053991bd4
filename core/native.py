"""Loops that numba compiles once, and that later processes load as plain machine code.

Importing numba takes longer than a typical run, and its calls cost more than a small loop. So each loop gets an entry
point with one argument (see `calling`), and is stored as an object file. The loops may neither allocate nor raise.
They may call plain functions of their own file. If any of this fails, the loop runs as an ordinary numba function.
"""

import ctypes
import hashlib
import importlib.metadata
import math
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from .cache import cache_folder
from .calling import Kind, packed

#: A loop with its arguments bound. It gives 0 if the loop has no result.
Call = Callable[[], float]

#: Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
_REORDER = frozenset({"reassoc", "contract", "nsz"})
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
#: The modules whose text decides what the stored code is.
_MAKERS = ("native.py", "calling.py", "numba_internals.py", "object_code.py")
_LLVM_LOCK = threading.RLock()
#: These own the code that could not be stored, so they must outlive every call.
_COMPILED: list[Any] = []


@cache
def _file_text(path: str | Path) -> str:
    return Path(path).read_text(encoding="utf-8")


@cache
def _toolchain() -> tuple[str, ...]:
    """All that stored code depends on besides its source. Numba's version is read without importing it."""
    from .object_code import target

    versions = [importlib.metadata.version(package) for package in ("numba", "llvmlite", "numpy")]
    return sys.version, *versions, *target(), *(_file_text(Path(__file__).with_name(name)) for name in _MAKERS)


def _linked(function: Callable[..., Any], compiler: Callable[[Any], Any]) -> Callable[..., Any]:
    """A copy of the function that sees the plain functions of its own file as compiled ones."""
    code, known = function.__code__, function.__globals__
    helpers = {
        name: compiler(_linked(helper, compiler))
        for name in code.co_names
        if isinstance(helper := known.get(name), FunctionType) and helper.__code__.co_filename == code.co_filename
    }
    return FunctionType(code, known | helpers) if helpers else function


def _compile(function: Callable[..., Any], kinds: tuple[Kind, ...], fastmath: set[str] | bool) -> Any:
    from .numba_internals import compile_standalone, inlined

    options = {"error_model": "numpy", "fastmath": fastmath}
    return compile_standalone(_linked(function, inlined(options)), kinds, options)


class Loop:
    """Arguments are C-contiguous arrays, numbers, and tuples whose length is all that counts."""

    def __init__(self, function: Callable[..., Any], source: str | None = None, reorder: bool = True) -> None:
        self._function, self._source, self._reorder = function, source, reorder
        #: For the kinds of arguments seen so far: the entry point, or None if it could not be made.
        self._entries: dict[tuple[Kind, ...], Any] = {}

    @property
    def _fastmath(self) -> set[str] | bool:
        return set(_REORDER) if self._reorder else False

    def _path(self, kinds: tuple[Kind, ...]) -> Path | None:
        folder = cache_folder()
        if folder is None:
            return None
        source = self._source or _file_text(self._function.__code__.co_filename)
        identity = (source, self._function.__name__, kinds, self._reorder, _toolchain())
        return folder / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.loop"

    def _address(self, kinds: tuple[Kind, ...]) -> int:
        from . import object_code

        path = self._path(kinds)
        if path and (address := object_code.load(path)):
            return address
        entry = _compile(self._function, kinds, self._fastmath)
        _COMPILED.append(entry)
        if path is None:
            return entry.address
        object_code.store(path, entry.inspect_llvm(), entry.native_name)
        # The stored form is used at once, so that a first run has the same digits as later ones.
        return object_code.load(path) or entry.address

    def _entry(self, kinds: tuple[Kind, ...]) -> Any:
        # A fault of the loop itself is not lost here: the ordinary function raises it again.
        with _LLVM_LOCK, suppress(Exception):
            return _ENTRY(self._address(kinds))
        return None

    @cached_property
    def _ordinary(self) -> Callable[..., float | None]:
        from .jit import compiled, inner

        return compiled(fastmath=self._fastmath)(_linked(self._function, inner(fastmath=self._fastmath)))

    def bind(self, *arguments: Any) -> Call:
        """A call with these arguments, which it keeps alive."""
        kinds, block = packed(arguments)
        if kinds not in self._entries:
            self._entries[kinds] = self._entry(kinds)
        if self._entries[kinds] is None:
            return lambda: self._ordinary(*arguments) or 0.0
        call: Any = partial(self._entries[kinds], block)
        call.arguments = arguments
        return call

    def __call__(self, *arguments: Any) -> float:
        return self.bind(*arguments)()


def strict_loop(function: Callable[..., Any]) -> Loop:
    """A loop whose arithmetic is done as written: equal inputs give equal results at every point."""
    return Loop(function, reorder=False)


@cache
def generated_loop(source: str) -> Loop:
    """The loop named `function` in generated source, with strict arithmetic."""
    names: dict[str, Any] = {"np": np, "math": math}
    exec(source, names)
    return Loop(names["function"], source, reorder=False)
