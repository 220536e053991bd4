"""Nothing crosses ground without diffusion, and a thin layer keeps its resistance."""

from pathlib import Path

import mottle
import numpy as np
import pytest

CASES = Path(__file__).parent / "cases"
#: The fields jump at a barrier or a layer, and a run may say so.
may_warn_of_jumps = pytest.mark.filterwarnings("ignore:.*(has a corner|do not resolve):mottle.MottleWarning")


def invasion(movement, domain):
    return {
        "equations": {"u": f"{movement} + u*(1 - u)"},
        "domain": {"x": [0, 12], "boundary": "no-flux"} | domain,
        "initial": {"u": "0.3*max(1 - (x/2.5)^2, 0)^4"},
        "simulate": {"until": 16, "frames": 9},
    }


def assert_stops_at(run, far_side):
    assert float(run["u"][-1].max()) > 0.9
    assert float(abs(run["u"].where(run["x"] > far_side)).max()) == 0


@may_warn_of_jumps
@pytest.mark.parametrize("changes", [{}, {"simulate.tolerance": 1e-3}, {"domain.points": 33}])
def test_a_barrier_in_data(changes):
    assert_stops_at(mottle.simulate(mottle.load(CASES / "barrier.toml", changes)), 11.5)


@pytest.mark.slow
@may_warn_of_jumps
def test_that_barrier_in_the_plane():
    source = {
        "equations": {"u": "div(land*grad(u)) + land*u*(1 - u)"},
        "data": {"land": {"x": [0.5, 9.5, 10.5, 11.5, 12.5, 19.5], "values": [1, 1, 0, 0, 1, 1]}},
        "domain": {"x": [0, 20], "y": [0, 4], "boundary": "no-flux"},
        "initial": {"u": "where(x < 5, 1, 0)"},
        "simulate": {"until": 30, "frames": 7},
    }
    assert_stops_at(mottle.simulate(source), 11.5)


@pytest.mark.slow
@may_warn_of_jumps
@pytest.mark.parametrize("domain", [{}, {"y": [0, 3]}])
@pytest.mark.parametrize(
    "movement",
    [
        "div(where(abs(x - 5.93) < 0.07, 0, 1)*grad(u))",
        "div(where(abs(x - 5.99) < 1e-6, 0, 1)*grad(u))",
        "dx(min(max(abs(x - 5.5) - 0.5, 0), 1)*dx(u))",
        "where(5.5 < x < 6, 0, 1)*laplace(u)",
    ],
)
def test_a_barrier_however_it_is_written(movement, domain):
    assert_stops_at(mottle.simulate(invasion(movement, domain)), 6.0)


@pytest.mark.slow
@may_warn_of_jumps
@pytest.mark.parametrize("half_width", [1e-5, 0.2])
def test_a_round_fence(half_width):
    source = invasion(f"div(where(abs(sqrt(x^2 + y^2) - 4) < {half_width}, 0, 1)*grad(u))", {"x": [0, 6], "y": [0, 6]})
    source["initial"]["u"] = "0.3*max(1 - (x^2 + y^2)/4, 0)^4"
    run = mottle.simulate(source)
    assert float(run["u"][-1].max()) > 0.9
    assert float(abs(run["u"].where(np.hypot(run["x"], run["y"]) > 4.2 + half_width)).max()) == 0


@may_warn_of_jumps
def test_a_single_zero_on_the_seam_of_a_ring():
    """In floating point the cosine is not quite 0 there."""
    source = {
        "equations": {"u": "div(abs(cos(x))*grad(u))"},
        "domain": {"x": [np.pi / 2, 5 * np.pi / 2]},
        "initial": {"u": "max(-cos(x), 0)^8"},
        "simulate": {"until": 3},
    }
    last = mottle.simulate(source)["u"][-1]
    assert float(abs(last.where(last["x"] > 3 * np.pi / 2 + 0.1)).max()) == 0


@may_warn_of_jumps
def test_a_zero_with_a_finite_resistance_is_not_sealed_in_silence():
    source = {
        "equations": {"u": "div(abs(x)^0.25*grad(u))"},
        "domain": {"x": [-1, 1], "boundary": "no-flux"},
        "initial": {"u": "max(-x - 0.2, 0)^4"},
        "simulate": {"until": 0.1},
    }
    with pytest.warns(mottle.MottleWarning, match="Something should cross"):
        mottle.simulate(source)


def test_a_membrane():
    last = mottle.simulate(CASES / "membrane.toml")["u"][-1]
    assert float(last.interp(x=0.8)) == pytest.approx(0.2 / 1.999, rel=1e-6)


@pytest.mark.slow
@may_warn_of_jumps
@pytest.mark.parametrize(
    "equation", ["div(where(0.4 < y < 0.4001, 1e-4, 1)*grad(u))", "div(where(abs(y - 0.4) < 5e-5, 1e-4, 1)*grad(u/3))"]
)
def test_a_membrane_in_the_plane(equation):
    source = {
        "equations": {"u": equation},
        "domain": {"x": [0, 1], "y": [0, 1], "boundary": "no-flux"},
        "walls": {"u": {"bottom": "u = 1", "top": "hostile"}},
        "initial": {"u": "1 - y"},
        "simulate": {"until": 30, "frames": 3},
    }
    run = mottle.simulate(source)
    assert float(run["u"][-1].interp(x=0.5, y=0.8)) == pytest.approx(0.2 / 1.9999, rel=1e-5)
    # Once it has settled, the steps must grow.
    assert mottle.summary(run)["steps"] < 1000


@pytest.mark.slow
@may_warn_of_jumps
@pytest.mark.parametrize("width", [1e-5, 5e-3])
def test_a_round_membrane_leaks_at_its_permeability(width):
    """A disc of radius r behind a permeability κ empties at the rate 2κ/r, less 0.5% for the diffusion around it."""
    source = {
        "equations": {"u": f"div(where(abs(sqrt(x^2 + y^2) - 0.5) < {width / 2}, {width / 100}, 1)*grad(u))"},
        "domain": {"x": [-1, 1], "y": [-1, 1], "boundary": "hostile", "points": 64},
        "initial": {"u": "where(x^2 + y^2 < 0.25, 1, 0)"},
        "simulate": {"until": 20, "frames": 3},
    }
    _, middle, last = mottle.simulate(source)["u"].interp(x=0, y=0).values
    assert np.log(middle / last) / 10 == pytest.approx(0.0398, rel=0.02)
