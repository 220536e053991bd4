"""Every cell of the table of support, on variants of Fisher's equation.

Each has the equilibria 0 and r = 1, which cross at r = 0. Its fronts have the speed 2, plus any drift.
"""

import runpy
from pathlib import Path

import mottle
import numpy as np
import pytest
from mottle.runs.experiments.support import SUPPORT, Feature, features_of

ROOT = Path(__file__).parents[2]
LINE = {"x": [-40, 40], "points": 512}
STRIP = LINE | {"y": [0, 5], "points": [512, 4]}
GAUSSIAN = {"shape": "gaussian", "range": 1}
FISHER = {
    "equations": {"u": "laplace(u) + u*(r - u)"},
    "parameters": {"r": 1},
    "kernels": {"K": GAUSSIAN},
    "domain": LINE,
    "initial": {"u": "0.5"},
    "simulate": {"until": 30},
}
MAP = {"kind": "map", "equations": {"u": "conv(K, u*exp(r - u))"}}
WALLS = {"domain": LINE | {"boundary": "no-flux"}}
COMPETING = {"equations": {"u": "laplace(u) + u*(r - conv(K, u))"}}
FORCED = {"equations": {"u": "laplace(u) + q*u*(r - u)"}}
SIGNALLED = {"equations": {"u": "laplace(u) + u*(r - s)"}}
DRIFT = 0.25
#: For each feature: how it changes the experiment, and words of its refusal.
VARIANTS = {
    Feature.IN_SPACE: ({"equations": {"u": "laplace(u) + (1 + 0.01*cos(pi*x/5))*u*(r - u)"}}, "u: .* varies in x"),
    Feature.ACROSS: (
        {
            "equations": {"u": "laplace(u) + (1 + 0.01*cos(2*pi*y/5))*u*(r - u)"},
            "domain": {"x": [-40, 40], "y": [0, 5]},
        },
        "u: .* varies in y",
    ),
    Feature.IN_TIME: ({"equations": {"u": "laplace(u) + (1 + 0.01*cos(5*t))*u*(r - u)"}}, "u: .* varies in t"),
    Feature.DATA_IN_SPACE: (FORCED | {"data": {"q": {"x": [-40, 0, 40], "values": [1, 1.01, 1]}}}, "q: .* vary in x"),
    Feature.DATA_IN_TIME: (FORCED | {"data": {"q": {"t": [0, 100], "values": [1, 1.01]}}}, "q: .* vary in t"),
    Feature.TRANSFORM: (COMPETING | {"kernels": {"K": {"transform": "exp(-k^2/2)"}}}, "kernels.K: .* tail"),
    Feature.CONSTRAINT: (SIGNALLED | {"constraints": {"s": "laplace(s)/4 - s + u"}}, None),
    Feature.OTHER_CONSTRAINT: (SIGNALLED | {"constraints": {"s": "s + s^3 - u - u^3"}}, "constraints.s: .* linear"),
    Feature.SIZE_BY_PARAMETER: ({"parameters": {"r": 1, "L": 40}, "domain": LINE | {"x": ["-L", "L"]}}, None),
    Feature.CHANNEL: ({"domain": STRIP | {"boundary": ["periodic", "no-flux"]}}, "one-dimensional"),
    Feature.OTHER_WALLS: ({"walls": {"u": "u = r"}}, "walls.u.left: --finite"),
    Feature.CUT_KERNEL: (WALLS | COMPETING | {"kernels": {"K": GAUSSIAN | {"walls": "rescale"}}}, "K.walls: --finite"),
    Feature.MAP: (MAP, "kind: .*flow"),
    Feature.STEP: ({"equations": {"u": "laplace(u) + u*(r - u) - heaviside(u - 3)*u"}}, "u: it jumps"),
    Feature.KERNEL: (COMPETING, None),
    Feature.MEAN: ({"equations": {"u": "laplace(u) + u*(r - 0.9*u - 0.1*mean(u))"}}, r"equations: mean\("),
    Feature.DELAY: ({"equations": {"u": "laplace(u) + u*(r - u) + 0.1*(u - r)^2*u*(u - u(t - 0.5))"}}, "u: .* delay"),
    Feature.NOISE: ({"equations": {"u": "laplace(u) + u*(r - u) + 1e-8*u*common_noise()"}}, None),
    Feature.NO_DOMAIN: ({"domain": None}, "domain: this is required|one-dimensional"),
    Feature.PLANE: ({"domain": STRIP}, "one-dimensional"),
    Feature.WALLS: (WALLS, None),
    Feature.DRIFT_AT_WALLS: (WALLS | {"equations": {"u": f"laplace(u) - {DRIFT}*dx(u) + u*(r - u)"}}, "advection"),
    Feature.MAP_WITHOUT_POINTS: (MAP | {"domain": {"x": [-40, 40]}}, "domain.points: |kind: .*flow"),
}


def states(result):
    return [entry["state"]["u"] for entry in mottle.summary(result)["equilibria"]]


def end_of_run(source, start):
    """A drift piles up at the walls, so this is the median."""
    return float(mottle.simulate(source | {"initial": {"u": start}})["u"][-1].median())


def resting_start(source):
    """Through a command that supports the feature itself, so that only FIELD_eq can refuse."""
    if mottle.load(source).model.uses("x", "y", "L"):
        return end_of_run(source, "u_eq")
    if mottle.load(source).model.uses("t"):
        return float(mottle.simulate(source | {"initial": {"u": "u_eq + 1e-9*noise()"}})["u"][0].mean())
    return mottle.summary(mottle.orbit(source | {"initial": {"u": "u_eq"}}, steps=100))["mean"]["u"]


