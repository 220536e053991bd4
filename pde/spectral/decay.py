"""Move the middle of each field's own reaction rates into L, once they and not the accuracy limit the step.

That is so in a pattern that has nearly settled. If a field's rates span [-2c, 0], then with -c in L those that stay in
N are no larger than c, which L damps at any step. The price is that N holds c û, so the corrector removes only about
1/(ch) of the predictor's error. The error estimate understates by that factor, and `strictness` makes up for it.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ..base.frozen_coefficients import own_rate_range
from .system import SpectralSystem

#: The steps between two looks, and the rejections among them that are a sign of steps at the bound of stability.
DECAY_EVERY, TELLING_REJECTIONS = 64, 4
#: The fastest rate times the step from which a field gets a decay, and that below which it loses it again. The bound
#: of stability is 2.4 at order 3, and 1 at order 6.
_BOUND_FROM, _FREE_BELOW = 1.5, 0.6
#: A change restarts the method, so it must alter a decay by this share.
_NOTABLE_SHARE = 0.25
#: With this multiple of ch, the slow drift of settled patterns kept within the tolerance on nine models.
_UNDERSTATED = 2


def strictness(decay: Sequence[float], step: float) -> Array | float:
    """For each field, the factor by which its tolerance is tightened."""
    return np.maximum(_UNDERSTATED * step * np.array(decay), 1.0) if decay else 1.0


def better_decay(system: SpectralSystem, values: Array, t: float, step: float) -> list[float] | None:
    """The `extra_decay` to go on with, if it differs enough from the system's."""
    least, largest = (rates - system.taken for rates in own_rate_range(system.model, system.grid, values, t))
    current = np.array(system.extra_decay) if system.extra_decay else np.zeros(len(values))
    is_bound = -least * step > np.where(current > 0, _FREE_BELOW, _BOUND_FROM)
    wanted = np.where(is_bound, -(least + np.minimum(largest, 0)) / 2, 0.0)
    if not (np.abs(wanted - current) > _NOTABLE_SHARE * np.maximum(wanted, current)).any():
        return None
    return wanted.tolist() if wanted.any() else []
