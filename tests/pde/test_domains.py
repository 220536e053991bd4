import mottle
import numpy as np
import pytest
from scipy.special import j1

EQUATIONS = {
    "u": "0.2*laplace(u) - div(u*grad(conv(K, v))) + u*(1 - conv(K, u)) + 0.1*dx(v)^2",
    "v": "laplace(v*(1 + 0.2*u)) - 0.01*laplace(laplace(v)) + u - v + 0.1*cos(x)",
}
GAUSSIAN = {"K": {"shape": "gaussian", "range": 0.6}}


@pytest.mark.parametrize("axes", ["x", "xy"])
def test_no_flux_equals_periodic_on_the_mirrored_domain(spatial, axes):
    initial, points = {"u": "1 + 0.3*cos(x)" + "*cos(2*y)" * (axes == "xy"), "v": "1 + 0.2*cos(2*x)"}, 32
    half = np.pi / points / 2
    walls = dict.fromkeys(axes, [0, "pi"]) | {"boundary": "no-flux", "points": points}
    mirrored = dict.fromkeys(axes, [half, 2 * np.pi + half]) | {"points": 2 * points}
    inside, whole = (
        mottle.simulate(spatial(EQUATIONS, initial, 1, domain, kernels=GAUSSIAN)) for domain in (walls, mirrored)
    )
    part = whole.isel(dict.fromkeys(axes, slice(points)))
    assert inside["x"].values == pytest.approx(part["x"].values)
    assert inside.to_dataarray().values == pytest.approx(part.to_dataarray().values, abs=2e-8)


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_a_run_that_is_constant_in_y_equals_the_line(spatial, boundary):
    initial, domain = {"u": "1 + 0.3*cos(x)", "v": "1"}, {"boundary": boundary, "points": 96}
    line = mottle.simulate(spatial(EQUATIONS, initial, 1, domain, kernels=GAUSSIAN))
    plane = mottle.simulate(spatial(EQUATIONS, initial, 1, domain | {"y": [0, 3], "points": [96, 8]}, kernels=GAUSSIAN))
    assert plane["u"].dims == ("t", "x", "y")
    assert abs(plane - line).to_dataarray().max() < 2e-8


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_an_oblique_mode_grows_as_the_disc_kernel_says(spatial, boundary):
    domain, kernels = ({"y": [0, "2*pi"], "boundary": boundary, "points": 64}, {"K": {"shape": "tophat", "range": 1}})
    experiment = spatial(
        {"u": "0.001*laplace(u) + u*(1 - conv(K, u))"},
        {"u": "1 + 1e-7*cos(3*x)*cos(4*y)"},
        10,
        domain,
        1e-6,
        kernels=kernels,
    )
    spread, expected = mottle.simulate(experiment)["u"].std(["x", "y"]).values, -0.025 - 2 * j1(5) / 5
    assert np.log(spread[-1] / spread[0]) / 10 == pytest.approx(expected, rel=1e-5)
    assert mottle.dispersion(experiment, k=[5.0])["growth"].item() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("equation", "kernel"), [("laplace(u) - dx(u)", "1"), ("conv(K, u)", "exp(-(x - 1)^2)")])
def test_a_cosine_series_refuses_what_changes_on_reflection(spatial, equation, kernel):
    kernels = {"K": {"formula": f"{kernel}*(abs(x) < 9)"}}
    experiment = spatial({"u": equation}, {"u": "cos(x)"}, 1, {"boundary": "no-flux"}, kernels=kernels)
    with pytest.raises(mottle.InputError, match="simulate.method: .*drift"):
        mottle.simulate(experiment.updated({"simulate.method": "spectral"}))
