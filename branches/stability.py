"""The stability of a solution, against perturbations on its own domain and of every other wavelength.

Bloch numbers are shares of the pattern's wavenumber; those from 0 to 1/2 stand for all. At 0 the shift and each
conserved total have the eigenvalue 0, which is left out. Next to 0 these grow like `sideband` × the Bloch number
squared, and the pattern has Eckhaus's instability if that is positive.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import TINY, Array
from .eigenvalues import OF_REAL_PART, Pencil, every, leading_of, mode_of, nearest, rightmost
from .equations import Equations, bordered, in_units, is_moving
from .fourier import Fourier, Hill
from .spaces import Solution

#: Against the typical rate, a growth rate that is rounding; and the same for the sideband's.
_NOISE, _SIDEBAND_NOISE = 1e-10, 1e-7
#: The Bloch number at which the sideband is measured. Its error is about the square, and rounding 1e-16 over that.
_SMALL = 1e-3
#: Those that are tried at each point of a branch, the likeliest to grow first.
_SAMPLES = (1 / 2, 1 / 4, 1 / 8, 3 / 8, 1 / 32)
#: Those that are added where a stable part ends.
_FINE_SAMPLES = (7 / 16, 5 / 16, 3 / 16, 1 / 16, 1 / 128)
#: How closely the fastest Bloch number is located.
BLOCH_TOLERANCE = 1e-4


class Peak(NamedTuple):
    growth: float
    bloch: float


def typical_rate(solution: Solution, matrix: Array) -> float:
    """The geometric mean over the fields of how fast a broad hump changes, or how fast two fields can oscillate."""
    space, count = solution.space, len(solution.setting.model.fields)
    places = (np.arange(points := 4 * space.size) + 0.5) / points
    (hump,) = space.through(solution.setting, np.sin(np.pi * places[None]) ** 4)
    blocks = matrix[: count * space.size, : count * space.size].reshape(count, space.size, count, space.size)
    responses = np.abs(np.moveaxis(blocks @ hump, 1, 2)).sum(-1) / np.abs(hump).sum()
    pairs = np.sqrt(responses * responses.T)
    rates = pairs.max(1)
    return float(max(np.exp(np.log(rates[rates > 0]).mean()), np.triu(pairs, 1).max())) if rates.any() else 1.0


class Stability:
    """All is computed when it is first asked for. `on_line` admits perturbations of other wavelengths."""

    def __init__(self, solution: Solution, on_line: bool) -> None:
        self.solution, self.on_line = solution, on_line
        self._leading: dict[int, Array] = {}
        self._growths: dict[float, complex] = {}
        self._rate = 0.0

    @cached_property
    def _hill(self) -> Hill:
        at = self.solution
        assert isinstance(at.space, Fourier)
        return at.space.hill(at.setting, at.state, at.speed)

    @property
    def parities(self) -> range:
        """An even solution's perturbations are even (0) or odd (1). Any other's all count as 0."""
        return range(2 if self.solution.space.hides_odd else 1)

    def _odd_pencil(self) -> Pencil:
        at, space = self.solution, self.solution.space
        assert isinstance(space, Fourier)
        moving = is_moving(at, space.modes)
        shift = (space.slope(at.setting, at.state)[:, space.modes + 1 :] / at.sizes[:, None]).ravel() * moving
        borders = [] if at.is_uniform else [shift / np.linalg.norm(shift)]
        return Pencil(bordered(in_units(self._hill.real(odd=True), at, at.sizes), borders, borders), moving)

    def pencil(self, parity: int) -> Pencil:
        if parity:
            return self._odd_pencil()
        at, equations = self.solution, Equations(self.solution, self.solution.sizes)
        matrix = equations.matrix(at, jacobian=self._hill.real(odd=False) if isinstance(at.space, Fourier) else None)
        self._rate = self._rate or typical_rate(at, matrix)
        return Pencil(matrix, equations.moving)

    def _at(self, bloch: float) -> Array:
        return in_units(self._hill.at(bloch), self.solution, self.solution.sizes)

    @cached_property
    def _pinning(self) -> tuple[Array, Array]:
        """The shift, and what aliasing makes of it in place of 0. That would swamp the growth of long waves."""
        at, space = self.solution, self.solution.space
        assert isinstance(space, Fourier)
        half = np.arange(space.modes + 1) * space.spectrum(at.state) / at.sizes[:, None]
        shift = np.hstack([-half[:, :0:-1].conj(), half]).ravel()
        shift = (shift.real if space.is_even else shift) / (np.linalg.norm(shift) + TINY)
        return shift, self._at(0.0) @ shift

    def bloch_pencil(self, bloch: float) -> Pencil:
        (shift, defect), matrix = self._pinning, self._at(bloch)
        matrix -= np.outer(defect, shift.conj())
        return Pencil(matrix, is_moving(self.solution, self.solution.space.unfolded_size))

    @property
    def rate(self) -> float:
        if not self._rate:
            self.pencil(0)
        return self._rate

    @property
    def noise(self) -> float:
        return _NOISE * self.rate

    def search(self, pencil: Pencil, least: int = 1, precision: float = OF_REAL_PART) -> Array:
        """The eigenvalues that grow and the next one, but at `least` so many."""
        if not self.solution.setting.needs_qr:
            return rightmost(pencil, self.rate, least, precision)
        return leading_of(every(pencil, self.rate), least)

    def has_missed(self, most_unknowns: int) -> bool:
        """Whether the QR method finds more modes that grow. It is not tried on larger spaces."""
        if self.solution.setting.needs_qr or self.solution.state.size > most_unknowns:
            return False
        counts = ((every(self.pencil(parity), self.rate).real > 2 * self.noise).sum() for parity in self.parities)
        return any(count > self.growing(parity) for parity, count in enumerate(counts))

    def leading(self, parity: int, least: int = 1) -> Array:
        if len(self._leading.get(parity, ())) < least:
            self._leading[parity] = self.search(self.pencil(parity), least)
        return self._leading[parity]

    def eigenvalue(self, parity: int, rank: int) -> complex:
        return complex(self.leading(parity, rank + 1)[: rank + 1][-1])

    def mode(self, parity: int, eigenvalue: complex) -> Array:
        """[field, unknown], against the fields' sizes."""
        return mode_of(self.pencil(parity), self.rate, eigenvalue).reshape(len(self.solution.state), -1)

    def growing(self, parity: int) -> int:
        return int(np.count_nonzero(self.leading(parity).real > self.noise))

    @property
    def is_stable_at_home(self) -> bool:
        """Against perturbations on its own domain."""
        return not any(self.growing(parity) for parity in self.parities)

    @cached_property
    def neutral_count(self) -> int:
        """The zeros of the shift and of the conserved totals."""
        held = self.solution.setting.held
        return (not self.solution.is_uniform) + (len(held.weights(self.solution.setting)) if held else 0)

    def _curvature(self, bloch: float) -> float:
        neutral = self.neutral_count
        values = nearest(self.bloch_pencil(bloch), self.noise, neutral) if neutral else np.zeros(1)
        return float(values.real.max()) / bloch**2

    @cached_property
    def sideband(self) -> float:
        return self._curvature(_SMALL)

    @cached_property
    def exact_sideband(self) -> float:
        """By Richardson's rule."""
        return (4 * self._curvature(_SMALL / 2) - self.sideband) / 3

    @property
    def has_sideband(self) -> bool:
        return self.sideband > _SIDEBAND_NOISE * self.rate

    def at_bloch(self, bloch: float) -> complex:
        """The rightmost eigenvalue."""
        if bloch not in self._growths:
            self._growths[bloch] = complex(self.search(self.bloch_pencil(bloch))[0])
        return self._growths[bloch]

    def growing_bloch(self, is_fine: bool = False) -> float | None:
        """A Bloch number that grows, if the samples or a parabola through three of them show one."""
        samples = _SAMPLES + _FINE_SAMPLES * is_fine
        if found := next((bloch for bloch in samples if self.at_bloch(bloch).real > self.noise), None):
            return found
        blochs = np.array(sorted(samples))
        rates = np.array([self.at_bloch(bloch).real for bloch in blochs])
        for middle in np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] > rates[2:])) + 1:
            bend, slope, _ = np.polyfit(blochs[middle - 1 : middle + 2], rates[middle - 1 : middle + 2], 2)
            if self.at_bloch(top := float(-slope / (2 * bend - TINY))).real > self.noise:
                return top
        return None

    def peak_between(self, low: float, high: float) -> Peak:
        from scipy.optimize import minimize_scalar

        options = {"xatol": BLOCH_TOLERANCE}
        top = minimize_scalar(lambda b: -self.at_bloch(b).real, bounds=(low, high), method="bounded", options=options)
        # The bounds themselves are not tried, and 1/2 is always a maximum or a minimum.
        return max(Peak(self.at_bloch(bloch).real, bloch) for bloch in (float(top.x), high))

    @cached_property
    def is_stable(self) -> bool:
        if not self.on_line:
            return self.is_stable_at_home
        return self.is_stable_at_home and not self.has_sideband and self.growing_bloch() is None

    def release(self) -> None:
        """Free the matrices, which a long branch could not keep."""
        vars(self).pop("_hill", None)
