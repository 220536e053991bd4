"""Translate a loop, statement by statement."""

import ast
import itertools
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .assembly import ENTRY_NAME, Assembly, LlvmModule, Untranslatable
from .calling import ArrayKind, Kind, TupleKind
from .expressions import Expressions
from .numbers import ONE, TYPE_NAMES, ZERO, Number, Rank, literal
from .sources import source_of
from .variables import Type, Value, type_of
from .views import View

#: The name of an entry point's one argument; see `calling`.
_BLOCK = "%block"
#: Among a function's variables, the name of its result.
_RESULT = "return"


class _Exits(NamedTuple):
    """The labels to which `return`, `break` and `continue` jump."""

    function: str
    loop: str = ""
    iteration: str = ""


@lru_cache(maxsize=8)
def _definitions(source: str) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)}


class _Translation:
    """Of a loop and its subroutines."""

    def __init__(self, module: LlvmModule) -> None:
        self._module = module
        #: For a function and the types of its arguments: its name in LLVM, and the rank of its result.
        self._subroutines: dict[tuple[Any, str], tuple[str, Rank]] = {}

    def written(self, function: Any, arguments: Callable[["_Writer"], list[Value]]) -> tuple["_Writer", Number]:
        """The body and its result, which is 0 if it has none. It is written again until no variable's type widens."""
        types: dict[Hashable, Type] = {}
        while True:
            writer = _Writer(Assembly(self._module), types, self)
            result = writer.inline(function, arguments(writer), call=None)
            if not writer.variables.were_widened:
                return writer, result or ZERO

    def subroutine(self, function: Any, types: list[Type], word_types: list[str]) -> tuple[str, Rank]:
        if (key := (function, repr(types))) not in self._subroutines:
            registers = [f"%a{number}" for number in range(len(word_types))]
            writer, result = self.written(function, lambda writer: writer.variables.from_words(iter(registers), types))
            if not isinstance(result, Number) or result.rank > Rank.FLOAT:
                raise Untranslatable(f"a subroutine that gives {result!r}")
            name = f"{function.__name__}.{len(self._subroutines)}"
            parameters = ", ".join(map(" ".join, zip(word_types, registers, strict=True)))
            writer.code.define(name, parameters, TYPE_NAMES[result.rank], result.text)
            self._subroutines[key] = name, result.rank
        return self._subroutines[key]


