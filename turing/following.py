"""Follow an equilibrium as parameters move, along many paths at once (natural-parameter continuation)."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Array, Span
from ..core.errors import InputError
from ..models.model import Model
from ..ode.equilibria.roots import polish
from ..ode.equilibria.search import choose_equilibrium
from ..ode.kinetics import Kinetics

#: A step that Newton's method does not finish in this many iterations is too long.
_ITERATIONS = 7
#: The most that a step may change the state, in relative terms. A change of sign of the Jacobian's determinant means a
#: jump to another branch, unless the state moved by less than the second number.
_MOST_CHANGE, _MOST_CHANGE_IF_FLIPPED = 0.3, 1e-3
#: An entry near 0 is measured against this share of its largest size so far, plus the second number.
_SIZE_FLOOR, _LEAST_SIZE = 0.02, 1e-12
_GROWTH, _REDUCTION = 1.5, 0.3
#: An equilibrium is lost once the step is below the first share of the path, or the state is beyond the second number.
_SHORTEST_STEP, _FAR = 1e-9, 1e30
#: Where in the ranges an equilibrium is chosen: at the model's own values (None), or else at these shares.
_ANCHOR_SHARES = (None, 0.5, 0.25, 0.75, 0.0, 1.0)


def _orientation(kinetics: Kinetics, states: Array, absent: Array, parameters: Array) -> Array:
    _, matrices = kinetics.face_system(states, absent, parameters)
    return np.sign(np.linalg.det(np.nan_to_num(matrices)))


def follow(kinetics: Kinetics, states: Array, start: Array, end: Array) -> Array:
    """Each row's equilibrium, carried from `start` to `end`; NaN where it is lost on the way, as at a fold."""
    states = np.array(np.broadcast_to(states, (len(end), kinetics.size)))
    start = np.broadcast_to(start, end.shape)
    matter = kinetics.effective_parameters()
    absent, sizes = kinetics.absent(states), np.abs(states)
    # The share of each path that is behind. One along which nothing changes is finished at once.
    done = np.where((start != end)[:, matter].any(1) & np.isfinite(states).all(1), 0.0, 1.0)
    step = np.ones(len(end))
    with np.errstate(all="ignore"):
        side = _orientation(kinetics, states, absent, start)
        while len(rows := np.flatnonzero(done < 1)):
            share = np.minimum(done[rows] + step[rows], 1.0)[:, None]
            there = (1 - share) * start[rows] + share * end[rows]
            moved, found = polish(kinetics, states[rows], absent[rows], there, _ITERATIONS)
            new_side = _orientation(kinetics, moved, absent[rows], there)
            change = np.abs(moved - states[rows]) / (np.abs(states[rows]) + _SIZE_FLOOR * sizes[rows] + _LEAST_SIZE)
            good = found & (change.max(1) < np.where(new_side == side[rows], _MOST_CHANGE, _MOST_CHANGE_IF_FLIPPED))
            taken = rows[good]
            states[taken], done[taken], side[taken] = moved[good], share[good, 0], new_side[good]
            step[rows] *= np.where(good, _GROWTH, _REDUCTION)
            sizes[taken] = np.maximum(sizes[taken], np.abs(moved[good]))
            lost = rows[(step[rows] < _SHORTEST_STEP) | (np.abs(states[rows]).max(1) > _FAR)]
            states[lost], done[lost] = np.nan, 1.0
    return states


def anchor(model: Model, at: Mapping[str, float] | None, ranges: Mapping[int, Span]) -> tuple[Array, Array]:
    """A state and parameters within the ranges: the chosen equilibrium, else one chosen inside them."""
    base, failure = model.parameters, None
    for share in _ANCHOR_SHARES:
        here, inside = base.copy(), base.copy()
        for index, (low, high) in ranges.items():
            if share is not None:
                here[index] = low + share * (high - low)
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
