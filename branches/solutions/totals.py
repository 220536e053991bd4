"""Totals that the discretised equations conserve. Each makes solutions come in a family, so it is held at one value.

The weights of a total Σ w_i ∫u_i span the null space of the mean rates at scattered states. Unlike those of the uniform
reduction (`ode.equilibria.conservation`), they allow for walls and for coefficients that vary.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from ...core.arrays import SOLVER_NOISE, SQRT_EPSILON, TINY, Array
from ...models.model import Model
from ...pde.base.discretisation import Discretisation
from .solution import POINTS_IF_BROAD, Solution, SteadySetting

#: At a model's parameters: means of the fields that have the totals to be held.
Means = Callable[[Model], Array]

#: So many more states than fields are tried, so that a null vector is no coincidence.
_SPARE_STATES = 6


def _trial_states(space: Discretisation, setting: SteadySetting, sizes: Array) -> list[Array]:
    """Each field has a random level, and a wave on it that leaves it positive."""
    phases = np.meshgrid(*[np.linspace(0, 2 * np.pi, POINTS_IF_BROAD)] * space.dimension)
    sizes = sizes.reshape(-1, *[1] * space.dimension)
    draws = np.random.default_rng(0).uniform(-1, 1, (len(sizes) + _SPARE_STATES, 3, *sizes.shape))
    shapes = [
        1 + level / 2 + wave / 3 * math.prod(np.cos(along + np.pi * offset) for along in phases)
        for level, wave, offset in draws
    ]
    return [space.through(setting, sizes * shape) for shape in shapes]


def _null_space(space: Discretisation, setting: SteadySetting, sizes: Array) -> Array:
    """[total, field], for the fields that have a time derivative."""
    with np.errstate(all="ignore"):
        rates = np.array([space.residual(setting, state) for state in _trial_states(space, setting, sizes)])
    rates = rates[np.isfinite(rates).all((1, 2))]
    if len(rates) <= len(sizes):
        return np.zeros((0, len(sizes)))
    units = space.norms(rates).max(0) + TINY
    _, strengths, directions = np.linalg.svd(rates @ space.mean_weights(setting) / units, full_matrices=False)
    basis = directions[strengths < SOLVER_NOISE]
    basis[:, len(setting.model.fields) :] = 0.0
    basis[np.abs(basis) < SQRT_EPSILON] = 0.0
    # A field whose rate always vanishes has no unit.
    return basis[basis.any(1)] / np.where(units > TINY, units, 1.0)


@dataclass(frozen=True, eq=False)
class Totals:
    space: Discretisation
    sizes: Array
    #: Each total has the weight 1 in one of these fields, and 0 in the others.
    pivots: Array
    means: Means
    constant_weights: Array | None = None

    def weights(self, setting: SteadySetting) -> Array:
        if self.constant_weights is not None:
            return self.constant_weights
        basis = _null_space(self.space, setting, self.sizes)
        # At single values of a parameter, more may be conserved.
        return np.linalg.pinv(basis[:, self.pivots]) @ basis

    def excess(self, setting: SteadySetting, means: Array) -> Array:
        return self.weights(setting) @ (means - self.means(setting.model))


def leak_rate(solution: Solution) -> float:
    """The fastest relative change of a held total. A loss that sets in only at a peak escapes the trial states."""
    space, setting = solution.space, solution.setting
    if setting.held is None:
        return 0.0
    weights, changes = (
        setting.held.weights(setting),
        space.residual(setting, solution.state) @ space.mean_weights(setting),
    )
    return float((np.abs(weights @ changes) / (np.abs(weights) @ solution.sizes)).max())


def level_set_means(model: Model) -> Array:
    """Means that have the totals at which the model holds its equilibria."""
    means = np.zeros(len(model.all_fields))
    means[[total.pivot for total in model.totals]] = model.evaluate([total.value for total in model.totals])
    return means


def holding_totals(solution: Solution, others: Sequence[SteadySetting] = (), means: Means | None = None) -> Solution:
    """With those held that are conserved in the `others` too: at their own values, or at those for `means`."""
    space, sizes, settings = solution.space, solution.sizes, [solution.setting, *others]
    if space.dimension == 1 and (space.invariant_axes or space.hides_odd):
        space = space.resized(min(space.size, POINTS_IF_BROAD))
    bases = [_null_space(space, setting, sizes) for setting in settings]
    if not len(basis := min(bases, key=len)):
        return solution
    pivots, own_means = np.sort(qr(basis * sizes, pivoting=True)[2][: len(basis)]), solution.means
    totals = Totals(space, sizes, pivots, means or (lambda model: own_means))
    first, *rest = (totals.weights(s) for s, own in zip(settings, bases, strict=True) if len(own) == len(basis))
    if all(np.allclose(weights, first, SQRT_EPSILON, 0.0) for weights in rest):
        totals = replace(totals, constant_weights=first)
    return replace(solution, setting=replace(solution.setting, held=totals))
