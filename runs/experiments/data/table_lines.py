"""Tables as spreadsheets, pandas and R save them, cut into headers and rows of cells."""

import csv
import math
import re
from typing import NamedTuple

from ....core import limits
from ....core.errors import InputError
from ....models.formulas.spelling import plain_formula
from ....models.scope import constant

_SEPARATORS = (";", "\t", "|", ",", None)
#: The headers of an index column: none, or what pandas, R and readr put in its place.
INDEX_HEADER = re.compile(r"|#|(?i:index|idx|id|row|row[._ ]?names?|level_0|unnamed: ?\d+)|X\.\d+|\.\.\.\d+")
#: A spreadsheet's error in any language, such as #DIV/0!, #N/A or #WERT!, or the #### of a column that is too narrow.
ERROR_CELL = r"#[¡¿]?[^\W\d_][\w/.\\]*[!?]|#N[/.]?[ABDV]\.?|#[A-Z]{2,}|#{3,}"
MISSING = re.compile(rf"(?i:na|nan|n/a|null|none|<na>|[-+]?inf|err:\d+)|{ERROR_CELL}")
#: A number whose comma may be a decimal mark, or may part the thousands.
THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
#: A date in any usual order, with or without a time of day.
DATE = re.compile(
    r"(?P<day>\d{1,4}([-/.])\d{1,2}\2\d{1,4}|\d{4}-\d\d"
    rf"|\d{{1,4}}[- ]{_MONTH}[- ]\d{{1,4}}|{_MONTH}(?:(?: \d{{1,2}},?)?[- ]\d{{4}}|-\d\d))"
    r"(?:(?:T|,? +)(?P<time>\d{1,2}(?::.*|Z)?))?"
)


class TableLine(NamedTuple):
    number: int
    text: str
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def _without_comment(line: str) -> str:
    """A # starts a comment, unless it starts a cell that holds an error, in a line of nothing but data."""
    for mark in re.finditer("#+", line):
        before, after = line[: mark.start()], line[mark.start() :]
        starts_cell = not before or before[-1] in ",;\t|\"' "
        if before.endswith('"') and after.startswith('#"'):
            # The header of the column in which a logger counts its rows.
            continue
        cells = [cell for cell in re.split(r"[,;|\s\"']+", after.split(" # ")[0]) if cell]
        only_data = all(MISSING.fullmatch(cell) or number(cell) is not None for cell in cells)
        # Alone on its line, #### is a rule and #TODO a remark.
        is_plain = len(cells) == 1 and re.fullmatch("#+|#[A-Z]+", cells[0]) and cells[0] != "#NV"
        fills_cell = before.rstrip("\"' ")[-1:] in tuple(",;|")
        is_error = starts_cell and only_data and re.fullmatch(ERROR_CELL, cells[0])
        if not is_error or (is_plain and not fills_cell):
            return before
    return line


def _cells(line: str, separator: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if separator else line.split()
    except csv.Error:
        return [line]
    return [cell.strip().strip("'\"") for cell in cells]


def number(cell: str) -> float | None:
    text = plain_formula(cell).strip()
    if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text):
        text = text.replace(",", ".")
    try:
        value = constant(text) if "/" in text or "^" in text else float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def ends_in_numbers(cells: list[str]) -> bool:
    return len(cells) >= 2 and all(number(cell) is not None for cell in cells[-2:])


def _is_row(cells: list[str]) -> bool:
    """Whether it ends in two numbers, or has a date and a number."""
    if any(map(DATE.fullmatch, cells)):
        return any(number(cell) is not None for cell in cells if not DATE.fullmatch(cell))
    return ends_in_numbers(cells)


def _numbered(text: str, first: int = 1) -> list[tuple[int, str]]:
    """The lines that hold anything."""
    texts = [(count, _without_comment(line)) for count, line in enumerate(text.split("\n"), first)]
    return [(count, line) for count, line in texts if line.strip(' \t,;|"')]


def lines_of(text: str, separator: str | None, first: int = 1) -> list[TableLine]:
    """Numbered from `first`. Without a separator, cells are parted by spaces."""
    return [TableLine(count, line, _cells(line, separator)) for count, line in _numbered(text, first)]


def split_lines(text: str) -> tuple[list[TableLine], str | None]:
    """The lines that hold anything, cut at the separator that gives the most rows of numbers."""
    texts = _numbered(text)
    tried = texts[: limits.TABLE_ROWS]
    ways = {separator: [TableLine(*entry, _cells(entry[1], separator)) for entry in tried] for separator in _SEPARATORS}

    def fitness(way: str | None) -> tuple[int, int]:
        rows = sum(_is_row(line.filled) for line in ways[way])
        return rows, 0 if rows else sum(number(cell) is not None for line in ways[way] for cell in line.cells)

    separator = max(ways, key=fitness)
    return ways[separator] + [
        TableLine(*entry, _cells(entry[1], separator)) for entry in texts[len(tried) :]
    ], separator


def is_data(line: TableLine, separator: str | None) -> bool:
    """Whether a line above the first row is one itself, however damaged, and not a title or a header."""
    cells = line.filled
    is_all_missing = len(cells) > 1 and all(map(MISSING.fullmatch, cells))
    if is_all_missing or any(re.fullmatch(ERROR_CELL, cell) for cell in cells):
        return True
    # Parted by spaces, a title's words are cells too, and one of them may be a year.
    looked_at = cells if separator or len(cells) == 2 else cells[:1]
    is_pair_or_indexed = ends_in_numbers(cells) and len(cells) <= 3
    return is_pair_or_indexed or any(number(cell) is not None for cell in looked_at)


def headers_and_rows(
    lines: list[TableLine], separator: str | None, if_none: str
) -> tuple[list[TableLine], list[TableLine]]:
    """The two lines above the rows may hold names and units."""
    first = next((i for i, line in enumerate(lines) if is_data(line, separator)), None)
    if first is None:
        raise InputError(if_none)
    # A row with a date and a gap has no number, but it has its date where the next row does.
    dated = [i for i, cell in enumerate(lines[first].cells) if DATE.fullmatch(cell)]
    while first and any(DATE.fullmatch(cell) for i in dated for cell in lines[first - 1].cells[i : i + 1]):
        first -= 1
    # pandas names the columns of a plain array 0 and 1.
    below = lines[first + 1 :]
    if lines[first].cells == ["", "0", "1"] and below and all(line.cells[0] for line in below):
        first += 1
    return lines[:first][-2:], lines[first:]


def first_word(name: str) -> str:
    return re.split(r"\W", name.lower())[0]


def check_decimal_marks(cells: list[tuple[int, str]]) -> None:
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    if with_comma and any("." in cell for _, cell in cells):
        line, cell = with_comma[0]
        raise InputError(f"line {line}: '{cell}' has a comma, but other numbers have a point. Use one decimal mark")
    if with_comma and all(THOUSANDS.fullmatch(cell) for _, cell in with_comma):
        line, cell = with_comma[0]
        choices = f"{cell.replace(',', '.')} or {cell.replace(',', '')}"
        raise InputError(f"line {line}: '{cell}' could mean {choices}. Write it in one of these forms")
