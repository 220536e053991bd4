"""The rightmost roots of det(λ - A - Σ_j B_j exp(-λτ_j)) = 0, for many such equations at once.

They are eigenvalues of the generator d/dθ on the past [-τ, 0], which is collocated at Chebyshev points (Breda, Maset
and Vermiglio). Those eigenvalues only start Newton's method on the true equation, so each root is exact to rounding.

Collocation is good near λ = 0. So λ is first shifted to the envelope σ = max Re eig(A + Σ_j B_j exp(-στ_j) z) over
|z| = 1, which bounds the roots. The frequencies at the envelope's top say how many points are needed.
"""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import ROUNDING, SOLVER_NOISE, TINY, Array
from ..matrices import cofactors, eigenvalues, rough_eigenvalues

#: The numbers of points on offer. Equations with the same number are solved together.
_POINTS = np.array([6, 9, 14, 22, 34, 52, 80, 128, 200, 320])
#: The points that a constant eigenfunction needs.
_BASE_POINTS = 4
#: The further points for each radian that an eigenfunction turns during the delay.
_POINTS_PER_RADIAN = 0.7
#: Up to this |Re λ| τ, exp(-λτ) is mild: collocation needs no shift, and Newton's steps need no damping.
_MILD_EXPONENT = 2.0
#: The largest |σ| τ, at which exp(-στ) is still finite.
_MAX_EXPONENT = 640.0
#: These find the envelope to about 1/τ.
_BISECTIONS = int(np.log2(_MAX_EXPONENT))
#: Delays below this fraction of the longest also get a collocation of their own, since their roots may be much faster.
_SHORT_DELAY = 0.25
#: Newton's method needs this many only at a multiple root, where it converges linearly.
_NEWTON_ITERATIONS = 24
#: Relative to a root's scale, the last step that is accepted when the iterations run out.
_ACCEPTED = 1e-6
#: Two roots within ten such errors are one.
_SAME_ROOT = 10 * _ACCEPTED
#: A guess that Newton's method moved by this much of its scale was a spurious eigenvalue, and no root itself.
_FAR_START = 1e-3
#: Where the points do not suffice, the search moves along the chain of roots up to this many times.
_MAX_MOVES = 60
#: In units of 1/τ, a chain is nearly vertical if its two first roots differ by less in their real parts.
_NEARLY_VERTICAL = 0.3
#: The guesses rank those two correctly if that difference is this many times their errors.
_RANKING_MARGIN = 10
#: The collocation matrices that are held at once have about this many entries.
_BLOCK_ENTRIES = 2**22
_NONE = complex(np.nan, np.nan)


class DelayEquations(NamedTuple):
    """A[row], B[row, j] and τ[row, j]."""

    instant: Array
    lagged: Array
    delays: Array

    def take(self, rows: Array) -> "DelayEquations":
        return DelayEquations(*(part[rows] for part in self))

    def weighted(self, weights: Array) -> Array:
        return reduce(np.add, (self.lagged[:, j] * weights[:, j, None, None] for j in range(weights.shape[1])))


def _simplified(equations: DelayEquations) -> DelayEquations:
    """Without delays of 0, and without delayed links that lie on no loop of fields: those leave the roots alone."""
    instant, lagged = equations.instant + equations.weighted(equations.delays <= 0), equations.lagged
    lagged = lagged * (equations.delays > 0)[..., None, None]
    reach = (instant != 0) | lagged.any(1) | np.eye(instant.shape[-1], dtype=bool)
    for _ in range((instant.shape[-1] - 2).bit_length() if not reach.all() else 0):
        reach = reach @ reach
    lagged = lagged * reach.swapaxes(1, 2)[:, None]
    return DelayEquations(instant, lagged, equations.delays * lagged.any((2, 3)))


def _on_circle(equations: DelayEquations, shift: Array) -> Array:
    """[row, sample]: the eigenvalues at a few z. Each delay's phase is in proportion to its length."""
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


def _envelope(equations: DelayEquations) -> Array:
    def lies_beyond(own: DelayEquations, scaled: Array) -> Array:
        shift = scaled / own.delays.max(1)
        return ~(_on_circle(own, shift).real.max(1) < shift)

    edges = np.full(len(equations.delays), _MILD_EXPONENT)
    is_high = lies_beyond(equations, edges)
    rows = np.flatnonzero(is_high | ~lies_beyond(equations, -edges))
    own, low = equations.take(rows), np.where(is_high[rows], _MILD_EXPONENT, -_MAX_EXPONENT)
    high = np.where(is_high[rows], _MAX_EXPONENT, -_MILD_EXPONENT)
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


