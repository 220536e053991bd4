"""Compiled loops that work for any model, which they call through a function pointer.

The model's function writes its rates, then their Jacobian by rows, then their derivative in a parameter.
A vector y holds a state, then `tangents` vectors that the Jacobian carries, then the integral of its trace.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types

from ..kernels.base import Array
from ..models.codegen import statements
from ..models.expr import Expr, T
from ..models.jit import compiled, generated
from ..models.model import Model

_POINTER, REAL, WHOLE = types.CPointer(types.float64), types.float64, types.int64
_SIGNATURE = types.void(_POINTER, _POINTER, REAL, _POINTER)
FIELD, VECTOR, MATRIX = types.FunctionType(_SIGNATURE), REAL[::1], REAL[:, ::1]

# The pair of Dormand and Prince (1980), of orders 5 and 4.
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
#: Rows of a workspace: seven stages, the new vector, and the model's output.
NEW, OUTPUT = 7, 8


def compile_field(model: Model, outputs: Sequence[Expr]) -> Any:
    names = {u: f"u[{i}]" for i, u in enumerate(model.field_symbols)} | {T: "t"}
    names |= {p: f"p[{i}]" for i, p in enumerate(model.parameter_symbols)}
    lines, results = statements(outputs, names, scalar=True)
    lines += [f"out[{i}] = {name}" for i, name in enumerate(results)]
    return generated("def function(u, p, t, out):\n    " + "\n    ".join(lines), _SIGNATURE)


@compiled()
def workspace(n: int) -> Array:
    return np.zeros((9, (n + 2) * (n + 1)))


@compiled(_nrt=False)
def attempt(field: Any, y: Array, p: Array, t: float, h: float, n: int, tangents: int, work: Array) -> None:
    """One step into work[NEW]. Tangent number n, if there is one, is the derivative in the parameter."""
    length, new, out = n * (1 + tangents) + 1, work[NEW], work[OUTPUT]
    for stage in range(7):
        for i in range(length):
            total = 0.0
            for j in range(stage):
                total += _STAGES[stage, j] * work[j, i]
            new[i] = y[i] + h * total
        field(new.ctypes, p.ctypes, t + _NODES[stage] * h, out.ctypes)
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


@compiled(_nrt=False)
def advance(
    field: Any, y: Array, p: Array, t: float, h: float, sizes: Array, tangents: int, tolerance: float, work: Array
) -> tuple[float, float]:
    """One accepted step of at most h into work[NEW]: its size, 0 on failure, and the size for the next.

    Errors count against `sizes`; a negative size marks a logarithm, whose error is absolute.
    """
    n = len(sizes)
    for _ in range(80):
        attempt(field, y, p, t, h, n, tangents, work)
        worst = 0.0
        for v in range(1 + min(tangents, n)):
            largest = 0.0
            for i in range(n):
                largest = max(largest, abs(y[n * v + i] / sizes[i]))
            for i in range(n):
                error = 0.0
                for j in range(7):
                    error += _ERROR[j] * work[j, n * v + i]
                # Tangents need fewer digits than the state.
                scale = 100 * (largest + 1e-280) * abs(sizes[i]) if v else 1.0 if sizes[i] < 0 else sizes[i] + abs(y[i])
                ratio = abs(h * error) / (tolerance * scale)
                worst = max(worst, ratio) if ratio < np.inf else np.inf
        factor = min(max(0.85 * (worst + 1e-12) ** -0.2, 0.2), 4.0)
        if worst <= 1:
            return (h, h * factor) if t + h != t else (0.0, h)
        h *= factor
    return 0.0, h


@compiled(types.boolean(FIELD, MATRIX, VECTOR, REAL, VECTOR, WHOLE, REAL))
def flow(field: Any, rows: Array, p: Array, duration: float, sizes: Array, tangents: int, tolerance: float) -> bool:
    """Carry each row, a vector y, through `duration` of either sign. False if that fails."""
    work = workspace(len(sizes))
    for y in rows:
        t, h = 0.0, duration / 20
        for count in range(200_001):
            if abs(t) >= abs(duration) * (1 - 1e-15):
                break
            h = math.copysign(min(abs(h), abs(duration - t)), duration)
            taken, h = advance(field, y, p, t, h, sizes, tangents, tolerance, work)
            if taken == 0 or count == 200_000:
                return False
            t += taken
            for i in range(len(y)):
                y[i] = work[NEW, i]
    return True


@compiled(WHOLE(FIELD, VECTOR, VECTOR, REAL, REAL, VECTOR, VECTOR, WHOLE, MATRIX))
def returns(
    field: Any, y: Array, p: Array, t: float, h: float, sizes: Array, normal: Array, most_steps: int, out: Array
) -> int:
    """Move y on, and note (time taken, state) each time it passes its first plane along `normal`; their number."""
    n, work, count, start = len(sizes), workspace(len(sizes)), 0, t
    level = 0.0
    for i in range(n):
        level += normal[i] * y[i]
    before = 0.0
    for _ in range(most_steps):
        taken, h = advance(field, y, p, t, h, sizes, 0, 1e-10, work)
        after = -level
        for i in range(n):
            after += normal[i] * work[NEW, i]
        if taken == 0 or not abs(after) < 1e100 or abs(taken) > 1e100:
            break
        if before < 0 <= after:
            part = taken * before / (before - after)
            for _ in range(5):
                attempt(field, y, p, t, part, n, 0, work)
                height, slope = -level, 0.0
                for i in range(n):
                    height += normal[i] * work[NEW, i]
                    slope += normal[i] * work[6, i]
                    out[count, 1 + i] = work[NEW, i]
                out[count, 0] = t + part - start
                part = taken * min(max((part - height / slope) / taken, 0.0), 1.0)
            count += 1
            if count == len(out):
                break
            attempt(field, y, p, t, taken, n, 0, work)
        for i in range(n):
            y[i] = work[NEW, i]
        t, before = t + taken, after
    return count