class _Writer:
    """Of one LLVM function."""

    def __init__(self, code: Assembly, types: dict[Hashable, Type], translation: _Translation) -> None:
        self.code, self._translation, self._expressions = code, translation, Expressions(code, types, self._call)
        self._value, self.arithmetic = self._expressions.value, self._expressions.arithmetic
        self._memory, self.variables = self._expressions.memory, self._expressions.variables
        self._words, self._counters, self._file = itertools.count(), itertools.count(), ""

    def _word(self, type_name: str) -> str:
        address = self.code.result(f"getelementptr inbounds i64, ptr {_BLOCK}, i64 {next(self._words)}")
        return self.code.result(f"load {type_name}, ptr {address}")

    def argument(self, kind: Kind) -> Value:
        """The next one in the block."""
        if isinstance(kind, ArrayKind):
            address = self._word("ptr")
            shape = [Number(Rank.INT, self._word("i64")) for _ in range(kind.dimensions)]
            return self._memory.contiguous(np.dtype(kind.dtype), address, shape)
        if isinstance(kind, TupleKind):
            return [literal(index) for index in range(kind.length)]
        return Number(Rank.FLOAT, self._word("double")) if kind == "float" else Number(Rank.INT, self._word("i64"))

    def _key(self, name: str) -> Hashable:
        return self._expressions.scope, name

    def _call(self, function: Any, arguments: list[Value], call: ast.AST) -> Value:
        if not hasattr(function, "is_subroutine"):
            return self.inline(function, arguments, call)
        types = type_of(arguments)
        words = list(self.variables.words(arguments, types))
        name, rank = self._translation.subroutine(function, types, [word_type for word_type, _ in words])
        return Number(rank, self.code.result(f"call {TYPE_NAMES[rank]} @{name}({', '.join(map(' '.join, words))})"))

    def inline(self, function: Any, arguments: list[Value], call: ast.AST | None) -> Value:
        expressions, definition = self._expressions, _definitions(source_of(function))[function.__name__]
        outer = expressions.scope, expressions.names, self._file, self.code.place
        expressions.scope, expressions.names = (*expressions.scope, call), function.__globals__
        self._file = Path(function.__code__.co_filename).name
        for parameter, argument in zip(definition.args.args, arguments, strict=True):
            self.variables.assign(self._key(parameter.arg), argument)
        with self.code.until_label() as end:
            self._body(definition.body, _Exits(end))
        result = self._key(_RESULT)
        expressions.scope, expressions.names, self._file, self.code.place = outer
        return self.variables.read(result) if result in self.variables else None

    def _body(self, statements: Sequence[ast.stmt], exits: _Exits) -> None:
        for node in statements:
            self.code.place = f"{self._file}:{node.lineno}"
            match node:
                case ast.Expr(expression):
                    self._value(expression)
                case ast.Assign(targets, expression):
                    value = self._value(expression)
                    for target in targets:
                        self._assign(target, value)
                case ast.AugAssign(target, op, expression):
                    self._assign(target, self._expressions.combined(op, self._value(target), self._value(expression)))
                case ast.If():
                    self._branch(node, exits)
                case ast.For(orelse=[]):
                    self._for(node, exits)
                case ast.While(orelse=[]):
                    self._while(node, exits)
                case _:
                    self._leave(node, exits)

    def _leave(self, node: ast.stmt, exits: _Exits) -> None:
        if isinstance(node, ast.Return) and node.value:
            self.variables.assign(self._key(_RESULT), self._value(node.value))
        labels: dict[type, str] = {ast.Return: exits.function, ast.Break: exits.loop, ast.Continue: exits.iteration}
        if type(node) not in labels:
            raise Untranslatable(ast.unparse(node))
        self.code.jump(labels[type(node)])

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Tuple(items) if isinstance(value, list):
                for item, part in zip(items, value, strict=True):
                    self._assign(item, part)
            case ast.Subscript(whole, subscripts) if isinstance(value, Number):
                self._fill(self._expressions.part(self._value(whole), subscripts), value)
            case _:
                self._expressions.assign(target, value)

    def _fill(self, view: View, number: Number) -> None:
        if view.shape:
            self._count(ZERO, view.shape[0], 1, lambda index, _: self._fill(self._memory.part(view, [index]), number))
        else:
            self._memory.store(view, number)

    def _branch(self, node: ast.If, exits: _Exits) -> None:
        condition = self._expressions.condition(node.test)
        if condition in (ZERO.text, ONE.text):
            # The other branch may make no sense for a tuple of this length.
            self._body(node.body if condition == ONE.text else node.orelse, exits)
            return
        with self.code.until_label() as end:
            with self.code.until_label() as otherwise:
                self.code.jump_unless(condition, otherwise)
                self._body(node.body, exits)
                self.code.jump(end)
            self._body(node.orelse, exits)

    def _while(self, node: ast.While, exits: _Exits) -> None:
        self.code.begin(start := self.code.label())
        with self.code.until_label() as end:
            self.code.jump_unless(self._expressions.condition(node.test), end)
            self._body(node.body, exits._replace(loop=end, iteration=start))
            self.code.jump(start)

    def _count(self, first: Number, stop: Number, step: int, iteration: Callable[[Number, str], None]) -> None:
        """`iteration` writes the body, given the index and the label after the loop."""
        code, arithmetic, counter = self.code, self.arithmetic, next(self._counters)
        if max(first.rank, stop.rank) >= Rank.FLOAT:
            raise Untranslatable("a range of floats")
        self.variables.assign(counter, arithmetic.convert(first, Rank.INT))
        code.begin(start := code.label())
        with code.until_label() as end:
            index = self.variables.read(counter)
            code.jump_unless(arithmetic.compare("<" if step > 0 else ">", index, stop).text, end)
            never_negative = step > 0 and (first.rank == Rank.INDEX or (first.known is not None and first.known >= 0))
            iteration(index._replace(rank=Rank.INDEX) if never_negative else index, end)
            self.variables.assign(counter, arithmetic.binary("+", index, literal(step)))
            code.jump(start)

    def _for(self, node: ast.For, exits: _Exits) -> None:
        def iteration(item: Value, end: str) -> None:
            self._assign(node.target, item)
            with self.code.until_label() as next_iteration:
                self._body(node.body, exits._replace(loop=end, iteration=next_iteration))

        match node.iter:
            case ast.Call(ast.Name("range"), bounds):
                limits = [self._value(bound) for bound in bounds]
                first, stop, step = [ZERO, *limits, ONE] if len(limits) == 1 else [*limits, ONE][:3]
                if not step.known:
                    raise Untranslatable("a range whose step is no literal")
                self._count(first, stop, step.known, iteration)
            case _ if isinstance(items := self._value(node.iter), View):
                contents, part = self._expressions.contents, self._memory.part
                self._count(ZERO, items.shape[0], 1, lambda index, end: iteration(contents(part(items, [index])), end))
            case _:
                with self.code.until_label() as end:
                    for item in items:
                        iteration(item, end)


def translate(function: Any, kinds: Sequence[Kind], fast_math: Sequence[str]) -> str:
    """A module whose entry point unpacks a block of arguments of these kinds, and gives the function's result."""
    module = LlvmModule(function.__name__, fast_math)
    writer, result = _Translation(module).written(function, lambda writer: list(map(writer.argument, kinds)))
    as_float = writer.arithmetic.convert(result, Rank.FLOAT)
    writer.code.define(ENTRY_NAME, f"ptr noalias readonly {_BLOCK}", "double", as_float.text)
    return "\n".join(module.definitions.values())
