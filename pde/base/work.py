"""What the parts of a step cost. Methods are chosen by these counts and never by the clock, so digits do not vary.

The unit is about a nanosecond on one core of a current processor. Only ratios matter, and those only to within a half.
Unless it says otherwise, a number is for one unknown.
"""

import math

from .grid import Grid

#: In all, Python's own work in a step of either engine, and in an iteration of GMRES.
PYTHON_IN_STEP = 40e3
PYTHON_IN_ITERATION = 30e3
#: In all, Python's own work in setting an engine up.
SET_UP = 20e6
#: A step of either engine, before anything is known of it.
USUAL_SPECTRAL_STEP = 16.0
USUAL_STEP_ON_STENCILS = 50.0

#: A step on stencils, apart from solving its equation: the prediction, the errors, the history and the mesh's survey.
STENCIL_STEP = 10.0
#: For each cell: one layer of a tile in a sweep, and one operation of a `Tape`.
SWEEP_OF_LAYER = 0.8
OPERATION = 1.2
#: Each line of a mesh costs a sweep as much as this many more cells.
LINE_OF_TILE = 32
#: A step of Newton's method without its GMRES iterations; one of those with multigrid; and one with banded factors.
NEWTON_STEP = 60.0
GMRES_ITERATION = 45.0
GMRES_ITERATION_ON_LINE = 25.0

#: A spectral step without its transforms; and for each point, a transform in both of the step's evaluations.
_SPECTRAL_STEP = 8.0
_OWN_TRANSFORMS = 4.0
#: A transform by a library, for each point and each factor of 2 in their number.
_LIBRARY_TRANSFORM = 0.5


def of_convolutions(grid: Grid, count: int) -> float:
    """On stencils, where each takes two transforms of the mesh and its mirror images."""
    points = grid.unfolded().size
    return 2 * count * _LIBRARY_TRANSFORM * points * math.log2(points)


def of_spectral_step(grid: Grid, fields: int, transforms: int) -> float:
    """With that many transforms in each evaluation."""
    return PYTHON_IN_STEP + grid.size * (_SPECTRAL_STEP * fields + _OWN_TRANSFORMS * transforms)
