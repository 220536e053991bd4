"""An independent solver for u_t = D ∇²u + N(u) on a rectangle: Cox and Matthews' ETDRK4, in a basis of eigenfunctions.

It shares no code with the package. A basis has `analyse` and `synthesise` for [field, x, y], the Laplacian's
`eigenvalues`, its own `points`, and `at` for the values elsewhere.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.interpolate import BarycentricInterpolator

#: The weights are means over this many points of a circle, which avoids their cancellation (Kassam and Trefethen).
POINTS_ON_CIRCLE = 16


class Periodic:
    """A Fourier series on [0, length] along each axis."""

    def __init__(self, lengths: tuple[float, float], shape: tuple[int, int]) -> None:
        self.lengths, self.shape = lengths, shape
        self.points = np.ix_(*(length * np.arange(count) / count for length, count in zip(lengths, shape, strict=True)))
        self.wavenumbers = np.ix_(self._wavenumbers(0, fft.fftfreq), self._wavenumbers(1, fft.rfftfreq))
        self.eigenvalues = -(self.wavenumbers[0] ** 2) - self.wavenumbers[1] ** 2

    def _wavenumbers(self, axis: int, frequencies: Callable[[int, float], np.ndarray]) -> np.ndarray:
        return 2 * np.pi * frequencies(self.shape[axis], self.lengths[axis] / self.shape[axis])

    def analyse(self, values: np.ndarray) -> np.ndarray:
        return fft.rfft2(values)

    def synthesise(self, spectra: np.ndarray) -> np.ndarray:
        return fft.irfft2(spectra, self.shape)

    def at(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        along_x, along_y = (np.exp(1j * np.outer(p, self._wavenumbers(i, fft.fftfreq))) for i, p in enumerate((x, y)))
        return (along_x @ fft.fft2(values, norm="forward") @ along_y.T).real


class Hostile:
    """Chebyshev's collocation on [0, length] along each axis, for fields that are zero at the walls."""

    def __init__(self, lengths: tuple[float, float], shape: tuple[int, int]) -> None:
        self._nodes = [
            length * (1 - np.cos(np.linspace(0, np.pi, n + 2))) / 2 for length, n in zip(lengths, shape, strict=True)
        ]
        self.points = np.ix_(*(nodes[1:-1] for nodes in self._nodes))
        (along_x, self._x_modes), (along_y, self._y_modes) = (np.linalg.eig(self._bend(n)) for n in self._nodes)
        self._x_inverse, self._y_inverse = np.linalg.inv(self._x_modes), np.linalg.inv(self._y_modes)
        self.eigenvalues = np.add.outer(along_x, along_y)

    @staticmethod
    def _bend(nodes: np.ndarray) -> np.ndarray:
        """The matrix of the second derivative at the inner nodes."""
        return BarycentricInterpolator(nodes, np.eye(len(nodes))).derivative(nodes, 2)[1:-1, 1:-1]

    def analyse(self, values: np.ndarray) -> np.ndarray:
        return self._x_inverse @ values @ self._y_inverse.T

    def synthesise(self, spectra: np.ndarray) -> np.ndarray:
        return self._x_modes @ spectra @ self._y_modes.T

    def at(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        pairs = zip(self._nodes, (x, y), strict=True)
        along_x, along_y = (BarycentricInterpolator(nodes, np.eye(len(nodes)))(p)[:, 1:-1] for nodes, p in pairs)
        return along_x @ values @ along_y.T


Basis = Periodic | Hostile


def solved(
    basis: Basis,
    diffusivities: list[float],
    nonlinear: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    until: float,
    steps: int,
) -> np.ndarray:
    """The fields at the end. `nonlinear` takes and gives coefficients in the basis."""
    step = until / steps
    linear = step * np.multiply.outer(diffusivities, basis.eigenvalues)
    z = linear[..., None] + np.exp(1j * np.pi * (np.arange(POINTS_ON_CIRCLE) + 0.5) / POINTS_ON_CIRCLE)
    growth, whole, half = np.exp(z), np.exp(linear), np.exp(linear / 2)
    to_half, of_first, of_middle, of_last = (
        step * weight.mean(-1).real
        for weight in (
            (np.exp(z / 2) - 1) / z,
            (growth * (4 - 3 * z + z**2) - 4 - z) / z**3,
            2 * (growth * (z - 2) + 2 + z) / z**3,
            (growth * (4 - z) - 4 - 3 * z - z**2) / z**3,
        )
    )
    state = basis.analyse(start)
    for _ in range(steps):
        first = nonlinear(state)
        halfway = half * state + to_half * first
        second = nonlinear(halfway)
        third = nonlinear(half * state + to_half * second)
        last = nonlinear(half * halfway + to_half * (2 * third - first))
        state = whole * state + of_first * first + of_middle * (second + third) + of_last * last
    return basis.synthesise(state)
