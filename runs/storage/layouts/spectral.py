"""The stored keys of the spectral engines."""

from functools import partial

import numpy as np

from ....pde.base.engine import Options
from ....pde.spectral.adams import AdamsSnapshot, ErrorReport
from ....pde.spectral.diagnostics import Aliased, Negative, Ringing, SpectralDiagnostics, Unresolved
from ....pde.spectral.maps import MapSnapshot
from ....pde.spectral.solver import SpectralSnapshot
from ....pde.spectral.step_control import AdamsControlState
from .common import DELAY_HISTORY, INLINE, REMEMBERED, START, CheckpointLayout, Part, same, table

_COLUMNS = table(ErrorReport, ["ratio", "allowed_in_mean", "allowed_in_variation", "variation", "size"])
_REPORT = CheckpointLayout(lambda report: np.column_stack(_COLUMNS.write(report)), lambda rows: _COLUMNS.read(rows.T))
_METHOD = same("t", "step", "state", "previous", "history") | {"points": "order", "report": Part("report", _REPORT)}
_CONTROL = {
    **same("least_sizes", "first_means", "first_sizes"),
    **same("steps", "rejections", "since_change", "forced", "last_ratio", "work"),
    "rung": "level",
}
_NEGATIVE = table(Negative, ["since", "least", "most"])
_NEGATIVE_BY_FIELD = CheckpointLayout(
    lambda negative: {str(index): _NEGATIVE.write(seen) for index, seen in negative.items()},
    lambda stored: {int(index): _NEGATIVE.read(seen) for index, seen in stored.items()},
)
_DIAGNOSTICS = {
    **same("shape", "finest", "starts_non_negative", "roughness", "allowed", "regridded_at", "stall_time"),
    **same("extra_damping", "extra_decay", "rejections"),
    "unresolved": Part("unresolved", table(Unresolved, same("size", "field", "points") | {"from": "since"}), {}),
    "ringing": Part("ringing", table(Ringing, same("field", "size", "until")), {}),
    "aliased": Part("aliased", table(Aliased, {"from": "since", "size": "size"}), {}),
    "negative": Part("negative", _NEGATIVE_BY_FIELD),
}
_SOLVER = {
    "method": Part("method", table(AdamsSnapshot, _METHOD)),
    "memory": Part("control_state", table(AdamsControlState, _CONTROL)),
    "record": Part("diagnostics", table(SpectralDiagnostics, _DIAGNOSTICS)),
}
SPECTRAL = table(SpectralSnapshot, {**START, "solver": _SOLVER, INLINE: REMEMBERED})

_MAP = same("values", "steps", "tail", "aliasing") | {"samples": DELAY_HISTORY}
SPECTRAL_MAP = table(partial(MapSnapshot, options=Options()), _MAP)
