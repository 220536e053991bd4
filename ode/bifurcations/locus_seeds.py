"""Points on the bifurcation curves of a rectangle of two parameters, by Newton's method from many starts at once.

The equilibria form a surface over the rectangle. Scattered starts are first drawn onto it, and from there onto the
nearest curve, with both parameters among the unknowns.
"""

from functools import partial

import numpy as np

from ...core.arrays import Array, Span, own_units
from ...models.model import Model
from ..equilibria.multistart import scattered_starts, search_each
from ..kinetics import Kinetics
from .locus_equations import PARAMETERS, STATE, LocusEquations, ParameterRectangle
from .scattered import PARAMETER_UNIT, RowSystem, around_known, drawn_onto

#: Shares of both ranges at which a full search gives the equilibria near which half of the starts lie.
_SAMPLE_SHARES = ((0.03, 0.03), (0.03, 0.97), (0.97, 0.03), (0.97, 0.97), (0.47, 0.53))
#: The starts on each face.
_STARTS = 400
#: The starts for one kind of curve are limited to this many operations on matrix entries in an iteration.
_MAX_WORK = 3e7
#: However many fields there are, a kind of curve gets this many.
_MIN_STARTS = 30
#: A range may span decades, and curves crowd at its ends. So this share of the values is spread in the logarithm of
#: the distance from an end.
_NEAR_AN_END = 0.4
#: The least such distance, as a share of the range.
_CLOSEST_TO_END = 1e-4


def sampled_equilibria(model: Model, spans: dict[int, Span]) -> tuple[Array, Array]:
    """Those near the corners and at the centre, one to a row, and the parameters of each."""
    lows, highs = np.array(list(spans.values())).T
    rows = np.tile(model.parameters, (len(_SAMPLE_SHARES), 1))
    rows[:, list(spans)] = lows + np.array(_SAMPLE_SHARES) * (highs - lows)
    found = search_each([Kinetics(model.at_parameters(parameters)) for parameters in rows])
    return np.vstack(found), np.repeat(rows, [len(states) for states in found], axis=0)


def _units(rectangle: ParameterRectangle, z: Array) -> Array:
    """A field that is no factor of its equation may change its sign, so its unit does not shrink with it."""
    lows, highs = rectangle.corners
    of_fields = own_units(np.abs(z[:, STATE]) + rectangle.sizes * ~rectangle.kinetics.factored)
    of_parameters = np.minimum(
        PARAMETER_UNIT * (highs - lows), np.abs(z[:, PARAMETERS]) + _CLOSEST_TO_END * (highs - lows)
    )
    return np.hstack([of_fields, np.where(lows * highs < 0, PARAMETER_UNIT * (highs - lows), of_parameters)])


def _solutions_from(rectangle: ParameterRectangle, system: RowSystem, z: Array, absent: Array) -> tuple[Array, Array]:
    """The solutions within the rectangle that the rows of z lead to, and their absent fields."""
    z, has_arrived = drawn_onto(system, partial(_units, rectangle), z, absent, rectangle.corners)
    z[:, STATE] *= 1 - absent
    is_wanted = (np.abs(z[:, STATE]) < rectangle.far).all(1) & (rectangle.negative_too | (z[:, STATE] >= 0).all(1))
    return z[has_arrived & is_wanted], absent[has_arrived & is_wanted]


def _scattered_values(rectangle: ParameterRectangle, rng: np.random.Generator, count: int) -> Array:
    lows, highs = rectangle.corners
    shares = rng.random((count, 2))
    from_end = _CLOSEST_TO_END**shares
    # The end that is nearer to 0 is the one beside which there are decades.
    near_end = np.where(np.abs(lows) <= np.abs(highs), from_end, 1 - from_end)
    return lows + np.where(rng.random((count, 2)) < _NEAR_AN_END, near_end, shares) * (highs - lows)


@np.errstate(all="ignore")
def surface_points(rectangle: ParameterRectangle, known: Array) -> tuple[Array, Array]:
    """Equilibria all over the rectangle, as rows z and their absent fields. `known` has some states in rows."""
    rng, kinetics = np.random.default_rng(0), rectangle.kinetics
    states, absent = scattered_starts(kinetics, rng, _STARTS)
    states *= rectangle.sizes
    if len(known):
        nearby, is_near = around_known(rng, known, len(states))
        states, absent = np.where(is_near, nearby, states), np.where(is_near, kinetics.absent(nearby), absent)
    z = np.hstack([states * (1 - absent), _scattered_values(rectangle, rng, len(states))])
    return _solutions_from(
        rectangle, lambda z, absent: LocusEquations(rectangle, "fold", absent).conditions(z), z, absent
    )


@np.errstate(all="ignore")
def curve_points(rectangle: ParameterRectangle, kind: str, z: Array, absent: Array) -> Array:
    """Rows z that solve the equations of this kind of curve, from those of `surface_points`."""
    size = rectangle.kinetics.size
    order = size if kind in ("fold", "flip") else size * (size - 1) // 2
    count = max(int(_MAX_WORK / (z.shape[1] * order**3)), _MIN_STARTS)
    found, _ = _solutions_from(
        rectangle, lambda z, absent: LocusEquations(rectangle, kind, absent).system(z), z[:count], absent[:count]
    )
    return found
