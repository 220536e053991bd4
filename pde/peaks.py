"""Peaks and dips of a formula that are too narrow for a grid, such as the Gaussian that stands for a point release.

No sample need fall on one, but the formula says where to look: it lies at a zero of a term in one coordinate, such as
x - a. Around each such zero the formula is integrated on pieces that shrink towards it. If it
rises and falls again within a few cells, and its values at the grid points miss that integral, those pieces cut the
cells as the points of a table do (see `table_cuts`).
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..core.arrays import Array
from ..models.codegen import array_function
from ..models.expr import SWITCHES, Expr, X, Y, fold, symbols, walk
from .grid import AXES, Grid

#: The places along an axis between which a zero is sought, and the halvings that then locate it to rounding.
_SEARCH_SAMPLES = 2**10
_HALVINGS = 50
#: A base with more zeros than this is a wave, and no sum of peaks.
_MOST_ZEROS = 64
#: A narrow peak has all but this share of its height within so many cells of its centre.
_SHARE_OUTSIDE = 0.1
_CELLS_WITHIN = 3
#: Against its integral, the miss that counts. The values of a Gaussian miss more once its width is below 0.85 cells.
_MISS = 1e-6
#: Against the formula's size, a height that is rounding.
_ROUNDING = 1e-9
#: The distances from the centre at which pieces end, in cells. They reach down to a billionth of one. The outer
#: ones are uneven, since a wave with a period of one cell would look flat at whole distances.
_DISTANCES = np.append([6, 5.53, 5.14, 4.62, 4.29, 3.77, 3.41, 3], 2 ** np.arange(1.5, -30, -0.5))
#: On each piece, Gauss's rule with so many nodes has eight digits of a Gaussian.
NODES_ON_PEAKS = 4
#: In the plane, the lines that are searched besides those through the zeros along the other axis.
_OTHER_LINES = 5


@dataclass(frozen=True)
class Peaks:
    """Those of one formula. It serves where a table does."""

    formula: Expr
    #: Along each axis.
    places: tuple[tuple[float, ...], ...]
    interpolation = "peaks"

    def breaks(self, axis: str) -> Array:
        return np.array(self.places[AXES.index(axis)])


def _smooth_parts(roots: Sequence[Expr]) -> list[Expr]:
    """The largest terms in space alone that hold no switch, table or noise."""
    nodes = walk(roots)

    def is_smooth(node: Expr, in_args: list[bool]) -> bool:
        return all(in_args) and node.kinds <= {"x", "y", "p"} and node.op not in SWITCHES and node.op != "data"

    smooth = {node for node, flag in zip(nodes, fold(nodes, is_smooth), strict=True) if flag and not node.spatial}
    return [node for node in walk(roots, smooth.__contains__) if node in smooth and node.uses("x", "y")]


def _values(formula: Expr, axis: int, along: Array, across: Array | float, parameters: tuple[float, ...]) -> Array:
    function = array_function((formula,), (X, Y, *symbols("p", len(parameters))))
    (values,) = function(*((across, along) if axis else (along, across)), *np.array(parameters))
    return values + np.zeros(np.broadcast_shapes(along.shape, np.shape(across)))


def _zeros(formula: Expr, axis: int, ends: tuple[float, float], parameters: tuple[float, ...]) -> Array:
    """Of the coordinate, and of the sums and bases of powers that depend on it alone. One on a wall counts."""
    nodes = walk([formula])
    terms = [node for node in nodes if node.op in ("symbol", "+", "-")]
    terms += [node.args[0] for node in nodes if node.op in ("^", "abs")]
    bases = [term for term in terms if term.uses(AXES[axis]) and not term.uses(AXES[1 - axis])]
    samples, found = np.linspace(*ends, _SEARCH_SAMPLES + 1), [np.zeros(0)]
    for base in dict.fromkeys(bases):
        signs = np.sign(_values(base, axis, samples, 0.0, parameters))
        changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        low, high = samples[changes], samples[changes + 1]
        for _ in range(_HALVINGS if len(changes) else 0):
            middle = (low + high) / 2
            is_before = np.sign(_values(base, axis, middle, 0.0, parameters)) == signs[changes]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        zeros = np.append(low, samples[signs == 0])
        found += [zeros] if len(zeros) <= _MOST_ZEROS else []
    return np.unique(np.concatenate(found))


def _breaks_of_peak(
    formula: Expr,
    axis: int,
    centre: float,
    edges: Array,
    lines: Array,
    ends: tuple[float, float],
    parameters: tuple[float, ...],
) -> Array:
    """Empty unless the cells with these edges miss a peak at the centre, on one of the lines."""

    def values(places: Array) -> Array:
        return _values(formula, axis, np.clip(places, *ends), lines[:, None], parameters)

    cell = int(np.clip(np.searchsorted(edges, centre) - 1, 0, len(edges) - 2))
    distances = (edges[cell + 1] - edges[cell]) * _DISTANCES
    left, right, top = values(centre - distances), values(centre + distances), values(np.array([centre]))
    # Medians, so that another peak among the outer samples does not hide this one.
    outer, inner = np.split(np.array([left, right]), [np.count_nonzero(_DISTANCES >= _CELLS_WITHIN)], axis=2)
    levels = np.median(outer, axis=2)
    heights = np.abs(inner - levels[..., None]).max((0, 2))
    outside = 2 * np.median(np.abs(outer - levels[..., None]), axis=2).max(0)
    if ends[0] < centre - distances[0] and centre + distances[0] < ends[1]:
        # A step does not come down again. Beside a wall, that cannot be told from a peak.
        outside = np.maximum(outside, np.ptp(levels, axis=0))
    is_narrow = (outside < _SHARE_OUTSIDE * heights) & (heights > _ROUNDING * np.abs(top[:, 0]))
    if not is_narrow.any():
        return np.zeros(0)
    # Nearer to the centre than this, the formula is flat.
    departures = np.maximum(np.abs(left - top), np.abs(right - top))
    is_steep = (departures > _SHARE_OUTSIDE * heights[:, None])[is_narrow].any(0)
    kept = distances[: 2 + np.flatnonzero(is_steep).max(initial=0)]
    breaks = np.concatenate([centre - kept, [centre], centre + kept[::-1]])
    window = np.clip(edges[np.abs(edges - centre) < distances[0]], *ends)
    pieces = np.union1d(window, breaks[(breaks > window[0]) & (breaks < window[-1])])
    nodes, weights = np.polynomial.legendre.leggauss(NODES_ON_PEAKS)
    samples = values(((pieces[1:] + pieces[:-1])[:, None] / 2 + np.outer(np.diff(pieces), nodes) / 2).ravel())
    shares, level = np.outer(np.diff(pieces), weights / 2).ravel(), samples[:, [0, -1]].mean(1, keepdims=True)
    misses = np.abs(samples @ shares - values((window[1:] + window[:-1]) / 2) @ np.diff(window))
    return breaks if (is_narrow & (misses > _MISS * (np.abs(samples - level) @ shares))).any() else np.zeros(0)


@lru_cache(maxsize=64)
def _centres(formula: Expr, bounds: tuple[tuple[float, float], ...], parameters: tuple[float, ...]) -> list[Array]:
    return [_zeros(formula, axis, ends, parameters) for axis, ends in enumerate(bounds)]


def missed_peaks(roots: Sequence[Expr], grid: Grid, edges: Sequence[Array], parameters: Array) -> list[Peaks]:
    """For cells with these edges along each axis."""
    found, constants = [], tuple(parameters.tolist())
    for formula in _smooth_parts(roots):
        centres, places = _centres(formula, grid.bounds, constants), []
        for axis, ends in enumerate(grid.bounds):
            lines = np.zeros(1)
            if grid.dimension == 2:
                lines = np.append(centres[1 - axis], np.linspace(*grid.bounds[1 - axis], _OTHER_LINES))
            with np.errstate(all="ignore"):
                each = [_breaks_of_peak(formula, axis, at, edges[axis], lines, ends, constants) for at in centres[axis]]
            places.append(tuple(itertools.chain(*each)))
        found += [Peaks(formula, tuple(places))] if any(places) else []
    return found
