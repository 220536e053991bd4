"""The mesh that the stencil engine starts on, and the limits within which it may change.

The lower limit holds what the fields may not show yet: the growing modes, the coefficients, the kernels and the edge of
a pulled front. The first mesh also resolves the start. On a line, it is graded towards the jumps of the coefficients.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....core.arrays import TINY, Array
from ....models.formulas.expr import SWITCHES, walk
from ....models.model import Model
from ...base.corners import front_widths
from ...base.engine import Problem
from ...base.grid import MOST_AUTOMATIC, Grid
from ...base.moving_jumps import is_moving_jump, is_threshold
from ...coefficients.barriers import barriers_of
from ...coefficients.cuts import jump_places
from ...coefficients.sampling import MOST_GRADED_JUMPS, points_for_data, sample, varying_coefficients
from ..assembly.system import tape_on
from ..boundaries.wall_kernels import cells_for_cut_kernels, stiff_cut_kernels
from ..space.mesh import Grading, Mesh, cells_from, continued, fewest_cells
from ..space.remap import remap
from ..space.roughness import CORNER_RATIO, DIFFERENCE_NOISE, ERROR_PER_DIFFERENCE, differences_along
from ..space.weights import ORDER, REACH
from .spatial_error import CORNER_TOLERANCE_FACTOR, refinement_factor, tolerance_in_space
from .wall_layers import WallLayer, wall_mismatch

#: By dimension, the cells along an axis below which a coarser mesh saves no time.
MIN_CELLS = {1: 48, 2: 32}
#: By dimension, the factor by which `auto` may exceed the given points, since stencils need more than a series.
_MAX_BEYOND_GIVEN = {1: 4, 2: 2}

# The edge of a pulled front, which decays like exp(-k x). P is its Péclet number.
#: The front's speed errs by this times (k h)⁸.
_SPEED_ERROR = 1 / 6000
#: The first derivative adds this times P (k h)⁸.
_DRIFT_ERROR = 1 / 630
#: By dimension, the share of the tolerance by which the speed may err. A front in the plane has less far to go.
_SPEED_TOLERANCE_SHARE = {1: 0.05, 2: 0.3}
#: Central differences carry a sawtooth against a drift. It decays faster than the edge, and so starts no front of its
#: own, if P (k h)² is below this.
_SAWTOOTH_LIMIT = 0.6
#: A drift smears a jump until diffusion has rounded it, which adds about this times (k h · v h/D)² to a front's tail.
_SMEARING_ERROR = 0.03
#: A tail that crosses hostile ground only sets the time of arrival, and may have cells this many times as wide.
_COARSER_IN_BARRIERS = 1.5

# The start.
#: It has a jump where δ⁸ exceeds this many times its variation.
_JUMP_THRESHOLD = 3.0
#: A jump gets this many cells to the width of the model's fronts. Fewer would pin the front to the mesh.
_CELLS_PER_FRONT_WIDTH = 1.5
#: By dimension, the most cells along an axis that this is worth.
_MAX_CELLS_FOR_JUMPS = {1: 2**16, 2: 512}
#: On a grid that is over this many times too fine, rounding hides what a start needs. It is judged again on one that
#: much coarser.
_COARSENING_TO_JUDGE = 4
#: A start is sampled on a finer grid at most this often, since a singular one would ask for more each time.
_MAX_SAMPLINGS = 3

# Grading.
#: The finest cells span about this times √tolerance of the domain. That keeps the error of a cut cell below the
#: tolerance, even in a thin boundary layer.
_CORE_WIDTH = 0.05
#: Jumps that are closer than this share of the domain are one. It is also the least width of the core.
_MIN_SEPARATION = 1e-10
#: Roughness within this many core widths of a jump is no reason for more cells. That takes in the stencils of the
#: coarsest mesh, whose errors a finer one inherits.
_CORES_IGNORED = 10
#: The need for cells is judged in this many segments of the line, since evaluating the grading at each point is slow.
_SEGMENTS = 256

# Coefficients and kernels.
#: A coefficient is integrated twice before it shows in a field, and may err by this many times the tolerance.
_COEFFICIENT_TOLERANCE_FACTOR = 100
#: A mesh follows a coefficient's ridges if its second differences stay below this share of its range.
_MAX_RIDGE_CURVATURE = 0.25
#: By dimension, the fewest equal cells along an axis if there are barriers, whose edges then follow the cells' faces.
_CELLS_FOR_BARRIER_EDGES = {1: 2048, 2: 64}
#: By dimension, the most cells along an axis for a thin layer: a tail in hostile ground, or a kernel cut at a wall.
_MAX_CELLS_FOR_LAYERS = {1: 2**14, 2: 384}
#: By dimension, the cells along an axis for a kernel such as -|k|^α between walls. More make the solves too slow.
_CELLS_FOR_STIFF_KERNELS = {1: 512, 2: 96}


@dataclass(frozen=True)
class MeshLimits:
    """The fewest and the most cells along each axis."""

    fewest: list[int]
    most: list[int]
    #: The boundary layer of a start that does not meet its wall conditions.
    layer: WallLayer | None = None


def _can_be_graded(model: Model, line: Grid) -> bool:
    """Kernels and moving jumps need equal cells."""
    if line.dimension > 1 or not model.uses("x"):
        return False
    return not any(node.op == "conv" or is_moving_jump(node) or is_threshold(node) for node in walk(model.equations))


def _jumps_to_grade(model: Model, line: Grid) -> Array:
    if not _can_be_graded(model, line):
        return np.zeros(0)
    coefficients = [c for at_location in tape_on(model, Mesh(line)).static.values() for c in at_location]
    return jump_places(coefficients, line, model.parameters)


def _affordable(line: Grid, jumps: Array, core: float, most: int) -> Grading | None:
    grading = Grading(line, tuple(jumps.tolist()), core)
    return grading if 0 < len(jumps) <= MOST_GRADED_JUMPS and grading.fewest_cells <= most else None


def plain_grading(model: Model, line: Grid, tolerance: float, most: int) -> Grading | None:
    """A grading towards the jumps of the coefficients, whose core depends on the domain's length alone."""
    return _affordable(line, _jumps_to_grade(model, line), _CORE_WIDTH * math.sqrt(tolerance), most)


