"""Indicators: functions of J(k) that turn positive where a stationary or an oscillatory mode starts to grow.

A stationary (Turing) mode is a zero of det J(k). An oscillatory (wave) mode is a complex pair with a zero real part.
With delays, the first is the same, and the second can happen to a single field too.
"""

import numpy as np

from ..core.arrays import Array
from ..core.matrices import determinant
from ..models.characteristic import Characteristic, largest, leading_root
from ..models.linear import is_oscillatory
from .scan import Indicator, Scan, growth

REGIMES = ("stable", "turing", "hopf", "turing-hopf", "wave", "unstable")
#: Where no pair is complex, the wave indicator stays this fraction of the model's rate below 0, so that it has no zero.
_REAL_PAIR_MARGIN = 0.01


def indicators(scan: Scan) -> dict[str, Indicator]:
    """The indicator for each kind of threshold. Where a drift makes J(k) complex, every mode oscillates."""

    def stationary(modes: Characteristic, k: Array) -> Array:
        matrices = modes.at_rest
        # Unlike the growth rate, det J sees a real eigenvalue cross zero behind an unstable complex pair.
        sign = 1 if matrices.shape[-1] % 2 else -1
        return sign * determinant(matrices).real * scan.long_wave_weight(k)

    def oscillatory(modes: Characteristic, _: Array) -> Array:
        if not modes.has_delays and (matrices := modes.instant).shape[-1] == 2:
            half = (matrices[..., 0, 0] + matrices[..., 1, 1]) / 2
            return np.where(determinant(matrices) > half**2, half, -np.abs(half) - _REAL_PAIR_MARGIN * scan.rate)
        values = modes.roots()
        of_real = -np.abs(values.real) - _REAL_PAIR_MARGIN * scan.rate
        return largest(np.where(is_oscillatory(values), values.real, of_real))

    def weighted_growth(modes: Characteristic, k: Array) -> Array:
        return growth(modes) * scan.long_wave_weight(k) ** (1 / max(scan.conserved, 1))

    if not scan.is_real:
        return {"wave": weighted_growth if scan.conserved else growth}
    can_oscillate = len(scan.model.fields) > 1 or scan.model.has_delays
    return {"turing": stationary, "wave": oscillatory} if can_oscillate else {"turing": stationary}


def leading_uniform_root(scan: Scan, states: Array, parameters: Array) -> Array:
    """The most unstable eigenvalue at k = 0, leaving out those that conservation pins to zero."""
    values = scan.linear.characteristic(states, 0.0, parameters).roots()
    if scan.conserved >= values.shape[-1]:
        return np.full(len(values), -scan.rate + 0j)
    others = leading_root(np.take_along_axis(values, np.argsort(np.abs(values), -1), -1)[:, scan.conserved :])
    # A delay of 0 leaves a list of roots that is all padding.
    return np.where(np.isnan(others) & np.isfinite(values[:, 0]), -scan.rate, others)


def regimes(uniform_grows: Array, uniform_oscillates: Array, turing: Array, wave: Array) -> Array:
    """Indices into REGIMES, from what happens at k = 0 and which kinds of mode grow at k > 0."""
    # The first that holds counts.
    cases = {
        "unstable": uniform_grows & ~uniform_oscillates,
        "turing-hopf": uniform_grows & turing,
        "hopf": uniform_grows,
        "turing": turing,
        "wave": wave,
    }
    return np.select(list(cases.values()), [REGIMES.index(name) for name in cases], REGIMES.index("stable"))
