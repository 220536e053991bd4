"""A start for a front where no equilibrium can serve: the height of an excursion from the invaded state.

That is an excitable medium's spike, an epidemic's peak, or the end of a growth that has no linear part.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import NumericalError
from ..models.model import Model
from ..ode.kinetics import Kinetics
from ..ode.trajectory import Trajectory

#: Kicks rise by this factor: from the second number to the third times the model's own size, or if it has none over the
#: last range.
_RUNG, _LEAST_KICK, _MOST_KICK, _WITHOUT_SIZE = 2.0, 1e-3, 100, (1e-9, 1e9)
#: A kick sets off an excursion if its own field then goes this many times as far.
_GAIN = 1.4
#: It is followed for so many of its own e-folding times, in that many stages, and for at most so many steps.
_FOLDINGS, _STAGES, _MOST_STEPS, _TOLERANCE = 200, 12, 1500, 1e-3


class Ignition(NamedTuple):
    state: Array
    #: Whether the least kick was enough, so that the invaded state is unstable although no mode grows.
    needs_no_threshold: bool


def peak_after(model: Model, ahead: Array, start: Array, fields: Array, rate: float) -> Array:
    """The state at which these fields are farthest from `ahead`. `rate` is that at which the start changes at first."""
    until = float(np.ceil(_FOLDINGS / rate)) if model.is_map else _FOLDINGS / rate
    path, states = Trajectory(model, start, until, _TOLERANCE), [start]
    path.trail = []
    for t in np.arange(1, min(until, _MOST_STEPS) + 1) if model.is_map else np.geomspace(1 / rate, until, _STAGES):
        states.append(path.state_at(t))
        if path.steps > _MOST_STEPS:
            break
    visited = np.array(states + [state for _, state in path.trail])
    return visited[np.abs(visited - ahead)[:, fields].max(1).argmax()]


def _excursion(kinetics: Kinetics, ahead: Array, field: int, kick: float) -> Array | None:
    start = ahead + kick * np.eye(len(ahead))[field]
    changes = kinetics.changes(start)
    # A kick that dies at once, and moves no other field meanwhile, needs no integration.
    if not np.isfinite(changes).all() or not changes[field] or (len(ahead) == 1 and changes[field] * kick < 0):
        return None
    with suppress(NumericalError):
        peak = peak_after(kinetics.model, ahead, start, np.array([field]), abs(changes[field] / kick))
        return peak if (peak[field] - ahead[field]) / kick > _GAIN else None
    return None


def ignition(model: Model, ahead: Array, size: float) -> Ignition | None:
    """`size` is that of the model's equilibria, or 0. Each field is kicked: upwards first, and gently first."""
    kinetics = Kinetics(model)
    least, most = (_LEAST_KICK * size, _MOST_KICK * size) if size else _WITHOUT_SIZE
    kicks = least * _RUNG ** np.arange(np.log(most / least) / np.log(_RUNG))
    for sign, (rung, kick), field in ((s, k, f) for s in (1, -1) for k in enumerate(kicks) for f in range(len(ahead))):
        is_density = ahead[field] > 0 or kinetics.factored[field]
        if sign < 0 and is_density and kick >= ahead[field]:
            continue
        if (peak := _excursion(kinetics, ahead, field, sign * kick)) is not None:
            # Just above the threshold, the recovery has begun before the peak.
            stronger = _excursion(kinetics, ahead, field, sign * kick * _RUNG) if rung else None
            return Ignition(peak if stronger is None else stronger, rung == 0)
    return None
