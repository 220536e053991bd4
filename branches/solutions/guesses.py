"""From the values of a simulation to a solution: the space that suits them, their speed, and their symmetry."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import TINY, Array
from ...core.solvers.newton import Solve, newton
from ...models.model import Model
from ...pde.base.discretisation import BRANCH_TOLERANCE, Discretisation
from ...pde.base.engine import DEFAULT_TOLERANCE
from ...pde.base.grid import Ends, Grid
from ...pde.coefficients.sampling import sample_across_jumps, varying_coefficients
from ...pde.fourier.parity import first_asymmetry
from ...pde.spectral.galerkin import MIN_MODES, FourierSeries
from ...pde.spectral.plane_series import PlaneSeries
from ...pde.stencil.line_cells import LineCells
from ...pde.stencil.plane_cells import PlaneCells
from .equations import free_directions, shifts_along
from .solution import Solution, SteadySetting
from .solving import (
    CONVERGED,
    HEADROOM,
    MAX_UNKNOWNS,
    by_pseudo_transient_continuation,
    largest_size,
    resolved,
    solved,
)
from .totals import Means, holding_totals

#: Periodic coefficients count as smooth if their series has converged within half of so many points' modes.
_PROBED_POINTS = 2048


def is_symmetric(*models: Model) -> bool:
    """Whether they are all unchanged by reflection."""
    return all(model.is_homogeneous and not first_asymmetry(model, (True,) * model.dimension) for model in models)


def _coefficient_modes(setting: SteadySetting) -> int | None:
    """Those that hold the coefficients as periodic functions; None if they have a jump or a corner."""
    model, line = setting.model, Grid(setting.bounds, (_PROBED_POINTS,))
    spectra = np.abs(line.analyse(sample_across_jumps(varying_coefficients(model), line, model.parameters)))
    last = np.flatnonzero(~(spectra <= CONVERGED * spectra.max(1, keepdims=True)).all(0)).max(initial=0)
    return int(last) if last < _PROBED_POINTS // 4 else None


def discretisation_for(settings: Sequence[SteadySetting], ends: tuple[Ends, ...], values: Array) -> Discretisation:
    """A series wherever it converges quickly in all the settings, and else cells. `values` are a guess."""
    setting = settings[0]
    grid = Grid(setting.bounds, values.shape[1:], ends)
    is_smooth = grid.has_series and not setting.model.uses("x", "y")
    if grid.dimension == 2:
        return (PlaneSeries if is_smooth else PlaneCells).for_guess(setting, grid, values)
    modes = max(grid.size // (2 if grid.periodic else 1), MIN_MODES)
    if is_smooth:
        return FourierSeries(modes, "ring" if grid.periodic else "mirror")
    if grid.periodic and None not in (needs := list(map(_coefficient_modes, settings))):
        fewest = max(filter(None, [*needs, MIN_MODES]))
        return FourierSeries(max(modes, fewest), "pinned", fewest=fewest)
    return LineCells.for_guess(setting, grid, values)


def _with_velocity(guess: Solution) -> Solution:
    """That at which a shift explains most of its time derivative."""
    if not len(directions := free_directions(guess)):
        return guess
    rates = np.nan_to_num(guess.space.residual(guess.setting, guess.state) / guess.sizes[:, None]).ravel()
    shifts = shifts_along(directions, guess, guess.sizes)
    return replace(guess, velocity=-(shifts @ rates) / np.vecdot(shifts, shifts) @ directions)


def _angle_of_best_overlap(squares: Array) -> float:
    """A state with the coefficients c overlaps its mirror image by Σ Re(c² exp(i m angle)), over the modes m."""
    modes, overlaps = np.arange(len(squares)), np.fft.irfft(squares, 8 * len(squares))
    best = np.array([2 * np.pi * overlaps.argmax() / len(overlaps)])

    def slope(angle: Array) -> tuple[Array, Callable[[], Solve]]:
        terms = modes * squares * np.exp(1j * modes * angle)
        return terms.imag.sum(keepdims=True), lambda: lambda right: right / (modes @ terms.real + TINY)

    root = newton(slope, best, lambda step: abs(step.item()), CONVERGED)
    return (root.x if root else best).item()


def _if_even(solution: Solution) -> Solution:
    """On the even functions, if it is even about some centre."""
    space = solution.space
    if not isinstance(space, FourierSeries) or not space.invariant_axes:
        return solution
    spectrum, modes = space.spectrum(solution.state), np.arange(space.modes + 1)
    angle = _angle_of_best_overlap(((spectrum / solution.sizes[:, None]) ** 2).sum(0) * (modes > 0))
    centred = spectrum * np.exp(0.5j * modes * angle)
    if (np.linalg.norm(centred.imag, axis=1) > DEFAULT_TOLERANCE * solution.amplitude * solution.sizes + TINY).any():
        return solution
    even = FourierSeries(space.modes, "even", space.centre + angle / (4 * np.pi))
    return Solution(even, solution.setting, even.state_of(centred))


def guess_through(settings: Sequence[SteadySetting], ends: tuple[Ends, ...], values: Array) -> Solution:
    space = discretisation_for(settings, ends, values)
    return Solution(space, settings[0], space.through(settings[0], values))


def prepared(
    settings: Sequence[SteadySetting], ends: tuple[Ends, ...], values: Array, means: Means | None, least: int = 0
) -> Solution:
    """A guess with its symmetry, velocity and totals, on a space that holds it and has at least this size."""
    guess = guess_through(settings, ends, values)
    setting, space = guess.setting, guess.space
    # A variation within the error of a run is no pattern.
    if space.is_series and not setting.model.uses("x") and guess.amplitude < DEFAULT_TOLERANCE:
        guess = replace(guess, state=guess.state - space.variation(guess.state))
    guess = _if_even(guess) if is_symmetric(*(own.model for own in settings)) else guess
    size = max(round(HEADROOM * guess.space.size_for(setting, guess.state, BRANCH_TOLERANCE)), least)
    guess = guess.resized(min(size, largest_size(guess, MAX_UNKNOWNS)))
    return _with_velocity(holding_totals(guess, settings[1:], means))


def finished(settings: Sequence[SteadySetting], found: Solution | None) -> Solution | None:
    if found and is_symmetric(*(own.model for own in settings)) and (even := _if_even(found)) is not found:
        found = solved(even) or found
    return found and resolved(found, BRANCH_TOLERANCE)


def refined(
    settings: Sequence[SteadySetting], ends: tuple[Ends, ...], values: Array, means: Means | None = None
) -> Solution | None:
    """The solution near these values, for the first of the settings. The others are those that it may be carried to.

    Conserved totals keep the values that the guess has, or those for `means`.
    """
    guess = prepared(settings, ends, values, means)
    return finished(settings, solved(guess) or by_pseudo_transient_continuation(guess))
