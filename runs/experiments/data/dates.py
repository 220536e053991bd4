"""Dates as people write them, and as Python's libraries hold them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, shorten
from .clocks import DAY
from .content import TimeUnits
from .table_lines import DATE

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
SERIAL_DATE = re.compile(r"[1-5]\d{4}([.,]\d*)?")
#: Python puts a year of two digits between 1969 and 2068. A record that seems longer than this has wrapped round.
_LONGEST_WITHOUT_CENTURIES = 60
_ADVICE = "Write dates as in 2020-01-31"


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
    """The dates up to the first that the layout does not fit."""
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
    has_centuries = re.search(r"\d{4}", days[0])
    if not has_centuries and max(whole[0]).year - min(whole[0]).year > _LONGEST_WITHOUT_CENTURIES:
        raise InputError(f"{where(days[0])}the years have two digits, so their centuries are unclear. {_ADVICE}")
    return dict(zip(days, whole[0], strict=True))


def parse_dates(texts: Sequence[str], where: Callable[[str], str] = lambda text: "") -> Array:
    """As datetime64. `where` gives the start of a message about a text, such as its line."""
    if all(map(SERIAL_DATE.fullmatch, texts)):
        serials = np.array([float(text.replace(",", ".")) for text in texts])
        return np.datetime64("1899-12-30", "us") + np.round(serials * DAY).astype("timedelta64[s]")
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


def counted(times: Any) -> tuple[Any, TimeUnits | None]:
    """Dates and durations of any type as numbers of days. Anything else is returned as it is."""
    try:
        given = np.asarray(times)
    except ValueError:
        return times, None
    if given.ndim != 1 or not len(given):
        return times, None
    if given.dtype.kind == "O" and all(hasattr(moment, "calendar") for moment in given):
        first = min(given)
        return [(moment - first).total_seconds() / DAY for moment in given], TimeUnits(
            "days", str(first), first.calendar
        )
    if given.dtype.kind == "O" and all(isinstance(moment, date) for moment in given):
        given = np.array([_in_utc(moment) for moment in given], "datetime64[us]")
    elif all(isinstance(moment, str) and DATE.fullmatch(moment) for moment in given):
        given = parse_dates(given.tolist())
    if given.dtype.kind not in "Mm":
        return times, None
    if np.isnat(given).any():
        raise InputError("a date is missing")
    if given.dtype.kind == "m":
        return given / np.timedelta64(1, "D"), TimeUnits("days")
    given = given.astype("datetime64[us]")
    return (given - given.min()) / np.timedelta64(1, "D"), TimeUnits("days", given.min().item().isoformat(" "))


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
