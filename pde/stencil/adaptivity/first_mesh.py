"""The mesh that the stencil engine starts on, and the limits within which it may change."""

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
from ...coefficients.sampling import points_for_data, sample, varying_coefficients
from ..assembly.system import tape_on
from ..boundaries.wall_kernels import cells_for_cut_kernels, stiff_cut_kernels
from ..space.mesh import Grading, Mesh, cells_from, continued, fewest_cells
from ..space.remap import remap
from ..space.roughness import CORNER_RATIO, ERROR_PER_DIFFERENCE, differences_along
from ..space.weights import ORDER, REACH
from .wall_layers import YoungLayer, layer_of

#: By dimension: the cells along an axis below which a coarser mesh saves no time.
_FEWEST = {1: 48, 2: 32}
#: By dimension: stencils need more points than a Fourier series. If the method is left to Mottle, they may have up to
#: this many times the points that were asked for.
_BEYOND_GIVEN = {1: 4, 2: 2}
#: By dimension, the factor on the tolerance in space. In the plane each digit costs twice the cells. But the factor
#: never admits a δ⁸ beyond the field's variation, from which on the error is no longer in proportion.
_DEAR = {1: 1, 2: 5}
#: A new mesh aims at this share of the error allowed, so that it lasts.
AIM = 0.3
#: An error at a corner is confined to a few cells, and may be this many times the tolerance. A coefficient is
#: integrated twice before it shows in a field, and may have the second number.
AT_CORNERS, _IN_COEFFICIENTS = 10, 100
#: A front's speed errs by (k h)⁸/6000, for k h radians of its edge to a cell.
_SPEED_ERROR = 1 / 6000
#: By dimension, the share of the tolerance by which it may. A front in the plane has less far to go.
_IN_SPEED = {1: 0.05, 2: 0.3}
#: The first derivative errs by (k h)⁸/630, which adds to that in proportion to `Rest.peclet_numbers`.
_DRIFT_ERROR = 1 / 630
#: Central differences carry a sawtooth against a drift. It decays faster than a front's edge, and so starts no front of
#: its own, if (k h)² times `Rest.peclet_numbers` is below this.
_SAWTOOTH_LIMIT = 0.6
#: A drift smears a jump until diffusion has rounded it, which adds about this times (k h · v h/D)² to a front's tail.
_SMEARING_ERROR = 0.03
#: A tail that crosses hostile ground only sets the time of arrival, and may have this many times those radians. By
#: dimension it gets at most so many cells along an axis.
_COARSER_IN_BARRIERS, _MOST_FOR_BARRIERS = 1.5, {1: 2**14, 2: 384}
#: A start jumps where δ⁸ exceeds this many times its variation. It then gets the second number of cells to the width
#: of a front, and by dimension at most so many along an axis.
_JUMP, _TO_FRONT_WIDTH, _MOST_FOR_JUMPS = 3.0, 1.5, {1: 2**16, 2: 512}
#: With more jumps than this, the cells stay equal. The finest cells span about the second number times √tolerance of
#: the domain, which leaves the error of a cut cell below the tolerance even in a thin boundary layer.
_MOST_GRADED, _CORE = 64, 0.05
#: Against the domain, the distance within which two jumps are one, and the least span of the finest cells.
_SAME_PLACE = 1e-10
#: By dimension, the fewest equal cells along an axis if there are barriers, whose edges then follow the cells' faces.
_FOR_BARRIER_EDGES = {1: 2048, 2: 64}
#: Within this many times that span of a jump, what happens is no reason for more cells. That takes in the stencils of
#: the coarsest mesh, whose marks a finer one inherits.
_CORES_IGNORED = 10
#: Against a profile's size, an eighth difference that is rounding.
_ROUNDING = 1e-13
#: The need for cells is judged in this many stretches of a graded line.
_STRETCHES = 256
#: On a grid that is over this many times too fine, noise and rounding hide what a start needs. It is then judged again
#: on one that much coarser.
_SECOND_LOOK = 4
#: By dimension, the cells along an axis for a kernel such as -|k|^α between walls. More make the solves too dear.
_FOR_STIFF_KERNELS = {1: 512, 2: 96}
#: Against a coefficient's range, the largest second difference that a mesh follows.
_SEEN_RIDGE = 0.25
#: A start is sampled on a finer grid at most this often.
_MOST_SAMPLINGS = 3


