"""Kernels that are cut, rescaled or reflected at a wall, and kernels that are given by their transform."""

import mottle
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erf

LENGTH = 3
LAPLACE = {"shape": "laplace", "range": 1}
#: The entry, its values, and where those have a corner or a jump.
KERNELS = {
    "tophat": ({"shape": "tophat", "range": 0.7}, lambda z: (abs(z) < 0.7) / 1.4, (-0.7, 0.7)),
    "lopsided": ({"formula": "exp(-2*abs(x - 0.4))"}, lambda z: np.exp(-2 * abs(z - 0.4)), (0.4,)),
}


def one_generation(kernel, start, domain):
    source = {"kind": "map", "equations": {"u": "conv(K, u)"}, "kernels": {"K": kernel}, "initial": {"u": start}}
    return mottle.simulate(source | {"domain": domain, "simulate": {"until": 1, "tolerance": 1e-2}})


def by_quadrature(values, corners, x, profile, walls):
    def inside(place, sign):
        breaks = [sign * (place - corner) for corner in corners if 0 < sign * (place - corner) < LENGTH]
        return quad(lambda y: values(place - sign * y) * profile(y), 0, LENGTH, points=breaks or None, epsabs=1e-13)[0]

    if walls == "reflect":
        return sum(inside(x + 2 * LENGTH * image, sign) for image in range(-4, 5) for sign in (1, -1))
    return inside(x, 1) / (by_quadrature(values, corners, x, np.ones_like, "cut") if walls == "rescale" else 1)


@pytest.mark.parametrize("walls", ["cut", "rescale", "reflect"])
@pytest.mark.parametrize("name", KERNELS)
def test_on_a_line_the_integral_is_exact_up_to_the_wall(name, walls):
    entry, values, corners = KERNELS[name]
    run = one_generation(entry | {"walls": walls}, "exp(x/2)", {"x": [0, LENGTH], "boundary": "hostile", "points": 40})
    exact = [by_quadrature(values, corners, x, lambda y: np.exp(y / 2), walls) for x in run["x"].values]
    assert run["u"].values[-1] == pytest.approx(exact, rel=2e-9)
    assert mottle.summary(run)["kernel_walls"] == {"K": walls}


@pytest.mark.parametrize("boundary", ["hostile", ["periodic", "hostile"]])
def test_in_the_plane_a_smooth_kernel_is_cut_too(boundary):
    domain = {"x": [0, 4], "y": [0, 3], "boundary": boundary, "points": 64}
    run = one_generation({"shape": "gaussian", "range": 0.5}, "1", domain)
    across, along = (
        (erf(run[axis] * 2**0.5) + erf((end - run[axis]) * 2**0.5)) / 2 for axis, end in (("x", 4), ("y", 3))
    )
    assert abs(run["u"][-1] - along * (across if boundary == "hostile" else 1)).max() < 2e-6


def dispersal(kernel, boundary, start="1", until=60, x=(0, LENGTH), equation="2*conv(K, u) - u"):
    source = {"equations": {"u": equation}, "kernels": {"K": kernel}, "initial": {"u": start}}
    return source | {"domain": {"x": x, "boundary": boundary}, "simulate": {"until": until}}


def growth_rate(run):
    return float(np.log(run["u"][-1].sum() / run["u"][-21].sum()) / (run["t"][-1] - run["t"][-21]))


@pytest.mark.parametrize(
    ("kernel", "boundary"),
    [(LAPLACE, "hostile"), (LAPLACE | {"walls": "cut"}, "no-flux"), ({"transform": "1/(1 + k^2)"}, "hostile")],
)
def test_seeds_that_leave_the_patch_are_lost(kernel, boundary):
    q = brentq(lambda q: q * np.tan(LENGTH * q / 2) - 1, 0, 1)
    run = mottle.simulate(dispersal(kernel, boundary))
    assert growth_rate(run) == pytest.approx(2 / (1 + q**2) - 1, abs=2e-6)
    assert mottle.summary(run)["kernel_walls"] == {"K": "cut"}


def test_competition_on_a_bounded_trait_axis():
    """The reference is Gauss's quadrature in a cosine series, integrated by SciPy."""
    from scipy.integrate import solve_ivp

    equation = "0.001*laplace(u) + u*(1 - x^2 - conv(K, u))"
    kernel = {"shape": "gaussian", "range": 0.5, "walls": "cut"}
    run = mottle.simulate(dispersal(kernel, "no-flux", "exp(-(x - 0.3)^2/0.01)", 500, (-1, 1), equation))
    x, weights = np.polynomial.legendre.leggauss(300)
    k = np.arange(90) * np.pi / 2
    modes = np.cos(np.outer(x + 1, k))
    project = (modes * weights[:, None]).T / (weights @ modes**2)[:, None]
    felt = np.exp(-2 * (x[:, None] - x) ** 2) / np.sqrt(np.pi / 2) * weights

    def rates(_, series):
        u = modes @ series
        return project @ (u * (1 - x**2 - felt @ u)) - 0.001 * k**2 * series

    start = project @ np.exp(-((x - 0.3) ** 2) / 0.01)
    mean = solve_ivp(rates, (0, 500), start, "LSODA", rtol=1e-9, atol=1e-12).y[0, -1]
    assert mottle.summary(run)["fields"]["u"]["mean"] == pytest.approx(mean, abs=1e-6)


