"""mottle steady."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..branches import messages
from ..branches.continuation.branch import Branch, BranchTracer
from ..branches.continuation.families import Family, of_parameter
from ..branches.continuation.switching import crossing_branches
from ..branches.search.diagram import PatternDiagram, patterns_at
from ..branches.search.on_lattice import LatticeDiagram, lattice_branches
from ..branches.search.patterns import least_unstable
from ..branches.solutions.guesses import is_symmetric
from ..branches.solutions.solution import Solution, SteadySetting
from ..branches.spectra.spectrum import spectrum_of
from ..core.arrays import Span
from ..core.blas import one_thread
from ..core.errors import InputError, NumericalError, located, shorten, suggestion
from ..models.scope import constant
from ..ode.equilibria.search import choose_equilibrium
from ..pde.fourier.parity import first_asymmetry
from ..pde.spectral.lattices import LATTICES, Lattice
from ..runs.experiments import ranges
from ..runs.experiments.experiment import Experiment, Source, load
from ..runs.experiments.overrides import overridden
from ..runs.experiments.schema import checked_interval
from ..runs.experiments.stored_profiles import UNBOUNDED
from ..runs.experiments.support import require_support
from ..runs.progress import progress_bar
from ..runs.results import result
from ..runs.starts.level_sets import model_on_level_set
from . import steady_results as results
from .steady_starts import (
    StoredStart,
    guess_on_domain,
    solution_on_domain,
    start_on_wavelength,
    stored_pattern,
    stored_start_of,
)


@dataclass
class _Findings:
    #: Those at the experiment's own parameters.
    solutions: list[Solution] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def checked_wavelength(given: float | str) -> float:
    if not (wavelength := constant(given)) > 0:
        raise InputError(f"expected a length above 0, got {wavelength:g}")
    return checked_interval(0.0, wavelength)[1]


def for_stripes(experiment: Experiment) -> Experiment:
    """In the plane. The stripes run along y, and the search for their instabilities takes y and -y to be alike."""
    require_support("steady --plane", experiment)
    experiment = experiment.in_plane()
    if asymmetry := first_asymmetry(experiment.model, (False, True)):
        raise InputError(
            f"{asymmetry[0]}: stripes in the plane run along y, so any drift must run along x. Use dx for it"
        )
    return experiment


def varied(experiment: Experiment, vary: ranges.Range, on_infinite_line: bool) -> tuple[int, Family]:
    """The parameter's index, and its family. The experiment must have a meaning at both ends."""
    name, span = ranges.span(vary, "--vary")
    index, habitat = experiment.model.parameter_index(name), experiment.habitat
    name = experiment.model.parameter_names[index]
    for value in span:
        with located(f"--vary: at {name} = {value:g}"):
            Experiment(overridden(experiment.tables, {name: value})).model.kernels()
    moves_ends = habitat is not None and index in habitat.parameters and not on_infinite_line
    if moves_ends and experiment.data:
        raise InputError(f"--vary: the domain depends on '{name}', but [data] is fitted to a fixed one. Use a formula")
    return index, of_parameter(name, index, span, habitat.ends if habitat and moves_ends else ())


def _coverage(span: Span, show: Callable[[float], None]) -> Callable[[float], None]:
    """A branch has no known length, so its progress is the share of the range that it has visited."""
    visited: list[float] = []

    def report(value: float) -> None:
        visited[:] = min([value, *visited]), max([value, *visited])
        show((visited[1] - visited[0]) / (span[1] - span[0]))

    return report


def _no_pattern(wavelength: float, where: str) -> NumericalError:
    return NumericalError(
        f"no pattern of wavelength {wavelength:g} was found {where}. See which wavelengths grow with mottle "
        "dispersion, choose another equilibrium with --at, or start from a run with --start"
    )


def _not_followed(family: Family, value: float) -> NumericalError:
    low, high = family.span
    return NumericalError(
        f"the solution at {family.name} = {value:g} could not be followed into the range from {low:g} to {high:g}. "
        f"Start inside it, with --set {family.name}=..."
    )


def _pattern(experiment: Experiment, stored: StoredStart | None, wavelength: float) -> _Findings:
    if stored:
        return _Findings([stored_pattern(experiment, stored, [SteadySetting(experiment.model, ((0.0, wavelength),))])])
    held, start = partial(model_on_level_set, experiment), start_on_wavelength(experiment, wavelength)
    if not (found := patterns_at(SteadySetting(held([]), ((0.0, wavelength),)), held, experiment.at, start)):
        # Where no equilibrium can be chosen, that is the likely cause.
        choose_equilibrium(held([]), experiment.at)
        raise _no_pattern(wavelength, "at these parameters")
    return _Findings(found)


