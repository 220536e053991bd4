"""The grid for a run with noise. It stays fixed, since a seed's path belongs to one grid."""

import math

import numpy as np

from ...core.arrays import Array
from ...models.formulas.expr import walk
from ...models.model import Model
from ...models.noise import KINDS, roughness
from ...pde.base.grid import Grid, fft_friendly_size
from ...pde.noise.diagnostics import CELLS_PER_LENGTH
from ...pde.noise.increments import StochasticIncrements
from ...pde.noise.rates import FrozenJacobian
from ...pde.noise.strength import NoiseRate, in_the_limit

#: By dimension, the most points along an axis that noise asks for.
_MAX_POINTS = {1: 2**14, 2: 2**8}
#: The cells to one of the model's lengths, for a field whose noise is not white.
_CELLS_IF_SMOOTH = 2.0
#: A pattern may have troughs, in which a density dies quickly. These cells to that length keep a series positive.
_CELLS_IN_TROUGHS = 1.5


def _in_troughs(frozen: FrozenJacobian, values: Array) -> float:
    """The largest inverse length of a field where it is scarce itself."""
    found = []
    for field, factors in enumerate(1 - np.eye(len(values))):
        rates = frozen.at(0.0, factors[:, None] * values)
        found.append(rates.inverse_lengths(rates.own)[field])
    return max(found)


def _noise_rates(model: Model, grid: Grid, values: Array) -> Array:
    if grid.dimension == 2 or model.constraints or all(roughness(term) != 0 for term in model.noise):
        return np.zeros(len(values))
    increments = StochasticIncrements(
        model, grid, "ito", np.outer([-np.inf, np.inf], np.ones(len(values))), on_stencils=True
    )
    return NoiseRate(model, grid, increments).rates(0.0, values, np.abs(values).max(1))


def shape_for_noise(model: Model, grid: Grid, start: Array, is_stable: bool, until: float) -> list[int]:
    """From the fields' diffusion lengths, over which damping balances the reactions, at a start on this grid."""
    values, frozen = start.reshape(len(start), -1), FrozenJacobian(model, grid, math.pi)
    with np.errstate(all="ignore"):
        rates = frozen.at(0.0, values)
        in_troughs = 0.0 if is_stable else _in_troughs(frozen, values)
        fastest = rates.fastest(np.abs(values).max(1))
        # Wherever it can be, the grid is the same for runs of any length.
        of_noise = in_the_limit(
            _noise_rates(model, grid, values), rates.diffusivities, grid, np.inf if fastest else until
        )
        inverse_lengths = rates.inverse_lengths(np.maximum(of_noise, fastest))
        is_conserved = np.array([roughness(term) > 0 for term in model.noise])
        inverse_lengths = np.maximum(inverse_lengths, is_conserved * rates.crossovers)
    is_rough = np.array([roughness(term) >= 0 for term in model.noise])
    per_length = float((inverse_lengths * np.where(is_rough, CELLS_PER_LENGTH, _CELLS_IF_SMOOTH)).max())
    per_length = max(per_length, _CELLS_IN_TROUGHS * in_troughs)
    for node in walk(model.noise):
        if node.op == "conv" and node.uses(*KINDS) and (width := model.kernels()[node.value.kernel].width):
            per_length = max(per_length, CELLS_PER_LENGTH / width)
    return [fft_friendly_size(min(per_length * length, _MAX_POINTS[grid.dimension])) for length in grid.lengths]
