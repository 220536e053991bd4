"""Noise on stencils, where diffusion is much faster than a step."""

import mottle
import numpy as np
import pytest
import xarray as xr
from mottle.pde.base.grid import Grid
from mottle.pde.stencil.assembly.jacobian import SecondOrderJacobian
from mottle.pde.stencil.assembly.system import StencilSystem
from mottle.pde.stencil.space.mesh import Mesh
from mottle.runs import engines
from scipy.linalg import solve_continuous_lyapunov

RIVER = "laplace(u) - 3*dx(u) - u"


def river(equation, until, frames=2, start=0, domain=None, **settings):
    source = {"equations": {"u": equation}, "initial": {"u": start}, "domain": {"x": [0, 5]} | (domain or {})}
    source["walls"] = {"u": {"left": "hostile", "right": "outflow"}}
    return mottle.load(source | {"simulate": {"until": until, "frames": frames} | settings})


def stationary_covariance(experiment, share=1.0):
    """Of a linear equation's steps, or of a frame at this share of one. It is computed, and has no sampling error."""
    engine = engines.begin(experiment, 1)[0]
    while not engine.advance(experiment.simulate.until):
        pass
    stepper, step = engine._stepper, engine._next_step()
    size = stepper.state.size

    def linear_maps(length):
        """What the step does to a state, and the covariance that its noise adds."""
        implicit, split = stepper._lengths(step._replace(length=length))
        carried, added = np.eye(size), np.zeros((size, size))
        for h, advance in [(h, stepper._substep) for h in implicit] + [(h, stepper._split_step) for h in split]:

            def response(state, normals, h=h, advance=advance):
                return advance(step._replace(length=h, normals=normals), state[None]).ravel().copy()

            on_state = np.transpose([response(unit, 0 * unit) for unit in np.eye(size)])
            on_noise = np.transpose([response(0 * unit, unit) for unit in np.eye(size)])
            carried, added = on_state @ carried, on_state @ added @ on_state.T + on_noise @ on_noise.T
        return carried, added

    carried, covariance = linear_maps(step.length)
    for _ in range(12):
        carried, covariance = carried @ carried, covariance + carried @ covariance @ carried.T
    carried, added = linear_maps(share * step.length)
    return carried @ covariance @ carried.T + added, step.length


@pytest.mark.parametrize("share", [1, 0.37])
def test_long_steps_keep_the_variance_in_a_river(share):
    """Lyapunov's equation on ever finer cells gives 0.20496 as its mean over the river, and 0.2242 at its middle."""
    covariance, step = stationary_covariance(river(f"{RIVER} + noise()", 3, domain={"points": 128}), share)
    assert step > 0.03 and np.diag(covariance).mean() == pytest.approx(0.20496, rel=2e-3)
    assert np.diag(covariance)[63:65].mean() == pytest.approx(0.2242, rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*barely resolve")
def test_long_steps_keep_the_covariance_in_the_plane():
    def second_differences(count, ghost):
        matrix = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
        matrix[[0, -1], [0, -1]] += ghost
        return matrix * count**2

    domain = {"x": [0, 1], "y": [0, 1], "points": [12, 8], "boundary": "hostile"}
    source = {"equations": {"u": "laplace(u) - u + noise()"}, "initial": {"u": 0}, "domain": domain}
    covariance, step = stationary_covariance(mottle.load(source, {"simulate.until": 3}))
    matrix = np.kron(second_differences(12, -1), np.eye(8)) + np.kron(np.eye(12), second_differences(8, -1))
    expected = solve_continuous_lyapunov(matrix - np.eye(96), -96 * np.eye(96))
    assert step > 0.03 and covariance == pytest.approx(expected, abs=1e-5)


def test_a_whole_run_has_the_roughness_of_white_noise():
    """Over short distances the field is a Brownian path in x, whose squared increments are Δx/2D."""
    result = mottle.simulate(river(f"{RIVER} + noise()", 10.1, frames=101))
    assert (result["u"][10:].diff("x") ** 2).mean() == pytest.approx(5 / 256 / 2, rel=0.05)
    assert mottle.summary(result)["steps"] < 400


@pytest.mark.parametrize(("term", "start"), [("common_noise()", 1), ("u*common_noise()", "exp(-9*x^2)")])
def test_smooth_noise_is_stable_beside_a_hostile_wall(term, start):
    """With faint noise, the river settles on the solution of u'' - 3u' - u + 1 = 0."""
    last = mottle.simulate(river(f"{RIVER} + 1 + 1e-6*{term}", 12, start=start))["u"][-1]
    roots = np.roots([1, -3, -1])
    weights = np.linalg.solve([[1, 1], roots * np.exp(5 * roots)], [-1, 0])
    assert last.values == pytest.approx(1 + np.exp(np.outer(last["x"], roots)) @ weights, abs=1e-3)


def test_long_steps_resume_to_the_same_digits():
    equation = f"{RIVER} - u^3 + noise()"
    for end in (1, 2):
        resumed = mottle.simulate(river(equation, end * 0.7, frames=end + 1), output="run.nc", resume=end > 1)
    xr.testing.assert_equal(resumed["u"], mottle.simulate(river(equation, 1.4, frames=5))["u"][::2])


@pytest.mark.parametrize("shape", [(4,), (17,), (9, 5)])
def test_the_colouring_finds_each_entry_on_a_ring(shape):
    def laplace(u):
        return sum(np.roll(u, 1, axis) - 2 * u + np.roll(u, -1, axis) for axis in range(len(shape)))

    def right_side(values):
        u, v = values.reshape(2, *shape)
        return np.ravel([laplace(u) + 3 * laplace(laplace(v)), 5 * (np.roll(u, -1, 0) - np.roll(u, 1, 0)) / 2])

    equations = {"u": "laplace(u) + 3*laplace(laplace(v))", "v": "5*dx(u)"}
    domain = {name: [0, count] for name, count in zip("xy", shape, strict=False)} | {"boundary": "periodic"}
    grid = Grid(tuple((0.0, count) for count in shape), shape)
    system = StencilSystem(mottle.load({"equations": equations, "domain": domain}).model, Mesh(grid))
    state, direction = np.random.default_rng(0).normal(size=(2, 2, grid.size))
    system.linearise_at(0.0, state)
    matrix = SecondOrderJacobian(system).entries().sparse(state.size)
    assert matrix @ direction.ravel() == pytest.approx(right_side(direction), abs=1e-6)
