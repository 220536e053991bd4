"""The rightmost roots of det(λ - A - Σ_j B_j exp(-λτ_j)) = 0, for many such equations at once.

They are eigenvalues of the generator d/dθ on the past [-τ, 0], which is collocated at Chebyshev points (Breda, Maset
and Vermiglio). Those eigenvalues only start Newton's method on the true equation, so each root is exact to rounding.

Collocation is good near λ = 0. So λ is first shifted to the envelope σ = max Re eig(A + Σ_j B_j exp(-στ_j) z) over
|z| = 1, which bounds the roots. The frequencies at the envelope's top say how many points are needed.
"""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..matrices import cofactors, eigenvalues, rough_eigenvalues

#: The numbers of points on offer. Equations with the same number are solved together.
_POINTS = np.array([6, 9, 14, 22, 34, 52, 80, 128, 200, 320])
#: The points for a constant, and those for each radian that a root turns during the delay.
_LEAST_POINTS, _PER_RADIAN = 4, 0.7
#: In units of 1/τ: an envelope that needs no shift, and the farthest one, at which exp(-στ) is still finite.
_NEAR, _FARTHEST = 2.0, 640.0
#: They find the envelope to about 1/τ.
_BISECTIONS = 9
#: Delays below this share of the longest also get a collocation of their own, since their roots may be much faster.
_SHORT = 0.25
#: Newton's method is slow only at a multiple root. Against a root's scale: a step that ends it, and one that will do.
_ITERATIONS, _CONVERGED, _ACCEPTED = 24, 1e-9, 1e-6
#: Against the matrices' entries, the rounding of a root.
_ROUNDING = 1e-14
#: Against its scale, the distance within which two roots are one; and that from which a start was no root itself.
_SAME, _FAR_START = 1e-5, 1e-3
#: Where the points do not suffice, the search moves along the chain of roots up to this many times.
_MOST_MOVES = 60
#: In units of 1/τ, a chain is nearly upright if its two first roots differ by less in their real parts.
_UPRIGHT = 0.3
#: Its starts are in the right order if that difference is this many times their errors.
_RANKED = 10
#: The collocation matrices that are held at once have about this many entries.
_BLOCK_ENTRIES = 2**22
_NONE = complex(np.nan, np.nan)


class Equations(NamedTuple):
    """A[row], B[row, j] and τ[row, j]."""

    instant: Array
    lagged: Array
    delays: Array

    def take(self, rows: Array) -> "Equations":
        return Equations(*(part[rows] for part in self))

    def weighted(self, weights: Array) -> Array:
        return reduce(np.add, (self.lagged[:, j] * weights[:, j, None, None] for j in range(weights.shape[1])))


def _simplified(equations: Equations) -> Equations:
    """Without delays of 0, and without delayed links that lie on no loop of fields: those leave the roots alone."""
    instant, lagged = equations.instant + equations.weighted(equations.delays <= 0), equations.lagged
    lagged = lagged * (equations.delays > 0)[..., None, None]
    reach = (instant != 0) | lagged.any(1) | np.eye(instant.shape[-1], dtype=bool)
    for _ in range((instant.shape[-1] - 2).bit_length() if not reach.all() else 0):
        reach = reach @ reach
    lagged = lagged * reach.swapaxes(1, 2)[:, None]
    return Equations(instant, lagged, equations.delays * lagged.any((2, 3)))


def _on_circle(equations: Equations, shift: Array) -> Array:
    """[row, sample]: the eigenvalues at a few z. A shorter delay turns by its share of the longest one's phase."""
    delays, is_real = equations.delays, not np.iscomplexobj(equations.instant)
    shares, sizes = delays / delays.max(1, keepdims=True), np.exp(-shift[:, None] * delays)
    quarter_turns = [0, 1, 2] if is_real else [0, 1, 2, 3]
    if delays.shape[1] > 1:
        quarter_turns += [-1, 4, 6]

    def at(turns: Array | float) -> Array:
        return rough_eigenvalues(equations.instant + equations.weighted(sizes * np.exp(-0.5j * np.pi * turns * shares)))

    samples = [at(turns) for turns in quarter_turns]
    if not is_real:
        # A drift puts the envelope's top at any phase. A sinusoid through the first four samples locates it.
        east, south, west, north = (sample.real.max(1, keepdims=True) for sample in samples[:4])
        samples.append(at(np.arctan2(south - north, east - west) / (0.5 * np.pi)))
    return np.hstack(samples)


