"""Draw many scattered points onto a curve or a surface of solutions at once, with parameters among the unknowns.

Each step is the shortest that solves the linearised equations (the Gauss-Newton step).
"""

from collections.abc import Callable

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array
from ...core.solvers.newton import MAX_ITERATIONS
from ..equilibria.roots import newton_steps

#: A parameter's unit in a step, as a share of its range.
PARAMETER_UNIT = 0.2
#: The longest step, against the units. Below 1, no density changes sign.
_MAX_STEP = 0.9

#: From rows of z and of absent fields to the residuals and their Jacobians.
RowSystem = Callable[[Array, Array], tuple[Array, Array]]


def around_known(rng: np.random.Generator, known: Array, count: int) -> tuple[Array, Array]:
    """So many states within a factor of about e of known ones, and a mark on a random half of them."""
    nearby = known[rng.integers(len(known), size=count)] * np.exp(rng.normal(size=(count, known.shape[1])))
    return nearby, rng.random((count, 1)) < 0.5


@np.errstate(all="ignore")
def drawn_onto(
    system: RowSystem, units_of: Callable[[Array], Array], z: Array, absent: Array, corners: Array
) -> tuple[Array, Array]:
    """Where the rows of z end, and which have converged. The last entries stay between the two rows of `corners`."""
    z, parameters = z.copy(), slice(-corners.shape[1], None)
    going, has_converged = np.arange(len(z)), np.zeros(len(z), bool)
    for _ in range(MAX_ITERATIONS):
        if not len(going):
            break
        units = units_of(z[going])
        residuals, matrices = system(z[going], absent[going])
        steps = newton_steps(matrices, residuals, units)
        lengths = np.abs(steps / units).max(1)
        z[going] += steps / np.maximum(lengths / _MAX_STEP, 1)[:, None]
        z[:, parameters] = np.clip(z[:, parameters], *corners)
        has_converged[going] = lengths < SOLVER_NOISE
        going = going[lengths >= SOLVER_NOISE]
    return z, has_converged
