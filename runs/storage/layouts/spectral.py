"""The stored keys of the spectral engines."""

import numpy as np

from ....pde.base.engine import Options
from ....pde.spectral.adams import AdamsSnapshot, ErrorReport
from ....pde.spectral.diagnostics import Aliased, Negative, Ringing, SpectralDiagnostics, Unresolved
from ....pde.spectral.maps import MapSnapshot
from ....pde.spectral.solver import SolverSnapshot
from ....pde.spectral.step_control import AdamsControlState
from .common import Stored, read_start, write_start
from .delays import read_remembered, read_samples, write_remembered, write_samples


def _write_method(method: AdamsSnapshot) -> Stored:
    report = method.report
    return {
        "t": method.t,
        "step": method.step,
        "points": method.order,
        "report": np.column_stack(
            [report.ratio, report.allowed_in_mean, report.allowed_in_variation, report.variation, report.size]
        ),
        "state": method.state,
        "previous": method.previous,
        "history": method.history,
    }


def _read_method(stored: Stored) -> AdamsSnapshot:
    ratio, in_mean, in_variation, variation, size = stored["report"].T
    return AdamsSnapshot(
        t=stored["t"],
        step=stored["step"],
        order=stored["points"],
        report=ErrorReport(
            ratio=ratio, allowed_in_mean=in_mean, allowed_in_variation=in_variation, variation=variation, size=size
        ),
        state=stored["state"],
        previous=stored["previous"],
        history=stored["history"],
    )


def _write_memory(memory: AdamsControlState) -> Stored:
    return {
        "least_sizes": memory.least_sizes,
        "first_means": memory.first_means,
        "first_sizes": memory.first_sizes,
        "rung": memory.level,
        "steps": memory.steps,
        "rejections": memory.rejections,
        "since_change": memory.since_change,
        "forced": memory.forced,
        "last_ratio": memory.last_ratio,
        "work": memory.work,
    }


def _read_memory(stored: Stored) -> AdamsControlState:
    return AdamsControlState(
        least_sizes=stored["least_sizes"],
        first_means=stored["first_means"],
        first_sizes=stored["first_sizes"],
        level=stored["rung"],
        steps=stored["steps"],
        rejections=stored["rejections"],
        since_change=stored["since_change"],
        forced=stored["forced"],
        last_ratio=stored["last_ratio"],
        work=stored.get("work", 0.0),
    )


def _write_record(record: SpectralDiagnostics) -> Stored:
    """What has not been seen is an empty table."""
    stored: Stored = {
        "shape": record.shape,
        "finest": record.finest,
        "starts_non_negative": record.starts_non_negative,
        "extra_damping": record.extra_damping,
        "roughness": record.roughness,
        "allowed": record.allowed,
        "regridded_at": record.regridded_at,
        "stall_time": record.stall_time,
        "extra_decay": record.extra_decay,
        "rejections": record.rejections,
        "unresolved": {},
        "ringing": {},
        "aliased": {},
        "negative": {str(index): [seen.since, seen.least, seen.most] for index, seen in record.negative.items()},
    }
    if coarse := record.unresolved:
        stored["unresolved"] = {
            "from": coarse.since,
            "size": coarse.size,
            "field": coarse.field,
            "points": coarse.points,
        }
    if ringing := record.ringing:
        stored["ringing"] = {"field": ringing.field, "size": ringing.size, "until": ringing.until}
    if aliased := record.aliased:
        stored["aliased"] = {"from": aliased.since, "size": aliased.size}
    return stored


def _read_record(stored: Stored) -> SpectralDiagnostics:
    record = SpectralDiagnostics(
        shape=stored["shape"],
        finest=stored["finest"],
        starts_non_negative=stored["starts_non_negative"],
        extra_damping=stored["extra_damping"],
        roughness=stored["roughness"],
        allowed=stored["allowed"],
        regridded_at=stored["regridded_at"],
        stall_time=stored["stall_time"],
        extra_decay=stored.get("extra_decay", []),
        rejections=stored.get("rejections", 0),
    )
    if seen := stored["unresolved"]:
        record.unresolved = Unresolved(
            since=seen["from"], size=seen["size"], field=seen["field"], points=seen["points"]
        )
    if seen := stored["ringing"]:
        record.ringing = Ringing(field=seen["field"], size=seen["size"], until=seen["until"])
    if seen := stored.get("aliased"):
        record.aliased = Aliased(since=seen["from"], size=seen["size"])
    for index, (since, least, most) in stored["negative"].items():
        record.negative[int(index)] = Negative(since=since, least=least, most=most)
    return record


def write_spectral(snapshot: SolverSnapshot) -> Stored:
    solver = {
        "method": _write_method(snapshot.method),
        "memory": _write_memory(snapshot.memory),
        "record": _write_record(snapshot.record),
    }
    return write_start(snapshot) | {"solver": solver} | write_remembered(snapshot.remembered)


def read_spectral(stored: Stored) -> SolverSnapshot:
    solver = stored["solver"]
    return SolverSnapshot(
        *read_start(stored),
        method=_read_method(solver["method"]),
        memory=_read_memory(solver["memory"]),
        record=_read_record(solver["record"]),
        remembered=read_remembered(stored),
    )


def write_map(snapshot: MapSnapshot) -> Stored:
    own = {"values": snapshot.values, "steps": snapshot.steps, "tail": snapshot.tail, "aliasing": snapshot.aliasing}
    return own | write_samples(snapshot.past)


def read_map(stored: Stored) -> MapSnapshot:
    return MapSnapshot(
        values=stored["values"],
        options=Options(),
        steps=stored["steps"],
        tail=stored["tail"],
        aliasing=stored.get("aliasing", 0.0),
        past=read_samples(stored),
    )
