"""Refine a simulated front or pulse to the wave that keeps its shape, and say whether its edge pulls it.

At the linear speed an edge is (αξ + β) exp(-λξ). The front is pulled if α > 0 and pushed if α < 0 (Ebert and van
Saarloos). So the grid ends, some way ahead, in a pure exp(-λξ). The wave is then slower than the linear speed in the
first case and faster in the second, in proportion to α, however small that is.

A pulled wave's speed is extrapolated from ever longer grids, on which it lacks 1/length². For a pushed one, the grid is
made to end in the steeper tail that belongs to its own speed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..theory.edge import Edge
from ..theory.spreading import Spreading
from .moving_frame import MOST_DECAY_PER_CELL, MovingFrame, Profile
from .scales import Scales

#: The grid reaches this many tail lengths ahead, and the second number beyond the simulated tail.
_TAIL_LENGTHS, _BEYOND_TRUSTED = 40, 25
#: On a longer grid than this, a tail underflows. A pulled front's grid is doubled twice, as far as that allows.
_MOST_TAIL_LENGTHS = 600
#: Against the speed, the distance from the linear speed at which a pulled front is solved again on the longest grids.
_NEEDS_LONGEST_GRIDS = 3e-5
#: The edge is linear only where it feels the wake through no kernel, which is so many of their widths farther.
_KERNEL_WIDTHS = 2
#: Below this share of its size, a simulated tail is replaced by the exponential.
_TRUSTED_TAIL = 1e-4
#: Against the speed, the change from grid to grid at which the refinement ends, and the error that rounding leaves.
_GOAL, _ROUNDING = 2e-8, 2e-10
#: The factor on the spacing, which at eighth order lessens the error fifteenfold; and the most such steps.
_REFINEMENT, _MOST_REFINEMENTS = 1.4, 8
#: The margin's sign is sure once a finer grid changes it by less than this share.
_SURE_OF_MARGIN = 0.05
#: Each end is doubled, at most so many times, until it has settled to this share of each field.
_MOST_DOUBLINGS, _SETTLED = 5, 1e-8
#: The operations in a factorisation that takes about half a second. An end that no longer changes the speed may
#: take only the second share of that.
_MOST_WORK, _FOR_ENDS = 1e10, 0.02
#: A pulled front is solved on several grids, up to four times as long. So its first may take only this share.
_SHARE_IF_PULLED = 0.5
#: Its longest grid is cut to that share too, but may always grow by this many tail lengths, for the speeds to differ.
_LEAST_ROOM = 240
#: The operations in all factorisations for one wave. Beyond them, the best grid so far gives the result.
_MOST_WORK_IN_ALL = 12 * _MOST_WORK
_MOST_UNKNOWNS = 2**17
#: The factor on the difference of two extrapolations, which is the error itself if the front is about to be pushed.
_EXTRAPOLATION_SAFETY = 1.3
#: Each doubling of the grid gains two to four times less speed than the last. Below this ratio, that is noise.
_LEAST_RATIO = 1.5
#: Against the speed, the terms that both extrapolations miss where they happen to agree.
_UNSEEN_IF_PULLED = 2e-7
_MOST_TAIL_ITERATIONS = 12
#: A field's own decay is taken between these shares of the grid ahead, and counts below that share of the leader's.
_WITHIN_TAIL, _SHALLOWER = (0.5, 0.75), 0.8


@dataclass(frozen=True, eq=False)
class Wave:
    profile: Profile
    speed: float
    error: float
    #: Positive if it is pushed and negative if it is pulled, and smooth in the parameters; None without a steady edge.
    margin: float | None


class _Estimate(NamedTuple):
    profile: Profile
    speed: float
    error: float


def _own_decays(profile: Profile, decay: float) -> Array:
    """As [field, 1]: `decay`, unless the field trails a shallower tail of its own."""
    near, far = (profile.origin + round(share * (len(profile.x) - profile.origin - 1)) for share in _WITHIN_TAIL)
    with np.errstate(all="ignore"):
        own = np.log(profile.departures[:, near] / profile.departures[:, far]) / ((far - near) * profile.spacing)
    own[profile.field] = decay
    return np.where((own > 0) & (own < _SHALLOWER * decay), own, decay)[:, None]


def _resampled(profile: Profile, spacing: float, behind: float, ahead: float, decay: float) -> Profile:
    """On a grid that reaches this far to either side: level behind, and exponential ahead."""
    from scipy.interpolate import make_interp_spline

    old, origin = profile.x, round(behind / spacing)
    x = np.arange(-origin, round(ahead / spacing) + 1) * spacing
    inside = np.clip(x, old[0], old[-1])
    # With the tail's decay taken out, smoothly, the spline keeps its digits.
    tilt = np.logaddexp(0, decay * old), np.logaddexp(0, decay * inside)
    beyond = _own_decays(profile, decay) * np.maximum(x - inside, 0)
    values = make_interp_spline(old, profile.departures * np.exp(tilt[0]), 5, axis=1)(inside)
    return Profile(values * np.exp(-tilt[1] - beyond), spacing, profile.speed, profile.field, origin)


def has_steady_edge(linear: Spreading | None) -> bool:
    return bool(linear and linear.decay_rate and not linear.frequency and not linear.anomalous)


class Refiner:
    def __init__(self, edge: Edge, linear: Spreading | None, scales: Scales) -> None:
        self._edge, self._linear, self._least_speed = edge, linear, scales.least_speed
        self._felt_within = _KERNEL_WIDTHS * max((float(kernel.width) for kernel in edge.kernels), default=0.0)
        self._is_marginal, self._work = has_steady_edge(linear), 0.0
        self._slowest = (linear and linear.decay_rate) or 1 / scales.length

    def _tail_speed(self, decay: float) -> float:
        assert self._linear is not None
        with np.errstate(all="ignore"):
            return float(self._edge.rates(self._linear.leaders, decay).real.max() / decay)

    def _steep_decay(self, speed: float) -> float:
        """That of the steeper tail which moves at this speed, if there is one."""
        from scipy.optimize import brentq

        low = self._slowest
        if not self._is_marginal or not self._tail_speed(low) < speed:
            return low
        assert self._linear is not None
        steepest = self._edge.steepest(self._linear.leaders)
        for _ in range(_MOST_TAIL_ITERATIONS):
            if self._tail_speed(high := min(2 * low, (low + steepest) / 2)) >= speed:
                return brentq(lambda decay: self._tail_speed(decay) - speed, low, high, xtol=_ROUNDING * low)
            low = high
        return self._slowest

    def _solved(self, guess: Profile, decay: float, share: float = 1.0) -> Profile | None:
        frame = MovingFrame(self._edge, guess, decay, is_weighted=self._linear is not None)
        is_too_long = self._linear is not None and decay * guess.x[-1] > _MOST_TAIL_LENGTHS
        if is_too_long or frame.work > share * _MOST_WORK or guess.departures.size > _MOST_UNKNOWNS:
            return None
        if self._work > _MOST_WORK_IN_ALL:
            return None
        found = frame.solve()
        self._work += frame.factorisations * frame.work
        if found is None or not self._linear:
            return found
        # An edge that changes sign belongs to another, slower wave.
        edge = found.departures[found.field, found.origin :]
        is_resolved = np.abs(edge) > _TRUSTED_TAIL * np.exp(-self._slowest * found.x[found.origin :]) * abs(edge[0])
        return None if self._is_marginal and (edge * edge[0] < 0)[is_resolved].any() else found

    def _regridded(
        self, profile: Profile, decay: float, finer: float = 1.0, behind: float = 1.0, ahead: float = 1.0
    ) -> Profile:
        x = profile.x
        return _resampled(profile, profile.spacing / finer, -behind * x[0], ahead * x[-1], decay)

    def first(self, guess: Profile, is_pushed: bool) -> tuple[Profile, float] | None:
        """On the coarsest grid; with the decay in which its grid ends. `is_pushed` says that this is certain."""
        decay = self._steep_decay(guess.speed) if is_pushed else self._slowest
        if self._linear is None:
            found = self._solved(guess, decay)
            return (found, decay) if found else None
        leader = np.abs(guess.departures[guess.field])
        last = np.flatnonzero(leader > _TRUSTED_TAIL * leader.max())[-1]
        if self._is_marginal and not is_pushed:
            # A wake that reaches ahead may hold the edge down. It is free beyond the crest of its factor on exp(-λξ).
            with np.errstate(divide="ignore"):
                last = max(last, np.argmax(np.log(leader) + decay * guess.x))
            guess = replace(guess, speed=self._linear.speed)
        trusted = replace(guess, departures=guess.departures[:, : last + 1])
        ahead = max(trusted.x[-1] + _BEYOND_TRUSTED / decay, _TAIL_LENGTHS / decay + self._felt_within)
        spacing = min(guess.spacing, MOST_DECAY_PER_CELL / decay)
        share = 1.0 if is_pushed else _SHARE_IF_PULLED
        found = self._solved(_resampled(trusted, spacing, -guess.x[0], ahead, decay), decay, share)
        return (found, decay) if found else None

    def _scale(self, profile: Profile) -> float:
        return max(abs(profile.speed), self._least_speed)

    def _open_ends(self, profile: Profile) -> tuple[bool, bool]:
        """Whether the grid is too short behind, and ahead."""
        rear = profile.departures[:, : max(profile.origin // 10, 2)]
        is_open_ahead = (np.abs(profile.departures[:, -1]) > _SETTLED * profile.sizes).any()
        return bool((np.ptp(rear, axis=1) > _SETTLED * profile.sizes).any()), bool(is_open_ahead)

    def _with_long_ends(self, profile: Profile, decay: float) -> tuple[Profile, float]:
        """With the last change of speed, or 0 if both ends have settled."""
        change = np.inf
        for _ in range(_MOST_DOUBLINGS):
            behind, ahead = self._open_ends(profile)
            if not (behind or ahead):
                return profile, 0.0
            # A front that its edge pulls does not feel its rear.
            is_needed = ahead or (self._margin_of(profile) or 0.0) >= 0
            longer = self._regridded(profile, decay, behind=2.0 if behind else 1.0, ahead=2.0 if ahead else 1.0)
            share = 1.0 if is_needed and change > _GOAL * self._scale(profile) else _FOR_ENDS
            if (found := self._solved(longer, decay, share)) is None:
                break
            change, profile = abs(found.speed - profile.speed), found
        return profile, change if is_needed else 0.0

    def _finer(self, profile: Profile, decay: float) -> Profile | None:
        return self._solved(self._regridded(profile, decay, finer=_REFINEMENT), decay)

    def _converged(self, profile: Profile, decay: float, share_of_margin: float = 0.0) -> tuple[Profile, float]:
        """On finer grids, until the last change of speed is negligible or below that share of the margin. With it."""
        change = np.inf
        for _ in range(_MOST_REFINEMENTS):
            if (finer := self._finer(profile, decay)) is None:
                break
            change, profile = abs(finer.speed - profile.speed), finer
            if change < _GOAL * self._scale(profile) + share_of_margin * abs(self._margin_of(profile) or 0.0):
                break
        return profile, change

    def _with_own_tail(self, profile: Profile, decay: float) -> tuple[Profile, float]:
        """The secant method on the decay at the grid's end; with the error left."""
        tried: list[tuple[float, float]] = []
        for _ in range(_MOST_TAIL_ITERATIONS):
            tried.append((decay, profile.speed - self._tail_speed(decay)))
            following = self._steep_decay(profile.speed)
            if len(tried) > 1 and tried[-1][1] != tried[-2][1]:
                (first, before), (second, now) = tried[-2:]
                following = max(second - now * (second - first) / (now - before), self._slowest)
            if (found := self._solved(profile, following)) is None:
                break
            change, profile, decay = abs(found.speed - profile.speed), found, following
            if change < _ROUNDING * self._scale(profile):
                return profile, change
        return profile, abs(profile.speed - self._tail_speed(decay))

    def _pushed(self, profile: Profile, decay: float) -> _Estimate:
        profile, _ = self._with_own_tail(profile, decay)
        profile, of_grid = self._converged(profile, decay := self._steep_decay(profile.speed))
        profile, of_tail = self._with_own_tail(profile, decay)
        return _Estimate(profile, profile.speed, of_grid + of_tail)

    def _room_ahead(self, profile: Profile) -> float:
        """By how much the grid can grow before its tail underflows, or before it costs too much."""
        work = MovingFrame(self._edge, profile, self._slowest, is_weighted=True).work
        affordable = (_SHARE_IF_PULLED * _MOST_WORK / work - 1) * float(np.ptp(profile.x))
        before_underflow = (_MOST_TAIL_LENGTHS - 1) / self._slowest - profile.x[-1]
        return min(max(affordable, _LEAST_ROOM / self._slowest), before_underflow)

    def _extrapolated(self, profile: Profile) -> _Estimate | None:
        """To an endless grid, by Richardson's rule. Aitken's errs to the other side, and so gives the error."""
        long, decay = [profile], self._slowest
        growth = min(profile.x[-1], self._room_ahead(profile) / 3)
        for more in (growth, 2 * growth):
            longer = self._regridded(long[-1], decay, ahead=1 + more / long[-1].x[-1])
            if (found := self._solved(longer, decay)) is None:
                return None
            long.append(found)
        if (self._margin_of(long[-1]) or 0.0) > _GOAL * self._scale(profile) / _SURE_OF_MARGIN:
            # What pushes it lies beyond the first grid.
            return None
        first, second = (float(gain) for gain in np.diff([found.speed for found in long]))
        rest = second / 3
        by_aitken = second**2 / (first - second) if first > _LEAST_RATIO * second > 0 else abs(first) + abs(second)
        return _Estimate(long[-1], long[-1].speed + rest, _EXTRAPOLATION_SAFETY * abs(by_aitken - rest))

    def _pulled(self, profile: Profile, change: float) -> _Estimate | None:
        """`change` is that from the last coarser grid."""
        if (best := self._extrapolated(profile)) is None:
            return None
        assert self._linear is not None
        if abs(best.speed - self._linear.speed) > _NEEDS_LONGEST_GRIDS * self._scale(profile):
            # The law of 1/length² holds only on grids along which the fields have time to mix.
            stretch = max(_MOST_TAIL_LENGTHS / 4 / (self._slowest * profile.x[-1]), 1.0)
            longer = self._solved(self._regridded(profile, self._slowest, ahead=stretch), self._slowest)
            if longer and (better := self._extrapolated(longer)):
                profile, best = longer, better
        for _ in range(_MOST_REFINEMENTS):
            if change < best.error + _GOAL * self._scale(profile):
                break
            finer = self._finer(profile, self._slowest)
            if finer is None or (better := self._extrapolated(finer)) is None:
                break
            profile, change, best = finer, abs(better.speed - best.speed), better
        return best._replace(error=best.error + change + _UNSEEN_IF_PULLED * self._scale(profile))

    def _margin_of(self, profile: Profile) -> float | None:
        return profile.speed - self._linear.speed if self._linear and self._is_marginal else None

    def refined(self, profile: Profile, decay: float | None = None) -> Wave | None:
        decay = decay or self._slowest
        profile, of_ends = self._with_long_ends(profile, decay)
        profile, of_grid = self._converged(profile, decay, _SURE_OF_MARGIN)
        if of_ends + of_grid == np.inf:
            return None
        margin, rounding = self._margin_of(profile), _ROUNDING * self._scale(profile)
        found: _Estimate | None = _Estimate(profile, profile.speed, of_grid)
        if margin is not None and margin > of_grid + of_ends + rounding:
            found = self._pushed(profile, decay)
        elif margin is not None:
            found, margin = self._pulled(profile, of_grid), min(margin, 0.0)
        return found and Wave(found.profile, found.speed, found.error + of_ends + rounding, margin)

    def continued(self, guess: Profile) -> Profile | None:
        """Into a stable state, from the wave at nearby parameters and on its grid."""
        self._work = 0.0
        return self._solved(guess, self._slowest)
