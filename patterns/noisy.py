"""What kind of pattern the later half of a run with noise shows.

Noise leaves no frame steady and no rhythm exact, so the verdict rests on averages: on where the power spectrum peaks,
and on how much of that peak stays in place, moves on, or swings. As in `kinds`, the cut-offs are conventions.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import TINY, Array
from ..models.formulas.expr import substitute, symbols
from ..models.model import Model
from ..models.noise import WHITE
from ..pde.base.grid import Grid
from .aliasing import resolve_linear_modes
from .evidence import Evidence
from .kinds import FAINT, UNSETTLED, Pattern
from .onset import growth_about, state_of_small_disturbance
from .power import Power, later_half, power_spectrum
from .shapes import morphology, wavenumber_through_noise

SUSTAINED_BY_NOISE = "noise-sustained pattern"
_LEFT_FROM_START = "this noise leaves a uniform state uniform, so the variation in space is what remains of the start"
_FEWEST_FRAMES = 8
#: The frames that are held have at most about this many values.
_MOST_VALUES = 2**23
#: Against a field's size, variation that is rounding.
_ROUNDING = 1e-9
#: Between the two halves of the frames: a shift of the mean by this many standard deviations, or a factor on the
#: variance, that shows a trend.
_SHIFTED, _SWELLING = 1.5, 3.0
#: The share of the variance that must stay in place, move together, or swing at one frequency.
_COHERENT = 0.6
#: A wave's strongest mode has at least this share of the variance. In chaos a weaker one may seem regular by chance.
_LEADING = 0.35
#: Fluctuations are steady only if the frames span this many of their correlation times. A random walk has about 5.
_FEWEST_MEMORIES = 12
#: A swing counts from this many periods on.
_FEWEST_PERIODS = 2
#: Its frequency is sought on a scale this many times finer than whole cycles, in a band that is centred so many times.
_PADDING, _CENTRINGS = 32, 4
#: The spectrum is averaged over bands of k as wide as this share of their k, with at least so many modes.
_BAND, _FEWEST_MODES = 0.2, 3
#: A peak stands out from the longest and the shortest waves by this factor.
_PEAKED = 1.4
#: A mean that follows a straight line this closely is drifting, if it moves by the second share of the fields' spread.
_STRAIGHT, _DRIFTED = 0.98, 0.1


def _peak(wavenumbers: Array, power: Array) -> float | None:
    """A mode that dominates. Else the centre of the strongest band, unless the spectrum's ends are about as strong."""
    if power.max() > _COHERENT * power.sum() and power.argmax() > 0:
        return float(wavenumbers[power.argmax()])
    modes, sums = np.arange(len(power)), np.append(0.0, np.cumsum(power))
    reach = np.maximum(np.round(_BAND / 2 * modes), _FEWEST_MODES // 2).astype(int)
    low, high = np.maximum(modes - reach, 0), np.minimum(modes + reach + 1, len(power))
    bands = (sums[high] - sums[low]) / (high - low)
    top = int(np.argmax(bands))
    longest, shortest = power[: max(top // 3, 1)].mean(), power[-max(len(power) // 4, 1) :].mean()
    if top < _FEWEST_MODES or bands[top] < _PEAKED * max(longest, shortest):
        return None
    near = slice(max(top - 2 * reach[top], 0), top + 2 * reach[top] + 1)
    weights = np.maximum(power[near] - bands[top] / 2, 0.0)
    return float(wavenumbers[near] @ weights / weights.sum())


class _Swing(NamedTuple):
    #: The share of the variance near the strongest frequency, and that frequency. It is negative for exp(-iωt).
    share: float
    frequency: float
    #: Against it, the power at the opposite frequency.
    opposite: float


def _periodogram(series: Array, padding: int = 1) -> tuple[Array, Array]:
    """Frequencies in cycles over all frames, and their powers."""
    count = padding * len(series)
    return np.fft.fftfreq(count, 1 / len(series)), np.abs(np.fft.fft(series, count)) ** 2


def _cycles_near(series: Array, top: float) -> float:
    """The centre of a peak, in cycles over all frames. A taper and padding keep it from clinging to a whole number."""
    cycles, powers = _periodogram((series - series.mean()) * np.hanning(len(series)), _PADDING)
    for _ in range(_CENTRINGS):
        near = np.abs(cycles - top) <= max(_BAND * abs(top), 1)
        top = float(cycles[near] @ powers[near] / powers[near].sum())
    return top


def _swing(times: Array, series: Array) -> _Swing | None:
    cycles, powers = _periodogram(series - series.mean())
    top = cycles[np.argmax(powers)]
    if not _FEWEST_PERIODS <= abs(top) < len(series) / 2 - 1:
        return None
    own, other = (np.abs(cycles - centre) <= max(_BAND * abs(top), 1) for centre in (top, -top))
    frequency = 2 * np.pi * _cycles_near(series, top) / (len(times) * np.diff(times).mean())
    return _Swing(powers[own | other].sum() / powers.sum(), frequency, powers[other].sum() / powers[own].sum())


def _is_near_stable_state(evidence: Evidence, fields: Array) -> bool:
    model, flat = evidence.model, fields.reshape(len(fields), -1)
    state = state_of_small_disturbance(model, flat)
    return state is not None and growth_about(model, state, np.flatnonzero(flat.any(1)), evidence.grid) == 0


def _can_make_variation(model: Model) -> bool:
    """Whether the noise differs from place to place on uniform fields. A common noise or a random drift does not."""
    levels = dict(zip(model.field_symbols, symbols("p", len(model.fields)), strict=True))
    return any(term.uses(WHITE, "x", "y") for term in substitute(model.noise, levels))


def _has_trend(flat: Array) -> bool:
    early, late = np.array_split(flat, 2)
    spreads = np.array([early.var(), late.var()])
    if abs(early.mean() - late.mean()) > _SHIFTED * np.sqrt(spreads.sum()):
        return True
    means = flat.mean(1)
    if np.ptp(means) > _DRIFTED * flat.std() and abs(np.corrcoef(means, np.arange(len(means)))[0, 1]) > _STRAIGHT:
        return True
    # A few samples of one series may differ that much by chance.
    return bool(flat.std(1).mean() > means.std() and spreads.max() > _SWELLING * spreads.min())


def _uniform(times: Array, means: Array, is_stable: bool) -> Pattern:
    if (swing := _swing(times, means)) and swing.share > _COHERENT:
        kind = "noise-sustained oscillation" if is_stable else "uniform oscillation"
        return Pattern(kind, amplitude=float(np.sqrt(2) * means.std()), period=2 * np.pi / abs(swing.frequency))
    early, late = means[:-1] - means.mean(), means[1:] - means.mean()
    forgetting = len(means) * (1 - early @ late / (early @ early + TINY))
    return Pattern("uniform steady" if forgetting > min(_FEWEST_MEMORIES, len(means) / 3) else UNSETTLED)


def _stays_in_place(departures: Array) -> bool:
    early, late = (half.mean(0) for half in np.array_split(departures, 2))
    return bool((early * late).mean() > _COHERENT * departures.var())


def _rigid_wave(base: Pattern, times: Array, modes: Array, leader: int, grid: Grid) -> Pattern | None:
    """On a ring: whether the whole profile moves with the mode `leader`. Narrow pulses have many modes as strong."""
    phases, k = np.unwrap(np.angle(modes[:, leader])), leader * grid.fundamentals[0]
    still = np.fft.irfft(modes * np.exp(-1j * np.outer(phases / leader, np.arange(modes.shape[1]))), grid.size)
    if not _stays_in_place(still):
        return None
    speed, wavenumber = -float(np.polyfit(times, phases, 1)[0]) / k, wavenumber_through_noise(still, grid, k)
    period = 2 * np.pi / abs(speed * wavenumber)
    return replace(base, kind="travelling wave", wavenumber=wavenumber, period=period, speed=speed)


def _moving(base: Pattern, times: Array, departures: Array, grid: Grid) -> Pattern | None:
    """By the course of the strongest mode. Between walls a wave shows as a standing one."""
    modes = np.fft.rfftn(grid.unfold(departures), axes=tuple(range(1, departures.ndim))).reshape(len(times), -1)
    powers = (np.abs(modes) ** 2).sum(0)
    series = modes[:, strongest := int(np.argmax(powers))]
    if not (swing := _swing(times, series)) or swing.share < _COHERENT or series.var() < abs(series.mean()) ** 2:
        return None
    is_one_way = swing.opposite <= 1 - _COHERENT
    is_ring = grid.dimension == 1 and grid.periodic
    if is_one_way and is_ring and (wave := _rigid_wave(base, times, modes, strongest, grid)):
        return wave
    if base.wavenumber is None or powers[strongest] < _LEADING * powers.sum():
        return None
    period, parts = 2 * np.pi / abs(swing.frequency), np.broadcast_arrays(*grid.unfolded().wavenumbers())
    if not is_one_way:
        return replace(base, kind="standing wave", period=period)
    speed = -swing.frequency / float(np.sqrt(sum(along.flat[strongest] ** 2 for along in parts)))
    return replace(base, kind="travelling wave", period=period, speed=speed if grid.dimension == 1 else abs(speed))


def _in_space(times: Array, frames: Array, grid: Grid, power: Power, is_stable: bool) -> Pattern:
    departures = frames - frames.mean(tuple(range(1, frames.ndim)), keepdims=True)
    k = _peak(power.wavenumbers, power.values[0])
    base = Pattern("irregular", k, float(np.sqrt(2) * departures.std()))
    if is_stable:
        return replace(base, kind=SUSTAINED_BY_NOISE) if k else Pattern("uniform steady")
    if _stays_in_place(departures):
        late = np.array_split(departures, 2)[1].mean(0)
        k = wavenumber_through_noise(departures, grid, k or float(power.wavenumbers[np.argmax(power.values[0])]))
        shape = morphology(late + frames.mean(), grid, k) if grid.dimension == 2 else None
        return Pattern("stationary pattern", k, float(np.ptp(late)) / 2, shape=shape)
    return _moving(base, times, departures, grid) or base


def measure_noisy_pattern(evidence: Evidence) -> tuple[Pattern, list[str]]:
    grid, later = evidence.grid, later_half(len(evidence.times))
    last = evidence.frame(later[-1])
    chosen = later[-max(_MOST_VALUES // last.size, _FEWEST_FRAMES) :]
    times, fields = evidence.times[chosen], np.array([evidence.frame(index) for index in chosen])
    by_field = np.moveaxis(fields, 1, 0).reshape(len(last), -1)
    contrasts = by_field.std(1) / (np.abs(by_field).max(1) + TINY)
    field = int(np.argmax(contrasts))
    frames, name = fields[:, field], evidence.model.fields[field]
    flat = frames.reshape(len(frames), -1)
    if len(chosen) < _FEWEST_FRAMES:
        return Pattern(UNSETTLED, field=name), [
            "there are too few frames for statistics; use simulate.frames = 200 or more"
        ]
    if contrasts[field] < _ROUNDING:
        return Pattern("uniform steady", field=name), []
    if _has_trend(flat):
        return Pattern(UNSETTLED, field=name), []
    is_stable = _is_near_stable_state(evidence, last if grid else fields.T)
    if (
        grid
        and is_stable
        and not _can_make_variation(evidence.model)
        and np.ptp(last[field]) > FAINT * np.abs(flat).max()
    ):
        return Pattern(UNSETTLED, amplitude=float(np.ptp(last[field])) / 2, field=name), [_LEFT_FROM_START]
    if grid is None or flat.mean(1).var() > flat.var(1).mean():
        pattern = _uniform(times, flat.mean(1), is_stable)
    else:
        power = power_spectrum(lambda index: evidence.frame(index)[[field]], later, grid)
        pattern = _in_space(times, frames, grid, power, is_stable)
    if pattern.period and not resolve_linear_modes(evidence, by_field.mean(1), pattern.wavenumber or 0.0):
        pattern = replace(pattern, period=None, speed=None)
    return replace(pattern, field=name), []
