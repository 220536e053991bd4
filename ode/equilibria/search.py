"""Equilibria of the uniform reduction: finding them, telling isolated ones from a continuum, and choosing one.

They come from a search (`multistart`) and, where a proof is wanted, from exact elimination (`elimination`).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, SOLVER_NOISE, Array, own_units
from ...core.errors import MAX_DESCRIBED, InputError
from ...models.model import Model
from ..kinetics import Kinetics
from .conservation import conservation_laws
from .elimination import candidates
from .multistart import may_be_spurious, search, search_each
from .roots import distinct, is_singular, polish
from .stability import Equilibrium, classify

#: A periodic equation has infinitely many, so only those nearest the origin are listed.
_MAX_LISTED = 100
#: The size that stands for an entry of 0, where a relative change or a logarithm needs one.
_SIZE_OF_ZERO = 1e-3
#: To see whether a singular equilibrium lies on a continuum, it is perturbed by this share.
_PERTURBATION = 1e-2
#: That is done so many times, since one random direction may be nearly normal to the continuum.
_PERTURBATIONS = 3
#: A neighbour on a continuum is at least this relative distance away, which is beyond a multiple root's scatter,
_NEIGHBOUR_FROM = 3e-4
#: and at most this, or it is another equilibrium.
_NEIGHBOUR_TO = 20 * _PERTURBATION
#: Newton's method finds a multiple root as a cluster of states, of at most this relative radius.
_CLUSTER_RADIUS = 1e-3
#: There an entry of 0 is measured against this share of its field's largest value.
_ZERO_SHARE = 1e-4
#: Beyond this size or its inverse, rounding flattens saturating terms into false families of roots.
_LARGEST_MEMBER = 1e6
#: How often the given entries are put back while Newton's method moves the others along a continuum.
_PROJECTIONS = 30


@dataclass(frozen=True)
class Equilibria:
    isolated: tuple[Equilibrium, ...]
    #: Whether it is proven that there are no others.
    complete: bool
    #: A member of a curve or surface of equilibria, if there is one.
    continuum: Array | None = None
    truncated: bool = False
    #: Whether there are several, without proof, and all are singular. So are the false roots that rounding makes.
    may_all_be_spurious: bool = False

    def listed(self, negative_too: bool = False) -> list[Equilibrium]:
        return [e for e in self.isolated if negative_too or (e.state >= 0).all()]

    def hidden(self, negative_too: bool = False) -> Array:
        """The states that `listed` leaves out, one to a row."""
        return np.array([e.state for e in self.isolated if not negative_too and (e.state < 0).any()])


def _on_continuum(kinetics: Kinetics, states: Array) -> Array:
    """A continuum may end on an axis, so absent fields whose growth rate is exactly zero are perturbed too."""
    absent = kinetics.absent(states)
    still_absent = np.where(kinetics.evaluate(kinetics.expressions.conditions, states) != 0, absent, 0.0)
    result = _has_neighbours(kinetics, states, absent)
    if (still_absent != absent).any():
        result |= _has_neighbours(kinetics, states, still_absent)
    return result


def _has_neighbours(kinetics: Kinetics, states: Array, absent: Array) -> Array:
    """Whether Newton's method, started a little away in some direction, settles somewhere else."""
    rng = np.random.default_rng(0)
    result = np.zeros(len(states), bool)
    sizes = own_units(states, _SIZE_OF_ZERO)
    suspect = is_singular(kinetics, states, absent, sizes)
    if not suspect.any():
        return result
    for _ in range(_PERTURBATIONS):
        perturbed = states + _PERTURBATION * sizes * rng.normal(size=states.shape) * (1 - absent)
        moved, found = polish(kinetics, perturbed[suspect], absent[suspect])
        distance = (np.abs(moved - states[suspect]) / sizes[suspect]).max(-1)
        result[suspect] |= found & (distance > _NEIGHBOUR_FROM) & (distance < _NEIGHBOUR_TO)
    return result


def _merged(kinetics: Kinetics, states: Array) -> Array:
    """One state for each multiple root, which Newton's method finds as a small cluster. Exact zeros are preferred."""
    states = states[np.argsort((states != 0).sum(-1), kind="stable")]
    sizes = np.abs(states).max(0, initial=0.0)
    units_of_zero = _ZERO_SHARE * np.where(sizes > SOLVER_NOISE, sizes, _SIZE_OF_ZERO)

    def is_same_root(state: Array, other: Array) -> bool:
        units, middle = np.where(other == 0, units_of_zero, np.abs(other)), (state + other) / 2
        is_close = (np.abs(state - other) < _CLUSTER_RADIUS * units).all()
        return bool(is_close and kinetics.is_equilibrium(middle))

    kept: list[Array] = []
    for state in states:
        if not any(is_same_root(state, other) for other in kept):
            kept.append(state)
    return np.array(kept).reshape(-1, kinetics.size)


