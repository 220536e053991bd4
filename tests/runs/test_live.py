"""Live runs. The expected values are closed forms, or for an unchanged run those of `simulate`."""

import itertools
import math
import re

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.pde.base.grid import Grid
from mottle.runs.live import run as live_module
from mottle.runs.live.disturbances import brushed, dab
from mottle.runs.live.run import Crawling, LiveRun

LINE = {"x": [0, "2*pi"], "points": 32}
#: One for each family of engines.
PLACES = {
    "no domain": {},
    "spectral": {"domain": LINE},
    "stencil": {"domain": LINE, "simulate.method": "stencil"},
    "walls": {"domain": LINE | {"boundary": "no-flux"}},
}
everywhere = pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)


def experiment(equation, parameters, place=None, start=1, until=4, **tables):
    tables |= {"equations": {"u": equation}, "parameters": parameters, "initial": {"u": start}}
    return mottle.load(tables | {"simulate": {"until": until}}, place)


def changed_at(source, t, **values):
    live = LiveRun(source)
    live.advance(t)
    live.change(source.updated(values))
    return live


@pytest.mark.parametrize("name", ["brusselator", "allee", "vigilance-cooperation", "ricker", "stepping-stone"])
def test_an_unchanged_run_has_the_digits_of_simulate_however_often_it_is_stopped(name):
    source = mottle.load(name)
    live, t = LiveRun(source), math.ceil(source.simulate.until / 20)
    while live.now.t < t:
        live.advance(t, should_stop=lambda: True)
    last = mottle.simulate(source.updated({"simulate.times": [t], "simulate.until": t})).isel(t=-1)
    assert np.array_equal(live.now.values, [last[field] for field in source.fields])


@everywhere
def test_a_change_acts_on_the_running_state_and_the_clock_goes_on(place):
    live = changed_at(experiment("r*cos(t)*u", {"r": 1}, place), 1.5, r=-2)
    live.advance(10)
    assert live.now.values == pytest.approx(np.exp(np.sin(1.5) - 2 * (np.sin(10) - np.sin(1.5))), rel=3e-5)


@everywhere
def test_a_map_counts_its_generations_across_a_change(place):
    live = changed_at(experiment("u + r*t", {"r": 1}, place, kind="map"), 3, r=10)
    live.advance(9)
    assert live.now.values == pytest.approx(1 + (0 + 1 + 2) + 10 * sum(range(3, 9)))


@everywhere
def test_a_delay_remembers_the_time_before_a_change(place):
    # u = 1 - t until t = 1, so that afterwards u' = -3 (2 - t).
    live = changed_at(experiment("-b*delay(u, 1)", {"b": 1}, place), 1, b=3)
    live.advance(2)
    assert live.now.values == pytest.approx(-1.5, rel=3e-5)


@everywhere
def test_a_delayed_map_remembers_too(place):
    live = changed_at(experiment("u + b*delay(u, 1)", {"b": 1}, place, until=20, kind="map"), 4, b=2)
    live.advance(6)
    # 1, 2, 3, 5, 8 and then 8 + 2*5 and 18 + 2*8.
    assert live.now.values == pytest.approx(34)


@pytest.mark.slow
def test_the_history_holds_an_oscillation_that_is_far_quicker_than_the_delay():
    # u = sin(wt) from t = 0 on, so that z = 1 - cos(w (t - 1)) after one delay.
    equations = {"u": "w*v", "v": "-w*u", "z": "w*delay(u, 1)"}
    tables = {"equations": equations, "parameters": {"w": 3000}, "initial": {"u": 0, "v": 1, "z": 0}}
    live = changed_at(mottle.load(tables | {"simulate": {"until": 2}}), 1)
    live.advance(1.05)
    assert live.now.values[2] == pytest.approx(1 - np.cos(3000 * 0.05), abs=3e-6)


def test_a_longer_delay_reads_the_experiments_own_prehistory():
    live = changed_at(experiment("delay(u, tau)", {"tau": 1}, start="t"), 0.5, tau=2)
    live.advance(1.5)
    assert live.now.values == pytest.approx((0.5**2 / 2 - 0.5) + (1.5**2 - 0.5**2) / 2 - 2, rel=1e-6)
    assert not live.notes()


def test_a_delay_beyond_the_kept_past_gets_a_note():
    live = changed_at(experiment("-0.1*delay(u, tau)", {"tau": 0.1}), 3, tau=2)
    (since,) = re.findall(r"constant until t = ([\d.]+)", " ".join(live.notes()))
    assert 2.6 < float(since) <= 2.7


@pytest.mark.parametrize("place", [{}, {"domain": LINE}], ids=["no domain", "line"])
def test_data_in_time_go_on_and_the_run_stops_where_they_end(place, tmp_path):
    (tmp_path / "rain.csv").write_text("t,rain\n0,0\n6,6\n")
    live = changed_at(experiment("r*rain", {"r": 1}, place, data={"rain": "rain.csv"}), 3, r=2)
    with pytest.raises(mottle.InputError, match="data.rain: the data end at t = 6"):
        live.advance(7)
    assert (live.now.t, live.now.values) == (6, pytest.approx(1 + 4.5 + 27, rel=1e-5))


def test_a_wall_that_varies_in_time_keeps_the_clock():
    # u = t + x²/2 solves the heat equation.
    walls = {"u": {"left": "u = t", "right": "u = t + 0.5"}}
    domain = {"domain": {"x": [0, 1], "boundary": "no-flux"}}
    live = changed_at(experiment("D*laplace(u)", {"D": 1}, domain, "x^2/2", walls=walls), 2)
    live.advance(3)
    assert live.now.values[0] == pytest.approx(3 + live.now.grid.axes()[0] ** 2 / 2, rel=1e-5)


