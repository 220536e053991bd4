import warnings

import mottle
import pytest


@pytest.fixture
def on_stencils(spatial):
    """A run of the stencil engine, at the default tolerance. With `coarse`, its warnings are expected."""

    def run(equations, initial, until, domain=None, tolerance=1e-6, frames=3, coarse=False, **tables):
        experiment = spatial(equations, initial, until, domain, tolerance, frames, **tables)
        with warnings.catch_warnings(action="ignore" if coarse else "error", category=mottle.MottleWarning):
            return mottle.simulate(experiment.updated({"simulate.method": "stencil"}))

    return run
