"""Which functions of `layouts` store each engine's snapshot in a checkpoint."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...pde.base.engine import Snapshot
from ...pde.selection.zero_dimensional import Handover, ZeroDimensionalSnapshot
from .layouts.automatic import read_automatic, write_automatic
from .layouts.common import Stored, read_start, write_start
from .layouts.noise import read_noisy, write_noisy
from .layouts.spectral import read_map, read_spectral, write_map, write_spectral
from .layouts.stencil import read_stencil, read_stencil_map, write_stencil, write_stencil_map
from .layouts.zero_dimensional import read_compiled, write_compiled


class CheckpointLayout(NamedTuple):
    write: Callable[[Any], Stored]
    read: Callable[[Stored], Snapshot]


def _write_zero_dimensional(snapshot: ZeroDimensionalSnapshot) -> Stored:
    inner = {"engine": snapshot.engine, "inner": LAYOUTS[snapshot.engine].write(snapshot.inner)}
    return write_start(snapshot) | inner | ({"handover": list(snapshot.handover)} if snapshot.handover else {})


def _read_zero_dimensional(stored: Stored) -> ZeroDimensionalSnapshot:
    inner = LAYOUTS[stored["engine"]].read(stored["inner"])
    handover = Handover(*stored["handover"]) if "handover" in stored else None
    return ZeroDimensionalSnapshot(*read_start(stored), stored["engine"], inner, handover)


#: By the engine's name. One that has no snapshot needs no entry.
LAYOUTS: dict[str, CheckpointLayout] = {
    "spectral": CheckpointLayout(write_spectral, read_spectral),
    "map": CheckpointLayout(write_map, read_map),
    "stencil": CheckpointLayout(write_stencil, read_stencil),
    "stencil map": CheckpointLayout(write_stencil_map, read_stencil_map),
    "automatic": CheckpointLayout(write_automatic, read_automatic),
    "automatic from stencils": CheckpointLayout(write_automatic, read_automatic),
    "noisy": CheckpointLayout(write_noisy, read_noisy),
    "one place": CheckpointLayout(_write_zero_dimensional, _read_zero_dimensional),
    **dict.fromkeys(("runge-kutta", "splitting", "recurrence"), CheckpointLayout(write_compiled, read_compiled)),
}
