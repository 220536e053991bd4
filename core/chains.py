"""Several bound loops as one call. Each call from Python costs as much as a loop over some hundreds of numbers."""

import ctypes
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .calling import enter
from .native import Loop


@Loop
def _in_turn(table: Array) -> float:
    result = 0.0
    for row in table:
        result = enter(row[0], row[1])
    return result


def _is_loop(call: Any) -> bool:
    return hasattr(call, "arguments")


def _as_one(calls: list[Any]) -> list[Callable[[], Any]]:
    if len(calls) < 2:
        return calls
    addresses = [[ctypes.cast(part, ctypes.c_void_p).value for part in (call.func, *call.args)] for call in calls]
    whole: Any = _in_turn.translated(np.array(addresses, np.int64))
    if whole is None:
        return calls
    # The table holds only addresses, which these keep valid.
    whole.arguments = (whole.arguments, calls)
    return [whole]


def chained(calls: Sequence[Callable[[], Any]]) -> list[Callable[[], Any]]:
    """Fewer calls that do the same, and whose last gives the same result."""
    groups = itertools.groupby(calls, _is_loop)
    return [call for are_loops, group in groups for call in (_as_one(list(group)) if are_loops else group)]
