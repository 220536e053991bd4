"""The summary and the variables of `mottle steady`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..branches.balloon_rows import stable_intervals
from ..branches.continuation.branch import Branch
from ..branches.continuation.families import Family
from ..branches.continuation.special_points import SpecialPoint
from ..branches.continuation.switching import is_same_point
from ..branches.search.on_lattice import shape_of
from ..branches.solutions.solution import Solution
from ..branches.spectra.spectrum import SolutionSpectrum, TransverseSpectrum
from ..core.arrays import Array, Span
from ..pde.base.grid import AXES, Grid, fft_friendly_size
from ..pde.spectral.galerkin import FourierSeries
from ..runs.results import owners
from ..runs.run_output import FieldRange
from ..runs.storage.datasets import texts
from ..runs.summaries import inlined, optional

Variables = dict[str, Any]

#: By dimension, the fewest points along each axis of a profile: enough for a smooth picture.
_MIN_POINTS = {1: 256, 2: 64}
#: The dimensions of a branch's profiles, whose domains may differ in size.
_PLACES = ("place", "place_y")


@dataclass(frozen=True)
class BlochPart:
    #: As shares of the pattern's wavenumber.
    number: Array
    growth: Array
    fastest: float | None


@dataclass(frozen=True)
class TransversePart:
    wavenumber: Array
    growth: Array
    fastest: float | None
    bloch: float | None
    zigzag: float


@dataclass(frozen=True)
class SolutionPart:
    """All None if no branch passes the experiment's own value."""

    #: Only on a lattice.
    shape: dict[str, str] | None = optional()
    speed: float | None = None
    #: Only in the plane.
    speed_y: float | None = optional()
    fields: dict[str, FieldRange] | None = None
    stable: bool | None = None
    growth: float | None = None
    eigenvalues: Array | None = None
    bloch: BlochPart | None = optional()
    transverse: TransversePart | None = optional()
    error: float | None = None


@dataclass(frozen=True)
class SpecialPointEntry:
    kind: str
    value: float
    speed: float
    frequency: float | None
    branch: int
    sample: int
    #: None at an end of the branch.
    changes_stability: bool | None
    bloch: float | None = optional()
    wavenumber: float | None = optional()


@dataclass(frozen=True, kw_only=True)
class BranchEntry:
    #: Its number, its shape and its stable ranges are given only on a lattice.
    branch: int | None = optional()
    #: At its first sample and at its last: the parameter, and why it ends.
    values: Span
    ends: tuple[str, str]
    shape: dict[str, str] | None = optional()
    stable: list[Span] | None = optional()


@dataclass(frozen=True)
class BranchPart:
    parameter: str
    range: Span
    points: list[SpecialPointEntry]
    branches: list[BranchEntry]


@dataclass(frozen=True, kw_only=True)
class SteadySummary:
    boundary: str | list[str]
    #: As `simulate.method` names the same treatment of space.
    method: str
    wavelength: float | None
    lattice: str | None = optional()
    plane: bool | None = optional()
    solution: SolutionPart = inlined()
    diagram: BranchPart | None = inlined()
    notes: list[str]
    warnings: list[str]


def wavelength_of(solution: Solution) -> float | None:
    """The shortest period; None in the plane, if it is uniform, or if the walls or coefficients allow none."""
    space = solution.space
    if not isinstance(space, FourierSeries) or solution.is_uniform:
        return None
    return 2 * np.pi / (space.unit(solution.setting) * max(space.periods(solution.state), 1))


def _named_shape(solution: Solution) -> dict[str, str] | None:
    setting = solution.setting
    return dict(zip(setting.model.all_fields, shape_of(solution), strict=True)) if setting.lattice else None


def _transverse_part(transverse: TransverseSpectrum, wavelength: float) -> TransversePart:
    unit, wave = 2 * np.pi / wavelength, transverse.fastest
    fastest, bloch = (unit * wave.across, wave.bloch) if wave else (None, None)
    return TransversePart(unit * transverse.wavenumbers, transverse.growth, fastest, bloch, transverse.zigzag / unit**2)


