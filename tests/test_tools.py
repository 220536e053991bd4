"""The checks in tools/ fail when they should."""

import importlib
import os
import re
import sys
from pathlib import Path

import pytest
from mottle.core.compiling import notices

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
needs_scripts = pytest.mark.skipif(os.name == "nt", reason="the stand-ins for programs are shell scripts")


@pytest.fixture
def check(monkeypatch, tmp_path):
    """tools/check.py, on a machine whose only programs are in the test's folder."""
    monkeypatch.syspath_prepend(ROOT / "tools")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("PYENV_ROOT", str(tmp_path))
    module = importlib.import_module("check")
    monkeypatch.setattr(module.programs, "FETCHED", tmp_path / "fetched")
    return module


def program(name, body):
    path = Path(name).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def test_each_python_that_the_readme_claims_is_tried(check, monkeypatch):
    tried = []
    monkeypatch.setattr(check.programs, "python", lambda version: version)
    monkeypatch.setattr(check, "build_wheel", lambda folder: folder)
    monkeypatch.setattr(check, "try_installed", lambda python, wheel, resolution: tried.append(python))
    check.other_environments()
    claim = re.search(r"tested on Linux, with Python (.*?)\.\s", README, re.S)[1]
    assert tried == re.findall(r"3\.\d+", claim)


def test_a_missing_python_fails_the_check(check):
    with pytest.raises(SystemExit, match=r"needs python3\.1\d"):
        check.other_environments()


@needs_scripts
def test_a_python_is_found_in_pyenv_or_else_fetched(check, tmp_path):
    in_pyenv = program("versions/3.98.1/bin/python", "echo Python 3.98.1")
    program("python3.99", "exit 127")
    program("micromamba", f'echo "$@" > {tmp_path}/asked')
    assert check.programs.python("3.98") == in_pyenv and not Path("asked").exists()
    assert check.programs.python("3.99") == tmp_path / "fetched/python3.99/bin/python3.99"
    assert Path("asked").read_text().endswith("--override-channels --channel conda-forge python=3.99\n")


@needs_scripts
def test_a_fault_in_the_workflow_fails_the_slow_check(check, monkeypatch):
    for step in ("set_up", "test", "other_environments"):
        monkeypatch.setattr(check, step, lambda *arguments: None)
    program("actionlint", 'case "$1" in *check.yml) exit 7;; esac')
    with pytest.raises(SystemExit, match="7"):
        check.main("slow")


def test_the_check_under_wine_takes_every_example_of_the_readme(check, tmp_path):
    examples = list(sys.modules["windows"].examples(README, tmp_path))
    # A console block is not run, since its command may install something or never end.
    runnable = re.sub(r"```console.*?```", "", README, flags=re.S)
    assert len(examples) == runnable.count("\nmottle ") + runnable.count("```python")
    assert examples[0][:4] == ["-m", "mottle", "simulate", "nonlocal-cooperation"]
    assert "[equations]" in Path("fisher.toml").read_text(encoding="utf-8")


def test_the_check_under_wine_fails_on_the_note_of_a_fallback(check, monkeypatch, caplog):
    monkeypatch.setattr(notices, "_FALLBACKS", notices._Fallbacks())
    notices.note_fallback("a reason")
    with pytest.raises(SystemExit, match="fell back to numba"):
        sys.modules["windows"].require_no_fallback_or_warning(caplog.messages[0])
