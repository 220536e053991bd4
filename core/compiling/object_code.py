"""From LLVM's assembly language to an object file, which can be stored and loaded. Only this file uses llvmlite.

A file is the SHA-256 digest of the code, followed by the code. Whatever is raised here, `loops` falls back to numba.
"""

import ctypes
import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from .symbols import function_address, undefined_symbols
from .translation.assembly import ENTRY_NAME, Untranslatable
from .translation.bounds import REPORT_NAME, report_violation

_DIGEST_BYTES = hashlib.sha256().digest_size
_OPTIMISATION_LEVEL = 3
#: The engines own the loaded code, so they must outlive every call.
_ENGINES: list[Any] = []


@cache
def _processor() -> tuple[str, str]:
    """Set LLVM up; the processor's name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        # LLVM cannot list them on every system; the processor's name then implies them.
        features = ""
    return llvm.get_host_cpu_name(), features


def target() -> tuple[str, ...]:
    """The compiler's version, and the system and processor for which code is made."""
    return llvmlite.__version__, llvm.get_process_triple(), *_processor()


def _machine() -> Any:
    name, features = _processor()
    system = llvm.Target.from_triple(llvm.get_process_triple())
    return system.create_target_machine(name, features, _OPTIMISATION_LEVEL, jit=True)


def compiled(assembly: str) -> bytes:
    machine, module = _machine(), llvm.parse_assembly(assembly)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=_OPTIMISATION_LEVEL)
    options.loop_vectorization = options.slp_vectorization = True
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def store(path: Path, code: bytes) -> None:
    """It does nothing if the file cannot be written."""
    # One rename, so that other processes see all of the file or none.
    draft = path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def stored(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    digest, code = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _register_functions(code: bytes) -> None:
    """Tell LLVM where each function is that the code calls. It would end the process if it could not find one."""
    llvm.add_symbol(REPORT_NAME, ctypes.cast(report_violation, ctypes.c_void_p).value)
    for name in sorted(undefined_symbols(code) - {REPORT_NAME}):
        if (address := function_address(name)) is None:
            raise Untranslatable(f"the C library has no {name}")
        llvm.add_symbol(name, address)


def load(code: bytes) -> int:
    """The address of its entry point."""
    _register_functions(code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _ENGINES.append(engine)
    if not (address := engine.get_function_address(ENTRY_NAME)):
        raise Untranslatable("the object file has no entry point")
    return address