def test_each_leg_has_noise_of_its_own():
    source = experiment("s*noise()", {"s": 1}, start=0)
    live, ends = LiveRun(source), [0.0]
    for t in range(1, 201):
        live.advance(t)
        ends.append(live.now.values.item())
        live.change(source)
    assert np.var(np.diff(ends)) == pytest.approx(1, abs=0.3)


@everywhere
def test_a_blow_up_is_reported_on_the_runs_clock_and_a_change_lets_it_go_on(place):
    source = experiment("r*u^2", {"r": 0}, place, until=10)
    live = changed_at(source, 7, r=1)
    with pytest.raises(mottle.NumericalError, match=r"at t = (8|7\.9999\d*|8\.0000\d*) the field 'u' blows up"):
        live.advance(9)
    last = live.now
    live.change(source)
    live.advance(9)
    assert live.now.values == pytest.approx(last.values)


def test_a_refused_change_leaves_the_run_as_it_was():
    source = experiment("D*laplace(u)", {"D": 1}, {"domain": LINE}, "cos(x)")
    live = LiveRun(source)
    live.advance(1)
    with pytest.raises(mottle.InputError, match="domain.points"):
        live.change(source.updated({"domain.points": "none", "kind": "map"}))
    live.advance(2)
    assert live.now.values[0] == pytest.approx(np.exp(-2) * np.cos(live.now.grid.axes()[0]), abs=1e-6)


def test_a_domain_that_grows_stretches_the_fields():
    live = changed_at(experiment("0*u", {"L": 1}, {"domain": {"x": [0, "L"]}}, "sin(2*pi*x)"), 1, L=3)
    assert live.now.values[0] == pytest.approx(np.sin(2 * np.pi * live.now.grid.axes()[0] / 3), abs=1e-9)
    assert "stretched" in live.notes()[0]


def test_a_warning_outlasts_the_change_that_ends_its_cause():
    coarse = {"domain": {"x": [0, 100], "points": 32}, "simulate.method": "spectral"}
    source = experiment("0.01*laplace(u) + r*u*(1 - u^2)", {"r": 1}, coarse, "sin(pi*x/50)", until=20)
    live = LiveRun(source)
    live.advance(10)
    (warning,) = live.warnings()
    live.change(source.updated(r=0), np.sin(np.pi * live.now.grid.axes()[0] / 50)[None])
    assert live.warnings() == [f"earlier in the run, {warning}"]


def test_a_warning_about_the_start_lasts_unless_a_change_can_remove_its_cause():
    live = LiveRun(experiment("-u", {}, {"domain": LINE}, "2 + cos(30*x)", until=1))
    live.advance(2.5)
    assert "too coarse for the start" in live.warnings()[0]
    source = experiment("laplace(u) + u", {}, {"domain": LINE})
    live = LiveRun(source)
    assert "exactly uniform" in live.warnings()[0]
    live.change(source, 2 + np.cos(live.now.grid.axes()[0])[None])
    assert live.warnings() == []


def test_the_result_of_a_run_that_blew_up_says_so():
    live = LiveRun(experiment("u^2", {}))
    with pytest.raises(mottle.NumericalError):
        live.advance(2)
    found = mottle.summary(live.recent().as_result([], []))
    assert found["status"] == "failed" and "blows up" in found["error"]


def test_a_run_that_crawls_says_so_once_and_can_go_on(monkeypatch):
    monkeypatch.setattr(live_module, "working_clock", itertools.count(0, 2).__next__)
    live = LiveRun(experiment("laplace(u)", {}, {"domain": LINE, "simulate.max_step": 1e-4}, "cos(x)", until=1000))
    with pytest.raises(Crawling, match="simulate.max_step holds the steps"):
        for _ in range(10):
            live.advance(1000, should_stop=lambda: True)
    live.advance(0.5)
    assert live.now.values.max() == pytest.approx(np.exp(-0.5), rel=1e-5)


def test_the_frames_that_are_kept_span_one_duration():
    live = LiveRun(experiment("-u", {}, until=1))
    live.advance(7.5)
    assert [frame.t for frame in live.recent().frames] == pytest.approx(np.linspace(6.5, 7.5, 101))


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(1e-6, 3), st.floats(-1, 1)), max_size=6))
def test_any_sequence_of_changes_adds_up(stages):
    source = experiment("r*u", {"r": 0})
    live = LiveRun(source)
    for length, rate in stages:
        live.change(source.updated(r=rate))
        live.advance(live.now.t + length)
    assert live.now.values == pytest.approx(np.exp(sum(length * rate for length, rate in stages)), rel=1e-6)


@pytest.mark.parametrize("ends", ["periodic", "mirror"])
@given(st.floats(0, 10), st.floats(0, 1.5))
@settings(max_examples=25)
def test_a_dab_is_resolved_wherever_it_lies(ends, centre, radius):
    grid = Grid(((0.0, 10.0),), (128,), (ends,))
    finer = grid.resized([512])
    exact = dab(finer, [centre], max(radius, 2.5 * 10 / 128))
    assert grid.resample(dab(grid, [centre], radius), finer) == pytest.approx(exact, abs=2e-4)


def test_a_dab_has_its_radius_at_half_its_height_and_no_tail():
    shape = dab(Grid(((0.0, 100.0),), (100,)), [2], 5)
    assert shape[[2, 7, 97]] == pytest.approx([1, 0.5, 0.5])
    assert not shape[20:84].any()
    assert brushed(np.full(100, 4.0), shape, -1, 10, is_density=True)[[2, 7, 50]] == pytest.approx([0, 2, 4])