def _collocated(equations: DelayEquations, points: int) -> Array:
    """The unknowns are the present state, and then the past of those fields that are delayed."""
    (instant, lagged, delays), (nodes, weights, derivative) = equations, _chebyshev(points)
    if lagged.any((0, 1, 3)).sum() < lagged.any((0, 1, 2)).sum():
        # The transposed equation has the same roots, and fewer unknowns.
        instant, lagged = instant.swapaxes(-1, -2), lagged.swapaxes(-1, -2)
    size, longest, columns = instant.shape[-1], delays.max(1, keepdims=True), np.flatnonzero(lagged.any((0, 1, 2)))
    # Moved off the nodes by less than rounding matters, so that the barycentric formula has no 0/0.
    basis = weights / (-(delays / longest)[..., None] - nodes + ROUNDING / 3)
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


def _lambert_roots(equations: DelayEquations, count: int) -> Array:
    """One field with one delay has the roots A + W_k(τB exp(-Aτ))/τ, which lie further left as |k| grows.

    Wright's function ω(z) is W_k(exp z), and does not overflow.
    """
    from scipy.special import wrightomega

    instant, lagged, delay = equations.instant[:, 0], equations.lagged[:, 0, 0], equations.delays
    exponent = np.log(delay * lagged + 0j) - instant * delay
    turns = np.arange(-count, count + 1) - np.round(exponent.imag / (2 * np.pi))
    return _rightmost(instant + wrightomega(exponent + 2j * np.pi * turns) / delay, count)


def _first_guesses(equations: DelayEquations, count: int, max_points: int) -> tuple[Array, Array]:
    """Estimates of the rightmost roots, and marks for the rows that would have needed more points."""
    if equations.lagged.shape[1:] == (1, 1, 1) and np.iscomplexobj(equations.instant):
        # A drift makes the collocation complex, and several times as expensive.
        return _lambert_roots(equations, count), np.zeros(len(equations.delays), bool)
    instant, longest, shift = equations.instant, equations.delays.max(1), _envelope(equations)
    samples, is_real = _on_circle(equations, shift), not np.iscomplexobj(instant)
    is_near_top = samples.real >= (shift - _MILD_EXPONENT / longest)[:, None]
    if not is_real:
        # The shift is rough, so a branch may overshoot it at many phases. The last samples hold that branch's top.
        coarse = slice(None, -instant.shape[-1])
        is_near_top[:, coarse] &= samples[:, coarse].real <= (shift + _MILD_EXPONENT / longest)[:, None]
        shift = shift + 1j * _rightmost(eigenvalues(instant), 1)[:, 0].imag
    frequencies = np.abs(samples.imag - shift.imag[:, None]).max(1, where=is_near_top, initial=0.0)
    wanted = np.maximum(_BASE_POINTS + _POINTS_PER_RADIAN * frequencies * longest, count + 2)
    points = _POINTS[np.searchsorted(_POINTS, np.minimum(wanted, max_points))]
    shifted = DelayEquations(
        instant - shift[:, None, None] * np.eye(instant.shape[-1]),
        equations.lagged * np.exp(-shift[:, None] * equations.delays)[..., None, None],
        equations.delays,
    )
    starts = np.empty((len(instant), count), complex)
    for own in np.unique(points).tolist():
        rows = np.flatnonzero(points == own)
        blocks = 1 + len(rows) * (own * instant.shape[-1]) ** 2 // _BLOCK_ENTRIES
        for block in np.array_split(rows, min(blocks, len(rows))):
            values = _collocated(shifted.take(block), own)
            starts[block] = _rightmost(np.where(is_real & (values.imag < 0), np.nan, values), count)
    starts, lacks_points = starts + shift[:, None], wanted > max_points
    if lacks_points.any():
        starts = np.hstack([starts, np.where(lacks_points[:, None] & is_near_top, samples, np.nan)])
    return starts, lacks_points


def _newton_steps(equations: DelayEquations, roots: Array) -> Array:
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


def _scales(equations: DelayEquations, roots: Array) -> Array:
    """What a root's errors are measured against."""
    entries = np.abs(equations.instant).max((1, 2)) + np.abs(equations.lagged).max((1, 2, 3))
    least = np.minimum(1 / equations.delays.max(1), entries) + ROUNDING / SOLVER_NOISE * entries
    return np.abs(roots) + least[:, None]


def _polished(equations: DelayEquations, starts: Array) -> Array:
    """NaN where Newton's method does not converge."""
    roots, steps = starts.copy(), np.full(starts.shape, np.inf)
    least = _scales(equations, np.zeros((len(starts), 1)))[:, 0]
    active = np.nonzero(np.isfinite(starts))
    for _ in range(_NEWTON_ITERATIONS):
        own = equations.take(active[0])
        step = _newton_steps(own, roots[active])
        steps[active] = np.abs(step)
        # To the left the exponentials are steep, and a long step would overshoot.
        roots[active] -= step / np.maximum(step.real * own.delays.max(1) / _MILD_EXPONENT, 1.0)
        goes_on = steps[active] > SOLVER_NOISE * (np.abs(roots[active]) + least[active[0]])
        if not goes_on.any():
            break
        active = active[0][goes_on], active[1][goes_on]
    return np.where(steps < _ACCEPTED * _scales(equations, roots), roots, np.nan)


