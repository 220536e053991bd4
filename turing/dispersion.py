"""The dispersion relation about a uniform state: the characteristic roots λ(k), for a mode exp(ikx + λt)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import ACCUMULATED_ROUNDING, ROUNDING, Array, Span
from ..models.formulas.expr import DERIVATIVES, walk
from ..models.linear import EIGENVALUE_NOISE, is_oscillatory
from ..models.model import Model
from ..pde.base.grid import Grid
from .instability import REGIMES, indicators, leading_uniform_root, regimes
from .scan import COARSE_SAMPLES, Scan, growth

#: Relative to the model's typical rate, a growth rate that is rounding.
GROWTH_NOISE = ACCUMULATED_ROUNDING
#: A maximum beyond this fraction of the scan's range lies past all the model's scales, and so is really at infinity.
AT_INFINITY = 0.5
#: The samples that separate narrow bands.
_FINE_SAMPLES = 4000
#: Evenly spaced samples reach this factor beyond the growing modes.
_SAMPLE_MARGIN = 1.2
#: A picture reaches this factor beyond them.
_SHOWN_MARGIN = 1.5
#: If no mode grows, it ends where the leading rate has fallen by this many times the typical rate.
_SHOWN_FALL = 2
#: A rate that never falls so far is shown until it is within this fraction of its range from its limit.
_SHOWN_LEVEL = 0.03


def against_short_waves(model: Model) -> str:
    """What to change if the shortest waves grow fastest."""
    if any(node.op in DERIVATIVES and node.uses("L") for node in walk(model.equations)):
        return "Keep delayed movement weaker than the diffusion, or smooth it with conv"
    return "Give every field some diffusion"


@dataclass(frozen=True)
class LeadingMode:
    growth: float
    wavenumber: float
    frequency: float
    angle: float = 0.0


class Dispersion:
    def __init__(self, model: Model, state: Array) -> None:
        self._rows = state[None], model.parameters[None]
        self.model, self.state, self.scan = model, state, Scan(model, *self._rows)
        #: A growth rate below this counts as 0.
        self.rounding = GROWTH_NOISE * self.scan.rate
        uniform, wavy = self._mode(0.0), self._peak_mode(self.scan)
        self.fastest = wavy if wavy.growth > uniform.growth + self.rounding else uniform
        #: Whether growth only rises towards ever shorter waves, so that no wavelength is selected.
        self.unbounded = self.fastest.wavenumber > AT_INFINITY * self.scan.most and self.fastest.growth > self.rounding

    def branches(self, k: Array, angle: float = 0.0) -> Array:
        """Roots[k, branch] at real or complex k, the most unstable first."""
        values = self.scan.characteristics(*self._rows, np.atleast_1d(k)[None], angle).roots()[0]
        return np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), -1)

    def leading_growth(self, k: Array, angle: float = 0.0) -> Array:
        return self.branches(k, angle)[:, 0].real

    def _grows(self, k: Array) -> Array:
        return self.leading_growth(k, self.fastest.angle) > self.rounding

    def _mode(self, k: float, angle: float = 0.0) -> LeadingMode:
        root = self.branches(np.array(k), angle)[0, 0]
        return LeadingMode(float(root.real), float(k), float(abs(root.imag)), float(angle))

    def _peak_mode(self, scan: Scan) -> LeadingMode:
        peak = scan.peak(growth, *self._rows)
        return self._mode(peak.k[0], peak.angle[0])

    def fastest_on(self, grid: Grid) -> LeadingMode:
        """The fastest non-uniform mode that the domain admits."""
        return self._peak_mode(Scan(self.model, *self._rows, grid))

    def regime(self) -> str:
        root = leading_uniform_root(self.scan, *self._rows)
        uniform_grows = root.real > self.rounding
        if not uniform_grows[0]:
            if self.fastest.growth <= self.rounding:
                return "stable"
            return "wave" if self.fastest.frequency > EIGENVALUE_NOISE * self.fastest.growth else "turing"
        stationary = indicators(self.scan).get("turing")
        turing = np.array([False]) if stationary is None else self.scan.peak(stationary, *self._rows).value > 0
        return REGIMES[regimes(uniform_grows, is_oscillatory(root), turing, wave=np.array([False]))[0]]

    def _samples(self, count: int, least: float = 0.0) -> Array:
        scan, fastest = self.scan, self.fastest.wavenumber
        wide = scan.wavenumbers(count)
        wide = wide[wide >= least]
        top = min(_SAMPLE_MARGIN * max(wide[self._grows(wide)].max(initial=scan.least), fastest), scan.most)
        even = np.linspace(0, top, count)
        return np.union1d(wide, np.append(even[even >= least], fastest))

    @cached_property
    def highest_growing(self) -> float:
        """A bound on the wavenumbers that grow; 0 if none does."""
        if self.fastest.growth <= self.rounding:
            return 0.0
        k = self._samples(COARSE_SAMPLES, least=self.fastest.wavenumber)
        last = np.flatnonzero(self._grows(k))[-1]
        return float(k[last + 1]) if last + 1 < len(k) else np.inf

    def bands(self) -> list[Span]:
        """The intervals of k on which modes grow."""
        k = self._samples(_FINE_SAMPLES)
        inside = self._grows(k)
        at = np.flatnonzero(np.diff(inside))
        low, high = k[at], k[at + 1]
        while (high - low > ROUNDING * (high + self.scan.least)).any():
            middle = (low + high) / 2
            same = self._grows(middle) == inside[at]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        # An edge below all the model's scales is where a conserved mode's growth emerges from rounding.
        edges = [float(edge) if edge > self.scan.least else 0.0 for edge in low]
        if inside[0]:
            edges.insert(0, 0.0)
        if inside[-1]:
            edges.append(np.inf)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def range_to_show(self) -> float:
        """A wavenumber by which the relation has shown its features."""
        if 0 < self.highest_growing < np.inf:
            return _SHOWN_MARGIN * self.highest_growing
        k = self.scan.wavenumbers()
        rates = self.leading_growth(k)
        high = k[rates > rates.max() - _SHOWN_FALL * self.scan.rate].max()
        return float(high if high < k[-1] else k[np.abs(rates - rates[-1]) >= _SHOWN_LEVEL * np.ptp(rates)].max())
