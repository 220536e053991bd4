"""The pattern measures of a run: the kind that its frames show (see `kinds`), unless the equations contradict that."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import TINY, Array
from ..core.errors import NumericalError
from ..models.formulas.expr import T, substitute
from ..models.model import Model
from ..ode.integration.trajectory import Trajectory, trajectory
from ..pde.base.grid import Grid
from ..pde.zero_dimensional.uniform import compiled_march
from .aliasing import follow_delayed_equations
from .evidence import Evidence
from .extinction import Extinction, density_peaks, extinction_in, follows_forcing
from .kinds import FAINT, UNSETTLED, Pattern, classify, late_frames, time_covered
from .motion import blurred, travel
from .noisy import measure_noisy_pattern
from .onset import (
    decay_about,
    growth_nearby,
    nonlinear_rate,
    relative_rate,
    state_of_small_disturbance,
    stays_at_equilibrium,
    swelling,
)
from .recovery import recovering_fields, recovery_note
from .registration import translation_rate
from .shapes import window_wavenumber

#: How close, against a field's size, its mean must be to an equilibrium for that one's growth rates to apply.
_NEAR, _NEAR_IF_UNIFORM = 0.5, 1e-2
#: Over this many e-folding times, growth shows in the frames themselves.
_GROWTH_SHOWS = 3.0
#: A saturated pattern changes at less than this share of its linear growth rate, and its nonlinear terms exceed it.
_SATURATED = 0.1
#: A linear disturbance that changes by less than this over the late frames is a neutral mode, and so stationary.
_NEUTRAL = 1e-6
#: Up to this change from frame to frame, against the profile's contrast, differences give rates to a few percent.
_DENSE = 0.3
#: A uniform state is carried on for as long again, or for this many steps, at this tolerance. It is looked at so many
#: times to find how far that is, and then sampled about once to a step.
_ONWARD_STEPS, _ONWARD_TOLERANCE, _ONWARD_LOOKS = 3000, 1e-4, 200
#: With fewer frames than this, an oscillation may be the reason that a run seems unsettled.
_FEW_FRAMES = 50
#: By kind, how far a lone frame may be from a balance of its terms.
_IN_BALANCE = {"uniform steady": FAINT, "stationary pattern": 0.1}
#: The kinds that a damped oscillation can pass for.
_MOVING = ("uniform oscillation", "travelling wave", "standing wave", "irregular")
#: From the early half of the frames to the late one, the factor on a disturbance that shows it to be dying away.
_DAMPED = 0.99
#: About this many points of each frame show whether a disturbance is small.
_SAMPLED_POINTS = 256

#: From one field's late frames and its last time derivative.
_Classifier = Callable[[Array, Array], Pattern]


def _marched(path: Trajectory, field: int) -> tuple[Array, Array] | None:
    """As `_continued`, in compiled steps. One call takes about as many of them as that allows."""
    scout, march = compiled_march(path), compiled_march(path)
    if scout is None or march is None or scout.states_at(np.array([path.until])) is None:
        return None
    times = np.linspace(0, min(scout.t, path.until), _ONWARD_STEPS)
    states = march.states_at(times)
    return None if states is None else (times, states[:, field])


def _continued(model: Model, state: Array, now: float, field: int, is_uniform_run: bool) -> tuple[Array, Array] | None:
    """Times and values of one field, as the uniform reduction carries `state` on. A uniform run has compiled that."""
    if model.is_map or model.uses("x", "y", "d") or model.uniform_constrained is None or model.conditions or not now:
        return None
    later = model.rewritten(lambda expressions: substitute(expressions, {T: T + now}))
    scout = Trajectory(later, state, now, _ONWARD_TOLERANCE)
    # A forcing that is shifted in time would have to be compiled again.
    if is_uniform_run and model.is_homogeneous and (found := _marched(scout, field)):
        return found
    with suppress(NumericalError):
        for reach in np.linspace(0, now, _ONWARD_LOOKS):
            scout.state_at(reach)
            if scout.steps > _ONWARD_STEPS:
                break
        times = np.linspace(0, reach, _ONWARD_STEPS)
        return times, trajectory(later, state, times, _ONWARD_TOLERANCE)[:, field]
    return None


def _course_of_mean(evidence: Evidence, field: int, first: int) -> tuple[Array, Array] | None:
    """Densely sampled. `_continued` lacks a delay's past; then it is each frame from the first on, if that will do."""
    if not evidence.model.has_delays:
        last, now = evidence.frame(len(evidence.times) - 1), float(evidence.times[-1])
        return _continued(evidence.model, last.reshape(len(last), -1).mean(1), now, field, evidence.grid is None)
    if evidence.is_window or not follow_delayed_equations(evidence, field):
        return None
    return evidence.times[first:], np.array(
        [evidence.frame(i)[field].mean() for i in range(first, len(evidence.times))]
    )


