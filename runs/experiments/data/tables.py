"""Tables of data: a column for each coordinate and one for the values; or a pivot table."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, plural, suggestion
from .clocks import DAY, unit_named
from .content import UNNAMED, Content, TimeUnits, axis_named, place, require_size
from .dates import COMPACT_DATE, SERIAL_DATE, counted, parse_dates, time_of_day
from .table_cells import Columns, TextTable, Words
from .table_lines import DATE, INDEX_HEADER, MISSING, TableLine, first_word, headers_and_rows, number

_LAYOUT = "Give a column for each coordinate, headed x, y or t, and one for the values"
_DATE_WORDS = ("date", "dates", "datetime", "timestamp")
_CALENDAR = ("year", "month", "day")


class Wanted(NamedTuple):
    """What the entry in [data] says about its table."""

    name: str
    variable: str | None
    allows_gaps: bool


class _Roles(NamedTuple):
    """Indices of columns."""

    #: The coordinates that are numbers.
    axes: dict[str, int]
    #: The dates, and then the times of day if they have a column of their own.
    dates: list[int]
    value: int
    #: The year, the month and perhaps the day, if each has a column in place of a date.
    calendar: Sequence[int] = ()


def _width(line: TableLine) -> int:
    return max((i + 1 for i, cell in enumerate(line.cells) if cell), default=0)


class _Head:
    """A table's first lines, without the columns that are empty in all of them.

    A column that has a header but no values stays, as a gap.
    """

    def __init__(self, table: TextTable) -> None:
        self.table = table
        headers, rows = headers_and_rows(table.head, table.separator, f"found no rows of numbers. {_LAYOUT}")
        lines = [*headers[-1:], *rows]
        end = max(map(_width, lines))
        self._kept = [i for i in range(end) if any(any(line.cells[i : i + 1]) for line in lines)] + [end]
        self.headers, self.rows = list(map(self._compact, headers)), list(map(self._compact, rows))

    def _compact(self, line: TableLine) -> TableLine:
        return line._replace(cells=["".join(line.cells[i : i + 1]) for i in self._kept])

    def columns(
        self, first: TableLine, numeric: Sequence[int], textual: Sequence[int], width: int, with_gaps: Sequence[int]
    ) -> tuple[Array, list[Words]]:
        """The numbers and the words of the whole table, from the line `first` on."""
        numeric, textual, with_gaps = ([self._kept[i] for i in part] for part in (numeric, textual, with_gaps))
        rows = [line for line in self.table.head if line.number >= first.number]
        return Columns(self.table, numeric, textual, self._kept[width - 1] + 1, with_gaps).read(rows)

    def dates(self, days: Words, hours: Words | None = None) -> tuple[Array, TimeUnits | None]:
        """Each row's time in days, and the date from which they count."""
        moments = parse_dates(days.distinct, self.table.where)[days.indices]
        if hours:
            seconds = [time_of_day(text) for text in hours.distinct]
            if None in seconds:
                odd = hours.distinct[seconds.index(None)]
                raise InputError(f"{self.table.where(odd)}'{odd}' is no time of day. Write it as in 14:30")
            moments += np.round(1e6 * np.array(seconds)).astype("timedelta64[us]")[hours.indices]
        return counted(moments)


def _names(headers: list[TableLine], width: int, separator: str | None) -> list[str] | None:
    """The header that names a coordinate, else the first that is as wide as the rows."""
    found = []
    for header in headers:
        # Between spaces, a unit in brackets is no name. R's write.table leaves the index's header out.
        names = header.cells[: _width(header)] if separator else re.sub(r"[(\[].*?[)\]]|[\"']", "", header.text).split()
        if len(names) == width or (len(names) == width - 1 > 1 and axis_named(names[0])):
            found.append([""] * (width - len(names)) + names)
    return max(found, key=lambda names: any(map(axis_named, names)), default=None)


def _date_columns(names: list[str], cells: list[str]) -> list[int]:
    """Judged by the cells of the first row. Of several with dates, the one whose header says so, else the first."""
    is_headed = [first_word(name).split("_")[0] in _DATE_WORDS for name in names]
    days = [
        i
        for i, cell in enumerate(cells[: len(names)])
        if DATE.fullmatch(cell)
        or (names[i].lower() == "date" and SERIAL_DATE.fullmatch(cell))
        or ((is_headed[i] or names[i].lower() == "time") and COMPACT_DATE.fullmatch(cell))
    ]
    days.sort(key=lambda i: not (is_headed[i] or axis_named(names[i]) == "t"))
    hours = [i for i, cell in enumerate(cells[: len(names)]) if ":" in cell and time_of_day(cell) is not None]
    hours = [i for i in hours if not names[i] or axis_named(names[i]) == "t"]
    return days[:1] + hours[:1] if days else []


