"""mottle explore."""

import html
import importlib.util
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError, located
from ..core.limits import POLL_SECONDS

if TYPE_CHECKING:
    from ..runs.experiments.experiment import Source

#: The packages of the extra `explore`.
_EXTRA = ("latex2mathml", "starlette", "tomlkit", "uvicorn", "websockets")
#: In pixels. A notebook's frame then shows the run, and the first panels of theory below it.
_FRAME_HEIGHT = 860


class Explorer:
    """A running explorer. Only `url` and `close` are public."""

    def __init__(self, experiment: "Source | None", port: int) -> None:
        if missing := [name for name in _EXTRA if importlib.util.find_spec(name) is None]:
            raise InputError(
                f"the explorer needs the extra mottle[explore], and {missing[0]} is missing. In Mottle's folder, run: "
                'pip install ".[explore]"'
            )
        from ..runs.experiments.experiment import load
        from ..runs.experiments.support import require_support
        from .editing.model_text import ModelText
        from .serving.server import Server

        opened = None
        if experiment is not None:
            experiment = load(experiment)
            with located(experiment.name):
                require_support("simulate", experiment)
            opened = ModelText.of(experiment)
        self._server = Server(opened, port)
        self.url = self._server.url

    def open_browser(self) -> None:
        # Some browsers return only when they are closed.
        threading.Thread(target=webbrowser.open, args=(self.url,), daemon=True).start()

    def serve_until_interrupted(self) -> None:
        with self, suppress(KeyboardInterrupt):
            while self._server.is_open:
                time.sleep(POLL_SECONDS)

    def close(self) -> None:
        self._server.close()

    def __enter__(self) -> "Explorer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>" if self._server.is_open else "<Explorer, closed>"


def _shell() -> Any:
    """IPython's, if this is running in it."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _show_in_notebook(url: str) -> None:
    size = f'width="100%" height="{_FRAME_HEIGHT}" style="border: 0"'
    frame = f'<iframe src="{html.escape(url)}" title="Mottle explorer" {size} allow="clipboard-write"></iframe>'
    importlib.import_module("IPython.display").display({"text/html": frame, "text/plain": url}, raw=True)


def explore(
    experiment: "Source | None" = None, *, port: int = 0, browser: bool | None = None, wait: bool | None = None
) -> Explorer:
    """Show a live run in the browser, with a slider for each parameter and the theory beside it.

    The page is served from this machine, and runs the same engines as `simulate`. In a notebook it appears below the
    cell, and the notebook stays free for other work. It needs the extra `mottle[explore]`. See
    [The explorer](explorer.md).

    Parameters
    ----------
    experiment : Experiment, name, path or dict, default None
        The model with its settings, or anything that `load` takes. Without one, the page opens on the gallery.
    port : int, default 0
        The port to listen on. With 0, any free one is taken.
    browser : bool, default None
        Open the page in a browser's window. By default that happens everywhere but in a notebook.
    wait : bool, default None
        Return only after Ctrl-C. By default a script waits if it has opened the browser, since the explorer ends with
        Python. A notebook or a prompt does not.

    Returns
    -------
    Explorer
        Its attribute `url` is the page's address, and its method `close()` ends the explorer. It is also closed at the
        end of a `with` block.

    Examples
    --------
    >>> import mottle
    >>> with mottle.explore("brusselator", browser=False) as explorer:
    ...     explorer.url.startswith("http://127.0.0.1:")
    True
    """
    explorer, shell = Explorer(experiment, port), _shell()
    is_notebook, is_prompt = hasattr(shell, "kernel"), shell is not None or hasattr(sys, "ps1")
    browser = not is_notebook if browser is None else browser
    if is_notebook:
        _show_in_notebook(explorer.url)
    if browser:
        explorer.open_browser()
    if browser and not is_prompt if wait is None else wait:
        print(f"The explorer is at {explorer.url}\nCtrl-C ends it.", flush=True)
        explorer.serve_until_interrupted()
    return explorer
