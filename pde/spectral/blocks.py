"""Tables that cut a flat spectrum into blocks of modes, which fit the processor's cache and can go to any thread.

The mean is the first block, by itself, since its error is judged apart.
"""

import numpy as np

from ...core.arrays import Array
from ...core.compiling.thread_pool import pieces

#: The columns: a block's first mode, its number of modes, and the place of its first weight.
FIRST, COUNT, FIRST_WEIGHT = range(3)
_MOST_MODES = 2048


def _run(first: int, stop: int) -> list[tuple[int, int, int]]:
    return [
        (first + part.start, part.stop - part.start, first + part.start) for part in pieces(stop - first, _MOST_MODES)
    ]


def in_order(modes: int) -> Array:
    return np.array([(0, 1, 0), *_run(1, modes)], np.int64)


def mirrored(lines: int, width: int) -> Array:
    """For a plane whose lines k and -k share the weights of k. Each follows while those are in the cache."""
    blocks = [(0, 1, 0)]
    for band in pieces(lines // 2 + 1, max(_MOST_MODES // width, 1)):
        blocks += _run(max(band.start * width, 1), band.stop * width)
        with_mirror = (line for line in reversed(range(band.start, band.stop)) if 0 < 2 * line < lines)
        blocks += [((lines - line) * width, width, line * width) for line in with_mirror]
    return np.array(blocks, np.int64)
