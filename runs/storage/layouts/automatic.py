"""The stored keys of a run that may change its engine."""

from ....pde.selection.automatic import AutomaticSnapshot, EarlierEngines
from ....pde.selection.comparison import ComparisonState
from ....pde.selection.monitors import MonitorState
from ....pde.stencil.solver import StencilSnapshot
from .common import INLINE, START, SWITCHES, TUPLE, CheckpointLayout, Part, Stored, list_of, same, table
from .spectral import SPECTRAL
from .stencil import STENCIL


def _write_current(current: object) -> Stored:
    key, layout = ("stencil", STENCIL) if isinstance(current, StencilSnapshot) else ("spectral", SPECTRAL)
    return {key: layout.write(current)}


def _read_current(stored: Stored) -> object:
    return STENCIL.read(stored["stencil"]) if "stencil" in stored else SPECTRAL.read(stored["spectral"])


_MONITOR = same("times", "spectra", "streak", "patience", "explicit_step", "rejections", "has_spectral_failed")
_COMPARISON = same("last_work", "backoff") | {"marks": Part("progress", list_of(TUPLE))}
_AUTOMATIC = START | {
    INLINE: Part("current", CheckpointLayout(_write_current, _read_current)),
    "past": Part("earlier", table(EarlierEngines, same("steps", "warnings", "notes") | {"switches": SWITCHES})),
    "evidence": Part("monitor_state", table(MonitorState, _MONITOR)),
    "trials": Part("comparison_state", table(ComparisonState, _COMPARISON)),
}
AUTOMATIC = table(AutomaticSnapshot, _AUTOMATIC)
