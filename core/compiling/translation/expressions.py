"""The value of each kind of expression in translated code."""

import ast
import builtins
import inspect
from collections.abc import Callable, Hashable, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .assembly import Assembly, Untranslatable
from .functions import FUNCTIONS, conjugate
from .numbers import ZERO, Arithmetic, Number, Rank, literal
from .variables import Type, Value, Variables
from .views import ArrayAccess, Slice, View

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
_SIGNS |= {ast.BitOr: "|", ast.BitAnd: "&"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


class Expressions:
    """`call` writes a call to a plain Python function, given the arguments and the call's node."""

    def __init__(
        self, code: Assembly, types: dict[Hashable, Type], call: Callable[[FunctionType, list[Value], ast.AST], Value]
    ) -> None:
        self._code, self._call = code, call
        self.arithmetic = Arithmetic(code)
        self.memory, self.variables = ArrayAccess(self.arithmetic), Variables(self.arithmetic, types)
        #: The calls that lead to the function being written, which keep its variables apart from others.
        self.scope: tuple[ast.AST | None, ...] = ()
        #: The globals of that function.
        self.names: Mapping[str, Any] = {}

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant() | ast.Name() | ast.Attribute():
                return self._named(node)
            case ast.Tuple() | ast.ListComp():
                return self._listed(node)
            case ast.BinOp(left, op, right):
                return self.combined(op, self.value(left), self.value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return self.arithmetic.negative(self.value(operand))
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
                return self._logical(node)
            case ast.IfExp():
                return self._chosen(node)
            case ast.Subscript():
                return self._subscripted(node)
            case ast.Call(keywords=[]):
                return self._called(node)
        raise Untranslatable(ast.unparse(node))

    def condition(self, node: ast.expr) -> str:
        return self.arithmetic.convert(self.value(node), Rank.BOOL).text

    def combined(self, op: ast.operator, left: Value, right: Value) -> Number:
        if type(op) not in _SIGNS or not (isinstance(left, Number) and isinstance(right, Number)):
            raise Untranslatable(f"{type(op).__name__} of {left!r} and {right!r}")
        return self.arithmetic.binary(_SIGNS[type(op)], left, right)

    def _constant(self, constant: Any) -> Value:
        if isinstance(constant, int | float | np.integer):
            return literal(constant)
        if isinstance(constant, tuple | range):
            return [self._constant(item) for item in constant]
        if isinstance(constant, np.ndarray) and constant.dtype == float:
            address = self._code.table("double", [literal(entry).text for entry in constant.ravel().tolist()])
            return self.memory.contiguous(constant.dtype, address, list(map(literal, constant.shape)))
        return constant

    def _named(self, node: ast.Constant | ast.Name | ast.Attribute) -> Value:
        if isinstance(node, ast.Constant):
            return self._constant(node.value)
        if isinstance(node, ast.Name):
            if (self.scope, node.id) in self.variables:
                return self.variables.read((self.scope, node.id))
            return self._constant(self.names[node.id] if node.id in self.names else getattr(builtins, node.id))
        match self.value(node.value), node.attr:
            case ModuleType() as module, name:
                return self._constant(getattr(module, name))
            case View() as view, "shape":
                return list(view.shape)
            case Number() as number, "real" | "imag":
                return number.parts[node.attr == "imag"]
        raise Untranslatable(ast.unparse(node))

    def _listed(self, node: ast.expr) -> list[Value]:
        match node:
            case ast.Tuple(items):
                return [self.value(item) for item in items]
            case ast.ListComp(element, [ast.comprehension(target, source, [])]):
                values = []
                for item in self.value(source):
                    self.assign(target, item)
                    values.append(self.value(element))
                return values
        raise Untranslatable(ast.unparse(node))

    def assign(self, target: ast.expr, value: Value) -> None:
        """To a name, or to a tuple of names."""
        match target:
            case ast.Name(name):
                self.variables.assign((self.scope, name), value)
            case ast.Tuple(items) if isinstance(value, list):
                for item, part in zip(items, value, strict=True):
                    self.assign(item, part)
            case _:
                raise Untranslatable(f"this assignment to {ast.unparse(target)}")

    def _logical(self, node: ast.expr) -> Number:
        match node:
            case ast.UnaryOp(_, operand):
                return self.arithmetic.compare("==", self.value(operand), ZERO)
            case ast.Compare(left, [op], [right]) if type(op) in _COMPARISONS:
                return self.arithmetic.compare(_COMPARISONS[type(op)], self.value(left), self.value(right))
            case ast.Compare(left, ops, [middle, *others]) if others:
                both: list[ast.expr] = [ast.Compare(left, ops[:1], [middle]), ast.Compare(middle, ops[1:], others)]
                return self._short_circuit(node, both, goes_on_if=True)
            case ast.BoolOp(op, operands):
                return self._short_circuit(node, operands, goes_on_if=isinstance(op, ast.And))
        raise Untranslatable(ast.unparse(node))

    def _short_circuit(self, node: ast.expr, operands: list[ast.expr], goes_on_if: bool) -> Number:
        """The result is the last operand that is evaluated."""
        with self._code.until_label() as end:
            for operand in operands:
                self.variables.assign((self.scope, node), value := self.value(operand))
                self._code.jump_unless(self.arithmetic.compare("!=" if goes_on_if else "==", value, ZERO).text, end)
        return self.variables.read((self.scope, node))

    def _chosen(self, node: ast.IfExp) -> Value:
        with self._code.until_label() as end:
            with self._code.until_label() as otherwise:
                self._code.jump_unless(self.condition(node.test), otherwise)
                self.variables.assign((self.scope, node), self.value(node.body))
                self._code.jump(end)
            self.variables.assign((self.scope, node), self.value(node.orelse))
        return self.variables.read((self.scope, node))

    def _subscript(self, node: ast.expr) -> Number | Slice:
        if isinstance(node, ast.Slice) and node.step is None:
            return Slice(*(self.value(bound) if bound else None for bound in (node.lower, node.upper)))
        return self.value(node)

    def part(self, whole: Value, subscripts: ast.expr) -> View:
        if not isinstance(whole, View):
            raise Untranslatable(f"a subscript on {whole!r}")
        each = subscripts.elts if isinstance(subscripts, ast.Tuple) else [subscripts]
        return self.memory.part(whole, [self._subscript(item) for item in each])

    def contents(self, view: View) -> Value:
        return view if view.shape else self.memory.load(view)

    def _subscripted(self, node: ast.Subscript) -> Value:
        whole = self.value(node.value)
        if isinstance(whole, list) and (index := self.value(node.slice).known) is not None:
            return whole[index]
        return self.contents(self.part(whole, node.slice))

    def _called(self, node: ast.Call) -> Value:
        arguments = [self.value(argument) for argument in node.args]
        if isinstance(node.func, ast.Attribute) and node.func.attr == "conjugate":
            return conjugate(self.arithmetic, self.value(node.func.value))
        if (function := self.value(node.func)) in FUNCTIONS:
            return FUNCTIONS[function](self.arithmetic, *arguments)
        if isinstance(node.func, ast.Name) and isinstance(function := inspect.unwrap(function), FunctionType):
            return self._call(function, arguments, node)
        raise Untranslatable(ast.unparse(node))
