"""Well-known stiff problems at default settings. Values without a formula are from other solvers."""

import warnings
from pathlib import Path

import mottle
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

BENCHMARKS = Path(__file__).parents[3] / "benchmarks" / "stiff"
MUSSELS = {
    "equations": {"A": "(1.1 - A)*100 - A*M - 360*dx(A)", "M": "0.02*A*M - 0.02*150/(150 + M)*M + 0.0005*laplace(M)"},
    "domain": {"x": [0, 50]},
    "initial": {"A": "A_eq", "M": "M_eq*(1 + 0.1*cos(2*pi*8*x/50))"},
}
SWARM = {
    "equations": {"rho": "-div(rho*grad(2*conv(K, rho))) + div(rho^2*grad(rho))"},
    "kernels": {"K": {"shape": "laplace", "range": 1}},
    "domain": {"x": [0, "8*pi"]},
    "initial": {"rho": "0.4 + 0.01*noise()"},
}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("drylands", [0.1177296, 0.0901947]),
        ("spike", [0.01297036]),
        ("lethal-surroundings", [0.0652485]),
        ("varying-diffusivity", [0.4769152, 0.3965944]),
    ],
)
def test_a_case_matches_its_value_in_few_steps(name, values):
    experiment = mottle.load(BENCHMARKS / f"{name}.toml")
    run = mottle.simulate(experiment)
    last, found = run[experiment.fields[0]].values[-1], mottle.summary(run)
    assert [last.mean(), last.std()][: len(values)] == pytest.approx(values, rel=5e-6)
    assert found["method"] == "stencil" and found["steps"] < 1500 and found["points"] <= 8192


def test_equivalent_spellings_take_the_same_steps():
    first = mottle.load(BENCHMARKS / "drylands.toml")
    runs = [mottle.simulate(first.updated(change)) for change in ({}, {"equations.h": "p - I*h + dh*div(2*h*grad(h))"})]
    assert mottle.summary(runs[1])["steps"] == pytest.approx(mottle.summary(runs[0])["steps"], rel=0.02)
    assert runs[1]["b"].values == pytest.approx(runs[0]["b"].values, abs=1e-6)


def test_an_invasion_leaves_the_ground_ahead_empty(spatial):
    run = mottle.simulate(
        spatial({"u": "laplace(u) + u*(1 - u)"}, {"u": "exp(-x^2)"}, 200, {"x": [-500, 500]}, 1e-6, 101)
    )
    assert abs(run["u"].where(abs(run["x"]) > 450)).max() < 1e-12 and run["u"].min() >= 0
    assert [front["speed"] for front in mottle.summary(mottle.fronts(run))["fronts"]] == pytest.approx([2, 2], rel=2e-3)


def test_so_does_a_map_with_stages(spatial):
    equations = {"J": "0.3*J + 2*conv(K, A*exp(-(J + A)))", "A": "0.4*J + 0.5*A"}
    tables = {"kind": "map", "kernels": {"K": {"shape": "laplace", "range": 1}}}
    domain = {"x": [-300, 300], "points": 4096}
    run = mottle.simulate(spatial(equations, {"J": 0, "A": "0.5*exp(-x^2)"}, 150, domain, 1e-6, 151, **tables))
    speeds = [front["speed"] for front in mottle.summary(mottle.fronts(run))["fronts"]]
    assert speeds == pytest.approx([0.7005170] * 2, rel=2e-3)


def test_a_sharp_front_moves_at_its_exact_speed_and_its_error_is_stated(spatial):
    walls, start = {"x": [-20, 40], "boundary": "no-flux"}, {"u": "max(0, 1 - exp((x - 10)/2))"}
    run = mottle.simulate(spatial({"u": "laplace(u^2) + u*(1 - u)"}, start, 15, walls, 1e-6, 101))
    exact = np.maximum(0, 1 - np.exp((run["x"] - 10 - run["t"]) / 2))
    (note,) = mottle.summary(run)["notes"]
    stated = float(note.split("the error is about ")[1].split()[0])
    assert stated / 5 < abs(run["u"] - exact).max() < 2 * stated < 1e-2 and run["u"].min() >= 0
    assert run["u"][-1].mean().item() == pytest.approx(exact.isel(t=-1).mean().item(), rel=1e-4)
    assert mottle.summary(run)["pattern"]["speed"] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("start", ["where(x < 20, 1, 0)", "where(x < 20, 1, 0) + 0*noise()"])
def test_a_thin_front_from_a_step_is_not_held_by_the_mesh(spatial, start):
    """Nagumo's speed is √(D/2)(1 - 2a). A start with noise cannot be sampled again, and so begins too coarse."""
    walls = {"x": [0, 400], "boundary": "no-flux"}
    experiment = spatial({"u": "0.0005*laplace(u) + u*(1 - u)*(u - 0.4)"}, {"u": start}, 450, walls, 1e-3, 4)
    with warnings.catch_warnings(action="ignore", category=mottle.MottleWarning):
        run = mottle.simulate(experiment.updated({"simulate.method": "stencil"}))
    assert 400 * np.diff(run["u"].mean("x"))[-1] / 150 == pytest.approx(0.2 * np.sqrt(0.00025), rel=0.02)


