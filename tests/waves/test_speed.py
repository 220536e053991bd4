import mottle
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

STATES = {
    "prey=1,predator=0": 2 * np.sqrt(0.05 * 10),
    "prey=0,predator=0.125": 2 * np.sqrt(1 - 0.05 * 0.125 * 1.005 / 0.08),
}


@pytest.mark.parametrize("delta", [0, 50, 100])
@pytest.mark.parametrize("ahead", STATES)
@pytest.mark.slow
def test_the_central_models_speeds(ask, ahead, delta):
    found = ask(f"speed nonlocal-cooperation --set d1=1 --set delta={delta} --ahead {ahead}")
    assert found["predicted"] == pytest.approx(STATES[ahead], rel=1e-9)
    assert abs(found["measured"] - STATES[ahead]) < found["error"] < 1e-4 * STATES[ahead]
    assert (found["kind"], found["wake"]["kind"]) == ("pulled", "oscillatory")


@pytest.mark.parametrize(
    ("equation", "ahead", "kernel", "exact", "predicted", "kind"),
    [
        ("laplace(u) + u*(1 - u)", 0, None, 2, 2, "pulled"),
        ("laplace(u) + u*(1 - u)*(1 + 8*u)", 0, None, 2.5, 2, "pushed"),
        ("laplace(u) + u*(1 - u)*(u - 0.3)", 0, None, 0.4 / 2**0.5, None, "bistable"),
        ("laplace(u) + u*(1 - u)*(u - 0.7)", 0, None, -0.4 / 2**0.5, None, "bistable"),
        ("conv(K, u) - u + u*(1 - u)", 0, {"shape": "gaussian", "range": 1}, np.e**0.5, np.e**0.5, "pulled"),
        ("conv(K, u) - u + u*(1 - u)", 0, {"formula": "exp(-abs(x))"}, 1.5 * 3**0.5, 1.5 * 3**0.5, "pulled"),
        ("laplace(u) + log(u - 2)*(4 - u)", 3, None, 2, 2, "pulled"),
    ],
)
@pytest.mark.slow
def test_exact_speeds(speed, equation, ahead, kernel, exact, predicted, kind):
    found = speed(equation, {"u": ahead}, kernel)
    assert found["predicted"] == (predicted and pytest.approx(predicted, rel=1e-8))
    assert abs(found["measured"] - exact) < found["error"] < (1e-4 if kind == "pulled" else 1e-7) * abs(exact)
    assert (found["kind"], found["wake"]["kind"]) == (kind, "monotone")


