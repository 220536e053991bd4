"""Kernel tables: rows of a distance and a weight."""

import re

from ...core import limits
from ...core.errors import InputError, shorten
from .data.table_lines import (
    ERROR_CELL,
    INDEX_HEADER,
    TableLine,
    check_decimal_marks,
    ends_in_numbers,
    first_word,
    headers_and_rows,
    number,
    split_lines,
)

_DISTANCE_WORDS = {"distance", "dist", "x", "r", "radius"}
_WEIGHT_WORDS = {"weight", "w", "density", "kernel", "value"}


def _refusal(line: TableLine, hint: str = "") -> InputError:
    if errors := [cell for cell in line.cells if re.fullmatch(ERROR_CELL, cell)]:
        hint = f". '{errors[0]}' is a spreadsheet's error; mend that cell, or remove the row"
    shown = shorten(line.text.strip())
    return InputError(f"line {line.number}: expected two numbers, a distance and a weight, but got '{shown}'{hint}")


def _index_columns(header: TableLine, rows: list[TableLine], separator: str | None) -> int:
    """How many columns stand before the distances and only number the rows. The header must show that they do."""
    width = max(i + 1 for line in rows for i, cell in enumerate(line.cells) if cell)
    names = header.cells[:width]
    if width < 3:
        # An index beside the distances alone would pass as distances and weights.
        is_index = len(names) == 2 and INDEX_HEADER.fullmatch(names[0]) and first_word(names[1]) in _DISTANCE_WORDS
        return 1 if is_index else 0
    if len(names) == width and all(names[-2:]):
        return width - 2 if all(map(INDEX_HEADER.fullmatch, names[:-2])) else 0
    # R's write.table leaves the index's header out. With commas, a decimal comma would look the same.
    quoted = all(line.text.lstrip().startswith('"') for line in rows)
    counted = [line.cells[0] for line in rows] in ([str(i + start) for i in range(len(rows))] for start in (0, 1))
    lacks_one_name = len(names) == 2 and width == 3
    return 1 if lacks_one_name and (quoted or (counted and separator != ",")) else 0


def parse_table(text: str) -> list[list[float]]:
    """The rows of a two-column table. Titles and a header may stand above it, an index before it, comments anywhere."""
    lines, separator = split_lines(text)
    if len(lines) > limits.TABLE_ROWS:
        raise InputError(f"the table has more than {limits.TABLE_ROWS} rows")
    headers, rows = headers_and_rows(lines, separator, "found no rows of two numbers (distance, weight)")
    skipped = max((_index_columns(header, rows, separator) for header in headers), default=0)
    rows = [line._replace(cells=line.cells[skipped:]) for line in rows]
    for line in rows:
        if len(line.filled) > 2 and ends_in_numbers(line.filled):
            raise _refusal(line, ". Remove the other columns; if the first one numbers the rows, head it 'index'")
        if len(line.filled) != 2 or not ends_in_numbers(line.filled):
            raise _refusal(line)
    check_decimal_marks([(line.number, cell) for line in rows for cell in line.filled])
    pairs = [list(map(first_word, header.filled[-2:])) for header in headers if len(header.filled) > 1]
    swapped = any(first in _WEIGHT_WORDS and second in _DISTANCE_WORDS for first, second in pairs)
    return [[number(cell) or 0.0 for cell in (line.filled[::-1] if swapped else line.filled)] for line in rows]
