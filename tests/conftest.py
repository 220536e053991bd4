import json
import os
import signal
from types import SimpleNamespace

import mottle
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from mottle.cli.main import main
from mottle.core.compiling import loops
from mottle.runs import pace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell starts background jobs with Ctrl-C ignored, and the tests of interrupted runs need it.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _every_loop_is_translated(monkeypatch):
    """Falling back to numba would give the right numbers, and hide that a first run has become slow."""
    monkeypatch.setattr(loops.Loop, "_entry", lambda loop, kinds: loops.ENTRY(loop._address(kinds)))


@pytest.fixture(autouse=True)
def _no_run_seems_long(monkeypatch):
    """A warning about the pace would depend on the machine. So its clock stands still, unless a test sets another."""
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: 0.0))
    monkeypatch.setattr(pace, "_POLL_SECONDS", None)


@pytest.fixture
def cli():
    """Run a command line in this process and check its exit status."""

    def run(line, status=0):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def ask(cli):
    """The JSON that a command line prints."""
    return lambda line, status=0: json.loads(cli(line + " --json", status).stdout)


@pytest.fixture
def spatial():
    """An experiment on [0, 2π] unless the domain says otherwise."""

    def build(equations, initial, until, domain=None, tolerance=1e-9, frames=3, **tables):
        return mottle.load(
            {"equations": equations, "initial": initial, "domain": {"x": [0, "2*pi"]} | (domain or {})}
            | {"simulate": {"until": until, "tolerance": tolerance, "frames": frames}}
            | tables
        )

    return build
