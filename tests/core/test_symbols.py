"""Calls from compiled loops to the system's libraries. LLVM ends the process if it cannot find one."""

import math
import platform

import llvmlite.binding as llvm
import numpy as np
import pytest
from mottle.core.compiling import object_code
from mottle.core.compiling.loops import generated_loop
from mottle.core.compiling.symbols import undefined_symbols
from mottle.core.compiling.translation.assembly import Untranslatable
from mottle.core.compiling.translation.calling import ENTRY, packed

#: It copies some bytes from one array to another, by way of a stack frame of many pages. It names no function
#: of C, but the code generator calls memcpy for it, fmod for the remainder, and on Windows __chkstk.
HIDDEN_CALLS = """
define double @mottle_entry(ptr %block) nounwind {
    %frame = alloca [100000 x i8]
    %words = load {i64, ptr, i64, ptr}, ptr %block
    %size = extractvalue {i64, ptr, i64, ptr} %words, 0
    %source = extractvalue {i64, ptr, i64, ptr} %words, 1
    %target = extractvalue {i64, ptr, i64, ptr} %words, 3
    call void @llvm.memcpy.p0.p0.i64(ptr %frame, ptr %source, i64 %size, i1 true)
    call void @llvm.memcpy.p0.p0.i64(ptr %target, ptr %frame, i64 %size, i1 true)
    %number = sitofp i64 %size to double
    %remainder = frem double %number, 7.0
    ret double %remainder
}
"""
ABSENT = """
declare double @no_library_has_this()
define double @mottle_entry(ptr %block) {
    %result = call double @no_library_has_this()
    ret double %result
}
"""


def test_every_function_of_c_gives_what_python_does():
    names = "exp expm1 log log1p log10 log2 sin cos tan asin acos atan sinh cosh tanh asinh atanh erf erfc"
    calls = [f"math.{name}(x)" for name in names.split()]
    calls += ["math.acosh(1 + x)", "math.atan2(x, 2.0)", "x**x", "np.floor(9 * x)", "abs(z[0])", "np.exp(z[0]).imag"]
    # LLVM turns these into exp2, exp10 and ldexp where the system has them.
    calls += ["2.0**x", "10.0**x", "math.pow(2.0, len(z))"]
    lines = [f"    out[{index}] = {call}" for index, call in enumerate(calls)]
    found, z = np.zeros(len(calls)), np.array([3 + 4j])
    generated_loop("\n".join(["def function(out, x, z):", *lines]))(found, 0.6, z)
    assert found == pytest.approx([eval(call, {"math": math, "np": np, "x": 0.6, "z": z}) for call in calls], rel=1e-14)


def test_calls_that_the_code_generator_adds_are_found_too():
    entry = ENTRY(object_code.load(object_code.compiled(HIDDEN_CALLS)))
    source, target = np.arange(5.0), np.zeros(5)
    _, block = packed((source.nbytes, source, target))
    assert entry(block) == 40 % 7
    assert target.tolist() == [0, 1, 2, 3, 4]


def test_a_missing_function_is_an_error_and_not_the_end_of_the_process():
    with pytest.raises(Untranslatable, match="has no no_library_has_this"):
        object_code.load(object_code.compiled(ABSENT))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="llvmlite compiles for its own processor")
@pytest.mark.parametrize(
    ("system", "own_symbols"),
    [("unknown-linux-gnu", set()), ("apple-darwin", set()), ("pc-windows-msvc-elf", {"__chkstk"})],
)
def test_the_object_files_of_each_system_are_read(system, own_symbols):
    object_code.target()
    machine = llvm.Target.from_triple(f"x86_64-{system}").create_target_machine(codemodel="large", jit=True)
    module = llvm.parse_assembly(HIDDEN_CALLS)
    module.triple = machine.triple
    assert undefined_symbols(machine.emit_object(module)) == {"memcpy", "fmod"} | own_symbols


def test_an_object_file_of_another_format_is_not_loaded():
    with pytest.raises(ValueError, match="neither"):
        object_code.load(b"MZ" + bytes(100))
