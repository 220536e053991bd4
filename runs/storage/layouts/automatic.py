"""The stored keys of a run that may change its engine."""

from ....pde.base.engine import Switch
from ....pde.selection.automatic import AutomaticSnapshot, EarlierEngines
from ....pde.selection.comparison import TrialHistory
from ....pde.selection.monitors import MonitorState
from ....pde.stencil.solver import StencilSnapshot
from .common import Stored, read_start, write_start
from .spectral import read_spectral, write_spectral
from .stencil import read_stencil, write_stencil


def write_automatic(snapshot: AutomaticSnapshot) -> Stored:
    current, past, evidence, trials = snapshot.current, snapshot.past, snapshot.evidence, snapshot.trials
    own = (
        {"stencil": write_stencil(current)}
        if isinstance(current, StencilSnapshot)
        else {"spectral": write_spectral(current)}
    )
    return (
        write_start(snapshot)
        | own
        | {
            "past": {
                "switches": [[switch.t, switch.method, switch.reason] for switch in past.switches],
                "steps": past.steps,
                "warnings": past.warnings,
                "notes": past.notes,
            },
            "evidence": {
                "times": evidence.times,
                "spectra": evidence.spectra,
                "streak": evidence.streak,
                "patience": evidence.patience,
                "explicit_step": evidence.explicit_step,
                "rejections": evidence.rejections,
                "has_spectral_failed": evidence.has_spectral_failed,
            },
            "trials": {"marks": trials.marks, "last_work": trials.last_work, "backoff": trials.backoff},
        }
    )


def read_automatic(stored: Stored) -> AutomaticSnapshot:
    past, evidence, trials = stored["past"], stored["evidence"], stored.get("trials")
    return AutomaticSnapshot(
        *read_start(stored),
        current=read_stencil(stored["stencil"]) if "stencil" in stored else read_spectral(stored["spectral"]),
        past=EarlierEngines(
            switches=[Switch(t, method, reason) for t, method, reason in past["switches"]],
            steps=past["steps"],
            warnings=past["warnings"],
            notes=past["notes"],
        ),
        evidence=MonitorState(
            times=evidence["times"],
            spectra=evidence["spectra"],
            streak=evidence["streak"],
            patience=evidence["patience"],
            explicit_step=evidence["explicit_step"],
            rejections=evidence.get("rejections", 0),
            has_spectral_failed=evidence.get("has_spectral_failed", False),
        ),
        trials=TrialHistory(list(map(tuple, trials["marks"])), trials["last_work"], trials["backoff"])
        if trials
        else TrialHistory(),
    )
