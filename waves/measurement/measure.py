"""Measure a front: simulate it, and if it keeps its shape, solve for that wave."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, own_units
from ...core.errors import NumericalError
from ..theory.spreading import Spreading
from .convergence import Trials
from .fitting import SpeedFit, fit_speed
from .front_run import WAKE_AHEAD, FrontRun, Invasion, WindowFrame
from .moving_frame import Profile
from .scales import Scales
from .travelling_wave import Refiner, Wave, has_steady_edge
from .wakes import Rear, Wake, judge_rear

#: A simulated front is pushed if it beats the linear speed by twice its error bar and this share. It gets a warning if
#: it falls short by the second share more.
_PUSHED_MARGIN, _SLOW_MARGIN = 1e-4, 2e-3
#: A wave is the simulated front if their speeds agree within so many of the fit's error bars and that share, which the
#: first grid may err by; and if within the third number of tail lengths their shapes agree to the last share.
_ERROR_BARS, _COARSE_ERROR, _COMPARED_LENGTHS, _SAME_SHAPE = 4, 5e-3, 3, 0.08
#: Against each field's height, a state behind that is the invaded one.
_RETURNED = 1e-3
#: Waves of fewer cells than this are the grid's own.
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


def _has_same_shape(simulated: Profile, solved: Profile, length: float) -> bool:
    near, field = np.abs(simulated.x) < _COMPARED_LENGTHS * length, simulated.field
    misses = np.interp(simulated.x[near], solved.x, solved.departures[field]) - simulated.departures[field, near]
    return bool(np.abs(misses).max() / simulated.sizes[field] < _SAME_SHAPE)


def _wave_of(run: FrontRun, trials: Trials) -> Wave | None:
    invasion, fit, length = trials.invasion, fit_speed(*run.track), trials.scales.length
    linear, allowed = invasion.linear, _ERROR_BARS * fit.error + _COARSE_ERROR * (abs(fit.speed) + trials.least_speed)
    is_pushed = linear is not None and fit.speed > linear.speed + allowed
    if invasion.is_rough or invasion.habitat or (linear and not (is_pushed or has_steady_edge(linear))):
        return None
    refiner = Refiner(invasion.edge, linear, trials.scales)
    # Newton's method may fail if a field that only follows holds the wave in place. All tries share one limit on work.
    for simulated in run.profiles(fit.speed):
        first = refiner.first(simulated, is_pushed)
        wave = refiner.refined(*first) if first and _has_same_shape(simulated, first[0], length) else None
        if wave and abs(wave.speed - fit.speed) <= allowed and not trials.is_doubtful(wave.error, wave.speed):
            return wave
    return None


def _rear_of(wave: Wave | None, trials: Trials) -> Rear | None:
    if wave is None:
        return None
    edge, profile, length = trials.invasion.edge, wave.profile, trials.scales.length
    kept = profile.departures[: len(edge.state), profile.x < WAKE_AHEAD * length][:, ::-1] + edge.state[:, None]
    if edge.model.is_map:
        behind = profile.spacing * np.arange(kept.shape[1])
        rates = np.array([np.interp(behind + wave.speed, behind, row) for row in kept]) - kept
    else:
        rates = wave.speed * np.gradient(kept, profile.spacing, axis=1)
    return judge_rear(edge.model, kept, rates, profile.spacing, wave.speed, edge.direction, length)


def _kind(invasion: Invasion, fit: SpeedFit, wave: Wave | None, has_returned: bool) -> tuple[str, list[str]]:
    """With a warning if the speed contradicts the linear theory."""
    if (linear := invasion.linear) is None:
        return "pulse" if has_returned else "pushed" if invasion.is_weakly_unstable else "bistable", []
    if wave and wave.margin is not None:
        return "pushed" if wave.margin > 0 else "pulled", []
    if fit.speed < linear.speed - 2 * fit.error - (_PUSHED_MARGIN + _SLOW_MARGIN) * abs(linear.speed):
        return "pulled", [
            "the measured front is slower than the linear spreading speed: the state behind may not set off the "
            "fastest invader, or the fields are coupled too weakly for it to take the lead in time. "
            "Try another --behind"
        ]
    if _beats(linear.speed + linear.leeway, fit):
        return "pushed", []
    if _beats(linear.speed, fit):
        return "undecided", [
            f"the measured front is faster than predicted, but the linear equations alone may reach "
            f"{linear.speed + linear.leeway:.6g}, so it need not be pushed. Check it with simulate and fronts"
        ]
    return "pulled", []


def _covering(fit: SpeedFit, linear: Spreading) -> float:
    """A pulled front has the linear speed in the end. If it is still farther from that than its error, it errs more."""
    distance = abs(fit.speed - linear.speed)
    return fit.error if distance <= fit.error else fit.error + distance


def _by_simulation(run: FrontRun, trials: Trials) -> tuple[FrontRun, SpeedFit]:
    run, fit = trials.refine(run)
    if trials.is_doubtful(fit.error, fit.speed):
        cause = f"the front had not settled by t = {trials.until:.4g}"
        if (linear := trials.invasion.linear) and trials.until >= linear.safe_time:
            cause += ", after which rounding errors would overtake it"
        trials.warnings.append(f"the measured speed is uncertain by {fit.error:.1g}: {cause}")
    return run, fit


def _is_final(rear: Rear | None) -> bool:
    """Whether a solved wave's rear is the whole wake."""
    return rear is not None and not rear.is_on_its_way and rear.theory is not None and rear.theory.is_stable


