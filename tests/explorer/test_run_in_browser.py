"""The run, its sliders and its brush, in a real browser."""

import time

import mottle
import numpy as np
import psutil
import pytest
from matplotlib import colormaps

pytestmark = pytest.mark.slow

HEAT = {
    "equations": {"u": "D*laplace(u)", "v": "r*(1 - v)"},
    "parameters": {"D": 0.1, "r": 1},
    "ranges": {"r": [0, 4]},
    "outputs": {"both": "u + v"},
    "domain": {"x": [0, "2*pi"], "points": 256},
    "initial": {"u": "2 + cos(x)", "v": 0},
    "simulate": {"until": 10},
}
PLANE = {
    "equations": {"u": "D*laplace(u)"},
    "parameters": {"D": 0.01},
    "domain": {"x": [0, 8], "y": [0, 4], "points": [128, 64], "boundary": "no-flux"},
    "initial": {"u": "3 + cos(pi*x/8) + 0.5*cos(pi*y/4)"},
}
ROTATION = {"equations": {"u": "-w*v", "v": "w*u"}, "parameters": {"w": 1}, "initial": {"u": 1, "v": 0}}


def viridis(value, low, high):
    return pytest.approx([255 * part for part in colormaps["viridis"]((value - low) / (high - low))[:3]], abs=9)


def test_the_run_and_its_verdict_are_those_of_simulate(explore):
    run = mottle.simulate("brusselator")
    tab, pattern = explore("brusselator"), mottle.summary(run)["pattern"]
    tab.run_to(run["t"].values[-1])
    assert np.array_equal(tab.values(), run[mottle.load("brusselator").fields[0]][-1])
    tab.wait("latest.measures.t === latest.picture.t")
    assert tab.latest("measures")["pattern"] == pytest.approx(pattern)
    assert tab.text("#verdict") == "stationary pattern"
    assert f"wavenumber {pattern['wavenumber']:.4g}" in tab.text("#measures")


def test_play_pause_step_reset_and_speed_by_keyboard(explore):
    tab = explore(HEAT)
    tab.page.locator("#main-view canvas").focus()
    for key in "ss":
        tab.page.keyboard.press(key)
    tab.wait("latest.picture.t === 0.2")
    assert tab.text("#time") == "t = 0.2"
    tab.page.keyboard.press("Space")
    tab.wait("latest.picture.t > 0.5")
    tab.page.locator("#speed").press("End")
    tab.wait("latest.picture.speed === 100 && latest.picture.t > 15")
    for key in ("Space", "r"):
        tab.page.keyboard.press(key)
    tab.settle()
    assert (tab.t, tab.text("#play")) == (0, "Play")
    assert tab.values() == pytest.approx(2 + np.cos(tab.axis()))


def test_the_speed_sets_the_time_that_a_second_covers(explore):
    tab = explore(HEAT)
    tab.page.locator("#speed").press("Home")
    began = time.monotonic()
    tab.page.click("#play")
    tab.wait("latest.picture.t > 0.005")
    # A hundredth of the usual 10 in 20 seconds. A busy machine can only make it slower.
    assert tab.t < 0.005 * (time.monotonic() - began + 0.5)
    # Each picture covers at least a thirtieth of a second.
    tab.start_again()
    tab.page.evaluate("() => { window.count = 0; on('rows', () => window.count++); }")
    tab.page.click("#play")
    tab.wait("window.count >= 30")
    assert tab.t >= 0.005 * 25 / 30


def test_a_box_and_a_slider_act_on_the_running_state(explore):
    tab = explore(HEAT)
    tab.run_to(1)
    tab.set("D", "1/2")
    tab.page.get_by_role("slider", name="r", exact=True).press("End")
    tab.run_to(2)
    assert tab.values(0) == pytest.approx(2 + np.exp(-0.1 - 0.5) * np.cos(tab.axis()), abs=1e-5)
    assert tab.values(1) == pytest.approx(1 - np.exp(-1 - 4), abs=1e-5)
    assert tab.page.input_value("[aria-label='Value of r']") == "4"
    tab.set("D", "many")
    assert "expected a number" in tab.text("#refusal")
    assert tab.page.input_value("[aria-label='Value of D']") == "0.5"


