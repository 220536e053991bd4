"""The stored keys of a run that may change its engine."""

from ....pde.selection.automatic import AutomaticSnapshot, EarlierEngines
from ....pde.selection.comparison import ComparisonState
from ....pde.selection.monitors import MonitorState
from ....pde.stencil.solver import StencilSnapshot
from .common import Stored, read_start, read_switches, write_start, write_switches
from .spectral import read_spectral, write_spectral
from .stencil import read_stencil, write_stencil


def write_automatic(snapshot: AutomaticSnapshot) -> Stored:
    current, earlier = snapshot.current, snapshot.earlier
    monitor, comparison = snapshot.monitor_state, snapshot.comparison_state
    stored = write_start(snapshot)
    if isinstance(current, StencilSnapshot):
        stored["stencil"] = write_stencil(current)
    else:
        stored["spectral"] = write_spectral(current)
    return stored | {
        "past": {
            "switches": write_switches(earlier.switches),
            "steps": earlier.steps,
            "warnings": earlier.warnings,
            "notes": earlier.notes,
        },
        "evidence": {
            "times": monitor.times,
            "spectra": monitor.spectra,
            "streak": monitor.streak,
            "patience": monitor.patience,
            "explicit_step": monitor.explicit_step,
            "rejections": monitor.rejections,
            "has_spectral_failed": monitor.has_spectral_failed,
        },
        "trials": {"marks": comparison.progress, "last_work": comparison.last_work, "backoff": comparison.backoff},
    }


def _read_comparison(stored: Stored | None) -> ComparisonState:
    if not stored:
        return ComparisonState()
    return ComparisonState(list(map(tuple, stored["marks"])), stored["last_work"], stored["backoff"])


def read_automatic(stored: Stored) -> AutomaticSnapshot:
    earlier, monitor = stored["past"], stored["evidence"]
    return AutomaticSnapshot(
        *read_start(stored),
        current=read_stencil(stored["stencil"]) if "stencil" in stored else read_spectral(stored["spectral"]),
        earlier=EarlierEngines(
            switches=read_switches(earlier["switches"]),
            steps=earlier["steps"],
            warnings=earlier["warnings"],
            notes=earlier["notes"],
        ),
        monitor_state=MonitorState(
            times=monitor["times"],
            spectra=monitor["spectra"],
            streak=monitor["streak"],
            patience=monitor["patience"],
            explicit_step=monitor["explicit_step"],
            rejections=monitor.get("rejections", 0),
            has_spectral_failed=monitor.get("has_spectral_failed", False),
        ),
        comparison_state=_read_comparison(stored.get("trials")),
    )