def _envelope(equations: Equations) -> Array:
    def lies_beyond(own: Equations, scaled: Array) -> Array:
        shift = scaled / own.delays.max(1)
        return ~(_on_circle(own, shift).real.max(1) < shift)

    edges = np.full(len(equations.delays), _NEAR)
    is_high = lies_beyond(equations, edges)
    rows = np.flatnonzero(is_high | ~lies_beyond(equations, -edges))
    own, low = equations.take(rows), np.where(is_high[rows], _NEAR, -_FARTHEST)
    high = np.where(is_high[rows], _FARTHEST, -_NEAR)
    for _ in range(_BISECTIONS if len(rows) else 0):
        is_beyond = lies_beyond(own, middle := (low + high) / 2)
        low, high = np.where(is_beyond, middle, low), np.where(is_beyond, high, middle)
    scaled = np.zeros(len(edges))
    scaled[rows] = (low + high) / 2
    return scaled / equations.delays.max(1)


@cache
def _chebyshev(points: int) -> tuple[Array, Array, Array]:
    """On [-1, 0], from 0 downwards: the nodes, their barycentric weights, and the matrix of the derivative."""
    nodes = (np.cos(np.pi * np.arange(points + 1) / points) - 1) / 2
    weights = (-1.0) ** np.arange(points + 1) * np.r_[0.5, np.ones(points - 1), 0.5]
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(points + 1))
    return nodes, weights, derivative - np.diag(derivative.sum(1))


def _collocated(equations: Equations, points: int) -> Array:
    """The unknowns are the present state, and then the past of those fields that are delayed."""
    (instant, lagged, delays), (nodes, weights, derivative) = equations, _chebyshev(points)
    if lagged.any((0, 1, 3)).sum() < lagged.any((0, 1, 2)).sum():
        # The transposed equation has the same roots, and fewer unknowns.
        instant, lagged = instant.swapaxes(-1, -2), lagged.swapaxes(-1, -2)
    size, longest, columns = instant.shape[-1], delays.max(1, keepdims=True), np.flatnonzero(lagged.any((0, 1, 2)))
    # Moved off the nodes by less than rounding matters, so that the barycentric formula has no 0/0.
    basis = weights / (-(delays / longest)[..., None] - nodes + _ROUNDING / 3)
    by_node = np.einsum("rjm,rjab->ramb", basis / basis.sum(-1, keepdims=True), lagged[..., columns])
    matrices = np.zeros((len(instant), *[size + points * len(columns)] * 2), np.result_type(instant, lagged))
    matrices[:, :size, :size] = instant
    matrices[:, :size, columns] += by_node[:, :, 0]
    matrices[:, :size, size:] = by_node[:, :, 1:].reshape(len(instant), size, -1)
    shifting = np.kron(derivative[1:], np.eye(len(columns))) / longest[..., None]
    matrices[:, size:, columns], matrices[:, size:, size:] = np.split(shifting, [len(columns)], axis=-1)
    return eigenvalues(matrices)


def _rightmost(values: Array, count: int) -> Array:
    """Padded with NaN. Of a conjugate pair, the upper one comes first."""
    values = np.where(np.isnan(values), _NONE, values)
    values = np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), -1)[:, :count]
    return np.pad(values, [(0, 0), (0, count - values.shape[1])], constant_values=_NONE)


def _lambert_roots(equations: Equations, count: int) -> Array:
    """One field with one delay has the roots A + W_k(τB exp(-Aτ))/τ, which lie further left as |k| grows.

    Wright's function ω(z) is W_k(exp z), and does not overflow.
    """
    from scipy.special import wrightomega

    instant, lagged, delay = equations.instant[:, 0], equations.lagged[:, 0, 0], equations.delays
    exponent = np.log(delay * lagged + 0j) - instant * delay
    turns = np.arange(-count, count + 1) - np.round(exponent.imag / (2 * np.pi))
    return _rightmost(instant + wrightomega(exponent + 2j * np.pi * turns) / delay, count)


