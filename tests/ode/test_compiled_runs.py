"""Runs without a domain go through compiled steps, and fall back on LSODA."""

import mottle
import numpy as np
import pytest
from mottle.ode.integration.trajectory import Trajectory
from scipy.integrate import solve_ivp


def run_of(equations, initial, until, frames=5, **tables):
    return mottle.simulate(
        {"equations": equations, "initial": initial, "simulate": {"until": until, "frames": frames}} | tables
    )


@pytest.fixture
def without_lsoda(monkeypatch):
    monkeypatch.delattr(Trajectory, "state_at")


def test_lorenz_agrees_with_scipy_whatever_the_frames(without_lsoda):
    lorenz, start = {"a": "10*(b - a)", "b": "a*(28 - c) - b", "c": "a*b - 8*c/3"}, {"a": 1, "b": 1, "c": 20}
    few, many = (run_of(lorenz, start, 5, frames).to_dataarray().values for frames in (5, 401))

    def rates(t, y):
        return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 * y[2] / 3]

    exact = solve_ivp(rates, (0, 5), [1, 1, 20], "DOP853", t_eval=np.linspace(0, 5, 401), rtol=1e-13, atol=1e-13).y
    assert many == pytest.approx(exact, abs=1e-6) and few[:, -1].tolist() == many[:, -1].tolist()


def test_a_stiff_flow_takes_implicit_steps(without_lsoda):
    run = run_of({"u": "-1e7*(u - v)", "v": "-v"}, {"u": 0, "v": 1}, 10)
    assert run["u"].values[1:] == pytest.approx(np.exp(-run["t"].values[1:]), rel=1e-6)
    assert mottle.summary(run)["steps"] < 2000


def test_a_map_takes_millions_of_steps(without_lsoda):
    run = run_of({"u": "u + t"}, {"u": 0}, 3_000_000, kind="map")
    assert run["u"].values.tolist() == [t * (t - 1) / 2 for t in run["t"].values.tolist()]


def test_a_source_that_starts_late_on_empty_ground_is_not_lost():
    assert run_of({"u": "where(t > 50, 1, 0)"}, {"u": 0}, 100)["u"].values == pytest.approx([0, 0, 0, 25, 50], abs=1e-6)
