"""Walls, against manufactured solutions and closed forms."""

import warnings

import mottle
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.pde.stencil.assembly.system import StencilSystem
from mottle.pde.stencil.linear.factorisations import factorisation_for
from mottle.pde.stencil.space.mesh import Mesh
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfc, jn_zeros

X, Y, T = sympy.symbols("x y t")
SIDES = {"left": (X, 0), "right": (X, 1), "bottom": (Y, 0), "top": (Y, 1)}
DRIFT = sympy.Rational(3, 2)


def text(expression):
    return str(expression).replace("**", "^")


def profile(kind, axis):
    """A function of one coordinate and the time that meets the named conditions at 0 and 1, and has no symmetry."""
    free = sympy.exp(axis * sympy.cos(T)) * sympy.sin(3 * axis + T)
    flat = 2 + sympy.cos(T) * sympy.cos(sympy.pi * axis) + (axis * (1 - axis)) ** 2 * free
    return {
        "hostile": sympy.sin(sympy.pi * axis) * (2 + free),
        "outflow": flat,
        "no-flux": sympy.exp(DRIFT * axis) * flat,
    }.get(kind, 3 + free)


def condition(kind, u, axis):
    slope, gradient = f"d{axis}(u)", sympy.diff(u, axis)
    return {
        "value": f"u = {text(u)}",
        "slope": f"{slope} = {text(gradient)}",
        "leaky": f"(2*{axis} - 1)*{slope} + 2*u = {text((2 * axis - 1) * gradient + 2 * u)}",
        "nonlinear": f"(2*{axis} - 1)*{slope} + u^3/9 = {text((2 * axis - 1) * gradient + u**3 / 9)}",
    }.get(kind, kind)


def error_of(run, u, name="u"):
    axes = [str(axis) for axis in run[name].dims[1:]]
    exact = sympy.lambdify([T, *map(sympy.Symbol, axes)], u)(run["t"].item(-1), *np.ix_(*(run[a].values for a in axes)))
    return np.abs(run[name].values[-1] - exact).max() / np.abs(exact).max()


def manufactured(kind, dimension, periodic_in_x=False):
    axes = (X, Y)[:dimension]
    u = sympy.prod(2 + sympy.sin(2 * sympy.pi * X - T) if a is X and periodic_in_x else profile(kind, a) for a in axes)
    source = sympy.diff(u, T) - sum(sympy.diff(u, a, 2) - DRIFT * sympy.diff(u, a) for a in axes) + u**2 / 10
    drift = " + ".join(f"d{axis}(u)" for axis in axes)
    walls = {
        side: condition(kind, u, a) for side, (a, _) in SIDES.items() if a in axes and not (a is X and periodic_in_x)
    }
    domain = {str(axis): [0, 1] for axis in axes} | ({"boundary": ["periodic", "no-flux"]} if periodic_in_x else {})
    return u, {
        "equations": {"u": f"laplace(u) - {DRIFT}*({drift}) - u^2/10 + {text(source)}"},
        "walls": {"u": walls},
        "domain": domain,
        "initial": {"u": text(u.subs(T, 0))},
        "simulate": {"until": 0.5, "frames": 2},
    }


def order_of(u, source, points):
    fixed = {"simulate.method": "stencil", "simulate.tolerance": 1e-11}
    errors = []
    for count in points:
        with warnings.catch_warnings(action="ignore", category=mottle.MottleWarning):
            errors.append(error_of(mottle.simulate(mottle.load(source, fixed | {"domain.points": count})), u))
    return np.log(errors[0] / errors[1]) / np.log(points[1] / points[0])


