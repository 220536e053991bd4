"""The stored keys of the engine for noise."""

from ....pde.noise.diagnostics import NoiseDiagnostics
from ....pde.noise.engine import NoiseSnapshot, StepClock
from ....pde.stencil.assembly.jacobian import MatrixEntries
from .common import Stored, read_start, read_switches, write_start, write_switches
from .delays import read_samples, write_samples


def write_noisy(snapshot: NoiseSnapshot) -> Stored:
    clock, diagnostics, matrix = snapshot.clock, snapshot.diagnostics, snapshot.matrix
    return {
        **write_start(snapshot),
        **write_samples(snapshot.delay_history),
        "method": snapshot.method,
        "switches": write_switches(snapshot.switches),
        "state": snapshot.state,
        "clock": [clock.now, clock.step, clock.steps, clock.next_check, clock.steps_between_checks],
        "diffusivities": snapshot.diffusivities,
        "generator": snapshot.generator,
        "normals": snapshot.normals,
        "substeps": snapshot.substeps,
        "matrix": matrix and {"rows": matrix.rows, "columns": matrix.columns, "values": matrix.values},
        "record": {
            "means": diagnostics.means,
            "sizes": diagnostics.sizes,
            "least": diagnostics.least,
            "lifted": diagnostics.lifted,
            "coarseness": diagnostics.coarseness,
            "overreach": [diagnostics.overreach, diagnostics.overreaching_step],
        },
    }


def read_noisy(stored: Stored) -> NoiseSnapshot:
    (now, step, steps, next_check, steps_between_checks), diagnostics = stored["clock"], stored["record"]
    matrix = stored.get("matrix")
    return NoiseSnapshot(
        *read_start(stored),
        method=stored["method"],
        switches=read_switches(stored["switches"]),
        state=stored["state"],
        delay_history=read_samples(stored),
        clock=StepClock(
            now=now, step=step, steps=steps, next_check=next_check, steps_between_checks=steps_between_checks
        ),
        diffusivities=stored["diffusivities"],
        generator=stored["generator"],
        normals=stored["normals"],
        diagnostics=NoiseDiagnostics(
            diagnostics["means"],
            diagnostics["sizes"],
            diagnostics["least"],
            diagnostics["lifted"],
            diagnostics["coarseness"],
            *diagnostics["overreach"],
        ),
        substeps=stored.get("substeps", 0),
        matrix=matrix and MatrixEntries(matrix["rows"], matrix["columns"], matrix["values"]),
    )
