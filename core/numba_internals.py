"""Every use of numba's private interfaces. docs/benchmarks.md has what each one gains.

A later numba may break any of them. Each is therefore imported inside its function, and `native` and `jit` fall back
to the public way if that function raises.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numba.extending
import numpy as np

from .calling import Kind, entry_source
from .locks import exclusive

# Numba's cache folder is a global setting, which is changed for a moment.
_SETTING_LOCK = threading.Lock()


def lean_options() -> dict[str, bool]:
    """Compile without reference counts, and without wrappers for callers that are not compiled themselves."""
    from numba.core.cpu import CPUTargetOptions

    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    # Numba itself would object only later, when it compiles.
    for name in options:
        getattr(CPUTargetOptions, name)
    return options


def attach_cache(dispatcher: Any, folder: Path) -> None:
    """Like cache=True, but in a folder of our choice, and safe under concurrent processes and damaged files."""
    from numba.core.caching import FunctionCache

    class SharedCache(FunctionCache):
        """Numba writes its index and its data in two steps, so processes take turns."""

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                with exclusive(Path(self.cache_path, "lock"), wait=True):
                    return super().load_overload(sig, target_context)
            except Exception:
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(Exception), exclusive(Path(self.cache_path, "lock"), wait=True):
                super().save_overload(sig, data)

    if "_cache" not in vars(dispatcher):
        raise AttributeError("this numba keeps its cache elsewhere")
    config: Any = numba.config
    with _SETTING_LOCK:
        previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = SharedCache(dispatcher.py_func)
        finally:
            config.CACHE_DIR = previous


@numba.extending.intrinsic
def _array_at(_: Any, address: Any, shape: Any, kind: Any) -> Any:
    """Like numba.carray, which needs numba's memory manager, and so numba itself."""
    from numba.core import cgutils

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address_value, shape_value, _ = arguments
        array = context.make_array(signature.return_type)(context, builder)
        lengths = cgutils.unpack_tuple(builder, shape_value)
        item_size = context.get_constant(numba.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        strides = [item_size]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.inttoptr(address_value, array.data.type)
        context.populate_array(array, data=data, shape=lengths, strides=strides, itemsize=item_size, meminfo=None)
        return array._getvalue()

    return numba.types.Array(kind.dtype, len(shape), "C")(address, shape, kind), emit


@numba.extending.intrinsic
def _as_float(_: Any, result: Any) -> Any:
    """A loop's result, or 0 if it has none. From Python 3.12 on, numba cannot type that as a branch."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if result == numba.types.none:
            return context.get_constant(numba.float64, 0.0)
        return context.cast(builder, arguments[0], result, numba.float64)

    return numba.float64(result), emit


def inlined(options: Mapping[str, Any]) -> Callable[[Callable[..., Any]], Any]:
    """Compiles a function into those that call it."""
    return numba.njit(**{**options, **lean_options(), "forceinline": True})


def compile_standalone(function: Callable[..., Any], kinds: Sequence[Kind], options: Mapping[str, Any]) -> Any:
    """A C function that calls `function` with the arguments in a block, and needs nothing of numba when it runs."""
    names = {"loop": inlined(options)(function), "array_at": _array_at, "as_float": _as_float, "np": np}
    exec(entry_source(kinds), names)
    signature = numba.float64(numba.types.CPointer(numba.int64))
    return numba.cfunc(signature, **{**options, "_nrt": False})(names["entry"])
