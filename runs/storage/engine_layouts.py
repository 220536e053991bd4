"""Which functions of `layouts` store each engine's snapshot in a checkpoint."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...pde.engine import Snapshot
from .layouts.automatic import read_automatic, write_automatic
from .layouts.common import Stored
from .layouts.spectral import read_map, read_spectral, write_map, write_spectral
from .layouts.stencil import read_stencil, read_stencil_map, write_stencil, write_stencil_map


class Layout(NamedTuple):
    write: Callable[[Any], Stored]
    read: Callable[[Stored], Snapshot]


#: By the engine's name. One that has no snapshot needs no entry.
LAYOUTS = {
    "spectral": Layout(write_spectral, read_spectral),
    "map": Layout(write_map, read_map),
    "stencil": Layout(write_stencil, read_stencil),
    "stencil map": Layout(write_stencil_map, read_stencil_map),
    "automatic": Layout(write_automatic, read_automatic),
}
