"""Patterns on lattices: their discretisation, their branches, and the runs that start from them."""

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.pde.base.discretisation import Setting
from mottle.pde.spectral.lattice_series import LatticeSeries
from mottle.pde.spectral.lattices import LATTICES

BRUSSELATOR = {
    "equations": {"u": "laplace(u) + 2 - (b + 1)*u + u^2*v", "v": "5*laplace(v) + b*u - u^2*v"},
    "parameters": {"b": 3.7},
}
#: Two of the lattice's rectangles along x, and three along y.
DOMAIN = {"x": [0, 26.4], "y": [0, "39.6/sqrt(3)"]}
TERMS = ["laplace(u*v)", "div(u^2*grad(v))", "u*conv(K, v^2)", "mean(u*v)*v", "div(v*grad(conv(K, u*v)))", "u^2*v"]


def swift_hohenberg(terms):
    rate = f"mu*u - u - 2*laplace(u) - laplace(laplace(u)) + {terms}"
    return {"equations": {"u": rate}, "parameters": {"mu": 0.1}, "at": {"u": 0}}


@pytest.fixture(scope="module")
def hexagonal():
    return mottle.steady(BRUSSELATOR, lattice="hexagonal", wavelength=6.6, vary="b=3.5:4.2")


@settings(max_examples=12, deadline=None)
@given(st.sampled_from(list(LATTICES)), st.randoms(use_true_random=False), st.integers(0, 99))
def test_the_jacobian_is_the_derivative_of_the_rates(name, choices, seed):
    equations = {field: " + ".join(choices.sample(TERMS, 3)) for field in "uv"}
    model = mottle.load({"equations": equations, "kernels": {"K": {"shape": "tophat", "range": 1}}}).in_plane().model
    space, setting = LatticeSeries(LATTICES[name], 12), Setting(model, ((0.0, 9.0),))
    state, direction = 0.1 * np.random.default_rng(seed).standard_normal((2, 2, space.size))
    ahead, behind = (space.residual(setting, state + step * direction) for step in (1e-5, -1e-5))
    slope = (ahead - behind).ravel() / 2e-5
    assert space.jacobian(setting, state) @ direction.ravel() == pytest.approx(slope, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("lattice", LATTICES.values(), ids=list(LATTICES))
def test_the_blocks_have_the_eigenvalues_of_the_whole_matrix(lattice):
    """For div(u grad u) the whole matrix is -|k|² û(k - k'), and u times a kernel's mean adds two terms in û."""
    tables = {"equations": {"u": "div(u*grad(u)) + u*conv(K, u)"}, "kernels": {"K": {"shape": "gaussian", "range": 1}}}
    space, setting = LatticeSeries(lattice, 9), Setting(mottle.load(tables).in_plane().model, ((0.0, 2 * np.pi),))
    state = np.random.default_rng(0).standard_normal((1, space.size))
    on_orbits = zip(space.orbits.numbers.swapaxes(0, 1).tolist(), space.coefficients(state)[0], strict=True)
    spectrum = {tuple(number): coefficient for numbers, coefficient in on_orbits for number in numbers}
    squares = np.array([np.sum((np.array(number) @ lattice.basis) ** 2) for number in spectrum])
    gaps = [[(m - p, n - q) for p, q in spectrum] for m, n in spectrum]
    products = np.array([[spectrum.get(gap, 0.0) for gap in row] for row in gaps])
    of_gaps = np.exp(-np.sum((np.array(gaps) @ lattice.basis) ** 2, -1) / 2)
    whole = products * (-squares[:, None] + np.exp(-squares / 2) + of_gaps)
    jacobian, sizes = space.linearised(setting, state), [matrices.shape[-1] for matrices in lattice.representations]
    blocks = np.concatenate([np.linalg.eigvals(jacobian.block(i)).repeat(size) for i, size in enumerate(sizes)])
    expected = np.linalg.eigvals(whole)
    assert np.sort(blocks.real) == pytest.approx(np.sort(expected.real), abs=1e-9)


def test_the_brusselators_diagram(hexagonal):
    summary = mottle.summary(hexagonal)
    assert [(point["kind"], point["branch"]) for point in summary["points"]] == [
        ("onset", 0),
        ("branch", 0),
        ("fold", 1),
    ]
    values = [point["value"] for point in summary["points"]]
    assert values == pytest.approx([3.5890099, 3.6550042, 3.5871604], abs=1e-7)
    assert [branch["shape"]["u"] for branch in summary["branches"]] == ["stripes", "spots", "holes"]
    assert [branch["stable"] for branch in summary["branches"]] == [[[values[1], 4.2]], [[values[2], 4.2]], []]
    assert (summary["shape"], summary["stable"], summary["warnings"]) == ({"u": "spots", "v": "holes"}, True, [])


def test_every_profile_solves_the_equations_on_its_rectangle(hexagonal):
    own = hexagonal.isel(sample=slice(5, None, 9))
    assert np.allclose(own["length"], 13.2) and np.allclose(own["width"], 13.2 / np.sqrt(3))
    (u, v), b = own["profiles"].values.swapaxes(0, 1), own["value"].values[:, None, None]
    kx, ky = (
        2 * np.pi * np.fft.fftfreq(n, side / n) for n, side in zip(u.shape[1:], (13.2, 13.2 / 3**0.5), strict=True)
    )
    laplacian = np.fft.ifft2(-np.add.outer(kx**2, ky**2) * np.fft.fft2(u)).real
    assert np.abs(laplacian + 2 - (b + 1) * u + u**2 * v).max() < 5e-3
    assert own["max"].values[:, 0] == pytest.approx(u.max((1, 2)), abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "branch", "shape"), [(3.645, 0, "spots"), (3.665, 0, "stripes"), (3.645, 1, "spots"), (3.665, 1, "spots")]
)
def test_runs_confirm_both_sides_of_the_stripes_gain_of_stability(hexagonal, b, branch, shape):
    mottle.save(hexagonal, "lattice.nc")
    start = {"file": "lattice.nc", "branch": branch, "noise": 1e-3}
    tables = {"domain": DOMAIN, "start": start, "simulate": {"until": 8000, "frames": 11}}
    pattern = mottle.summary(mottle.simulate(mottle.load(BRUSSELATOR | tables, {"b": b})))["pattern"]
    assert (pattern["kind"], pattern["shape"]) == ("stationary pattern", shape)


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_a_run_from_a_pattern_stays_there(hexagonal, boundary):
    mottle.save(hexagonal, "lattice.nc")
    tables = {
        "domain": DOMAIN | {"boundary": boundary},
        "start": {"file": "lattice.nc"},
        "simulate": {"until": 1, "frames": 2},
    }
    first, last = mottle.simulate(BRUSSELATOR | tables)["u"].values
    assert np.ptp(first) > 1 and last == pytest.approx(first, abs=1e-5)


