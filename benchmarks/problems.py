"""The benchmark problems, written out by hand for the peers. Nothing here imports Mottle."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Problem:
    name: str
    #: The interval of each axis.
    bounds: tuple[float, float]
    dimension: int
    #: Errors are measured on this many points to an axis.
    points: int
    until: float
    target: float
    diffusion: tuple[float, float]
    #: Half-width of a top hat that averages the second field, or 0.
    reach: float
    #: (u, v, averaged v) -> the two reaction rates
    reaction: Callable[..., tuple[Any, Any]]
    reaction_text: tuple[str, str]
    start: Callable[..., tuple[Any, Any]]
    #: The settings worth trying: points, and the longest fixed step.
    grids: tuple[int, ...]
    longest_step: float

    @property
    def length(self) -> float:
        return self.bounds[1] - self.bounds[0]

    def initial(self, points: int) -> np.ndarray:
        axis = self.bounds[0] + self.length * np.arange(points) / points
        return np.array(self.start(*np.meshgrid(*[axis] * self.dimension, indexing="ij")))

    def wavenumbers(self, points: int) -> np.ndarray:
        """|k| in the layout of a real FFT."""
        along = [np.fft.fftfreq(points)] * (self.dimension - 1) + [np.fft.rfftfreq(points)]
        return 2 * np.pi * points / self.length * np.sqrt(sum(k**2 for k in np.meshgrid(*along, indexing="ij")))

    def error(self, values: np.ndarray, reference: np.ndarray) -> float:
        """For each field the largest deviation over its largest value; the worse of the two."""
        from scipy.signal import resample

        for axis in range(1, self.dimension + 1):
            values = resample(values, self.points, axis=axis)
        worst = max(np.abs(a - b).max() / np.abs(b).max() for a, b in zip(values, reference, strict=True))
        return float(worst) if np.isfinite(values).all() else np.inf


def _cooperation(u: Any, v: Any, around: Any) -> tuple[Any, Any]:
    caught = (1 + 0.04 * around) * u
    return u * (1 - u) - 0.05 * caught * v / (0.08 + caught), 0.05 * v * (1 - 0.08 * v / (0.01 + u))


def _coexistence() -> tuple[float, float]:
    """Bisect the prey's rate along the predator's nullcline."""
    low, high = 0.1, 1.0
    for _ in range(60):
        prey = (low + high) / 2
        predator = (0.01 + prey) / 0.08
        low, high = (prey, high) if _cooperation(prey, predator, predator)[0] > 0 else (low, prey)
    return prey, predator


PREY, PREDATOR = _coexistence()


def _three_waves(x: np.ndarray) -> tuple[Any, Any]:
    angle = np.pi * x / 100
    waves = 0.01 * np.cos(11 * angle) + 0.005 * np.sin(17 * angle) + 0.005 * np.cos(30 * angle + 1)
    return PREY + waves, PREDATOR + 0 * x


def _noise(x: np.ndarray) -> tuple[Any, Any]:
    # Noise of size 1e-5 in 128 modes, which take in the unstable band, so that every grid has the same start.
    weights = np.random.default_rng(0).normal(size=(2, 2, 128)) * 1e-5 / np.sqrt(128)
    angles = np.outer(np.arange(1, 129), np.pi * x / 100)
    u, v = weights[0] @ np.cos(angles) + weights[1] @ np.sin(angles)
    return PREY + u, PREDATOR + v


def _gray_scott(u: Any, v: Any, _: Any) -> tuple[Any, Any]:
    meeting = u * v * v
    return 0.04 * (1 - u) - meeting, meeting - 0.1 * v


def _seeds(x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    places = [(0.6, 0.6), (1.4, 0.9), (0.9, 1.4)]
    seeds = sum(np.exp(-((x - a) ** 2 + 2 * (y - b) ** 2) / 0.01) for a, b in places)
    return 1 - 0.5 * seeds, 0.25 * seeds


_COOPERATION: dict[str, Any] = {
    "bounds": (-100, 100),
    "dimension": 1,
    "points": 4096,
    "diffusion": (0.01, 10.0),
    "reach": 10.0,
    "reaction": _cooperation,
    "reaction_text": ("u*(1 - u) - 0.05*(1 + 0.04*w)*u*v/(0.08 + (1 + 0.04*w)*u)", "0.05*v*(1 - 0.08*v/(0.01 + u))"),
    "longest_step": 0.5,
}
P1 = Problem("P1", until=200, target=1e-6, start=_three_waves, grids=(3072, 3584, 4096), **_COOPERATION)
NOISE = Problem("noise", until=2000, target=1e-4, start=_noise, grids=(3072, 3584, 4096), **_COOPERATION)
GRAY_SCOTT = Problem(
    "Gray-Scott",
    bounds=(0, 2),
    dimension=2,
    points=256,
    until=1000,
    target=1e-4,
    diffusion=(2e-5, 1e-5),
    reach=0.0,
    reaction=_gray_scott,
    reaction_text=("0.04*(1 - u) - u*v*v", "u*v*v - 0.1*v"),
    start=_seeds,
    grids=(256,),
    longest_step=10.0,
)
PROBLEMS = {problem.name: problem for problem in (P1, NOISE, GRAY_SCOTT)}
