"""The error in space against its tolerance, and the number of cells that would meet it.

`roughness` estimates the error as δ⁸/1000. Its ratio to the allowed error falls like h⁸ where a profile is smooth, so
N cells should become N (ratio/TARGET_RATIO)^(1/8).
"""

from typing import NamedTuple

from ...base.engine import Problem
from ..space.roughness import CORNER_RATIO, DIFFERENCE_NOISE, ERROR_PER_DIFFERENCE
from ..space.weights import ORDER
from ..time.scales import NOISE, SCALE, SIZE, VARIATION_FLOOR

#: A new mesh aims at this share of the allowed error, so that it lasts.
TARGET_RATIO = 0.3
#: An error at a corner is confined to a few cells, and may be this many times the tolerance.
CORNER_TOLERANCE_FACTOR = 10
#: By dimension, the factor on the tolerance in space. In the plane each digit costs twice the cells.
_TOLERANCE_FACTOR = {1: 1, 2: 5}
#: The steps may each leave a field's rounding noise, so the mesh is allowed this many times as much.
_NOISE_MARGIN = 10


class ErrorEstimate(NamedTuple):
    """For one field along one axis."""

    #: Relative to the field's size.
    error: float
    #: The error over what is allowed for a smooth profile, and for a corner.
    ratio: float
    corner_ratio: float
    is_corner: bool


def tolerance_in_space(problem: Problem) -> float:
    # Loosening never admits a δ⁸ beyond the field's variation, where the error is no longer in proportion to it.
    loosest = max(problem.tolerance, ERROR_PER_DIFFERENCE)
    loosened = min(problem.tolerance * _TOLERANCE_FACTOR[problem.domain.dimension], loosest)
    return max(loosened / problem.fineness**ORDER, DIFFERENCE_NOISE)


def estimate_error(eighth: float, sixth: float, scales: list[float], tolerance: float) -> ErrorEstimate:
    """From a field's largest δ⁸ and δ⁶, and its row of `scales`."""
    error, size = ERROR_PER_DIFFERENCE * eighth, scales[SIZE] or 1.0
    noise = _NOISE_MARGIN * scales[NOISE] + DIFFERENCE_NOISE * size
    allowed = tolerance * scales[SCALE] + noise
    at_corner = CORNER_TOLERANCE_FACTOR * tolerance * max(scales[SCALE], VARIATION_FLOOR * size) + noise
    return ErrorEstimate(error / size, error / allowed, error / at_corner, eighth > CORNER_RATIO * sixth)


def refinement_factor(ratio: float) -> float:
    """The factor on the cells that brings a smooth profile's error ratio to the target."""
    return (ratio / TARGET_RATIO) ** (1 / ORDER)
