"""The general solvers, on problems with closed forms."""

import numpy as np
import pytest
from mottle.core.solvers.continuation import Segment
from mottle.core.solvers.dense_curves import DenseCurve, follow_both_ways
from mottle.core.solvers.linear import DenseLU, MatrixFree, assembled, bordered, in_units, plus_diagonal, solver_for
from mottle.core.solvers.newton import newton
from scipy.sparse import diags_array


def size_of(step):
    return float(np.abs(step).max())


def scalar(function, slope, jacobians):
    def system(x):
        def linearised():
            jacobians.append(x)
            return lambda right: right / slope(x)

        return function(x), linearised

    return system


@pytest.mark.parametrize("damping", [{"line_search": True}, {"max_step": 1.0}])
def test_damping_finds_the_root_that_plain_newton_runs_away_from(damping):
    system, guess = scalar(np.arctan, lambda x: 1 / (1 + x**2), []), np.array([3.0])
    assert newton(system, guess, size_of, 1e-12) is None
    assert newton(system, guess, size_of, 1e-12, **damping).x == pytest.approx(0, abs=1e-14)


def test_a_jacobian_is_reused_near_the_root():
    fresh, reused = [], []
    for jacobians in (fresh, reused):
        system = scalar(lambda x: x**2 - 2, lambda x: 2 * x, jacobians)
        root = newton(system, np.array([1.5]), size_of, 1e-13, reuses_jacobian=jacobians is reused)
        assert root.x == pytest.approx(2**0.5, abs=1e-13)
    assert len(reused) == 1 < len(fresh)


def test_steps_that_stall_count_as_converged_only_below_the_noise():
    rng = np.random.default_rng(0)
    system = scalar(lambda x: x - 1 + 1e-8 * rng.normal(), np.ones_like, [])
    assert newton(system, np.zeros(1), size_of, 1e-14) is None
    assert newton(system, np.zeros(1), size_of, 1e-14, noise=1e-6).x == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("line_search", [False, True])
def test_an_equation_without_a_root_fails(line_search):
    system = scalar(lambda x: x**2 + 1, lambda x: 2 * x, [])
    assert newton(system, np.array([0.7]), size_of, 1e-10, line_search=line_search) is None


def test_the_determinant_is_that_of_the_matrix():
    matrix = np.random.default_rng(1).normal(size=(6, 6)) * np.geomspace(1e-3, 1e3, 6)[:, None]
    factors = DenseLU(matrix.copy())
    assert (factors.determinant_sign, factors.log_determinant) == pytest.approx(np.linalg.slogdet(matrix))


def test_a_matrix_free_matrix_is_changed_and_solved_like_a_dense_one():
    rng, size = np.random.default_rng(2), 40
    near = diags_array([1.0, -2.5, 1.0], offsets=[-1, 0, 1], shape=(size, size))
    exact = near.toarray() + 0.02 * rng.normal(size=(size, size))
    units, diagonal, border = rng.uniform(0.5, 2, size), rng.normal(size=size) / 10, rng.normal(size=size + 1)
    expected = np.block([[exact * units / units[:, None] + np.diag(diagonal), units[:, None]], [border]])
    for matrix in (exact.copy(), MatrixFree.unbordered(exact.__matmul__, near)):
        changed = bordered(plus_diagonal(in_units(matrix, units), diagonal), [units], [border])
        assert assembled(changed) == pytest.approx(expected)
        assert solver_for(changed).solve(border) == pytest.approx(np.linalg.solve(expected, border), abs=1e-4)


class Ellipse(DenseCurve):
    def system(self, z):
        return np.array([z[0] ** 2 + (z[1] / 3) ** 2 - 1]), np.array([[2 * z[0], 2 * z[1] / 9]])

    def scales(self, z):
        return np.array([0.3, 0.3])


def test_a_closed_curve_is_followed_round_both_its_folds():
    curve = Ellipse()
    points, ends = follow_both_ways(curve, curve.start(np.array([1.05, 0.1])), lambda point: np.ones(1))
    segments = [Segment(curve, *pair) for pair in zip(points, points[1:], strict=False)]
    folds = [segment.at(segment.fold).value for segment in segments if segment.fold is not None]
    crossings = [point.z[0] for segment in segments for point in segment.crossings(1.8)]
    assert ends == ["closed", "closed"]
    assert sorted(folds) == pytest.approx([-3, 3], abs=1e-9)
    assert sorted(crossings) == pytest.approx([-0.8, 0.8], abs=1e-9)