def test_a_threshold_front_moves_at_its_exact_speed(spatial):
    """McKean's equation: the speed is (1 - 2a)/√(a(1 - a))."""
    walls, start = {"x": [0, 60], "boundary": "no-flux", "points": 512}, {"u": "(1 - tanh(x - 10))/2"}
    run = mottle.simulate(spatial({"u": "laplace(u) - u + heaviside(u - 0.25)"}, start, 30, walls, 1e-6, 4))
    assert 60 * np.diff(run["u"].mean("x"))[-1] / 10 == pytest.approx(0.5 / np.sqrt(0.25 * 0.75), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "stencil"])
def test_fast_advection_does_not_bind_the_step(method):
    """The reference takes the algae as settled at each moment, which they are to about 1e-4."""
    run = mottle.simulate(mottle.load(MUSSELS, {"simulate.until": 600, "simulate.method": method}))
    count = 128
    k = 2 * np.pi * np.fft.fftfreq(count, 50 / 8 / count)
    derivative = np.fft.ifft(1j * k[:, None] * np.fft.fft(np.eye(count), axis=0), axis=0).real

    def rates(t, mussels):
        algae = np.linalg.solve(np.diag(100 + mussels) + 360 * derivative, np.full(count, 110.0))
        return mussels * (0.02 * algae - 3 / (150 + mussels)) + 0.0005 * derivative @ (derivative @ mussels)

    start = run["M"][0].mean().item() * (1 + 0.1 * np.cos(2 * np.pi * np.arange(count) / count))
    end = solve_ivp(rates, (0, 600), start, rtol=1e-7).y[:, -1]
    assert [run["M"][-1].mean(), run["M"][-1].std()] == pytest.approx([end.mean(), end.std()], rel=1e-3)
    assert mottle.summary(run)["steps"] < 1000


@pytest.mark.slow
def test_a_swarm_keeps_its_mass_and_its_sign():
    run = mottle.simulate(SWARM)
    assert np.ptp(run["rho"].mean("x").values) < 1e-12 and 0 <= run["rho"].min() < 1e-6
    assert mottle.summary(run)["points"] <= 2048


@pytest.mark.slow
def test_a_disc_that_is_switched_on_in_the_plane():
    """Diffusion is so fast that the means nearly follow the uniform equations, with the disc's share of the source."""
    run = mottle.simulate(BENCHMARKS / "forced-disc.toml")

    def rates(t, state):
        u, v = state
        return [1 + u * u * v - 4.4 * u + 0.05 * np.pi * (t >= 1.1), 3.4 * u - u * u * v]

    means = run[["u", "v"]].mean(["x", "y"]).to_dataarray().values
    path = solve_ivp(rates, (0.5, 11.5), means[:, 1], t_eval=run["t"].values[1:], rtol=1e-9, max_step=0.01)
    assert means[:, 1:] == pytest.approx(path.y, rel=2e-3)


@pytest.mark.slow
def test_barenblatts_solution_in_the_plane(spatial):
    plane = {"x": [-8, 8], "y": [-8, 8], "points": 96}
    run = mottle.simulate(spatial({"u": "laplace(u^2)"}, {"u": "max(1 - (x^2 + y^2)/16, 0)"}, 3, plane, 1e-6))
    exact = np.maximum(1 - (run["x"] ** 2 + run["y"] ** 2) / 32, 0) / 2
    assert abs(run["u"][-1] - exact).max() < 1e-2 and abs(run["u"][-1] - exact).mean() < 2e-4


@pytest.mark.slow
def test_an_invasion_in_the_plane_is_round_and_leaves_the_corners_empty(spatial):
    """The reference solves the radial equation by second-order differences."""
    plane = {"x": [0, 45], "y": [0, 45], "boundary": "no-flux"}
    run = mottle.simulate(spatial({"u": "laplace(u) + u*(1 - u)"}, {"u": "exp(-(x^2 + y^2)/4)"}, 15, plane, 1e-5))
    faces, h = np.linspace(0, 70, 2801, retstep=True)
    r = faces[1:] - h / 2

    def rates(t, u):
        return np.diff(faces * np.diff(u, prepend=u[0], append=u[-1])) / (r * h * h) + u * (1 - u)

    radial = solve_ivp(rates, (0, 15), np.exp(-(r**2) / 4), "LSODA", rtol=1e-8, atol=1e-14, lband=1, uband=1).y[:, -1]
    assert run["u"].values[-1] == pytest.approx(np.interp(np.hypot(run["x"], run["y"]), r, radial), abs=1e-3)
    assert 0 <= run["u"].values[-1, -1, -1] < 1e-17


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_a_corner_within_a_loose_tolerance_costs_few_cells_and_steps(on_stencils, tolerance):
    equations = {"u": "laplace(u^2) + where(abs(x) < 2, u*(1 - u), -1000*u)"}
    run = on_stencils(equations, {"u": "max(1 - x^2, 0)"}, 100, {"x": [-3, 3]}, tolerance)
    # At rest, the flux 2 u u' has a first integral inside the patch and one outside, and they meet at its edge.
    top = run["u"][-1].max().item()
    potential = np.polynomial.Polynomial([0, 0, 0, 4 / 3, -1])
    edge = brentq(lambda u: potential(top) - potential(u) - 4000 / 3 * u**3, 0, top)
    half_width = quad(lambda u: 2 * u / np.sqrt(potential(top) - potential(u)), edge, top)[0]
    assert half_width == pytest.approx(2, rel=1e-3)
    assert run.sizes["x"] <= 8192 and mottle.summary(run)["steps"] < 1000
