"""The coefficients of the amplitude equations in the plane, which `selection` states."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import PRINTED_PRECISION
from ..models.model import GENERIC
from ..ode.bifurcations.centre_manifold import CentreManifold, Coefficient


class PlaneCoefficients(NamedTuple):
    """a, g and h of those equations, and the cubic coefficients for modes at 90° and at 30°."""

    quadratic: Coefficient
    landau: Coefficient
    hexagon: Coefficient
    square: Coefficient
    oblique: Coefficient
    #: h without the response to A₁A₂, as it is usually published.
    published_hexagon: Coefficient

    def agrees_with(self, other: "PlaneCoefficients") -> bool:
        pairs = zip(self, other, strict=True)
        return all(abs(own.value - theirs.value) <= PRINTED_PRECISION * own.scale for own, theirs in pairs)


def plane_coefficients(manifold: CentreManifold, wavevector: complex, sense: int = 1) -> PlaneCoefficients:
    """The other modes are turned from this one, anticlockwise if `sense` is 1."""
    first = manifold.critical(0j, wavevector)
    second, third, across, oblique = (
        manifold.critical(0j, wavevector * np.exp(1j * sense * np.radians(angle))).mode for angle in (120, 240, 90, 30)
    )
    published, complete = manifold.resonant_cubics(first, second)
    return PlaneCoefficients(
        quadratic=manifold.quadratic(first, second.conjugate(), third.conjugate()),
        landau=manifold.own_cubic(first),
        hexagon=complete,
        square=manifold.cross_cubic(first, across),
        oblique=manifold.cross_cubic(first, oblique),
        published_hexagon=published,
    )


def isotropic_coefficients(manifold: CentreManifold, wavenumber: float) -> PlaneCoefficients | None:
    """None if they change when the modes are turned and mirrored, as they do if a nonlinear term has a direction."""
    coefficients = plane_coefficients(manifold, wavenumber)
    turned = plane_coefficients(manifold, wavenumber * np.exp(1j * GENERIC), sense=-1)
    return coefficients if coefficients.agrees_with(turned) else None
