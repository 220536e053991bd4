"""Run the built package on Windows' Python under Wine: the README's examples, and the tests of compiled loops.

It needs Linux on x86-64 with wine, wineserver and micromamba. All that it installs is in a temporary folder.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from environment import KEEP_BYTECODE, ROOT, build_wheel, tool
from programs import from_conda_forge

PYTHON = "3.12"
#: Later ones need a system library that Wine 8 lacks.
PYDANTIC = "pydantic==2.6.4"
#: No offer to install .NET or a browser, Microsoft's C library before Wine's, and no debugger that waits after a crash.
DLL_OVERRIDES = "mscoree,mshtml=;ucrtbase=n,b;winedbg.exe="
#: A process that takes longer has hung.
TIMEOUT_SECONDS = 900
#: From the note in core/compiling/notices.py.
FALLBACK = "fall back to numba"
#: Only numba can make an array in a loop.
UNTRANSLATABLE = """
from mottle.core.compiling.loops import generated_loop
generated_loop("def function(n):\\n    return np.ones(n).sum()")(3)
"""
#: The same as in the GitHub workflow.
TESTS = (
    "tests/test_docs.py",
    "tests/test_installed.py",
    "tests/core",
    "tests/pde/test_transforms.py",
    "tests/pde/test_without_fftw.py",
)


def _windows_path(path: Path) -> str:
    """Wine shows the whole file system as drive Z."""
    return "Z:" + str(path).replace("/", "\\")


def _install_python(folder: Path) -> None:
    from_conda_forge(f"python={PYTHON}", folder, "--platform", "win-64")
    # micromamba makes it as on Linux, and Wine would confuse it with Lib.
    shutil.rmtree(folder / "lib", ignore_errors=True)
    # Its queries fail under Wine. Without it, `platform` asks in another way.
    (folder / "DLLs" / "_wmi.pyd").unlink()


def _install_package(site: Path, scratch: Path) -> None:
    """With the pinned versions. NumPy 2.5.5's BLAS, for one, hangs under Wine in `a @ a.T`."""
    pins = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    constraints = scratch / "constraints.txt"
    constraints.write_text("\n".join(pin for pin in pins if not pin.startswith("pydantic")), encoding="utf-8")
    wheel = build_wheel(scratch / "dist")
    target = ["--python-version", PYTHON, "--python-platform", "x86_64-pc-windows-msvc", "--only-binary", ":all:"]
    tool("uv", "pip", "install", "--quiet", "--target", site, *target, "-c", constraints, f"{wheel}[test]", PYDANTIC)


class Wine:
    """Windows' Python with the package, and with nothing compiled yet."""

    def __init__(self, scratch: Path) -> None:
        home = scratch / "python"
        _install_python(home)
        _install_package(home / "Lib" / "site-packages", scratch)
        self._python = ["wine", str(home / "python.exe")]
        self._environment = os.environ | KEEP_BYTECODE
        self._environment |= {
            "WINEPREFIX": str(scratch / "prefix"),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": DLL_OVERRIDES,
            "WINEPATH": ";".join(map(_windows_path, (home, home / "Library" / "bin"))),
            "MOTTLE_CACHE_DIR": _windows_path(scratch / "cache"),
        }

    @contextmanager
    def started(self) -> Iterator[None]:
        """One process waits throughout. Else each would start Wine's services, which hold its output open."""
        waiting = [*self._python, "-c", "import sys; print(flush=True); sys.stdin.read()"]
        pipe = subprocess.PIPE
        with subprocess.Popen(waiting, env=self._environment, stdin=pipe, stdout=pipe, stderr=pipe) as process:
            try:
                if not (process.stdout and process.stdout.readline()):
                    sys.exit("Windows' Python does not start under this Wine.")
                yield
            finally:
                # This ends the processes of our prefix only.
                subprocess.run(["wineserver", "--kill"], env=self._environment)

    def python(self, arguments: list[str], folder: Path) -> str:
        """What it writes to standard error. Windows' Python needs pipes for all three streams."""
        print("+ wine python", shlex.join(arguments), flush=True)
        done = subprocess.run(
            [*self._python, *arguments],
            cwd=folder,
            env=self._environment,
            input="",
            capture_output=True,
            encoding="cp1252",
            errors="replace",
            timeout=TIMEOUT_SECONDS,
        )
        print(done.stdout + done.stderr, end="", flush=True)
        if done.returncode:
            sys.exit(f"That ended with status {done.returncode}.")
        return done.stderr


def examples(page: str, folder: Path) -> Iterator[list[str]]:
    """Python's arguments for each example in turn. The files that the page shows are written to the folder."""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.S):
        if language == "toml":
            (folder / block.split()[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            yield ["-c", block]
        elif language == "sh":
            yield from (["-m", *shlex.split(line, comments=True)] for line in block.splitlines())


def require_no_fallback_or_warning(messages: str) -> None:
    """On Linux the tests allow the README's examples neither."""
    if FALLBACK in messages:
        sys.exit("A loop fell back to numba, which it does not on Linux.")
    if "warning" in messages.lower():
        sys.exit("That gave a warning, which it does not on Linux.")


def check_under_wine() -> None:
    if missing := [name for name in ("wine", "wineserver") if not shutil.which(name)]:
        sys.exit(f"This check needs {' and '.join(missing)}. On Debian, install wine and wine64.")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        wine, folder = Wine(scratch), scratch / "examples"
        folder.mkdir()
        with wine.started():
            if FALLBACK not in wine.python(["-c", UNTRANSLATABLE], folder):
                sys.exit("That loop must fall back with a note, or this check would see no other that does.")
            for arguments in examples((ROOT / "README.md").read_text(encoding="utf-8"), folder):
                require_no_fallback_or_warning(wine.python(arguments, folder))
            selection = ["-m", "installed or not slow", *TESTS]
            wine.python(["-P", "-m", "pytest", "-q", "-p", "no:cacheprovider", *selection], ROOT)
    print("The README's examples and the tests ran under Wine, and no loop of theirs fell back to numba.")
