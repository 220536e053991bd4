"""Immutable expression graphs. Equal expressions are one object (hash consing), so shared terms are computed once.

The first letter of a symbol's name is its kind:

    u0, u1, ...   fields                       t, x, y   time and place
    p0, p1, ...   parameters                   n0, ...   the calls of noise() in a start
    K0, m0, ...   kernels and their masses     h0, h1    the grid's spacings
    W0, W1, ...   white noises in equations    C0, ...   those that are the same everywhere

A table in time has the kind d besides those of its axes, and a delayed field the kind L. Other letters are private to
the module that makes them.
"""

import math
import operator
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, Union

from ...core.errors import InputError
from .unsupported import COMPLEX

Operand = Union["Expr", float]

#: Linear operators in space. A `conv` node's value is a KernelUse.
IN_SPACE = frozenset({"dx", "dy", "laplace", "conv", "mean"})
#: A `delay` acts on a field directly (see `delays`). Its value is the lag, as an expression in the parameters.
OPERATORS = IN_SPACE | {"delay"}
DERIVATIVE_ORDERS = {"dx": 1, "dy": 1, "laplace": 2}
DERIVATIVES = frozenset(DERIVATIVE_ORDERS)
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
#: Operations whose value jumps.
SWITCHES = COMPARISONS | {"sign", "floor", "ceil"}
_ELEMENTARY = "exp expm1 log log1p log10 log2 sqrt sin cos tan asin acos atan sinh cosh tanh"
_SPECIAL = "asinh acosh atanh erf erfc floor ceil"
#: Functions of one argument.
FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in f"{_ELEMENTARY} {_SPECIAL}".split()},
    "abs": abs,
    "sign": lambda a: math.copysign(1, a) if abs(a) > 0 else 0,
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


def _union(a: frozenset[str], b: frozenset[str]) -> frozenset[str]:
    """Most nodes add no symbol, and then share their argument's set."""
    if b <= a:
        return a
    return b if a <= b else a | b


