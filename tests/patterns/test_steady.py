"""Single steady states and waves. Values for the central model and Klausmeier's are from independent collocation."""

import re

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ellipk, mathieu_a

CENTRAL = "nonlocal-cooperation"
ROLLS = {"equations": {"a": "laplace(a) + a*(1 - a^2 - b^2)", "b": "laplace(b) + b*(1 - a^2 - b^2)"}}
PATCH = {
    "equations": {"u": "laplace(u) + u*(1 - u)"},
    "parameters": {"L": 5},
    "domain": {"x": [0, "L"], "boundary": "hostile"},
    "initial": {"u": "0.1*sin(pi*x/L)"},
}


def report(*arguments, **options):
    return mottle.summary(mottle.steady(*arguments, **options))


def eigenvalues(found):
    return np.array(found["eigenvalues"]) @ [1, 1j]


def test_the_central_models_pattern(ask):
    found = ask(f"steady {CENTRAL} --wavelength 20 --set d1=0.1")
    assert (found["speed"], found["wavelength"], found["stable"], found["growth"]) == (0, 20, True, 0)
    assert found["fields"]["prey"]["min"] == pytest.approx(0.03653325, abs=5e-9)
    assert found["fields"]["prey"]["mean"] == pytest.approx(0.5568893, abs=5e-8)
    assert (found["bloch"]["number"][-1], found["bloch"]["growth"][-1]) == (0.5, pytest.approx(-0.0013328, abs=5e-8))


@pytest.mark.slow
def test_a_saddle_is_not_the_answer_where_a_stable_pattern_exists():
    found = report(mottle.load(CENTRAL, {"d1": 0.05}), wavelength=20)
    assert found["stable"] and "least unstable" in found["notes"][0]


def test_klausmeiers_bands_move_uphill(klausmeier):
    assert report(klausmeier, wavelength=20)["speed"] == pytest.approx(0.3704343, abs=5e-8)


@settings(max_examples=8)
@given(st.floats(0.2, 0.95).filter(lambda k: abs(3 * k * k - 1) > 0.02))
def test_rolls_have_eckhauss_spectrum(k):
    """λ = -A² - q² + √(A⁴ + 4k²q²) for A² = 1 - k², which peaks at (3k² - 1)²/(4k²) if k² > 1/3."""
    found = report(ROLLS, wavelength=2 * np.pi / k)
    assert found["fields"]["a"]["max"] == pytest.approx(np.sqrt(1 - k * k), rel=1e-7)
    assert found["stable"] == (3 * k * k < 1) and found["speed"] == 0
    assert found["growth"] == pytest.approx(max(3 * k * k - 1, 0) ** 2 / (4 * k * k), abs=1e-7)


@pytest.mark.slow
def test_of_two_mirrored_waves_the_one_that_moves_right_is_taken():
    """In a λ-ω system, the wave train has the amplitude √(1 - k²) and the frequency 3 - 0.2 times its square."""
    rotation = {"definitions": {"g": "1 - u^2 - v^2", "w": "3 - 0.2*(u^2 + v^2)"}}
    model = rotation | {"equations": {"u": "laplace(u) + g*u - w*v", "v": "laplace(v) + w*u + g*v"}}
    result = mottle.steady(model, wavelength=4 * np.pi)
    assert mottle.summary(result)["speed"] == pytest.approx(2.85 / 0.5, rel=1e-9)
    leftwards = {name: result["profile"].sel(field=name).values[::-1] for name in "uv"}
    mottle.simulate(
        model | {"domain": {"x": [0, "4*pi"]}, "initial": leftwards, "simulate": {"until": 1}}, output="r.nc"
    )
    assert report(model, wavelength=4 * np.pi, start="r.nc")["speed"] == pytest.approx(5.7, rel=1e-9)
    assert report("r.nc", start="r.nc")["speed"] == pytest.approx(-5.7, rel=1e-9)


