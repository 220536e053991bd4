"""The stability of a solution, against perturbations on its own domain and of every other wavelength.

Bloch numbers are shares of the pattern's wavenumber; those from 0 to 1/2 stand for all. At 0 the shift and each
conserved total have the eigenvalue 0, which is left out. Next to 0 these grow like `sideband` × the Bloch number
squared, and the pattern has Eckhaus's instability if that is positive.
"""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ...core.arrays import TINY, Array
from ...core.solvers.davidson import MAX_EIGENVALUES, Eigenpairs, davidson
from ...core.solvers.eigenvalues import ROUGH, Pencil, all_eigenvalues, leading_of, mode_of, nearest, rightmost
from ...core.solvers.linear import Matrix, MatrixFree, assembled, bordered
from ...pde.spectral.galerkin import FourierSeries, Hill
from ..solutions.equations import SteadyEquations, mass_of, scaled_and_damped
from ..solutions.solution import POINTS_IF_BROAD, Solution
from ..solutions.solving import GOAL

#: Against the typical rate, a growth rate that is rounding.
_NEUTRAL = 1e-10
#: The Bloch number at which the sideband is measured. Its error is about the square, and rounding 1e-16 over that.
_SIDEBAND_BLOCH = 1e-3
#: Those that are tried at each point of a branch, the likeliest to grow first.
_BLOCH_SAMPLES = (1 / 2, 1 / 4, 1 / 8, 3 / 8, 1 / 32)
#: Those that are added where a stable part ends.
_FINE_BLOCH_SAMPLES = (7 / 16, 5 / 16, 3 / 16, 1 / 16, 1 / 128)
#: Up to so many unknowns, the QR method takes about a second, and can check that no eigenvalue was missed.
MAX_UNKNOWNS_FOR_QR = 1000
#: How closely the fastest Bloch number is located.
BLOCH_TOLERANCE = 1e-4


class BlochPeak(NamedTuple):
    growth: float
    bloch: float


def typical_rate(solution: Solution, matrix: Matrix) -> float:
    """The geometric mean over the fields of how fast a broad hump changes, or how fast two fields can oscillate."""
    space, count = solution.space, len(solution.setting.model.fields)
    profile = np.sin(np.pi * (np.arange(POINTS_IF_BROAD) + 0.5) / POINTS_IF_BROAD) ** 4
    (hump,) = space.through(solution.setting, reduce(np.multiply.outer, [profile] * space.dimension)[None])
    humps = np.zeros((count, len(matrix)))
    for field, row in enumerate(humps):
        row[field * space.size :][: space.size] = hump
    changes = np.array([(matrix @ own)[: count * space.size] for own in humps]).reshape(count, count, -1)
    responses = np.abs(np.nan_to_num(changes)).sum(-1) / np.abs(hump).sum()
    pairs = np.sqrt(responses * responses.T)
    rates = pairs.max(1)
    return float(max(np.exp(np.log(rates[rates > 0]).mean()), np.triu(pairs, 1).max())) if rates.any() else 1.0


