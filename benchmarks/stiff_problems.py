"""The stiff cases as a short script would have them: second-order differences, and a sparse Jacobian derived by hand.

Nothing here imports Mottle. The same problems are in stiff/*.toml. Cells that a jump cuts get its average, which keeps
the error at second order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Discrete(NamedTuple):
    """The unknowns are the fields one after another."""

    start: np.ndarray
    rates: Callable[[float, np.ndarray], np.ndarray]
    jacobian: Callable[[float, np.ndarray], Any]


@dataclass(frozen=True)
class StiffCase:
    name: str
    discretise: Callable[[int], Discrete]
    until: float
    #: Of the first field at the end, from other solvers: its mean, and for some its standard deviation.
    values: tuple[float, ...]
    #: The coarsest grid worth trying.
    fewest: int
    dimension: int = 1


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


def _drylands(points: int) -> Discrete:
    nu, eta, rho, gamma, alpha, q, f, p = 3.333, 3.5, 0.95, 16.667, 33.333, 0.05, 0.1, 1.2
    x, spacing = _centres(0, 20, points)
    spread = sparse.kron(sparse.diags([0.0333, 3.333, 333.3]), _diffusion(points, spacing, True), "csc")

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        b, w, h = y.reshape(3, -1)
        soaked, uptake = alpha * (b + q * f) / (b + q) * h, w * b * (1 + eta * b) ** 2
        local = [nu * uptake * (1 - b) - b, soaked - nu * (1 - rho * b) * w - gamma * uptake, p - soaked]
        return np.concatenate(local) + spread @ np.concatenate([b, w, h * h])

    def jacobian(t: float, y: np.ndarray) -> Any:
        b, w, h = y.reshape(3, -1)
        soaking, soaking_b = alpha * (b + q * f) / (b + q), alpha * q * (1 - f) / (b + q) ** 2
        roots, roots_b = b * (1 + eta * b) ** 2, (1 + eta * b) * (1 + 3 * eta * b)
        local = [
            [nu * w * (roots_b * (1 - b) - roots) - 1, nu * roots * (1 - b), 0],
            [soaking_b * h + nu * rho * w - gamma * w * roots_b, -nu * (1 - rho * b) - gamma * roots, soaking],
            [-soaking_b * h, 0, -soaking],
        ]
        return _local(local, points) + spread @ sparse.diags(np.concatenate([np.ones(2 * points), 2 * h]))

    start = [0.12 * (1 + 0.1 * np.cos(np.pi * x / 5)), np.full(points, 0.17), np.full(points, 0.05)]
    return Discrete(np.concatenate(start), rates, jacobian)


def _spike(points: int) -> Discrete:
    eps, d, tau = 0.02, 0.5, 0.1
    x, spacing = _centres(-1, 1, points)
    spread = sparse.kron(sparse.diags([eps**2, d / tau]), _diffusion(points, spacing, False), "csc")

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        a, h = y.reshape(2, -1)
        return spread @ y + np.concatenate([a * a / h - a, (a * a / eps - h) / tau])

    def jacobian(t: float, y: np.ndarray) -> Any:
        a, h = y.reshape(2, -1)
        return spread + _local([[2 * a / h - 1, -((a / h) ** 2)], [2 * a / eps / tau, -1 / tau]], points)

    return Discrete(np.append(0.3 / np.cosh((x - 0.4) / (2 * eps)) ** 2, np.full(points, 0.2)), rates, jacobian)


def _logistic(start: np.ndarray, spread: Any, growth: Any = 1.0, crowding: Any = 1.0) -> Discrete:
    return Discrete(
        start,
        lambda t, u: spread @ u + u * (growth - crowding * u),
        lambda t, u: (spread + sparse.diags(growth - 2 * crowding * u)).tocsc(),
    )


def _lethal_surroundings(points: int) -> Discrete:
    x, spacing = _centres(-2, 2, points)
    inside = np.clip(0.5 + (1.65 - np.abs(x)) / spacing, 0, 1)
    start = np.maximum(0.1 * np.cos(np.pi * x / 3.3), 0)
    return _logistic(start, _diffusion(points, spacing, True), inside - 1e4 * (1 - inside), inside)


def _varying_diffusivity(points: int) -> Discrete:
    x, spacing = _centres(0, 20, points)
    diffusivity = 1 + 0.9 * np.cos(np.pi * (x + spacing / 2) / 5)
    return _logistic(np.exp(-(x**2)), _diffusion(points, spacing, False, diffusivity))


def _forced_disc(points: int) -> Discrete:
    axis, spacing = _centres(0, 1, points)
    along = _diffusion(points, spacing, True, 10.0)
    spread = sparse.kron(sparse.eye(2), sparse.kronsum(along, along), "csc")
    fine, _ = _centres(0, 1, 32 * points)
    disc = (np.add.outer((fine - 0.3) ** 2, (fine - 0.6) ** 2) <= 0.01).reshape(points, 32, points, 32).mean((1, 3))
    disc *= 0.01 * np.pi / disc.mean()

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        u, v = y.reshape(2, -1)
        meeting = u * u * v
        return spread @ y + np.concatenate([1 + meeting - 4.4 * u + 5 * (t >= 1.1) * disc.ravel(), 3.4 * u - meeting])

    def jacobian(t: float, y: np.ndarray) -> Any:
        u, v = y.reshape(2, -1)
        return spread + _local([[2 * u * v - 4.4, u * u], [3.4 - 2 * u * v, -u * u]], points**2)

    arch = (axis * (1 - axis)) ** 1.5
    return Discrete(np.append(np.tile(22 * arch, points), np.repeat(27 * arch, points)), rates, jacobian)


CASES = {
    case.name: case
    for case in (
        StiffCase("drylands", _drylands, 200, (0.1177296, 0.0901947), 256),
        StiffCase("spike", _spike, 1e5, (0.01297036,), 256),
        StiffCase("lethal-surroundings", _lethal_surroundings, 100, (0.0652485,), 2048),
        StiffCase("varying-diffusivity", _varying_diffusivity, 9, (0.4769152, 0.3965944), 512),
        StiffCase("forced-disc", _forced_disc, 11.5, (), 16, dimension=2),
    )
}
