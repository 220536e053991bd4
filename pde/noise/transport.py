"""Transport noise: smooth noise that multiplies a field's gradient, as a random drift does.

Such a term G(u) ξ acts on the wavenumber k at the rate k², so steps that followed the grid's shortest wave would be
tiny. Instead du/dW = G(u) is solved over the Wiener increment W, in as many substeps as it needs. That is
Stratonovich's rule, and with a common noise the splitting has weak order 2 (Ninomiya and Victoir). By Itô's rule a
common noise is the same flow, with G'G/2 taken from the drift.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import SOLVER_NOISE, SQRT_EPSILON, TINY, Array
from ...core.errors import InputError, NumericalError
from ...models.formulas.calculus import variation
from ...models.formulas.expr import ONE, Expr, substitute
from ...models.formulas.jets import derivative_orders
from ...models.model import Model
from ...models.noise import COMMON, as_pointwise, noises_in, roughness, terms_of
from ..base.engine import Problem
from ..base.frozen_coefficients import require_well_posed
from ..base.grid import Grid
from ..stencil.space.roughness import ERROR_PER_DIFFERENCE, differences_along

#: The radians by which a substep may turn the grid's shortest waves. The classical Runge-Kutta method is stable to 2.8.
_STABLE_ANGLE = 1.5
#: The same for the fields themselves, which then lose 1e-8 of their amplitude in each substep.
_ACCURATE_ANGLE = 0.1
#: More than this for one increment would take hours, and nearly always means that the fields are blowing up.
_MOST_SUBSTEPS = 10_000
#: An error in space of this share of a field's range gets a warning.
_UNRESOLVED = 3e-3


def is_transport(noise: Expr, terms: Sequence[Expr]) -> bool:
    own = terms_of(noise, terms)
    if as_pointwise(noise, terms) or max(map(roughness, own)) >= 0 or any(term.uses("L") for term in own):
        return False
    return max(derivative_orders(own, len(terms), axis).max() for axis in (0, 1)) == 1


def transport_noises(model: Model) -> list[Expr]:
    return [] if model.is_map else [noise for noise in noises_in(model.noise) if is_transport(noise, model.noise)]


def _less_ito_correction(model: Model, share: float) -> Model:
    equations = model.equations
    for noise in filter(lambda noise: noise.uses(COMMON), transport_noises(model)):
        factors = substitute(terms_of(noise, model.noise), {noise: ONE})
        slopes = variation(factors, dict(zip(model.field_symbols, factors, strict=True)))
        equations = tuple(equation - share / 2 * slope for equation, slope in zip(equations, slopes, strict=True))
    return replace(model, equations=equations)


def drift_model(problem: Problem) -> Model:
    """The model whose drift goes with a `TransportFlow`: by Itô's rule, it lacks G'G/2."""
    if problem.calculus != "ito" or not transport_noises(problem.model):
        return problem.model
    try:
        # A diffusivity may equal Itô's correction, and rounding must not decide that case.
        require_well_posed(_less_ito_correction(problem.model, 1 - SOLVER_NOISE), problem.domain, problem.values)
    except InputError:
        raise InputError(
            "simulate.calculus: the problem is ill-posed: by Itô's rule a random drift of strength s takes s²/2 from "
            'the diffusivity, and here it takes more than there is. Use "stratonovich", or more diffusion'
        ) from None
    return _less_ito_correction(problem.model, 1.0)


def variances(values: Array) -> Array:
    """The variances in space of [field, cell]. Rounding counts as a variation too, so that none is zero."""
    return values.var(1) + (SOLVER_NOISE * np.abs(values).max(1)) ** 2 + TINY


class TransportFlow:
    """`change` gives G(u) W for the present contents of `values`, in a buffer that its next call overwrites."""

    def __init__(self, values: Array, change: Callable[[float], Array]) -> None:
        self._values, self._change = values, change
        self._short_waves = np.random.default_rng(0).choice([-1.0, 1.0], values.shape)

    def _at(self, t: float, values: Array) -> Array:
        self._values[:] = values
        return self._change(t).copy()

    def _substeps(self, t: float, start: Array, change: Array) -> int:
        nudges = SQRT_EPSILON * np.abs(start).max(1)
        response = np.abs(self._at(t, start + nudges[:, None] * self._short_waves) - change).max(1)
        of_shortest = (response[nudges > 0] / nudges[nudges > 0]).max(initial=0.0)
        # A uniform field may be given its first variation by this very increment.
        of_fields = math.sqrt((change.var(1) / (variances(start) + change.var(1) / 4)).max())
        wanted = max(of_shortest / _STABLE_ANGLE, of_fields / _ACCURATE_ANGLE, 1.0)
        if _MOST_SUBSTEPS <= wanted < math.inf:
            raise NumericalError(
                f"at t = {t:.4g} the noise under a derivative moves a field across thousands of cells in one step. "
                "Unless the solution blows up there, lower simulate.tolerance"
            )
        # Fields that are not finite take one substep, after which the engine reports them.
        return math.ceil(wanted) if math.isfinite(wanted) else 1

    def apply(self, t: float) -> None:
        u = self._values.copy()
        first = self._at(t, u)
        count = self._substeps(t, u, first)
        for index in range(count):
            first = self._at(t, u) if index else first
            second = self._at(t, u + first / (2 * count))
            third = self._at(t, u + second / (2 * count))
            fourth = self._at(t, u + third / count)
            u += (first + 2 * (second + third) + fourth) / (6 * count)
        self._values[:] = u


def about_resolution(model: Model, grid: Grid, values: Array) -> list[str]:
    """A warning if stirring has made a field too fine for the grid, which stays fixed. `values` are [field, *grid]."""
    if not transport_noises(model) or max(map(roughness, model.noise)) >= 0:
        return []
    flat = values.reshape(len(values), -1)
    eighths = np.max([differences_along(values, grid, axis)[0] for axis in range(grid.dimension)], axis=0)
    ranges = np.ptp(flat, axis=1) + np.sqrt(variances(flat))
    errors = ERROR_PER_DIFFERENCE * eighths.reshape(flat.shape).max(1) / ranges
    if not errors.max() > _UNRESOLVED:
        return []
    return [
        f"{grid.label} points do not resolve '{model.fields[int(errors.argmax())]}': at the end its error is about "
        f"{errors.max():.0e} of its range. "
        f"Use domain.points = {grid.advised_for_corner}, or more diffusion"
    ]
