"""Python source for pointwise expressions, for NumPy arrays or for numba's scalars."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array
from .expr import COMPARISONS, Expr, walk

_NUMPY_NAMES = {name: "arc" + name[1:] for name in ["asin", "acos", "atan", "asinh", "acosh", "atanh", "atan2"]}
_NUMPY_NAMES |= {"min": "minimum", "max": "maximum"}
#: Powers up to this one are written as products, which are quicker than pow.
_LONGEST_PRODUCT = 4
#: In a compiled loop, whole powers below this one use repeated squaring.
_LARGEST_BY_SQUARING = 64


def _literal(value: float) -> str:
    return f"({value!r})" if math.isfinite(value) else f"float('{value}')"


def _power(base: str, exponent: str, known: float | None, scalar: bool) -> str:
    if known is not None and known % 1 == 0:
        if 2 <= known <= _LONGEST_PRODUCT:
            return " * ".join([base] * int(known))
        if scalar and 0 < known < _LARGEST_BY_SQUARING:
            return f"{base} ** {int(known)}"
    return f"np.power({base}, {exponent})"


def operation(node: Expr, args: list[str], scalar: bool) -> str:
    """The source text of one node, given that of its arguments."""
    op = node.op
    if op in ("+", "-", "*", "/"):
        # Two plain numbers would raise on 1/0; NumPy's give inf.
        first = args[0] if node.symbols else f"np.float64({args[0]})"
        return f"{first} {op} {args[1]}"
    if op in COMPARISONS:
        return f"({args[0]} {op} {args[1]}) * 1.0"
    if op == "neg":
        return f"-{args[0]}"
    if op == "^":
        exponent = node.args[1]
        return _power(args[0], args[1], exponent.value if exponent.op == "number" else None, scalar)
    if op == "where":
        condition, then, otherwise = args
        if scalar:
            return f"{then} if {condition} != 0 else {otherwise}"
        return f"np.where({condition} != 0, {then}, {otherwise})"
    if op in ("erf", "erfc"):
        return f"math.{op}({args[0]})" if scalar else f"special().{op}({args[0]})"
    return f"np.{_NUMPY_NAMES.get(op, op)}({', '.join(args)})"


def last_uses(nodes: Sequence[Expr], inputs: Container[Expr], outputs: Sequence[Expr]) -> dict[Expr, list[Expr]]:
    """For nodes in the order of their evaluation: the values that are needed no longer once each is done."""
    last = {arg: node for node in nodes if node not in inputs for arg in node.args}
    for output in outputs:
        last.pop(output, None)
    finished_by: dict[Expr, list[Expr]] = {}
    for arg, node in last.items():
        finished_by.setdefault(node, []).append(arg)
    return finished_by


def statements(
    outputs: Sequence[Expr], inputs: Mapping[Expr, str], scalar: bool, computed: list[Any] | None = None
) -> tuple[list[str], list[str]]:
    """Assignments that compute `outputs` from the source text of `inputs`, and the outputs' names.

    Computed numbers and data are inputs to scalar code. Array code calls their functions, and adds them to `computed`.
    """
    nodes = walk(outputs, stop=inputs.__contains__)
    # Arrays are released by using their names again; else a long formula would hold thousands at once.
    finished_by = {} if scalar else last_uses(nodes, inputs, outputs)
    names: dict[Expr, str] = {}
    free: list[str] = []
    lines: list[str] = []
    for node in nodes:
        if node in inputs:
            text = inputs[node]
        elif node.op == "number":
            names[node] = _literal(node.value)
            continue
        elif node.op in ("computed", "data") and computed is not None:
            text = f"computed[{len(computed)}]({', '.join(names[arg] for arg in node.args)})"
            computed.append(node.value)
        else:
            text = operation(node, [names[arg] for arg in node.args], scalar)
        free += [names[arg] for arg in finished_by.get(node, ()) if arg.op != "number"]
        names[node] = free.pop() if free else f"v{len(lines)}"
        lines.append(f"{names[node]} = {text}")
    return lines, [names[output] for output in outputs]


def _special() -> Any:
    import scipy.special

    return scipy.special


@lru_cache(maxsize=512)
def array_function(outputs: tuple[Expr, ...], arguments: tuple[Expr, ...]) -> Callable[..., list[Any]]:
    """A function from the arguments' values (NumPy scalars or arrays) to the list of outputs."""
    computed: list[Any] = []
    lines, names = statements(outputs, {node: f"a[{i}]" for i, node in enumerate(arguments)}, False, computed)
    body = "\n    ".join([*lines, f"return [{', '.join(names)}]"])
    namespace: dict[str, Any] = {"np": np, "special": _special, "computed": computed}
    exec(f"def function(*a):\n    {body}", namespace)  # made of whitelisted operations and numbers only
    return np.errstate(all="ignore")(namespace["function"])


def stacked(values: Sequence[Any], shape: tuple[int, ...] = ()) -> Array:
    """`values` broadcast together and to `shape`, along a new last axis."""
    if not shape and not any(getattr(value, "ndim", 0) for value in values):
        return np.array(values)
    shapes = {shape, *(getattr(value, "shape", ()) for value in values)} - {()}
    full = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    result = np.empty((*full, len(values)), np.result_type(float, *values))
    for i, value in enumerate(values):
        result[..., i] = value
    return result


def columns(array: Array) -> list[Any]:
    """The entries along the last axis: the inverse of `stacked`."""
    return list(array) if array.ndim == 1 else [array[..., i] for i in range(array.shape[-1])]
