"""Kernels from a formula or a table, held as Legendre polynomials on panels.

Each panel's Fourier integral is known in closed form (Filon's method): ∫ P_n(s) exp(-izs) ds = 2 (-i)^n j_n(z) over
[-1, 1], with the spherical Bessel function j_n. So the transform keeps its accuracy at any k, and jumps or kinks cost
only a few more panels.
"""

from functools import cached_property

import numpy as np

from ..core.arrays import SOLVER_NOISE, Array
from .base import Kernel, KernelError
from .panels import (
    NEGLIGIBLE,
    NODES,
    TO_LEGENDRE,
    WEIGHTS,
    Panels,
    Profile,
    centres_and_halves,
    gauss_nodes,
    panels_of,
    projected,
)

#: Relative to ∫|K|, a bound on the error of an integral over all panels.
_INTEGRAL_ERROR = 1e-10
_AS_WRITTEN = "Add normalise = false to use it as written"
#: Below this |z| Gauss's rule is exact to rounding. Above it, the upward recurrence for j_n is stable enough.
_OSCILLATORY_FROM = 7
#: The fraction of ∫|K| within the distance `width`; about one standard deviation of a Gaussian.
_WITHIN_WIDTH = 0.7
#: The fraction within the distance `ripple`, which is then beyond every edge that matters.
_WITHIN_RIPPLE = 0.999
#: What lies beyond this many widths is a smooth tail, which puts no ripples in the transform.
_FARTHEST_RIPPLE = 4
#: Relative to the peak, the least value from which an exponential tail is continued. Its reciprocal must not overflow.
_MIN_IN_TAIL = 1e-200
#: Panels are integrated together up to this many pairs of a panel and a wavenumber, which fit the processor's cache.
_BLOCK = 4096


def _panel_integrals(samples: Array, z: Array) -> Array:
    """∫ p(s) exp(-izs) ds over [-1, 1], as [panel, z], for the polynomials p with `samples` at the Gauss nodes."""
    result = np.empty(z.shape, complex)
    slow = np.abs(z) < _OSCILLATORY_FROM
    weighted = (samples * WEIGHTS)[np.nonzero(slow)[0]]
    result[slow] = np.einsum("in,in->i", np.exp(-1j * z[slow, None] * NODES), weighted)
    fast, panels = z[~slow], np.nonzero(~slow)[0]
    if fast.size:
        # These are j_(n-1) and j_n, from n = 0 on.
        lower, current = np.cos(fast) / fast, np.sin(fast) / fast
        total = np.zeros(fast.shape, complex)
        for n, coefficients in enumerate((samples @ TO_LEGENDRE).T):
            total += (2 * (-1j) ** n * coefficients)[panels] * current
            lower, current = current, (2 * n + 1) / fast * current - lower
        result[~slow] = total
    return result


def _net(integral: float, absolute: float) -> float:
    """An integral, or exactly 0 if its parts cancel to within their own error."""
    return integral if abs(integral) > _INTEGRAL_ERROR * absolute else 0.0


def _unscalable(integral: float) -> KernelError:
    return KernelError(f"its integral is {integral:.3g}, so it cannot be scaled to unit mass. {_AS_WRITTEN}")


class ZeroKernel(Kernel):
    """A kernel that a parameter has switched off."""

    mass = 0.0
    width = 0.0

    def values(self, x: Array) -> Array:
        return np.zeros(np.shape(x))

    def radial(self, distance: Array) -> Array:
        return np.zeros(np.shape(distance))

    def transform(self, k: Array) -> Array:
        return np.zeros(np.shape(k))

    def pieces(self, rate: float = 0.0) -> Array:
        return np.zeros(1)


