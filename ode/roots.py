"""Newton's method from many starts at once (multistart), on every face of the state space.

A face is a choice of factored fields that are absent. Each step solves J Δ = -F in the least-squares sense, with the
unknowns measured against their own sizes and each equation against its own slope.
"""

import math

import numpy as np

from ..core.arrays import Array, own_units
from .kinetics import Kinetics
from .sizes import nonlinear_sizes, usual_nonlinear_sizes

#: Starts that leave the range from 1/_LARGEST to _LARGEST are lost, or have reached an axis.
_LARGEST = 1e40
#: On an axis a term such as sqrt(u) has an infinite slope, which only pins that field. This stands in for it.
_STEEP = 1e30
#: A scaled matrix counts as singular in the directions where it is below this.
_SINGULAR = 1e-13
#: A relative step that is rounding.
_CONVERGED = 1e-14
#: An entry that has fallen below this share of its largest size is tried as 0. The second is the size of one that
#: has always been 0.
_ON_AXIS, _SIZE_OF_ZERO = 1e-9, 1e-6
#: Against the terms that make it up, what rounding leaves of a difference.
_CANCELLED = 1e-14
#: Against its unit, an entry that may be a rounded zero: 1 - exp(-u) cannot tell u from u - u²/2 there.
_MAY_BE_ZERO = 1e-7
#: Roots that agree to this share are one: before polishing, and after it.
_SAME_ROUGH_ROOT, SAME_ROOT = 1e-5, 1e-6
_MOST_DISTINCT = 400
#: A root is singular if its scaled Jacobian has a determinant below this.
_SINGULAR_ROOT = 1e-6
#: A singular root that lies this many times further out than all regular ones is taken for an effect of rounding.
_FAR_OUT = 1e6

#: How a start moves: in logarithms, which crosses decades quickly and keeps signs, with each entry's step clipped or
#: with the whole step shortened; or freely, which reaches roots on the axes and beyond them.
_CLIPPED, _SHORTENED, _FREE = _MANNERS = range(3)
#: The longest step in a logarithm, for the first two.
_CLIPPED_AT, _SHORTENED_TO = 2, 1.5
#: A start is handed over to plain Newton once its relative step is below the first, or at the end below the second.
_ARRIVED, _NEARLY_ARRIVED = 1e-7, 1e-2
_POLISHING_ITERATIONS = 12
#: At a double root Newton's method gains only a bit in each iteration, so the first number reaches rounding there.
#: A state that is said to be near its equilibrium gets the second. A damped start needs the third to cross 40 decades.
_PLAIN_ITERATIONS, _NEARBY_ITERATIONS, _DAMPED_ITERATIONS = 60, 30, 70

#: The starts are limited to this many matrix entries in all. The fixed cost of a start counts as so many more fields.
_MOST_WORK, _OVERHEAD_FIELDS = 12_000_000, 12
#: Within that limit each face gets this many, which is 20 for each pair of a spread and a manner.
_STARTS_PER_FACE = 240
#: With up to this many factored fields the faces are taken in turn, and beyond that at random.
_MOST_IN_TURN = 10
#: The bits of an int64 that a random choice of a face can use.
_BITS = 62
#: Starts spread over one of these numbers of decades on either side of 1.
_SPREADS = (1.0, 2.5, 6.0, 15.0)
#: The shares of the starts that are moved to the interior, that have all fields of like size, and that have negative
#: entries; the share of such entries; and the share of entries that are 0 although their field is not factored.
_INTERIOR, _LIKE_SIZED, _WITH_NEGATIVES, _NEGATIVE_ENTRIES, _ZERO_ENTRIES = 0.25, 0.3, 0.35, 0.6, 0.1
#: The search goes on between the known roots for this many rounds of so many iterations, unless they are very many.
_ROUNDS, _ROUND_ITERATIONS, _VERY_MANY = 3, 30, 300


