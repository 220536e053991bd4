"""Where noise cannot be simulated, and where its results have no limit as the grid is refined.

A field whose short waves are damped like k^p, and which gets the q-th derivative of white noise, has the variance
∫ k^(2q - p) dk in d dimensions. That is finite only if p - 2q > d. Else the field has no value at a point, and a
nonlinear term in it has none either.
"""

import numpy as np

from ...core.errors import InputError
from ...models.formulas.calculus import variation
from ...models.formulas.expr import DERIVATIVES, ZERO, Expr, symbols, walk
from ...models.model import Model
from ...models.noise import noises_in, roughness, terms_of
from ..base.engine import Problem
from ..base.frozen_coefficients import damping_orders
from ..fourier.parity import NoParity, odd_kernels, parities

_ADVICE = "Give the noise a range: write conv(K, noise()) with a kernel K"
#: The order p is fitted to the damping, so it must exceed its bound by this margin.
_MARGIN_OF_ORDER = 0.05


def _suits_walls(problem: Problem, term: Expr) -> bool:
    grid = problem.domain
    if grid.is_open:
        return not any(node.op in DERIVATIVES for node in walk([term]))
    try:
        return not any(parities([term], [not wraps for wraps in grid.wraps], odd_kernels(problem.model))[0])
    except NoParity:
        return False


def require_possible(problem: Problem) -> None:
    model = problem.model
    if problem.constrained and not problem.constrained.eliminated:
        raise InputError(
            f"constraints.{model.constrained[0]}: with noise, a constraint must be linear with constant coefficients, "
            "on a periodic or no-flux domain. Give its field a fast equation instead"
        )
    for name, term in zip(model.fields, model.noise, strict=True):
        if not problem.domain.periodic and not _suits_walls(problem, term):
            raise InputError(
                f"equations.{name}: its noise term has a derivative or a direction, which these walls cannot take. "
                'Use boundary = "periodic"'
            )


def _is_nonlinear(model: Model) -> bool:
    changes = dict(zip(model.field_symbols, symbols("z", len(model.fields)), strict=True))
    return any(side.uses("u") for side in variation(model.equations, changes) + model.noise)


def _has_infinite_drift(model: Model) -> bool:
    """Stratonovich's rule adds the drift g'g/2 times the noise's variance at a point."""
    for noise in noises_in(model.noise):
        terms = terms_of(noise, model.noise)
        along = dict(zip(model.field_symbols, terms, strict=True))
        if max(map(roughness, terms)) >= 0 and any(term is not ZERO for term in variation(terms, along)):
            return True
    return False


def about_limits(problem: Problem) -> tuple[list[str], list[str]]:
    """Warnings and notes."""
    model, grid, warnings, notes = problem.model, problem.domain, list[str](), list[str]()
    if problem.calculus == "stratonovich" and not model.is_map and _has_infinite_drift(model):
        warnings.append(
            "by Stratonovich's rule, noise that is white in space adds a drift that grows without bound as the grid is "
            f"refined, so the result has no limit. {_ADVICE}, or use common_noise() or Itô's rule"
        )
    orders = np.array([roughness(term) for term in model.noise])
    if (orders < 0).all():
        return warnings, notes
    damping = np.zeros(len(orders)) if model.is_map else damping_orders(model, grid, problem.values)
    if len(rough := np.flatnonzero(damping - 2 * orders < grid.dimension + _MARGIN_OF_ORDER)):
        cause = (
            f"white noise gives '{model.fields[rough[0]]}' a variance that grows without bound as the grid is refined"
        )
        if _is_nonlinear(model):
            warnings.append(f"{cause}, so this nonlinear model has no limit, and depends on the grid. {_ADVICE}")
        else:
            notes.append(f"{cause}. Only its spectrum and its averages have a limit. {_ADVICE}")
    return warnings, notes
