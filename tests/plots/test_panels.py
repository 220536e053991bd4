"""Every kind of result, drawn as a panel in a user's figure."""

import re
import runpy
from functools import cache
from pathlib import Path

import matplotlib
import mottle
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from mottle.plots.figures import DRAWERS
from PIL import Image

ROOT = Path(__file__).parents[2]
DECAY = {"equations": {"u": "-r*u", "v": "r*u"}, "parameters": {"r": 1}, "initial": {"u": 1, "v": 0}}
DECAY |= {"simulate": {"until": 2, "frames": 5}}
#: Its solution is exp(-d t) cos(x).
HEAT = {
    "equations": {"u": "d*laplace(u)"},
    "parameters": {"d": 0.1},
    "domain": {"x": [0, 2 * np.pi], "points": 32},
    "initial": {"u": "cos(x)"},
    "simulate": {"until": 10, "frames": 11},
}
IN_PLANE = HEAT | {"domain": {"x": [0, 2 * np.pi], "y": [0, 3], "points": [32, 16]}}
BRUSSELATOR = {
    "equations": {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "10*laplace(v) + b*u - u^2*v"},
    "parameters": {"a": 2, "b": 3},
}
FISHER = {
    "equations": {"u": "laplace(u) + r*u*(1 - u)"},
    "parameters": {"r": 1},
    "domain": {"x": [-60, 60]},
    "initial": {"u": "exp(-x^2)"},
    "simulate": {"until": 20, "frames": 41},
}
ROLLS = {"equations": {"u": "a*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3"}, "parameters": {"a": 0.1}}
NOISY = HEAT | {"equations": {"u": "d*laplace(u) - u + 0.1*noise()"}}
MAP = "vigilance-map"
KINDS = {
    "line": (lambda: mottle.simulate(HEAT), "space-time profiles"),
    "plane": (lambda: mottle.simulate(IN_PLANE), "snapshot"),
    "no domain": (lambda: mottle.simulate(DECAY), "series phase-plane"),
    "noise": (lambda: mottle.simulate(NOISY), "space-time profiles spectrum"),
    "dispersion": (lambda: mottle.dispersion(BRUSSELATOR), "growth frequency"),
    "thresholds": (lambda: mottle.turing_thresholds(BRUSSELATOR, vary="b=1:4"), "growth"),
    "regimes": (lambda: mottle.turing_thresholds(BRUSSELATOR, vary="b=1:4", along="a=0.5:2:4"), "regimes"),
    "steady": (lambda: mottle.steady(ROLLS, wavelength=6), "profile eigenvalues bloch"),
    "branch": (
        lambda: mottle.steady(ROLLS, wavelength=6, vary="a=0:0.2"),
        "branches profile-a profile-b profile-c profile-d",
    ),
    "shapes": (
        lambda: mottle.turing_thresholds(BRUSSELATOR, vary="b=1:9", along="a=1:4:6", plane=True),
        "shapes regimes",
    ),
    "stripes": (lambda: mottle.steady(ROLLS, wavelength=6.4, plane=True), "profile eigenvalues bloch transverse"),
    "lattice": (
        lambda: mottle.steady(ROLLS, wavelength=6, vary="a=0:0.2", lattice="square"),
        "branches profile-a profile-b",
    ),
    "balloon": (lambda: mottle.balloon(ROLLS, vary="a=0:0.2", wavelengths=[6, 7], workers=1), "balloon"),
    "speed": (lambda: mottle.speed(FISHER, ahead={"u": 0}), "space-time profiles speed"),
    "tails": (lambda: mottle.speed(FISHER, ahead={"u": 0}, predict_only=True), "tails"),
    "speeds": (lambda: mottle.speed(FISHER, ahead={"u": 0}, predict_only=True, vary="r=1:2:3"), "speed"),
    "fronts": (lambda: mottle.fronts(mottle.simulate(FISHER)), "space-time profiles speed"),
    "bifurcations": (lambda: mottle.bifurcate(BRUSSELATOR, vary="b=4:6"), "branches"),
    "curves": (lambda: mottle.bifurcate(BRUSSELATOR, vary="b=1:6", along="a=1:2"), "curves"),
    "equilibria": (lambda: mottle.equilibria(BRUSSELATOR), "phase-plane"),
    "one field": (lambda: mottle.portrait(FISHER), "phase-line"),
    "attractor": (lambda: mottle.orbit(MAP), "attractor"),
    "orbits": (lambda: mottle.orbit(MAP, vary="v=0:3:5"), "diagram lyapunov"),
    "orbit map": (lambda: mottle.orbit(MAP, vary="v=0:3:3", along="r=1:2:3"), "regimes mean"),
    "basins": (lambda: mottle.orbit(MAP, basins=["prey=1:2:3", "predator=1:2:3"]), "basins"),
    "sweep": (lambda: mottle.sweep("dispersion", BRUSSELATOR, over={"b": [2, 3]}, workers=1), "values"),
}


