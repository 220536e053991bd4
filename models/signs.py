"""Which fields cannot cross zero: those whose rate is never negative where they vanish (quasi-positivity)."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array

#: A property of the formulas is tried at so many random states, which takes hardly longer than at one.
TRIAL_STATES = 400


def quasi_positive(
    is_candidate: Array, largest: Array, decades: Array | float, falls: Callable[[Array, int], bool]
) -> Array:
    """Marks the candidates that stay non-negative, by trials on random states [field, trial].

    The entries lie up to so many decades below `largest`. They are positive, except in the fields that may cross zero,
    so each field found to do so calls for another round. `falls(states, field)` sets the field to zero, applies the
    equations with the caller's operators, and says whether its rate is negative anywhere.
    """
    chances, keeps = np.random.default_rng(0).random((2, *largest.shape)), is_candidate.copy()
    positive = largest * 10 ** (-decades * chances[0])
    signed = positive * np.sign(chances[1] - 0.5)
    while crossing := [
        field for field in np.flatnonzero(keeps).tolist() if falls(np.where(keeps[:, None], positive, signed), field)
    ]:
        keeps[crossing] = False
    return keeps
