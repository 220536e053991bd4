"""A summary as short tables: aligned text for a terminal, and HTML for a notebook."""

import html
import math
from typing import Any, NamedTuple

#: A longer list shows only its ends.
_MAX_ITEMS = 6
#: A longer curve is thinned to this many rows, which fit on a screen.
_MAX_ROWS = 24
#: The tables of which that holds. The others list special points, of which none may be left out.
_THINNED = ("thresholds", "plane")
#: A thinned table has only these columns.
_MAIN_COLUMNS = ("kind", "value", "wavenumber", "criticality", "along", "compare", "shape", "applies")
_HIDDEN = ("warnings", "notes", "range")
_COMPLEX = ("eigenvalues", "multipliers")
_ONE_COMPLEX = ("c1", "hopf_by_turing", "diffusion")
#: Within a row, these would make it too long. Each gets a table of its own, whose rows begin with their owner's value.
_NESTED = ("plane", "ginzburg_landau", "regimes")


def _range_as_text(ends: list[float | None]) -> str:
    low, high = map(text_of, ends)
    return f"from {low}" if ends[1] is None else f"up to {high}" if ends[0] is None else f"{low} to {high}"


def text_of(value: Any, key: str = "") -> str:
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "-"}[value]
    if isinstance(value, float):
        return f"{value:.2g}" if key == "error" else f"{value:.7g}"
    if isinstance(value, dict):
        shown = {name: item for name, item in value.items() if item is not None}
        if key == "stable":
            return ", ".join(f"{name} {_range_as_text(ends)}" for name, ends in shown.items()) or "none"
        if key == "checked":
            return " ".join(f"{name}={item:.1e}" for name, item in shown.items())
        parts = (text_of(item) if name == "kind" else f"{name}={text_of(item)}" for name, item in shown.items())
        return " ".join(parts) or "none"
    if not isinstance(value, list):
        return str(value)
    if key in _COMPLEX + _ONE_COMPLEX:
        numbers = [value] if key in _ONE_COMPLEX else value
        return ", ".join(text_of(re) + (f"{im:+.7g}i" if im else "") for re, im in numbers)
    if key == "stable":
        value = list(map(_range_as_text, value))
    if key == "bands":
        value = [f"{low:.5g} to {'inf' if high is None else f'{high:.5g}'}" for low, high in value]
    items = [text_of(item) for item in (value if len(value) <= _MAX_ITEMS else [value[0], "...", value[-1]])]
    return ", ".join(items) or "none"


def table(rows: list[list[str]], indent: str = "") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    ]


class _Table(NamedTuple):
    title: str
    #: The first names the columns.
    rows: list[list[str]]
    #: Says so if rows were left out.
    remark: str


def _table_of(title: str, records: list[dict[str, Any]]) -> _Table:
    every_key = dict.fromkeys(key for record in records for key in record)
    keys = [key for key in every_key if any(record.get(key) is not None for record in records)]
    stride, remark = math.ceil(len(records) / _MAX_ROWS) if "along" in keys and title in _THINNED else 1, ""
    if stride > 1:
        keys = [key for key in keys if key in _MAIN_COLUMNS]
        remark = f"(1 in {stride} of {len(records)} rows; --json and -o give all, as does the dictionary in Python)"
    rows = [[text_of(record.get(key), key) for key in keys] for record in records[::stride]]
    return _Table(title, [keys, *rows], remark)


def _tables_of(title: str, records: list[dict[str, Any]]) -> list[_Table]:
    tables = [_table_of(title, [{key: own[key] for key in own if key not in _NESTED} for own in records])]
    for key in _NESTED:
        rows = [
            {name: own[name] for name in ("value", "along", "compare") if name in own} | part
            for own in records
            for part in (own[key] if isinstance(own.get(key), list) else filter(None, [own.get(key)]))
        ]
        tables += [_table_of(key, rows)] if rows else []
    return tables


def _parts(summary: dict[str, Any]) -> tuple[list[list[str]], list[_Table]]:
    """The entries that fit on one line, and those that are tables."""
    single, tables = [], []
    for key, value in summary.items():
        if key == "fields" and value:
            value = [{"field": name} | entry for name, entry in value.items()]
        if key == "walls":
            value = [{"field": name} | sides for name, sides in value.items()]
        if key in _HIDDEN or (value is None and key != "predicted") or (key, value) == ("status", "complete"):
            continue
        if isinstance(value, list) and value and isinstance(value[0], dict):
            tables += _tables_of(key, value)
        else:
            single.append([key, text_of(value, key)])
    return single, tables


def _remarks(summary: dict[str, Any], kind: str) -> list[str]:
    return [f"{kind}: {remark}" for remark in summary.get(f"{kind}s", [])]


def render(summary: dict[str, Any]) -> str:
    """Without the warnings, which a command has already sent to standard error."""
    single, tables = _parts(summary)
    lines = table(single)
    for title, rows, remark in tables:
        lines += [title, *table(rows, "  "), *([f"  {remark}"] if remark else [])]
    return "\n".join(lines + _remarks(summary, "note"))


def _html_row(cells: list[str], headings: int) -> str:
    """The first cells, this many, are headings."""
    tags = ["th" if index < headings else "td" for index in range(len(cells))]
    parts = (
        f'<{tag} style="text-align: left">{html.escape(cell)}</{tag}>' for tag, cell in zip(tags, cells, strict=True)
    )
    return f"<tr>{''.join(parts)}</tr>"


class Summary(dict[str, Any]):
    """A dictionary that prints as a table, and shows as one in a notebook. Its `repr` is a dictionary's."""

    def __str__(self) -> str:
        return "\n".join([render(self), *_remarks(self, "warning")])

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        single, tables = _parts(self)
        parts = [f"<p><strong>{html.escape(warning)}</strong></p>" for warning in _remarks(self, "warning")]
        parts.append(f"<table>{''.join(_html_row(row, 1) for row in single)}</table>")
        for title, (heading, *rows), remark in tables:
            body = _html_row(heading, len(heading)) + "".join(_html_row(row, 0) for row in rows)
            parts.append(f"<p><strong>{html.escape(title)}</strong> {remark}</p><table>{body}</table>")
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in _remarks(self, "note")])

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle stays readable without Mottle."""
        return dict, (dict(self),)
