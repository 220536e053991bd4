"""The orders of accuracy in space and time, against closed forms."""

import mottle
import numpy as np
import pytest
import sympy
from mottle.pde.base.grid import Grid
from mottle.pde.stencil.assembly.system import StencilSystem
from mottle.pde.stencil.linear.factorisations import factorisation_for
from mottle.pde.stencil.space.mesh import Grading, Mesh
from mottle.pde.stencil.space.remap import remap
from mottle.pde.stencil.time.bdf import ROWS, Bdf
from scipy.special import j0, j1

X, Y = sympy.symbols("x y")
EQUATION = "laplace(u^2) + div((2 + cos(x))*grad(u)) - div(u*grad(exp(u))) + dx(u)^2 - laplace(laplace(u))/9"


def domain(dimension, periodic):
    return {"boundary": "periodic" if periodic else "no-flux"} | ({"y": [0, "2*pi"]} if dimension == 2 else {})


def ends(periodic):
    return ("periodic" if periodic else "mirror",)


def exact_rate(u, axes):
    def divergence(weight, potential):
        return sum(sympy.diff(weight * sympy.diff(potential, axis), axis) for axis in axes)

    spreading = divergence(1, u**2) + divergence(2 + sympy.cos(X), u) - divergence(u, sympy.exp(u))
    return spreading + sympy.diff(u, X) ** 2 - divergence(1, divergence(1, u)) / 9


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_scheme_has_eighth_order(spatial, dimension, periodic):
    axes = (X, Y)[:dimension]
    u = 1 + sympy.cos(X) * sympy.cos(axes[-1]) / 2
    model, errors = spatial({"u": EQUATION}, {}, 1, domain(dimension, periodic)).model, []
    for points in (48, 96):
        grid = Grid(((0, 2 * np.pi),) * dimension, (points,) * dimension, ends(periodic) * dimension)
        system = StencilSystem(model, Mesh(grid))
        system.state[0] = sympy.lambdify(axes, u)(*grid.coordinates()).ravel()
        exact = sympy.lambdify(axes, exact_rate(u, axes))(*grid.coordinates()).ravel()
        errors.append(np.abs(system.evaluate(0.0)[0] - exact).max())
    assert orders(errors) == pytest.approx(8, abs=0.3)


@pytest.mark.parametrize("periodic", [True, False])
def test_so_has_a_graded_mesh(spatial, periodic):
    line = Grid(((0, 2 * np.pi),), (16,), ends(periodic))
    model, errors = spatial({"u": "laplace(u)"}, {}, 1, domain(1, periodic)).model, []
    for points in (96, 192):
        system = StencilSystem(model, Mesh(line.resized([points]), Grading(line, (2.0,), 0.05)))
        system.state[0] = np.cos(system.mesh.axes[0].centres)
        errors.append(np.abs(system.evaluate(0.0) + system.state).max())
    assert orders(errors) > 7.3


@pytest.mark.parametrize(
    ("dimension", "shape", "gain"),
    [
        (1, "tophat", np.sin(2 * 0.7) / (2 * 0.7)),
        (1, "laplace", 1 / (1 + 1.4**2)),
        (2, "tophat", 2 * j1(1.4) / 1.4),
        (2, "triangular", None),
    ],
)
def test_so_has_a_convolution(spatial, dimension, shape, gain):
    if gain is None:
        # The cone's Hankel transform, by the midpoint rule.
        r = (np.arange(200_000) + 0.5) / 200_000
        gain = np.mean(6 * (1 - r) * r * j0(1.4 * r))
    kernels = {"K": {"shape": shape, "range": 0.7}}
    model, errors = spatial({"u": "conv(K, u)"}, {}, 1, domain(dimension, False), kernels=kernels).model, []
    for points in (24, 48):
        grid = Grid(((0, 2 * np.pi),) * dimension, (points,) * dimension, ("mirror",) * dimension)
        system = StencilSystem(model, Mesh(grid))
        system.state[0] = np.broadcast_to(np.cos(2 * grid.coordinates()[0]), grid.shape).ravel()
        errors.append(np.abs(system.evaluate(0.0) - gain * system.state).max())
    assert orders(errors) > 7 and errors[-1] < 1e-7


