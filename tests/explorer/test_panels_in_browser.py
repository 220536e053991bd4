"""The theory, the model's text and the downloads, in a real browser."""

import shlex
from pathlib import Path

import mottle
import numpy as np
import pytest
from matplotlib.image import imread

pytestmark = pytest.mark.slow

#: Its Turing threshold is b = (1 + a/√d)², and its Hopf threshold b = 1 + a².
BRUSSELATOR = {
    "equations": {"u": "laplace(u) + a - (b + 1)*u + u^2*v", "v": "d*laplace(v) + b*u - u^2*v"},
    "parameters": {"a": 3, "b": 5, "d": 9},
    "ranges": {"a": [2, 4], "b": [1, 9], "d": [4, 16]},
    "domain": {"x": [0, "20*pi"]},
    "initial": {"u": "a + 0.1*cos(0.7*x)", "v": "b/a"},
}
DECAY = """\
# My notes.
[equations]
u = "laplace(u) - r*u"
[parameters]
r = 0.5  # mortality
[domain]
x = [0, "2*pi"]
[initial]
u = "cos(x)"
[simulate]
until = 4
"""


@pytest.fixture
def decay(explore):
    Path("decay.toml").write_text(DECAY)
    tab = explore("decay.toml")
    tab.run_to(1)
    return tab


def test_the_dispersion_relation_and_the_equilibria_follow_a_slider(explore):
    tab = explore(BRUSSELATOR)
    assert tab.panel("dispersion")["regime"] == "turing"
    spectrum = tab.latest("spectrum")
    assert spectrum["k"][np.argmax(spectrum["power"])] == pytest.approx(0.7)
    tab.set("b", 3)
    found, expected = tab.panel("dispersion"), mottle.dispersion(mottle.load(BRUSSELATOR, {"b": 3}))
    assert found["growths"] == pytest.approx(expected["growth"].isel(branch=0).values)
    assert tab.text("#dispersion .finding").startswith("Stable at u = 3, v = 1.")
    assert tab.colour("#dispersion", found["wavenumber"], found["growth"]) == pytest.approx([0, 0x72, 0xB2], abs=60)
    tab.panel("equilibria")
    # The Jacobian has the trace b - 1 - a² = -7 and the determinant a² = 9, so its eigenvalues are real.
    assert tab.page.locator("#equilibria td").all_text_contents() == ["", "3", "1", "stable node"]


def test_the_turing_plane_has_the_closed_form_and_its_marker_moves_two_sliders(explore):
    tab = explore(BRUSSELATOR)
    tab.page.select_option("#plane-up", "b")
    tab.wait("latest.plane?.axes?.[1].key === 'b' && document.querySelector('#plane canvas').chart?.y.key === 'b'")
    thresholds = tab.panel("plane")["thresholds"]
    assert [entry["value"] for entry in thresholds] == pytest.approx([(1 + e["along"] / 3) ** 2 for e in thresholds])
    assert len(thresholds) >= 40
    stable, turing = tab.colour("#plane", 3.6, 4.4), tab.colour("#plane", 3.6, 5.3)
    assert stable == [255, 255, 255] and turing[2] > turing[0] + 40
    tab.page.mouse.move(*tab.place("#plane", 3, 5))
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.place("#plane", 2.2, 7), steps=4)
    tab.page.mouse.up()
    tab.settle()
    assert tab.latest("values")["values"] == pytest.approx({"a": 2.2, "b": 7, "d": 9}, rel=0.01)
    assert tab.panel("dispersion")["regime"] == "turing-hopf"
    tab.page.keyboard.press("ArrowUp")
    tab.settle()
    assert tab.latest("values")["values"]["b"] == pytest.approx(7 + 0.02 * 8, rel=0.01)


