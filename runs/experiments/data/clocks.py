"""Units of time, and the conversion of stored times to the model's."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from ....core.arrays import Array
from ....core.errors import InputError
from .content import TimeUnits, optional_library

DAY = 86400.0
#: The units whose length is the same in every calendar.
_SECONDS_IN = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
}
TIME_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years")
_ABBREVIATIONS = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days"}
_ABBREVIATIONS |= {"ms": "milliseconds", "yr": "years"}
#: The calendars of climate models. In any other, a year has 365.25 days.
_DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


def unit_named(word: str) -> str | None:
    """The full name in the plural, for a spelling such as "day" or "hrs"."""
    word = word.strip().lower()
    full = _ABBREVIATIONS.get(word) or _ABBREVIATIONS.get(word.removesuffix("s")) or word.removesuffix("s") + "s"
    return full if full in _SECONDS_IN or full in TIME_UNITS else None


def seconds_in(unit: str, calendar: str) -> float:
    year = _DAYS_IN_YEAR.get(calendar, 365.25) * DAY
    return (_SECONDS_IN | {"months": year / 12, "years": year})[unit]


def _seconds_since_epoch(origin: datetime, clock: TimeUnits) -> float:
    import xarray as xr

    attributes = {"units": f"seconds since {clock.epoch}", "calendar": clock.calendar}
    year = re.match(r"\d+", clock.epoch or "")
    is_mixed = clock.calendar in ("standard", "gregorian")
    # Before its reform in 1582, the standard calendar is the Julian one.
    is_gregorian = clock.calendar == "proleptic_gregorian" or (is_mixed and year is not None and int(year[0]) > 1582)
    if not is_gregorian:
        optional_library("cftime", f"an origin in the calendar '{clock.calendar}' since {clock.epoch}")
    coder = xr.coders.CFDatetimeCoder(use_cftime=not is_gregorian, time_unit="us")
    try:
        epoch = xr.decode_cf(xr.Dataset({"epoch": ((), 0, attributes)}), decode_times=coder)["epoch"].item()
        parts = {part: getattr(origin, part) for part in ("year", "month", "day", "hour", "minute", "second")}
        return (epoch.replace(**parts, microsecond=origin.microsecond) - epoch) / timedelta(seconds=1)
    except (ValueError, OverflowError):
        raise InputError(
            f"origin: it cannot be placed among times since '{clock.epoch}' in the calendar '{clock.calendar}'"
        ) from None


def _zero(times: Array, clock: TimeUnits | None, entry: Mapping[str, Any]) -> float:
    """The stored time at which the model's is 0."""
    origin, has_dates = entry.get("origin"), clock is not None and clock.epoch is not None
    if origin is None:
        return times[0] if has_dates and "time_unit" in entry else 0.0
    if isinstance(origin, str) != has_dates:
        wanted = 'dates, so give one, such as "2020-01-31"' if has_dates else "plain numbers, so give a number"
        raise InputError(f"origin: the times are {wanted}")
    if clock is None or not isinstance(origin, str):
        return origin
    return _seconds_since_epoch(datetime.fromisoformat(origin), clock) / seconds_in(clock.unit, clock.calendar)


def model_times(times: Array, clock: TimeUnits | None, entry: Mapping[str, Any]) -> Array:
    """The stored times as the model's, by the entry's `origin` and `time_unit`."""
    times = times - _zero(times, clock, entry)
    if clock is None or "time_unit" not in entry:
        return times
    return times * seconds_in(clock.unit, clock.calendar) / seconds_in(entry["time_unit"], clock.calendar)


def about_unit(clock: TimeUnits | None, entry: Mapping[str, Any]) -> str | None:
    """A warning, unless the data and the entry together say what a unit of the model's time is."""
    if clock is None:
        unused = (
            "time_unit is not used, since the times are plain numbers. Remove it if those are the model's own; else "
            'name their unit, as with the header "time (hours)"'
        )
        return unused if "time_unit" in entry else None
    if "time_unit" in entry or clock.is_header:
        return None
    since = entry.get("origin") or clock.epoch
    counting = f"t counts in {clock.unit}" + (f" since {str(since).removesuffix(' 00:00:00')}" if since else "")
    cause = "as the file stores it" if clock.is_stored else "by default"
    example = clock.unit if clock.unit in TIME_UNITS else "days"
    return f'{counting}, {cause}. Give the model\'s unit of time, as in time_unit = "{example}"'


def start_of_run(times: Array, clock: TimeUnits, entry: Mapping[str, Any]) -> float:
    """For dated times: the date at which the model's time is 0, in whole seconds from one that is the same for all."""
    since_epoch = _zero(times, clock, entry) * seconds_in(clock.unit, clock.calendar)
    return round(since_epoch - _seconds_since_epoch(datetime(2000, 1, 1), clock))
