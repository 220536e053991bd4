"""Kernels that are known by their Fourier transform alone, such as -|k|^α for Lévy flights."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import SQRT_EPSILON, Array
from .base import Kernel, KernelError
from .panels import Profile

#: A transform is examined at this many wavenumbers to a decade.
_PER_DECADE = 20
_PROBES = np.geomspace(1e-9, 1e9, 18 * _PER_DECADE + 1)
#: A transform is unbounded if its last decade exceeds all before it by this factor.
_STILL_GROWING = 1.01
#: Relative to the largest weight, the error of an inverse FFT. Tails are kept right down to it.
_FFT_NOISE = 2e-15
#: The tail is measured on a periodic grid of this many cells. A fat one still shows a quarter of the way round.
_TRIAL_CELLS = 4096
#: The cells of that grid to the kernel's width.
_CELLS_PER_WIDTH = 4
#: Relative to the largest weight, a negative one that the grid alone does not explain.
_CLEARLY_NEGATIVE = 1e-2
#: (kh)² = Σ c_n s^n, with s = (2 sin(kh/2))². Cut here, the series is the second difference of eighth order.
_SQUARE_BY_SINES = (0.0, 1.0, 1 / 12, 1 / 90, 1 / 560)
_NO_VALUES = "a kernel that is given by its transform has weights on a grid, but no values at points"


class ByTransform(Kernel):
    """A symmetric kernel whose transform is formula(|k|)."""

    def __init__(self, formula: Profile) -> None:
        self._formula = formula
        ahead, behind = self._evaluated(_PROBES), self._evaluated(-_PROBES)
        if (undefined := _PROBES[np.isnan(ahead) & (_PROBES < 1)]).size:
            raise KernelError(f"it has no value at k = {undefined[0]:.3g}")
        with np.errstate(invalid="ignore"):
            if (np.abs(ahead - behind) > SQRT_EPSILON * np.abs(ahead)).any():
                raise KernelError("it differs at k and -k, so the kernel would be complex. Write abs(k) for k")
        self.mass = self._limit_at_zero(ahead)
        departures = np.abs(ahead[np.isfinite(ahead)] - self.mass)
        last_decade, before = departures[-_PER_DECADE:].max(), departures[:-_PER_DECADE].max()
        self.is_bounded = bool(last_decade <= _STILL_GROWING * before)
        level = departures.max() / 2 if self.is_bounded else abs(self.mass) or 1.0
        self.width = self.ripple = 1 / float(_PROBES[np.argmax(departures >= level)])
        self._measure_tail()

    def _evaluated(self, k: Array) -> Array:
        return np.broadcast_to(self._formula(k), np.shape(k))

    def _limit_at_zero(self, at_probes: Array) -> float:
        """For a formula such as sin(k)/k, its value where it has levelled off before rounding sets in."""
        if np.isfinite(value := self._evaluated(np.zeros(())).item()):
            return value
        low = at_probes[_PROBES < 1]
        is_level = np.abs(low[_PER_DECADE:] - low[:-_PER_DECADE]) < np.sqrt(SQRT_EPSILON) * np.abs(low[_PER_DECADE:])
        if not is_level.any():
            raise KernelError("it has no finite value at k = 0. Give one, as in where(k == 0, 0, 1/k^2)")
        changes = np.where(is_level, np.abs(np.diff(low))[: len(is_level)], np.inf)
        return float(low[np.argmin(changes)])

    def _measure_tail(self) -> None:
        spacing = self.width / _CELLS_PER_WIDTH
        weights = self.weights([_TRIAL_CELLS], [spacing])
        self.changes_sign = not weights.min() >= -_CLEARLY_NEGATIVE * weights.max()
        is_fat, reach = 2 * len(weights) > _TRIAL_CELLS, spacing * len(weights) / 2
        self.tail_rates = (0.0, 0.0) if is_fat else (-np.log(_FFT_NOISE) / reach,) * 2

    def transform(self, k: Array) -> Array:
        if np.iscomplexobj(k) and np.imag(k).any():
            raise KernelError("a kernel that is given by its transform is known at real wavenumbers only")
        size = np.abs(k)
        return np.where(size == 0, self.mass, self._evaluated(size))

    def weights(self, shape: Sequence[int], spacings: Sequence[float]) -> Array:
        """Centred weights on a periodic grid, out to where they are lost in rounding.

        The transform is taken at the modified wavenumber of finite differences. That is periodic and smooth in k, so
        have the kernel's own tail, and not that of a spectrum which is cut off.
        """
        phases = [*(np.fft.fftfreq(count) for count in shape[:-1]), np.fft.rfftfreq(shape[-1])]
        sines = [(2 * np.sin(np.pi * along)) ** 2 for along in np.ix_(*phases)]
        squares = [np.polyval(_SQUARE_BY_SINES[::-1], s) / h**2 for s, h in zip(sines, spacings, strict=True)]
        weights = np.fft.fftshift(np.fft.irfftn(self.transform(np.sqrt(sum(squares))), shape, range(len(shape))))
        kept = np.nonzero(~(np.abs(weights) < _FFT_NOISE * np.abs(weights).max()))
        halves = [int(np.abs(along - count // 2).max()) for along, count in zip(kept, shape, strict=True)]
        return weights[tuple(slice(n // 2 - half, n // 2 + half + 1) for n, half in zip(shape, halves, strict=True))]

    def values(self, x: Array) -> Array:
        raise KernelError(_NO_VALUES)

    def radial(self, distance: Array) -> Array:
        raise KernelError(_NO_VALUES)

    def pieces(self, rate: float = 0.0) -> Array:
        raise KernelError(_NO_VALUES)
