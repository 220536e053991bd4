"""Guesses at limit cycles, for shooting to confirm: from Poincaré return maps, close returns and ellipses.

Lengths are in the units of `Shooting`, which for a density are e-foldings.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...core.arrays import Array, Span
from ..equilibria.stability import Equilibrium
from ..integration.flow_maps import RETURN_ERROR, RETURN_TOLERANCE
from .shooting import CLOSED, SEGMENTS, Crossings, Shooting

#: The return map to a ray is sampled at these distances from the equilibrium.
_RADII = np.geomspace(1e-4, 300, 120)
#: A path that has not returned after so many time steps is taken to be lost.
_LAP_STEPS = 20_000
#: A change of sign in the gain of ln(radius) is a cycle if the gain there is below this, and else a jump of the map.
_CLOSING_GAIN = 1e-3
#: About a centre the gain is noise, with many changes of sign. Only so many on a ray are tried.
_MAX_ON_A_RAY = 12

#: A path settles for this many steps, and is then watched for at most twice as many.
_SETTLING_STEPS = 30_000
#: Most cycles attract so strongly that this many are enough, and are tried first.
_QUICK_SETTLING_STEPS = 2000
#: The most returns that are watched.
_RETURNS = 60
#: A density whose logarithm is below this has died out, and must not tilt the plane of section.
_DIED_OUT = -300
#: Orbits of up to this many loops are tried, which covers four period doublings.
_MAX_LOOPS = 16
#: A return after one or two loops is offered if its gap is below this. It is wide, to find unstable cycles in chaos.
_GAP_FOR_FEW = 0.1
#: After more loops it is narrow, since a chaotic flow has very many such cycles.
_GAP_FOR_MANY = 1e-4
#: Paths start at these distances from an equilibrium, in random directions.
_START_DISTANCES = (0.01, 0.01, 0.5, 0.5, 2.0, 2.0)
#: Ellipses about it have these sizes.
_ELLIPSE_SIZES = np.geomspace(0.02, 2, 9)


class _ReturnMap:
    """In the plane every cycle surrounds an equilibrium, so it is a fixed point of the return to a ray from one."""

    def __init__(self, shooting: Shooting, centre: Array, axis: int, direction: int) -> None:
        self._shooting, self._centre, self._direction = shooting, centre, direction
        # The ray points downwards, since 300 e-foldings upwards would make a density absurdly large.
        self._ray, self._across = -np.eye(2)[axis] * shooting.units[axis], np.eye(2)[1 - axis]

    def _lap(self, radius: float) -> tuple[float, float]:
        """The gain in ln(radius), and the time taken."""
        shooting, ray, place = self._shooting, self._ray, self._centre + radius * self._ray
        normal = self._across * np.sign(self._direction * shooting.velocity(place) @ self._across)
        times, places, _ = shooting.crossings(place, np.nan_to_num(normal), 1, self._direction, _LAP_STEPS)
        back = (places[0] - self._centre) @ ray / (ray @ ray) if len(times) else 0.0
        # A path that never returns has run into the centre, or has left for good.
        return (float(np.log(back / radius)), times[0]) if back > 0 else (np.nan, 0.0)

    def _gain(self, radius: float, if_lost: float = np.nan) -> float:
        gain, _ = self._lap(radius)
        return if_lost if np.isnan(gain) else gain

    def _within_dip(self, low: float, high: float, sign: float) -> list[Span]:
        """Two cycles that are about to merge may lie between samples whose gains have the same `sign`."""
        from scipy.optimize import minimize_scalar

        dip = minimize_scalar(lambda radius: sign * self._gain(radius, sign), bounds=(low, high), method="bounded")
        return [(low, dip.x), (dip.x, high)] if dip.fun < 0 else []

    def _brackets(self, radii: Array) -> list[Span]:
        gains = np.array([self._gain(radius) for radius in radii])
        brackets = [(radii[i], radii[i + 1]) for i in np.flatnonzero(gains[1:] * gains[:-1] < 0)]
        before, here, after = gains[:-2], np.abs(gains[1:-1]), gains[2:]
        is_dip = (here < np.minimum(np.abs(after), np.abs(before))) & (after * before > 0) & (here > RETURN_ERROR)
        for i in 1 + np.flatnonzero(is_dip):
            brackets += self._within_dip(radii[i - 1], radii[i + 1], np.sign(gains[i]))
        return brackets

    def guesses(self, radii: Array) -> Iterator[Array]:
        from scipy.optimize import brentq

        for low, high in self._brackets(radii)[:_MAX_ON_A_RAY]:
            if self._gain(low) * self._gain(high) < 0:
                radius = brentq(partial(self._gain, if_lost=0.0), low, high, xtol=RETURN_TOLERANCE, disp=False)
                gain, time = self._lap(radius)
                if abs(gain) < _CLOSING_GAIN:
                    yield self._shooting.guess(self._centre + radius * self._ray, time)


def _settled_returns(shooting: Shooting, start: Array, direction: int, settling_steps: int, count: int) -> Crossings:
    """After settling, the path's returns to the plane across it."""
    place = shooting.crossings(start, np.zeros(shooting.n), 1, direction, settling_steps).end
    normal = np.nan_to_num(direction * shooting.velocity(place) / shooting.units**2)
    normal[shooting.chart.logged & (place < _DIED_OUT)] = 0.0
    return shooting.crossings(place, normal, count, direction, 2 * settling_steps)


