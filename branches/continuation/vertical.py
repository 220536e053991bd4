"""Parts of a branch that are vertical to within the error of the parameter.

There the branch wobbles with the error of its space, and so does an eigenvalue about 0. Each wobble looks like a pair
of folds. So such a part keeps one fold only if the branch leaves it on the side from which it came.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..solutions.solution import Solution
from ..solutions.solving import STATED_ACCURACY
from .families import Family
from .special_points import SpecialPoint

#: Two values may each err by the estimate, in opposite directions, and that may be too low by half.
_SAFETY = 4
#: A part in which the fields change by less than this share is only the tip of a fold.
_MIN_CHANGE = 0.02


@dataclass(frozen=True, eq=False)
class BranchSample:
    """A solution as a branch keeps it."""

    solution: Solution
    value: float
    #: Whether the branch is stable from here to the next sample.
    stable_after: bool
    event: SpecialPoint | None = None


class VerticalPart(NamedTuple):
    value: float
    error: float


def _is_steady_event(sample: BranchSample) -> bool:
    """Whether it is a special point of a real eigenvalue, within the branch."""
    event = sample.event
    return event is not None and event.kind != "onset" and not event.frequency and not event.is_mirror


def _around(samples: list[BranchSample], index: int, family: Family) -> tuple[range, float]:
    """The neighbours of a special point whose values cannot be told from its own, and the error that bounds them."""
    centre, error, low, high = samples[index].value, STATED_ACCURACY * family.scale(samples[index].value), index, index
    while True:
        events = [sample.event for sample in samples[low : high + 1] if sample.event]
        error = max(error, *(_SAFETY * event.uncertainty for event in events))
        if low > 0 and abs(samples[low - 1].value - centre) <= error:
            low -= 1
        elif high + 1 < len(samples) and abs(samples[high + 1].value - centre) <= error:
            high += 1
        else:
            return range(low, high + 1), error


def _folds(samples: list[BranchSample], part: range) -> list[int]:
    return [index for index in part if (event := samples[index].event) and event.kind == "fold"]


def _true_event(samples: list[BranchSample], part: range) -> int | None:
    """The one that accounts for what differs between the two sides of a part, if anything does."""
    if part.start == 0 or part.stop == len(samples):
        return None
    before, after, centre = samples[part.start - 1], samples[part.stop], samples[part.start].value
    if (before.value - centre) * (after.value - centre) > 0 and (folds := _folds(samples, part)):
        return max(folds, key=lambda index: abs(samples[index].value - before.value))
    if before.stable_after == samples[part.stop - 1].stable_after:
        return None
    return next((index for index in reversed(part) if _is_steady_event(samples[index])), None)


def _cleaned(samples: list[BranchSample], part: range) -> list[BranchSample]:
    """The samples of a part without its false points, and with the stability of its sides."""
    kept, leaving = _true_event(samples, part), samples[part.stop - 1].stable_after
    is_stable = samples[part.start - 1].stable_after if part.start else leaving
    cleaned = []
    for index in part:
        sample = samples[index]
        if _is_steady_event(sample) and index != kept and index > 0:
            sample = replace(sample, event=None)
        elif sample.event:
            is_stable = leaving if index == kept else sample.stable_after
        cleaned.append(replace(sample, stable_after=is_stable))
    return cleaned


def without_false_points(samples: list[BranchSample], family: Family) -> tuple[list[BranchSample], list[VerticalPart]]:
    samples, vertical, index = list(samples), [], 0
    while index < len(samples):
        if not _is_steady_event(samples[index]):
            index += 1
            continue
        part, error = _around(samples, index, family)
        change = samples[part.start].solution.distance_from(samples[part.stop - 1].solution)
        if change > _MIN_CHANGE or len(_folds(samples, part)) > 1:
            vertical.append(VerticalPart(samples[index].value, error))
            samples[part.start : part.stop] = _cleaned(samples, part)
            index = part.stop - 1
        index += 1
    return samples, vertical
