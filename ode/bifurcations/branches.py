"""Branches of equilibria along one parameter.

A branch is followed on its own face, with each factored field divided out or held at zero. Branches that
cross on an axis then belong to different systems, and neither is singular there.
"""

from functools import lru_cache

import numpy as np

from ...core.arrays import Array, Span, own_units
from ...core.solvers.arclength import CurvePoint, Segment
from ...core.solvers.continuation import DenseCurve, parameter_scale, state_scales
from ...models.formulas.calculus import variation
from ...models.formulas.expr import ONE
from ..equilibria.multistart import scattered_starts, search_each
from ..equilibria.roots import snapped
from ..equilibria.stability import first_roots, spectrum
from ..kinetics import Kinetics
from .scattered import PARAMETER_UNIT, around_known, drawn_onto

#: The parts of a point z.
STATE, PARAMETER = slice(-1), -1

#: Against the largest eigenvalue, how far any may move in a step. A longer one could pass over two crossings.
_MAX_SPECTRAL_MOVE = 0.2
#: That cannot reject a step below this, since eigenvalues may jump.
_MIN_WATCHED_STEP = 0.01
#: The shares of the range at which equilibria are sought. They are uneven, so that none falls on a bifurcation at a
#: round number. The last four look near the ends, since a range that starts at 0 may span decades.
_SAMPLE_SHARES = np.concatenate([(np.arange(17) + 0.4142) / 17, [1.1e-4, 1.3e-3, 7.1e-3, 0.9987]])
#: The starts on each face, in the search with the parameter free.
_FREE_STARTS = 100
#: Enough for the points of a long branch.
_KEPT_SPECTRA = 4096


class Face(DenseCurve):
    """z = (state, parameter)."""

    def __init__(self, kinetics: Kinetics, index: int, span: Span, absent: Array, sizes: Array):
        self.kinetics, self.index, self.span, self.absent, self.sizes = kinetics, index, span, absent, sizes
        expressions = kinetics.expressions
        by_parameter = variation(expressions.face_conditions, {kinetics.model.parameter_symbols[index]: ONE})
        self._outputs = expressions.face_system + by_parameter
        # Each test asks for the eigenvalues of the same points.
        self._spectrum = lru_cache(maxsize=_KEPT_SPECTRA)(self._eigenvalues_at)

    def parameters(self, z: Array) -> Array:
        values = np.tile(self.kinetics.model.parameters, (*z.shape[:-1], 1))
        values[..., self.index] = z[..., PARAMETER]
        return values

    def state(self, z: Array) -> Array:
        # Adding 0 turns -0.0 into 0.0.
        return z[..., STATE] * (1 - self.absent) + 0.0

    def system(self, z: Array, absent: Array | None = None) -> tuple[Array, Array]:
        """It also takes rows of z, each with its own absent fields."""
        n, absent = self.kinetics.size, self.absent if absent is None else absent
        flat = self.kinetics.evaluate(self._outputs, z[..., STATE], self.parameters(z), absent)
        residual, by_state, by_parameter = flat[..., :n], flat[..., n : n + n * n], flat[..., n + n * n :]
        return residual, np.concatenate([by_state.reshape(*z.shape[:-1], n, n), by_parameter[..., None]], -1)

    def scales(self, z: Array) -> Array:
        return np.append(state_scales(z[STATE], self.sizes), parameter_scale(z[PARAMETER], *self.span))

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


def _with_free_parameter(kinetics: Kinetics, index: int, span: Span, near: Array) -> Array:
    """Newton's method with the parameter among the unknowns, which is drawn to small closed branches."""
    rng, (low, high) = np.random.default_rng(0), span
    states, absent = scattered_starts(kinetics, rng, _FREE_STARTS)
    if len(near):
        nearby, is_near = around_known(rng, near, len(states))
        states = np.where(is_near & (nearby != 0), nearby, states)
    z = np.column_stack([states * (1 - absent), rng.uniform(low, high, len(states))])

    face = Face(kinetics, index, span, absent, np.ones(kinetics.size))

    def units_of(z: Array) -> Array:
        return np.column_stack([own_units(z[:, STATE]), np.full(len(z), PARAMETER_UNIT * (high - low))])

    z, _ = drawn_onto(face.system, units_of, z, absent, np.array([[low], [high]]))
    with np.errstate(all="ignore"):
        z[:, STATE] = snapped(kinetics, face.state(z), absent, face.parameters(z))
        found = kinetics.is_root(z[:, STATE], absent, face.parameters(z))
        return z[found & (low < z[:, PARAMETER]) & (z[:, PARAMETER] < high)]


def seeds(kinetics: Kinetics, index: int, span: Span) -> tuple[Array, Array]:
    """Rows (state, parameter): equilibria at samples of the parameter, and further ones between them."""
    low, high = span
    values = low + (high - low) * _SAMPLE_SHARES
    found = search_each([Kinetics(kinetics.model.with_parameter(index, value)) for value in values])
    sampled = np.column_stack([np.vstack(found), np.repeat(values, [len(states) for states in found])])
    return sampled, _with_free_parameter(kinetics, index, span, sampled[:, STATE])
