"""Cut a function on the line into panels, on each of which it is a polynomial to about 12 digits.

A panel holds the values at its Gauss-Legendre nodes. The last terms of the Legendre series through them estimate the
error, and a panel with too much is halved.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..core.arrays import ACCUMULATED_ROUNDING, ROUNDING, UNDERFLOW, Array
from .base import KernelError

Profile = Callable[[Array], Array]

TERMS = 16
NODES, WEIGHTS = legendre.leggauss(TERMS)
#: values @ TO_LEGENDRE are the coefficients of the series.
TO_LEGENDRE = legendre.legvander(NODES, TERMS - 1) * WEIGHTS[:, None] * (np.arange(TERMS) + 0.5)
#: A fraction of the integral that is lost in rounding.
NEGLIGIBLE = 1e-17

_NEAR_ENDS = np.array([-1 + 1e-9, 1 - 1e-9])
#: A panel with a jump never fits its own values to rounding. It may leave this error, relative to the whole integral.
_ERROR_IN_INTEGRAL = 1e-13
#: Far tails set the speed of fronts, so they keep this error relative to their own values.
_TAIL_ERROR = 1e-9
#: That stops at panels of this fraction of their distance, or a tail that is not smooth would be halved without end.
_NARROWEST_IN_TAIL = 0.02
#: Relative to its distance, the narrowest panel whose nodes double precision still tells apart.
_NARROWEST = 1e-13
#: A peak at 0 that this many halvings do not resolve is refused.
_MAX_HALVINGS = 60
#: So is a formula that needs more panels than this.
_MAX_PANELS = 20_000

#: A formula is first sampled this often to an octave. A ring thinner than 1% of its radius may be missed.
_PER_OCTAVE = 64
_DISTANCES = 2.0 ** np.arange(-50, 70, 1 / _PER_OCTAVE)
#: Relative to the largest value, one that has died away. It is far below any tail that a front can feel.
_DIED_AWAY = 1e-100
#: Relative to the fullest octave, the most of the integral that the farthest one may hold. More means that it diverges.
_MAX_AT_INFINITY = 1e-9
#: The same for the nearest octave. It is looser, since halving goes on towards 0.
_MAX_AT_ZERO = 1e-4
#: The innermost panel reaches out to the first octave that holds this fraction of the fullest one.
_CORE_FRACTION = 0.1
#: A tail is exponential if the ratio of its decay rates in two successive octaves is near 1. Below this, it is fat.
_SLOWING = 0.97
#: Above this, it falls faster than any exponential.
_QUICKENING = 1.05


class Panels(NamedTuple):
    #: It is smooth between the edges, and zero outside them.
    profile: Profile
    edges: Array
    #: See `Kernel.tail_rates`.
    tail_rates: tuple[float, float]


def centres_and_halves(edges: Array) -> tuple[Array, Array]:
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2


def gauss_nodes(edges: Array) -> Array:
    """The places [panel, node]."""
    centres, halves = centres_and_halves(edges)
    return centres[:, None] + halves[:, None] * NODES


def _is_unresolved(profile: Profile, edges: Array) -> Array:
    centres, halves = centres_and_halves(edges)
    samples = profile(gauss_nodes(edges))
    series = samples @ TO_LEGENDRE
    # A jump can hide between the outermost node and the edge.
    ends = profile(centres[:, None] + halves[:, None] * _NEAR_ENDS)
    error = np.abs(series[:, -2:]).sum(1) + np.abs(legendre.legval(_NEAR_ENDS, series.T) - ends).max(1)
    size, mass, distances = np.abs(samples).max(1), halves @ (np.abs(samples) @ WEIGHTS), np.abs(centres)
    unresolved = (error > ACCUMULATED_ROUNDING * size) & (error * halves > _ERROR_IN_INTEGRAL * mass)
    in_tail = (distances > 2 * halves) & (halves > _NARROWEST_IN_TAIL * distances) & samples.all(1)
    unresolved |= in_tail & (error > _TAIL_ERROR * size)
    return unresolved & (halves > _NARROWEST * distances)


def _refined(profile: Profile, edges: Array) -> Array:
    for _ in range(_MAX_HALVINGS):
        unresolved = _is_unresolved(profile, edges)
        if not unresolved.any():
            return edges
        if len(edges) > _MAX_PANELS:
            break
        centres, _ = centres_and_halves(edges)
        edges = np.sort(np.concatenate([edges, centres[unresolved]]))
    raise KernelError("it is too rough or too sharply peaked to integrate to 12 digits")


def _tail_rate(sizes: Array) -> float:
    """The exponential rate at which the sizes at _DISTANCES fall, judged just before they underflow."""
    last = np.flatnonzero(sizes > UNDERFLOW * sizes.max())[-1] if sizes.any() else 0
    if last == len(_DISTANCES) - 1:
        return 0.0
    ends_abruptly = sizes[last] > _DIED_AWAY * sizes.max()
    if last < 2 * _PER_OCTAVE or ends_abruptly:
        return np.inf
    octaves = [last - 2 * _PER_OCTAVE, last - _PER_OCTAVE, last]
    with np.errstate(divide="ignore", invalid="ignore"):
        inner, outer = -np.diff(np.log(sizes[octaves])) / np.diff(_DISTANCES[octaves])
    if not np.isfinite(inner) or outer > _QUICKENING * inner:
        return np.inf
    return float(outer) if outer > _SLOWING * inner else 0.0


def _sizes(values: Array) -> Array:
    """|values| at _DISTANCES, with zeros from where they overflow, as x^9 exp(-x) does after it has died away."""
    sizes = np.abs(values)
    undefined = np.flatnonzero(~np.isfinite(sizes))
    if undefined.size:
        first = undefined[0]
        if first == 0 or sizes[first - 1] > _DIED_AWAY * sizes[:first].max():
            raise KernelError(f"it is not finite at distance {_DISTANCES[first]:.3g}")
        sizes[first:] = 0.0
    return sizes


def panels_of(formula: Profile, dimension: int) -> Panels:
    """The formula, cut off where it is negligible. In two dimensions its argument is the distance."""

    def raw(x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(formula(np.abs(x) if dimension == 2 else x), x.shape).astype(float)

    left, right = sides = np.array([_sizes(raw(-_DISTANCES)), _sizes(raw(_DISTANCES))])
    # On a logarithmic grid, these are in proportion to each sample's part of the integral.
    contributions = sides.max(0) * _DISTANCES**dimension
    if not contributions.any():
        return Panels(np.zeros_like, np.array([-1.0, 0.0, 1.0]), (np.inf, np.inf))
    if contributions[-1] > _MAX_AT_INFINITY * contributions.max():
        raise KernelError("it does not fall off fast enough to have a finite integral")
    if contributions[0] > _MAX_AT_ZERO * contributions.max():
        raise KernelError("it is too sharply peaked at x = 0")
    rates = (_tail_rate(left), _tail_rate(right))
    floor = NEGLIGIBLE if min(rates) == 0 else _DIED_AWAY
    # Edges lie at each octave, at the peak, and on both sides of where the formula switches on or off.
    first = np.flatnonzero(contributions > _CORE_FRACTION * contributions.max())[0] // _PER_OCTAVE * _PER_OCTAVE
    last = min(np.flatnonzero(contributions > floor * contributions.max())[-1] + 1, len(_DISTANCES) - 1)
    switches = np.flatnonzero(np.diff(sides[:, :last] > 0).any(0))
    peak = int(np.argmax(contributions))
    radii = np.unique(_DISTANCES[np.r_[first:last:_PER_OCTAVE, last, peak, switches, switches + 1]])

    def profile(x: Array) -> Array:
        return np.where(np.abs(x) <= radii[-1], np.nan_to_num(raw(x), posinf=0.0, neginf=0.0), 0.0)

    return Panels(profile, _refined(profile, np.concatenate([-radii[::-1], [0.0], radii])), rates)


#: The innermost ring spans a wide range of s, so it is integrated in this many parts.
_PARTS_OF_DISC = 4
#: Relative to that ring's radius, the least |x| used. The integral is even in x, and so flat to rounding below it.
_MIN_OFFSET = ROUNDING**0.5


def projected(radial: Panels) -> Panels:
    """The integral over y of a radial function f: its Abel transform 2 ∫ f(r) r ds, with r = |x| cosh s.

    That substitution keeps the integrand smooth where the radius has a kink at the origin.
    """
    radii = np.unique(np.abs(radial.edges))

    def profile(x: Array) -> Array:
        distances = np.abs(x).reshape(-1, 1)
        total = np.zeros(len(distances))
        for inner, outer in itertools.pairwise(radii):
            meets_ring = distances[:, 0] < outer
            offset = np.maximum(distances[meets_ring], _MIN_OFFSET * radii[1])
            low, high = (np.arccosh(np.maximum(radius / offset, 1)) for radius in (inner, outer))
            parts = _PARTS_OF_DISC if inner == 0 else 1
            half = (high - low) / (2 * parts)
            for middle in (np.arange(parts) + 0.5) / parts:
                r = offset * np.cosh(low + (high - low) * middle + half * NODES)
                total[meets_ring] += 2 * half[:, 0] * ((radial.profile(r) * r) @ WEIGHTS)
        return total.reshape(np.shape(x))

    return Panels(profile, _refined(profile, np.concatenate([-radii[:0:-1], radii])), radial.tail_rates)
