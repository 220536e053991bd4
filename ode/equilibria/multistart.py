"""Search for all equilibria by Newton's method from many scattered starts (multistart).

The starts move together, as the rows of one array. A step of a few hundred rows costs mostly NumPy's overhead, so the
searches at several sets of parameters share their steps too.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import RUN_OFF, Array, own_units
from ..kinetics import Kinetics
from ..sizes import DECADES, usual_nonlinear_sizes
from .roots import (
    DOUBLE_ROOT_ERROR,
    MAX_ROOTS,
    POLISHING_ITERATIONS,
    distinct,
    is_singular,
    newton_steps,
    polish,
    snapped,
)

#: Starts that leave the range from 1/_LARGEST to _LARGEST are lost, or have reached an axis.
_LARGEST = 10.0**DECADES
#: Before polishing, roots that agree to this share are one.
_SAME_ROUGH_ROOT = 1e-5

# How a start's steps are damped. Steps in logarithms cross decades quickly, and keep signs.
#: In logarithms, with each entry clipped.
_CLIPPED = 0
#: In logarithms, with the whole step shortened.
_SHORTENED = 1
#: Plain steps, which reach roots on the axes and beyond them.
_UNDAMPED = 2
_STRATEGIES = (_CLIPPED, _SHORTENED, _UNDAMPED)
#: The longest step in a logarithm, for an entry that is clipped.
_CLIPPED_AT = 2
#: The same for a step that is shortened as a whole.
_SHORTENED_TO = 1.5
#: After the last damped iteration, a start whose relative step is below this is still handed over to plain Newton.
_NEARLY_CONVERGED = 1e-2
#: A damped start needs this many to cross 40 decades.
_DAMPED_ITERATIONS = 70
#: Halvings of the gap between neighbouring starts, which leave it far inside the reach of Newton's method.
_BISECTIONS = 30

#: The starts that move together are limited to this many matrix entries in all.
_MAX_WORK = 12_000_000
#: The fixed cost of a start counts as so many more fields.
_OVERHEAD_FIELDS = 12
#: Within that limit each face gets this many starts, which is 20 for each pair of a spread and a strategy.
_STARTS_PER_FACE = 240
#: At one of several samples of a parameter they can be fewer, since continuation finds the rest.
_STARTS_AT_A_SAMPLE = 80
#: With up to this many factored fields the faces are taken in turn, and beyond that at random.
_MAX_IN_TURN = 10
#: Starts spread over one of these numbers of decades on either side of 1.
_SPREADS = (1.0, 2.5, 6.0, 15.0)
#: The share of the starts that is moved to the interior, where coexistence lies.
_INTERIOR = 0.25
#: The share whose fields are all of like size, as in a model without units.
_LIKE_SIZED = 0.3
#: The share that has negative entries.
_WITH_NEGATIVES = 0.35
#: In such a start, the share of the entries that are negative.
_NEGATIVE_ENTRIES = 0.6
#: The share of the entries that are 0 although their field is not factored.
_ZERO_ENTRIES = 0.1
#: The search goes on between the known roots and among the stalled starts for this many rounds. Once it has a root, a
#: round that finds nothing new ends it.
_ROUNDS = 3
#: Stalled starts are ranked by size, from 0 to 1. The ranks of a pair differ by at most twice one of these.
_RANK_SPREADS = (0.1, 0.5)
#: The starts of those rounds have the right scales already, and need fewer iterations.
_ROUND_ITERATIONS = 30


class _Starts(NamedTuple):
    states: Array
    absent: Array

    def followed_by(self, states: Array, absent: Array) -> "_Starts":
        return _Starts(np.vstack([self.states, states]), np.vstack([self.absent, absent]))


class _NewtonOutcome(NamedTuple):
    roots: Array
    #: Where the starts are that have neither converged nor been lost.
    stalled: _Starts


def _max_starts(kinetics: Kinetics) -> int:
    return _MAX_WORK // (kinetics.size + _OVERHEAD_FIELDS) ** 2


def scattered_starts(kinetics: Kinetics, rng: np.random.Generator, per_face: int) -> _Starts:
    """The origin, and starts over 30 decades, most of them positive; and each one's absent fields."""
    size, factored = kinetics.size, int(kinetics.factored.sum())
    count = min(per_face * 2**factored, _max_starts(kinetics))

    def chance(share: float, columns: int = 1) -> Array:
        return rng.random((count, columns)) < share

    absent = np.zeros((count, size))
    if factored <= _MAX_IN_TURN:
        # The bits of a face's number say which fields are absent. Each face gets a start of each strategy.
        faces = np.arange(count) // len(_STRATEGIES)
        absent[:, kinetics.factored] = (faces[:, None] >> np.arange(factored)) & 1
    else:
        absent[:, kinetics.factored] = chance(0.5, factored)
    absent[chance(_INTERIOR)[:, 0]] = 0
    spread, like_sized = rng.choice(_SPREADS, (count, 1)), chance(_LIKE_SIZED)
    together = rng.uniform(-1, 1, (count, 1)) * spread + rng.normal(size=(count, size))
    states = 10 ** np.where(like_sized, together, rng.uniform(-1, 1, (count, size)) * spread)
    states *= np.where(chance(_WITH_NEGATIVES) & chance(_NEGATIVE_ENTRIES, size), -1, 1)
    states[chance(_ZERO_ENTRIES, size) & ~kinetics.factored] = 0.0
    return _Starts(np.vstack([np.zeros(size), states]), np.vstack([np.zeros(size), absent]))


