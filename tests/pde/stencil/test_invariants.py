"""What the stencil engine keeps: totals, signs, states at rest, and the digits of tails."""

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.pde.base.grid import Grid
from mottle.pde.stencil.space.mesh import Grading, Mesh
from mottle.pde.stencil.space.remap import remap
from scipy.integrate import quad
from scipy.special import erfc

PLANE = {"x": [-4, 4], "y": [-4, 4], "points": 40}
LAPLACE = {"K": {"shape": "laplace", "range": 1}}


def totals(run, *names):
    return sum(run[name].values.reshape(run.sizes["t"], -1).mean(1) for name in names)[1:]


@pytest.mark.parametrize(
    ("equation", "domain"),
    [
        ("laplace(u^2)", {"x": [-6, 6], "points": 200}),
        ("div(where(x < 0.3, 1, 0.05)*grad(u))", {"x": [-6, 6], "boundary": "no-flux"}),
        ("-div(u*grad(2*conv(K, u))) + div(u^2*grad(u))", {"x": [-6, 6], "points": 128}),
        ("conv(K, u) - u", {"x": [-6, 6], "points": 128, "boundary": "no-flux"}),
        ("-dx(u*(1 - u))", {"x": [-6, 6], "points": 128}),
        ("laplace(u^2)", PLANE),
        ("0.05*laplace(u) + div(u*grad(cos(pi*x/4)*cos(pi*y/4)))", PLANE | {"boundary": "no-flux"}),
    ],
)
def test_a_total_is_conserved_to_rounding_and_no_density_is_negative(on_stencils, equation, domain):
    start = {"u": "max(1 - x^2, 0)" + ("*max(1 - y^2, 0)" if "y" in domain else "")}
    kernels = LAPLACE if "K" in equation else {}
    run = on_stencils({"u": equation}, start, 3, domain, 1e-5, frames=13, coarse=True, kernels=kernels)
    assert np.ptp(totals(run, "u")) < 1e-13 * totals(run, "u")[0] and run["u"].min() >= 0
    assert abs(run["u"][-1] - run["u"][0]).max() > 0.15


@pytest.mark.parametrize("domain", [{"x": [-8, 8]}, PLANE], ids=["line", "plane"])
def test_so_is_a_total_of_several_fields(on_stencils, domain):
    equations = {"S": "laplace(S) - 3*S*conv(K, I)", "I": "laplace(I) + 3*S*conv(K, I) - I", "R": "I"}
    start, kernels = {"S": 1, "I": "exp(-x^2)", "R": 0}, {"K": {"shape": "gaussian", "range": 0.5}}
    run = on_stencils(equations, start, 2, domain, 1e-4, frames=9, kernels=kernels)
    assert np.ptp(totals(run, "S", "I", "R")) < 1e-12 and np.ptp(totals(run, "S")) > 0.3


def test_strong_taxis_leaves_no_negative_density_even_on_a_coarse_grid(spatial):
    equations = {"u": "laplace(u) - 60*div(u*grad(v))", "v": "laplace(v) + u - v"}
    walls = {"x": [0, 5], "boundary": "no-flux", "points": 24}
    experiment = spatial(equations, {"u": "1 + 0.1*cos(pi*x/5)", "v": 1}, 20, walls, 1e-6, 41)
    with pytest.warns(mottle.MottleWarning, match="24 points do not resolve"):
        run = mottle.simulate(experiment.updated({"simulate.method": "stencil"}))
    assert run["u"].min() >= 0 and totals(run, "u") == pytest.approx(1, abs=1e-12) and run["u"].max() > 20


@pytest.mark.parametrize("source", ["1", "where(0.5 < t < 0.65, 20, 0)"])
def test_a_field_that_truly_crosses_zero_is_not_held_above_it(on_stencils, source):
    run = on_stencils({"u": f"laplace(u) - {source}"}, {"u": "1 + cos(x)"}, 3)
    assert run["u"].values[-1] == pytest.approx(np.exp(-3) * np.cos(run["x"].values) - 2, abs=1e-5)


