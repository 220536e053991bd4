"""Choose the values of a model's conserved totals."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import SOLVER_NOISE, TINY, Array
from ...models.formulas.expr import ONE, ZERO, number
from ...models.model import Model, Total
from ..kinetics import Kinetics
from .conservation import ConservationLaw, Means, conservation_laws, holds_in_transit
from .multistart import search
from .search import find_equilibria

#: A user rounds the values in --at, so they select an equilibrium that agrees with them to this share.
_AGREEMENT = 0.05


def _held(model: Model, laws: Sequence[ConservationLaw], *states: Means) -> Model:
    """Each total takes its value from the first of the states that has all its fields."""
    totals = []
    for law in laws:
        if value := next(filter(None, map(law.value, states)), None):
            totals.append(Total(law.pivot, law.weights, value))
    return replace(model, totals=tuple(totals))


def _as_means(state: Array) -> Means:
    return [None if np.isnan(value) else number(value) for value in state]


def _agrees(state: Array, wanted: Array) -> bool:
    """With the entries of `wanted` that are not NaN."""
    return not (np.abs(state - wanted) > _AGREEMENT * np.abs(wanted)).any()


def _is_pinned(model: Model, state: Array, given: Array) -> bool:
    """Whether no other equilibrium nearby has the same values in the `given` fields."""
    matrix = Kinetics(model).jacobian(state)
    free = np.nan_to_num(matrix - np.eye(len(state)) if model.is_map else matrix)[:, ~given]
    for axis in (0, 1):
        free = free / (np.abs(free).max(axis, keepdims=True, initial=0.0) + TINY)
    return bool(np.linalg.matrix_rank(free, SOLVER_NOISE) == free.shape[1])


def _pinned_member(model: Model, laws: Sequence[ConservationLaw], wanted: Array) -> Means:
    """The member of the family of equilibria that has the given entries, if they single one out."""
    given, size = ~np.isnan(wanted), len(wanted)
    fields = [field for field in np.flatnonzero(given).tolist() if any(law.weights[field] is not ZERO for law in laws)]
    fields = fields or np.flatnonzero(given).tolist()
    if len(fields) >= len(laws) and not given.all():
        # Each law makes one equation redundant, and a given value takes its place.
        pins = [
            Total(law.pivot, tuple(ONE if i == field else ZERO for i in range(size)), number(wanted[field]))
            for law, field in zip(laws, fields, strict=False)
        ]
        states = search(Kinetics(replace(model, totals=tuple(pins))))
        for state in sorted(states, key=lambda state: ((state < 0).any(), (state == 0).sum())):
            if _agrees(state, wanted) and _is_pinned(model, state, given):
                return _as_means(state)
    return [None] * size


def on_level_set(
    model: Model, at: Mapping[str, float], start_means: Callable[[], Means], varied: Collection[int] = ()
) -> Model:
    """The model with its conserved totals held at the values that `at` gives, or else the start.

    Where `at` names only some fields of a total, it chooses among the equilibria on the start's level set if it
    agrees with one. If it does not, it stands for the equilibrium that has those values.
    """
    laws = conservation_laws(model, tuple(varied))
    if not laws:
        return model
    wanted = model.state(at)
    given = _as_means(wanted)
    if len((held := _held(model, laws, given)).totals) == len(laws):
        return held
    start = [None] * len(wanted) if any(holds_in_transit(model, law) for law in laws) else start_means()
    held = _held(model, laws, given, start)
    if len(held.totals) == len(laws) and (
        not at or any(_agrees(e.state, wanted) for e in find_equilibria(held).isolated)
    ):
        return held
    start_values = np.array([np.nan if mean is None else model.evaluate([mean])[0] for mean in start])
    return _held(
        model, laws, given, _pinned_member(model, laws, wanted), start, _pinned_member(model, laws, start_values)
    )
