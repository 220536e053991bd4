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

#: A small perturbation of a state, as a share of its size. The stimuli start from it, and double.
SMALL_PERTURBATION = 1e-3
#: Up to this multiple of the model's size, stimuli of both signs are tried.
_MAX_USUAL_STIMULUS = 100
#: The equilibria may be tiny beside the threshold, so positive stimuli then go on up to this multiple.
_MAX_STIMULUS = 1e9
#: A stimulus has set off an excursion if its own field then goes this many times as far.
_MIN_AMPLIFICATION = 1.4
#: A trajectory is followed for this many of its initial e-folding times, since a recovery may be slow.
_DURATION = 200
#: It is cut short after this many steps, as it would be on a cycle.
_MAX_STEPS = 1500
#: The steps' tolerance. The result is only a start for a simulation.
_TOLERANCE = 1e-3
#: A spike's rise ends at this share of its height. On a flat top, the highest point may lie late in the recovery.
_END_OF_RISE = 0.95
#: There, a field below this share of its own peak is reset. Else the front's position would be read from that trace.
_TRACE = 0.01


class Ignition(NamedTuple):
    state: Array
    #: Whether the weakest stimulus was enough, so that the invaded state is unstable although no mode grows.
    needs_no_threshold: bool


class Rise(NamedTuple):
    top: Array
    #: If not, it may be a growth without bound.
    has_ended: bool


def path_from(model: Model, start: Array, rate: float) -> tuple[Array, Array]:
    """Times in order, and the states that the kinetics pass through. `rate` is that at which the start changes."""
    until = float(np.ceil(_DURATION / rate)) if model.is_map else _DURATION / rate
    path, visited = Trajectory(model, start, until, _TOLERANCE), [(0.0, start)]
    path.trail = []
    doubling_times = until / 2.0 ** np.arange(np.log2(_DURATION))[::-1]
    for t in np.arange(1, min(until, _MAX_STEPS) + 1) if model.is_map else doubling_times:
        visited.append((t, path.state_at(t)))
        if path.steps > _MAX_STEPS:
            break
    times, states = zip(*sorted(visited + path.trail, key=lambda entry: entry[0]), strict=True)
    return np.array(times), np.array(states)


def rise_from(model: Model, ahead: Array, start: Array, fields: Array, rate: float) -> Rise:
    """The state at which these fields have risen farthest from `ahead`, on the trajectory from `start`."""
    times, states = path_from(model, start, rate)
    departures = np.abs(states - ahead)
    heights = departures[:, fields].max(1)
    is_high = heights >= _END_OF_RISE * heights.max()
    top = heights.argmax() if is_high[-1] else is_high.argmax()
    is_trace = departures[top] < _TRACE * departures.max(0)
    return Rise(np.where(is_trace, ahead, states[top]), has_ended=bool(times[is_high.argmax()] <= times[-1] / 2))


def _excursion(kinetics: Kinetics, ahead: Array, field: int, stimulus: float) -> Array | None:
    start = ahead + stimulus * np.eye(len(ahead))[field]
    changes = kinetics.changes(start)
    # A stimulus that dies at once, and moves no other field meanwhile, needs no integration.
    if not np.isfinite(changes).all() or not changes[field] or (len(ahead) == 1 and changes[field] * stimulus < 0):
        return None
    with suppress(NumericalError):
        rise = rise_from(kinetics.model, ahead, start, np.array([field]), abs(changes[field] / stimulus))
        if rise.has_ended and (rise.top[field] - ahead[field]) / stimulus > _MIN_AMPLIFICATION:
            return rise.top
    return None


def _stimuli(size: float) -> Iterator[tuple[int, float]]:
    """Each with its number of doublings. Positive ones come first, and weak ones first."""
    least, usual = (SMALL_PERTURBATION * size, _MAX_USUAL_STIMULUS * size) if size else (1 / _MAX_STIMULUS, np.inf)
    heights = list(enumerate(least * 2 ** np.arange(np.log2(_MAX_STIMULUS * (size or 1.0) / least))))
    yield from ((doublings, sign * height) for sign in (1, -1) for doublings, height in heights if height < usual)
    yield from ((doublings, height) for doublings, height in heights if height >= usual)


def ignition(model: Model, ahead: Array, size: float) -> Ignition | None:
    """From the weakest stimulus of any one field that sets off an excursion. `size` is that of the equilibria, or 0."""
    kinetics = Kinetics(model)
    for (doublings, stimulus), field in product(_stimuli(size), range(len(ahead))):
        is_density = ahead[field] > 0 or kinetics.factored[field]
        if is_density and ahead[field] + stimulus <= 0:
            continue
        if (peak := _excursion(kinetics, ahead, field, stimulus)) is not None:
            # Just above the threshold, the recovery has begun before the peak. So the next stimulus is a better start.
            stronger = _excursion(kinetics, ahead, field, 2 * stimulus) if doublings else None
            return Ignition(peak if stronger is None else stronger, doublings == 0)
    return None
