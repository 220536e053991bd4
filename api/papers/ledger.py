"""Collect one paper's figures, and the rows that compare its numbers with ours."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import xarray as xr

from ..core.arrays import SOLVER_NOISE
from ..plots.style import legend_below, new_figure, styled, write
from ..runs.experiments.experiment import Experiment, load
from ..runs.storage.datasets import summary

UNEXPLAINED = "unexplained"


class LedgerRow(TypedDict):
    model: str
    quantity: str
    printed: str
    ours: str
    verdict: str
    note: str


def experiment(name: str, **parameters: float) -> Experiment:
    return load(Path(__file__).parent / "experiments" / f"{name}.toml", parameters)


def points_of(result: xr.Dataset, kind: str) -> list[dict[str, Any]]:
    return [point for point in summary(result)["points"] if point["kind"] == kind]


def states(*pairs: Sequence[float]) -> list[dict[str, float]]:
    return [{"prey": prey, "predator": predator} for prey, predator in pairs]


class Ledger:
    def __init__(self, model: str, folder: Path) -> None:
        self.model, self.folder = model, folder
        self.rows: list[LedgerRow] = []
        self.figures: list[str] = []

    def _add(self, quantity: str, printed: str, ours: str, verdict: str, note: str) -> None:
        self.rows.append(
            LedgerRow(model=self.model, quantity=quantity, printed=printed, ours=ours, verdict=verdict, note=note)
        )

    def number(
        self, quantity: str, printed: str, ours: Any, within: float = 0.0, why: str = "", note: str = ""
    ) -> None:
        """It agrees if each entry is within one unit of its last printed digit, since some papers cut and do not round.

        `why` explains a larger difference, but only one of at most the relative size `within`.
        """
        digits = [Decimal(entry) for entry in printed.split(",")]
        values = np.array(list(ours.values()) if isinstance(ours, dict) else ours, float).ravel()
        gaps = np.abs(values - [float(entry) for entry in digits])
        # A printed 0 has no last digit to go by.
        agrees = gaps < [10.0 ** int(entry.as_tuple().exponent) if entry else SOLVER_NOISE for entry in digits]
        if agrees.all():
            verdict, remarks = "agrees", [note]
        elif (agrees | (gaps <= within * np.abs(values))).all():
            verdict, remarks = "approximate", [note, why]
        else:
            verdict, remarks = UNEXPLAINED, [note]
        self._add(
            quantity, printed, ", ".join(f"{value:.7g}" for value in values), verdict, "; ".join(filter(None, remarks))
        )

    def claim(self, quantity: str, printed: str, ours: str, note: str = "") -> None:
        self._add(quantity, printed, ours, "agrees" if printed == ours else UNEXPLAINED, note)

    def correction(self, quantity: str, printed: str, ours: str, confirmed: bool, why: str) -> None:
        """The paper is wrong. `confirmed` says whether our result is the one that `why` accounts for."""
        self._add(quantity, printed, ours, "differs" if confirmed else UNEXPLAINED, why)

    def choice(self, quantity: str, ours: str, note: str = "") -> None:
        self._add(quantity, "not given", ours, "chosen", note)

    @contextmanager
    def figure(
        self, number: int, titles: Sequence[str], columns: int = 0, height: float = 3.9, width: float = 4.6
    ) -> Iterator[list[Any]]:
        """One axes to a title."""
        columns = columns or len(titles)
        rows = math.ceil(len(titles) / columns)
        with styled():
            figure = new_figure(max(width * columns, 7), height * rows + 0.8)
            yield [figure.add_subplot(rows, columns, i + 1, title=title) for i, title in enumerate(titles)]
            legend_below(figure, {1: 3, 2: 4}.get(columns, 6))
            self.figures.append(f"{self.model}-figure-{number:02}.png")
            write(figure, self.folder / self.figures[-1])
