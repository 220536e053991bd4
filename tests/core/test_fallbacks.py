"""Each private interface of another library is broken in turn, as a later version might break it."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

HEAT = """
import json, sys, mottle
source = {"equations": {"u": "laplace(u) - v", "v": "laplace(v) + u"}, "initial": {"u": "cos(x)", "v": 0}}
run = mottle.simulate(source | {"domain": {"x": [0, "2*pi"]}, "simulate": {"until": 1, "tolerance": 1e-9}})
print(json.dumps([run["v"].values[-1, 0], "pyfftw" in sys.modules]))
"""
#: log(w) solves this where w solves the heat equation.
BURGERS = """
import mottle, numpy as np
source = {"equations": {"u": "laplace(u) + dx(u)^2 + dy(u)^2"}, "initial": {"u": "log(2 + cos(x)*cos(y))"}}
domain = {"x": [0, "pi"], "y": [0, "pi"], "boundary": "no-flux"}
run = mottle.simulate(source | {"domain": domain, "simulate": {"until": 1, "tolerance": 1e-8, "method": "spectral"}})
print(float(abs(run["u"][-1] - np.log(2 + np.exp(-2) * np.cos(run["x"]) * np.cos(run["y"]))).max()))
"""
LOOPS = """
import json, numpy as np
from mottle.core.compiling.loops import generated_loop
stored = generated_loop("def function(a, scale, lanes):\\n    a[0] = scale * len(lanes)")
values = np.zeros(1)
print(json.dumps([stored(values, 1.5, (0, 1)), values[0]]))
"""
#: The unit circle is a cycle of period 2π, which attracts at the rate 2.
CIRCLE = """
import json, mottle
source = {"equations": {"u": "u - v - u*(u^2 + v^2)", "v": "u + v - v*(u^2 + v^2)"}, "initial": {"u": 0.5, "v": 0}}
cycle, orbit = mottle.cycles(source), mottle.orbit(source, steps=20000)
print(json.dumps([cycle["period"].item(), orbit["period"].item(), orbit["lyapunov"].values[1]]))
"""
NOTE = "fall back to numba, and transforms to a library. The results are the same up to rounding, but the run is slower"


def outcome(damage, script, folder):
    environment = os.environ | {"MOTTLE_CACHE_DIR": str(folder)} if folder else None
    done = subprocess.run([sys.executable, "-c", damage + script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    # However many loops fall back, there is one note; and none unless llvmlite is what is damaged.
    assert done.stderr.count(NOTE) == ("llvm" in damage or "object_code" in damage), done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "is_stored"),
    [
        ("", True),
        ("import llvmlite.binding as llvm; del llvm.ObjectFileRef", None),
        ("import sys; sys.modules['mottle.core.compiling.object_code'] = None", False),
    ],
    ids=["nothing", "llvmlite's loader", "llvmlite"],
)
def test_loops_run_whatever_breaks(tmp_path, damage, is_stored):
    assert outcome(damage, LOOPS, tmp_path) == [0.0, 3.0]
    assert is_stored in (None, bool(list(tmp_path.glob("*.loop"))))


@pytest.mark.slow
def test_a_whole_run_needs_no_stored_code(tmp_path):
    value, _ = outcome("import sys; sys.modules['mottle.core.compiling.object_code'] = None", HEAT, tmp_path)
    assert value == pytest.approx(np.exp(-1) * np.sin(1), abs=1e-8)
    assert not list(tmp_path.glob("*.loop"))


@pytest.mark.slow
def test_nor_does_a_nonlinear_run_between_walls_in_the_plane(tmp_path):
    value = outcome("import sys; sys.modules['mottle.core.compiling.object_code'] = None", BURGERS, tmp_path)
    assert value < 1e-7 and not list(tmp_path.glob("*.loop"))


@pytest.mark.slow
def test_nor_do_explicit_steps_on_stencils(tmp_path):
    script = BURGERS.replace('"spectral"', '"stencil"')
    assert outcome("import sys; sys.modules['mottle.core.compiling.object_code'] = None", script, tmp_path) < 1e-6


@pytest.mark.slow
def test_nor_does_a_run_on_stencils(tmp_path):
    script = HEAT.replace('"until": 1', '"until": 1, "method": "stencil"')
    value, _ = outcome("import sys; sys.modules['mottle.core.compiling.object_code'] = None", script, tmp_path)
    assert value == pytest.approx(np.exp(-1) * np.sin(1), abs=1e-7)
    assert not list(tmp_path.glob("*.loop"))


@pytest.mark.slow
def test_nor_do_cycles_and_orbits(tmp_path):
    found = outcome("import sys; sys.modules['mottle.core.compiling.object_code'] = None", CIRCLE, tmp_path)
    assert found == pytest.approx([2 * np.pi, 2 * np.pi, -2], rel=1e-3)


@pytest.mark.skipif(not importlib.util.find_spec("pyfftw"), reason="pyFFTW has no wheel for this system")
@pytest.mark.parametrize(("points", "is_imported"), [(64, False), (77, True)])
def test_pyfftw_is_imported_only_for_a_length_that_needs_it(points, is_imported):
    script = HEAT.replace('"2*pi"]', f'"2*pi"], "points": {points}')
    assert outcome("", script, None) == [pytest.approx(np.exp(-1) * np.sin(1), abs=1e-8), is_imported]


def test_the_note_names_the_first_cause_and_is_no_warning():
    script = """
from mottle.core.compiling import object_code
from mottle.core.compiling.loops import generated_loop
object_code.function_address = lambda name: None
print([generated_loop(f"def function(x):\\n    return math.{name}(x)")(0.0) for name in ("cosh", "sinh")])
"""
    done = subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], capture_output=True, text=True)
    assert json.loads(done.stdout) == [1, 0]
    (note,) = done.stderr.splitlines()
    assert note.startswith("note: ") and "the C library has no cosh" in note and NOTE in note


def test_the_workers_of_a_sweep_give_one_note_between_them():
    Path("falling.py").write_text("""
from mottle.core.compiling.loops import generated_loop
from mottle.runs.sweeps.workers import serve

def run_task(task):
    return generated_loop("def function(n):\\n    return np.ones(n).sum()").translated(task) is None

if __name__ == "__main__":
    serve(run_task)
""")
    script = "from falling import run_task; from mottle.runs.sweeps.workers import on_processes\n"
    script += "print(sum(outcome for _, outcome in on_processes(run_task, int, range(4), 2)))"
    environment = os.environ | {"PYTHONPATH": os.getcwd()}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "4" and done.stderr.count(NOTE) == 1, done.stderr
