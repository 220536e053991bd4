"""Compile with numba and keep the machine code in Mottle's cache folder.

The cache is only ever a short cut: if it is missing, read-only or damaged, the code is compiled anew.
"""

import hashlib
import os
import sys
import tempfile
import types
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from .locks import exclusive

# Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
REORDER = {"reassoc", "contract", "nsz"}


@cache
def cache_folder() -> Path | None:
    """The first usable of $MOTTLE_CACHE_DIR, the user's cache folder and a private temporary one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else None
    shared = Path(tempfile.gettempdir(), f"mottle-{user}")
    for folder in (Path(os.environ.get("MOTTLE_CACHE_DIR") or Path(home, "mottle")), shared):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder is not shared or user is None or folder.stat().st_uid == user:
                return folder
    return None


class _SharedCache(FunctionCache):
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


def _attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    if (folder := cache_folder()) is None:
        return
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        with suppress(RuntimeError, OSError):
            dispatcher._cache = _SharedCache(function)
    finally:
        config.CACHE_DIR = previous


def compiled(signature: Any = None, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like numba.njit, with IEEE division, no lock on the interpreter and Mottle's cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(error_model="numpy", nogil=True, **options)(function)
        _attach_cache(dispatcher, function)
        if signature is not None:
            dispatcher.compile(signature)
            dispatcher.disable_compile()
        return dispatcher

    return decorate


def _store(source: str, path: Path) -> None:
    # Numba keys its cache on the file's time, so an existing file is never rewritten.
    with suppress(OSError), exclusive(path.parent / "lock", wait=True):
        if not path.exists():
            path.write_text(source)


@cache
def generated(source: str, signature: Any = None, fast: bool = False) -> Any:
    """The compiled form of the function named `function` in generated `source`."""
    source = f"import math\n\nimport numpy as np\n\n\n{source}\n"
    name = "mottle_" + hashlib.sha256(f"{source}{signature}{fast}".encode()).hexdigest()[:24]
    path = (cache_folder() or Path("<generated>")) / f"{name}.py"
    if cache_folder():
        _store(source, path)
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, str(path), "exec"), module.__dict__)
    return compiled(signature, fastmath=REORDER if fast else False)(module.function)
