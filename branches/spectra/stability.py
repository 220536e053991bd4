"""The stability of a solution, against perturbations on its own domain and of every other wavelength.

Bloch numbers are shares of the pattern's wavenumber; those from 0 to 1/2 stand for all. At 0 the shift and each
conserved total have the eigenvalue 0, which is left out. Next to 0 these grow like `sideband` × the Bloch number
squared, and the pattern has Eckhaus's instability if that is positive. For stripes in the plane, the same along y is
the zigzag instability; see also `transverse`.

On its own domain, a symmetric solution's Jacobian splits into blocks. Block 0 has the perturbations that keep the
symmetry. An even solution has the odd ones in block 1. On a lattice, hexagons and squares have a block for each
irreducible representation, and stripes have one more for each pair of the lattice's rows to either side of k₁.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from ...core.arrays import TINY, Array
from ...core.solvers.davidson import MAX_EIGENVALUES, Eigenpairs, davidson
from ...core.solvers.eigenvalues import ROUGH, Pencil, all_eigenvalues, leading_of, mode_of, nearest, rightmost
from ...core.solvers.linear import Matrix, MatrixFree, assembled, bordered
from ...pde.spectral.galerkin import FourierSeries, Hill
from ...pde.spectral.lattice_jacobian import LatticeJacobian
from ...pde.spectral.lattice_series import LatticeSeries
from ...pde.spectral.lattices import SHIFTS
from ..solutions.equations import SteadyEquations, mass_of, scaled_and_damped
from ..solutions.solution import POINTS_IF_BROAD, Solution
from ..solutions.solving import GOAL
from . import transverse
from .bloch_waves import BLOCH_REACH, BLOCH_TOLERANCE, Peak, Wave

#: The instabilities of very long waves.
Sideband = Literal["eckhaus", "zigzag"]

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
        self._roots: dict[Wave, complex] = {}
        self._curvatures: dict[Wave, float] = {}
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

    @cached_property
    def _on_lattice(self) -> LatticeJacobian:
        at = self.solution
        assert isinstance(at.space, LatticeSeries)
        return at.space.linearised(at.setting, at.state)

    @property
    def blocks(self) -> range:
        space, lattice = self.solution.space, self.solution.setting.lattice
        if isinstance(space, LatticeSeries):
            return range(len(space.lattice.representations))
        if lattice and isinstance(space, FourierSeries):
            # The series holds all waves that can grow.
            return range(2 + int(space.modes / lattice.second_vector[1]))
        return range(2 if space.hides_odd else 1)

    def multiplicity(self, block: int) -> int:
        """How often symmetry repeats the block's eigenvalues."""
        space = self.solution.space
        if isinstance(space, LatticeSeries):
            return space.lattice.representations[block].shape[-1]
        return 2 if block > 1 else 1

    @property
    def largest_block(self) -> int:
        """About the number of its rows."""
        return self.solution.state.size * max(map(self.multiplicity, self.blocks))

    def _breaking_symmetry(self, block: int) -> tuple[Array, Array | None]:
        """A block other than 0, and the shift of the pattern as [field, unknown] if that lies in it."""
        at, space = self.solution, self.solution.space
        if isinstance(space, LatticeSeries):
            return self._on_lattice.block(block), space.shift(at.state) if block == SHIFTS else None
        assert isinstance(space, FourierSeries)
        if block == 1:
            return self._hill.real(odd=True), space.slope(at.setting, at.state)[:, space.modes + 1 :]
        assert at.setting.lattice is not None
        along, across = (block - 1) * at.setting.lattice.basis[1]
        return self._hill.at(along % 1, across), None

    def _further_matrix(self, block: int) -> tuple[Matrix, Array]:
        at, (jacobian, shift) = self.solution, self._breaking_symmetry(block)
        mass, borders = mass_of(at, len(jacobian) // len(at.state)), []
        if shift is not None and not at.is_uniform:
            border = (shift / at.sizes[:, None]).ravel() * mass
            borders.append(border / np.linalg.norm(border))
        return bordered(scaled_and_damped(jacobian, at, at.sizes), borders, borders), mass

    def _matrix(self, block: int) -> tuple[Matrix, Array]:
        """The bordered Jacobian, and the mass matrix's diagonal."""
        if block:
            return self._further_matrix(block)
        at, equations = self.solution, SteadyEquations(self.solution, self.solution.sizes)
        matrix = equations.matrix(at, self._hill.real(odd=False) if isinstance(at.space, FourierSeries) else None)
        self._rate = self._rate or typical_rate(at, matrix)
        return matrix, equations.mass

    def pencil(self, block: int) -> Pencil:
        matrix, mass = self._matrix(block)
        return Pencil(assembled(matrix), mass)

    def _at(self, wave: Wave) -> Array:
        return assembled(scaled_and_damped(self._hill.at(*wave), self.solution, self.solution.sizes))

    @cached_property
    def _pinning(self) -> tuple[Array, Array]:
        """The shift, and what aliasing makes of it in place of 0. That would swamp the growth of long waves."""
        at, space = self.solution, self.solution.space
        assert isinstance(space, FourierSeries)
        half = np.arange(space.modes + 1) * space.spectrum(at.state) / at.sizes[:, None]
        shift = np.hstack([-half[:, :0:-1].conj(), half]).ravel()
        shift = (shift.real if space.is_even else shift) / (np.linalg.norm(shift) + TINY)
        return shift, self._at(Wave(0.0)) @ shift

    def bloch_pencil(self, wave: Wave) -> Pencil:
        (shift, defect), matrix = self._pinning, self._at(wave)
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

    def on_own_domain(self, block: int, least: int, precision: float = ROUGH) -> Array:
        """As `search`, for the perturbations of one block."""
        matrix, mass = self._matrix(block)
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
        if self.solution.setting.needs_qr or self.is_crowded or self.largest_block > max_unknowns:
            return False
        counts = ((all_eigenvalues(self.pencil(block), self.rate).real > 2 * self.noise).sum() for block in self.blocks)
        return any(count > self.growing(block) for block, count in enumerate(counts))

    def leading(self, block: int, least: int = 1) -> Array:
        if len(self._leading.get(block, ())) < least:
            self._leading[block] = self.on_own_domain(block, least)
        return self._leading[block]

    def eigenvalue(self, block: int, rank: int) -> complex:
        return complex(self.leading(block, rank + 1)[: rank + 1][-1])

    def mode(self, block: int, eigenvalue: complex) -> Array:
        """[field, unknown], against the fields' sizes."""
        if self._pairs:
            mode = self._pairs.modes[np.abs(self._pairs.values - eigenvalue).argmin()]
        else:
            mode = mode_of(self.pencil(block), self.rate, eigenvalue)
        return mode.reshape(len(self.solution.state), -1)

    def growing(self, block: int) -> int:
        return int(np.count_nonzero(self.leading(block).real > self.noise))

    @property
    def is_stable_on_own_domain(self) -> bool:
        return not any(self.growing(block) for block in self.blocks)

    @cached_property
    def neutral_count(self) -> int:
        """The zeros of the shift and of the conserved totals."""
        held = self.solution.setting.held
        return (not self.solution.is_uniform) + (len(held.weights(self.solution.setting)) if held else 0)

    @property
    def is_in_plane(self) -> bool:
        """Whether it is a pattern of stripes that may be perturbed by any wave in the plane."""
        at = self.solution
        return at.space.dimension < at.setting.model.dimension and at.setting.lattice is None

    @property
    def sidebands(self) -> tuple[Sideband, ...]:
        return ("eckhaus", "zigzag") if self.is_in_plane else ("eckhaus",)

    def sideband(self, kind: Sideband, number: float = _SIDEBAND_BLOCH) -> float:
        """The growth rate of the neutral modes at this small Bloch number or transverse wavenumber, over its square."""
        wave, neutral = Wave(number) if kind == "eckhaus" else Wave(0.0, number), self.neutral_count
        if wave not in self._curvatures:
            values = nearest(self.bloch_pencil(wave), self.noise, neutral) if neutral else np.zeros(1)
            self._curvatures[wave] = float(values.real.max()) / number**2
        return self._curvatures[wave]

    def exact_sideband(self, kind: Sideband) -> float:
        """By Richardson's rule."""
        return (4 * self.sideband(kind, _SIDEBAND_BLOCH / 2) - self.sideband(kind)) / 3

    def sideband_grows(self, kind: Sideband) -> bool:
        return self.sideband(kind) > GOAL * self.rate

    @property
    def has_sideband(self) -> bool:
        return any(map(self.sideband_grows, self.sidebands))

    def root_at(self, wave: Wave) -> complex:
        """The rightmost eigenvalue."""
        if wave not in self._roots:
            self._roots[wave] = complex(self.search(self.bloch_pencil(wave))[0])
        return self._roots[wave]

    def growth(self, bloch: float, across: float = 0.0) -> float:
        return self.root_at(Wave(bloch, across)).real

    def _growing_bloch(self, is_fine: bool) -> Wave | None:
        samples = _BLOCH_SAMPLES + _FINE_BLOCH_SAMPLES * is_fine
        if found := next((bloch for bloch in samples if self.growth(bloch) > self.noise), None):
            return Wave(found)
        blochs = np.array(sorted(samples))
        rates = np.array(list(map(self.growth, blochs)))
        for middle in np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] > rates[2:])) + 1:
            bend, slope, _ = np.polyfit(blochs[middle - 1 : middle + 2], rates[middle - 1 : middle + 2], 2)
            if self.growth(top := float(-slope / (2 * bend - TINY))) > self.noise:
                return Wave(top)
        return None

    def transverse_wavenumbers(self, density: int = 1) -> Array:
        assert isinstance(self.solution.space, FourierSeries)
        return transverse.sampled_wavenumbers(self.solution.space.modes, density)

    def transverse_peaks(self, is_fine: bool) -> Iterator[Peak]:
        for bloch in transverse.sampled_blochs(is_fine) if self.is_in_plane else ():
            yield from transverse.peaks_across(self.growth, bloch, self.transverse_wavenumbers())

    def growing_wave(self, is_fine: bool = False) -> Wave | None:
        """One that grows, if the samples or a maximum between them show one."""
        across = (peak.wave for peak in self.transverse_peaks(is_fine) if peak.growth > self.noise)
        return self._growing_bloch(is_fine) or next(across, None)

    def peak_between(self, low: float, high: float) -> Peak:
        """Among these Bloch numbers, on the line."""
        from scipy.optimize import minimize_scalar

        options = {"xatol": BLOCH_TOLERANCE}
        top = minimize_scalar(lambda bloch: -self.growth(bloch), bounds=(low, high), method="bounded", options=options)
        # The bounds themselves are not tried, and 1/2 is always a maximum or a minimum.
        return max(Peak(self.growth(bloch), Wave(bloch)) for bloch in (float(top.x), high))

    def peak_near(self, wave: Wave) -> Peak:
        if wave.across:
            return transverse.peak_near(self.growth, wave)
        # Towards 0 the neutral modes rise to zero, and would hide the peak.
        return self.peak_between(max(wave.bloch - BLOCH_REACH, wave.bloch / 2), min(wave.bloch + BLOCH_REACH, 0.5))

    @cached_property
    def is_stable(self) -> bool:
        if not self.on_infinite_line:
            return self.is_stable_on_own_domain
        return self.is_stable_on_own_domain and not self.has_sideband and self.growing_wave() is None

    def release(self) -> None:
        """Free the matrices, which a long branch could not keep."""
        for name in ("_hill", "_on_lattice"):
            vars(self).pop(name, None)
        self._pairs = None
