"""A real browser. Without a Chromium in the PATH these tests are skipped; the slow check installs one."""

import shutil
from contextlib import ExitStack

import mottle
import numpy as np
import pytest

#: In milliseconds. A busy machine may have to compile loops first.
PATIENCE = 120_000
#: It makes the page's newest messages available, and lets a test find a point on the chart that a canvas shows.
LOOK_INSIDE = """async () => {
  const { latest, on, send } = await import("/page/connection.js");
  const { Chart } = await import("/page/chart.js");
  const begin = Chart.prototype.begin;
  Chart.prototype.begin = function (...given) {
    this.canvas.chart = this;
    return begin.apply(this, given);
  };
  Object.assign(window, { latest, on, send });
}"""


class Tab:
    """An explorer's page, as a user works it."""

    def __init__(self, page):
        self.page, self.errors = page, []
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))

    def ready(self):
        self.page.evaluate(LOOK_INSIDE)
        self.wait("latest.picture || latest.trouble")
        return self

    def wait(self, condition):
        # The page's policy forbids evaluating text, which Playwright's own way of waiting does.
        script = f"""async () => {{
          for (const end = Date.now() + {PATIENCE}; !({condition}); await new Promise((go) => setTimeout(go, 20)))
            if (Date.now() > end) throw new Error("waited in vain");
        }}"""
        self.page.evaluate(script)

    def settle(self):
        """Wait until the run has heeded all that was done."""
        serial = self.page.evaluate("send({ type: 'field', name: document.getElementById('field').value })")
        self.wait(f"latest.picture?.heeded >= {serial}")

    def pause(self):
        self.settle()
        if self.text("#play") == "Pause":
            self.page.click("#play")
        self.settle()

    def start_again(self):
        self.pause()
        self.page.click("#reset")
        self.settle()

    def enter(self, selector, value):
        self.page.fill(selector, str(value))
        self.page.press(selector, "Enter")
        self.settle()

    def set(self, label, value):
        self.enter(f"[aria-label='Value of {label}']", value)

    def run_to(self, t):
        self.page.locator("#speed").fill("1.5")
        self.enter("#pause-at", t)
        self.page.click("#play")
        self.settle()
        self.wait("!latest.picture.is_playing")

    def edit(self, text):
        self.page.click("#model-tab")
        self.page.fill("#text", text)
        self.page.click("#apply")
        self.settle()

    def text(self, selector):
        return self.page.text_content(selector)

    def latest(self, kind):
        return self.page.evaluate(f"latest['{kind}']")

    def panel(self, kind):
        self.wait(f"latest.{kind} && !latest.{kind}.is_stale && !latest.{kind}.is_empty")
        return self.latest(kind)

    @property
    def t(self):
        return self.page.evaluate("latest.picture.t")

    def values(self, field=0):
        values, shape = self.page.evaluate(f"[Array.from(latest.picture.values[{field}]), latest.picture.shape]")
        return np.reshape(values, shape)

    def axis(self, index=0):
        axis = self.page.evaluate(f"latest.picture.axes[{index}]")
        return axis["first"] + axis["spacing"] * np.arange(axis["points"])

    def place(self, view, x, y):
        """In the window, where a chart has this point."""
        script = """(canvas, [x, y]) => {
          const { left, top } = canvas.getBoundingClientRect();
          return [left + canvas.chart.pixelX(x), top + canvas.chart.pixelY(y)];
        }"""
        return self.page.locator(f"{view} canvas").evaluate(script, [x, y])

    def colour(self, view, x, y):
        """Red, green and blue, as drawn at this point of a chart."""
        script = "({ chart: c }, [x, y]) => [...c.context.getImageData(c.pixelX(x), c.pixelY(y), 1, 1).data]"
        return self.page.locator(f"{view} canvas").evaluate(script, [x, y])[:3]

    def download(self, kind):
        self.page.click("#downloads-tab")
        with self.page.expect_download() as event:
            self.page.click(f"[data-kind={kind}] .save")
        event.value.save_as(event.value.suggested_filename)
        return event.value.suggested_filename, self.text(f"[data-kind={kind}] code")


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("there is no Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def new_tab(browser):
    """An empty tab. A test fails if its page reports an error, or asks another host for anything."""
    context, tabs, requested = browser.new_context(viewport={"width": 1366, "height": 768}), [], []
    context.on("request", lambda request: requested.append(request.url))

    def open_tab():
        tabs.append(Tab(context.new_page()))
        return tabs[-1]

    yield open_tab
    errors = [error for tab in tabs for error in tab.errors]
    context.close()
    assert errors == []
    assert [url for url in requested if not url.startswith(("http://127.0.0.1:", "data:", "blob:"))] == []


@pytest.fixture
def explore(new_tab):
    """A tab on a new explorer. Unless it is to play on, it is paused at t = 0."""
    with ExitStack() as stack:

        def open_on(experiment, playing=False):
            explorer, tab = stack.enter_context(mottle.explore(experiment, browser=False)), new_tab()
            stack.callback(tab.page.close)
            tab.page.goto(explorer.url)
            if experiment is not None:
                tab.ready()
                if not playing:
                    tab.start_again()
            return tab

        yield open_on
