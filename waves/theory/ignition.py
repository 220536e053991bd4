"""A start for a front where no equilibrium can serve: the height of an excursion from the invaded state.

That is an excitable medium's spike, an epidemic's peak, or the end of a growth that has no linear part.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import NumericalError
from ...models.model import Model
from ...ode.integration.trajectory import Trajectory
from ...ode.kinetics import Kinetics

#: Kicks rise by this factor: from the second number to the third times the model's own size, or if it has none over the
#: last range.
_RUNG, _LEAST_KICK, _MOST_KICK, _WITHOUT_SIZE = 2.0, 1e-3, 100, (1e-9, 1e9)
#: A state of rest may be tiny against the threshold. So if no such kick is enough, they go on up to this multiple.
_LAST_KICK = 1e9
#: A kick sets off an excursion if its own field then goes this many times as far.
_GAIN = 1.4
#: It is followed for so many of its own e-folding times, in that many stages, and for at most so many steps.
_FOLDINGS, _STAGES, _MOST_STEPS, _TOLERANCE = 200, 12, 1500, 1e-3
#: A spike's rise ends at this share of its height. On a flat top, the very highest point may lie late in the recovery.
_RISEN = 0.95
#: Against its own height, what counts as nothing there. A front's position would be measured against such a trace.
_TRACE = 0.01


class Ignition(NamedTuple):
    state: Array
    #: Whether the least kick was enough, so that the invaded state is unstable although no mode grows.
    needs_no_threshold: bool


class Rise(NamedTuple):
    top: Array
    #: If not, it may be a growth without bound.
    has_ended: bool


def path_from(model: Model, start: Array, rate: float) -> tuple[Array, Array]:
    """Times in order, and the states that the kinetics pass through. `rate` is that at which the start changes."""
    until = float(np.ceil(_FOLDINGS / rate)) if model.is_map else _FOLDINGS / rate
    path, visited = Trajectory(model, start, until, _TOLERANCE), [(0.0, start)]
    path.trail = []
    for t in np.arange(1, min(until, _MOST_STEPS) + 1) if model.is_map else np.geomspace(1 / rate, until, _STAGES):
        visited.append((t, path.state_at(t)))
        if path.steps > _MOST_STEPS:
            break
    times, states = zip(*sorted(visited + path.trail, key=lambda entry: entry[0]), strict=True)
    return np.array(times), np.array(states)


def rise_from(model: Model, ahead: Array, start: Array, fields: Array, rate: float) -> Rise:
    """That of these fields from `ahead`, along `path_from`."""
    times, states = path_from(model, start, rate)
    departures = np.abs(states - ahead)
    heights = departures[:, fields].max(1)
    is_high = heights >= _RISEN * heights.max()
    top = heights.argmax() if is_high[-1] else is_high.argmax()
    is_trace = departures[top] < _TRACE * departures.max(0)
    return Rise(np.where(is_trace, ahead, states[top]), has_ended=bool(times[is_high.argmax()] <= times[-1] / 2))


def _excursion(kinetics: Kinetics, ahead: Array, field: int, kick: float) -> Array | None:
    start = ahead + kick * np.eye(len(ahead))[field]
    changes = kinetics.changes(start)
    # A kick that dies at once, and moves no other field meanwhile, needs no integration.
    if not np.isfinite(changes).all() or not changes[field] or (len(ahead) == 1 and changes[field] * kick < 0):
        return None
    with suppress(NumericalError):
        rise = rise_from(kinetics.model, ahead, start, np.array([field]), abs(changes[field] / kick))
        if rise.has_ended and (rise.top[field] - ahead[field]) / kick > _GAIN:
            return rise.top
    return None


def _kicks(size: float) -> Iterator[tuple[int, float]]:
    """Each with its rung: upwards first, and gently first."""
    least, most = (_LEAST_KICK * size, _MOST_KICK * size) if size else _WITHOUT_SIZE
    heights = list(enumerate(least * _RUNG ** np.arange(np.log(max(_LAST_KICK * size, most) / least) / np.log(_RUNG))))
    yield from ((rung, sign * kick) for sign in (1, -1) for rung, kick in heights if kick < most)
    yield from ((rung, kick) for rung, kick in heights if kick >= most)


def ignition(model: Model, ahead: Array, size: float) -> Ignition | None:
    """`size` is that of the model's equilibria, or 0. Each field is kicked."""
    kinetics = Kinetics(model)
    for (rung, kick), field in product(_kicks(size), range(len(ahead))):
        is_density = ahead[field] > 0 or kinetics.factored[field]
        if is_density and ahead[field] + kick <= 0:
            continue
        if (peak := _excursion(kinetics, ahead, field, kick)) is not None:
            # Just above the threshold, the recovery has begun before the peak.
            stronger = _excursion(kinetics, ahead, field, kick * _RUNG) if rung else None
            return Ignition(peak if stronger is None else stronger, rung == 0)
    return None
