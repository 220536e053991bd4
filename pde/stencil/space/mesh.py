"""The cells of the stencil engine: those of a Grid, or on a line graded towards the jumps of the coefficients.

A cell that a jump cuts has an error of second order in its own width. So the cells are equal in a smooth coordinate
s(x), whose density falls off like 1/distance from each jump:

    ds/dθ ∝ constant + Σ cos⁹(φ/2) / √(sin²(φ/2) + α²),     φ = θ - θ_jump,

where θ goes once round the domain, or with walls round the domain and its mirror image. The stencils work in s and keep
their order. The ninth power makes the density that smooth on the far side.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np

from ....core.arrays import EPSILON, Array
from ...base.grid import Ends, Grid, fft_friendly_size
from ...coefficients.barriers import Barriers
from .weights import END_WEIGHTS, REACH

#: The cosine in the density has the power 2 _TAPER + 1.
_TAPER = 4
#: The share of the cells that is spread evenly.
_EVEN_SHARE = 0.4
#: With this many cells to each factor e in the distance, the grading itself is smooth to seven digits.
_CELLS_PER_E_FOLD = 2.2
#: s is inverted from a table with this many entries for each jump.
_TABLE_ENTRIES = 400
#: From there, this many steps of Newton's method reach rounding.
_NEWTON_STEPS = 3
#: Between open walls, the cells that the one-sided formulas of both ends need.
FEWEST_IF_OPEN = 16
#: Two jumps that are closer than this share of the domain bound a thin layer.
THIN_LAYER = 0.05
#: In a recursion along the lines, each cell must wait for the one before it. So this many lines take turns.
LINES_AT_ONCE = 8
#: Multiples of a vector's length without a prime factor above 5, on which transforms are fast.
_CLOSE_SIZES = (128, 144, 160, 192, 216, 240, 256, 288, 320, 360, 384, 432, 480, 512, 576, 640, 720, 768, 800, 864, 960)


@dataclass(frozen=True)
class Grading:
    #: Only its domain counts.
    line: Grid
    jumps: tuple[float, ...]
    #: α: about the share of the domain within which the cells get no smaller.
    core: float

    @property
    def thinnest(self) -> float:
        """The least distance between two jumps, as a share of the domain."""
        return float(np.diff(self.jumps).min(initial=self.line.lengths[0]) / self.line.lengths[0])

    @cached_property
    def _angles(self) -> Array:
        angles = (np.array(self.jumps) - self.line.bounds[0][0]) * self.line.fundamentals[0]
        return angles if self.line.periodic else np.append(angles, -angles)

    def _peak(self, sine: Array) -> tuple[Array, Array]:
        """∫ (1 - z²)⁴/√(z² + α²) dz from 0 to `sine`, by the recurrence for the moments; and that root."""
        square, core = sine * sine, self.core
        root = np.sqrt(square + core**2)
        total = moment = np.arcsinh(sine / core)
        power = sine * root
        for m in range(1, _TAPER + 1):
            moment = (power - (2 * m - 1) * core**2 * moment) / (2 * m)
            total, power = total + (-1) ** m * math.comb(_TAPER, m) * moment, power * square
        return total, root

    @cached_property
    def _e_folds(self) -> float:
        """What one jump adds to the unscaled coordinate in a whole turn."""
        return 2 * float(self._peak(np.ones(1))[0][0])

    def _unscaled(self, angle: Array) -> tuple[Array, Array]:
        """The sum of the peaks' integrals, and its derivative."""
        apart = angle - self._angles[:, None]
        turns = np.round(apart / (2 * np.pi))
        half = apart / 2 - np.pi * turns
        integral, root = self._peak(np.sin(half))
        return (integral + turns * self._e_folds).sum(0), (np.cos(half) ** (2 * _TAPER + 1) / (2 * root)).sum(0)

    def coordinate(self, x: Array) -> tuple[Array, Array]:
        """s, which goes from 0 to 1 over the domain, and ds/dx."""
        (low, _), (length,), (unit,) = self.line.bounds[0], self.line.lengths, self.line.fundamentals
        integral, density = self._unscaled(np.append(x - low, 0.0) * unit)
        weight = (1 - _EVEN_SHARE) / (self._e_folds * len(self.jumps))
        even = _EVEN_SHARE / length
        return even * (x - low) + weight * (integral[:-1] - integral[-1]), even + weight * unit * density[:-1]

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        (low, high), (length,) = self.line.bounds[0], self.line.lengths
        distances = length * self.core * np.sinh(np.linspace(-1, 1, _TABLE_ENTRIES) * np.arcsinh(1 / self.core))
        x = np.append(
            low + (np.add.outer(self.jumps, distances).ravel() - low) % length, np.linspace(low, high, _TABLE_ENTRIES)
        )
        x.sort()
        return self.coordinate(x)[0], x

    def places(self, s: Array) -> tuple[Array, Array]:
        """x, and dx/ds. Beyond its ends s continues as the domain does."""
        turns = np.floor(s) if self.line.periodic else 0.0
        x = np.interp(s - turns, *self._table) + turns * self.line.lengths[0]
        for _ in range(_NEWTON_STEPS):
            reached, density = self.coordinate(x)
            x = x - (reached - s) / density
        return x, 1 / density

    @property
    def even_share(self) -> float:
        return _EVEN_SHARE

    @property
    def fewest_cells(self) -> float:
        return _CELLS_PER_E_FOLD * self._e_folds * len(self.jumps) / (1 - _EVEN_SHARE)


