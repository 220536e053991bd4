"""mottle balloon."""

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..branches.balloon_rows import BalloonRow, Interval, completed
from ..branches.search.diagram import PatternDiagram
from ..core.arrays import Array, Span
from ..core.blas import one_thread
from ..core.errors import InputError, located, shorten
from ..core.version import FORMAT_VERSION
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Experiment, Source, load
from ..runs.experiments.support import require_support
from ..runs.progress import progress_bar
from ..runs.results import columns_of, result
from ..runs.storage.datasets import PathLike, texts
from ..runs.summaries import keyed, optional, plain
from ..runs.sweeps.log import Log, log_for
from ..runs.sweeps.tasks import Outcome, Task
from . import point
from .balloon_rows import diagram_of
from .steady import checked_wavelength, for_stripes

#: The uniform state's growth is given at so many wavelengths, and as many points of its branch.
_GROWTH_SAMPLES = 200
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
    plane: bool | None = optional()


def _wavelengths(given: str | Sequence[float]) -> Array:
    with located("--wavelengths"):
        if isinstance(given, str) and given.count(":") == 1:
            raise InputError(f"expected from:to:count, from:to:count:log or a,b,c, got '{shorten(given)}'")
        _, values = ranges.values(f"wavelength={given}" if isinstance(given, str) else ("wavelength", given), "")
        return np.sort([checked_wavelength(value) for value in values.tolist()])


def _outcomes(experiment: Experiment, log: Log, workers: int | None, scheduler: Any, progress: bool) -> list[Outcome]:
    """One for each wavelength. Those that the log lacks are computed, and added to it."""
    document, wavelengths = experiment.to_dict(), log.plan["wavelengths"]

    def task(index: int) -> Task:
        options = {"vary": log.plan["vary"], "wavelength": wavelengths[index], "plane": "plane" in log.plan}
        return Task(command="balloon", experiment=document, options=options, changes={}, start=None)

    # Long wavelengths take longest, so they come first.
    finished = point.dispatch(task, log.missing(len(wavelengths))[::-1], workers, scheduler)
    return log.completed(finished, len(wavelengths), "balloon", progress)


def _plan(experiment: Experiment, diagram: PatternDiagram, wavelengths: Array) -> dict[str, Any]:
    """What a resumed balloon must agree in. The log finds a stored result's rows by the coordinate in "values"."""
    family = diagram.tracer.family
    return {
        "format_version": FORMAT_VERSION,
        "command": "balloon",
        "experiment": plain(experiment.to_dict()),
        "vary": [family.name, *family.span],
        "wavelengths": wavelengths.tolist(),
        "values": {"row": list(range(len(wavelengths)))},
    } | ({"plane": True} if experiment.model.dimension == 2 else {})


def _complete(diagram: PatternDiagram, rows: list[BalloonRow], progress: bool) -> None:
    """Each row from the one before it, and then from the one after."""
    indices = range(len(rows))
    pairs = [*itertools.pairwise(indices), *itertools.pairwise(indices[::-1])]
    with one_thread(), np.errstate(all="ignore"), progress_bar("neighbours", progress) as show:
        for done, (source, target) in enumerate(pairs, 1):
            rows[target] = completed(replace(diagram, wavelength=rows[target].wavelength), rows[target], rows[source])
            show(done / len(pairs))


def _entries(wavelength: float, intervals: list[Interval]) -> list[IntervalEntry]:
    return [
        IntervalEntry(wavelength=wavelength, low=low.value, high=high.value, boundaries=(low.kind, high.kind))
        for low, high in intervals
    ]


def _table(summary: BalloonSummary) -> dict[str, Any]:
    entries = summary.exists + summary.stable
    regions = ["exists"] * len(summary.exists) + ["stable"] * len(summary.stable)
    return columns_of(entries, "interval", ("low", "high", "wavelength")) | {
        "region": ("interval", texts(regions)),
        "low_kind": ("interval", texts([entry.boundaries[0] for entry in entries])),
        "high_kind": ("interval", texts([entry.boundaries[1] for entry in entries])),
    }


def _summary(diagram: PatternDiagram, wavelengths: Array, outcomes: list[Outcome], progress: bool) -> BalloonSummary:
    rows = [BalloonRow.from_json(outcome["summary"]) for outcome in outcomes if "reason" not in outcome]
    pairs = zip(wavelengths.tolist(), outcomes, strict=True)
    reasons = {wavelength: outcome["reason"] for wavelength, outcome in pairs if "reason" in outcome}
    _complete(diagram, rows, progress)
    warnings = [f"the row of wavelength {length:.7g} failed: {reason}" for length, reason in reasons.items()]
    warnings += [f"at the wavelength {row.wavelength:.7g}, {doubt}" for row in rows for doubt in row.warnings]
    return BalloonSummary(
        parameter=diagram.tracer.family.name,
        range=diagram.tracer.family.span,
        wavelengths=wavelengths,
        exists=[entry for row in rows for entry in _entries(row.wavelength, row.exists)],
        stable=[entry for row in rows for entry in _entries(row.wavelength, row.stable)],
        failed=list(reasons),
        warnings=warnings,
        plane=diagram.model.dimension == 2 or None,
    )


