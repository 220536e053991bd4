import json
import os
import subprocess
import sys
from pathlib import Path

import mottle
import numpy as np
import pytest
from mottle.models.jit import generated

SCRIPT = """
import json, numpy as np
from mottle.models.jit import generated
function = generated("def function(a):\\n    return 2 * a.sum()")
print(json.dumps([function(np.ones(3)), sum(function.stats.cache_hits.values())]))
"""


def start(**environment):
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=os.environ | environment, stdout=subprocess.PIPE)


def answer(process):
    return json.loads(process.communicate()[0])


def test_concurrent_processes_fill_one_cache_and_survive_its_damage(tmp_path):
    folder = {"MOTTLE_CACHE_DIR": str(tmp_path / "cache")}
    assert [answer(process)[0] for process in [start(**folder) for _ in range(3)]] == [6, 6, 6]
    assert answer(start(**folder)) == [6, 1]
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(path.read_bytes()[:50])
    assert answer(start(**folder)) == [6, 0]
    assert answer(start(**folder)) == [6, 1]


def test_a_cache_folder_that_cannot_be_made_is_no_obstacle(tmp_path):
    Path("file").touch()
    assert answer(start(MOTTLE_CACHE_DIR=str(tmp_path / "file" / "cache"), TMPDIR=str(tmp_path)))[0] == 6


def test_changing_a_parameter_compiles_nothing(spatial):
    first = spatial({"u": "d*laplace(u) - a*u^3"}, {"u": "2 + 0*x"}, 1, parameters={"d": 1, "a": 1})
    with pytest.warns(mottle.MottleWarning, match="exactly uniform"):
        mottle.simulate(first)
        before = generated.cache_info().misses
        run = mottle.simulate(first.updated({"a": 3, "d": 0}))
    assert generated.cache_info().misses == before
    assert run["u"][-1].values == pytest.approx(1 / np.sqrt(0.25 + 6))
