"""The stored keys of the stencil engines."""

import numpy as np

from ....pde.stencil.adaptivity.refinement import RefinementState
from ....pde.stencil.adaptivity.violations import ToleranceViolations, Violation
from ....pde.stencil.maps import StencilMapSnapshot
from ....pde.stencil.solver import StencilSnapshot
from ....pde.stencil.time import scales as columns
from ....pde.stencil.time.corrector import CorrectorState
from ....pde.stencil.time.newton import NewtonState
from ....pde.stencil.time.stabilised import SpectrumEstimate
from ....pde.stencil.time.step_control import BdfControlState, BdfHistory
from .common import Stored, read_start, write_start
from .delays import read_remembered, read_samples, write_remembered, write_samples

_SCALES = {
    "lowest": columns.LOWEST,
    "first_mean": columns.FIRST_MEAN,
    "least_variation": columns.LEAST_VARIATION,
    "if_absent": columns.IF_ABSENT,
    "has_tails": columns.HAS_TAILS,
    "growth": columns.GROWTH,
    "peak_variation": columns.PEAK_VARIATION,
    "peak_size": columns.PEAK_SIZE,
    "size": columns.SIZE,
    "scale": columns.SCALE,
    "beside_corner": columns.BESIDE_CORNER,
    "noise": columns.NOISE,
}
# For each class, the stored keys that hold one of its attributes as it is, and that attribute.
_VIOLATION = {"field": "field", "size": "size", "t": "t", "points": "points"}
_HISTORY = {"differences": "differences", "t": "t", "step": "step", "order": "order"}
_NEWTON = {key: key for key in ("time", "state", "rough", "age", "rate", "linear_failures", "lagged")}
_CONTROL = {
    "steps": "steps",
    "equal_steps": "equal_steps",
    "forced": "forced",
    "last_ratio": "last_ratio",
    "laborious": "was_expensive",
    "stuck_step": "stuck_step",
}
_REFINEMENT = {
    "shape": "shape",
    "finest": "finest",
    "noisy": "is_noisy",
    "excused": "allowances",
    "settled_at": "wait_until",
    "settling": "wait",
    "changed_at": "changed_at",
    "stall_time": "stall_time",
}
_ROUGHNESS = {"rough": "rough", "slack": "slack", "found_fault": "has_marks"}


def _write(source: object, keys: dict[str, str]) -> Stored:
    return {key: getattr(source, attribute) for key, attribute in keys.items()}


def _read(stored: Stored, keys: dict[str, str]) -> Stored:
    return {attribute: stored[key] for key, attribute in keys.items()}


def _write_violation(seen: Violation | None) -> Stored | None:
    return _write(seen, _VIOLATION) if seen else None


def _read_violation(stored: Stored | None) -> Violation | None:
    return Violation(**_read(stored, _VIOLATION)) if stored else None


def _write_violations(seen: ToleranceViolations) -> Stored:
    kinds = {"smooth": seen.smooth, "corner": seen.corner, "term": seen.term}
    return {key: _write_violation(violation) for key, violation in kinds.items()}


def _read_violations(stored: Stored) -> ToleranceViolations:
    return ToleranceViolations(*(_read_violation(stored[key]) for key in ("smooth", "corner", "term")))


def _write_corrector(corrector: CorrectorState) -> Stored:
    spectrum = corrector.spectrum
    return {
        "outline": None if spectrum.outline is None else spectrum.outline.view(float),
        "age": spectrum.age,
        "margin": spectrum.margin,
        "iterations": corrector.iterations,
        "failures": corrector.failures,
        "pause": [corrector.paused, corrector.pause],
        "work": corrector.work,
    }


def _read_corrector(stored: Stored | None, newton: NewtonState) -> CorrectorState:
    if stored is None:
        return CorrectorState(newton)
    outline = None if stored["outline"] is None else stored["outline"].view(complex)
    spectrum = SpectrumEstimate(outline, stored["age"], stored["margin"])
    paused, pause = stored["pause"]
    return CorrectorState(newton, spectrum, stored["iterations"], stored["failures"], paused, pause, stored["work"])


def _write_memory(memory: BdfControlState) -> Stored:
    return _write(memory, _CONTROL) | {
        "scales": {key: memory.scales[:, column] for key, column in _SCALES.items()},
        "other_ratios": np.array(memory.other_ratios),
        "stuck": [memory.stuck, memory.stuck_at, memory.hold],
        "newton": _write(memory.corrector.newton, _NEWTON),
        "corrector": _write_corrector(memory.corrector),
    }


def _read_memory(stored: Stored) -> BdfControlState:
    """The keys "lagged", "corrector" and "stuck_step" are optional."""
    scales = np.zeros((len(stored["scales"]["size"]), columns.COLUMNS))
    for key, column in _SCALES.items():
        scales[:, column] = stored["scales"][key]
    stuck, stuck_at, hold = stored["stuck"]
    newton = NewtonState(**_read({"lagged": None} | stored["newton"], _NEWTON))
    return BdfControlState(
        scales=scales,
        corrector=_read_corrector(stored.get("corrector"), newton),
        other_ratios=stored["other_ratios"].tolist(),
        stuck=stuck,
        stuck_at=stuck_at,
        hold=hold,
        **_read({"stuck_step": 0.0} | stored, _CONTROL),
    )


def _write_record(record: RefinementState) -> Stored:
    seen = {"shortfalls": _write_violations(record.violations), "pending": _write_violation(record.pending)}
    return _write(record, _REFINEMENT) | seen


def _read_record(stored: Stored) -> RefinementState:
    violations, pending = _read_violations(stored["shortfalls"]), _read_violation(stored["pending"])
    return RefinementState(**_read(stored, _REFINEMENT), violations=violations, pending=pending)


def write_stencil(snapshot: StencilSnapshot) -> Stored:
    return write_start(snapshot) | {
        "history": _write(snapshot.history, _HISTORY),
        "memory": _write_memory(snapshot.memory),
        "record": _write_record(snapshot.record),
        "survey": _write(snapshot, _ROUGHNESS),
        **write_remembered(snapshot.remembered),
        **({"grading": {"jumps": list(snapshot.grading[0]), "core": snapshot.grading[1]}} if snapshot.grading else {}),
    }


def read_stencil(stored: Stored) -> StencilSnapshot:
    grading = stored.get("grading")
    return StencilSnapshot(
        *read_start(stored),
        history=BdfHistory(**_read(stored["history"], _HISTORY)),
        memory=_read_memory(stored["memory"]),
        record=_read_record(stored["record"]),
        remembered=read_remembered(stored),
        grading=(tuple(grading["jumps"]), grading["core"]) if grading else None,
        **_read(stored["survey"], _ROUGHNESS),
    )


def write_stencil_map(snapshot: StencilMapSnapshot) -> Stored:
    violations = _write_violations(snapshot.violations)
    own = {"steps": snapshot.steps, "state": snapshot.state, "shortfalls": violations}
    return write_start(snapshot) | own | write_samples(snapshot.delay_history)


def read_stencil_map(stored: Stored) -> StencilMapSnapshot:
    violations = _read_violations(stored["shortfalls"])
    return StencilMapSnapshot(*read_start(stored), stored["steps"], stored["state"], violations, read_samples(stored))
