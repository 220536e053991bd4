"""A periodic pattern from the values of a run or a start, which may hold several periods or another wavelength."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import PRINTED_PRECISION, TINY, Array
from ...pde.base.grid import Ends, Grid
from ..solutions.guesses import finished, prepared, refined
from ..solutions.solution import Solution, SteadySetting
from ..solutions.solving import by_pseudo_transient_continuation
from ..solutions.totals import Means, level_set_means
from .patterns import at_wavelength, is_pattern

#: The ends of a line that closes on itself.
RING: tuple[Ends, ...] = ("periodic",)
#: A smooth start may sharpen, so time steps get at least this many unknowns for each field.
_MIN_SIZE_FOR_STEPS = 65


def settled(settings: Sequence[SteadySetting], start: Array) -> Solution | None:
    """The pattern that implicit time steps on one wavelength lead to from these values, if they lead to one."""
    means = level_set_means if settings[0].model.totals else None
    guess = prepared(settings, RING, start, means, _MIN_SIZE_FOR_STEPS)
    found = None if guess.is_uniform else finished(settings, by_pseudo_transient_continuation(guess))
    return found if found and is_pattern(found) else None


def _periods(values: Array) -> Iterator[int]:
    """Likely numbers of periods: the times that the most varied field rises through its middle; its strongest mode."""
    field = values[np.argmax(np.ptp(values, axis=1) / (np.abs(values).max(1) + TINY))]
    is_high = field > (field.max() + field.min()) / 2
    yield max(int((is_high & ~np.roll(is_high, 1)).sum()), 1)
    yield int(np.abs(np.fft.rfft(field))[1:].argmax()) + 1


def _one_period(values: Array, count: int) -> Array:
    """The part of a ring around its highest peak, made to join up."""
    points = 2 * math.ceil(values.shape[1] / count)
    ring = Grid(((0.0, 1.0),), values.shape[1:])
    fine = ring.resample(values, ring.resized([count * points]))
    leader = np.argmax(np.ptp(fine, axis=1) / (np.abs(fine).max(1) + TINY))
    part = np.roll(fine, points // 2 - fine[leader].argmax(), 1).take(np.arange(points + 1), 1, mode="wrap")
    return (part - np.outer(part[:, -1] - part[:, 0], np.linspace(-0.5, 0.5, points + 1)))[:, :-1]


def pattern_from_ring(settings: Sequence[SteadySetting], length: float, values: Array, means: Means) -> Solution | None:
    """From values on a ring of this length. If their own wavelength is another, the pattern is stretched."""
    wavelength = settings[0].length
    fitting = [round(length / wavelength)] if abs((length / wavelength + 0.5) % 1 - 0.5) < PRINTED_PRECISION else []
    own = list(_periods(values))
    # One wavelength may hold several peaks, but a run with other numbers of them has another wavelength.
    counts = [count for count in fitting if count and own[0] % count == 0 and (count == 1 or own[0] == count)]
    for count in dict.fromkeys([*counts, *own, *filter(None, fitting)]):
        period = wavelength if count in fitting else length / count
        part = values if count == 1 else _one_period(values, count)
        found = refined([setting.on_wavelength(period) for setting in settings], RING, part, means)
        if found and not found.is_uniform and count not in fitting:
            found = at_wavelength(found, wavelength)
        if found and not found.is_uniform:
            return found
    return None


def evenly_spaced(setting: SteadySetting, values: Array, means: Means | None) -> Array | None:
    """The values of the regular pattern with as many peaks as these on a ring, which drift too slowly to be refined."""
    for count in dict.fromkeys(count for count in _periods(values) if count > 1):
        cell = setting.on_wavelength(setting.length / count)
        found = refined([cell], RING, _one_period(values, count), means)
        if found and not found.is_uniform:
            return np.tile(found.values(), count)
    return None