@pytest.mark.parametrize(
    ("domain", "start", "message"),
    [
        ({"x": [0, 20], "y": [0, 20]}, {}, r'1.515152 by 2.624319 of its cells.*"domain.x=\[0, 26.4\]".*"domain.y='),
        ({"x": [0, 26.4]}, {}, r"domain is a line.*domain.y=\[0, 7.621"),
        (DOMAIN, {"branch": 3}, "no branch 3; the last is 2"),
        (DOMAIN, {"branch": 1, "sample": 2}, "only one of them"),
    ],
)
def test_a_start_that_does_not_fit_says_what_would(hexagonal, domain, start, message):
    mottle.save(hexagonal, "lattice.nc")
    with pytest.raises(mottle.InputError, match=message):
        mottle.simulate(BRUSSELATOR | {"domain": domain, "start": {"file": "lattice.nc"} | start})


def test_a_fold_close_to_the_onset_is_not_passed_over():
    """For small b the amplitude equations are exact: a = 2b, g = -3 and h = -6."""
    result = mottle.steady(
        swift_hohenberg("0.003*u^2 - u^3"), lattice="hexagonal", wavelength="2*pi", vary="mu=-1:0.05"
    )
    stripes, spots, _ = (branch["stable"] for branch in mottle.summary(result)["branches"])
    assert [stripes[0][0], *spots[0]] == pytest.approx(0.006**2 * np.array([1 / 3, -1 / 60, 4 / 3]), 1e-3)


def test_squares_are_stable_where_their_modes_hinder_each_other_less_than_themselves():
    """With g = -3 and -2 for modes at right angles, each of the two has A² = mu/5."""
    model = swift_hohenberg("div((dx(u)^2 + dy(u)^2)*grad(u))") | {"domain": {"x": [0, 1], "y": [0, 1]}}
    summary = mottle.summary(
        mottle.steady(mottle.load(model, {"mu": 0.005}), lattice="square", wavelength="2*pi", vary="mu=-0.01:0.01")
    )
    assert [(branch["shape"]["u"], len(branch["stable"])) for branch in summary["branches"]] == [
        ("stripes", 0),
        ("squares", 1),
    ]
    assert summary["fields"]["u"]["max"] == pytest.approx(4 * np.sqrt(0.005 / 5), 0.01)


