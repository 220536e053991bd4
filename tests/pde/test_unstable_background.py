"""Empty ground that is stable at first, and turns unstable once the other fields have settled."""

import mottle
import numpy as np
import pytest
from mottle.pde.base.unstable_background import unstable_background
from scipy.special import erfc


@pytest.mark.parametrize(("reaction", "growth"), [("u*v - u", 2), ("u^2*v - u", None), ("u^2*v + u*v^2 - u", 8)])
def test_growth_once_the_resource_has_reached_three(reaction, growth):
    equations = {"u": f"laplace(u) + {reaction}", "v": "laplace(v) + 3 - v"}
    experiment = mottle.load({"equations": equations, "domain": {"x": [0, 10], "points": 64}})
    start = np.array([np.where(experiment.grid.axes()[0] < 1, 1.0, 0.0), np.full(64, 0.5)])
    background = unstable_background(experiment.model, experiment.grid, start, [0.0])
    assert (background.growth if background else None) == pytest.approx(growth)


def test_a_drift_is_measured_against_the_speed_of_a_pulled_front():
    equations = {"u": "0.25*laplace(u) - 3*dx(u) + 8*dy(u) + 4*u*(1 - u)"}
    experiment = mottle.load({"equations": equations, "domain": {"x": [0, 10], "y": [0, 10], "points": 32}})
    start = np.zeros((1, 32, 32))
    start[0, :3, :3] = 1.0
    assert unstable_background(experiment.model, experiment.grid, start, [0.0]).peclet_numbers == pytest.approx(
        (1.5, 4)
    )


def test_a_vanishing_growth_under_a_drift_costs_few_steps_and_keeps_its_peclet_number():
    """The mesh needs the true number, v / 2√(rD). Only its effect on the steps is bounded."""
    document = {"domain": {"x": [0, 100]}, "initial": {"u": "where(abs(x - 20) < 5, 1, 0)"}, "simulate": {"until": 20}}
    slow, slower = (
        mottle.load(document | {"equations": {"u": f"laplace(u) - dx(u) + {rate}*u*(1 - u)"}}) for rate in (1e-6, 1e-10)
    )
    grid = slow.grid.resized([256])
    start = 1.0 * (np.abs(grid.axes()[0] - 20) < 5)[None]
    assert unstable_background(slow.model, grid, start, [0.0]).peclet_numbers[0] == pytest.approx(500, rel=0.05)
    steps = [mottle.summary(mottle.simulate(each))["steps"] for each in (slow, slower)]
    assert steps[1] < 1.2 * steps[0]


@pytest.mark.parametrize(("tolerance", "allowed"), [(1e-6, 1e-4), (1e-4, 2e-2)])
def test_both_edges_of_an_invasion_keep_their_digits_under_a_fast_drift(tolerance, allowed):
    drift, until = 20, 8
    experiment = {
        "equations": {"u": f"laplace(u) - {drift}*dx(u) + u"},
        "domain": {"x": [-400, 400]},
        "initial": {"u": "where(abs(x) < 5, 1, 0)"},
        "simulate": {"until": until, "frames": 2, "tolerance": tolerance},
    }
    run = mottle.simulate(mottle.load(experiment))
    distance, spread = np.abs(run["x"].values - drift * until), np.sqrt(4 * until)
    exact = np.exp(until) * (erfc((distance - 5) / spread) - erfc((distance + 5) / spread)) / 2
    # With saturation, the front would be where this is about 1.
    inside = exact > 0.1
    assert run["u"].values[-1][inside] == pytest.approx(exact[inside], rel=allowed)
    assert run["u"].values[-1][~inside].max() < 0.11
