"""A run's buffers go when it ends. Python's collector counts objects, not bytes, so it would leave them for long."""

import gc

import mottle
import pytest

LINE, PLANE = {"x": [0, 10]}, {"x": [0, 10], "y": [0, 10], "points": 24}
LOGISTIC, RIPPLE = "laplace(u) + u*(1 - u)", "0.5 + 0.1*cos(pi*x/5)"
#: The equation, the start, the domain, and the engine that ends the run.
CASES = {
    "smooth": (LOGISTIC, RIPPLE, LINE, "spectral"),
    "switching": ("laplace(u) + 1e5*(2 + cos(pi*x/5) - u^3)", RIPPLE, LINE, "stencil"),
    "invading": (LOGISTIC, "where(x < 2, 1, 0)", LINE, "stencil"),
    "invading with a kernel": ("laplace(u) + u*(1 - conv(near, u))", "where(x < 2, 1, 0)", LINE, "stencil"),
    "hostile plane": (LOGISTIC, RIPPLE, PLANE | {"boundary": "hostile"}, "stencil"),
    "delayed": ("laplace(u) + u*(1 - delay(u, 1))", RIPPLE, LINE, "spectral"),
    "noisy": (LOGISTIC + " + 0.01*noise()", RIPPLE, LINE, "spectral"),
}


@pytest.fixture
def garbage():
    """A function that gives the names of the large things that only the collector would free."""

    def found():
        gc.set_debug(gc.DEBUG_SAVEALL)
        gc.collect()
        return {type(each).__name__ for each in gc.garbage if type(each).__module__.startswith("mottle.pde")}

    gc.collect()
    gc.disable()
    yield found
    gc.set_debug(0)
    gc.garbage.clear()
    gc.enable()


@pytest.mark.parametrize("case", CASES)
def test_a_finished_run_leaves_no_cycles(case, garbage):
    equation, start, domain, method = CASES[case]
    document = {"equations": {"u": equation}, "initial": {"u": start}, "domain": domain}
    if "conv" in equation:
        document["kernels"] = {"near": {"shape": "gaussian", "range": 0.5}}
    document["simulate"] = {"until": 3, "frames": 3}
    # A model's first run can push another test's scheme out of a full cache. That has cycles, but no buffers.
    mottle.simulate(document)
    gc.collect()
    run = mottle.simulate(document)
    assert mottle.summary(run)["method"] == method
    assert not garbage()