@dataclass(frozen=True)
class Limits:
    """For each axis."""

    fewest: list[int]
    most: list[int]
    #: If the start does not meet its conditions.
    layer: YoungLayer | None = None


def tolerance_in_space(problem: Problem) -> float:
    loosened = min(problem.tolerance * _DEAR[problem.domain.dimension], max(problem.tolerance, ERROR_PER_DIFFERENCE))
    return max(loosened / problem.fineness**ORDER, _ROUNDING)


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
    return grading if 0 < len(jumps) <= _MOST_GRADED and grading.fewest_cells <= most else None


def plain_grading(model: Model, line: Grid, tolerance: float, most: int) -> Grading | None:
    """Towards the jumps of the coefficients, with a core that goes by the domain's length alone."""
    return _affordable(line, _jumps_to_grade(model, line), _CORE * math.sqrt(tolerance), most)


def grading_for(model: Model, line: Grid, tolerance: float, most: int) -> Grading | None:
    """Towards the edges of barriers too, and fine enough to resolve the thinnest layer, if the cells allow that."""
    jumps, length = _jumps_to_grade(model, line), line.lengths[0]
    if _can_be_graded(model, line) and (barriers := barriers_of(model, line)):
        jumps = np.union1d(jumps, barriers.edges)
        jumps = jumps[np.diff(jumps, prepend=-np.inf) > _SAME_PLACE * length]
    core = max(min(_CORE, np.diff(jumps).min(initial=length) / length) * math.sqrt(tolerance), _SAME_PLACE)
    return _affordable(line, jumps, core, most) or plain_grading(model, line, tolerance, most)


def _grading(problem: Problem, most: int) -> Grading | None:
    return None if problem.is_even else grading_for(problem.model, problem.domain, problem.tolerance, most)


def beside_jumps(mesh: Mesh, grading: Grading) -> Array:
    """The cells of a line whose differences span a jump or the core around it, which holds next to nothing."""
    core = _CORES_IGNORED * grading.core * mesh.grid.lengths[0]
    ends = np.round(mesh.index_of(0, np.add.outer(grading.jumps, [-core, core]).ravel())).astype(int).reshape(-1, 2)
    cells = np.concatenate([np.arange(first - REACH - 1, last + REACH + 2) for first, last in ends])
    return continued(cells, mesh.grid.size, mesh.grid.periodic)[0]


def _refinement(excess: Array, grid: Grid, grading: Grading | None) -> float:
    """The factor on the points that brings the excess, given for [profile, *grid], to the aim."""
    if grading is None:
        return float(excess.max(initial=0.0) / AIM) ** (1 / ORDER)
    starts = np.arange(0, grid.size, math.ceil(grid.size / _STRETCHES))
    factors = (np.maximum.reduceat(excess.max(0, initial=0.0), starts) / AIM) ** (1 / ORDER)
    densities = grading.coordinate(grid.axes()[0][starts])[1] * grid.lengths[0]
    return float((factors / densities).max())


def _excesses(profiles: Array, grid: Grid, axis: int, grading: Grading | None, tolerance: float) -> tuple[Array, Array]:
    """For each point of [profile, *grid]: its error over the tolerance of the variation, and whether it is a corner."""
    eighth, sixth = differences_along(profiles, grid, axis)
    axes = tuple(range(1, profiles.ndim))
    high, low = profiles.max(axes, keepdims=True), profiles.min(axes, keepdims=True)
    eighth = np.maximum(eighth - _ROUNDING * np.maximum(high, -low), 0.0)
    if grading:
        eighth[:, beside_jumps(Mesh(grid), grading)] = 0.0
    return eighth * (ERROR_PER_DIFFERENCE / (tolerance * (high - low) + TINY)), eighth > CORNER_RATIO * sixth


