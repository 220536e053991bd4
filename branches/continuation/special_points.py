"""The special points within one segment of a branch, and the stability between them.

Where the number of growing modes changes, the eigenvalue of that rank has a zero real part: a Hopf point if it is
complex, and else a fold or a branch point. A fold itself is located by `Segment.fold`.
Other wavelengths matter only where the solution is stable at its own.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, SQRT_EPSILON, Array
from ...core.solvers.continuation import Segment
from ..solutions.solving import GOAL, MAX_UNKNOWNS, largest_size
from ..spectra.bloch_waves import BLOCH_TOLERANCE, Wave
from ..spectra.spectrum import MAX_REFINEMENTS, REFINEMENT
from ..spectra.stability import Sideband
from .curve import BranchCurve, BranchPoint, curve_of

Kind = Literal["onset", "fold", "branch", "hopf", "eckhaus", "bloch", "zigzag", "transverse"]
Test = Callable[[BranchPoint], float]

#: As a share of a segment, how far beside a fold the modes are counted.
_BESIDE_FOLD = 0.01
#: As a share of a segment, how closely a sideband's rounding lets its zero be located. Zeros that are closer are one.
_SAME_PLACE = 1e-6
#: Against the typical rate, an imaginary part that rounding may give a double real eigenvalue.
_REAL = ACCUMULATED_ROUNDING**0.5
#: The sideband's zero is a pole unless it is below this share of its values at both ends.
_NO_POLE = 1e-3
#: The most rounds in the search for where a stable part ends, and for its Bloch number. Two or three are usual.
_MAX_ROUNDS = 8
#: A series' error is its change on a finer space to this power. It would be REFINEMENT if its terms fell geometrically.
_POWER_OF_SERIES = 1.2
#: On a finer space, a point is sought within these shares of its segment to either side.
_REACHES = (3e-4, 0.02, 0.5)


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    kind: Kind
    point: BranchPoint
    #: Of the critical mode, in the frame of the wave.
    frequency: float | None = None
    #: For the kinds "bloch" and "transverse".
    wave: Wave | None = None
    #: Against the value's own size, as estimated from its change on a finer space.
    error: float = 0.0
    #: The absolute error of the value. If a finer space has no such point, it is how far that moves the branch.
    uncertainty: float = 0.0
    #: For `switching`: the critical mode, whether it is odd, and the direction of the branch.
    mode: Array | None = None
    is_odd: bool = False
    segment: Segment[BranchPoint] | None = None
    #: Whether the branch turns back here into its own mirror image or shifted copy.
    is_mirror: bool = False


@dataclass(frozen=True, eq=False)
class _Zero:
    share: float
    test: Test
    event: SpecialPoint


def _real_part(block: int, rank: int, point: BranchPoint) -> float:
    return point.stability.eigenvalue(block, rank).real


def _locate_crossing(segment: Segment[BranchPoint], block: int, rank: int, low: float, high: float) -> _Zero:
    share = segment.locate_zero(test := partial(_real_part, block, rank), low, high, SQRT_EPSILON)
    point = segment.at(share)
    critical = point.stability.eigenvalue(block, rank)
    mode = point.stability.mode(block, critical) * point.solution.sizes[:, None]
    is_odd = block == 1 and point.solution.space.hides_odd
    event = SpecialPoint("branch", point, mode=mode, is_odd=is_odd, segment=segment)
    is_hopf = abs(critical.imag) > _REAL * point.stability.rate
    return _Zero(share, test, replace(event, kind="hopf", frequency=abs(critical.imag)) if is_hopf else event)


def _crossings(segment: Segment[BranchPoint], block: int, low: float, high: float) -> list[_Zero]:
    found: list[_Zero] = []
    for rank in range(*sorted(segment.at(share).stability.growing(block) for share in (low, high))):
        # The other half of a pair has crossed with it.
        last = found[-1].event.point if found else None
        if last is None or abs(_real_part(block, rank, last)) > GOAL * last.stability.rate:
            found.append(_locate_crossing(segment, block, rank, low, high))
    return found


def _beside_fold(segment: Segment[BranchPoint], fold: _Zero, low: float, high: float, is_thorough: bool) -> list[_Zero]:
    """The fold, with any other crossing of its block so close to it."""
    before, after = segment.at(low), segment.at(high)
    change = abs(before.stability.growing(0) - after.stability.growing(0))
    if change == 0 and before.orientation * after.orientation < 0:
        # A pitchfork, met from one of its two sides.
        return [replace(fold, event=replace(fold.event, kind="branch", is_mirror=True))]
    others = _crossings(segment, 0, low, high) if change > 1 and is_thorough else []
    if real := [zero for zero in others if zero.event.kind == "branch"]:
        others.remove(min(real, key=lambda zero: abs(zero.share - fold.share)))
    return [fold, *others]


def _locate_sideband(segment: Segment[BranchPoint], kind: Sideband, low: float, high: float) -> _Zero | None:
    ends = [segment.at(share).stability for share in (low, high)]
    if not any(end.is_stable_on_own_domain for end in ends) or ends[0].sideband_grows(kind) == ends[1].sideband_grows(
        kind
    ):
        return None

    def test(point: BranchPoint) -> float:
        return point.stability.exact_sideband(kind)

    share = segment.locate_zero(test, low, high, _SAME_PLACE)
    found = segment.at(share)
    is_zero = abs(test(found)) < _NO_POLE * max(abs(end.sideband(kind)) for end in ends)
    return (
        _Zero(share, test, SpecialPoint(kind, found)) if is_zero and found.stability.is_stable_on_own_domain else None
    )


def _growth_of(wave: Wave, point: BranchPoint) -> float:
    return point.stability.growth(*wave)


def _locate_wave(segment: Segment[BranchPoint], stable: float, share: float, wave: Wave) -> _Zero:
    """By turns the zero for one perturbation, and the fastest perturbation there. It grows at `share`."""
    for _ in range(_MAX_ROUNDS):
        share = segment.locate_zero(
            test := partial(_growth_of, wave), min(stable, share), max(stable, share), SQRT_EPSILON
        )
        if (there := segment.at(share).stability).has_sideband:
            break
        peak = there.peak_near(wave)
        faster = peak.wave if peak.growth > there.noise else there.growing_wave(is_fine=True)
        if faster is None or np.allclose(faster, wave, 0.0, BLOCH_TOLERANCE):
            break
        wave = faster
    frequency = abs(there.root_at(wave).imag)
    kind: Kind = "transverse" if wave.across else "bloch"
    return _Zero(share, test, SpecialPoint(kind, segment.at(share), frequency * (frequency > _REAL * there.rate), wave))


def _loss_of_stability(
    segment: Segment[BranchPoint], stable: float, unstable: float, known: _Zero | None
) -> _Zero | None:
    """What ends a stable part between two shares, unless it is the `known` zero between them.

    Each kind of instability is traced back to where it begins, and there the other kind may be present still.
    """
    limit, found, last = known.share if known else unstable, None, known.event.kind if known else None
    if last in ("fold", "branch"):
        limit += _BESIDE_FOLD * (stable - limit)
    for _ in range(_MAX_ROUNDS):
        there = segment.at(limit).stability
        growing = (kind for kind in there.sidebands if kind != last and there.sideband_grows(kind))
        earlier = next(
            filter(None, (_locate_sideband(segment, kind, *sorted([stable, limit])) for kind in growing)), None
        )
        if earlier is None and last not in ("bloch", "transverse") and (wave := there.growing_wave(is_fine=True)):
            earlier = _locate_wave(segment, stable, limit, wave)
        if earlier is None:
            break
        found, limit, last = earlier, earlier.share, earlier.event.kind
    return found


def _growing_oscillations(point: BranchPoint) -> int:
    stability = point.stability
    return int((np.abs(stability.leading(0)[: stability.growing(0)].imag) > _REAL * stability.rate).sum())


def _is_lone_fold(segment: Segment[BranchPoint]) -> bool:
    """Whether a fold explains all that differs between the two ends."""
    first, last = segment.first, segment.last
    change = abs(first.stability.growing(0) - last.stability.growing(0))
    may_have_sideband = first.on_infinite_line and any(end.stability.is_stable_on_own_domain for end in (first, last))
    # A fold and a Hopf point may together change the count by 1 too, but they leave an oscillation.
    is_real = _growing_oscillations(first) == _growing_oscillations(last)
    return change == 1 and is_real and first.orientation == last.orientation and not may_have_sideband


def _zeros_on_own_domain(segment: Segment[BranchPoint], is_thorough: bool) -> list[_Zero]:
    fold, zeros, first = segment.fold, list[_Zero](), segment.first
    cuts = [0.0, 1.0]
    if fold is not None:
        beside = 1.0 if _is_lone_fold(segment) else _BESIDE_FOLD
        cuts[1:1] = max(fold - beside, 0.0), min(fold + beside, 1.0)
    for index, (low, high) in enumerate(itertools.pairwise(cuts)):
        blocks, own = list(first.stability.blocks), list[_Zero]()
        matters = is_thorough or any(segment.at(share).stability.is_stable_on_own_domain for share in (low, high))
        if fold is not None and index == 1:
            turn = _Zero(fold, lambda point: point.heading, SpecialPoint("fold", segment.at(fold)))
            own += _beside_fold(segment, turn, low, high, matters)
            blocks.remove(0)
        for block in blocks if matters else ():
            # On a uniform state, the sines cross with the cosines.
            own += [] if block and first.solution.is_uniform else _crossings(segment, block, low, high)
        # Where a real eigenvalue is zero, the sideband has a pole.
        if first.on_infinite_line and all(zero.event.kind == "hopf" for zero in own):
            own += filter(None, [_locate_sideband(segment, kind, low, high) for kind in first.stability.sidebands])
        zeros += own
    return sorted(zeros, key=lambda zero: zero.share)


def _probes(zeros: list[_Zero]) -> list[float]:
    """One share on each side of every zero."""
    return [0.0, *((first.share + second.share) / 2 for first, second in itertools.pairwise(zeros)), 1.0]


def _on_curve(finer: BranchCurve, segment: Segment[BranchPoint], point: BranchPoint) -> tuple[Array, Array]:
    """The point and the segment's chord, on that curve's space."""
    return finer.transferred(point.z, point.solution.space), finer.transferred(
        segment.chord, curve_of(segment).near.space
    )


def _shift(finer: BranchCurve, segment: Segment[BranchPoint], point: BranchPoint) -> float:
    """How far the branch moves in the parameter there, on that curve's space; 0 if that cannot be told."""
    found = finer.correct(*_on_curve(finer, segment, point))
    return abs(found.value - point.value) if found else 0.0


