"""Every use of numba's private interfaces. docs/benchmarks.md has what each one gains.

A later numba may break any of them. Each is therefore imported inside its function, and `jit` falls back
to the public way if that function raises.
"""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from ..locks import exclusive
from .notices import note_compiling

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


def announce_compiling() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            note_compiling()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())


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