def _holds_words(column: int, rows: list[TableLine]) -> bool:
    """Whether a column has text alone, as one of remarks or of sites does."""
    cells = [cell for line in rows for cell in line.cells[column : column + 1] if cell and not MISSING.fullmatch(cell)]
    return bool(cells) and all(number(cell) is None for cell in cells)


def _roles(names: list[str], rows: list[TableLine], wanted: Wanted) -> _Roles:
    dates = _date_columns(names, rows[0].cells)
    columns = [i for i, header in enumerate(names) if not INDEX_HEADER.fullmatch(header) or i >= len(names) - 2]
    columns = [i for i in columns if i not in dates] or [len(names) - 1]
    named = [i for i in columns if (wanted.variable or wanted.name).lower() in (names[i].lower(), first_word(names[i]))]
    if wanted.variable and not named:
        raise InputError(f"there is no column '{wanted.variable}'. {suggestion(wanted.variable, filter(None, names))}")
    others = [i for i in columns if not axis_named(names[i])]
    # Words leave no doubt beside numbers. Alone, they are taken for the values, and refused with their line.
    others = [i for i in others if not _holds_words(i, rows)] or others
    if not named and len(others) > 1 and len(columns) + len(dates) > 2:
        listed = ", ".join(names[i] for i in others)
        raise InputError(f'it is unclear which column is meant: {listed}. Name one with variable = "...". {_LAYOUT}')
    value = (named or others or columns)[-1]
    rest = [i for i in columns if i != value]
    axes = [(axis, i) for i in rest if (axis := axis_named(names[i]))]
    times = {first_word(names[i]): i for axis, i in axes if axis == "t"}
    is_calendar = len(times) > 1 and set(times) == set(_CALENDAR[: len(times)])
    calendar = [times[word] for word in _CALENDAR[: len(times)]] if is_calendar and not dates else []
    if calendar or (dates and len(times) > 1):
        # Beside dates, columns such as year and month only repeat them.
        axes = [(axis, i) for axis, i in axes if axis != "t"]
    if len(dict(axes)) < len(axes):
        listed = ", ".join(names[i] for _, i in axes)
        raise InputError(f"two columns give the same coordinate, among {listed}. Join them, or rename one")
    if axes or dates or calendar:
        return _Roles(dict(axes), dates, value, calendar)
    if len(rest) != 1:
        raise InputError(f"no column is a coordinate. {_LAYOUT}")
    return _Roles({UNNAMED: rest[0]}, dates, value)


def _roles_without_header(width: int, cells: list[str], wanted: Wanted) -> _Roles:
    dates = _date_columns([""] * (width - 1), cells)
    if wanted.variable or width not in ((len(dates) + 1,) if dates else (2, 3)):
        raise InputError(f"it has {plural(width, 'column')} and no header, so its layout is unclear. {_LAYOUT}")
    return _Roles({} if dates else {UNNAMED: 0} if width == 2 else {"x": 0, "y": 1}, dates, width - 1)


def _on_grid(places: dict[str, Array], values: Array) -> tuple[dict[str, Array], Array]:
    coordinates = {axis: np.unique(along) for axis, along in places.items()}
    shape = [len(along) for along in coordinates.values()]
    if math.prod(shape) > 2 * len(values):
        raise InputError("the points are scattered, or the grid has many gaps. Give a value at every point of a grid")
    require_size(shape)
    flat = np.ravel_multi_index([np.searchsorted(coordinates[axis], along) for axis, along in places.items()], shape)
    table = np.full(math.prod(shape), np.nan)
    table[flat] = values
    if (clashes := flat[(table[flat] != values) & ~(np.isnan(table[flat]) & np.isnan(values))]).size:
        raise InputError(f"there are two values at {place(coordinates, np.unravel_index(clashes[0], shape))}")
    return coordinates, table.reshape(shape)


def _clock_in_header(header: str) -> TimeUnits | None:
    """As in "day", "time_h" or "Time (hours)"."""
    words = re.findall(r"[^\W_]+", header)
    unit = unit_named(words[-1]) if len(words) in (1, 2) else None
    return TimeUnits(unit, is_header=True) if unit else None


def _seconds_of_day(header: str, times: Array) -> Array | None:
    """If these numbers beside dates are times of day: hours, or a logger's 0830."""
    if first_word(header) not in ("hour", "hours", "time") or times.min() < 0:
        return None
    if times.max() <= 24:
        return 3600 * times
    hours, minutes = np.divmod(times, 100)
    return 3600 * hours + 60 * minutes if times.max() <= 2400 and minutes.max() < 60 else None


