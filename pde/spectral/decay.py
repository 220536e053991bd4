"""Move the middle of each field's own reaction rates into L, once they and not the accuracy limit the step.

That is so in a pattern that has nearly settled. If a field's rates span [-2c, 0], then with -c in L those that stay in
N are no larger than c, which L damps at any step. The price is that N holds c û, so the corrector removes only about
1/(ch) of the predictor's error. The error estimate understates by that factor, and `strictness` makes up for it.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ..base.frozen_coefficients import MIN_CHANGE_OF_SPLIT, own_rate_range
from .system import SpectralSystem

#: This many rejections between two checks suggest that stability limits the step.
REJECTIONS_IF_STIFF = 4
#: A field gets a decay once its fastest rate times the step exceeds this. Order 3 is stable to 2.4, and order 6 to 1.
_STIFFNESS_TO_ADD = 1.5
#: It loses the decay again below this. The gap keeps it from changing back and forth.
_STIFFNESS_TO_REMOVE = 0.6
#: With this multiple of ch, the slow drift of settled patterns kept within the tolerance on nine models.
_SAFETY_FACTOR = 2


def strictness(decay: Sequence[float], step: float) -> Array | float:
    """For each field, the factor by which its tolerance is tightened."""
    return np.maximum(_SAFETY_FACTOR * step * np.array(decay), 1.0) if decay else 1.0


def better_decay(system: SpectralSystem, values: Array, t: float, step: float) -> list[float] | None:
    """The `extra_decay` to go on with, if it differs enough from the system's."""
    least, largest = (rates - system.taken for rates in own_rate_range(system.model, system.grid, values, t))
    current = np.array(system.extra_decay) if system.extra_decay else np.zeros(len(values))
    is_stiff = -least * step > np.where(current > 0, _STIFFNESS_TO_REMOVE, _STIFFNESS_TO_ADD)
    wanted = np.where(is_stiff, -(least + np.minimum(largest, 0)) / 2, 0.0)
    if not (np.abs(wanted - current) > MIN_CHANGE_OF_SPLIT * np.maximum(wanted, current)).any():
        return None
    return wanted.tolist() if wanted.any() else []