def _pattern_branches(
    experiment: Experiment, stored: StoredStart | None, wavelength: float, index: int, tracer: BranchTracer
) -> _Findings:
    family, own = tracer.family, float(experiment.model.parameters[index])
    if not stored:
        held, start = partial(model_on_level_set, experiment), partial(start_on_wavelength, experiment)
        diagram = PatternDiagram(tracer, index, wavelength, held, experiment.at, start)
        if not (branches := diagram.branches()):
            raise _no_pattern(wavelength, f"for {family.name} from {family.span[0]:g} to {family.span[1]:g}")
        return _Findings(branches=branches, warnings=messages.about_unreached(diagram.unreached, family.name))
    setting = SteadySetting(experiment.model.across({index: family.around(own)}), ((0.0, wavelength),))
    found = stored_pattern(experiment, stored, [setting, *family.trials(setting)])
    if (branch := tracer.through_solution(found, own, on_infinite_line=True)) is None:
        raise _not_followed(family, own)
    return _Findings([found], [branch])


def _on_lattice(
    experiment: Experiment, wavelength: float, lattice: Lattice, index: int, tracer: BranchTracer
) -> _Findings:
    family, held = tracer.family, partial(model_on_level_set, experiment)
    branches, unreached = lattice_branches(
        LatticeDiagram(tracer, index, wavelength, held, experiment.at, lattice=lattice)
    )
    if not branches:
        raise NumericalError(
            f"no stationary onset of the wavelength {wavelength:g} leads to a pattern for {family.name} from "
            f"{family.span[0]:g} to {family.span[1]:g}. Find a threshold and its wavenumber with mottle turing "
            "--plane, or choose another equilibrium with --at"
        )
    notes = results.notes_on_shapes(branches, family.name)
    warnings = messages.about_unreached(unreached, family.name, takes_start=False)
    return _Findings(branches=branches, notes=notes, warnings=warnings)


def _state(
    experiment: Experiment,
    stored: StoredStart | None,
    is_uniform: bool,
    progress: bool,
    along: tuple[int, Family] | None,
) -> _Findings:
    assert experiment.habitat is not None
    model = experiment.simulated_model
    if along:
        model = model.across({along[0]: along[1].around(model.parameters[along[0]])})
    setting = SteadySetting(model, experiment.habitat.bounds)
    settings = [setting, *(along[1].trials(setting) if along else ())]
    found, notes = solution_on_domain(experiment, settings, guess_on_domain(experiment, stored, is_uniform, progress))
    return _Findings([found], [], experiment.habitat.walls.notes + notes, experiment.habitat.warnings())


def _switch(findings: _Findings, tracer: BranchTracer) -> None:
    setting, family = findings.branches[0].samples[0].solution.setting, tracer.family
    symmetric = is_symmetric(*(own.model for own in family.trials(setting)))
    crossing, failed = crossing_branches(tracer, findings.branches, symmetric)
    findings.branches += crossing
    findings.warnings += messages.about_unreached([event.point.value for event in failed], family.name)


def _along(
    experiment: Experiment,
    stored: StoredStart | None,
    wavelength: float | None,
    lattice: Lattice | None,
    along: tuple[int, Family],
    switch: bool,
    is_uniform: bool,
    progress: bool,
) -> _Findings:
    (index, family), own = along, float(experiment.model.parameters[along[0]])
    findings = _Findings() if wavelength else _state(experiment, stored, is_uniform, progress, along)
    with progress_bar("branch", progress) as show:
        tracer = BranchTracer(
            family, None if findings.solutions or stored else own, report=_coverage(family.span, show)
        )
        if wavelength and lattice:
            findings = _on_lattice(experiment, wavelength, lattice, index, tracer)
        elif wavelength:
            findings = _pattern_branches(experiment, stored, wavelength, index, tracer)
        elif branch := tracer.through_solution(findings.solutions[0], own, on_infinite_line=False):
            findings.branches.append(branch)
        else:
            raise _not_followed(family, own)
        findings.solutions = findings.solutions or [found for branch in findings.branches for found in branch.marked]
        if switch:
            _switch(findings, replace(tracer, mark=None))
        show(1.0)
    for branch in findings.branches:
        findings.notes += messages.notes_on_branch(branch, family.name)
        findings.warnings += messages.about_branch(branch, family.name)
    return findings


