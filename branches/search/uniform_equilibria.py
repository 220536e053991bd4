"""The uniform states from which patterns are sought."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.model import Model
from ...models.signs import TRIAL_STATES
from ...ode.equilibria.search import choose_equilibrium, find_equilibria
from ...ode.kinetics import Kinetics
from ...ode.sizes import DECADES


def chosen_equilibrium(model: Model, at: Mapping[str, float]) -> list[Array]:
    return [choose_equilibrium(model, at).state]


def _is_odd(kinetics: Kinetics) -> bool:
    """Whether -u solves it with u, so that the fields are amplitudes and no densities."""
    states = 10 ** np.random.default_rng(0).uniform(-DECADES, DECADES, (TRIAL_STATES, kinetics.size))
    with np.errstate(all="ignore"):
        rates, mirrored = kinetics.rates(states), -kinetics.rates(-states)
    return np.allclose(rates, mirrored, atol=0, equal_nan=True)


def other_equilibria(model: Model, at: Mapping[str, float]) -> list[Array]:
    """None if the user has chosen one. A pattern about an absent species would be negative, so those are left out."""
    if at:
        return []
    kinetics, states = Kinetics(model), [found.state for found in find_equilibria(model).isolated]
    with suppress(InputError):
        (chosen,) = chosen_equilibrium(model, at)
        states = [state for state in states if not np.allclose(state, chosen, atol=0)]
    if _is_odd(kinetics):
        return [state for state in states if (state >= 0).all()]
    return [state for state in states if (state > 0).all()]
