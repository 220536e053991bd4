"""Which fields of the uniform reduction cannot cross zero, and what to say of states that are left out as negative."""

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array, Span
from ...models.formulas.calculus import magnitudes
from ...models.model import Model
from ..kinetics import Kinetics

#: So many random states are tried, which takes hardly longer than one.
_TRIALS = 400
#: Each is spread over one of these numbers of decades on either side of 1.
_DECADES = (1.0, 3.0, 8.0)
#: A varied parameter is tried at this many values, its range's ends among them.
_PARAMETER_VALUES = 9


def keeps_sign(model: Model, spans: dict[int, Span] | None = None) -> Array:
    """For each field, whether its rate is never negative where it is zero (quasi-positivity), by random trials.

    The other fields are non-negative in the trials, except those already found to cross zero.
    """
    kinetics, rng, size = Kinetics(model), np.random.default_rng(0), len(model.fields)
    rates = kinetics.expressions.rates
    states = 10 ** (rng.uniform(-1, 1, (_TRIALS, size)) * rng.choice(_DECADES, (_TRIALS, 1)))
    signs, parameters = rng.choice([-1, 1], states.shape), np.tile(model.parameters, (_TRIALS, 1))
    for index, (low, high) in (spans or {}).items():
        parameters[:, index] = rng.choice(np.linspace(low, high, _PARAMETER_VALUES), _TRIALS)

    def crosses(field: int) -> bool:
        trials = np.where(keeps, states, signs * states)
        trials[:, field] = 0.0
        rate, terms = kinetics.evaluate((rates[field], *magnitudes([rates[field]])), trials, parameters).T
        return bool((rate < -ACCUMULATED_ROUNDING * terms).any())

    keeps = np.ones(size, bool)
    while crossing := [field for field in np.flatnonzero(keeps & ~kinetics.factored).tolist() if crosses(field)]:
        keeps[crossing] = False
    return keeps


def about_hidden(
    model: Model, hidden: Array, subject: str, spans: dict[int, Span] | None = None
) -> tuple[list[str], list[str]]:
    """Notes and warnings on the `hidden` states, one to a row. `subject` counts them, as in "2 equilibria are"."""
    if not len(hidden):
        return [], []
    message = f"{subject} left out for having negative entries"
    crossing = (hidden < 0).any(0) & ~keeps_sign(model, spans)
    if not crossing.any():
        return [f"{message}; --all includes them"], []
    name = model.fields[int(np.argmax(crossing))]
    return [], [f"{message}, although the equations let '{name}' turn negative. Use --all to include them"]


def counted(count: int) -> str:
    return "1 equilibrium is" if count == 1 else f"{count} equilibria are"
