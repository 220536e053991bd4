"""mottle reproduce: the numerical sections of the catalogue's papers."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from ..core.errors import InputError, suggestion
from ..runs.descriptions import described
from ..runs.progress import progress_bar
from ..runs.storage.datasets import PathLike, save, texts
from ..runs.storage.files import replacing, writing
from ..runs.summaries import attributes, plain
from . import alani, alsharawi, faustin, saha, takyi
from .ledger import UNEXPLAINED, Ledger, LedgerRow

_PAPERS: dict[str, Any] = {
    "nonlocal-cooperation": saha.PARTS,
    "vigilance-cooperation": takyi.PARTS,
    "vigilance-cannibalism": alani.PARTS,
    "immigration-cooperation": faustin.PARTS,
    "vigilance-map": alsharawi.PARTS,
}
_COLUMNS = ("model", "quantity", "printed", "ours", "verdict", "note")


@dataclass(frozen=True)
class ReproduceSummary:
    rows: list[LedgerRow]
    figures: list[str]
    unexplained: int
    warnings: list[str]


def markdown(rows: list[LedgerRow]) -> str:
    """One table, with each model's name where its rows begin."""
    lines, last = ["| Quantity | Printed | Ours | Verdict | Note |", "|---|---|---|---|---|"], None
    for row in rows:
        if row["model"] != last:
            lines.append(f"| **{row['model']}** | | | | |")
        lines.append("| " + " | ".join(str(dict(row)[column]) for column in _COLUMNS[1:]) + " |")
        last = row["model"]
    return "\n".join(lines) + "\n"


def reproduce(
    name: str | None = None, *, output: PathLike = "reproduction", force: bool = False, progress: bool = False
) -> xr.Dataset:
    """Write one paper's figures, or those of all five, and the table of printed and computed values, to a folder."""
    if name is not None and name not in _PAPERS:
        raise InputError(f"there is no paper for '{name}'. {suggestion(name, _PAPERS)}")
    folder = Path(output)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if not force and any(entry.startswith(("table.", *_PAPERS)) for entry in os.listdir(folder)):
            raise InputError(f"{folder}: the folder holds an earlier reproduction. Use --force to replace it")
    ledgers = {model: Ledger(model, folder) for model in ([name] if name else _PAPERS)}
    parts = [(part, ledger) for model, ledger in ledgers.items() for part in _PAPERS[model]]
    with progress_bar("reproduce", progress) as bar:
        for done, (part, ledger) in enumerate(parts, 1):
            part(ledger)
            bar(done / len(parts))
    rows = [row for ledger in ledgers.values() for row in ledger.rows]
    figures = sorted(file for ledger in ledgers.values() for file in ledger.figures)
    report = plain(ReproduceSummary(rows, figures, [row["verdict"] for row in rows].count(UNEXPLAINED), warnings=[]))
    variables = {column: ("row", texts([dict(row)[column] for row in rows])) for column in _COLUMNS}
    result = xr.Dataset(variables, attrs=attributes("reproduce", {"simulate": {"seed": 0}}, report))
    save(described(result, {}, {}), folder / "table.csv", force=True)
    with writing(folder / "table.md"), replacing(folder / "table.md") as draft:
        draft.write_text(markdown(rows), encoding="utf-8")
    return result
