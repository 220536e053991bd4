"""Steps of SciPy's LSODA whose failure shows in its status alone, since the caller explains it better.

A warning filter would be the public way, but filters belong to the whole process, not to one thread. If SciPy's
internals change, the only effect is its own warning beside Mottle's message.
"""

from contextlib import suppress
from typing import Any

import numpy as np


class _GaveUp(Exception):
    pass


class _NoMessages(dict[int, str]):
    """Stands in for LSODA's table of failures, which SciPy reads just before it warns."""

    def get(self, *_: Any) -> Any:
        raise _GaveUp


def quiet_lsoda(*arguments: Any, **options: Any) -> Any:
    """It takes the arguments of scipy.integrate.LSODA."""
    from scipy.integrate import LSODA

    solver = LSODA(*arguments, **options)
    with suppress(AttributeError):
        solver._lsoda_solver._integrator.messages = _NoMessages()  # noqa: SLF001 (see above)
    return solver


def step_quietly(solver: Any) -> None:
    try:
        with np.errstate(all="ignore"):
            solver.step()
    except _GaveUp:
        solver.status = "failed"
