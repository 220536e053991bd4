"""Weakly nonlinear theory at a threshold: the Stuart-Landau equation A' = σ (p - p_c) A + g A|A|².

g is the cubic coefficient of `ode.normal_forms` at the critical wavenumber. If Re g < 0, a field's pattern has the
amplitude 2 |q| √|σ/Re g| √|p - p_c|, where q is its entry of the critical vector.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import CBRT_EPSILON, Array
from ..models.characteristic import nearest_root
from ..models.linear import Linearisation
from ..ode.bifurcations.normal_forms import criticality, cubic_coefficient
from .following import follow
from .thresholds import EquilibriumGrid, Threshold

#: For a threshold near 0, the central difference for σ takes this fraction of the finest sample spacing as its scale.
_MIN_SCALE = 1e-2


@dataclass(frozen=True)
class Saturation:
    """None stands for what the theory does not give."""

    criticality: str | None = None
    #: Re g and σ.
    landau: float | None = None
    growth_slope: float | None = None
    #: For each field, per square root of the distance from the threshold.
    amplitude: Array | None = None


def _growth_slope(equilibria: EquilibriumGrid, threshold: Threshold, linear: Linearisation, critical: complex) -> float:
    step = CBRT_EPSILON * max(abs(threshold.value), _MIN_SCALE * np.abs(np.diff(equilibria.values)).min())
    sides = np.tile(threshold.parameters, (2, 1))
    sides[:, equilibria.index] += [-step, step]
    states = follow(equilibria.kinetics, threshold.state, threshold.parameters, sides)
    spectra = linear.characteristic(states, threshold.wavenumber, sides).roots(is_thorough=True)
    below, above = (nearest_root(spectrum, np.abs(spectrum - critical)).real for spectrum in spectra)
    return (above - below) / (2 * step)


def _saturation(equilibria: EquilibriumGrid, threshold: Threshold) -> Saturation:
    linear, k = Linearisation(equilibria.scan.model.at_parameters(threshold.parameters)), threshold.wavenumber
    spectrum = linear.characteristic(threshold.state, k).roots(is_thorough=True)
    critical = nearest_root(spectrum, np.abs(spectrum.real) + np.abs(np.abs(spectrum.imag) - threshold.frequency))
    cubic, vector, scale = cubic_coefficient(linear, threshold.state, critical, equilibria.scan.rate, k)
    slope = _growth_slope(equilibria, threshold, linear, critical)
    kind = criticality(cubic.real, scale)
    amplitude = 2 * np.abs(vector) * np.sqrt(abs(slope / cubic.real)) if kind == "supercritical" else None
    return Saturation(kind, cubic.real, float(slope), amplitude)


def saturation(equilibria: EquilibriumGrid, threshold: Threshold) -> Saturation:
    if threshold.wavenumber == 0 or not equilibria.scan.is_isotropic:
        return Saturation()
    try:
        return _saturation(equilibria, threshold)
    except np.linalg.LinAlgError:
        # A harmonic is critical too.
        return Saturation("degenerate")