KINDS = ["hostile", "no-flux", "outflow", "value", "slope", "leaky", "nonlinear"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_wall_has_fifth_order_on_a_line(kind):
    assert order_of(*manufactured(kind, 1), (48, 72)) > 4.6


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_and_in_the_plane(kind):
    assert order_of(*manufactured(kind, 2), (48, 72)) > 4.6


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hostile", "no-flux", "leaky"])
def test_and_in_a_channel(kind):
    assert order_of(*manufactured(kind, 2, periodic_in_x=True), (48, 72)) > 4.6


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_mesh_meets_the_tolerance(kind):
    u, source = manufactured(kind, 1)
    assert error_of(mottle.simulate(source), u) < 1e-6


@pytest.mark.parametrize(
    ("operator", "orders"), [("-dx(u)", [0]), ("-laplace(laplace(u))", [0, 1]), ("-laplace(laplace(u))", [0, 2])]
)
def test_equations_of_first_and_fourth_order_converge_too(operator, orders):
    u, is_advected = profile("value", X), operator == "-dx(u)"
    source = sympy.diff(u, T) + sympy.diff(u, X, 1 if is_advected else 4)
    conditions = [f"{'dx(' * n}u{')' * n} = {text(sympy.diff(u, X, n))}" for n in orders]
    experiment = {
        "equations": {"u": f"{operator} + {text(source)}"},
        "walls": {"u": {"left": conditions} if is_advected else conditions},
        "domain": {"x": [0, 1]},
        "initial": {"u": text(u.subs(T, 0))},
        "simulate": {"until": 0.5, "frames": 2},
    }
    assert order_of(u, experiment, (20, 30)) > 4.5


def growth_rate(run):
    totals = run["u"].sum(run["u"].dims[1:]).values
    return np.log(totals[-1] / totals[-21]) / (run["t"].item(-1) - run["t"].item(-21))


def line(equation, x, start="1", until=30, boundary="no-flux", **tables):
    domain = {"x": x, "boundary": boundary}
    return {
        "equations": {"u": equation},
        "domain": domain,
        "initial": {"u": start},
        "simulate": {"until": until},
    } | tables


LEAKY = {"u": {"left": "dx(u) = 2*u", "right": "dx(u) + 2*u = 0"}}
IN_RIVER = 3 / 4 - brentq(lambda q: np.tan(4 * q) + 2 * q, 0.4, 0.78) ** 2
RATES = {
    "small patch": (line("laplace(u) + u", [0, 2], boundary="hostile"), 1 - np.pi**2 / 4),
    "large patch": (line("laplace(u) + u", [0, 4], boundary="hostile"), 1 - np.pi**2 / 16),
    "leaky edges": (line("laplace(u) + u", [-1, 1], walls=LEAKY), 1 - brentq(lambda q: q * np.tan(q) - 2, 0, 1.5) ** 2),
    "a leak that is complete": (
        line("laplace(u) + u", [0, 4], walls={"u": "a*dx(u) = u"}, parameters={"a": 0}),
        1 - np.pi**2 / 16,
    ),
    "river": (line("laplace(u) - dx(u) + u", [0, 4], walls={"u": {"right": "hostile"}}), IN_RIVER),
    "river, with a factor outside": (
        line("(x > -1)*(laplace(u) - dx(u)) + u", [0, 4], walls={"u": {"right": "hostile"}}),
        IN_RIVER,
    ),
    "disc": (line("dx(x*dx(u))/x + 6*u", [0, 1], walls={"u": {"right": "hostile"}}), 6 - jn_zeros(0, 1)[0] ** 2),
    "disc, with its drift": (
        line("laplace(u) + dx(u)/x + 6*u", [0, 1], walls={"u": {"left": "outflow", "right": "hostile"}}),
        6 - jn_zeros(0, 1)[0] ** 2,
    ),
    # The first root of cos(b) cosh(b) = 1 is 4.73004.
    "clamped": (
        line("-laplace(laplace(u))/500 + u", [0, 1], walls={"u": ["u = 0", "dx(u) = 0"]}),
        1 - 4.730040745**4 / 500,
    ),
}


@pytest.mark.parametrize("name", RATES)
def test_growth_rates_at_default_settings(name):
    source, rate = RATES[name]
    assert growth_rate(mottle.simulate(source)) == pytest.approx(rate, abs=5e-6)


def test_a_start_need_not_meet_its_conditions():
    run = mottle.simulate(line("laplace(u)", [0, 1], until=0.1, boundary="hostile"))
    odd = np.arange(1, 400, 2)[:, None, None] * np.pi
    exact = (4 / odd * np.sin(odd * run["x"].values) * np.exp(-(odd**2) * run["t"].values[1:, None])).sum(0)
    assert np.abs(run["u"].values[1:] - exact).max() < 2e-6


def test_nor_need_its_rate():
    """A source that the wall holds back: u = t (1 - 4 i²erfc(z)), with z = x/√(4Dt)."""
    run = mottle.simulate(line("laplace(u)/100 + 1", [0, 10], "1", 10, walls={"u": {"left": "u = 1"}})).isel(t=1)
    z = run["x"].values / np.sqrt(0.04 * 0.1)
    held_back = (1 + 2 * z**2) * erfc(z) - 2 * z * np.exp(-(z**2)) / np.sqrt(np.pi)
    assert np.abs(run["u"].values - 1 - 0.1 * (1 - held_back)).max() < 2e-6


@pytest.mark.parametrize(("peclet", "wall"), [(2, "no-flux"), (200, "no-flux"), (200, "dx(u) = 200*u")])
def test_a_closed_river_keeps_its_total(peclet, wall):
    run = mottle.simulate(line(f"laplace(u)/{peclet} - dx(u)", [0, 1], walls={"u": wall}))
    assert mottle.summary(run)["fields"]["u"]["mean"] == pytest.approx(1, abs=1e-11)
    assert error_of(run, peclet * sympy.exp(peclet * (X - 1)) / (1 - sympy.exp(-peclet))) < 1e-6
    assert run["u"].min() >= 0


@pytest.mark.parametrize("influx", ["dx(u^2) = -3", "u*dx(u) = -1.5"])
def test_a_flux_enters_empty_ground_where_nothing_diffuses_yet(influx):
    source = line("laplace(u^2) - u", [0, 10], "0", 2, walls={"u": {"left": influx}})
    summary = mottle.summary(mottle.simulate(mottle.load(source, {"domain.points": 128, "simulate.frames": 2})))
    assert 10 * summary["fields"]["u"]["mean"] == pytest.approx(3 * (1 - np.exp(-2)), rel=1e-4)


def test_a_nonlinear_flux_has_its_steady_state():
    source = line("laplace(u^2)", [0, 1], walls={"u": {"left": "u*dx(u) = -1", "right": "u = 1"}})
    assert error_of(mottle.simulate(source), sympy.sqrt(3 - 2 * X)) < 1e-6


def test_no_flux_includes_taxis_towards_a_wall():
    """With s = x, the steady state is exp(2x)."""
    source = line("laplace(u) - 2*div(u*grad(s))", [0, 1], walls={"s": "s = x"})
    source["equations"]["s"], source["initial"]["s"] = "laplace(s)", "0"
    assert error_of(mottle.simulate(source), 2 * sympy.exp(2 * X) / (sympy.exp(2) - 1)) < 1e-6


def test_an_invasion_from_a_wall_keeps_the_ground_ahead_empty():
    run = mottle.simulate(line("laplace(u) + u*(1 - u)", [0, 300], "0", 100, walls={"u": {"left": "u = 1"}}))
    assert mottle.summary(mottle.fronts(run))["fronts"][0]["speed"] == pytest.approx(2, abs=1e-3)
    assert 0 <= run["u"][-1, -1] < 1e-40


def test_births_at_age_zero_give_the_rate_of_lotkas_equation():
    """Births are ∫ 2a exp(-a) u da. The start is the stable age distribution."""
    rate = brentq(lambda r: quad(lambda a: 2 * a * np.exp(-a * (1.1 + r)), 0, 5)[0] - 1, 0, 1)
    births = {"u": {"left": "u = 5*mean(2*x*exp(-x)*u)"}}
    run = mottle.simulate(line("-dx(u) - u/10", [0, 5], f"exp(-{rate + 0.1}*x)", 10, walls=births))
    assert growth_rate(run) == pytest.approx(rate, abs=1e-5)
    assert mottle.summary(run)["walls"]["u"]["right"] == "outflow"


def test_conditions_may_join_fields():
    """Walkers turn at the walls, and at the rate 1/2. Their total obeys the telegraph equation."""
    source = line("0", [0, 1], until=3, walls={"p": {"left": "p = m"}, "m": {"right": "m = p"}})
    source["equations"] = {"p": "-dx(p) + (m - p)/2", "m": "dx(m) + (p - m)/2"}
    source["initial"], source["outputs"] = dict.fromkeys("pm", "1 + cos(pi*x)"), {"u": "(p + m)/2"}
    w = sympy.sqrt(sympy.pi**2 - 0.25)
    exact = 1 + sympy.cos(sympy.pi * X) * sympy.exp(-T / 2) * (sympy.cos(w * T) + sympy.sin(w * T) / (2 * w))
    assert error_of(mottle.simulate(source), exact) < 1e-5


@pytest.mark.slow
# On a slow machine, the short first steps are taken for the pace of the whole run.
@pytest.mark.filterwarnings("ignore:at its present pace")
def test_a_jump_along_a_wall_gets_a_note_and_a_bounded_mesh():
    """By symmetry, each of four such walls accounts for a quarter of the steady mean.

    Against the sine series, the cells in the corners err by 7e-4 on any mesh. A note is due from ten tolerances on.
    """
    source = line("laplace(u)", [0, 1], "0", 2, "hostile", walls={"u": {"left": "u = 1"}})
    summary = mottle.summary(mottle.simulate(mottle.load(source, {"domain.y": [0, 1], "simulate.tolerance": 1e-5})))
    assert summary["fields"]["u"]["mean"] == pytest.approx(0.25, abs=1e-5)
    assert np.max(summary["points"]) <= 256 and "corner" in summary["notes"][0]


def system_for(source, points):
    experiment = mottle.load(source)
    system = StencilSystem(experiment.simulated_model, Mesh(experiment.grid.resized([points])))
    system.state[:] = 1 + np.random.default_rng(0).random(system.state.shape) / 10
    system.evaluate(0.0)
    system.linearise()
    return system


def jacobian_of(system):
    columns = []
    for unit in np.eye(system.state.size):
        system.direction[:] = unit.reshape(system.state.shape)
        columns.append(system.vary().ravel().copy())
    return np.transpose(columns)


@given(
    st.sampled_from(["no-flux", "hostile", "D*dx(u) = 1.3*u"]),
    st.sampled_from(["no-flux", "hostile", "outflow"]),
    st.floats(-4, 0),
)
@settings(max_examples=40)
def test_walls_are_stable_at_any_peclet_number(left, right, log_diffusivity):
    """No mode grows by a thousandth while the drift crosses the domain, even where the mesh is far too coarse."""
    source = line(
        "D*laplace(u) - dx(u)",
        [0, 1],
        parameters={"D": 10**log_diffusivity},
        walls={"u": {"left": left, "right": right}},
    )
    assert np.linalg.eigvals(jacobian_of(system_for(source, 40))).real.max() < 1e-3


@pytest.mark.parametrize("walls", [{"u": "hostile"}, {"u": "dx(u) = u*v^2"}, {"v": ["v = u", "laplace(v) = 0"]}])
def test_the_band_holds_the_whole_exact_jacobian(walls):
    source = line("laplace(u^2) - div(u*grad(v)) - dx(u)", [0, 40], walls=walls)
    source["equations"]["v"] = "u*dx(v) - laplace(laplace(v))"
    system = system_for(source, 40)
    jacobian, state = jacobian_of(system), system.state.copy()
    vector = (right := np.random.default_rng(1).normal(size=state.shape)).copy()
    matrix = factorisation_for(system, vector, needs_robust=False)
    matrix.linearise()
    matrix.prepare(0.01)
    matrix.solve()
    assert (vector - right).ravel() == pytest.approx(0.01 * jacobian @ vector.ravel(), abs=1e-11)
    sides = []
    for sign in (1, -1):
        system.state[:] = state + sign * 1e-7 * right
        sides.append(system.evaluate(0.0).ravel().copy())
    assert (sides[0] - sides[1]) / 2e-7 == pytest.approx(jacobian @ right.ravel(), rel=1e-5, abs=1e-5)


REFUSALS = [
    ("laplace(u)", {"u": ["u = 0", "dx(u) = 0"]}, "walls.u.left: too many .* order 2"),
    ("-laplace(laplace(u))", {"u": "hostile"}, "walls.u.left: too few .* order 4"),
    ("-u", {"u": "u = 1"}, "walls.u.left: too many .* no derivative"),
    ("-dx(u)", {"u": "u = 1"}, "walls.u.right: too many .* first order"),
    ("-dx(u)", {}, "domain.boundary: too many .* first order"),
    ("dx(u^2)", {}, "domain.boundary: too many .* first order"),
    ("-dx(laplace(u))", {}, "order 3"),
    ("laplace(u)", {"u": "laplace(u) = 0"}, "only lower derivatives"),
    ("laplace(u) + dx(u)/x", {}, "infinite at the left wall"),
    ("laplace(u)", {"u": "dirichlet"}, "walls.u.left: .*Did you mean 'hostile'"),
    ("laplace(u)", {"u": {"left": 0}}, "walls.u: expected .* in quotes"),
    ("laplace(u)", {"u": {"top": "hostile"}}, "walls.u.top: .* left, right"),
    ("laplace(u)", {"left": "hostile"}, "walls.left: there is no such field"),
    ("laplace(u)", {"u": "(u - 1)^2 = 4"}, "walls.u: .* cannot be solved"),
    ("laplace(u)", {"u": "1 = t"}, "holds no field"),
    ("laplace(u)", {"u": "u = b"}, "walls.u.left: unknown name 'b'"),
    ("-laplace(laplace(u))", {"u": ["u = 0", "u = 1"]}, "do not determine"),
]


@pytest.mark.parametrize(("equation", "walls", "message"), REFUSALS)
def test_refusals(equation, walls, message):
    with pytest.raises(mottle.InputError, match=message):
        mottle.simulate(line(equation, [0, 1], walls=walls))


def test_in_the_plane_a_condition_takes_the_derivative_across_its_wall():
    source = line("laplace(u)", [0, 1], walls={"u": "dx(u) = 1"})
    with pytest.raises(mottle.InputError, match="walls.u.bottom: .* is dy"):
        mottle.simulate(mottle.load(source, {"domain.y": [0, 1]}))