def _shortest_solutions(matrices: Array, right: Array) -> Array:
    """For square matrices, which it may overwrite."""
    singular = np.abs(np.linalg.det(matrices)) < _SINGULAR
    if not singular.any():
        return np.linalg.solve(matrices, right)
    set_aside = matrices[singular]
    matrices[singular] = np.eye(matrices.shape[-1])
    solutions = np.linalg.solve(matrices, right)
    solutions[singular] = np.linalg.pinv(set_aside, _SINGULAR) @ right[singular]
    return solutions


def newton_steps(matrices: Array, residuals: Array, scales: Array) -> Array:
    """The shortest steps, measured against `scales`, that cancel the residuals to first order."""
    with np.errstate(all="ignore"):
        if not np.isfinite(matrices).all():
            matrices = np.nan_to_num(matrices, nan=0.0, posinf=_STEEP, neginf=-_STEEP)
        scaled = matrices * scales[..., None, :]
        rows = np.sqrt(np.einsum("...ij,...ij->...i", scaled, scaled))
        rows[rows == 0] = 1.0
        scaled, right = scaled / rows[..., None], (-residuals / rows)[..., None]
        equations, unknowns = scaled.shape[-2:]
        # One bad matrix must not fail the whole stack, so it is replaced, and its step is NaN.
        if not math.isfinite(scaled.sum() + right.sum()):
            broken = ~np.isfinite(scaled.sum((-1, -2)) + right.sum((-1, -2)))
            scaled[broken], right[broken] = np.eye(equations, unknowns), np.nan
        if equations == unknowns:
            steps = _shortest_solutions(scaled, right)
        else:
            transposed = np.swapaxes(scaled, -1, -2)
            steps = transposed @ np.linalg.solve(scaled @ transposed + _SINGULAR * np.eye(equations), right)
        return steps[..., 0] * scales


def polish(
    kinetics: Kinetics,
    states: Array,
    absent: Array,
    parameters: Array | None = None,
    iterations: int = _PLAIN_ITERATIONS,
) -> tuple[Array, Array]:
    """Plain Newton from each row of `states`; the results, and which of them are equilibria."""
    states = np.array(states, float)
    sizes = np.abs(states)
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            residual, matrix = kinetics.face_system(states, absent, parameters)
            steps = newton_steps(matrix, residual, np.where(sizes > 0, sizes, 1.0))
            states += np.where(absent > 0, -states, steps)
            sizes = np.maximum(sizes, np.abs(states))
            if not (np.abs(steps) > _CONVERGED * np.abs(states)).any():
                break
        # A root on an axis is approached but never reached.
        snapped = np.where(np.abs(states) < _ON_AXIS * np.where(sizes > 0, sizes, _SIZE_OF_ZERO), 0.0, states)
        if (is_changed := (snapped != states).any(-1)).any():
            on_axis = kinetics.is_root(snapped, absent, parameters) & is_changed
            states[on_axis] = snapped[on_axis]
        return states, kinetics.is_root(states, absent, parameters)


def equilibrium_near(kinetics: Kinetics, state: Array) -> Array | None:
    """The one that Newton's method reaches from a state that is close to it, such as a nearly uniform field's mean."""
    # A single state is evaluated on numbers, which is several times quicker than on arrays.
    root, found = polish(kinetics, state, kinetics.absent(state), iterations=_NEARBY_ITERATIONS)
    return root if found else None


