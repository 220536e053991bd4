"""The development environment in .venv, and how the checks run a program."""

import hashlib
import os
import subprocess
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
#: The Python for which constraints.txt pins the versions.
PINNED_PYTHON = "3.11"
THIS_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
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
        pins = ["-c", "constraints.txt"] if THIS_PYTHON == PINNED_PYTHON else []
        tool("pip", "install", "--quiet", *pins, "uv")
        tool("uv", "pip", "install", "--quiet", *pins, "-e", ".[dev]")
        stamp.touch()


def build_wheel(folder: Path) -> Path:
    tool("uv", "build", "--quiet", "--out-dir", folder)
    (wheel,) = folder.glob("*.whl")
    return wheel