@pytest.mark.slow
def test_drift_and_an_asymmetric_kernel_make_the_directions_differ(speed):
    found = speed("laplace(u) - 0.5*dx(u) + u*(1 - u)", {"u": 0}, direction="left")
    assert [found[key] for key in ("predicted_right", "predicted_left", "measured")] == pytest.approx(
        [2.5, 1.5, 1.5], rel=1e-3
    )
    found = speed("conv(K, u) - u^2", {"u": 0}, {"formula": "exp(-(x - 0.5)^2/2)"}, direction="left")
    for key, shift in (("predicted_right", 0.5), ("predicted_left", -0.5)):
        expected = minimize_scalar(lambda s, shift=shift: np.exp(s * s / 2 + shift * s) / s, (0.5, 1, 3)).fun
        assert found[key] == pytest.approx(expected, rel=1e-8)
    assert found["measured"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_pattern_forming_front(speed):
    # The closed form for the Swift-Hohenberg equation.
    found, root = (speed("0.2*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3", {"u": 0}), np.sqrt(1 + 6 * 0.2))
    exact, wavenumber = 4 / 27**0.5 * (2 + root) * np.sqrt(root - 1), 3 * (3 + root) ** 1.5 / (8 * (2 + root))
    assert (found["predicted"], found["wavenumber_behind"]) == pytest.approx((exact, wavenumber), rel=1e-7)
    assert found["measured"] == pytest.approx(exact, rel=1e-4)
    assert (found["wake"]["kind"], found["wake"]["wavelength"]) == (
        "patterned",
        pytest.approx(2 * np.pi / wavenumber, rel=5e-3),
    )


@pytest.mark.slow
def test_a_wave_train_behind_a_hopf_unstable_state(speed):
    equations = {
        "u": "laplace(u) + u - 2*v - (u^2 + v^2)*(u - 0.5*v)",
        "v": "laplace(v) + v + 2*u - (u^2 + v^2)*(v + 0.5*u)",
    }
    found = speed(equations, {"u": 0, "v": 0})
    assert (found["predicted"], found["frequency"], found["measured"]) == pytest.approx((2, 2, 2), rel=1e-3)
    # Phase is conserved through the front: 2k = 0.5 (1 - k²).
    assert (found["wake"]["kind"], found["wake"]["wavelength"]) == (
        "wave train",
        pytest.approx(2 * np.pi / (5**0.5 - 2), rel=0.03),
    )


@pytest.mark.slow
def test_coupled_branches_that_cross_do_not_give_the_speed(speed):
    # Feedback of 1e-12 joins the two fields without changing the speed; the bound from the largest eigenvalue is 3.2.
    equations = {"u": "laplace(u) + u - u^3 + 1e-12*v", "v": "10*laplace(v) - 0.05*v - u"}
    assert speed(equations, {"u": 0, "v": 0}, predict_only=True)["predicted"] == pytest.approx(2, rel=1e-7)


def test_one_fields_tail_can_carry_another(speed):
    # The tails s + 1/s and 0.1 s + 4/s cross at s² = 10/3, above both speeds of their own.
    found = speed(
        {"u": "laplace(u) + u*(1 - u)", "v": "0.1*laplace(v) + 4*v*(1 - v) + u*(1 - v)"},
        {"u": 0, "v": 0},
        predict_only=True,
    )
    assert found["predicted"] == pytest.approx((10 / 3) ** 0.5 + 0.3**0.5, rel=1e-8) and found["anomalous"]


def test_a_fat_tail_accelerates(speed):
    with pytest.warns(mottle.MottleWarning, match="accelerates"):
        found = speed("conv(K, u) - u^2", {"u": 0}, {"formula": "1/(1 + x^2)^2"})
    assert found["predicted"] is found["measured"] is None


@pytest.mark.filterwarnings("ignore:the measured speed is uncertain")
@pytest.mark.parametrize(("ahead", "delta"), list(zip(STATES, (0, 50), strict=True)))
@pytest.mark.slow
def test_slow_prey_leave_a_patterned_wake(ask, ahead, delta):
    found = ask(f"speed nonlocal-cooperation --set delta={delta} --ahead {ahead}")
    assert found["wake"]["kind"] == "patterned" and abs(found["measured"] - found["predicted"]) < found["error"]


@pytest.mark.slow
def test_a_predator_that_falls_behind_has_no_part_in_the_wake(ask):
    """The prey alone obey Fisher's equation."""
    found = ask("speed nonlocal-cooperation --set d1=1 --set delta=0 --ahead prey=0,predator=0")
    assert (found["wake"]["kind"], found["behind"]) == ("monotone", {"prey": pytest.approx(1), "predator": 0})


def test_the_invaded_state_must_be_an_equilibrium(cli):
    assert "nearest one is prey=1,predator=0" in cli("speed nonlocal-cooperation --ahead prey=0.8,predator=0", 2).stderr


@pytest.mark.parametrize(
    ("equation", "ahead", "cause"), [("-laplace(u) + u - u^2", 0, "ill-posed"), ("laplace(u) + u - u^2", 1, "--behind")]
)
def test_fronts_that_cannot_exist_are_refused(speed, equation, ahead, cause):
    with pytest.raises(mottle.InputError, match=cause):
        speed(equation, {"u": ahead})


def test_a_tiny_diffusivity_is_not_taken_for_a_vanishing_one():
    """Added to the growth rate ahead, it is lost in rounding. Only a front without a corner has its profile solved."""
    found = mottle.speed({"equations": {"u": "1e-17*laplace(u) + u*(1 - u)/(1 + 19*u)"}}, ahead={"u": 0})
    assert "xi" in found.dims
    assert mottle.summary(found)["measured"] == pytest.approx(2 * np.sqrt(1e-17), rel=1e-4, abs=0)


@pytest.mark.slow
def test_a_front_is_solved_although_its_first_field_only_follows():
    """The speed of a cooperative system is its least Perron root over the decay rate (Weinberger, Lewis and Li)."""
    equations = {
        "w": "3.67*laplace(w) + 4e-5*v - 0.146*w - w*(u + v + w)",
        "v": "5.66*laplace(v) + 4e-5*u + 0.07*v + 7e-5*w - v*(u + v + w)",
        "u": "2.08*laplace(u) + 1.15*u + 3e-5*w - u*(u + v + w)",
    }
    growth, diffusion = np.array([[-0.146, 4e-5, 0], [7e-5, 0.07, 4e-5], [3e-5, 0, 1.15]]), np.diag([3.67, 5.66, 2.08])
    exact = minimize_scalar(
        lambda s: np.linalg.eigvals(growth + s**2 * diffusion).real.max() / s, bounds=(0.1, 3), options={"xatol": 1e-10}
    ).fun
    found = mottle.summary(mottle.speed({"equations": equations}, ahead=dict.fromkeys(equations, 0)))
    assert found["measured"] == pytest.approx(exact, rel=1e-5)
