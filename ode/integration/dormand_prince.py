"""The Runge-Kutta pair of Dormand and Prince (1980), of orders 5 and 4, and the control of its steps."""

import numpy as np

NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
#: The continuous extension of order 4 is Hermite's cubic plus θ² (1 - θ)² h times this sum of the stages' rates.
EXTENSION = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)

#: The error estimate goes with this power of the step.
ORDER = 5
#: The next step is this share of the one that would just meet the tolerance.
_SAFETY = 0.85
#: The error estimate holds only near the step that was tried, so the next is at least this multiple of it,
_MIN_FACTOR = 0.2
#: and at most this one.
_MAX_FACTOR = 4.0


def step_factor(ratio: float) -> float:
    """The next step over the last, whose error had this ratio to what is allowed."""
    if not ratio < np.inf:
        return _MIN_FACTOR
    return max(_SAFETY / max(ratio ** (1 / ORDER), _SAFETY / _MAX_FACTOR), _MIN_FACTOR)
