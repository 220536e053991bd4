"""Tables of data: a column for each coordinate and one for the values; or a matrix whose corner names its rows."""

import math
import re

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, plural, shorten, suggestion
from ..table_lines import INDEX_HEADER, Line, check_decimal_marks, first_word, headers_and_rows, number, split_lines

#: The coordinate of a table that does not name it: x if there is a domain, and else t.
UNNAMED = "along"
_TIMES = "t time second minute hour day week month year generation step"
_AXIS_WORDS = {
    **dict.fromkeys([word + ending for word in _TIMES.split() for ending in ("", "s")], "t"),
    **dict.fromkeys(("x", "lon", "long", "longitude", "easting", "distance", "dist", "position", "pos"), "x"),
    **dict.fromkeys(("y", "lat", "latitude", "northing"), "y"),
}
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
_LAYOUT = "Give a column for each coordinate, headed x, y or t, and one for the values"


def axis_named(name: str) -> str | None:
    """For a header or a dimension, such as "Time (days)" or "x_km"."""
    return _AXIS_WORDS.get(first_word(name).split("_")[0])


def _number_in(line: Line, cell: str) -> float:
    try:
        value: float | None = float(cell)
    except ValueError:
        if _DATE.fullmatch(cell):
            raise InputError(f"line {line.number}: '{cell}' is a date. Give the time as a number, from 0") from None
        value = number(cell)
    if value is None or not math.isfinite(value):
        found = f"'{shorten(cell)}' is not a number" if cell else "a cell is empty"
        raise InputError(f"line {line.number}: there is a gap: {found}. Fill it in, or remove the row")
    return value


def _columns(rows: list[Line], chosen: list[int], width: int) -> Array:
    """[column, row]."""
    for line in rows:
        if any(line.cells[width:]):
            raise InputError(f"line {line.number}: expected {width} cells, but got '{shorten(line.text.strip())}'")
    cells = [(line, line.cells[i] if i < len(line.cells) else "") for line in rows for i in chosen]
    values = [_number_in(line, cell) for line, cell in cells]
    check_decimal_marks([(line.number, cell) for line, cell in cells])
    return np.reshape(values, (len(rows), len(chosen))).T


def _width(line: Line) -> int:
    return max((i + 1 for i, cell in enumerate(line.cells) if cell), default=0)


def _without_empty_columns(headers: list[Line], rows: list[Line]) -> tuple[list[Line], list[Line]]:
    """A column that has a header but no values stays, as a gap."""
    lines = [*headers[-1:], *rows]
    used = [i for i in range(max(map(_width, lines))) if any(any(line.cells[i : i + 1]) for line in lines)]
    if used == list(range(len(used))):
        return headers, rows
    kept = [line._replace(cells=["".join(line.cells[i : i + 1]) for i in used]) for line in headers + rows]
    return kept[: len(headers)], kept[len(headers) :]


def _names(headers: list[Line], width: int, separator: str | None) -> list[str] | None:
    """The header that names a coordinate, else the first that is as wide as the rows."""
    found = []
    for header in headers:
        # Between spaces, a unit in brackets is no name. R's write.table leaves the index's header out.
        names = header.cells[: _width(header)] if separator else re.sub(r"[(\[].*?[)\]]|[\"']", "", header.text).split()
        if len(names) == width or (len(names) == width - 1 > 1 and axis_named(names[0])):
            found.append([""] * (width - len(names)) + names)
    return max(found, key=lambda names: any(map(axis_named, names)), default=None)


