"""What in a model or its fields makes a Fourier series with explicit nonlinear terms unsuitable."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...models.formulas.expr import walk
from ...models.model import Model
from ...models.splitting import derivative_order
from ..base.corners import is_smoothed, sharp_terms
from ..base.engine import Problem
from ..base.frozen_coefficients import constant_damping, damping_range
from ..base.grid import Grid
from ..base.moving_jumps import is_threshold
from ..base.unstable_background import UnstableBackground, series_could_ignite, time_to_ignite
from ..coefficients.barriers import barriers_of
from ..coefficients.cuts import jump_places
from ..coefficients.sampling import varying_coefficients
from ..stencil.assembly.signs import densities
from ..stencil.space.roughness import CORNER_RATIO, differences_along
from .system import program_on

#: A density nears zero once it is below this share of its maximum, or below the tolerance.
_NEAR_ZERO = 1e-4
#: Explicit steps are bound by the part of a diffusivity that varies, if that is more than this share.
_VARYING_SHARE = 0.2
#: A corner makes a Fourier series ring visibly if its eighth difference exceeds this share of the field's range.
_RINGING = 0.01


def has_nonlinear_transport(model: Model, grid: Grid) -> bool:
    """Whether a flux depends on a gradient or a kernel other than linearly, as in taxis or in laplace(u^2)."""
    terms = [term for row in program_on(model, grid).rest for term in row]
    return any(
        derivative_order(term.chain) + term.source.spatial > 1 or any(n.op == "laplace" for n in walk([term.source]))
        for term in terms
    )


def has_stiff_kernel(model: Model) -> bool:
    """Whether a kernel's transform is unbounded and its tails are fat, as for a fractional Laplacian."""
    pairs = zip(model.kernel_recipes, model.kernels(), strict=True)
    return any(recipe.shape == "transform" and not k.is_bounded and not max(k.tail_rates) for recipe, k in pairs)


def vanishing_density(problem: Problem, values: Array) -> str | None:
    """The reason, if a density is near zero somewhere. A Fourier series would undershoot there."""
    flat = values.reshape(len(values), -1)
    is_low = flat.min(1) < max(_NEAR_ZERO, problem.tolerance) * flat.max(1)
    vanishing = np.flatnonzero(is_low & densities(problem)) if is_low.any() else np.zeros(0, int)
    return f"the density '{problem.model.fields[vanishing[0]]}' nears zero" if len(vanishing) else None


def _has_sharp_coefficient(model: Model, grid: Grid) -> bool:
    if any(not term.uses("u") for term in sharp_terms(model)):
        return True
    return grid.dimension == 1 and len(jump_places(varying_coefficients(model), grid, model.parameters)) > 0


def _has_varying_diffusivity(model: Model, grid: Grid, values: Array) -> bool:
    _, largest = damping_range(model, grid, values, 0.0)
    second, (constant_second, constant_fourth) = largest[:, 0], constant_damping(model).T
    return bool(((second - constant_second > _VARYING_SHARE * np.abs(second)) & (constant_fourth == 0)).any())


def _keeps_a_corner(problem: Problem) -> bool:
    """Whether a field starts with a corner that no diffusion smooths out."""
    model, grid, values = problem.model, problem.domain, problem.values
    if problem.options.noisy or (constant_damping(model) > 0).any(1).all():
        return False
    has_corner = np.zeros(len(values), bool)
    for axis in range(grid.dimension):
        eighth, sixth = (d.reshape(len(values), -1).max(1) for d in differences_along(values, grid, axis))
        has_corner |= eighth > np.maximum(CORNER_RATIO * sixth, _RINGING * np.ptp(values.reshape(len(values), -1), 1))
    return bool(has_corner.any() and (has_corner & ~np.array(is_smoothed(model, grid, values, 0.0))).any())


def need_for_stencils(problem: Problem) -> str | None:
    """What no Fourier series can do at all."""
    if problem.domain.is_channel:
        return "a channel"
    if problem.domain.is_open:
        return "these walls, nor a drift or a kernel that ends at a wall"
    if problem.constrained and not problem.constrained.eliminated:
        return "a constraint that is not linear with constant coefficients"
    return None


def _is_uniform(problem: Problem) -> bool:
    """A Fourier series keeps such a start exactly uniform."""
    values = problem.values
    return not (problem.model.uses("x", "y") or np.ptp(values.reshape(len(values), -1), axis=1).any())


def lasting_reason_for_stencils(problem: Problem) -> str | None:
    """A reason that holds for the whole run."""
    model, grid, values = problem.model, problem.domain, problem.values
    if model.uses("x", "y") and _has_sharp_coefficient(model, grid):
        return "a coefficient has a jump or a corner"
    if barriers_of(model, grid):
        return "a diffusivity is zero on some ground"
    if model.is_map or _is_uniform(problem):
        return None
    if any(map(is_threshold, walk(model.equations, lambda node: node.op in ("conv", "mean")))):
        return "a rate jumps at a threshold"
    # In the plane, trial runs find out which engine is the faster.
    if grid.dimension == 1 and has_nonlinear_transport(model, grid) and _has_varying_diffusivity(model, grid, values):
        return "a diffusivity varies"
    return "the start has a corner that nothing smooths" if _keeps_a_corner(problem) else None


def _ends_before_ignition(problem: Problem, background: UnstableBackground) -> bool:
    """On a line stencils cost little anyway, and empty ground should stay exactly empty."""
    if problem.domain.dimension == 1 or problem.model.is_map or problem.model.noise:
        return False
    if background.base is None or background.faint:
        return False
    return problem.until - problem.t < time_to_ignite(background, problem.tolerance)


def passing_reason_for_stencils(problem: Problem) -> str | None:
    """A reason that lies in the start, and that the run may leave behind."""
    if problem.background and not _ends_before_ignition(problem, problem.background):
        return "a region rests at an unstable state"
    if problem.model.is_map or _is_uniform(problem) or not has_nonlinear_transport(problem.model, problem.domain):
        return None
    return vanishing_density(problem, problem.values)


def reason_for_stencils(problem: Problem) -> str | None:
    """Judged from the model and the start."""
    return passing_reason_for_stencils(problem) or lasting_reason_for_stencils(problem)


def suits_series(problem: Problem, t: float, values: Array) -> bool:
    """Whether a Fourier series can go on from these fields of a run that has no lasting reason for stencils."""
    now = replace(problem, grid=problem.domain.resized(values.shape[1:]), values=values, t=t)
    backgrounds = filter(None, [problem.background, now.background])
    if any(series_could_ignite(background, values, problem.tolerance, problem.until - t) for background in backgrounds):
        return False
    return not (has_nonlinear_transport(problem.model, problem.domain) and vanishing_density(problem, values))