def test_a_kernels_range_can_be_an_axis_of_the_plane(explore):
    tables = {"equations": {"u": "d*laplace(u) + u*(1 - conv(K, u))"}, "parameters": {"d": 0.01}}
    tables |= {"kernels": {"K": {"shape": "tophat", "range": 1}}, "domain": {"x": [0, 20]}, "initial": {"u": 1}}
    thresholds = explore(tables).panel("plane")["thresholds"]
    # With z = k × range, the threshold of d/range² is the largest value of -sin(z)/z³.
    z = np.linspace(3.5, 4.5, 10**5)
    assert [entry["along"] / entry["value"] ** 2 for entry in thresholds] == pytest.approx(
        [np.max(-np.sin(z) / z**3)] * 80
    )


def test_an_invasion_has_its_speeds_and_an_equilibrium_can_be_chosen(explore):
    fisher = {"equations": {"u": "D*laplace(u) + u*(1 - u)"}, "parameters": {"D": 4}, "simulate": {"until": 60}}
    fisher |= {"domain": {"x": [0, 400], "boundary": "no-flux"}, "initial": {"u": "1/(1 + exp(x - 20))"}}
    tab = explore(fisher)
    tab.run_to(60)
    tab.wait("latest.measures.t === 60")
    (front,), (expected,) = (
        tab.latest("measures")["fronts"],
        mottle.summary(mottle.fronts(mottle.simulate(fisher)))["fronts"],
    )
    assert front["speed"] == pytest.approx(expected["speed"])
    assert tab.panel("wave")["speeds"][0]["measured"] == pytest.approx(4, rel=1e-3)
    tab.set("D", 9)
    tab.panel("prediction")
    assert tab.page.locator("#speeds tbody tr").nth(1).locator("td").all_text_contents() == ["linear theory", "6"]
    assert tab.panel("dispersion")["growth"] == pytest.approx(-1)
    tab.panel("equilibria")
    tab.page.get_by_label("Use equilibrium 1").click()
    tab.settle()
    assert tab.panel("dispersion")["growth"] == pytest.approx(1)


def test_the_theory_uses_the_runs_own_conserved_total(explore):
    epidemic = {"equations": {"S": "g*I - b*S*I", "I": "b*S*I - g*I"}, "parameters": {"b": 0.01, "g": 0.5, "N": 100}}
    tab = explore(epidemic | {"initial": {"S": "N - 1", "I": 1}})

    def endemic():
        return max(entry["state"]["I"] for entry in tab.panel("equilibria")["equilibria"])

    tab.run_to(1)
    tab.set("N", 30)
    assert endemic() == pytest.approx(100 - 50)
    tab.page.locator("#main-view canvas").press("Enter")
    tab.settle()
    assert endemic() == pytest.approx(100 + 0.5 * 99 - 50)
    assert "With S + I = 149.5" in tab.text("#equilibria .notes")
    tab.start_again()
    assert endemic() == 0


def test_numbers_are_shown_with_the_digits_that_they_need(explore):
    tables = {"equations": {"u": "laplace(u) + u*(1 - u/K)"}, "parameters": {"K": 1e15}, "initial": {"u": 1}}
    tab = explore(tables | {"domain": {"x": [0, 1], "boundary": "hostile"}})
    assert tab.page.input_value("[aria-label='Value of K']") == "1e15"
    written = """async () => (await import("/page/numbers.js")).withError(Math.SQRT2 / 4, 8e-9)"""
    assert tab.page.evaluate(written) == "0.3535533906 ± 8e−9"
    tab.panel("dispersion")
    assert "unbounded domain" in tab.text("#dispersion .notes")


def test_a_slider_keeps_its_value_when_other_parts_of_the_text_are_applied(decay):
    decay.page.click("#model-tab")
    decay.page.fill("#text", DECAY.replace("My notes", "More notes"))
    decay.set("r", 2)
    decay.page.click("#apply")
    decay.settle()
    assert decay.page.input_value("#text") == DECAY.replace("My notes", "More notes").replace("0.5", "2.0")


def test_a_panel_that_does_not_apply_says_why(explore):
    tab = explore("moving-habitat")
    for panel in ("dispersion", "plane", "equilibria"):
        tab.panel(panel)
        assert "it varies in x" in tab.text(f"#{panel} .reason") and tab.page.is_hidden(f"#{panel} .content")