def test_a_kernels_range_has_a_slider_and_a_refused_value_goes_back(explore):
    kernel = {"K": {"shape": "tophat", "range": 1}}
    tab = explore(HEAT | {"equations": {"u": "conv(K, u) - u", "v": "0"}, "kernels": kernel})
    tab.run_to(1)
    tab.set("range of K", -1)
    assert "kernels.K" in tab.text("#refusal")
    assert tab.page.input_value("[aria-label='Value of range of K']") == "1"
    assert tab.page.get_by_role("slider", name="range of K").get_attribute("title") == "from 0.1 to 10"
    tab.set("range of K", 2)
    tab.run_to(2)
    decay = np.exp(np.sin(1) - 1 + np.sin(2) / 2 - 1)
    assert tab.values() == pytest.approx(2 + decay * np.cos(tab.axis()), abs=1e-5)


def test_the_space_time_picture_grows_and_shows_the_chosen_field(explore):
    tab = explore(HEAT)
    tab.run_to(5)
    # The colour bar reaches a twentieth beyond the values.
    for x, t in ((0.1, 0.1), (np.pi, 0.1), (np.pi, 4.9)):
        assert tab.colour("#second-view", x, t) == viridis(2 + np.exp(-0.1 * t) * np.cos(x), 0.9, 3.1)
    assert tab.colour("#second-view", 1, 5.2) == [255, 255, 255]
    tab.page.select_option("#field", "v")
    tab.settle()
    assert tab.colour("#second-view", 1, 2) == viridis(1 - np.exp(-2), 0, 1.05 * (1 - np.exp(-5)))
    assert tab.values(2) == pytest.approx(tab.values(0) + tab.values(1))


def test_the_plane_is_drawn_the_right_way_up_and_can_be_brushed(explore):
    tab = explore(PLANE)
    for x, y in ((1, 0.5), (7, 0.5), (1, 3.5)):
        assert tab.colour("#main-view", x, y) == viridis(
            3 + np.cos(np.pi * x / 8) + np.cos(np.pi * y / 4) / 2, 1.35, 4.65
        )
    before = tab.values()
    tab.page.mouse.move(*tab.place("#main-view", 2, 3))
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.place("#main-view", 6, 3), steps=5)
    tab.page.mouse.up()
    tab.settle()
    added, x, y = tab.values() - before, tab.axis(0), tab.axis(1)
    assert added[(x > 2) & (x < 5.5)][:, np.abs(y - 3).argmin()] == pytest.approx(0.5 * before.max(), rel=0.15)
    assert np.abs(added[:, y < 2]).max() < 1e-12
    tab.run_to(1)
    assert tab.values().mean() == pytest.approx((before + added).mean())


def test_the_brush_adds_by_mouse_and_removes_by_keyboard(explore):
    tab = explore(HEAT)
    x, before = tab.axis(), tab.values()
    tab.page.mouse.click(*tab.place("#main-view", 1, 2))
    tab.settle()
    added = tab.values() - before
    assert (x[added.argmax()], added.max()) == pytest.approx((1, 0.5 * 3), abs=0.02)
    tab.page.check("#brush-removes")
    tab.page.locator("#second-view canvas").press("Enter")
    tab.settle()
    assert tab.values()[128] == pytest.approx(0.5 * (2 + np.cos(np.pi)))
    before = tab.values()
    tab.page.click("#noise")
    tab.settle()
    assert np.std(tab.values() / before) == pytest.approx(0.01, rel=0.2)


