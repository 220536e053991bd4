import json
import math
import os
import subprocess
import sys
from pathlib import Path

import mottle
import numpy as np
import pytest
from mottle.core.compiling import loops
from mottle.models.formulas.expr import FUNCTIONS

# It prints its result, and whether it had to compile.
SCRIPT = """
import json, sys, numpy as np
from mottle.core.compiling.loops import generated_loop
result = generated_loop("def function(a):\\n    return 6 * a[0]")(np.ones(3))
assert "numba" not in sys.modules
print(json.dumps([result, "mottle.core.compiling.translation.statements" in sys.modules]))
"""


def start(**environment):
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=os.environ | environment, stdout=subprocess.PIPE)


def answer(process):
    return json.loads(process.communicate()[0])


@pytest.mark.slow
def test_concurrent_processes_fill_one_cache_and_survive_its_damage(tmp_path):
    folder = {"MOTTLE_CACHE_DIR": str(tmp_path / "cache")}
    assert [answer(process)[0] for process in [start(**folder) for _ in range(3)]] == [6, 6, 6]
    assert answer(start(**folder)) == [6, False]
    for path in tmp_path.rglob("*.loop"):
        path.write_bytes(path.read_bytes()[:50])
    assert answer(start(**folder)) == [6, True]
    assert answer(start(**folder)) == [6, False]


def test_a_cache_folder_that_cannot_be_made_is_no_obstacle(tmp_path):
    Path("file").touch()
    assert answer(start(MOTTLE_CACHE_DIR=str(tmp_path / "file" / "cache"), TMPDIR=str(tmp_path)))[0] == 6


def test_without_any_cache_folder_loops_still_run(monkeypatch):
    monkeypatch.setattr(loops, "cache_folder", lambda: None)
    assert loops.generated_loop("def function(a):\n    return 7 * a[0]")(np.ones(1)) == 7


@pytest.mark.slow
def test_every_function_of_the_language_compiles_to_stored_code(spatial, monkeypatch, tmp_path):
    names = [name for name in FUNCTIONS if name != "acosh"]
    text = " + ".join(
        [*(f"{name}(u)" for name in names), "acosh(1 + u) + atan2(u, 2) + u^7 + u^-2 + u^u + min(u, 0.3)"]
    )
    experiment = spatial({"u": "0", "v": text}, {"u": "0.5 + 0.1*cos(x)", "v": 0}, 1, {"points": 256})
    expected = sum(FUNCTIONS[name](0.6) for name in names) + math.acosh(1.6) + math.atan2(0.6, 2)
    monkeypatch.setattr(loops, "cache_folder", lambda: tmp_path)
    compile_loop, compiled = loops.Loop._compile, []
    monkeypatch.setattr(loops.Loop, "_compile", lambda *arguments: compiled.append(1) or compile_loop(*arguments))
    run = mottle.simulate(experiment)
    assert run["v"].values[-1, 0] == pytest.approx(expected + 0.6**7 + 0.6**-2 + 0.6**0.6 + 0.3)
    assert len(list(tmp_path.glob("*.loop"))) == len(compiled) > 0


def test_changing_a_parameter_compiles_nothing(spatial):
    first = spatial({"u": "d*laplace(u) - a*u^3"}, {"u": "2 + cos(x)"}, 1, parameters={"d": 1, "a": 1})
    mottle.simulate(first)
    before = loops.generated_loop.cache_info().misses
    run = mottle.simulate(first.updated({"a": 3, "d": 0}))
    assert loops.generated_loop.cache_info().misses == before
    assert run["u"][-1].values == pytest.approx(1 / np.sqrt(run["u"][0].values ** -2 + 6))


@pytest.mark.parametrize(
    "change",
    [
        "import llvmlite; llvmlite.__version__ = 'another'",
        "import llvmlite.binding as llvm; llvm.get_host_cpu_name = lambda: 'generic'",
    ],
)
@pytest.mark.slow
def test_code_from_another_compiler_or_processor_is_not_used(tmp_path, change):
    script = change + SCRIPT
    for text in (SCRIPT, script):
        subprocess.run([sys.executable, "-c", text], env=os.environ | {"MOTTLE_CACHE_DIR": str(tmp_path)}, check=True)
    assert len(list(tmp_path.glob("*.loop"))) == 2


def test_a_change_in_a_called_function_or_table_of_another_file_is_noticed(tmp_path):
    Path("caller.py").write_text("from called import entry\ndef function(i):\n    return entry(i)")
    Path("called.py").write_text("from table import TABLE\ndef entry(i):\n    return TABLE[i]")
    Path("table.py").write_text("import numpy as np\nTABLE = np.array([2.0])")
    script = "import caller; from mottle.core.compiling.loops import Loop; print(Loop(caller.function).translated(0)())"

    def result():
        environment = os.environ | {"MOTTLE_CACHE_DIR": str(tmp_path)}
        return float(subprocess.check_output([sys.executable, "-B", "-c", script], env=environment))

    assert result() == 2
    Path("table.py").write_text("import numpy as np\nTABLE = np.array([2.0 + 1e-12])")
    assert result() == 2 + 1e-12
    Path("called.py").write_text("from table import TABLE\ndef entry(i):\n    return -TABLE[i]")
    assert result() == -2 - 1e-12


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(
    "command",
    [
        "simulate nonlocal-cooperation --set simulate.until=1 --plot run.png --force --no-progress",
        "simulate vigilance-cooperation --no-progress",
        "cycles nonlocal-cooperation",
        "orbit vigilance-map --steps 1000",
    ],
)
def test_a_terminal_is_told_once_of_compiling_and_only_on_the_first_run(tmp_path, command):
    script = "import atexit, sys; atexit.register(lambda: print('numba' in sys.modules))\n"
    script += "from mottle.cli.main import main; main()"
    for lines in (1, 0):
        terminal, its_end = os.openpty()
        os.write(its_end, b"start")
        environment, arguments = os.environ | {"MOTTLE_CACHE_DIR": str(tmp_path)}, command.split()
        printed = subprocess.check_output([sys.executable, "-c", script, *arguments], stderr=its_end, env=environment)
        os.close(its_end)
        assert os.read(terminal, 2**16).count(b"compiling") == lines
        os.close(terminal)
        assert printed.split()[-1].decode() == "False"
