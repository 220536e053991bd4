"""The scratch array that the compiled time steps share, and the way in which they evaluate the model.

The model is a compiled function of its own (see `vector_field`). It reads one row of the array and writes another:

    INPUT:    field i at [i],   the time at [n],   then the parameters
    OUTPUT:   rate i at [i],    ∂f_i/∂u_j at [n + i n + j],   ∂f_i/∂p at [n + n² + i]

So a new model compiles only its own formulas.
"""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.compiling.translation.calling import call_back
from .dormand_prince import NODES

#: The first rows are the explicit stages. After any step, the first and last of them hold the rates at its two ends.
FIRST_RATE, LAST_RATE = 0, len(NODES) - 1
#: The vector after a step; the model's input and output; the choice of method; two states that a return map keeps.
NEW, INPUT, OUTPUT, MODE, ORIGIN, RESTING_PLACE = range(7, 13)
#: For the implicit method: the result of one whole step and of the first half step; the stages' increments; a right
#: side; the pivots' rows; the model's output at three stages; the 3n rows of Newton's matrix.
WHOLE_STEP, HALF_STEP, INCREMENTS, RIGHT_SIDE, PIVOTS, STAGE_OUTPUTS = range(13, 19)
NEWTON_MATRIX = STAGE_OUTPUTS + 3
#: The entries of MODE: whether steps are implicit now; how many steps have favoured the other method; whether the
#: method must stay; whether only the first tangent's error counts.
IS_IMPLICIT, EVIDENCE, IS_FIXED, LEADING_ONLY = range(4)

#: The logarithm of a density that is dying out grows without bound, and so does its rounding. Its error may therefore
#: grow by this share of it.
_LOG_SLACK = 1e-3


def workspace(n: int, constants: int) -> Array:
    # The longest vector has a state, n + 1 tangents and the trace.
    return np.zeros((NEWTON_MATRIX + 3 * n, max((n + 2) * (n + 1), n + 1 + constants)))


def copy(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


def evaluate(field: Any, state: Array, t: float, n: int, work: Array) -> None:
    """The model at this state and time, into work[OUTPUT]."""
    copy(state, work[INPUT], n)
    work[INPUT, n] = t
    call_back(field)


def error_scale(value: float, size: float) -> float:
    """What the error of a state's entry counts against. A negative size marks a logarithm, whose error is absolute."""
    return 1.0 + _LOG_SLACK * abs(value) if size < 0 else size + abs(value)
