"""Where pyFFTW has no wheel, it is no dependency, and SciPy's transforms stand in."""

import subprocess
import sys
import tomllib
from pathlib import Path

import mottle
import numpy as np
import pytest
from mottle.pde.fourier import libraries
from packaging.requirements import Requirement

SETTINGS = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
@pytest.mark.parametrize("points", [[77], [77, 66], [63, 64]], ids=str)
def test_a_nonlinear_run_agrees_with_its_closed_form(spatial, monkeypatch, boundary, points):
    """log(w) solves this where w solves the heat equation. A factor of 7 or 11 leaves a length to the library."""
    by_scipy, planned = libraries._by_scipy, []
    monkeypatch.setattr(libraries, "Plan", None)
    monkeypatch.setattr(libraries, "_by_scipy", lambda *arguments: planned.append(1) or by_scipy(*arguments))
    axes = "xy"[: len(points)]
    # The coefficient is 1, but seems to vary, and so keeps the grid from being coarsened.
    slopes = " + ".join(f"(sin(x)^2 + cos(x)^2)*d{axis}(u)^2" for axis in axes)
    wave = "*".join(f"cos({axis})" for axis in axes)
    domain = dict.fromkeys(axes, [0, "2*pi"]) | {"boundary": boundary, "points": points}
    experiment = spatial({"u": f"laplace(u) + {slopes}"}, {"u": f"log(2 + {wave})"}, 0.5, domain)
    run = mottle.simulate(experiment.updated({"simulate.method": "spectral"}))
    decayed = np.exp(-0.5 * len(axes)) * np.cos(run["x"]) * (np.cos(run["y"]) if "y" in axes else 1)
    assert planned
    assert abs(run["u"][-1] - np.log(2 + decayed)).max() < 1e-7


def test_the_package_runs_where_pyfftw_cannot_be_imported():
    script = """
import sys
sys.modules["pyfftw"] = None
import mottle
source = {"equations": {"u": "laplace(u)"}, "initial": {"u": "cos(x)"}, "simulate": {"until": 1}}
print(mottle.simulate(source | {"domain": {"x": [0, "2*pi"], "points": 14}})["u"].values[-1, 0])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr == ""
    assert float(done.stdout) == pytest.approx(np.exp(-1))


def required(name, system, machine, release, python):
    """The versions of a package that are asked for there, one entry for each line that applies."""
    place = {"sys_platform": system, "platform_machine": machine, "platform_release": release, "python_version": python}
    lines = [line for line in map(Requirement, SETTINGS["project"]["dependencies"]) if line.name == name]
    return [str(line.specifier) for line in lines if line.marker is None or line.marker.evaluate(place)]


@pytest.mark.parametrize(
    ("system", "machine", "release", "expected"),
    [
        ("linux", "x86_64", "5.15.0-122.132-generic", [">=0.15"]),
        ("linux", "aarch64", "6.6.22.1+rpt-rpi-v8", [">=0.15"]),
        ("linux", "ppc64le", "5.14.0-427.el9.ppc64le", []),
        ("win32", "AMD64", "2022Server", [">=0.15"]),
        ("win32", "ARM64", "11", []),
        ("darwin", "arm64", "21.6.0", []),
        ("darwin", "arm64", "22.6.0", []),
        ("darwin", "arm64", "23.0.0", [">=0.15"]),
        ("darwin", "arm64", "25.1.0", [">=0.15"]),
        ("darwin", "x86_64", "20.6.0", []),
        ("darwin", "x86_64", "21.6.0", ["==0.15.0"]),
        ("darwin", "x86_64", "22.6.0", [">=0.15"]),
    ],
)
def test_pyfftw_is_required_where_it_has_a_wheel(system, machine, release, expected):
    assert required("pyfftw", system, machine, release, "3.12") == expected
    assert required("pyfftw", system, machine, release, "3.15") == []


@pytest.mark.parametrize(("name", "bound"), [("numba", "<0.63"), ("llvmlite", "<0.46")])
def test_only_intel_macs_are_held_to_an_older_compiler(name, bound):
    assert bound in required(name, "darwin", "x86_64", "24.0.0", "3.13")
    assert bound not in required(name, "darwin", "arm64", "24.0.0", "3.13")
    assert bound not in required(name, "linux", "x86_64", "6.1.0-18-amd64", "3.13")


def test_a_pyfftw_that_cannot_be_loaded_leaves_the_transforms_to_scipy(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyfftw", None)
    values, modes = np.arange(7.0)[None], np.zeros((1, 4), complex)
    libraries.by_library(values, modes, 1, 0, forward=True)()
    assert modes == pytest.approx(np.fft.rfft(values))
