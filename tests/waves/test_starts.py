"""Fronts whose start, window or leading edge is hard to get right."""

import mottle
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

pytestmark = pytest.mark.slow

MAP, GAUSSIAN, LAPLACE = {"kind": "map"}, {"shape": "gaussian", "range": 1}, {"shape": "laplace", "range": 1}
#: The mean speed of u_t = u_xx + u(1 + 2 cos(πx/5) - u), from Hill's equation.
STRIPES, SPEED_IN_STRIPES = {"domain": {"x": [0, 10]}}, 2.297272


@pytest.mark.parametrize(
    ("equations", "by_differences"),
    [
        ({"u": "laplace(u) + u*(1 - u)*(u - (v + 0.06)/0.75)/0.02", "v": "u - v"}, 3.921009),
        (
            {
                "u": "laplace(u) - 8*u*(u - 0.15)*(u - 1) - u*v",
                "v": "(0.002 + 0.2*v/(u + 0.3))*(-v - 8*u*(u - 1.15))",
            },
            1.396193,
        ),
    ],
    ids=["Barkley", "Aliev-Panfilov"],
)
def test_pulses_with_a_flat_top(speed, equations, by_differences):
    """The values are extrapolated from two runs with second-order differences."""
    found = speed(equations)
    assert (found["kind"], found["behind"]) == ("pulse", {"u": 0, "v": 0})
    assert found["measured"] == pytest.approx(by_differences, rel=2e-6)


def test_a_pulse_in_a_habitat_leaves_it_as_it_was(speed):
    """Its speed lies between those of the uniform habitats at the threshold's two extremes."""

    def barkley(threshold):
        return {"u": f"laplace(u) + u*(1 - u)*(u - (v + {threshold})/0.75)/0.02", "v": "u - v"}

    found = speed(barkley("0.06 + 0.02*cos(pi*x/2)"), tables={"domain": {"x": [0, 4]}})
    assert (found["kind"], found["behind"]) == ("pulse", {"u": 0, "v": 0})
    assert speed(barkley(0.08))["measured"] < found["measured"] < speed(barkley(0.04))["measured"]


@pytest.mark.parametrize("threshold", [0.3, 0.5])
def test_growth_without_bound_is_no_spike(speed, threshold):
    """Barkley's kinetics run away above u = 1, and at these thresholds they carry no pulse."""
    with pytest.raises(mottle.MottleError, match="--behind"):
        speed({"u": f"laplace(u) + u*(1 - u)*(u - (v + {threshold})/0.75)/0.02", "v": "u - v"})


def test_a_plaque_holds_all_the_virus_that_its_hosts_made(speed):
    """Yin and McCaskill's. Each host takes up one particle, and gives ten."""
    equations = {"V": "laplace(V) - 2*V*B + 3*I", "B": "-2*V*B", "I": "2*V*B - 0.3*I"}
    found = speed(equations, {"V": 0, "B": 1, "I": 0})
    assert found["behind"] == pytest.approx({"V": 9, "B": 0, "I": 0}, abs=1e-3)


def test_a_recovery_that_outlasts_the_window(speed):
    """Rinzel and Keller's fast pulse, which is so wide that its threshold is 1/p' at the one root that decays."""

    def threshold(c):
        cubic = np.polynomial.Polynomial([0.05 / c, -1, c, 1])
        return 1 / cubic.deriv()(cubic.roots().real.min())

    found = speed({"v": "laplace(v) - v + heaviside(v - 0.2) - w", "w": "0.05*v"})
    assert (found["kind"], found["wake"]["kind"]) == ("pulse", "monotone")
    assert found["behind"] == pytest.approx({"v": 0, "w": 0}) and "outlasts" in found["notes"][0]
    assert abs(found["measured"] - brentq(lambda c: threshold(c) - 0.2, 1, 2)) < found["error"] < 1e-3


