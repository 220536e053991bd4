"""mottle balloon."""

import itertools
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, Span
from ..core.blas import one_thread
from ..core.errors import InputError, located, shorten
from ..patterns.steady.rows import Interval, Row, completed
from ..patterns.steady.surveys import Survey
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Experiment, Source, load
from ..runs.experiments.support import require_support
from ..runs.progress import progress_bar
from ..runs.results import result
from ..runs.storage.datasets import texts
from ..runs.summaries import keyed
from ..runs.sweeps.tasks import Task
from . import point
from .balloon_rows import survey_of
from .steady import checked_wavelength

#: The uniform state's growth is given at so many wavelengths, and at so many points of its branch.
_WAVES, _STATES = 200, 200
#: A single row is shown with the wavelengths within this factor.
_AROUND_ONE_ROW = 1.5


@dataclass(frozen=True, kw_only=True)
class IntervalEntry:
    wavelength: float
    low: float = keyed("from")
    high: float = keyed("to")
    #: The kind of each end.
    boundaries: tuple[str, str]


@dataclass(frozen=True)
class BalloonSummary:
    parameter: str
    range: Span
    wavelengths: Array
    exists: list[IntervalEntry]
    stable: list[IntervalEntry]
    #: The wavelengths whose rows could not be computed.
    failed: list[float]
    warnings: list[str]


def _wavelengths(given: str | Sequence[float]) -> Array:
    with located("--wavelengths"):
        if isinstance(given, str) and given.count(":") == 1:
            raise InputError(f"expected from:to:count, from:to:count:log or a,b,c, got '{shorten(given)}'")
        _, values = ranges.values(f"wavelength={given}" if isinstance(given, str) else ("wavelength", given), "")
        return np.sort([checked_wavelength(value) for value in values.tolist()])


def _rows(
    experiment: Experiment, survey: Survey, wavelengths: Array, workers: int | None, scheduler: Any, progress: bool
) -> tuple[list[Row], dict[float, str]]:
    """And why the others failed."""
    document, family = experiment.to_dict(), survey.follower.family
    rows, reasons = dict[int, Row](), dict[float, str]()

    def task(index: int) -> Task:
        options = {"vary": [family.name, *family.span], "wavelength": float(wavelengths[index])}
        return Task(command="balloon", experiment=document, options=options, changes={}, start=None)

    # Long wavelengths take longest, so they come first.
    finished = point.dispatch(task, range(len(wavelengths))[::-1], workers, scheduler)
    with progress_bar("balloon", progress) as show, closing(finished):
        for index, outcome in finished:
            if "reason" in outcome:
                reasons[float(wavelengths[index])] = outcome["reason"]
            else:
                rows[index] = Row.from_json(outcome["summary"])
            show((len(rows) + len(reasons)) / len(wavelengths))
    return [rows[index] for index in sorted(rows)], reasons


def _complete(survey: Survey, rows: list[Row], progress: bool) -> None:
    """Each row from the one before it, and then from the one after."""
    indices = range(len(rows))
    pairs = [*itertools.pairwise(indices), *itertools.pairwise(indices[::-1])]
    with one_thread(), np.errstate(all="ignore"), progress_bar("neighbours", progress) as show:
        for done, (source, target) in enumerate(pairs, 1):
            rows[target] = completed(replace(survey, wavelength=rows[target].wavelength), rows[target], rows[source])
            show(done / len(pairs))


def _entries(wavelength: float, intervals: list[Interval]) -> list[IntervalEntry]:
    return [
        IntervalEntry(wavelength=wavelength, low=low.value, high=high.value, boundaries=(low.kind, high.kind))
        for low, high in intervals
    ]


def _table(summary: BalloonSummary) -> dict[str, Any]:
    entries, regions = (
        summary.exists + summary.stable,
        ["exists"] * len(summary.exists) + ["stable"] * len(summary.stable),
    )
    return {
        "low": ("interval", np.array([entry.low for entry in entries], float)),
        "high": ("interval", np.array([entry.high for entry in entries], float)),
        "wavelength": ("interval", np.array([entry.wavelength for entry in entries], float)),
        "region": ("interval", texts(regions)),
        "low_kind": ("interval", texts([entry.boundaries[0] for entry in entries])),
        "high_kind": ("interval", texts([entry.boundaries[1] for entry in entries])),
    }


def balloon(
    experiment: Source,
    *,
    vary: ranges.Range,
    wavelengths: str | Sequence[float],
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Where patterns exist and where they are stable, for vary = (name, from, to) and each of the `wavelengths`.

    Those are a list, or "from:to:count". Rows run on `workers` local processes or the Dask `scheduler`, as in a sweep.
    """
    experiment, lengths = load(experiment), _wavelengths(wavelengths)
    if workers is not None and workers < 1:
        raise InputError("--workers must be at least 1")
    with located(experiment.name):
        require_support("balloon", experiment)
        survey = survey_of(experiment, vary, lengths[0])
        around = 1.0 if len(lengths) > 1 else _AROUND_ONE_ROW
        waves = np.geomspace(lengths[0] / around, lengths[-1] * around, _WAVES)
        values, growth = survey.uniform_growth(waves, _STATES)
        rows, reasons = _rows(experiment, survey, lengths, workers, scheduler, progress)
        _complete(survey, rows, progress)
    warnings = [f"the row of wavelength {length:.7g} failed: {reason}" for length, reason in sorted(reasons.items())]
    warnings += [f"at the wavelength {row.wavelength:.7g}, {doubt}" for row in rows for doubt in row.warnings]
    summary = BalloonSummary(
        parameter=survey.follower.family.name,
        range=survey.follower.family.span,
        wavelengths=lengths,
        exists=[entry for row in rows for entry in _entries(row.wavelength, row.exists)],
        stable=[entry for row in rows for entry in _entries(row.wavelength, row.stable)],
        failed=sorted(reasons),
        warnings=warnings,
    )
    uniform = {"uniform_growth": (("wave", "state"), growth), "uniform_value": ("state", values)}
    return result("balloon", experiment, summary, _table(summary) | uniform, {"wave": waves})
