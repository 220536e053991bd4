"""The rows of the scratch array that the compiled time steps share."""

import numpy as np

from ...core.arrays import Array
from ...core.compiling.jit import compiled, inner

#: Rows 0 to 6 are the explicit stages. After any step, the first and last hold the rates at its two ends.
FIRST_RATE, LAST_RATE = 0, 6
#: The new vector, and the model's output.
NEW, OUTPUT = 7, 8
#: The stepper's state. Its entries: whether steps are implicit now; the evidence for changing that; whether they may
#: ever be; whether only the first tangent's error counts.
MODE = 9
IS_IMPLICIT, EVIDENCE, MAY_SWITCH, LEADING_ONLY = range(4)
#: For the implicit method: the result of one whole step and of the first half step; the stages' increments; a right
#: side; a stage's state; the row exchanges; the model's output at three stages; the 3n rows of Newton's matrix.
WHOLE_STEP, HALF_STEP, INCREMENTS, RIGHT_SIDE, STAGE_STATE, EXCHANGES, STAGE_OUTPUTS = range(10, 17)
NEWTON_MATRIX = STAGE_OUTPUTS + 3
#: The logarithm of a density that is dying out grows without bound, and so does its rounding. Its error may therefore
#: grow by this share of it.
_LOG_SLACK = 1e-3


@compiled()
def workspace(n: int) -> Array:
    # A row holds a state, n + 1 tangents and the trace; or the rates, the Jacobian and the parameter's derivative.
    work = np.zeros((NEWTON_MATRIX + 3 * n, (n + 2) * (n + 1)))
    work[MODE, MAY_SWITCH] = 1
    return work


@inner(inline="always")
def error_scale(value: float, size: float) -> float:
    """What the error of a state's entry counts against. A negative size marks a logarithm, whose error is absolute."""
    return 1.0 + _LOG_SLACK * abs(value) if size < 0 else size + abs(value)