def balloon(
    experiment: Source,
    *,
    vary: ranges.Range,
    wavelengths: str | Sequence[float],
    plane: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    output: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Find where periodic patterns of each wavelength exist, and where they are stable: the Busse balloon.

    For each wavelength, the patterns on the whole line are followed along a parameter, as in
    [`steady`](python.md#steady). The findings for one wavelength are called a row. The balloon is the region of stable
    patterns in the plane of the parameter and the wavelength. A pattern that is carried out of it must change its
    wavelength or collapse. See [Patterns as solutions](patterns.md).

    Parameters
    ----------
    experiment : Experiment, name, path or dict
        The model with its settings, or anything that `load` takes.
    vary : interval
        The parameter and its range, as `("r", 0, 1)` or `"r=0:1"`.
    wavelengths : list of numbers, or text
        The wavelengths, as a list or as `"FROM:TO:COUNT"`, `"FROM:TO:COUNT:log"` or `"A,B,C"`. A tuple counts as a list
        of wavelengths, and not as a range.
    plane : bool, default False
        Take the patterns as stripes in the plane, which may also bend or break up.
    workers : int, default None
        The number of local processes. By default there is one for each core. With 1, all work is done in this process.
    scheduler : address, Dask client or Dask cluster, default None
        Run on this Dask cluster instead. An address looks like `"tcp://HOST:8786"`. It needs the extra `dask`.
    output : path, default None
        A NetCDF file for the result. Each row is kept on the disk as soon as it is finished.
    resume : bool, default False
        Compute only the rows that an earlier call with this `output` did not finish. It cannot be combined with
        `force`.
    force : bool, default False
        Replace `output` if it exists.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    xarray.Dataset
        Each entry along `interval` is a range of the parameter, for one wavelength.

        - `wavelength` (interval): the wavelength.
        - `region` (interval): `exists` if patterns exist in the interval, or `stable` if stable ones do.
        - `low` (interval), `high` (interval): the values of the parameter at its ends.
        - `low_kind` (interval), `high_kind` (interval): what happens at each end. That is a kind of point in `steady`,
          such as `onset`, `fold` or `eckhaus`; a reason why a branch ends, such as `range`; or `unknown`.
        - `uniform_growth` (wave, state): the growth rate of a small disturbance of the uniform equilibrium. It is zero
          on the Turing curve.
        - `wave` (wave), `uniform_value` (state): the wavelengths and the values of the parameter at which that rate is
          given.
        - `outcome_json` (row): the findings of each row as JSON text, which `resume` reads.
        - `row` (row): the number of each wavelength, from the shortest.

        The summary has these keys:

        - `parameter`, `range`: the name of the varied parameter, and the two ends of its range.
        - `wavelengths`: the wavelengths, from the shortest.
        - `exists`, `stable`: the lists of the two kinds of interval. Each interval has its `wavelength`, runs `from`
          one value `to` another, and has the kinds of those ends in `boundaries`.
        - `failed`: the wavelengths whose rows could not be computed. The warnings say why.
        - `plane`: only with that option. It is True.
        - `warnings`, `notes`, `kernel_factors`: as in [every summary](python.md#results).

    Examples
    --------
    In the Swift–Hohenberg equation, stripes of wavenumber k exist for r > (1 − k²)², which is 0.000404 for k = 1.01.
    They are stable from about three times that value, where the Eckhaus instability ends.

    >>> import mottle
    >>> import math
    >>> stripes = {"equations": {"u": "r*u - u - 2*laplace(u) - laplace(laplace(u)) - u^3"}, "parameters": {"r": 0.01}}
    >>> result = mottle.balloon(stripes, vary=("r", 0, 0.02), wavelengths=[2 * math.pi / 1.01], workers=1)
    >>> (exists,), (stable,) = mottle.summary(result)["exists"], mottle.summary(result)["stable"]
    >>> round(exists["from"], 6), exists["boundaries"][0]
    (0.000404, 'onset')
    >>> round(stable["from"] / exists["from"], 1), stable["boundaries"][0]
    (3.0, 'eckhaus')
    """
    experiment, lengths = load(experiment), _wavelengths(wavelengths)
    if workers is not None and workers < 1:
        raise InputError("--workers must be at least 1")
    with located(experiment.name):
        if plane:
            experiment = for_stripes(experiment)
        else:
            require_support("balloon", experiment)
        diagram = diagram_of(experiment, vary, lengths[0])
        around = 1.0 if len(lengths) > 1 else _AROUND_ONE_ROW
        waves = np.geomspace(lengths[0] / around, lengths[-1] * around, _GROWTH_SAMPLES)
        values, growth = diagram.uniform_growth(waves, _GROWTH_SAMPLES)
    path, plan = None if output is None else Path(output), _plan(experiment, diagram, lengths)
    with log_for(path, plan, resume, force, "balloon") as log:
        with located(experiment.name):
            outcomes = _outcomes(experiment, log, workers, scheduler, progress)
            summary = _summary(diagram, lengths, outcomes, progress)
        variables = _table(summary) | {
            "uniform_growth": (("wave", "state"), growth),
            "uniform_value": ("state", values),
            "outcome_json": ("row", np.array([json.dumps(outcome) for outcome in outcomes], object)),
        }
        dataset = result("balloon", experiment, summary, variables, {"wave": waves} | plan["values"])
        log.finish(dataset)
    return dataset
