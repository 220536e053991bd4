"""The stiff problems as a careful script has them: second-order differences, with compiled rates.

Nothing here imports Mottle. Cells that a jump cuts get its average, which keeps the error at second order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy import sparse


class Discrete(NamedTuple):
    #: [field, cell]
    start: np.ndarray
    #: rates(t, fields, out, *constants), compiled
    rates: Callable[..., None]
    constants: tuple[Any, ...]
    #: From the time and the flat fields to a sparse matrix, derived by hand.
    jacobian: Callable[[float, np.ndarray], Any]


def _centres(low: float, high: float, points: int) -> tuple[np.ndarray, float]:
    return low + (np.arange(points) + 0.5) * (high - low) / points, (high - low) / points


def _diffusion(points: int, spacing: float, periodic: bool, diffusivity: Any = 1.0) -> Any:
    """The diffusivity is given at each cell's right face."""
    ahead = sparse.eye(points, k=1) + sparse.eye(points, k=1 - points) - sparse.eye(points)
    faces = np.ones(points) * diffusivity
    faces[-1] *= periodic
    return (-ahead.T @ sparse.diags(faces) @ ahead / spacing**2).tocsr()


def _local(blocks: list[list[Any]], points: int) -> Any:
    """The Jacobian of pointwise terms, built along its diagonals, which is several times quicker than from blocks."""
    count = len(blocks)
    diagonals = np.zeros((2 * count - 1, count, points))
    for row, entries in enumerate(blocks):
        for column, entry in enumerate(entries):
            diagonals[count - 1 + column - row, column] = entry
    offsets = points * np.arange(1 - count, count)
    return sparse.dia_matrix((diagonals.reshape(len(offsets), -1), offsets), shape=(count * points,) * 2).tocsc()


@njit(inline="always")
def _bend(line: np.ndarray, i: int, periodic: bool) -> float:
    last = len(line) - 1
    before, after = i - 1 if i else last * periodic, i + 1 if i < last else last * (not periodic)
    return line[before] - 2 * line[i] + line[after]


NU, ETA, RHO, GAMMA, ALPHA, Q, F, P = 3.333, 3.5, 0.95, 16.667, 33.333, 0.05, 0.1, 1.2
SPREAD_B, SPREAD_W, SPREAD_H = 0.0333, 3.333, 333.3


@njit(error_model="numpy")
def _drylands_rates(t: float, fields: np.ndarray, out: np.ndarray, scale: float) -> None:
    squares = fields[2] ** 2
    for i in range(len(squares)):
        b, w, h = fields[0, i], fields[1, i], fields[2, i]
        soaked, uptake = ALPHA * (b + Q * F) / (b + Q) * h, w * b * (1 + ETA * b) ** 2
        out[0, i] = NU * uptake * (1 - b) - b + SPREAD_B * scale * _bend(fields[0], i, True)
        out[1, i] = soaked - NU * (1 - RHO * b) * w - GAMMA * uptake + SPREAD_W * scale * _bend(fields[1], i, True)
        out[2, i] = P - soaked + SPREAD_H * scale * _bend(squares, i, True)


def drylands(points: int) -> Discrete:
    x, spacing = _centres(0, 20, points)
    spread = sparse.kron(sparse.diags([SPREAD_B, SPREAD_W, SPREAD_H]), _diffusion(points, spacing, True), "csc")

    def jacobian(t: float, y: np.ndarray) -> Any:
        b, w, h = y.reshape(3, -1)
        soaking, soaking_b = ALPHA * (b + Q * F) / (b + Q), ALPHA * Q * (1 - F) / (b + Q) ** 2
        roots, roots_b = b * (1 + ETA * b) ** 2, (1 + ETA * b) * (1 + 3 * ETA * b)
        local = [
            [NU * w * (roots_b * (1 - b) - roots) - 1, NU * roots * (1 - b), 0],
            [soaking_b * h + NU * RHO * w - GAMMA * w * roots_b, -NU * (1 - RHO * b) - GAMMA * roots, soaking],
            [-soaking_b * h, 0, -soaking],
        ]
        return _local(local, points) + spread @ sparse.diags(np.concatenate([np.ones(2 * points), 2 * h]))

    start = [0.12 * (1 + 0.1 * np.cos(np.pi * x / 5)), np.full(points, 0.17), np.full(points, 0.05)]
    return Discrete(np.array(start), _drylands_rates, (spacing**-2,), jacobian)


EPS, D, TAU = 0.02, 0.5, 0.1


