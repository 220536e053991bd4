"""The characteristic equation of small modes: det(λ - J(λ)) = 0, with J(λ) = A + Σ_j B_j exp(-λτ_j).

Without delays its roots are the eigenvalues of A. For a map λ is a multiplier, and the factor is λ^(-τ_j).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.matrices import eigenvalues
from ..core.solvers.delay_roots import DelayEquations, rightmost_roots

#: The most collocation points in a scan over many modes, which needs only the leading roots, and needs them quickly.
_POINTS_IN_SCAN = 34
#: The roots that it finds beyond the number of fields: one more conjugate pair.
_EXTRA_ROOTS_IN_SCAN = 2
#: The most points for a thorough list, which is used to count the unstable roots.
_POINTS_IF_THOROUGH = 320
#: The further roots in that list.
_EXTRA_ROOTS_IF_THOROUGH = 24


def delay_factor(rate: Any, delay: Any, is_map: bool) -> Any:
    """What a delay multiplies a mode with this rate or multiplier by."""
    return rate ** -np.asarray(delay) if is_map else np.exp(-rate * delay)


@dataclass(frozen=True)
class Characteristic:
    """For a stack of modes: A[..., :, :], B[..., j, :, :] and τ[..., j]."""

    instant: Array
    lagged: Array
    delays: Array
    is_map: bool

    @property
    def has_delays(self) -> bool:
        return self.delays.shape[-1] > 0

    @property
    def at_rest(self) -> Array:
        """J for a stationary mode, on which a delay has no effect."""
        return self.instant + self.lagged.sum(-3) if self.has_delays else self.instant

    def _weighted(self, weights: Array) -> Array:
        return (self.lagged * weights[..., None, None]).sum(-3)

    def matrix(self, rate: Any) -> Array:
        """J(λ)."""
        if not self.has_delays:
            return self.instant
        return self.instant + self._weighted(delay_factor(np.asarray(rate)[..., None], self.delays, self.is_map))

    def derivative(self, rate: complex) -> Array:
        """The derivative of λ - J(λ). Without delays it is the identity."""
        slopes = self.delays * delay_factor(rate, self.delays, self.is_map) / (rate if self.is_map else 1.0)
        return np.eye(self.instant.shape[-1]) + self._weighted(slopes)

    def among(self, fields: Array) -> "Characteristic":
        block = ..., np.asarray(fields)[:, None], fields
        return replace(self, instant=self.instant[block], lagged=self.lagged[block])

    def roots(self, is_thorough: bool = False) -> Array:
        """Along a new last axis, in no order. Of a flow with delays they are the rightmost ones, padded with NaN."""
        if not self.has_delays:
            return eigenvalues(self.instant)
        *shape, count, size, _ = self.lagged.shape
        flat = DelayEquations(
            self.instant.reshape(-1, size, size),
            self.lagged.reshape(-1, count, size, size),
            self.delays.reshape(-1, count),
        )
        if self.is_map:
            roots = eigenvalues(_companions(flat))
        elif is_thorough:
            roots = rightmost_roots(flat, size + _EXTRA_ROOTS_IF_THOROUGH, _POINTS_IF_THOROUGH)
        else:
            roots = rightmost_roots(flat, size + _EXTRA_ROOTS_IN_SCAN, _POINTS_IN_SCAN)
        return roots.reshape(*shape, roots.shape[-1])


def _companions(equations: DelayEquations) -> Array:
    """The matrices of a map whose state holds the earlier values of the delayed fields too."""
    instant, lagged, delays = equations
    size, columns = instant.shape[-1], np.flatnonzero(lagged.any((0, 1, 2)))
    whole = size + len(columns) * round(delays.max(initial=0))
    matrices = np.zeros((len(instant), whole, whole), instant.dtype)
    matrices[:, :size, :size] = instant
    places = np.append(columns, np.arange(size, whole))
    matrices[:, places[len(columns) :], places[: whole - size]] = 1.0
    for matrix, blocks, steps in zip(matrices, lagged, delays.round().astype(int), strict=True):
        for block, back in zip(blocks, steps, strict=True):
            matrix[:size, places[back * len(columns) :][: len(columns)]] += block[:, columns]
    return matrices


def largest(values: Array) -> Array:
    """Along the last axis, passing over the NaN that pads a list of roots."""
    return np.fmax.reduce(values, -1)


def nearest_root(roots: Array, distances: Array) -> complex:
    """The one at the least distance, passing over the padding."""
    return roots[np.nan_to_num(distances, nan=np.inf).argmin()]


def leading_root(roots: Array) -> Array:
    """The root with the largest real part."""
    at = np.where(np.isnan(roots), -np.inf, roots.real).argmax(-1)
    return np.take_along_axis(roots, at[..., None], -1)[..., 0]
