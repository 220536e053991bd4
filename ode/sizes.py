"""A characteristic scale for each field. It comes from the equations, and so changes only with the field's unit.

An equilibrium at 0 says nothing of the units. But there is a distance from it at which the linearisation fails, because
an eigenvalue has moved by a good part of itself. Fields that enter linearly get their sizes from their couplings.
"""

import numpy as np

from ..core.arrays import SOLVER_NOISE, Array
from ..core.matrices import eigenvalues
from .kinetics import Kinetics

#: The linearisation has failed once an eigenvalue has moved by this share of itself.
_EIGENVALUE_SHIFT = 0.5
#: In any sensible units, a field lies within this many decades of 1.
DECADES = 40
#: Bisections of that range, which give a distance to 5%.
_BISECTIONS = 12
#: Enough states for a median that the few near a bifurcation do not spoil.
_MAX_STATES = 7


def _slopes(kinetics: Kinetics, states: Array, parameters: Array) -> Array:
    """The Jacobian of a flow's rates, or of a map's change in one step."""
    return kinetics.jacobian(states, parameters) - kinetics.model.is_map * np.eye(kinetics.size)


def _linear_ranges(kinetics: Kinetics, state: Array, parameters: Array, least_rate: float) -> Array:
    """How far each field alone can move before the linearisation fails; inf if it never does."""
    values = eigenvalues(_slopes(kinetics, state, parameters))
    # The eigenvalue of a conserved total is zero but for rounding.
    allowed = _EIGENVALUE_SHIFT * np.maximum(np.abs(values), max(least_rate, SOLVER_NOISE * np.abs(values).max()))
    directions = np.vstack([np.eye(kinetics.size), -np.eye(kinetics.size)])
    low, high = np.full(len(directions), -float(DECADES)), np.full(len(directions), float(DECADES))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        moved = eigenvalues(_slopes(kinetics, state + 10 ** middle[:, None] * directions, parameters))
        gaps = np.abs(moved[:, :, None] - values)
        holds = (gaps.min(1) <= allowed).all(1) & (gaps <= allowed).any(2).all(1)
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    # At a corner or at the edge of the equations' domain, one direction fails at once.
    ranges = np.where((low > -DECADES) & (high < DECADES), 10**high, np.inf)
    return ranges.reshape(2, -1).min(0)


@np.errstate(all="ignore")
def nonlinear_sizes(kinetics: Kinetics, state: Array, parameters: Array | None = None, least_rate: float = 0) -> Array:
    """The displacements from an equilibrium at which nonlinear terms count; 0 for a field that has none.

    An eigenvalue below `least_rate` may move as far as one of that size.
    """
    parameters = kinetics.model.parameters if parameters is None else parameters
    couplings = np.abs(_slopes(kinetics, state, parameters))
    # The Perron root of |J| is a rate that no change of the fields' units alters.
    rate = np.abs(eigenvalues(couplings)).max()
    if not 0 < rate < np.inf:
        return np.zeros(kinetics.size)
    sizes = _linear_ranges(kinetics, state, parameters, least_rate)
    for _ in range(kinetics.size):
        # A field is large, too, once it drives another beyond that one's size.
        sizes = np.minimum(sizes, (rate * sizes[:, None] / couplings).min(0))
    sizes[np.isinf(sizes)] = 0.0
    for _ in range(int((sizes == 0).sum())):
        # One that acts on no other is as large as they drive it.
        drives = kinetics.rates(state + np.diag(sizes), parameters) - kinetics.rates(state, parameters)
        sizes = np.where(sizes > 0, sizes, np.nan_to_num(np.abs(drives), posinf=0.0).max(0) / rate)
    return sizes


def usual_nonlinear_sizes(kinetics: Kinetics, states: Array, parameters: Array | None = None) -> Array:
    """The median over some of the equilibria in the rows of `states`, each with its row of `parameters`."""
    if not len(states):
        return np.zeros(kinetics.size)
    rows = np.unique(np.linspace(0, len(states) - 1, _MAX_STATES).round().astype(int))
    table = np.array(
        [nonlinear_sizes(kinetics, states[i], None if parameters is None else parameters[i]) for i in rows]
    )
    return np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in table.T])
