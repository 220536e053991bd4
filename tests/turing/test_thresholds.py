import warnings

import mottle
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j1

BRUSSELATOR = {
    "equations": {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "d*laplace(v) + b*u - u^2*v"},
    "parameters": {"a": 3, "b": 4, "d": 8},
}
NONLOCAL = {
    "equations": {"u": "d*laplace(u) + u*(1 - conv(K, u))"},
    "parameters": {"d": 0.001, "reach": 1},
    "kernels": {"K": {"shape": "tophat", "range": "reach"}},
}
# A top hat's threshold: tan z = z/3 at z = k*reach, and d/reach² = -sin z / z³.
Z = brentq(lambda z: np.tan(z) - z / 3, 3.3, 4.6)
CRITICAL = -np.sin(Z) / Z**3


def thresholds(source, vary, **options):
    return mottle.summary(mottle.turing_thresholds(source, vary=vary, **options))["thresholds"]


@pytest.mark.parametrize(
    ("alpha", "delta", "line", "wavenumber", "finite", "mode"),
    [
        (0.04, 0, 0.1695415, 0.351063, 0.1693747, 11),
        (0.04, 10, 0.1741244, 0.347262, 0.1741082, 11),
        (0.04, 50, 0.1739748, 0.346361, 0.1739711, 11),
        (0.4, 0, 2.593273, 0.171215, 2.523693, 6),
        (0.4, 10, 2.644582, 0.170237, 2.577384, 5),
        (0.4, 50, 2.706536, 0.168020, 2.662018, 5),
    ],
)
def test_reference_thresholds(ask, alpha, delta, line, wavenumber, finite, mode):
    command = f"turing nonlocal-cooperation --vary d1=0.001:5 --set alpha={alpha} --set delta={delta}"
    (whole,), (bounded,) = ask(command)["thresholds"], ask(command + " --finite")["thresholds"]
    assert (whole["kind"], whole["value"], bounded["value"]) == (
        "turing",
        pytest.approx(line, rel=1e-6),
        pytest.approx(finite, rel=1e-6),
    )
    assert whole["wavenumber"] == pytest.approx(wavenumber, abs=6e-7)
    assert (bounded["mode"], bounded["wavenumber"]) == (mode, pytest.approx(mode * np.pi / 100))


@pytest.mark.parametrize("a", [0.4, 3, 9])
def test_the_brusselator_with_its_moving_equilibrium(a):
    (found,) = thresholds(mottle.load(BRUSSELATOR, {"a": a}), ("b", 0.5, 30))
    assert (found["value"], found["wavenumber"]) == pytest.approx(
        ((1 + a / 8**0.5) ** 2, (a / 8**0.5) ** 0.5), rel=1e-7
    )
    # Stripes saturate where -8η³ + 5η² + 38η - 8 > 0, with η = a/√d.
    eta = a / 8**0.5
    assert found["criticality"] == ("supercritical" if -8 * eta**3 + 5 * eta**2 + 38 * eta - 8 > 0 else "subcritical")


@pytest.mark.parametrize(("d", "span"), [(1e-6, (1e-3, 1000)), (100, (1, 1000))])
def test_a_kernels_range_at_any_scale(d, span):
    (found,) = thresholds(mottle.load(NONLOCAL, {"d": d}), ("reach", *span))
    reach = (d / CRITICAL) ** 0.5
    assert (found["value"], found["wavenumber"], found["unstable"]) == (
        pytest.approx(reach, rel=1e-8),
        pytest.approx(Z / reach, rel=1e-6),
        "above",
    )


def test_a_formula_kernel_with_a_parameter():
    source = mottle.load(NONLOCAL, {"kernels.K.formula": "where(abs(x) < reach, 1, 0)"})
    assert thresholds(source, ("d", 1e-4, 0.1))[0]["value"] == pytest.approx(CRITICAL, rel=1e-8)


def test_the_global_maximum_among_thousands_of_ripples():
    experiment = mottle.load("nonlocal-cooperation", {"d1": 1e-6, "delta": 1000})
    found, dense = (
        mottle.summary(mottle.dispersion(experiment)),
        mottle.dispersion(experiment, k=np.linspace(5, 10, 400_000)),
    )
    assert found["growth"] == pytest.approx(dense["growth"].max().item(), abs=1e-12)


