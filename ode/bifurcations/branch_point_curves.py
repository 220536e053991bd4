"""The equations of a curve of branch points: transcritical or pitchfork bifurcations that persist in two parameters.

Where one field invades, they are the equilibrium conditions without it and its rate of invasion. That is simple, and is
the usual case. But several fields may appear together, as the exposed and the infectious do at R₀ = 1. Then two sheets
of equilibria F(z) = 0 cross along the curve, and F' has a left null vector p there. With the Hessian H of p·F on the
null space of F', whose own null vector is the curve's tangent, the equations are

    F = 0 in all directions but p,     p·F' = 0 in the two directions on which H does not vanish.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import CBRT_EPSILON, PRINTED_PRECISION, TINY, Array
from ...core.solvers.continuation import CurvePoint
from .box import ParameterBox
from .locus_equations import LocusCurve

#: Against the other eigenvalues of H, the largest that its differences may leave of a zero.
_ZERO_BEND = 1e-4


class InvasionEquations(LocusCurve):
    """For this field, which is absent."""

    def __init__(self, box: ParameterBox, absent: Array, field: int) -> None:
        super().__init__(box, "branch", absent)
        self._rate_of_invasion = (box.kinetics.expressions.conditions[field],)

    def system(self, z: Array) -> tuple[Array, Array]:
        return self.box.system(z, self.absent, self._rate_of_invasion)

    def is_bifurcation(self, point: CurvePoint) -> bool:
        return True


class _Crossing(NamedTuple):
    """In units of a step."""

    residual: Array
    jacobian: Array
    #: The size of p·F and of p·F', which vanish on a true crossing.
    defect: Array
    #: The eigenvalues of H, by their size.
    bends: Array


class CrossingEquations(LocusCurve):
    def __init__(self, box: ParameterBox, absent: Array) -> None:
        super().__init__(box, "branch", absent)

    def _derivatives(self, z: Array, units: Array) -> tuple[Array, Array, Array]:
        """F, F' and F''. The last only steers the iteration, so differences serve."""
        values, slopes = self.box.system(z, self.absent)
        steps = CBRT_EPSILON * np.moveaxis(np.eye(z.shape[-1]) * units[..., None, :], -2, 0)
        below, above = self.box.system(np.array([z - steps, z + steps]), self.absent)[1] * units[..., None, :]
        bends, slopes = np.moveaxis(above - below, 0, -1) / (2 * CBRT_EPSILON), slopes * units[..., None, :]
        rows = np.maximum(np.abs(slopes).max(-1), np.abs(bends).max((-2, -1))) + TINY
        return values / rows, np.nan_to_num(slopes / rows[..., None]), np.nan_to_num(bends / rows[..., None, None])

    def _crossing(self, z: Array, units: Array) -> _Crossing:
        values, slopes, bends = self._derivatives(z, units)
        left, singular, right = np.linalg.svd(slopes)
        null, others, null_space = left[..., -1], left.mT[..., :-1, :], right[..., -3:, :]
        hessian, gradient = np.einsum("...i,...ijk->...jk", null, bends), np.einsum("...i,...ij->...j", null, slopes)
        sizes, directions = np.linalg.eigh(null_space @ hessian @ null_space.mT)
        order = np.argsort(np.abs(sizes), -1)
        across = np.take_along_axis(directions, order[..., None, 1:], -1).mT @ null_space
        return _Crossing(
            np.concatenate([others @ values[..., None], across @ gradient[..., None]], -2)[..., 0],
            np.concatenate([others @ slopes, across @ hessian], -2),
            np.abs(np.vecdot(null, values)) + singular[..., -1],
            np.take_along_axis(sizes, order, -1),
        )

    def system(self, z: Array) -> tuple[Array, Array]:
        crossing = self._crossing(z, units := self.scales(z))
        return crossing.residual, crossing.jacobian / units[..., None, :]

    def is_bifurcation(self, point: CurvePoint) -> bool:
        _, _, defect, (along, first, second) = self._crossing(point.z, point.scales)
        is_crossing = first * second < 0 and abs(along) < _ZERO_BEND * abs(first)
        return bool(is_crossing and defect < PRINTED_PRECISION * abs(first))
