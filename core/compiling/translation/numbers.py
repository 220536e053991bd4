"""Numbers in translated code, and their arithmetic."""

import struct
from enum import IntEnum
from typing import NamedTuple, SupportsInt

from .assembly import Assembly, Untranslatable


class Rank(IntEnum):
    """A number's type; operands are promoted to the higher. An INDEX is never negative. For vectors, see `simd`."""

    BOOL = 0
    INDEX = 1
    INT = 2
    FLOAT = 3
    COMPLEX = 4
    VECTOR = 5
    COMPLEX_VECTOR = 6

    @property
    def is_complex(self) -> bool:
        return self in (Rank.COMPLEX, Rank.COMPLEX_VECTOR)

    @property
    def of_parts(self) -> "Rank":
        return Rank(self - 1) if self.is_complex else self


TYPE_NAMES = {Rank.BOOL: "i1", Rank.INDEX: "i64", Rank.INT: "i64", Rank.FLOAT: "double", Rank.COMPLEX: "double"}
TYPE_NAMES |= dict.fromkeys((Rank.VECTOR, Rank.COMPLEX_VECTOR), "<4 x double>")
_INSTRUCTIONS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
#: For floats and for integers. With NaN, only != holds.
_PREDICATES = {
    "<": ("olt", "slt"),
    "<=": ("ole", "sle"),
    ">": ("ogt", "sgt"),
    ">=": ("oge", "sge"),
    "==": ("oeq", "eq"),
    "!=": ("une", "ne"),
}


class Number(NamedTuple):
    rank: Rank
    #: A register or a literal; and for a complex number a second one.
    text: str
    imaginary: str = "zeroinitializer"

    @property
    def known(self) -> int | None:
        """Its value, if it is a literal integer."""
        return int(self.text) if self.rank < Rank.FLOAT and self.text.lstrip("-").isdigit() else None

    @property
    def parts(self) -> tuple["Number", "Number"]:
        return Number(self.rank.of_parts, self.text), Number(self.rank.of_parts, self.imaginary)


def literal(value: SupportsInt) -> Number:
    if isinstance(value, float):
        return Number(Rank.FLOAT, "0x" + struct.pack(">d", value).hex())
    return Number(Rank.BOOL if isinstance(value, bool) else Rank.INT, str(int(value)))


ZERO, ONE = literal(0), literal(1)


