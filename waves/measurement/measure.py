"""Measure a front: simulate it, and if it keeps its shape, solve for that wave."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, own_units
from ...core.errors import NumericalError
from ..theory.rear import VANISHED
from ..theory.spreading import Spreading
from .convergence import WARNED_ERROR, ConvergenceStudy
from .fitting import SpeedFit, fit_speed
from .front_run import WAKE_AHEAD, FrontRun, Invasion, WindowFrame
from .moving_frame import WaveProfile
from .scales import Scales
from .travelling_wave import Wave, WaveSolver, has_steady_edge
from .wakes import Rear, Wake, judge_rear

#: A simulated front is pushed if it beats the linear speed by twice its error and by this share, the stated accuracy.
_PUSHED_MARGIN = 1e-4
#: A solved wave is the simulated front only if their speeds agree to this many of the fit's error bars,
_MATCHING_ERROR_BARS = 4
#: plus this share of the speed, by which the simulation's first grid may err.
_FIRST_GRID_ERROR = 5e-3
#: Their shapes are compared within this many tail lengths of the middle, where the simulation has relaxed.
_COMPARED_LENGTHS = 3
#: There they must agree to this share of the height.
_SHAPE_TOLERANCE = 0.08
#: Waves of fewer cells than this are an artefact of the grid.
_SAWTOOTH_CELLS = 4
_UNSTABLE_BEHIND = "the state behind is itself unstable, so a second front or an oscillation may follow farther back"
_BEYOND_WINDOW = "the recovery outlasts the simulated wake, so `behind` is where the kinetics lead from its end"
_STILL_CHANGING = "the simulated wake reaches no equilibrium, so `behind` is only the state at its end"
_NO_STATE_BEHIND = f"{_STILL_CHANGING}, and a pulse may pass as a front. Check it with simulate on a long domain"


@dataclass
class Measurement:
    speed: float
    error: float
    #: pulled, pushed, bistable, pulse or undecided
    kind: str
    wake: Wake
    behind: Array
    times: Array
    positions: Array
    frames: list[WindowFrame]
    warnings: list[str]
    #: If the front keeps its shape.
    wave: Wave | None
    scales: Scales
    notes: list[str]

    def mirrored(self, behind: Array, jump: Array) -> "Measurement":
        """With ahead and behind exchanged. `jump` is `behind` less the new state ahead, with any constrained fields."""
        wave = self.wave
        if wave:
            old = wave.profile
            departures, origin = old.departures[:, ::-1] + jump[:, None], len(old.x) - 1 - old.origin
            profile = replace(old, departures=departures, speed=-old.speed, origin=origin)
            wave = replace(wave, profile=profile, speed=-wave.speed)
        frames = [WindowFrame(frame.t, -frame.x[::-1], frame.fields[:, ::-1]) for frame in self.frames]
        return replace(self, speed=-self.speed, behind=behind, positions=-self.positions, frames=frames, wave=wave)


def _beats(speed: float, fit: SpeedFit) -> bool:
    return fit.speed > speed + 2 * fit.error + _PUSHED_MARGIN * abs(speed)


def _has_same_shape(simulated: WaveProfile, solved: WaveProfile, length: float) -> bool:
    near, field = np.abs(simulated.x) < _COMPARED_LENGTHS * length, simulated.field
    differences = np.interp(simulated.x[near], solved.x, solved.departures[field]) - simulated.departures[field, near]
    return bool(np.abs(differences).max() / simulated.sizes[field] < _SHAPE_TOLERANCE)


def _wave_of(run: FrontRun, study: ConvergenceStudy) -> Wave | None:
    invasion, fit, length = study.invasion, fit_speed(*run.track), study.scales.length
    linear = invasion.linear
    allowed = _MATCHING_ERROR_BARS * fit.error + _FIRST_GRID_ERROR * (abs(fit.speed) + study.least_speed)
    is_pushed = linear is not None and fit.speed > linear.speed + allowed
    if invasion.is_nonsmooth or invasion.habitat or (linear and not (is_pushed or has_steady_edge(linear))):
        return None
    solver = WaveSolver(invasion.edge, linear, study.scales)
    # Newton's method may fail if the pinned field only follows another. All tries share one limit on work.
    for simulated in run.profiles(fit.speed):
        first = solver.first(simulated, is_pushed)
        wave = solver.refined(*first) if first and _has_same_shape(simulated, first[0], length) else None
        if wave and abs(wave.speed - fit.speed) <= allowed and not study.needs_warning(wave.error, wave.speed):
            return wave
    return None


def _rear_of(wave: Wave | None, study: ConvergenceStudy) -> Rear | None:
    if wave is None:
        return None
    edge, profile, length = study.invasion.edge, wave.profile, study.scales.length
    kept = profile.departures[: len(edge.state), profile.x < WAKE_AHEAD * length][:, ::-1] + edge.state[:, None]
    if edge.model.is_map:
        behind = profile.spacing * np.arange(kept.shape[1])
        rates = np.array([np.interp(behind + wave.speed, behind, row) for row in kept]) - kept
    else:
        rates = wave.speed * np.gradient(kept, profile.spacing, axis=1)
    return judge_rear(edge.model, kept, rates, profile.spacing, wave.speed, edge.direction, length)


def _kind(invasion: Invasion, fit: SpeedFit, wave: Wave | None, has_returned: bool) -> tuple[str, list[str]]:
    """The kind of front, and a warning if its speed contradicts the linear theory."""
    if (linear := invasion.linear) is None:
        return "pulse" if has_returned else "pushed" if invasion.is_weakly_unstable else "bistable", []
    if wave and wave.margin is not None:
        return "pushed" if wave.margin > 0 else "pulled", []
    if fit.speed < linear.speed - 2 * fit.error - WARNED_ERROR * abs(linear.speed):
        return "pulled", [
            "the measured front is slower than the linear spreading speed: the state behind may not set off the "
            "fastest invader, or the fields are coupled too weakly for it to take the lead in time. "
            "Try another --behind"
        ]
    if _beats(linear.speed + linear.gap_to_bound, fit):
        return "pushed", []
    if _beats(linear.speed, fit):
        return "undecided", [
            f"the measured front is faster than predicted, but the linear equations alone may reach "
            f"{linear.speed + linear.gap_to_bound:.6g}, so it need not be pushed. Check it with simulate and fronts"
        ]
    return "pulled", []


def _error_if_pulled(fit: SpeedFit, linear: Spreading) -> float:
    """A pulled front ends at the linear speed. So if its error bar misses that speed, the distance is added to it."""
    distance = abs(fit.speed - linear.speed)
    return fit.error if distance <= fit.error else fit.error + distance


def _by_simulation(run: FrontRun, study: ConvergenceStudy) -> tuple[FrontRun, SpeedFit]:
    run, fit = study.refine(run)
    if study.needs_warning(fit.error, fit.speed):
        cause = f"the front had not settled by t = {study.until:.4g}"
        if (linear := study.invasion.linear) and study.until >= linear.safe_time:
            cause += ", after which rounding errors would overtake it"
        study.warnings.append(f"the measured speed is uncertain by {fit.error:.1g}: {cause}")
    return run, fit


def _is_final(rear: Rear | None) -> bool:
    """Whether a solved wave's rear is the whole wake."""
    return rear is not None and not rear.is_unfinished and rear.theory is not None and rear.theory.is_stable


