"""A register machine for formulas that are too long to compile.

Compiling takes longer for each operation the longer a function is. The machine is compiled
once, and runs a list of instructions on blocks of points at nearly the speed of compiled code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .codegen import last_uses, operation
from .expr import COMPARISONS, FUNCTIONS, Expr, symbol, walk

#: Compiling this many plain operations takes a few seconds.
_MAX_COMPILED = 1000
#: A branch takes as long to compile as this many plain operations.
_BRANCH_COST = 15
#: The points to a block: enough to hide the cost of reading an instruction.
BLOCK = 64

#: Where an instruction loads from: a row of either array of points, an entry of `scalars`, or one of `numbers`.
_LOADS = {
    "values": "values[a, start + i]",
    "static": "static[a, start + i]",
    "scalars": "scalars[a]",
    "number": "numbers[a]",
}
#: These get a loop each, which vectorises. The others share one, which compiles sooner.
_ARITHMETIC = ("+", "-", "*", "/", "neg")
_OTHERS = ("where", "^", "min", "max", "atan2", *sorted(COMPARISONS), *FUNCTIONS)
_OPCODES = {name: code for code, name in enumerate(("store", *_LOADS, *_ARITHMETIC, *_OTHERS))}


class Place(NamedTuple):
    #: "values", "static" or "scalars".
    array: str
    row: int


def too_long_to_compile(nodes: Sequence[Expr]) -> bool:
    return sum(_BRANCH_COST if node.op == "where" else 1 for node in nodes if node.args) > _MAX_COMPILED


@dataclass(frozen=True)
class Instructions:
    #: Rows (opcode, target, a, b, c). The operands are registers, except in a load; a store's target is a row of `out`.
    code: Array
    numbers: Array
    registers: int


def _instruction(name: str, target: int, a: int, b: int = 0, c: int = 0) -> list[int]:
    return [_OPCODES[name], target, a, b, c]


def assemble(outputs: Sequence[Expr], inputs: Mapping[Expr, Place]) -> Instructions:
    """One instruction for each node. A register is used again once its value is no longer needed."""
    nodes = walk(outputs, stop=inputs.__contains__)
    finished_by = last_uses(nodes, inputs, outputs)
    register_of: dict[Expr, int] = {}
    free: list[int] = []
    numbers: list[float] = []
    code, count = [], 0
    for node in nodes:
        if not free:
            free.append(count)
            count += 1
        register_of[node] = free.pop()
        if node in inputs:
            name, operands = inputs[node].array, [inputs[node].row]
        elif node.op == "number":
            name, operands = "number", [len(numbers)]
            numbers.append(node.value)
        else:
            name, operands = node.op, [register_of[arg] for arg in node.args]
        code.append(_instruction(name, register_of[node], *operands))
        free += [register_of[arg] for arg in finished_by.get(node, ())]
    code += [_instruction("store", row, register_of[output]) for row, output in enumerate(outputs)]
    return Instructions(
        np.array(code, np.int64).reshape(-1, len(_instruction("store", 0, 0))), np.array(numbers, float), count
    )


def _formula(op: str) -> str:
    arity = {"where": 3, "neg": 1, **dict.fromkeys(FUNCTIONS, 1)}.get(op, 2)
    node = Expr(op, tuple(map(symbol, "abc"[:arity])), None)
    return operation(node, [f"r[{name}, i]" for name in "abc"[:arity]], scalar=True)


@cache
def machine_source() -> str:
    """A function that writes `weight` times each output to its row of `out`. `r` has a row for each register."""
    lines = [
        "def function(code, numbers, r, weight, values, static, scalars, out, first, stop):",
        "    for block in range((stop - first + r.shape[1] - 1) // r.shape[1]):",
        "        start = first + block * r.shape[1]",
        "        count = min(r.shape[1], stop - start)",
        "        for line in range(len(code)):",
        "            op, target, a, b, c = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4]",
        f"            if op == {_OPCODES['store']}:",
        "                for i in range(count): out[target, start + i] = weight * r[a, i]",
    ]
    for name, formula in (_LOADS | {op: _formula(op) for op in _ARITHMETIC}).items():
        lines.append(f"            elif op == {_OPCODES[name]}:")
        lines.append(f"                for i in range(count): r[target, i] = {formula}")
    lines += ["            else:", "                for i in range(count):"]
    for op in _OTHERS:
        keyword = "if" if op == _OTHERS[0] else "elif"
        lines.append(f"                    {keyword} op == {_OPCODES[op]}: r[target, i] = {_formula(op)}")
    return "\n".join(lines)