def _result(
    experiment: Experiment, wavelength: float | None, family: Family | None, findings: _Findings, progress: bool
) -> xr.Dataset:
    any_solution = findings.solutions[0] if findings.solutions else findings.branches[0].samples[0].solution
    is_unbounded, lattice = wavelength is not None, any_solution.setting.lattice
    on_infinite_line, notes, warnings = is_unbounded and lattice is None, findings.notes, findings.warnings
    has_points = not is_unbounded and experiment.domain is not None and experiment.domain.points is not None
    shape = experiment.grid.shape if has_points and experiment.grid else None
    variables, coordinates = results.branch_variables(findings.branches, shape) if family else ({}, {})
    part = results.SolutionPart()
    if findings.solutions:
        with progress_bar("spectrum", progress) as show:
            spectrum = spectrum_of(least_unstable(findings.solutions, on_infinite_line), on_infinite_line, show)
        part, (more, places) = results.solution_part(spectrum), results.solution_variables(spectrum, shape)
        variables, coordinates = variables | more, coordinates | places
        wavelength = wavelength or results.wavelength_of(spectrum.solution)
        warnings += messages.about_spectrum(spectrum)
        notes += messages.notes_on(spectrum, len(findings.solutions))
    summary = results.SteadySummary(
        boundary=experiment.habitat.boundary if experiment.habitat and not is_unbounded else UNBOUNDED,
        method="spectral" if any_solution.space.is_series else "stencil",
        wavelength=wavelength,
        lattice=lattice.name if lattice else None,
        plane=(on_infinite_line and experiment.model.dimension == 2) or None,
        solution=part,
        diagram=results.branch_part(family, findings.branches) if family else None,
        notes=notes,
        warnings=warnings,
    )
    return result("steady", experiment, summary, variables, coordinates | {"field": list(experiment.fields)})


def _checked_lattice(name: str, has_wavelength_and_range: bool, has_start: bool, switch: bool) -> Lattice:
    if not isinstance(name, str) or name not in LATTICES:
        raise InputError(f"--lattice: unknown lattice '{shorten(str(name))}'. {suggestion(str(name), LATTICES)}")
    if not has_wavelength_and_range:
        raise InputError("--lattice needs --wavelength and --vary, since it follows the patterns from their onset")
    if has_start or switch:
        raise InputError("--lattice follows the patterns from their onset, so it takes no stored start and no --switch")
    return LATTICES[name]