def solution_part(spectrum: SolutionSpectrum) -> SolutionPart:
    solution, bloch = spectrum.solution, None
    ranges = map(FieldRange, *solution.extremes(), solution.means)
    if spectrum.blochs is not None and spectrum.bands is not None:
        bloch = BlochPart(spectrum.blochs, spectrum.bands[:, 0].real, spectrum.fastest)
    fields = dict(zip(solution.setting.model.all_fields, ranges, strict=True))
    return SolutionPart(
        shape=_named_shape(solution),
        speed=solution.speed,
        speed_y=float(solution.velocity[1]) if _grid_of(solution).dimension == 2 else None,
        fields=fields,
        stable=spectrum.stable,
        growth=spectrum.growth,
        eigenvalues=spectrum.eigenvalues.astype(complex),
        bloch=bloch,
        transverse=_transverse_part(spectrum.transverse, solution.setting.length) if spectrum.transverse else None,
        error=spectrum.error,
    )


def _grid_of(solution: Solution) -> Grid:
    """That of the result. Stripes on a lattice fill its cell, as the other patterns do."""
    grid, lattice = solution.grid, solution.setting.lattice
    if lattice is None or grid.dimension == 2:
        return grid
    bounds = tuple((0.0, side * solution.setting.length) for side in lattice.cell)
    return Grid(bounds, (round(lattice.cell[0]) * grid.size, 1))


def _values_of(solution: Solution, shape: Sequence[int]) -> Array:
    if (lattice := solution.setting.lattice) is None or solution.space.dimension == 2:
        return solution.values(shape)
    places = np.arange(shape[0]) * round(lattice.cell[0]) % shape[0]
    return np.repeat(solution.values(shape[:1])[:, places, None], shape[1], -1)


def _shape_for(solutions: Sequence[Solution], given: Sequence[int] | None) -> Sequence[int]:
    """A line has two points to each unknown. A plane has one, since its files are large enough as it is."""
    least = np.max([_grid_of(solution).shape for solution in solutions], 0).tolist()
    if len(least) == 1:
        least = [2 * max(solution.space.unfolded_size for solution in solutions)]
    return given or [fft_friendly_size(max(_MIN_POINTS[len(least)], count)) for count in least]


def solution_variables(spectrum: SolutionSpectrum, shape: Sequence[int] | None) -> tuple[Variables, Variables]:
    """And their coordinates."""
    solution = spectrum.solution
    grid = _grid_of(solution).resized(_shape_for([solution], shape))
    coordinates: Variables = dict(zip(AXES, grid.axes(), strict=False))
    variables: Variables = {"profile": (("field", *coordinates), _values_of(solution, grid.shape))}
    variables |= zip(("profile_length", "profile_width"), grid.lengths, strict=False)
    if spectrum.bands is not None:
        variables["bloch_growth"] = (("bloch", "rank"), spectrum.bands.real)
        variables["bloch_frequency"] = (("bloch", "rank"), spectrum.bands.imag)
        coordinates["bloch"] = spectrum.blochs
    if spectrum.transverse:
        part = _transverse_part(spectrum.transverse, solution.setting.length)
        variables["transverse_growth"], coordinates["transverse"] = ("transverse", part.growth), part.wavenumber
    return variables, coordinates


def _bloch_and_wavenumber(event: SpecialPoint) -> tuple[float | None, float | None]:
    if event.wave is None:
        return None, None
    return event.wave.bloch, 2 * np.pi * event.wave.across / event.point.solution.setting.length or None


def _branch_entry(number: int, branch: Branch) -> BranchEntry:
    entry = BranchEntry(values=(branch.samples[0].value, branch.samples[-1].value), ends=branch.ends)
    patterns = (sample.solution for sample in branch.samples if not sample.solution.is_uniform)
    if (shape := _named_shape(next(patterns, branch.samples[0].solution))) is None:
        return entry
    stable = [(low.value, high.value) for low, high in stable_intervals(branch)]
    return replace(entry, branch=number, shape=shape, stable=stable)


