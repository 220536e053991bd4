"""Choose the grid that a run starts on: it must hold the start, the coefficients and every mode that grows."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array, own_units
from ...core.errors import InputError
from ...models.formulas.expr import SWITCHES, walk
from ...models.model import Model
from ...ode.equilibria.roots import equilibrium_near
from ...ode.kinetics import Kinetics
from ...pde.base.corners import front_widths
from ...pde.base.engine import DEFAULT_TOLERANCE
from ...pde.base.grid import MOST_AUTOMATIC, Grid, fft_friendly_size
from ...pde.coefficients.sampling import points_for_data, sample, varying_coefficients
from ...pde.spectral.resolution import SpectralTails
from ...pde.stencil.space.roughness import ERROR_PER_DIFFERENCE
from ...pde.stencil.space.weights import ORDER
from ...turing.dispersion import Dispersion
from ..experiments.documents import Remarks
from ..experiments.experiment import Experiment
from .noisy_grid import shape_for_noise
from .notes import GRAVE_ERROR, error_in_total
from .start import Start

#: By dimension: the fewest points chosen.
_MIN_POINTS = {1: 256, 2: 64}
#: By dimension: the points on which the start is examined.
_PROBE = {1: 2**15, 2: 768}
#: By dimension: the points for a start with jumps. A jump's error is of second order, so a loose tolerance takes fewer.
_FOR_JUMPS = {1: 8192, 2: 256}
#: By dimension: the fewest for jumps. A run with noise takes these, since its grid is never coarsened.
_MIN_FOR_JUMPS = {1: 512, 2: 128}
#: The points to a front's width that a looser tolerance must leave.
_POINTS_PER_FRONT_WIDTH = 2
#: The sizes of noise() that are usual, rare, and about the largest in a million cells.
_NOISE_SIZES = (1.0, 2.5, 5.0)
#: Noise places isolated seeds of a density if its usual values are this many times below the largest.
_SEED_CONTRAST = 100
#: The widths of a front that a cell may then span.
_FRONT_WIDTHS_PER_CELL = 1.5
#: By dimension: the most points for that.
_MAX_FOR_SEEDS = {1: 8192, 2: 512}
#: An array's own grid is kept if the formulas' tails on it are below this fraction of what is allowed.
_ROOM_TO_SPARE = 0.03
#: A start is near an equilibrium if it departs from it by less than this fraction.
_NEAR = 0.5
#: Growing modes count up to this multiple of the fastest one's wavenumber, since a band may have no end.
_HIGHEST_MULTIPLE = 4
#: The grid that they ask for stays this factor below the largest automatic one.
_ROOM_FOR_HARMONICS = 4
#: The least relative error in a start's total that the probe can tell from its own.
_PROBE_ACCURACY = 1e-4
#: Such an error is reported from this many times the tolerance on.
_REPORTED_LOSS = 10


class FirstGrid(NamedTuple):
    grid: Grid
    #: The coarsest grid that still holds every growing mode.
    least_shape: tuple[int, ...]
    #: About the equilibrium that a nearly uniform start is close to, if there is one.
    dispersion: Dispersion | None
    remarks: Remarks


def _dispersion_near(model: Model, values: Array) -> Dispersion | None:
    if not model.is_homogeneous or model.is_map:
        return None
    flat = values.reshape(len(values), -1)
    state = equilibrium_near(Kinetics(model), flat.mean(1))
    if state is not None and (np.abs(flat.mean(1) - state) + flat.std(1) < _NEAR * own_units(state)).all():
        with suppress(InputError):
            return Dispersion(model, state)
    return None


def _least_shape(grid: Grid, dispersion: Dispersion | None) -> tuple[int, ...]:
    k = dispersion.highest_growing if dispersion else 0.0
    if dispersion and dispersion.fastest.wavenumber:
        k = min(k, _HIGHEST_MULTIPLE * dispersion.fastest.wavenumber)
    # Four points to that wavelength.
    most = MOST_AUTOMATIC[grid.dimension] // _ROOM_FOR_HARMONICS
    return tuple(fft_friendly_size(min(2 * k * length / math.pi, most)) for length in grid.lengths)


def _sufficient_for_stencils(profiles: Array, probe: Grid, axis: int, tolerance: float, fewest: int) -> int:
    """The coarsest grid on which the eighth differences are small, wherever its points fall among the probe's."""
    lines, flat = np.moveaxis(profiles, 1 + axis, -1), profiles.reshape(len(profiles), -1)
    allowed = tolerance * np.ptp(flat, axis=1) / ERROR_PER_DIFFERENCE + ACCUMULATED_ROUNDING * np.abs(flat).max(1)
    points = fewest
    while (stride := probe.shape[axis] // points) > 1:
        differences = lines
        for _ in range(ORDER):
            differences = differences[..., stride:] - differences[..., :-stride]
        if (np.abs(differences).reshape(len(lines), -1).max(1, initial=0.0) <= allowed).all():
            return points
        points = fft_friendly_size(2 * points)
    return probe.shape[axis]


def _points_for_jumps(model: Model, probe: Grid, start: Array, axis: int, tolerance: float) -> int:
    """A jump becomes a front of the model's own width, which too coarse a grid would hold in place."""
    most, fewest = _FOR_JUMPS[probe.dimension], _MIN_FOR_JUMPS[probe.dimension]
    if model.noise or tolerance <= DEFAULT_TOLERANCE:
        return fewest if model.noise else most
    if model.is_map or model.uniform_constrained is None:
        return most
    for_fronts = _POINTS_PER_FRONT_WIDTH * probe.lengths[axis] / front_widths(model, probe, start, 0.0).min()
    return fft_friendly_size(min(max(most * math.sqrt(DEFAULT_TOLERANCE / tolerance), for_fronts, fewest), most))


def _shape_for_seeds(experiment: Experiment, start: Start, domain: Grid) -> list[int]:
    """For noise that seeds a density in an empty domain. Each seed is one cell, and must spread before it has grown.

    In a wider cell it stays a jump, on which a series has Gibbs oscillations and stencils are refined without end.
    """
    model, grid = experiment.model, domain.resized([_MIN_POINTS[domain.dimension]] * domain.dimension)
    if not experiment.noises or model.noise or model.is_map or model.constraints:
        return [0] * grid.dimension
    with np.errstate(all="ignore"):
        samples = np.nan_to_num([[start.with_noise_at(grid, sign * size) for sign in (-1, 1)] for size in _NOISE_SIZES])
    usual, rare, _ = samples
    low, high = usual.min(0), samples.max((0, 1))
    is_density = (low >= 0) & (rare.min(0) >= 0)
    is_seeded = (is_density & (high > _SEED_CONTRAST * low)).reshape(len(low), -1).any(1)
    width = min(front_widths(model, grid, values, 0.0).min() for values in (low, high)) if is_seeded.any() else np.inf
    most = _MAX_FOR_SEEDS[grid.dimension]
    return [fft_friendly_size(min(length / (_FRONT_WIDTHS_PER_CELL * width), most)) for length in grid.lengths]


def _resolving_shape(
    experiment: Experiment, start: Start, probe: Grid, smooth: Array, least: tuple[int, ...]
) -> tuple[list[int], bool]:
    """The points along each axis; and whether they resolve all, or are those for jumps."""
    model, dimension = experiment.model, probe.dimension
    # An array needs its own points, and no more. Coefficients that vary in space need resolving as the start does.
    whole, smooth = smooth, smooth.copy()
    smooth[list(start.arrays)] = 0.0
    own_points = np.max([[1] * dimension, *(array.grid.shape for array in start.arrays.values())], axis=0).tolist()
    profiles = np.concatenate([smooth, sample(varying_coefficients(model), probe, model.parameters)])
    profiles = np.nan_to_num(profiles, copy=False)
    tolerance, shape, is_resolved = experiment.simulate.tolerance, [], True
    if probe.has_series:
        spectrum = SpectralTails(probe, probe.analyse(profiles).reshape(len(profiles), -1).view(float))
        allowed = spectrum.allowed(tolerance)
    for_tables = points_for_data([*model.expressions, *start.formulas], probe, tolerance)
    for axis, (probed, for_data) in enumerate(zip(probe.shape, for_tables, strict=True)):
        fewest = max(least[axis], own_points[axis] if own_points[axis] > 1 else _MIN_POINTS[dimension])
        fewest = max(fewest, fft_friendly_size(for_data)) if for_data else fewest
        if not probe.has_series:
            enough = _sufficient_for_stencils(profiles, probe, axis, tolerance, fewest)
        elif start.arrays and fewest < probed and not (spectrum.excess(axis, allowed, fewest) > _ROOM_TO_SPARE).any():
            enough = fewest
        else:
            enough = spectrum.sufficient(axis, allowed, fewest)
        if enough >= probed:
            enough, is_resolved = _points_for_jumps(model, probe, whole, axis, tolerance), False
        shape.append(max(enough, fewest))
    return shape, is_resolved


def _about_lost_detail(experiment: Experiment, start: Start, grid: Grid, probe: Grid, on_probe: Array) -> Remarks:
    """A narrow ridge that is curved or oblique can fall between the points of a plane, and lose some of its total."""
    remarks = Remarks()
    on_grid, averaged = start.smooth_part(grid), start.averaged_part(grid)
    for index, (name, formula) in enumerate(zip(experiment.model.fields, start.formulas, strict=True)):
        # Jumps, also at a periodic seam, and data keep their totals by being averaged.
        has_jumps = any(node.op in SWITCHES or node.op == "data" for node in walk([formula]))
        if has_jumps or not formula.uses("x", "y") or not np.array_equal(on_grid[index], averaged[index]):
            continue
        error = error_in_total(grid, on_grid[index], probe, on_probe[index])
        if error > _REPORTED_LOSS * experiment.simulate.tolerance and error > _PROBE_ACCURACY:
            (remarks.warnings if error > GRAVE_ERROR else remarks.notes).append(
                f"the start of '{name}' has detail that falls between {grid.label} points, and that detail's total "
                f"errs by about {error:.2%}. Use domain.points = {max(probe.shape)} or more, with --check"
            )
    return remarks


def first_grid_for(experiment: Experiment, start: Start) -> FirstGrid:
    grid = experiment.grid
    assert grid is not None
    probe = grid.resized([_PROBE[grid.dimension]] * grid.dimension) if start.automatic else grid
    smooth = start.smooth_part(probe)
    dispersion = _dispersion_near(experiment.model, smooth)
    least, remarks = _least_shape(grid, dispersion), Remarks()
    if start.automatic:
        model, for_noise = experiment.model, list(least)
        if model.noise and model.uniform_constrained is not None:
            is_stable = dispersion is not None and not dispersion.highest_growing
            for_noise = shape_for_noise(model, probe, smooth, is_stable, experiment.simulate.until)
        shape, is_resolved = _resolving_shape(experiment, start, probe, smooth, least)
        grid = grid.resized(map(max, for_noise, shape, _shape_for_seeds(experiment, start, grid)))
        if grid.dimension == 2 and not is_resolved and grid.size < probe.size:
            remarks = _about_lost_detail(experiment, start, grid, probe, smooth)
    return FirstGrid(grid, least, dispersion, remarks)
