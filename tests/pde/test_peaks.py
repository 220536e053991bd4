"""A formula's peak that is narrower than a cell keeps its integral."""

import re

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.pde.coefficients.sampling import cuts_of_cells, sample, sample_across_jumps

pytestmark = pytest.mark.filterwarnings("ignore::mottle.MottleWarning")

#: In z = (x - centre)/width, each with its integral.
SHAPES = {"exp(-z^2/2)": np.sqrt(2 * np.pi), "exp(-abs(z))": 2, "sech(z)^2": 2, "exp(-z*z)": np.sqrt(np.pi)}


def on_grid(sampler, formula, **domain):
    tables = {"equations": {"u": "laplace(u)"}, "domain": {"x": [0, 1], "points": 64} | domain}
    experiment = mottle.load(tables | {"initial": {"u": formula}})
    return sampler([experiment.initial["u"]], experiment.grid, np.zeros(0))[0]


@given(st.sampled_from(list(SHAPES)), st.floats(0.2, 0.8), st.floats(-8, -2.3), st.sampled_from(["0", "3", "1e7*x"]))
@settings(max_examples=60)
def test_any_narrow_peak_on_a_line(shape, centre, decades, background):
    formula = shape.replace("z", f"((x - {centre})/10^({decades}))")
    cells = on_grid(sample_across_jumps, f"{background} + {formula}/10^({decades})") - on_grid(
        sample_across_jumps, background
    )
    assert cells.mean() == pytest.approx(SHAPES[shape], rel=1e-5)


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
@pytest.mark.parametrize("centre", [0.0015, 0.02, 0.9985])
def test_a_peak_beside_a_wall_or_a_seam(centre, boundary):
    cells = on_grid(sample_across_jumps, f"1e4*exp(-(x - {centre})^2/1e-8)", boundary=boundary)
    assert cells.mean() == pytest.approx(np.sqrt(np.pi), rel=1e-6)


@pytest.mark.parametrize("cells_apart", [0.3, 2.2, 4.3, 7.5])
def test_two_peaks_side_by_side(cells_apart):
    formula = " + ".join(f"exp(-((x - {centre})/0.004)^2)/0.004" for centre in (0.5, 0.5 + cells_apart / 64))
    assert on_grid(sample_across_jumps, formula).mean() == pytest.approx(2 * np.sqrt(np.pi), rel=1e-4)


@pytest.mark.parametrize(
    "formula",
    [
        "exp(-((x - 0.51)*64/1.1)^2/2)",
        "abs(x - 0.51)",
        "sin(9*x)^2",
        "x^0.5",
        "tanh(99*(x - 0.51))",
        "1/x^2",
        "1/(x - 0.3)^2",
    ],
)
def test_what_the_points_describe_keeps_its_values(formula):
    values, cells = (on_grid(sampler, formula, boundary="no-flux") for sampler in (sample, sample_across_jumps))
    assert (values == cells).all()


@given(st.floats(1, 100), st.floats(0, 7), st.sampled_from(["no-flux", "hostile"]))
@settings(max_examples=60)
def test_a_wave_is_no_peak(wavenumber, phase, boundary):
    formula = f"x*sin({wavenumber}*x + {phase}) + cos({wavenumber}*(x - 0.4))"
    values, cells = (on_grid(sampler, formula, boundary=boundary) for sampler in (sample, sample_across_jumps))
    assert (values == cells).all()


@pytest.mark.parametrize(("centre", "share"), [((1234.5, 987), 1), ((0, 0), 1 / 4)])
@pytest.mark.parametrize("role", ["start", "source"])
def test_a_point_release_in_the_plane(role, centre, share):
    peak = "exp(-((x - {})^2 + (y - {})^2)/(2*s^2))/(2*pi*s^2)".format(*centre)
    tables = {
        "equations": {"u": "1e5*laplace(u)" + f" + {peak}" * (role == "source")},
        "parameters": {"s": 3},
        "domain": {"x": [0, 5000], "y": [0, 3000], "boundary": "no-flux", "points": 32},
        "initial": {"u": peak if role == "start" else 0},
        "simulate": {"until": 1, "frames": 2},
    }
    assert 15e6 * mottle.simulate(tables)["u"][-1].mean() == pytest.approx(share, rel=1e-5)


