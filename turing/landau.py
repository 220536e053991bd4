"""Weakly nonlinear theory at a threshold: the Stuart-Landau equation A' = σ (p - p_c) A + g A|A|².

g comes from the centre manifold at the critical wavenumber. If Re g < 0, a field's pattern has the amplitude
2 |q| √|σ/Re g| √|p - p_c|, where q is its entry of the critical vector. The opposite wave B adds a term h A|B|². Walls
make both waves equal, so that g + h takes the place of g, and their amplitudes add up.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import CBRT_EPSILON, Array
from ..models.characteristic import nearest_root
from ..models.linear import Linearisation
from ..ode.bifurcations.centre_manifold import CentreManifold, Coefficient, CriticalMode
from .following import follow
from .plane_coefficients import PlaneCoefficients, isotropic_coefficients
from .thresholds import EquilibriumGrid, Threshold
from .two_modes import stable_states

#: For a threshold near 0, the central difference for σ takes this fraction of the finest sample spacing as its scale.
_MIN_SCALE = 1e-2
#: σ is checked by a difference over this share of the samples' spacing.
_WIDE_STEP = 0.25
#: Against that slope, a σ that describes no part of the range.
_MIN_SLOPE_RATIO = 0.1


class Reduction:
    """The centre manifold at a threshold, with the linear terms of its equations."""

    def __init__(self, equilibria: EquilibriumGrid, threshold: Threshold) -> None:
        self.equilibria, self.threshold = equilibria, threshold
        self.state, self.parameters = threshold.state, threshold.parameters
        self.linear = Linearisation(equilibria.scan.model.at_parameters(self.parameters))

    @property
    def has_amplitude_equation(self) -> bool:
        return self.threshold.wavenumber > 0 and self.equilibria.scan.is_isotropic

    @cached_property
    def manifold(self) -> CentreManifold:
        rate, at = self.equilibria.scan.rate, self.threshold
        return CentreManifold(self.linear, self.state, rate, 1j * at.frequency, at.wavenumber)

    def critical(self, wavevector: complex, frequency: float = 0.0) -> CriticalMode:
        """The neutral mode of about this angular frequency. Of a pair, it is the one with a positive frequency."""
        roots = self.linear.characteristic_at(self.state, wavevector).roots(is_thorough=True)
        distances = np.minimum(np.abs(roots - 1j * frequency), np.abs(roots + 1j * frequency))
        root = nearest_root(roots, distances)
        if self.equilibria.scan.is_real or not wavevector:
            root = root.real + 1j * abs(root.imag)
        return self.manifold.critical(1j * root.imag if frequency else 0j, wavevector)

    @cached_property
    def own(self) -> CriticalMode:
        """The threshold's own mode, along x."""
        return self.critical(self.threshold.wavenumber, self.threshold.frequency)

    @cached_property
    def landau(self) -> Coefficient:
        """g. It raises LinAlgError if a harmonic is critical too."""
        return self.manifold.own_cubic(self.own)

    @cached_property
    def in_plane(self) -> PlaneCoefficients | None:
        """At a stationary threshold in two dimensions. None unless all directions are alike."""
        return isotropic_coefficients(self.manifold, self.threshold.wavenumber)

    @property
    def is_between_walls(self) -> bool:
        """Whether only the modes of a domain without periodic sides are admitted."""
        modes = self.equilibria.scan.modes
        return modes is not None and not any(modes.wraps)

    @property
    def is_standing(self) -> bool:
        """Whether it is a wave along one axis, which the walls reflect into its opposite."""
        along_one_axis = np.count_nonzero(self.threshold.mode or 0) == 1
        return self.threshold.kind == "wave" and self.is_between_walls and bool(along_one_axis)

    @cached_property
    def saturating(self) -> Coefficient:
        """The cubic coefficient that decides the criticality: g, or g + h for a wave that must stand."""
        if not self.is_standing:
            return self.landau
        opposite = self.critical(-self.threshold.wavenumber, self.threshold.frequency)
        return self.landau.plus(self.manifold.cross_cubic(self.own, opposite.mode))

    def growth_slope(self, critical: CriticalMode, index: int) -> float:
        """The derivative of the mode's growth rate in the parameter with this index."""
        spacing = np.diff(np.unique(self.equilibria.parameters[:, index])).min()
        step = CBRT_EPSILON * max(abs(self.parameters[index]), _MIN_SCALE * spacing)
        return self._slope_between(critical, index, self.parameters[index] + np.array([-step, step]))

    def has_slope(self, growth_slope: float) -> bool:
        """Whether σ is more than the error of a zero, as a difference over a part of the samples' spacing shows."""
        samples, value = self.equilibria.values, self.threshold.value
        step = _WIDE_STEP * np.interp(value, samples, np.gradient(samples))
        ends = np.clip([value - step, value + step], samples[0], samples[-1])
        wide = self._slope_between(self.own, self.equilibria.index, ends)
        # The equilibrium may end within that step.
        return bool(abs(growth_slope) > _MIN_SLOPE_RATIO * np.nan_to_num(abs(wide)))

    def _slope_between(self, critical: CriticalMode, index: int, ends: Array) -> float:
        sides = np.tile(self.parameters, (2, 1))
        sides[:, index] = ends
        states = follow(self.equilibria.kinetics, self.state, self.parameters, sides)
        spectra = self.linear.characteristic(states, critical.mode.wavevector.real, sides).roots(is_thorough=True)
        below, above = (nearest_root(roots, np.abs(roots - critical.mode.rate)).real for roots in spectra)
        return float((above - below) / np.ptp(ends))