def tracked_speed(source):
    start = "exp(-x^2)" if source["domain"] else 0.5
    run = mottle.simulate(source | {"initial": {"u": start}, "simulate": {"until": 12}})
    return next(f["speed"] for f in mottle.summary(mottle.fronts(run))["fronts"] if f["direction"] == "right")


def last_in_history(source):
    """The share of the domain that is occupied, times the mean."""
    start = "0.5 + 0.1*cos(pi*x/40)" if source["domain"] else 0.5
    found = mottle.summary(mottle.history(mottle.simulate(source | {"initial": {"u": start}})))
    return found["occupied"] / found["extent"] * found["mean"]


def thresholds(source, **options):
    return mottle.summary(mottle.turing_thresholds(source, vary=("r", 0.5, 2), **options))["thresholds"]


def speed(source, key, **options):
    return mottle.summary(mottle.speed(source, ahead={"u": 0}, **options))[key]


def onset(source, **options):
    """The wavenumber 1 begins to grow on the state 0 at r = 1."""
    branch = mottle.steady(source, wavelength="2*pi", at={"u": 0}, vary="r=0.99:1.01", **options)
    return mottle.summary(branch)["points"][0]["value"]


def onset_in_balloon(source):
    found = mottle.balloon(source | {"at": {"u": 0}}, vary="r=0.99:1.01", wavelengths=[2 * np.pi], workers=1)
    row = mottle.summary(found)["exists"][0]
    return [row["from"], row["to"]][row["boundaries"].index("onset")]


#: For each row: what is asked, and the answer without a drift.
QUESTIONS = {
    "simulate": (lambda source: end_of_run(source, "0.5 + 0.1*cos(pi*x/40)" if source["domain"] else 0.5), 1),
    "FIELD_eq": (resting_start, 1),
    "equilibria": (lambda source: states(mottle.equilibria(source)), [0, 1]),
    "portrait": (lambda source: states(mottle.portrait(source)), [0, 1]),
    "bifurcate": (lambda s: [p["value"] for p in mottle.summary(mottle.bifurcate(s, vary="r=-1:1"))["points"]], [0]),
    "cycles": (lambda source: mottle.summary(mottle.cycles(source))["cycles"], []),
    "orbit": (lambda source: mottle.summary(mottle.orbit(source, steps=2000, transient=2000))["mean"]["u"], 1),
    "dispersion": (lambda source: mottle.dispersion(source, k=[0])["growth"].values[0, 0], -1),
    "turing": (thresholds, []),
    "turing --finite": (lambda source: thresholds(source, finite=True), []),
    "steady": (lambda source: float(mottle.steady(source, at={"u": 1})["profile"].sel(field="u").median()), 1),
    "steady --wavelength": (onset, 1),
    "steady --plane": (lambda source: onset(source, plane=True), 1),
    "balloon": (onset_in_balloon, 1),
    "speed --predict-only": (lambda source: speed(source, "predicted", predict_only=True), 2),
    "speed": (lambda source: speed(source, "measured"), 2),
    "fronts": (tracked_speed, 2),
    "history": (last_in_history, 1),
}
#: The mean growth rate, whose weak variation changes the speed only at second order.
IN_HABITAT = {Feature.IN_SPACE: 1, Feature.DATA_IN_SPACE: 1.005}
#: In a short run a pulled front is slow by about 3/(2t). A drift between walls changes the mean a little.
TOLERANCES = {"speed": 2e-3, "fronts": 0.2, "history": 2e-3}
#: These rows compile or simulate anew for most features.
SLOW_ROWS = (
    "simulate",
    "bifurcate",
    "steady",
    "steady --wavelength",
    "steady --plane",
    "balloon",
    "speed",
    "fronts",
    "history",
)


def cells():
    for command in SUPPORT:
        for feature in Feature:
            marks = [pytest.mark.slow] if command in SLOW_ROWS else []
            yield pytest.param(command, feature, id=f"{command}, {feature.name}", marks=marks)


@pytest.mark.parametrize(("command", "feature"), list(cells()))
def test_a_cell(command, feature):
    (changes, refusal), (ask, answer) = VARIANTS[feature], QUESTIONS[command]
    source = FISHER | changes
    assert feature in [finding.feature for finding in features_of(mottle.load(source))]
    if command == "fronts" and feature is Feature.ACROSS:
        refusal = "one-dimensional"
    if SUPPORT[command].verdict(feature) == "refused":
        with pytest.raises(mottle.InputError, match=refusal):
            ask(source)
        return
    if command.startswith(("speed", "fronts")) and feature is Feature.DRIFT_AT_WALLS:
        answer += DRIFT
    if command.startswith("speed") and feature in IN_HABITAT:
        assert ask(source) == pytest.approx(2 * np.sqrt(IN_HABITAT[feature]), abs=TOLERANCES.get(command, 1e-4))
        return
    if command.startswith(("speed", "fronts")) and feature in (Feature.MAP, Feature.MAP_WITHOUT_POINTS):
        # With a Gaussian kernel of range 1 and the growth factor e.
        answer = np.sqrt(2)
    assert ask(source) == pytest.approx(answer, abs=TOLERANCES.get(command, 1e-6))


def test_the_page_holds_the_table():
    for table in runpy.run_path(ROOT / "tools" / "support_table.py")["support_tables"]():
        assert table in (ROOT / "docs" / "reference" / "support.md").read_text(encoding="utf-8")
