"""Test functions of an equilibrium's eigenvalues, which change sign at a bifurcation, and what is reported there.

    Hopf: Π (λi + λj)        flip: Π (λi + 1)        Neimark-Sacker: Π (λi λj - 1)        over i < j

The node-focus transition is where the discriminant Π (λi - λj)² changes sign. A flow with delays has infinitely
many roots, so its test for a Hopf point counts the pairs that grow instead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, BLOW_UP, Array
from ...models.linear import CRITICAL, Linearisation, is_oscillatory
from ...models.model import Model
from ..equilibria.stability import growth_rates
from .centre_manifold import CentreManifold, Coefficient

SpectralTest = Callable[[Array], float]

#: The Neimark-Sacker normal form does not hold if one of these powers of the multiplier is 1.
_STRONG_RESONANCES = (1, 2, 3, 4)
#: How close to 1 that power must be.
_RESONANT = 1e-5


@dataclass(frozen=True)
class Hopf:
    omega: float
    #: The first Lyapunov coefficient, Re c₁/ω.
    l1: float
    c1_real: float
    criticality: str


@dataclass(frozen=True)
class Flip:
    coefficient: float
    criticality: str


@dataclass(frozen=True)
class NeimarkSacker:
    angle: float
    coefficient: float
    criticality: str


NormalForm = Hopf | Flip | NeimarkSacker


def signed_least(factors: Array, noise: float) -> float:
    """Has the zeros and the sign of the factors' product, without its range. 0 means lost in rounding."""
    if not factors.size:
        return 1.0
    least = np.abs(factors).min()
    return float(np.sign(np.prod(factors / np.abs(factors)).real) * least) if least > noise else 0.0


def pairs(values: Array) -> tuple[Array, Array]:
    first, second = np.triu_indices(len(values), 1)
    return values[first], values[second]


def _one_of_each_complex_pair(values: Array) -> Array:
    return values[is_oscillatory(values) & (values.imag > 0)]


def _discriminant(values: Array) -> float:
    gaps = np.abs(np.subtract(*pairs(values)))
    if not gaps.size:
        return 1.0
    # It keeps its sign where two eigenvalues coincide exactly.
    return float((-1) ** len(_one_of_each_complex_pair(values)) * (gaps.min() ** 2 + 1 / BLOW_UP))


def spectral_tests(model: Model) -> dict[str, SpectralTest]:
    if model.is_map:
        tests: dict[str, SpectralTest] = {
            "flip": lambda values: signed_least(values + 1, ACCUMULATED_ROUNDING),
            "neimark-sacker": lambda values: signed_least(np.multiply(*pairs(values)) - 1, ACCUMULATED_ROUNDING),
        }
        return tests if model.has_delays else tests | {"node-focus": _discriminant}
    if model.has_delays:
        return {"hopf": lambda values: signed_least(-_one_of_each_complex_pair(values).real, 0.0)}
    return {
        "hopf": lambda values: signed_least(np.add(*pairs(values)), ACCUMULATED_ROUNDING * np.abs(values).max()),
        "node-focus": _discriminant,
    }


def critical_root(values: Array, is_map: bool) -> complex | None:
    """Of the complex pair that neither grows nor decays, the upper root. None if there is no such pair."""
    roots = _one_of_each_complex_pair(values)
    shares = np.abs(growth_rates(roots, is_map) / roots)
    if not (shares < CRITICAL).any():
        return None
    root = complex(roots[shares.argmin()])
    return root if is_map else 1j * root.imag


def saturating_cubic(kind: str, model: Model, state: Array, values: Array) -> Coefficient | None:
    """The cubic term's effect on the amplitude, which is negative if it stops the growth. None at no such point."""
    if kind == "flip":
        root = -1.0 + 0j if np.abs(values + 1).min() <= CRITICAL else None
    else:
        root = critical_root(values, model.is_map)
    if root is None:
        return None
    manifold, unknown = CentreManifold(Linearisation(model), state, abs(root), root), Coefficient(np.nan, np.nan)
    if kind == "neimark-sacker" and min(abs(root**power - 1) for power in _STRONG_RESONANCES) < _RESONANT:
        return unknown
    try:
        return manifold.own_cubic(manifold.critical(root)).times(1 / root if model.is_map else 1.0)
    except np.linalg.LinAlgError:
        return unknown


def _flip(model: Model, state: Array, values: Array) -> Flip | None:
    cubic = saturating_cubic("flip", model, state, values)
    # In the normal form -a + c a³ the vector is real, so each term of the complex case is counted three times.
    return Flip(-cubic.value.real / 3, cubic.criticality) if cubic else None


def _oscillatory(model: Model, state: Array, values: Array) -> Hopf | NeimarkSacker | None:
    root = critical_root(values, model.is_map)
    cubic = saturating_cubic("neimark-sacker" if model.is_map else "hopf", model, state, values)
    if root is None or cubic is None:
        return None
    if model.is_map:
        return NeimarkSacker(float(np.angle(root)), cubic.value.real, cubic.criticality)
    return Hopf(root.imag, cubic.value.real / root.imag, cubic.value.real, cubic.criticality)


#: From the model at the point, the state and its eigenvalues. None means no bifurcation, as at a neutral saddle.
NORMAL_FORMS: dict[str, Callable[[Model, Array, Array], NormalForm | None]] = {
    "flip": _flip,
    "hopf": _oscillatory,
    "neimark-sacker": _oscillatory,
}
