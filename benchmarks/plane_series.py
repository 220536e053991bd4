"""The cases in plane/ as a pseudo-spectral script has them. Here k holds both components. Nothing imports Mottle."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import j1
from series import PREDATOR, PREY, Series, cooperation, kernel_terms, local_terms


def fear(u: Any, v: Any, around: Any) -> tuple[Any, Any]:
    caught = (1 + 0.03 * around) * 0.9 * u
    return u * (1 / (1 + 0.01 * v) - u) - 0.05 * caught * v / (0.08 + caught), 0.05 * v * (1 - 0.08 * v / (0.01 + u))


def dent(p: Any, q: Any) -> tuple[Any, Any]:
    meeting = p * p * q
    return 0.01 - p + meeting, 2 - meeting


def hostile_spots(u: Any, v: Any) -> tuple[Any, Any]:
    return 1 + u * u / v - 1.5 * u, u * u - 6 * v


def one_seed(a: Any, s: Any) -> tuple[Any, Any]:
    meeting = a * a * s
    return meeting - 0.098 * a, 0.038 * (1 - s) - meeting


def slope(n: Any, w: Any) -> tuple[Any, Any]:
    uptake = w * n * n
    return uptake - 0.5 * n, 1.9 - w - uptake


def competitors(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    return a * (1 - a - 0.75 * b - 1.8 * c), b * (1 - b - 0.75 * c - 1.8 * a), c * (1 - c - 0.75 * a - 1.8 * b)


def _predators_at(prey: float) -> float:
    return (0.01 + prey) / 0.08


_FEARFUL_PREY = brentq(lambda prey: fear(prey, _predators_at(prey), _predators_at(prey))[0], 0.05, 1, xtol=1e-15)
FEAR_STATE = _FEARFUL_PREY, _predators_at(_FEARFUL_PREY)
CENTRAL_STATE = PREY, PREDATOR


def disc_average(k: np.ndarray) -> np.ndarray:
    """The transform of a top hat of radius 10."""
    reach = np.maximum(10 * np.hypot(*k), 1e-30)
    return 2 * j1(reach) / reach


def long_tailed_average(k: np.ndarray) -> np.ndarray:
    """The transform of exp(-r/2), scaled to unit mass."""
    return (1 + 4 * np.hypot(*k) ** 2) ** -1.5


def _diffusion(coefficients: tuple[float, ...], k: np.ndarray) -> np.ndarray:
    return -np.multiply.outer(coefficients, k[0] ** 2 + k[1] ** 2)


def _taxis_terms(k: np.ndarray, values: Any, analyse: Any, xp: Any) -> Callable[[Any], Any]:
    along, across = 1j * k

    def terms(spectra: Any) -> Any:
        n, s_x, s_y = values(xp.stack([spectra[0], along * spectra[1], across * spectra[1]]))
        pull = 4 * n / (1 + n * n)
        growth, flux_x, flux_y = analyse(xp.stack([n * (1 - n), pull * s_x, pull * s_y]))
        return xp.stack([growth - along * flux_x - across * flux_y, spectra[0] - 0.1 * spectra[1]])

    return terms


def _with_drift(k: np.ndarray) -> np.ndarray:
    return _diffusion((1, 1), k) + np.array([0 * k[0], 60j * k[0]])


def _with_hostile_edge(k: np.ndarray) -> np.ndarray:
    """The first sine has the wavenumber of the second cosine."""
    return np.concatenate([_diffusion((1,), k + k[:, 1:2, 1:2]), _diffusion((50,), k)])


def _series(diffusivities: tuple[float, ...], terms: Any, longest_step: float) -> Series:
    return Series(None, partial(_diffusion, diffusivities), terms, longest_step)


CENTRAL = _series((0.1, 10), partial(kernel_terms, cooperation, disc_average), 1.5)
FEAR = _series((0.06, 10), partial(kernel_terms, fear, disc_average), 1.5)
DENT = _series((1, 100), partial(local_terms, dent), 0.15)
HOSTILE_SPOTS = Series(None, _with_hostile_edge, partial(local_terms, hostile_spots), 0.25, hostile=(0,))
ONE_SEED = _series((1, 2), partial(local_terms, one_seed), 3)
SEEDS = _series((0.01,), partial(local_terms, lambda u: [u * (1 - u)]), 1)
SLOPE = Series(None, _with_drift, partial(local_terms, slope), 0.2)
SPARSE_TAXIS = _series((1, 1), _taxis_terms, 0.5)
THREE_COMPETITORS = _series((1.5, 0.5, 0.5), partial(local_terms, competitors), 1.5)
WIDE_KERNEL = _series((1,), partial(kernel_terms, lambda u, around: [u * (1 - around)], long_tailed_average), 0.05)
