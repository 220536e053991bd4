"""Branches of equilibria along one parameter.

A branch is followed on its own face, with each factored field divided out or held at zero. Branches that
cross on an axis then belong to different systems, and neither is singular there.
"""

from functools import lru_cache

import numpy as np

from ...core.arrays import Array, Span
from ...core.solvers.continuation import VALUE, CurvePoint, Segment
from ...core.solvers.dense_curves import DenseCurve
from ..equilibria.stability import first_roots, spectrum
from ..kinetics import Kinetics
from .box import ParameterBox

#: The fields of a point z.
STATE = slice(-1)
#: Its parameter.
PARAMETER = VALUE

#: Against the largest eigenvalue, how far any may move in a step. A longer one could pass over two crossings.
_MAX_SPECTRAL_MOVE = 0.2
#: That cannot reject a step below this, since eigenvalues may jump.
_MIN_WATCHED_STEP = 0.01
#: Enough for the points of a long branch.
_KEPT_SPECTRA = 4096


class Face(DenseCurve):
    """z = (state, parameter)."""

    def __init__(self, kinetics: Kinetics, index: int, span: Span, absent: Array, sizes: Array):
        self.kinetics, self.span, self.absent = kinetics, span, absent
        self._box = ParameterBox(kinetics, {index: span}, negative_too=True, sizes=sizes)
        # Each test asks for the eigenvalues of the same points.
        self._spectrum = lru_cache(maxsize=_KEPT_SPECTRA)(self._eigenvalues_at)

    def parameters(self, z: Array) -> Array:
        return self._box.parameters(z)

    def state(self, z: Array) -> Array:
        # Adding 0 turns -0.0 into 0.0.
        return z[..., STATE] * (1 - self.absent) + 0.0

    def system(self, z: Array) -> tuple[Array, Array]:
        return self._box.system(z, self.absent)

    def scales(self, z: Array) -> Array:
        return self._box.scales(z)

    def _eigenvalues_at(self, z: tuple[float, ...]) -> Array:
        return spectrum(self.kinetics, self.state(np.array(z)), self.parameters(np.array(z)))

    def eigenvalues(self, point: CurvePoint) -> Array:
        return self._spectrum(tuple(point.z))

    def accepts(self, segment: Segment[CurvePoint]) -> bool:
        if segment.length < _MIN_WATCHED_STEP:
            return True
        old, new = self.eigenvalues(segment.first), self.eigenvalues(segment.last)
        if self.kinetics.model.has_delays and not self.kinetics.model.is_map:
            # Roots come in from the far left at any speed, and matter only once they lead.
            growing = int((old.real > 0).sum())
            if abs((new.real > 0).sum() - growing) > 2:
                return False
            old = first_roots(old, max(min(growing + 1, len(old) // 2), self.kinetics.size))
        return not (np.abs(old[:, None] - new).min(1).max() > _MAX_SPECTRAL_MOVE * np.abs(old).max())

    def axis_tests(self, point: CurvePoint) -> Array:
        """For each field, its density if it is present, and else its rate of invasion."""
        kinetics, z = self.kinetics, point.z
        invasion = kinetics.evaluate(kinetics.expressions.conditions, self.state(z), self.parameters(z))
        return np.where(self.absent > 0, invasion, z[STATE])