def snapped(kinetics: Kinetics, states: Array, absent: Array, parameters: Array | None = None) -> Array:
    """Roots with 0 for each tiny entry that rounding, as in 1 - exp(-u), cannot tell from it."""
    states = states.copy()
    for pivot in kinetics.expressions.totals:
        # A pivot is the difference between its total and the other fields, and has their rounding.
        terms = kinetics.evaluate((kinetics.expressions.face_magnitudes[pivot],), states, parameters)[:, 0]
        states[np.abs(states[:, pivot]) < _CANCELLED * terms, pivot] = 0.0
    for i in np.flatnonzero(states.any(0)):
        halved, zeroed = (states * np.where(np.arange(kinetics.size) == i, share, 1.0) for share in (0.5, 0.0))
        alike = kinetics.is_root(zeroed, absent, parameters) & (states[:, i] != 0)
        if not alike.any() or not (alike := alike & kinetics.is_root(halved, absent, parameters)).any():
            continue
        # Along a continuum an entry of any size could be halved, so it must also be small against its unit.
        unit = 1.0
        if (is_large := alike & (np.abs(states[:, i]) >= _MAY_BE_ZERO)).any():
            row = is_large.argmax()
            unit = max(nonlinear_sizes(kinetics, zeroed[row], None if parameters is None else parameters[row])[i], 1.0)
        states[alike & (np.abs(states[:, i]) < _MAY_BE_ZERO * unit), i] = 0.0
    return states


def _damped_step(kinetics: Kinetics, states: Array, absent: Array, manners: Array) -> tuple[Array, Array, Array]:
    """The next states, the size of each full step in relative terms, and which entries moved freely."""
    residual, matrix = kinetics.face_system(states, absent)
    steps = newton_steps(matrix, residual, own_units(states)) * (1 - absent)
    relative = steps / np.where(states == 0, 1.0, states)
    longest = np.abs(relative).max(-1)
    shortened = relative * np.minimum(1, _SHORTENED_TO / longest[:, None])
    in_logs = np.where(manners[:, None] == _CLIPPED, np.clip(relative, -_CLIPPED_AT, _CLIPPED_AT), shortened)
    free = (manners[:, None] == _FREE) | (states == 0)
    return np.where(free, states + steps, states * np.exp(np.nan_to_num(in_logs))), longest, free


def _descend(kinetics: Kinetics, states: Array, absent: Array, iterations: int = _DAMPED_ITERATIONS) -> Array:
    """Damped Newton from scattered starts; the equilibria reached."""
    states = states * (1 - absent)
    manners = np.arange(len(states)) % len(_MANNERS)
    arrived, faces = [], []
    with np.errstate(all="ignore"):
        for remaining in range(iterations, 0, -1):
            states, longest, free = _damped_step(kinetics, states, absent, manners)
            sizes = np.abs(states)
            vanished = sizes < 1 / _LARGEST
            alive = np.isfinite(longest) & (sizes < _LARGEST).all(-1) & (~vanished | free).all(-1)
            # One that dives for an axis is handed over too; plain Newton lands it.
            done = (longest < _ARRIVED) | ((vanished & (absent == 0)).any(-1) & free.all(-1))
            if remaining == 1:
                done |= (manners == _FREE) | (longest < _NEARLY_ARRIVED)
            arrived.append(np.where(vanished, 0.0, states)[done & alive])
            faces.append(absent[done & alive])
            going = alive & ~done
            states, absent, manners = states[going], absent[going], manners[going]
            if not len(states):
                break
    states, absent = np.concatenate(arrived), np.concatenate(faces)
    roots_first = np.argsort(~kinetics.is_root(states, absent), kind="stable")
    chosen = roots_first[distinct(states[roots_first], _SAME_ROUGH_ROOT)]
    states, found = polish(kinetics, states[chosen], absent[chosen], iterations=_POLISHING_ITERATIONS)
    return snapped(kinetics, states, absent[chosen])[found]


def distinct(states: Array, tolerance: float = SAME_ROOT) -> list[int]:
    """The first of each group of rows that agree to a relative tolerance."""
    left = np.arange(len(states))
    kept: list[int] = []
    while len(left) and len(kept) < _MOST_DISTINCT:
        first, left = left[0], left[1:]
        kept.append(int(first))
        same = np.abs(states[left] - states[first]) <= tolerance * np.abs(states[first])
        left = left[~same.all(-1)]
    return kept