def notes_on_shapes(branches: list[Branch], name: str) -> list[str]:
    """Where the stable patterns of a branch on a lattice no longer have the shape that it began with."""
    notes = []
    for number, branch in enumerate(branches):
        first = _branch_entry(number, branch).shape or {}
        stable = [(own.value, _named_shape(own.solution) or {}) for own in branch.samples if own.stable_after]
        for field, shape in first.items():
            if values := [value for value, shapes in stable if shapes[field] not in (shape, "uniform")]:
                notes.append(
                    f"branch {number} begins with {shape} of {field}, but has the opposite shape where it is stable "
                    f"for {name} from about {min(values):.4g} to {max(values):.4g}"
                )
                break
    return notes


def branch_part(family: Family, branches: list[Branch]) -> BranchPart:
    """A point that two branches share is listed with the first."""
    points, first = list[SpecialPointEntry](), 0
    for number, branch in enumerate(branches):
        earlier = [event.point for other in branches[:number] for event in other.events]
        for index, sample in enumerate(branch.samples):
            if (event := sample.event) is None:
                continue
            # Two modes may cross at once, where the branch meets one of a shorter wavelength.
            before = branch.samples[index - 1].event if index and event.kind == "branch" else None
            rivals = [before.point] if before and before.kind == "branch" else []
            rivals += earlier if index in (0, len(branch.samples) - 1) else []
            if not any(is_same_point(family, event.point, point, branch.sizes) for point in rivals):
                place = sample.value, sample.solution.speed, event.frequency
                is_inside = 0 < index < len(branch.samples) - 1
                changes = sample.stable_after != branch.samples[index - 1].stable_after if is_inside else None
                wave = _bloch_and_wavenumber(event)
                points.append(SpecialPointEntry(event.kind, *place, number, first + index, changes, *wave))
        first += len(branch.samples)
    return BranchPart(family.name, family.span, points, [_branch_entry(*own) for own in enumerate(branches)])


def branch_variables(branches: list[Branch], shape: Sequence[int] | None) -> tuple[Variables, Variables]:
    samples = [sample for branch in branches for sample in branch.samples]
    solutions = [sample.solution for sample in samples]
    grid = _grid_of(solutions[0]).resized(_shape_for(solutions, shape))
    shares = [(x - low) / (high - low) for x, (low, high) in zip(grid.axes(), grid.bounds, strict=True)]
    places = dict(zip(_PLACES, shares, strict=False))
    least, most = np.array([solution.extremes() for solution in solutions]).swapaxes(0, 1)
    profiles, both = np.array([_values_of(solution, grid.shape) for solution in solutions]), ("sample", "field")
    variables = {
        "mean": (both, np.array([solution.means for solution in solutions])),
        "min": (both, least),
        "max": (both, most),
        "rms": (both, np.sqrt((profiles**2).reshape(*least.shape, -1).mean(2))),
        "value": ("sample", np.array([sample.value for sample in samples], float)),
        "stable": ("sample", np.array([sample.stable_after for sample in samples])),
        "branch": ("sample", owners([np.array(branch.samples) for branch in branches])),
        "profiles": ((*both, *places), profiles),
    }
    if solutions[0].setting.lattice:
        variables["shape"] = (
            both,
            texts([own for solution in solutions for own in shape_of(solution)]).reshape(least.shape),
        )
    for axis, (speed, length) in enumerate([("speed", "length"), ("speed_y", "width")][: grid.dimension]):
        variables[speed] = ("sample", np.array([solution.velocity[axis] for solution in solutions], float))
        variables[length] = ("sample", np.array([_grid_of(solution).lengths[axis] for solution in solutions], float))
    return variables, {"sample": np.arange(len(samples)), **places}