def _roles(names: list[str], name: str, variable: str | None) -> tuple[dict[str, int], int]:
    """The column of each coordinate, and that of the values."""
    columns = [i for i, header in enumerate(names) if not INDEX_HEADER.fullmatch(header) or i >= len(names) - 2]
    wanted = (variable or name).lower()
    named = [i for i in columns if wanted in (names[i].lower(), first_word(names[i]))]
    if variable and not named:
        raise InputError(f"there is no column '{variable}'. {suggestion(variable, filter(None, names))}")
    others = [i for i in columns if not axis_named(names[i])]
    if not named and len(others) > 1 and len(columns) > 2:
        listed = ", ".join(names[i] for i in others)
        raise InputError(f'it is unclear which column is meant: {listed}. Name one with variable = "...". {_LAYOUT}')
    value = (named or others or columns)[-1]
    rest = [i for i in columns if i != value]
    axes = [(axis, i) for i in rest if (axis := axis_named(names[i]))]
    if len(dict(axes)) < len(axes):
        raise InputError(f"two columns give the same coordinate, among {', '.join(names[i] for _, i in axes)}")
    if not axes and len(rest) != 1:
        raise InputError(f"no column is a coordinate. {_LAYOUT}")
    return dict(axes) or {UNNAMED: rest[0]}, value


def _place(coordinates: dict[str, Array], index: tuple[int, ...]) -> str:
    parts = zip(coordinates.items(), index, strict=True)
    return ", ".join(f"{along[i]:g}" if axis == UNNAMED else f"{axis} = {along[i]:g}" for (axis, along), i in parts)


def require_no_gaps(coordinates: dict[str, Array], values: Array) -> None:
    if len(gaps := np.argwhere(~np.isfinite(values))):
        more = f", and at {len(gaps) - 1} more places" if len(gaps) > 1 else ""
        raise InputError(f"there is a gap: no value at {_place(coordinates, tuple(gaps[0]))}{more}. Fill it in first")


def _on_grid(places: dict[str, Array], values: Array) -> tuple[dict[str, Array], Array]:
    distinct = {axis: np.unique(along, return_inverse=True) for axis, along in places.items()}
    coordinates = {axis: along for axis, (along, _) in distinct.items()}
    shape = [len(along) for along in coordinates.values()]
    if math.prod(shape) > 2 * len(values):
        raise InputError("the points are scattered, or the grid has many gaps. Give a value at every point of a grid")
    flat = np.ravel_multi_index([indices for _, indices in distinct.values()], shape)
    table = np.full(shape, np.nan)
    table.flat[flat] = values
    if (clashes := flat[table.flat[flat] != values]).size:
        raise InputError(f"there are two values at {_place(coordinates, tuple(np.unravel_index(clashes[0], shape)))}")
    return coordinates, table


def _matrix(rows: list[Line], width: int) -> tuple[dict[str, Array], Array]:
    """As a pivot table has it: the corner names the coordinate of the rows, and the first row holds the other."""
    down = axis_named(rows[0].cells[0])
    assert down is not None
    (across,) = _columns(rows[:1], list(range(1, width)), width).T
    places, *values = _columns(rows[1:], list(range(width)), width)
    return {down: places, "y" if down == "x" else "x": across}, np.transpose(values)


def parse_data(text: str, name: str, variable: str | None) -> tuple[dict[str, Array], Array]:
    """The coordinates and the values. Of several columns it takes `variable`, or that with the entry's own `name`."""
    lines, separator = split_lines(text)
    headers, rows = headers_and_rows(lines, separator, f"found no rows of numbers. {_LAYOUT}")
    headers, rows = _without_empty_columns(headers, rows)
    widths = np.bincount([_width(line) for line in rows])
    width = max(int(widths.argmax()), 1)
    if axis_named(rows[0].cells[0]) and width > 2 and len(rows) > 1:
        return _matrix(rows, width)
    names = _names(headers, width, separator) or _names(headers, width + 1, separator)
    if names is None and (width not in (2, 3) or variable):
        raise InputError(f"it has {plural(width, 'column')} and no header, so its layout is unclear. {_LAYOUT}")
    if names is None:
        axes, value = {UNNAMED: 0} if width == 2 else {"x": 0, "y": 1}, width - 1
    else:
        (axes, value), width = _roles(names, name, variable), len(names)
    *places, values = _columns(rows, [*axes.values(), value], width)
    return _on_grid(dict(zip(axes, places, strict=True)), values)
