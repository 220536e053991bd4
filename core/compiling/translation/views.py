"""Arrays in translated code: an address, with a length and a stride for each axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .assembly import Untranslatable
from .numbers import ONE, ZERO, Arithmetic, Number, Rank

#: By NumPy's name for the type of an array's entries: their rank, and their type in memory.
_ENTRIES = {
    "bool": (Rank.BOOL, "i8"),
    "int32": (Rank.INT, "i32"),
    "int64": (Rank.INT, "i64"),
    "uint64": (Rank.INDEX, "i64"),
    "float64": (Rank.FLOAT, "double"),
    "complex128": (Rank.COMPLEX, "[2 x double]"),
}


class View(NamedTuple):
    dtype: str
    address: str
    shape: tuple[Number, ...]
    #: In entries.
    strides: tuple[Number, ...]


class Slice(NamedTuple):
    """start:stop, where None stands for an end of the axis."""

    start: Number | None
    stop: Number | None


class ArrayAccess:
    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic, self._code = arithmetic, arithmetic.code

    def contiguous(self, dtype: np.dtype, address: str, shape: Sequence[Number]) -> View:
        if dtype.name not in _ENTRIES:
            raise Untranslatable(f"an array of {dtype}")
        strides = [ONE]
        for length in reversed(shape[1:]):
            strides.insert(0, self._arithmetic.binary("*", strides[0], length))
        return View(dtype.name, address, tuple(shape), tuple(strides))

    def part(self, view: View, subscripts: Sequence[Number | Slice]) -> View:
        """A single entry is a view without axes."""
        if len(subscripts) > len(view.shape):
            raise Untranslatable("too many indices")
        address, shape, strides, binary = view.address, [], [], self._arithmetic.binary
        for subscript, length, stride in zip(subscripts, view.shape, view.strides, strict=False):
            if isinstance(subscript, Slice):
                index = ZERO if subscript.start is None else self._bound(subscript.start, length, ZERO)
                stop = length if subscript.stop is None else self._bound(subscript.stop, length, index)
                shape.append(binary("-", stop, index))
                strides.append(stride)
            else:
                index = self._from_start(subscript, length)
                self._code.check_index(index.text, length.text)
            entry_type, offset = _ENTRIES[view.dtype][1], binary("*", index, stride).text
            address = self._code.result(f"getelementptr inbounds {entry_type}, ptr {address}, i64 {offset}")
        rest = slice(len(subscripts), None)
        return View(view.dtype, address, (*shape, *view.shape[rest]), (*strides, *view.strides[rest]))

    def _from_start(self, index: Number, length: Number) -> Number:
        """A negative index counts from the end."""
        if index.rank >= Rank.FLOAT:
            raise Untranslatable("an index that is no integer")
        if index.rank < Rank.INT:
            return index
        arithmetic = self._arithmetic
        return arithmetic.select(arithmetic.compare("<", index, ZERO), arithmetic.binary("+", index, length), index)

    def _bound(self, index: Number, length: Number, least: Number) -> Number:
        arithmetic, index = self._arithmetic, self._from_start(index, length)
        index = arithmetic.select(arithmetic.compare(">", index, length), length, index)
        return arithmetic.select(arithmetic.compare("<", index, least), least, index)

    def _imaginary_address(self, entry: View) -> str:
        return self._code.result(f"getelementptr inbounds double, ptr {entry.address}, i64 1")

    def load(self, entry: View) -> Number:
        (rank, stored), result = _ENTRIES[entry.dtype], self._code.result
        if rank == Rank.COMPLEX:
            addresses = entry.address, self._imaginary_address(entry)
            return Number(rank, *(result(f"load double, ptr {address}") for address in addresses))
        text = result(f"load {stored}, ptr {entry.address}")
        if stored == "i8":
            text = result(f"icmp ne i8 {text}, 0")
        elif stored == "i32":
            text = result(f"sext i32 {text} to i64")
        return Number(rank, text)

    def store(self, entry: View, number: Number) -> None:
        (rank, stored), code = _ENTRIES[entry.dtype], self._code
        number = self._arithmetic.convert(number, rank)
        if rank == Rank.COMPLEX:
            code.do(f"store double {number.text}, ptr {entry.address}")
            code.do(f"store double {number.imaginary}, ptr {self._imaginary_address(entry)}")
            return
        text = number.text
        if stored == "i8":
            text = code.result(f"zext i1 {text} to i8")
        elif stored == "i32":
            text = code.result(f"trunc i64 {text} to i32")
        code.do(f"store {stored} {text}, ptr {entry.address}")
