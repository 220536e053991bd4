"""pyFFTW's plan class, without the cost of importing the rest of the package.

`import pyfftw` also imports scipy.fft and dask.array, which takes longer than a typical run. So its extension module
is loaded by itself. That relies on pyFFTW's private layout, which no other file does.
"""

import importlib
import importlib.machinery
import importlib.util
import sys
from contextlib import suppress
from typing import Any

_EXTENSION = "pyfftw.pyfftw"


def _extension_alone() -> Any:
    package: Any = importlib.util.find_spec("pyfftw")
    spec: Any = importlib.machinery.PathFinder.find_spec(_EXTENSION, package.submodule_search_locations)
    try:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    finally:
        # Else a later `import pyfftw` would take its extension as imported already, and lack the attribute.
        sys.modules.pop(_EXTENSION, None)
    return module


def _plan_class() -> Any:
    """None without pyFFTW, which has no wheel for some systems."""
    # On Windows a package's own start-up may be needed to find its libraries.
    if "pyfftw" not in sys.modules and sys.platform != "win32":
        with suppress(Exception):
            return _extension_alone().FFTW
    try:
        return importlib.import_module("pyfftw").FFTW
    except ImportError:
        return None


Plan = _plan_class()
