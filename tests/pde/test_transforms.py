"""The planned transforms against SciPy's, and what a step does to save them."""

import mottle
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.core.compiling.buffers import aligned
from mottle.pde.base.grid import Grid
from mottle.pde.fourier import libraries, transforms
from mottle.pde.fourier.tables import order_in_band
from mottle.pde.spectral.system import SpectralSystem, program_on
from scipy import fft

#: Lengths with every radix, the shortest of each loop, and some that FFTW must take.
lengths = st.sampled_from([4, 7, 8, 9, 15, 16, 40, 48, 56, 64, 72, 80, 120, 128, 200, 256])


def expected(values, periodic, parity):
    if periodic:
        return fft.rfftn(values)
    for axis, odd in enumerate(parity):
        padding = [(odd, 1 - odd) if other == axis else (0, 0) for other in range(values.ndim)]
        values = np.pad((fft.dst if odd else fft.dct)(values, axis=axis), padding)
    return values


def check_both_ways(shape, periodic, parity):
    grid = Grid(((0, 1),) * len(shape), shape, ("periodic" if periodic else "mirror",) * len(shape))
    values, spectrum = aligned(shape), aligned(grid.spectral_shape, grid.dtype)
    forward, backward = (transforms.plan(grid, values, spectrum, [parity], way) for way in (True, False))
    values[:] = start = np.random.default_rng(0).normal(size=shape)
    for call in forward:
        call()
    right, found = expected(start, periodic, parity), spectrum.copy()
    assert np.abs(found - right).max() < 3e-15 * np.abs(right).max()
    for call in backward:
        call()
    assert np.abs(values * transforms.normalisation(grid) - start).max() < 1e-14
    assert np.array_equal(spectrum, found)


@settings(max_examples=80)
@given(st.lists(lengths, min_size=1, max_size=2), st.booleans(), st.lists(st.integers(0, 1), min_size=2, max_size=2))
def test_any_shape_and_parity(shape, periodic, parity):
    check_both_ways(tuple(shape), periodic, tuple(0 if periodic else odd for odd in parity[: len(shape)]))


@pytest.mark.parametrize("shape", [(7,), (28,), (7, 9), (14, 22), (14, 64), (64, 14)])
@pytest.mark.parametrize("parity", [None, (0, 0), (0, 1), (1, 0), (1, 1)], ids=str)
def test_scipy_fills_the_same_buffers_in_place_of_fftw(monkeypatch, shape, parity):
    monkeypatch.setattr(libraries, "Plan", None)
    check_both_ways(shape, parity is None, (parity or (0, 0))[: len(shape)])


@pytest.mark.parametrize("shape", [(4096,), (30720,), (2**17,), (640, 384)])
@pytest.mark.parametrize("periodic", [True, False])
def test_large_grids_which_are_taken_in_parts(shape, periodic):
    check_both_ways(shape, periodic, (0,) * len(shape))