def test_taxis():
    equations = {"u": "2*laplace(u) - chi*div(u*grad(v)) + 0.5*u*(1 - u)", "v": "laplace(v) + u - v"}
    (found,) = thresholds({"equations": equations, "parameters": {"chi": 1}}, ("chi", 0, 20))
    assert (found["value"], found["wavenumber"]) == pytest.approx(((2**0.5 + 0.5**0.5) ** 2, 0.25**0.25), rel=1e-7)


def test_a_conserved_density_becomes_unstable_at_long_waves():
    equations = {"u": "laplace(u) - chi*div(u*grad(v))", "v": "laplace(v) + u - v"}
    (found,) = thresholds({"equations": equations, "parameters": {"chi": 1}, "at": {"u": 2}}, ("chi", 0.1, 3))
    assert (found["value"], found["wavenumber"]) == (pytest.approx(0.5, rel=1e-6), 0)


def test_a_wave_instability():
    # λ = r - (1 - k²)² ± 2i, and in the third field -1 - k².
    operator = "r*{0} - {0} - 2*laplace({0}) - laplace(laplace({0})) - {0}*(u^2 + v^2)"
    equations = {"u": operator.format("u") + " - 2*v", "v": operator.format("v") + " + 2*u", "w": "laplace(w) - w + u"}
    source = {"equations": equations, "parameters": {"r": 0.1}}
    (found,) = thresholds(source, ("r", -0.5, 0.4))
    assert (found["kind"], found["criticality"]) == ("wave", "supercritical")
    assert (found["value"], found["wavenumber"], found["frequency"]) == pytest.approx((0, 1, 2), abs=1e-7)
    assert mottle.summary(mottle.dispersion(source))["regime"] == "wave"


def test_the_swift_hohenberg_amplitude_includes_the_modes_0_and_2k():
    equations = {"u": "r*u - u - 2*laplace(u) - laplace(laplace(u)) + 0.5*u^2 - u^3"}
    (found,) = thresholds({"equations": equations, "parameters": {"r": -0.1}}, ("r", -0.3, 0.2))
    assert found["landau"] == pytest.approx(-3 + 38 / 9 * 0.25, rel=1e-6)
    assert found["amplitude"]["u"] == pytest.approx(2 / np.sqrt(3 - 38 / 9 * 0.25), rel=1e-5)


@pytest.mark.parametrize(("source", "name", "span"), [(BRUSSELATOR, "b", (1, 9)), (NONLOCAL, "reach", (0.1, 2))])
def test_the_simulated_amplitude_is_the_predicted_one(source, name, span):
    (found,) = thresholds(source, (name, *span))
    excess, k = 0.004 * found["value"], found["wavenumber"]
    start = {f"initial.{field}": f"{field}_eq*(1 + 0.02*cos({k}*x))" for field in source["equations"]}
    until = 12 / (found["growth_slope"] * excess)
    run = mottle.simulate(
        mottle.load(
            source, start | {name: found["value"] + excess, "domain.x": [0, 2 * np.pi / k], "simulate.until": until}
        )
    )
    simulated = 2 * abs(np.fft.rfft(run["u"].values[-1], norm="forward")[1])
    assert simulated == pytest.approx(found["amplitude"]["u"] * np.sqrt(excess), rel=0.05)


@pytest.mark.parametrize("shape", ["tophat", "triangular", "gaussian", "laplace"])
def test_the_solver_grows_modes_at_the_predicted_rate(shape):
    changes = {
        "kernels.phi.shape": shape,
        "initial.prey": "prey_eq + 1e-8*cos(20*pi*x/100)",
        "initial.predator": "predator_eq",
    }
    experiment = mottle.load("nonlocal-cooperation", changes | {"simulate.until": 60, "simulate.frames": 4})
    amplitudes = np.abs(np.fft.rfft(mottle.simulate(experiment)["prey"].values)[:, 20])
    predicted = mottle.dispersion(experiment, k=[0.2 * np.pi])["growth"].values[0, 0]
    assert np.log(amplitudes[3] / amplitudes[1]) / 40 == pytest.approx(predicted, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "regime"),
    [
        ("", "turing"),
        ("--set d1=1", "stable"),
        ("--set alpha=0.4", "turing-hopf"),
        ("--set alpha=0.4 --set d1=3", "hopf"),
        ("--at prey=1,predator=0", "unstable"),
    ],
)
def test_regimes(ask, settings, regime):
    assert ask(f"dispersion nonlocal-cooperation {settings}")["regime"] == regime


