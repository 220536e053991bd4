"""The equations of a curve of fold, Hopf, flip or Neimark-Sacker points in two parameters.

They are the equilibrium conditions and one determinant that vanishes at the bifurcation: that of the Jacobian, shifted
for a flip, or of its bialternate product for a pair of eigenvalues.
"""

import math
from abc import abstractmethod

import numpy as np

from ...core.arrays import TINY, Array
from ...core.solvers.continuation import CurvePoint
from ...core.solvers.dense_curves import DenseCurve
from ..kinetics import Kinetics
from .box import ParameterBox
from .indicators import pairs, spectral_tests

#: The part of a point z that comes before the parameters.
STATE = slice(-2)
#: The rest.
PARAMETERS = slice(-2, None)
_PAIRED = ("hopf", "neimark-sacker")
#: A determinant is a polynomial, so an imaginary step this small gives its derivative to rounding (complex step).
_COMPLEX_STEP = 1e-30
#: Against their second derivatives over a step, a slope of the equilibrium conditions that is zero.
_FLAT = 1e-5
#: A test must change its sign over this share of a step across the curve.
_ACROSS = 1e-2


def locus_kinds(kinetics: Kinetics) -> list[str]:
    is_map, has_pairs = kinetics.model.is_map, len(kinetics.expressions.free) > 1
    return ["fold", *["flip"] * is_map, *["neimark-sacker" if is_map else "hopf"] * has_pairs]


def _singular_where(kind: str, matrices: Array, is_map: bool) -> Array:
    """Matrices that are singular exactly where these Jacobians have this bifurcation's eigenvalues."""
    identity = np.eye(matrices.shape[-1])
    if kind == "fold":
        # The matrix is that of the equilibrium conditions, which for a map hold the shift already.
        return matrices
    if kind == "flip":
        return matrices + identity
    i, j = np.triu_indices(len(identity), 1)

    def wedge(first: Array, second: Array) -> Array:
        """first ⊗ second, on antisymmetric tensors."""
        return (
            first[..., i[:, None], i] * second[..., j[:, None], j]
            - first[..., i[:, None], j] * second[..., j[:, None], i]
        )

    # These have the eigenvalues λi λj - 1, or λi + λj, for i < j.
    if is_map:
        return wedge(matrices, matrices) - np.eye(len(i))
    return wedge(matrices, identity) + wedge(identity, matrices)


class LocusCurve(DenseCurve):
    """z = (state, first parameter, second parameter). `system` also takes rows of z, with rows of `absent`."""

    def __init__(self, box: ParameterBox, kind: str, absent: Array) -> None:
        self.box, self.kind, self.absent = box, kind, absent

    def scales(self, z: Array) -> Array:
        return self.box.scales(z)

    def eigenvalues(self, z: Array) -> Array:
        matrix = self.box.kinetics.level_jacobian(z[STATE], self.box.parameters(z))
        return np.linalg.eigvals(np.nan_to_num(matrix)) + 0j

    def turning(self, point: CurvePoint) -> float:
        """Turns negative where the curve's bifurcation ceases to be one."""
        return 1.0

    @abstractmethod
    def is_bifurcation(self, point: CurvePoint) -> bool:
        """The equations may hold at other points too."""


class LocusEquations(LocusCurve):
    def __init__(self, box: ParameterBox, kind: str, absent: Array) -> None:
        super().__init__(box, kind, absent)
        self._kinetics, expressions = box.kinetics, box.kinetics.expressions
        # A fold belongs to the system on the face; the others need the eigenvalues of the whole.
        tested = expressions.face_system[box.kinetics.size :] if kind == "fold" else expressions.level_jacobian
        self._tested, self._order = tested, math.isqrt(len(tested))

    def system(self, z: Array) -> tuple[Array, Array]:
        n, units = self._kinetics.size, self.scales(z)
        values, slopes = self.box.system(z, self.absent, self._tested)
        steps = np.swapaxes(slopes[..., n:, :], -1, -2) * (1j * _COMPLEX_STEP * units[..., None])
        moved = (values[..., None, n:] + steps).reshape(*z.shape, self._order, self._order)
        matrices = _singular_where(self.kind, moved, self._kinetics.model.is_map)
        # A common factor on a row changes no step of Newton's method, and keeps the determinant from overflowing.
        rows = (np.abs(matrices.real) + np.abs(matrices.imag) / _COMPLEX_STEP).max((-3, -1), keepdims=True)
        determinants = np.linalg.det(matrices / (rows + TINY))
        gradient = determinants.imag / (_COMPLEX_STEP * units)
        residual = np.concatenate([values[..., :n], determinants[..., :1].real], -1)
        return residual, np.concatenate([slopes[..., :n, :], gradient[..., None, :]], -2)

    def turning(self, point: CurvePoint) -> float:
        """Turns negative where the critical pair becomes real, as at a Bogdanov-Takens point."""
        if self.kind not in _PAIRED:
            return 1.0
        first, second = pairs(self.eigenvalues(point.z))
        at = np.argmin(np.abs(first * second - 1 if self._kinetics.model.is_map else first + second))
        return float(-((first[at] - second[at]) ** 2).real)

    def is_bifurcation(self, point: CurvePoint) -> bool:
        """The equations also hold at a neutral saddle, at a branch point, and throughout a family of centres."""
        n, scales = self._kinetics.size, point.scales
        slopes = self.box.system(point.z, self.absent, self._tested)[1] * scales
        if self.kind == "fold":
            bends = np.abs(slopes[n:].reshape(n, n, -1)).max(-1) * scales[STATE]
            rows = np.maximum(np.abs(slopes[:n]).max(1), bends.max(1))
            return bool(np.linalg.svd(slopes[:n] / rows[:, None], compute_uv=False).min() > _FLAT)
        # The direction along the surface of equilibria that is normal to the curve.
        normals = np.vstack([slopes[:n] / np.abs(slopes[:n]).max(1, keepdims=True), point.tangent / scales])
        across, test = np.linalg.svd(normals).Vh[-1] * scales, spectral_tests(self._kinetics.model)[self.kind]
        sides = [np.sign(test(self.eigenvalues(point.z + share * across))) for share in (-_ACROSS, _ACROSS)]
        return sides[0] * sides[1] < 0 and self.turning(point) > 0
