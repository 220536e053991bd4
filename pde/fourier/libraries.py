"""The call for a transform along one axis of a table by a library: FFTW, or SciPy where pyFFTW is not installed.

Both leave their transforms unnormalised. `axes` describes the layout of the modes.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from .fftw import Plan

Call = Callable[[], object]


def _by_fftw(values: Array, modes: Array, axis: int, odd: int, forward: bool) -> Call:
    is_periodic = np.iscomplexobj(modes)
    direction: str | list[str] = "FFTW_FORWARD" if forward else "FFTW_BACKWARD"
    if not is_periodic:
        # The cosine and sine transforms of types II and III.
        direction = [f"FFTW_R{'O' if odd else 'E'}DFT{'10' if forward else '01'}"]
    # Measured plans differ from run to run, and so would the last digits of the results.
    flags = ("FFTW_ESTIMATE",)
    if forward or axis == 0 or not is_periodic:
        return Plan(*((values, modes) if forward else (modes, values)), (axis,), direction, flags).execute
    # A copy costs less than a plan that keeps its input.
    copy = aligned(modes.shape, complex)
    execute = Plan(copy, values, (axis,), direction, (*flags, "FFTW_DESTROY_INPUT")).execute

    def from_copy() -> None:
        np.copyto(copy, modes)
        execute()

    return from_copy


def _by_scipy(values: Array, modes: Array, axis: int, odd: int, forward: bool) -> Call:
    # Importing it takes longer than a typical run, and most runs never get here.
    from scipy import fft

    if np.iscomplexobj(values):
        there, back = fft.fft, fft.ifft
    elif np.iscomplexobj(modes):
        there, back = fft.rfft, fft.irfft
    else:
        there, back = (fft.dst, fft.idst) if odd else (fft.dct, fft.idct)
    if forward:
        transform, target = partial(there, values, axis=axis), modes
    else:
        # This norm puts the factor on the forward transform, and so none on this one.
        transform, target = partial(back, modes, n=values.shape[axis], axis=axis, norm="forward"), values
    return lambda: np.copyto(target, transform())


def by_library(values: Array, modes: Array, axis: int, odd: int, forward: bool) -> Call:
    if not np.iscomplexobj(modes):
        held = slice(odd, values.shape[axis] + odd)
        modes = modes[:, held] if axis else modes[held]
    if Plan is not None:
        # pyFFTW may be installed, and yet fail to load.
        with suppress(ImportError):
            return _by_fftw(values, modes, axis, odd, forward)
    return _by_scipy(values, modes, axis, odd, forward)
