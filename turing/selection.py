"""Pattern selection in the plane, by the cubic amplitude equations at a stationary threshold.

Three modes whose wave vectors add up to zero make a hexagon, and obey

    A₁' = μ A₁ + a conj(A₂A₃) + (g|A₁|² + h(|A₂|² + |A₃|²)) A₁,     μ = σ (p - p_c).

Any other mode B adds a term in |B|² A₁, whose coefficient depends on the angle between the two. Stripes, squares and
hexagons have one, two and three modes of one amplitude R. Each of them is tested against the modes of the other two.
See Hoyle, Pattern Formation (2006).
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Span
from ..models.linear import CRITICAL
from ..ode.bifurcations.centre_manifold import CentreManifold, Coefficient
from .instability import leading_uniform_root
from .landau import Reduction
from .plane_coefficients import PlaneCoefficients
from .scan import growth

#: The theory fails once the harmonics of the hexagons at the threshold reach this share of their fundamental mode.
_MAX_HARMONICS = 0.25

_OTHER_MODES_GROW = "the uniform state is already unstable to other modes"
FINITE_DOMAIN = "only the modes of a finite domain are admitted"
_NO_CROSSING = "the growth rate does not change in proportion to the parameter"
_NO_SATURATION = "the cubic terms do not stop the growth, so the pattern jumps to a large amplitude"
_TOO_LARGE = "the quadratic term is so strong that the first hexagons are not small"
_DEGENERATE = "the cubic terms leave no pattern strictly stable, so that higher ones decide"


@dataclass(frozen=True)
class Selection:
    coefficients: PlaneCoefficients
    #: For each field: "spots", "holes", "hexagons" if their sign is open, "stripes" or "squares"; or None if the field
    #: takes no part in the critical mode. The whole is None if the theory gives no shape.
    shape: list[str | None] | None
    #: The range of the parameter in which each pattern is stable. It is empty if the theory does not apply.
    stable: dict[str, Span]
    #: Why the theory does not apply.
    objection: str | None


def _stable_growth_rates(coefficients: PlaneCoefficients) -> dict[str, Span]:
    """The range of μ for each pattern that is stable anywhere.

    A foreign mode grows on a pattern at the rate μ + R² Σ (its cubic coefficients), plus |a| R if it forms a hexagon
    with one of the pattern's modes.
    """
    landau, oblique = coefficients.landau, coefficients.oblique.value.real
    # Where a mode hinders another just as much as itself, rounding must not decide between them.
    g, h, square = (
        (landau if landau.minus(own).is_degenerate else own).value.real
        for own in (landau, coefficients.hexagon, coefficients.square)
    )
    a, ranges = 0.0 if coefficients.quadratic.is_degenerate else abs(coefficients.quadratic.value.real), {}
    if max(h, square) < g < 0:
        ranges["stripes"] = (-g * (a / (g - h)) ** 2, math.inf)
    if g < square and h + oblique < g + square < 0:
        ranges["squares"] = (-(g + square) * (a / (g + square - h - oblique)) ** 2, math.inf)
    if (total := g + 2 * h) < 0:
        # They have μ = -a R - total R², and are stable from their fold until stripes or squares invade.
        at_fold, invasions = -a / (2 * total), (g - h, square + 2 * oblique - total)
        largest = min((a / invasion for invasion in invasions if invasion > 0), default=math.inf)
        if largest > at_fold and (a or all(invasions)):
            ranges["hexagons"] = (at_fold * (-a - total * at_fold), largest * (-a - total * largest))
    return ranges


def _saturations(coefficients: PlaneCoefficients) -> dict[str, Coefficient]:
    """For each pattern, the coefficient of R³ divided by the number of its modes."""
    landau = coefficients.landau
    return {
        "stripes": landau,
        "squares": landau.plus(coefficients.square).times(1 / 2),
        "hexagons": landau.plus(coefficients.hexagon.times(2)).times(1 / 3),
    }


def _shape(coefficients: PlaneCoefficients, vector: Array, stable: dict[str, Span]) -> list[str | None] | None:
    if not coefficients.quadratic.is_degenerate:
        names = np.where(coefficients.quadratic.value.real * vector.real > 0, "spots", "holes").tolist()
    elif stable:
        # The equations descend a potential, whose depth at a pattern is inverse to its saturation.
        names = [max(stable, key=lambda name: _saturations(coefficients)[name].value.real)] * len(vector)
    else:
        return None
    return [name if entry else None for name, entry in zip(names, vector, strict=True)]


def first_shape_tests(reduction: Reduction) -> list[float] | None:
    """Numbers that change their signs where the shape does: one for each field, and one for stripes and squares."""
    if (coefficients := reduction.in_plane) is None:
        return None
    signs = np.sign(reduction.own.mode.vector.real)
    saturations = _saturations(coefficients)
    can_be_stripes = coefficients.quadratic.is_degenerate and saturations["stripes"].criticality == "supercritical"
    of_squares = saturations["stripes"].minus(saturations["squares"]).sign_test if can_be_stripes else 0.0
    return [*(coefficients.quadratic.sign_test * signs), of_squares]


def _other_modes_grow(reduction: Reduction) -> bool:
    scan, rows = reduction.equilibria.scan, (reduction.state[None], reduction.parameters[None])
    fastest = max(leading_uniform_root(scan, *rows)[0].real, scan.peak(growth, *rows).value[0])
    return bool(fastest > CRITICAL * scan.rate)


def _harmonics(manifold: CentreManifold, wavenumber: float) -> float:
    """Against a hexagon's mode of amplitude 1, the largest response that lies off the critical circle."""
    first, neighbour = (manifold.critical(0j, wavenumber * np.exp(1j * angle)).mode for angle in (0, np.pi / 3))
    responses = (manifold.response(first, other) for other in (first, neighbour, first.conjugate()))
    return max(manifold.size_against(response, first) for response in responses)


def _objection(reduction: Reduction, coefficients: PlaneCoefficients, growth_slope: float) -> str | None:
    saturations = _saturations(coefficients)
    if reduction.equilibria.scan.modes is not None:
        return FINITE_DOMAIN
    if _other_modes_grow(reduction):
        return _OTHER_MODES_GROW
    if not reduction.has_slope(growth_slope):
        return _NO_CROSSING
    if any(part.criticality == "subcritical" for part in saturations.values()):
        return _NO_SATURATION
    if any(part.is_degenerate for part in saturations.values()) or not _stable_growth_rates(coefficients):
        return _DEGENERATE
    amplitude = abs(coefficients.quadratic.value / saturations["hexagons"].value) / 3
    is_too_large = amplitude * _harmonics(reduction.manifold, reduction.threshold.wavenumber) > _MAX_HARMONICS
    return _TOO_LARGE if is_too_large else None


def selection(reduction: Reduction, growth_slope: float) -> Selection | None:
    """At a stationary threshold that has an amplitude equation. None unless all directions are alike."""
    if (coefficients := reduction.in_plane) is None:
        return None
    objection = _objection(reduction, coefficients, growth_slope)
    rates = {} if objection else _stable_growth_rates(coefficients)
    ends = {name: reduction.threshold.value + np.divide(span, growth_slope) for name, span in rates.items()}
    stable = {name: (float(own.min()), float(own.max())) for name, own in ends.items()}
    return Selection(coefficients, _shape(coefficients, reduction.own.mode.vector, stable), stable, objection)
