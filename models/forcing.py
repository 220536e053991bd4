"""How long a time step may be without passing over a change in the forcing.

Each term in t alone is sampled densely. A step may be no longer than the time range/|slope| in which a smooth term
can cross its whole range, nor than half the shortest gap between two switches.
"""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array
from .codegen import array_function, last_uses
from .expr import SWITCHES, Expr, T, fold, walk
from .model import Model

#: A pulse that falls between two samples is not seen; docs/solver.md states that limit.
_SAMPLES = 100_001
#: However slow the forcing seems, a run takes at least this many steps.
_FEWEST_STEPS = 100


def _series(model: Model, nodes: list[Expr], times: Array) -> Iterator[Array]:
    """Each node's values at `times`. Nodes follow their arguments, and only values still needed are kept."""
    known: dict[Expr, Array] = {T: times}
    finished_by = last_uses(nodes, (), ())
    for node in nodes:
        if node is not T:
            timed = tuple(arg for arg in dict.fromkeys(node.args) if arg in known)
            function = array_function((node,), (*timed, *model.parameter_symbols))
            (known[node],) = function(*(known[arg] for arg in timed), *model.parameters)
        yield known[node]
        for arg in finished_by.get(node, ()):
            known.pop(arg, None)


def longest_safe_step(model: Model, until: float) -> float:
    """A solution at rest invites long steps, and error control cannot see a pulse that it steps over."""
    if not any(expression.uses("t") for expression in model.expressions):
        return np.inf
    nodes = [node for node in walk(model.expressions) if node.uses("t")]
    timed = [node for node in nodes if not node.spatial and not node.uses("u", "x", "y")]
    times, spacing = np.linspace(0, until, _SAMPLES, retstep=True)
    longest, switches = until / _FEWEST_STEPS, np.zeros(_SAMPLES - 1, bool)
    has_switch = fold(timed, lambda node, in_args: node.op in SWITCHES or any(in_args))
    for node, values, switched in zip(timed, _series(model, timed, times), has_switch, strict=True):
        if node.op in ("+", "-", "neg") or (node.op == "*" and any(arg.constant for arg in node.args)):
            # A sum or a multiple has no pulse that its parts lack.
            continue
        finite = np.isfinite(values)
        changes = np.abs(np.diff(np.where(finite, values, 0.0)))
        if node.op in SWITCHES:
            switches |= changes > 0
        elif changes.any() and not switched:
            longest = min(longest, spacing * np.ptp(values[finite]) / changes.max())
    shortest_gap = np.diff(np.flatnonzero(switches)).min(initial=_SAMPLES) * spacing
    # A table in time and space is not sampled, but each of its times is seen.
    tables = [node.value for node in nodes if node.op == "data" and node.uses("x", "y")]
    longest = min(longest, shortest_gap / 2, *(np.diff(table.coordinates["t"]).min() for table in tables))
    return float(max(longest, spacing / 2))
