"""Follow an equilibrium as parameters move, along many paths at once (natural-parameter continuation)."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import ACCUMULATED_ROUNDING, BLOW_UP, SOLVER_NOISE, TINY, Array, Span
from ..core.errors import InputError
from ..models.model import Model
from ..ode.equilibria.roots import polish
from ..ode.equilibria.search import choose_equilibrium
from ..ode.kinetics import Kinetics

#: A step that Newton's method does not finish in this many iterations is too long.
_NEWTON_ITERATIONS = 7
#: The largest relative change of the state in a step.
_MAX_CHANGE = 0.3
#: The same if det J changes sign. A longer step has jumped to another branch, and not passed a branch point.
_MAX_CHANGE_IF_FLIPPED = 1e-3
#: The change of an entry near 0 is measured against this fraction of its largest size so far.
_SIZE_FLOOR = 0.02
#: The factor on a step after a success.
_STEP_GROWTH = 1.5
#: The factor after a failure. It is the stronger one, so that the steps soon die out at a fold.
_STEP_REDUCTION = 0.3
#: Where an equilibrium is first sought: at the model's own parameters (None), then at these fractions of the ranges.
_STARTING_PLACES = (None, 0.5, 0.25, 0.75, 0.0, 1.0)


def _orientation(kinetics: Kinetics, states: Array, absent: Array, parameters: Array) -> Array:
    _, matrices = kinetics.face_system(states, absent, parameters)
    return np.sign(np.linalg.det(np.nan_to_num(matrices)))


def follow(kinetics: Kinetics, states: Array, start: Array, end: Array) -> Array:
    """Each row's equilibrium, carried from `start` to `end`; NaN where it is lost on the way, as at a fold."""
    states = np.array(np.broadcast_to(states, (len(end), kinetics.size)))
    start = np.broadcast_to(start, end.shape)
    is_effective = kinetics.effective_parameters()
    absent, sizes = kinetics.absent(states), np.abs(states)
    # The fraction of each path that is done. One along which nothing changes is finished at once.
    done = np.where((start != end)[:, is_effective].any(1) & np.isfinite(states).all(1), 0.0, 1.0)
    step = np.ones(len(end))
    with np.errstate(all="ignore"):
        side = _orientation(kinetics, states, absent, start)
        while len(rows := np.flatnonzero(done < 1)):
            fraction = np.minimum(done[rows] + step[rows], 1.0)[:, None]
            there = (1 - fraction) * start[rows] + fraction * end[rows]
            moved, found = polish(kinetics, states[rows], absent[rows], there, _NEWTON_ITERATIONS)
            new_side = _orientation(kinetics, moved, absent[rows], there)
            # An entry that has been 0 all along may take on the rounding of the others.
            floors = _SIZE_FLOOR * sizes[rows] + ACCUMULATED_ROUNDING * sizes[rows].max(1, keepdims=True) + TINY
            change = np.abs(moved - states[rows]) / (np.abs(states[rows]) + floors)
            good = found & (change.max(1) < np.where(new_side == side[rows], _MAX_CHANGE, _MAX_CHANGE_IF_FLIPPED))
            taken = rows[good]
            states[taken], done[taken], side[taken] = moved[good], fraction[good, 0], new_side[good]
            step[rows] *= np.where(good, _STEP_GROWTH, _STEP_REDUCTION)
            sizes[taken] = np.maximum(sizes[taken], np.abs(moved[good]))
            lost = rows[(step[rows] < SOLVER_NOISE) | (np.abs(states[rows]).max(1) > BLOW_UP)]
            states[lost], done[lost] = np.nan, 1.0
    return states


def starting_equilibrium(
    model: Model, at: Mapping[str, float] | None, ranges: Mapping[int, Span]
) -> tuple[Array, Array]:
    """A state and parameters within the ranges: the chosen equilibrium, else one chosen inside them."""
    base, failure = model.parameters, None
    for fraction in _STARTING_PLACES:
        here, inside = base.copy(), base.copy()
        for index, (low, high) in ranges.items():
            if fraction is not None:
                here[index] = low + fraction * (high - low)
            inside[index] = np.clip(here[index], low, high)
        try:
            state = choose_equilibrium(model.at_parameters(here), at).state
        except InputError as error:
            failure = failure or error
            continue
        moved = follow(Kinetics(model), state[None], here, inside[None])[0]
        if np.isfinite(moved).all() and (moved[state >= 0] >= 0).all():
            return moved, inside
    raise failure or InputError("the chosen equilibrium does not exist in this range of the parameter")
