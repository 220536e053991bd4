"""Stripes in the plane: the zigzag instability, and those that break them up."""

import mottle
import numpy as np
import pytest

#: At mu = 0.5 and q = 1, stripes zigzag below this wavenumber.
ZIGZAG = 0.9997579793
SHORT_WAVES = "mu*u - q^4*u - 2*q^2*laplace(u) - laplace(laplace(u))"
STRIPES = {"equations": {"u": f"{SHORT_WAVES} - u^3"}, "parameters": {"mu": 0.5, "q": 1}}
SLOPE = {
    "equations": {"n": "laplace(n) + w*n^2 - 0.45*n", "w": "500*laplace(w) + 182.5*dx(w) + a - w - w*n^2"},
    "parameters": {"a": 2},
}


def points_of(result):
    return {point["kind"]: point for point in mottle.summary(result)["points"]}


def bend_growth(model, solution, length, width, until):
    """The growth rate of the first mode along y, in a run from these stripes with a little noise."""
    mottle.save(solution, "stripes.nc")
    domain, start = {"x": [0, length], "y": [0, width]}, {"file": "stripes.nc", "noise": 1e-4}
    run = mottle.simulate(
        model | {"domain": domain, "start": start, "simulate": {"until": until, "frames": 3, "tolerance": 1e-9}}
    )
    _, half, last = np.linalg.norm(
        np.fft.rfft(run[next(iter(model["equations"]))].values, norm="forward")[..., 1], axis=1
    )
    return np.log(last / half) / (until / 2)


@pytest.mark.parametrize(("vary", "value"), [("q=0.98:1.02", 1), ("mu=0.3:0.7", 0.5)])
def test_the_zigzag_point(vary, value):
    point = points_of(mottle.steady(STRIPES, wavelength=2 * np.pi / ZIGZAG, plane=True, vary=vary))["zigzag"]
    assert (point["value"], point["changes_stability"]) == (pytest.approx(value, 1e-6), True)


@pytest.mark.slow
@pytest.mark.parametrize("k", [0.99 * ZIGZAG, 1.01 * ZIGZAG])
def test_runs_confirm_both_sides_of_the_zigzag_point(k):
    """A bend of wavenumber 0.1 grows at about 2(1 - k²) 0.1² - 0.1⁴."""
    solution = mottle.steady(STRIPES, wavelength=2 * np.pi / k, plane=True)
    summary, measured = mottle.summary(solution), bend_growth(STRIPES, solution, 2 * np.pi / k, 20 * np.pi, 2000)
    assert summary["stable"] == (measured < 0) == (k > ZIGZAG)
    assert measured == pytest.approx(summary["transverse"]["zigzag"] * 0.1**2 - 0.1**4, 0.02)


def test_small_stripes_yield_to_hexagons_as_the_amplitude_equations_say():
    """They do so below mu = 4b²/3, to modes at 60°."""
    model = {"equations": {"u": f"{SHORT_WAVES} + 0.01*u^2 - u^3"}, "parameters": {"mu": 1e-4, "q": 1}}
    result = mottle.steady(model, wavelength=2 * np.pi / 1.0001, plane=True, vary="mu=-0.001:0.001")
    point, summary = points_of(result)["transverse"], mottle.summary(result)
    assert (point["value"], point["wavenumber"]) == pytest.approx((4e-4 / 3, np.sqrt(3) / 2), 5e-3)
    assert (point["bloch"], summary["transverse"]["bloch"], summary["stable"]) == (0.5, 0.5, False)
    assert summary["growth"] == pytest.approx(0.02 * np.sqrt(1e-4 / 3) - 1e-4, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "grows"), [(0.98, True), (1.02, False)])
def test_runs_confirm_where_bands_on_a_slope_break_up(share, grows):
    point = points_of(mottle.steady(SLOPE, wavelength=20, plane=True, vary="a=1.8:2.2"))["transverse"]
    model = SLOPE | {"parameters": {"a": share * point["value"]}}
    measured = bend_growth(model, mottle.steady(model, wavelength=20), 40, 2 * np.pi / point["wavenumber"], 200)
    assert (measured > 0) == grows and abs(measured) < 0.02


def test_a_balloon_in_the_plane_ends_at_the_zigzag_point():
    result = mottle.balloon(STRIPES, vary="q=0.97:1.02", wavelengths=[2 * np.pi / ZIGZAG], plane=True, workers=1)
    (stable,) = mottle.summary(result)["stable"]
    assert (stable["to"], stable["boundaries"]) == (pytest.approx(1, 1e-6), ["range", "zigzag"])


def test_a_drift_along_the_stripes_is_refused():
    model = STRIPES | {"equations": {"u": f"{SHORT_WAVES} + dy(u) - u^3"}, "domain": {"x": [0, 9], "y": [0, 9]}}
    with pytest.raises(mottle.InputError, match="equations.u: .*must run along x"):
        mottle.steady(model, wavelength=6, plane=True)
