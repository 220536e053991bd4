"""How arguments reach a loop that is stored as machine code: as one block of 64-bit words.

An array takes a word for its address and one for each dimension. A number takes one. A tuple takes none, since only
its length counts, and that is compiled in.
"""

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np


class ArrayKind(NamedTuple):
    #: NumPy's character for the type of the entries.
    dtype: str
    dimensions: int


class TupleKind(NamedTuple):
    length: int


Kind = ArrayKind | TupleKind | Literal["float", "int"]

_Function = TypeVar("_Function", bound=Callable[..., float])

ENTRY = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)

# Looking a kind up is several times quicker than making it, and a run passes thousands of arrays.
_array_kind, _tuple_kind = cache(ArrayKind), cache(TupleKind)


def enter(entry: Any, block: int) -> float:
    """Call the entry point at an address with the block at another. Translated loops can do so too.

    For a loop that runs as plain Python, the entry may be a bound call itself.
    """
    return entry() if callable(entry) else ENTRY(entry)(block)


def enter_row(table: Any, row: int) -> float:
    """Make one of the calls that `chains.with_calls` has put in a table."""
    return enter(table[row, 0], table[row, 1])


def call_back(callback: Any) -> float:
    """Run a `Callback` of `chains`. Translated code gets its two addresses, and numba a function with its arguments."""
    function, arguments = callback
    return function(*arguments)


def subroutine(function: _Function) -> _Function:
    """Translate it once instead of inlining it, so that a long function with several callers compiles quickly."""
    vars(function)["is_subroutine"] = True
    return function


def address_of(array: Any) -> int:
    if array.size and array.flags.writeable:
        # This way is several times quicker than array.ctypes, which matters for short steps.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return array.ctypes.data


def packed(arguments: Sequence[Any]) -> tuple[tuple[Kind, ...], bytes]:
    """The kind of each argument, and the block."""
    kinds: list[Kind] = []
    words: list[int] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous
            kinds.append(_array_kind(argument.dtype.char, argument.ndim))
            words.append(address_of(argument))
            words += argument.shape
        elif isinstance(argument, tuple):
            kinds.append(_tuple_kind(len(argument)))
        elif isinstance(argument, float):
            kinds.append("float")
            words += struct.unpack("q", struct.pack("d", argument))
        else:
            kinds.append("int")
            words.append(int(argument))
    return tuple(kinds), struct.pack(f"{len(words)}q", *words)
