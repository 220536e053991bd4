"""The smooth problems as a pseudo-spectral script has them. Nothing here imports Mottle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Series:
    """d/dt û = L û + N(û). `nonlinear` makes N from |k|, the transforms to the grid and back, and NumPy or JAX."""

    #: From the coordinates to the fields. A rectangle has its own.
    start: Callable[..., Any] | None
    linear: Callable[[np.ndarray], Any]
    nonlinear: Callable[..., Any]
    #: The longest fixed step that is worth trying.
    longest_step: float
    #: For Dedalus. w is the last field's average over `reach` on each side.
    equations: tuple[str, ...] = ()
    reach: float = 0.0
    #: Between walls, the fields that vanish there, and so are a sum of sines. Their error is only of second order.
    hostile: tuple[int, ...] = ()


def cooperation(u: Any, v: Any, around: Any) -> tuple[Any, Any]:
    caught = (1 + 0.04 * around) * u
    return u * (1 - u) - 0.05 * caught * v / (0.08 + caught), 0.05 * v * (1 - 0.08 * v / (0.01 + u))


def _coexistence() -> tuple[float, float]:
    """Bisect the prey's rate along the predator's nullcline."""
    low, high = 0.1, 1.0
    for _ in range(60):
        prey = (low + high) / 2
        predator = (0.01 + prey) / 0.08
        low, high = (prey, high) if cooperation(prey, predator, predator)[0] > 0 else (low, prey)
    return prey, predator


PREY, PREDATOR = _coexistence()
COOPERATION_DIFFUSION, COOPERATION_REACH, GRAY_SCOTT_DIFFUSION = (0.01, 10.0), 10.0, (2e-5, 1e-5)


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


def _diffusion(coefficients: tuple[float, ...], k: np.ndarray) -> np.ndarray:
    return -np.multiply.outer(coefficients, k**2)


def local_terms(reaction: Any, k: np.ndarray, values: Any, analyse: Any, xp: Any) -> Callable[[Any], Any]:
    return lambda spectra: analyse(xp.stack(reaction(*values(spectra))))


def kernel_terms(reaction: Any, kernel: Any, k: np.ndarray, values: Any, analyse: Any, xp: Any) -> Callable[[Any], Any]:
    """The reaction also gets the last field's average. `kernel` gives the transform of its weights."""
    average = kernel(k)
    return lambda spectra: analyse(xp.stack(reaction(*values(xp.concatenate([spectra, average * spectra[-1:]])))))


def _top_hat(k: np.ndarray) -> np.ndarray:
    return np.sinc(k * COOPERATION_REACH / np.pi)


def gray_scott(u: Any, v: Any, _: Any = None) -> tuple[Any, Any]:
    meeting = u * v * v
    return 0.04 * (1 - u) - meeting, meeting - 0.1 * v


def _seeds(places: list[tuple[float, float]], x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    seeds = sum(np.exp(-((x - a) ** 2 + 2 * (y - b) ** 2) / 0.01) for a, b in places)
    return 1 - 0.5 * seeds, 0.25 * seeds


def _advection_terms(k: np.ndarray, values: Any, analyse: Any, xp: Any) -> Callable[[Any], Any]:
    factor = -0.5j * k
    return lambda spectra: factor * analyse(values(spectra) ** 2)


def _taxis_terms(k: np.ndarray, values: Any, analyse: Any, xp: Any) -> Callable[[Any], Any]:
    slope = 1j * k

    def terms(spectra: Any) -> Any:
        u, gradient = values(xp.stack([spectra[0], slope * spectra[1]]))
        growth, flux = analyse(xp.stack([u * (1 - u), 5 * u * gradient]))
        return xp.stack([growth - slope * flux, spectra[0]])

    return terms


def _cooperation_from(start: Callable[..., Any]) -> Series:
    equations = (
        "dt(u) - 0.01*lap(u) = u*(1 - u) - 0.05*(1 + 0.04*w)*u*v/(0.08 + (1 + 0.04*w)*u)",
        "dt(v) - 10*lap(v) = 0.05*v*(1 - 0.08*v/(0.01 + u))",
    )
    linear = partial(_diffusion, COOPERATION_DIFFUSION)
    terms = partial(kernel_terms, cooperation, _top_hat)
    return Series(start, linear, terms, 0.5, equations, COOPERATION_REACH)


def _gray_scott_from(places: list[tuple[float, float]]) -> Series:
    equations = "dt(u) - 2e-5*lap(u) = 0.04*(1 - u) - u*v*v", "dt(v) - 1e-5*lap(v) = u*v*v - 0.1*v"
    linear = partial(_diffusion, GRAY_SCOTT_DIFFUSION)
    return Series(partial(_seeds, places), linear, partial(local_terms, gray_scott), 10, equations)


_THREE_SEEDS = [(0.6, 0.6), (1.4, 0.9), (0.9, 1.4)]
THREE_WAVES, NOISE = _cooperation_from(_three_waves), _cooperation_from(_noise)
GRAY_SCOTT = _gray_scott_from(_THREE_SEEDS)
WIDE_GRAY_SCOTT = _gray_scott_from([*_THREE_SEEDS, (3.1, 1.1), (2.6, 2.9), (1.2, 3.2)])
KURAMOTO_SIVASHINSKY = Series(
    lambda x: [np.cos(x / 16) * (1 + np.sin(x / 16))],
    lambda k: (k**2 - k**4)[None],
    _advection_terms,
    longest_step=0.5,
    equations=("dt(u) + lap(u) + lap(lap(u)) = -dx(u*u)/2",),
)
TAXIS = Series(
    lambda x: [1 + 0.01 * np.cos(7 * np.pi * x / 25) + 0.005 * np.sin(9 * np.pi * x / 25), 1 + 0 * x],
    lambda k: np.array([-(k**2), -(k**2) - 1]),
    _taxis_terms,
    longest_step=0.5,
    equations=("dt(u) - lap(u) = u*(1 - u) - 5*dx(u*dx(v))", "dt(v) - lap(v) + v - u = 0"),
)
