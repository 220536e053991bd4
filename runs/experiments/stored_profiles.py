"""A stored steady state, or a sample of a stored branch, as a table [initial]."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import Array
from ...core.errors import InputError
from ...pde.base.grid import Grid, fft_friendly_size
from ..storage.frames import in_layout
from .data.arrays import encoded, finite_numbers
from .experiment import Experiment
from .schema import Document, StoredFrame

#: The `boundary` of a pattern that fills the whole line.
UNBOUNDED = "unbounded"
#: Two lengths that agree to the printed digits.
_SAME_LENGTH = 1e-6
#: Against a field's size, a mode that is rounding; and the points that a tile has for each mode above that.
_ROUNDING, _POINTS_TO_MODE = 1e-12, 2.5
_DEGREE, _FEWEST_POINTS = 7, 16
#: Against a cell, how evenly the points must be spaced.
_EVEN = 1e-3


@dataclass(frozen=True, eq=False)
class Profile:
    """On a grid over one wavelength, or over the domain."""

    values: dict[str, Array]
    length: float
    is_unbounded: bool
    is_periodic: bool
    #: Those for which it is a solution.
    parameters: dict[str, float]


def _nearest_sample(result: xr.Dataset, value: float) -> int:
    """On the stable stretch that passes the value, if there is one, and else on any."""
    values, stable, branch = (result[name].values for name in ("value", "stable", "branch"))
    passes = (branch[1:] == branch[:-1]) & ((values[1:] - value) * (values[:-1] - value) <= 0)
    for chosen in (passes & stable[:-1].astype(bool), passes):
        if chosen.any():
            first = int(chosen.argmax())
            return first + int(abs(values[first + 1] - value) < abs(values[first] - value))
    return int(np.abs(values - value).argmin())


def _chosen(
    result: xr.Dataset, sample: int | None, own: dict[str, float]
) -> tuple[xr.DataArray, float, dict[str, float]]:
    """With its length and parameters."""
    report, parameters = (
        json.loads(result.attrs["summary"]),
        Experiment(json.loads(result.attrs["experiment"])).parameters,
    )
    name = report.get("parameter")
    if name is None and sample is not None:
        raise InputError("it holds no branch, so leave start.sample out")
    value = own.get(name, parameters.get(name, 0.0))
    if sample is None and (name is None or ("profile" in result and value == parameters[name])):
        return result["profile"], float(result["profile_length"]), parameters
    if sample is not None and sample not in result["sample"].values:
        raise InputError(f"it has no sample {sample}; the last is {result['sample'].values.max()}")
    row = result.isel(sample=_nearest_sample(result, value)) if sample is None else result.sel(sample=sample)
    return row["profiles"], float(row["length"]), parameters | {name: float(row["value"])}


def _require_whole(profile: xr.DataArray, length: float) -> None:
    (axis,) = set(profile.dims) - {"field"}
    steps = np.diff(profile[axis].values) * profile.sizes[axis] / (length if axis == "x" else 1.0)
    if len(steps) < _DEGREE or not np.abs(steps - 1).max() < _EVEN:
        raise InputError("a part of its profile was removed, but a start needs all of it")


def stored_profile(result: xr.Dataset, frame: StoredFrame, experiment: Experiment) -> Profile:
    if frame.t is not None:
        raise InputError("a steady state has no time, so leave start.t out. For a point of a branch, set start.sample")
    try:
        profile, length, parameters = _chosen(in_layout(result), frame.sample, experiment.parameters)
        _require_whole(profile, length)
        names: Any = profile["field"].values.tolist()
        boundary = json.loads(result.attrs["summary"])["boundary"]
    except (KeyError, ValueError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("a part of this result was removed, but a start needs it") from None
    if missing := [name for name in experiment.model.fields if name not in names]:
        raise InputError(f"it has no profile of the field '{missing[0]}'")
    values = finite_numbers(profile.values, "the profile's values")
    kept = {name: own for name, own in zip(names, values, strict=True) if name in experiment.fields}
    return Profile(kept, length, boundary == UNBOUNDED, boundary in (UNBOUNDED, "periodic"), parameters)


def _repeated(profile: Profile, line: Grid) -> tuple[Grid, Array]:
    from scipy.interpolate import make_interp_spline

    count = line.lengths[0] / profile.length
    if line.periodic and abs(count - round(count)) > _SAME_LENGTH * count:
        fitting = max(round(count), 1) * profile.length
        raise InputError(
            f"the periodic domain holds {count:.7g} of its wavelengths, which would leave a seam. Use a whole number, "
            f'as with --set "domain.x=[0, {fitting:.10g}]"'
        )
    values = np.array(list(profile.values.values()))
    sizes = np.abs(np.fft.rfft(values))
    last = np.flatnonzero((sizes > _ROUNDING * sizes.max(1, keepdims=True)).any(0)).max(initial=0)
    points = fft_friendly_size(max(math.ceil(_POINTS_TO_MODE * last), _FEWEST_POINTS))
    grid = line.resized([round(count) * points if line.periodic else max(math.ceil(count * points), _FEWEST_POINTS)])
    shares = (grid.axes()[0] - line.bounds[0][0]) / line.lengths[0] * (round(count) if line.periodic else count)
    closed = np.hstack([values, values[:, :1]])
    spline = make_interp_spline(np.linspace(0, 1, closed.shape[1]), closed, _DEGREE, bc_type="periodic", axis=1)
    return grid, spline(shares % 1)


def profile_as_start(profile: Profile, domain: Grid | None) -> Document:
    """A pattern is repeated along x."""
    if domain is None:
        raise InputError("it varies in space, but the experiment has no domain. Set domain.x")
    line, values = domain.line(0), np.array(list(profile.values.values()))
    if profile.is_unbounded:
        line, values = _repeated(profile, line)
    elif line.periodic != profile.is_periodic or abs(line.lengths[0] / profile.length - 1) > _SAME_LENGTH:
        kind = "is periodic" if profile.is_periodic else "has walls"
        raise InputError(f"its domain {kind} and is {profile.length:.10g} long; use the same one")
    (x,) = line.resized(values.shape[1:]).axes()
    return {name: encoded(xr.DataArray(own, {"x": x})) for name, own in zip(profile.values, values, strict=True)}
