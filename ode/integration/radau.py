"""Compiled steps for stiff flows: the three-stage Radau IIA method, of order 5.

The increments Z_s = h Σ_r a_sr f(y + Z_r) are found by Newton's method with the exact Jacobian, and the step ends at
y + Z_3. Tangent vectors take the same steps. The error is estimated by step doubling. The vectors y are those of
`stepping`.
"""

import math
from typing import Any

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.compiling.translation.calling import subroutine
from .workspace import (
    FIRST_RATE,
    HALF_STEP,
    INCREMENTS,
    INPUT,
    LAST_RATE,
    LEADING_ONLY,
    MODE,
    NEW,
    NEWTON_MATRIX,
    OUTPUT,
    PIVOTS,
    RIGHT_SIDE,
    STAGE_OUTPUTS,
    WHOLE_STEP,
    copy,
    error_scale,
    evaluate,
)

_ROOT = math.sqrt(6)
_NODES = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1.0])
_STAGES = np.array(
    [
        [(88 - 7 * _ROOT) / 360, (296 - 169 * _ROOT) / 1800, (-2 + 3 * _ROOT) / 225],
        [(296 + 169 * _ROOT) / 1800, (88 + 7 * _ROOT) / 360, (-2 - 3 * _ROOT) / 225],
        [(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9],
    ]
)
#: A step on which Newton's method needs more is cheaper to repeat with a shorter one.
_MAX_ITERATIONS = 8
#: Stiff components converge at order 3 only, so the error of two half steps is 1/(2³ - 1) of their gap to one.
_DOUBLING_GAIN = 7.0
#: Tangents only steer Newton's method and give multipliers, so they may have four digits fewer than the state.
_TANGENT_SLACK = 1e4


def _newton_matrix(h: float, n: int, work: Array) -> None:
    """I - h (a_sr J_r), with the Jacobian J_r at each stage."""
    for s in range(3):
        for i in range(n):
            entries = work[NEWTON_MATRIX + s * n + i]
            for r in range(3):
                for j in range(n):
                    entries[r * n + j] = -h * _STAGES[s, r] * work[STAGE_OUTPUTS + r, n + i * n + j]
            entries[s * n + i] += 1.0


def _factorise(size: int, work: Array) -> None:
    """Replace Newton's matrix by its LU factors, with partial pivoting."""
    for column in range(size):
        top = best = NEWTON_MATRIX + column
        for row in range(top + 1, NEWTON_MATRIX + size):
            if abs(work[row, column]) > abs(work[best, column]):
                best = row
        work[PIVOTS, column] = best - NEWTON_MATRIX
        for j in range(size):
            work[top, j], work[best, j] = work[best, j], work[top, j]
        for row in range(top + 1, NEWTON_MATRIX + size):
            work[row, column] /= work[top, column]
            for j in range(column + 1, size):
                work[row, j] -= work[row, column] * work[top, j]


def _solve(size: int, work: Array) -> None:
    """Replace the right side by the solution."""
    for row in range(size):
        other = int(work[PIVOTS, row])
        work[RIGHT_SIDE, row], work[RIGHT_SIDE, other] = work[RIGHT_SIDE, other], work[RIGHT_SIDE, row]
        for j in range(row):
            work[RIGHT_SIDE, row] -= work[NEWTON_MATRIX + row, j] * work[RIGHT_SIDE, j]
    for row in range(size - 1, -1, -1):
        for j in range(row + 1, size):
            work[RIGHT_SIDE, row] -= work[NEWTON_MATRIX + row, j] * work[RIGHT_SIDE, j]
        work[RIGHT_SIDE, row] /= work[NEWTON_MATRIX + row, row]


def _stage_sum(stage: int, entry: int, work: Array) -> float:
    """Σ_r a_sr times an entry of the model's output at stage r."""
    total = 0.0
    for r in range(3):
        total += _STAGES[stage, r] * work[STAGE_OUTPUTS + r, entry]
    return total


def _find_stages(field: Any, y: Array, t: float, h: float, sizes: Array, tolerance: float, work: Array) -> bool:
    """Newton's method for the increments; whether it converged."""
    n = len(sizes)
    work[INCREMENTS, : 3 * n] = 0.0
    for _ in range(_MAX_ITERATIONS):
        for stage in range(3):
            for i in range(n):
                work[INPUT, i] = y[i] + work[INCREMENTS, stage * n + i]
            evaluate(field, work[INPUT], t + _NODES[stage] * h, n, work)
            copy(work[OUTPUT], work[STAGE_OUTPUTS + stage], n * (n + 2))
        for stage in range(3):
            for i in range(n):
                work[RIGHT_SIDE, stage * n + i] = h * _stage_sum(stage, i, work) - work[INCREMENTS, stage * n + i]
        _newton_matrix(h, n, work)
        _factorise(3 * n, work)
        _solve(3 * n, work)
        change = 0.0
        for stage in range(3):
            for i in range(n):
                work[INCREMENTS, stage * n + i] += work[RIGHT_SIDE, stage * n + i]
                change += abs(work[RIGHT_SIDE, stage * n + i]) / error_scale(y[i], sizes[i])
        if not change < np.inf:
            return False
        if change < tolerance:
            return True
    return False


@subroutine
def _step(
    field: Any, y: Array, out: Array, t: float, h: float, sizes: Array, tangents: int, tolerance: float, work: Array
) -> bool:
    """One step from y into `out`. The tangents solve linear systems with Newton's last matrix."""
    n = len(sizes)
    if not _find_stages(field, y, t, h, sizes, tolerance, work):
        return False
    trace = 0.0
    for i in range(n):
        out[i] = y[i] + work[INCREMENTS, 2 * n + i]
        trace += _stage_sum(2, n + i * n + i, work)
    out[n * (1 + tangents)] = y[n * (1 + tangents)] + (h * trace if tangents else 0.0)
    for v in range(tangents):
        for stage in range(3):
            for i in range(n):
                forcing = h * _stage_sum(stage, n + n * n + i, work) if v == n else 0.0
                work[RIGHT_SIDE, stage * n + i] = y[n * (1 + v) + i] + forcing
        _solve(3 * n, work)
        for i in range(n):
            out[n * (1 + v) + i] = work[RIGHT_SIDE, 2 * n + i]
    return True


def attempt_implicit(
    field: Any, y: Array, t: float, h: float, sizes: Array, tangents: int, tolerance: float, work: Array
) -> float:
    """Two half steps into work[NEW]; the ratio of their error to what is allowed."""
    n, whole, half, new = len(sizes), work[WHOLE_STEP], work[HALF_STEP], work[NEW]
    if not (
        _step(field, y, whole, t, h, sizes, tangents, tolerance, work)
        and _step(field, y, half, t, h / 2, sizes, tangents, tolerance, work)
        and _step(field, half, new, t + h / 2, h / 2, sizes, tangents, tolerance, work)
    ):
        return np.inf
    evaluate(field, y, t, n, work)
    copy(work[OUTPUT], work[FIRST_RATE], n)
    evaluate(field, new, t + h, n, work)
    copy(work[OUTPUT], work[LAST_RATE], n)
    worst = 0.0
    for i in range(n):
        worst = max(worst, abs(new[i] - whole[i]) / error_scale(y[i], sizes[i]))
    # Tangents are measured together: the fast decay of one need not be resolved.
    largest, error = UNDERFLOW, 0.0
    for i in range(n, n * (1 + min(tangents, 1 if work[MODE, LEADING_ONLY] else n))):
        largest = max(largest, abs(y[i] / sizes[i % n]))
        error += abs((new[i] - whole[i]) / sizes[i % n])
    return (worst + error / (_TANGENT_SLACK * largest)) / (_DOUBLING_GAIN * tolerance)