@dataclass(frozen=True)
class MeshAxis:
    """Cell i lies between the faces i and i + 1."""

    centres: Array
    faces: Array
    #: dx/d(index) at the centres and at the faces.
    widths: Array
    gaps: Array
    #: The cells' weights in an integral. They differ from the widths only near an open wall.
    weights: Array


def _first_centre(grid: Grid, axis: int) -> float:
    return 0.0 if grid.wraps[axis] else 0.5


def _axis(grid: Grid, grading: Grading | None, axis: int) -> MeshAxis:
    count, (low, high) = grid.shape[axis], grid.bounds[axis]
    s = (np.arange(2 * count + 1) / 2 + _first_centre(grid, axis) - 0.5) / count
    factors, is_open = np.ones(count), grid.ends[axis] == "open"
    if is_open and count >= len(END_WEIGHTS):
        factors[: len(END_WEIGHTS)] += END_WEIGHTS - 1
        factors[::-1][: len(END_WEIGHTS)] += END_WEIGHTS - 1
    if grading is None:
        x, steps = low + (high - low) * s, np.full(len(s), (high - low) / count)
    else:
        x, steps = grading.places(s)
        # The quadrature is then exact for a constant.
        steps *= (high - low) / (factors * steps[1::2]).sum()
    if is_open:
        # A coefficient that jumps at the wall counts with its value inside, just beyond rounding.
        x[[0, -1]] = np.array([low, high]) + np.array([1, -1]) * 2 * EPSILON * max(abs(low), abs(high))
    return MeshAxis(x[1::2], x[::2], steps[1::2].copy(), steps[::2].copy(), factors * steps[1::2])


@lru_cache(maxsize=8)
def _axes_of(grid: Grid, grading: Grading | None) -> list[MeshAxis]:
    """Equal meshes are made again and again, and inverting a grading takes longer than many steps."""
    return [_axis(grid, grading, axis) for axis in range(grid.dimension)]


@dataclass(frozen=True)
class Mesh:
    grid: Grid
    grading: Grading | None = None
    #: Fields that are moved to or from this mesh must not cross these.
    barriers: Barriers | None = None

    def resized(self, shape: tuple[int, ...] | list[int]) -> "Mesh":
        return replace(self, grid=self.grid.resized(shape))

    def across(self, axis: int) -> Array:
        """Where the lines of cells along this axis lie in the other coordinate. A line is its own only one."""
        return self.axes[1 - axis].centres if self.grid.dimension == 2 else np.zeros(1)

    @cached_property
    def axes(self) -> list[MeshAxis]:
        return _axes_of(self.grid, self.grading)

    @cached_property
    def shares(self) -> Array:
        """Each cell's share of the domain, flat."""
        if self.grading is None and not self.grid.is_open:
            return np.full(self.grid.size, 1 / self.grid.size)
        along = [axis.weights / length for axis, length in zip(self.axes, self.grid.lengths, strict=True)]
        return reduce(np.multiply.outer, along).ravel()

    def index_of(self, axis: int, x: Array) -> Array:
        """Fractional; whole at the centres."""
        low, high = self.grid.bounds[axis]
        s = (x - low) / (high - low) if self.grading is None else self.grading.coordinate(x)[0]
        return s * self.grid.shape[axis] - _first_centre(self.grid, axis)


def cells_from(least: float, dimension: int) -> int:
    """The size for an axis that needs that many cells. A plane's cost grows so fast that its sizes lie closer."""
    coarse = fft_friendly_size(least)
    if dimension == 1 or coarse <= _CLOSE_SIZES[0]:
        return coarse
    return next((size for size in _CLOSE_SIZES if size >= least), coarse)


def fewest_cells(grid: Grid) -> list[int]:
    return [FEWEST_IF_OPEN if ends == "open" else 1 for ends in grid.ends]


def window_centres(count: int, ends: Ends) -> Array:
    """For each cell, the centre of the nine on which it is judged. They do not cross an open wall."""
    cells = np.arange(count, dtype=np.int64)
    return cells.clip(REACH, count - 1 - REACH) if ends == "open" and count > 2 * REACH else cells


def continued(indices: Array, count: int, periodic: bool) -> tuple[Array, Array]:
    """The cell that stands for each index beyond the ends, and whether it is a mirror image."""
    if periodic:
        return indices % count, np.zeros(indices.shape, bool)
    folded = indices % (2 * count)
    is_mirrored = folded >= count
    return np.where(is_mirrored, 2 * count - 1 - folded, folded), is_mirrored


def continued_faces(indices: Array, count: int, periodic: bool) -> tuple[Array, Array]:
    """The same for the faces of so many cells. A face on a wall is its own mirror image."""
    if periodic:
        return continued(indices, count, periodic)
    folded = indices % (2 * count)
    return np.minimum(folded, 2 * count - folded), folded > count


def dilated(marks: Array, cells: int, wraps: tuple[bool, ...]) -> Array:
    """With all that lie within so many cells of a mark, along every axis at once."""
    for axis, is_ring in enumerate(wraps):
        widths = [(cells, cells) if other == axis else (0, 0) for other in range(marks.ndim)]
        marks, covered = np.moveaxis(np.pad(marks, widths, "wrap" if is_ring else "constant"), axis, 0), 1
        while covered <= 2 * cells:
            shift = min(covered, 2 * cells + 1 - covered)
            marks, covered = marks[shift:] | marks[:-shift], covered + shift
        marks = np.moveaxis(marks, 0, axis)
    return marks