def _liveliest_field(evidence: Evidence, chosen: range) -> tuple[int, float]:
    """The field that varies most in relation to its size, and that size."""
    indices = [*sorted({0, *chosen[:: max(len(chosen) // 3, 1)]}), chosen[-1]]
    start, *probes = (evidence.frame(i).reshape(len(evidence.model.fields), -1) for i in indices)
    lows, highs = np.array([(probe.min(1), probe.max(1)) for probe in probes]).swapaxes(0, 1)
    # The start counts for the size, but not for the variation. A point release's peak would dwarf what follows.
    sizes = np.maximum(np.maximum(highs, -lows).max(0), np.abs(start).mean(1)) + TINY
    field = int(np.argmax(((highs.max(0) - lows.min(0)) + (highs[-1] - lows[-1])) / sizes))
    return field, float(sizes[field])


def _is_premature(
    kind: str, evidence: Evidence, field: int, last: Array, rates: Array, span: float
) -> tuple[bool, float]:
    """Whether the frames look settled only because the run is short; if so, the rate at which modes are growing."""
    model, grid = evidence.model, evidence.grid
    if kind == "uniform steady":
        growth = growth_nearby(model, last, grid, _NEAR_IF_UNIFORM)
        return growth > 0, growth
    if grid is None or kind == "uniform oscillation":
        return False, 0.0
    growth, nonlinear = growth_nearby(model, last, grid, _NEAR), np.inf
    if evidence.right_side and not model.uses("x", "y") and not grid.is_open:
        nonlinear = nonlinear_rate(last, rates, partial(evidence.right_side, evidence.times[-1]))
    if nonlinear < _SATURATED * growth:
        return True, growth
    if kind == UNSETTLED and growth and np.ptp(last[field]) < _SATURATED * np.abs(last[field]).max():
        return True, growth
    if kind == "stationary pattern":
        pace = relative_rate(last[[field]], rates[[field]])
        # The patches of a finished pattern may creep faster than the uniform state's modes grow. It does not swell.
        still_growing = 0 < growth * span < _GROWTH_SHOWS and swelling(last[field], rates[field]) > _SATURATED * growth
        still_linear = nonlinear < _SATURATED * relative_rate(last, rates) and pace * span > _NEUTRAL
        if still_growing or still_linear:
            return True, growth
    return False, 0.0


def _is_out_of_balance(kind: str, evidence: Evidence, last: Array, rates: Array, field: int) -> bool:
    """For a single frame: its residual, against the change in the right-hand side when its amplitude is halved."""
    if evidence.right_side is None or kind not in _IN_BALANCE:
        return False
    level = last.mean(tuple(range(1, last.ndim)), keepdims=True) if kind == "stationary pattern" else 0.0
    halved = (last + level) / 2
    restoring = (evidence.right_side(evidence.times[-1], halved) - rates)[field]
    return bool(np.abs(rates[field]).mean() > _IN_BALANCE[kind] * np.abs(restoring).mean())


def _damping(evidence: Evidence, chosen: range) -> float:
    """The rate at which the frames die away, if they are a small disturbance of a stable uniform state; else 0."""
    model, grid = evidence.model, evidence.grid
    if model.conditions or (grid and grid.is_open) or len(chosen) < 2:
        return 0.0
    frames = [evidence.frame(index).reshape(len(model.fields), -1) for index in chosen]
    samples = np.array([flat[:, :: flat.shape[1] // _SAMPLED_POINTS | 1] for flat in frames]).swapaxes(0, 1)
    if (state := state_of_small_disturbance(model, samples.reshape(len(samples), -1))) is None:
        return 0.0
    early, late = (half.max((1, 2)) for half in np.array_split(np.abs(samples - state[:, None, None]), 2, axis=1))
    return decay_about(model, state, np.flatnonzero(early), grid) if (late <= _DAMPED * early).all() else 0.0


def measure_pattern(evidence: Evidence) -> tuple[Pattern, list[str]]:
    """The measures of the late frames, and notes on why a run has not settled."""
    if evidence.model.noise:
        return measure_noisy_pattern(evidence)
    chosen = late_frames(len(evidence.times), evidence.grid.size if evidence.grid else 1)
    with np.errstate(all="ignore"):
        peaks = density_peaks(evidence)
        recovering = recovering_fields(evidence, peaks)
        extinction = extinction_in(evidence, peaks, recovering)
        pattern, notes = _after_extinction(evidence, chosen, extinction) or _measure_without_noise(evidence, chosen)
    if recovering and pattern.kind in ("uniform steady", "stationary pattern", UNSETTLED):
        return replace(pattern, kind=UNSETTLED), [*notes, recovery_note(evidence, recovering)]
    return pattern, notes


def _after_extinction(
    evidence: Evidence, chosen: range, extinction: Extinction | None
) -> tuple[Pattern, list[str]] | None:
    """The verdict on what is left. None unless that has settled: a density may also be in the trough of a cycle."""
    if extinction is None:
        return None
    model, grid, last = evidence.model, evidence.grid, evidence.frame(chosen[-1])
    notes, left = [extinction.note(evidence)], extinction.afterwards(evidence)
    pattern, _ = _measure_without_noise(left, chosen[sum(index < extinction.first_frame for index in chosen) :])
    if pattern.kind == UNSETTLED and pattern.wavenumber is None and follows_forcing(left):
        pattern = Pattern("uniform steady", field=pattern.field)
        notes.append("the other fields follow their equilibrium as the equations change with time")
    if pattern.kind in (UNSETTLED, "irregular") or growth_nearby(model, last, grid, _NEAR_IF_UNIFORM):
        return None
    # An oscillation of the others may let it recover on average.
    is_falling = all(last[field].max() <= evidence.frame(chosen[0])[field].max() for field in extinction.fields)
    return (pattern, notes) if is_falling or pattern.kind == "uniform steady" else None


def _by_frames_alone(
    pattern: Pattern, evidence: Evidence, chosen: range, field: int, frames: Array, classified: _Classifier
) -> Pattern | None:
    """A travelling wave, where the equations' own rates hide it or misjudge its speed, as they do beside a corner."""
    grid = evidence.grid
    if grid is None or (evidence.right_side and not evidence.may_have_corners):
        return None
    # Once round a ring, a pulse looks as it did. So it must be seen to overlap itself from frame to frame.
    may_alias = any(grid.wraps) and not (frames[-1] - frames[-2:][0]).std() < frames[-1].std()
    if pattern.kind in (UNSETTLED, "irregular", "travelling wave") and not may_alias:
        rate = translation_rate(evidence.times[chosen], frames, grid)
        if rate is not None and (moving := classified(frames, rate)).speed is not None:
            return moving
    if pattern.kind == UNSETTLED and _is_dense(frames):
        rate = np.nan_to_num(replace(evidence, right_side=None).rate(chosen[-1])[field])
        if (moving := classified(*(blurred(a, frames[-1], grid) for a in (frames, rate)))).speed is not None:
            return replace(moving, amplitude=pattern.amplitude)
    return None


def _notes_on(pattern: Pattern, evidence: Evidence, growth: float, damping: float) -> list[str]:
    if growth:
        return [f"the run is still near an unstable uniform state, whose modes grow at rate {growth:.2g}; run longer"]
    if damping:
        return [f"the run is returning to a stable uniform state, whose slowest mode decays at rate {damping:.2g}"]
    if pattern.kind == UNSETTLED and len(evidence.times) < _FEW_FRAMES:
        return ["there are too few frames to recognise an oscillation; use simulate.frames = 200 or more"]
    return []


def _measure_without_noise(evidence: Evidence, chosen: range) -> tuple[Pattern, list[str]]:
    times, grid = evidence.times[chosen], evidence.grid
    last, rates = evidence.frame(chosen[-1]), evidence.rate(chosen[-1])
    field, size = _liveliest_field(evidence, chosen)
    frames = np.empty((len(chosen), *last.shape[1:]))
    for row, index in enumerate(chosen):
        frames[row] = evidence.frame(index)[field]
    onwards = partial(_course_of_mean, evidence, field, chosen[0])
    classified = partial(classify, times, grid=grid, size=size, onwards=onwards)
    pattern = classified(frames, np.nan_to_num(rates[field]))
    pattern = (from_frames := _by_frames_alone(pattern, evidence, chosen, field, frames, classified)) or pattern
    # Long explicit steps jitter about an equilibrium, within the tolerance. That can look like growth in the frames,
    # so the equilibrium's own growth rates decide, in `_is_premature`.
    may_jitter = pattern.kind == UNSETTLED and pattern.wavenumber is None and len(chosen) > 1
    if may_jitter and stays_at_equilibrium(evidence.model, last, field, frames, FAINT * size):
        pattern = Pattern("uniform steady")
    premature, growth = _is_premature(pattern.kind, evidence, field, last, rates, time_covered(times))
    premature |= len(chosen) == 1 and _is_out_of_balance(pattern.kind, evidence, last, rates, field)
    if pattern.kind == "irregular" and grid is not None:
        # A pulse that has just met a wall or another pulse has not been irregular.
        middle = len(chosen) // 2
        premature |= travel(frames[middle], evidence.rate(chosen[middle])[field], grid) is not None
    damping = _damping(evidence, chosen) if pattern.kind in _MOVING else 0.0
    if premature or damping or np.isnan(rates).any():
        pattern = replace(pattern, kind=UNSETTLED, period=None, speed=None)
    is_from_registration = from_frames is not None and not pattern.period
    if (pattern.period or pattern.speed) and not (
        is_from_registration or _shows_true_motion(evidence, field, frames, pattern)
    ):
        pattern = replace(pattern, period=None, speed=None)
    if evidence.is_window and grid is not None and grid.dimension == 1 and pattern.wavenumber is not None:
        pattern = _in_window(pattern, frames[-1], grid)
    return replace(pattern, field=evidence.model.fields[field]), _notes_on(pattern, evidence, growth, damping)


def _shows_true_motion(evidence: Evidence, field: int, frames: Array, pattern: Pattern) -> bool:
    """Without the equations' own rates, a period or a speed could be an alias."""
    if evidence.right_side:
        return True
    is_dense = evidence.grid is not None and _is_dense(frames)
    if not evidence.model.has_delays:
        return evidence.grid is None or is_dense
    # A lone front has no alias.
    return (is_dense and not pattern.period) or (not evidence.is_window and follow_delayed_equations(evidence, field))


def _is_dense(frames: Array) -> bool:
    """Whether the last frames are close enough for their differences to be a time derivative."""
    return len(frames) > 1 and bool((frames[-1] - frames[-2]).std() < _DENSE * frames[-1].std())


def _in_window(pattern: Pattern, profile: Array, grid: Grid) -> Pattern:
    k = window_wavenumber(profile, grid.spacings[0])
    if pattern.period and pattern.speed:
        return replace(pattern, wavenumber=k, period=2 * np.pi / (k * abs(pattern.speed)) if k else None)
    return replace(pattern, wavenumber=k)
