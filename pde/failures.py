"""Why a run on a domain cannot go on. Both engines give up by the same rule, and say so in the same words."""

import numpy as np

from ..core.arrays import BLOW_UP, Array
from ..core.errors import NumericalError
from ..models.model import Model

#: The shortest step: some twenty roundings of the clock, or at t = 0 the second number.
CLOCK_PRECISION, SHORTEST_STEP = 4e-15, 1e-60
#: How many steps that short may be accepted in spite of their error, as at a jump in the forcing. The count starts
#: again once a step has grown to the second number times the time.
MOST_FORCED_STEPS, RECOVERED = 30, 1e-9
#: A run has stalled if it gains less between two checks than the first share of its time, or the second of `until`.
_STALLED, _STALLED_OF_WHOLE = 1e-6, 1e-8
#: A failure is called a blow-up if a field has grown by this factor, and beyond this size.
_BLOWN_UP = 1e6


def is_shortest(step: float, t: float) -> bool:
    return step < CLOCK_PRECISION * t + SHORTEST_STEP


def has_stalled(t: float, last_check: float, until: float) -> bool:
    return t - last_check < max(_STALLED * t, _STALLED_OF_WHOLE * until)


def has_blown_up(sizes: Array, first_sizes: Array) -> bool:
    with np.errstate(all="ignore"):
        growth = sizes / first_sizes
    return bool(growth.max() > _BLOWN_UP and sizes[np.argmax(growth)] > _BLOWN_UP)


def failure(model: Model, t: float, step: float, sizes: Array, first_sizes: Array, ratios: Array) -> NumericalError:
    """With the likeliest field and cause. `ratios` are the last attempt's errors over what is allowed."""
    worst = int(np.argmax(ratios))
    if has_blown_up(sizes, first_sizes):
        with np.errstate(all="ignore"):
            worst = int(np.argmax(sizes / first_sizes))
        cause = f"blows up (its size is about {sizes[worst]:.1e}). Check the equation's signs, or stop earlier"
    elif not ratios[worst] < np.inf:
        cause = (
            "gets a rate that is not a number (NaN). Look for a division by zero, or for a root, power or "
            "logarithm of a density that can dip below zero, and guard it as in sqrt(max(u, 0))"
        )
    else:
        cause = (
            f"changes so fast that the step collapses to {step:.1e}. The solution may be turning "
            f"singular: look for a denominator near zero or for backward diffusion"
        )
    return NumericalError(f"at t = {t:.6g} the field '{model.fields[worst]}' {cause}")


def require_finite_map(model: Model, steps: int, values: Array) -> None:
    for name, field in zip(model.fields, values, strict=True):
        if not np.abs(field).max() < BLOW_UP:
            raise NumericalError(f"at t = {steps} the field '{name}' blows up or is not a number")
