"""Types and numbers that all numerical code shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
#: The two ends of a range, the lower first.
Span = tuple[float, float]

#: Added to a denominator or to a logarithm's argument that may be exactly zero. It is far below any real value.
TINY = 1e-300
#: A value beyond this has blown up. Its cube is still finite.
BLOW_UP = 1e100
#: A field that has reached this multiple of its usual size has run off, and will not return.
RUN_OFF = 1e6
#: Below this a value counts as underflowed: its products are subnormal, which loses digits and is very slow.
UNDERFLOW = 1e-280

# Levels of rounding error, each relative to the size of the terms that a value is computed from.
#: The spacing of doubles at 1.
EPSILON = float(np.finfo(float).eps)
#: What a formula of some dozens of operations may lose.
ROUNDING = 1e-14
#: What a long sum, a transform or a well-conditioned linear solve may lose.
ACCUMULATED_ROUNDING = 1e-12
#: What an iteration, an eigenvalue or a badly conditioned solve may leave. Anything smaller counts as zero there.
SOLVER_NOISE = 1e-9
#: The relative error of a number that was copied from seven printed digits, or stored in single precision.
PRINTED_PRECISION = 1e-6
#: Half the digits: the accuracy of a double root or of a maximum's place, and the best step for a forward difference.
SQRT_EPSILON = EPSILON**0.5
#: The best step for a central difference.
CBRT_EPSILON = EPSILON ** (1 / 3)


def own_units(values: Array, at_zero: float = 1.0) -> Array:
    """Each entry's size, as a unit for its changes; `at_zero` for one that has none."""
    return np.where(values != 0, np.abs(values), at_zero)