def _run_and_wave(study: ConvergenceStudy) -> tuple[FrontRun, Wave | None, Rear | None]:
    """A run, and any wave with its rear. The first run is enough if its wave leaves a stable state."""
    run = study.first_run()
    wave = _wave_of(run, study)
    if _is_final(rear := _rear_of(wave, study)):
        return run, wave, rear
    duration, run = run.times[-1], study.settled_run(run)
    if wave is None and run.times[-1] > duration:
        rear = _rear_of(wave := _wave_of(run, study), study)
    return run, wave, rear


def _simulated_rear(run: FrontRun, study: ConvergenceStudy, speed: float) -> tuple[FrontRun, Rear]:
    rear = run.rear(speed)
    may_lag = not study.scales.ripple and not study.invasion.habitat
    if may_lag and rear.state is not None and (whole := study.whole_wake(rear.state, speed)):
        run, rear = whole, whole.rear(speed)
    if rear.wake.wavelength is not None and rear.wake.wavelength < _SAWTOOTH_CELLS * run.window.spacing:
        raise NumericalError(
            "the wake alternates from cell to cell on the finest grid, so it is no result. Add some diffusion"
        )
    return run, rear


def _notes_on(rear: Rear) -> list[str]:
    is_unstable = rear.theory is not None and not rear.theory.is_stable
    return ([_BEYOND_WINDOW] if rear.is_unfinished else []) + ([_UNSTABLE_BEHIND] if is_unstable else [])


def measure_front(invasion: Invasion, scales: Scales, progress: Callable[[float], None]) -> Measurement:
    """The linear theory sizes the window and the run, and says how a wave's grid ends. It is never the result."""
    study = ConvergenceStudy(invasion, scales, progress)
    run, wave, rear = _run_and_wave(study)
    run, fit = (run, SpeedFit(wave.speed, wave.error, algebraic=False)) if wave else _by_simulation(run, study)
    times, positions = np.array(run.times), np.array(run.positions)
    if rear is None or not _is_final(rear):
        run, rear = _simulated_rear(run, study, fit.speed)
    behind = invasion.default_behind if rear.state is None else rear.state
    ahead = invasion.habitat.mean_ahead[: len(behind)] if invasion.habitat else invasion.edge.state
    moved = np.abs(behind - ahead) / own_units(np.abs(run.window.state).max(1))
    has_returned = rear.state is not None and bool(moved.max() < VANISHED)
    kind, contradictions = _kind(invasion, fit, wave, has_returned)
    is_lost = rear.is_unfinished and rear.theory is None and invasion.habitat is None
    return Measurement(
        speed=fit.speed,
        error=_error_if_pulled(fit, invasion.linear) if invasion.linear and kind == "pulled" else fit.error,
        kind=kind,
        wake=rear.wake,
        behind=behind,
        times=times,
        positions=positions,
        frames=run.frames,
        warnings=study.warnings + contradictions + ([_NO_STATE_BEHIND] if is_lost and not invasion.linear else []),
        wave=wave,
        scales=study.scales,
        notes=([_STILL_CHANGING] if invasion.linear else []) if is_lost else _notes_on(rear),
    )
