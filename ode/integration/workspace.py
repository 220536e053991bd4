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

# The rows. The first are the explicit stages.
#: After any step, the rate at its beginning.
FIRST_RATE = 0
#: After any step, the rate at its end.
LAST_RATE = len(NODES) - 1
#: The vector after a step.
NEW = 7
#: The model's input.
INPUT = 8
#: The model's output.
OUTPUT = 9
#: The choice of method; its entries are below.
MODE = 10
#: A state that a return map keeps: where it began.
ORIGIN = 11
#: Another: where it seems to have come to rest.
RESTING_PLACE = 12
#: For the implicit method, the result of one whole step.
WHOLE_STEP = 13
#: That of its first half.
HALF_STEP = 14
#: The increments of its stages.
INCREMENTS = 15
#: A right side of its linear systems.
RIGHT_SIDE = 16
#: The rows of their pivots.
PIVOTS = 17
#: The first of three rows, for the model's output at each stage.
STAGE_OUTPUTS = 18
#: The first of the 3n rows of Newton's matrix.
NEWTON_MATRIX = STAGE_OUTPUTS + 3

# The entries of the row MODE.
#: Whether steps are implicit now.
IS_IMPLICIT = 0
#: How many steps have favoured the other method.
EVIDENCE = 1
#: Whether the method must stay.
IS_FIXED = 2
#: Whether only the first tangent's error counts.
LEADING_ONLY = 3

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
