"""How many modes a series needs along one axis, and what it leaves out, from the amplitudes of its modes 1, 2, ..."""

import numpy as np

from ...core.arrays import ROUNDING, TINY, Array
from ..base.discretisation import Discretisation

#: A series reaches this factor beyond the last mode that counts, so that its tail shows the error.
MODE_MARGIN = 1.2
#: Against the strongest mode, one that is an error of the solver.
NO_MODE = 1e-6
#: Against a field's size, the variation that stands for a smaller one.
_MIN_VARIATION = 1e-3


def relative_amplitudes(space: Discretisation, state: Array, amplitudes: Array) -> Array:
    """From [field, mode] to each mode's largest share of a field's variation."""
    norms = space.norms(state)[:, None]
    variations = np.maximum(space.norms(space.variation(state))[:, None], _MIN_VARIATION * norms) + TINY
    return (np.where(amplitudes > ROUNDING * norms, amplitudes, 0.0) / variations).max(0)


def _widest_gap(amplitudes: Array) -> int:
    """A pattern of n periods has only every nth mode, and often only every other one of those."""
    return 2 * (int(amplitudes.argmax()) + 1)


def modes_needed(amplitudes: Array, tolerance: float) -> float:
    if not (counted := np.flatnonzero(amplitudes > tolerance)).size:
        return 0
    last = int(counted[-1]) + 1
    return max(MODE_MARGIN * last, last + _widest_gap(amplitudes))


def truncation_error(amplitudes: Array) -> float:
    tail = max(round(len(amplitudes) * (1 - 1 / MODE_MARGIN)), _widest_gap(amplitudes))
    return float(amplitudes[-min(tail, len(amplitudes) // 2) :].max())
