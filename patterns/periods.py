"""Whether sampled motion is periodic, and its period, also from samples that are too far apart.

The samples are reduced to their principal components. The periodogram's peak gives a first frequency, which a
least-squares fit of harmonics refines. The true time derivative then picks that frequency from among its aliases.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import SOLVER_NOISE, SQRT_EPSILON, Array
from .conventions import FAINT, MIN_FRAMES, RCOND

#: The principal components that are kept.
_MAX_COMPONENTS = 12
#: The most harmonics in a fit. They also take at most half the samples' degrees of freedom.
_MAX_HARMONICS = 14
#: The periodogram is padded to this many times the samples, which puts its peak within reach of a fit.
_ZERO_PADDING = 16
#: The frequencies that are tried around that peak, in its bins.
_TRIAL_OFFSETS = np.linspace(-2, 2, 17)
#: The periodogram's peak may be any of these harmonics.
_PEAK_HARMONICS = (1, 2, 3)
#: The samples must cover this many periods, since harmonics fit any single one.
_MIN_FITTED_PERIODS = 1.3
#: One frequency wins over another only with this fraction of its residual. A longer period always fits a little better.
_CLEARLY_BETTER = 0.3
#: Relative to the signal, the largest residual of a periodic one.
_MAX_RESIDUAL = 0.06
#: The aliases that are tried on either side.
_ALIASES = 30


@dataclass(frozen=True)
class Oscillation:
    #: None if the samples repeat but are too sparse to tell the period from its aliases.
    period: float | None
    #: The complex amplitude of the first harmonic in each column.
    fundamental: Array


class _HarmonicFit(NamedTuple):
    #: The amplitudes [harmonic, column].
    cosines: Array
    sines: Array
    residual: float


def _fit(times: Array, series: Array, frequency: float, harmonics: int) -> _HarmonicFit:
    angles = np.outer(times, frequency * np.arange(1, harmonics + 1))
    basis = np.hstack([np.cos(angles), np.sin(angles), np.ones((len(times), 1))])
    # One harmonic may be the alias of another, which makes the basis singular.
    weights = np.linalg.lstsq(basis, series, rcond=RCOND)[0]
    return _HarmonicFit(weights[:harmonics], weights[harmonics:-1], float(np.linalg.norm(basis @ weights - series)))


def _principal_components(centred: Array) -> Array:
    powers, directions = np.linalg.eigh(centred @ centred.T)
    keep = np.flatnonzero(powers > SOLVER_NOISE * powers[-1])[-_MAX_COMPONENTS:]
    return directions[:, keep] * np.sqrt(powers[keep])


def _best_frequency(times: Array, step: float, series: Array, harmonics: int) -> float | None:
    """The fundamental frequency, or an alias of it; None if none fits. `times` end at 0."""
    from scipy.optimize import minimize_scalar

    count, size = len(times), np.linalg.norm(series)
    windowed = series * np.hanning(count + 2)[1:-1, None]
    power = (np.abs(np.fft.rfft(windowed, _ZERO_PADDING * count, axis=0)) ** 2).sum(1)
    bin_width = 2 * np.pi / (_ZERO_PADDING * count * step)
    best, least_residual = 0.0, np.inf
    for multiple in _PEAK_HARMONICS:
        guess = bin_width * power.argmax() / multiple
        if guess * -times[0] < 2 * np.pi * _MIN_FITTED_PERIODS:
            break
        # Few harmonics at first: with many, the alias of a high one could pose as the fundamental.
        trials, few = guess + bin_width * _TRIAL_OFFSETS, min(2 * multiple, harmonics)
        start = trials[np.argmin([_fit(times, series, trial, few).residual for trial in trials])]
        found = minimize_scalar(
            lambda frequency: _fit(times, series, frequency, harmonics).residual,
            bounds=(start - bin_width / 2, start + bin_width / 2),
            method="bounded",
            options={"xatol": SQRT_EPSILON * bin_width},
        )
        if found.fun < _CLEARLY_BETTER * least_residual - FAINT * size:
            best, least_residual = found.x, found.fun
    return None if least_residual > _MAX_RESIDUAL * size else best


def _true_frequency(frequency: float, step: float, fit: _HarmonicFit, last_rate: Array) -> float | None:
    """The alias that explains the time derivative; None if none clearly does."""
    # At the last sample every cosine is flat, so the sines alone give the slope per unit frequency.
    slope = np.arange(1, len(fit.sines) + 1) @ fit.sines
    aliases = frequency + 2 * np.pi / step * np.arange(-_ALIASES, _ALIASES + 1)
    residuals = np.array([np.linalg.norm(alias * slope - last_rate) for alias in aliases])
    best, runner_up = np.argsort(residuals)[:2]
    if residuals[best] < _CLEARLY_BETTER * residuals[runner_up]:
        return aliases[best]
    # At a turning point all aliases have the same slope. The lowest is then taken, if that slope is right.
    typical_rate = frequency * np.linalg.norm([fit.cosines[0], fit.sines[0]])
    return frequency if residuals[_ALIASES] < _CLEARLY_BETTER * typical_rate else None


def fit_oscillation(times: Array, samples: Array, last_rate: Array) -> Oscillation | None:
    """From evenly spaced samples[time, column] and the time derivative at the last; None if they are not periodic."""
    if len(times) < MIN_FRAMES:
        return None
    centred, step = samples - samples.mean(0), times[-1] - times[-2]
    times, harmonics = times - times[-1], min((len(times) - 2) // 4, _MAX_HARMONICS)
    frequency = _best_frequency(times, step, _principal_components(centred), harmonics)
    if frequency is None:
        return None
    fit = _fit(times, centred, frequency, harmonics)
    true = _true_frequency(frequency, step, fit, last_rate)
    return Oscillation(None if true is None else float(2 * np.pi / abs(true)), fit.cosines[0] - 1j * fit.sines[0])
