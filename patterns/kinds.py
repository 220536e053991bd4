"""What kind of pattern the end of a run shows.

A decision tree on one field's late frames and its true time derivative. A frame's strength is its standard deviation
in space. The cut-offs are conventions, not theory: they sort the clear cases, and leave the rest unsettled.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import TINY, Array, Span
from ..pde.base.grid import Grid
from .motion import travel
from .onset import swelling
from .periods import rhythm
from .shapes import morphology, solitary_shape, wavenumber

UNSETTLED = "not yet settled"
#: Gives times and values of the field's mean as the uniform reduction carries it on, however sparse the frames.
Onwards = Callable[[], tuple[Array, Array] | None]

#: A verdict wants at least the first number of frames. It uses as many as hold the second number of values, but from
#: the third number to the fourth.
_FRAMES_WANTED, _MOST_VALUES, _FRAMES_ALLOWED, _MOST_FRAMES = 8, 2**22, 24, 80
#: Fewer frames than this show no trend, which must then come from the time derivative.
_FRAMES_FOR_TREND = 4
#: Rhythms are sought in at most about this many points of a frame.
_RHYTHM_POINTS = 16384

#: Against the field's size, variation that always counts as none.
_ROUNDING = 1e-9
#: The same for variation that is dying away.
FAINT = 1e-4
#: From the early half of the frames to the late one, the largest factor on faint variation: in space, where it must
#: fall, and in time, where it must not grow.
_FADING_IN_SPACE, _FADING_IN_TIME = 0.97, 1.05
#: Against the size, the change from frame to frame that the time derivative of a steady state may imply.
_STEADY_CHANGE = 10 * FAINT
#: Small differences of phase along a uniform oscillation fade only slowly. They count as none below this share of the
#: swing, unless they grow by the second factor.
_SYNCHRONOUS, _DESYNCHRONISING = 0.01, 1.5

#: A series turns only where it moves by this share of its range.
_LEAST_MOVE = 1e-3
#: The late swing over the early one in a sustained oscillation: for dense samples, for frames, and for the strength of
#: an irregular pattern.
_SUSTAINED, _SUSTAINED_IN_FRAMES, _SUSTAINED_IF_IRREGULAR = (0.9, 1.1), (0.85, 1.18), (0.7, 1.4)
#: Frames show an oscillation by this many turning points.
_TWO_SWINGS = 4
#: A period is the mean of the laps between at most so many rises, if they agree to this share.
_MOST_RISES, _EVEN_LAPS = 12, 0.02

#: A strength or a height is steady if it varies by less than this share.
_STEADY = 0.1
#: An edge that has moved by this many of its own widths is travelling, not creeping. So is a wave that fills the ring,
#: once its phase has moved by the second number.
_WIDTHS_MOVED, _PHASE_MOVED = 1.5, 0.3
#: An edge creeps because of its neighbours or a wall, so its speed changes as it nears or leaves them. One that would
#: keep its speed over this many widths is travelling, however short the distance so far.
_WIDTHS_AT_ONE_SPEED = 50
#: A move of less than this share of the width does not show in a picture.
_VISIBLE_MOVE = 0.01
#: A standing wave swings everywhere in one phase, or in its opposite. This much of its power must.
_IN_PHASE = 0.6
#: Against the contrast, the change of the profile over the frames: below the first there is no rhythm to seek; below
#: the second, in the late half, patches only creep; above the third the pattern may be irregular.
_MOTIONLESS, _CREEPING, _WANDERING = 1e-3, 0.4, 0.3
#: The most that a stationary pattern's time derivative may imply over the frames, against the contrast; and the most
#: that its mean may drift, against its range.
_CREEPING_PACE, _LEVEL = 0.75, 0.02
#: The first of those if the frames are too few to show coarsening, which by a power of the time implies 0.1 or more.
_PACE_WITHOUT_TREND = 0.01
#: A change is one-sided if its net amount is this share of the gains and losses together.
_ONE_SIDED = 0.5
#: An irregular pattern's path is at least this many times as long as the distance that it covers.
_DETOUR = 2
#: Coarsening has an exponent of 1/3 or more. In a small domain it goes in fits, so far less than that counts.
_LEAST_EXPONENT = 0.05


@dataclass(frozen=True)
class Pattern:
    kind: str
    wavenumber: float | None = None
    #: Half the range: in space for a pattern, in time for a uniform oscillation.
    amplitude: float = 0.0
    period: float | None = None
    speed: float | None = None
    shape: str | None = None
    #: The field that was measured.
    field: str | None = None


def late_frames(count: int, points: int) -> range:
    """The frames that a verdict rests on: evenly spread over the last third, and few enough for memory."""
    first = max(min(2 * count // 3, count - _FRAMES_WANTED), count // 2)
    most = int(np.clip(_MOST_VALUES // points, _FRAMES_ALLOWED, _MOST_FRAMES))
    stride = math.ceil((count - first) / most)
    return range(count - 1, first - 1, -stride)[::-1]


def time_covered(times: Array) -> float:
    """By the late frames. A single one stands for the run's last third."""
    return times[-1] - times[0] or times[-1] / 3


