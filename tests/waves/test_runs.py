import mottle
import numpy as np
import pytest


def step(prey, predator, until, **more):
    start = {
        "initial.prey": f"where(abs(x) < 100, prey_eq, {prey})",
        "initial.predator": f"where(abs(x) < 100, predator_eq, {predator})",
    }
    return mottle.load(
        "nonlocal-cooperation", start | {"d1": 1, "domain.x": [-1500, 1500], "simulate.until": until} | more
    )


@pytest.mark.parametrize(("prey", "predator", "until"), [(0, 0.125, 60), (1, 0, 700)])
@pytest.mark.slow
def test_rounding_does_not_ignite_the_ground_ahead(prey, predator, until):
    far = mottle.simulate(step(prey, predator, until)).sel(x=slice(-1500, -1400))
    assert abs(far["prey"] - prey).max() < 1e-9 and abs(far["predator"] - predator).max() < 1e-9


def test_fronts_that_arrive_in_time_raise_no_alarm(spatial):
    run = mottle.simulate(
        spatial({"u": "laplace(u) + u*(1 - u)"}, {"u": "where(abs(x) < 5, 1, 0)"}, 45, {"x": [-30, 30]}, 1e-6)
    )
    assert run["u"].values[-1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_two_bistable_fronts_are_tracked_between_grid_points(spatial, boundary):
    domain = {"x": [-100, 100], "points": 512, "boundary": boundary}
    run = mottle.simulate(
        spatial(
            {"u": "laplace(u) + u*(1 - u)*(u - 0.2)"},
            {"u": "1/(1 + exp((sqrt(x^2 + 1) - 30)/sqrt(2)))"},
            100,
            domain,
            1e-7,
            81,
        )
    )
    result = mottle.fronts(run)
    found = mottle.summary(result)["fronts"]
    assert [(front["direction"], front["wake"]["kind"]) for front in found] == [
        ("left", "monotone"),
        ("right", "monotone"),
    ]
    assert [front["speed"] for front in found] == pytest.approx([0.6 / 2**0.5] * 2, rel=1e-5)
    assert np.ptp(np.diff(result["position"].values[1, 40:])) < 1e-3


@pytest.mark.slow
def test_stacked_fronts():
    found = mottle.summary(mottle.fronts(mottle.simulate(step(0, 0, 450, delta=0))))["fronts"]
    right = [front for front in found if front["direction"] == "right"]
    assert len(found) == 4 and [round(front["ahead"]["prey"], 2) for front in right] == [1, 0]
    assert [front["speed"] for front in right] == pytest.approx([2**0.5, 2], rel=3e-3)
    assert [front["wake"]["kind"] for front in right] == ["oscillatory", "monotone"]


def test_a_faint_parasitoid_keeps_its_digits_over_uneven_hosts():
    """Its growth factor is twice the host's density, however few it is."""
    equations = {"H": "H", "P": "conv(K, 2*H*(1 - exp(-P)))"}
    source = {"kind": "map", "equations": equations, "kernels": {"K": {"shape": "gaussian", "range": 1}}}
    start = {"H": "1 + 1e-6*cos(2*pi*x/200)", "P": "1e-20*exp(-x^2)"}
    run = mottle.simulate(
        source | {"domain": {"x": [-100, 100], "points": 2048}, "initial": start, "simulate": {"until": 5}}
    )
    assert run["P"].values[-1].sum() / run["P"].values[0].sum() == pytest.approx(2**5, rel=1e-4)
