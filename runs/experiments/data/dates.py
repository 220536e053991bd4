"""Dates as people write them, and their conversion to the model's time."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, shorten
from ..table_lines import DATE
from .content import Clock, optional_library

_DAY = 86400.0
#: The units whose length is the same in every calendar.
_SECONDS_IN = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
}
TIME_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years")
_ABBREVIATIONS = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days"}
_ABBREVIATIONS |= {"ms": "milliseconds", "yr": "years"}
#: The calendars of climate models. In any other, a year has 365.25 days.
_DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
#: The ways to read a date whose parts are joined by spaces. A column counts only if those that fit all of it agree.
_LAYOUTS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y %m", "%Y%m%d")
_LAYOUTS_WITH_NAMES = ("%d {} %Y", "{} %d %Y", "%d {} %y", "%Y {} %d", "{} %Y")
#: Wherever dots part a date, as in 31.01.2020, the day comes before the month.
_LAYOUTS_WITH_DOTS = ("%Y %m %d", "%d %m %Y", "%d %m %y")
_TIME_OF_DAY = re.compile(
    r"(\d{1,2})(?::(\d\d))?(?::(\d\d(?:\.\d*)?))?\s*([AP]M)?\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?", re.I
)
#: Dates that look like numbers: 20200131, and the days since 30 December 1899 that a spreadsheet shows for a date.
COMPACT_DATE = re.compile(r"[12]\d{3}(0[1-9]|1[0-2])[0-3]\d")
SERIAL_DATE = re.compile(r"\d{5}([.,]\d*)?")
_ADVICE = "Write dates as in 2020-01-31"


def unit_named(word: str) -> str | None:
    """The full name in the plural, for a spelling such as "day" or "hrs"."""
    word = word.strip().lower()
    full = _ABBREVIATIONS.get(word) or _ABBREVIATIONS.get(word.removesuffix("s")) or word.removesuffix("s") + "s"
    return full if full in _SECONDS_IN or full in TIME_UNITS else None


def seconds_in(unit: str, calendar: str) -> float:
    year = _DAYS_IN_YEAR.get(calendar, 365.25) * _DAY
    return (_SECONDS_IN | {"months": year / 12, "years": year})[unit]


def time_of_day(text: str) -> float | None:
    """Seconds after midnight; in UTC if the text names a zone."""
    if not (match := _TIME_OF_DAY.fullmatch(text.strip())):
        return None
    hours, minutes, seconds = (float(part or 0) for part in match.group(1, 2, 3))
    if hours > (12 if match[4] else 24) or minutes >= 60 or seconds >= 61:
        return None
    if match[4]:
        hours = hours % 12 + (12 if match[4].upper() == "PM" else 0)
    zone = float(match[5] + "1") * (3600 * int(match[6]) + 60 * int(match[7] or 0)) if match[5] else 0.0
    return 3600 * hours + 60 * minutes + seconds - zone


def _read_as(layout: str, days: Sequence[str]) -> list[datetime]:
    """As far as the layout fits."""
    found = []
    with suppress(ValueError):
        for day in days:
            found.append(datetime.strptime(re.sub(r"[-/., ]+", " ", day), layout))
    return found


def _midnights(days: list[str], where: Callable[[str], str]) -> dict[str, datetime]:
    layouts = [*_LAYOUTS, *(layout.format(name) for layout in _LAYOUTS_WITH_NAMES for name in ("%b", "%B"))]
    has_dots = re.fullmatch(r"\d+\.\d+\.\d+", days[0])
    readings = [_read_as(layout, days) for layout in (_LAYOUTS_WITH_DOTS if has_dots else layouts)]
    whole = [reading for reading in readings if len(reading) == len(days)]
    if not whole:
        odd = days[max(map(len, readings))]
        raise InputError(f"{where(odd)}'{shorten(odd)}' is no date, or is not written like the others. {_ADVICE}")
    for day, *meanings in zip(days, *whole, strict=True):
        if len(set(meanings)) > 1:
            choices = " or ".join(meaning.date().isoformat() for meaning in dict.fromkeys(meanings))
            raise InputError(f"{where(day)}'{day}' is a date, but could mean {choices}. {_ADVICE}")
    return dict(zip(days, whole[0], strict=True))


def parse_dates(texts: Sequence[str], where: Callable[[str], str] = lambda text: "") -> Array:
    """As datetime64. `where` gives the start of a message about a text, such as its line."""
    if all(map(SERIAL_DATE.fullmatch, texts)):
        serials = np.array([float(text.replace(",", ".")) for text in texts])
        return np.datetime64("1899-12-30", "us") + np.round(serials * _DAY).astype("timedelta64[s]")
    days, seconds = [], []
    for text in texts:
        match = DATE.fullmatch(text)
        day, hour = (match["day"], match["time"]) if match else (text, None)
        since_midnight = time_of_day(hour) if hour else 0.0
        if since_midnight is None or not (match or COMPACT_DATE.fullmatch(text)):
            found = f"'{shorten(text)}' is no date" if text else "a date is missing"
            raise InputError(f"{where(text)}{found}. {_ADVICE}, or 2020-01-31 14:30")
        days.append(day)
        seconds.append(since_midnight)
    midnights = _midnights(list(dict.fromkeys(days)), where)
    microseconds = np.round(1e6 * np.array(seconds)).astype("timedelta64[us]")
    return np.array([midnights[day] for day in days], "datetime64[us]") + microseconds


def _in_utc(moment: date) -> date:
    return moment.astimezone(UTC).replace(tzinfo=None) if isinstance(moment, datetime) and moment.tzinfo else moment


def counted(times: Any) -> tuple[Any, Clock | None]:
    """Dates and durations of any type as numbers of days. Anything else is returned as it is."""
    try:
        given = np.asarray(times)
    except ValueError:
        return times, None
    if given.ndim != 1 or not len(given):
        return times, None
    if given.dtype.kind == "O" and all(hasattr(moment, "calendar") for moment in given):
        first = min(given)
        return [(moment - first).total_seconds() / _DAY for moment in given], Clock("days", str(first), first.calendar)
    if given.dtype.kind == "O" and all(isinstance(moment, date) for moment in given):
        given = np.array([_in_utc(moment) for moment in given], "datetime64[us]")
    elif all(isinstance(moment, str) and DATE.fullmatch(moment) for moment in given):
        given = parse_dates(given.tolist())
    if given.dtype.kind not in "Mm":
        return times, None
    if np.isnat(given).any():
        raise InputError("a date is missing")
    if given.dtype.kind == "m":
        return given / np.timedelta64(1, "D"), Clock("days")
    given = given.astype("datetime64[us]")
    return (given - given.min()) / np.timedelta64(1, "D"), Clock("days", given.min().item().isoformat(" "))


def checked_origin(source: Any) -> str | float:
    """In the form that a document holds: a number, or a date in UTC."""
    if isinstance(source, np.datetime64):
        source = source.astype("datetime64[us]").item()
    if isinstance(source, str) and DATE.fullmatch(source.strip()):
        source = parse_dates([source.strip()])[0].item()
    if isinstance(source, date):
        return str(_in_utc(source)).removesuffix(" 00:00:00")
    with suppress(TypeError, ValueError):
        if not isinstance(source, bool) and np.isfinite(number := float(source)):
            return number
    raise InputError(f"expected a date such as \"2020-01-31\", or a number, got '{shorten(str(source))}'")


def _seconds_since_epoch(origin: datetime, clock: Clock) -> float:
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


def _zero(times: Array, clock: Clock | None, entry: Mapping[str, Any]) -> float:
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


def model_times(times: Array, clock: Clock | None, entry: Mapping[str, Any]) -> Array:
    """By the entry's `origin` and `time_unit`."""
    times = times - _zero(times, clock, entry)
    if clock is None or "time_unit" not in entry:
        return times
    return times * seconds_in(clock.unit, clock.calendar) / seconds_in(entry["time_unit"], clock.calendar)


def about_unit(clock: Clock | None, entry: Mapping[str, Any]) -> str | None:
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


def start_of_run(times: Array, clock: Clock, entry: Mapping[str, Any]) -> float:
    """For dated times: the date at which the model's time is 0, in whole seconds from one that is the same for all."""
    since_epoch = _zero(times, clock, entry) * seconds_in(clock.unit, clock.calendar)
    return round(since_epoch - _seconds_since_epoch(datetime(2000, 1, 1), clock))
