"""Arrays for compiled loops to work in."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from .translation.calling import address_of

CACHE_LINE_BYTES = 64


def aligned(shape: tuple[int, ...], dtype: Any = float, allocate: Callable[..., Array] = np.zeros) -> Array:
    """An array that starts on a cache line, as vector loops prefer. By default it holds zeros."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + CACHE_LINE_BYTES, np.uint8)
    start = -address_of(raw) % CACHE_LINE_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)
