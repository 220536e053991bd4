"""With MOTTLE_CHECK_BOUNDS=1, compiled loops check every index. A violation ends the process, so each runs apart."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

LOOPS = """
import sys
import numpy as np
from mottle.core.compiling.loops import Loop
from mottle.core.compiling.translation.calling import subroutine
from mottle.core.compiling.translation.simd import load, store

@subroutine
def entry(table, column):
    return table[0, column]

@Loop
def read(table, column):
    return entry(table, column)

@Loop
def write(table, column):
    table[0, 1:][column - 1] = 1

@Loop
def vector(table, column):
    store(table[1], 0, load(table[0], column - 3))

globals()[sys.argv[1]](np.zeros((2, 5)), int(sys.argv[2]))
"""


def run(script, *arguments, check="1"):
    environment = os.environ | {"MOTTLE_CHECK_BOUNDS": check}
    return subprocess.run([sys.executable, script, *arguments], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("loop", "column", "message"),
    [
        ("read", "5", "index 5 is out of bounds for length 5 in the loop read, at faulty.py:10"),
        ("read", "-6", "index -1 is out of bounds for length 5 in the loop read"),
        ("write", "5", "index 4 is out of bounds for length 4 in the loop write, at faulty.py:18"),
        ("vector", "5", "index 5 is out of bounds for length 5 in the loop vector"),
    ],
)
def test_an_index_out_of_bounds_is_caught_even_if_unchecked_code_is_in_the_cache(loop, column, message):
    Path("faulty.py").write_text(LOOPS)
    assert run("faulty.py", loop, "4", check="0").returncode == run("faulty.py", loop, "4").returncode == 0
    failed = run("faulty.py", loop, column)
    assert failed.returncode != 0 and message in failed.stderr


@pytest.mark.slow
def test_a_sample_of_all_engines_and_analyses_stays_within_bounds():
    done = run(Path(__file__).with_name("bounds_sample.py"))
    assert done.returncode == 0 and "fall back" not in done.stderr, done.stdout + done.stderr