class Expr:
    """One node. Build nodes with `number`, `symbol`, `apply` and arithmetic, never directly."""

    __slots__ = ("op", "args", "value", "symbols", "kinds", "spatial", "size", "__weakref__")

    def __init__(self, op: str, args: tuple["Expr", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        self.symbols: frozenset[str] = frozenset([value] if op == "symbol" else [])
        #: The first letters of the symbols: their kinds.
        self.kinds: frozenset[str] = frozenset(value[0] if op == "symbol" else "")
        for arg in args:
            self.symbols, self.kinds = _union(self.symbols, arg.symbols), _union(self.kinds, arg.kinds)
        if op == "data" and "t" in self.kinds:
            self.kinds |= {"d"}
        if op == "delay":
            self.kinds |= {"L"}
        self.spatial: bool = op in IN_SPACE or any(arg.spatial for arg in args)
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
        return not self.kinds.isdisjoint(kinds)

    @property
    def constant(self) -> bool:
        """True if only parameters and numbers occur."""
        return not self.spatial and self.kinds <= {"p"}


class KernelUse(NamedTuple):
    #: The kernel's place among the model's kernels, and its integral as an expression in the parameters.
    kernel: int
    mass: Expr


class Operator(NamedTuple):
    name: str
    #: For a convolution, the index of its kernel.
    kernel: int | None = None
    #: For a delay, its length.
    lag: Expr | None = None


def operator_of(node: Expr) -> Operator:
    if node.op == "delay":
        return Operator(node.op, lag=node.value)
    return Operator(node.op, node.value.kernel if node.op == "conv" else None)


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
    # Adding 0 turns -0.0 into 0.0.
    return _node("number", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    """A variable. Its name is made by Mottle (u0, p3, t), so no user's text reaches generated code."""
    return _node("symbol", value=name)


@cache
def symbols(kind: str, count: int) -> tuple[Expr, ...]:
    return tuple(symbol(f"{kind}{i}") for i in range(count))


def indices_of(kind: str, expression: Expr) -> list[int]:
    """Which of the numbered symbols of a kind occur, in order."""
    return sorted(int(name[1:]) for name in expression.symbols if name[0] == kind)


def parameters_used(roots: Iterable[Expr], values: Iterable[float]) -> tuple[float, ...]:
    """The values, with 0 for each parameter that does not occur: a cache's key that outlasts a change of the others.

    It is for pointwise expressions, since a lag and a kernel's mass are not among a node's symbols.
    """
    names = frozenset[str]().union(*(root.symbols for root in roots))
    return tuple(float(value) if f"p{index}" in names else 0.0 for index, value in enumerate(values))


ZERO, ONE = number(0), number(1)
T, X, Y = symbol("t"), symbol("x"), symbol("y")


def on_uniform(op: str, value: Any, field: Expr) -> Expr:
    """What an operator, given by its node's `op` and `value`, makes of a field that is uniform and steady."""
    if op in DERIVATIVES:
        return ZERO
    return value.mass * field if op == "conv" else field


def _without_identities(op: str, first: Expr, last: Expr) -> Expr | None:
    """What arithmetic with 0 or 1 comes to; None if there is nothing to remove."""
    if (op in ("+", "-") and last is ZERO) or (op in ("*", "/", "^") and last is ONE):
        return first
    if (op == "+" and first is ZERO) or (op == "*" and first is ONE):
        return last
    if op == "-" and first is ZERO:
        return -last
    if (op == "*" and ZERO in (first, last)) or (op == "/" and first is ZERO and last is not ZERO):
        return ZERO
    if op == "-" and first is last:
        return ZERO
    if op == "^" and last is ZERO:
        return ONE
    return first.args[0] if op == "neg" and first.op == "neg" else None


def _simplified(op: str, args: tuple[Expr, ...], value: Any) -> Expr | None:
    if op == "where":
        condition, then, otherwise = args
        if condition.op == "number":
            return then if condition.value else otherwise
        return otherwise if then is otherwise else None
    if op == "delay" and value is ZERO:
        return args[0]
    if op in OPERATORS and args[0].constant:
        return on_uniform(op, value, args[0])
    if op in ("computed", "data") and all(arg.op == "number" for arg in args):
        return number(value(*(arg.value for arg in args)))
    return _without_identities(op, args[0], args[-1])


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
    return _simplified(op, args, value) or _node(op, args, value)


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
    # The nodes on the way down, and at each level those that are still to be visited.
    path: list[Expr] = []
    remaining = [iter(roots)]
    while remaining:
        for node in remaining[-1]:
            if node in ordered:
                continue
            if node.args and not (stop and stop(node)):
                path.append(node)
                remaining.append(iter(node.args))
                break
            ordered[node] = None
        else:
            remaining.pop()
            if path:
                ordered[path.pop()] = None
    return list(ordered)


def fold(roots: Sequence[Expr], rule: Callable[[Expr, list[Any]], Any]) -> tuple[Any, ...]:
    """Apply rule(node, results for its arguments) from the leaves up; the results for the roots."""
    results: dict[Expr, Any] = {}
    for node in walk(roots):
        results[node] = rule(node, [results[arg] for arg in node.args])
    return tuple(results[root] for root in roots)


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> tuple[Expr, ...]:
    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node in replacements:
            return replacements[node]
        if node.op == "conv" and node.value.mass.symbols:
            (mass,) = substitute([node.value.mass], replacements)
            return apply("conv", *args, value=KernelUse(node.value.kernel, mass))
        if node.op == "delay" and node.value.symbols:
            return apply("delay", *args, value=substitute([node.value], replacements)[0])
        return rebuilt(node, args)

    return fold(roots, rule)


def computed_nodes(roots: Iterable[Expr]) -> tuple[Expr, ...]:
    """The numbers that have no formula (see `computed`), also those in the masses of kernels and in lags."""
    nodes = walk(roots)
    nodes += walk(node.value for node in nodes if node.op == "delay")
    nodes += walk(node.value.mass for node in nodes if node.op == "conv")
    return tuple(dict.fromkeys(node for node in nodes if node.op == "computed"))


def require_finite(node: Expr) -> Expr:
    """Refuse a node made of numbers alone that has no finite value, such as 1/0 or 9^9^9."""
    if node.op == "number" and not math.isfinite(node.value):
        raise InputError("a number here overflows: the largest is about 1e308")
    if node.op in _FOLD and all(arg.op == "number" for arg in node.args):
        shown = [f"{arg.value:g}" for arg in node.args]
        text = f"{node.op}({shown[0]})" if len(shown) == 1 else f" {node.op} ".join(shown)
        is_complex = node.op in ("sqrt", "^") and node.args[0].value < 0
        raise InputError(f"{text} has no finite value" + (f": {COMPLEX}" if is_complex else ""))
    if node.op == "/" and node.args[1] is ZERO:
        raise InputError("this divides by zero")
    return node
