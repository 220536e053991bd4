"""What a user is told of solutions and branches that cannot be trusted as they stand."""

from ..core.errors import MAX_DESCRIBED
from ..core.solvers.davidson import MAX_EIGENVALUES
from ..pde.base.discretisation import BRANCH_TOLERANCE
from ..pde.coefficients.barriers import barriers_of
from .continuation.branch import Branch
from .continuation.special_points import SpecialPoint
from .solutions.solution import Solution
from .solutions.solving import STATED_ACCURACY
from .spectra.spectrum import GROWTH_ACCURACY, SolutionSpectrum

_SMOOTHER = "Use a shorter domain or wavelength, or round off any corners in the equations"
_SMOOTHER_IN_PLANE = (
    'Use a smaller domain, round off any jumps and corners in the equations, and give [data] interpolation = "cubic"'
)

_FAILURES = {
    "lost": "was lost at {where}, so it may go on. Start from a run just beyond that, with --start",
    "under-resolved": "is under-resolved at {where}, and was not followed further. " + _SMOOTHER,
    "too long": "was left at {where} after the most steps allowed. Use a narrower range",
}


def _advice_for_barrier(solution: Solution) -> str | None:
    """The fields jump at a barrier's edges, so the change on a finer grid says little there."""
    barriers = barriers_of(solution.setting.model, solution.grid) if solution.space.dimension == 1 else None
    if barriers is None or not len(barriers.edges):
        return None
    edges = ", ".join(f"{edge:.7g}" for edge in barriers.edges[:MAX_DESCRIBED])
    return (
        f"A diffusivity is zero on ground that ends at x = {edges}, and fields may jump there. Solve each side "
        "on a domain of its own, with a no-flux wall at that edge, or use simulate"
    )


def about_spectrum(spectrum: SolutionSpectrum) -> list[str]:
    found, size = [], spectrum.solution.space.size
    usual = _SMOOTHER if spectrum.solution.space.dimension == 1 else _SMOOTHER_IN_PLANE
    advice = _advice_for_barrier(spectrum.solution) or usual
    if not spectrum.error < STATED_ACCURACY:
        error = f"about {spectrum.error:.1g} of the fields" if spectrum.error < 1 else "unknown"
        found.append(f"the solution is under-resolved: with {size} unknowns a field, its error is {error}. {advice}")
    if spectrum.leak > STATED_ACCURACY:
        found.append(
            "this is no steady state: a total was held fixed, but the equations do not conserve it at these densities. "
            "Start from a longer run"
        )
    if spectrum.is_ill_posed:
        found.append("ever shorter waves grow on this solution, so the model is ill-posed there. Add diffusion")
    elif not spectrum.spectral_error < GROWTH_ACCURACY and not found and not spectrum.is_essential:
        error = f"about {spectrum.spectral_error:.1g}" if spectrum.spectral_error < 1 else "unknown"
        found.append(f"the leading eigenvalue has not converged: its relative error is {error}. {advice}")
    return found


def notes_on(spectrum: SolutionSpectrum, count: int) -> list[str]:
    """`count` solutions were found at these parameters."""
    notes = [f"of the {count} solutions found at these parameters, this is the least unstable"] * (count > 1)
    if spectrum.is_marginal:
        notes.append("the leading eigenvalue is zero up to rounding, so the linear terms do not decide the stability")
    if spectrum.unconfirmed_from is not None and not spectrum.is_essential:
        notes.append(
            f"from number {spectrum.unconfirmed_from + 1} on, the eigenvalues still change with the grid, so do not "
            "quote them. Their modes are too fine for this grid, or a strong drift makes them sensitive to rounding"
        )
    if spectrum.is_essential and not spectrum.is_ill_posed:
        notes.append(
            "the leading modes are the shortest waves on any grid, as where a field does not diffuse. Their "
            f"frequencies depend on the grid, and their growth rate by about {spectrum.spectral_error:.1g} of itself"
        )
    return notes


def _about_event(event: SpecialPoint, name: str) -> str:
    point = f"the {event.kind} point at {name} = {event.point.value:.7g}"
    if event.error < 1:
        return f"{point} changes by {event.error:.1g} of itself on a finer grid"
    if advice := _advice_for_barrier(event.point.solution):
        return f"{point} could not be checked on a finer grid. {advice}"
    return (
        f"{point} could not be checked on a finer grid. It may be the grid's error in an eigenvalue that stays close "
        "to 0, as between fronts that lie far apart. Before you trust the stability beyond it, look at the eigenvalues "
        "that steady gives at one value there"
    )


def about_branch(branch: Branch, name: str) -> list[str]:
    """`name` is that of the parameter."""
    found = [
        "a branch " + _FAILURES[end].format(where=f"{name} = {sample.value:.7g}")
        for end, sample in zip(branch.ends, (branch.samples[0], branch.samples[-1]), strict=True)
        if end in _FAILURES
    ]
    if branch.coarse:
        span = f"from {name} = {min(branch.coarse):.5g} to {max(branch.coarse):.5g}"
        found.append(f"a branch is under-resolved {span}, where its error exceeds {BRANCH_TOLERANCE:g}. {_SMOOTHER}")
    if branch.unsure:
        found.append(
            f"from {name} = {min(branch.unsure):.5g} to {max(branch.unsure):.5g}, the eigenvalues of a branch did not "
            f"converge, or at least {MAX_EIGENVALUES} of them grow. Special points may be missing there. Use a smaller "
            "domain"
        )
    found += [_about_event(event, name) for event in branch.events if event.error > STATED_ACCURACY]
    found += [
        f"the stability changes near {name} = {sample.value:.4g}, at a point that could not be located. Use a "
        "narrower range about it"
        for sample in branch.unexplained
    ]
    return found


def notes_on_branch(branch: Branch, name: str) -> list[str]:
    return [
        f"a branch is vertical at {name} = {part.value:.7g}, to within {part.error:.1g}. Smaller turns, and changes of "
        "stability between them, cannot be told from its error and are not listed"
        for part in branch.vertical
    ]


def about_unreached(values: list[float], name: str, takes_start: bool = True) -> list[str]:
    """For the special points from which no branch could be started."""
    advice = "Start from a run near it, with --start" if takes_start else "Simulate near it to see the pattern"
    return [f"the branch that leaves at {name} = {value:.7g} could not be started. {advice}" for value in values]
