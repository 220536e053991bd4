"""The banded elimination against LAPACK, and against a closed form far into a tail."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.pde.stencil.linear.banded import Banded


@settings(max_examples=40)
@given(st.sampled_from([1, 2, 3, 4, 5, 8, 14]), st.integers(1, 40), st.integers(0, 99))
def test_any_width_and_order_of_rows(half, count, seed):
    rng = np.random.default_rng(seed)
    right, rows, dense = rng.normal(size=count), rng.permutation(count), np.eye(count)
    matrix = Banded(values := right.copy(), half, rows)
    for i, j in zip(*np.nonzero(np.abs(np.subtract.outer(range(count), range(count))) <= half), strict=True):
        matrix.band[i, half + j - i] = entry = rng.uniform(-1, 1) / (2 * half + 1)
        dense[i, j] -= 0.7 * entry
    matrix.factorise(-0.7)
    matrix.solve()
    assert values == pytest.approx(np.linalg.solve(dense[np.ix_(rows, rows)], right), abs=1e-13)


def test_a_tail_keeps_its_digits_and_ends_in_zeros():
    """u - (u_left - 2u + u_right)*2 = δ has the solution 2^-distance / 3."""
    values, distances = np.zeros(4001), np.abs(np.arange(-2000, 2001))
    matrix = Banded(values, 1)
    matrix.band[: len(values)] = 1, -2, 1
    matrix.band[0, 0] = matrix.band[len(values) - 1, 2] = 0
    values[2000] = 1
    matrix.factorise(-2)
    matrix.solve()
    near = distances < 600
    assert values[near] == pytest.approx(0.5 ** distances[near] / 3, rel=1e-12, abs=0)
    assert not values[distances > 1100].any()
