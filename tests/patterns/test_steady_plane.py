"""Steady states in the plane, against closed forms and against the same problems on a line."""

from concurrent.futures import ThreadPoolExecutor

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.core.solvers import davidson
from mottle.pde.base.discretisation import Setting
from mottle.pde.spectral.plane_series import PlaneSeries
from mottle.pde.stencil.plane_cells import PlaneCells
from scipy.optimize import brentq

SQUARE = {
    "equations": {"u": "laplace(u) + u*(1 - u)"},
    "parameters": {"L": 4},
    "domain": {"x": [0, "L"], "y": [0, "L"], "boundary": "hostile"},
}
SWIFT_HOHENBERG = "0.2*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3"
SCHNAKENBERG = {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "20*laplace(v) + 0.9 - u^2*v"}


def report(experiment, **options):
    return mottle.summary(mottle.steady(experiment, **options))


def real_parts(summary):
    return [value[0] for value in summary["eigenvalues"]]


def test_the_hostile_square_has_the_critical_side_pi_root_2():
    found = report(SQUARE, at="u=0", vary="L=4:5")
    assert [(point["kind"], point["value"]) for point in found["points"]] == [
        ("branch", pytest.approx(np.pi * 2**0.5, rel=1e-7))
    ]
    squares = np.array([2, 5, 5, 8, 10, 10, 13, 13])
    assert real_parts(found) == pytest.approx(1 - squares * (np.pi / 4) ** 2, rel=1e-6)


@pytest.mark.slow
def test_the_population_that_branches_off_grows_as_the_amplitude_equation_says():
    """u = A sin sin with A = (9π²/64)(1 - (Lc/L)²), to first order."""
    result = mottle.steady(SQUARE, at="u=0", vary="L=4:4.46", switch=True)
    last = result.isel(sample=-1)
    assert last["stable"] and last["value"] == last["width"] == 4.46
    assert last["max"].item() == pytest.approx(9 * np.pi**2 / 64 * (1 - 2 * (np.pi / 4.46) ** 2), rel=2e-3)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.sampled_from([PlaneCells, PlaneSeries]), st.sampled_from(["periodic", "mirror"]), st.integers(0, 99))
def test_the_jacobian_is_the_derivative_of_the_residual(kind, ends, seed):
    equations = {"u": "div((1 + v^2)*grad(u)) + u*conv(K, v)", "v": "laplace(u*v) - mean(u)*v"}
    tables = {"kernels": {"K": {"shape": "gaussian", "range": 1}}, "domain": {"x": [0, 9], "y": [0, 7]}}
    model = mottle.load({"equations": equations} | tables).model
    space, setting = kind((25, 27), (ends, ends), model), Setting(model, ((0.0, 9.0), (0.0, 7.0)))
    velocity = np.array([0.7, -0.2]) * (ends == "periodic")
    state, direction = 0.1 * np.random.default_rng(seed).standard_normal((2, 2, space.size))
    jacobian = space.jacobian(setting, state, velocity)
    ahead, behind = (space.residual(setting, state + step * direction, velocity) for step in (1e-5, -1e-5))
    assert jacobian @ direction.ravel() == pytest.approx((ahead - behind).ravel() / 2e-5, rel=1e-6, abs=1e-6)


def drifting(drift, start, domain):
    equations = {"u": f"{drift} + {SWIFT_HOHENBERG}"}
    return {"equations": equations, "domain": domain, "initial": {"u": start}, "simulate": {"until": 60}}


@pytest.mark.slow
def test_hexagons_move_with_a_drift_and_keep_their_spectrum():
    start, domain = "0.3*(cos(x) + 2*cos(x/2)*cos(sqrt(3)/2*y))", {"x": [0, "4*pi"], "y": [0, "4*pi/sqrt(3)"]}
    standing, moving = (report(drifting(f"u^2 + {drift}", start, domain)) for drift in ("0", "0.3*dx(u) - 0.2*dy(u)"))
    assert (standing["speed"], standing["speed_y"]) == (0, 0)
    assert (moving["speed"], moving["speed_y"]) == pytest.approx((-0.3, 0.2), abs=1e-8)
    assert moving["stable"] and real_parts(moving) == pytest.approx(real_parts(standing), rel=1e-5)


@pytest.mark.slow
def test_oblique_stripes_move_across_their_length_and_are_those_of_the_line():
    side = [0, "2*pi*sqrt(2)"]
    found = report(drifting("0.3*dx(u)", "0.3*cos((x + y)/sqrt(2)) + 0.001*noise()", {"x": side, "y": side}))
    on_line = report({"equations": {"u": SWIFT_HOHENBERG}}, wavelength="2*pi", at="u=0")
    assert (found["speed"], found["speed_y"]) == pytest.approx((-0.15, -0.15), abs=1e-8)
    assert found["fields"]["u"] == pytest.approx(on_line["fields"]["u"], abs=1e-7)


