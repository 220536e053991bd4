"""The uniform states from which patterns are sought."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.model import Model
from ...ode.equilibria import choose_equilibrium, find_equilibria
from ...ode.kinetics import Kinetics


def chosen_rest(model: Model, at: Mapping[str, float]) -> list[Array]:
    return [choose_equilibrium(model, at).state]


def _is_odd(kinetics: Kinetics) -> bool:
    """Whether -u solves it with u, so that the fields are amplitudes and no densities."""
    states = np.random.default_rng(0).uniform(0.1, 1, (3, kinetics.size))
    return np.allclose(kinetics.rates(states), -kinetics.rates(-states), atol=0)


def other_rests(model: Model, at: Mapping[str, float]) -> list[Array]:
    """None if the user has chosen one. A pattern about an absent species would be negative, so those are left out."""
    if at:
        return []
    kinetics, states = Kinetics(model), [found.state for found in find_equilibria(model).isolated]
    with suppress(InputError):
        (chosen,) = chosen_rest(model, at)
        states = [state for state in states if not np.allclose(state, chosen, atol=0)]
    if _is_odd(kinetics):
        return [state for state in states if (state >= 0).all()]
    return [state for state in states if (state > 0).all()]
