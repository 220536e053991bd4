"""mottle sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from ..core.errors import InputError, located, suggestion
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Experiment, Source, load
from ..runs.results import result
from ..runs.storage.datasets import PathLike
from ..runs.sweeps.log import log_for
from ..runs.sweeps.plan import SweepPlan, sweep_axes
from ..runs.sweeps.table import sweep_variables
from ..runs.sweeps.tasks import Outcome
from . import point

#: The options that each command takes in a sweep, and the one that it needs.
_OPTIONS = {
    "turing": ("vary", "finite", "plane"),
    "speed": ("ahead", "behind", "predict_only", "direction"),
    "orbit": ("steps", "transient"),
    "steady": ("wavelength", "at", "vary", "switch", "lattice", "plane"),
}
_REQUIRED = {"turing": "vary", "speed": "ahead"}


@dataclass(frozen=True)
class SweepSummary:
    done: int
    failed: int
    command: str
    axes: list[str]
    warnings: list[str]


def _check_options(command: str, experiment: Experiment, options: dict[str, Any]) -> None:
    if command not in point.COMMANDS:
        raise InputError(f"cannot sweep '{command}'. {suggestion(command, point.COMMANDS)}")
    if unknown := [name for name in options if name not in _OPTIONS.get(command, ())]:
        raise InputError(f"--{unknown[0].replace('_', '-')} does not apply to a sweep of {command}")
    if command in _REQUIRED and _REQUIRED[command] not in options:
        raise InputError(f"a sweep of {command} needs --{_REQUIRED[command]}")
    with located(experiment.name):
        if "vary" in options:
            name, _ = ranges.span(options["vary"], "--vary")
            experiment.model.parameter_index(name)
        for name in {"ahead", "behind", "at"} & set(options):
            experiment.model.state(ranges.state(options[name], f"--{name}"))


def _summary(command: str, plan: SweepPlan, outcomes: list[Outcome]) -> SweepSummary:
    reasons = [outcome["reason"] for outcome in outcomes if "reason" in outcome]
    warned = [outcome for outcome in outcomes if outcome.get("summary", {}).get("warnings")]
    warnings = []
    if reasons:
        warnings.append(
            f"{len(reasons)} of {plan.size} points failed; see the variable 'reason'. The first: {reasons[0]}"
        )
    if warned:
        warnings.append(f"{len(warned)} of {plan.size} points gave warnings; see the variable 'warnings'")
    return SweepSummary(plan.size - len(reasons), len(reasons), command, list(plan.coordinates), warnings)


def sweep(
    command: str,
    experiment: Source,
    *,
    over: ranges.Ranges | None = None,
    seeds: int | Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    output: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Repeat a command over a grid of parameters or seeds, and collect its summaries.

    Every combination of the values is one point. The points run in parallel, and their results do not depend on the
    number of workers. If a point fails, the others go on. Only the summary of each point is kept, and not its frames.
    See [Sweeps](sweeps.md).

    Parameters
    ----------
    command : str
        `"simulate"`, `"dispersion"`, `"turing"`, `"speed"`, `"orbit"` or `"steady"`.
    experiment : Experiment, name, path or dict
        The model with its settings, or anything that `load` takes.
    over : dict, grid or list of grids, default None
        The axes, as `{"r": [1, 2, 4]}`, `("r", 1, 4, 10)` or `["r=1:4:10", "d=0.01:1:5:log"]`. A name is a parameter,
        or any dotted key with a numerical value, such as `"simulate.tolerance"`. Give `over`, `seeds` or both.
    seeds : int or list of int, default None
        One more axis, for the seed of all random numbers. A count N means the seeds 0 to N − 1.
    workers : int, default None
        The number of local processes. By default there is one for each core. With 1, all work is done in this process.
    scheduler : address, Dask client or Dask cluster, default None
        Run on this Dask cluster instead. An address looks like `"tcp://HOST:8786"`. It needs the extra `dask`.
    output : path, default None
        A NetCDF file for the result. Each point is kept on the disk as soon as it is finished.
    resume : bool, default False
        Compute only the points that an earlier call with this `output` did not finish. It cannot be combined with
        `force`.
    force : bool, default False
        Replace `output` if it exists.
    progress : bool, default False
        Show a progress bar.
    **options
        The arguments of the command, which are the same at every point. `simulate` and `dispersion` take none.

        - `turing` needs `vary`, and takes `finite` and `plane`.
        - `speed` needs `ahead`, and takes `behind`, `predict_only` and `direction`.
        - `orbit` takes `steps` and `transient`.
        - `steady` takes `wavelength`, `at`, `vary`, `switch`, `lattice` and `plane`. Name a stored start by the key
          `start.file`.

    Returns
    -------
    xarray.Dataset
        Each axis is a coordinate, with the name of its parameter or key. The axis of the seeds is called `seed`. Below,
        "..." stands for all the axes.

        - `KEY` (...): one variable for each entry of the command's summary, such as `predicted` for `speed`.
          - Nested names are joined by underscores, as in `pattern_kind`. The ranges of a field are `FIELD_min`,
            `FIELD_max` and `FIELD_mean`.
          - The items of a list are numbered from 1, as in `lyapunov_1` and `thresholds_1_value`. Only the first 12 get
            variables.
          - True and False become 1 and 0. A missing value is NaN or an empty text. An entry that is None at every point
            gets no variable.
          - A name that an axis has already gets the ending `_result`.
        - `status` (...): `done` or `failed`.
        - `reason` (...): why the point failed, or an empty text.
        - `warnings` (...), `notes` (...): the point's own, joined into one text.
        - `outcome_json` (...): JSON text with the point's whole `summary`, or with its `reason`.

        The summary has these keys:

        - `command`: the command that was repeated.
        - `axes`: the names of the axes.
        - `done`, `failed`: the numbers of points that succeeded and that failed.
        - `warnings`, `notes`, `kernel_factors`: as in [every summary](python.md#results). The warnings count the points
          that failed or gave warnings.

    Examples
    --------
    The speed of a Fisher–KPP front is 2√r.

    >>> import mottle
    >>> fisher = {"equations": {"u": "laplace(u) + r*u*(1 - u)"}, "parameters": {"r": 1}}
    >>> speeds = mottle.sweep("speed", fisher, over={"r": [1, 4, 9]}, ahead={"u": 0}, predict_only=True, workers=1)
    >>> speeds["predicted"].values.round(6).tolist()
    [2.0, 4.0, 6.0]
    """
    experiment, path = load(experiment), None if output is None else Path(output)
    _check_options(command, experiment, options)
    axes = sweep_axes(experiment, over, seeds)
    if workers is not None and workers < 1:
        raise InputError("--workers must be at least 1")
    plan = SweepPlan(command, experiment, options, axes)
    with log_for(path, plan.stored(), resume, force, "sweep") as log:
        finished = point.dispatch(plan.task, log.missing(plan.size), workers, scheduler)
        outcomes = log.completed(finished, plan.size, "sweep", progress)
        summary, variables = _summary(command, plan, outcomes), sweep_variables(outcomes, plan)
        dataset = result("sweep", experiment, summary, variables, plan.coordinates)
        log.finish(dataset)
    return dataset
