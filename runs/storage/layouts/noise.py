"""The stored keys of the engine for noise."""

from ....pde.base.engine import Switch
from ....pde.noise.engine import Clock, NoisySnapshot
from ....pde.noise.linearisation import Entries
from ....pde.noise.record import NoiseDiagnostics
from .common import Stored, read_start, write_start
from .delays import read_samples, write_samples


def write_noisy(snapshot: NoisySnapshot) -> Stored:
    clock, record, matrix = snapshot.clock, snapshot.record, snapshot.matrix
    return {
        **write_start(snapshot),
        **write_samples(snapshot.past),
        "method": snapshot.method,
        "switches": [[switch.t, switch.method, switch.reason] for switch in snapshot.switches],
        "state": snapshot.state,
        "clock": [clock.now, clock.step, clock.steps, clock.next_look, clock.between_looks],
        "diffusivities": snapshot.diffusivities,
        "generator": snapshot.generator,
        "normals": snapshot.normals,
        "substeps": snapshot.substeps,
        "matrix": matrix and {"rows": matrix.rows, "columns": matrix.columns, "values": matrix.values},
        "record": {
            "means": record.means,
            "sizes": record.sizes,
            "least": record.least,
            "lifted": record.lifted,
            "coarseness": record.coarseness,
            "overreach": [record.overreach, record.overreaching_step],
        },
    }


def read_noisy(stored: Stored) -> NoisySnapshot:
    (now, step, steps, next_look, between_looks), record = stored["clock"], stored["record"]
    matrix = stored.get("matrix")
    return NoisySnapshot(
        *read_start(stored),
        method=stored["method"],
        switches=[Switch(t, method, reason) for t, method, reason in stored["switches"]],
        state=stored["state"],
        past=read_samples(stored),
        clock=Clock(now=now, step=step, steps=steps, next_look=next_look, between_looks=between_looks),
        diffusivities=stored["diffusivities"],
        generator=stored["generator"],
        normals=stored["normals"],
        record=NoiseDiagnostics(
            record["means"],
            record["sizes"],
            record["least"],
            record["lifted"],
            record["coarseness"],
            *record["overreach"],
        ),
        substeps=stored.get("substeps", 0),
        matrix=matrix and Entries(matrix["rows"], matrix["columns"], matrix["values"]),
    )
