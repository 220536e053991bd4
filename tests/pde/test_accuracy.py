import mottle
import mpmath
import numpy as np
import pytest
from mottle.pde.base.grid import Grid
from mottle.pde.spectral.adams import Adams, AdamsSnapshot
from mottle.pde.spectral.phi import phi_combinations, scratch_for
from mottle.pde.spectral.system import SpectralSystem
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

P1 = {
    "domain.points": 4096,
    "simulate.until": 200,
    "simulate.frames": 2,
    "initial.prey": "prey_eq + 0.01*cos(11*pi*x/100) + 0.005*sin(17*pi*x/100) + 0.005*cos(30*pi*x/100 + 1)",
    "initial.predator": "predator_eq",
}
# At x = -100, -50, 0 and 50, and the mean: ETDRK4 with 8192 points and a step of 0.004.
P1_REFERENCE = {
    "prey": [0.5832159, 0.5159794, 0.5665274, 0.5890057, 0.5599133],
    "predator": [5.3885732, 5.6199671, 5.4823255, 5.3826964, 5.3604162],
}


def test_p1_matches_its_reference_and_the_error_follows_the_tolerance():
    runs = {
        t: mottle.simulate(mottle.load("nonlocal-cooperation", P1 | {"simulate.tolerance": t}))
        for t in (1e-4, 1e-6, 1e-8)
    }
    for name, expected in P1_REFERENCE.items():
        best = runs[1e-8][name].values[-1]
        assert [*best[::1024], best.mean()] == pytest.approx(expected, abs=1.5e-7)
        for tolerance in (1e-4, 1e-6):
            assert np.abs(runs[tolerance][name].values[-1] - best).max() < 10 * tolerance * best.max()


@pytest.mark.parametrize("z", [0, 1e-9, -0.3, -3.49, -3.51, 3.6, -50, -1e6, 2j, -1 + 40j])
def test_phi_functions(z):
    rates = np.array([z], complex if isinstance(z, complex) else float)
    out = np.empty((10, 1), rates.dtype)
    phi_combinations(rates, scratch_for(rates), 0, 1, out, np.ones(1), np.eye(10))
    expected = [complex(mpmath.hyp1f1(1, m + 1, z) / mpmath.factorial(m)) for m in range(10)]
    assert out[:, 0] == pytest.approx(expected, rel=2e-13, abs=1e-21)


