"""Bessel functions and lgamma, against SciPy's."""

import mottle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mottle.models.formulas.calculus import slope
from mottle.models.formulas.codegen import array_function
from mottle.models.formulas.expr import X
from mottle.models.scope import Scope, constant
from scipy import special

BESSEL = {
    "besselj": (special.jv, special.jvp),
    "bessely": (special.yv, special.yvp),
    "besseli": (special.iv, special.ivp),
}


def with_slope(text, x):
    expression = Scope({"x": X}).compile(text)
    return array_function((expression, slope(expression, X)), (X,))(x)


@pytest.mark.parametrize("order", [0, 1, 2, -3, 7, 14])
@pytest.mark.parametrize("name", BESSEL)
def test_bessel_functions_and_their_derivatives(name, order):
    x = np.append(np.geomspace(1e-6, 1, 20), np.linspace(1, 60, 591))
    x = x if name == "bessely" else np.concatenate([-x, [0], x])
    for found, exact in zip(with_slope(f"{name}({order}, x)", x), BESSEL[name], strict=True):
        assert found == pytest.approx(exact(order, x), rel=1e-9, abs=1e-9)


def test_lgamma_and_its_derivative():
    x = np.linspace(-9.95, 200, 2000)
    value, derivative = with_slope("lgamma(x)", x)
    assert value == pytest.approx(special.gammaln(x), abs=1e-10) and derivative == pytest.approx(
        special.psi(x), rel=1e-8
    )


@given(st.floats(0.01, 100))
def test_they_serve_as_constants(x):
    assert constant(f"besselj(1, {x}) + bessely(0, {x}) + lgamma({x})") == pytest.approx(
        special.j1(x) + special.y0(x) + special.gammaln(x), abs=1e-9
    )


def test_an_order_that_is_not_whole_is_refused():
    with pytest.raises(mottle.InputError, match="equations.u: .*order must be a whole number"):
        mottle.load({"equations": {"u": "besselj(0.5, u)"}})


def test_they_run_on_a_domain():
    """The field is drawn to the first zero of J0."""
    tables = {
        "equations": {"u": "laplace(u) + besselj(0, u)"},
        "domain": {"x": [0, "2*pi"]},
        "initial": {"u": "2 + cos(x)"},
    }
    assert mottle.simulate(tables)["u"][-1].values == pytest.approx(2.404825557695773, rel=1e-6)


@pytest.mark.parametrize("pole", ["lgamma(0)", "lgamma(-2)", "bessely(1, 0)"])
def test_a_pole_is_no_number(pole):
    with pytest.raises(mottle.InputError):
        constant(pole)
    assert not np.isfinite(with_slope("lgamma(x)", np.array([0.0, -1, -2]))[0]).any()
