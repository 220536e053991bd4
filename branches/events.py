"""The special points within one stretch of a branch, and the stability between them.

Where the number of growing modes changes, the eigenvalue of that rank has a zero real part: a Hopf point if it is
complex, and else a fold or a branch point. Other wavelengths matter only where the solution is stable at its own.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ..core.arrays import Array
from .correcting import Corrector, Direction, Point
from .fourier import Fourier
from .newton import MOST_UNKNOWNS, largest_size
from .stability import BLOCH_TOLERANCE
from .stretches import Stretch

Kind = Literal["onset", "fold", "branch", "hopf", "eckhaus", "bloch"]
Test = Callable[[Point], float]

#: As shares of a stretch: how far beside a fold the modes are counted, and zeros that are one.
_BESIDE_FOLD, _SAME_PLACE = 0.01, 1e-6
#: Against the typical rate, an imaginary part that is rounding, and a real part that is zero at a located point.
_REAL, _CRITICAL = 1e-6, 1e-7
#: As a share of a stretch, how closely the sideband's zero is located at first. Its rounding allows little more.
_FIRST_TOLERANCE = 1e-6
#: The sideband's zero is a pole unless it is below this share of its values at both ends.
_NO_POLE = 1e-3
#: The critical Bloch number is sought this far to either side, at most so often, until it stops moving.
_BLOCH_REACH, _BLOCH_ROUNDS = 1 / 8, 8
_MOST_RETREATS = 4
#: To check a point, the space grows by this factor, at most so often, until the value's error is below that share.
_FINER, _MOST_REFINEMENTS, _GOAL = 1.5, 6, 1e-7
#: A series' error there is the change to this power. It would be _FINER if its terms fell geometrically.
_POWER_OF_SERIES = 1.2
#: There it is sought within these shares of its stretch to either side.
_REACHES = (3e-4, 0.02, 0.5)


@dataclass(frozen=True, eq=False)
class Event:
    kind: Kind
    point: Point
    #: Of the critical mode, in the frame of the wave.
    frequency: float | None = None
    bloch: float | None = None
    #: Against the value's own size, as estimated from its change on a finer space.
    error: float = 0.0
    #: The absolute error of the value. If a finer space has no such point, it is how far that moves the branch.
    uncertainty: float = 0.0
    #: For `switching`: the critical mode, whether it is odd, and the direction of the branch.
    mode: Array | None = None
    is_odd: bool = False
    stretch: Stretch | None = None
    #: Whether the branch turns back here into its own mirror image or shifted copy.
    is_mirror: bool = False


@dataclass(frozen=True, eq=False)
class Zero:
    share: float
    test: Test
    event: Event


def _real_part(parity: int, rank: int, point: Point) -> float:
    return point.stability.eigenvalue(parity, rank).real


def _crossing(stretch: Stretch, parity: int, rank: int, low: float, high: float) -> Zero:
    share = stretch.zero(test := partial(_real_part, parity, rank), low, high)
    point = stretch.at(share)
    critical = point.stability.eigenvalue(parity, rank)
    mode = point.stability.mode(parity, critical) * point.solution.sizes[:, None]
    event = Event("branch", point, mode=mode, is_odd=bool(parity), stretch=stretch)
    is_hopf = abs(critical.imag) > _REAL * point.stability.rate
    return Zero(share, test, replace(event, kind="hopf", frequency=abs(critical.imag)) if is_hopf else event)


def _crossings(stretch: Stretch, parity: int, low: float, high: float) -> list[Zero]:
    found: list[Zero] = []
    for rank in range(*sorted(stretch.at(share).stability.growing(parity) for share in (low, high))):
        # The other half of a pair has crossed with it.
        last = found[-1].event.point if found else None
        if last is None or abs(_real_part(parity, rank, last)) > _CRITICAL * last.stability.rate:
            found.append(_crossing(stretch, parity, rank, low, high))
    return found


def _beside_fold(stretch: Stretch, fold: Zero, low: float, high: float, is_thorough: bool) -> list[Zero]:
    """The fold, with any other crossing of its parity so close to it."""
    before, after = stretch.at(low), stretch.at(high)
    change = abs(before.stability.growing(0) - after.stability.growing(0))
    if change == 0 and before.orientation * after.orientation < 0:
        # A pitchfork, met from one of its two sides.
        return [replace(fold, event=replace(fold.event, kind="branch", is_mirror=True))]
    others = _crossings(stretch, 0, low, high) if change > 1 and is_thorough else []
    if real := [zero for zero in others if zero.event.kind == "branch"]:
        others.remove(min(real, key=lambda zero: abs(zero.share - fold.share)))
    return [fold, *others]


def _eckhaus(stretch: Stretch, low: float, high: float) -> Zero | None:
    ends = [stretch.at(share).stability for share in (low, high)]
    if not any(end.is_stable_at_home for end in ends) or ends[0].has_sideband == ends[1].has_sideband:
        return None

    def test(point: Point) -> float:
        return point.stability.exact_sideband

    share = stretch.zero(test, low, high, _FIRST_TOLERANCE)
    found = stretch.at(share)
    is_zero = abs(test(found)) < _NO_POLE * max(abs(end.sideband) for end in ends)
    return Zero(share, test, Event("eckhaus", found)) if is_zero and found.stability.is_stable_at_home else None


def _bloch_growth(bloch: float, point: Point) -> float:
    return point.stability.at_bloch(bloch).real


def _bloch(stretch: Stretch, stable: float, share: float, bloch: float) -> Zero:
    """By turns the zero for one Bloch number, and the fastest Bloch number there. It grows at `share`."""
    for _ in range(_BLOCH_ROUNDS):
        share = stretch.zero(test := partial(_bloch_growth, bloch), *sorted([stable, share]))
        if (there := stretch.at(share).stability).has_sideband:
            break
        # Towards 0 the neutral modes rise to zero, and would hide the peak.
        low, high = max(bloch - _BLOCH_REACH, bloch / 2), min(bloch + _BLOCH_REACH, 0.5)
        peak = there.peak_between(low, high)
        faster = peak.bloch if peak.growth > there.noise else there.growing_bloch(is_fine=True)
        if faster is None or abs(faster - bloch) < BLOCH_TOLERANCE:
            break
        bloch = faster
    frequency = abs(there.at_bloch(bloch).imag)
    is_complex = frequency > _REAL * there.rate
    return Zero(share, test, Event("bloch", stretch.at(share), frequency if is_complex else 0.0, bloch))


def _loss_of_stability(stretch: Stretch, stable: float, unstable: float, known: Zero | None) -> Zero | None:
    """What ends a stable part between two shares, unless it is the `known` zero between them.

    Each kind of instability is traced back to where it begins, and there the other kind may be present still.
    """
    limit, found, last = known.share if known else unstable, None, known.event.kind if known else None
    if last in ("fold", "branch"):
        limit += _BESIDE_FOLD * (stable - limit)
    for _ in range(_MOST_RETREATS):
        there = stretch.at(limit).stability
        earlier = _eckhaus(stretch, *sorted([stable, limit])) if last != "eckhaus" and there.has_sideband else None
        if earlier is None and last != "bloch" and (bloch := there.growing_bloch(is_fine=True)) is not None:
            earlier = _bloch(stretch, stable, limit, bloch)
        if earlier is None:
            break
        found, limit, last = earlier, earlier.share, earlier.event.kind
    return found


def _is_lone_fold(stretch: Stretch) -> bool:
    """Whether a fold explains all that differs between the two ends."""
    first, last = stretch.first, stretch.last
    change = abs(first.stability.growing(0) - last.stability.growing(0))
    may_have_sideband = first.on_line and any(end.stability.is_stable_at_home for end in (first, last))
    return change == 1 and first.orientation == last.orientation and not may_have_sideband


def _zeros_at_home(stretch: Stretch, is_thorough: bool) -> list[Zero]:
    fold, zeros, first = stretch.fold, list[Zero](), stretch.first
    cuts = [0.0, 1.0]
    if fold is not None:
        beside = 1.0 if _is_lone_fold(stretch) else _BESIDE_FOLD
        cuts[1:1] = max(fold - beside, 0.0), min(fold + beside, 1.0)
    for index, (low, high) in enumerate(itertools.pairwise(cuts)):
        parities, own = list(first.stability.parities), list[Zero]()
        matters = is_thorough or any(stretch.at(share).stability.is_stable_at_home for share in (low, high))
        if fold is not None and index == 1:
            turn = Zero(fold, lambda point: point.tangent.value, Event("fold", stretch.at(fold)))
            own += _beside_fold(stretch, turn, low, high, matters)
            parities.remove(0)
        for parity in parities if matters else ():
            # On a uniform state, the sines cross with the cosines.
            own += [] if parity and first.solution.is_uniform else _crossings(stretch, parity, low, high)
        # Where a real eigenvalue is zero, the sideband has a pole.
        if first.on_line and all(zero.event.kind == "hopf" for zero in own):
            own += filter(None, [_eckhaus(stretch, low, high)])
        zeros += own
    return sorted(zeros, key=lambda zero: zero.share)


def _probes(zeros: list[Zero]) -> list[float]:
    """One share on each side of every zero."""
    return [0.0, *((first.share + second.share) / 2 for first, second in itertools.pairwise(zeros)), 1.0]


def _on_size(stretch: Stretch, point: Point, size: int) -> tuple[Corrector, Direction, Direction]:
    """The corrector, the point's place and the chord, on a space of this size."""
    near = point.solution.resized(size)
    chord = stretch.chord._replace(state=stretch.corrector.near.space.transferred(stretch.chord.state, near.space))
    return replace(stretch.corrector, near=near), point.place._replace(state=near.state), chord


