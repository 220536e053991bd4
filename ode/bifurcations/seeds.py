"""Points from which continuation starts: equilibria at samples of the parameters, and those between the samples.

For the latter, many scattered points are drawn onto the solutions at once, with the parameters among the unknowns.
Each step is the shortest that solves the linearised equations (the Gauss-Newton step).
"""

from collections.abc import Callable

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array, own_units
from ...core.solvers.newton import MAX_ITERATIONS
from ..equilibria.multistart import scattered_starts, search_each
from ..equilibria.roots import newton_steps, snapped
from ..kinetics import Kinetics
from .box import ParameterBox

#: The starts on each face, for each parameter that is free.
_STARTS = 200
#: A parameter's unit in a step, as a share of its range.
_PARAMETER_UNIT = 0.2
#: The longest step, against the units. Below 1, no density changes sign.
_MAX_STEP = 0.9
#: A range may span decades, and curves crowd at its ends. So this share of the values is spread in the logarithm of
#: the distance from an end.
_NEAR_AN_END = 0.4
#: The least such distance, as a share of the range.
_CLOSEST_TO_END = 1e-4


def sampled_equilibria(box: ParameterBox, shares: Array) -> Array:
    """Rows z, from a full search at each row of shares of the ranges."""
    (lows, highs), model = box.corners, box.kinetics.model
    values, table = lows + shares * (highs - lows), np.tile(model.parameters, (len(shares), 1))
    table[:, list(box.spans)] = values
    found = search_each([Kinetics(model.at_parameters(parameters)) for parameters in table])
    return np.hstack([np.vstack(found), np.repeat(values, [len(states) for states in found], axis=0)])


def _units(box: ParameterBox, z: Array) -> Array:
    """A field that is no factor of its equation may change its sign, so its unit does not shrink with it.

    An absent field has its typical size as its unit.
    """
    (states, values), (lows, highs) = box.split(z), box.corners
    of_fields = own_units(np.abs(states) + box.sizes * (~box.kinetics.factored | (states == 0)))
    of_parameters = np.minimum(_PARAMETER_UNIT * (highs - lows), np.abs(values) + _CLOSEST_TO_END * (highs - lows))
    return np.hstack([of_fields, np.where(lows * highs < 0, _PARAMETER_UNIT * (highs - lows), of_parameters)])


@np.errstate(all="ignore")
def drawn_onto(
    box: ParameterBox, system: Callable[[Array, Array], tuple[Array, Array]], z: Array, absent: Array
) -> tuple[Array, Array]:
    """Where in the box the rows of z end, and which have converged. `system` takes such rows, and those of `absent`."""
    z, going, has_converged = z.copy(), np.arange(len(z)), np.zeros(len(z), bool)
    states, values = box.split(z)
    np.clip(values, *box.corners, out=values)
    for _ in range(MAX_ITERATIONS):
        if not len(going):
            break
        units = _units(box, z[going])
        residuals, matrices = system(z[going], absent[going])
        steps = newton_steps(matrices, residuals, units)
        lengths = np.abs(steps / units).max(1)
        z[going] += steps / np.maximum(lengths / _MAX_STEP, 1)[:, None]
        np.clip(values, *box.corners, out=values)
        # A trace of rounding would become an absent field's unit, against which no step is small.
        states *= 1 - absent
        has_converged[going] = lengths < SOLVER_NOISE
        going = going[lengths >= SOLVER_NOISE]
    return z, has_converged


def _scattered_values(box: ParameterBox, rng: np.random.Generator, count: int) -> Array:
    (lows, highs), shares = box.corners, rng.random((count, len(box.spans)))
    from_end = _CLOSEST_TO_END**shares
    # The end that is nearer to 0 is the one beside which there are decades.
    near_end = np.where(np.abs(lows) <= np.abs(highs), from_end, 1 - from_end)
    return lows + np.where(rng.random(shares.shape) < _NEAR_AN_END, near_end, shares) * (highs - lows)


@np.errstate(all="ignore")
def scattered_equilibria(box: ParameterBox, known: Array) -> tuple[Array, Array]:
    """Rows z all over the box, and their absent fields. Small closed branches draw the search too.

    Half of the starts lie within a factor of about e of the `known` states.
    """
    rng, kinetics = np.random.default_rng(0), box.kinetics
    states, absent = scattered_starts(kinetics, rng, _STARTS * len(box.spans))
    states *= own_units(box.sizes)
    if len(known):
        nearby = known[rng.integers(len(known), size=len(states))] * np.exp(rng.normal(size=states.shape))
        is_near = rng.random((len(states), 1)) < 0.5
        states, absent = np.where(is_near, nearby, states), np.where(is_near, kinetics.absent(nearby), absent)
    z = np.hstack([states * (1 - absent), _scattered_values(box, rng, len(states))])
    z, _ = drawn_onto(box, box.system, z, absent)
    states, parameters = box.split(z)[0], box.parameters(z)
    states[:] = snapped(kinetics, states, absent, parameters)
    found = kinetics.is_root(states, absent, parameters) & box.is_wanted(z)
    return z[found], absent[found]
