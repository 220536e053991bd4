"""Points on the bifurcation curves of a rectangle of two parameters, by Newton's method from many starts at once.

The equilibria form a surface over the rectangle. Scattered starts are first drawn onto it, and from there onto the
nearest curve, with both parameters among the unknowns. Each step is the shortest that solves the linearised equations.
"""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, Span, own_units
from ...models.model import Model
from ..equilibria.multistart import scattered_starts, search_each
from ..equilibria.roots import newton_steps
from ..kinetics import Kinetics
from .locus_equations import PARAMETERS, STATE, LocusEquations, Plane

#: Shares of both ranges at which a full search gives the equilibria near which half of the starts lie.
_SAMPLE_SHARES = ((0.03, 0.03), (0.03, 0.97), (0.97, 0.03), (0.97, 0.97), (0.47, 0.53))
#: The starts on each face.
_STARTS = 400
#: The starts for one kind of curve are limited to this many operations on matrix entries in an iteration.
_MOST_WORK = 3e7
_FEWEST_STARTS = 30
#: A range may span decades, and curves crowd at its ends. So this share of the values is spread in the logarithm of
#: the distance from an end.
_NEAR_AN_END = 0.4
_CLOSEST_TO_END = 1e-4
#: A parameter's unit in a step, as a share of its range.
_PARAMETER_UNIT = 0.2
#: The longest step, against the units. Below 1, no density changes sign.
_LONGEST_STEP = 0.9
#: Enough to cross several decades in such steps.
_ITERATIONS = 40
#: A step below this ends the iteration. The continuation's own corrector does the rest.
_CONVERGED = 1e-9

#: From rows of z and of absent fields to the residuals and their Jacobians.
_System = Callable[[Array, Array], tuple[Array, Array]]


def sampled_equilibria(model: Model, spans: dict[int, Span]) -> tuple[Array, Array]:
    """Those near the corners and at the centre, one to a row, and the parameters of each."""
    lows, highs = np.array(list(spans.values())).T
    rows = np.tile(model.parameters, (len(_SAMPLE_SHARES), 1))
    rows[:, list(spans)] = lows + np.array(_SAMPLE_SHARES) * (highs - lows)
    found = search_each([Kinetics(model.at_parameters(parameters)) for parameters in rows])
    return np.vstack(found), np.repeat(rows, [len(states) for states in found], axis=0)


def _units(plane: Plane, z: Array) -> Array:
    """A field that is no factor of its equation may change its sign, so its unit does not shrink with it."""
    lows, highs = plane.corners
    of_fields = own_units(np.abs(z[:, STATE]) + plane.sizes * ~plane.kinetics.factored)
    of_parameters = np.minimum(
        _PARAMETER_UNIT * (highs - lows), np.abs(z[:, PARAMETERS]) + _CLOSEST_TO_END * (highs - lows)
    )
    return np.hstack([of_fields, np.where(lows * highs < 0, _PARAMETER_UNIT * (highs - lows), of_parameters)])


def _drawn_onto(plane: Plane, system: _System, z: Array, absent: Array) -> tuple[Array, Array]:
    """The solutions within the rectangle that the rows of z lead to, and their absent fields."""
    z, (lows, highs) = z.copy(), plane.corners
    going, has_arrived = np.arange(len(z)), np.zeros(len(z), bool)
    for _ in range(_ITERATIONS):
        if not len(going):
            break
        units = _units(plane, z[going])
        residuals, matrices = system(z[going], absent[going])
        steps = newton_steps(matrices, residuals, units)
        lengths = np.abs(steps / units).max(1)
        z[going] += steps / np.maximum(lengths / _LONGEST_STEP, 1)[:, None]
        z[:, PARAMETERS] = np.clip(z[:, PARAMETERS], lows, highs)
        has_arrived[going] = lengths < _CONVERGED
        going = going[lengths >= _CONVERGED]
    z[:, STATE] *= 1 - absent
    is_wanted = (np.abs(z[:, STATE]) < plane.far).all(1) & (plane.negative_too | (z[:, STATE] >= 0).all(1))
    return z[has_arrived & is_wanted], absent[has_arrived & is_wanted]


def _scattered_values(plane: Plane, rng: np.random.Generator, count: int) -> Array:
    lows, highs = plane.corners
    shares = rng.random((count, 2))
    from_end = _CLOSEST_TO_END**shares
    # The end that is nearer to 0 is the one beside which there are decades.
    near_end = np.where(np.abs(lows) <= np.abs(highs), from_end, 1 - from_end)
    return lows + np.where(rng.random((count, 2)) < _NEAR_AN_END, near_end, shares) * (highs - lows)


@np.errstate(all="ignore")
def surface_points(plane: Plane, known: Array) -> tuple[Array, Array]:
    """Equilibria all over the rectangle, as rows z and their absent fields. `known` has some states in rows."""
    rng, kinetics = np.random.default_rng(0), plane.kinetics
    states, absent = scattered_starts(kinetics, rng, _STARTS)
    states *= plane.sizes
    if len(known):
        # Half of the starts lie within a factor of about e of known equilibria, on the same face.
        nearby = known[rng.integers(len(known), size=len(states))] * np.exp(rng.normal(size=states.shape))
        is_near = rng.random((len(states), 1)) < 0.5
        states, absent = np.where(is_near, nearby, states), np.where(is_near, kinetics.absent(nearby), absent)
    z = np.hstack([states * (1 - absent), _scattered_values(plane, rng, len(states))])
    return _drawn_onto(plane, lambda z, absent: LocusEquations(plane, "fold", absent).conditions(z), z, absent)


@np.errstate(all="ignore")
def curve_points(plane: Plane, kind: str, z: Array, absent: Array) -> Array:
    """Rows z that solve the equations of this kind of curve, from those of `surface_points`."""
    size = plane.kinetics.size
    order = size if kind in ("fold", "flip") else size * (size - 1) // 2
    count = max(int(_MOST_WORK / (z.shape[1] * order**3)), _FEWEST_STARTS)
    found, _ = _drawn_onto(
        plane, lambda z, absent: LocusEquations(plane, kind, absent).system(z), z[:count], absent[:count]
    )
    return found
