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

from ...core.arrays import Array
from .newton import MOST_UNKNOWNS, largest_size
from .stability import LEAST_SAMPLE
from .stepping import Point, Stretch, on_space

Kind = Literal["onset", "fold", "branch", "hopf", "eckhaus", "bloch"]
Test = Callable[[Point], float]

#: As shares of a stretch: how far beside a fold the modes are counted, and zeros that are one.
_BESIDE_FOLD, _SAME_PLACE = 0.01, 1e-6
#: Against the typical rate, an imaginary part that is rounding, and a real part that is zero at a located point.
_REAL, _CRITICAL = 1e-6, 1e-7
#: The sideband's zero is a pole unless it is below this share of its values at both ends.
_NO_POLE = 1e-3
#: The critical Bloch number is sought this far to either side, at most so often, until it moves by less than the last.
_BLOCH_REACH, _BLOCH_ROUNDS, _BLOCH_TOLERANCE = 1 / 8, 8, 1e-4
#: A mode that its space holds to this share gives the point to about the square of that.
_HELD_MODE = 1e-4
#: Otherwise the space grows by this factor, at most so often, until the value changes by less than that share.
_FINER, _MOST_REFINEMENTS, _GOAL = 1.6, 4, 1e-7
#: There the secant method starts this share of a stretch apart, and takes at most so many steps.
_SECANT_START, _SECANT_STEPS = 1e-3, 12


@dataclass(frozen=True, eq=False)
class Event:
    kind: Kind
    point: Point
    #: Of the critical mode, in the frame of the wave.
    frequency: float | None = None
    bloch: float | None = None
    #: Against the value's own size, its change on a finer space, if that was tried.
    error: float = 0.0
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
    frequency = abs(point.stability.eigenvalue(parity, rank).imag)
    mode = point.stability.leading(parity, rank + 1).vectors[: rank + 1][-1]
    mode = mode.reshape(len(point.solution.state), -1) * point.solution.sizes[:, None]
    event = Event("branch", point, mode=mode, is_odd=bool(parity), stretch=stretch)
    is_hopf = frequency > _REAL * point.stability.rate
    return Zero(share, test, replace(event, kind="hopf", frequency=frequency) if is_hopf else event)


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

    share = stretch.zero(test, low, high)
    found = stretch.at(share)
    is_zero = share in (low, high) or abs(test(found)) < _NO_POLE * max(abs(end.sideband) for end in ends)
    return Zero(share, test, Event("eckhaus", found)) if is_zero and found.stability.is_stable_at_home else None


def _bloch_growth(bloch: float, point: Point) -> float:
    return point.stability.at_bloch(bloch).real


def _bloch(stretch: Stretch, stable: float, share: float, bloch: float) -> Zero:
    """By turns the zero for one Bloch number, and the fastest Bloch number there. It grows at `share`."""
    for _ in range(_BLOCH_ROUNDS):
        share = stretch.zero(test := partial(_bloch_growth, bloch), *sorted([stable, share]))
        there = stretch.at(share).stability
        # Towards 0 the neutral modes rise to zero, and would hide the peak.
        low, high = max(bloch - _BLOCH_REACH, bloch / 2), min(bloch + _BLOCH_REACH, 0.5)
        peak = there.peak_between(low, high, _BLOCH_TOLERANCE)
        faster = peak.bloch if peak.growth > there.noise else there.growing_bloch
        if faster is None or abs(faster - bloch) < _BLOCH_TOLERANCE:
            break
        bloch = faster
    frequency = abs(there.at_bloch(bloch).imag)
    is_complex = frequency > _REAL * there.rate
    return Zero(share, test, Event("bloch", stretch.at(share), frequency if is_complex else 0.0, bloch))