def test_a_mistake_in_the_text_is_shown_and_the_last_good_model_runs_on(decay):
    mistaken = DECAY.replace("laplace", "laplase")
    decay.edit(mistaken)
    Path("decay.toml").write_text(mistaken)
    with pytest.raises(mottle.InputError) as usual:
        mottle.load("decay.toml")
    assert decay.text("#text-error").startswith(str(usual.value))
    decay.run_to(2)
    assert decay.page.input_value("#text") == mistaken
    decay.edit(DECAY.replace("- r*u", "+ 3*r*u"))
    assert decay.page.is_hidden("#text-error")
    assert "+3ru" in decay.page.locator("#equations math").first.text_content()
    decay.run_to(3)
    assert decay.values() == pytest.approx(np.exp(-1.5 * 2 + 0.5) * np.cos(decay.axis()), abs=1e-6)
    decay.set("r", 2)
    assert "r = 2.0  # mortality" in decay.page.input_value("#text")
    decay.edit(DECAY.replace('[domain]\nx = [0, "2*pi"]\n', "").replace("cos(x)", "7"))
    assert (decay.t, decay.values()) == (0, 7)


def test_a_model_without_a_start_can_be_mended_in_the_page(explore):
    Path("decay.toml").write_text(DECAY.replace('u = "cos(x)"', ""))
    tab = explore("decay.toml", playing=True)
    assert "initial.u: this is required" in tab.text("#trouble")
    tab.page.click("#model-tab")
    tab.page.fill("#text", DECAY)
    tab.page.press("#text", "Control+Enter")
    tab.wait("latest.picture")
    assert tab.values().max() == pytest.approx(np.exp(-1.5 * tab.t)) and tab.page.is_hidden("#trouble")


def test_text_from_a_model_stays_text(explore):
    markup = "<img src=x onerror=alert(1)></textarea><script>alert(2)</script>"
    labels = {"description": markup, "citation": markup, "units": {"r": markup, "u": markup}}
    tab = explore({"equations": {"u": "-r*u"}, "parameters": {"r": 1}, "initial": {"u": 1}} | labels)
    tab.edit(f'[equations]\nu = "{markup}"')
    assert tab.text("#description") == markup and markup in tab.text("#sliders") and markup in tab.text("#equations")
    assert "<img" in tab.text("#text-error")
    rebuilt = """async (markup) => (await import("/page/mathml.js")).formula(markup).outerHTML"""
    hostile = '<math><mi id="play" href="x">u</mi><mtext><img src=x>v</mtext></math>'
    assert tab.page.evaluate(rebuilt, hostile) == "<math><mi>u</mi><mtext>v</mtext></math>"
    assert tab.page.locator("body img, body script").count() == 0


def test_the_downloads_work_with_the_commands_that_are_shown(decay, cli):
    decay.set("r", 0)
    decay.run_to(2)
    downloads = {kind: decay.download(kind) for kind in ("experiment", "state", "picture")}
    assert Path("decay-explored.toml").read_text() == DECAY.replace("0.5", "0.0")
    state, picture = mottle.open_result("decay-explored.nc").load(), imread("decay-explored.png")
    assert np.array_equal(state["u"].sel(t=2), decay.values())
    assert "changed in the explorer, last at t = 1" in mottle.summary(state)["notes"][0]
    Path("decay-explored.png").unlink()
    for _, command in downloads.values():
        cli(shlex.split(command)[1:])
    for file, amplitude in (("run.nc", np.exp(-4)), ("more.nc", np.exp(-2.5 - 4))):
        last = mottle.open_result(file)["u"][-1]
        assert last.values == pytest.approx(amplitude * np.cos(last["x"].values), abs=1e-7)
    assert np.array_equal(imread("decay-explored.png"), picture)


@pytest.mark.parametrize("name", ["brusselator", "schnakenberg", "vigilance-map"])
def test_a_single_frame_can_be_downloaded(explore, name):
    tab, field = explore(name), mottle.load(name).fields[0]
    assert np.array_equal(mottle.open_result(tab.download("state")[0])[field][-1], tab.values())
    assert imread(tab.download("picture")[0]).std() > 0
