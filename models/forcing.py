"""How long a time step may be without passing over a change in the forcing."""

import numpy as np

from .codegen import array_function
from .expr import COMPARISONS, T, walk
from .model import Model

_SAMPLES = 100_001


def longest_safe_step(model: Model, until: float) -> float:
    """A solution at rest invites long steps, and error control cannot see a pulse that it steps over."""
    if not model.uses("t"):
        return np.inf
    timed = [n for n in walk(model.equations) if n.uses("t") and not n.spatial and not n.uses("u", "x", "y")]
    switching = {*COMPARISONS, "floor", "ceil", "sign"}
    times, spacing = np.linspace(0, until, _SAMPLES, retstep=True)
    series = array_function(tuple(timed), (T, *model.parameter_symbols))(times, *model.parameters)
    longest, switches = until / 100, np.zeros(_SAMPLES - 1, bool)
    for node, values in zip(timed, series, strict=True):
        changes = np.abs(np.diff(np.nan_to_num(values, posinf=0.0, neginf=0.0)))
        if node.op in switching:
            switches |= changes > 0
        elif changes.any() and not any(inner.op in switching for inner in walk([node])):
            longest = min(longest, spacing * np.ptp(values[np.isfinite(values)]) / changes.max())
    longest = min(longest, np.diff(np.flatnonzero(switches)).min(initial=_SAMPLES) * spacing / 2)
    return float(max(longest, spacing / 2))
