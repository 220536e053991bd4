"""Compiled time steps that work for any model, which they call as `workspace` describes.

Steps are those of Dormand and Prince's embedded Runge-Kutta pair, and implicit (see `radau`) while the flow is stiff.
They advance a vector y:

    state at [i],   entry i of tangent v at [n (1 + v) + i],   last the integral of the Jacobian's trace

The Jacobian carries the tangents (the variational equations). Tangent n is the derivative in the parameter.
"""

from typing import Any

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.compiling.translation.calling import subroutine
from .dormand_prince import ERROR, NODES, STAGES, step_factor
from .radau import attempt_implicit
from .workspace import EVIDENCE, IS_FIXED, IS_IMPLICIT, MODE, NEW, OUTPUT, error_scale, evaluate

#: An explicit step times the fastest rate of decay is far below this, unless stability bounds the step.
_STIFF_ABOVE = 0.25
#: An implicit step repays its cost only if that product is above this.
_IMPLICIT_PAYS_ABOVE = 1.0
#: The method changes once so many more steps have favoured the other than this one.
_EVIDENCE_TO_SWITCH = 20
#: So many rejections shrink a step by up to 56 decades.
_MAX_ATTEMPTS = 80
#: Explicit tangents may have two digits fewer than the state.
_TANGENT_SLACK = 100
#: Where nothing gives a time scale, the first step is short; it grows fourfold at each step.
FIRST_STEP = 1e-6
#: A plain 0 has a type of its own in numba, so the fall-back would compile every function a second time for it.
NO_TANGENTS: Any = np.int64(0)


def _explicit_step(field: Any, y: Array, t: float, h: float, n: int, tangents: int, work: Array) -> None:
    """One step into work[NEW]."""
    length, new, out = n * (1 + tangents) + 1, work[NEW], work[OUTPUT]
    for stage in range(len(NODES)):
        for i in range(length):
            total = 0.0
            for j in range(stage):
                total += STAGES[stage, j] * work[j, i]
            new[i] = y[i] + h * total
        evaluate(field, new, t + NODES[stage] * h, n, work)
        trace = 0.0
        for i in range(n):
            work[stage, i] = out[i]
            trace += out[n + i * n + i]
            for v in range(tangents):
                total = out[n + n * n + i] if v == n else 0.0
                for j in range(n):
                    total += out[n + i * n + j] * new[n * (1 + v) + j]
                work[stage, n * (1 + v) + i] = total
        work[stage, length - 1] = trace if tangents else 0.0


@subroutine
def attempt(
    field: Any, y: Array, t: float, h: float, sizes: Array, tangents: int, tolerance: float, work: Array
) -> float:
    """One step into work[NEW] by the method in use; the ratio of its error to what is allowed."""
    if work[MODE, IS_IMPLICIT]:
        return attempt_implicit(field, y, t, h, sizes, tangents, tolerance, work)
    n, worst = len(sizes), 0.0
    _explicit_step(field, y, t, h, n, tangents, work)
    for v in range(1 + min(tangents, n)):
        largest = 0.0
        for i in range(n):
            largest = max(largest, abs(y[n * v + i] / sizes[i]))
        for i in range(n):
            error = 0.0
            for j in range(len(NODES)):
                error += ERROR[j] * work[j, n * v + i]
            scale = _TANGENT_SLACK * (largest + UNDERFLOW) * abs(sizes[i]) if v else error_scale(y[i], sizes[i])
            ratio = abs(h * error) / (tolerance * scale)
            worst = max(worst, ratio) if ratio < np.inf else np.inf
    return worst


def _detect_stiffness(h: float, n: int, work: Array) -> None:
    """After a step of h, note whether it favours the other method. The Jacobian's diagonal gives the rates of decay."""
    damping = 0.0
    for i in range(n):
        damping = max(damping, -h * work[OUTPUT, n + i * n + i])
    favours_other = damping < _IMPLICIT_PAYS_ABOVE if work[MODE, IS_IMPLICIT] else damping > _STIFF_ABOVE
    work[MODE, EVIDENCE] = max(work[MODE, EVIDENCE] + (1 if favours_other else -1), 0.0)


def advance(
    field: Any, y: Array, t: float, h: float, sizes: Array, tangents: int, tolerance: float, work: Array
) -> tuple[float, float]:
    """One accepted step of at most h into work[NEW]: its size, 0 on failure, and the size for the next.

    Errors count against `sizes`; a negative size marks a logarithm, whose error is absolute.
    """
    if work[MODE, EVIDENCE] >= _EVIDENCE_TO_SWITCH:
        work[MODE, IS_IMPLICIT], work[MODE, EVIDENCE] = 1 - work[MODE, IS_IMPLICIT], 0
    for _ in range(_MAX_ATTEMPTS):
        ratio = attempt(field, y, t, h, sizes, tangents, tolerance, work)
        factor = step_factor(ratio)
        if ratio <= 1:
            if not work[MODE, IS_FIXED]:
                _detect_stiffness(h, len(sizes), work)
            return (h, h * factor) if t + h != t else (0.0, h)
        h *= factor
    return 0.0, h
