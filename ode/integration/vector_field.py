"""A model's right-hand side and its derivatives as a compiled function, for the time steps to call."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.compiling.chains import Callback
from ...core.compiling.loops import Loop, generated_loop
from ...models.formulas import machine
from ...models.formulas.codegen import array_function, columns, stacked, statements
from ...models.formulas.expr import Expr, T, computed_nodes, walk
from ...models.model import Model
from .workspace import INPUT, OUTPUT, workspace


@lru_cache(maxsize=64)
def _program(outputs: tuple[Expr, ...], inputs: tuple[Expr, ...]) -> str | machine.Instructions:
    """The source of a function, or instructions for the register machine if that would be too long to compile."""
    if machine.too_long_to_compile(walk(outputs)):
        return machine.assemble(outputs, {node: machine.Place("scalars", i) for i, node in enumerate(inputs)})
    lines, results = statements(outputs, {node: f"inputs[{i}]" for i, node in enumerate(inputs)}, scalar=True)
    lines += [f"out[{i}] = {name}" for i, name in enumerate(results)]
    return "\n    ".join(["def function(inputs, out):", *lines])


def _callback(program: str | machine.Instructions, inputs: Array, out: Array) -> Callback:
    if isinstance(program, str):
        return Callback(generated_loop(program), inputs, out)
    # The machine runs on a single point, with every input among the scalars.
    registers, column = np.zeros((program.registers, 1)), out.reshape(-1, 1)
    operands = column, column, inputs, column, 0, 1
    return Callback(generated_loop(machine.machine_source()), program.code, program.numbers, registers, 1.0, *operands)


class VectorField:
    """`outputs` are laid out as in `workspace`. It has one scratch array, so each thread needs its own."""

    def __init__(self, model: Model, outputs: Sequence[Expr]) -> None:
        self._parameter_symbols, self._computed = model.parameter_symbols, computed_nodes(outputs)
        n, constants = len(model.fields), (*self._parameter_symbols, *self._computed)
        self.work = workspace(n, len(constants))
        self._constants = self.work[INPUT, n + 1 :][: len(constants)]
        program = _program(tuple(outputs), (*model.field_symbols, T, *constants))
        self._callback = _callback(program, self.work[INPUT], self.work[OUTPUT])

    def constants(self, parameters: Array) -> Array:
        """The parameters, along the last axis, followed by the numbers that are computed from them."""
        if not self._computed:
            return parameters
        values = array_function(self._computed, self._parameter_symbols)(*columns(parameters))
        return np.concatenate([parameters, stacked(values, parameters.shape[:-1])], -1)

    def set_parameters(self, parameters: Array) -> None:
        self._constants[:] = self.constants(parameters)

    def given_to(self, loop: Loop, *arguments: Any) -> Callable[..., float]:
        """The loop as a function of what follows the model, its scratch array and these arguments."""
        return self._callback.given_to(loop, self.work, *arguments)