def test_a_threshold_far_above_the_state_of_rest(speed):
    """Pinto and Ermentrout's neural field. The value is from a Fourier solver with Runge-Kutta steps."""
    equations = {"u": "-u - 2*v + conv(K, 1/(1 + exp(-20*(u - 0.25))))", "v": "0.05*(u - v)"}
    found = speed(equations, {"u": 0.0023, "v": 0.0023}, LAPLACE)
    assert (found["kind"], found["measured"]) == ("pulse", pytest.approx(1.1349196, rel=1e-6))


@pytest.mark.filterwarnings("ignore:the measured speed is uncertain")
def test_an_invader_that_moves_only_where_its_rival_is_gone(speed):
    """Gatenby and Gawlinski's acid clears a gap, in which the tumour spreads as Fisher's equation says."""
    equations = {
        "u": "u*(1 - u) - 12.5*u*w",
        "v": "v*(1 - v) + 4e-5*div((1 - u)*grad(v))",
        "w": "70*(v - w) + laplace(w)",
    }
    found, exact = speed(equations, {"u": 1, "v": 0, "w": 0}), 2 * np.sqrt(4e-5)
    assert abs(found["measured"] - exact) < found["error"] < 1e-2 * exact


def test_a_flame_that_far_outruns_its_edge(speed):
    """Zeldovich and Frank-Kamenetskii's, against shooting for the slope p(u) from both ends."""

    def mismatch(c):
        def halfway(start, slope):
            def side(u, p):
                return -c - 50 * u * (1 - u) * np.exp(-10 * (1 - u)) / p

            return solve_ivp(side, (start, 0.5), [slope], rtol=1e-12, atol=1e-18).y[0, -1]

        behind, ahead = (np.sqrt(c * c + 200) - c) / 2, (c + np.sqrt(c * c - 200 * np.exp(-10))) / 2
        return halfway(1 - 1e-8, -1e-8 * behind) - halfway(1e-8, -1e-8 * ahead)

    found = speed("laplace(u) + 50*u*(1 - u)*exp(-10*(1 - u))")
    assert (found["kind"], found["measured"]) == ("pushed", pytest.approx(brentq(mismatch, 0.9, 1.2), rel=1e-7))
    assert found["duration"] < 1000


def test_burnt_gas_has_the_heat_of_its_fuel_and_not_of_the_spark(speed):
    burning = "10*Y*where(T > 0.05, exp(-2/max(T, 0.05)), 0)"
    found = speed({"T": f"laplace(T) + {burning}", "Y": f"0.5*laplace(Y) - {burning}"}, {"T": 0, "Y": 1})
    assert found["behind"] == pytest.approx({"T": 1, "Y": 0}, abs=1e-5)


@pytest.mark.parametrize(
    ("equation", "ahead", "tables", "exact"),
    [
        ("div((1 + u)*grad(u)) - u*(1 - u)", 1, None, 2 * np.sqrt(2)),
        ("laplace(u) - (1 - u)*(2*cos(pi*x/5) + u)", 1, STRIPES, SPEED_IN_STRIPES),
        ("laplace(u) + (1 + 2*cos(pi*x/5))*(1 - exp(-u)) - u^2", 0, STRIPES, SPEED_IN_STRIPES),
    ],
    ids=["below one", "below one in a habitat", "1 - exp(-u) in a habitat"],
)
def test_an_edge_keeps_its_digits(speed, equation, ahead, tables, exact):
    found = speed(equation, {"u": ahead}, tables=tables)
    assert abs(found["measured"] - exact) < found["error"] < 2e-4 * exact


def test_so_does_a_parasitoids_while_its_host_varies(speed):
    """Nicholson and Bailey's. A tail that is cut at 1e-16 would be 0.4% slower."""
    equations = {"H": "conv(L, H*exp(0.8*(1 - H) - P))", "P": "conv(G, 2*H*(1 - exp(-P)))"}
    found = speed(equations, {"H": 1, "P": 0}, tables=MAP | {"kernels": {"L": LAPLACE, "G": GAUSSIAN}})
    assert abs(found["measured"] - np.sqrt(2 * np.log(2))) < found["error"] < 5e-4