@cache
def result_of(kind):
    return KINDS[kind][0]()


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_panel_draws_into_its_own_axes_and_nowhere_else(kind):
    result, panels = result_of(kind), KINDS[kind][1].split()
    with pytest.raises(mottle.InputError, match=f"no panel 'nothing'. It has {', '.join(panels)}"):
        mottle.plot(result, panel="nothing")
    settings = matplotlib.rcParams.copy()
    for panel in (None, *panels):
        figure = Figure(layout="constrained")
        own, other = figure.subplots(1, 2)
        children = other.get_children()
        assert mottle.plot(result, ax=own, panel=panel) is figure
        assert own.get_xlabel() and own.get_ylabel() and (own.lines or own.images or own.collections)
        assert figure.axes == [own, other] and other.get_children() == children
        assert not figure.legends and not figure.texts
        assert bool(own.get_legend()) == bool(own.get_legend_handles_labels()[0])
    figure.savefig("panel.png", dpi=40)
    assert dict.items(matplotlib.rcParams) == dict.items(settings)


@pytest.mark.slow
def test_those_kinds_cover_every_drawer():
    # A history has its own tests.
    assert {result_of(kind).attrs["command"] for kind in KINDS} >= set(DRAWERS) - {"history"}


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_a_colour_bar_stays_clear_of_the_next_axes(layout):
    figure = Figure((8, 3), layout=layout)
    own, other = figure.subplots(1, 2)
    place = other.get_position().bounds
    mottle.plot(result_of("line"), "figure.png", ax=own)
    bar = own.images[0].colorbar.ax
    assert own.bbox.x1 < bar.bbox.x0 < bar.bbox.x1 < other.bbox.x0 and bar.get_ylabel() == "$u$"
    assert layout or other.get_position().bounds == place


def test_axes_in_a_subfigure_give_the_whole_figure():
    figure = Figure(layout="constrained")
    left, right = figure.subfigures(1, 2)
    assert mottle.plot(result_of("plane"), "figure.png", ax=left.subplots()) is figure and not right.axes


def test_the_colours_do_not_come_from_the_users_style():
    with matplotlib.rc_context({"axes.prop_cycle": matplotlib.cycler(color=["red", "green"]), "image.cmap": "jet"}):
        series, image = Figure().subplots(2)
        mottle.plot(result_of("no domain"), ax=series)
        mottle.plot(result_of("line"), ax=image)
    assert [to_hex(line.get_color()) for line in series.lines] == ["#0072b2", "#d55e00"]
    assert image.images[0].get_cmap().name == "viridis"


def test_times_take_the_nearest_frames_with_their_true_times():
    (axes,) = mottle.plot(result_of("line"), panel="profiles", times=[7.8, 2.4]).axes
    assert [line.get_label() for line in axes.lines] == ["$t$ = 2", "$t$ = 8"]
    for line, time in zip(axes.lines, (2, 8), strict=True):
        assert line.get_ydata() == pytest.approx(np.exp(-0.1 * time) * np.cos(line.get_xdata()), abs=1e-4)
    shown = [axes for axes in mottle.plot(result_of("plane"), times=[0, 4.9], cmap="magma").axes if axes.images]
    assert [axes.get_title() for axes in shown] == ["$t$ = 0", "$t$ = 5"]
    assert np.ptp(shown[1].images[0].get_array()) == pytest.approx(2 * np.exp(-0.5), abs=1e-4)
    assert shown[1].images[0].get_cmap().name == "magma"


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("line", {"times": 10.5}, "10.5 is outside the run, whose frames go from t = 0 to 10"),
        ("line", {"times": [1, -1]}, "-1 is outside the run"),
        ("line", {"times": []}, "expected a finite number or a list"),
        ("line", {"times": "end"}, "expected a finite number or a list"),
        ("line", {"times": float("nan")}, "expected a finite number or a list"),
        ("line", {"times": 1, "panel": "space-time"}, "does not apply to the panel space-time, only to profiles"),
        ("plane", {"times": [1, 2], "panel": "snapshot"}, "shows one time"),
        ("no domain", {"times": 1}, "none of this result's panels, which are series, phase-plane"),
        ("no domain", {"cmap": "magma"}, "--cmap applies to none"),
        ("line", {"cmap": "magna"}, "Did you mean 'magma'"),
        ("line", {"cmap": 3}, "expected a matplotlib colour map"),
        ("line", {"variable": "w"}, "there is no field 'w'"),
        ("line", {"ax": [1, 2]}, "expected one matplotlib Axes, got list"),
        ("line", {"path": "run.gif", "panel": "profiles"}, "an animation has no panels"),
    ],
)
def test_what_does_not_apply_is_refused(kind, options, message):
    with pytest.raises(mottle.InputError, match=re.escape(message)):
        mottle.plot(result_of(kind), **options)


