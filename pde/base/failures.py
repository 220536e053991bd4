"""Why a run on a domain cannot go on. Both engines give up by the same rule, and say so in the same words."""

import numpy as np

from ...core.arrays import BLOW_UP, RUN_OFF, Array
from ...core.errors import NumericalError
from ...models.model import Model

#: The shortest step as a share of the time: some twenty roundings of the clock.
CLOCK_PRECISION = 4e-15
#: The shortest step at t = 0, where the clock has no rounding.
SHORTEST_STEP = 1e-60
#: How many shortest steps may be accepted in spite of their error, as at a jump in the forcing.
MOST_FORCED_STEPS = 30
#: The count of those forced steps starts again once a step has grown to this share of the time.
RECOVERED = 1e-9
#: A run has stalled if it gains less than this share of its time between two checks.
_STALLED_SHARE_OF_TIME = 1e-6
#: The same as a share of `until`, for a run that stalls near t = 0.
_STALLED_SHARE_OF_DURATION = 1e-8


def is_shortest(step: float, t: float) -> bool:
    return step < CLOCK_PRECISION * t + SHORTEST_STEP


def has_stalled(t: float, last_check: float, until: float) -> bool:
    return t - last_check < max(_STALLED_SHARE_OF_TIME * t, _STALLED_SHARE_OF_DURATION * until)


def blown_up_field(sizes: Array, first_sizes: Array) -> int | None:
    """The field that has grown most, if that amounts to a blow-up."""
    with np.errstate(all="ignore"):
        growth = sizes / first_sizes
    field = int(np.argmax(growth))
    return field if growth[field] > RUN_OFF and sizes[field] > RUN_OFF else None


def failure(model: Model, t: float, step: float, sizes: Array, first_sizes: Array, ratios: Array) -> NumericalError:
    """The error to raise, with the likeliest field and cause. `ratios` are the last errors over those allowed."""
    worst = int(np.argmax(ratios))
    if (blown_up := blown_up_field(sizes, first_sizes)) is not None:
        worst = blown_up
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
