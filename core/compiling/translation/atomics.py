"""Counts that several threads share. In a translated loop each of these is one indivisible step, and a thread that sees
its effect also sees all that was written before it. The bodies below only say what they do.
"""

import time

from ...arrays import Array


def read(counts: Array, index: int) -> int:
    return counts[index]


def exchange(counts: Array, index: int, new: int) -> int:
    old, counts[index] = counts[index], new
    return old


def increment(counts: Array, index: int) -> int:
    """It gives the old value."""
    return exchange(counts, index, counts[index] + 1)


def yield_core() -> None:
    """Let another thread have this core, if one is waiting for it."""
    time.sleep(0)
