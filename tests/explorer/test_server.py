"""The server without a browser: who may use it, how it ends, and that nothing piles up."""

import http.client
import json
import signal
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import mottle
import numpy as np
import psutil
import pytest
from mottle.explorer.serving import panels, sessions
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

DECAY = {"equations": {"u": "-r*u"}, "parameters": {"r": 1}, "initial": {"u": 1}, "simulate": {"until": 10}}
PATIENCE = 120


@pytest.fixture(scope="module")
def address():
    with mottle.explore(DECAY, browser=False) as explorer:
        yield urlsplit(explorer.url)


def get(address, path, **headers):
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=PATIENCE)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read()


def open_socket(address, query=None, **options):
    # With a socket of its own it heeds no proxy.
    own = socket.create_connection((address.hostname, address.port))
    return connect(f"ws://{address.netloc}/socket?{address.query if query is None else query}", sock=own, **options)


def until(link, holds, confirm=True):
    """The first message that `holds`. A picture comes as its header, with the first of its values."""
    while True:
        data = link.recv(PATIENCE)
        if isinstance(data, bytes):
            (length,) = struct.unpack_from("<I", data)
            message = json.loads(data[4 : 4 + length]) | {"type": "picture"}
            message["value"] = np.frombuffer(data, "<f8", 1, 4 + length).item()
            if confirm:
                link.send('{"type": "drawn"}')
        else:
            message = json.loads(data)
        if holds(message):
            return message


@pytest.mark.parametrize("path", ["/", "/gallery", "/gallery.json", "/page/run.js", "/download/state", "/nothing"])
@pytest.mark.parametrize("query", ["", "?token=", "?token=wrong", "?token=%C3%A9"])
def test_every_address_needs_the_token(address, path, query):
    assert get(address, path + query)[0] == 403


def test_it_answers_only_under_its_own_host_and_to_its_own_origin(address):
    home = f"/?{address.query}"
    assert address.hostname == "127.0.0.1"
    assert get(address, home)[0] == get(address, home, Host=f"localhost:{address.port}")[0] == 200
    assert get(address, home, Host=f"elsewhere.example:{address.port}")[0] == 403
    assert get(address, home, Origin="http://elsewhere.example")[0] == 403
    assert get(address, home, Origin=f"http://127.0.0.1:{address.port + 1}")[0] == 403
    listening = [link.laddr.ip for link in psutil.Process().net_connections() if link.laddr.port == address.port]
    assert set(listening) == {"127.0.0.1"}


@pytest.mark.parametrize(
    "options", [{"query": "token=wrong"}, {"origin": "http://elsewhere.example"}, {"origin": "null"}]
)
def test_the_socket_is_guarded_too(address, options):
    with pytest.raises(InvalidStatus, match="403"):
        open_socket(address, **options)


@pytest.mark.parametrize("path", ["/page/../launch.py?", "/page/%2e%2e/launch.py?", "/?model=../../template&"])
def test_no_address_leads_to_another_file(address, path):
    assert get(address, path + address.query)[0] == 404


@pytest.mark.slow
def test_a_slider_cannot_set_other_keys_and_nonsense_does_no_harm(address):
    with open_socket(address) as link:
        for command, cause in [
            ('{"type": "set", "values": {"start.file": 1}}', "there is no slider 'start.file'"),
            ('{"type": "set", "values": {"r": "other.toml"}}', "cannot use"),
            ('{"type": "stroke", "places": [[1, 2]], "radius": 1, "strength": 1}', "one coordinate for each axis"),
            ("[", "cannot use"),
        ]:
            link.send(command)
            assert (
                cause in until(link, lambda message: message.get("refusal") and "outcome" in message["type"])["refusal"]
            )
        picture = until(link, lambda message: message["type"] == "picture")
        assert picture["value"] == pytest.approx(np.exp(-picture["t"]))


