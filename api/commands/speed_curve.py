"""mottle speed --vary."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.errors import InputError, located
from ..models.model import Model
from ..pde.base.grid import Grid
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Experiment
from ..runs.experiments.support import require_support
from ..runs.progress import progress_bar
from ..runs.results import columns_of, result
from ..waves.curves import FrontTransition, SpeedCurve, SpeedSample
from ..waves.family import FrontFamily, FrontRequest

#: Ten equal intervals, if --vary gives no count.
_DEFAULT_SAMPLES = 11
_ACCELERATES = "a kernel's tail is fat, so the front accelerates and has no speed"
_CONTINUED = "the simulation made no pulse, so its wave was followed from a neighbour's. It may be unstable"


@dataclass(frozen=True)
class SampleEntry:
    value: float
    predicted: float | None
    measured: float | None
    error: float | None
    kind: str | None
    wake: str | None


@dataclass(frozen=True)
class CurveSummary:
    parameter: str
    curve: list[SampleEntry]
    points: list[FrontTransition]
    warnings: list[str]
    notes: list[str]


def _entry(sample: SpeedSample) -> SampleEntry:
    linear, measured = sample.front and sample.front.linear, sample.measured
    predicted = linear.speed if linear and linear.speed < np.inf else None
    if measured is None:
        return SampleEntry(sample.value, predicted, None, None, None, None)
    wake = None if sample.is_continued else measured.wake.kind
    return SampleEntry(sample.value, predicted, measured.speed, measured.error, measured.kind, wake)


def _warnings(sample: SpeedSample) -> Iterator[str]:
    if front := sample.front:
        yield from front.habitat.warnings if front.habitat else ()
        yield from [_ACCELERATES] if front.accelerates else ()
    if sample.failure and not sample.has_no_front:
        yield str(sample.failure)
    if sample.measured:
        yield from [_CONTINUED] if sample.is_continued else sample.measured.warnings


def _grouped(name: str, messages: Iterable[tuple[float, str]]) -> list[str]:
    """Each message once, with the values that it belongs to."""
    places: dict[str, list[str]] = {}
    for value, message in messages:
        places.setdefault(message, []).append(f"{value:.6g}")
    return [f"at {name} = {', '.join(values)}: {message}" for message, values in places.items()]


def _absences(name: str, samples: list[SpeedSample]) -> list[str]:
    if not (absent := [sample for sample in samples if sample.has_no_front]):
        return []
    values = ", ".join(f"{sample.value:.6g}" for sample in absent)
    return [f"there is no front at {name} = {values}. At the first of these: {absent[0].failure}"]


def speed_curve(
    experiment: Experiment, vary: ranges.Range, request: FrontRequest, predict_only: bool, progress: bool
) -> xr.Dataset:
    name, values = ranges.values(vary, "--vary", _DEFAULT_SAMPLES)
    with located(experiment.name):
        require_support("speed --predict-only" if predict_only else "speed", experiment)
        with located("--vary"):
            name = experiment.model.parameter_names[experiment.model.parameter_index(name)]
            if len(values) < 2:
                raise InputError("a curve needs at least 2 values; for one, use --set")

    def models(value: float) -> tuple[Model, Grid | None]:
        there = experiment.updated({name: value})
        return there.model, there.grid

    # A value that the experiment refuses is a mistake in the range, and no end of the front.
    for value in values.tolist():
        models(value)
    with located(experiment.name), progress_bar("speed", progress) as bar:
        curve = SpeedCurve(FrontFamily(models, [experiment.parameters[name], *values.tolist()], request))
        curve.take_samples(values, predict_only, bar)
        if all(failures := [sample.failure for sample in curve.samples]) and failures[0]:
            raise failures[0]
        points = curve.points()
    samples = curve.samples
    entries = [_entry(sample) for sample in samples]
    notes = [(sample.value, note) for sample in samples if sample.measured for note in sample.measured.notes]
    summary = CurveSummary(
        parameter=name,
        curve=entries,
        points=points,
        warnings=_grouped(name, [(s.value, warning) for s in samples for warning in _warnings(s)] + curve.warnings),
        notes=_absences(name, samples) + _grouped(name, notes),
    )
    variables = columns_of(entries, "vary", ("predicted", "measured", "error"), ("kind", "wake"))
    return result("speed", experiment, summary, variables, {"vary": [entry.value for entry in entries]})
