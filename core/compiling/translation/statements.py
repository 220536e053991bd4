"""Translate a loop, statement by statement."""

import ast
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .assembly import BLOCK, Assembly, Untranslatable
from .calling import ArrayKind, Kind, TupleKind
from .expressions import Expressions, Module
from .numbers import ONE, ZERO, Number, Rank, literal
from .variables import Type, Value
from .views import View

#: Among a function's variables, the name of its result.
_RESULT = "return"


class _Exits(NamedTuple):
    """The labels to which `return`, `break` and `continue` jump."""

    function: str
    loop: str = ""
    turn: str = ""


class _Writer:
    def __init__(self, code: Assembly, module: Module, types: dict[Hashable, Type]) -> None:
        self._code, self._expressions = code, Expressions(code, module, types, self.inline)
        self._value, self._arithmetic = self._expressions.value, self._expressions.arithmetic
        self._memory, self.variables = self._expressions.memory, self._expressions.variables
        self._words, self._counters = itertools.count(), itertools.count()

    def _word(self, type_name: str) -> str:
        address = self._code.result(f"getelementptr inbounds i64, ptr {BLOCK}, i64 {next(self._words)}")
        return self._code.result(f"load {type_name}, ptr {address}")

    def argument(self, kind: Kind) -> Value:
        """The next one in the block."""
        if isinstance(kind, ArrayKind):
            address = self._word("ptr")
            shape = [Number(Rank.INT, self._word("i64")) for _ in range(kind.dimensions)]
            return self._memory.contiguous(np.dtype(kind.dtype), address, shape)
        if isinstance(kind, TupleKind):
            return [literal(index) for index in range(kind.length)]
        return Number(Rank.FLOAT, self._word("double")) if kind == "float" else Number(Rank.INT, self._word("i64"))

    def as_float(self, result: Number | None) -> str:
        return self._arithmetic.convert(result or ZERO, Rank.FLOAT).text

    def _key(self, name: str) -> Hashable:
        return self._expressions.scope, name

    def inline(self, function: ast.FunctionDef, arguments: list[Value], call: ast.AST) -> Value:
        outer = self._expressions.scope
        self._expressions.scope = (*outer, call)
        for parameter, argument in zip(function.args.args, arguments, strict=True):
            self.variables.assign(self._key(parameter.arg), argument)
        with self._code.until_label() as end:
            self._body(function.body, _Exits(end))
        result, self._expressions.scope = self._key(_RESULT), outer
        return self.variables.read(result) if result in self.variables else None

    def _body(self, statements: Sequence[ast.stmt], exits: _Exits) -> None:
        for node in statements:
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
        labels: dict[type, str] = {ast.Return: exits.function, ast.Break: exits.loop, ast.Continue: exits.turn}
        if type(node) not in labels:
            raise Untranslatable(ast.unparse(node))
        self._code.jump(labels[type(node)])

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
        with self._code.until_label() as end:
            with self._code.until_label() as otherwise:
                self._code.jump_unless(condition, otherwise)
                self._body(node.body, exits)
                self._code.jump(end)
            self._body(node.orelse, exits)

    def _while(self, node: ast.While, exits: _Exits) -> None:
        self._code.begin(start := self._code.label())
        with self._code.until_label() as end:
            self._code.jump_unless(self._expressions.condition(node.test), end)
            self._body(node.body, exits._replace(loop=end, turn=start))
            self._code.jump(start)

    def _count(self, first: Number, stop: Number, step: int, turn: Callable[[Number, str], None]) -> None:
        """`turn` writes the body, given the index and the label after the loop."""
        code, arithmetic, counter = self._code, self._arithmetic, next(self._counters)
        if max(first.rank, stop.rank) >= Rank.FLOAT:
            raise Untranslatable("a range of floats")
        self.variables.assign(counter, arithmetic.convert(first, Rank.INT))
        code.begin(start := code.label())
        with code.until_label() as end:
            index = self.variables.read(counter)
            code.jump_unless(arithmetic.compare("<" if step > 0 else ">", index, stop).text, end)
            never_negative = step > 0 and (first.rank == Rank.INDEX or (first.known is not None and first.known >= 0))
            turn(index._replace(rank=Rank.INDEX) if never_negative else index, end)
            self.variables.assign(counter, arithmetic.binary("+", index, literal(step)))
            code.jump(start)

    def _for(self, node: ast.For, exits: _Exits) -> None:
        def turn(item: Value, end: str) -> None:
            self._assign(node.target, item)
            with self._code.until_label() as next_turn:
                self._body(node.body, exits._replace(loop=end, turn=next_turn))

        match node.iter:
            case ast.Call(ast.Name("range"), bounds):
                limits = [self._value(bound) for bound in bounds]
                first, stop, step = [ZERO, *limits, ONE] if len(limits) == 1 else [*limits, ONE][:3]
                if not step.known:
                    raise Untranslatable("a range whose step is no literal")
                self._count(first, stop, step.known, turn)
            case _ if isinstance(items := self._value(node.iter), View):
                contents, part = self._expressions.contents, self._memory.part
                self._count(ZERO, items.shape[0], 1, lambda index, end: turn(contents(part(items, [index])), end))
            case _:
                with self._code.until_label() as end:
                    for item in items:
                        turn(item, end)


@lru_cache(maxsize=8)
def _functions(source: str) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef)}


def translate(source: str, name: str, names: Mapping[str, Any], kinds: Sequence[Kind], fast_math: Sequence[str]) -> str:
    """An entry point that unpacks a block of arguments of these kinds, and gives the function's result or else 0.

    `source` is the text of the function's file, and `names` are its globals.
    """
    module = Module(_functions(source), names)
    function, types = module.functions[name], dict[Hashable, Type]()
    while True:
        code = Assembly(fast_math)
        writer = _Writer(code, module, types)
        result = writer.as_float(writer.inline(function, [writer.argument(kind) for kind in kinds], function))
        if not writer.variables.were_widened:
            return code.text(result)