def _starts(equations: Equations, count: int, most_points: int) -> tuple[Array, Array]:
    """Estimates of the rightmost roots, and marks for the rows that would have needed more points."""
    if equations.lagged.shape[1:] == (1, 1, 1) and np.iscomplexobj(equations.instant):
        # A drift makes the collocation complex, and several times as dear.
        return _lambert_roots(equations, count), np.zeros(len(equations.delays), bool)
    instant, longest, shift = equations.instant, equations.delays.max(1), _envelope(equations)
    samples, is_real = _on_circle(equations, shift), not np.iscomplexobj(instant)
    is_near_top = samples.real >= (shift - _NEAR / longest)[:, None]
    if not is_real:
        # The shift is rough, so a branch may overshoot it at many phases. The last samples hold that branch's top.
        coarse = slice(None, -instant.shape[-1])
        is_near_top[:, coarse] &= samples[:, coarse].real <= (shift + _NEAR / longest)[:, None]
        shift = shift + 1j * _rightmost(eigenvalues(instant), 1)[:, 0].imag
    frequencies = np.abs(samples.imag - shift.imag[:, None]).max(1, where=is_near_top, initial=0.0)
    wanted = np.maximum(_LEAST_POINTS + _PER_RADIAN * frequencies * longest, count + 2)
    points = _POINTS[np.searchsorted(_POINTS, np.minimum(wanted, most_points))]
    shifted = Equations(
        instant - shift[:, None, None] * np.eye(instant.shape[-1]),
        equations.lagged * np.exp(-shift[:, None] * equations.delays)[..., None, None],
        equations.delays,
    )
    starts = np.empty((len(instant), count), complex)
    for own in np.unique(points).tolist():
        rows = np.flatnonzero(points == own)
        for block in np.array_split(
            rows, min(1 + len(rows) * (own * instant.shape[-1]) ** 2 // _BLOCK_ENTRIES, len(rows))
        ):
            values = _collocated(shifted.take(block), own)
            starts[block] = _rightmost(np.where(is_real & (values.imag < 0), np.nan, values), count)
    is_short = wanted > most_points
    if is_short.any():
        return np.hstack(
            [starts + shift[:, None], np.where(is_short[:, None] & is_near_top, samples, np.nan)]
        ), is_short
    return starts + shift[:, None], is_short


def _newton_steps(equations: Equations, roots: Array) -> Array:
    """det Δ over its derivative, which is 1/tr(Δ⁻¹ Δ')."""
    factors, identity = np.exp(-roots[:, None] * equations.delays), np.eye(equations.instant.shape[-1])
    matrix = roots[:, None, None] * identity - equations.instant - equations.weighted(factors)
    slope = identity + equations.weighted(factors * equations.delays)
    if len(identity) <= 3:
        minors = cofactors(matrix)
        return np.einsum("rb,rb->r", minors[:, 0], matrix[:, 0]) / (np.einsum("rab,rab->r", minors, slope) + TINY)
    is_regular = np.abs(np.linalg.slogdet(matrix).sign) > 0
    quotients = np.linalg.solve(np.where(is_regular[:, None, None], matrix, identity), slope)
    at_root = np.where(np.isfinite(matrix).all((1, 2)), 0.0, np.nan)
    return np.where(is_regular, 1 / np.trace(quotients, axis1=1, axis2=2), at_root)


def _scales(equations: Equations, roots: Array) -> Array:
    """What a root's errors are measured against."""
    entries = np.abs(equations.instant).max((1, 2)) + np.abs(equations.lagged).max((1, 2, 3))
    least = np.minimum(1 / equations.delays.max(1), entries) + _ROUNDING / _CONVERGED * entries
    return np.abs(roots) + least[:, None]


def _polished(equations: Equations, starts: Array) -> Array:
    """NaN where Newton's method does not converge."""
    roots, steps = starts.copy(), np.full(starts.shape, np.inf)
    least = _scales(equations, np.zeros((len(starts), 1)))[:, 0]
    active = np.nonzero(np.isfinite(starts))
    for _ in range(_ITERATIONS):
        own = equations.take(active[0])
        step = _newton_steps(own, roots[active])
        steps[active] = np.abs(step)
        # To the left the exponentials are steep, and a long step would overshoot.
        roots[active] -= step / np.maximum(step.real * own.delays.max(1) / _NEAR, 1.0)
        goes_on = steps[active] > _CONVERGED * (np.abs(roots[active]) + least[active[0]])
        if not goes_on.any():
            break
        active = active[0][goes_on], active[1][goes_on]
    return np.where(steps < _ACCEPTED * _scales(equations, roots), roots, np.nan)


def _climbed(equations: Equations, leaders: Array) -> Array:
    """Roots lie on chains, 2π/τ apart. Each leader moves to the right along its own; it, and its last neighbours."""
    links, strides = 2j * np.pi / equations.delays.max(1, keepdims=True), np.ones((len(leaders), 1))
    found, rows = np.pad(leaders, [(0, 0), (0, 2)], constant_values=_NONE), np.arange(len(leaders))
    for _ in range(_MOST_MOVES):
        here = found[rows, :1]
        beside = _polished(equations.take(rows), here + links[rows] * strides[rows] * [1, -1])
        found[rows] = _rightmost(np.hstack([here, beside]), 3)
        has_moved = np.abs(found[rows, :1] - here) > np.abs(links[rows]) / 2
        strides[rows] *= np.where(has_moved, 2, 0.5)
        if not len(rows := rows[strides[rows, 0] >= 1]):
            break
    return found


def _without_repeats(roots: Array, is_own: Array, scales: Array) -> Array:
    """A multiple root keeps its copies: those that `is_own` marks as eigenvalues of the first collocation."""
    order = np.argsort(~is_own, axis=1, kind="stable")
    roots, is_own, scales = (np.take_along_axis(part, order, 1) for part in (roots, is_own, scales))
    is_same = np.abs(roots[:, :, None] - roots[:, None]) < _SAME * scales[..., None]
    return np.where(np.tril(is_same, -1).any(-1) & ~is_own, np.nan, roots)


def _with_delays(equations: Equations, count: int, most_points: int) -> Array:
    delays, is_real = equations.delays, not np.iscomplexobj(equations.instant)
    starts, is_short = _starts(equations, count, most_points)
    for own in delays.T:
        if len(rows := np.flatnonzero((own > 0) & (own < _SHORT * delays.max(1)))):
            is_kept, part = (delays <= own[:, None])[rows], equations.take(rows)
            shorter = Equations(part.instant, part.lagged * is_kept[..., None, None], part.delays * is_kept)
            found, _ = _starts(shorter, count, most_points)
            starts = np.pad(starts, [(0, 0), (0, found.shape[1])], constant_values=np.nan)
            starts[rows, -found.shape[1] :] = found
    roots = _polished(equations, starts)
    is_own = (np.abs(roots - starts) < _FAR_START * _scales(equations, roots)) & (np.arange(roots.shape[1]) < count)
    # Along a nearly upright chain, a poor start may have pushed a better root off the list.
    longest, (first, second) = delays.max(1), _rightmost(roots, 2).real.T
    has_poor_start = ~(np.abs(roots - starts)[:, :count].max(1) < (first - second) / _RANKED)
    is_short |= has_poor_start & ~((first - second) * longest > _UPRIGHT)
    if is_short.any():
        roots, is_own = (np.pad(part, [(0, 0), (0, 3)]) for part in (roots, is_own))
        roots[:, starts.shape[1] :] = np.nan
        roots[is_short, starts.shape[1] :] = _climbed(equations.take(is_short), _rightmost(roots[is_short], 1))
    scales = _scales(equations, roots)
    if is_real:
        roots = roots.real + 1j * np.where(np.abs(roots.imag) > _CONVERGED * scales, np.abs(roots.imag), 0.0)
    roots = _without_repeats(roots, is_own, scales)
    if is_real:
        roots = np.hstack([roots, np.where(roots.imag > 0, roots.conj(), np.nan)])
    return _rightmost(roots, count)


def rightmost_roots(equations: Equations, count: int, most_points: int) -> Array:
    """[row, count], from the right. NaN fills in where there are no more, or where a matrix is not finite."""
    roots = np.full((len(equations.delays), count), _NONE)
    rows = np.flatnonzero(np.isfinite(equations.instant + equations.lagged.sum(1)).all((1, 2)))
    with np.errstate(all="ignore"):
        equations = _simplified(equations.take(rows))
        is_delayed = equations.delays.max(1) > 0
        roots[rows[~is_delayed]] = _rightmost(eigenvalues(equations.instant[~is_delayed]), count)
        if is_delayed.any():
            roots[rows[is_delayed]] = _with_delays(equations.take(is_delayed), count, most_points)
    return roots