def _climb_chains(equations: DelayEquations, leaders: Array) -> Array:
    """Roots lie on chains, 2π/τ apart. This climbs from each leader to its chain's rightmost root and two more."""
    spacings, strides = 2j * np.pi / equations.delays.max(1, keepdims=True), np.ones((len(leaders), 1))
    found, rows = np.pad(leaders, [(0, 0), (0, 2)], constant_values=_NONE), np.arange(len(leaders))
    for _ in range(_MAX_MOVES):
        here = found[rows, :1]
        beside = _polished(equations.take(rows), here + spacings[rows] * strides[rows] * [1, -1])
        found[rows] = _rightmost(np.hstack([here, beside]), 3)
        has_moved = np.abs(found[rows, :1] - here) > np.abs(spacings[rows]) / 2
        strides[rows] *= np.where(has_moved, 2, 0.5)
        if not len(rows := rows[strides[rows, 0] >= 1]):
            break
    return found


def _without_repeats(roots: Array, is_eigenvalue: Array, scales: Array) -> Array:
    """A multiple root keeps its copies: those that `is_eigenvalue` marks as eigenvalues of the first collocation."""
    order = np.argsort(~is_eigenvalue, axis=1, kind="stable")
    roots, is_eigenvalue, scales = (np.take_along_axis(part, order, 1) for part in (roots, is_eigenvalue, scales))
    is_same = np.abs(roots[:, :, None] - roots[:, None]) < _SAME_ROOT * scales[..., None]
    return np.where(np.tril(is_same, -1).any(-1) & ~is_eigenvalue, np.nan, roots)


def _with_delays(equations: DelayEquations, count: int, max_points: int) -> Array:
    delays, is_real = equations.delays, not np.iscomplexobj(equations.instant)
    starts, lacks_points = _first_guesses(equations, count, max_points)
    for own in delays.T:
        if len(rows := np.flatnonzero((own > 0) & (own < _SHORT_DELAY * delays.max(1)))):
            is_kept, part = (delays <= own[:, None])[rows], equations.take(rows)
            shorter = DelayEquations(part.instant, part.lagged * is_kept[..., None, None], part.delays * is_kept)
            found, _ = _first_guesses(shorter, count, max_points)
            starts = np.pad(starts, [(0, 0), (0, found.shape[1])], constant_values=np.nan)
            starts[rows, -found.shape[1] :] = found
    roots = _polished(equations, starts)
    is_eigenvalue = (np.abs(roots - starts) < _FAR_START * _scales(equations, roots)) & (
        np.arange(roots.shape[1]) < count
    )
    # Along a nearly vertical chain, a poor start may have pushed a better root off the list.
    longest, (first, second) = delays.max(1), _rightmost(roots, 2).real.T
    has_poor_start = ~(np.abs(roots - starts)[:, :count].max(1) < (first - second) / _RANKING_MARGIN)
    lacks_points |= has_poor_start & ~((first - second) * longest > _NEARLY_VERTICAL)
    if lacks_points.any():
        roots, is_eigenvalue = (np.pad(part, [(0, 0), (0, 3)]) for part in (roots, is_eigenvalue))
        roots[:, starts.shape[1] :] = np.nan
        roots[lacks_points, starts.shape[1] :] = _climb_chains(
            equations.take(lacks_points), _rightmost(roots[lacks_points], 1)
        )
    scales = _scales(equations, roots)
    if is_real:
        roots = roots.real + 1j * np.where(np.abs(roots.imag) > SOLVER_NOISE * scales, np.abs(roots.imag), 0.0)
    roots = _without_repeats(roots, is_eigenvalue, scales)
    if is_real:
        roots = np.hstack([roots, np.where(roots.imag > 0, roots.conj(), np.nan)])
    return _rightmost(roots, count)


def rightmost_roots(equations: DelayEquations, count: int, max_points: int) -> Array:
    """[row, count], from the right. NaN fills in where there are no more, or where a matrix is not finite."""
    roots = np.full((len(equations.delays), count), _NONE)
    rows = np.flatnonzero(np.isfinite(equations.instant + equations.lagged.sum(1)).all((1, 2)))
    with np.errstate(all="ignore"):
        equations = _simplified(equations.take(rows))
        is_delayed = equations.delays.max(1) > 0
        roots[rows[~is_delayed]] = _rightmost(eigenvalues(equations.instant[~is_delayed]), count)
        if is_delayed.any():
            roots[rows[is_delayed]] = _with_delays(equations.take(is_delayed), count, max_points)
    return roots