def grading_for(model: Model, line: Grid, tolerance: float, most: int) -> Grading | None:
    """A grading towards jumps and edges of barriers that resolves the thinnest layer, if `most` cells allow that."""
    jumps, length = _jumps_to_grade(model, line), line.lengths[0]
    if _can_be_graded(model, line) and (barriers := barriers_of(model, line)):
        jumps = np.union1d(jumps, barriers.edges)
        jumps = jumps[np.diff(jumps, prepend=-np.inf) > _MIN_SEPARATION * length]
    core = max(min(_CORE_WIDTH, np.diff(jumps).min(initial=length) / length) * math.sqrt(tolerance), _MIN_SEPARATION)
    return _affordable(line, jumps, core, most) or plain_grading(model, line, tolerance, most)


def _grading(problem: Problem, most: int) -> Grading | None:
    return None if problem.is_even else grading_for(problem.model, problem.domain, problem.tolerance, most)


def beside_jumps(mesh: Mesh, grading: Grading) -> Array:
    """The cells of a line whose differences span a jump or the core around it, which holds next to nothing."""
    core = _CORES_IGNORED * grading.core * mesh.grid.lengths[0]
    ends = np.round(mesh.index_of(0, np.add.outer(grading.jumps, [-core, core]).ravel())).astype(int).reshape(-1, 2)
    cells = np.concatenate([np.arange(first - REACH - 1, last + REACH + 2) for first, last in ends])
    return continued(cells, mesh.grid.size, mesh.grid.periodic)[0]


def _refinement(ratio: Array, grid: Grid, grading: Grading | None) -> float:
    """The factor on the points that brings the error ratios, given for [profile, *grid], to the target."""
    if grading is None:
        return refinement_factor(float(ratio.max(initial=0.0)))
    starts = np.arange(0, grid.size, math.ceil(grid.size / _SEGMENTS))
    factors = list(map(refinement_factor, np.maximum.reduceat(ratio.max(0, initial=0.0), starts).tolist()))
    densities = grading.coordinate(grid.axes()[0][starts])[1] * grid.lengths[0]
    return float((factors / densities).max())


def _error_ratios(
    profiles: Array, grid: Grid, axis: int, grading: Grading | None, tolerance: float
) -> tuple[Array, Array]:
    """For each point of [profile, *grid]: its error over the tolerance of the variation, and whether it is a corner."""
    eighth, sixth = differences_along(profiles, grid, axis)
    axes = tuple(range(1, profiles.ndim))
    high, low = profiles.max(axes, keepdims=True), profiles.min(axes, keepdims=True)
    eighth = np.maximum(eighth - DIFFERENCE_NOISE * np.maximum(high, -low), 0.0)
    if grading:
        eighth[:, beside_jumps(Mesh(grid), grading)] = 0.0
    return eighth * (ERROR_PER_DIFFERENCE / (tolerance * (high - low) + TINY)), eighth > CORNER_RATIO * sixth


