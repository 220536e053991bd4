"""Expressions as one compiled loop over the points of a grid. Both engines do their pointwise work with these."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.compiling.loops import Call, Loop, generated_loop, strict_loop
from ...models.formulas import machine
from ...models.formulas.codegen import statements
from ...models.formulas.expr import OPERATORS, Expr, T, symbol, walk
from ...models.noise import KINDS as NOISES
from .moving_jumps import SPACINGS

_WEIGHT = symbol("w0")
#: Every loop's scalars begin with these: the time, a factor on every output, and the grid's spacings.
FIRST_SCALARS = (T, _WEIGHT, *SPACINGS)
TIME = FIRST_SCALARS.index(T)
#: The kinds of symbol that differ from point to point; r is a row of the stencil engine's work space. A table in
#: time is read outside the loops, and comes as a row too.
_VARYING = ("u", "r", "x", "y", "d", *NOISES)


@Loop
def gather(out: Array, values: Array, cells: Array) -> None:
    """out = values[:, cells]."""
    for row in range(len(out)):
        for part in range(len(cells)):
            out[row, part] = values[row, cells[part]]


@strict_loop
def join_parts(
    out: Array, by_part: Array, conductances: Array, owners: Array, places: Array, shares: Array, begins: Array
) -> None:
    """Average each row over the parts of the cut cells. Within a strand a part counts by its resistance.

    That is the one flux which passes all parts, given the difference between the strand's ends.
    """
    for row in range(len(out)):
        conductance, first = conductances[owners[row]], 0
        while first < len(places):
            end = first + 1
            while end < len(places) and not begins[end]:
                end += 1
            share = resistance = value = 0.0
            for part in range(first, end):
                share += shares[part]
                resistance += shares[part] / (abs(conductance[part]) + UNDERFLOW)
            for part in range(first, end):
                value += shares[part] / (abs(conductance[part]) + UNDERFLOW) / resistance * by_part[row, part]
            is_first = first == 0 or places[first] != places[first - 1]
            out[row, places[first]] = (0.0 if is_first else out[row, places[first]]) + share * value
            first = end


def is_static(node: Expr) -> bool:
    """Whether it is a coefficient that varies in space only, and so is sampled once for each grid; or a table."""
    return node.op == "data" or (
        node.uses("x", "y") and not node.spatial and not node.uses("u", "r", "t", "h", *NOISES)
    )


def is_input(node: Expr) -> bool:
    """Whether it is a field or the result of an operator."""
    return node.op in OPERATORS or (node.op == "symbol" and node.uses("u"))


def leaves(root: Expr) -> list[Expr]:
    """The inputs and static coefficients in which an expression is pointwise."""
    return [n for n in walk([root], lambda n: is_input(n) or is_static(n)) if is_input(n) or is_static(n)]


def first_scalars(weight: float, spacings: Sequence[float]) -> list[float]:
    return [0.0, weight, *[*spacings, 0.0][: len(SPACINGS)]]


@dataclass(frozen=True)
class Operands:
    """What the rows of a loop's arrays hold."""

    values: Sequence[Expr]
    static: Sequence[Expr]
    scalars: Sequence[Expr]


def _source(outputs: Sequence[Expr], operands: Operands) -> str:
    names = {node: f"values[{i}, i]" for i, node in enumerate(operands.values)}
    names |= {node: f"static[{i}, i]" for i, node in enumerate(operands.static)}
    # Terms in the parameters and time alone are computed outside the loop.
    needed = walk(outputs, lambda n: n in names or not (n.spatial or n.uses(*_VARYING)))
    fixed = [n for n in needed if n.symbols and not n.spatial and not n.uses(*_VARYING)]
    before, hoisted = statements(fixed, {s: f"scalars[{i}]" for i, s in enumerate(operands.scalars)}, scalar=True)
    before += [f"c{i} = {name}" for i, name in enumerate(hoisted)]
    names |= {node: f"c{i}" for i, node in enumerate(fixed)}
    inside, results = statements(outputs, names, scalar=True)
    inside += [f"out[{i}, i] = weight * {name}" for i, name in enumerate(results)]
    lines = [
        f"weight = scalars[{FIRST_SCALARS.index(_WEIGHT)}]",
        *before,
        "for i in range(np.uintp(first), np.uintp(stop)):",
        *(f"    {s}" for s in inside),
    ]
    return "def function(values, static, scalars, out, first, stop):\n    " + "\n    ".join(lines)


class PointwiseLoop:
    """It is interpreted if it is too long to compile, or if it runs too seldom for that to pay."""

    def __init__(self, outputs: Sequence[Expr], operands: Operands, seldom: bool = False) -> None:
        arrays = {"scalars": operands.scalars, "values": operands.values, "static": operands.static}
        places = {node: machine.Place(array, row) for array, nodes in arrays.items() for row, node in enumerate(nodes)}
        interpreted = seldom or machine.too_long_to_compile(walk(outputs, places.__contains__))
        self._code = machine.assemble(outputs, places) if interpreted else _source(outputs, operands)

    def bind(self, values: Array, static: Array, scalars: Array, out: Array, points: slice = slice(None)) -> Call:
        """The call that writes the outputs at a range of the points, given the operands there."""
        arguments = values, static, scalars, out, *points.indices(out.shape[1])[:2]
        if isinstance(self._code, str):
            return generated_loop(self._code).bind(*arguments)
        program = self._code.code, self._code.numbers, np.zeros((self._code.registers, machine.BLOCK))
        weight = float(scalars[FIRST_SCALARS.index(_WEIGHT)])
        return generated_loop(machine.machine_source()).bind(*program, weight, *arguments)
