"""The kind of an equilibrium, from the eigenvalues of its Jacobian (linear stability).

With delays they are the rightmost characteristic roots. Infinitely many more decay, so the kind is named after as many
roots as there are fields: it is then that of the model without delays while those are short.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, EPSILON, SOLVER_NOISE, Array, own_units
from ...models.linear import Linearisation, is_oscillatory
from ..kinetics import Kinetics
from .roots import newton_steps

#: The rounding error of a short sum, relative to the size of its terms.
_SUM_ERROR = 4 * EPSILON
#: So many random errors of that size are tried, to see how far they move the eigenvalues.
_PERTURBATIONS = 6
#: A growth rate counts as zero within this multiple of that, since so few trials miss the worst case.
_SAFETY = 4
#: Rounding splits a double zero into a complex pair of this size, relative to the Jacobian's diagonal.
_MIN_FREQUENCY = ACCUMULATED_ROUNDING**0.5
#: With delays, this many roots are listed beyond those that give the kind and those that grow.
_MORE_ROOTS = 2


@dataclass(frozen=True)
class Equilibrium:
    state: Array
    #: Most unstable first; multipliers for a map.
    eigenvalues: Array
    stable: bool
    kind: str


def growth_rates(eigenvalues: Array, is_map: bool) -> Array:
    """Positive for each direction that grows."""
    return np.abs(eigenvalues) - 1 if is_map else eigenvalues.real


def spectrum(kinetics: Kinetics, state: Array, parameters: Array | None = None) -> Array:
    """The most unstable first, without the neutral one of each total that is held. NaN if there is no Jacobian."""
    model, matrix = kinetics.model, kinetics.level_jacobian(state, parameters)
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan + 0j)
    if model.has_delays:
        values = Linearisation(model).characteristic(state, 0.0, parameters).roots(is_thorough=True)
        values = values[np.argsort(np.abs(values - 1 if model.is_map else values))][: np.isfinite(values).sum()]
        values = values[len(model.totals) :] if len(values) > len(model.totals) else values
    else:
        values = np.linalg.eigvals(matrix)
    values = values.astype(complex) if len(values) else np.full(len(matrix), np.nan + 0j)
    return values[np.lexsort((-values.imag, -growth_rates(values, model.is_map)))]


def first_roots(values: Array, count: int) -> Array:
    """The first `count` of a spectrum, and one more if that completes a complex pair."""
    splits_pair = count < len(values) and values[count - 1].imag > 0
    return values[: count + 1 if splits_pair else count]


def _growth_uncertainty(kinetics: Kinetics, state: Array, growth: Array) -> Array:
    """How far rounding, in the Jacobian and in the equilibrium's place, can move each of the sorted growth rates.

    The place matters at a multiple root, which is found to half the digits or fewer.
    """
    expressions, rng, absent = kinetics.expressions, np.random.default_rng(0), kinetics.absent(state)
    residual, slopes = kinetics.face_system(state, absent)
    error = np.abs(residual) + _SUM_ERROR * kinetics.evaluate(expressions.face_magnitudes, state, absent=absent)
    signs = rng.choice([-1.0, 1.0], (_PERTURBATIONS, len(state)))
    units = np.tile(own_units(state), (_PERTURBATIONS, 1))
    shifts = newton_steps(np.tile(slopes, (_PERTURBATIONS, 1, 1)), signs * error, units)
    matrices = kinetics.level_jacobian(state + np.nan_to_num(shifts))
    terms = kinetics.evaluate(expressions.level_magnitudes, state).reshape(matrices.shape[1:])
    matrices = matrices + _SUM_ERROR * np.nan_to_num(terms, posinf=0.0) * rng.uniform(-2, 2, matrices.shape)
    moved = growth_rates(np.linalg.eigvals(matrices[np.isfinite(matrices).all((1, 2))]), kinetics.model.is_map)
    return np.abs(-np.sort(-moved) - growth).max(0, initial=0.0)


def classify(kinetics: Kinetics, state: Array) -> Equilibrium:
    matrix, is_map = kinetics.level_jacobian(state), kinetics.model.is_map
    listed = spectrum(kinetics, state)
    if np.isnan(listed).any():
        return Equilibrium(state, listed, False, "not differentiable")
    values = first_roots(listed, len(matrix))
    growth, oscillates = growth_rates(values, is_map), is_oscillatory(values)
    if kinetics.model.has_delays:
        listed = first_roots(listed, max(len(values), int((growth_rates(listed, is_map) > 0).sum())) + _MORE_ROOTS)
        uncertainty = np.full(len(values), SOLVER_NOISE * max(np.abs(values).max(), np.abs(matrix).max()))
    else:
        of_solver = ACCUMULATED_ROUNDING * np.abs(values).max()
        uncertainty = of_solver + _SAFETY * _growth_uncertainty(kinetics, state, growth)
    neutral = np.abs(growth) <= uncertainty
    if neutral.any():
        has_frequency = oscillates.all() and np.abs(values).min() > _MIN_FREQUENCY * np.abs(matrix).diagonal().max()
        kind = "centre" if neutral.all() and has_frequency else "non-hyperbolic"
    elif growth[0] > 0 > growth[-1]:
        kind = "saddle-focus" if oscillates.any() else "saddle"
    else:
        kind = ("stable " if growth[0] < 0 else "unstable ") + ("focus" if oscillates.any() else "node")
    return Equilibrium(state, listed, kind.startswith("stable"), kind)
