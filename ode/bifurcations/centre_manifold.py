"""The reduction to the centre manifold, which gives the coefficients of every normal form and amplitude equation.

Near a bifurcation, u = state + Σ A_j q_j exp(i k_j·x) + higher terms, over the critical modes and their conjugates.
With the model's exact second and third derivatives B and C, two modes a and b force the response

    h_ab = (λ_a + λ_b - J(k_a + k_b))⁻¹ B(a, b).

In the equation of the mode with the left eigenvector p, the products A_a A_b and A_a A_b A_c then have the coefficients

    <p, B(a, b)>     and     <p, C(a, b, c) + B(a, h_bc) + B(b, h_ac) + B(c, h_ab)>,

each divided by n! for a mode that occurs n times. These are the projections of Kuznetsov's Elements of Applied
Bifurcation Theory, with <q, q> = <p, q> = 1. A Hopf point is the case k = 0. With delays the same holds if J, B and C
take each mode at its own rate. The linear algebra is done in units that balance J, so that no digits are lost if the
fields' own units are far apart.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array, own_units
from ...models.characteristic import Characteristic
from ...models.linear import NEUTRAL, Linearisation, Mode, critical_vectors
from ..kinetics import Kinetics
from ..sizes import nonlinear_sizes

#: Against the terms that make it up, a coefficient that is rounding, or the error of its point's place.
_DEGENERATE = 1e-10


class CriticalMode(NamedTuple):
    """Its vector q has the length 1, and the first of its entries that is not zero is positive."""

    mode: Mode
    #: The left eigenvector p.
    adjoint: Array


class Coefficient(NamedTuple):
    value: complex
    #: How large it would be if nothing in it cancelled. It changes with the units just as the value does.
    scale: float

    @property
    def share(self) -> float:
        """Its real part against its scale, which no unit changes."""
        return self.value.real / self.scale if self.scale else 0.0

    @property
    def sign_test(self) -> float:
        """The same, but 0 if it is degenerate."""
        return 0.0 if self.is_degenerate else self.share

    @property
    def is_degenerate(self) -> bool:
        """Whether its real part is zero, or unknown."""
        return not abs(self.share) > _DEGENERATE

    @property
    def criticality(self) -> str:
        """For a cubic one: supercritical if it saturates growth."""
        if self.is_degenerate:
            return "degenerate"
        return "supercritical" if self.value.real < 0 else "subcritical"

    def times(self, factor: complex) -> "Coefficient":
        return Coefficient(factor * self.value, abs(factor) * self.scale)

    def plus(self, other: "Coefficient") -> "Coefficient":
        return Coefficient(self.value + other.value, self.scale + other.scale)

    def minus(self, other: "Coefficient") -> "Coefficient":
        return self.plus(other.times(-1))


def _balanced(matrix: Array, units: Array) -> Array:
    """These units, changed so that each row of the matrix is about as large as its column."""
    from scipy.linalg import matrix_balance

    scaled = np.nan_to_num(np.abs(matrix) * units / units[:, None])
    return units * matrix_balance(scaled, permute=False, separate=True)[1][0]


def _critical_vectors(mode: Characteristic, eigenvalue: complex, units: Array) -> tuple[Array, Array]:
    ratios = units / units[:, None]
    q, p = critical_vectors(replace(mode, instant=mode.instant * ratios, lagged=mode.lagged * ratios), eigenvalue)
    q = np.where(np.abs(q) > SOLVER_NOISE, q, 0.0)
    first = q[np.flatnonzero(q)[0]]
    divisor = np.linalg.norm(q * units) * first / abs(first)
    return q * units / divisor, p / units * np.conj(divisor)


def _solved(matrix: Array, forcing: Array, units: Array) -> Array:
    """Solve matrix*w = forcing; where the model conserves something, w leaves it unchanged."""
    matrix, forcing = matrix * units / units[:, None], forcing / units
    values = np.abs(np.linalg.eigvals(matrix))
    conserved = int((values <= NEUTRAL * values.max()).sum())
    if not conserved:
        return units * np.linalg.solve(matrix, forcing)
    left, singular, _ = np.linalg.svd(matrix)
    rows = left[:, len(matrix) - conserved :].conj().T * (singular[0] or 1.0)
    return units * np.linalg.lstsq(np.vstack([matrix, rows]), np.append(forcing, np.zeros(conserved)))[0]


class CentreManifold:
    """At one uniform state. `rate` is a typical one of the linear terms. For a map, a mode's rate is its multiplier.

    The units are balanced for the critical mode with this `eigenvalue` and `wavenumber`. The methods raise LinAlgError
    if a response is itself a critical mode.
    """

    def __init__(
        self, linear: Linearisation, state: Array, rate: float, eigenvalue: complex = 0j, wavenumber: float = 0.0
    ) -> None:
        self.linear, self.state, self.rate = linear, state, rate
        #: For each field, the displacement at which its nonlinear terms count; 0 if it has none.
        self._reach = nonlinear_sizes(Kinetics(linear.model), state, None, rate)
        sizes = own_units(np.where(self._reach > 0, self._reach, state))
        self._units = _balanced(linear.characteristic_at(state, wavenumber).matrix(eigenvalue), sizes)

    def critical(self, eigenvalue: complex, wavevector: complex = 0.0) -> CriticalMode:
        q, p = _critical_vectors(self.linear.characteristic_at(self.state, wavevector), eigenvalue, self._units)
        return CriticalMode(Mode(q, wavevector, eigenvalue), p)

    def response(self, first: Mode, second: Mode) -> Mode:
        """h, which the product of two modes forces."""
        wavevector = first.wavevector + second.wavevector
        rate = first.rate * second.rate if self.linear.model.is_map else first.rate + second.rate
        matrix = rate * np.eye(len(self.state)) - self.linear.characteristic_at(self.state, wavevector).matrix(rate)
        return Mode(_solved(matrix, self.linear.form(self.state, [first, second]), self._units), wavevector, rate)

    def size_against(self, response: Mode, mode: Mode) -> float:
        """The ratio of their lengths, in units that suit the fields."""
        return float(np.linalg.norm(response.vector / self._units) / np.linalg.norm(mode.vector / self._units))

    def _projected(self, target: CriticalMode, terms: list[Array], modes: list[Mode]) -> Coefficient:
        # Where the first nonlinear terms have a higher order, these are rounding. Those still limit the linear range.
        is_limited = self._reach > 0
        sizes = [np.max(np.abs(mode.vector[is_limited]) / self._reach[is_limited], initial=0.0) for mode in modes]
        scale = np.abs(target.adjoint) @ np.abs(terms).sum(0) + self.rate * np.prod(sizes)
        return Coefficient(complex(np.vdot(target.adjoint, sum(terms))), float(scale))

    def quadratic(self, target: CriticalMode, first: Mode, second: Mode) -> Coefficient:
        """That of the product of two different modes, whose wave vectors add up to the target's."""
        return self._projected(target, [self.linear.form(self.state, [first, second])], [first])

    def _cubic(self, target: CriticalMode, other: Mode, of_product: Mode | None) -> Coefficient:
        """`of_product` is the response to the target's mode and the other. None leaves it out."""
        own, mirror = target.mode, other.conjugate()
        products = [[own, other, mirror], [own, self.response(other, mirror)], [other, self.response(own, mirror)]]
        products += [[mirror, of_product]] if of_product else []
        return self._projected(target, [self.linear.form(self.state, modes) for modes in products], [other, mirror])

    def own_cubic(self, target: CriticalMode) -> Coefficient:
        """That of A|A|² in the equation of A. For a map, that equation gives the next value."""
        return self.cross_cubic(target, target.mode).times(1 / 2)

    def cross_cubic(self, target: CriticalMode, other: Mode) -> Coefficient:
        """That of A|B|², for another mode B."""
        return self._cubic(target, other, self.response(target.mode, other))

    def resonant_cubics(self, target: CriticalMode, other: Mode) -> tuple[Coefficient, Coefficient]:
        """The same for stationary modes whose product AB is a critical mode too, as in a hexagon.

        The first leaves out the response to AB. The second keeps all of it but its part along that critical mode.
        """
        units, wavevector = self._units, target.mode.wavevector + other.wavevector
        third, matrix = self.critical(0j, wavevector), self.linear.characteristic_at(self.state, wavevector).at_rest
        # This moves the zero eigenvalue to the typical rate, and leaves the others as they are.
        shift = self.rate * np.outer(third.mode.vector, third.adjoint.conj())
        response = _solved(shift - matrix, self.linear.form(self.state, [target.mode, other]), units)
        response -= third.mode.vector * np.vdot(third.adjoint, response) / np.vdot(third.adjoint, third.mode.vector)
        return self._cubic(target, other, None), self._cubic(target, other, Mode(response, wavevector, 0j))
