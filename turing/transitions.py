"""Where the criticality changes along a curve of thresholds, and where the shape of the first pattern does."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..core.arrays import SQRT_EPSILON, Array
from .curve_points import sign_changes
from .landau import Reduction
from .selection import first_shape_tests
from .thresholds import EquilibriumGrid, Threshold


class Transition(NamedTuple):
    #: "criticality" or "shape".
    kind: str
    threshold: Threshold


def _tests(reduction: Reduction) -> Array:
    """That of the criticality, and then those of the shape. One that does not exist is NaN."""
    model = reduction.linear.model
    tests = np.full(len(model.fields) + 2, np.nan)
    # A harmonic may be critical itself.
    with suppress(np.linalg.LinAlgError):
        tests[0] = reduction.saturating.sign_test
        if model.dimension == 2 and reduction.threshold.kind == "turing":
            tests[1:] = first_shape_tests(reduction) or np.nan
    return tests


def transitions(equilibria: EquilibriumGrid, reductions: list[Reduction]) -> list[Transition]:
    """`reductions` are those at the thresholds of all rows."""
    usable = [reduction for reduction in reductions if reduction.has_amplitude_equation]
    thresholds, values = [reduction.threshold for reduction in usable], list(map(_tests, usable))
    found, same = list[Transition](), SQRT_EPSILON * np.ptp(equilibria.parameters, axis=0)
    for entry, threshold in sign_changes(equilibria, thresholds, values, lambda at: _tests(Reduction(equilibria, at))):
        kind = "shape" if entry else "criticality"
        # All fields turn from spots to holes where the quadratic coefficient vanishes.
        others = (other.parameters for own, other in found if own == kind)
        if not any((np.abs(parameters - threshold.parameters) <= same).all() for parameters in others):
            found.append(Transition(kind, threshold))
    return found
