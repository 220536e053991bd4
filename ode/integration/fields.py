"""A model's right-hand side as a compiled function that the loops in `stepping` call through a pointer."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba import types

from ...core.arrays import Array
from ...core.compiling.jit import generated
from ...models.formulas import machine
from ...models.formulas.codegen import array_function, columns, stacked, statements
from ...models.formulas.expr import Expr, T, computed_nodes, walk
from ...models.model import Model

_POINTER, REAL, WHOLE = types.CPointer(types.float64), types.float64, types.int64
_SIGNATURE = types.void(_POINTER, _POINTER, REAL, _POINTER)
FIELD, VECTOR, MATRIX = types.FunctionType(_SIGNATURE), REAL[::1], REAL[:, ::1]


@dataclass(frozen=True)
class Field:
    #: function(state, constants, t, out)
    function: Any
    parameter_symbols: tuple[Expr, ...]
    computed: tuple[Expr, ...]

    def constants(self, parameters: Array) -> Array:
        """The parameters, along the last axis, followed by the numbers that are computed from them."""
        if not self.computed:
            return parameters
        values = array_function(self.computed, self.parameter_symbols)(*columns(parameters))
        return np.concatenate([parameters, stacked(values, parameters.shape[:-1])], -1)


@lru_cache(maxsize=16)
def _on_machine(outputs: tuple[Expr, ...], fields: tuple[Expr, ...], constants: tuple[Expr, ...]) -> Any:
    places = {node: machine.Place("scalars", i) for i, node in enumerate((*fields, *constants, T))}
    program, run = machine.assemble(outputs, places), generated(machine.machine_source())
    code, numbers, registers = program.code, program.numbers, program.registers
    field_count, constant_count, output_count = len(fields), len(constants), len(outputs)

    def function(state: Any, values: Any, t: float, out: Any) -> None:
        scalars, results = np.empty(field_count + constant_count + 1), np.empty((output_count, 1))
        for i in range(field_count):
            scalars[i] = state[i]
        for i in range(constant_count):
            scalars[field_count + i] = values[i]
        scalars[-1] = t
        # The machine runs on a single point, with every input among the scalars.
        run(code, numbers, np.empty((registers, 1)), 1.0, results, results, scalars, results, 0, 1)
        for i in range(output_count):
            out[i] = results[i, 0]

    return numba.njit(_SIGNATURE, nogil=True)(function)


def _pointer_to(dispatcher: Any) -> Any:
    """Numba would otherwise look up the address at every call of a loop, which takes longer than a short pass."""
    return types.CompileResultWAP(dispatcher.get_compile_result(_SIGNATURE))


def compile_field(model: Model, outputs: Sequence[Expr]) -> Field:
    computed = computed_nodes(outputs)
    constants = (*model.parameter_symbols, *computed)
    if machine.too_long_to_compile(walk(outputs)):
        function = _on_machine(tuple(outputs), model.field_symbols, constants)
        return Field(_pointer_to(function), model.parameter_symbols, computed)
    names = {u: f"u[{i}]" for i, u in enumerate(model.field_symbols)} | {T: "t"}
    names |= {constant: f"p[{i}]" for i, constant in enumerate(constants)}
    lines, results = statements(outputs, names, scalar=True)
    lines += [f"out[{i}] = {name}" for i, name in enumerate(results)]
    source = "def function(u, p, t, out):\n" + textwrap.indent("\n".join(lines), "    ")
    return Field(_pointer_to(generated(source, _SIGNATURE)), model.parameter_symbols, computed)
