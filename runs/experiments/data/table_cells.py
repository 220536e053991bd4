"""The cells of a table of any length, as columns.

The first lines decide the layout. The rest is read in blocks, each by NumPy if it is as regular as those lines, and
otherwise cell by cell. So an odd line slows one block only, and gets the same treatment wherever it stands.
"""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, shorten
from .table_lines import (
    DATE,
    MISSING,
    THOUSANDS,
    TableLine,
    check_decimal_marks,
    is_data,
    lines_of,
    number,
    split_lines,
)

#: The characters that are searched for the layout.
_HEAD = 2**14
#: More are taken until they hold this many rows, since lines may be long or be comments.
_ROWS_IN_HEAD = 3
#: The search ends there, so that a large file without rows is refused quickly.
_LONGEST_HEAD = 2**22
#: The characters in a block. Cell by cell, that many take a tenth of a second.
_BLOCK = 2**17


class Words(NamedTuple):
    """A column of text."""

    distinct: list[str]
    #: For each row, its index among those.
    indices: Array


def _end_of_line(text: str, at: int) -> int:
    return text.find("\n", at) + 1 or len(text)


def _value_or_gap(cell: str) -> float:
    return math.nan if MISSING.fullmatch(cell.strip() or "NA") else float(cell)


def _number_in(line: TableLine, cell: str, may_be_gap: bool) -> float:
    try:
        value: float | None = float(cell)
    except ValueError:
        if DATE.fullmatch(cell):
            raise InputError(f"line {line.number}: expected a number, but '{cell}' is a date") from None
        value = number(cell)
    if value is not None and math.isfinite(value):
        return value
    if may_be_gap and MISSING.fullmatch(cell or "NA"):
        return math.nan
    advice = "Fill it in, or remove the row"
    if MISSING.fullmatch(cell or "NA"):
        advice += "; if it is a value and no coordinate, you can also give all gaps one, as with fill = 0"
    found = f"'{shorten(cell)}' is not a number" if cell else "a cell is empty"
    raise InputError(f"line {line.number}: there is a gap: {found}. {advice}")


class TextTable:
    def __init__(self, text: str, separator: str | None = None) -> None:
        """Without a separator, the one that fits is found."""
        self._text, size = text, _HEAD
        #: The first number of each sort, with its line: with a point, with a comma, and with one that is no thousands'.
        self.marks: dict[str, tuple[int, str]] = {}
        while True:
            self._head_ends = _end_of_line(text, size)
            head = text[: self._head_ends]
            #: The first lines that hold anything.
            self.head, self.separator = (lines_of(head, separator), separator) if separator else split_lines(head)
            rows = sum(is_data(line, self.separator) for line in self.head)
            if rows >= _ROWS_IN_HEAD or size >= min(len(text), _LONGEST_HEAD):
                break
            size *= 4

    def blocks(self) -> Iterator[tuple[int, str]]:
        """What follows the head: the number of a block's first line, and its text."""
        start, line = self._head_ends, 1 + self._text.count("\n", 0, self._head_ends)
        while start < len(self._text):
            block = self._text[start : _end_of_line(self._text, start + _BLOCK)]
            yield line, block
            start, line = start + len(block), line + block.count("\n")

    def where(self, cell: str) -> str:
        """For a message: the first line that has this cell."""
        found = re.search(rf"(?<![\w/.-]){re.escape(cell)}(?![\d/.-])", self._text) if cell else None
        line = 1 + self._text.count("\n", 0, found.start()) if found else None
        return f"line {line}: " if line else ""


