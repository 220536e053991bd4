"""FFTW's plans, by pyFFTW.

`import pyfftw` also imports scipy.fft and dask.array, which takes as long as a typical run. So it is put off until the
first plan is made, which most runs never do.
"""

import importlib.util
from typing import Any


def _plan(*arguments: Any, **options: Any) -> Any:
    import pyfftw

    return pyfftw.FFTW(*arguments, **options)


#: None without pyFFTW, which has no wheel for some systems.
Plan: Any = _plan if importlib.util.find_spec("pyfftw") else None
