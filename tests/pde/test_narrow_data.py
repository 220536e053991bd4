"""Detail in data that is finer than a cell keeps its integral."""

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.models.data import Interpolant
from mottle.pde.coefficients.sampling import sample, sample_across_jumps
from scipy.interpolate import CubicSpline

#: No grid resolves what these runs make of such data, and they say so.
pytestmark = pytest.mark.filterwarnings("ignore::mottle.MottleWarning")

#: Its integral is 1, with straight lines and as pixels.
RIDGE = {"x": [0, 50, 50.01, 50.02, 100], "values": [0, 0, 100, 0, 0]}
LINE, PLANE = {"x": [0, 100]}, {"x": [0, 100], "y": [0, 100]}
DOMAINS = [LINE, LINE | {"points": 16}, LINE | {"boundary": "no-flux", "points": 16}, PLANE | {"points": 16}]
HELD = {"u": {"left": "u = 1", "right": "u = 0"}}


def run(equation, data, domain, start=0, until=1, method="auto", tolerance=1e-6, **tables):
    tables |= {"equations": {"u": equation}, "data": {"q": data}, "domain": domain, "initial": {"u": start}}
    return mottle.simulate(
        tables | {"simulate": {"until": until, "frames": 2, "method": method, "tolerance": tolerance}}
    )


def grid_of(domain):
    return mottle.load({"equations": {"u": "laplace(u)"}, "domain": domain}).grid


@pytest.mark.parametrize("domain", [*DOMAINS, PLANE])
@pytest.mark.parametrize("interpolation", ["linear", "nearest"])
def test_a_narrow_source(domain, interpolation):
    result = run("laplace(u) + q", RIDGE | {"interpolation": interpolation}, domain)
    assert result["u"][-1].mean() == pytest.approx(0.01, rel=1e-6)


@pytest.mark.parametrize("domain", DOMAINS)
def test_a_narrow_start_has_its_integral_in_every_frame(domain):
    result = run("laplace(u)", RIDGE, domain, start="q")
    assert result["u"].values.reshape(2, -1).mean(1) == pytest.approx([0.01, 0.01], rel=1e-6)


@pytest.mark.parametrize("place", [0.01, 99.7, 99.99])
@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_a_ridge_beside_a_wall_or_a_seam(boundary, place):
    ridge = {"x": [-1, place - 0.01, place, place + 0.01, 101], "values": RIDGE["values"]}
    result = run("laplace(u)", ridge, LINE | {"boundary": boundary, "points": 16}, start="q")
    assert result["u"][-1].mean() == pytest.approx(0.01, rel=1e-6)


def test_a_note_says_that_detail_was_averaged():
    notes = mottle.summary(run("laplace(u) + q", RIDGE, LINE | {"points": 16}))["notes"]
    assert any(note.startswith("data.q has detail within the cells of 16 points") for note in notes)


@pytest.mark.parametrize("method", ["spectral", "stencil"])
def test_a_function_of_the_data_is_integrated_and_not_taken_of_the_average(method):
    result = run("laplace(u) + q^2", RIDGE, PLANE | {"points": 16}, method=method)
    assert result["u"][-1].mean() == pytest.approx(2 / 3, rel=1e-6)


def test_a_source_that_shares_its_cell_with_a_jump():
    result = run("laplace(u) + where(x < 50.015, q, 0)", RIDGE, PLANE | {"points": 16})
    assert result["u"][-1].mean() == pytest.approx(0.01 * 7 / 8, rel=1e-6)


@pytest.mark.parametrize("noise", ["", " + 1e-12*noise()"])
@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_a_narrow_source_that_changes_with_time(interpolation, noise):
    """Its integral is t, shared between two places."""
    values = np.zeros((3, 1001))
    values[1, 301], values[2, 707] = 10, 20
    data = {"t": [0, 1, 2], "x": np.linspace(0, 100, 1001), "values": values, "interpolation": interpolation}
    result = run("laplace(u) + q" + noise, data, LINE | {"points": 16}, until=2)
    assert result["u"][-1].mean() == pytest.approx(0.02, rel=1e-5)