class Columns:
    """Reads the columns with these indices. Beyond `width`, cells must be empty."""

    def __init__(
        self,
        table: TextTable,
        numeric: Sequence[int],
        textual: Sequence[int],
        width: int,
        with_gaps: Collection[int] = (),
    ) -> None:
        self._table, self._marks = table, table.marks
        self._numeric, self._width, self._with_gaps = numeric, width, set(with_gaps)
        #: For each column of text, the index of each word. A new word gets the next one.
        self._words: dict[int, dict[str, int]] = {column: defaultdict(count().__next__) for column in textual}
        self._cells_in_row = width

    def _note_marks(self, line: TableLine, cell: str) -> None:
        if "." in cell:
            self._marks.setdefault("point", (line.number, cell))
        if "," in cell:
            self._marks.setdefault("unclear comma" if THOUSANDS.fullmatch(cell) else "comma", (line.number, cell))

    def _cell_by_cell(self, rows: list[TableLine]) -> Array:
        """[column, row]: the numbers, and then the words' indices."""
        values: list[float] = []
        for line in rows:
            if any(line.cells[self._width :]):
                shown = shorten(line.text.strip())
                raise InputError(f"line {line.number}: expected {self._width} cells, but got '{shown}'")
            cells = line.cells + [""] * (self._width - len(line.cells))
            for column in self._numeric:
                values.append(_number_in(line, cells[column], column in self._with_gaps))
                self._note_marks(line, cells[column])
            values += [words[cells[column]] for column, words in self._words.items()]
            self._cells_in_row = len(cells)
        return np.reshape(values, (len(rows), len(self._numeric) + len(self._words))).T

    def _at_once(self, block: str, separator: str | None) -> Array | None:
        """The same; None if the block has anything that needs a closer look."""
        has_commas = separator != "," and "," in block
        has_new_mark = (has_commas and "comma" not in self._marks) or ("." in block and "point" not in self._marks)
        # Turning commas into points would change words too.
        if has_new_mark or (has_commas and self._words) or "#" in block or block.isspace():
            return None
        lines, chosen = (block.replace(",", ".") if has_commas else block).split("\n"), [*self._numeric, *self._words]
        # Of the other cells, one character shows whether they are empty.
        types = dict.fromkeys(range(self._cells_in_row), "U1") | dict.fromkeys(chosen, "f8")
        row_type = np.dtype([(str(column), kind) for column, kind in types.items()])
        as_words: dict[Any, Any] = {column: words.__getitem__ for column, words in self._words.items()}
        for converters in (as_words, as_words | dict.fromkeys(self._with_gaps, _value_or_gap)):
            with suppress(ValueError):
                rows = np.loadtxt(lines, row_type, None, separator, converters, ndmin=1, quotechar='"')
                values = np.array([rows[str(column)] for column in chosen])
                is_whole = np.isfinite(values[[column not in self._with_gaps for column in chosen]]).all()
                has_more = any((rows[str(column)] != "").any() for column in range(self._width, self._cells_in_row))
                return values if is_whole and not has_more else None
        return None

    def numbers_in(self, line: TableLine) -> Array:
        """Of one line. Its decimal marks are judged together with those of a later `read`."""
        return self._cell_by_cell([line])[:, 0]

    def read(self, rows: list[TableLine]) -> tuple[Array, list[Words]]:
        """The numbers, as [column, row], and the words: of these rows, and of all that follow the table's head."""
        table, parts = self._table, [self._cell_by_cell(rows)]
        for first_line, block in table.blocks():
            quick = self._at_once(block, table.separator)
            parts.append(self._cell_by_cell(lines_of(block, table.separator, first_line)) if quick is None else quick)
        check_decimal_marks(sorted(self._marks.values()))
        numbers, indices = np.split(np.concatenate(parts, axis=1), [len(self._numeric)])
        return numbers, [_in_use(list(words), row) for words, row in zip(self._words.values(), indices, strict=True)]


def _in_use(words: list[str], indices: Array) -> Words:
    """A block that NumPy gave up on may have left words behind."""
    used, renumbered = np.unique(indices.astype(int), return_inverse=True)
    return Words([words[index].strip().strip("'\"") for index in used.tolist()], renumbered)
