"""Set up the development environment in .venv, and check the project. The first four need nothing but Python.

python tools/check.py           lint, types and the quick tests
python tools/check.py lint      only the first two
python tools/check.py set-up    only the environment
python tools/check.py manual    the manual as a site in build/manual; a broken link fails it
python tools/check.py slow      the workflow's lint, the manual, the long tests, and the built package on each Python
python tools/check.py windows   the built package on Windows' Python, under Wine
"""

import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import programs
from environment import PINNED_PYTHON, ROOT, SETTINGS, build_wheel, python_in, run, set_up, tool
from windows import check_under_wine

IN_PARALLEL = ("-n", "auto", "--maxprocesses", "4", "--dist", "worksteal")
#: The files that have tests marked `installed`.
INSTALLED_TESTS = ("tests/test_docs.py", "tests/test_installed.py", "tests/explorer/test_server.py")


def lint() -> None:
    tool("ruff", "check", ".")
    tool("ruff", "format", "--check", ".")
    # mypy cannot see through the mapping of folders to packages, so it gets a copy in the installed layout.
    layout = ROOT / "build" / "typing"
    shutil.rmtree(layout, ignore_errors=True)
    for package, folder in SETTINGS["tool"]["setuptools"]["package-dir"].items():
        target = layout.joinpath(*package.split("."))
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    modules = ["-p", "mottle"]
    for script in sorted((ROOT / "tools").glob("*.py")):
        shutil.copy(script, layout)
        modules += ["-m", script.stem]
    tool("mypy", "--config-file", ROOT / "pyproject.toml", "--cache-dir", ROOT / ".mypy_cache", *modules, folder=layout)


def build_manual() -> None:
    site = ROOT / "build" / "manual"
    shutil.rmtree(site, ignore_errors=True)
    tool("sphinx", "--quiet", "--fail-on-warning", "--doctree-dir", site / ".doctrees", ROOT / "docs", site)
    print(f"The manual begins at {site / 'index.html'}")


def try_installed(python: Path, wheel: Path, resolution: str) -> None:
    """Run the README's examples from the built package, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as scratch:
        environment, cache = Path(scratch, "environment"), Path(scratch, "cache")
        tool("uv", "venv", "--quiet", "--python", python, environment)
        install = ["pip", "install", "--quiet", "--python", str(python_in(environment))]
        versions = ["--only-binary", ":all:", "--resolution", resolution]
        tool("uv", *install, *versions, "-r", "pyproject.toml", "--extra", "test", "--extra", "explore")
        tool("uv", *install, "--no-deps", wheel)
        tests = ["-P", "-m", "pytest", "-q", "-n", "2", "-m", "installed", *INSTALLED_TESTS]
        run(python_in(environment), *tests, variables={"MOTTLE_CACHE_DIR": str(cache)})


def other_environments() -> None:
    """The oldest Python with the oldest dependencies, and each other with the newest."""
    pythons = {version: programs.python(version) for version in programs.claimed_pythons()}
    with tempfile.TemporaryDirectory() as folder:
        wheel = build_wheel(Path(folder))
        for version, python in pythons.items():
            try_installed(python, wheel, "lowest-direct" if version == PINNED_PYTHON else "highest")


def test(selection: str) -> None:
    tool("pytest", "-q", *IN_PARALLEL, "-m", selection)


def main(what: str = "quick") -> None:
    if what not in ("quick", "lint", "set-up", "manual", "slow", "windows"):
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
    if what == "manual":
        build_manual()
    if what == "slow":
        run(programs.actionlint(), *sorted((ROOT / ".github" / "workflows").glob("*.yml")))
        programs.require_pdflatex()
        programs.require_chromium()
        build_manual()
        test("slow")
        other_environments()
    if what == "windows":
        check_under_wine()


if __name__ == "__main__":
    main(*sys.argv[1:2])
