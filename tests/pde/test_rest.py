"""Empty ground that is stable at first, and turns unstable once the other fields have settled."""

import mottle
import numpy as np
import pytest
from mottle.pde.rest import unstable_rest


@pytest.mark.parametrize(("reaction", "growth"), [("u*v - u", 2), ("u^2*v - u", None), ("u^2*v + u*v^2 - u", 8)])
def test_growth_once_the_resource_has_reached_three(reaction, growth):
    equations = {"u": f"laplace(u) + {reaction}", "v": "laplace(v) + 3 - v"}
    experiment = mottle.load({"equations": equations, "domain": {"x": [0, 10], "points": 64}})
    start = np.array([np.where(experiment.grid.axes()[0] < 1, 1.0, 0.0), np.full(64, 0.5)])
    rest = unstable_rest(experiment.model, experiment.grid, start, [0.0])
    assert (rest.growth if rest else None) == pytest.approx(growth)
