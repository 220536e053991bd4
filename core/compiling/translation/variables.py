"""Local variables in translated code. Each has one type, which is wide enough for all that is assigned to it."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from .assembly import Untranslatable
from .numbers import TYPE_NAMES, Arithmetic, Number, Rank
from .views import View


class _ViewType(NamedTuple):
    dtype: str
    dimensions: int


#: A Number, a View, or a list of values, which stands for a tuple.
Value = Any
#: A Rank, a _ViewType, or a list of types.
Type = Any


def type_of(value: Value) -> Type:
    if isinstance(value, Number):
        return value.rank
    if isinstance(value, View):
        return _ViewType(value.dtype, len(value.shape))
    if isinstance(value, list):
        return [type_of(item) for item in value]
    raise Untranslatable(f"a variable that holds {value!r}")


def _widened(first: Type, second: Type) -> Type:
    if isinstance(first, Rank) and isinstance(second, Rank):
        return max(first, second)
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return list(map(_widened, first, second))
    if first != second:
        raise Untranslatable(f"a variable that holds both {first!r} and {second!r}")
    return first


class Variables:
    """`types` is kept from one attempt at a translation to the next. If one had to be widened, another is needed."""

    def __init__(self, arithmetic: Arithmetic, types: dict[Hashable, Type]) -> None:
        self._arithmetic, self._code, self._types = arithmetic, arithmetic.code, types
        #: For each variable, the type and the address of each word of it.
        self._slots: dict[Hashable, list[tuple[str, str]]] = {}
        self.were_widened = False

    def __contains__(self, key: Hashable) -> bool:
        return key in self._slots

    def assign(self, key: Hashable, value: Value) -> None:
        given = type_of(value)
        needed = _widened(self._types.setdefault(key, given), given)
        if needed != self._types[key]:
            self._types[key], self.were_widened = needed, True
            self._slots.pop(key, None)
        words = list(self.words(value, needed))
        if key not in self._slots:
            self._slots[key] = [(name, self._code.slot(name)) for name, _ in words]
        for (name, text), (_, slot) in zip(words, self._slots[key], strict=True):
            self._code.do(f"store {name} {text}, ptr {slot}")

    def read(self, key: Hashable) -> Value:
        words = (self._code.result(f"load {name}, ptr {slot}") for name, slot in self._slots[key])
        return self.from_words(words, self._types[key])

    def words(self, value: Value, kind: Type) -> Iterator[tuple[str, str]]:
        """The LLVM type and the text of each register that holds a part of the value."""
        if isinstance(kind, Rank):
            number = self._arithmetic.convert(value, kind)
            yield TYPE_NAMES[kind], number.text
            if kind.is_complex:
                yield TYPE_NAMES[kind], number.imaginary
        elif isinstance(kind, _ViewType):
            yield "ptr", value.address
            yield from (("i64", number.text) for number in (*value.shape, *value.strides))
        else:
            for item, its_kind in zip(value, kind, strict=True):
                yield from self.words(item, its_kind)

    def from_words(self, words: Iterator[str], kind: Type) -> Value:
        if isinstance(kind, Rank):
            return Number(kind, next(words), next(words)) if kind.is_complex else Number(kind, next(words))
        if isinstance(kind, _ViewType):
            address = next(words)
            shape, strides = (tuple(Number(Rank.INT, next(words)) for _ in range(kind.dimensions)) for _ in range(2))
            return View(kind.dtype, address, shape, strides)
        return [self.from_words(words, its_kind) for its_kind in kind]