def close_returns(shooting: Shooting, start: Array, direction: int) -> Iterator[Array]:
    """Let a path settle, and offer the loops of it that most nearly close."""
    times, places, _ = _settled_returns(shooting, start, direction, _QUICK_SETTLING_STEPS, count=3)
    if len(times) < 3 or np.abs((places[-1] - places[-2]) / shooting.units).max() > CLOSED:
        times, places, _ = _settled_returns(shooting, start, direction, _SETTLING_STEPS, _RETURNS)
    for loops in range(1, min(len(times) - 1, _MAX_LOOPS + 1)):
        gaps = np.abs((places[loops:] - places[:-loops]) / shooting.units).max(1)
        at = int(np.argmin(gaps))
        if gaps[at] < (_GAP_FOR_FEW if loops <= 2 else _GAP_FOR_MANY):
            yield shooting.guess(places[at], times[at + loops] - times[at])
        if gaps[at] < CLOSED:
            # More loops would only repeat it.
            return


def ellipse(shooting: Shooting, state: Array, eigenvalue: complex, value: float = 0.0) -> Array:
    """Offsets of unit size, one to a segment, in the plane in which the flow turns about an equilibrium."""
    state = state[shooting.free]
    values, vectors = np.linalg.eig(shooting.kinetics.jacobian(state, shooting.parameters(value)))
    vector = vectors[:, np.argmin(np.abs(values - eigenvalue))] / np.where(shooting.chart.logged, state, 1.0)
    phases = np.exp(2j * np.pi * np.arange(SEGMENTS) / SEGMENTS)
    return np.outer(phases, vector / np.abs(vector / shooting.units).max()).real


def guesses_around(shooting: Shooting, point: Equilibrium, will_continue: bool) -> Iterator[Array]:
    """Each search runs both ways in time, since a cycle that repels in every direction attracts backwards.

    Continuation leads from a cycle to its close neighbours, so if that follows, half of the radii are enough.
    """
    centre, rng = shooting.place_of(point.state), np.random.default_rng(0)
    if shooting.n == 2 and point.kind != "saddle":
        for axis, direction in itertools.product((0, 1), (1, -1)):
            yield from _ReturnMap(shooting, centre, axis, direction).guesses(_RADII[::2] if will_continue else _RADII)
    is_absent = shooting.kinetics.factored & ~shooting.chart.logged
    for distance, direction in itertools.product(_START_DISTANCES, (1, -1)):
        offset = np.where(is_absent, 0.0, distance * shooting.units * rng.normal(size=shooting.n))
        yield from close_returns(shooting, centre + offset, direction)


def ellipses_around(shooting: Shooting, point: Equilibrium) -> Iterator[Array]:
    """Beyond the plane there are saddle cycles, which attract in neither direction of time."""
    if shooting.n > 2:
        for eigenvalue, size in itertools.product(point.eigenvalues[point.eigenvalues.imag > 0], _ELLIPSE_SIZES):
            nodes = shooting.place_of(point.state) + size * ellipse(shooting, point.state, eigenvalue)
            yield np.append(nodes, [np.log(2 * np.pi / eigenvalue.imag), 0.0])
