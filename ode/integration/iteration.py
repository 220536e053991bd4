"""A map's trajectory in a compiled loop."""

import textwrap

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ...core.compiling.loops import generated_loop
from ...models.formulas.codegen import statements
from ...models.formulas.expr import T, computed_nodes
from ...models.model import Model
from .trajectory import Trajectory

#: One call takes at most this many steps, which is some tens of milliseconds.
_MAX_STEPS = 2**20


def _source(model: Model) -> str:
    """It iterates from the time span[0] to span[1]; it gives 1, or 0 if the state blows up."""
    rates = model.uniform_equations
    names = {u: f"u[{i}]" for i, u in enumerate(model.field_symbols)} | {T: "float(t)"}
    names |= {p: f"p[{i}]" for i, p in enumerate((*model.parameter_symbols, *computed_nodes(rates)))}
    lines, results = statements(rates, names, scalar=True)
    for i, name in enumerate(results):
        lines += [f"u[{i}] = {name}", f"if not abs(u[{i}]) < {BLOW_UP}: return 0"]
    body = textwrap.indent("\n".join(lines), " " * 8)
    return f"def function(u, p, span):\n    for t in range(span[0], span[1]):\n{body}\n    return 1"


class Iteration:
    """It takes its model and start from a trajectory, and leaves that as it is."""

    def __init__(self, path: Trajectory) -> None:
        model = path.model
        constants = np.array([*model.parameters, *model.evaluate(computed_nodes(model.uniform_equations))])
        self._state, self._span, self.steps = path.start.copy(), np.zeros(2, np.int64), 0
        self._iterate = generated_loop(_source(model)).bind(self._state, constants, self._span)

    @property
    def t(self) -> float:
        return self.steps

    def advance(self, target: float) -> bool:
        """Take a limited number of steps towards the target; whether all went well."""
        self._span[:] = self.steps, (reached := min(int(target), self.steps + _MAX_STEPS))
        self.steps = reached
        return bool(self._iterate())

    @property
    def state(self) -> Array:
        return self._state.copy()
