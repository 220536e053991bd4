"""The travelling-wave solver: refine a simulated front or pulse to its wave, and say whether it is pulled.

At the linear speed an edge is (αξ + β) exp(-λξ). The front is pulled if α > 0 and pushed if α < 0 (Ebert and van
Saarloos). So the grid ends, some way ahead, in a pure exp(-λξ). The wave is then slower than the linear speed in the
first case and faster in the second, in proportion to α, however small that is.

A pulled wave's speed is extrapolated from ever longer grids, on which it lacks 1/length². For a pushed one, the grid is
made to end in the steeper tail that belongs to its own speed. The error bar adds up the last changes of speed with
the spacing and with the length of the grid (see `error_bars`).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array
from ...pde.stencil.space.weights import ORDER
from ..theory.edge import Edge
from ..theory.spreading import Spreading
from .error_bars import SAFETY
from .moving_frame import MAX_DECAY_PER_CELL, MovingFrame, WaveProfile
from .scales import E_FOLDINGS, Scales

#: The relative change of speed at which the refinement ends. The ends of the profile settle to the same share.
_TOLERANCE = 2e-8
#: The spacing is divided by this at a time, which at eighth order lessens the error fifteenfold.
_REFINEMENT = 1.4
#: This many refinements gain nine digits. A wave that needs more is not smooth.
_MAX_REFINEMENTS = 8
#: An end that has not settled is doubled in length at most this often.
_MAX_DOUBLINGS = 5
#: The sign of the margin is sure once a finer grid changes it by less than this share.
_MARGIN_TOLERANCE = 0.05
#: The most steps in the search for a pushed wave's decay rate.
_MAX_TAIL_ITERATIONS = 12

#: The first grid reaches at least this many tail lengths ahead, where the law of 1/length² has set in.
_MIN_TAIL_LENGTHS = 40
#: It reaches this many kernel widths farther, since the edge is linear only where no kernel links it to the wake.
_KERNEL_WIDTHS = 2
#: On a longer grid than this many tail lengths, the tail underflows.
_MAX_TAIL_LENGTHS = 600
#: A pulled wave whose speed misses the linear one by this share is solved again on the longest grids.
_MAX_MISS_ON_SHORT_GRIDS = 3e-5
#: Below this share of its size, a simulated tail is replaced by the exponential.
_TRUSTED_TAIL = 1e-4
#: A field's own decay rate is read between these shares of the grid ahead, away from the front and from the end.
_WITHIN_TAIL = (0.5, 0.75)
#: It has a tail of its own if that rate is below this share of the leading field's.
_SHALLOWER = 0.8

#: The most operations in one factorisation, which then takes about half a second.
_MAX_WORK = 1e10
#: The most in all factorisations for one wave. Beyond that, the best grid so far gives the result.
_MAX_TOTAL_WORK = 12 * _MAX_WORK
#: The most unknowns, which bounds the memory where the band is narrow.
_MAX_UNKNOWNS = 2**17
#: A longer or finer grid that only confirms the speed may take this share of `_MAX_WORK`.
_WORK_SHARE_TO_CONFIRM = 0.02
#: A pulled wave is solved on several grids, so each is cut to this share of it.
_WORK_SHARE_IF_PULLED = 0.5
#: Its grid may always grow by this many tail lengths, so that the speeds differ enough to extrapolate.
_MIN_GROWTH = 240


@dataclass(frozen=True, eq=False)
class Wave:
    profile: WaveProfile
    speed: float
    error: float
    #: The excess over the linear speed on a grid that ends in exp(-λξ): positive if it is pushed, and smooth in the
    #: parameters. None without a steady edge.
    margin: float | None


class _Estimate(NamedTuple):
    profile: WaveProfile
    speed: float
    #: Without the safety factor.
    error: float


def _own_decays(profile: WaveProfile, decay: float) -> Array:
    """As [field, 1]: `decay`, unless the field trails a shallower tail of its own."""
    near, far = (profile.origin + round(share * (len(profile.x) - profile.origin - 1)) for share in _WITHIN_TAIL)
    with np.errstate(all="ignore"):
        own = np.log(profile.departures[:, near] / profile.departures[:, far]) / ((far - near) * profile.spacing)
    own[profile.field] = decay
    return np.where((own > 0) & (own < _SHALLOWER * decay), own, decay)[:, None]


def _resampled(profile: WaveProfile, spacing: float, behind: float, ahead: float, decay: float) -> WaveProfile:
    """On a grid that reaches this far to either side: level behind, and exponential ahead."""
    from scipy.interpolate import make_interp_spline

    old, origin = profile.x, round(behind / spacing)
    x = np.arange(-origin, round(ahead / spacing) + 1) * spacing
    inside = np.clip(x, old[0], old[-1])
    # With the tail's decay taken out, smoothly, the spline keeps its digits.
    tilt = np.logaddexp(0, decay * old), np.logaddexp(0, decay * inside)
    beyond = _own_decays(profile, decay) * np.maximum(x - inside, 0)
    values = make_interp_spline(old, profile.departures * np.exp(tilt[0]), 5, axis=1)(inside)
    return WaveProfile(values * np.exp(-tilt[1] - beyond), spacing, profile.speed, profile.field, origin)


def has_steady_edge(linear: Spreading | None) -> bool:
    return bool(linear and linear.decay_rate and not linear.frequency and not linear.anomalous)


class WaveSolver:
    def __init__(self, edge: Edge, linear: Spreading | None, scales: Scales) -> None:
        self._edge, self._linear, self._scales = edge, linear, scales
        self._kernel_reach = _KERNEL_WIDTHS * max((float(kernel.width) for kernel in edge.kernels), default=0.0)
        self._has_steady_edge, self._work = has_steady_edge(linear), 0.0
        self._slowest = (linear and linear.decay_rate) or 1 / scales.length

    def _tail_speed(self, decay: float) -> float:
        assert self._linear is not None
        with np.errstate(all="ignore"):
            return float(self._edge.rates(self._linear.leaders, decay).real.max() / decay)

    def _steep_decay(self, speed: float) -> float:
        """That of the steeper tail which moves at this speed, if there is one."""
        from scipy.optimize import brentq

        low = self._slowest
        if not self._has_steady_edge or not self._tail_speed(low) < speed:
            return low
        assert self._linear is not None
        steepest = self._edge.steepest(self._linear.leaders)
        for _ in range(_MAX_TAIL_ITERATIONS):
            if self._tail_speed(high := min(2 * low, (low + steepest) / 2)) >= speed:
                return brentq(lambda decay: self._tail_speed(decay) - speed, low, high, xtol=SOLVER_NOISE * low)
            low = high
        return self._slowest

    def _solved(self, guess: WaveProfile, decay: float, share: float = 1.0) -> WaveProfile | None:
        frame = MovingFrame(self._edge, guess, decay, is_weighted=self._linear is not None)
        is_too_long = self._linear is not None and decay * guess.x[-1] > _MAX_TAIL_LENGTHS
        is_too_costly = frame.work > share * _MAX_WORK or self._work > _MAX_TOTAL_WORK
        if is_too_long or is_too_costly or guess.departures.size > _MAX_UNKNOWNS:
            return None
        found = frame.solve()
        self._work += frame.factorisations * frame.work
        if found is None or not self._linear:
            return found
        # An edge that changes sign belongs to another, slower wave.
        edge = found.departures[found.field, found.origin :]
        is_resolved = np.abs(edge) > _TRUSTED_TAIL * np.exp(-self._slowest * found.x[found.origin :]) * abs(edge[0])
        return None if self._has_steady_edge and (edge * edge[0] < 0)[is_resolved].any() else found

    def _regridded(
        self, profile: WaveProfile, decay: float, finer: float = 1.0, behind: float = 1.0, ahead: float = 1.0
    ) -> WaveProfile:
        x = profile.x
        return _resampled(profile, profile.spacing / finer, -behind * x[0], ahead * x[-1], decay)

    def first(self, guess: WaveProfile, is_pushed: bool) -> tuple[WaveProfile, float] | None:
        """The wave on the coarsest grid, and the decay rate at its end. `is_pushed` only if that is certain."""
        decay = self._steep_decay(guess.speed) if is_pushed else self._slowest
        if self._linear is None:
            found = self._solved(guess, decay)
            return (found, decay) if found else None
        leader = np.abs(guess.departures[guess.field])
        last = np.flatnonzero(leader > _TRUSTED_TAIL * leader.max())[-1]
        if self._has_steady_edge and not is_pushed:
            # A wake that reaches ahead may hold the edge down, as far as the maximum of U exp(λξ).
            with np.errstate(divide="ignore"):
                last = max(last, np.argmax(np.log(leader) + decay * guess.x))
            guess = replace(guess, speed=self._linear.speed)
        trusted = replace(guess, departures=guess.departures[:, : last + 1])
        ahead = max(trusted.x[-1] + E_FOLDINGS / decay, _MIN_TAIL_LENGTHS / decay + self._kernel_reach)
        spacing = min(guess.spacing, MAX_DECAY_PER_CELL / decay)
        share = 1.0 if is_pushed else _WORK_SHARE_IF_PULLED
        found = self._solved(_resampled(trusted, spacing, -guess.x[0], ahead, decay), decay, share)
        return (found, decay) if found else None

    def _scale(self, profile: WaveProfile) -> float:
        return self._scales.speed_scale(profile.speed)

    def _unsettled_ends(self, profile: WaveProfile) -> tuple[bool, bool]:
        """Whether the grid is too short behind, and ahead."""
        rear = profile.departures[:, : max(profile.origin // 10, 2)]
        is_unsettled_ahead = (np.abs(profile.departures[:, -1]) > _TOLERANCE * profile.sizes).any()
        return bool((np.ptp(rear, axis=1) > _TOLERANCE * profile.sizes).any()), bool(is_unsettled_ahead)

    def _with_long_ends(self, profile: WaveProfile, decay: float) -> tuple[WaveProfile, float]:
        """On a grid whose ends have settled. With the last change of speed if they have not, and else 0."""
        change = np.inf
        for _ in range(_MAX_DOUBLINGS):
            behind, ahead = self._unsettled_ends(profile)
            if not (behind or ahead):
                return profile, 0.0
            # A front that its edge pulls does not feel its rear.
            is_needed = ahead or (self._margin_of(profile) or 0.0) >= 0
            longer = self._regridded(profile, decay, behind=2.0 if behind else 1.0, ahead=2.0 if ahead else 1.0)
            share = 1.0 if is_needed and change > _TOLERANCE * self._scale(profile) else _WORK_SHARE_TO_CONFIRM
            if (found := self._solved(longer, decay, share)) is None:
                break
            change, profile = abs(found.speed - profile.speed), found
        return profile, change if is_needed else 0.0

    def _finer(self, profile: WaveProfile, decay: float, share: float = 1.0) -> WaveProfile | None:
        return self._solved(self._regridded(profile, decay, finer=_REFINEMENT), decay, share)

    def _converged(self, profile: WaveProfile, decay: float, before: float | None) -> tuple[WaveProfile, float]:
        """On finer grids, until the error is negligible. With that error. `before` is the last change, if there is one.

        The error is the last change of speed, which holds if each refinement at least halves it. But where the error
        changes sign, two grids may agree by chance. So no change counts as less than the one before it, reduced at the
        stencils' order; and a first change is confirmed by a second, if that is cheap. A first pass, without `before`,
        also ends once the sign of the margin is sure.
        """
        error, tolerance = np.inf, _TOLERANCE * self._scale(profile)
        margin_share = _MARGIN_TOLERANCE if before is None else 0.0
        for _ in range(_MAX_REFINEMENTS):
            if (finer := self._finer(profile, decay, _WORK_SHARE_TO_CONFIRM if error < tolerance else 1.0)) is None:
                break
            change, profile = abs(finer.speed - profile.speed), finer
            error = max(change, (before or 0.0) / _REFINEMENT**ORDER)
            has_sure_margin = error < margin_share * abs(self._margin_of(profile) or 0.0)
            if has_sure_margin or (before is not None and error < tolerance):
                break
            before = change
        return profile, error

    def _with_own_tail(self, profile: WaveProfile, decay: float) -> tuple[WaveProfile, float]:
        """The wave that ends in the tail of its own speed, by the secant method on the decay rate. With its error."""
        tried: list[tuple[float, float]] = []
        for _ in range(_MAX_TAIL_ITERATIONS):
            tried.append((decay, profile.speed - self._tail_speed(decay)))
            following = self._steep_decay(profile.speed)
            if len(tried) > 1 and tried[-1][1] != tried[-2][1]:
                (first, before), (second, now) = tried[-2:]
                following = max(second - now * (second - first) / (now - before), self._slowest)
            if (found := self._solved(profile, following)) is None:
                break
            change, profile, decay = abs(found.speed - profile.speed), found, following
            if change < SOLVER_NOISE * self._scale(profile):
                return profile, change
        return profile, abs(profile.speed - self._tail_speed(decay))

    def _pushed(self, profile: WaveProfile, decay: float, of_grid: float) -> _Estimate:
        profile, _ = self._with_own_tail(profile, decay)
        profile, of_grid = self._converged(profile, decay := self._steep_decay(profile.speed), of_grid)
        profile, of_tail = self._with_own_tail(profile, decay)
        return _Estimate(profile, profile.speed, of_grid + of_tail)

    def _room_ahead(self, profile: WaveProfile) -> float:
        """By how much the grid can grow before its tail underflows, or before it costs too much."""
        work = MovingFrame(self._edge, profile, self._slowest, is_weighted=True).work
        affordable = (_WORK_SHARE_IF_PULLED * _MAX_WORK / work - 1) * float(np.ptp(profile.x))
        before_underflow = (_MAX_TAIL_LENGTHS - 1) / self._slowest - profile.x[-1]
        return min(max(affordable, _MIN_GROWTH / self._slowest), before_underflow)

    def _extrapolated(self, profile: WaveProfile) -> _Estimate | None:
        """To an endless grid by Richardson's rule, from lengths that double twice as far as there is room.

        Aitken's rule takes the order from the speeds, and so gives the error. It sees the order fall to one where the
        front is about to be pushed. Where the two agree by chance, the next term of the series in (π/λL)² remains.
        """
        long, decay = [profile], self._slowest
        growth = min(profile.x[-1], self._room_ahead(profile) / 3)
        for more in (growth, 2 * growth):
            longer = self._regridded(long[-1], decay, ahead=1 + more / long[-1].x[-1])
            if (found := self._solved(longer, decay)) is None:
                return None
            long.append(found)
        if (self._margin_of(long[-1]) or 0.0) > _TOLERANCE * self._scale(profile) / _MARGIN_TOLERANCE:
            # What pushes it lies beyond the first grid.
            return None
        first, second = (float(gain) for gain in np.diff([found.speed for found in long]))
        by_richardson, by_aitken = second / (2**2 - 1), abs(first) + abs(second)
        if first > second > 0:
            by_aitken = min(second**2 / (first - second), by_aitken)
        next_term = abs(by_richardson) * (np.pi / (decay * long[1].x[-1])) ** 2
        return _Estimate(long[-1], long[-1].speed + by_richardson, max(abs(by_aitken - by_richardson), next_term))

    def _pulled(self, profile: WaveProfile, change: float) -> _Estimate | None:
        """`change` is that of the speed from the last coarser grid."""
        if (best := self._extrapolated(profile)) is None:
            return None
        assert self._linear is not None
        if abs(best.speed - self._linear.speed) > _MAX_MISS_ON_SHORT_GRIDS * self._scale(profile):
            # The law of 1/length² holds only on grids along which the fields have time to mix.
            stretch = max(_MAX_TAIL_LENGTHS / 4 / (self._slowest * profile.x[-1]), 1.0)
            longer = self._solved(self._regridded(profile, self._slowest, ahead=stretch), self._slowest)
            if longer and (better := self._extrapolated(longer)):
                profile, best = longer, better
        for _ in range(_MAX_REFINEMENTS):
            if change < SAFETY * best.error + _TOLERANCE * self._scale(profile):
                break
            finer = self._finer(profile, self._slowest)
            if finer is None or (better := self._extrapolated(finer)) is None:
                break
            profile, change, best = finer, abs(better.speed - best.speed), better
        return best._replace(error=best.error + change)

    def _margin_of(self, profile: WaveProfile) -> float | None:
        return profile.speed - self._linear.speed if self._linear and self._has_steady_edge else None

    def refined(self, profile: WaveProfile, decay: float | None = None) -> Wave | None:
        decay = decay or self._slowest
        profile, of_ends = self._with_long_ends(profile, decay)
        profile, of_grid = self._converged(profile, decay, None)
        if of_ends + of_grid == np.inf:
            return None
        margin, of_newton = self._margin_of(profile), SOLVER_NOISE * self._scale(profile)
        found: _Estimate | None = _Estimate(profile, profile.speed, of_grid)
        if margin is not None and margin > of_grid + of_ends + of_newton:
            found = self._pushed(profile, decay, of_grid)
        elif margin is not None:
            found, margin = self._pulled(profile, of_grid), min(margin, 0.0)
        return found and Wave(found.profile, found.speed, SAFETY * (found.error + of_ends) + of_newton, margin)

    def continued(self, guess: WaveProfile) -> WaveProfile | None:
        """From the wave at nearby parameters, and on its grid. Only for a wave into a stable state."""
        self._work = 0.0
        return self._solved(guess, self._slowest)