@njit(error_model="numpy")
def _spike_rates(t: float, fields: np.ndarray, out: np.ndarray, scale: float) -> None:
    for i in range(fields.shape[1]):
        a, h = fields[0, i], fields[1, i]
        out[0, i] = EPS**2 * scale * _bend(fields[0], i, False) + a * a / h - a
        out[1, i] = (D * scale * _bend(fields[1], i, False) + a * a * (1 / EPS) - h) * (1 / TAU)


def spike(points: int) -> Discrete:
    x, spacing = _centres(-1, 1, points)
    spread = sparse.kron(sparse.diags([EPS**2, D / TAU]), _diffusion(points, spacing, False), "csc")

    def jacobian(t: float, y: np.ndarray) -> Any:
        a, h = y.reshape(2, -1)
        return spread + _local([[2 * a / h - 1, -((a / h) ** 2)], [2 * a / EPS / TAU, -1 / TAU]], points)

    start = [0.3 / np.cosh((x - 0.4) / (2 * EPS)) ** 2, np.full(points, 0.2)]
    return Discrete(np.array(start), _spike_rates, (spacing**-2,), jacobian)


@njit
def _logistic_rates(
    t: float, fields: np.ndarray, out: np.ndarray, faces: np.ndarray, growth: np.ndarray, crowding: np.ndarray
) -> None:
    u = fields[0]
    behind = faces[-1] * (u[0] - u[-1])
    for i in range(len(u)):
        ahead = faces[i] * (u[i + 1 if i + 1 < len(u) else 0] - u[i])
        out[0, i], behind = ahead - behind + u[i] * (growth[i] - crowding[i] * u[i]), ahead


def _logistic(
    start: np.ndarray, spacing: float, periodic: bool, diffusivity: Any = 1.0, growth: Any = 1.0, crowding: Any = 1.0
) -> Discrete:
    spread, ones = _diffusion(len(start), spacing, periodic, diffusivity), np.ones(len(start))
    faces = ones * diffusivity / spacing**2
    faces[-1] *= periodic

    def jacobian(t: float, u: np.ndarray) -> Any:
        return (spread + sparse.diags(growth - 2 * crowding * u)).tocsc()

    return Discrete(start[None], _logistic_rates, (faces, growth * ones, crowding * ones), jacobian)


def lethal_surroundings(points: int) -> Discrete:
    x, spacing = _centres(-2, 2, points)
    inside = np.clip(0.5 + (1.65 - np.abs(x)) / spacing, 0, 1)
    start = np.maximum(0.1 * np.cos(np.pi * x / 3.3), 0)
    return _logistic(start, spacing, True, growth=inside - 1e4 * (1 - inside), crowding=inside)


def varying_diffusivity(points: int) -> Discrete:
    x, spacing = _centres(0, 20, points)
    return _logistic(np.exp(-(x**2)), spacing, False, 1 + 0.9 * np.cos(np.pi * (x + spacing / 2) / 5))


def invasion(points: int) -> Discrete:
    x, spacing = _centres(-500, 500, points)
    return _logistic(np.exp(-(x**2)), spacing, False)


@njit
def _disc_rates(t: float, fields: np.ndarray, out: np.ndarray, scale: float, disc: np.ndarray) -> None:
    count = len(disc)
    for i in range(count):
        for j in range(count):
            cell = i * count + j
            for f in range(2):
                across = fields[f, (i + 1) % count * count + j] + fields[f, (i - 1) % count * count + j]
                along = fields[f, i * count + (j + 1) % count] + fields[f, i * count + (j - 1) % count]
                out[f, cell] = scale * (across + along - 4 * fields[f, cell])
            u, v = fields[0, cell], fields[1, cell]
            out[0, cell] += 1 + u * u * v - 4.4 * u + 5 * (t >= 1.1) * disc[i, j]
            out[1, cell] += 3.4 * u - u * u * v


def forced_disc(points: int) -> Discrete:
    axis, spacing = _centres(0, 1, points)
    along = _diffusion(points, spacing, True, 10.0)
    spread = sparse.kron(sparse.eye(2), sparse.kronsum(along, along), "csc")
    fine, _ = _centres(0, 1, 32 * points)
    disc = (np.add.outer((fine - 0.3) ** 2, (fine - 0.6) ** 2) <= 0.01).reshape(points, 32, points, 32).mean((1, 3))
    disc *= 0.01 * np.pi / disc.mean()

    def jacobian(t: float, y: np.ndarray) -> Any:
        u, v = y.reshape(2, -1)
        return spread + _local([[2 * u * v - 4.4, u * u], [3.4 - 2 * u * v, -u * u]], points**2)

    arch = (axis * (1 - axis)) ** 1.5
    start = np.array([np.tile(22 * arch, points), np.repeat(27 * arch, points)])
    return Discrete(start, _disc_rates, (10 / spacing**2, disc), jacobian)