class Stability:
    """All is computed when it is first asked for. `on_infinite_line` admits perturbations of other wavelengths."""

    def __init__(self, solution: Solution, on_infinite_line: bool) -> None:
        self.solution, self.on_infinite_line = solution, on_infinite_line
        self._leading: dict[int, Array] = {}
        self._growths: dict[float, complex] = {}
        self._rate = 0.0
        #: From the last search on a matrix-free space.
        self._pairs: Eigenpairs | None = None
        #: Whether every search has converged, as a dense one always does.
        self.has_converged = True

    @cached_property
    def _hill(self) -> Hill:
        at = self.solution
        assert isinstance(at.space, FourierSeries)
        return Hill(at.space, at.setting, at.state, at.speed)

    @property
    def parities(self) -> range:
        """An even solution's perturbations are even (0) or odd (1). Any other's all count as 0."""
        return range(2 if self.solution.space.hides_odd else 1)

    def _odd_matrix(self) -> tuple[Matrix, Array]:
        at, space = self.solution, self.solution.space
        assert isinstance(space, FourierSeries)
        mass = mass_of(at, space.modes)
        shift = (space.slope(at.setting, at.state)[:, space.modes + 1 :] / at.sizes[:, None]).ravel() * mass
        borders = [] if at.is_uniform else [shift / np.linalg.norm(shift)]
        return bordered(scaled_and_damped(self._hill.real(odd=True), at, at.sizes), borders, borders), mass

    def _matrix(self, parity: int) -> tuple[Matrix, Array]:
        """The bordered Jacobian, and the mass matrix's diagonal."""
        if parity:
            return self._odd_matrix()
        at, equations = self.solution, SteadyEquations(self.solution, self.solution.sizes)
        matrix = equations.matrix(at, self._hill.real(odd=False) if isinstance(at.space, FourierSeries) else None)
        self._rate = self._rate or typical_rate(at, matrix)
        return matrix, equations.mass

    def pencil(self, parity: int) -> Pencil:
        matrix, mass = self._matrix(parity)
        return Pencil(assembled(matrix), mass)

    def _at(self, bloch: float) -> Array:
        return assembled(scaled_and_damped(self._hill.at(bloch), self.solution, self.solution.sizes))

    @cached_property
    def _pinning(self) -> tuple[Array, Array]:
        """The shift, and what aliasing makes of it in place of 0. That would swamp the growth of long waves."""
        at, space = self.solution, self.solution.space
        assert isinstance(space, FourierSeries)
        half = np.arange(space.modes + 1) * space.spectrum(at.state) / at.sizes[:, None]
        shift = np.hstack([-half[:, :0:-1].conj(), half]).ravel()
        shift = (shift.real if space.is_even else shift) / (np.linalg.norm(shift) + TINY)
        return shift, self._at(0.0) @ shift

    def bloch_pencil(self, bloch: float) -> Pencil:
        (shift, defect), matrix = self._pinning, self._at(bloch)
        matrix -= np.outer(defect, shift.conj())
        return Pencil(matrix, mass_of(self.solution, self.solution.space.unfolded_size))

    @property
    def rate(self) -> float:
        if not self._rate:
            self._matrix(0)
        return self._rate

    @property
    def noise(self) -> float:
        return _NEUTRAL * self.rate

    def search(self, pencil: Pencil, least: int = 1, precision: float = ROUGH) -> Array:
        """The eigenvalues that grow and the next one, but at `least` so many."""
        if not self.solution.setting.needs_qr:
            return rightmost(pencil, self.rate, least, precision)
        return leading_of(all_eigenvalues(pencil, self.rate), least)

    def on_own_domain(self, parity: int, least: int, precision: float = ROUGH) -> Array:
        """As `search`, for the perturbations of one parity."""
        matrix, mass = self._matrix(parity)
        needs_qr = self.solution.setting.needs_qr
        if not isinstance(matrix, MatrixFree) or (needs_qr and len(mass) <= MAX_UNKNOWNS_FOR_QR):
            return self.search(Pencil(assembled(matrix), mass), least, precision)
        self._pairs = davidson(matrix, mass, self.rate, least, precision)
        # A search that missed a mode on a small space may miss it here too.
        self.has_converged &= self._pairs.has_converged and not needs_qr
        return self._pairs.values

    @property
    def is_crowded(self) -> bool:
        """Whether more modes may grow than a matrix-free search lists."""
        return self.solution.space.is_matrix_free and self.growing(0) >= MAX_EIGENVALUES

    def has_missed(self, max_unknowns: int) -> bool:
        """Whether the QR method finds more modes that grow. It is not tried on larger spaces."""
        if self.solution.setting.needs_qr or self.is_crowded or self.solution.state.size > max_unknowns:
            return False
        counts = (
            (all_eigenvalues(self.pencil(parity), self.rate).real > 2 * self.noise).sum() for parity in self.parities
        )
        return any(count > self.growing(parity) for parity, count in enumerate(counts))

    def leading(self, parity: int, least: int = 1) -> Array:
        if len(self._leading.get(parity, ())) < least:
            self._leading[parity] = self.on_own_domain(parity, least)
        return self._leading[parity]

    def eigenvalue(self, parity: int, rank: int) -> complex:
        return complex(self.leading(parity, rank + 1)[: rank + 1][-1])

    def mode(self, parity: int, eigenvalue: complex) -> Array:
        """[field, unknown], against the fields' sizes."""
        if self._pairs:
            mode = self._pairs.modes[np.abs(self._pairs.values - eigenvalue).argmin()]
        else:
            mode = mode_of(self.pencil(parity), self.rate, eigenvalue)
        return mode.reshape(len(self.solution.state), -1)

    def growing(self, parity: int) -> int:
        return int(np.count_nonzero(self.leading(parity).real > self.noise))

    @property
    def is_stable_on_own_domain(self) -> bool:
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
        return self._curvature(_SIDEBAND_BLOCH)

    @cached_property
    def exact_sideband(self) -> float:
        """By Richardson's rule."""
        return (4 * self._curvature(_SIDEBAND_BLOCH / 2) - self.sideband) / 3

    @property
    def has_sideband(self) -> bool:
        return self.sideband > GOAL * self.rate

    def at_bloch(self, bloch: float) -> complex:
        """The rightmost eigenvalue."""
        if bloch not in self._growths:
            self._growths[bloch] = complex(self.search(self.bloch_pencil(bloch))[0])
        return self._growths[bloch]

    def growing_bloch(self, is_fine: bool = False) -> float | None:
        """A Bloch number that grows, if the samples or a parabola through three of them show one."""
        samples = _BLOCH_SAMPLES + _FINE_BLOCH_SAMPLES * is_fine
        if found := next((bloch for bloch in samples if self.at_bloch(bloch).real > self.noise), None):
            return found
        blochs = np.array(sorted(samples))
        rates = np.array([self.at_bloch(bloch).real for bloch in blochs])
        for middle in np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] > rates[2:])) + 1:
            bend, slope, _ = np.polyfit(blochs[middle - 1 : middle + 2], rates[middle - 1 : middle + 2], 2)
            if self.at_bloch(top := float(-slope / (2 * bend - TINY))).real > self.noise:
                return top
        return None

    def peak_between(self, low: float, high: float) -> BlochPeak:
        from scipy.optimize import minimize_scalar

        options = {"xatol": BLOCH_TOLERANCE}
        top = minimize_scalar(lambda b: -self.at_bloch(b).real, bounds=(low, high), method="bounded", options=options)
        # The bounds themselves are not tried, and 1/2 is always a maximum or a minimum.
        return max(BlochPeak(self.at_bloch(bloch).real, bloch) for bloch in (float(top.x), high))

    @cached_property
    def is_stable(self) -> bool:
        if not self.on_infinite_line:
            return self.is_stable_on_own_domain
        return self.is_stable_on_own_domain and not self.has_sideband and self.growing_bloch() is None

    def release(self) -> None:
        """Free the matrices, which a long branch could not keep."""
        vars(self).pop("_hill", None)
        self._pairs = None
