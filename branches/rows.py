"""One row of a Busse balloon: where the patterns of one wavelength exist, and where they are stable."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .branches import Branch
from .doubts import about_branch, about_unreached
from .guesses import refined
from .search import at_wavelength
from .stability import Stability
from .surveys import Survey, branch_through
from .totals import level_set_means


class Boundary(NamedTuple):
    value: float
    #: A kind of special point, a reason why a branch ends, or "unknown".
    kind: str


class Interval(NamedTuple):
    low: Boundary
    high: Boundary

    def holds(self, value: float) -> bool:
        return self.low.value <= value <= self.high.value


class Offer(NamedTuple):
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
class Row:
    wavelength: float
    exists: list[Interval]
    stable: list[Interval]
    offers: list[Offer]
    warnings: list[str]

    @classmethod
    def from_json(cls, entries: dict[str, Any]) -> "Row":
        exists, stable = (
            [Interval(Boundary(*low), Boundary(*high)) for low, high in entries[key]] for key in ("exists", "stable")
        )
        return cls(entries["wavelength"], exists, stable, [Offer(*o) for o in entries["offers"]], entries["warnings"])

    def joined(self, other: "Row") -> "Row":
        exists, stable = _merged(self.exists + other.exists), _merged(self.stable + other.stable)
        return Row(self.wavelength, exists, stable, self.offers + other.offers, self.warnings + other.warnings)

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


def _offer(branch: Branch, indices: Sequence[int], is_stable: bool) -> Offer:
    samples = [branch.samples[index] for index in indices]
    middle = (min(sample.value for sample in samples) + max(sample.value for sample in samples)) / 2
    sample = min(samples, key=lambda sample: (sample.solution.is_uniform, abs(sample.value - middle)))
    values = sample.solution.values(sample.solution.space.unfolded_size + 1)
    return Offer(float(sample.value), is_stable, values.tolist())


def row_of(survey: Survey, branches: list[Branch]) -> Row:
    name = survey.follower.family.name
    whole = [(branch, range(len(branch.samples))) for branch in branches]
    stable = [(branch, part) for branch in branches for part in _stable_parts(branch)]
    return Row(
        survey.wavelength,
        _merged(itertools.starmap(_interval, whole)),
        _merged(itertools.starmap(_interval, stable)),
        [_offer(branch, part, bool(stable)) for branch, part in stable or whole],
        about_unreached(survey.unreached, name)
        + [doubt for branch in branches for doubt in about_branch(branch, name)],
    )


def _lacks(row: Row, neighbour: Row, offer: Offer) -> bool:
    """Whether nothing in the row overlaps the interval that the offer comes from."""
    own, others = (row.stable, neighbour.stable) if offer.is_stable else (row.exists, neighbour.exists)
    source = next(interval for interval in others if interval.holds(offer.value))
    return len(_merged([source, *own])) > len(own)


def completed(survey: Survey, row: Row, neighbour: Row) -> Row:
    """With the branches that no onset leads to, but a stretched pattern of the neighbouring row does."""
    family = survey.follower.family
    for offer in neighbour.offers:
        if not _lacks(row, neighbour, offer):
            continue
        setting = replace(family.at(survey.setting, offer.value), bounds=(0.0, neighbour.wavelength))
        means = level_set_means if setting.model.totals else None
        source = refined([setting, *family.trials(setting)], "periodic", np.array(offer.values), means)
        found = source and not source.is_uniform and at_wavelength(source, row.wavelength)
        if not found or row.has(offer.value, Stability(found, True).is_stable):
            continue
        if branch := branch_through(survey.follower, found, offer.value, True):
            row = row.joined(row_of(survey, [branch]))
    return row
