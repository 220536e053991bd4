"""A stored steady state, or a sample of a stored branch, as a table [initial]."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...core.arrays import ACCUMULATED_ROUNDING, PRINTED_PRECISION, Array
from ...core.errors import InputError
from ...pde.base.grid import AXES, SAME_PLACE, Ends, Grid, fft_friendly_size
from ...pde.stencil.space.weights import SPLINE_DEGREE
from ..storage.frames import in_layout
from .data.arrays import encoded, finite_numbers
from .experiment import Experiment
from .schema import Document, StoredFrame

#: The `boundary` of a pattern that fills the whole line or plane.
UNBOUNDED = "unbounded"
#: The points that a repeated pattern has for each of its modes.
_POINTS_TO_MODE = 2.5
#: A pattern is repeated by a spline, through this many times its stored points.
_SPLINE_POINTS = 4
#: For each axis, the names of a single solution's coordinate and extent, and those of a branch's.
_SINGLE = (("x", "profile_length"), ("y", "profile_width"))
_ON_BRANCH = (("place", "length"), ("place_y", "width"))


@dataclass(frozen=True, eq=False)
class StoredProfile:
    """On a grid over one wavelength, or over the domain."""

    values: dict[str, Array]
    #: It begins at 0, wherever the solution's domain does.
    grid: Grid
    is_unbounded: bool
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


def _on_branch(result: xr.Dataset, frame: StoredFrame) -> xr.Dataset:
    if frame.branch is None:
        return result
    if frame.sample is not None:
        raise InputError("start.sample and start.branch each choose the solution, so set only one of them")
    if frame.branch not in result["branch"].values:
        raise InputError(f"it has no branch {frame.branch}; the last is {result['branch'].values.max()}")
    return result.isel(sample=result["branch"].values == frame.branch)


def _chosen(
    result: xr.Dataset, frame: StoredFrame, own: dict[str, float]
) -> tuple[xr.DataArray, list[float], dict[str, float]]:
    """With its extent along each axis, and its parameters."""
    report, parameters = (
        json.loads(result.attrs["summary"]),
        Experiment(json.loads(result.attrs["experiment"])).parameters,
    )
    name, sample = report.get("parameter"), frame.sample
    if name is None and frame.key_of_choice:
        raise InputError(f"it holds no branch, so leave {frame.key_of_choice} out")
    value = own.get(name, parameters.get(name, 0.0))
    if not frame.key_of_choice and (name is None or ("profile" in result and value == parameters[name])):
        return result["profile"], [float(result[name]) for axis, name in _SINGLE if axis in result.dims], parameters
    result = _on_branch(result, frame)
    if sample is not None and sample not in result["sample"].values:
        raise InputError(f"it has no sample {sample}; the last is {result['sample'].values.max()}")
    row = result.isel(sample=_nearest_sample(result, value)) if sample is None else result.sel(sample=sample)
    lengths = [float(row[extent]) for axis, extent in _ON_BRANCH if axis in row.dims]
    return row["profiles"], lengths, parameters | {name: float(row["value"])}


def _require_whole(profile: xr.DataArray, lengths: list[float], dimension: int) -> None:
    axes = [axis for axis in profile.dims if axis != "field"]
    for axis, length in zip(axes, lengths, strict=True):
        steps = np.diff(profile[axis].values) * profile.sizes[axis] / (length if axis in AXES else 1.0)
        if len(axes) != dimension or len(steps) < SPLINE_DEGREE or not np.abs(steps - 1).max() < SAME_PLACE:
            raise InputError("a part of its profile was removed, but a start needs all of it")


def stored_profile(result: xr.Dataset, frame: StoredFrame, experiment: Experiment) -> StoredProfile:
    if frame.t is not None:
        raise InputError("a steady state has no time, so leave start.t out. For a point of a branch, set start.sample")
    try:
        profile, lengths, parameters = _chosen(in_layout(result), frame, experiment.parameters)
        _require_whole(profile, lengths, 2 if "speed_y" in result or "profile_width" in result else 1)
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
    labels = boundary if isinstance(boundary, list) else [boundary] * len(lengths)
    ends: list[Ends] = ["periodic" if label in (UNBOUNDED, "periodic") else "mirror" for label in labels]
    grid = Grid(tuple((0.0, length) for length in lengths), values.shape[1:], tuple(ends))
    return StoredProfile(kept, grid, boundary == UNBOUNDED, parameters)


def _require_whole_periods(cell: Grid, domain: Grid) -> None:
    counts = np.divide(domain.lengths, cell.lengths)
    seams = np.flatnonzero(np.array(domain.wraps) & (np.abs(counts - counts.round()) > PRINTED_PRECISION * counts))
    if len(seams):
        fitting = np.maximum(counts.round(), 1) * cell.lengths
        advice = " ".join(f'--set "domain.{AXES[axis]}=[0, {fitting[axis]:.10g}]"' for axis in seams)
        held = (
            f"{' by '.join(f'{count:.7g}' for count in counts)} of its {'cells' if len(counts) > 1 else 'wavelengths'}"
        )
        raise InputError(
            f"the periodic domain holds {held}, which would leave a seam. Use a whole number, as with {advice}"
        )


def _repeated_along(values: Array, period: float, line: Grid) -> Array:
    """Along the last axis of the values, which cover one period."""
    from scipy.interpolate import make_interp_spline
    from scipy.signal import resample

    count = round(line.lengths[0] / period) if line.periodic else line.lengths[0] / period
    sizes = np.abs(np.fft.rfft(values)).reshape(len(values), -1, values.shape[-1] // 2 + 1).max(1)
    last = np.flatnonzero((sizes > ACCUMULATED_ROUNDING * sizes.max(1, keepdims=True)).any(0)).max(initial=0)
    points = fft_friendly_size(math.ceil(_POINTS_TO_MODE * last))
    grid = line.resized([count * points if line.periodic else max(math.ceil(count * points), fft_friendly_size(1))])
    shares = (grid.axes()[0] - line.bounds[0][0]) / line.lengths[0] * count
    # A spline through so many points is as good as the series.
    fine = resample(values, _SPLINE_POINTS * values.shape[-1], axis=-1)
    closed = np.concatenate([fine, fine[..., :1]], -1)
    spline = make_interp_spline(np.linspace(0, 1, closed.shape[-1]), closed, SPLINE_DEGREE, bc_type="periodic", axis=-1)
    return spline(shares % 1)


def _repeated(cell: Grid, values: Array, domain: Grid) -> Array:
    _require_whole_periods(cell, domain)
    for axis, period in enumerate(cell.lengths):
        values = _repeated_along(values.swapaxes(1 + axis, -1), period, domain.line(axis)).swapaxes(1 + axis, -1)
    return values


def _require_same_domain(own: Grid, domain: Grid) -> None:
    """A solution on a line may start a plane that has the same extent along x."""
    for axis, (wraps, length) in enumerate(zip(own.wraps, own.lengths, strict=True)):
        if domain.wraps[axis] != wraps or abs(domain.lengths[axis] / length - 1) > PRINTED_PRECISION:
            kind, along = "is periodic" if wraps else "has walls", f" along {AXES[axis]}" * (own.dimension - 1)
            raise InputError(f"its domain {kind} and is {length:.10g} long{along}; use the same one")


def profile_as_start(profile: StoredProfile, domain: Grid | None) -> Document:
    """A pattern that fills the line or the plane is repeated over the domain."""
    if domain is None:
        raise InputError("it varies in space, but the experiment has no domain. Set domain.x")
    if profile.grid.dimension > domain.dimension:
        width = f', as with --set "domain.y=[0, {profile.grid.lengths[1]:.10g}]"'
        raise InputError(f"it varies in the plane, but the experiment's domain is a line. Set domain.y{width}")
    grid, values = domain if profile.grid.dimension == 2 else domain.line(0), np.array(list(profile.values.values()))
    if profile.is_unbounded:
        values = _repeated(profile.grid, values, grid)
    else:
        _require_same_domain(profile.grid, domain)
    places = dict(zip(AXES, grid.resized(values.shape[1:]).axes(), strict=False))
    return {name: encoded(xr.DataArray(own, places)) for name, own in zip(profile.values, values, strict=True)}
