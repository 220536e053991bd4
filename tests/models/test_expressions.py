import math
import re

import mottle
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.models.building import build_model
from mottle.models.formulas.calculus import differences, variation
from mottle.models.formulas.codegen import array_function
from mottle.models.formulas.expr import FUNCTIONS, ONE, number
from mottle.models.recipes import KernelEntry
from mottle.models.scope import constant


def compiled(text, **parameters):
    model = build_model({"u": text}, parameters)[0]
    return model.equations[0], model.field_symbols[0], model


def value(expression, model, u):
    arguments = (*model.field_symbols, *model.parameter_symbols)
    return array_function((expression,), arguments)(np.float64(u), *model.parameters)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2**-1", 0.5),
        ("8/2/2", 2),
        ("1 - 2 - 3", -4),
        ("2*-3", -6),
        ("where(1 < 2 < 3, 5, 6)", 5),
        ("3 > 2 > 1", 1),
        ("1 < 2 and not 2 < 1", 1),
        ("max(1, 7, 3)", 7),
        ("3² − 2×2·1", 5),
        ("10⁻²", 0.01),
        ("1\u00a0+\u00a01", 2),
        ("2*π", 2 * math.pi),
        ("½", 0.5),
        ("mod(-1, 3)", 2),
    ],
)
def test_arithmetic(text, expected):
    assert constant(text) == pytest.approx(expected)