def _solve(
    experiment: Experiment,
    stored: StoredStart | None,
    is_uniform: bool,
    wavelength: float | str | None = None,
    vary: ranges.Range | None = None,
    switch: bool = False,
    lattice: str | None = None,
    plane: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    if switch and vary is None:
        raise InputError("--switch needs --vary")
    with located("--wavelength"):
        length = None if wavelength is None else checked_wavelength(wavelength)
    chosen = None if lattice is None else _checked_lattice(lattice, bool(length and vary), stored is not None, switch)
    if plane and length is None:
        raise InputError("--plane needs --wavelength. To solve on a rectangle instead, give the experiment a domain.y")
    with located(experiment.name), one_thread(), np.errstate(all="ignore"):
        if plane or chosen:
            experiment = for_stripes(experiment)
        else:
            require_support("steady --wavelength" if length else "steady", experiment)
        along = None if vary is None else varied(experiment, vary, length is not None)
        if along:
            findings = _along(experiment, stored, length, chosen, along, switch, is_uniform, progress)
        elif length:
            findings = _pattern(experiment, stored, length)
        else:
            findings = _state(experiment, stored, is_uniform, progress, None)
        return _result(experiment, length, along[1] if along else None, findings, progress)


def _changes_for(at: ranges.State | None) -> dict[str, Any]:
    return {f"at.{name}": value for name, value in ranges.state(at or {}, "--at").items()}


def steady(
    experiment: Source,
    *,
    wavelength: float | str | None = None,
    start: xr.Dataset | str | os.PathLike[str] | None = None,
    at: ranges.State | None = None,
    vary: ranges.Range | None = None,
    switch: bool = False,
    lattice: str | None = None,
    plane: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Solve for a steady pattern or a travelling wave, find its stability, and follow it along a parameter.

    For a model ∂u/∂t = F(u), it finds a profile U and a speed c with

        F(U) + c ∂U/∂x = 0.

    Then U(x − ct) solves the model, and c = 0 for a pattern that stands still. It uses Newton's method, and so also
    finds unstable solutions, which no simulation shows. See [Patterns as solutions](patterns.md).

    With `wavelength`, it seeks a periodic pattern on the whole line, and needs no first guess. Otherwise it solves on
    the experiment's own domain, which may be a line or a rectangle. The first guess is then `start` or `at`. Without
    either, the experiment is simulated, and the end of that run is the guess. An experiment that has no start of its
    own uses its table `[at]` instead.

    Parameters
    ----------
    experiment : Experiment, name, path or dict
        The model with its settings, or anything that `load` takes.
    wavelength : number or text, default None
        The wavelength of a periodic pattern, such as `20` or `"2*pi"`. The domain's length and walls then play no part.
    start : xarray.Dataset or path, default None
        A run or an earlier result of `steady`, or its file. A run's last frame is the first guess. With `wavelength`,
        one period of it is stretched to that length.
    at : state, default None
        A uniform state as the first guess, such as `{"u": 0}`. With `wavelength`, it chooses the equilibrium from which
        the pattern is sought. It cannot be combined with `start`.
    vary : interval, default None
        A parameter and its range, as `("L", 1, 6)` or `"L=1:6"`. The solution is followed over that range, through any
        folds. The resulting curve of solutions is called a branch.
    switch : bool, default False
        Also follow the branches that cross those found, but not those that cross them in turn. It needs `vary`.
    lattice : str, default None
        `"hexagonal"` or `"square"`. Follow the patterns in the plane that repeat on this lattice, from their onset:
        stripes and both kinds of hexagon, or stripes and squares. It needs `wavelength` and `vary`. See
        [Patterns on lattices](selection.md#patterns-on-lattices).
    plane : bool, default False
        With `wavelength`, take the pattern as stripes in the plane, which may also bend or break up.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    xarray.Dataset
        These describe the solution at the experiment's own parameters. They are absent if no branch passes there.

        - `profile` (field, x) or (field, x, y): the solution.
        - `x` (x), `y` (y), `field` (field): the positions, and the names of the fields.
        - `profile_length` (a number): the wavelength, or the domain's length along x.
        - `profile_width` (a number): only in the plane. It is the domain's length along y.
        - `bloch_growth` (bloch, rank), `bloch_frequency` (bloch, rank): only with `wavelength`. They are the real and
          imaginary parts of the leading eigenvalues at each Bloch number, the fastest first.
        - `bloch` (bloch): the Bloch numbers, from 0 to 1/2. A disturbance with the number 1/n repeats after n
          wavelengths of the pattern.
        - `transverse_growth` (transverse), `transverse` (transverse): only with `plane`. They are the largest growth
          rate of a disturbance that varies along the stripes, and its wavenumber in that direction.

        With `lattice`, each profile covers the smallest rectangle in which the lattice repeats.

        With `vary`, the branches are stored one after another along `sample`:

        - `sample` (sample): the number of each solution. The key `start.sample` starts a run from it.
        - `value` (sample): the value of the varied parameter.
        - `branch` (sample): the number of the branch, counted from 0.
        - `stable` (sample): whether the branch is stable from this sample to the next.
        - `speed` (sample), `speed_y` (sample): the velocity along x, and in the plane along y.
        - `length` (sample), `width` (sample): the wavelength or the domain's length, and in the plane its length along
          y.
        - `mean` (sample, field), `min` (sample, field), `max` (sample, field), `rms` (sample, field): the mean, the
          extremes and the root mean square of each field over space.
        - `shape` (sample, field): only with `lattice`. It is the shape of each field, as in the summary.
        - `profiles` (sample, field, place) or (sample, field, place, place_y): the solutions themselves.
        - `place` (place), `place_y` (place_y): the positions as fractions of `length` and `width`, since those may
          change along a branch.

        The summary has these keys. Those from `speed` to `error` are None or absent if no branch passes the
        experiment's own parameters.

        - `boundary`: the domain's boundary, or `unbounded` with `wavelength`.
        - `method`: `spectral` if space was discretised by a series, and `stencil` if by finite differences.
        - `wavelength`: the given wavelength, or else the shortest period of the solution on a periodic or no-flux line.
          It is None if there is none.
        - `lattice`, `plane`: only with those options. They are the lattice's name, and True.
        - `shape`: only with `lattice`. For each field it is `spots`, `holes`, `stripes`, `squares` or `uniform`.
        - `speed`, `speed_y`: the velocity towards larger x, and only in the plane towards larger y.
        - `fields`: for each field, its `min`, `max` and `mean` over space.
        - `stable`: whether no small disturbance grows. With `wavelength`, that includes disturbances of every other
          wavelength, and with `plane` of every direction. With `lattice` it includes those that repeat on the lattice.
        - `growth`: the largest growth rate of a disturbance. With `wavelength` it is 0 for a stable pattern, because a
          shift neither grows nor decays.
        - `eigenvalues`: the eight rightmost eigenvalues, or all that grow, on one wavelength or on the domain. Each is
          `[re, im]`, in the frame of the wave. The zeros that belong to a shift or to a conserved total are left out.
        - `bloch`: only with `wavelength`. It has the lists `number` and `growth`, with the largest growth rate at each
          Bloch number. `fastest` is the number that grows fastest.
        - `transverse`: only with `plane`. It has the lists `wavenumber` and `growth`, as in the arrays above. If such a
          disturbance grows, the fastest has the wavenumber `fastest` and the Bloch number `bloch`. A long bend of
          wavenumber k grows at the rate `zigzag` × k².
        - `error`: the estimated error of the profile, relative to the size of the fields.
        - `parameter`, `range`: only with `vary`. They are the parameter's name, and the two ends of its range.
        - `points`: only with `vary`. It lists the bifurcations.
          - `kind`: `onset` where the pattern leaves a uniform state, `fold` where the branch turns back, `branch` where
            another branch crosses it, and `hopf` where oscillations begin. At `eckhaus`, very long modulations begin to
            grow. At `bloch`, a disturbance of another wavelength does. With `plane`, long bends begin to grow at
            `zigzag`, and a disturbance of finite length along the stripes at `transverse`.
          - `value`, `speed`: the parameter and the solution's speed at the point.
          - `frequency`: the angular frequency of the disturbance that begins to grow, where it has one.
          - `bloch`: only for the kinds `bloch` and `transverse`. It is the Bloch number of that disturbance.
          - `wavenumber`: only for the kind `transverse`. It is the disturbance's wavenumber along the stripes.
          - `changes_stability`: whether the branch is stable on just one side of the point. It is None at an end.
          - `branch`, `sample`: where the point lies in the arrays above.
        - `branches`: only with `vary`. For each branch, `values` has the parameter at its first and last samples.
          With `lattice`, it also has its number `branch`, its first `shape`, and the ranges where it is `stable`.
          `ends` says why it stops at each:
          - `range`, `onset`: it leaves the range, or returns to a uniform state.
          - `joins`, `closed`: it meets a branch of higher symmetry, or its own start.
          - `negative`, `unbounded`: a field dies out, or has grown a million times.
          - `lost`, `under-resolved`, `too long`: it could not be followed further, and a warning says what to try.
        - `warnings`, `notes`, `kernel_factors`: as in [every summary](python.md#results).

    Examples
    --------
    A logistic population in hostile surroundings persists only if its patch is longer than π. At that length the
    extinct state loses its stability.

    >>> import mottle
    >>> patch = {
    ...     "equations": {"u": "laplace(u) + u*(1 - u)"},
    ...     "parameters": {"L": 2},
    ...     "domain": {"x": [0, "L"], "boundary": "hostile"},
    ... }
    >>> (point,) = mottle.summary(mottle.steady(patch, at={"u": 0}, vary=("L", 2, 4)))["points"]
    >>> point["kind"], round(point["value"], 5)
    ('branch', 3.14159)
    """
    if start is not None and at:
        raise InputError("--start and --at each give the start, so use only one of them")
    changes = _changes_for(at)
    if isinstance(start, str | os.PathLike):
        changes, start = changes | {"start.file": os.fspath(start)}, None
    elif not isinstance(start, xr.Dataset | None):
        raise InputError(f"start: expected a run, a steady state or the path of one, got {type(start).__name__}")
    experiment = load(experiment, changes)
    stored = stored_start_of(experiment, start)
    return _solve(experiment, stored, bool(at), wavelength, vary, switch, lattice, plane, progress)


def steady_in_sweep(
    experiment: Experiment, has_stored_start: bool, at: ranges.State | None = None, **options: Any
) -> xr.Dataset:
    """A sweep sends a stored start along as the table [initial]. It is a guess as it stands, and is not run first."""
    experiment = load(experiment, _changes_for(at))
    stored = StoredStart(None) if has_stored_start else stored_start_of(experiment, None)
    return _solve(experiment, stored, bool(at), **options)