@pytest.mark.slow
def test_a_button_works_before_the_first_picture(address):
    with open_socket(address) as link:
        link.send('{"type": "step"}')
        picture = until(link, lambda message: message["type"] == "picture" and not message["is_moving"])
        assert (picture["t"], picture["value"]) == pytest.approx((0.1, np.exp(-0.1)))


@pytest.mark.slow
def test_a_page_that_draws_nothing_gets_two_pictures_and_its_run_waits(address):
    with open_socket(address) as link:
        times = [until(link, lambda message: message["type"] == "picture", confirm=False)["t"] for _ in range(2)]
        with suppress(TimeoutError):
            while True:
                assert isinstance(link.recv(2), str)
        link.send('{"type": "drawn"}')
        # At the usual speed the run would have covered 1 in those two seconds.
        assert 0 < until(link, lambda message: message["type"] == "picture")["t"] - times[1] < 0.11


@pytest.mark.slow
def test_the_number_of_sessions_is_bounded_and_a_page_learns_that_its_own_is_gone(monkeypatch):
    monkeypatch.setattr(sessions, "MOST_SESSIONS", 1)
    with mottle.explore(DECAY, browser=False) as explorer:
        address = urlsplit(explorer.url)
        with open_socket(address) as first, open_socket(address) as second:
            name = until(first, lambda message: message["type"] == "session")["name"]
            assert "tabs are open" in until(second, lambda message: message["type"] == "refused")["message"]
        for query in (f"{address.query}&session=expired", f"{address.query}&session={name}"):
            with open_socket(address, query) as link:
                assert "no longer kept" in until(link, lambda message: message["type"] == "outcome")["refusal"]


@pytest.mark.slow
def test_theory_that_takes_too_long_is_cut_off(address, monkeypatch):
    monkeypatch.setattr(panels, "_LIMIT_SECONDS", 0)
    monkeypatch.setattr(panels, "_POLL_SECONDS", 0.001)
    with open_socket(address) as link:
        found = until(link, lambda message: message["type"] == "equilibria" and not message["is_stale"])
        assert "Use the command mottle equilibria" in found["refusal"]


@contextmanager
def command_line(*arguments):
    command = [sys.executable, "-P", "-m", "mottle", "explore", *arguments, "--no-browser", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield server, urlsplit(json.loads(server.stdout.readline())["url"])
        finally:
            server.kill()


@pytest.mark.slow
@pytest.mark.installed
@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_the_command_serves_a_run_and_leaves_no_process_behind(how):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with command_line("fisher-kpp", "--port", str(port)) as (server, address), open_socket(address) as link:
        assert address.port == port
        for path in ("/", "/page/style.css", "/page/explorer.js", "/page/gallery/allee.png", "/colours.json"):
            assert get(address, f"{path}?{address.query}")[0] == 200
        until(link, lambda message: message["type"] == "picture" and message["t"] > 0)
        until(link, lambda message: "equilibria" in message)
        workers = psutil.Process(server.pid).children(recursive=True)
        server.send_signal(getattr(signal, how))
        errors = server.communicate(timeout=PATIENCE)[1]
        _, left = psutil.wait_procs(workers, timeout=10)
        assert len(workers) == 3 and [worker for worker in left if worker.status() != "zombie"] == []
        assert (errors, server.returncode) == ("", 0 if how == "SIGINT" else -signal.SIGKILL)


def test_bad_input_is_refused_before_anything_is_served(cli, address):
    assert "no such file or catalogue model" in cli("explore bruselator --no-browser", 2).stderr
    assert "need a model" in cli("explore --set a=1 --no-browser", 2).stderr
    assert f"cannot listen on port {address.port}" in cli(f"explore --port {address.port} --no-browser", 2).stderr
    assert "from 0 to 65535" in cli("explore --port 70000 --no-browser", 2).stderr


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert 'pip install ".[explore]"' in cli("explore --no-browser", 2).stderr