@pytest.mark.parametrize(
    ("equation", "rest", "kernels"),
    [
        ("laplace(u) + u*(1 - u)*(u - 0.3)", 1, {}),
        ("laplace(u) + (1 - u^2)*(u - 0.3)", 0.3, {}),
        ("0.1*laplace(u) + u*(1 - conv(K, u))", 1, {"K": {"shape": "tophat", "range": 4}}),
    ],
    ids=["stable", "unstable", "unstable through a kernel"],
)
def test_a_state_stays_exactly_at_rest_until_a_disturbance_arrives(on_stencils, equation, rest, kernels):
    start = {"u": f"{rest} - 0.5*exp(-x^2)"}
    run = on_stencils({"u": equation}, start, 45, {"x": [-300, 300]}, 1e-4, kernels=kernels)
    assert set(run["u"].sel(x=slice(260, 300)).values.ravel()) == {rest}


def test_a_tail_keeps_its_digits(spatial):
    """The equation is linear there, so that the solution is a growing Gaussian."""
    run = mottle.simulate(spatial({"u": "laplace(u) + u"}, {"u": "exp(-x^2/400)"}, 100, {"x": [-700, 700]}, 1e-6))
    tail = run["u"].sel(x=slice(0, 560))[-1]
    assert tail.values == pytest.approx(np.exp(100 - tail["x"].values ** 2 / 800) / 2**0.5, rel=1e-2, abs=0)
    assert tail[-1] / tail[0] < 1e-160


@pytest.mark.slow
@pytest.mark.parametrize("growth", ["2*u", "2*(1 - exp(-1e-30*u))*1e30"], ids=["plain", "with cancellation"])
@pytest.mark.parametrize("dimension", [1, 2])
def test_so_does_that_of_a_map(spatial, dimension, growth):
    """Each step adds 1 to the variance."""
    squared, plane = ("x^2", {}) if dimension == 1 else ("(x^2 + y^2)", {"y": [-48, 48]})
    domain, kernels = {"x": [-48, 48], "points": 384} | plane, {"K": {"shape": "gaussian", "range": 1}}
    start = {"u": f"exp(-{squared}/4)"}
    run = mottle.simulate(spatial({"u": f"conv(K, {growth})"}, start, 3, domain, 1e-6, kind="map", kernels=kernels))
    tail = (run["u"].sel(y=0) if dimension == 2 else run["u"]).sel(x=slice(0, 35))[-1]
    exact = 8 * (2 / 5) ** (dimension / 2) * np.exp(-(tail["x"].values ** 2) / 10)
    assert tail.values == pytest.approx(exact, rel=1e-9, abs=0) and tail[-1] < 1e-50


def test_and_that_of_a_flow_with_a_kernel(spatial):
    """With Laplace's kernel, exp(-x/2) grows at the rate 4/3. Beyond the hump that is all there is."""
    experiment = spatial({"u": "conv(K, u)"}, {"u": "sech(x/2)"}, 3, {"x": [-400, 400]}, 1e-6, kernels=LAPLACE)
    tail = mottle.simulate(experiment)["u"].sel(x=slice(100, 300))[-1]
    assert tail.values == pytest.approx(2 * np.exp(4 - tail["x"].values / 2), rel=1e-4, abs=0)


def test_a_fat_tail_reaches_across_the_domain(spatial):
    kernels, domain = {"K": {"formula": "exp(-sqrt(abs(x)))/4"}}, {"x": [-2000, 2000], "points": 16384}
    run = mottle.simulate(
        spatial({"u": "conv(K, 2*u)"}, {"u": "exp(-x^2)"}, 1, domain, 1e-6, kind="map", kernels=kernels)
    )
    far = run["u"].sel(x=1000)[-1]
    exact = sum(quad(lambda s, x=x: np.exp(-s * s - np.sqrt(x - s)) / 2, -9, 9, epsabs=0)[0] for x in (1000, 3000))
    assert far.item() == pytest.approx(exact, rel=1e-6, abs=0)


