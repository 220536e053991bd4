"""Constraints on stencils: each becomes the equation of a field that relaxes at a rate of 1e60.

In an implicit step that is the constraint itself, to rounding, and all that serves other fields serves these too. Only
a start must be made consistent, by `solve_constraints`.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from ...core.arrays import SOLVER_NOISE, TINY, Array
from ...core.errors import InputError
from ...core.solvers.newton import MAX_ITERATIONS_IF_SLOW, Solve, newton
from ...models.constraints import constrained_symbols, is_balanced, leaves_level_free
from ...models.formulas.expr import DERIVATIVES, ZERO, Expr, KernelUse, X, apply, number, substitute
from ...models.model import Model
from ...models.recipes import KernelRecipe
from ..base.engine import Constrained, Problem
from ..base.frozen_coefficients import own_symbols
from ..base.grid import Grid
from ..base.positivity import lift_beside_changes
from ..base.unstable_background import UnstableBackground, unstable_background
from .assembly.signs import UNDERSHOOT_SHARE
from .assembly.system import StencilSystem
from .linear.factorisations import factorisation_for
from .linear.krylov import Krylov
from .space.mesh import Mesh, fewest_cells
from .space.remap import resampled

#: The rate at which a constrained field relaxes, which is far beyond any rate of a model.
RELAXATION_RATE = 1e60
#: A time in which the constrained fields relax fully, and no other field changes.
_MOMENT = RELAXATION_RATE**-0.5
#: A change that has stopped falling is rounding if it is below this share.
_STAGNATION = 1e-6


def solve_constraints(system: StencilSystem, t: float, count: int) -> None:
    """Solve for the last `count` fields of the system's state. Each Newton step is an implicit step of _MOMENT."""
    change, allowed = np.zeros(system.state.shape), np.ones(system.state.shape)
    own, local = system.state[-count:], factorisation_for(system, change, needs_robust=False)
    linear = local if system.is_banded else Krylov(system, change, allowed, local)

    def solve(right: Array) -> Array:
        change[:-count], change[-count:] = 0.0, -right
        return np.full(own.shape, np.nan) if linear.solve() is False else change[-count:].copy()

    def linearise() -> Solve:
        system.linearise()
        linear.linearise()
        linear.prepare(_MOMENT)
        allowed[-count:] = SOLVER_NOISE * np.abs(own).max(1, keepdims=True) + _MOMENT
        return solve

    def residual(values: Array) -> tuple[Array, Callable[[], Solve]]:
        own[:] = values
        return _MOMENT * system.evaluate(t)[-count:], linearise

    def size_of(step: Array) -> float:
        sizes = np.maximum(np.abs(own), np.abs(own + step)).max(1)
        return float((np.abs(step).max(1) / (sizes + TINY)).max())

    root = newton(residual, own.copy(), size_of, SOLVER_NOISE, noise=_STAGNATION, max_iterations=MAX_ITERATIONS_IF_SLOW)
    if root is None:
        name = system.model.fields[-count + int(np.argmax(~np.isfinite(change[-count:]).all(1)))]
        raise InputError(
            f"constraints.{name}: found no solution at t = {t:g}. Check that it has exactly one; if it is not linear "
            f"in '{name}', give a first guess in [initial]"
        )
    own[:] = root.x
    is_slight = own.min(1) > -UNDERSHOOT_SHARE * own.max(1)
    lift_beside_changes(own, np.where(is_slight, 0.0, -np.inf), system.mesh.shares)


def _sign_for_relaxing(model: Model, field: int, symbols: Array) -> float:
    """The sign that damps the field's shortest waves; at first order, that carries it in from its wall."""
    walls = [c.wall for c in model.conditions if c.field == field and c.leading == (field, 1)]
    if walls:
        return float(np.sign(walls[0].outward * symbols[walls[0].axis].imag)) or 1.0
    return -float(np.sign(symbols.real.sum())) or 1.0


def _is_level_free(model: Model, constraint: Expr, field: Expr) -> bool:
    held = (condition.residual for condition in model.conditions)
    return leaves_level_free(constraint, field) and all(leaves_level_free(residual, field) for residual in held)


def _with_mean_zero(model: Model, constraint: Expr, field: Expr, rate: float) -> tuple[Model, Expr]:
    """Subtract rate*mean(field), written as a local part and a kernel, so that the local part has an inverse."""
    recipe = KernelRecipe("departure", "transform", apply("!=", X, 0), normalise=False, walls="reflect")
    departure = apply("conv", field, value=KernelUse(len(model.kernel_recipes), ZERO))
    return replace(model, kernel_recipes=(*model.kernel_recipes, recipe)), constraint - rate * field + rate * departure


