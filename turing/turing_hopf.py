"""Turing-Hopf points: their places, their normal form, and the regimes around them.

With T for the amplitude of the stationary pattern and H for that of the uniform oscillation,

    T' = μ₁ T + (g|T|² + a|H|²) T,     H' = (μ₂ + iω) H + (b|T|² + c₁|H|²) H.

The growth rates μ are linear in the two parameters. So the regimes are sectors about the point.
"""

import itertools
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import ROUNDING, Array
from ..models.linear import CRITICAL, is_oscillatory
from .curve_points import sign_changes
from .instability import leading_uniform_root
from .landau import Reduction
from .thresholds import EquilibriumGrid, Threshold
from .two_modes import State, boundaries, stable_states

_NAMES: dict[State, str] = {"neither": "uniform", "first": "pattern", "second": "oscillation", "both": "mixed"}
#: The name of a regime in which no small state is stable.
_NONE_STABLE = "large amplitude"


class Sector(NamedTuple):
    #: The states that are stable in it, joined by "or".
    name: str
    #: Its edges, anticlockwise in the plane (along, vary), as directions in the units of those parameters.
    first: Array
    last: Array


@dataclass(frozen=True)
class NormalForm:
    """g, a, b and c₁ of the equations above. g and a are real."""

    landau: float
    turing_by_hopf: float
    hopf_by_turing: complex
    c1: complex
    #: Empty if a coefficient is degenerate.
    sectors: list[Sector]


@dataclass(frozen=True)
class TuringHopfPoint:
    threshold: Threshold
    omega: float
    normal_form: NormalForm | None


def _sectors(cubic: Array, slopes: Array, ranges: Array) -> list[Sector]:
    """`slopes` are those of the growth rates in the two parameters, which have these `ranges`."""
    slopes = slopes * ranges
    edges = np.linalg.solve(slopes, boundaries(cubic).T)
    angles = np.unique(np.arctan2(edges[1], edges[0]))
    angles = np.append(angles, angles[0] + 2 * np.pi)

    def direction(angle: float) -> Array:
        components = np.array([np.cos(angle), np.sin(angle)])
        return np.where(np.abs(components) > ROUNDING, components, 0.0)

    def name_between(low: float, high: float) -> str:
        states = stable_states(slopes @ direction((low + high) / 2), cubic)
        return " or ".join(_NAMES[state] for state in states) or _NONE_STABLE

    names = list(itertools.starmap(name_between, itertools.pairwise(angles)))
    starts = [i for i, name in enumerate(names) if name != names[i - 1]]
    # The list begins with the regime of the uniform state.
    uniform = next((place for place, i in enumerate(starts) if names[i].startswith(_NAMES["neither"])), 0)
    starts = starts[uniform:] + starts[:uniform]
    pairs = zip(starts, starts[1:] + starts[:1], strict=True)
    return [Sector(names[i], direction(angles[i]) * ranges, direction(angles[j]) * ranges) for i, j in pairs]


def _normal_form(reduction: Reduction, free: list[int], omega: float) -> NormalForm:
    """`free` has the indices of the two parameters."""
    manifold, turing, hopf = reduction.manifold, reduction.own, reduction.critical(0.0, omega)
    landau, c1 = reduction.landau, manifold.own_cubic(hopf)
    turing_by_hopf, hopf_by_turing = manifold.cross_cubic(turing, hopf.mode), manifold.cross_cubic(hopf, turing.mode)
    cubic = np.array([[landau.value, turing_by_hopf.value], [hopf_by_turing.value, c1.value]]).real
    slopes = np.array([[reduction.growth_slope(mode, index) for index in free] for mode in (turing, hopf)])
    is_decided = not (landau.is_degenerate or c1.is_degenerate) and np.isfinite(slopes).all()
    sectors = _sectors(cubic, slopes, np.ptp(reduction.equilibria.parameters[:, free], axis=0)) if is_decided else []
    return NormalForm(cubic[0, 0], cubic[0, 1], hopf_by_turing.value, c1.value, sectors)


def turing_hopf_points(equilibria: EquilibriumGrid, along: int, thresholds: list[Threshold]) -> list[TuringHopfPoint]:
    """Where, from one row to the next, a Turing curve crosses the Hopf curve."""

    def uniform_root(threshold: Threshold) -> Array:
        return leading_uniform_root(equilibria.scan, threshold.state[None], threshold.parameters[None])

    def uniform_growth(threshold: Threshold) -> Array:
        return uniform_root(threshold).real

    points, stationary = [], [threshold for threshold in thresholds if threshold.kind == "turing"]
    for _, threshold in sign_changes(equilibria, stationary, list(map(uniform_growth, stationary)), uniform_growth):
        (root,) = uniform_root(threshold)
        if not is_oscillatory(root) or abs(root.real) > CRITICAL * equilibria.scan.rate:
            continue
        omega, form, reduction = abs(root.imag), None, Reduction(equilibria, threshold)
        if reduction.has_amplitude_equation:
            with suppress(np.linalg.LinAlgError):
                form = _normal_form(reduction, [along, equilibria.index], omega)
        points.append(TuringHopfPoint(threshold, omega, form))
    return points
