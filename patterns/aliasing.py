"""Whether frames are close enough to give a period, where the equations cannot be evaluated on one frame alone."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..models.characteristic import leader
from ..models.delays import as_further_fields
from ..models.formulas.expr import ZERO
from ..models.linear import Linearisation
from .evidence import Evidence, right_side_of

#: The frames through which a past is interpolated, and the last ones at which it is tried.
_NODES, _TRIED = 6, 6
#: Differences between frames may miss the equations' rates by this share. That needs about six frames to a period.
_AGREEMENT = 0.3
#: With noise, the frames needed to a period of the linearised equations.
_FRAMES_PER_PERIOD = 3


def _interpolated(evidence: Evidence, field: int, t: float) -> Array:
    times = evidence.times
    near = np.argsort(np.abs(times - t))[:_NODES].tolist()
    weights = [np.prod([(t - times[j]) / (times[i] - times[j]) for j in near if j != i]) for i in near]
    return np.tensordot(weights, [evidence.frame(i)[field] for i in near], 1)


def follow_delayed_equations(evidence: Evidence, field: int) -> bool:
    """With the past taken from the frames too. An alias of the true motion does not."""
    model, times, count = evidence.model, evidence.times, len(evidence.model.fields)
    tried = range(max(len(times) - 1 - _TRIED, 1), len(times) - 1)
    if model.constraints or not tried or times[tried[0]] - max(model.delays) < times[0]:
        return False

    def with_past(index: int) -> Array:
        lags = zip(model.lags, model.delays, strict=True)
        return np.array(
            [*evidence.frame(index), *(_interpolated(evidence, lag.field, times[index] - d) for lag, d in lags)]
        )

    equations = as_further_fields(model.equations, model.lags, count) + (ZERO,) * len(model.lags)
    given = replace(model, fields=model.fields[:1] * len(equations), equations=equations)
    method = "stencil" if evidence.may_have_corners else None
    if (right_side := right_side_of(given, evidence.grid, method, times[tried[-1]], with_past(tried[-1]))) is None:
        return False
    true = np.array([right_side(times[index], with_past(index))[field] for index in tried])
    seen = np.array([evidence.rate(index)[field] for index in tried])
    return bool(np.abs(seen - true).mean() < _AGREEMENT * np.abs(true).mean())


def resolve_linear_modes(evidence: Evidence, state: Array, wavenumber: float) -> bool:
    """Whether they are close enough for the leading oscillations about a state, uniform and at this wavenumber."""
    model = evidence.model
    if not model.is_homogeneous:
        return False
    spacing = np.diff(evidence.times).max()
    if model.is_map:
        return bool(spacing == 1)
    roots = leader(Linearisation(model).characteristic(state, np.array([0.0, wavenumber])).roots())
    return bool(np.abs(roots.imag).max() * spacing < 2 * np.pi / _FRAMES_PER_PERIOD)