def _with_bracketed(kinetics: Kinetics, starts: _Starts) -> _Starts:
    """With one field, a change of sign between two starts brackets a root. Bisection finds it however steep it is."""
    if kinetics.size > 1:
        return starts

    def signs(values: Array) -> Array:
        return np.sign(kinetics.evaluate(kinetics.expressions.conditions, values[:, None])[:, 0])

    ordered = np.unique(starts.states)
    changes = np.flatnonzero(signs(ordered[:-1]) * signs(ordered[1:]) < 0)
    low, high = ordered[changes], ordered[changes + 1]
    sign_at_low = signs(low)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = signs(middle) == sign_at_low
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return starts.followed_by(high[:, None], np.zeros((len(high), 1)))


def _starts_between(known: Array, scattered: _Starts, rng: np.random.Generator) -> _Starts:
    """Roots hide between others and near them, at their scales."""
    count = len(scattered.states) // 2
    first, second = (known[rng.integers(len(known), size=count)] for _ in range(2))
    share = rng.random((count, 1))
    states = (share * first + (1 - share) * second) * np.exp(rng.normal(size=first.shape) * share**2)
    return _Starts(np.where(states == 0, scattered.states[1 : count + 1], states), scattered.absent[:count])


def _starts_among(stalled: _Starts, most: int, rng: np.random.Generator) -> _Starts:
    """Newton's method can circle a root without entering its basin. Chords between such starts cross the basin."""
    count = min(most, len(stalled.states) ** 2)
    if not count:
        return stalled
    # A chord to a start that is decades further out would lie out there. The fields' units do not change this order.
    by_size = np.argsort(np.log(own_units(stalled.states)).sum(1))
    ranks = rng.random(count) + rng.choice(_RANK_SPREADS, count) * rng.uniform(-1, 1, (2, count))
    first, second = by_size[(ranks * len(by_size)).astype(int).clip(0, len(by_size) - 1)]
    share = rng.random((count, 1))
    states = share * stalled.states[first] + (1 - share) * stalled.states[second]
    return _Starts(states, stalled.absent[first] * stalled.absent[second])


def _damped_step(
    kinetics: Kinetics, states: Array, absent: Array, parameters: Array, strategies: Array
) -> tuple[Array, Array, Array]:
    """The next states, the size of each full step in relative terms, and which entries moved freely."""
    residual, matrix = kinetics.face_system(states, absent, parameters)
    steps = newton_steps(matrix, residual, own_units(states)) * (1 - absent)
    relative = steps / np.where(states == 0, 1.0, states)
    longest = np.abs(relative).max(-1)
    shortened = relative * np.minimum(1, _SHORTENED_TO / longest[:, None])
    in_logs = np.where(strategies[:, None] == _CLIPPED, np.clip(relative, -_CLIPPED_AT, _CLIPPED_AT), shortened)
    free = (strategies[:, None] == _UNDAMPED) | (states == 0)
    return np.where(free, states + steps, states * np.exp(np.nan_to_num(in_logs))), longest, free


def _polished(kinetics: Kinetics, states: Array, absent: Array) -> Array:
    """The equilibria among states that have converged."""
    roots_first = np.argsort(~kinetics.is_root(states, absent), kind="stable")
    chosen = roots_first[distinct(states[roots_first], _SAME_ROUGH_ROOT)]
    states, found = polish(kinetics, states[chosen], absent[chosen], iterations=POLISHING_ITERATIONS)
    return snapped(kinetics, states, absent[chosen])[found]


