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
    "turing": ("vary", "finite"),
    "speed": ("ahead", "behind", "predict_only", "direction"),
    "orbit": ("steps", "transient"),
    "steady": ("wavelength", "at", "vary", "switch"),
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
    """Run a command at every point of over = {name: values}; `options` go to the command.

    It uses `workers` local processes (by default one to a core; 1 runs here), or the Dask `scheduler`:
    an address, a Client or a cluster.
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
