import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.kernels.base import KernelError
from mottle.kernels.piecewise import from_formula, from_table
from mottle.kernels.shapes import Shape
from scipy.integrate import quad
from scipy.special import j0

PROFILES = {
    "tophat": lambda r: 1.0 * (abs(r) < 1.7),
    "triangular": lambda r: np.maximum(1.7 - abs(r), 0),
    "gaussian": lambda r: np.exp(-(r**2) / (2 * 1.7**2)),
    "laplace": lambda r: np.exp(-abs(r) / 1.7),
}


def integral(function, low=0):
    return quad(function, low, 150, points=[0, -1.7, 1.7, 10, 30], limit=2000, epsabs=1e-13, complex_func=True)[0]


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.parametrize("k", [0.0, 0.3, 4.0, 0.7 + 0.3j])
def test_shapes_and_formulas_match_quadrature_on_the_line(name, k):
    profile = PROFILES[name]
    expected = integral(lambda x: profile(x) * np.cos(k * x)) / integral(profile)
    assert Shape(name, 1.7).transform(k) == pytest.approx(expected, abs=1e-11)
    assert from_formula(profile).transform(k) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("name", PROFILES)
def test_radial_kernels_match_the_hankel_integral(name):
    profile, k = PROFILES[name], np.array([0, 0.4, 3.0])
    expected = [
        integral(lambda r, k=each: profile(r) * j0(k * r) * r) / integral(lambda r: profile(r) * r) for each in k
    ]
    assert Shape(name, 1.7, 2).transform(k) == pytest.approx(expected, abs=1e-10)
    assert from_formula(profile, 2).transform(k) == pytest.approx(expected, abs=1e-10)


def test_an_asymmetric_formula_and_its_tails():
    kernel, k = from_formula(lambda x: np.where(x > 0, np.exp(-x / 2), np.exp(3 * x))), np.linspace(0, 90, 50)
    assert kernel.transform(k) == pytest.approx((1 / (0.5 + 1j * k) + 1 / (3 - 1j * k)) / (2 + 1 / 3), abs=1e-12)
    assert kernel.tail_rates == pytest.approx((3, 0.5)) and not kernel.symmetric


def test_fat_tails_are_integrated_and_recognised():
    cauchy, k = from_formula(lambda x: 1 / (1 + x**2)), np.linspace(0, 20, 30)
    assert cauchy.transform(k) == pytest.approx(np.exp(-k), abs=1e-12)
    assert cauchy.tail_rates == from_formula(lambda x: np.exp(-np.sqrt(abs(x)))).tail_rates == (0, 0)


@settings(max_examples=25)
@given(st.lists(st.floats(0.1, 5), min_size=2, max_size=6), st.floats(0, 20), st.sampled_from([0, -1.5]))
def test_any_table_matches_quadrature(weights, k, first):
    distances = first + np.arange(len(weights))

    def profile(x):
        return np.interp(x if first else abs(x), distances, weights, left=0, right=0)

    def area(function):
        return quad(function, -6, 6, points=[*distances, *-distances], limit=500, complex_func=True)[0]

    expected = area(lambda x: profile(x) * np.exp(-1j * k * x)) / area(profile)
    assert from_table(distances, np.array(weights)).transform(k) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        (lambda x: 1 + 0 * x, "finite integral"),
        (lambda x: 0 * x, "zero"),
        (lambda x: x * np.exp(-x * x), "unit mass"),
        (np.sqrt, "not finite"),
    ],
)
def test_formulas_without_a_mass_are_refused(formula, cause):
    with pytest.raises(KernelError, match=cause):
        from_formula(formula)
