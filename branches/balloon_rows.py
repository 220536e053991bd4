"""One row of a Busse balloon: where the patterns of one wavelength exist, and where they are stable."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .continuation.branch import Branch
from .messages import about_branch, about_unreached
from .search.diagram import PatternDiagram
from .search.from_runs import RING
from .search.patterns import at_wavelength
from .solutions.guesses import refined
from .solutions.totals import level_set_means
from .spectra.stability import Stability


class Boundary(NamedTuple):
    value: float
    #: A kind of special point, a reason why a branch ends, or "unknown".
    kind: str


class Interval(NamedTuple):
    low: Boundary
    high: Boundary

    def holds(self, value: float) -> bool:
        return self.low.value <= value <= self.high.value


class RowPattern(NamedTuple):
    """A pattern from the middle of an interval, from which a neighbouring row may start."""

    value: float
    is_stable: bool
    #: [field, point]
    values: list[list[float]]


def _merged(intervals: Iterable[Interval]) -> list[Interval]:
    merged: list[Interval] = []
    for own in sorted(intervals):
        if merged and merged[-1].holds(own.low.value):
            merged[-1] = Interval(merged[-1].low, max(merged[-1].high, own.high))
        else:
            merged.append(own)
    return merged


@dataclass(frozen=True)
class BalloonRow:
    wavelength: float
    exists: list[Interval]
    stable: list[Interval]
    #: Stored under this name in the log of a balloon.
    offers: list[RowPattern]
    warnings: list[str]

    @classmethod
    def from_json(cls, entries: dict[str, Any]) -> "BalloonRow":
        exists, stable = (
            [Interval(Boundary(*low), Boundary(*high)) for low, high in entries[key]] for key in ("exists", "stable")
        )
        return cls(
            entries["wavelength"], exists, stable, [RowPattern(*o) for o in entries["offers"]], entries["warnings"]
        )

    def joined(self, other: "BalloonRow") -> "BalloonRow":
        exists, stable = _merged(self.exists + other.exists), _merged(self.stable + other.stable)
        return BalloonRow(self.wavelength, exists, stable, self.offers + other.offers, self.warnings + other.warnings)

    def has(self, value: float, is_stable: bool) -> bool:
        return any(interval.holds(value) for interval in (self.stable if is_stable else self.exists))


def _interval(branch: Branch, indices: Sequence[int]) -> Interval:
    ends = {0: branch.ends[0], len(branch.samples) - 1: branch.ends[1]}

    def boundary(index: int) -> Boundary:
        sample = branch.samples[index]
        return Boundary(float(sample.value), sample.event.kind if sample.event else ends.get(index, "unknown"))

    # A sample beside a fold may lie beyond it, by the error of its space.
    turns = [boundary(index) for index in indices if branch.samples[index].event or index in (indices[0], indices[-1])]
    return Interval(min(turns), max(turns))


def _stable_parts(branch: Branch) -> Iterator[range]:
    flags = [sample.stable_after for sample in branch.samples[:-1]]
    for is_stable, group in itertools.groupby(range(len(flags)), flags.__getitem__):
        if is_stable and (indices := list(group)):
            yield range(indices[0], indices[-1] + 2)


def stable_intervals(branch: Branch) -> list[Interval]:
    return [_interval(branch, part) for part in _stable_parts(branch)]


def _seed(branch: Branch, indices: Sequence[int], is_stable: bool) -> RowPattern:
    samples = [branch.samples[index] for index in indices]
    middle = (min(sample.value for sample in samples) + max(sample.value for sample in samples)) / 2
    sample = min(samples, key=lambda sample: (sample.solution.is_uniform, abs(sample.value - middle)))
    values = sample.solution.values()
    return RowPattern(float(sample.value), is_stable, values.tolist())


def row_of(diagram: PatternDiagram, branches: list[Branch]) -> BalloonRow:
    name = diagram.tracer.family.name
    whole = [(branch, range(len(branch.samples))) for branch in branches]
    stable = [(branch, part) for branch in branches for part in _stable_parts(branch)]
    return BalloonRow(
        diagram.wavelength,
        _merged(itertools.starmap(_interval, whole)),
        _merged(itertools.starmap(_interval, stable)),
        [_seed(branch, part, bool(stable)) for branch, part in stable or whole],
        about_unreached(diagram.unreached, name)
        + [message for branch in branches for message in about_branch(branch, name)],
    )


def _lacks(row: BalloonRow, neighbour: BalloonRow, seed: RowPattern) -> bool:
    """Whether nothing in the row overlaps the interval that the seed comes from."""
    own, others = (row.stable, neighbour.stable) if seed.is_stable else (row.exists, neighbour.exists)
    source = next(interval for interval in others if interval.holds(seed.value))
    return len(_merged([source, *own])) > len(own)


def completed(diagram: PatternDiagram, row: BalloonRow, neighbour: BalloonRow) -> BalloonRow:
    """The row is also tried from its neighbour's solutions, rescaled to its wavelength."""
    family = diagram.tracer.family
    for seed in neighbour.offers:
        if not _lacks(row, neighbour, seed):
            continue
        setting = family.at(diagram.setting, seed.value).on_wavelength(neighbour.wavelength)
        means = level_set_means if setting.model.totals else None
        source = refined([setting, *family.trials(setting)], RING, np.array(seed.values), means)
        found = source and not source.is_uniform and at_wavelength(source, row.wavelength)
        if not found or row.has(seed.value, Stability(found, True).is_stable):
            continue
        if branch := diagram.tracer.through_solution(found, seed.value, True):
            row = row.joined(row_of(diagram, [branch]))
    return row