def test_two_results_share_axes_and_a_legend():
    axes = Figure().subplots()
    axes.set_title("mine")
    mottle.plot(result_of("no domain"), ax=axes)
    mottle.plot(mottle.simulate(mottle.load(DECAY, {"r": 2, "simulate.until": 4})), ax=axes)
    entries = ["$u$, $r$ = 1", "$v$, $r$ = 1", "$u$, $r$ = 2", "$v$, $r$ = 2"]
    assert legend_of(axes) == entries == axes.get_legend_handles_labels()[1]
    assert len({line.get_color() for line in axes.lines}) == 4
    assert axes.get_xlim()[1] >= 4 and axes.get_title() == "mine"
    axes.clear()
    mottle.plot(result_of("no domain"), ax=axes)
    assert legend_of(axes) == ["$u$", "$v$"]


def test_lone_curves_get_names_when_they_meet():
    axes = Figure().subplots()
    for field in "uv":
        mottle.plot(result_of("no domain"), ax=axes, variable=field)
    assert legend_of(axes) == ["$u$", "$v$"] and axes.get_ylabel() == "$u$, $v$"


@pytest.mark.slow
def test_a_title_that_holds_for_one_result_only_is_dropped():
    axes = Figure().subplots()
    mottle.plot(result_of("dispersion"), ax=axes)
    assert axes.get_title() == "regime: Turing"
    mottle.plot(mottle.dispersion(mottle.load(BRUSSELATOR, {"b": 2})), ax=axes)
    assert axes.get_title() == "" and {"leading branch, $b$ = 2", "unstable band, $b$ = 3"} <= set(legend_of(axes))


def test_entries_that_the_user_has_worded_stay_as_they_are():
    axes = Figure().subplots()
    for rate, word in ((1, "slow"), (2, "fast")):
        mottle.plot(mottle.simulate(mottle.load(DECAY, {"r": rate})), ax=axes, labels={"u": word})
    assert legend_of(axes) == ["slow", "$v$, $r$ = 1", "fast", "$v$, $r$ = 2"]


def test_one_image_does_not_hide_another():
    axes = Figure().subplots()
    mottle.plot(result_of("line"), ax=axes)
    with pytest.raises(mottle.InputError, match="would hide the panel space-time"):
        mottle.plot(result_of("line"), ax=axes)
    assert len(axes.images) == 1


@pytest.mark.parametrize("kind", ["line", "plane"])
def test_the_texts_of_a_run_stay_inside_its_figure_at_any_size(kind):
    figure = mottle.plot(result_of(kind), "run.png", labels={"u": "two\nlines"})
    figure.set_size_inches(6, 2.5)
    figure.draw_without_rendering()
    left, lower, right, upper = figure.get_tightbbox().extents
    assert 0 <= left < 0.5 and 0 <= lower < 1 and 5.5 < right <= 6 and 1.5 < upper <= 2.5


@pytest.mark.slow
def test_the_command_line_and_animations(cli):
    mottle.save(result_of("plane"), "run.nc")
    cli("plot run.nc -o run.svg --panel snapshot --times 3 --label u=heat --label 't=hour of day' --cmap magma")
    assert ">heat<" in Path("run.svg").read_text() and ">hour of day = 3<" in Path("run.svg").read_text()
    assert "expected NAME=TEXT" in cli("plot run.nc --label heat", 2).stderr
    assert "expected numbers" in cli("plot run.nc --times 1:2", 2).stderr
    figure = mottle.plot("run.nc", "run.gif", times=[0, 5, 10], labels={"x": "east"}, cmap="gray")
    assert Image.open("run.gif").n_frames == 3 and figure.axes[0].get_xlabel() == "east"
    assert np.ptp(np.array(Image.open("run.gif").convert("RGB")), axis=-1).max() == 0


@pytest.mark.slow
def test_the_example_of_four_panels():
    example = ROOT / "examples" / "four_panels.py"
    figure = runpy.run_path(example)["figure"]
    assert [axes.get_title("left") for axes in figure.axes] == ["(a)", "(b)", "(c)", "(d)"]
    assert len(example.read_text().splitlines()) < 30 and b"/Type3" not in Path("four-panels.pdf").read_bytes()