def test_without_a_domain_a_click_on_the_phase_plane_sets_the_state(explore):
    tab = explore(ROTATION)
    tab.run_to(7)
    assert (tab.values(0), tab.values(1)) == pytest.approx((np.cos(7), np.sin(7)), abs=1e-6)
    assert tab.colour("#second-view", np.cos(7), np.sin(7)) == [0xD5, 0x5E, 0]
    tab.page.mouse.click(*tab.place("#second-view", 0.5, 0))
    tab.settle()
    tab.run_to(7 + np.pi / 2)
    assert (tab.values(0), tab.values(1)) == pytest.approx((0, 0.5), abs=0.01)


def test_a_blow_up_pauses_and_says_why(explore):
    tab = explore({"equations": {"u": "r*u^2"}, "parameters": {"r": 1}, "initial": {"u": 1}}, playing=True)
    tab.wait("latest.picture.reason")
    assert "Paused: at t = 1 the field 'u' blows up" in tab.text("#trouble")
    tab.set("r", -1)
    t, u = tab.t, tab.values()
    tab.run_to(2)
    assert tab.values() == pytest.approx(1 / (1 / u + 2 - t)) and tab.page.is_hidden("#trouble")


def test_a_run_that_crawls_pauses_with_advice_and_warnings_are_shown(explore):
    slow = {"initial": {"u": 1, "v": 0}, "simulate": {"until": 1e4, "max_step": 1e-5}}
    tab = explore(HEAT | slow | {"equations": {"u": "laplace(u) + v", "v": "u"}}, playing=True)
    tab.wait("latest.picture.reason")
    assert "simulate.max_step holds the steps" in tab.text("#trouble") and tab.text("#play") == "Play"
    assert "the start is exactly uniform" in tab.text("#warnings")


def runner_of_the_only_tab():
    (runner,) = [child for child in psutil.Process().children() if child.cmdline()[-1:] == ["run"]]
    return runner


def test_a_slow_step_is_reported_and_survives_a_reload(explore):
    tab, runner = explore(HEAT), runner_of_the_only_tab()
    tab.run_to(1)
    runner.suspend()
    tab.page.get_by_role("slider", name="r", exact=True).press("End")
    tab.wait("latest.trouble")
    assert "has not finished one step" in tab.text("#trouble") and tab.page.is_visible("#theory.behind")
    tab.page.reload()
    assert "has not finished one step" in tab.ready().text("#trouble")
    runner.resume()
    tab.wait("latest.picture")
    assert (tab.t, tab.page.input_value("[aria-label='Value of r']")) == (1, "4") and tab.page.is_hidden("#trouble")


@pytest.mark.parametrize("mishap", ["suspend", "kill"])
def test_reset_replaces_a_process_that_hangs_or_has_died(explore, mishap):
    tab, runner = explore(HEAT), runner_of_the_only_tab()
    tab.enter("#pause-at", 0.5)
    getattr(runner, mishap)()
    tab.page.get_by_role("slider", name="D", exact=True).press("End")
    tab.wait("latest.trouble")
    tab.page.click("#reset")
    tab.wait("latest.picture?.t === 0.5")
    assert tab.values() == pytest.approx(2 + np.exp(-0.5) * np.cos(tab.axis()), abs=1e-5)
    assert not runner.is_running() and tab.page.is_hidden("#trouble")


def test_a_reload_keeps_the_state_and_other_tabs_have_their_own(explore, new_tab):
    tab = explore(HEAT)
    tab.set("D", 0.5)
    tab.run_to(2)
    before, colour = tab.values(), tab.colour("#second-view", 1, 1)
    other = new_tab()
    # A tab that is duplicated has the original's storage.
    other.page.add_init_script(f"sessionStorage.setItem('session of ', '{tab.latest('session')['name']}')")
    other.page.goto(tab.page.url)
    other.ready().start_again()
    other.run_to(1)
    assert other.values() == pytest.approx(2 + np.exp(-0.1) * np.cos(other.axis()), abs=1e-5)
    other.page.close()
    tab.page.reload()
    tab.ready().settle()
    assert tab.t == 2 and np.array_equal(tab.values(), before) and tab.colour("#second-view", 1, 1) == colour
    assert tab.page.input_value("[aria-label='Value of D']") == "0.5"