def _run_and_wave(trials: Trials) -> tuple[FrontRun, Wave | None, Rear | None]:
    """A first run is enough if it leads to a wave that leaves a stable state. With that wave's rear."""
    run = trials.first_run()
    wave = _wave_of(run, trials)
    if _is_final(rear := _rear_of(wave, trials)):
        return run, wave, rear
    duration, run = run.times[-1], trials.settled_run(run)
    if wave is None and run.times[-1] > duration:
        rear = _rear_of(wave := _wave_of(run, trials), trials)
    return run, wave, rear


def _simulated_rear(run: FrontRun, trials: Trials, speed: float) -> tuple[FrontRun, Rear]:
    rear = run.rear(speed)
    may_lag = not trials.scales.ripple and not trials.invasion.habitat
    if may_lag and rear.state is not None and (whole := trials.whole_wake(rear.state, speed)):
        run, rear = whole, whole.rear(speed)
    if rear.wake.wavelength is not None and rear.wake.wavelength < _SAWTOOTH_CELLS * run.window.spacing:
        raise NumericalError(
            "the wake alternates from cell to cell on the finest grid, so it is no result. Add some diffusion"
        )
    return run, rear


def _notes_on(rear: Rear) -> list[str]:
    is_unstable = rear.theory is not None and not rear.theory.is_stable
    return ([_BEYOND_WINDOW] if rear.is_on_its_way else []) + ([_UNSTABLE_BEHIND] if is_unstable else [])


def measure_front(invasion: Invasion, scales: Scales, progress: Callable[[float], None]) -> Measurement:
    """The linear theory sizes the window and the run, and says how a wave's grid ends. It is never the result."""
    trials = Trials(invasion, scales, progress)
    run, wave, rear = _run_and_wave(trials)
    run, fit = (run, SpeedFit(wave.speed, wave.error, algebraic=False)) if wave else _by_simulation(run, trials)
    times, positions = np.array(run.times), np.array(run.positions)
    if rear is None or not _is_final(rear):
        run, rear = _simulated_rear(run, trials, fit.speed)
    behind = invasion.otherwise_behind if rear.state is None else rear.state
    ahead = invasion.habitat.mean_ahead[: len(behind)] if invasion.habitat else invasion.edge.state
    moved = np.abs(behind - ahead) / own_units(np.abs(run.window.state).max(1))
    kind, doubts = _kind(invasion, fit, wave, has_returned=rear.state is not None and bool(moved.max() < _RETURNED))
    is_lost = rear.is_on_its_way and rear.theory is None and invasion.habitat is None
    return Measurement(
        speed=fit.speed,
        error=_covering(fit, invasion.linear) if invasion.linear and kind == "pulled" else fit.error,
        kind=kind,
        wake=rear.wake,
        behind=behind,
        times=times,
        positions=positions,
        frames=run.frames,
        warnings=trials.warnings + doubts + ([_NO_STATE_BEHIND] if is_lost and not invasion.linear else []),
        wave=wave,
        scales=trials.scales,
        notes=([_STILL_CHANGING] if invasion.linear else []) if is_lost else _notes_on(rear),
    )
