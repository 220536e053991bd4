"""The simulations of one front.

First comes a run that is resolved. If need be, it is made long enough for its speed to settle, and is then repeated on
finer grids until the speed no longer changes. The error bar is the sum of the fit's and of that last change.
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
from ..theory.rear import as_flow
from .fitting import SpeedFit, fit_speed, refit
from .front_run import SHORTER_STEP, TAIL_LENGTHS, FrontRun, Invasion, NoFrontLeft, Resolution, TooCoarse
from .scales import Scales
from .window import STEP_OVERHEAD

#: The relative error bar aimed at, that for the stencil engine's dearer steps, and that which gets a warning.
_GOAL, _GOAL_OF_ENGINE, _DOUBTFUL = 2e-4, 4e-4, 2e-3
#: The factor on both spacing and step between two runs. At fourth order the change is then about twice the error that
#: remains. If the change is still large, the order is in doubt, and it counts the second number of times.
_REFINEMENT, _UNCONVERGED_SAFETY = 1.3, 4
#: The same factor at a corner, where the order may be one, so that the change is the error that remains.
_REFINEMENT_IF_ROUGH = 2.0
#: There, the errors of steps and of cells may cancel in that change. This share of the speed is added for it.
_UNSEEN_IF_ROUGH = 1.5e-4
#: A window is widened by this factor, at most so many times, until it has room for a long tail or a slow recovery.
_WIDENING, _MOST_WIDENINGS = 2.5, 4
#: If its speed has settled, a dear run may end from this share of its planned duration on; a very dear one sooner.
_SOON, _SOONEST = 0.24, 0.06
#: Against the least speed, the error that rounding leaves.
_ROUNDING = 1e-7
#: A run is lengthened by this factor at a time.
_EXTENSION = 1.6
#: It goes beyond this many relaxation times only to avoid a warning.
_LONGEST = 3000

#: Grid points times steps that take about 20 seconds. The limits below keep a measurement near that.
_WORK = 5e8
#: A run is lengthened, has its wake widened, or is refined, only if it has so far taken less than these.
_TO_LENGTHEN, _TO_WIDEN, _TO_REFINE = _WORK / 8, _WORK / 20, _WORK / 2
#: From this on, a run of the engine is dear.
_TO_CUT_SHORT = _WORK / 50
#: The most that a run may take to resolve sharp features in space, and in time.
_TO_RESOLVE_SPACE, _TO_RESOLVE_TIME = _WORK / 2, 2 * _WORK
#: Without stability there is no answer at all, so these are larger: for the first run, and for a refined one.
_TO_STABILISE_FIRST, _TO_STABILISE_REFINED = 4 * _WORK, 8 * _WORK
_FOR_WHOLE_WAKE = 3 * _WORK
_ANY_LINE = Grid(((0.0, 1.0),), (16,))

#: A wake is judged on this many of its waves, but on at most that many tail lengths. It is widened only if that is
#: more by the third factor.
_WAKE_WAVES, _LONGEST_WAKE, _WORTH_WIDENING = 9, 600, 1.4
#: The run is then long enough to fill it this many times, but grows by at most the second factor.
_WAKE_FILLINGS, _MOST_LENGTHENING = 1.2, 4
#: A pattern that lags behind the front gets this many e-folding times to grow, and room for so many waves. The front
#: crosses the last share of the window.
_LAGGING_FOLDINGS, _LAGGING_WAVES, _CROSSED = 25, 20, 0.9
#: A front's own scales are tried first if the edge's would take this many times as long. They suffice if it beats the
#: linear speed by the second share, since its tail is then over twice as steep as the edge.
_WORTH_TRYING, _CLEARLY_PUSHED = 10, 0.3
#: On a continuum, the wake has forgotten the start once the front has crossed it this many times.
_TO_FORGET_START = 2

_REMEMBERS_START = (
    "the state behind is one of a continuum, and the run was too short for it to forget the start. Check it with "
    "another --behind"
)
_CRAMPED = (
    "a field reaches farther ahead than the longest window that the time allows. If it acts on the invader there, the "
    "speed may err by more than its error. Check it with simulate and fronts on a long domain"
)


class Trials:
    """Runs of one front. Each stage leaves the scales, the duration and the resolution for the next."""

    def __init__(self, invasion: Invasion, scales: Scales, progress: Callable[[float], None]) -> None:
        self.invasion, self.scales, self._progress = invasion, scales, progress
        self.resolution, self.until = Resolution(), scales.duration
        self.least_speed = scales.least_speed
        self._safe_time = invasion.linear.safe_time if invasion.linear else np.inf
        self._longest = min(_LONGEST * scales.time, self._safe_time)
        #: Whether signs of poor resolution still lead to a finer run.
        self._strict = True
        self.warnings: list[str] = []

    def is_small(self, error: float, speed: float) -> bool:
        return error <= (_GOAL_OF_ENGINE if self.invasion.needs_engine else _GOAL) * max(abs(speed), self.least_speed)

    def is_doubtful(self, error: float, speed: float) -> bool:
        return not error <= _DOUBTFUL * max(abs(speed), self.least_speed)

    def _work_at(self, resolution: Resolution) -> float:
        scales, fields = self.scales, len(self.invasion.behind)
        ahead = scales.edge_width_at(self.until / 2)
        points = (scales.wake + TAIL_LENGTHS * scales.length + ahead) / scales.spacing / resolution.space
        return (points * fields / 2 + STEP_OVERHEAD) * self.until / (scales.step * resolution.time)

    def _extend(self, run: FrontRun, until: float, strict: bool) -> None:
        run.extend(until, strict, lambda t: self._progress(t / self.until))

    def _run(self, strict: bool) -> FrontRun:
        run = FrontRun(self.invasion, self.scales, self.resolution)
        self._extend(run, self.until, strict)
        return run

    def _frugal_run(self) -> FrontRun:
        """The engine's work is known only as it goes. So its run is cut short if it proves dear."""
        run, until = FrontRun(self.invasion, self.scales, self.resolution), _SOONEST * self.until
        while until < self.until:
            self._extend(run, until, self._strict)
            fit = fit_speed(*run.track)
            is_dear = run.work > _TO_WIDEN or (run.work > _TO_CUT_SHORT and until > _SOON * self.until)
            if run.work > _TO_REFINE or (is_dear and self._has_settled(fit)):
                self.until = until
            until *= _EXTENSION
        self._extend(run, self.until, self._strict)
        return run

    def _has_settled(self, fit: SpeedFit) -> bool:
        """No front stays slower than its edge. Weakly coupled fields may hold it back for long, at a steady speed."""
        linear = self.invasion.linear
        if linear and self.is_doubtful(linear.speed - linear.leeway - fit.speed - fit.error, fit.speed):
            return self.until >= self._safe_time
        longest = self._safe_time if self.is_doubtful(fit.error, fit.speed) else self._longest
        return self.is_small(fit.error, fit.speed) or self.until >= longest

    def _lengthen(self, run: FrontRun, strict: bool) -> SpeedFit:
        """Until the speed has settled, or the work allowed is spent."""
        fit = fit_speed(*run.track)
        while not self._has_settled(fit) and run.work < _TO_LENGTHEN:
            self.until = min(_EXTENSION * self.until, self._safe_time)
            self._extend(run, self.until, strict)
            before, fit = fit, fit_speed(*run.track)
            # In a habitat the front's wobble sets a floor, below which a longer run gains nothing.
            if self.invasion.habitat and before.error <= fit.error and not self.is_doubtful(fit.error, fit.speed):
                break
        return fit

    def _widen_for_wake(self, run: FrontRun, speed: float) -> bool:
        """Make room for enough of the wake's waves; whether that was needed."""
        wanted = min(_WAKE_WAVES * (run.rear(speed).wake.wavelength or 0), _LONGEST_WAKE * self.scales.length)
        if wanted < _WORTH_WIDENING * self.scales.wake or run.work > _TO_WIDEN:
            return False
        filled = _WAKE_FILLINGS * wanted / (abs(speed) + self.least_speed)
        self.scales = replace(self.scales, wake=wanted)
        self.until = max(self.until, min(filled, _MOST_LENGTHENING * self.until, self._longest))
        return True

    def _respond_to(self, coarse: TooCoarse) -> None:
        finer = self.resolution.refined(coarse.in_space)
        is_too_dear = self._work_at(finer) > (_TO_RESOLVE_SPACE if coarse.in_space else _TO_RESOLVE_TIME)
        model = self.invasion.edge.model
        if is_too_dear and not self.invasion.needs_engine and has_nonlinear_transport(model, _ANY_LINE):
            # Explicit steps may be making a sawtooth, which implicit ones do not.
            self.invasion, self.resolution = replace(self.invasion, needs_engine=True), Resolution()
        elif self._strict and is_too_dear:
            self._strict = False
            self.warnings.append("the front or its wake has features too sharp to resolve fully in the time allowed")
        elif self._work_at(finer) > _TO_STABILISE_FIRST:
            raise NumericalError(
                f"at t = {coarse.t:.4g} the front's simulation blows up or gives NaN, also with a step of "
                f"{self.scales.step * self.resolution.time:.2g}. "
                "Check that the state behind leads to a bounded solution"
            ) from None
        else:
            self.resolution = finer

    def _resolved_run(self) -> FrontRun:
        """Each pass refines or relaxes, and the limits on work end that."""
        while True:
            try:
                return self._frugal_run() if self.invasion.needs_engine else self._run(self._strict)
            except TooCoarse as coarse:
                self._respond_to(coarse)

    def _widen_ahead(self, run: FrontRun) -> None:
        """A field that reaches far ahead feels as much of the wake."""
        scales, room = self.scales, _WIDENING * (run.window.x[-1] - run.positions[-1])
        if self.invasion.linear:
            self.scales = replace(scales, margin=room, wake=max(scales.wake, room))
            return
        longer = {name: _WIDENING * getattr(scales, name) for name in ("length", "duration", "wake")}
        self.scales, self.until = replace(scales, **longer), _WIDENING * self.until

    def _widen_for_recovery(self, speed: float) -> None:
        self.scales = replace(self.scales, wake=_WIDENING * self.scales.wake)
        self.until = max(self.until, _WAKE_FILLINGS * self.scales.wake / (speed + self.least_speed))

    def first_run(self) -> FrontRun:
        """In a window that holds every tail ahead; and behind, if the start is no equilibrium, the way to one."""
        for widenings_left in range(_MOST_WIDENINGS)[::-1]:
            run = self._resolved_run()
            if (speed := fit_speed(*run.track).speed) < 0 and run.has_lost_rear:
                raise NoFrontLeft(run.times[-1])
            is_cramped = run.is_cramped_ahead
            # Room for a recovery is worth more where it lets a pulse be solved for.
            is_urgent = is_cramped or not self.invasion.is_rough
            if not widenings_left or run.work > (_TO_LENGTHEN if is_urgent else _TO_WIDEN):
                break
            if is_cramped:
                self._widen_ahead(run)
            elif self.invasion.may_recover and speed > 0 and run.rear(speed).is_on_its_way:
                self._widen_for_recovery(speed)
            else:
                break
        if is_cramped:
            self.warnings.append(_CRAMPED)
        return run

    def _forget_start(self, run: FrontRun, speed: float) -> None:
        """On a continuum of equilibria, nothing but the front's passing removes what the start has left."""
        if self.invasion.habitat or speed <= self.least_speed:
            return
        if (until := _TO_FORGET_START * self.scales.wake / speed) <= self.until:
            return
        if (theory := run.rear(speed).theory) is None or not theory.is_neutral:
            return
        if run.work * until / self.until > _TO_REFINE:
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

    def _finer_run(self) -> FrontRun:
        factor = _REFINEMENT_IF_ROUGH if self.invasion.is_rough else _REFINEMENT
        while True:
            self.resolution = self.resolution.scaled(space=1 / factor, time=1 / factor)
            with suppress(TooCoarse):
                return self._run(strict=False)
            # Explicit diffusion needs a step that shrinks with the square of the spacing.
            self.resolution = self.resolution.scaled(space=_REFINEMENT, time=_REFINEMENT * SHORTER_STEP)
            if not self._work_at(self.resolution) < _TO_STABILISE_REFINED:
                raise NumericalError("the front's simulation is unstable on a finer grid")

    def refine(self, run: FrontRun) -> tuple[FrontRun, SpeedFit]:
        """The finest run, and its speed with the whole error."""
        is_rough = self.invasion.is_rough
        most_work = _TO_REFINE / _REFINEMENT_IF_ROUGH**3 if is_rough else _TO_REFINE
        while True:
            coarse, run = run, self._finer_run()
            fit = fit_speed(*run.track)
            change = abs(fit.speed - refit(*coarse.track, fit.algebraic))
            if self.is_small(change, fit.speed) or run.work > most_work:
                break
        with suppress(TooCoarse):
            fit = self._lengthen(run, strict=False)
        safety = 1 if self.is_small(change, fit.speed) or is_rough else _UNCONVERGED_SAFETY
        unseen = _ROUNDING * self.least_speed + (_UNSEEN_IF_ROUGH * abs(fit.speed) if is_rough else 0.0)
        return run, replace(fit, error=fit.error + change * safety + unseen)

    def whole_wake(self, behind: Array, speed: float) -> FrontRun | None:
        """If the state behind is unstable, its pattern may lag far behind the front: keep all that was invaded."""
        model = as_flow(self.invasion.edge.model)
        kinetics, mode = Kinetics(model), Dispersion(model, behind).fastest
        forms_pattern = mode.growth > 0 and mode.wavenumber > 0 and kinetics.is_equilibrium(behind)
        if speed <= 0 or not forms_pattern:
            return None
        until = max(_LAGGING_FOLDINGS / mode.growth, _LAGGING_WAVES * 2 * np.pi / mode.wavenumber / speed)
        scales = replace(self.scales, wake=speed * until / _CROSSED, duration=until)
        run = FrontRun(self.invasion, scales, self.resolution)
        if until / run.window.step * run.window.state.size > _FOR_WHOLE_WAKE:
            return None
        with suppress(TooCoarse):
            run.extend(until, strict=False, progress=lambda t: None)
            return run
        return None


def scales_that_suffice(invasion: Invasion, of_edge: Scales, of_front: Scales) -> Scales:
    """An edge that hardly grows is long and slow. A front that far outruns it needs neither its room nor its time."""
    assert invasion.linear is not None
    if _WORTH_TRYING * of_front.duration > of_edge.duration:
        return of_edge
    trials = Trials(invasion, of_front, lambda share: None)
    with suppress(NumericalError):
        fit, linear = fit_speed(*trials.first_run().track), invasion.linear.speed
        if fit.speed > linear + _CLEARLY_PUSHED * abs(linear) and not trials.is_doubtful(fit.error, fit.speed):
            return trials.scales
    return of_edge
