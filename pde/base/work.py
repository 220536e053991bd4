"""What the parts of a step cost. Methods are chosen by these counts and never by the clock, so digits do not vary.

The unit is about a nanosecond on one core of a current processor. Only ratios matter, and those only to within a half.
Unless it says otherwise, a number is for one unknown.
"""

import math

from .grid import Grid

#: What one call of `advance` does, so that progress is shown and Ctrl-C acts soon.
WORK_PER_CALL = 1e7
#: Python's own work in a step of either engine, whatever the unknowns.
PYTHON_IN_STEP = 40e3
#: The same in an iteration of GMRES.
PYTHON_IN_ITERATION = 30e3
#: The same in setting an engine up.
SET_UP = 20e6
#: A whole step on stencils, before anything is known of it.
USUAL_STEP_ON_STENCILS = 50.0

#: A step on stencils, apart from solving its equation: the prediction, the errors, the history and the mesh's survey.
STENCIL_STEP = 10.0
#: One layer of a tile in a sweep, for each cell.
SWEEP_OF_LAYER = 0.8
#: One operation of a `Tape`, for each cell.
OPERATION = 1.2
#: Each line of a mesh costs a sweep as much as this many more cells.
LINE_OF_TILE = 32
#: A step of Newton's method without its GMRES iterations.
NEWTON_STEP = 60.0
#: A GMRES iteration with multigrid.
GMRES_ITERATION = 45.0
#: A GMRES iteration with banded factors.
GMRES_ITERATION_ON_LINE = 25.0

#: A spectral step without its transforms.
_SPECTRAL_STEP = 8.0
#: One transform in both of that step's evaluations, for each point.
_OWN_TRANSFORMS = 4.0
#: A whole spectral step, before anything is known of it: each field goes to the grid and back.
USUAL_SPECTRAL_STEP = _SPECTRAL_STEP + 2 * _OWN_TRANSFORMS
#: A transform by a library, for each point and each factor of 2 in their number.
_LIBRARY_TRANSFORM = 0.5


def steps_per_call(unknowns: int, of_each: float) -> int:
    """For one call of an engine's `advance`, given a step's work for each unknown."""
    return math.ceil(WORK_PER_CALL / (PYTHON_IN_STEP + of_each * unknowns))


def of_convolutions(grid: Grid, count: int) -> float:
    """On stencils, where each takes two transforms of the mesh and its mirror images."""
    points = grid.unfolded().size
    return 2 * count * _LIBRARY_TRANSFORM * points * math.log2(points)


def of_spectral_step(grid: Grid, fields: int, transforms: int) -> float:
    """With that many transforms in each evaluation."""
    return PYTHON_IN_STEP + grid.size * (_SPECTRAL_STEP * fields + _OWN_TRANSFORMS * transforms)