def _with_dates(head: _Head, words: list[Words], undated: Content, time_header: str) -> Content:
    """`undated` has a place and a value for each row. Its dates may be a coordinate, or say when each was measured."""
    places, values = dict(undated.coordinates), undated.values
    without = None
    with suppress(InputError):
        without = Content(*_on_grid(places, values), undated.clock) if places else None
    if without and "t" not in places:
        return without
    try:
        days, clock = head.dates(*words)
    except InputError:
        if without is None:
            raise
        return without
    if places and not np.ptp(days):
        return Content(*_on_grid(places, values), undated.clock)
    seconds = _seconds_of_day(time_header, places["t"]) if "t" in places else None
    # Times that go on counting from day to day are the model's own. An hour or a month starts again.
    counts_on = without and (np.diff(days[np.lexsort((days, places["t"]))]) >= 0).all()
    if without and counts_on and (seconds is None or first_word(time_header) == "time"):
        return without
    if seconds is not None and clock is not None:
        days, clock = counted(np.datetime64(clock.epoch) + np.round(DAY * days + seconds).astype("timedelta64[s]"))
    return Content(*_on_grid(places | {"t": days}, values), clock)


def _by_columns(head: _Head, wanted: Wanted) -> Content:
    first, separator = head.rows[0], head.table.separator
    width = max(int(np.bincount([_width(line) for line in head.rows]).argmax()), 1)
    if names := _names(head.headers, width, separator) or _names(head.headers, width + 1, separator):
        roles, width = _roles(names, head.rows, wanted), len(names)
    else:
        roles = _roles_without_header(width, first.cells, wanted)
    with_gaps = [roles.value] if wanted.allows_gaps else []
    numeric = [*roles.axes.values(), *roles.calendar, roles.value]
    (*numbers, values), words = head.columns(first, numeric, roles.dates, width, with_gaps)
    places = dict(zip(roles.axes, numbers, strict=False))
    time_header = names[roles.axes["t"]] if names and "t" in places else ""
    clock = _clock_in_header(time_header)
    if roles.calendar:
        days, indices = np.unique(numbers[len(places) :], axis=1, return_inverse=True)
        words = [Words(["-".join(f"{part:02g}" for part in day) for day in days.T], indices.ravel())]
    if words:
        return _with_dates(head, words, Content(places, values, clock), time_header)
    return Content(*_on_grid(places, values), clock)


def _corner_axes(corner: str) -> tuple[str | None, str | None]:
    """The rows' axis, and the columns' if the corner names both, as "x\\t" does. In "time/days" it does not."""
    parts = [part.strip() for part in re.split(r"[\\/]", re.sub(r"[(\[].*?[)\]]", "", corner) + "/")]
    down, across = ("t" if first_word(part) in _DATE_WORDS else axis_named(part) for part in parts[:2])
    return down, None if across == down else across


def _pivot_top(head: _Head) -> TableLine | None:
    """The line that holds a pivot table's corner and the coordinates of its columns; None in any other table."""
    for line in [*head.headers[-1:], head.rows[0]]:
        is_dated = all(map(DATE.fullmatch, line.cells[1 : _width(line)]))
        has_coordinates = (is_dated or line is head.rows[0]) and _width(line) > 2
        if has_coordinates and _corner_axes(line.cells[0])[0] and line is not head.rows[-1]:
            return line
    return None


def _pivot(head: _Head, top: TableLine, wanted: Wanted) -> Content:
    width, first = _width(top), next(line for line in head.rows if line.number > top.number)
    down, stated = _corner_axes(top.cells[0])
    body, clock = list(range(1, width)), None
    with_gaps = body if wanted.allows_gaps else []
    down = "t" if DATE.fullmatch(first.cells[0]) else down
    if DATE.fullmatch(top.cells[1]):
        across, (of_columns, clock) = "t", head.dates(Words(top.cells[1:width], np.arange(width - 1)))
    else:
        across, of_columns = (
            stated or ("y" if down == "x" else "x"),
            Columns(head.table, body, [], width).numbers_in(top),
        )
    if DATE.fullmatch(first.cells[0]):
        values, (days,) = head.columns(first, body, [0], width, with_gaps)
        of_rows, clock = head.dates(days)
    else:
        numbers, _ = head.columns(first, [0, *body], [], width, with_gaps)
        of_rows, values = numbers[0], numbers[1:]
    if down is None or across == down:
        raise InputError(f"line {top.number}: the rows and the columns give the same coordinate, {down}")
    return Content({across: of_columns, down: of_rows}, values, clock)


def parse_data(table: TextTable, wanted: Wanted) -> Content:
    """Of several columns it takes the wanted variable, or the one with the entry's own name."""
    head = _Head(table)
    top = _pivot_top(head)
    return _pivot(head, top, wanted) if top else _by_columns(head, wanted)
