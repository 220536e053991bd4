"""A front's speed along a parameter, and the points at which the front changes its nature.

Each sample is a measurement of its own. Between two that differ, Brent's method finds the zero of the speed, or of the
margin by which the wave is pushed. The end of a pulse is found by following its wave up to the fold.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, MottleError, NumericalError
from .family import FrontFamily
from .front import Front
from .measurement.front_run import NoFrontLeft
from .measurement.measure import Measurement
from .measurement.moving_frame import WaveProfile

#: Points are located to this share of the distance between two samples, if the waves are solved for.
_SOLVED_TOLERANCE = 1e-6
#: The same from simulated speeds, which err by more.
_SIMULATED_TOLERANCE = 1e-3
#: The same by bisection, where each halving costs a simulation that only says yes or no.
_BISECTED_TOLERANCE = 1e-2
#: A wave is followed in steps that change its speed by less than this share, so that it stays on its branch.
_MAX_SPEED_CHANGE = 0.1
#: A front is measured once more before its end, at this share of the distance back to the last sample.
_SHORT_OF_END = 0.05
_PUSHED_SOONER = "a simulated front counts as pushed only beyond its error, so it may turn pushed sooner"


@dataclass(frozen=True)
class SpeedSample:
    value: float
    front: Front | None = None
    measured: Measurement | None = None
    #: Why there is no measurement, although one was asked for.
    failure: MottleError | None = None
    #: Whether its wave was only continued from a neighbour's.
    is_continued: bool = False

    @property
    def has_no_front(self) -> bool:
        return isinstance(self.failure, InputError | NoFrontLeft)

    @property
    def heading(self) -> int:
        assert self.measured
        return int(np.sign(self.measured.speed)) if abs(self.measured.speed) > self.measured.error else 0


@dataclass(frozen=True)
class FrontTransition:
    #: transition, standstill or end
    kind: str
    value: float


class SpeedCurve:
    def __init__(self, family: FrontFamily) -> None:
        self._fronts = family
        self.samples: list[SpeedSample] = []
        #: About the special points, each with its value of the parameter.
        self.warnings: list[tuple[float, str]] = []

    def _sample(self, value: float, predict_only: bool = False) -> SpeedSample:
        front = None
        try:
            # A front whose prediction fails is not kept.
            accelerates = (found := self._fronts.at(value)).accelerates
            front = found
            return SpeedSample(value, front, None if predict_only or accelerates else front.measure())
        except MottleError as error:
            return SpeedSample(value, front, failure=error)

    def take_samples(self, values: Array, predict_only: bool, progress: Callable[[float], None]) -> None:
        for value in sorted(values.tolist()):
            self.samples.append(self._sample(value, predict_only))
            progress(len(self.samples) / len(values))

    def _measured(self, value: float) -> Measurement:
        if (measured := self._sample(value).measured) is None:
            raise NumericalError(f"no speed was found at {value:.7g}")
        return measured

    def _zero(
        self, function: Callable[[Measurement], float], ends: tuple[SpeedSample, SpeedSample], share: float
    ) -> float:
        from scipy.optimize import brentq

        known, (low, high) = {end.value: end.measured for end in ends}, (end.value for end in ends)
        return brentq(
            lambda value: function(known.get(value) or self._measured(value)), low, high, xtol=share * (high - low)
        )

    def _transition(self, left: SpeedSample, right: SpeedSample) -> Iterator[FrontTransition]:
        assert left.measured and right.measured
        pulled = [measured for measured in (left.measured, right.measured) if measured.kind == "pulled"]
        if len(pulled) != 1:
            return

        def margin(measured: Measurement) -> float:
            known = measured.wave and measured.wave.margin
            return known or (-1 if measured.kind == "pulled" else 1) * pulled[0].error

        is_solved = pulled[0].wave is not None
        value = self._zero(margin, (left, right), _SOLVED_TOLERANCE if is_solved else _BISECTED_TOLERANCE)
        if not is_solved:
            self.warnings.append((value, _PUSHED_SOONER))
        yield FrontTransition("transition", value)

    def _standstills(self, left: SpeedSample, right: SpeedSample) -> Iterator[FrontTransition]:
        assert left.front and left.measured and right.measured
        if left.heading == right.heading:
            return
        if left.front.habitat is None and not left.heading * right.heading:
            yield FrontTransition("standstill", right.value if left.heading else left.value)
        elif left.front.habitat is None:
            share = _SOLVED_TOLERANCE if left.measured.wave and right.measured.wave else _SIMULATED_TOLERANCE
            yield FrontTransition("standstill", self._zero(lambda measured: measured.speed, (left, right), share))
        else:
            # A habitat may pin a front over a whole range, of which these are the ends.
            for heading in filter(None, (left.heading, right.heading)):
                yield FrontTransition(
                    "standstill", self._zero(_whether_heading(heading), (left, right), _BISECTED_TOLERANCE)
                )

    def _exists(self, value: float) -> bool:
        try:
            return self._fronts.at(value).must_exist or not self._sample(value).has_no_front
        except InputError:
            return False

    def _end_by_bisection(self, good: SpeedSample, lost: float) -> float:
        assert good.front
        value, share = good.value, _SOLVED_TOLERANCE if good.front.must_exist else _BISECTED_TOLERANCE
        for _ in range(int(np.ceil(-np.log2(share)))):
            middle = (value + lost) / 2
            value, lost = (middle, lost) if self._exists(middle) else (value, middle)
        return (value + lost) / 2

    def _followed(self, good: SpeedSample, target: float) -> tuple[float, WaveProfile]:
        """Natural-parameter continuation towards the target: the last value that is reached, and the wave there."""
        assert good.measured and good.measured.wave
        value, profile, step = good.value, good.measured.wave.profile, (target - good.value) / 4
        while value != target and abs(step) > _SOLVED_TOLERANCE * abs(target - good.value):
            trial, found = value + step if abs(step) < abs(target - value) else target, None
            with suppress(MottleError):
                found = self._fronts.at(trial).wave_solver(good.measured.scales).continued(profile)
            if found and abs(found.speed - profile.speed) < _MAX_SPEED_CHANGE * abs(profile.speed):
                value, profile = trial, found
            else:
                step /= 2
        return value, profile

    def _end(self, known: int, heading: int) -> FrontTransition | None:
        """The end on that side of a sample, if any. A pulse that can be continued fills in samples that had none."""
        while 0 <= (beside := known + heading) < len(self.samples) and self.samples[beside].has_no_front:
            good, lost = self.samples[known], self.samples[beside]
            assert good.front and good.measured
            if good.measured.wave is None or good.measured.kind != "pulse":
                return FrontTransition("end", self._end_by_bisection(good, lost.value))
            value, profile = self._followed(good, lost.value)
            solver = lost.front.wave_solver(good.measured.scales) if lost.front and value == lost.value else None
            if solver is None or (wave := solver.refined(profile)) is None:
                return FrontTransition("end", value)
            measured = replace(good.measured, speed=wave.speed, error=wave.error, wave=wave, warnings=[])
            self.samples[known := beside] = SpeedSample(lost.value, lost.front, measured, is_continued=True)
        return None

    def _ends(self) -> tuple[list[FrontTransition], list[SpeedSample]]:
        """The ends, and a sample just short of each, since a front may turn or stop on its way there."""
        ends, probes = [], []
        for index, sample in [pair for pair in enumerate(self.samples) if pair[1].measured]:
            for end in filter(None, (self._end(index, heading) for heading in (-1, 1))):
                ends.append(end)
                if sample.front and sample.front.must_exist:
                    probes.append(self._sample(end.value + _SHORT_OF_END * (sample.value - end.value)))
        return ends, probes

    def points(self) -> list[FrontTransition]:
        found, probes = self._ends()
        for left, right in pairwise(sorted(self.samples + probes, key=lambda sample: sample.value)):
            for search in (self._transition, self._standstills) if left.measured and right.measured else ():
                try:
                    found += search(left, right)
                except NumericalError as error:
                    self.warnings.append((left.value, f"a point before the next sample was not located: {error}"))
        return sorted(set(found), key=lambda point: point.value)


def _whether_heading(heading: int) -> Callable[[Measurement], float]:
    return lambda measured: 1.0 if heading * measured.speed > measured.error else -1.0