def _halves(series: Array) -> tuple[Array, Array]:
    return series[: max(len(series) // 2, 1)], series[len(series) // 2 :]


def _first_middle_last(count: int) -> list[int]:
    """Three indices, evenly spaced and as far apart as possible, that end at the last."""
    half = (count - 1) // 2
    return [-1 - 2 * half, -1 - half, -1]


def _holds(early: float, late: float, ratios: Span) -> bool:
    least, most = ratios
    return least * early < late < most * early


def _turning_points(series: Array) -> int:
    steps = np.diff(series)
    return int(np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > _LEAST_MOVE * np.ptp(series)]))))


def _crossing_time(times: Array, series: Array, before: int) -> float:
    """The zero of the cubic through the samples around it."""
    around = slice(max(before - 1, 0), before + 3)
    roots = np.polynomial.Polynomial.fit(times[around], series[around], len(times[around]) - 1).roots()
    return float(roots[np.argmin(np.abs(roots - times[before]))].real)


def _sustained(times: Array, series: Array) -> Pattern:
    """From a densely sampled series, which needs two whole laps."""
    level = (series.max() + series.min()) / 2
    rises = np.flatnonzero((series[:-1] < level) & (series[1:] >= level))
    laps, halves = len(rises) - 1, _halves(series)
    if laps in (2, 3):
        # A half may not hold a whole swing, so compare the first lap with the last.
        halves = series[rises[0] : rises[1] + 1], series[rises[-2] : rises[-1] + 1]
    early, late = (float(np.ptp(half)) for half in halves)
    if laps < 2 or not _holds(early, late, _SUSTAINED):
        return Pattern(UNSETTLED, amplitude=early / 2)
    periods = np.diff([_crossing_time(times, series - level, i) for i in rises[-_MOST_RISES:].tolist()])
    is_even = np.ptp(periods) < _EVEN_LAPS * periods.mean()
    return Pattern("uniform oscillation", amplitude=late / 2, period=float(periods.mean()) if is_even else None)


def _uniform(times: Array, means: Array, rate: float, size: float, onwards: Onwards) -> Pattern:
    early, late = (float(np.ptp(half)) for half in _halves(means))
    span = times[-1] - times[0] or times[-1]
    if len(times) < _FRAMES_FOR_TREND:
        late = early = max(float(np.ptp(means)), abs(rate) * span)
    is_faint = late < _ROUNDING * size or (late < FAINT * size and late <= _FADING_IN_TIME * early)
    if is_faint and abs(rate) * span / len(times) < _STEADY_CHANGE * size:
        return Pattern("uniform steady")
    if (continued := onwards()) is not None:
        return _sustained(*continued)
    found = rhythm(times, means[:, None], np.array([rate]))
    if found or (_turning_points(means) >= _TWO_SWINGS and _holds(early, late, _SUSTAINED_IN_FRAMES)):
        return Pattern(
            "uniform oscillation", amplitude=float(np.ptp(means)) / 2, period=found.period if found else None
        )
    return Pattern(UNSETTLED, amplitude=late / 2)