def _loss_of_stability(stretch: Stretch, stable: float, unstable: float, known: float | None) -> Zero | None:
    """What ends a stable part between two shares, unless it is the `known` zero between them."""
    limit = unstable if known is None else known + _BESIDE_FOLD * (stable - known)
    there = stretch.at(limit).stability
    if there.has_sideband and (found := _eckhaus(stretch, *sorted([stable, limit]))):
        limit, there = found.share, found.event.point.stability
    else:
        found = None
    if (bloch := there.growing_bloch) is None or (bloch == LEAST_SAMPLE and there.has_sideband):
        return found
    return _bloch(stretch, stable, limit, bloch)


def _zeros_at_home(stretch: Stretch, is_thorough: bool) -> list[Zero]:
    fold, zeros, first = stretch.fold(), list[Zero](), stretch.first
    cuts = [0.0, 1.0] if fold is None else [0.0, max(fold - _BESIDE_FOLD, 0.0), min(fold + _BESIDE_FOLD, 1.0), 1.0]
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


def _secant(stretch: Stretch, test: Test, share: float) -> Point:
    tried = [(own, test(stretch.at(own))) for own in (share + _SECANT_START, share)]
    for _ in range(_SECANT_STEPS):
        (before, old), (share, new) = tried[-2:]
        if new == old or abs(change := new * (share - before) / (new - old)) < _GOAL**2:
            break
        share -= float(np.clip(change, -1, 1))
        tried.append((share, test(stretch.at(share))))
        if abs(change) < _GOAL:
            break
    return stretch.at(share)


def _is_trusted(event: Event) -> bool:
    space, state = event.point.solution.space, event.point.solution.state
    if space.error_of(state) is None:
        return False
    if event.mode is None:
        return True
    # Sines have the same wavenumbers as cosines.
    mode = np.pad(np.abs(event.mode), [(0, 0), (int(event.is_odd), 0)])
    return (space.error_of(mode) or 0.0) < _HELD_MODE


def checked(stretch: Stretch, zero: Zero) -> Event:
    """Located again on finer spaces, unless the space can vouch for it."""
    event, share = zero.event, zero.share
    if _is_trusted(event):
        return event
    largest = largest_size(event.point.solution, MOST_UNKNOWNS // 2)
    event = replace(event, error=np.inf)
    for _ in range(_MOST_REFINEMENTS):
        size = round(_FINER * stretch.first.solution.space.size)
        ends = [on_space(stretch.corrector, end, size) for end in (stretch.first, stretch.last) if size <= largest]
        if not ends or (first := ends[0][1]) is None or (last := ends[1][1]) is None:
            break
        stretch = Stretch(ends[0][0], first, last)
        found = _secant(stretch, zero.test, share)
        error = abs(found.value - event.point.value) / max(abs(found.value), _GOAL**0.5 * stretch.corrector.value_scale)
        event = replace(event, point=found, error=error)
        if event.kind == "hopf" and event.frequency:
            values = np.concatenate([found.stability.leading(parity).values for parity in found.stability.parities])
            event = replace(event, frequency=abs(values.imag.item(np.abs(values - 1j * event.frequency).argmin())))
        if error < _GOAL:
            break
    return event


def events_in(stretch: Stretch, is_thorough: bool = True) -> list[tuple[Event, bool]]:
    """Each with whether the branch is stable after it. Only if `is_thorough`, those within unstable parts too."""
    zeros = _zeros_at_home(stretch, is_thorough)
    knowns: list[float | None] = [*(zero.share for zero in zeros)] or [None]
    for known, ends in zip(knowns, itertools.pairwise(_probes(zeros)), strict=True) if stretch.first.on_line else ():
        unstable, stable = sorted(ends, key=lambda share: stretch.at(share).stability.is_stable)
        if stretch.at(stable).stability.is_stable and not stretch.at(unstable).stability.is_stable:
            found = _loss_of_stability(stretch, stable, unstable, known)
            if found and all(abs(found.share - zero.share) > _SAME_PLACE for zero in zeros):
                zeros = sorted([*zeros, found], key=lambda zero: zero.share)
    stable_after = [stretch.at(share).stability.is_stable for share in _probes(zeros)[1:]]
    return [(checked(stretch, zero), stable) for zero, stable in zip(zeros, stable_after, strict=False)]