def test_a_conserved_total_and_a_constraint():
    """Keller and Segel's onset is at chi = 1 + k² over the mean density."""
    model = {
        "equations": {"u": "laplace(u) - chi*div(u*grad(v))"},
        "constraints": {"v": "laplace(v) + u - v"},
        "parameters": {"chi": 1},
        "at": {"u": 2},
    }
    result = mottle.steady(model, lattice="square", wavelength="2*pi", vary="chi=0.98:1.02")
    assert mottle.summary(result)["points"][0]["value"] == pytest.approx(1)
    assert result["mean"].values == pytest.approx(2)


@pytest.mark.slow
def test_branches_between_two_onsets_end_exactly_there_and_are_listed_once():
    """The growth rate is 0.05 - p²."""
    model = swift_hohenberg("(0.05 - p^2 - mu)*u + 0.2*u^2 - u^3") | {"parameters": {"mu": 0, "p": 0.5}}
    summary = mottle.summary(mottle.steady(model, lattice="hexagonal", wavelength="2*pi", vary="p=-0.4:0.5"))
    assert [branch["ends"] for branch in summary["branches"]] == [["onset", "onset"]] * 3
    assert np.abs([branch["values"] for branch in summary["branches"]]) == pytest.approx(np.sqrt(0.05), 1e-6)


@pytest.mark.slow
def test_the_central_models_holes_fold_far_beyond_their_onset():
    summary = mottle.summary(
        mottle.steady("nonlocal-cooperation", lattice="hexagonal", wavelength=20, vary="d1=0.15:1")
    )
    (holes,) = (
        own["branch"] for own in summary["branches"] if own["shape"]["prey"] == "holes" and own["ends"][0] == "onset"
    )
    points = [(point["kind"], point["value"]) for point in summary["points"] if point["branch"] == holes]
    assert summary["points"][0]["value"] == pytest.approx(0.1647229, 1e-6)
    assert [kind for kind, _ in points] == ["hopf", "fold", "hopf"] and points[1][1] == pytest.approx(0.8385343, 1e-6)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("dx(u)", {}, "same in all directions"),
        ("u*dx(dx(u))", {}, "same in all directions"),
        ("u^3 - (u^3 + u*dx(u)^2)/1e8", {}, "same in all directions"),
        ("u^3 - (u^3 + u*dx(u)^2)*1e8", {"lattice": "hexagonal"}, "same in all directions"),
        ("0", {"vary": None}, "needs --wavelength and --vary"),
        ("0", {"switch": True}, "no --switch"),
        ("0", {"lattice": "hexagon"}, "hexagonal"),
    ],
)
def test_what_a_lattice_cannot_take_is_refused(terms, options, message):
    with pytest.raises(mottle.InputError, match=message):
        mottle.steady(
            swift_hohenberg(f"{terms} - u^3"), **{"lattice": "square", "wavelength": 6, "vary": "mu=-0.1:0.2"} | options
        )


def test_a_fast_field_does_not_make_a_wave_count_as_stationary():
    linear = "mu*{0} - {0} - 2*laplace({0}) - laplace(laplace({0})) - {0}*(u^2 + v^2)"
    equations = {"u": linear.format("u") + " - 0.3*v", "v": linear.format("v") + " + 0.3*u", "w": "1e7*(u - w)"}
    model = {"equations": equations, "parameters": {"mu": 0.1}, "at": {"u": 0, "v": 0, "w": 0}}
    with pytest.raises(mottle.NumericalError, match="no stationary onset"):
        mottle.steady(model, lattice="square", wavelength="2*pi", vary="mu=-0.1:0.2")


@pytest.mark.slow
def test_every_branch_is_listed_from_its_onset():
    """The spots leave this range, and come back to the onset as its holes."""
    model = {
        "equations": {"u": "laplace(u) - chi*div(u*grad(v)) + 1.2*u*(1 - u)", "v": "laplace(v) + u - v"},
        "parameters": {"chi": 4.1},
    }
    branches = mottle.summary(mottle.steady(model, lattice="hexagonal", wavelength=6, vary="chi=4:5"))["branches"]
    assert [(own["ends"][0], own["shape"]["u"]) for own in branches] == [
        ("onset", shape) for shape in ("stripes", "spots", "holes")
    ]
