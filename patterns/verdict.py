"""The pattern measures of a run: the kind that its frames show (see `kinds`), unless the equations contradict that."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import TINY, Array
from ..core.errors import NumericalError
from ..models.expr import T, substitute
from ..models.model import Model
from ..ode.trajectory import Trajectory, trajectory
from ..pde.grid import Grid
from ..pde.uniform import compiled_march
from .aliasing import follow_delayed_equations
from .evidence import Evidence
from .kinds import UNSETTLED, Pattern, classify, late_frames, time_covered
from .motion import blurred, travel
from .noisy import measure_noisy_pattern
from .onset import growth_nearby, nonlinear_rate, relative_rate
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
    # The start counts for the size, but not for the variation.
    indices = [*sorted({0, *chosen[:: max(len(chosen) // 3, 1)]}), chosen[-1]]
    probes = (evidence.frame(i).reshape(len(evidence.model.fields), -1) for i in indices)
    lows, highs = np.array([(probe.min(1), probe.max(1)) for probe in probes]).swapaxes(0, 1)
    sizes = np.maximum(highs, -lows).max(0) + TINY
    field = int(np.argmax(((highs[1:].max(0) - lows[1:].min(0)) + (highs[-1] - lows[-1])) / sizes))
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
    if kind == "stationary pattern":
        pace = relative_rate(last[[field]], rates[[field]])
        still_growing = 0 < growth * span < _GROWTH_SHOWS and pace > _SATURATED * growth
        still_linear = nonlinear < _SATURATED * relative_rate(last, rates) and pace * span > _NEUTRAL
        if still_growing or still_linear:
            return True, growth
    return False, 0.0


def measure_pattern(evidence: Evidence) -> tuple[Pattern, list[str]]:
    """The measures of the late frames, and notes on why a run has not settled."""
    return measure_noisy_pattern(evidence) if evidence.model.noise else _measure_without_noise(evidence)


def _measure_without_noise(evidence: Evidence) -> tuple[Pattern, list[str]]:
    model, times, grid = evidence.model, evidence.times, evidence.grid
    chosen = late_frames(len(times), grid.size if grid else 1)
    last, rates = evidence.frame(chosen[-1]), evidence.rate(chosen[-1])
    with np.errstate(all="ignore"):
        field, size = _liveliest_field(evidence, chosen)
        frames = np.empty((len(chosen), *last.shape[1:]))
        for row, index in enumerate(chosen):
            frames[row] = evidence.frame(index)[field]
        onwards = partial(_course_of_mean, evidence, field, chosen[0])
        pattern = classify(times[chosen], frames, np.nan_to_num(rates[field]), grid, size, onwards)
        doubts_rates = evidence.right_side is None or evidence.may_have_corners
        if pattern.kind == UNSETTLED and grid is not None and doubts_rates and _is_dense(frames):
            from_frames = np.nan_to_num(replace(evidence, right_side=None).rate(chosen[-1])[field])
            smooth_frames, smooth_rate = (blurred(a, frames[-1], grid) for a in (frames, from_frames))
            moving = classify(times[chosen], smooth_frames, smooth_rate, grid, size, onwards)
            if moving.speed is not None:
                pattern = replace(moving, amplitude=pattern.amplitude)
        premature, growth = _is_premature(pattern.kind, evidence, field, last, rates, time_covered(times[chosen]))
        if pattern.kind == "irregular" and grid is not None:
            # A pulse that has just met a wall or another pulse has not been irregular.
            middle = len(chosen) // 2
            premature |= travel(frames[middle], evidence.rate(chosen[middle])[field], grid) is not None
    if premature or np.isnan(rates).any():
        pattern = replace(pattern, kind=UNSETTLED, period=None, speed=None)
    if (pattern.period or pattern.speed) and not _shows_true_motion(evidence, field, frames, pattern):
        pattern = replace(pattern, period=None, speed=None)
    if evidence.is_window and grid is not None and grid.dimension == 1 and pattern.wavenumber is not None:
        pattern = _in_window(pattern, frames[-1], grid)
    notes = []
    if growth:
        notes.append(
            f"the run is still near an unstable uniform state, whose modes grow at rate {growth:.2g}; run longer"
        )
    elif pattern.kind == UNSETTLED and len(times) < _FEW_FRAMES:
        notes.append("there are too few frames to recognise an oscillation; use simulate.frames = 200 or more")
    return replace(pattern, field=model.fields[field]), notes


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
