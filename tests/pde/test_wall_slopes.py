"""Movement up a habitat that has a slope at a no-flux wall."""

import mottle
import numpy as np
import pytest
from mottle.runs.experiments.habitat import Habitat

PLANE = {"x": [0, 10], "y": [0, 5], "boundary": "no-flux"}
LINE = {"x": [0, 10], "boundary": "no-flux"}
TAXIS = "laplace(u) - div(u*grad(q))"


def ideal_free(movement, domain, **tables):
    """If the movement stops at u = exp(q), so does the growth."""
    return mottle.load(
        {
            "equations": {"u": f"{movement} + u*(1 - u*exp(-q))"},
            "definitions": {"q": "0.2*x + sin(y)" if "y" in domain else "0.2*x"},
            "domain": domain,
            "initial": {"u": 1},
            "simulate": {"until": 30, "frames": 2},
        }
        | tables
    )


@pytest.mark.parametrize("movement", [TAXIS, "laplace(exp(-q)*u)"])
def test_the_ideal_free_distribution_needs_no_fine_grid(movement):
    run = mottle.simulate(ideal_free(movement, PLANE))
    exact = np.exp(0.2 * run["x"] + np.sin(run["y"]))
    assert float(abs(run["u"][-1] / exact - 1).max()) < 1e-4
    assert run["u"][-1].size <= 256**2 and not mottle.summary(run)["warnings"]


def test_a_kernel_in_the_plane_is_reflected_and_its_order_is_stated():
    """The mean of a reflected convolution is that of the field, so the total decays like exp(-t)."""
    tables = {"equations": {"u": f"{TAXIS} - conv(K, u)"}, "kernels": {"K": {"shape": "gaussian", "range": 1}}}
    summary = mottle.summary(mottle.simulate(ideal_free(TAXIS, PLANE, **tables, simulate={"until": 0.3, "frames": 2})))
    assert summary["fields"]["u"]["mean"] == pytest.approx(np.exp(-0.3), rel=1e-3)
    assert any("only second order" in note for note in summary["notes"])


def test_taxis_towards_a_signal_that_follows_the_habitat():
    """The signal solves s'' = s - x with no flux, and u tends to a multiple of exp(s)."""
    equations = {"u": "laplace(u) - div(u*grad(0.2*s))"}
    tables = {"equations": equations, "constraints": {"s": "laplace(s) - s + x"}, "simulate": {"until": 300}}
    run = mottle.simulate(ideal_free(TAXIS, LINE, **tables))
    ratio = run["u"][-1] / np.exp(0.2 * (run["x"] - np.sinh(run["x"] - 5) / np.cosh(5)))
    assert float(ratio.max() / ratio.min()) == pytest.approx(1, abs=1e-5)
    assert mottle.summary(run)["fields"]["u"]["mean"] == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("movement", "changes", "is_opened"),
    [
        (TAXIS, {}, True),
        (TAXIS, {"definitions.q": "exp(-(x - 5 - t/6)^2)"}, True),
        (TAXIS, {"definitions.q": "cos(pi*x/10)"}, False),
        (TAXIS, {"simulate.method": "spectral"}, False),
        (f"(1 + sin(t))*({TAXIS})", {}, True),
        (f"{TAXIS} - laplace(laplace(u))", {}, False),
        ("div(exp(q)*grad(u))", {}, False),
        ("laplace(u) - dx(q)*dx(u)", {}, False),
        ("-div(u*grad(q))", {}, False),
        ("laplace(x*u)", {}, False),
        ("laplace(x*(10 - x)*u)", {}, False),
    ],
)
def test_only_walls_that_gain_are_opened(movement, changes, is_opened):
    assert ideal_free(movement, LINE).updated(changes).habitat.runs_better_opened() == is_opened


def test_a_run_that_began_between_mirrors_goes_on_between_them(monkeypatch):
    experiment = ideal_free(TAXIS, LINE | {"points": 512}).updated({"simulate.tolerance": 1e-3})
    with monkeypatch.context() as patch:
        patch.setattr(Habitat, "runs_better_opened", lambda _: False)
        mottle.simulate(experiment.updated({"simulate.until": 15}), output="run.nc").close()
    with mottle.simulate(experiment.updated({"simulate.frames": 3}), output="run.nc", resume=True) as run:
        assert mottle.summary(run)["method"] == "spectral"
        assert run["u"].values[-1] == pytest.approx(np.exp(0.2 * run["x"].values), rel=1e-2)