@pytest.mark.parametrize("points", [3, 4, 5, 6])
def test_the_order_is_one_more_than_the_points_used_even_when_stiff(spatial, points):
    # u = 1/(2 + cos(x - t)) solves this, and the stiffest mode has a rate of -1e4.
    exact, slope = "1/(2 + cos(x - t))", "sin(x - t)/(2 + cos(x - t))^2"
    curvature = "(cos(x - t)/(2 + cos(x - t))^2 + 2*sin(x - t)^2/(2 + cos(x - t))^3)"
    model = spatial({"u": f"10*laplace(u) - u^2 + ({exact})^2 - {slope} - 10*{curvature}"}, {}, 1).model
    grid = Grid(((0, 2 * np.pi),), (64,))
    system, errors = SpectralSystem(model, grid), []

    def solution(t):
        return system.rows(grid.analyse(1 / (2 + np.cos(grid.axes()[0] - t))[None]))

    def rate(t):
        system.state[:] = solution(t)
        return system.evaluate(t).copy()

    for count in (40, 80):
        method, step = Adams(system, 0.0, solution(0)), 1 / count
        history = np.array([rate(-j * step) for j in range(points)])
        method.restore(AdamsSnapshot(0.0, step, points, solution(0), solution(0), history, method.report))
        for _ in range(count):
            method.attempt()
            method.accept()
        errors.append(np.abs(method.state - solution(1)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(points + 1, abs=0.4)


@pytest.mark.filterwarnings("ignore::mottle.MottleWarning")
def test_convergence_in_space_is_spectral(spatial):
    # The source makes 1/(1.2 + cos x) a steady state, so all change is error.
    steady, curvature = "(1/(1.2 + cos(x)))", "(cos(x)/(1.2 + cos(x))^2 + 2*sin(x)^2/(1.2 + cos(x))^3)"
    equations, errors = {"u": f"laplace(u) - u^2 + {steady}^2 - {curvature}"}, []
    for points in (16, 32, 64):
        run = mottle.simulate(spatial(equations, {"u": steady}, 1, {"points": points}, 1e-13))
        errors.append(float(abs(run["u"][-1] - run["u"][0]).max()))
    assert errors[1] < errors[0] / 30 and errors[2] < errors[1] / 3000


def test_three_fields_agree_with_scipy(spatial):
    equations = {
        "u": "0.1*laplace(u) - 0.5*div(u*grad(w)) + u*(1 - conv(K, u^2 + v))",
        "v": "0.05*laplace(v) - 0.3*dx(v) + 0.02*laplace(u*v) + v*(u - mean(v)) + 0.1*sin(x)*cos(t)",
        "w": "-0.01*laplace(laplace(w)) + 0.03*laplace(u) + u - w",
    }
    initial = {"u": "1 + 0.3*cos(x)", "v": "0.5 + 0.2*sin(2*x)", "w": "cos(x)"}
    run = mottle.simulate(
        spatial(equations, initial, 2, {"points": 64}, frames=5, kernels={"K": {"shape": "gaussian", "range": 0.4}})
    )
    x, k = run["x"].values, np.arange(33)

    def apply(factor, values):
        return np.fft.irfft(factor * np.fft.rfft(values))

    def rates(t, flat):
        u, v, w = flat.reshape(3, -1)
        return np.concatenate(
            [
                0.1 * apply(-(k**2), u)
                - 0.5 * apply(1j * k, u * apply(1j * k, w))
                + u * (1 - apply(np.exp(-0.08 * k**2), u**2 + v)),
                apply(-0.05 * k**2 - 0.3j * k, v)
                + 0.02 * apply(-(k**2), u * v)
                + v * (u - v.mean())
                + 0.1 * np.sin(x) * np.cos(t),
                apply(-0.01 * k**4, w) + 0.03 * apply(-(k**2), u) + u - w,
            ]
        )

    ours = np.hstack([run[name] for name in "uvw"])
    theirs = solve_ivp(rates, (0, 2), ours[0], "LSODA", run["t"].values, rtol=1e-11, atol=1e-12).y.T
    assert ours == pytest.approx(theirs, abs=2e-8)


@pytest.mark.parametrize(
    ("kernel", "profile", "reach"),
    [
        ({"shape": "tophat", "range": 9.5}, lambda y: 1.0, (-9.5, 9.5)),
        ({"shape": "triangular", "range": 1}, lambda y: 1 - abs(y), (-1, 1)),
        ({"shape": "gaussian", "range": 0.5}, lambda y: np.exp(-2 * y * y), (-6, 6)),
        ({"shape": "laplace", "range": 0.5}, lambda y: np.exp(-2 * abs(y)), (-20, 20)),
        ({"formula": "where(x > 0, x*exp(-x), 0)"}, lambda y: y * np.exp(-y), (0, 45)),
        ({"table": [[0, 2], [1, 2], [2, 0]]}, lambda y: min(2, 4 - 2 * abs(y)), (-2, 2)),
        ({"shape": "tophat", "range": 0}, lambda y: 1.0, (-1e-9, 1e-9)),
    ],
)
def test_convolutions_match_quadrature(spatial, kernel, profile, reach):
    run = mottle.simulate(
        spatial({"u": "0", "v": "conv(K, exp(u))"}, {"u": "sin(x)", "v": 0}, 1, {"points": 64}, kernels={"K": kernel})
    )

    def area(function):
        return quad(
            function,
            *reach,
            points=[p for p in (-1, 0, 1) if reach[0] < p < reach[1]] or None,
            limit=300,
            epsabs=0,
            epsrel=1e-11,
        )[0]

    expected = [area(lambda y, x=x: profile(y) * np.exp(np.sin(x - y))) / area(profile) for x in run["x"].values[::9]]
    assert run["v"].values[-1, ::9] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_flux_form_conserves_mass(spatial, boundary):
    equations = {"u": "div((0.1 + u^2)*grad(u)) - 2*div(u*grad(v))", "v": "laplace(v*(1 + u))"}
    run = mottle.simulate(
        spatial(equations, {"u": "1 + 0.5*cos(x)", "v": "2 + cos(2*x)"}, 3, {"boundary": boundary}, 1e-4, 7)
    )
    assert run["u"].mean("x").values == pytest.approx(1, abs=1e-13)
    assert run["v"].mean("x").values == pytest.approx(2, abs=1e-13)
    assert abs(run["u"][-1] - run["u"][0]).max() > 0.1


@pytest.mark.parametrize("matrix", [[[1, -2], [2, 1]], [[1, 0], [3, 1]], [[1, 0.5], [0.2, 2]]])
def test_linear_cross_diffusion_matches_the_matrix_exponential(spatial, matrix):
    equations = {name: f"{a}*laplace(u) + {b}*laplace(v)" for name, (a, b) in zip("uv", matrix, strict=True)}
    run = mottle.simulate(spatial(equations, {"u": "cos(2*x)", "v": "-cos(2*x)"}, 0.3))
    assert [run[name].values[-1, 0] for name in "uv"] == pytest.approx(
        expm(-4 * 0.3 * np.array(matrix)) @ [1, -1], abs=1e-8
    )


def test_a_soliton_keeps_its_shape(spatial):
    run = mottle.simulate(spatial({"u": "-6*u*dx(u) - dx(laplace(u))"}, {"u": "2*sech(x)^2"}, 1, {"x": [-20, 20]}))
    assert run["u"].values[-1] == pytest.approx(2 / np.cosh(run["x"].values - 4) ** 2, abs=1e-7)


def test_a_short_pulse_of_forcing_is_not_stepped_over(spatial):
    run = mottle.simulate(spatial({"u": "laplace(u) + where(50 < t < 50.2, 1 + cos(x), 0)"}, {"u": 0}, 100))
    assert run["u"].values[-1] == pytest.approx(0.2, abs=1e-8)


def test_a_jump_between_grid_points_stays_where_it_is(spatial):
    run = mottle.simulate(
        spatial({"u": "laplace(u)"}, {"u": "where(abs(x) < 1.013, 1, 0)"}, 200, {"x": [-3, 3], "points": 64})
    )
    assert run["u"].values[-1] == pytest.approx(1.013 / 3, abs=1e-5)
    assert set(run["u"].values[0]) == {0, 1}


def test_a_map_with_a_kernel(spatial):
    run = mottle.simulate(
        spatial(
            {"u": "0.9*conv(K, u)"},
            {"u": "cos(x)"},
            4,
            {"points": 32},
            kind="map",
            kernels={"K": {"shape": "laplace", "range": 1}},
        )
    )
    assert run["u"].values[-1] == pytest.approx(0.45**4 * np.cos(run["x"].values), abs=1e-14)
