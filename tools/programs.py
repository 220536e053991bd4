"""Programs that PyPI does not supply: those on this machine, or else conda-forge's or Debian's.

A missing one ends the check.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from environment import ROOT, SETTINGS, run

#: What comes from conda-forge is kept here for the next time.
FETCHED = ROOT / "build" / "programs"
_CLASSIFIER = "Programming Language :: Python :: "


def claimed_pythons() -> list[str]:
    """Such as "3.11", from pyproject.toml."""
    classifiers = SETTINGS["project"]["classifiers"]
    return [line.removeprefix(_CLASSIFIER) for line in classifiers if line.startswith(_CLASSIFIER)]


def from_conda_forge(package: str, prefix: Path, *options: str) -> None:
    if not (micromamba := shutil.which("micromamba")):
        sys.exit(f"This check needs {package}. Install micromamba, which will fetch it from conda-forge.")
    channel = ["--override-channels", "--channel", "conda-forge"]
    run(micromamba, "create", "--quiet", "--yes", "--prefix", prefix, *channel, *options, package)


def _fetched(name: str, package: str) -> Path:
    prefix = FETCHED / name
    if not shutil.which(name, path=prefix / "bin"):
        if not shutil.which("micromamba"):
            sys.exit(f"This check needs {name}. Put it in the PATH, or install micromamba, which will fetch it.")
        from_conda_forge(package, prefix)
    return prefix / "bin" / name


def _is_python(program: Path, version: str) -> bool:
    """pyenv puts a name in the PATH for each of its versions, which fails unless that one is selected."""
    answer = subprocess.run([program, "--version"], capture_output=True, text=True).stdout
    return answer.startswith(f"Python {version}.")


def python(version: str) -> Path:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [Path(sys.executable), *sorted(pyenv.glob(f"versions/{version}.*/bin/python"))]
    if on_path := shutil.which(f"python{version}"):
        candidates.append(Path(on_path))
    for candidate in candidates:
        if _is_python(candidate, version):
            return candidate
    return _fetched(f"python{version}", f"python={version}")


def actionlint() -> Path:
    return Path(shutil.which("actionlint") or _fetched("actionlint", "actionlint"))


def _from_debian(program: str, package: str, wanted: str) -> None:
    if shutil.which(program):
        return
    if not shutil.which("apt-get"):
        sys.exit(f"This check needs {wanted}.")
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    run(*as_root, "apt-get", "update", "--quiet")
    run(*as_root, "apt-get", "install", "--quiet", "--yes", "--no-install-recommends", package)


def require_pdflatex() -> None:
    """Without it, the tests that compile LaTeX would be skipped."""
    _from_debian("pdflatex", "texlive-latex-base", "pdflatex with the package amsmath, as TeX Live and MiKTeX have it")


def require_chromium() -> None:
    """Without it, the tests of the explorer's page would be skipped."""
    _from_debian("chromium", "chromium", "the browser Chromium in the PATH, under the name chromium")
