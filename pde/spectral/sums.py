"""Sums of spectra with a factor for each mode, as calls between fixed buffers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.compiling.thread_pool import ThreadPool
from . import blocks, loops


class Contribution(NamedTuple):
    """One term of a sum of spectra."""

    row: int
    #: It counts through the fields and their lags, and then through the pointwise terms. None stands for 1 everywhere.
    source: int | None
    #: For each mode, or for all.
    factor: Array | float

    @property
    def copied(self) -> int | None:
        """The source, if it is taken just as it is."""
        return self.source if isinstance(self.factor, float) and self.factor == 1 else None


def _parts(contribution: Contribution) -> list[tuple[int, Array | float]]:
    """The parts of its factor that are needed, each with its kind for `loops.mix`."""
    _, source, factor = contribution
    if not isinstance(factor, np.ndarray):
        return [(loops.UNIFORM if source is None else loops.MULTIPLE, factor)]
    if not (np.iscomplexobj(factor) and factor.imag.any()):
        return [(loops.REAL, factor.real)]
    if not factor.real.any():
        return [(loops.IMAGINARY, factor.imag)]
    return [(loops.REAL, factor.real), (loops.IMAGINARY, factor.imag)]


def summing(
    out: Array,
    sources: Array,
    pool: Array,
    contributions: Sequence[Contribution],
    lanes: loops.Indices,
    thread_pool: ThreadPool,
) -> Callable[[], object]:
    """The call that sets each row of `out` that has any contributions to their sum."""
    modes = out.shape[1] // len(lanes)
    terms, numbers, started = [], [], set()
    factors: list[Array | float] = []
    # A uniform term is all but free if it does not come first.
    for contribution in sorted(contributions, key=lambda each: each.source is None):
        row = contribution.row
        for kind, part in _parts(contribution):
            is_row = isinstance(part, np.ndarray)
            terms.append((row, contribution.source or 0, kind, row in started, len(factors) if is_row else 0))
            numbers.append(0.0 if is_row else part)
            if is_row:
                factors.append(part)
            started.add(row)
    tables = np.array(terms, np.int64).reshape(-1, len(loops.TERM)), np.array(numbers, float)
    bind = loops.mix.given(out, sources, pool, *tables, np.array(factors or np.zeros((1, modes))), lanes)
    table = blocks.in_order(modes)
    return thread_pool.call([bind(table[part]) for part in thread_pool.shares(len(table))])
