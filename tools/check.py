"""Set up the development environment in .venv, and check the project. It needs nothing but Python, on any system.

python tools/check.py           lint, types and the quick tests
python tools/check.py lint      only the first two
python tools/check.py slow      the long tests, and the README's examples in other environments
python tools/check.py set-up    only the environment
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
#: The Python for which constraints.txt pins the versions, and the newest that the README claims.
OLDEST_PYTHON, NEWEST_CLAIMED = (3, 11), (3, 13)
IN_PARALLEL = ("-n", "auto", "--maxprocesses", "4", "--dist", "worksteal")
#: uv installs no bytecode, and many containers forbid writing it. Each process that a test starts would then
#: compile the sources of all its libraries again.
KEEP_BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}


def python_in(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run(*command: str | Path, folder: Path = ROOT, variables: Mapping[str, str] | None = None) -> None:
    print("+", *command, flush=True)
    environment = os.environ | KEEP_BYTECODE | dict(variables or {})
    if status := subprocess.run(command, cwd=folder, env=environment).returncode:
        sys.exit(status)


def tool(name: str, *arguments: str | Path, folder: Path = ROOT) -> None:
    run(python_in(ENVIRONMENT), "-m", name, *arguments, folder=folder)


def set_up() -> None:
    wanted = hashlib.sha256(b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")))
    stamp = ENVIRONMENT / f"installed-{wanted.hexdigest()[:16]}"
    if not stamp.exists():
        run(sys.executable, "-m", "venv", ENVIRONMENT)
        # The pins are for one Python. Another gets the newest versions that suit it.
        pins = ["-c", "constraints.txt"] if sys.version_info[:2] == OLDEST_PYTHON else []
        tool("pip", "install", "--quiet", *pins, "uv")
        tool("uv", "pip", "install", "--quiet", *pins, "-e", ".[dev]")
        stamp.touch()


def lint() -> None:
    tool("ruff", "check", ".")
    tool("ruff", "format", "--check", ".")
    # mypy cannot see through the mapping of folders to packages, so it gets a copy in the installed layout.
    layout = ROOT / "build" / "typing"
    shutil.rmtree(layout, ignore_errors=True)
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    for package, folder in settings["tool"]["setuptools"]["package-dir"].items():
        target = layout.joinpath(*package.split("."))
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    shutil.copy(__file__, layout)
    options = ["--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache"]
    tool("mypy", *map(str, options), "-p", "mottle", "-m", "check", folder=layout)


def newer_pythons() -> dict[tuple[int, int], Path]:
    """One interpreter for each minor version after the oldest, from the PATH and from pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    on_path = filter(None, (shutil.which(f"python3.{minor}") for minor in range(OLDEST_PYTHON[1] + 1, 30)))
    found: dict[tuple[int, int], Path] = {}
    for python in [*sorted(pyenv.glob("versions/3.*/bin/python")), *map(Path, on_path), Path(sys.executable)]:
        answer = subprocess.run([python, "--version"], capture_output=True, text=True).stdout
        if match := re.fullmatch(r"Python (\d+)\.(\d+)\.\d+\s*", answer):
            found.setdefault((int(match[1]), int(match[2])), python)
    return {version: python for version, python in sorted(found.items()) if version > OLDEST_PYTHON}


def try_installed(python: str | Path, wheel: Path, *resolution: str) -> None:
    """Run the README's examples from the built package, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as scratch:
        environment, cache = Path(scratch, "environment"), Path(scratch, "cache")
        tool("uv", "venv", "--quiet", "--python", python, environment)
        install = ["pip", "install", "--quiet", "--python", str(python_in(environment))]
        tool("uv", *install, "--only-binary", ":all:", *resolution, "-r", "pyproject.toml", "--extra", "test")
        tool("uv", *install, "--no-deps", wheel)
        tests = [
            "-P",
            "-m",
            "pytest",
            "-q",
            "-n",
            "2",
            "-m",
            "installed",
            "tests/test_docs.py",
            "tests/test_installed.py",
        ]
        run(python_in(environment), *tests, variables={"MOTTLE_CACHE_DIR": str(cache)})


def other_environments() -> None:
    pythons = newer_pythons()
    with tempfile.TemporaryDirectory() as folder:
        tool("uv", "build", "--quiet", "--out-dir", folder)
        (wheel,) = Path(folder).glob("*.whl")
        if sys.version_info[:2] == OLDEST_PYTHON:
            try_installed(sys.executable, wheel, "--resolution", "lowest-direct")
        for python in pythons.values():
            try_installed(python, wheel)
    for minor in range(OLDEST_PYTHON[1] + 1, NEWEST_CLAIMED[1] + 1):
        if (3, minor) not in pythons:
            print(f"Python 3.{minor} was not found, and so was not tried")


def test(selection: str) -> None:
    tool("pytest", "-q", *IN_PARALLEL, "-m", selection)


def main(what: str = "quick") -> None:
    if what not in ("quick", "lint", "slow", "set-up"):
        sys.exit(__doc__)
    set_up()
    if what == "lint":
        lint()
    if what == "quick":
        # Side by side, since the type checker keeps only one core busy.
        with ThreadPoolExecutor() as pool:
            linting = pool.submit(lint)
            test("not slow")
            linting.result()
    if what == "slow":
        test("slow")
        other_environments()


if __name__ == "__main__":
    main(*sys.argv[1:2])