@dataclass(frozen=True)
class Saturation:
    """None stands for what the theory does not give."""

    criticality: str | None = None
    #: Re g and σ.
    landau: float | None = None
    growth_slope: float | None = None
    #: For each field, per square root of the distance from the threshold.
    amplitude: Array | None = None
    #: At a wave threshold: "travelling" or "standing"; and Re h, for the term h A|B|² of the opposite wave B.
    waves: str | None = None
    opposite: float | None = None


def _opposite_waves(reduction: Reduction) -> tuple[str | None, float]:
    """Which kind of small wave is stable, if the waves of both directions begin to grow together; and Re h."""
    manifold, threshold = reduction.manifold, reduction.threshold
    both = [reduction.critical(sense * threshold.wavenumber, threshold.frequency) for sense in (1, -1)]
    own = [manifold.own_cubic(wave) for wave in both]
    cross = [manifold.cross_cubic(wave, other.mode) for wave, other in zip(both, both[::-1], strict=True)]
    cubic = np.array([[own[0].value, cross[0].value], [cross[1].value, own[1].value]]).real
    is_decided = not any(part.is_degenerate for part in (*own, own[0].minus(cross[0]), own[0].plus(cross[0])))
    stable = stable_states(np.ones(2), cubic) if is_decided else []
    return ("standing" if "both" in stable else "travelling") if stable else None, cubic[0, 1]


def _waves(reduction: Reduction, criticality: str) -> tuple[str | None, float | None]:
    scan = reduction.equilibria.scan
    if reduction.threshold.kind != "wave":
        return None, None
    if not scan.is_real:
        # A drift favours one direction.
        return "travelling" if criticality == "supercritical" else None, None
    waves, opposite = _opposite_waves(reduction)
    if reduction.is_between_walls:
        return "standing" if reduction.is_standing and criticality == "supercritical" else None, opposite
    return waves, opposite


def _saturation(reduction: Reduction) -> Saturation:
    slope = reduction.growth_slope(reduction.own, reduction.equilibria.index)
    kind, amplitude = reduction.saturating.criticality, None
    if kind == "supercritical":
        of_one_wave = 2 * np.abs(reduction.own.mode.vector) * np.sqrt(abs(slope / reduction.saturating.value.real))
        amplitude = 2 * of_one_wave if reduction.is_standing else of_one_wave
    return Saturation(kind, reduction.landau.value.real, slope, amplitude, *_waves(reduction, kind))


def saturation(reduction: Reduction) -> Saturation:
    if not reduction.has_amplitude_equation:
        return Saturation()
    try:
        return _saturation(reduction)
    except np.linalg.LinAlgError:
        return Saturation("degenerate")
