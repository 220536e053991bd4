"""The tables that the transforms in `loops` need for a length."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from .loops import ORDER_IN_PACK

#: A transform of more packs than this is finished in parts, each of which stays in the processor's fastest cache.
_CACHED_PACKS = 256
#: Tables are cached for this many lengths, which is more than a run goes through.
_CACHED_LENGTHS = 32


class Schedule(NamedTuple):
    passes: Array
    twiddles: Array
    #: Where the transform leaves the modes 0 to the length. The last is the mode 0 again.
    places: Array


def radices(length: int) -> list[int] | None:
    """The radices of the passes; None if the length has a prime factor above 5.

    Eight packs a power of two apart compete for the same lines of the cache, so radix 8 serves only the last pass.
    """
    found = []
    for radix in (5, 3, 4):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    if length == 2:
        return [*found[:-1], 8] if 4 in found else [2, *found]
    return found if length == 1 else None


def _roots(numerators: Array, denominator: int) -> Array:
    """exp(-2πi numerators/denominator). Whole quarter turns are taken out exactly, which keeps the last digit."""
    quarters = (8 * numerators + denominator) // (2 * denominator)
    rest = np.exp(-0.5j * np.pi * ((4 * numerators - quarters * denominator) / denominator))
    return rest * np.array([1, -1j, -1, 1j])[quarters % 4]


@lru_cache(maxsize=_CACHED_LENGTHS)
def schedule(length: int) -> Schedule:
    factors = radices(length)
    assert factors
    sizes = [math.prod(factors[level:]) for level in range(len(factors) + 1)]
    levels = list(zip(factors, sizes, sizes[1:], strict=False))
    twiddles = [_roots(np.outer(range(span), range(radix)).ravel(), size) for radix, size, span in levels]
    starts = np.cumsum([0, *map(len, twiddles)]).tolist()

    def passes(level: int, first: int) -> list[tuple[int, ...]]:
        radix, whole, span = levels[level]
        if whole <= _CACHED_PACKS:
            return [(r, first, whole // size, s, starts[i]) for i, (r, size, s) in enumerate(levels) if i >= level]
        parts = (row for part in range(radix) for row in passes(level + 1, first + part * span))
        return [(radix, first, 1, span, starts[level]), *parts]

    modes, places = np.arange(length + 1) % length, np.zeros(length + 1, np.int64)
    for radix, _, span in levels:
        places += modes % radix * span
        modes //= radix
    return Schedule(np.array(passes(0, 0), np.int64), np.concatenate(twiddles), places)


@lru_cache(maxsize=_CACHED_LENGTHS)
def turns(points: int, scale: float) -> Array:
    """The packs scale * exp(-2πi lk/N) for the last pass of a real line: eight for each group of modes."""
    length = points // 8
    modes = np.minimum(4 * np.arange(length // 8 + 1), length // 2 - 3)[:, None, None] + np.array(ORDER_IN_PACK)
    roots = scale * _roots(np.arange(8)[:, None] * modes, points)
    packs = aligned((*roots.shape[:2], 2, 4))
    packs[:, :, 0], packs[:, :, 1] = roots.real, roots.imag
    return packs.reshape(-1)


def order_in_band(lines: int, points: int) -> Array:
    """For each float in the packs of a band, the flat index of its point."""
    in_packs = np.arange(lines * points).reshape(-1, 4, 2, points).transpose(0, 3, 2, 1)
    return in_packs[:, np.argsort(schedule(points).places[:-1])].ravel()


@lru_cache(maxsize=_CACHED_LENGTHS)
def shifts(points: int) -> Array:
    roots = _roots(np.arange(points // 2 + 1), 4 * points)
    return np.array([roots.real, -roots.imag])