def test_a_far_patch_is_settled_across_hostile_ground(spatial):
    """The tail arrives at 1e-60 of its size, long after the first patch has come to rest."""
    equation = "laplace(u) + where(abs(abs(x) - 10) < 3, u*(1 - u), -100*u)"
    walls = {"x": [-15, 15], "boundary": "no-flux"}
    run = mottle.simulate(spatial({"u": equation}, {"u": "where(abs(x + 10) < 1, 1, 0)"}, 300, walls, 1e-6, 31))
    near, far = (run["u"].sel(x=x, method="nearest") for x in (-10, 10))
    # In the patch q tan 3q = √(101 - q²), and the rate is 1 - q².
    q = 0.5067944
    assert q * np.tan(3 * q) == pytest.approx(np.sqrt(101 - q * q), rel=1e-3)
    assert np.log(far.sel(t=120) / far.sel(t=40)).item() / 80 == pytest.approx(1 - q * q, rel=1e-3)
    assert far.sel(t=40) < 1e-40 and far[-1].item() == pytest.approx(near[-1].item(), rel=1e-4)


def test_a_flux_passes_a_jump_in_the_diffusivity(spatial):
    """Two media in contact: the value where they meet is weighted by the roots of their diffusivities."""
    walls = {"x": [-20, 2], "boundary": "no-flux"}
    run = mottle.simulate(
        spatial({"u": "div(where(x < 0, 1, 0.01)*grad(u))"}, {"u": "where(x < 0, 1, 0)"}, 4, walls, 1e-6)
    )
    away = run["u"][-1].where(abs(run["x"]) > 0.02, drop=True)
    x = away["x"].values
    assert away.values == pytest.approx(np.where(x < 0, 1 - erfc(-x / 4) / 11, erfc(x / 0.4) / 1.1), abs=1e-5)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_also_in_the_plane_where_the_jump_cuts_cells(on_stencils, axis):
    """The flux is the source's integral, so the profile follows by integrating once more."""
    equation = f"div(where({axis} < 0.31, 1, 0.1)*grad(u)) + cos(pi*{axis})"
    walls = {"x": [0, 1], "y": [0, 1], "boundary": "no-flux", "points": 48}
    profile = on_stencils({"u": equation}, {"u": 0}, 60, walls)["u"][-1].mean({"x": "y", "y": "x"}[axis])
    s = profile[axis].values
    exact = (np.cos(np.pi * s) - np.cos(0.31 * np.pi)) / np.where(s < 0.31, 1, 0.1) / np.pi**2
    assert np.ptp(profile.values - exact) < 2e-3 * np.ptp(exact)


def test_a_density_jumps_where_its_motility_does(spatial):
    walls = {"x": [0, 1], "boundary": "no-flux"}
    run = mottle.simulate(spatial({"u": "laplace(where(x < 0.3, 1, 10)*u)"}, {"u": 1}, 20, walls, 1e-6))
    assert run["u"][-1].sel(x=[0.1, 0.9], method="nearest").values == pytest.approx([1 / 0.37, 0.1 / 0.37], rel=1e-5)


def test_what_a_change_of_mesh_lifts_is_not_taken_from_a_far_wall():
    old, new = (Grid(((0, 40),), (points,), ("mirror",)) for points in (80, 200))
    moved = remap(erfc(2 * (old.axes()[0] - 20))[None], Mesh(old), Mesh(new))[0]
    assert moved.min() == 0 and set(moved[:50]) == {2}


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(8, 90), st.integers(8, 90), st.booleans(), st.booleans())
def test_any_change_of_mesh_keeps_totals_and_signs(seed, before, after, periodic, graded):
    rng, line = np.random.default_rng(seed), Grid(((-1, 2),), (before,), ("periodic" if periodic else "mirror",))
    values = np.maximum(rng.normal(size=(2, before)), 0) ** 3
    new = Mesh(line.resized([after + 60 * graded]), Grading(line, (0.4,), 0.01) if graded else None)
    moved = remap(values, Mesh(line), new)
    assert moved @ new.shares == pytest.approx(values.mean(1), rel=1e-12) and moved.min() >= 0