def is_singular(kinetics: Kinetics, states: Array, absent: Array, units: Array) -> Array:
    """For each row: whether the Jacobian nearly is, with the fields in these units and each equation in its own."""
    matrices = np.nan_to_num(kinetics.face_system(states, absent)[1] * units[..., None, :], posinf=0, neginf=0)
    rows = np.abs(matrices).max(-1, keepdims=True)
    return np.abs(np.linalg.det(matrices / np.where(rows > 0, rows, 1))) < _SINGULAR_ROOT


@np.errstate(all="ignore")
def _without_false_roots(kinetics: Kinetics, roots: Array) -> Array:
    """Far out, the highest powers drown all other terms, and every point at which they cancel passes for a root."""
    # The origin is never far out, and gives no units in which to judge it.
    is_suspect = is_singular(kinetics, roots, kinetics.absent(roots), own_units(roots)) & roots.any(1)
    if is_suspect.all() or not is_suspect.any():
        return roots
    regular = roots[~is_suspect]
    sizes = np.maximum(np.abs(regular).max(0), usual_nonlinear_sizes(kinetics, regular))
    return roots[~(is_suspect & ((np.abs(roots) > _FAR_OUT * sizes) & (sizes > 0)).any(1))]


def scattered_starts(kinetics: Kinetics, rng: np.random.Generator, per_face: int) -> tuple[Array, Array]:
    """The origin, and starts over 30 decades, most of them positive; and each one's absent fields."""
    size, factored = kinetics.size, int(kinetics.factored.sum())
    count = min(per_face * 2**factored, _MOST_WORK // (size + _OVERHEAD_FIELDS) ** 2)

    def chance(share: float, columns: int = 1) -> Array:
        return rng.random((count, columns)) < share

    # The bits of a face's number say which fields are absent. In turn, each face gets a start of each manner.
    if factored <= _MOST_IN_TURN:
        faces = np.arange(count) // len(_MANNERS)
    else:
        faces = rng.integers(0, 2 ** min(factored, _BITS), count)
    absent = np.zeros((count, size))
    absent[:, kinetics.factored] = (faces[:, None] >> (np.arange(factored) % _BITS)) & 1
    absent[chance(_INTERIOR)[:, 0]] = 0
    spread, like_sized = rng.choice(_SPREADS, (count, 1)), chance(_LIKE_SIZED)
    together = rng.uniform(-1, 1, (count, 1)) * spread + rng.normal(size=(count, size))
    states = 10 ** np.where(like_sized, together, rng.uniform(-1, 1, (count, size)) * spread)
    states *= np.where(chance(_WITH_NEGATIVES) & chance(_NEGATIVE_ENTRIES, size), -1, 1)
    states[chance(_ZERO_ENTRIES, size) & ~kinetics.factored] = 0.0
    return np.vstack([np.zeros(size), states]), np.vstack([np.zeros(size), absent])


def search(kinetics: Kinetics, per_face: int = _STARTS_PER_FACE) -> Array:
    """The distinct equilibria that a seeded search finds, one to a row."""
    rng = np.random.default_rng(0)
    states, absent = scattered_starts(kinetics, rng, per_face)
    found = _without_false_roots(kinetics, _descend(kinetics, states, absent))
    count = len(states) // 2
    for _ in range(_ROUNDS):
        # Roots hide between others and near them, at their scales.
        known = found[distinct(found)]
        if not 0 < len(known) <= _VERY_MANY:
            break
        first, second = (known[rng.integers(len(known), size=count)] for _ in range(2))
        share = rng.random((count, 1))
        starts = (share * first + (1 - share) * second) * np.exp(rng.normal(size=first.shape) * share**2)
        starts = np.where(starts == 0, states[1 : count + 1], starts)
        found = np.vstack([known, _descend(kinetics, starts, absent[:count], _ROUND_ITERATIONS)])
        found = _without_false_roots(kinetics, found)
        if len(distinct(found)) == len(known):
            break
    # Adding 0 turns -0.0 into 0.0.
    return found[distinct(found)] + 0.0