@pytest.mark.parametrize("more", [{}, {"points": 32}, {"y": [0, 1], "points": 16}])
@pytest.mark.parametrize(("interpolation", "added"), [("linear", 2e-4 * (np.log(1e4) - 1)), ("nearest", 1 - 1e-4)])
def test_a_narrow_trench_keeps_its_resistance(more, interpolation, added):
    data = {"x": [0, 0.5, 0.5001, 0.5002, 1], "values": [1, 1, 1e-4, 1, 1], "interpolation": interpolation}
    last = run("div(q*grad(u))", data, {"x": [0, 1]} | more, "1 - x", 10, walls=HELD)["u"][-1]
    assert 4 * (1 - last.interp(x=0.25).mean()) == pytest.approx(1 / (1 + added), rel=1e-5)


def test_a_narrow_corridor_keeps_its_conductance():
    """It conducts as much as the rest of a thin strip, and so halves the height of the parabola that a source makes."""
    data = {"y": [0, 0.0053, 0.005301, 0.005302, 0.01], "values": [1, 1, 1e4 + 1, 1, 1]}
    walls = {"u": {"left": "hostile", "right": "hostile"}}
    result = run("div(q*grad(u)) + 1", data, {"x": [0, 1], "y": [0, 0.01], "points": 16}, 0, 10, walls=walls)
    assert abs(result["u"][-1] - result["x"] * (1 - result["x"]) / 4).max() < 1e-4


@pytest.mark.parametrize("across", ["no-flux", "periodic"])
def test_a_narrow_inflow_through_a_wall(across):
    """Its integral along the wall is t. The tolerance refers to the peak, which is hundreds of times the mean."""
    data = {"t": [0, 1], "x": RIDGE["x"], "values": np.outer([0, 1], RIDGE["values"])}
    domain = PLANE | {"points": [16, 24], "boundary": [across, "no-flux"]}
    result = run("laplace(u)", data, domain, tolerance=1e-7, walls={"u": {"top": "dy(u) = q"}})
    assert mottle.summary(result)["fields"]["u"]["mean"] == pytest.approx(0.5 / 100**2, rel=1e-5)


def test_one_pixel_of_zero_is_a_barrier():
    x = (np.arange(10_000) + 0.5) / 1000
    data = {"x": x, "values": np.arange(10_000) != 5003, "interpolation": "nearest"}
    last = run("div(q*grad(u)) + u*(1 - u)", data, {"x": [0, 10], "boundary": "no-flux"}, "x < 1", 30)["u"][-1]
    assert last.sel(x=slice(0, 4.9)).min() > 0.99 and last.sel(x=slice(5.1, 10)).max() == 0


def test_an_oblique_road_in_a_raster_resists_like_its_formula():
    x, y = np.meshgrid(*[(np.arange(600) + 0.5) / 600] * 2, indexing="ij")
    data = {"values": np.where(abs(x - 0.3 - 0.4 * y) < 0.005, 0.01, 1), "interpolation": "nearest"}
    domain = {"x": [0, 1], "y": [0, 1], "points": 24}
    pixels, formula = (
        1 - run(f"div({D}*grad(u))", data, domain, "1 - x", 10, "stencil", walls=HELD)["u"][-1].interp(x=0.1).mean()
        for D in ("q", "where(abs(x - 0.3 - 0.4*y) < 0.005, 0.01, 1)")
    )
    assert float(pixels) == pytest.approx(float(formula), rel=0.01) and formula < 0.06


def test_a_derivative_of_pixels_gets_a_warning():
    data = {"x": [25, 75], "values": [0, 1], "interpolation": "nearest"}
    result = run("laplace(u) - div(u*grad(q))", data, LINE | {"points": 16}, start=1)
    assert "data.q: the equations take a derivative of pixels" in mottle.summary(result)["warnings"][0]


