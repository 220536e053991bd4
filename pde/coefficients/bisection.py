"""Locate where a condition changes, in many brackets at once.

This is bisection. If the brackets are few, each pass tests many points in each (multisection), since an evaluation
then costs little more than Python's own overhead. SciPy's root finders need a continuous function.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array

#: NumPy evaluates a formula at this many points in about the time that it takes for one.
_POINTS_PER_PASS = 512


def bisect_brackets(
    holds: Callable[[Array], Array], inside: Array, outside: Array, reduction: float = ACCUMULATED_ROUNDING
) -> tuple[Array, Array]:
    """The same brackets, shortened by the factor `reduction`. The condition holds `inside`, and fails `outside`.

    `holds` takes points as [bracket, point].
    """
    if not len(inside):
        return inside, outside
    sections, width = max(_POINTS_PER_PASS // len(inside), 2), outside - inside
    for _ in range(math.ceil(-math.log(reduction, sections))):
        width = width / sections
        is_inside = holds(inside[:, None] + width[:, None] * np.arange(1, sections))
        inside = inside + width * np.logical_and.accumulate(is_inside, axis=1).sum(1)
    return inside, inside + width
