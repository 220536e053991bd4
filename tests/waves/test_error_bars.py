"""Fronts with exact speeds, in units of length, time and density that each range over six decades."""

import mottle
import numpy as np
import pytest
from mottle.waves.measurement.error_bars import SAFETY
from mottle.waves.measurement.fitting import fit_speed
from scipy.optimize import minimize_scalar

SEED, FRONTS, LEAST_WITHIN = 14, 40, 38


def least(speed, steepest):
    return minimize_scalar(speed, bounds=(1e-3, steepest), method="bounded", options={"xatol": 1e-12}).fun


def fisher(a):
    return f"laplace(u)*l^2 + u*(1 - (u/k)^{1 + round(2 * a)})", None, 2, "pulled"


def nagumo(a):
    return f"laplace(u)*l^2 + u*(1 - u/k)*(u/k - {a})", None, (1 - 2 * a) / 2**0.5, "bistable"


def hadeler_rothe(a):
    b = 6 * a
    exact = (2 / b) ** 0.5 + (b / 2) ** 0.5 if b > 2 else 2
    return f"laplace(u)*l^2 + u*(1 - u/k)*(1 + {b}*u/k)", None, exact, "pushed" if b > 2 else "pulled"


def burgers_fisher(a):
    b = 2.2 + 4 * a
    return f"laplace(u)*l^2 - {b}*l*u/k*dx(u) + u*(1 - u/k)", None, b / 2 + 2 / b, "pushed"


def crowding(a):
    return f"div(({a / 2} + u/k)*grad(u))*l^2 + u*(1 - u/k)", None, (1 + a) / 2**0.5, "pushed"


def leaps(a):
    exact = least(lambda s: (1 / (1 - s * s) - 1 + a) / s, 0.999)
    return f"conv(K, u) - u + {a}*u*(1 - u/k)", "laplace", exact, "pulled"


def drift(a):
    return f"laplace(u)*l^2 - {a}*l*dx(u) + u^2/k*(1 - u/k)", None, a + 0.5**0.5, "pushed"


def generations(a):
    return f"conv(K, {1 + 5 * a}*u/(1 + u/k))", "gaussian", (2 * np.log(1 + 5 * a)) ** 0.5, "pulled"


FAMILIES = (fisher, nagumo, hadeler_rothe, burgers_fisher, crowding, leaps, drift, generations)


def error_and_bar(family, random):
    """Each against the exact speed."""
    equation, shape, exact, kind = family(round(random.uniform(0.1, 0.9), 4))
    length, time, density = 10 ** random.uniform(-3, 3, 3)
    source = {"equations": {"u": f"({equation})/s"}, "parameters": {"l": length, "s": time, "k": density}}
    if family is generations:
        source, time = source | {"equations": {"u": equation}, "kind": "map"}, 1
    if shape:
        source["kernels"] = {"K": {"shape": shape, "range": "l"}}
    found, exact = mottle.summary(mottle.speed(source, ahead={"u": 0})), exact * length / time
    assert found["kind"] == kind
    assert found["measured"] == pytest.approx(exact, rel=1e-4 if kind == "pulled" else 1e-7)
    return abs(found["measured"] / exact - 1), found["error"] / abs(exact)


@pytest.mark.slow
def test_error_bars_hold_and_are_tight():
    random = np.random.default_rng(SEED)
    errors, bars = np.transpose([error_and_bar(FAMILIES[i % len(FAMILIES)], random) for i in range(FRONTS)])
    assert np.count_nonzero(errors <= bars) >= LEAST_WITHIN
    assert np.median(bars) < max(20 * np.median(errors), 1e-7)
    # The median front is not pulled, so those that are get a check of their own.
    are_pulled = bars > 1e-6
    assert np.median(bars[are_pulled]) < 20 * np.median(errors[are_pulled])


def test_a_bar_holds_where_two_grids_agree_by_chance(speed):
    """This front's error changes sign just before its second grid, and is nearly the same on the third."""
    found = speed("1.295*laplace(u) + 1.525*u*(1 - u/0.8507)*(u/0.8507 - 0.2062)", behind={"u": 0.8507})
    exact = np.sqrt(2 * 1.295 * 1.525) * (0.5 - 0.2062)
    assert abs(found["measured"] - exact) < found["error"] < 1e-7 * exact


def test_a_few_positions_give_the_error_of_a_speed_that_creeps_up():
    """Bramson's x = 2t - 3/2 ln t lacks exactly the 1/t that the estimate assumes."""
    times = np.linspace(50, 100, 8)
    fit = fit_speed(times, 2 * times - 1.5 * np.log(times))
    assert fit.error == pytest.approx(SAFETY * (2 - fit.speed), rel=0.01)