def _damped_newton(samples: list[Kinetics], starts: list[_Starts], iterations: int) -> list[_NewtonOutcome]:
    """Damped Newton from each sample's starts."""
    table = np.array([kinetics.model.parameters for kinetics in samples])
    absent = np.vstack([own.absent for own in starts])
    states = np.vstack([own.states for own in starts]) * (1 - absent)
    owners = np.repeat(np.arange(len(samples)), [len(own.states) for own in starts])
    all_strategies = np.concatenate([np.arange(len(own.states)) % len(_STRATEGIES) for own in starts])
    # The indices of the rows that still move, and of those that have converged, in the order of their convergence.
    active, converged = np.arange(len(states)), []
    stalled = active[:0]
    for remaining in range(iterations, 0, -1):
        faces, strategies = absent[active], all_strategies[active]
        parameters = table[owners[active]] if len(samples) > 1 else table[0]
        moved, longest, free = _damped_step(samples[0], states[active], faces, parameters, strategies)
        vanished = np.abs(moved) < 1 / _LARGEST
        alive = np.isfinite(longest) & (np.abs(moved) < _LARGEST).all(-1) & (~vanished | free).all(-1)
        # One that converges to an axis is handed over too, and plain Newton puts it there.
        done = (longest < DOUBLE_ROOT_ERROR) | ((vanished & (faces == 0)).any(-1) & free.all(-1))
        if remaining == 1:
            stalled = active[alive & ~done]
            done |= (strategies == _UNDAMPED) | (longest < _NEARLY_CONVERGED)
        states[active] = np.where(vanished & done[:, None], 0.0, moved)
        converged.append(active[done & alive])
        active = active[alive & ~done]
        if not len(active):
            break

    def of_sample(i: int, rows: Array) -> _Starts:
        own = rows[owners[rows] == i]
        return _Starts(states[own], absent[own])

    rows = np.concatenate(converged)
    return [_NewtonOutcome(_polished(own, *of_sample(i, rows)), of_sample(i, stalled)) for i, own in enumerate(samples)]


def may_be_spurious(kinetics: Kinetics, roots: Array) -> Array:
    """Far out, the highest powers drown all other terms, and any point where they cancel passes for a singular root."""
    # The origin is never far out, and gives no units in which to judge it.
    return is_singular(kinetics, roots, kinetics.absent(roots), own_units(roots)) & roots.any(1)


def _true_roots(kinetics: Kinetics, roots: Array) -> Array:
    """Without the singular roots that lie far beyond all regular ones."""
    is_suspect = may_be_spurious(kinetics, roots)
    if is_suspect.any() and not is_suspect.all():
        regular = roots[~is_suspect]
        sizes = np.maximum(np.abs(regular).max(0), usual_nonlinear_sizes(kinetics, regular))
        # A singular root that lies so far beyond all regular ones is an effect of rounding.
        roots = roots[~(is_suspect & ((np.abs(roots) > RUN_OFF * sizes) & (sizes > 0)).any(1))]
    # Adding 0 turns -0.0 into 0.0.
    return roots[distinct(roots)] + 0.0


@np.errstate(all="ignore")
def _search_together(samples: list[Kinetics], scattered: _Starts, rng: np.random.Generator) -> list[Array]:
    reached = _damped_newton(
        samples, [_with_bracketed(kinetics, scattered) for kinetics in samples], _DAMPED_ITERATIONS
    )
    found = [_true_roots(kinetics, own.roots) for kinetics, own in zip(samples, reached, strict=True)]
    unfinished, count = list(range(len(samples))), len(scattered.states) // 2
    for _ in range(_ROUNDS):
        if not (searched := [i for i in unfinished if len(found[i]) < MAX_ROOTS]):
            break
        starts = [_starts_among(reached[i].stalled, count, rng) for i in searched]
        if len(pool := np.vstack(found)):
            between = [_starts_between(found[i] if len(found[i]) else pool, scattered, rng) for i in searched]
            starts = [own.followed_by(*more) for own, more in zip(between, starts, strict=True)]
        if len(pool) and len(samples) > 1:
            # A root with a small basin that one sample has hit is a good start at the others.
            pool = rng.permutation(pool[distinct(pool)])[:count]
            starts = [own.followed_by(pool, samples[0].absent(pool)) for own in starts]
        unfinished = []
        for i, own in zip(
            searched, _damped_newton([samples[i] for i in searched], starts, _ROUND_ITERATIONS), strict=True
        ):
            known, found[i] = found[i], _true_roots(samples[i], np.vstack([found[i], own.roots]))
            if len(found[i]) != len(known) or not len(found[i]):
                unfinished.append(i)
    return found


def search_each(samples: list[Kinetics], per_face: int = _STARTS_AT_A_SAMPLE) -> list[Array]:
    """`search` for one model at several sets of parameters."""
    rng = np.random.default_rng(0)
    scattered = scattered_starts(samples[0], rng, per_face)
    together = max(_max_starts(samples[0]) // len(scattered.states), 1)
    groups = [samples[first : first + together] for first in range(0, len(samples), together)]
    return [roots for group in groups for roots in _search_together(group, scattered, rng)]


def search(kinetics: Kinetics) -> Array:
    """The distinct equilibria that a seeded search finds, one to a row."""
    return search_each([kinetics], _STARTS_PER_FACE)[0]