def _keeps_its_speed(times: Array, frames: Array, widths_moved: float) -> bool:
    """A profile that moves at a constant speed changes as much in one half of the frames as in the other."""
    if len(times) < _FRAMES_FOR_TREND or widths_moved < _VISIBLE_MOVE:
        return False
    picked = _first_middle_last(len(times))
    early, late = [np.linalg.norm(change) for change in np.diff(frames[picked], axis=0)] / np.diff(times[picked])
    # The two speeds belong to the middles of the halves, which are half the distance apart.
    return bool(abs(late - early) * _WIDTHS_AT_ONE_SPEED < late * widths_moved / 2)


def _travelling(base: Pattern, times: Array, frames: Array, rate: Array, grid: Grid, steady: bool) -> Pattern | None:
    """`steady` says that the profile's strength holds; that of a lone front or pulse need not, but its height must."""
    last, motion = frames[-1], travel(frames[-1], rate, grid)
    if motion is None:
        return None
    k, distance = base.wavenumber or 0.0, abs(motion.speed) * time_covered(times)
    heights = np.ptp(frames.reshape(len(frames), -1), axis=1)
    fills_ring = motion.is_rigid and any(grid.wraps)
    keeps_size = steady if fills_ring else np.ptp(heights) < _STEADY * heights[-1]
    has_moved = distance >= _WIDTHS_MOVED * motion.width or (fills_ring and distance * k > _PHASE_MOVED)
    # The rim of a large drop changes its speed slowly too, and yet it only creeps.
    if not has_moved and (motion.is_rigid or grid.dimension == 1):
        has_moved = _keeps_its_speed(times, frames, distance / motion.width)
    if not (keeps_size and has_moved):
        return None
    shape = solitary_shape(last, grid.periodic, 1 if motion.is_rigid else 2) if grid.dimension == 1 else None
    found = replace(base, kind="travelling wave", speed=motion.speed, shape=shape)
    if k and (fills_ring or (shape is None and grid.dimension == 1)):
        return replace(found, period=2 * np.pi / (k * abs(motion.speed)))
    return found if shape is None else replace(found, wavenumber=None)


def _oscillating(base: Pattern, times: Array, flat: Array, rate: Array) -> Pattern | None:
    stride = 1 + rate.size // _RHYTHM_POINTS
    found = rhythm(times, flat[:, ::stride], rate.ravel()[::stride])
    if found is None:
        return None
    in_phase = abs(np.sum(found.fundamental**2)) > _IN_PHASE * np.sum(np.abs(found.fundamental) ** 2)
    return replace(base, kind="standing wave" if in_phase else "travelling wave", period=found.period)


