"""Whether a model and its start can form or keep corners, and how many cells those are worth."""

from functools import cached_property

from ....core.arrays import Array
from ...base.corners import front_widths, is_smoothed, sharp_terms, smoothing_times
from ...base.engine import DEFAULT_TOLERANCE, Problem
from ...base.grid import fft_friendly_size
from ...base.moving_jumps import is_moving_jump, is_threshold
from ..space.mesh import Mesh
from ..space.weights import ORDER

#: By dimension, the most cells along an axis for a corner. The work of following one grows with the square of their
#: number, or the cube.
_MAX_CELLS_FOR_CORNER = {1: 2048, 2: 192}
#: On a long line, a front with a corner still gets this many cells to its width.
_CELLS_PER_FRONT_WIDTH = 12
#: That is limited to this many in all, for the sake of the run's time.
_MAX_CELLS_FOR_FRONTS = 2**14


class Regularity:
    """All of it follows from the start, so that a resumed run finds the same."""

    def __init__(self, problem: Problem, is_graded: bool) -> None:
        self._problem, terms = problem, sharp_terms(problem.model)
        #: A graded mesh already resolves the jumps of the coefficients.
        self.has_sharp_terms = any(not is_graded or term.uses("u") for term in terms)
        self.has_moving_jumps = any(is_moving_jump(term) or is_threshold(term) for term in terms)

    @cached_property
    def _smoothing_times(self) -> Array:
        problem = self._problem
        return smoothing_times(problem.model, problem.domain, problem.values, problem.t)

    @cached_property
    def is_degenerate(self) -> list[bool]:
        """For each field, whether its diffusion vanishes somewhere."""
        problem = self._problem
        return [not smoothed for smoothed in is_smoothed(problem.model, problem.domain, problem.values, problem.t)]

    def crossing_times(self, mesh: Mesh) -> Array:
        """For each field, the time in which diffusion crosses the widest cell."""
        widest = max(first / now for first, now in zip(self._problem.domain.shape, mesh.grid.shape, strict=True))
        return self._smoothing_times * (widest / (mesh.grading.even_share if mesh.grading else 1)) ** 2

    @cached_property
    def most_cells_for_corner(self) -> list[int]:
        """Along each axis."""
        problem, grid = self._problem, self._problem.domain
        if not problem.options.automatic:
            return list(grid.shape)
        # Below the default tolerance the limit rises, as the cells of a smooth profile do.
        most = _MAX_CELLS_FOR_CORNER[grid.dimension] * max(DEFAULT_TOLERANCE / problem.tolerance, 1.0) ** (1 / ORDER)
        if grid.dimension == 1:
            width = front_widths(problem.model, grid, problem.values, problem.t).min()
            most = max(most, min(_CELLS_PER_FRONT_WIDTH * grid.lengths[0] / width, _MAX_CELLS_FOR_FRONTS))
        return [fft_friendly_size(problem.fineness * most)] * grid.dimension
