"""The summary and the variables of `mottle steady`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..branches.branches import Branch
from ..branches.families import Family
from ..branches.fourier import Fourier
from ..branches.spaces import Solution
from ..branches.spectra import Spectrum
from ..branches.switching import is_same_point
from ..core.arrays import Array, Span
from ..pde.base.grid import fft_friendly_size
from ..runs.results import owners
from ..runs.run_output import FieldRange
from ..runs.summaries import inlined, optional

Variables = dict[str, Any]

#: A profile has at least so many points, and so many for each unknown: enough for a smooth curve.
_FEWEST_POINTS, _POINTS_TO_UNKNOWN = 256, 2


@dataclass(frozen=True)
class BlochPart:
    #: As shares of the pattern's wavenumber.
    number: Array
    growth: Array
    fastest: float | None


@dataclass(frozen=True)
class SolutionPart:
    """All None if no branch passes the experiment's own value."""

    speed: float | None = None
    fields: dict[str, FieldRange] | None = None
    stable: bool | None = None
    growth: float | None = None
    eigenvalues: Array | None = None
    bloch: BlochPart | None = optional()
    error: float | None = None


@dataclass(frozen=True)
class PointEntry:
    kind: str
    value: float
    speed: float
    frequency: float | None
    branch: int
    sample: int
    bloch: float | None = optional()


@dataclass(frozen=True)
class BranchEntry:
    #: At its first sample and at its last: the parameter, and why it ends.
    values: Span
    ends: tuple[str, str]


@dataclass(frozen=True)
class BranchPart:
    parameter: str
    range: Span
    points: list[PointEntry]
    branches: list[BranchEntry]


@dataclass(frozen=True, kw_only=True)
class SteadySummary:
    boundary: str | list[str]
    wavelength: float | None
    solution: SolutionPart = inlined()
    diagram: BranchPart | None = inlined()
    notes: list[str]
    warnings: list[str]


def wavelength_of(solution: Solution) -> float | None:
    """The shortest period; None if it is uniform, or if the walls or coefficients allow none."""
    space = solution.space
    if not isinstance(space, Fourier) or solution.is_uniform:
        return None
    return 2 * np.pi / (space.unit(solution.setting) * max(space.periods(solution.state), 1))


def solution_part(spectrum: Spectrum) -> SolutionPart:
    solution, bloch = spectrum.solution, None
    ranges = map(FieldRange, *solution.extremes(), solution.means)
    if spectrum.blochs is not None and spectrum.bands is not None:
        bloch = BlochPart(spectrum.blochs, spectrum.bands[:, 0].real, spectrum.fastest)
    fields = dict(zip(solution.setting.model.all_fields, ranges, strict=True))
    eigenvalues = spectrum.eigenvalues.astype(complex)
    return SolutionPart(solution.speed, fields, spectrum.stable, spectrum.growth, eigenvalues, bloch, spectrum.error)


def _points_for(solutions: Sequence[Solution], given: int | None) -> int:
    most = max(solution.space.unfolded_size for solution in solutions)
    return given or fft_friendly_size(max(_FEWEST_POINTS, _POINTS_TO_UNKNOWN * most))


def solution_variables(spectrum: Spectrum, points: int | None) -> tuple[Variables, Variables]:
    """And their coordinates."""
    solution = spectrum.solution
    points = _points_for([solution], points)
    variables = {"profile": (("field", "x"), solution.values(points)), "profile_length": solution.setting.length}
    coordinates: Variables = {"x": solution.space.line(solution.setting).resized([points]).axes()[0]}
    if spectrum.bands is not None:
        variables["bloch_growth"] = (("bloch", "rank"), spectrum.bands.real)
        variables["bloch_frequency"] = (("bloch", "rank"), spectrum.bands.imag)
        coordinates["bloch"] = spectrum.blochs
    return variables, coordinates


def branch_part(family: Family, branches: list[Branch]) -> BranchPart:
    """A point that two branches share is listed with the first."""
    points, first = list[PointEntry](), 0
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
                points.append(PointEntry(event.kind, *place, number, first + index, event.bloch))
        first += len(branch.samples)
    entries = [BranchEntry((branch.samples[0].value, branch.samples[-1].value), branch.ends) for branch in branches]
    return BranchPart(family.name, family.span, points, entries)


def branch_variables(branches: list[Branch], points: int | None) -> tuple[Variables, Variables]:
    samples = [sample for branch in branches for sample in branch.samples]
    solutions = [sample.solution for sample in samples]
    points, first = _points_for(solutions, points), solutions[0]
    least, most = np.array([solution.extremes() for solution in solutions]).swapaxes(0, 1)
    profiles, both = np.array([solution.values(points) for solution in solutions]), ("sample", "field")
    variables = {
        "mean": (both, np.array([solution.means for solution in solutions])),
        "min": (both, least),
        "max": (both, most),
        "rms": (both, np.sqrt((profiles**2).mean(2))),
        "value": ("sample", np.array([sample.value for sample in samples], float)),
        "speed": ("sample", np.array([solution.speed for solution in solutions], float)),
        "stable": ("sample", np.array([sample.stable_after for sample in samples])),
        "branch": ("sample", owners([np.array(branch.samples) for branch in branches])),
        "length": ("sample", np.array([solution.setting.length for solution in solutions], float)),
        "profiles": ((*both, "place"), profiles),
    }
    (x,) = first.space.line(first.setting).resized([points]).axes()
    return variables, {"sample": np.arange(len(samples)), "place": (x - first.setting.bounds[0]) / first.setting.length}
