"""The stored keys of the engine for noise."""

from ....pde.noise.diagnostics import NoiseDiagnostics
from ....pde.noise.engine import NoiseSnapshot, StepClock
from ....pde.stencil.assembly.jacobian import MatrixEntries
from .common import DELAY_HISTORY, START, SWITCHES, Part, same, table

_DIAGNOSTICS = {
    **same("means", "sizes", "least", "lifted", "coarseness"),
    "overreach": ["overreach", "overreaching_step"],
}
_NOISY = START | {
    **same("method", "state", "diffusivities", "generator", "normals", "substeps"),
    "samples": DELAY_HISTORY,
    "switches": SWITCHES,
    "clock": Part("clock", table(StepClock, ["now", "step", "steps", "next_check", "steps_between_checks"])),
    "matrix": Part("matrix", table(MatrixEntries, same("rows", "columns", "values"))),
    "record": Part("diagnostics", table(NoiseDiagnostics, _DIAGNOSTICS)),
}
NOISY = table(NoiseSnapshot, _NOISY)
