"""The functions of Python, `math` and NumPy that translated code may call."""

import math
import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from . import atomics, calling, simd
from .assembly import Untranslatable
from .bounds import CHECK_BOUNDS
from .numbers import ONE, ZERO, Arithmetic, Number, Rank, literal
from .variables import Value
from .views import ArrayAccess, View

_IN_C = "exp expm1 log log1p log10 log2 sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf erfc pow"
#: The processor has instructions for these, so they vectorise.
_IN_LLVM = ("sqrt", "floor", "ceil")
_YIELD = "SwitchToThread" if sys.platform == "win32" else "sched_yield"


def _real(name: str, arithmetic: Arithmetic, *operands: Number) -> Number:
    return Number(Rank.FLOAT, arithmetic.code.call(name, *(arithmetic.convert(x, Rank.FLOAT).text for x in operands)))


def _exponential(arithmetic: Arithmetic, z: Number) -> Number:
    if z.rank != Rank.COMPLEX:
        return _real("exp", arithmetic, z)
    growth, angle = z.parts
    turn = Number(Rank.COMPLEX, _real("cos", arithmetic, angle).text, _real("sin", arithmetic, angle).text)
    return arithmetic.binary("*", turn, _real("exp", arithmetic, growth))


def _absolute(arithmetic: Arithmetic, number: Number) -> Number:
    if number.rank == Rank.COMPLEX:
        return _real("hypot", arithmetic, *number.parts)
    if number.rank == Rank.FLOAT:
        return _real("llvm.fabs.f64", arithmetic, number)
    return arithmetic.select(arithmetic.compare("<", number, ZERO), arithmetic.negative(number), number)


def _extreme(op: str, arithmetic: Arithmetic, *numbers: Number) -> Number:
    """As in Python, the first is kept unless another beats it, which NaN never does."""
    return reduce(lambda best, other: arithmetic.select(arithmetic.compare(op, other, best), other, best), numbers)


def _is_nan(arithmetic: Arithmetic, number: Number) -> Number:
    return arithmetic.compare("!=", number, number)


def _extreme_or_nan(op: str, arithmetic: Arithmetic, first: Number, second: Number) -> Number:
    """With LLVM's own functions, a search for an array's extreme vectorises. With a comparison it does not."""
    if max(first.rank, second.rank) != Rank.FLOAT:
        return _extreme(op, arithmetic, first, second)
    return _real("llvm.maximum.f64" if op == ">" else "llvm.minimum.f64", arithmetic, first, second)


def _sign(arithmetic: Arithmetic, number: Number) -> Number:
    unless_positive = arithmetic.select(arithmetic.compare("<", number, ZERO), literal(-1), number)
    return arithmetic.select(arithmetic.compare(">", number, ZERO), ONE, unless_positive)


def _converted(rank: Rank, arithmetic: Arithmetic, value: Number | str) -> Number:
    return literal(float(value)) if isinstance(value, str) else arithmetic.convert(value, rank)


def _length(_: Arithmetic, sequence: Value) -> Number:
    return sequence.shape[0] if isinstance(sequence, View) else literal(len(sequence))


def _enumerated(_: Arithmetic, items: Value) -> Value:
    if not isinstance(items, list):
        raise Untranslatable("enumerate of anything but a tuple")
    return [[literal(index), item] for index, item in enumerate(items)]


def _pointer(arithmetic: Arithmetic, row: View, dtype: str, index: Number) -> str:
    if row.dtype != dtype or len(row.shape) != 1:
        raise Untranslatable(f"anything else where a row of {dtype} is needed")
    return f"ptr {ArrayAccess(arithmetic).part(row, [index]).address}"


def _vector_at(arithmetic: Arithmetic, floats: View, first: Number) -> str:
    if CHECK_BOUNDS:
        arithmetic.code.check_index(arithmetic.binary("+", first, literal(3)).text, floats.shape[0].text)
    return _pointer(arithmetic, floats, "float64", first._replace(rank=Rank.INDEX)) + ", align 8"


def _load(arithmetic: Arithmetic, floats: View, first: Number) -> Number:
    return Number(Rank.VECTOR, arithmetic.code.result(f"load <4 x double>, {_vector_at(arithmetic, floats, first)}"))


def _store(arithmetic: Arithmetic, floats: View, first: Number, vector: Number) -> None:
    text = arithmetic.convert(vector, Rank.VECTOR).text
    arithmetic.code.do(f"store <4 x double> {text}, {_vector_at(arithmetic, floats, first)}")


def _enter(arithmetic: Arithmetic, *addresses: Number) -> Number:
    entry, block = (arithmetic.code.result(f"inttoptr i64 {address.text} to ptr") for address in addresses)
    return Number(Rank.FLOAT, arithmetic.code.result(f"call double {entry}(ptr {block})"))


def _call_back(arithmetic: Arithmetic, addresses: View) -> Number:
    memory = ArrayAccess(arithmetic)
    return _enter(arithmetic, *(memory.load(memory.part(addresses, [index])) for index in (ZERO, ONE)))


def _read(arithmetic: Arithmetic, counts: View, index: Number) -> Number:
    place = _pointer(arithmetic, counts, "int64", index)
    return Number(Rank.INT, arithmetic.code.result(f"load atomic i64, {place} seq_cst, align 8"))


def _modify(operation: str, arithmetic: Arithmetic, counts: View, index: Number, operand: Number = ONE) -> Number:
    place = _pointer(arithmetic, counts, "int64", index)
    return Number(Rank.INT, arithmetic.code.result(f"atomicrmw {operation} {place}, i64 {operand.text} seq_cst"))


def _yield_core(arithmetic: Arithmetic) -> None:
    arithmetic.code.system_call(_YIELD)


def conjugate(arithmetic: Arithmetic, z: Number) -> Number:
    return z._replace(imaginary=arithmetic.negative(z.parts[1]).text) if z.rank.is_complex else z


#: For each function, what writes its code from the Arithmetic and the arguments.
FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{getattr(m, name): partial(_real, name) for name in _IN_C.split() for m in (math, np) if hasattr(m, name)},
    **{getattr(np, name): partial(_real, f"llvm.{name}.f64") for name in _IN_LLVM},
    math.sqrt: partial(_real, "llvm.sqrt.f64"),
    math.copysign: partial(_real, "llvm.copysign.f64"),
    np.exp: _exponential,
    np.abs: _absolute,
    abs: _absolute,
    min: partial(_extreme, "<"),
    max: partial(_extreme, ">"),
    np.minimum: partial(_extreme_or_nan, "<"),
    np.maximum: partial(_extreme_or_nan, ">"),
    np.isnan: _is_nan,
    np.sign: _sign,
    int: partial(_converted, Rank.INT),
    np.uintp: partial(_converted, Rank.INDEX),
    float: partial(_converted, Rank.FLOAT),
    np.float64: partial(_converted, Rank.FLOAT),
    len: _length,
    enumerate: _enumerated,
    atomics.read: _read,
    atomics.exchange: partial(_modify, "xchg"),
    atomics.increment: partial(_modify, "add"),
    atomics.yield_core: _yield_core,
    calling.enter: _enter,
    calling.call_back: _call_back,
    simd.load: _load,
    simd.store: _store,
    simd.joined: Arithmetic.joined,
    simd.shuffled: Arithmetic.shuffled,
}
