"""Stabilised explicit steps in the plane: the tiles' rates, Chebyshev's weights, and the eigenvalues behind those."""

import mottle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mottle.core.compiling.thread_pool import ThreadPool
from mottle.pde.base.grid import Grid
from mottle.pde.stencil.assembly.system import StencilSystem
from mottle.pde.stencil.space.mesh import Mesh
from mottle.pde.stencil.time.chebyshev import best_ellipse, weights_for
from mottle.pde.stencil.time.stiffness import spectrum_outline
from mottle.pde.stencil.time.sweeps import Sweeps
from mottle.pde.stencil.time.tiling import Tiling

INFLOW = {"left": "u = 1", "right": "outflow", "bottom": "hostile", "top": "dy(u) = -u"}
MODELS = {
    "taxis": ({"u": "laplace(u) - 3*div(u*grad(v)) + u*(1 - u)", "v": "2*laplace(v) + u - v"}, {}),
    "walls": ({"u": "0.05*laplace(u) - (1 + y)*dx(u) - u"}, {"walls": {"u": INFLOW}}),
    "habitat": ({"u": "div((2 + sin(x)*y)*grad(u)) + where(x < 1.1, u, -u)"}, {"walls": {"u": "no-flux"}}),
    "fourth order": ({"u": "laplace(u^3 - u) - laplace(laplace(u)) + sin(t)*mean(u)"}, {"walls": {"u": "no-flux"}}),
}


def system_for(name, shape):
    equations, tables = MODELS[name]
    experiment = mottle.load({"equations": equations, "domain": {"x": [0, 3], "y": [0, 2]}} | tables)
    return StencilSystem(experiment.simulated_model, Mesh(experiment.grid.resized(shape)))


def after_sweeps(system, start, weights, threads=1):
    sweeps = Sweeps(system, start, start.copy(), ThreadPool(threads, 2**20))
    sweeps.run(0.7, weights, np.zeros(len(start)))
    return system.state.copy()


@pytest.mark.parametrize("name", MODELS)
def test_tiles_give_the_rates_of_the_whole_system(name):
    """The mesh has several tiles along each axis, and some rough cells."""
    system, rng = system_for(name, (45, 301)), np.random.default_rng(0)
    start = rng.uniform(1, 2, system.state.shape)
    system.mark_rough(rng.random(start.shape) < 3e-4)
    rates = after_sweeps(system, start, np.array([[1.0, 0.0, 1.0]])) - start
    system.state[:] = start
    expected = system.evaluate(0.7)
    assert np.abs(rates - expected).max() < 1e-13 * np.abs(expected).max()


@pytest.mark.parametrize("threads", [1, 2])
def test_tiles_at_rest_are_woken_in_time(threads):
    """A disturbance spreads from one cell over many tiles, which are passed over until it arrives."""
    system = system_for("taxis", (160, 40))
    start = np.zeros(system.state.shape)
    start[0, 20] = 1.5
    weights = np.tile([0.3, 0.4, 2e-5], (14, 1))
    found = after_sweeps(system, start, weights, threads)
    before, now = start, start
    for alpha, beta, gamma in weights:
        system.state[:] = now
        before, now = now, now + alpha * (start - now + gamma * system.evaluate(0.7)) + beta * (now - before)
    by_line = np.abs([found, now]).reshape(2, 2, 160, 40).max(-1)
    assert by_line[0] == pytest.approx(by_line[1], rel=1e-9, abs=0) and by_line[1, 0, 50] > by_line[1, 0, 80] == 0


@pytest.mark.parametrize("ends", ["periodic", "mirror"])
@pytest.mark.parametrize("halo", [4, 16])
def test_in_a_wavefront_each_tile_waits_for_the_last_sweep_around_it(ends, halo):
    tiling = Tiling(Grid(((0, 1), (0, 1)), (1000, 600), (ends, ends)), halo, 1)
    sweeps, tiles, after = tiling.schedule(30, opens=False).T
    number = np.full((30, len(tiling.tiles)), -1)
    number[sweeps, tiles] = np.arange(len(sweeps))
    assert (number >= 0).all() and (np.diff(sweeps) < 0).any()
    assert (number[:-1, tiling.around()].max(-1) < after[number[1:]]).all()


def error_left(ellipse, eigenvalues):
    """The iteration itself, for A y = 0 from y = 1."""
    before = now = np.ones(len(eigenvalues), complex)
    for alpha, beta in weights_for(ellipse):
        before, now = now, now - alpha * eigenvalues * now + beta * (now - before)
    return np.abs(now).max()


@given(st.floats(-3, 4), st.floats(-3, 1) | st.none(), st.floats(-2.5, -0.5), st.integers(0, 2**32))
def test_the_sweeps_reduce_every_error_by_the_factor_asked_for(decay, frequency, reduction, seed):
    corners = 1 + 10**decay * np.array([0, 1]) + (0j if frequency is None else 1j * 10**frequency)
    real, imaginary = np.random.default_rng(seed).random((2, 200))
    inside = 1 + 10**decay * real + 1j * corners.imag[0] * (2 * imaginary - 1)
    ellipse = best_ellipse(corners, 10**reduction)
    assert error_left(ellipse, inside) <= 1.001 * 10**reduction


def test_the_sweeps_grow_with_the_root_of_the_stiffness():
    assert best_ellipse(np.array([1 + 1e4 + 0j]), 0.01).sweeps == pytest.approx(np.log(200) * 100 / 2, abs=1)


@pytest.mark.parametrize("name", ["taxis", "walls", "habitat"])
def test_the_outline_leads_to_sweeps_that_damp_the_true_eigenvalues(name):
    system = system_for(name, (16, 16))
    x, y = (np.ravel(c) for c in np.broadcast_arrays(*system.mesh.grid.coordinates()))
    system.state[:] = 1 + 0.5 * np.sin(2 * np.pi * x / 3) * np.cos(np.pi * y)
    system.evaluate(0.0)
    system.linearise()
    outline, columns = spectrum_outline(system), []
    for direction in np.eye(system.state.size):
        system.direction.ravel()[:] = direction
        columns.append(system.vary().ravel().copy())
    true = np.linalg.eigvals(np.transpose(columns))
    for gamma in (1e-3, 0.1):
        ellipse, decaying = best_ellipse(1 - 1.08 * gamma * outline, 0.01), 1 - gamma * true[true.real < 0]
        assert error_left(ellipse, decaying) < 0.0125 and ellipse.sweeps <= 3 * best_ellipse(decaying, 0.01).sweeps