@given(st.floats(0.3, 0.7), st.floats(0.3, 0.7), st.floats(-6, -1.9), st.sampled_from(["no-flux", "periodic"]))
@settings(max_examples=15)
def test_a_peak_and_a_ridge_in_the_plane_keep_their_integrals(x, y, decades, boundary):
    width = 10**decades
    peak = f"exp(-((x - {x})^2 + (y - {y})^2)/{width}^2)/{width}^2"
    ridge = f"(2 + cos(2*pi*y))*exp(-(x - {y})^2/{width}^2)/{width}"
    cells = on_grid(sample_across_jumps, f"3 + {peak} + {ridge}", y=[0, 1], boundary=boundary)
    assert cells.mean() == pytest.approx(3 + np.pi + 2 * np.sqrt(np.pi), rel=1e-6)


def test_a_peak_on_the_seams_of_a_periodic_plane_keeps_its_integral():
    cells = on_grid(sample_across_jumps, "exp(-((x - 0.999)^2 + (y - 0.998)^2)/1e-8)", y=[0, 1], boundary="periodic")
    assert cells.mean() == pytest.approx(np.pi * 1e-8, rel=1e-6)


def test_peaks_cut_only_the_cells_near_them():
    places = [(0.2, 0.3), (0.21, 0.8), (0.7, 0.31)]
    formula = " + ".join(["sin(x + y)", *(f"exp(-((x - {a})^2 + (y - {b})^2)/0.002^2)" for a, b in places)])
    domain = {"x": [0, 1], "y": [0, 1], "points": 200, "boundary": "no-flux"}
    experiment = mottle.load({"equations": {"u": "laplace(u)"}, "domain": domain, "initial": {"u": formula}})
    x, y = cuts_of_cells([experiment.initial["u"]], experiment.grid, np.zeros(0)).places
    assert np.min([np.hypot(x - a, y - b) for a, b in places], axis=0).max() < 0.1


def test_a_release_that_still_spreads_is_not_called_uniform():
    tables = {"equations": {"u": "0.1*laplace(u)"}, "domain": {"x": [0, 5], "y": [0, 3]}, "simulate": {"until": 1}}
    run = mottle.simulate(tables | {"initial": {"u": "exp(-((x - 1.2)^2 + (y - 1)^2)/2e-5)"}})
    assert mottle.summary(run)["pattern"]["kind"] == "not yet settled"


def diffused(start, length):
    domain = {"x": [0, length], "y": [0, length], "boundary": "no-flux"}
    tables = {"equations": {"u": "laplace(u)"}, "domain": domain, "simulate": {"until": 5, "frames": 2}}
    return mottle.simulate(tables | {"initial": {"u": start}})


def test_a_release_within_one_cell_says_how_far_it_may_have_moved():
    run = diffused("exp(-((x - 144)^2 + (y - 156)^2)/0.05)", 300)
    (note,) = (note for note in mottle.summary(run)["notes"] if "may move" in note)
    last = run["u"][-1]
    shift = abs(float((last * run["x"]).sum() / last.sum()) - 144)
    assert 0.1 < shift <= float(re.search(r"by up to ([\d.]+),", note)[1])


@pytest.mark.parametrize(("width", "kind"), [(0.1, "warnings"), (0.2, "notes")])
def test_a_ring_that_falls_between_the_points_states_its_loss(width, kind):
    run = diffused(f"exp(-(sqrt((x - 50)^2 + (y - 50)^2) - 20)^2/(2*{width}^2))", 100)
    (message,) = (message for message in mottle.summary(run)[kind] if "falls between" in message)
    lost = abs(1e4 * float(run["u"][-1].mean()) / (40 * np.pi * width * np.sqrt(2 * np.pi)) - 1)
    assert float(re.search(r"([\d.]+)%", message)[1]) / 100 == pytest.approx(lost, rel=0.1)


def test_a_ring_that_the_points_resolve_gets_no_remark():
    summary = mottle.summary(diffused("exp(-(sqrt((x - 50)^2 + (y - 50)^2) - 20)^2)", 100))
    assert not any("the start" in message for message in summary["notes"] + summary["warnings"])