def test_a_pattern_leaves_an_equilibrium_that_is_not_the_chosen_one():
    """u'' + u - u³ = 0 has the solution A sn(x/√(1 + m), m), with A² = 2m/(1 + m)."""
    m = 0.6
    found = report({"equations": {"u": "laplace(u) + u - u^3"}}, wavelength=4 * ellipk(m) * np.sqrt(1 + m))
    assert found["fields"]["u"]["max"] == pytest.approx(np.sqrt(2 * m / (1 + m)), rel=1e-8)
    # The lowest of Lamé's eigenvalues for n = 2.
    assert found["growth"] == pytest.approx((2 * np.sqrt(1 - m + m * m) - 1 - m) / (1 + m), rel=1e-7)


@pytest.mark.slow
def test_a_lopsided_kernel_moves_the_pattern(collocation):
    model = {"equations": {"u": "0.02*laplace(u) + u*(1 - conv(K, u))"}}
    result = mottle.steady(model | {"kernels": {"K": {"transform": "exp(-0.045*k^2)*cos(0.8*k)"}}}, wavelength=1.5)
    assert mottle.summary(result)["speed"] == 0
    kernel = {"formula": "exp(-(x - 0.8)^2/0.18)", "normalise": True}
    result = mottle.steady(model | {"kernels": {"K": kernel}}, wavelength=1.5)

    def rates(z, apply, p):
        return 0.02 * apply(lambda k: -k * k, z) + z * (1 - apply(lambda k: np.exp(-0.045 * k * k - 0.8j * k), z))

    found, check = mottle.summary(result), collocation(rates, 1.5, 41)
    u, speed = check.solved(result["profile"].values, 0, None)
    assert found["speed"] == pytest.approx(speed, rel=1e-7) and abs(speed) > 0.01
    assert result["bloch_growth"].sel(bloch=0.25)[0].item() == pytest.approx(
        check.spectrum(u, speed, None, 4, 1)[0].real, rel=1e-6
    )


@pytest.mark.slow
def test_the_state_on_a_patch_solves_its_first_integral():
    """L/2 = ∫ du/√(2F(max) - 2F(u)), with F = u²/2 - u³/3."""
    from scipy.integrate import quad

    top = report(PATCH)["fields"]["u"]["max"]
    half, _ = quad(
        lambda u: (top + u - 2 * (top**2 + top * u + u**2) / 3) ** -0.5, 0, top, weight="alg", wvar=(0, -0.5)
    )
    assert 2 * half == pytest.approx(5, rel=1e-7)


@pytest.mark.slow
def test_the_extinct_state_has_the_spectrum_of_its_walls(ask):
    mottle.save(mottle.steady(PATCH, at={"u": 0}), "patch.nc")
    found = ask("steady patch.nc --at u=0")
    assert eigenvalues(found)[:3] == pytest.approx(1 - (np.pi / 5 * np.arange(1, 4)) ** 2, rel=1e-7)
    assert not found["stable"] and found["boundary"] == "hostile"


@pytest.mark.slow
def test_a_periodic_habitat_has_mathieus_spectrum():
    habitat = {"equations": {"u": "laplace(u) + u*(2*cos(2*x) - u)"}, "domain": {"x": [0, "pi"]}}
    assert report(habitat, at={"u": 0})["growth"] == pytest.approx(-mathieu_a(0, 1), rel=1e-9)


@pytest.mark.slow
def test_a_table_at_does_not_replace_the_run():
    assert report(PATCH | {"at": {"u": 0}})["stable"]
    assert not report(PATCH | {"at": {"u": 0}, "initial": {}})["stable"]


def test_the_shift_and_a_conserved_mass_are_no_eigenvalues():
    """Cahn and Hilliard's equation keeps the mean of its start."""
    model = {"equations": {"u": "laplace(u^3 - u - laplace(u))"}, "domain": {"x": [0, 10]}}
    found = report(model | {"initial": {"u": "0.1 + 0.5*cos(pi*x/5)"}})
    assert found["fields"]["u"]["mean"] == pytest.approx(0.1, abs=1e-12)
    assert found["stable"] and found["growth"] < -0.1 and found["wavelength"] == pytest.approx(10)