def _relocated(
    finer: BranchCurve, segment: Segment[BranchPoint], event: SpecialPoint, test: Test
) -> BranchPoint | None:
    # At a branch point only the chord tells the branch from the one that crosses it.
    z, chord = _on_curve(finer, segment, event.point)
    for reach in _REACHES:
        first, last = (finer.correct(z + share * chord, chord) for share in (-reach, reach))
        if first and last and test(first) * test(last) < 0:
            short = Segment(finer, first, last)
            # Along so short a segment the test is straight, and at a branch point the corrector is singular.
            if reach == _REACHES[0] and event.kind in ("fold", "branch"):
                return short.interpolated(test(first) / (test(first) - test(last)))
            return short.at(short.locate_zero(test, tolerance=GOAL / reach))
    return None


def _on_finer_spaces(segment: Segment[BranchPoint], zero: _Zero) -> SpecialPoint:
    """Located again until its value stops changing."""
    event, at, curve = replace(zero.event, error=np.inf), zero.event.point.solution, curve_of(segment)
    space, largest = at.space, largest_size(at, MAX_UNKNOWNS // 2)
    for _ in range(MAX_REFINEMENTS):
        if (space := space.refined(REFINEMENT)).size > largest:
            break
        finer = replace(curve, near=event.point.solution.on(space))
        if (found := _relocated(finer, segment, event, zero.test)) is None:
            event = replace(event, uncertainty=_shift(finer, segment, event.point))
            break
        unit = max(abs(found.value), GOAL**0.5 * curve.value_scale)
        error = min(abs(found.value - event.point.value) / unit, 1.0) ** (_POWER_OF_SERIES if space.is_series else 1.0)
        event = replace(event, point=found, error=error, uncertainty=error * unit)
        if event.error < GOAL:
            break
    if event.kind == "hopf" and event.frequency:
        stability = event.point.stability
        values = np.concatenate([stability.leading(block) for block in stability.blocks])
        return replace(event, frequency=abs(values.imag.item(np.abs(values - 1j * event.frequency).argmin())))
    return event


def special_points_in(segment: Segment[BranchPoint], is_thorough: bool = True) -> list[tuple[SpecialPoint, bool]]:
    """Each with whether the branch is stable after it. Only if `is_thorough`, those within unstable parts too."""
    zeros = _zeros_on_own_domain(segment, is_thorough)
    knowns: list[_Zero | None] = [*zeros] or [None]
    for known, ends in (
        zip(knowns, itertools.pairwise(_probes(zeros)), strict=True) if segment.first.on_infinite_line else ()
    ):
        unstable, stable = sorted(ends, key=lambda share: segment.at(share).stability.is_stable)
        if segment.at(stable).stability.is_stable and not segment.at(unstable).stability.is_stable:
            found = _loss_of_stability(segment, stable, unstable, known)
            if found and all(abs(found.share - zero.share) > _SAME_PLACE for zero in zeros):
                zeros = sorted([*zeros, found], key=lambda zero: zero.share)
    stable_after = [segment.at(share).stability.is_stable for share in _probes(zeros)[1:]]
    return [(_on_finer_spaces(segment, zero), stable) for zero, stable in zip(zeros, stable_after, strict=False)]