def test_bands_and_complex_wavenumbers():
    source = {"equations": {"u": "0.25*u - u - 2*laplace(u) - laplace(laplace(u))"}}
    assert np.array(mottle.summary(mottle.dispersion(source))["bands"]) == pytest.approx(np.sqrt([[0.5, 1.5]]))
    value, expected = mottle.dispersion(source, k=[1 + 1j]), 0.25 - (1 - (1 + 1j) ** 2) ** 2
    assert value["growth"].item() + 1j * value["frequency"].item() == pytest.approx(expected)


def test_curves_regimes_and_the_turing_hopf_point():
    result = mottle.turing_thresholds(BRUSSELATOR, vary=("b", 0.5, 8), along=("a", 0.3, 2.5, 40))
    assert (
        result["value"].values == pytest.approx((1 + result["along"].values / 8**0.5) ** 2, rel=1e-8)
        and result.sizes["threshold"] == 40
    )
    assert result["hopf_value"].values == pytest.approx(1 + result["hopf_along"].values ** 2, rel=1e-8)
    (point,) = mottle.summary(result)["turing_hopf"]
    assert point["along"] == pytest.approx(2 * 8**0.5 / 7, rel=1e-7)
    names = result["regime"].attrs["flag_meanings"].split()
    places = [(2, 1), (2, 4), (0.4, 1.23), (2, 6), (0.4, 7)]
    found = [names[result["regime"].sel(row=a, column=b, method="nearest").item()] for a, b in places]
    assert found == ["stable", "turing", "hopf", "turing-hopf", "unstable"]


@pytest.mark.parametrize("variable", ["x", "t"])
def test_a_varying_model_is_refused(spatial, variable):
    with pytest.raises(mottle.InputError, match=f"equations.u: .*varies in {variable}"):
        mottle.dispersion(spatial({"u": f"laplace(u) + u*(cos({variable}) - u)"}, {}, 1))


@pytest.mark.parametrize("operator", ["laplace(u)", "dx(dx(u)) + 4*dy(dy(u))"])
def test_two_dimensions_use_the_disc_and_the_domains_modes(spatial, operator):
    kernels, domain = {"K": {"shape": "tophat", "range": 1}}, {"y": [0, "2*pi"]}
    plane = spatial({"u": f"d*({operator}) + u*(1 - conv(K, u))"}, {}, 1, domain, parameters={"d": 1}, kernels=kernels)
    k = np.linspace(4, 6, 200_001)
    with warnings.catch_warnings(action="ignore", category=mottle.MottleWarning):
        assert thresholds(plane, ("d", 1e-4, 0.1))[0]["value"] == pytest.approx((-2 * j1(k) / k**3).max(), rel=1e-8)
    (found,) = thresholds(plane, ("d", 1e-4, 0.1), finite=True)
    assert np.hypot(*found["mode"]) == 5 and found["value"] == pytest.approx(-2 * j1(5) / 125, rel=1e-8)


@pytest.mark.parametrize("unit", [1e-18, 1e32])
def test_the_equilibrium_is_followed_in_any_units(unit):
    equations = {"u": "laplace(u) + a*s - (b + 1)*u + (u/s)^2*v", "v": "d*laplace(v) + b*u - (u/s)^2*v"}
    parameters = BRUSSELATOR["parameters"] | {"s": unit}
    scaled = {"equations": equations, "parameters": parameters, "at": {"u": 3 * unit, "v": 4 * unit / 3}}
    (found,) = thresholds(scaled, ("b", 1, 9))
    assert found["value"] == pytest.approx((1 + 3 / 8**0.5) ** 2, rel=1e-8)