@pytest.mark.slow
def test_a_pulse_on_a_ring_moves_as_in_a_run():
    model = {
        "equations": {"u": "laplace(u) + u*(1 - u)*(u - 0.1) - v", "v": "0.005*(u - 2*v)"},
        "domain": {"x": [0, 160]},
        "initial": {"u": "exp(-((x - 100)/4)^2)", "v": "0.15*exp(-((x - 88)/8)^2)"},
        "simulate": {"until": 2500, "frames": 501},
    }
    measured = mottle.pattern(mottle.simulate(model, output="run.nc"))["speed"]
    found = report(model, start="run.nc")
    assert found["speed"] == pytest.approx(measured, rel=1e-4) and found["stable"]
    assert any("does not diffuse" in note for note in found["notes"])


def test_an_under_resolved_solution_says_so(monkeypatch):
    for module in ("solutions.solving", "spectra.spectrum"):
        monkeypatch.setattr(f"mottle.branches.{module}.MAX_UNKNOWNS", 120)
    with pytest.warns(mottle.MottleWarning, match="under-resolved"):
        mottle.steady(mottle.load(CENTRAL, {"d1": 0.1}), wavelength=20)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--wavelength 0", 2, "--wavelength: expected a length above 0"),
        ("--wavelength long", 2, "--wavelength: "),
        ("--switch", 2, "--switch needs --vary"),
        ("--start run.nc --at prey=1", 2, "only one of them"),
        ("--wavelength 20 --start run.nc", 2, "start.file: .*no such file"),
        ("--wavelength 20 --vary d3=0:1", 2, "unknown parameter 'd3'"),
        ("--wavelength 20 --vary delta=-1:1", 2, "--vary: at delta = -1: kernels.phi.range"),
        ("--set domain=none", 2, "domain: this is required, unless --wavelength"),
    ],
)
def test_bad_input_gets_one_message(cli, options, status, message):
    assert re.fullmatch(f"error: .*{message}.*\n", cli(f"steady {CENTRAL} {options}", status).stderr)


def test_no_pattern_and_no_state_are_numerical_failures():
    with pytest.raises(mottle.NumericalError, match="no pattern of wavelength 3"):
        mottle.steady({"equations": {"u": "laplace(u) + 1 - u"}}, wavelength=3)
    growing = {"equations": {"u": "laplace(u) + 1"}, "domain": {"x": [0, 1]}, "initial": {"u": 0}}
    with pytest.raises(mottle.NumericalError, match="no steady state .* the end of the run"):
        mottle.steady(growing)


@pytest.mark.slow
def test_the_extremes_of_a_state_that_jumps_at_a_barrier():
    """Each side is smaller than the critical patch and dies out. Within the barrier u grows to 1."""
    source = {
        "equations": {"u": "div(where(abs(x - 1) < 0.2, 0, 1)*grad(u)) + u*(1 - u)"},
        "domain": {"x": [0, 2], "boundary": "hostile"},
        "initial": {"u": 0.5},
        "simulate": {"until": 30},
    }
    with pytest.warns(mottle.MottleWarning, match=r"ends at x = 0\.8, 1\.2.*no-flux wall"):
        found = report(source)
    assert (found["fields"]["u"]["min"], found["fields"]["u"]["max"]) == pytest.approx((0, 1), abs=1e-8)
    assert not found["notes"]


def test_a_total_that_leaks_only_at_a_peak_is_reported():
    """The animals gather in a narrow peak of height 10, where those above 8 die."""
    model = {
        "equations": {"u": "laplace(u) + dx(400*sin(x)*u) - max(u - 8, 0)^3"},
        "domain": {"x": ["-pi", "pi"]},
        "initial": {"u": "10*exp(400*(cos(x) - 1))"},
        "simulate": {"until": 1e-4},
    }
    with pytest.warns(mottle.MottleWarning) as caught:
        mottle.steady(model)
    assert any("do not conserve it" in str(warning.message) for warning in caught)