def _cells_for_start(values: Array, grid: Grid, axis: int, grading: Grading | None, tolerance: float) -> float:
    """A corner's error is of first order, and more points than the start came with would not lessen it."""
    own_points = grid.shape[axis]
    while True:
        ratio, is_corner = _error_ratios(values, grid, axis, grading, tolerance)
        flat, points = ratio.reshape(len(ratio), -1), grid.shape[axis]
        worst_is_corner = is_corner.reshape(flat.shape)[np.arange(len(flat)), flat.argmax(1)]
        has_corner = worst_is_corner & (flat.max(1) > 1)
        for_corners = min(points * flat[has_corner].max(initial=0.0) / CORNER_TOLERANCE_FACTOR, own_points)
        need = max(points * _refinement(ratio[~has_corner], grid, grading), for_corners)
        # A corner within the tolerance hides what the smooth part needs, and would ask for as many cells on any grid.
        is_hidden = flat.max() <= 1 and worst_is_corner[flat.max(1).argmax()]
        if (_COARSENING_TO_JUDGE * need > points and not is_hidden) or points < _COARSENING_TO_JUDGE * MIN_CELLS[
            grid.dimension
        ]:
            return need
        coarser = grid.resized(n // _COARSENING_TO_JUDGE if i == axis else n for i, n in enumerate(grid.shape))
        values, grid = remap(values, Mesh(grid), Mesh(coarser)), coarser


def _density_for_drifting_jump(problem: Problem, axis: int) -> float:
    """The cells to a unit of length. A pulled front never forgets how its start was smeared."""
    if (background := problem.background) is None:
        return 0.0
    # v h/D is 2 k h times the Péclet number.
    allowed = CORNER_TOLERANCE_FACTOR * tolerance_in_space(problem)
    return max(background.wavenumbers) * (_SMEARING_ERROR * (2 * background.peclet_numbers[axis]) ** 2 / allowed) ** (
        1 / 4
    )


def _cells_for_jumps(problem: Problem, grading: Grading | None) -> list[float]:
    """A jump in the start becomes a front of the model's own width. A coarser mesh would hold that in place."""
    grid, values = problem.domain, problem.values
    if not problem.on_finer_grid or not problem.options.automatic:
        return [0.0] * grid.dimension
    ratios = [_error_ratios(values, grid, axis, grading, ERROR_PER_DIFFERENCE)[0] for axis in range(grid.dimension)]
    has_jump = np.max(ratios, axis=0).reshape(len(values), -1).max(1) > _JUMP_THRESHOLD
    if not has_jump.any():
        return [0.0] * grid.dimension
    width = front_widths(problem.model, grid, values, problem.t)[has_jump].min()
    densities = [
        max(_CELLS_PER_FRONT_WIDTH / width, _density_for_drifting_jump(problem, axis)) for axis in range(grid.dimension)
    ]
    return np.minimum(np.multiply(densities, grid.lengths), _MAX_CELLS_FOR_JUMPS[grid.dimension]).tolist()


def _cells_for_ridges(profiles: Array, axis: int) -> float:
    """For continuous profiles with corners: the cells on which no ridge or trench can lie between two cells."""
    lines, stride = np.moveaxis(profiles, 1 + axis, -1), 1
    heights = np.ptp(profiles.reshape(len(profiles), -1), axis=1).reshape(-1, *[1] * (lines.ndim - 1))
    while lines.shape[-1] > MIN_CELLS[2] * stride:
        wide = 2 * stride
        bends = lines[..., 2 * wide :] - 2 * lines[..., wide:-wide] + lines[..., : -2 * wide]
        if (np.abs(bends) > _MAX_RIDGE_CURVATURE * heights).any():
            return lines.shape[-1] / stride
        stride = wide
    return 0.0


def _cells_for_coefficients(problem: Problem, axis: int, grading: Grading | None) -> float:
    """Cut cells handle their jumps, so only their smooth parts count."""
    model, grid = problem.model, problem.domain
    static = [c for at_location in tape_on(model, Mesh(grid, grading)).static.values() for c in at_location]
    coefficients = [c for c in dict.fromkeys(static + varying_coefficients(model)) if c.op not in SWITCHES]
    profiles = sample(coefficients, grid, model.parameters)
    profiles[~np.isfinite(profiles)] = 0.0
    ratio, is_corner = _error_ratios(
        profiles, grid, axis, grading, _COEFFICIENT_TOLERANCE_FACTOR * tolerance_in_space(problem)
    )
    for_ridges = 0.0
    if (corners := is_corner & (ratio > 0)).any():
        is_continuous = [not any(node.op in SWITCHES or node.op == "data" for node in walk([c])) for c in coefficients]
        for_ridges = _cells_for_ridges(profiles[is_continuous], axis) if any(is_continuous) else 0.0
        for shift in range(-ORDER, ORDER + 1):
            ratio[np.roll(corners, shift, 1 + axis)] = 0.0
    return max(grid.shape[axis] * min(_refinement(ratio, grid, grading), 1.0), for_ridges)


def _radians_per_cell(problem: Problem, drift: float) -> float:
    """The largest k h allowed on a pulled front's edge. `drift` is its Péclet number along the axis."""
    allowed = _SPEED_TOLERANCE_SHARE[problem.domain.dimension] * tolerance_in_space(problem)
    for_speed = (allowed / (_SPEED_ERROR + _DRIFT_ERROR * drift)) ** (1 / ORDER)
    return min(for_speed, math.sqrt(_SAWTOOTH_LIMIT / drift)) if drift else for_speed


def _fewest_cells_along(problem: Problem, axis: int, grading: Grading | None) -> float:
    grid, options = problem.domain, problem.options
    needs: list[float] = [
        problem.fineness * max(MIN_CELLS[grid.dimension], 2 * (options.least_shape or grid.shape)[axis])
    ]
    if problem.model.uses("x", "y"):
        needs.append(_cells_for_coefficients(problem, axis, grading))
        for_data = points_for_data(problem.model.expressions, grid, problem.tolerance)[axis]
        needs.append(problem.fineness * for_data / (grading.even_share if grading else 1))
    if grading is None and barriers_of(problem.model, grid):
        needs.append(problem.fineness * _CELLS_FOR_BARRIER_EDGES[grid.dimension])
    for cells in cells_for_cut_kernels(problem.model, grid).values():
        needs.append(min(problem.fineness * cells[axis], _MAX_CELLS_FOR_LAYERS[grid.dimension]))
    if stiff_cut_kernels(problem.model, grid) and grid.ends[axis] == "open":
        needs.append(
            problem.fineness * _CELLS_FOR_STIFF_KERNELS[grid.dimension] if options.automatic else grid.shape[axis]
        )
    if background := problem.background:
        radians = _radians_per_cell(problem, background.peclet_numbers[axis])
        per_wavenumber = grid.lengths[axis] / radians / (grading.even_share if grading else 1)
        in_barriers = min(
            background.in_barriers * per_wavenumber / _COARSER_IN_BARRIERS, _MAX_CELLS_FOR_LAYERS[grid.dimension]
        )
        needs += [max(background.wavenumbers) * per_wavenumber, in_barriers]
    return max([*needs, problem.fineness * grading.fewest_cells] if grading else needs)


def _limits(problem: Problem) -> tuple[MeshLimits, Grading | None]:
    grid, most = problem.domain, list(problem.domain.shape)
    if problem.options.automatic:
        most = [max(MOST_AUTOMATIC[grid.dimension], points) for points in grid.shape]
    elif problem.method == "auto":
        most = [_MAX_BEYOND_GIVEN[grid.dimension] * points for points in grid.shape]
    most = list(map(max, most, fewest_cells(grid)))
    grading = _grading(problem, most[0])
    needs = [min(_fewest_cells_along(problem, axis, grading), cells) for axis, cells in enumerate(most)]
    fewest = [min(cells_from(need, grid.dimension), cells) for need, cells in zip(needs, most, strict=True)]
    return MeshLimits(fewest, most), grading


def _start_on_mesh(
    problem: Problem, limits: MeshLimits, grading: Grading | None, least: list[float]
) -> tuple[Mesh, Array]:
    grid, values, axes = problem.domain, problem.values, range(problem.domain.dimension)
    for samplings in range(_MAX_SAMPLINGS + 1):
        needs = [_cells_for_start(values, grid, axis, grading, tolerance_in_space(problem)) for axis in axes]
        needs = list(map(max, needs, least))
        # A start keeps its own points if they are just what it needs, as noise does.
        pairs = zip(grid.shape, needs, strict=True)
        shape = [own if need == own else cells_from(need, grid.dimension) for own, need in pairs]
        shape = list(map(min, map(max, shape, limits.fewest), limits.most))
        if not problem.on_finer_grid or samplings == _MAX_SAMPLINGS or not any(map(int.__gt__, shape, grid.shape)):
            break
        grid = grid.resized(map(max, shape, grid.shape))
        values = problem.on_finer_grid(grid)
    mesh = Mesh(grid.resized(shape), grading, barriers_of(problem.model, grid))
    return mesh, remap(values, Mesh(grid), mesh)


def first_mesh(problem: Problem) -> tuple[Mesh, MeshLimits, Array]:
    """The mesh, its limits, and the start on it."""
    (limits, grading), tolerance = _limits(problem), tolerance_in_space(problem)
    least = _cells_for_jumps(problem, grading)
    mesh, values = _start_on_mesh(problem, limits, grading, least)
    if mismatch := wall_mismatch(problem, mesh, values, tolerance):
        least = list(map(max, least, mismatch.cells(problem, tolerance)))
        mesh, values = _start_on_mesh(problem, limits, grading, least)
        mismatch = wall_mismatch(problem, mesh, values, tolerance) or mismatch
        limits = replace(limits, layer=WallLayer(mismatch, problem.t, mismatch.crossing_time(problem, mesh, values)))
    return mesh, limits, values
