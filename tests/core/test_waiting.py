"""A thread that waits for another's task gives up its core."""

import subprocess
import sys

import pytest

#: The helper's task lasts until the system's call for yielding is made, which only the waiting leader can do.
SCRIPT = """
import ctypes, sys, threading
from functools import partial
from mottle.core.compiling import object_code
from mottle.core.compiling.chains import shared
from mottle.core.compiling.translation.calling import ENTRY

helper_is_busy, has_yielded = threading.Event(), threading.Event()

@ctypes.CFUNCTYPE(ctypes.c_int)
def instead_of_yielding():
    has_yielded.set()
    return 0

@ENTRY
def task(block):
    if threading.current_thread() is helper:
        helper_is_busy.set()
        print(has_yielded.wait(60))
    else:
        helper.start()
        helper_is_busy.wait()
    return 0.0

def as_loop(entry):
    call = partial(entry, b"")
    call.arguments = ()
    return call

def function_address(name, real=object_code.function_address):
    if name in ("sched_yield", "SwitchToThread"):
        return ctypes.cast(instead_of_yielding, ctypes.c_void_p).value
    return real(name)

object_code.function_address = function_address
last_phase = [as_loop(ENTRY(lambda block: 0.0))] if sys.argv[1] == "next phase" else []
lead, assist = shared([[as_loop(task), as_loop(task)], last_phase])
helper = threading.Thread(target=assist)
lead()
"""


@pytest.mark.parametrize("waits_for", ["next phase", "end"])
def test_a_waiting_thread_yields(waits_for):
    assert subprocess.check_output([sys.executable, "-c", SCRIPT, waits_for], text=True).strip() == "True"