def test_what_cannot_be_trusted_at_a_wall_is_said():
    with pytest.warns(mottle.MottleWarning, match="too narrow"):
        one_generation({"shape": "gaussian", "range": 0.01}, "1", {"x": [0, 3], "boundary": "hostile", "points": 32})
    with pytest.warns(mottle.MottleWarning, match="K.walls: .*periodic"):
        mottle.simulate(dispersal(LAPLACE | {"walls": "cut"}, "periodic", "2 + cos(2*pi*x/3)", 1))
    with pytest.warns(mottle.MottleWarning, match="K: .*lopsided"):
        mottle.simulate(dispersal(KERNELS["lopsided"][0], "no-flux", until=1))
    with pytest.raises(mottle.InputError, match="kernels.K.walls: it cannot be rescaled"):
        mottle.simulate(dispersal({"formula": "x*exp(-x^2)", "normalise": False, "walls": "rescale"}, "no-flux"))


LEVY = {"transform": "-abs(k)^1.5"}


@pytest.mark.parametrize("method", ["auto", "stencil"])
@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_levy_flights_damp_a_wave_at_its_power_of_k(boundary, method):
    source = dispersal(LEVY, boundary, "2 + cos(3*x)", 0.3, (0, "2*pi"), "conv(K, u)")
    run = mottle.simulate(mottle.load(source, {"simulate.method": method}))
    assert abs(run["u"][-1] - 2 - np.cos(3 * run["x"]) * np.exp(-0.3 * 3**1.5)).max() < 1e-6


def test_the_fractional_brusselators_threshold():
    """It is that for diffusion, with |k|^α in the place of k²."""
    source = {
        "equations": {"u": "conv(L, u) + 3 - (b + 1)*u + u^2*v", "v": "8*conv(L, v) + b*u - u^2*v"},
        "parameters": {"b": 3, "alpha": 1.3},
        "kernels": {"L": {"transform": "-abs(k)^alpha"}},
    }
    (found,) = mottle.summary(mottle.turing_thresholds(source, vary=("b", 1, 9)))["thresholds"]
    assert (found["value"], found["wavenumber"]) == pytest.approx(((1 + 3 / 8**0.5) ** 2, (3 / 8**0.5) ** (1 / 1.3)))


@pytest.mark.slow
def test_cauchy_flights_between_walls_say_how_accurate_they_are():
    """The eigenvalue is that of Kulczycki, Kwaśnicki, Małecki and Stós (2010)."""
    with pytest.warns(mottle.MottleWarning, match="err by about 2e-03"):
        run = mottle.simulate(dispersal({"transform": "-abs(k)"}, "hostile", "1 - x^2", 10, (-1, 1), "conv(K, u)"))
    assert growth_rate(run) == pytest.approx(-1.1577738, rel=2e-3)


@pytest.mark.slow
def test_a_transform_with_a_thin_tail_keeps_an_invasion_exact():
    """With a Gaussian kernel the speed is the least exp(s²/2)/s."""
    source = dispersal({"transform": "exp(-k^2/2)"}, "no-flux", "exp(-x^2)", 80, (0, 300), "conv(K, u) - u^2")
    (front,) = mottle.summary(mottle.fronts(mottle.simulate(source)))["fronts"]
    assert front["speed"] == pytest.approx(np.exp(0.5), rel=5e-4)


@pytest.mark.parametrize(("transform", "mass"), [("sin(2*k)/k", 2), ("(1 - cos(k))/k^2", 0.5), ("3 - k^2", 3)])
def test_a_transforms_mass_is_its_limit_at_zero(transform, mass):
    source = {"equations": {"u": "1 - conv(K, u)"}, "kernels": {"K": {"transform": transform}}}
    (found,) = mottle.summary(mottle.equilibria(source))["equilibria"]
    assert found["state"]["u"] == pytest.approx(1 / mass, rel=1e-7)


@pytest.mark.parametrize(
    ("equation", "kernel", "message"),
    [
        ("-(-laplace(u))^0.75", LEVY, 'equations.u: .*transform = "-abs'),
        ("-conv(K, u)", LEVY, "ill-posed"),
        ("conv(K, u)", {"transform": "k"}, "kernels.K.transform: .*complex"),
        ("conv(K, u)", {"transform": "1/k^2"}, "kernels.K.transform: .*at k = 0"),
        ("conv(K, u)", {"transform": "exp(-x^2)"}, "kernels.K.transform: "),
        ("conv(K, u)", LEVY | {"normalise": True}, "taken as written"),
    ],
)
def test_refusals(equation, kernel, message):
    with pytest.raises(mottle.InputError, match=message):
        mottle.simulate(dispersal(kernel, "periodic", "cos(2*pi*x/3)", 1, equation=equation))
