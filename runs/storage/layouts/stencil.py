"""The stored keys of the stencil engines."""

import numpy as np

from ....core.arrays import Array
from ....pde.stencil.adaptivity.refinement import RefinementState
from ....pde.stencil.adaptivity.violations import ToleranceViolations, Violation
from ....pde.stencil.maps import StencilMapSnapshot
from ....pde.stencil.solver import StencilSnapshot
from ....pde.stencil.time import scales as columns
from ....pde.stencil.time.corrector import CorrectorState
from ....pde.stencil.time.newton import NewtonState
from ....pde.stencil.time.stabilised import SpectrumEstimate
from ....pde.stencil.time.step_control import BdfControlState, BdfHistory
from .common import DELAY_HISTORY, INLINE, LEFT_OUT, REMEMBERED, START, CheckpointLayout, Part, Stored, same, table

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


def _write_scales(scales: Array) -> Stored:
    return {key: scales[:, column] for key, column in _SCALES.items()}


def _read_scales(stored: Stored) -> Array:
    scales = np.zeros((len(stored["size"]), columns.COLUMNS))
    for key, column in _SCALES.items():
        scales[:, column] = stored[key]
    return scales


_AS_FLOATS = CheckpointLayout(lambda numbers: numbers.view(float), lambda stored: stored.view(complex))
_SPECTRUM = table(SpectrumEstimate, same("age", "margin") | {"outline": Part("outline", _AS_FLOATS)})
_NEWTON = table(NewtonState, same("time", "state", "rough", "age", "rate", "linear_failures", "lagged"))
_CORRECTOR = {
    "newton": Part("newton", _NEWTON),
    "corrector": {
        **same("iterations", "failures", "work"),
        "pause": ["paused", "pause"],
        INLINE: Part("spectrum", _SPECTRUM),
    },
}
_CONTROL = {
    **same("steps", "equal_steps", "forced", "last_ratio", "stuck_step"),
    "laborious": "was_expensive",
    "stuck": ["stuck", "stuck_at", "hold"],
    "scales": Part("scales", CheckpointLayout(_write_scales, _read_scales)),
    "other_ratios": Part("other_ratios", CheckpointLayout(np.array, np.ndarray.tolist)),
    INLINE: Part("corrector", table(CorrectorState, _CORRECTOR)),
}

_VIOLATION = table(Violation, same("field", "size", "t", "points"))
_VIOLATIONS = table(ToleranceViolations, {key: Part(key, _VIOLATION) for key in ("smooth", "corner", "term")})
_REFINEMENT = {
    **same("shape", "finest", "changed_at", "stall_time"),
    "noisy": "is_noisy",
    "excused": "allowances",
    "settled_at": "wait_until",
    "settling": "wait",
    "shortfalls": Part("violations", _VIOLATIONS),
    "pending": Part("pending", _VIOLATION),
}
_GRADING = CheckpointLayout(
    lambda grading: {"jumps": list(grading[0]), "core": grading[1]},
    lambda stored: (tuple(stored["jumps"]), stored["core"]),
)
_STENCIL = {
    **START,
    "history": Part("history", table(BdfHistory, same("differences", "t", "step", "order"))),
    "memory": Part("memory", table(BdfControlState, _CONTROL)),
    "record": Part("record", table(RefinementState, _REFINEMENT)),
    "survey": same("rough", "slack") | {"found_fault": "has_marks"},
    "grading": Part("grading", _GRADING, LEFT_OUT),
    INLINE: REMEMBERED,
}
STENCIL = table(StencilSnapshot, _STENCIL)

_MAP = {**START, **same("steps", "state"), "shortfalls": Part("violations", _VIOLATIONS), "samples": DELAY_HISTORY}
STENCIL_MAP = table(StencilMapSnapshot, _MAP)