def _shift(stretch: Stretch, point: Point, size: int) -> float:
    """How far the branch moves in the parameter there, on a space of this size; 0 if that cannot be told."""
    corrector, place, chord = _on_size(stretch, point, size)
    found = corrector.corrected(place, chord)
    return abs(found.value - point.value) if found else 0.0


def _relocated(stretch: Stretch, event: Event, test: Test, size: int) -> Point | None:
    """On a space of this size."""
    # At a branch point only the chord tells the branch from the one that crosses it.
    corrector, place, chord = _on_size(stretch, event.point, size)
    for reach in _REACHES:
        first, last = (corrector.corrected(place.plus(chord, share), chord) for share in (-reach, reach))
        if first and last and test(first) * test(last) < 0:
            short = Stretch(corrector, first, last)
            # Along so short a stretch the test is straight, and at a branch point the corrector is singular.
            if reach == _REACHES[0] and event.kind in ("fold", "branch"):
                return short.between(test(first) / (test(first) - test(last)))
            return short.at(short.zero(test, tolerance=_GOAL / reach))
    return None


def checked(stretch: Stretch, zero: Zero) -> Event:
    """Located again on ever finer spaces."""
    event, at = replace(zero.event, error=np.inf), zero.event.point.solution
    size, largest = at.space.size, largest_size(at, MOST_UNKNOWNS // 2)
    power = _POWER_OF_SERIES if isinstance(at.space, Fourier) else 1.0
    scale = _GOAL**0.5 * stretch.corrector.value_scale
    for _ in range(_MOST_REFINEMENTS):
        if (size := round(_FINER * size)) > largest:
            break
        if (found := _relocated(stretch, event, zero.test, size)) is None:
            event = replace(event, uncertainty=_shift(stretch, event.point, size))
            break
        unit = max(abs(found.value), scale)
        error = min(abs(found.value - event.point.value) / unit, 1.0) ** power
        event = replace(event, point=found, error=error, uncertainty=error * unit)
        if event.error < _GOAL:
            break
    if event.kind == "hopf" and event.frequency:
        stability = event.point.stability
        values = np.concatenate([stability.leading(parity) for parity in stability.parities])
        return replace(event, frequency=abs(values.imag.item(np.abs(values - 1j * event.frequency).argmin())))
    return event


def events_in(stretch: Stretch, is_thorough: bool = True) -> list[tuple[Event, bool]]:
    """Each with whether the branch is stable after it. Only if `is_thorough`, those within unstable parts too."""
    zeros = _zeros_at_home(stretch, is_thorough)
    knowns: list[Zero | None] = [*zeros] or [None]
    for known, ends in zip(knowns, itertools.pairwise(_probes(zeros)), strict=True) if stretch.first.on_line else ():
        unstable, stable = sorted(ends, key=lambda share: stretch.at(share).stability.is_stable)
        if stretch.at(stable).stability.is_stable and not stretch.at(unstable).stability.is_stable:
            found = _loss_of_stability(stretch, stable, unstable, known)
            if found and all(abs(found.share - zero.share) > _SAME_PLACE for zero in zeros):
                zeros = sorted([*zeros, found], key=lambda zero: zero.share)
    stable_after = [stretch.at(share).stability.is_stable for share in _probes(zeros)[1:]]
    return [(checked(stretch, zero), stable) for zero, stable in zip(zeros, stable_after, strict=False)]
