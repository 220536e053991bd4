"""Steps beyond the bound of explicit stability, once a pattern has settled."""

import mottle
import numpy as np
import pytest
from mottle.runs import engines
from mottle.runs.storage.engine_layouts import LAYOUTS
from scipy.integrate import solve_ivp

POINTS, UNTIL = 256, 2500
#: Allen and Cahn's fronts attract each other at a rate of about 1e-4, while the reactions relax at 2.
FRONTS = {
    "equations": {"u": "laplace(u) + u - u^3"},
    "initial": {"u": "tanh((x - 16)/1.4)*tanh((x - 25)/1.4)"},
    "domain": {"x": [0, 40], "points": POINTS},
    "simulate": {"until": UNTIL, "frames": 2, "method": "spectral"},
}


@pytest.fixture(scope="module")
def implicitly():
    x, k = np.arange(POINTS) * 40 / POINTS, np.arange(POINTS // 2 + 1) * np.pi / 20
    bend = np.fft.irfft(-(k**2) * np.fft.rfft(np.eye(POINTS)))
    start = np.tanh((x - 16) / 1.4) * np.tanh((x - 25) / 1.4)
    options = {"jac": lambda t, u: bend + np.diag(1 - 3 * u**2), "rtol": 1e-9, "atol": 1e-10}
    end = solve_ivp(lambda t, u: bend @ u + u - u**3, (0, UNTIL), start, "Radau", **options).y[:, -1]
    assert np.abs(end - start).max() > 0.1
    return end


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_a_slow_drift_keeps_its_pace_in_long_steps(implicitly, tolerance):
    run = mottle.simulate(mottle.load(FRONTS, {"simulate.tolerance": tolerance}))
    assert np.abs(run["u"].values[-1] - implicitly).max() < 3 * tolerance
    # No Adams method is stable beyond a step of 2.4 over the fastest rate.
    assert mottle.summary(run)["steps"] < 0.6 * UNTIL / (2.4 / 2)


def test_a_snapshot_holds_the_moved_rates(monkeypatch):
    monkeypatch.setattr("mottle.pde.base.work.WORK_PER_CALL", 6e5)
    engine = engines.begin(mottle.load(FRONTS, {"simulate.tolerance": 1e-4}), threads=1)[0]
    layout = LAYOUTS[engine.name]
    while engine.t < UNTIL:
        copy = type(engine)(engine.problem)
        copy.restore(layout.read(layout.write(engine.snapshot())))
        for one in (engine, copy):
            one.advance(UNTIL)
        assert copy.t == engine.t and np.array_equal(copy.values(), engine.values())
    assert engine.diagnostics.extra_decay == pytest.approx([1], abs=0.05)
