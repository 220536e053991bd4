"""Compiled time steps that work for any model, which they call through a function pointer.

Steps are those of Dormand and Prince's embedded Runge-Kutta pair, and implicit (see `radau`) while the flow is stiff.

    the model's output:   rate i at [i],   ∂f_i/∂u_j at [n + i n + j],   ∂f_i/∂p at [n + n² + i]
    a vector y:           state at [i],    entry i of tangent v at [n (1 + v) + i],   last the integral of the trace

The Jacobian carries the tangents (the variational equations). Tangent n is the derivative in the parameter.
"""

from typing import Any

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.compiling.jit import inner
from .dormand_prince import ERROR, NODES, STAGES
from .radau import attempt_implicit
from .workspace import EVIDENCE, IS_IMPLICIT, MAY_SWITCH, MODE, NEW, OUTPUT, error_scale

#: The step times the fastest rate of decay. An accurate explicit step is far below the first value unless stability
#: bounds it, and an implicit one repays its cost only above the second.
_EXPLICIT_IS_BOUND, _IMPLICIT_PAYS = 0.25, 1.0
#: How many more steps must speak for the other method than against it.
_CONVINCING = 20
#: The next step is _SAFETY (1/ratio)^(1/5) times the last, within these factors. _LEAST_RATIO keeps that finite.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR, _LEAST_RATIO = 0.85, 0.2, 4.0, 1e-12
#: So many rejections shrink a step by up to 56 decades.
_MOST_ATTEMPTS = 80
#: Explicit tangents may have two digits fewer than the state.
_TANGENT_SLACK = 100
#: Where nothing gives a time scale, the first step is short; it grows fourfold at each step.
FIRST_STEP = 1e-6
#: A plain 0 would have a type of its own in numba, and every loop would be compiled a second time for it.
NO_TANGENTS = np.int64(0)


@inner()
def _explicit_step(field: Any, y: Array, p: Array, t: float, h: float, n: int, tangents: int, work: Array) -> None:
    """One step into work[NEW]. Tangent number n, if there is one, is the derivative in the parameter."""
    length, new, out = n * (1 + tangents) + 1, work[NEW], work[OUTPUT]
    for stage in range(len(NODES)):
        for i in range(length):
            total = 0.0
            for j in range(stage):
                total += STAGES[stage, j] * work[j, i]
            new[i] = y[i] + h * total
        field(new.ctypes, p.ctypes, t + NODES[stage] * h, out.ctypes)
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


@inner()
def attempt(
    field: Any, y: Array, p: Array, t: float, h: float, sizes: Array, tangents: int, tolerance: float, work: Array
) -> float:
    """One step into work[NEW] by the method in use; the ratio of its error to what is allowed."""
    if work[MODE, IS_IMPLICIT]:
        return attempt_implicit(field, y, p, t, h, sizes, tangents, tolerance, work)
    n, worst = len(sizes), 0.0
    _explicit_step(field, y, p, t, h, n, tangents, work)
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


@inner(inline="always")
def _weigh_methods(h: float, n: int, work: Array) -> None:
    """After a step of h, note whether it speaks for the other method. The Jacobian's diagonal gives the rates."""
    damping = 0.0
    for i in range(n):
        damping = max(damping, -h * work[OUTPUT, n + i * n + i])
    for_other = damping < _IMPLICIT_PAYS if work[MODE, IS_IMPLICIT] else damping > _EXPLICIT_IS_BOUND
    work[MODE, EVIDENCE] = max(work[MODE, EVIDENCE] + (1 if for_other else -1), 0.0)


@inner()
def advance(
    field: Any, y: Array, p: Array, t: float, h: float, sizes: Array, tangents: int, tolerance: float, work: Array
) -> tuple[float, float]:
    """One accepted step of at most h into work[NEW]: its size, 0 on failure, and the size for the next.

    Errors count against `sizes`; a negative size marks a logarithm, whose error is absolute.
    """
    if work[MODE, EVIDENCE] >= _CONVINCING:
        work[MODE, IS_IMPLICIT], work[MODE, EVIDENCE] = 1 - work[MODE, IS_IMPLICIT], 0
    for _ in range(_MOST_ATTEMPTS):
        ratio = attempt(field, y, p, t, h, sizes, tangents, tolerance, work)
        factor = _LEAST_FACTOR
        if ratio < np.inf:
            factor = min(max(_SAFETY * (ratio + _LEAST_RATIO) ** (-1 / 5), _LEAST_FACTOR), _MOST_FACTOR)
        if ratio <= 1:
            if work[MODE, MAY_SWITCH]:
                _weigh_methods(h, len(sizes), work)
            return (h, h * factor) if t + h != t else (0.0, h)
        h *= factor
    return 0.0, h