def _representative(members: Array) -> Array | None:
    """The member of a continuum to show: without negative entries if possible, and with sizes nearest to 1."""
    sizes = np.abs(members)
    members = members[((sizes < _LARGEST_MEMBER) & ((sizes > 1 / _LARGEST_MEMBER) | (sizes == 0))).all(-1)]
    if not len(members):
        return None
    decades = np.abs(np.log10(np.abs(members) + _SIZE_OF_ZERO)).sum(-1)
    return members[np.lexsort((decades, (members < 0).any(-1)))[0]]


@lru_cache(maxsize=64)
def find_equilibria(model: Model, prove: bool = False) -> Equilibria:
    """All equilibria that a search finds or, with `prove` and rational equations, all that there are."""
    assert model.is_homogeneous
    kinetics = Kinetics(model)
    possible = candidates(kinetics) if prove else None
    states = search(kinetics)
    if possible is not None and len(possible.states):
        exact = possible.states[kinetics.is_root(possible.states, possible.absent)]
        states = np.vstack([exact, states])
        states = states[distinct(states)]
    return _classified(kinetics, states, complete=possible is not None)


def find_equilibria_of_samples(models: list[Model]) -> list[Equilibria]:
    """For one model at several sets of parameters, with fewer starts for each."""
    samples = [Kinetics(model) for model in models]
    return [_classified(*pair, complete=False) for pair in zip(samples, search_each(samples), strict=True)]


def _classified(kinetics: Kinetics, states: Array, complete: bool) -> Equilibria:
    model = kinetics.model
    on_continuum = np.ones(len(states), bool)
    # A total that is not held can take any value, so that no equilibrium is isolated.
    if len(states) and len(model.totals) >= len(conservation_laws(replace(model, totals=()))):
        on_continuum = _on_continuum(kinetics, states)
    member = _representative(states[on_continuum])
    states = _merged(kinetics, states[~on_continuum])
    truncated = len(states) > _MAX_LISTED
    states = states[np.argsort(np.abs(states).max(-1), kind="stable")[:_MAX_LISTED]]
    isolated = tuple(classify(kinetics, state) for state in sorted(states, key=tuple))
    is_doubtful = len(states) > 1 and not complete and bool(may_be_spurious(kinetics, states).all())
    return Equilibria(isolated, complete, member, truncated, is_doubtful)


def nearest_equilibrium(model: Model, at: Mapping[str, float]) -> Equilibrium:
    kinetics, target = Kinetics(model), model.state(at)
    found = find_equilibria(model)
    states = [e.state for e in found.isolated]
    guess = np.where(np.isnan(target), 1.0 if found.continuum is None else found.continuum, target)[None]
    # Newton's method from the target also reaches members of a continuum.
    for _ in range(_PROJECTIONS if np.isnan(target).any() and found.continuum is not None else 1):
        guess, converged = polish(kinetics, np.where(np.isnan(target), guess, target), kinetics.absent(guess))
    states += list(guess[converged])
    if not states:
        raise InputError("the uniform reduction has no equilibrium that Mottle can find")
    squares = np.nansum((np.array(states) - target) ** 2, axis=1)
    tied = [states[i] for i in np.flatnonzero(squares <= squares.min() + ACCUMULATED_ROUNDING**2)]
    return classify(kinetics, min(tied, key=lambda state: (state < 0).any()))


def choose_equilibrium(model: Model, at: Mapping[str, float] | None = None) -> Equilibrium:
    """The one nearest to `at`, else the only positive one, else the only stable positive one."""
    if at:
        return nearest_equilibrium(model, at)
    found = find_equilibria(model)
    advice = "Choose with --at FIELD=VALUE,... or a table [at]"
    if found.continuum is not None and (found.continuum > 0).all():
        raise InputError(f"the equilibria form a continuum, with {model.describe(found.continuum)}. {advice}")
    positive = [e for e in found.isolated if (e.state > 0).all()]
    for group in (positive, [e for e in positive if e.stable], found.isolated):
        if len(group) == 1 and (positive or found.continuum is None):
            return group[0]
    if not found.isolated:
        raise InputError(
            "the uniform reduction has no isolated equilibrium that the search can find. If you know one, or mottle "
            "equilibria lists one, give it with --at FIELD=VALUE,... or a table [at]"
        )
    shown = positive or found.listed() or list(found.isolated)
    listing = "; ".join(f"{model.describe(e.state)} ({e.kind})" for e in shown[:MAX_DESCRIBED])
    problem = "several equilibria have" if positive else "no equilibrium has"
    raise InputError(f"{problem} all fields positive. {advice}. Candidates: {listing}")
