"""The search for the place at which a condition changes."""

import numpy as np
import pytest
from mottle.core.arrays import EPSILON
from mottle.pde.coefficients.bisection import bisect_brackets


@pytest.mark.parametrize("count", [0, 1, 7, 1000])
@pytest.mark.parametrize("side", [1, -1])
def test_brackets_close_on_square_roots_from_either_side(count, side):
    squares, ends = np.linspace(1.5, 8, count), (np.full(count, 2.0 - side), np.full(count, 2.0 + side))
    inside, outside = bisect_brackets(lambda x: side * x**2 < side * squares[:, None], *ends)
    assert (side * inside**2 < side * squares).all()
    assert inside == pytest.approx(np.sqrt(squares), abs=3e-12)
    assert outside == pytest.approx(np.sqrt(squares), abs=3e-12)


def test_a_bracket_can_close_on_the_last_float():
    inside, _ = bisect_brackets(lambda u: u * (1 - u) >= 0, np.array([0.7]), np.array([1.4]), EPSILON**2)
    assert inside == [1.0]
