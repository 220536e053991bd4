"""Keep densities non-negative without changing their totals.

No method of order above one keeps signs at every step, so a value may end slightly below its bound. It is then lifted
to the bound, and what that adds is taken from the cells that have just changed most. The caller counts it as error.
"""

import numpy as np

from ...core.arrays import Array
from ...core.compiling.loops import Loop


@Loop
def lift(values: Array, before: Array, lowest: Array, shares: Array) -> None:
    """Arrays are [field, cell]. A cell gives in proportion to its change from `before`, or to what it has if less."""
    for f in range(len(values)):
        field, old, bound = values[f], before[f], lowest[f]
        if bound == -np.inf:
            continue
        deficit = changed = present = least = 0.0
        for i in range(len(field)):
            above, least = max(field[i] - bound, 0.0), np.minimum(least, field[i] - bound)
            deficit += shares[i] * max(bound - field[i], 0.0)
            changed += shares[i] * min(above, abs(field[i] - old[i]))
            present += shares[i] * above
        if not least < 0:
            continue
        from_changes = changed >= deficit
        pool = changed if from_changes else present
        taken = min(deficit / pool, 1.0) if pool > 0 else 0.0
        for i in range(len(field)):
            above, change = field[i] - bound, abs(field[i] - old[i])
            given = min(above, change) if from_changes else above
            field[i] = max(field[i] - taken * given, bound) if above > 0 else bound


def lift_to_zero(values: Array, fields: Array) -> Array:
    """A copy of [field, *grid] on equal cells, in which the fields that are marked have no negative values."""
    flat = values.reshape(len(values), -1).copy()
    lift_beside_changes(flat, np.where(fields, 0.0, -np.inf), np.full(flat.shape[1], 1 / flat.shape[1]))
    return flat.reshape(values.shape)


def lift_beside_changes(values: Array, lowest: Array, shares: Array) -> None:
    """Cells give in proportion to their differences from their neighbours, so that a uniform region gives nothing."""
    if (values.min(1) < lowest).any():
        # At the end of a line, one of the two is no true neighbour.
        differences = np.abs([values - np.roll(values, shift, axis=1) for shift in (1, -1)]).min(0)
        lift(values, values + differences, lowest, shares)
