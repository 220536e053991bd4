"""Which table of `layouts` stores each engine's snapshot in a checkpoint."""

from dataclasses import replace

from ...pde.selection.zero_dimensional import Handover, ZeroDimensionalSnapshot
from ...pde.zero_dimensional.base import CompiledSnapshot
from .layouts.automatic import AUTOMATIC
from .layouts.common import LEFT_OUT, START, CheckpointLayout, Part, Stored, same, table
from .layouts.noise import NOISY
from .layouts.spectral import SPECTRAL, SPECTRAL_MAP
from .layouts.stencil import STENCIL, STENCIL_MAP

_COMPILED = table(CompiledSnapshot, START | same("times", "pieces", "arrays"))
_HANDOVER = Part("handover", table(Handover, ["t", "steps"]), LEFT_OUT)
#: The layout of its inner snapshot depends on the engine.
_ZERO_DIMENSIONAL = table(ZeroDimensionalSnapshot, {**START, **same("engine", "inner"), "handover": _HANDOVER})


def _write_zero_dimensional(snapshot: ZeroDimensionalSnapshot) -> Stored:
    return _ZERO_DIMENSIONAL.write(replace(snapshot, inner=LAYOUTS[snapshot.engine].write(snapshot.inner)))


def _read_zero_dimensional(stored: Stored) -> ZeroDimensionalSnapshot:
    return _ZERO_DIMENSIONAL.read(stored | {"inner": LAYOUTS[stored["engine"]].read(stored["inner"])})


#: By the engine's name. One that has no snapshot needs no entry.
LAYOUTS: dict[str, CheckpointLayout] = {
    "spectral": SPECTRAL,
    "map": SPECTRAL_MAP,
    "stencil": STENCIL,
    "stencil map": STENCIL_MAP,
    "automatic": AUTOMATIC,
    "automatic from stencils": AUTOMATIC,
    "noisy": NOISY,
    "one place": CheckpointLayout(_write_zero_dimensional, _read_zero_dimensional),
    **dict.fromkeys(("runge-kutta", "splitting", "recurrence"), _COMPILED),
}