@pytest.mark.parametrize("points", [48, 80, 600, 1024])
def test_a_constant_has_exact_zeros_and_no_mode_has_a_stray_imaginary_part(points):
    grid, values, spectrum = Grid(((0, 1),), (points,)), aligned((points,)), aligned((points // 2 + 1,), complex)
    (forward,), (backward,) = (transforms.plan(grid, values, spectrum, [(0,)], way) for way in (True, False))
    values[:] = np.pi
    forward()
    assert not spectrum[1:].any()
    spectrum[0], spectrum[-1] = 2 + 3j, 5j
    backward()
    assert (values == 2).all()


@pytest.mark.parametrize("points", [4, 6, 10, 16, 30, 48, 64, 250, 512, 1080])
def test_a_band_holds_the_same_values_in_another_order(points):
    grid, start = Grid(((0, 1),) * 2, (16, points)), np.random.default_rng(0).normal(size=(16, points))
    assert transforms.has_quick_bands(grid)
    values, modes, order = aligned((start.size,)), aligned((16, points // 2 + 1), complex), order_in_band(16, points)
    values[:] = start.ravel()[order]
    transforms.of_band(grid, values, modes, (0, 0), forward=True)()
    assert np.abs(modes - fft.rfft(start)).max() < 3e-15 * np.abs(modes).max()
    modes[:, [0, -1]] += 1j
    transforms.of_band(grid, values, modes, (0, 0), forward=False)()
    assert np.abs(values / points - start.ravel()[order]).max() < 1e-14


@pytest.mark.parametrize("shape", [(64, 64), (24, 30), (320, 256), (20, 32), (16, 15), (16, 28)])
def test_a_coefficient_meets_its_own_point_in_a_plane(spatial, shape):
    domain = {"y": [0, "2*pi"], "points": list(shape)}
    experiment = spatial({"u": "(2 + cos(x + 2*y))*u*v", "v": "sin(y)*u^2 + cos(x)"}, {}, 1, domain)
    (u, v), (x, y) = (values := np.random.default_rng(1).random((2, *shape))), experiment.grid.coordinates()
    rates = SpectralSystem(experiment.model, experiment.grid).right_side(0.0, values)
    assert np.abs(rates - [(2 + np.cos(x + 2 * y)) * u * v, np.sin(y) * u**2 + np.cos(x)]).max() < 1e-13


@pytest.mark.parametrize("along", ["x", "y"])
def test_unstable_stripes_get_no_seed_from_rounding(spatial, along):
    """Waves across them would grow by e^100."""
    equations = {"u": "0.5*u - u^3 - (u + 2*laplace(u) + laplace(laplace(u)))"}
    domain = {"x": [0, "16*pi"], "y": [0, "16*pi"], "points": 96}
    run = mottle.simulate(spatial(equations, {"u": f"0.5*cos(0.75*{along})"}, 600, domain))
    across = run["u"].isel(t=-1).std("y" if along == "x" else "x")
    assert run["u"].isel(t=-1).max() > 0.1 and across.max() < 1e-12


CASES = {
    # The equations, the same for NumPy, and the transforms to the grid and back that they need.
    "a shared reaction": (
        {"u": "0.04*(1 - u) - u*v^2", "v": "u*v^2 - 0.1*v"},
        lambda u, v: [0.04 * (1 - u) - u * v**2, u * v**2 - 0.1 * v],
        (2, 1),
    ),
    "predation with two coefficients": (
        {"u": "2*u - 3*u*v/(1 + u)", "v": "0.5*u*v/(1 + u) - v"},
        lambda u, v: [2 * u - 3 * u * v / (1 + u), 0.5 * u * v / (1 + u) - v],
        (2, 1),
    ),
    "a linear recovery": (
        {"u": "u - u^3 - v + 1", "v": "u - v - 2"},
        lambda u, v: [u - u**3 - v + 1, u - v - 2],
        (1, 1),
    ),
    "nothing nonlinear": ({"u": "v", "v": "3"}, lambda u, v: [v, 3 + 0 * v], (0, 0)),
    "nothing to save": (
        {"u": "u*(1 - u) - u*v", "v": "u*v - v"},
        lambda u, v: [u * (1 - u) - u * v, u * v - v],
        (2, 2),
    ),
}


@pytest.mark.parametrize("domain", [{}, {"boundary": "no-flux"}, {"y": [0, 1]}], ids=["ring", "walls", "plane"])
@pytest.mark.parametrize("name", CASES)
def test_shared_and_linear_terms_need_no_transform_of_their_own(spatial, name, domain):
    equations, by_hand, counts = CASES[name]
    experiment = spatial(equations, {}, 1, domain | {"points": 64})
    program, values = (
        program_on(experiment.model, experiment.grid),
        np.random.default_rng(1).random((2, *experiment.grid.shape)),
    )
    assert (len(program.inputs), len(program.outputs)) == counts
    rates = SpectralSystem(experiment.model, experiment.grid).right_side(0.0, values)
    assert np.abs(rates - by_hand(*values)).max() < 1e-13


PLANE = {"y": [0, 5], "points": [320, 256]}


@pytest.mark.parametrize(
    ("transport", "domain"),
    [
        ("0", PLANE),
        ("dx(u) + 0.1*laplace(v)", PLANE),
        ("where(x + y < 3.1, u, 0)", PLANE | {"boundary": "no-flux"}),
        ("dx(u*v)", {"points": 2**16}),
    ],
)
@pytest.mark.filterwarnings("ignore::mottle.MottleWarning")
def test_the_digits_do_not_depend_on_the_threads(spatial, monkeypatch, transport, domain):
    # A coefficient that varies keeps the grid from being coarsened.
    equations = {"u": f"0.1*laplace(u) - u*v + cos(x) + {transport}", "v": "0.2*laplace(v) + u*v"}
    initial = {"u": "2 + cos(x)" + " + cos(2*pi*y/5)" * ("y" in domain), "v": "1 + 0.5*cos(2*x)"}
    experiment, runs = spatial(equations, initial, 0.01, domain, 1e-3).updated({"simulate.method": "spectral"}), []
    for threads in ("1", "2"):
        monkeypatch.setenv("MOTTLE_THREADS", threads)
        runs.append(mottle.simulate(experiment))
    assert SpectralSystem(experiment.model, experiment.grid, threads=2).thread_pool.size == 2
    xr.testing.assert_identical(*runs)


@pytest.mark.parametrize("lines", [15, 16, 96])
@pytest.mark.parametrize("shear", [0, 0.5])
def test_lines_share_their_weights_only_where_their_rates_are_equal(spatial, lines, shear):
    waves = [(1, 2), (-1, 2), (3, 0), (-2, 1)]
    start = " + ".join(f"cos({k}*x + {m}*y + 1)" for k, m in waves)
    domain = {"y": [0, "2*pi"], "points": [lines, 64]}
    run = mottle.simulate(spatial({"u": f"0.1*(laplace(u) + {shear}*dx(dy(u)))"}, {"u": start}, 1, domain))
    x, y = np.meshgrid(run["x"], run["y"], indexing="ij")
    exact = sum(np.exp(-0.1 * (k * k + m * m + shear * k * m)) * np.cos(k * x + m * y + 1) for k, m in waves)
    assert np.abs(run["u"].values[-1] - exact).max() < 1e-12
