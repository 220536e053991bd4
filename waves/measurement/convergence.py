"""The convergence study of one front's simulation.

First comes a run that is resolved. If need be, it is made long enough for its speed to settle, and is then repeated on
finer grids until the speed no longer changes. The error bar is the fit's, plus Richardson's estimate from that last
change, plus the steps' tolerance (see `error_bars`).
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import NumericalError
from ...ode.kinetics import Kinetics
from ...pde.base.grid import Grid
from ...pde.spectral.suitability import has_nonlinear_transport
from ...turing.dispersion import Dispersion
from ..theory.edge import as_flow
from .error_bars import SAFETY, remaining_error
from .fitting import SpeedFit, fit_speed, refit
from .front_run import BOUNDARY_SHARE, FrontRun, Invasion, NoFrontLeft, Resolution, TooCoarse
from .scales import E_FOLDINGS, WAKE_CROSSINGS, WAKE_WAVES, Scales
from .window import ORDER, STEP_OVERHEAD

#: The relative error aimed at, in the fit and in the resolution alike.
_TOLERANCE = 2e-4
#: The same with the stencil engine, whose steps cost more.
_ENGINE_TOLERANCE = 4e-4
#: A larger relative error gets a warning.
WARNED_ERROR = 2e-3

#: The factor on a spacing that has proved too coarse.
_FINER_SPACING = 0.7
#: The factor on the step that goes with it, for the explicit terms to stay stable.
_STEP_FOR_FINER_SPACING = 0.85
#: The factor on a step that has proved too long.
_SHORTER_STEP = 0.6
#: Spacing and step are divided by this between the runs that are compared. At fourth order it leaves a third.
_REFINEMENT = 1.3
#: The same at a corner, where the order may be one.
_NONSMOOTH_REFINEMENT = 2.0

#: A run is lengthened by this factor at a time.
_EXTENSION = 1.6
#: It goes beyond this many relaxation times only to avoid a warning.
_MAX_RELAXATIONS = 3000
#: A very costly run of the engine may end from this share of its planned duration on, if its speed has settled.
_EARLIEST_END = 0.06
#: A less costly one must reach this share.
_EARLY_END = 0.24

#: Grid points times steps that take about 20 seconds. The limits below keep a measurement near that.
_WORK = 5e8
#: A run is lengthened only if it has so far taken less than this.
_WORK_TO_LENGTHEN = _WORK / 8
#: The same for widening its wake, which needs a new run.
_WORK_TO_WIDEN = _WORK / 20
#: The same for repeating it on a finer grid.
_WORK_TO_REFINE = _WORK / 2
#: From this on, a run of the engine is costly.
_WORK_TO_END_EARLY = _WORK / 50
#: The most that a run may take to resolve sharp features in space.
_WORK_TO_RESOLVE_SPACE = _WORK / 2
#: The same in time, where poor resolution soon turns into instability.
_WORK_TO_RESOLVE_TIME = 2 * _WORK
#: The most for a first run that is stable. It is large, since there is no answer without one.
_WORK_TO_STABILISE = 4 * _WORK
#: The most for a run that keeps its whole wake.
_WORK_FOR_WHOLE_WAKE = 3 * _WORK

#: A window that is too short for a tail or a recovery is widened by this factor.
_WIDENING = 2.5
#: At most this many windows are tried.
_MAX_WINDOWS = 4
#: A wake whose wavelength has been measured gets at most this many tail lengths.
_MAX_WAKE = 600
#: Widening it is worth a new run only from this factor on.
_MIN_WAKE_WIDENING = 1.4
#: To fill it, the run grows by at most this factor.
_MAX_LENGTHENING = 4
#: A pattern that lags behind the front gets room for this many waves.
_LAGGING_WAVES = 20
#: On a continuum, the wake has forgotten the start once the front has crossed it this many times.
_CROSSINGS_TO_FORGET = 2
#: A front's own scales are tried first if a run on the edge's scales would take this many times as long.
_MIN_SAVING = 10
#: They suffice if it beats the linear speed by this share, since its tail is then over twice as steep as the edge.
_CLEARLY_PUSHED = 0.3

_ANY_LINE = Grid(((0.0, 1.0),), (16,))
_REMEMBERS_START = (
    "the state behind is one of a continuum, and the run was too short for it to forget the start. Check it with "
    "another --behind"
)
_TOO_SHORT_AHEAD = (
    "a field reaches farther ahead than the longest window that the time allows. If it acts on the invader there, the "
    "speed may err by more than its error. Check it with simulate and fronts on a long domain"
)


class ConvergenceStudy:
    """Runs of one front. Each stage leaves the scales, the duration and the resolution for the next."""

    def __init__(self, invasion: Invasion, scales: Scales, progress: Callable[[float], None]) -> None:
        self.invasion, self.scales, self._progress = invasion, scales, progress
        self.resolution, self.until = Resolution(), scales.duration
        self.least_speed, self.speed_scale = scales.least_speed, scales.speed_scale
        self._safe_time = invasion.linear.safe_time if invasion.linear else np.inf
        self._longest = min(_MAX_RELAXATIONS * scales.time, self._safe_time)
        #: Whether signs of poor resolution still lead to a finer run.
        self._strict = True
        self.warnings: list[str] = []

    def is_small(self, error: float, speed: float) -> bool:
        return error <= (_ENGINE_TOLERANCE if self.invasion.needs_engine else _TOLERANCE) * self.speed_scale(speed)

    def needs_warning(self, error: float, speed: float) -> bool:
        return not error <= WARNED_ERROR * self.speed_scale(speed)

    def _work_at(self, resolution: Resolution) -> float:
        scales, fields = self.scales, len(self.invasion.behind)
        ahead = scales.edge_width_at(self.until / 2)
        points = (scales.wake + E_FOLDINGS * scales.length + ahead) / scales.spacing / resolution.space
        return (points * fields / 2 + STEP_OVERHEAD) * self.until / (scales.step * resolution.time)

    def _extend(self, run: FrontRun, until: float, strict: bool) -> None:
        run.extend(until, strict, lambda t: self._progress(t / self.until))

    def _run(self, strict: bool) -> FrontRun:
        run = FrontRun(self.invasion, self.scales, self.resolution)
        self._extend(run, self.until, strict)
        return run

    def _engine_run(self) -> FrontRun:
        """The engine's work is known only as it goes. So its run is ended early if it proves costly."""
        run, until = FrontRun(self.invasion, self.scales, self.resolution), _EARLIEST_END * self.until
        while until < self.until:
            self._extend(run, until, self._strict)
            fit = fit_speed(*run.track)
            is_costly = run.work > _WORK_TO_WIDEN or (run.work > _WORK_TO_END_EARLY and until > _EARLY_END * self.until)
            if run.work > _WORK_TO_REFINE or (is_costly and self._has_settled(fit)):
                self.until = until
            until *= _EXTENSION
        self._extend(run, self.until, self._strict)
        return run

    def _has_settled(self, fit: SpeedFit) -> bool:
        """No front stays slower than its edge. Weakly coupled fields may hold it back for long, at a steady speed."""
        linear = self.invasion.linear
        if linear and self.needs_warning(linear.speed - linear.gap_to_bound - fit.speed - fit.error, fit.speed):
            return self.until >= self._safe_time
        longest = self._safe_time if self.needs_warning(fit.error, fit.speed) else self._longest
        return self.is_small(fit.error, fit.speed) or self.until >= longest

    def _lengthen(self, run: FrontRun, strict: bool) -> SpeedFit:
        """Until the speed has settled, or the work allowed is spent."""
        fit = fit_speed(*run.track)
        while not self._has_settled(fit) and run.work < _WORK_TO_LENGTHEN:
            self.until = min(_EXTENSION * self.until, self._safe_time)
            self._extend(run, self.until, strict)
            before, fit = fit, fit_speed(*run.track)
            # In a habitat the front's wobble sets a floor, below which a longer run gains nothing.
            if self.invasion.habitat and before.error <= fit.error and not self.needs_warning(fit.error, fit.speed):
                break
        return fit

    def _widen_for_wake(self, run: FrontRun, speed: float) -> bool:
        """Make room for enough of the wake's waves; whether that was needed."""
        wanted = min(WAKE_WAVES * (run.rear(speed).wake.wavelength or 0), _MAX_WAKE * self.scales.length)
        if wanted < _MIN_WAKE_WIDENING * self.scales.wake or run.work > _WORK_TO_WIDEN:
            return False
        filled = WAKE_CROSSINGS * wanted / (abs(speed) + self.least_speed)
        self.scales = replace(self.scales, wake=wanted)
        self.until = max(self.until, min(filled, _MAX_LENGTHENING * self.until, self._longest))
        return True

    def _respond_to(self, coarse: TooCoarse) -> None:
        factors = (_FINER_SPACING, _STEP_FOR_FINER_SPACING) if coarse.in_space else (1.0, _SHORTER_STEP)
        finer = self.resolution.scaled(*factors)
        is_too_costly = self._work_at(finer) > (_WORK_TO_RESOLVE_SPACE if coarse.in_space else _WORK_TO_RESOLVE_TIME)
        model = self.invasion.edge.model
        if is_too_costly and not self.invasion.needs_engine and has_nonlinear_transport(model, _ANY_LINE):
            # Explicit steps may be making a sawtooth, which implicit ones do not.
            self.invasion, self.resolution = replace(self.invasion, needs_engine=True), Resolution()
        elif self._strict and is_too_costly:
            self._strict = False
            self.warnings.append("the front or its wake has features too sharp to resolve fully in the time allowed")
        elif self._work_at(finer) > _WORK_TO_STABILISE:
            raise NumericalError(
                f"at t = {coarse.t:.4g} the front's simulation blows up or gives NaN, also with a step of "
                f"{self.scales.step * self.resolution.time:.2g}. "
                "Check that the state behind leads to a bounded solution"
            ) from None
        else:
            self.resolution = finer

    def _resolved_run(self) -> FrontRun:
        """Each failed run refines the resolution or relaxes the demands on it. The limits on work end the loop."""
        while True:
            try:
                return self._engine_run() if self.invasion.needs_engine else self._run(self._strict)
            except TooCoarse as coarse:
                self._respond_to(coarse)

    def _widen_ahead(self, run: FrontRun) -> None:
        """A field that reaches far ahead reaches as far into the wake, so both sides grow."""
        scales, room = self.scales, _WIDENING * (run.window.x[-1] - run.positions[-1])
        if self.invasion.linear:
            self.scales = replace(scales, margin=room, wake=max(scales.wake, room))
            return
        longer = {name: _WIDENING * getattr(scales, name) for name in ("length", "duration", "wake")}
        self.scales, self.until = replace(scales, **longer), _WIDENING * self.until

    def _widen_for_recovery(self, speed: float) -> None:
        self.scales = replace(self.scales, wake=_WIDENING * self.scales.wake)
        self.until = max(self.until, WAKE_CROSSINGS * self.scales.wake / (speed + self.least_speed))

    def first_run(self) -> FrontRun:
        """In a window that holds every tail ahead. If the start is no equilibrium, it also holds the recovery."""
        for widenings_left in range(_MAX_WINDOWS)[::-1]:
            run = self._resolved_run()
            if (speed := fit_speed(*run.track).speed) < 0 and run.has_lost_rear:
                raise NoFrontLeft(run.times[-1])
            is_too_short = run.is_too_short_ahead
            # Room for a recovery is worth more where it lets a pulse be solved for.
            is_urgent = is_too_short or not self.invasion.is_nonsmooth
            if not widenings_left or run.work > (_WORK_TO_LENGTHEN if is_urgent else _WORK_TO_WIDEN):
                break
            if is_too_short:
                self._widen_ahead(run)
            elif self.invasion.may_recover and speed > 0 and run.rear(speed).is_unfinished:
                self._widen_for_recovery(speed)
            else:
                break
        if is_too_short:
            self.warnings.append(_TOO_SHORT_AHEAD)
        return run

    def _forget_start(self, run: FrontRun, speed: float) -> None:
        """On a continuum of equilibria, nothing but the front's passing removes what the start has left."""
        if self.invasion.habitat or speed <= self.least_speed:
            return
        if (until := _CROSSINGS_TO_FORGET * self.scales.wake / speed) <= self.until:
            return
        if (theory := run.rear(speed).theory) is None or not theory.is_neutral:
            return
        if run.work * until / self.until > _WORK_TO_REFINE:
            self.warnings.append(_REMEMBERS_START)
        else:
            self.until = until
            self._extend(run, until, self._strict)

    def settled_run(self, run: FrontRun) -> FrontRun:
        """Long enough for its speed and wide enough for its wake."""
        while True:
            try:
                if not self._widen_for_wake(run, speed := self._lengthen(run, self._strict).speed):
                    self._forget_start(run, speed)
                    return run
            except TooCoarse as coarse:
                self._respond_to(coarse)
            run = self._resolved_run()

    def _finer_run(self, ratio: float) -> FrontRun:
        while True:
            self.resolution = self.resolution.scaled(space=1 / ratio, time=1 / ratio)
            with suppress(TooCoarse):
                return self._run(strict=False)
            # Explicit diffusion needs a step that shrinks with the square of the spacing.
            self.resolution = self.resolution.scaled(space=_REFINEMENT, time=_REFINEMENT * _SHORTER_STEP)
            if not self._work_at(self.resolution) < 2 * _WORK_TO_STABILISE:
                raise NumericalError("the front's simulation is unstable on a finer grid")

    def refine(self, run: FrontRun) -> tuple[FrontRun, SpeedFit]:
        """The finest run, and its speed with the whole error."""
        is_nonsmooth = self.invasion.is_nonsmooth
        ratio = _NONSMOOTH_REFINEMENT if is_nonsmooth else _REFINEMENT
        while True:
            coarse, run = run, self._finer_run(ratio)
            fit = fit_speed(*run.track)
            change = abs(fit.speed - refit(*coarse.track, fit.algebraic))
            if self.is_small(change, fit.speed) or run.work > _WORK_TO_REFINE / (ratio**3 if is_nonsmooth else 1):
                break
        with suppress(TooCoarse):
            fit = self._lengthen(run, strict=False)
        # The steps' order is trusted only on a smooth front that has converged.
        order = ORDER if self.is_small(change, fit.speed) and not is_nonsmooth else 1
        if is_nonsmooth and not fit.algebraic:
            # A corner jolts the speed at each cell. A change that is below this noise is small only by chance.
            change = max(change, fit_speed(*coarse.track).error / SAFETY)
        of_steps = run.window.tolerance * self.speed_scale(fit.speed)
        return run, replace(fit, error=fit.error + SAFETY * remaining_error(change, ratio, order) + of_steps)

    def whole_wake(self, behind: Array, speed: float) -> FrontRun | None:
        """If the state behind is unstable, its pattern may lag far behind the front: keep all that was invaded."""
        model = as_flow(self.invasion.edge.model)
        kinetics, mode = Kinetics(model), Dispersion(model, behind).fastest
        forms_pattern = mode.growth > 0 and mode.wavenumber > 0 and kinetics.is_equilibrium(behind)
        if speed <= 0 or not forms_pattern:
            return None
        until = max(E_FOLDINGS / mode.growth, _LAGGING_WAVES * 2 * np.pi / mode.wavenumber / speed)
        scales = replace(self.scales, wake=speed * until / (1 - BOUNDARY_SHARE), duration=until)
        run = FrontRun(self.invasion, scales, self.resolution)
        if until / run.window.step * run.window.state.size > _WORK_FOR_WHOLE_WAKE:
            return None
        with suppress(TooCoarse):
            run.extend(until, strict=False, progress=lambda t: None)
            return run
        return None


def scales_that_suffice(invasion: Invasion, of_edge: Scales, of_front: Scales) -> Scales:
    """An edge that hardly grows is long and slow. A front that far outruns it needs neither its room nor its time."""
    assert invasion.linear is not None
    if _MIN_SAVING * of_front.duration > of_edge.duration:
        return of_edge
    study = ConvergenceStudy(invasion, of_front, lambda share: None)
    with suppress(NumericalError):
        fit, linear = fit_speed(*study.first_run().track), invasion.linear.speed
        if fit.speed > linear + _CLEARLY_PUSHED * abs(linear) and not study.needs_warning(fit.error, fit.speed):
            return study.scales
    return of_edge
