"""How quickly a noise changes its own strength: g'² times its variance. It is 0 for additive noise.

The slope g' is taken in a rough direction. For transport noise it is taken along the fields' own variation instead,
since its rate on the grid's shortest waves has no bearing on the error.
"""

import numpy as np

from ...core.arrays import TINY, Array
from ...models.model import Model
from ..base.grid import Grid
from .increments import StochasticIncrements, normals_in_a_step
from .transport import variances

#: A root has no slope at 0, so a difference stands for g'. It spans up to this share of the field's size.
NUDGE = 0.5
#: Between two bounds, noise counts by how soon it covers this share of the range. No step then reaches the far bound.
OF_RANGE = 0.2
#: Transport is faster on a field's harmonics than on the field as a whole. This factor covers the second one.
_FOR_HARMONICS = 4
#: Without any rate, fluctuations spread for the whole run. They count as if they decayed this many times in it.
_DECAYS_IN_RUN = 2


class NoiseRate:
    def __init__(self, model: Model, grid: Grid, increments: StochasticIncrements) -> None:
        self._increments, self._lagged, rng = increments, [lag.field for lag in model.lags], np.random.default_rng(0)
        self._normals = rng.choice([-1.0, 1.0], normals_in_a_step(model, grid))
        self._nudges = rng.uniform(0, NUDGE, increments.values.shape)

    def rates(self, t: float, values: Array, sizes: Array) -> Array:
        """Each field's rate, at the values [field, cell]."""
        increments = self._increments
        if not increments.is_multiplicative:
            return np.zeros(len(sizes))
        increments.values[:], increments.lagged[:] = values, values[self._lagged]
        before, nudges = increments.linear_changes(t, self._normals), sizes[:, None] * self._nudges
        rates = self._squared_response(t, values + nudges, before, ~increments.is_transport) / (
            (nudges**2).mean(1) + TINY
        )
        if increments.is_transport.any():
            rates += _FOR_HARMONICS * self._of_transport(t, values, sizes, before)
        across_range = (before**2).sum(0).max(1) / (OF_RANGE * np.ptp(increments.bounds, axis=0)) ** 2
        return np.where(sizes > 0, np.fmax(rates, across_range), 0.0)

    def _squared_response(self, t: float, nudged: Array, before: Array, noises: Array) -> Array:
        self._increments.values[:] = nudged
        return np.nan_to_num((self._increments.linear_changes(t, self._normals) - before)[noises] ** 2).sum(0).mean(1)

    def _of_transport(self, t: float, values: Array, sizes: Array, before: Array) -> Array:
        """The faster of its rates on the fields' variation and on their level."""
        own, variation = self._increments.is_transport, values - values.mean(1, keepdims=True)
        on_variation = self._squared_response(t, values - NUDGE * variation, before, own) / variances(values)
        on_level = self._squared_response(t, values + NUDGE * sizes[:, None], before, own) / (sizes**2 + TINY)
        return np.maximum(on_variation, on_level) / NUDGE**2


def in_the_limit(rates: Array, diffusivities: Array, grid: Grid, until: float) -> Array:
    """The rates that set the length of white noise's fluctuations, besides the reactions'.

    In a cell on a line the rate is σ²/Δx. Diffusion meets that at the wavenumber σ²/2D, which does not depend on Δx.
    """
    meeting = (rates * grid.spacings[0]) ** 2 / (4 * diffusivities + TINY) if grid.dimension == 1 else 0 * rates
    return np.maximum(np.where(diffusivities > 0, meeting, 0.0), _DECAYS_IN_RUN / until)
