"""Cubic normal-form coefficients, from the model's exact second and third derivatives.

The formulas are the projections of Kuznetsov's Elements of Applied Bifurcation Theory, with
<q, q> = <p, q> = 1. A Hopf point is the case k = 0 of a mode exp(ikx + iωt).
With the second and third derivatives B and C:

    h₂ = (2λ - J(2k))⁻¹ B(q, q),   h₀ = -J(0)⁻¹ B(q, q̄),   c = <p, C(q, q, q̄) + B(q̄, h₂) + 2 B(q, h₀)>/2

With delays the same holds if J, B and C take each mode at its own rate. The linear algebra is done in units that
balance J, so that no digits are lost if the fields' own units are far apart.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, own_units
from ...models.characteristic import Characteristic
from ...models.linear import NEUTRAL, Linearisation, Mode, critical_vectors
from ..kinetics import Kinetics
from ..sizes import nonlinear_sizes

#: Against the terms that make it up, a coefficient that is rounding, or the error of its point's place.
_DEGENERATE = 1e-10


class Cubic(NamedTuple):
    #: c in A' = λA + c A|A|² for u = state + A q exp(ikx) + conjugate. For a map, A' is the next value.
    coefficient: complex
    #: q
    vector: Array
    #: How large c would be if nothing in it cancelled. It changes with the units just as c does.
    scale: float


def _balanced(matrix: Array, units: Array) -> Array:
    """These units, changed so that each row of the matrix is about as large as its column."""
    from scipy.linalg import matrix_balance

    scaled = np.nan_to_num(np.abs(matrix) * units / units[:, None])
    return units * matrix_balance(scaled, permute=False, separate=True)[1][0]


def _critical_vectors(mode: Characteristic, eigenvalue: complex, units: Array) -> tuple[Array, Array]:
    ratios = units / units[:, None]
    q, p = critical_vectors(replace(mode, instant=mode.instant * ratios, lagged=mode.lagged * ratios), eigenvalue)
    length = np.linalg.norm(q * units)
    return q * units / length, p / units * length


def _response(matrix: Array, forcing: Array, units: Array) -> Array:
    """Solve matrix*w = forcing; where the model conserves something, w leaves it unchanged."""
    matrix, forcing = matrix * units / units[:, None], forcing / units
    left, singular, _ = np.linalg.svd(matrix)
    values = np.abs(np.linalg.eigvals(matrix))
    conserved = int((values <= NEUTRAL * values.max()).sum())
    if not conserved:
        return units * np.linalg.solve(matrix, forcing)
    rows = left[:, len(matrix) - conserved :].conj().T * (singular[0] or 1.0)
    return units * np.linalg.lstsq(np.vstack([matrix, rows]), np.append(forcing, np.zeros(conserved)))[0]


def cubic_coefficient(linear: Linearisation, state: Array, eigenvalue: complex, rate: float, k: float = 0.0) -> Cubic:
    """For a map the eigenvalue is a multiplier on the unit circle. `rate` is a typical one of the linear terms."""
    critical, reach = linear.characteristic(state, k), nonlinear_sizes(Kinetics(linear.model), state, None, rate)
    units = _balanced(critical.matrix(eigenvalue), own_units(np.where(reach > 0, reach, state)))
    q, p = _critical_vectors(critical, eigenvalue, units)
    doubled, steady = (eigenvalue**2, 1.0) if linear.model.is_map else (2 * eigenvalue, 0.0)
    mode, mirror = Mode(q, k, eigenvalue), Mode(q.conj(), -k, eigenvalue.conjugate())

    def forced_by(other: Mode, growth: complex) -> Mode:
        wavenumber = k + other.wavenumber
        matrix = growth * np.eye(len(state)) - linear.characteristic(state, wavenumber).matrix(growth)
        return Mode(_response(matrix, linear.form(state, [mode, other]), units), wavenumber, growth)

    harmonic, offset = forced_by(mode, doubled), forced_by(mirror, steady)
    terms = [
        linear.form(state, [mode, mode, mirror]) / 2,
        linear.form(state, [mirror, harmonic]) / 2,
        linear.form(state, [mode, offset]),
    ]
    # Where the first nonlinear terms are quintic, all three are rounding. Those terms still limit the linear range.
    of_higher_terms = rate * np.max(np.abs(q[reach > 0]) / reach[reach > 0], initial=0.0) ** 2
    scale = float(np.abs(p) @ np.abs(terms).sum(0) + of_higher_terms)
    return Cubic(complex(np.vdot(p, sum(terms))), q, scale)


def criticality(coefficient: float, scale: float) -> str:
    """Supercritical if the cubic term saturates growth; `scale` is that of `Cubic`."""
    if not abs(coefficient) > _DEGENERATE * scale:
        return "degenerate"
    return "supercritical" if coefficient < 0 else "subcritical"
