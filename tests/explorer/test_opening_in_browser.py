"""The ways into the explorer: the gallery with each of its models, and a notebook."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import mottle
import nbformat
import numpy as np
import pytest

pytestmark = pytest.mark.slow


def test_without_a_model_it_opens_on_the_gallery(explore):
    tab = explore(None)
    tab.wait(f"[...document.images].filter((image) => image.naturalWidth).length === {len(mottle.catalogue())}")
    tab.page.fill("#search", "squirrels")
    tab.page.locator(".cards a").press("Enter")
    tab.page.wait_for_selector("#time:not(:empty)")
    assert tab.text("#name") == "lotka-volterra-competition"


@pytest.fixture(scope="module")
def gallery():
    with mottle.explore(browser=False) as explorer:
        yield explorer.url


@pytest.mark.parametrize("name", mottle.catalogue())
def test_a_catalogue_model_opens_runs_and_takes_a_change(gallery, new_tab, name):
    tab = new_tab()
    tab.page.goto(f"{gallery}&model={name}")
    tab.ready().wait("latest.picture.t > 0")
    slider = tab.latest("model")["sliders"][0]
    tab.set(slider["label"], slider["value"] * 1.01)
    tab.wait(f"latest.picture.t > {tab.t}")
    assert np.isfinite(tab.values()).all() and tab.page.is_hidden("#trouble") and tab.page.is_hidden("#refusal")
    found, changes = tab.panel("dispersion"), {slider["key"]: slider["value"] * 1.01}
    if "conserved" in found:
        # After a change the theory has the run's own total, which includes the mean of the start's noise.
        fields = tab.latest("model")["free_fields"]
        changes |= {f"initial.{field}": tab.values(index).mean() for index, field in enumerate(fields)}
    try:
        expected = mottle.summary(mottle.dispersion(mottle.load(name, changes)))
    except mottle.InputError as refusal:
        assert f"{name}: {found['refusal']}" == str(refusal)
    else:
        assert found["growth"] == pytest.approx(expected["growth"], rel=1e-5, abs=1e-12)


@contextmanager
def jupyter_lab():
    """The address of a notebook server that keeps all its files in the present folder."""
    folders = {f"JUPYTER_{kind}_DIR": str(Path(kind).resolve()) for kind in ("RUNTIME", "CONFIG", "DATA")}
    token = secrets.token_hex()
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", f"--IdentityProvider.token={token}"]
    # Else it would ask the network for news and extensions.
    options += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    with subprocess.Popen([sys.executable, "-m", "jupyterlab", *options], env=os.environ | folders) as server:
        try:
            while not (
                written := [text for file in Path("RUNTIME").glob("jpserver-*.json") if (text := file.read_text())]
            ):
                assert server.poll() is None
                time.sleep(0.1)
            yield f"http://127.0.0.1:{json.loads(written[0])['port']}/lab/tree/study.ipynb?token={token}"
        finally:
            server.terminate()


def test_it_runs_in_a_notebook_and_leaves_the_kernel_free(new_tab):
    model = {"equations": {"u": "-r*u"}, "parameters": {"r": 0.01}, "initial": {"u": 1}}
    cells = [f"import mottle\nmottle.explore({model})", "print('free', 6*7)"]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)), metadata=kernel)
    nbformat.write(notebook, "study.ipynb")
    tab = new_tab()
    with jupyter_lab() as address:
        tab.page.goto(address)
        tab.page.get_by_text("Python 3 (ipykernel) | Idle").wait_for()
        for cell in (0, 1):
            tab.page.locator(".jp-Notebook .jp-InputPrompt").nth(cell).click()
            tab.page.keyboard.press("Control+Enter")
        tab.page.get_by_text("free 42").wait_for(state="attached")
        frame = tab.page.frame_locator("iframe[title='Mottle explorer']")
        frame.locator("#time:not(:empty)").wait_for()
        frame.locator("#play").click()
        frame.locator("#reset").click()
        frame.get_by_label("Value of r").fill("2")
        frame.locator("#step").click()
        frame.get_by_text("t = 1", exact=True).wait_for()
        frame.locator("#main-view canvas").press("ArrowLeft")
        assert frame.locator("#readout").text_content() == f"now u = {np.exp(-2):.6f}"
        tab.page.close()
    # JupyterLab's own page may report errors too. Those of the explorer's scripts name its folder.
    tab.errors[:] = [error for error in tab.errors if "/page/" in error]
