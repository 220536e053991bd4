import re
import tracemalloc
from contextlib import suppress
from pathlib import Path

import mottle
import numpy as np
import pytest
import xarray as xr
from mottle.pde.base.engine import Options, Problem
from mottle.pde.base.grid import Grid
from mottle.pde.spectral.solver import SpectralSolver


@pytest.mark.slow
def test_a_sharp_pattern_is_resolved_without_a_given_grid():
    run = mottle.simulate(mottle.load("nonlocal-cooperation", {"alpha": 0.4, "d1": 0.001, "simulate.until": 1500}))
    spectrum = np.abs(np.fft.rfft(run["prey"].values[-1]))
    assert spectrum[-len(spectrum) // 8 :].max() < 1e-7 * spectrum[0] and run["prey"].min() > -1e-6
    assert mottle.summary(run)["pattern"]["kind"] == "stationary pattern"


def test_too_few_points_give_a_warning_whose_advice_is_enough(spatial):
    burgers = spatial({"u": "0.02*laplace(u) - dx(u^2/2)"}, {"u": "sin(x)"}, 2, {"points": 128}, 1e-6)
    with pytest.warns(mottle.MottleWarning, match="128 points do not resolve 'u'") as caught:
        mottle.simulate(burgers)
    advised = int(re.search(r"domain.points = (\d+)", str(caught[0].message))[1])
    assert mottle.simulate(burgers.updated({"domain.points": advised})).sizes["x"] == advised <= 2048


def test_the_seed_alone_decides_the_numbers():
    base = mottle.load("nonlocal-cooperation", {"simulate.until": 100, "simulate.frames": 3})
    first, again, other = (mottle.simulate(base.updated({"simulate.seed": seed})) for seed in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert not first["prey"].equals(other["prey"])
    assert first["prey"][-1].equals(
        mottle.simulate(base.updated({"simulate.seed": 1, "simulate.frames": 8}))["prey"][-1]
    )


def test_blow_up_ends_with_status_3_and_keeps_the_frames(cli):
    Path("m.toml").write_text(
        'equations = {w = "-w", u = "u^2"}\ninitial = {w = 1, u = "1 + 0.1*cos(x)"}\n[domain]\nx = [0, '
        '"2*pi"]\npoints = 16\n'
    )
    message = cli("simulate m.toml --set simulate.until=2 --set simulate.frames=21 -o out.nc", 3).stderr
    assert float(re.search(r"at t = (\S+) the field 'u' blows up", message)[1]) == pytest.approx(1 / 1.1, abs=1e-4)
    with xr.open_dataset("out.nc") as run:
        assert run["u"][:9, 0].values == pytest.approx(1 / (1 / 1.1 - run["t"].values[:9]), rel=1e-4)
        assert run["t"][-1] == pytest.approx(0.9) and run.attrs["status"] == "failed"


def test_nan_is_named_and_the_frames_so_far_are_kept(spatial):
    with pytest.raises(mottle.NumericalError, match="'u'.*NaN") as caught:
        mottle.simulate(spatial({"u": "laplace(u) - 1 - sqrt(u)"}, {"u": "2 + cos(x)"}, 5, tolerance=1e-5, frames=51))
    assert caught.value.partial.sizes["t"] > 5 and np.isfinite(caught.value.partial["u"]).all()


@pytest.mark.parametrize(
    "equations",
    [
        {"u": "-laplace(u)"},
        {"u": "div((1 - u)*grad(u))"},
        {"u": "laplace(laplace(u))"},
        {"u": "laplace(u + 3*v)", "v": "laplace(u + v)"},
    ],
)
def test_ill_posed_models_are_refused(spatial, equations):
    with pytest.raises(mottle.InputError, match="equations.u: .*ill-posed"):
        mottle.simulate(spatial(equations, dict.fromkeys(equations, "2 + cos(x)"), 1))


def test_negative_diffusion_is_fine_where_short_waves_are_damped(spatial):
    run = mottle.simulate(spatial({"u": "-2*laplace(u) - laplace(laplace(u))"}, {"u": "1 + cos(x)"}, 1))
    assert run["u"].values[-1] == pytest.approx(1 + np.e * np.cos(run["x"].values))


def test_a_density_that_goes_negative_is_reported(spatial):
    coarse = spatial(
        {"u": "1e-4*laplace(u) + u*(1 - u)*(u - 0.4)"}, {"u": "where(abs(x - 3) < 1, 1, 0)"}, 20, {"points": 32}, 1e-6
    )
    with pytest.warns(mottle.MottleWarning) as caught:
        mottle.simulate(coarse)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "'u' goes negative" in messages and "ringing" in messages


def test_a_field_whose_equation_crosses_zero_is_not_reported(spatial):
    assert mottle.simulate(spatial({"u": "laplace(u) - 1"}, {"u": "1 + cos(x)"}, 2))["u"].min() < -0.9


def test_a_step_allocates_no_array(spatial):
    model, grid = spatial({"u": "laplace(u) + u*(1 - u)"}, {}, 1).model, Grid(((0, 100),), (8192,))
    start = 0.5 + 0.1 * np.cos(grid.axes()[0] * np.pi / 10)[None]
    solver = SpectralSolver(Problem(model, grid, start, 1.0, options=Options(least_shape=grid.shape)))
    while not solver.advance(0.5):
        pass
    tracemalloc.start()
    for _ in range(10):
        solver.method.attempt()
        solver.method.accept()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8192


def test_a_start_that_the_grid_aliases_is_reported(spatial):
    with pytest.warns(mottle.MottleWarning, match="too coarse for the start of 'u'"):
        mottle.simulate(spatial({"u": "laplace(u)"}, {"u": "cos(63*x)"}, 0.01, {"points": 64}))


@pytest.mark.parametrize("points", [64, 128, 1024])
@pytest.mark.slow
def test_a_pattern_from_noise_on_too_few_points_is_never_silent(points):
    with pytest.warns(mottle.MottleWarning) as caught, suppress(mottle.NumericalError):
        mottle.simulate(mottle.load("nonlocal-cooperation", {"domain.points": points, "simulate.until": 400}))
    assert any("do not resolve" in str(warning.message) for warning in caught)