def _cells_for_start(values: Array, grid: Grid, axis: int, grading: Grading | None, tolerance: float) -> float:
    """A corner's error is of first order, and more points than the start came with would not lessen it."""
    own_points = grid.shape[axis]
    while True:
        excess, is_corner = _excesses(values, grid, axis, grading, tolerance)
        flat, points = excess.reshape(len(excess), -1), grid.shape[axis]
        worst_is_corner = is_corner.reshape(flat.shape)[np.arange(len(flat)), flat.argmax(1)]
        has_corner = worst_is_corner & (flat.max(1) > 1)
        for_corners = min(points * flat[has_corner].max(initial=0.0) / AT_CORNERS, own_points)
        need = max(points * _refinement(excess[~has_corner], grid, grading), for_corners)
        # A corner within the tolerance hides what the smooth part needs, and would ask for as many cells on any grid.
        is_hidden = flat.max() <= 1 and worst_is_corner[flat.max(1).argmax()]
        if (_SECOND_LOOK * need > points and not is_hidden) or points < _SECOND_LOOK * _FEWEST[grid.dimension]:
            return need
        coarser = grid.resized(n // _SECOND_LOOK if i == axis else n for i, n in enumerate(grid.shape))
        values, grid = remap(values, Mesh(grid), Mesh(coarser)), coarser


def _density_for_drifting_jump(problem: Problem, axis: int) -> float:
    """The cells to a unit of length. A pulled front never forgets how its start was smeared."""
    if (rest := problem.rest) is None:
        return 0.0
    # v h/D is 2 k h times the relative drift.
    allowed = AT_CORNERS * tolerance_in_space(problem)
    return max(rest.wavenumbers) * (_SMEARING_ERROR * (2 * rest.peclet_numbers[axis]) ** 2 / allowed) ** (1 / 4)


def _cells_for_jumps(problem: Problem, grading: Grading | None) -> list[float]:
    """A jump in the start becomes a front of the model's own width. A coarser mesh would hold that in place."""
    grid, values = problem.domain, problem.values
    if not problem.on_finer_grid or not problem.options.automatic:
        return [0.0] * grid.dimension
    excesses = [_excesses(values, grid, axis, grading, ERROR_PER_DIFFERENCE)[0] for axis in range(grid.dimension)]
    has_jump = np.max(excesses, axis=0).reshape(len(values), -1).max(1) > _JUMP
    if not has_jump.any():
        return [0.0] * grid.dimension
    width = front_widths(problem.model, grid, values, problem.t)[has_jump].min()
    densities = [
        max(_TO_FRONT_WIDTH / width, _density_for_drifting_jump(problem, axis)) for axis in range(grid.dimension)
    ]
    return np.minimum(np.multiply(densities, grid.lengths), _MOST_FOR_JUMPS[grid.dimension]).tolist()


def _cells_for_ridges(profiles: Array, axis: int) -> float:
    """For continuous profiles with corners: those on which no ridge or trench can lie between two cells."""
    lines, stride = np.moveaxis(profiles, 1 + axis, -1), 1
    heights = np.ptp(profiles.reshape(len(profiles), -1), axis=1).reshape(-1, *[1] * (lines.ndim - 1))
    while lines.shape[-1] > _FEWEST[2] * stride:
        wide = 2 * stride
        bends = lines[..., 2 * wide :] - 2 * lines[..., wide:-wide] + lines[..., : -2 * wide]
        if (np.abs(bends) > _SEEN_RIDGE * heights).any():
            return lines.shape[-1] / stride
        stride = wide
    return 0.0


def _cells_for_coefficients(problem: Problem, axis: int, grading: Grading | None) -> float:
    """Cut cells see to their jumps, so only their smooth stretches count."""
    model, grid = problem.model, problem.domain
    static = [c for at_location in tape_on(model, Mesh(grid, grading)).static.values() for c in at_location]
    coefficients = [c for c in dict.fromkeys(static + varying_coefficients(model)) if c.op not in SWITCHES]
    profiles = sample(coefficients, grid, model.parameters)
    profiles[~np.isfinite(profiles)] = 0.0
    excess, is_corner = _excesses(profiles, grid, axis, grading, _IN_COEFFICIENTS * tolerance_in_space(problem))
    for_ridges = 0.0
    if (corners := is_corner & (excess > 0)).any():
        is_continuous = [not any(node.op in SWITCHES or node.op == "data" for node in walk([c])) for c in coefficients]
        for_ridges = _cells_for_ridges(profiles[is_continuous], axis) if any(is_continuous) else 0.0
        for shift in range(-ORDER, ORDER + 1):
            excess[np.roll(corners, shift, 1 + axis)] = 0.0
    return max(grid.shape[axis] * min(_refinement(excess, grid, grading), 1.0), for_ridges)


def _radians_to_cell(problem: Problem, drift: float) -> float:
    """The largest k h allowed on a pulled front's edge. `drift` is one of `Rest.peclet_numbers`."""
    allowed = _IN_SPEED[problem.domain.dimension] * tolerance_in_space(problem)
    for_speed = (allowed / (_SPEED_ERROR + _DRIFT_ERROR * drift)) ** (1 / ORDER)
    return min(for_speed, math.sqrt(_SAWTOOTH_LIMIT / drift)) if drift else for_speed


def _fewest(problem: Problem, axis: int, grading: Grading | None) -> float:
    grid, options = problem.domain, problem.options
    needs: list[float] = [
        problem.fineness * max(_FEWEST[grid.dimension], 2 * (options.least_shape or grid.shape)[axis])
    ]
    if problem.model.uses("x", "y"):
        needs.append(_cells_for_coefficients(problem, axis, grading))
        for_data = points_for_data(problem.model.expressions, grid, problem.tolerance)[axis]
        needs.append(problem.fineness * for_data / (grading.even_share if grading else 1))
    if grading is None and barriers_of(problem.model, grid):
        needs.append(problem.fineness * _FOR_BARRIER_EDGES[grid.dimension])
    for cells in cells_for_cut_kernels(problem.model, grid).values():
        needs.append(min(problem.fineness * cells[axis], _MOST_FOR_BARRIERS[grid.dimension]))
    if stiff_cut_kernels(problem.model, grid) and grid.ends[axis] == "open":
        needs.append(problem.fineness * _FOR_STIFF_KERNELS[grid.dimension] if options.automatic else grid.shape[axis])
    if rest := problem.rest:
        radians = _radians_to_cell(problem, rest.peclet_numbers[axis])
        per_wavenumber = grid.lengths[axis] / radians / (grading.even_share if grading else 1)
        in_barriers = min(rest.in_barriers * per_wavenumber / _COARSER_IN_BARRIERS, _MOST_FOR_BARRIERS[grid.dimension])
        needs += [max(rest.wavenumbers) * per_wavenumber, in_barriers]
    return max([*needs, problem.fineness * grading.fewest_cells] if grading else needs)


def _limits(problem: Problem) -> tuple[Limits, Grading | None]:
    grid, most = problem.domain, list(problem.domain.shape)
    if problem.options.automatic:
        most = [max(MOST_AUTOMATIC[grid.dimension], points) for points in grid.shape]
    elif problem.method == "auto":
        most = [_BEYOND_GIVEN[grid.dimension] * points for points in grid.shape]
    most = list(map(max, most, fewest_cells(grid)))
    grading = _grading(problem, most[0])
    needs = [min(_fewest(problem, axis, grading), cells) for axis, cells in enumerate(most)]
    fewest = [min(cells_from(need, grid.dimension), cells) for need, cells in zip(needs, most, strict=True)]
    return Limits(fewest, most), grading


def _start_on_mesh(problem: Problem, limits: Limits, grading: Grading | None, least: list[float]) -> tuple[Mesh, Array]:
    grid, values, axes = problem.domain, problem.values, range(problem.domain.dimension)
    for samplings in range(_MOST_SAMPLINGS + 1):
        needs = [_cells_for_start(values, grid, axis, grading, tolerance_in_space(problem)) for axis in axes]
        needs = list(map(max, needs, least))
        # A start keeps its own points if they are just what it needs, as noise does.
        pairs = zip(grid.shape, needs, strict=True)
        shape = [own if need == own else cells_from(need, grid.dimension) for own, need in pairs]
        shape = list(map(min, map(max, shape, limits.fewest), limits.most))
        if not problem.on_finer_grid or samplings == _MOST_SAMPLINGS or not any(map(int.__gt__, shape, grid.shape)):
            break
        grid = grid.resized(map(max, shape, grid.shape))
        values = problem.on_finer_grid(grid)
    mesh = Mesh(grid.resized(shape), grading, barriers_of(problem.model, grid))
    return mesh, remap(values, Mesh(grid), mesh)


def first_mesh(problem: Problem) -> tuple[Mesh, Limits, Array]:
    """With the start on it."""
    (limits, grading), tolerance = _limits(problem), tolerance_in_space(problem)
    least = _cells_for_jumps(problem, grading)
    mesh, values = _start_on_mesh(problem, limits, grading, least)
    if layer := layer_of(problem, mesh, values, tolerance):
        mesh, values = _start_on_mesh(problem, limits, grading, list(map(max, least, layer.cells(problem, tolerance))))
        layer = layer_of(problem, mesh, values, tolerance) or layer
        limits = replace(limits, layer=YoungLayer(layer, problem.t, layer.crossing_time(problem, mesh, values)))
    return mesh, limits, values
