"""The text in the page's editor, and the files that it may name."""

import os
import tomllib
from pathlib import Path

import mottle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mottle.explorer.editing.description import about_model, about_values
from mottle.explorer.editing.model_text import ModelText
from mottle.explorer.editing.sliders import sliders_of

OWN = """\
[equations]
u = α*u*(1 - conv(K, u)) + rain  # unquoted, as Mottle allows
[parameters]
α = 1/3  # growth
[kernels]
K = { shape = "tophat", range = 2 }
[data]
rain = "rain.csv"
[domain]
x = [0, 10]
"""
RAIN = "x,rain\n0,1\n10,2\n"


@pytest.fixture
def own():
    Path("study").mkdir()
    Path("study/own.toml").write_text(OWN, encoding="utf-8")
    Path("study/rain.csv").write_text(RAIN)
    return mottle.load("study/own.toml")


@pytest.mark.parametrize("name", mottle.catalogue())
def test_a_catalogue_model_keeps_its_text_and_is_typeset(name):
    experiment = mottle.load(name)
    source = ModelText.of(experiment)
    assert source.text == mottle.catalogue()[name].read_text(encoding="utf-8")
    formulas = [part.get("mathml", "") for parts in about_model(source, experiment)["paragraphs"] for part in parts]
    assert any(formulas) and "\\" not in "".join(formulas)


def test_sliders_rewrite_their_values_and_keep_the_comments(own):
    changes = {"α": 0.25, "kernels.K.range": 1e-3}
    source = ModelText.of(own).with_changes(own, changes)
    assert source.load().to_dict() == own.updated(changes).to_dict()
    assert "# growth" in source.text and "# unquoted" in source.text
    command = about_values(source, source.load())["commands"]["experiment"]
    assert command == "mottle simulate study/own.toml --set 'α=0.25' --set kernels.K.range=0.001 -o run.nc"


@settings(max_examples=25)
@given(st.floats(-1e300, 1e300))
def test_a_value_survives_the_text_exactly(value):
    experiment = mottle.load({"model": "brusselator"})
    name = next(iter(experiment.parameters))
    assert ModelText.of(experiment).with_changes(experiment, {name: value}).load().parameters[name] == value


def test_a_value_is_added_to_a_text_that_inherits_it():
    Path("child.toml").write_text('model = "nonlocal-cooperation"\n')
    source = ModelText.of(mottle.load("child.toml", {"d1": 0.5}))
    assert tomllib.loads(source.text) == {"model": "nonlocal-cooperation", "parameters": {"d1": 0.5}}


def test_the_downloaded_text_needs_no_other_file(own):
    text = ModelText.of(own).standalone(own)
    os.remove("study/rain.csv")
    Path("elsewhere.toml").write_text(text, encoding="utf-8")
    assert mottle.load("elsewhere.toml").to_dict() == own.to_dict()


def test_an_array_stays_out_of_the_text_but_in_the_experiment():
    experiment = mottle.load({"equations": {"u": "-u"}, "domain": {"x": [0, 1]}, "initial": {"u": np.arange(999.0)}})
    source = ModelText.of(experiment)
    assert len(source.text) < 500
    edited = source.edited(source.text.replace('"-u"', '"-2*u"')).load()
    assert edited.to_dict() == experiment.updated({"equations.u": "-2*u"}).to_dict()


@pytest.mark.parametrize(
    "form",
    [
        'model = "{}"',
        '[equations]\nu = "q"\n[data]\nq = "{}"',
        '[equations]\nu = "q"\n[data]\nq = {{ file = "{}" }}',
        '[equations]\nu = "conv(K, u)"\n[kernels]\nK = {{ table = "{}" }}',
        '[equations]\nu = "u"\n[start]\nfile = "{}"',
    ],
)
@pytest.mark.parametrize("file", ["secret.toml", "../study/secret.toml", "missing.toml", "brusselator", "ABSOLUTE"])
def test_the_text_can_name_no_other_file(own, form, file):
    for name in ("secret.toml", "brusselator"):
        Path("study", name).write_text("the password is swordfish")
    text = form.format(Path("study/secret.toml").resolve().as_posix() if file == "ABSOLUTE" else file)
    with pytest.raises(mottle.InputError, match="reads only the files of the experiment"):
        ModelText.of(own).edited(text).load()


def test_a_link_leads_to_no_other_file_of_an_allowed_name(own):
    Path("other/inner").mkdir(parents=True)
    Path("other/rain.csv").write_text(RAIN)
    Path("study/link").symlink_to(Path("other/inner").resolve())
    with pytest.raises(mottle.InputError, match="reads only the files of the experiment"):
        ModelText.of(own).edited(OWN.replace("rain.csv", "link/../rain.csv")).load()


def test_the_text_can_name_its_own_files_and_the_catalogue(own):
    source = ModelText.of(own)
    assert source.edited(OWN.replace("+ rain", "- rain")).load().data == own.data
    assert source.edited('model = "nonlocal-cooperation"').load().fields == ("prey", "predator")


def test_a_slider_has_its_range_or_a_default_that_holds_its_value():
    parameters = {"a": 2, "b": 0, "c": -1, "d": 7}
    tables = {"equations": {"u": "a + b + c + d"}, "parameters": parameters, "ranges": {"d": [1, 5]}}
    found = [(slider.low, slider.high, slider.is_logarithmic) for slider in sliders_of(mottle.load(tables))]
    assert found == [(0.2, 20, True), (0, 1, False), (-3, 1, False), (1, 7, False)]


def test_the_delay_of_a_map_moves_in_whole_steps():
    tables = {"kind": "map", "equations": {"u": "r*delay(u, lag)"}, "parameters": {"r": 1, "lag": 2}}
    assert [(s.is_whole, s.low) for s in sliders_of(mottle.load(tables))] == [(False, 0.1), (True, 0)]


def test_the_downloaded_text_holds_a_stored_start():
    tables = {"equations": {"u": "-u"}, "domain": {"x": [0, "2*pi"]}, "initial": {"u": "cos(x)"}}
    tables["simulate"] = {"until": 1}
    mottle.simulate(tables, output="first.nc")
    experiment = mottle.load(tables, {"start.file": "first.nc"})
    Path("more.toml").write_text(ModelText.of(experiment).standalone(experiment))
    os.remove("first.nc")
    assert mottle.simulate("more.toml")["u"][-1, 0].item() == pytest.approx(np.exp(-2), rel=1e-5)
