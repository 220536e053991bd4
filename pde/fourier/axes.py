"""The call for a transform along one axis of a table, by Mottle's own loops or else by a library.

Spectra are complex if the axis is periodic. Else they have the modes 0 to N, of which a sine series (`odd`) lacks the
first and a cosine series the last. A backward transform keeps its input.
"""

import numpy as np

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from . import loops, tables
from .libraries import Call, by_library

#: The last pass of a real line takes four modes from a sixteenth of them.
_SHORTEST_LINE = 48


def _own_lines(values: Array, modes: Array, odd: int, forward: bool) -> Call | None:
    points = values.shape[1]
    if points % loops.PACK or points < _SHORTEST_LINE or not tables.radices(points // loops.PACK):
        return None
    arguments = values, modes.view(float), *tables.schedule(points // loops.PACK)
    # Parting the real and imaginary halves of a pack leaves a factor of 2.
    turns = tables.turns(points, 0.5 if forward else 1.0)
    if np.iscomplexobj(modes):
        return (loops.real_forward if forward else loops.real_backward).translated(*arguments, turns)
    for_cosines = aligned((points,)), aligned((points + 2,)), tables.shifts(points), odd
    return (loops.cosine_forward if forward else loops.cosine_backward).translated(*arguments, turns, *for_cosines)


def along_lines(values: Array, modes: Array, odd: int, forward: bool) -> Call:
    """Each row of the real `values` by itself. A forward transform may overwrite them."""
    return _own_lines(values, modes, odd, forward) or by_library(values, modes, 1, odd, forward)


def _of_band(values: Array, modes: Array, forward: bool) -> Call | None:
    passes, twiddles, _ = tables.schedule(values.shape[1])
    packs = values.reshape(-1, loops.PACK * values.shape[1])
    return (loops.band_forward if forward else loops.band_backward).translated(
        packs, modes.view(float), passes, twiddles
    )


def suits_bands(points: int) -> bool:
    """Whether periodic lines of this length can go `along_band`."""
    if points % 2 or not tables.radices(points):
        return False
    values, modes = np.empty((loops.PACK, points)), np.empty((loops.PACK, points // 2 + 1), complex)
    return all(_of_band(values, modes, forward) for forward in (False, True))


def along_band(values: Array, modes: Array, forward: bool) -> Call:
    """As `along_lines` but quicker, for a multiple of eight lines whose values are in `tables.order_in_band`."""
    call = _of_band(values, modes, forward)
    assert call is not None
    return call


def _own_columns(values: Array, modes: Array, columns: slice, odd: int, forward: bool) -> Call | None:
    points = len(values)
    if values[0, columns].view(float).size < loops.PACK or not tables.radices(points):
        return None
    passes, twiddles, places = tables.schedule(points)
    rest = aligned((points * loops.PACK,)), columns.start, columns.stop
    if np.iscomplexobj(modes):
        source, target = (array.view(float) for array in ((values, modes) if forward else (modes, values)))
        places = places if forward else places[::-1].copy()
        return loops.complex_columns.translated(source, target, passes, twiddles, places, *rest)
    loop = loops.cosine_columns_forward if forward else loops.cosine_columns_backward
    return loop.translated(values, modes, passes, twiddles, places, *rest, tables.shifts(points), odd)


def along_columns(values: Array, modes: Array, columns: slice, odd: int, forward: bool) -> Call:
    """A range of the columns, whose `values` are complex if the modes are. It keeps its input."""
    own = _own_columns(values, modes, columns, odd, forward)
    return own or by_library(values[:, columns], modes[:, columns], 0, odd, forward)
