"""The stored keys of the spectral engines."""

import numpy as np

from ....pde.base.engine import Options
from ....pde.spectral.adams import AdamsSnapshot, ErrorReport
from ....pde.spectral.diagnostics import Aliased, Negative, Ringing, SpectralDiagnostics, Unresolved
from ....pde.spectral.maps import MapSnapshot
from ....pde.spectral.solver import SpectralSnapshot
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


def _write_control_state(control_state: AdamsControlState) -> Stored:
    return {
        "least_sizes": control_state.least_sizes,
        "first_means": control_state.first_means,
        "first_sizes": control_state.first_sizes,
        "rung": control_state.level,
        "steps": control_state.steps,
        "rejections": control_state.rejections,
        "since_change": control_state.since_change,
        "forced": control_state.forced,
        "last_ratio": control_state.last_ratio,
        "work": control_state.work,
    }


def _read_control_state(stored: Stored) -> AdamsControlState:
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


def _write_diagnostics(diagnostics: SpectralDiagnostics) -> Stored:
    """What has not been seen is an empty table."""
    stored: Stored = {
        "shape": diagnostics.shape,
        "finest": diagnostics.finest,
        "starts_non_negative": diagnostics.starts_non_negative,
        "extra_damping": diagnostics.extra_damping,
        "roughness": diagnostics.roughness,
        "allowed": diagnostics.allowed,
        "regridded_at": diagnostics.regridded_at,
        "stall_time": diagnostics.stall_time,
        "extra_decay": diagnostics.extra_decay,
        "rejections": diagnostics.rejections,
        "unresolved": {},
        "ringing": {},
        "aliased": {},
        "negative": {str(index): [seen.since, seen.least, seen.most] for index, seen in diagnostics.negative.items()},
    }
    if coarse := diagnostics.unresolved:
        stored["unresolved"] = {
            "from": coarse.since,
            "size": coarse.size,
            "field": coarse.field,
            "points": coarse.points,
        }
    if ringing := diagnostics.ringing:
        stored["ringing"] = {"field": ringing.field, "size": ringing.size, "until": ringing.until}
    if aliased := diagnostics.aliased:
        stored["aliased"] = {"from": aliased.since, "size": aliased.size}
    return stored


def _read_diagnostics(stored: Stored) -> SpectralDiagnostics:
    diagnostics = SpectralDiagnostics(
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
        diagnostics.unresolved = Unresolved(
            since=seen["from"], size=seen["size"], field=seen["field"], points=seen["points"]
        )
    if seen := stored["ringing"]:
        diagnostics.ringing = Ringing(field=seen["field"], size=seen["size"], until=seen["until"])
    if seen := stored.get("aliased"):
        diagnostics.aliased = Aliased(since=seen["from"], size=seen["size"])
    for index, (since, least, most) in stored["negative"].items():
        diagnostics.negative[int(index)] = Negative(since=since, least=least, most=most)
    return diagnostics


def write_spectral(snapshot: SpectralSnapshot) -> Stored:
    solver = {
        "method": _write_method(snapshot.method),
        "memory": _write_control_state(snapshot.control_state),
        "record": _write_diagnostics(snapshot.diagnostics),
    }
    return write_start(snapshot) | {"solver": solver} | write_remembered(snapshot.remembered)


def read_spectral(stored: Stored) -> SpectralSnapshot:
    solver = stored["solver"]
    return SpectralSnapshot(
        *read_start(stored),
        method=_read_method(solver["method"]),
        control_state=_read_control_state(solver["memory"]),
        diagnostics=_read_diagnostics(solver["record"]),
        remembered=read_remembered(stored),
    )


def write_map(snapshot: MapSnapshot) -> Stored:
    own = {"values": snapshot.values, "steps": snapshot.steps, "tail": snapshot.tail, "aliasing": snapshot.aliasing}
    return own | write_samples(snapshot.delay_history)


def read_map(stored: Stored) -> MapSnapshot:
    return MapSnapshot(
        values=stored["values"],
        options=Options(),
        steps=stored["steps"],
        tail=stored["tail"],
        aliasing=stored.get("aliasing", 0.0),
        delay_history=read_samples(stored),
    )