@given(
    st.integers(0, 99),
    st.sampled_from(["nearest", "linear", "cubic"]),
    st.sampled_from(["periodic", "no-flux"]),
    st.integers(4, 12),
)
@settings(max_examples=30)
def test_the_cells_of_a_plane_sum_to_the_integral(seed, interpolation, boundary, points):
    rng = np.random.default_rng(seed)
    axes = [np.sort(np.append([0, 1], rng.random(count))) for count in (30, 17)]
    values = integral = rng.random((32, 19))
    for along in axes:
        if interpolation == "cubic":
            integral = CubicSpline(along, integral).integrate(0, 1)
        else:
            # A pixel reaches halfway to its neighbours, so its width is its weight in the trapezoid rule.
            integral = np.trapezoid(integral, along, axis=0)
    node = Interpolant.through(dict(zip("xy", axes, strict=True)), values, interpolation).node()
    grid = grid_of({"x": [0, 1], "y": [0, 1], "boundary": boundary, "points": points})
    assert sample_across_jumps([node], grid, np.zeros(0)).mean() == pytest.approx(integral, rel=1e-7)


@pytest.mark.parametrize(("count", "interpolation"), [(4001, "linear"), (41, "cubic")])
def test_a_smooth_table_keeps_its_values(count, interpolation):
    x, grid = np.linspace(0, 1, count), grid_of({"x": [0, 1], "boundary": "no-flux", "points": 16})
    node = Interpolant.through({"x": x}, np.sin(3 * x), interpolation).node()
    assert (sample_across_jumps([node], grid, np.zeros(0)) == sample([node], grid, np.zeros(0))).all()


#: Each has the integral 1 on [0, 1]. They act like a point.
SPIKES = [("q", "linear"), ("q", "nearest"), ("where(abs(x - 0.5001) < 5e-5, 1e4, 0)", "nearest")]


def with_spike(equation, interpolation):
    data = {"x": [0, 0.5, 0.5001, 0.5002, 1], "values": [0, 0, 1e4, 0, 0], "interpolation": interpolation}
    return {"equations": {"u": equation}, "data": {"q": data}, "domain": {"x": [0, 1]}, "initial": {"u": 1}}


@pytest.mark.parametrize(("spike", "interpolation"), SPIKES[1:])
def test_a_steady_state_on_a_ring_feels_a_narrow_source(spike, interpolation):
    """It is cosh(distance - 1/2) / 2 sinh(1/2)."""
    profile = mottle.steady(with_spike(f"laplace(u) + {spike} - u", interpolation))["profile"]
    assert profile.min() == pytest.approx(0.5 / np.sinh(0.5), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("spike", "interpolation"), SPIKES)
def test_a_front_feels_narrow_strips_of_habitat(spike, interpolation):
    """As in Kronig and Penney's model, a tail with the rate m² decays at s, where cosh s = cosh m - sinh m / 2m."""
    m = np.linspace(1.1, 3, 2001)
    exact = np.min(m**2 / np.arccosh(np.cosh(m) - np.sinh(m) / (2 * m)))
    tables = with_spike(f"laplace(u) + {spike}*u - u^2", interpolation)
    result = mottle.speed(tables, ahead={"u": 0}, predict_only=True)
    assert mottle.summary(result)["predicted"] == pytest.approx(exact, rel=1e-3)


def test_detail_that_a_field_would_take_on_gets_a_warning():
    data = {"values": np.arange(1000) == 300, "interpolation": "nearest"}
    few, enough = (run("u*(1 - u)", data, LINE | {"boundary": "no-flux", "points": n}, "q", 5) for n in (40, 1000))
    assert any("Use domain.points = 1000" in warning for warning in mottle.summary(few)["warnings"])
    assert enough["u"][-1].sum() == pytest.approx(1, rel=0.05)
