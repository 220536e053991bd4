"""Share independent tasks among threads. Compiled loops and FFTW let go of Python's lock while they run.

Work is cut into pieces by its size alone, never by the number of threads, so that the digits do not depend on that.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from .chains import one_call, shared

#: Calls that are made one after another.
Task = Sequence[Callable[[], object]]
#: On fewer points, waking a thread and moving the data between cores cost more than a second core saves.
THREADS_PAY_FROM = 2**16
#: The points in a piece of a plain pass over a grid. Its arrays then stay in the processor's cache from loop to loop.
POINTS_TO_PIECE = 2**13


def pieces(count: int, most: int) -> list[slice]:
    """Ranges of nearly equal length, which is at most `most`."""
    number = max(math.ceil(count / most), 1)
    return [slice(*ends) for ends in itertools.pairwise(count * index // number for index in range(number + 1))]


def _work_through(calls: Iterator[Callable[[], object]]) -> None:
    for call in calls:
        call()


class ThreadPool:
    """The calling thread and its worker threads, for a grid with this many points."""

    def __init__(self, threads: int = 1, points: int = 0) -> None:
        self.size = min(threads, 2 * points // THREADS_PAY_FROM) if points >= THREADS_PAY_FROM else 1
        # Its threads start when they are first needed, and end when it is dropped.
        self._workers = ThreadPoolExecutor(self.size - 1, "mottle") if self.size > 1 else None

    def shares(self, count: int) -> list[slice]:
        """Split so many independent items into one range for each thread."""
        return pieces(count, math.ceil(count / self.size) or 1)

    def calls(self, phases: Sequence[Sequence[Task]]) -> list[Callable[[], object]]:
        """The calls that get the phases done in turn, and the tasks of each in any order."""
        if self._workers is None or all(len(tasks) < 2 for tasks in phases):
            return [call for tasks in phases for task in tasks for call in task]
        joined = [[one_call(task) for task in tasks if task] for tasks in phases]
        if both := shared(joined):
            return [partial(self._lead, self._workers, *both)]
        return [partial(self._together, self._workers, tasks) for tasks in joined]

    def _lead(self, workers: ThreadPoolExecutor, lead: Callable[[], object], assist: Callable[[], object]) -> None:
        """The threads spin between the phases, since waking one from sleep takes as long as a small task."""
        for _ in range(self.size - 1):
            workers.submit(assist)
        lead()

    def call(self, calls: Sequence[Callable[[], object]]) -> Callable[[], object]:
        """One call for these, which are at most as many as the threads."""
        (whole,) = self.calls([[[call] for call in calls]])
        return whole

    def in_turn(self, *phases: Sequence[Task]) -> Callable[[], Any]:
        """One call for `calls`. It gives the result of the last, if that is a phase of its own."""
        *earlier, last = phases
        if len(last) > 1:
            return one_call(self.calls(phases))
        return one_call([*self.calls(earlier), *last[0]])

    def in_pieces(self, count: int, bind: Callable[[int, int], Callable[[], object]]) -> Callable[[], Any]:
        """One call for a pass over so many points. `bind` gives the call for a range of them."""
        return self.in_turn([[bind(piece.start, piece.stop)] for piece in pieces(count, POINTS_TO_PIECE)])

    def _together(self, workers: ThreadPoolExecutor, tasks: Sequence[Callable[[], object]]) -> None:
        """For any calls, such as FFTW's. Whoever is free takes the next task."""
        remaining = iter(tasks)
        futures = [workers.submit(_work_through, remaining) for _ in range(min(self.size, len(tasks)) - 1)]
        _work_through(remaining)
        for future in futures:
            if not future.cancel():
                future.result()