def test_declared_names_win_and_greek_letters_match_their_names():
    parameters = {"lambda": 2, "E": 3, "I": 5, "pi": 7, "x": 11, "alpha": 13, "β": 17, "mu1": 19}
    expression, _, model = compiled("lambda*E*I*pi*x*α*beta*µ₁*u", **parameters)
    assert value(expression, model, 1) == math.prod(parameters.values())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "not allowed"),
        ("u.real", "not allowed"),
        ("eval(u)", "unknown function"),
        ("alpah*u", "Did you mean 'alpha'"),
        ("lapalce(u)", "Did you mean 'laplace'"),
        ("2u", "write 2*u"),
        ("u(1-u)", "write u*(1-u)"),
        ("(1-u)(1+u)", "write (1-u)*(1+u)"),
        ("alpha u", "write alpha*u"),
        ("0,5*u", "Decimals take a point"),
        ("9^9^9", "overflows"),
        ("1/0", "no finite value"),
        ("(u", "expected ')'"),
        ("(" * 99 + "u" + ")" * 99, "nested more than"),
        ("-" * 5000 + "u", "nested more than"),
        ("u+" * 20000, "longer than"),
        ("exp(u, u)", "takes 1 argument"),
        ("x*u", "no domain"),
        ("conv(u, u)", "[kernels]"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_formulas_get_a_message_with_key_and_cause(text, message):
    with pytest.raises(mottle.InputError, match=r"^equations\.u: .*" + re.escape(message)):
        compiled(text, alpha=1)


def test_definitions_come_in_any_order_but_not_in_circles():
    model = build_model({"u": "a"}, {}, {"a": "2*b", "b": "u + 1"})[0]
    assert value(model.equations[0], model, 3) == 8
    with pytest.raises(mottle.InputError, match="circular: . -> . -> ."):
        build_model({"u": "a"}, {}, {"a": "b", "b": "a"})
    with pytest.raises(mottle.InputError, match="more than 200000 terms"):
        build_model({"u": "a60"}, {}, {"a0": "u"} | {f"a{i + 1}": f"a{i} + sin(a{i})" for i in range(60)})


SMOOTH = sorted(set(FUNCTIONS) - {"abs", "sign", "floor", "ceil", "acosh"})
SYMPY_NAMES = {
    "expm1": lambda a: sympy.exp(a) - 1,
    "log1p": lambda a: sympy.log(1 + a),
    "log10": lambda a: sympy.log(a, 10),
    "log2": lambda a: sympy.log(a, 2),
}


@pytest.mark.parametrize(
    "text", [*(f"{name}(u^2/2)" for name in SMOOTH), "acosh(2+u)", "u^u", "atan2(u, 1+u^2)", "u/(1+u)^2.5"]
)
def test_three_derivatives_agree_with_sympy(text):
    expression, u, model = compiled(text)
    theirs = sympy.sympify(text, SYMPY_NAMES)
    for _ in range(3):
        (expression,), theirs = variation([expression], {u: ONE}), theirs.diff("u")
        assert value(expression, model, 0.7) == pytest.approx(float(theirs.subs("u", 0.7)), rel=1e-11)


@pytest.mark.parametrize(("n", "expected"), [(1, [1, 0, 0]), (2, [0, 2, 0]), (3, [0, 0, 6])])
def test_powers_have_finite_derivatives_on_the_axis(n, expected):
    expression, u, model = compiled("u^n", n=n)
    assert [value(expression := variation([expression], {u: ONE})[0], model, 0) for _ in range(3)] == expected


@pytest.mark.parametrize("text", ["u*(1-u)", "exp(-u)/(1+u^2.5)", "sqrt(u)*sin(u)", "max(u, 0.1)*log(u)"])
@pytest.mark.parametrize("change", [1e-200, 1e-9, 1e-4, 0.3])
def test_differences_keep_the_digits_of_a_tiny_change(text, change):
    expression, u, model = compiled(text)
    exact = sympy.sympify(text, {"max": sympy.Max}, rational=True)
    expected = (
        exact.subs("u", sympy.Rational(3, 4) + sympy.Rational(change)) - exact.subs("u", sympy.Rational(3, 4))
    ).evalf(20, maxn=900)
    assert value(differences([expression], {u: number(0.75)})[0], model, change) == pytest.approx(
        float(expected), rel=1e-9, abs=0
    )


trees = st.recursive(
    st.sampled_from(["u", "a", "2", "0.5", "3"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({})".format, inner),
        st.builds("-{}".format, inner),
        st.builds("({})/(2 + cos({}))".format, inner, inner),
        st.builds("sin({})**2".format, inner),
    ),
)


@given(trees)
def test_values_agree_with_python(text):
    expression, _, model = compiled(text, a=1.25)
    expected = eval(text, {"u": 0.3, "a": 1.25, "sin": math.sin, "cos": math.cos})
    assert value(expression, model, 0.3) == pytest.approx(expected, abs=1e-9)


WORDS = (
    "u a K 0 1 9 2.5e3 1e400 ( ) ( ) , + - * / ^ ** < == and not conv laplace div grad dx dy mean where exp "
    "log noise x t ² α ' ."
)


@settings(max_examples=600)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=12).map(" ".join) | st.text(max_size=20), st.integers(0, 2))
def test_any_text_gives_a_model_or_a_clear_error(text, axes):
    try:
        assert build_model({"u": text}, {"a": 1}, {}, {"K": KernelEntry("tophat", 1)}, axes=axes)[0].fields == ("u",)
    except mottle.InputError as error:
        assert str(error).startswith("equations.u: ") and "\n" not in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u(t - u)", "a delay must be constant"),
        ("u(t/2)", "a delay must be constant"),
        ("delay(u, 1 + x)", "a delay must be constant"),
        ("u(t + alpha)", "cannot use the future"),
        ("u(x + 1, t - 1)", "another place is not supported"),
        ("u[t-1]", "is written u(t - tau)"),
        ("delay(noise(), 1)", "noise cannot be delayed"),
        ("exp(noise())", "linear in its noise"),
        ("noise()*common_noise()", "linear in its noise"),
        ("u/(1 + noise())", "linear in its noise"),
        ("u*randn()", "written noise()"),
        ("u(x + 1) - u", "another place is not supported"),
        ("-u(x)", "without arguments"),
        ("0 = laplace(u) - u", "algebraic equations"),
        ("(1 + i*alpha)*laplace(u)", "complex numbers are not supported"),
        ("2j*u", "complex numbers are not supported"),
        ("sqrt(-1)*u", "complex numbers are not supported"),
        ("u*conj(u)", "complex numbers are not supported"),
        ("u_xx + u", "laplace(u)"),
        ("-dt(u)", "time derivatives are not supported"),
    ],
)
def test_what_is_not_supported_is_named_and_no_product_is_advised(text, message):
    with pytest.raises(mottle.InputError, match=re.escape(message)) as caught:
        build_model({"u": text}, {"alpha": 1}, axes=1)
    assert "product" not in str(caught.value)


def test_a_zero_on_the_left_is_an_algebraic_equation_and_a_parameter_with_a_bracket_a_product():
    with pytest.raises(mottle.InputError, match="equations.0: algebraic equations"):
        build_model({"u": "-u", "0": "1 - u"})
    with pytest.raises(mottle.InputError, match=re.escape("write alpha*(t - 1)")):
        compiled("alpha(t - 1)", alpha=1)