@pytest.mark.slow
def test_a_conserved_total_is_kept_and_its_neutral_mode_left_out():
    """On the level m, the mode k of Cahn and Hilliard's equation grows like k²(1 - 3m² - k²)."""
    domain = {"x": [0, 10], "y": [0, 8], "boundary": "no-flux"}
    found = report({"equations": {"u": "laplace(u^3 - u - laplace(u))"}, "domain": domain}, at="u=0.7")
    squares = np.sort(np.add.outer((np.pi * np.arange(5) / 10) ** 2, (np.pi * np.arange(5) / 8) ** 2).ravel())[1:9]
    assert found["fields"]["u"]["mean"] == pytest.approx(0.7, rel=1e-10)
    assert real_parts(found) == pytest.approx(squares * (1 - 3 * 0.49 - squares), rel=1e-5)


@pytest.mark.slow
def test_a_constrained_field_takes_part_in_the_spectrum():
    """With attraction to c = u/(1 + k²), the mode k grows like k²(5/(1 + k²) - 1) - 1."""
    model = {
        "equations": {"u": "laplace(u) - 5*div(u*grad(c)) + u*(1 - u)"},
        "constraints": {"c": "laplace(c) - c + u"},
    }
    found = report(model | {"domain": {"x": [0, 4], "y": [0, 3], "boundary": "no-flux"}}, at="u=1")
    squares = np.add.outer((np.pi * np.arange(6) / 4) ** 2, (np.pi * np.arange(6) / 3) ** 2).ravel()
    assert real_parts(found) == pytest.approx(np.sort(squares * (5 / (1 + squares) - 1) - 1)[:-9:-1], rel=1e-5)


@pytest.mark.slow
def test_a_fast_oscillation_is_found_behind_many_slow_modes():
    equations = {"u": "laplace(u) + u/2 - 5*v", "v": "laplace(v) + v/2 + 5*u", "w": "laplace(w)/50 - w/100"}
    model = {"equations": equations, "domain": {"x": [0, 6], "y": [0, 8], "boundary": "hostile"}}
    found = report(model, at=dict.fromkeys("uvw", 0))
    assert found["eigenvalues"][0] == pytest.approx([0.5 - (np.pi / 6) ** 2 - (np.pi / 8) ** 2, 5], rel=1e-5)


@pytest.mark.slow
def test_short_waves_that_grow_on_a_uniform_state_are_seen_between_open_walls():
    """The first cells are far too coarse for them. With these walls the modes are sines."""
    equations = {"u": "laplace(u) + 0.8*u + v", "v": "20*laplace(v) - 1.8*u - v"}
    found = report({"equations": equations, "domain": {"x": [0, 900], "boundary": "hostile"}}, at="u=0,v=0")
    squares = (np.pi * np.arange(1, 400) / 900) ** 2
    growth = max(np.linalg.eigvals([[0.8 - q, 1], [-1.8, -1 - 20 * q]]).real.max() for q in squares)
    assert found["growth"] == pytest.approx(growth, rel=1e-5)


@pytest.mark.slow
def test_a_pattern_between_walls_decays_to_its_solution_at_the_leading_rate():
    domain = {"x": [0, 14], "y": [0, 11], "boundary": "no-flux", "points": 64}
    start = {"u": "1 + 0.1*cos(3*pi*x/14)*cos(pi*y/11) + 0.01*cos(pi*x/14)", "v": 0.9}
    simulate = {"until": 120, "frames": 7, "tolerance": 1e-10}
    run = mottle.simulate(
        model := {"equations": SCHNAKENBERG, "domain": domain, "initial": start, "simulate": simulate}
    )
    result = mottle.steady(model, start=run)
    distances = abs(run["u"] - result["profile"].sel(field="u")).max(("x", "y")).values
    assert np.log(distances[-1] / distances[-2]) / 20 == pytest.approx(mottle.summary(result)["growth"], rel=0.03)


def test_a_search_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(davidson, "_MAX_BLOCKS", 2)
    monkeypatch.setattr("mottle.branches.spectra.spectrum.MAX_UNKNOWNS_FOR_QR", 0)
    with pytest.warns(mottle.MottleWarning, match="eigenvalue has not converged"):
        mottle.steady(mottle.load(SQUARE, {"domain.boundary": "no-flux"}), at="u=0")


@pytest.mark.slow
def test_a_solution_is_stored_drawn_and_started_from(cli):
    wide = mottle.load(SQUARE, {"L": 6, "domain.y": [0, 7], "simulate.until": 5})
    mottle.save(branch := mottle.steady(wide, at="u=1", vary="L=5.8:6.2"), "branch.nc")
    mottle.save(single := mottle.steady(wide, start="branch.nc"), "single.nc")
    assert single["profile"].dims == ("field", "x", "y") and single["profile_width"] == 7
    assert single["profile"].values == pytest.approx(branch["profile"].values, abs=1e-6)
    run = mottle.simulate(wide.updated({"start.file": "single.nc"}))
    assert run["u"].mean(("x", "y")).values == pytest.approx(single["profile"].mean().item(), rel=2e-3)
    assert sum(len(axes.images) for axes in mottle.plot(single, "single.png").axes) == 1
    assert sum(len(axes.images) for axes in mottle.plot(branch, "branch.png").axes) == 4
    with pytest.raises(mottle.InputError, match="7 long along y"):
        mottle.steady(wide.updated({"domain.y": [0, 8]}), start="single.nc")
    with pytest.raises(mottle.InputError, match="varies in the plane"):
        mottle.simulate(wide.updated({"domain.y": None, "start.file": "single.nc"}))


