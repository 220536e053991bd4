"""A sheet of an .xlsx workbook, as the text of a table with tabs."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from ....core import limits
from ....core.errors import InputError, shorten, suggestion
from .content import optional_library

#: A sheet holds data if one of this many rows at its top has two numbers or dates.
_ROWS_SEARCHED = 100


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs state a wrong size for the sheet, to which the rows would be cut.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _holds_data(sheet: Any) -> bool:
    rows = islice(_rows(sheet), _ROWS_SEARCHED)
    return any(sum(isinstance(cell, int | float | date) for cell in row) > 1 for row in rows)


def _chosen(book: Any, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None and name not in sheets:
        raise InputError(f"there is no sheet '{shorten(name)}'. {suggestion(name, sheets)}")
    candidates = [name] if name else [title for title, sheet in sheets.items() if _holds_data(sheet)]
    if len(candidates) > 1:
        raise InputError(f'several sheets hold numbers: {", ".join(candidates)}. Name one with sheet = "..."')
    return sheets[candidates[0]] if candidates else book.worksheets[0]


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        raise InputError(
            "it has cells that are formatted as durations, which count in days. Format them as numbers, and head "
            "their column 'days'"
        )
    return "" if cell is None else " ".join(str(cell).replace('"', "").split())


def sheet_as_text(path: Path, name: str | None) -> str:
    """Each row is a line. A formula counts with the value that the workbook has stored for it."""
    openpyxl = optional_library("openpyxl", "reading an .xlsx file")
    lines, size = [], 0
    try:
        # With a handle, openpyxl goes by the content and not by the file's name.
        with open(path, "rb") as handle:
            for row in _rows(_chosen(openpyxl.load_workbook(handle, read_only=True, data_only=True), name)):
                lines.append("\t".join(map(_text, row)))
                if (size := size + len(lines[-1]) + 1) > limits.DATA_BYTES:
                    raise InputError(f"as text, the sheet exceeds the limit of {limits.DATA_BYTES // 10**6} MB")
    except InputError:
        raise
    except Exception:
        # A damaged workbook may fail in the archive, in its XML, or anywhere in the library.
        raise InputError("this is not an .xlsx workbook, or it is damaged. Save it again as .xlsx or .csv") from None
    return "\n".join(lines)
