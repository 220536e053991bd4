"""Kernel tables (distance, weight) as spreadsheets save them."""

import csv
import math
import re

from . import limits
from .errors import InputError, shorten
from .scope import constant
from .text import plain_formula

_DISTANCE_WORDS = {"distance", "dist", "x", "r", "radius"}
_WEIGHT_WORDS = {"weight", "w", "density", "kernel", "value"}


def _cells(line: str, separator: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if separator else None
    except csv.Error:
        return [line]
    return [cell.strip().strip("'") for cell in cells or line.split()]


def _number(cell: str) -> float | None:
    text = plain_formula(cell).strip()
    if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text):
        text = text.replace(",", ".")
    try:
        value = constant(text) if "/" in text or "^" in text else float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _is_row(cells: list[str]) -> bool:
    return len(cells) == 2 and all(_number(cell) is not None for cell in cells)


def _check_decimal_marks(cells: list[tuple[int, str]]) -> None:
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    if with_comma and any("." in cell for _, cell in cells):
        line, cell = with_comma[0]
        raise InputError(f"line {line}: '{cell}' has a comma, but other numbers have a point. Use one decimal mark")
    if with_comma and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for _, cell in with_comma):
        line, cell = with_comma[0]
        choices = f"{cell.replace(',', '.')} or {cell.replace(',', '')}"
        raise InputError(f"line {line}: '{cell}' could mean {choices}. Write it in one of these forms")


def parse_table(text: str) -> list[list[float]]:
    """The rows of a two-column table. Titles and a header may stand above it, comments anywhere."""
    lines = [(i, line.split("#")[0]) for i, line in enumerate(text.split("\n"), 1)]
    lines = [(i, line) for i, line in lines if line.strip(' \t,;|"')]
    if len(lines) > limits.TABLE_ROWS:
        raise InputError(f"the table has more than {limits.TABLE_ROWS} rows")
    separator = max(
        (";", "\t", "|", ",", None), key=lambda s: sum(_is_row(_filled(_cells(line, s))) for _, line in lines)
    )
    rows: list[tuple[int, list[str]]] = []
    swapped = False
    for i, line in lines:
        cells = _filled(_cells(line, separator))
        if _is_row(cells):
            rows.append((i, cells))
        elif rows or any(_number(cell) is not None for cell in cells[: 2 if separator or len(cells) == 2 else 1]):
            raise InputError(
                f"line {i}: expected two numbers, a distance and a weight, but got '{shorten(line.strip())}'"
            )
        elif len(cells) == 2:
            first, second = (re.split(r"\W", cell.lower())[0] for cell in cells)
            swapped = first in _WEIGHT_WORDS and second in _DISTANCE_WORDS
    if not rows:
        raise InputError("found no rows of two numbers (distance, weight)")
    _check_decimal_marks([(i, cell) for i, cells in rows for cell in cells])
    return [[_number(cell) or 0.0 for cell in (cells[::-1] if swapped else cells)] for _, cells in rows]
