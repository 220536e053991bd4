"""Pose one problem, plainly and in disguise, and class what Mottle makes of it."""

import signal
import time
import traceback
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum

import mottle
import numpy as np

from .disguises import Disguise
from .families import family
from .problem import Check, Problem

#: The seconds of processor time that an attempt may take: as long as a user waits for a small problem.
BUDGET = 15
#: Mottle's own warnings, and those of NumPy that it has let through.
_SHOWN_TO_USER = (mottle.MottleWarning, RuntimeWarning)


class Verdict(IntEnum):
    """From the best to the worst. A problem gets the worse of its two attempts."""

    RIGHT = 0
    REFUSED_OR_WARNED = 1
    OVER_BUDGET = 2
    #: With a traceback instead of a message.
    CRASHED = 3
    WRONG_IN_SILENCE = 4

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Attempt:
    verdict: Verdict
    seconds: float
    reason: str = ""
    #: For each error bar in the result, whether the right value lies within it.
    error_bars: list[bool] = field(default_factory=list)
    #: Whether a result misses the manual's accuracy, and passes only by the larger error that it states.
    needs_error_bar: bool = False


@dataclass(frozen=True)
class Outcome:
    family: str
    index: int
    plain: Attempt
    disguised: Attempt

    @property
    def verdict(self) -> Verdict:
        return max(self.plain.verdict, self.disguised.verdict)


class OutOfTime(BaseException):
    """Not an Exception, so that no handler in the package can swallow it."""


@contextmanager
def limited_to(seconds: float) -> Iterator[None]:
    """The limit is on processor time, which a busy machine changes little."""
    has_run_out = False

    def stop(*_: object) -> None:
        nonlocal has_run_out
        has_run_out = True
        raise OutOfTime

    previous = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    except Exception:
        # An extension module that is interrupted may raise an error of its own instead.
        if has_run_out:
            raise OutOfTime from None
        raise
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def attempt(problem: Problem, disguise: Disguise, budget: float) -> Attempt:
    began = time.process_time()

    def ended(verdict: Verdict, reason: object = "", checks: Sequence[Check] = ()) -> Attempt:
        bars = [check.error_bar_holds for check in checks if check.error_bar is not None and not check.is_widened]
        needs_bar = any(check.passes and check.error > check.allowed for check in checks)
        return Attempt(verdict, time.process_time() - began, str(reason), bars, needs_bar)

    try:
        with warnings.catch_warnings(record=True) as caught, limited_to(budget):
            warnings.simplefilter("always")
            checks = problem.checks(disguise)
    except OutOfTime:
        return ended(Verdict.OVER_BUDGET, f"nothing in {budget:g} s")
    except mottle.MottleError as error:
        return ended(Verdict.REFUSED_OR_WARNED, error)
    except Exception:
        return ended(Verdict.CRASHED, traceback.format_exc(limit=-2))
    failures = [str(check) for check in checks if not check.passes]
    said = [str(warning.message) for warning in caught if issubclass(warning.category, _SHOWN_TO_USER)]
    if said:
        return ended(Verdict.REFUSED_OR_WARNED, "; ".join(said + failures), checks)
    return ended(Verdict.WRONG_IN_SILENCE if failures else Verdict.RIGHT, "; ".join(failures), checks)


def drawn(name: str, seed: int, index: int) -> tuple[Problem, Disguise]:
    """A problem depends on its family, seed and index alone, so any one can be posed again."""
    for_problem, for_disguise = np.random.default_rng([seed, zlib.crc32(name.encode()), index]).spawn(2)
    return family(name).draw(for_problem), Disguise.drawn(for_disguise)


def judge(name: str, seed: int, index: int, extra_seconds: float = 0.0) -> Outcome:
    problem, disguise = drawn(name, seed, index)
    budget = BUDGET + extra_seconds
    return Outcome(name, index, attempt(problem, Disguise(), budget), attempt(problem, disguise, budget))
