"""From an entry of [data], as a document holds it, to a coefficient on the domain."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ....core.arrays import PRINTED_PRECISION, Array
from ....core.errors import InputError, plural, shorten
from ....models.data import Interpolant
from ....pde.base.grid import AXES, Grid
from .clocks import about_unit, model_times, start_of_run
from .content import UNNAMED, Content, TimeUnits
from .entries import stored_content

#: In its own steps, how far short of each end the data may stop: half a pixel, with room for rounded coordinates.
_SHORT_OF_WALL = 0.51
#: How far short of the run's ends pixels in time may stop. Half of January is 0.53 of the step to mid-February.
_SHORT_IN_TIME = 0.55
#: However long those steps are, at most this fraction of the domain may lie beyond each end of values at points.
_MAX_UNCOVERED = 0.13
#: The numbers that are customarily written for a missing value: rows of nines, the ends of 16 bits, and MODIS's.
_GAP_CODE = re.compile(r"-9{2,}(\.9+)?|9{4,}(\.9+)?|-3276[78]|32767|65535|-3000")
#: Likewise any number from this size on, such as 1e20 and the largest in single precision.
_HUGE = 1e20


def axes_of(entry: Mapping[str, Any], has_domain: bool) -> list[str]:
    return [("x" if has_domain else "t") if axis == UNNAMED else axis for axis in entry["axes"]]


def about_unnamed_axes(entries: Mapping[str, Any], has_domain: bool) -> list[str]:
    return [
        f"data.{name}: no header names the first column, so it was taken as {axes_of(entry, has_domain)[0]}"
        for name, entry in entries.items()
        if UNNAMED in entry
    ]


def _about_gap_codes(values: Array) -> Iterator[str]:
    """A customary code counts if no other value comes within half of it."""
    values = values[np.isfinite(values)]
    for extreme in {values.min(initial=0.0), values.max(initial=0.0)}:
        is_code = _GAP_CODE.fullmatch(f"{extreme:.7g}")
        if is_code or abs(extreme) >= _HUGE:
            others = values[values != extreme] / extreme
            if len(others) and others.max() < (0.5 if is_code else 1 / _HUGE**0.5):
                yield (
                    f"{extreme:g} is used as a value, at {plural(len(values) - len(others), 'place')}. If it marks a "
                    "missing one, replace it in the file: by the value, or by NA together with the key fill"
                )


def _share_a_clock(dated: Sequence[tuple[Array, TimeUnits, Mapping[str, Any]]]) -> bool:
    if len({entry.get("time_unit", clock.unit) for _, clock, entry in dated}) > 1:
        return False
    if all("origin" in entry for _, _, entry in dated):
        # Origins that differ are meant to, as for last year's rain.
        return True
    try:
        return len(dated) < 2 or len({start_of_run(*each) for each in dated}) == 1
    except InputError:
        # Their calendars cannot be compared.
        return False


def warnings_about(entries: Mapping[str, Any]) -> list[str]:
    warnings, dated = [], {}
    for name, entry in entries.items():
        content = stored_content(entry)
        about_codes = [] if "classes" in entry else sorted(_about_gap_codes(content.values))
        texts = [*content.warnings, about_unit(content.clock, entry), *about_codes]
        warnings += [f"data.{name}: {text}" for text in texts if text]
        if content.clock and content.clock.epoch:
            dated[name] = np.array(entry["t"]), content.clock, entry
    if not _share_a_clock(list(dated.values())):
        warnings.append(
            f"data: {', '.join(dated)} count their dates from different days or in different units, so one t is not "
            "one date. Give them the same origin and time_unit"
        )
    return warnings


def _of_classes(codes: Array, classes: Mapping[str, float]) -> Array:
    """The value of each code. Gaps stay gaps."""
    is_gap = ~np.isfinite(codes)
    present, indices = np.unique(codes[~is_gap], return_inverse=True)
    names = [f"{code + 0.0:.15g}" for code in present.tolist()]
    if missing := [name for name in names if name not in classes]:
        raise InputError(
            f"classes: the data have codes without a value: {shorten(', '.join(missing), 200)}. Give each of them one"
        )
    values = np.full(codes.shape, np.nan)
    values[~is_gap] = np.array([classes[name] for name in names])[indices]
    return values


def _values(content: Content, entry: Mapping[str, Any]) -> Array:
    values = _of_classes(content.values, entry["classes"]) if "classes" in entry else content.values
    return np.where(np.isfinite(values), values, entry["fill"]) if "fill" in entry else values


def _covering(axis: str, along: Array, values: Array, line: Grid, as_pixels: bool) -> tuple[Array, Array]:
    """`values` have this axis first. If it is periodic, data whose ends are one step apart are joined there."""
    ((low, high),), (length,) = line.bounds, line.lengths
    short, steps = np.array([along[0] - low, high - along[-1]]), np.diff(along)[[0, -1]]
    if short.max() <= PRINTED_PRECISION * length:
        return along, values
    most_uncovered = length * (1.0 if as_pixels else _MAX_UNCOVERED)
    is_inside = short.min() > -PRINTED_PRECISION * length and short.max() <= 2 * most_uncovered
    if line.periodic and is_inside and short.sum() <= 2 * _SHORT_OF_WALL * steps.max():
        # A cubic spline forgets its ends within some ten points.
        indices = np.arange(-min(len(along), 16), len(along) + min(len(along), 16))
        return along[indices % len(along)] + indices // len(along) * length, values[indices % len(along)]
    if (short <= np.minimum(_SHORT_OF_WALL * steps, most_uncovered)).all():
        return along, values
    first, last = along[[0, -1]] + (steps * [-0.5, 0.5] if as_pixels else 0.0)
    raise InputError(
        f"the data cover {axis} from {first:.9g} to {last:.9g}, but the domain is [{low:.9g}, {high:.9g}]. "
        f"Give values on the whole domain, or change domain.{axis}"
    )


def interpolant(entry: Mapping[str, Any], domain: Grid | None) -> Interpolant:
    content, axes = stored_content(entry), axes_of(entry, domain is not None)
    values, coordinates = _values(content, entry), {}
    if domain and domain.dimension != values.ndim and not any(content.coordinates.values()):
        raise InputError(
            f"the array has the shape {values.shape}, but the domain has {plural(domain.dimension, 'dimension')}"
        )
    if "origin" in entry and "t" not in axes:
        raise InputError("origin: it is the time at which a run starts, but these data do not vary in t")
    as_pixels = content.is_raster or entry["interpolation"] == "nearest"
    for position, (axis, given) in enumerate(zip(axes, content.coordinates.values(), strict=True)):
        if axis == "t":
            coordinates[axis] = model_times(np.array(given), content.clock, entry)
            continue
        if domain is None or AXES.index(axis) >= domain.dimension:
            raise InputError(f"it varies in {axis}, but there is no domain.{axis}")
        line = domain.line(AXES.index(axis)).resized([values.shape[position]])
        along = line.axes()[0] if given is None else np.array(given)
        coordinates[axis], lines = _covering(axis, along, np.moveaxis(values, position, 0), line, as_pixels)
        values = np.moveaxis(lines, 0, position)
    return Interpolant.through(coordinates, values, entry["interpolation"])


def require_times(table: Interpolant, entry: Mapping[str, Any], last: float) -> None:
    if (times := table.coordinates.get("t")) is None:
        return
    # A mean over a month, stamped in its middle, stands for all of it.
    reach = _SHORT_IN_TIME * np.diff(times)[[0, -1]] * (table.interpolation == "nearest")
    if max(times[0] - reach[0], last - times[-1] - reach[1]) <= PRINTED_PRECISION * last:
        return
    clock = stored_content(entry).clock
    if clock and (unit := about_unit(clock, entry)):
        advice = f"Here {unit}"
    else:
        key = "origin, the time at which the run starts" if times[0] > PRINTED_PRECISION * last else "simulate.until"
        advice = f"Give values for the whole time, or change {key}"
        if table.interpolation != "nearest":
            advice += '. If each value is a mean over the interval around its time, use interpolation = "nearest"'
    raise InputError(
        f"the data cover t from {times[0]:.6g} to {times[-1]:.6g}, but the run needs them from 0 to {last:.6g}. "
        + advice
    )
