"""The allowance for the initial transient: roughness that came with the start is tolerated for as long as it decays.

Noise or a step has a large error ratio on any mesh. More cells would not lower it, but diffusion will. So each field
has an allowance, and a ratio below that is no reason to refine. The allowance

- is infinite at first if the field starts rough, and else zero;
- follows the ratio down and never up, so that new roughness is not tolerated;
- ends when diffusion has had the time to smooth the start;
- is passed on to any field that the rough one has made rough through the reactions.
"""

import math
from collections.abc import Callable

from ....core.arrays import Array
from ...base.margins import TRANSIENT_GAIN, TRANSIENT_MARGIN
from .spatial_error import ErrorEstimate

#: After this many times the time in which diffusion crosses a cell, a step is smooth to 1e-8.
CROSSINGS_TO_SMOOTH = 30


def first_allowances(estimates: list[ErrorEstimate]) -> list[float]:
    return [math.inf if estimate.is_corner else 0.0 for estimate in estimates]


def next_allowances(last: list[float], estimates: list[ErrorEstimate], crossings: Callable[[], Array]) -> list[float]:
    """For each field. `crossings` gives the time since the start, in units of each field's time to cross a cell."""
    allowances = [min(old, TRANSIENT_MARGIN * estimate.ratio) for old, estimate in zip(last, estimates, strict=True)]
    if max(allowances) <= 1:
        return allowances
    allowances = [0.0 if age > CROSSINGS_TO_SMOOTH else own for own, age in zip(allowances, crossings(), strict=True)]
    if tolerated := [field for field, estimate in enumerate(estimates) if 1 < estimate.ratio <= allowances[field]]:
        source = max(tolerated, key=lambda field: estimates[field].error)
        for field, estimate in enumerate(estimates):
            if field != source and estimate.is_corner and estimate.error < TRANSIENT_GAIN * estimates[source].error:
                allowances[field] = TRANSIENT_MARGIN * estimate.ratio
    return allowances
