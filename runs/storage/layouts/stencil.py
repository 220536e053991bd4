"""The stored keys of the stencil engines."""

import numpy as np

from ....pde.stencil.adaptivity.refinement import RefinementState
from ....pde.stencil.adaptivity.violations import ToleranceViolations, Violation
from ....pde.stencil.maps import StencilMapSnapshot
from ....pde.stencil.solver import StencilSnapshot
from ....pde.stencil.time import scales as columns
from ....pde.stencil.time.control import BdfControlState, BdfHistory
from ....pde.stencil.time.corrector import CorrectorMemory
from ....pde.stencil.time.newton import Convergence
from ....pde.stencil.time.stabilised import Stiffness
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


def _write_violation(seen: Violation | None) -> Stored | None:
    return {"field": seen.field, "size": seen.size, "t": seen.t, "points": seen.points} if seen else None


def _read_violation(stored: Stored | None) -> Violation | None:
    return Violation(stored["field"], stored["size"], stored["t"], stored["points"]) if stored else None


def _write_violations(seen: ToleranceViolations) -> Stored:
    kinds = {"smooth": seen.smooth, "corner": seen.corner, "term": seen.term}
    return {key: _write_violation(violation) for key, violation in kinds.items()}


def _read_violations(stored: Stored) -> ToleranceViolations:
    return ToleranceViolations(*(_read_violation(stored[key]) for key in ("smooth", "corner", "term")))


def _write_corrector(corrector: CorrectorMemory) -> Stored:
    stiffness = corrector.stiffness
    return {
        "outline": None if stiffness.outline is None else stiffness.outline.view(float),
        "age": stiffness.age,
        "margin": stiffness.margin,
        "iterations": corrector.iterations,
        "failures": corrector.failures,
        "pause": [corrector.paused, corrector.pause],
        "work": corrector.work,
    }


def _read_corrector(stored: Stored | None, convergence: Convergence) -> CorrectorMemory:
    if stored is None:
        return CorrectorMemory(convergence)
    outline = None if stored["outline"] is None else stored["outline"].view(complex)
    stiffness = Stiffness(outline, stored["age"], stored["margin"])
    paused, pause = stored["pause"]
    return CorrectorMemory(
        convergence, stiffness, stored["iterations"], stored["failures"], paused, pause, stored["work"]
    )


def _write_memory(memory: BdfControlState) -> Stored:
    convergence = memory.corrector.convergence
    return {
        "scales": {key: memory.scales[:, column] for key, column in _SCALES.items()},
        "steps": memory.steps,
        "equal_steps": memory.equal_steps,
        "forced": memory.forced,
        "last_ratio": memory.last_ratio,
        "other_ratios": np.array(memory.other_ratios),
        "laborious": memory.laborious,
        "stuck": [memory.stuck, memory.stuck_at, memory.hold],
        "stuck_step": memory.stuck_step,
        "newton": {
            "time": convergence.time,
            "state": convergence.state,
            "rough": convergence.rough,
            "age": convergence.age,
            "rate": convergence.rate,
            "linear_failures": convergence.linear_failures,
            "lagged": convergence.lagged,
        },
        "corrector": _write_corrector(memory.corrector),
    }


def _read_memory(stored: Stored) -> BdfControlState:
    newton, scales = stored["newton"], np.zeros((len(stored["scales"]["size"]), columns.COLUMNS))
    for key, column in _SCALES.items():
        scales[:, column] = stored["scales"][key]
    stuck, stuck_at, hold = stored["stuck"]
    convergence = Convergence(
        newton["time"],
        newton["state"],
        newton["rough"],
        newton["age"],
        newton["rate"],
        newton["linear_failures"],
        newton.get("lagged"),
    )
    return BdfControlState(
        scales=scales,
        corrector=_read_corrector(stored.get("corrector"), convergence),
        steps=stored["steps"],
        equal_steps=stored["equal_steps"],
        forced=stored["forced"],
        last_ratio=stored["last_ratio"],
        other_ratios=stored["other_ratios"].tolist(),
        laborious=stored["laborious"],
        stuck=stuck,
        stuck_at=stuck_at,
        hold=hold,
        stuck_step=stored.get("stuck_step", 0.0),
    )


def _write_record(record: RefinementState) -> Stored:
    return {
        "shape": record.shape,
        "finest": record.finest,
        "noisy": record.is_noisy,
        "excused": record.excused,
        "settled_at": record.settled_at,
        "settling": record.settling,
        "changed_at": record.changed_at,
        "stall_time": record.stall_time,
        "shortfalls": _write_violations(record.violations),
        "pending": _write_violation(record.pending),
    }


def _read_record(stored: Stored) -> RefinementState:
    return RefinementState(
        shape=stored["shape"],
        finest=stored["finest"],
        is_noisy=stored["noisy"],
        excused=stored["excused"],
        settled_at=stored["settled_at"],
        settling=stored["settling"],
        changed_at=stored["changed_at"],
        stall_time=stored["stall_time"],
        violations=_read_violations(stored["shortfalls"]),
        pending=_read_violation(stored["pending"]),
    )


def write_stencil(snapshot: StencilSnapshot) -> Stored:
    history = snapshot.history
    return write_start(snapshot) | {
        "history": {"differences": history.differences, "t": history.t, "step": history.step, "order": history.order},
        "memory": _write_memory(snapshot.memory),
        "record": _write_record(snapshot.record),
        "survey": {"rough": snapshot.rough, "slack": snapshot.slack, "found_fault": snapshot.found_fault},
        **write_remembered(snapshot.remembered),
        **({"grading": {"jumps": list(snapshot.grading[0]), "core": snapshot.grading[1]}} if snapshot.grading else {}),
    }


def read_stencil(stored: Stored) -> StencilSnapshot:
    history, survey, grading = stored["history"], stored["survey"], stored.get("grading")
    return StencilSnapshot(
        *read_start(stored),
        history=BdfHistory(history["differences"], history["t"], history["step"], history["order"]),
        memory=_read_memory(stored["memory"]),
        record=_read_record(stored["record"]),
        rough=survey["rough"],
        slack=survey["slack"],
        found_fault=survey["found_fault"],
        remembered=read_remembered(stored),
        grading=(tuple(grading["jumps"]), grading["core"]) if grading else None,
    )


def write_stencil_map(snapshot: StencilMapSnapshot) -> Stored:
    violations = _write_violations(snapshot.violations)
    own = {"steps": snapshot.steps, "state": snapshot.state, "shortfalls": violations}
    return write_start(snapshot) | own | write_samples(snapshot.past)


def read_stencil_map(stored: Stored) -> StencilMapSnapshot:
    violations = _read_violations(stored["shortfalls"])
    return StencilMapSnapshot(*read_start(stored), stored["steps"], stored["state"], violations, read_samples(stored))
