"""Bessel functions and lgamma, written in elementary operations.

So they are differentiated and compiled like any formula, on every system. Near zero a Bessel function is its power
series, and further out Hankel's expansion; lgamma is Stirling's series after a shift. The formulas are those of
Abramowitz and Stegun, Handbook of Mathematical Functions: 6.1.40, 9.1.10, 9.1.11, 9.2.5, 9.2.6, 9.6.10 and 9.7.1.
"""

import math
from collections.abc import Sequence

from numpy import euler_gamma

from ...core.errors import InputError
from .expr import Expr, apply, number, where

#: Up to this order, the two series have ten digits where they meet.
_HIGHEST_ORDER = 14
#: Where Hankel's expansion takes over. For J and Y, the power series has lost five digits to cancellation by then.
_FAR_FOR_J = 14.0
#: The power series of I does not cancel, so it goes on to where Hankel's expansion is more accurate.
_FAR_FOR_I = 22.0
#: Enough terms for the power series up to there.
_POWER_TERMS = 42
#: Hankel's expansion diverges. At the argument x its smallest term is about number 2x, so it is cut there.
_HANKEL_TERMS = int(2 * _FAR_FOR_J)
#: From this argument on, Stirling's series is right to rounding.
_STIRLING_SHIFT = 8
#: Its coefficients, B(2k) / (2k (2k - 1)).
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def _polynomial(coefficients: Sequence[float], z: Expr) -> Expr:
    result = number(0.0)
    for coefficient in reversed(coefficients):
        result = result * z + coefficient
    return result


def lgamma(x: Expr) -> Expr:
    """log |Γ(x)|."""
    is_positive = apply(">", x, 0)
    z = where(is_positive, x, 1 - x)
    far = z + _STIRLING_SHIFT
    value = (far - 0.5) * apply("log", far) - far + math.log(2 * math.pi) / 2 + _polynomial(_STIRLING, far**-2) / far
    for shift in range(_STIRLING_SHIFT):
        value = value - apply("log", z + shift)
    # From the nearest whole number, so that it is exactly zero at a pole.
    sine = apply("abs", apply("sin", math.pi * where(is_positive, number(0.5), x - apply("floor", x + 0.5))))
    return where(is_positive, value, apply("log", math.pi / sine) - value)


def _order(order: Expr) -> int:
    if order.op != "number" or order.value % 1 or abs(order.value) > _HIGHEST_ORDER:
        raise InputError(
            f"a Bessel function's order must be a whole number from {-_HIGHEST_ORDER} to {_HIGHEST_ORDER}, written out "
            "and not as a parameter"
        )
    return int(order.value)


def _power_series(n: int, x: Expr, sign: int, weights: Sequence[float] = (1.0,) * _POWER_TERMS) -> Expr:
    terms = [weight * sign**k / (math.factorial(k) * math.factorial(n + k)) for k, weight in enumerate(weights)]
    return _polynomial(terms, x * x / 4) * ((x / 2) ** n if n else 1.0)


def _hankel(n: int) -> list[float]:
    terms = [1.0]
    for k in range(1, _HANKEL_TERMS):
        terms.append(terms[-1] * (4 * n * n - (2 * k - 1) ** 2) / (8 * k))
    return terms


def _far_wave(n: int, x: Expr, phase: float) -> Expr:
    """J for the phase 0, and Y for π/2."""
    terms, angle = _hankel(n), x - (n * math.pi / 2 + math.pi / 4 + phase)
    even, odd = _polynomial(terms[::2], -(x**-2)), _polynomial(terms[1::2], -(x**-2)) / x
    return apply("sqrt", 2 / (math.pi * x)) * (even * apply("cos", angle) - odd * apply("sin", angle))


def _near_and_far(x: Expr, meeting: float) -> tuple[Expr, Expr, Expr]:
    """Whether x is near zero, and an argument for each series that is harmless where the other one counts."""
    is_near = apply("<", apply("abs", x), meeting)
    return is_near, where(is_near, x, number(meeting)), where(is_near, number(meeting), apply("abs", x))


def besselj(order: Expr, x: Expr) -> Expr:
    n, (is_near, near, far) = abs(_order(order)), _near_and_far(x, _FAR_FOR_J)
    value = where(is_near, _power_series(n, near, -1), _far_wave(n, far, 0.0) * (apply("sign", x) if n % 2 else 1.0))
    return -value if order.value < 0 and n % 2 else value


def bessely(order: Expr, x: Expr) -> Expr:
    n, (is_near, near, far) = abs(_order(order)), _near_and_far(x, _FAR_FOR_J)

    def digamma(count: int) -> float:
        return math.fsum(1 / k for k in range(1, count)) - euler_gamma

    weights = [digamma(k + 1) + digamma(n + k + 1) for k in range(_POWER_TERMS)]
    poles = _polynomial([math.factorial(n - k - 1) / math.factorial(k) for k in range(n)], near * near / 4)
    series = 2 * apply("log", near / 2) * _power_series(n, near, -1) - _power_series(n, near, -1, weights)
    # The square root makes it undefined for x < 0, as the logarithm does nearer to zero.
    far_value = _far_wave(n, far, math.pi / 2) * apply("sqrt", apply("sign", x))
    value = where(is_near, (series - poles * (near / 2) ** -n) / math.pi, far_value)
    return -value if order.value < 0 and n % 2 else value


def besseli(order: Expr, x: Expr) -> Expr:
    n, (is_near, near, far) = abs(_order(order)), _near_and_far(x, _FAR_FOR_I)
    far_value = apply("exp", far) / apply("sqrt", 2 * math.pi * far) * _polynomial(_hankel(n), -1 / far)
    return where(is_near, _power_series(n, near, 1), far_value * (apply("sign", x) if n % 2 else 1.0))
