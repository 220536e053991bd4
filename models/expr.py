"""Immutable expression graphs. Equal expressions are one object, so shared terms are computed once."""

import math
import operator
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, Union

from .errors import InputError

Operand = Union["Expr", float]

#: Linear operators in space. A `conv` node's value is the index of its kernel.
OPERATORS = frozenset({"dx", "dy", "laplace", "conv", "mean"})
DERIVATIVES = frozenset({"dx", "dy", "laplace"})
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
_ELEMENTARY = "exp expm1 log log1p log10 log2 sqrt sin cos tan asin acos atan sinh cosh tanh"
_SPECIAL = "asinh acosh atanh erf erfc floor ceil"
#: Functions of one argument.
FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in f"{_ELEMENTARY} {_SPECIAL}".split()},
    "abs": abs,
    "sign": lambda a: (a > 0) - (a < 0),
}
_FOLD: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "neg": operator.neg,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "min": min,
    "max": max,
    "atan2": math.atan2,
}


class Expr:
    """One node. Build nodes with `number`, `symbol`, `apply` and arithmetic, never directly."""

    __slots__ = ("op", "args", "value", "symbols", "spatial", "size", "__weakref__")

    def __init__(self, op: str, args: tuple["Expr", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        own = frozenset([value] if op == "symbol" else [])
        self.symbols: frozenset[str] = own.union(*(arg.symbols for arg in args))
        self.spatial: bool = op in OPERATORS or any(arg.spatial for arg in args)
        #: The number of terms if every shared one were written out.
        self.size: int = 1 + sum(arg.size for arg in args)

    def __add__(self, other: Operand) -> "Expr":
        return apply("+", self, other)

    def __radd__(self, other: float) -> "Expr":
        return apply("+", other, self)

    def __sub__(self, other: Operand) -> "Expr":
        return apply("-", self, other)

    def __rsub__(self, other: float) -> "Expr":
        return apply("-", other, self)

    def __mul__(self, other: Operand) -> "Expr":
        return apply("*", self, other)

    def __rmul__(self, other: float) -> "Expr":
        return apply("*", other, self)

    def __truediv__(self, other: Operand) -> "Expr":
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> "Expr":
        return apply("/", other, self)

    def __pow__(self, other: Operand) -> "Expr":
        return apply("^", self, other)

    def __neg__(self) -> "Expr":
        return apply("neg", self)

    def uses(self, *kinds: str) -> bool:
        """Whether a symbol of one of these kinds occurs: u (field), p (parameter), t, x, y and so on."""
        return any(name[0] in kinds for name in self.symbols)

    @property
    def constant(self) -> bool:
        """True if only parameters and numbers occur."""
        return not self.spatial and all(name[0] == "p" for name in self.symbols)


_NODES: "weakref.WeakValueDictionary[tuple[Any, ...], Expr]" = weakref.WeakValueDictionary()
_NODES_LOCK = threading.RLock()


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    key = (op, value, *map(id, args))
    with _NODES_LOCK:
        node = _NODES.get(key)
        if node is None:
            node = _NODES[key] = Expr(op, args, value)
    return node


def number(value: float) -> Expr:
    return _node("number", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    """A variable. Its name is made by Mottle (u0, p3, t), so no user's text reaches generated code."""
    return _node("symbol", value=name)


@cache
def symbols(kind: str, count: int) -> tuple[Expr, ...]:
    return tuple(symbol(f"{kind}{i}") for i in range(count))


ZERO, ONE = number(0), number(1)
T, X, Y = symbol("t"), symbol("x"), symbol("y")


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    first, last = args[0], args[-1]
    if op == "where":
        if first.op == "number":
            return args[1] if first.value else last
        return last if args[1] is last else None
    if op in OPERATORS and first.constant:
        return ZERO if op in DERIVATIVES else first
    if op in ("+", "-") and last is ZERO or op in ("*", "/", "^") and last is ONE:
        return first
    if op == "+" and first is ZERO or op == "*" and first is ONE:
        return last
    if op == "-" and first is ZERO:
        return -last
    if op == "*" and ZERO in args or op == "/" and first is ZERO and last is not ZERO:
        return ZERO
    if op == "-" and first is last:
        return ZERO
    if op == "^" and last is ZERO:
        return ONE
    return first.args[0] if op == "neg" and first.op == "neg" else None


def apply(op: str, *operands: Operand, value: Any = None) -> Expr:
    """The node op(operands), with numbers folded and identities such as 0*a and a+0 removed."""
    args = tuple(a if isinstance(a, Expr) else number(a) for a in operands)
    if op in _FOLD and all(arg.op == "number" for arg in args):
        try:
            return number(_FOLD[op](*(arg.value for arg in args)))
        except OverflowError:
            return number(math.inf)
        except (ValueError, ZeroDivisionError):
            return _node(op, args)
    return _simplified(op, args) or _node(op, args, value)


def where(condition: Expr, then: Operand, otherwise: Operand) -> Expr:
    return apply("where", condition, then, otherwise)


def rebuilt(node: Expr, args: Sequence[Expr]) -> Expr:
    """`node` with other arguments."""
    return apply(node.op, *args, value=node.value) if args else node


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every distinct node, arguments first, without recursion. Nodes where `stop` holds are leaves."""
    ordered: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if node in ordered:
            continue
        if ready or not node.args or (stop and stop(node)):
            ordered[node] = None
        else:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(ordered)


def fold(roots: Sequence[Expr], rule: Callable[[Expr, list[Any]], Any]) -> tuple[Any, ...]:
    """Apply rule(node, results for its arguments) from the leaves up; the results for the roots."""
    results: dict[Expr, Any] = {}
    for node in walk(roots):
        results[node] = rule(node, [results[arg] for arg in node.args])
    return tuple(results[root] for root in roots)


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> tuple[Expr, ...]:
    return fold(roots, lambda node, args: replacements.get(node) or rebuilt(node, args))


def require_finite(node: Expr) -> Expr:
    """Refuse a node made of numbers alone that has no finite value, such as 1/0 or 9^9^9."""
    if node.op == "number" and not math.isfinite(node.value):
        raise InputError("a number here overflows: the largest is about 1e308")
    if node.op in _FOLD and all(arg.op == "number" for arg in node.args):
        shown = [f"{arg.value:g}" for arg in node.args]
        text = f"{node.op}({shown[0]})" if len(shown) == 1 else f" {node.op} ".join(shown)
        raise InputError(f"{text} has no finite value")
    if node.op == "/" and node.args[1] is ZERO:
        raise InputError("this divides by zero")
    return node