def test_so_has_a_change_of_mesh():
    errors = []
    for points in (32, 64):
        old, new = (Grid(((0, 2 * np.pi),), (count,), ("mirror",)) for count in (points, 3 * points - 5))
        moved = remap(np.cos(2 * old.axes()[0])[None], Mesh(old), Mesh(new))
        errors.append(np.abs(moved - np.cos(2 * new.axes()[0])).max())
    assert orders(errors) == pytest.approx(8, abs=0.3)


def test_a_whole_run_has_eighth_order_in_space(on_stencils):
    errors = []
    for points in (256, 512):
        # Fisher's equation has this wave (Ablowitz and Zeppetella). The walls are too far to matter.
        walls = {"x": [-80, 80], "points": points, "boundary": "no-flux"}
        start = {"u": "(1 + exp(x/sqrt(6)))^-2"}
        run = on_stencils({"u": "laplace(u) + u*(1 - u)"}, start, 3, walls, 1e-13, coarse=True)
        errors.append(np.abs(run["u"].values[-1] - (1 + np.exp(run["x"].values / 6**0.5 - 2.5)) ** -2).max())
    assert orders(errors) == pytest.approx(8, abs=0.5)


def differences_of(function, step, order):
    rows = np.zeros((ROWS, 1, 1))
    values = function(-step * np.arange(order + 1))
    for m in range(order + 1):
        rows[m] = (-1) ** m * np.diff(values, m)[0]
    return rows


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_each_formula_and_its_dense_output_have_their_order_in_time(order):
    """y' = -y, with a step that changes half-way."""
    at_end, between = [], []
    for steps in (40, 80):
        new = np.zeros((1, 1))
        method = Bdf(differences_of(lambda t: np.exp(-t), 1 / steps, order), new, 0.0, 1 / steps, order)
        for count in range(steps + steps // 2):
            if count == steps // 2:
                method.set_step(method.step / 2)
            method.predict()
            new[:] = method.known / (1 + method.gamma)
            method.accept()
        at_end.append(abs(method.state.item() - np.exp(-1)))
        between.append(abs(method.interpolate(1 - 0.2 / steps).item() - np.exp(0.2 / steps - 1)))
    assert [*orders(at_end), *orders(between)] == pytest.approx([order] * 2, abs=0.25)


def test_a_whole_run_has_fifth_order_in_time(on_stencils):
    steps, errors = [], []
    for tolerance in (1e-6, 1e-10):
        run = on_stencils({"u": "(laplace(u) + u)/100 - dx(u)"}, {"u": "cos(x)"}, 40, {"points": 256}, tolerance)
        steps.append(mottle.summary(run)["steps"])
        errors.append(np.abs(run["u"].values[-1] - np.cos(run["x"].values - 40)).max())
    assert np.log(errors[0] / errors[1]) / np.log(steps[1] / steps[0]) > 4.5 and errors[1] < 1e-7


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("points", [5, 37])
def test_the_banded_matrix_is_the_exact_jacobian(spatial, periodic, points):
    equations = {"u": "laplace(u^2) - div(u*grad(v)) + where(x < 2, u*v, -u)", "v": "laplace(v) + sin(u)"}
    model = spatial(equations, {}, 1, domain(1, periodic)).model
    system, rng = (
        StencilSystem(model, Mesh(Grid(((0, 2 * np.pi),), (points,), ends(periodic)))),
        np.random.default_rng(0),
    )
    state, right = rng.uniform(1, 2, (2, 2, points))
    system.state[:] = state
    system.evaluate(0.0)
    system.linearise()
    solution = right.copy()
    matrix = factorisation_for(system, solution, needs_robust=False)
    matrix.linearise()
    matrix.prepare(0.01)
    matrix.solve()
    rates = []
    for sign in (1, -1):
        system.state[:] = state + sign * 1e-6 * solution
        rates.append(system.evaluate(0.0).copy())
    assert solution - 0.01 * (rates[0] - rates[1]) / 2e-6 == pytest.approx(right, abs=1e-7)