class Arithmetic:
    def __init__(self, code: Assembly) -> None:
        self.code = code

    def convert(self, number: Number, rank: Rank) -> Number:
        if number.rank == rank:
            return number
        if (number.rank > Rank.FLOAT and rank < number.rank) or (number.rank.is_complex and not rank.is_complex):
            raise Untranslatable(f"a {number.rank.name} where a {rank.name} is needed")
        if rank.is_complex:
            return Number(rank, *(self.convert(part, rank.of_parts).text for part in number.parts))
        if rank == Rank.VECTOR:
            single = f"insertelement <4 x double> poison, double {self.convert(number, Rank.FLOAT).text}, i64 0"
            vector = Number(rank, self.code.result(single))
            return self.shuffled(vector, vector, [ZERO] * 4)
        if rank == Rank.BOOL:
            return self.compare("!=", number, ZERO)
        source, target = TYPE_NAMES[number.rank], TYPE_NAMES[rank]
        if source == target:
            return Number(rank, number.text)
        if source == "double":
            # Without `freeze`, LLVM may assume that the value is in range.
            truncated = self.code.result(f"fptosi double {number.text} to i64")
            return Number(rank, self.code.result(f"freeze i64 {truncated}"))
        cast = "zext" if target == "i64" else "uitofp" if source == "i1" else "sitofp"
        return Number(rank, self.code.result(f"{cast} {source} {number.text} to {target}"))

    def joined(self, real: Number, imaginary: Number) -> Number:
        real, imaginary = self._promoted(real, imaginary, Rank.FLOAT)
        return Number(Rank(real.rank + 1), real.text, imaginary.text)

    def shuffled(self, first: Number, second: Number, places: list[Number]) -> Number:
        if first.rank.is_complex:
            return self.joined(*(self.shuffled(*pair, places) for pair in zip(first.parts, second.parts, strict=True)))
        operands = f"<4 x double> {first.text}, <4 x double> {second.text}"
        mask = ", ".join(f"i32 {place.text}" for place in places)
        return Number(Rank.VECTOR, self.code.result(f"shufflevector {operands}, <4 x i32> <{mask}>"))

    def _promoted(self, a: Number, b: Number, least: Rank) -> tuple[Number, Number]:
        rank = max(a.rank, b.rank, least)
        return self.convert(a, rank), self.convert(b, rank)

    def compare(self, op: str, a: Number, b: Number) -> Number:
        if op == "==" and a.known is not None and b.known is not None:
            return literal(a.known == b.known)
        a, b = self._promoted(a, b, Rank.INT)
        if a.rank > Rank.FLOAT:
            raise Untranslatable(f"a comparison with a {a.rank.name}")
        for_floats, for_integers = _PREDICATES[op]
        test = f"fcmp {self.code.flags} {for_floats} double" if a.rank == Rank.FLOAT else f"icmp {for_integers} i64"
        return Number(Rank.BOOL, self.code.result(f"{test} {a.text}, {b.text}"))

    def select(self, condition: Number, then: Number, otherwise: Number) -> Number:
        """For real numbers."""
        then, otherwise = self._promoted(then, otherwise, Rank.BOOL)
        name = TYPE_NAMES[then.rank]
        chosen = self.code.result(f"select i1 {condition.text}, {name} {then.text}, {name} {otherwise.text}")
        return Number(then.rank, chosen)

    def negative(self, number: Number) -> Number:
        if number.known is not None:
            return literal(-number.known)
        if number.rank < Rank.FLOAT:
            return self.binary("-", ZERO, number)
        real, imaginary = (self.code.result(f"fneg {TYPE_NAMES[part.rank]} {part.text}") for part in number.parts)
        return Number(number.rank, real, imaginary)

    def binary(self, op: str, a: Number, b: Number) -> Number:
        if op == "**":
            return self._power(a, b)
        if op in ("|", "&"):
            return self._bitwise("or" if op == "|" else "and", a, b)
        if op in ("//", "%"):
            return self._divided(op, a, b)
        if a.rank.is_complex or b.rank.is_complex:
            return self._complex(op, a, b)
        a, b = self._promoted(a, b, {"/": Rank.FLOAT, "-": Rank.INT}.get(op, Rank.INDEX))
        name = _INSTRUCTIONS[op]
        instruction = f"f{name} {self.code.flags}" if a.rank >= Rank.FLOAT else f"{name} nsw"
        return Number(a.rank, self.code.result(f"{instruction} {TYPE_NAMES[a.rank]} {a.text}, {b.text}"))

    def _bitwise(self, instruction: str, a: Number, b: Number) -> Number:
        a, b = self._promoted(a, b, Rank.BOOL)
        return Number(a.rank, self.code.result(f"{instruction} {TYPE_NAMES[a.rank]} {a.text}, {b.text}"))

    def _divided(self, op: str, a: Number, b: Number) -> Number:
        """Python's // and %, which round down. Division by 0 gives 0, as in NumPy."""
        a, b = self._promoted(a, b, Rank.INDEX)
        if a.rank >= Rank.FLOAT:
            raise Untranslatable(f"{op} of floats")
        by_zero = self.compare("==", b, ZERO)
        b = self.select(by_zero, ONE, b)
        quotient, rest = (Number(a.rank, self.code.result(f"{x} i64 {a.text}, {b.text}")) for x in ("sdiv", "srem"))
        signs_differ = self.compare("!=", self.compare("<", a, ZERO), self.compare("<", b, ZERO))
        was_rounded_up = self.binary("&", self.compare("!=", rest, ZERO), signs_differ)
        if op == "%":
            return self.select(was_rounded_up, self.binary("+", rest, b), rest)
        return self.select(by_zero, ZERO, self.binary("-", quotient, was_rounded_up))

    def _complex(self, op: str, a: Number, b: Number) -> Number:
        if op in "*/" and not b.rank.is_complex:
            real, imaginary = (self.binary(op, part, b) for part in a.parts)
        elif op == "/":
            raise Untranslatable("a division by a complex number")
        elif op == "*" and not a.rank.is_complex:
            return self._complex(op, b, a)
        elif op == "*":
            (p, q), (r, s) = a.parts, b.parts
            real = self.binary("-", self.binary("*", p, r), self.binary("*", q, s))
            imaginary = self.binary("+", self.binary("*", p, s), self.binary("*", q, r))
        else:
            real, imaginary = (self.binary(op, *pair) for pair in zip(a.parts, b.parts, strict=True))
        return self.joined(real, imaginary)

    def _power(self, base: Number, exponent: Number) -> Number:
        """By squaring, if the exponent is a literal whole number."""
        if (count := exponent.known) is None or count < 1:
            operands = (self.convert(number, Rank.FLOAT).text for number in (base, exponent))
            return Number(Rank.FLOAT, self.code.call("pow", *operands))
        result = ONE
        while count:
            if count % 2:
                result = self.binary("*", result, base)
            base, count = self.binary("*", base, base), count // 2
        return result
