"""A headless Chromium for the explorer's benchmarks, driven through its DevTools protocol.

Playwright would have the browser copy each picture to it, which takes more work than drawing the picture.
"""

import json
import os
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from websockets.sync.client import connect

OPTIONS = [
    "--headless",
    "--window-size=1366,768",
    "--remote-debugging-port=0",
    "--no-first-run",
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
POLL_SECONDS = 0.02


class Page:
    def __init__(self, link):
        self._link, self._address = link, {}
        target = self._call("Target.createTarget", url="about:blank")["targetId"]
        self._address = self._call("Target.attachToTarget", targetId=target, flatten=True)
        self._call("Emulation.setDeviceMetricsOverride", width=1366, height=768, deviceScaleFactor=1, mobile=False)

    def _call(self, method, **parameters):
        self._link.send(json.dumps({"id": 1, "method": method, "params": parameters} | self._address))
        while "id" not in (reply := json.loads(self._link.recv(timeout=120))):
            pass
        return reply["result"]

    def goto(self, url):
        self._call("Page.navigate", url=url)

    def evaluate(self, expression):
        reply = self._call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def wait_for(self, expression):
        while not self.evaluate(expression):
            time.sleep(POLL_SECONDS)


@contextmanager
def new_page():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        command = ["chromium", *OPTIONS, *as_root, f"--user-data-dir={profile}"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as browser:
            try:
                announcement = Path(profile, "DevToolsActivePort")
                while not announcement.exists() or len(announcement.read_text().split()) < 2:
                    time.sleep(POLL_SECONDS)
                port, path = announcement.read_text().split()
                own = socket.create_connection(("127.0.0.1", int(port)))
                with connect(f"ws://127.0.0.1:{port}{path}", sock=own, ping_interval=None) as link:
                    yield Page(link)
            finally:
                browser.terminate()
