"""Grids in one or two dimensions, and the layout of their spectra.

A periodic spectrum is NumPy's real FFT divided by the number of points. A no-flux spectrum has the
modes 0 to N of each axis: cosines, or sines for a flux. In both, a coefficient keeps its value when the
grid changes. A channel, which is periodic along one axis only, has no spectrum of its own.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from ...core.arrays import Array

AXES = ("x", "y")
#: How fields go on beyond an axis's ends: around a ring, as their mirror images, or not at all.
Ends = Literal["periodic", "mirror", "open"]
#: Coordinates that agree to this share of a cell are the same; single precision is that good on a usual grid.
SAME_PLACE = 1e-3
#: By dimension, the most points along an axis that Mottle chooses by itself.
MOST_AUTOMATIC = {1: 2**17, 2: 2**10}
#: A smaller transform saves no time.
_SMALLEST_FFT_SIZE = 16
#: The error at a corner or a jump falls slowly, so the advice is this many times the points.
ADVISED_FACTOR = 4


@lru_cache(maxsize=8)
def _points(low: float, high: float, count: int, periodic: bool) -> Array:
    points = low + (high - low) * (np.arange(count) + (0.0 if periodic else 0.5)) / count
    points.flags.writeable = False
    return points


@dataclass(frozen=True)
class Grid:
    bounds: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]
    #: For each axis. If they are left out, all are periodic.
    ends: tuple[Ends, ...] = ()

    def __post_init__(self) -> None:
        if not self.ends:
            object.__setattr__(self, "ends", ("periodic",) * len(self.bounds))

    @cached_property
    def wraps(self) -> tuple[bool, ...]:
        return tuple(ends == "periodic" for ends in self.ends)

    @cached_property
    def periodic(self) -> bool:
        return all(self.wraps)

    @property
    def is_open(self) -> bool:
        return "open" in self.ends

    @property
    def is_channel(self) -> bool:
        return any(self.wraps) and not self.periodic

    @property
    def has_series(self) -> bool:
        """Whether a Fourier or a cosine series holds smooth fields on it."""
        return not (self.is_open or self.is_channel)

    @cached_property
    def dimension(self) -> int:
        return len(self.shape)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def label(self) -> str:
        """The shape for a message, such as 64x32."""
        return "x".join(map(str, self.shape))

    @property
    def lengths(self) -> list[float]:
        return [high - low for low, high in self.bounds]

    @property
    def spacings(self) -> list[float]:
        return [length / points for length, points in zip(self.lengths, self.shape, strict=True)]

    @property
    def fundamentals(self) -> list[float]:
        """The wavenumber of mode 1 on each axis."""
        return [(2 if wraps else 1) * math.pi / length for wraps, length in zip(self.wraps, self.lengths, strict=True)]

    def advised(self, points: int) -> int:
        """The domain.points to advise: `points`, or twice this grid's if it already has that many."""
        return points if points > max(self.shape) else fft_friendly_size(2 * max(self.shape))

    @property
    def advised_for_corner(self) -> int:
        return fft_friendly_size(ADVISED_FACTOR * max(self.shape))

    def resized(self, shape: Any) -> "Grid":
        return _shared_grid(self.bounds, tuple(map(int, shape)), self.ends)

    def line(self, axis: int) -> "Grid":
        return Grid((self.bounds[axis],), (self.shape[axis],), (self.ends[axis],))

    def unfolded(self) -> "Grid":
        """The periodic grid that also holds the mirror image in each upper wall."""
        axes = list(zip(self.bounds, self.shape, self.wraps, strict=True))
        bounds = tuple((low, high if wraps else 2 * high - low) for (low, high), _, wraps in axes)
        return _shared_grid(bounds, tuple(points if wraps else 2 * points for _, points, wraps in axes))

    def unfold(self, values: Array) -> Array:
        """Values whose last axes are this grid, on the `unfolded` grid."""
        images = [(0, 0 if wraps else n) for n, wraps in zip(values.shape[-self.dimension :], self.wraps, strict=True)]
        return np.pad(values, [(0, 0)] * (values.ndim - self.dimension) + images, "symmetric")

    def axes(self) -> list[Array]:
        """The points: from the left end if periodic, and else at the cells' centres."""
        return [
            _points(*ends, count, wraps) for ends, count, wraps in zip(self.bounds, self.shape, self.wraps, strict=True)
        ]

    def coordinates(self) -> tuple[Array, ...]:
        """The axes, shaped to broadcast against each other."""
        axes = self.axes()
        return (axes[0],) if self.dimension == 1 else (axes[0][:, None], axes[1][None])

    def top_mode(self, points: int) -> float:
        return points / 2 if self.periodic else points

    @cached_property
    def modes(self) -> list[Array]:
        """The mode numbers along each axis of a spectrum."""
        if not self.periodic:
            return [np.arange(points + 1) for points in self.shape]
        signed = [(np.arange(points) + points // 2) % points - points // 2 for points in self.shape[:-1]]
        return [*signed, np.arange(self.shape[-1] // 2 + 1)]

    @cached_property
    def spectral_shape(self) -> tuple[int, ...]:
        return tuple(len(modes) for modes in self.modes)

    @property
    def dtype(self) -> type:
        return complex if self.periodic else float

    def wavenumbers(self) -> tuple[Array, ...]:
        along = [modes * unit for modes, unit in zip(self.modes, self.fundamentals, strict=True)]
        return np.meshgrid(*along, indexing="ij", sparse=True)

    def at_top(self, axis: int) -> Array:
        """Marks the highest mode of an axis, whose odd derivatives the grid cannot hold."""
        marks = np.abs(self.modes[axis]) == self.top_mode(self.shape[axis])
        return marks.reshape([-1 if i == axis else 1 for i in range(self.dimension)])

    def at_any_top(self) -> Array:
        """Marks the modes that are the highest along some axis."""
        marks = np.zeros(self.spectral_shape, bool)
        for axis in range(self.dimension):
            marks |= self.at_top(axis)
        return marks

    def analyse(self, values: Array) -> Array:
        """The spectra of fields whose last axes are this grid. Not for inner loops."""
        assert not self.is_channel
        axes = tuple(range(-self.dimension, 0))
        if self.periodic and self.dimension == 1:
            return np.fft.rfft(values, norm="forward")
        if self.periodic:
            return np.fft.rfftn(values, axes=axes, norm="forward")
        from scipy.fft import dctn

        spectra = np.zeros((*values.shape[: -self.dimension], *self.spectral_shape))
        below_the_top: Any = (..., *map(slice, self.shape))
        spectra[below_the_top] = dctn(values, axes=axes, norm="forward")
        return spectra

    def synthesise(self, spectra: Array) -> Array:
        axes = tuple(range(-self.dimension, 0))
        if self.periodic and self.dimension == 1:
            return np.fft.irfft(spectra, self.size, norm="forward")
        if self.periodic:
            return np.fft.irfftn(spectra, self.shape, axes, norm="forward")
        from scipy.fft import idctn

        return idctn(spectra, s=self.shape, axes=axes, norm="forward")

    def transfer(self, spectra: Array, target: "Grid") -> Array:
        """The spectra on another grid of the same domain: padded with zeros, or cut."""
        if target.shape == self.shape:
            return spectra
        result = np.zeros((*spectra.shape[: -self.dimension], *target.spectral_shape), spectra.dtype)
        self.transfer_into(result, spectra, target)
        return result

    def transfer_into(self, zeros: Array, spectra: Array, target: "Grid") -> None:
        for runs in itertools.product(*(self._kept_modes(axis, new) for axis, new in enumerate(target.shape))):
            olds, news, factors = zip(*runs, strict=True)
            np.multiply(spectra[..., *olds], math.prod(factors), zeros[..., *news])

    def _kept_modes(self, axis: int, new: int) -> list[tuple[slice, slice, float]]:
        """Runs of modes along an axis: their places here, those on a grid of `new` points, and a factor."""
        old = self.shape[axis]
        if old == new:
            return [(slice(None), slice(None), 1.0)]
        kept, signed = math.ceil(self.top_mode(min(old, new))), self.periodic and axis < self.dimension - 1
        runs = [(slice(kept), slice(kept), 1.0)]
        if signed:
            runs.append((slice(old - kept + 1, None), slice(new - kept + 1, None), 1.0))
        if self.periodic and new > old and old % 2 == 0:
            # The old Nyquist mode stood for both k and -k, which are now apart.
            places = [kept, new - kept] if signed else [kept]
            runs += [(slice(kept, kept + 1), slice(place, place + 1), 0.5) for place in places]
        return runs

    def resample(self, values: Array, target: "Grid") -> Array:
        if target.shape == self.shape:
            return values
        if self.is_channel:
            for axis in range(self.dimension):
                lines = np.moveaxis(values, axis - self.dimension, -1)
                values = np.moveaxis(self.line(axis).resample(lines, target.line(axis)), -1, axis - self.dimension)
            return values
        return target.synthesise(self.transfer(self.analyse(values), target))

    def make_real(self, spectra: Array) -> None:
        """Remove the part of a 2D spectrum that no real field has: unseen by reactions, it could grow."""
        if self.periodic and self.dimension == 2:
            mirror = -np.arange(self.shape[0])
            for column in (0, -1) if self.shape[1] % 2 == 0 else (0,):
                spectra[..., column] = (spectra[..., column] + spectra[..., mirror, column].conj()) / 2


#: A run asks for the same few grids again and again. Equal ones are then one object, with its cached properties.
_shared_grid = lru_cache(maxsize=32)(Grid)


def fft_friendly_size(least: float) -> int:
    """The smallest size from `least` up of the form 4, 5 or 6 times a power of two, where FFTW is fast."""
    least = max(least, _SMALLEST_FFT_SIZE)
    eighth = 2 ** math.ceil(math.log2(least)) // 8
    return next(factor * eighth for factor in (4, 5, 6, 8) if factor * eighth >= least)