def relaxing(model: Model, grid: Grid, values: Array, t: float) -> Model:
    """With each constraint as its field's equation. `values` has the constrained fields too."""
    count, sides = len(model.fields), list(model.equations + model.constraints)
    whole = replace(model, fields=model.all_fields, equations=tuple(sides), constrained=(), constraints=())
    short, long = (own_symbols(whole, grid, values, t, k) for k in (1 / np.array(grid.spacings), grid.fundamentals))
    for index, field in enumerate(constrained_symbols(count, model.constraints), count):
        sides[index] = _sign_for_relaxing(whole, index, short[:, index]) * sides[index]
        if _is_level_free(whole, sides[index], field):
            is_closed = all(c.stops_flux or c.residual.op in DERIVATIVES for c in whole.conditions if c.field == index)
            if not (is_closed and is_balanced(sides[index])):
                raise InputError(
                    f"constraints.{whole.fields[index]}: any constant can be added to the field, so there is a "
                    "solution only if the sources cancel. Subtract their mean, as in u - mean(u), or hold the field at "
                    "a wall"
                )
            whole, sides[index] = _with_mean_zero(whole, sides[index], field, np.abs(long[:, index]).min() or 1.0)
        sides[index] = RELAXATION_RATE * sides[index]
    return replace(whole, equations=tuple(sides))


@dataclass(frozen=True, eq=False)
class RelaxedProblem(Problem):
    """Its model and its values have the constrained fields too."""

    original: Problem | None = None

    @cached_property
    def background(self) -> UnstableBackground | None:
        assert self.original and self.original.constrained
        model, count = self.original.constrained.model, len(self.original.values)
        if model.uniform_constrained is None:
            # Whether empty ground can be invaded is then judged with the constrained fields at their means.
            means = [number(own.mean()) for own in self.values[count:]]
            frozen = substitute(model.equations, dict(zip(self.model.field_symbols[count:], means, strict=True)))
            plain = replace(model, equations=frozen, constrained=(), constraints=())
            background = unstable_background(plain, self.domain, self.original.values, self.times)
            background = background and replace(background, base=None)
        else:
            background = self.original.background
        if background is None:
            return None
        base = background.base and tuple(model.completed(np.array(background.base)).tolist())
        return replace(background, wavenumbers=background.wavenumbers + (0.0,) * len(model.constraints), base=base)


def _consistent(model: Model, t: float, guesses: Array, grid: Grid, values: Array) -> Array:
    cells = grid.resized(map(max, grid.shape, fewest_cells(grid)))
    system = StencilSystem(model, Mesh(cells))
    system.state[: len(values)] = resampled(values, grid, cells).reshape(len(values), -1)
    system.state[len(values) :] = resampled(guesses, grid.resized(guesses.shape[1:]), cells).reshape(len(guesses), -1)
    with np.errstate(all="ignore"):
        solve_constraints(system, t, len(guesses))
    return np.concatenate([values, resampled(system.state[len(values) :].reshape(-1, *cells.shape), cells, grid)])


def relaxed(problem: Problem) -> Problem:
    if problem.constrained is None:
        return problem
    grid, guesses, finer = problem.domain, problem.guesses, problem.on_finer_grid
    model = relaxing(problem.constrained.model, grid, np.concatenate([problem.values, guesses]), problem.t)
    values = _consistent(model, problem.t, guesses, grid, problem.values)
    complete = partial(_consistent, model, problem.t, values[len(problem.values) :])
    settings = {field.name: getattr(problem, field.name) for field in fields(problem)}
    whole = RelaxedProblem(**settings, original=problem)
    on_finer_grid = (lambda grid: complete(grid, finer(grid))) if finer else None
    return replace(whole, model=model, values=values, on_finer_grid=on_finer_grid, constrained=None)


def rates_with_constraints(model: Model, grid: Grid, t: float, values: Array) -> Array:
    """The right-hand sides of the fields that have one, for constraints that need no guess."""
    whole = relaxed(Problem(model, grid, values, until=t, t=t, constrained=Constrained(model, None)))
    system = StencilSystem(whole.model, Mesh(grid))
    system.state[:] = whole.values.reshape(system.state.shape)
    return system.evaluate(t)[: len(values)].reshape(values.shape)