@pytest.mark.slow
def test_a_sweep_gives_the_critical_length_for_each_width(ask, tmp_path):
    text = """
    equations = { u = "laplace(u) + u*(1 - u)" }
    parameters = { L = 4, W = 5 }
    domain = { x = [0, "L"], y = [0, "W"], boundary = "hostile" }
    """
    (tmp_path / "patch.toml").write_text(text)
    assert ask("sweep steady patch.toml --at u=0 --vary L=3.3:4.2 --over W=5,8 --workers 1 -o s.nc")["done"] == 2
    with mottle.open_result("s.nc") as swept:
        assert swept["points_1_value"].values == pytest.approx(np.pi / np.sqrt(1 - (np.pi / np.array([5, 8])) ** 2))


def test_a_sweep_refines_a_stored_start_without_running_it():
    """The pulse √2 sech x is unstable, so a run would leave it."""
    model = {"equations": {"u": "laplace(u) - a*u + u^3"}, "parameters": {"a": 1}, "domain": {"x": [-20, 20]}}
    mottle.simulate(model | {"initial": {"u": "sqrt(2)/cosh(x)"}, "simulate": {"until": 1e-3}}, output="pulse.nc")
    stored = model | {"start": {"file": "pulse.nc"}, "simulate": {"until": 50}}
    for options in ({}, {"wavelength": 40}):
        swept = mottle.sweep("steady", stored, over={"a": [0.9, 1.1]}, workers=1, **options)
        assert swept["u_max"].values == pytest.approx(np.sqrt([1.8, 2.2]), rel=1e-6)


def river(length, **across):
    """With the decay rate of its first mode along x, between a no-flux wall and an outflow."""
    domain = {"x": [0, length], "boundary": "hostile"} | across
    model = {"equations": {"u": "laplace(u) - 1.8*dx(u) + u*(1 - u)"}, "domain": domain}
    k = brentq(lambda k: k * length - 2 * np.arctan(0.9 / k), 1e-9, 50)
    return model | {"walls": {"u": {"left": "no-flux", "right": "outflow"}}}, 0.81 + k**2


@pytest.mark.slow
def test_a_river_near_washout_stays_matrix_free():
    """Its later eigenvalues are sensitive. A dense method, called in for them, would not finish on the finer meshes."""
    model, decay = river(10, y=[0, 10])
    assert report(model, at="u=0")["growth"] == pytest.approx(1 - decay - (np.pi / 10) ** 2, rel=1e-5)


def test_eigenvalues_that_a_strong_drift_spoils_are_named():
    model, decay = river(40)
    found = report(model, at="u=0")
    assert found["growth"] == pytest.approx(1 - decay, rel=1e-6)
    assert any("still change with the grid" in note for note in found["notes"])


@pytest.mark.slow
def test_an_iterate_outside_the_models_range_only_fails_its_step():
    """The branch u = p² ends at p = 0, beyond which the root is not a number."""
    domain = {"x": [0, 1], "y": [0, 1], "boundary": "no-flux"}
    model = {"equations": {"u": "laplace(u) + p - sqrt(u)"}, "parameters": {"p": 0.1}, "domain": domain}
    with pytest.warns(mottle.MottleWarning) as caught:
        branch = mottle.steady(model, at="u=0.01", vary="p=-0.1:0.11")
    assert "was lost" in str(caught[0].message)
    assert branch["mean"].values[:, 0] == pytest.approx(branch["value"].values ** 2, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter_to_a_spot(rate):
    """Townes's ground state has the height 2.206201."""
    model = {
        "equations": {"u": f"{rate}*(laplace(u) - u + u^3)"},
        "domain": {"x": [-12, 12], "y": [-12, 12]},
        "initial": {"u": "2.2/cosh(1.3*sqrt((x - 0.5)^2 + y^2))"},
        "simulate": {"until": 1e-3 / rate},
    }
    assert report(model)["fields"]["u"]["max"] == pytest.approx(2.206201, rel=1e-6)


def test_two_threads_can_each_have_a_series_of_one_model():
    """On the uniform state u, the residual is u(1 - u)."""
    model = mottle.load(SQUARE).model
    setting = Setting(model, ((0.0, 4.0), (0.0, 4.0)))

    def worst_error(level):
        space = PlaneSeries((120, 120), ("mirror", "mirror"), model)
        residuals = (space.residual(setting, np.full((1, space.size), level)) for _ in range(200))
        return max(np.abs(residual - level * (1 - level)).max() for residual in residuals)

    with ThreadPoolExecutor(2) as pool:
        assert max(pool.map(worst_error, [0.5, 3.0])) < 1e-9