class Piecewise(Kernel):
    """A function on panels; with `normalise`, scaled to unit mass."""

    def __init__(self, written: Panels, dimension: int, normalise: bool) -> None:
        self._written, panels = written.profile, projected(written) if dimension == 2 else written
        self._profile, self._edges, self.tail_rates = panels
        self._centres, self._halves = centres_and_halves(panels.edges)
        nodes = gauss_nodes(panels.edges)
        samples = self._profile(nodes)
        absolute = self._halves * (np.abs(samples) @ WEIGHTS)
        integral = _net(float(self._halves @ (samples @ WEIGHTS)), absolute.sum())
        if normalise and not integral > SOLVER_NOISE * absolute.sum():
            raise _unscalable(integral)
        self._divisor = integral if normalise else 1.0
        self.mass, self.factor = integral / self._divisor, 1 / self._divisor
        self._samples = samples / self._divisor
        #: Each panel's fraction of ∫|K|.
        self._fractions = absolute / absolute.sum()
        mirrored = self._profile(-nodes)
        self.symmetric, self.odd = (
            bool(self._halves @ (np.abs(mirrored - sign * samples) @ WEIGHTS) < _INTEGRAL_ERROR * absolute.sum())
            for sign in (1, -1)
        )
        self.width = self._distance_holding(_WITHIN_WIDTH)
        self.ripple = min(self._distance_holding(_WITHIN_RIPPLE), _FARTHEST_RIPPLE * self.width)

    def _distance_holding(self, fraction: float) -> float:
        outwards = np.argsort(np.abs(self._centres))
        reach = (np.abs(self._centres) + self._halves)[outwards]
        return reach[np.searchsorted(np.cumsum(self._fractions[outwards]), fraction)]

    def values(self, x: Array) -> Array:
        return self._profile(np.asarray(x, float)) / self._divisor

    def radial(self, distance: Array) -> Array:
        return self._written(distance) / self._divisor

    def _significant(self, rate: float) -> Array:
        """The panels that count in K(x) exp(rate |x|). It may diverge on one side, which must not hide the other."""
        with np.errstate(divide="ignore"):
            weight = np.log(self._fractions) + rate * np.abs(self._centres)
        return np.flatnonzero(weight > np.log(NEGLIGIBLE * self._fractions.max()))

    def pieces(self, rate: float = 0.0) -> Array:
        kept = self._significant(rate)
        return self._edges[kept[0] : kept[-1] + 2]

    @cached_property
    def _exponential_tails(self) -> list[tuple[int, float, float]]:
        """For each side that has one: its sign, its rate, and the last edge at which the kernel has not underflowed."""
        seen = self._edges[np.abs(self.values(self._edges)) > _MIN_IN_TAIL * np.abs(self._samples).max()]
        rates = zip((-1, 1), self.tail_rates, strict=True)
        return [(side, rate, side * (side * seen).max()) for side, rate in rates if 0 < rate < np.inf]

    def transform(self, k: Array) -> Array:
        k = np.asarray(k)
        distinct, position = np.unique(k, return_inverse=True)
        panels = self._significant(np.abs(k.imag).max(initial=0.0))
        total = np.zeros(distinct.shape, complex)
        for side, rate, end in self._exponential_tails if k.imag.any() else ():
            # Near the rate at which the transform diverges, it comes from ever farther out than any panel.
            panels = panels[side * self._centres[panels] < side * end]
            total += self.values(np.array(end)) * np.exp(-1j * distinct * end) / (rate + 1j * side * distinct)
        together = max(_BLOCK // max(len(distinct), 1), 1)
        for first in range(0, len(panels), together):
            block = panels[first : first + together]
            halves, centres = self._halves[block, None], self._centres[block, None]
            shifts = halves * np.exp(-1j * distinct * centres)
            total += (shifts * _panel_integrals(self._samples[block], distinct * halves)).sum(0)
        total[distinct == 0] = self.mass
        result = total[position].reshape(k.shape)
        if np.iscomplexobj(k):
            return result
        if self.symmetric:
            return result.real
        return 1j * result.imag if self.odd else result


def _kernel(panels: Panels, dimension: int, normalise: bool) -> Kernel:
    samples = panels.profile(gauss_nodes(panels.edges))
    if not samples.any():
        if normalise:
            raise KernelError(f"it is zero everywhere. {_AS_WRITTEN}")
        return ZeroKernel()
    kernel = Piecewise(panels, dimension, normalise)
    kernel.changes_sign = bool(min(samples.max(), -samples.min()) > _INTEGRAL_ERROR * np.abs(samples).max())
    return kernel


def from_formula(formula: Profile, dimension: int = 1, normalise: bool = True) -> Kernel:
    """The kernel formula(x); in two dimensions x is the distance."""
    return _kernel(panels_of(formula, dimension), dimension, normalise)


def formula_mass(formula: Profile, dimension: int) -> float:
    """The integral over the line or the plane, without the cost of making the kernel."""
    profile, edges, _ = panels_of(formula, dimension)
    nodes, halves = gauss_nodes(edges), np.diff(edges) / 2
    # The panels cover each radius twice, so a ring counts π|x| on each side.
    samples = profile(nodes) * (np.pi * np.abs(nodes) if dimension == 2 else 1.0)
    return _net(float(halves @ (samples @ WEIGHTS)), float(halves @ (np.abs(samples) @ WEIGHTS)))


def from_table(distances: Array, weights: Array, dimension: int = 1, normalise: bool = True) -> Kernel:
    """Straight lines between the rows, zero beyond. Without negative distances the table is mirrored."""
    order = np.argsort(distances)
    distances, weights = np.asarray(distances, float)[order], np.asarray(weights, float)[order]
    if len(distances) < 2:
        raise KernelError("a table needs at least two rows")
    if (repeated := distances[1:][np.diff(distances) == 0]).size:
        raise KernelError(f"the distance {repeated[0]:g} is listed twice")
    mirrored = distances[0] >= 0
    if dimension == 2 and not mirrored:
        raise KernelError("a kernel in two dimensions is radial, so its distances cannot be negative")

    def profile(x: Array) -> Array:
        if mirrored:
            return np.interp(np.abs(x), distances, weights, right=0.0)
        return np.interp(x, distances, weights, left=0.0, right=0.0)

    edges = np.union1d(-distances, np.append(distances, 0.0)) if mirrored else distances
    return _kernel(Panels(profile, edges, (np.inf, np.inf)), dimension, normalise)
