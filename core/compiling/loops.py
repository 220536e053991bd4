"""Loops that are compiled once, and that later processes load as plain machine code.

Importing numba takes longer than a typical run, it compiles slowly, and its calls cost more than a small loop. So each
loop is translated directly (see `translation`), with an entry point of one argument (see `calling`), and is stored as
an object file. If any of this fails, the loop runs as an ordinary numba function, and a note says so.
"""

import hashlib
import math
import threading
from collections.abc import Callable
from functools import cache, cached_property, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from .cache import cache_folder
from .notices import note_compiling, note_fallback
from .translation.calling import ENTRY, Kind, packed

#: A loop with its arguments bound. It gives 0 if the loop has no result.
Call = Callable[[], float]

#: The liberties that LLVM may take with floats. Reordering sums lets loops vectorise, and fusing a product with a sum
#: saves a rounding. NaN and infinity keep their meaning.
_REORDER, _FUSE = ("reassoc", "contract", "nsz"), ("contract",)
#: The modules whose text decides what the stored code is.
_MAKERS = ("object_code.py", "translation/*.py")
_LLVM_LOCK = threading.RLock()


@cache
def _file_text(path: str | Path) -> str:
    return Path(path).read_text(encoding="utf-8")


@cache
def _toolchain() -> str:
    """A digest of all that stored code depends on besides its source."""
    from .object_code import target

    texts = [_file_text(path) for pattern in _MAKERS for path in sorted(Path(__file__).parent.glob(pattern))]
    return hashlib.sha256(repr((target(), texts)).encode()).hexdigest()


def _linked(function: Callable[..., Any], compiler: Callable[[Any], Any]) -> Callable[..., Any]:
    """A copy of the function that sees the plain functions of its own file as compiled ones."""
    code, known = function.__code__, function.__globals__
    helpers = {
        name: compiler(_linked(helper, compiler))
        for name in code.co_names
        if isinstance(helper := known.get(name), FunctionType) and helper.__code__.co_filename == code.co_filename
    }
    return FunctionType(code, known | helpers) if helpers else function


class Loop:
    """Arguments are C-contiguous arrays, numbers, and tuples whose length is all that counts."""

    def __init__(
        self, function: Callable[..., Any], source: str | None = None, fast_math: tuple[str, ...] = _REORDER
    ) -> None:
        self._function, self._source, self._fast_math = function, source, fast_math
        #: For the kinds of arguments seen so far: the entry point, or None if it could not be made.
        self._entries: dict[tuple[Kind, ...], Any] = {}

    @property
    def _text(self) -> str:
        return self._source or _file_text(self._function.__code__.co_filename)

    def _path(self, kinds: tuple[Kind, ...]) -> Path | None:
        folder = cache_folder()
        if folder is None:
            return None
        # Some of the constants that are compiled in come from other files.
        constants = {name: value for name, value in self._function.__globals__.items() if type(value) in (int, float)}
        identity = (self._text, constants, self._function.__name__, kinds, self._fast_math, _toolchain())
        return folder / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.loop"

    def _compile(self, kinds: tuple[Kind, ...]) -> bytes:
        from .object_code import compiled
        from .translation.statements import translate

        note_compiling()
        return compiled(
            translate(self._text, self._function.__name__, self._function.__globals__, kinds, self._fast_math)
        )

    def _address(self, kinds: tuple[Kind, ...]) -> int:
        from . import object_code

        path = self._path(kinds)
        code = object_code.stored(path) if path else None
        if code is None:
            code = self._compile(kinds)
            if path:
                object_code.store(path, code)
        return object_code.load(code)

    def _entry(self, kinds: tuple[Kind, ...]) -> Any:
        try:
            with _LLVM_LOCK:
                return ENTRY(self._address(kinds))
        except Exception as error:
            # A fault of the loop itself is not lost here: the ordinary function raises it again.
            note_fallback(f"{self._function.__name__}: {type(error).__name__}: {error}")
            return None

    @cached_property
    def _ordinary(self) -> Callable[..., float | None]:
        from .jit import compiled, inner

        fastmath = set(self._fast_math) or False
        return compiled(fastmath=fastmath)(_linked(self._function, inner(fastmath=fastmath)))

    def _bound(self, kinds: tuple[Kind, ...], block: bytes, arguments: tuple[Any, ...]) -> Call:
        if kinds not in self._entries:
            self._entries[kinds] = self._entry(kinds)
        if (entry := self._entries[kinds]) is None:
            return lambda: self._ordinary(*arguments) or 0.0
        call: Any = partial(entry, block)
        call.arguments = arguments
        return call

    def bind(self, *arguments: Any) -> Call:
        """A call with these arguments, which it keeps alive."""
        return self._bound(*packed(arguments), arguments)

    def translated(self, *arguments: Any) -> Call | None:
        """As `bind`, for a loop that numba could not take over; None if that would be needed."""
        kinds, block = packed(arguments)
        call = self._bound(kinds, block, arguments)
        return call if self._entries[kinds] else None

    def interpreted(self, *arguments: Any) -> Call:
        """As `bind`, but it runs as plain Python."""
        return partial(np.errstate(all="ignore")(self._function), *arguments)

    def given(self, *first: Any) -> Callable[..., Call]:
        """Like `bind` after these arguments, which are packed only once."""
        first_kinds, first_block = packed(first)

        def bind(*rest: Any) -> Call:
            kinds, block = packed(rest)
            return self._bound(first_kinds + kinds, first_block + block, first + rest)

        return bind

    def __call__(self, *arguments: Any) -> float:
        return self.bind(*arguments)()


def strict_loop(function: Callable[..., Any]) -> Loop:
    """A loop whose arithmetic is done as written: equal inputs give equal results at every point."""
    return Loop(function, fast_math=())


def fused_loop(function: Callable[..., Any]) -> Loop:
    """A loop whose sums keep their order."""
    return Loop(function, fast_math=_FUSE)


@cache
def generated_loop(source: str) -> Loop:
    """The loop named `function` in generated source, with strict arithmetic."""
    names: dict[str, Any] = {"np": np, "math": math}
    exec(source, names)
    return Loop(names["function"], source, fast_math=())