def _changes_scale(times: Array, frames: Array) -> bool:
    """Whether the mean squared wavenumber goes with a power of the time, in both halves of the frames."""
    if len(times) < _FRAMES_FOR_TREND or times[0] <= 0:
        return False
    picked = [0, len(times) // 2, -1]
    squares = [sum(np.mean(np.diff(frames[i], axis=axis) ** 2) for axis in range(frames.ndim - 1)) for i in picked]
    early, late = np.diff(np.log(squares / frames[picked].reshape(3, -1).var(1))) / np.diff(np.log(times[picked]))
    return bool(early * late > 0 and min(abs(early), abs(late)) > _LEAST_EXPONENT)


def _phase_fraction_drifts(flat: Array, contrast: float) -> bool:
    """Whether the high or the low region keeps growing at the other's cost, as around a shrinking drop.

    Patches that only creep gain on one side what they lose on the other. A pattern that settles slows down, so that
    the drift still to come, a geometric series of that in the two halves of the frames, is small.
    """
    if len(flat) < _FRAMES_FOR_TREND:
        return False
    first, middle, last = flat[_first_middle_last(len(flat))]
    early, late = np.mean(middle - first) / contrast, np.mean(last - middle) / contrast
    is_one_sided = abs(early + late) > _ONE_SIDED * np.abs(last - first).mean() / contrast
    goes_on = late**2 > _STEADY * (abs(early) - abs(late))
    return bool(abs(early + late) > _MOTIONLESS and early * late > 0 and is_one_sided and goes_on)


def _patterned(times: Array, frames: Array, rate: Array, grid: Grid, strengths: Array) -> Pattern:
    last, span, flat = frames[-1], time_covered(times), frames.reshape(len(frames), -1)
    base = Pattern(UNSETTLED, wavenumber(last, grid), float(np.ptp(last)) / 2)
    steady_strength = np.ptp(strengths) < _STEADY * strengths[-1] or _turning_points(strengths) > 1
    if moving := _travelling(base, times, frames, rate, grid, steady_strength):
        return moving
    contrast = np.abs(last - last.mean()).mean()
    distances = np.array([np.abs(frame - flat[-1]).mean() for frame in flat]) / contrast
    if distances.max() > _MOTIONLESS and (oscillating := _oscillating(base, times, flat, rate)):
        return oscillating
    # What the time derivative implies over the frames: for the logarithm of the strength, and for the profile.
    swells = abs(swelling(last, rate)) * span >= _STEADY
    pace = np.abs(rate).mean() * span / contrast
    is_level = np.ptp(flat.mean(1)) < _LEVEL * np.ptp(last)
    _, late_distances = _halves(distances)
    most_pace = _CREEPING_PACE if len(times) >= _FRAMES_FOR_TREND else _PACE_WITHOUT_TREND
    only_creeps = pace < most_pace and late_distances.max() < _CREEPING
    if is_level and steady_strength and not swells and only_creeps:
        coarsens = _changes_scale(times, frames) or _phase_fraction_drifts(flat, contrast)
        return base if coarsens else replace(base, kind="stationary pattern")
    path = sum(np.abs(after - before).mean() for before, after in itertools.pairwise(flat)) / contrast
    wanders = len(times) >= _FRAMES_FOR_TREND and path > _DETOUR * distances.max() and distances.max() > _WANDERING
    early, late = (half.mean() for half in _halves(strengths))
    return replace(base, kind="irregular") if wanders and _holds(early, late, _SUSTAINED_IF_IRREGULAR) else base


def _is_uniform(means: Array, strengths: Array, is_fading: bool, size: float) -> bool:
    """`is_fading` says that the last frame's strength is falling."""
    early, late = (half.max() for half in _halves(strengths))
    if len(strengths) < _FRAMES_FOR_TREND:
        early = 2 * late if is_fading else late / 2
    is_faint = late < _ROUNDING * size or (late < FAINT * size and late < _FADING_IN_SPACE * early)
    return is_faint or (late < _SYNCHRONOUS * np.ptp(means) and late < _DESYNCHRONISING * early)


def classify(times: Array, frames: Array, rate: Array, grid: Grid | None, size: float, onwards: Onwards) -> Pattern:
    """From one field's late frames, its true time derivative at the last, and its size over the run."""
    flat = frames.reshape(len(frames), -1)
    means, strengths = flat.mean(1), np.array([frame.std() for frame in flat])
    is_fading = bool(np.mean((flat[-1] - means[-1]) * rate.ravel()) < 0)
    if grid is None or _is_uniform(means, strengths, is_fading, size):
        return _uniform(times, means, float(rate.mean()), size, onwards)
    pattern = _patterned(times, frames, rate, grid, strengths + TINY)
    if grid.dimension == 2:
        return replace(pattern, shape=morphology(frames[-1], grid, pattern.wavenumber or 0.0))
    return pattern
