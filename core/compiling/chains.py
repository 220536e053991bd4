"""Several bound loops as one call. Each call from Python costs as much as a loop over some hundreds of numbers."""

import ctypes
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .buffers import CACHE_LINE_BYTES
from .loops import Call, Loop
from .translation.atomics import exchange, increment, read, yield_core
from .translation.calling import address_of, enter

#: The columns of a table of calls. A task begins after so many others are done.
_ENTRY, _BLOCK, _AFTER = range(3)
#: Among the counts that threads share, the place of the number of tasks that have been claimed.
_CLAIMED = 0
#: That of the number that are done. It lies on the next cache line, so that the two do not disturb each other.
_DONE = CACHE_LINE_BYTES // np.dtype(np.int64).itemsize
_COUNTS = 2 * _DONE

# The columns of a schedule for `Rounds`. The first two are also the entries of a worker's cursor.
#: The round that a task belongs to.
ROUND = 0
#: Its number.
TASK = 1
#: The number of tasks that must be done before it begins.
_DONE_BEFORE = 2

#: In place of a task's number.
OPENING = -1
#: A waiting thread reads the count this often before it yields: some tens of microseconds, or about one task.
#: A longer wait suggests that the thread which it waits for has no core.
_SPINS_BEFORE_YIELDING = 2**16


@Loop
def _in_turn(table: Array) -> float:
    result = 0.0
    for row in table:
        result = enter(row[_ENTRY], row[_BLOCK])
    return result


def _wait_until_done(counts: Array, tasks: int) -> None:
    spins = 0
    while read(counts, _DONE) < tasks:
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            yield_core()


@Loop
def _claim_tasks(table: Array, counts: Array, is_leader: int) -> None:
    """Take the next task until none is left. The leader starts the round, and stays until all is done."""
    if is_leader:
        exchange(counts, _DONE, 0)
        exchange(counts, _CLAIMED, 0)
    number = increment(counts, _CLAIMED)
    while number < len(table):
        _wait_until_done(counts, table[number, _AFTER])
        enter(table[number, _ENTRY], table[number, _BLOCK])
        increment(counts, _DONE)
        number = increment(counts, _CLAIMED)
    if is_leader:
        _wait_until_done(counts, len(table))


@Loop
def _span_by_span(entry: int, block: Array, address: int, spans: Array) -> None:
    """`address` is that of the block, whose last two words are replaced."""
    for span in spans:
        if span[1] == 0:
            break
        block[-2], block[-1] = span[0], span[1]
        enter(entry, address)


@Loop
def _follow_schedule(table: Array, cursor: Array, counts: Array, schedule: Array, length: Array) -> None:
    """The table has the call that opens a round, and the one for its tasks."""
    number = increment(counts, _CLAIMED)
    while number < length[0]:
        _wait_until_done(counts, schedule[number, _DONE_BEFORE])
        cursor[ROUND], cursor[TASK] = schedule[number, ROUND], schedule[number, TASK]
        call = table[0 if cursor[TASK] == OPENING else 1]
        enter(call[_ENTRY], call[_BLOCK])
        increment(counts, _DONE)
        number = increment(counts, _CLAIMED)


def _is_loop(call: Any) -> bool:
    return hasattr(call, "arguments")


def _addresses(call: Any) -> list[int | None]:
    """The addresses of its entry point and of its block. This way is several times quicker than `ctypes.cast`."""
    (block,) = call.args
    return [ctypes.c_void_p.from_buffer(call.func).value, ctypes.c_void_p.from_buffer(ctypes.c_char_p(block)).value]


def _owning(whole: Any, calls: Sequence[Any]) -> Call:
    """A table holds only addresses, which the calls keep valid."""
    whole.arguments = (whole.arguments, calls)
    return whole


def _as_one(calls: list[Any]) -> list[Callable[[], Any]]:
    whole = _in_turn.translated(np.array(list(map(_addresses, calls)), np.int64)) if len(calls) > 1 else None
    return [_owning(whole, calls)] if whole else calls


def chained(calls: Sequence[Callable[[], Any]]) -> list[Callable[[], Any]]:
    """The same calls, with each run of translated loops joined into one."""
    groups = itertools.groupby(calls, _is_loop)
    return [call for are_loops, group in groups for call in (_as_one(list(group)) if are_loops else group)]


def _each_in_turn(calls: Sequence[Callable[[], Any]]) -> Any:
    result = None
    for call in calls:
        result = call()
    return result


def one_call(calls: Sequence[Callable[[], Any]]) -> Callable[[], Any]:
    """It makes all of them in turn, and gives the last one's result."""
    fewer = chained(calls)
    return fewer[0] if len(fewer) == 1 else partial(_each_in_turn, fewer)


def with_calls(loop: Loop, calls: Sequence[Any], *arguments: Any) -> Call:
    """Bind a loop whose first argument is a table of calls. It makes one by `enter_row`.

    Numba cannot do that, so if any of them could not be translated, the loop runs as plain Python.
    """
    if all(map(_is_loop, calls)):
        whole = loop.translated(np.array(list(map(_addresses, calls)), np.int64), *arguments)
        if whole:
            return _owning(whole, calls)
    return loop.interpreted(np.array([[call, 0] for call in calls], object), *arguments)


class Callback:
    """A loop with its arguments, for other loops to run by `call_back`. Unlike `with_calls`, it falls back to numba."""

    def __init__(self, loop: Loop, *arguments: Any) -> None:
        self._loop, self._arguments, self._call = loop, arguments, loop.translated(*arguments)
        self._addresses = np.array(_addresses(self._call) if self._call else [], np.int64)

    def given_to(self, caller: Loop, *first: Any) -> Callable[..., float]:
        """The caller as a function of its remaining arguments, after this callback and the `first` ones."""
        bind = caller.given(self._addresses, *first)

        def run(*rest: Any) -> float:
            if self._call and _is_loop(call := bind(*rest)):
                return call()
            return caller.by_numba()((self._loop.by_numba(), self._arguments), *first, *rest) or 0.0

        return run


def shared(phases: Sequence[Sequence[Any]]) -> tuple[Call, Call] | None:
    """Two calls: the leading thread's, which runs all loops phase by phase, and one by which others share that work.

    The second may be made at any time, even after the work is done. None if one of the calls is no translated loop.
    """
    calls = [call for phase in phases for call in phase]
    if not all(map(_is_loop, calls)):
        return None
    earlier = itertools.accumulate(map(len, phases), initial=0)
    table = np.array([[*_addresses(c), n] for phase, n in zip(phases, earlier, strict=False) for c in phase], np.int64)
    # Until the leader comes, there is nothing to claim.
    counts = np.full(_COUNTS, len(calls), np.int64)
    lead, assist = (_claim_tasks.translated(table, counts, is_leader) for is_leader in (1, 0))
    return (_owning(lead, calls), _owning(assist, calls)) if lead and assist else None


def over_spans(bind: Callable[[int, int], Call], spans: Array) -> Callable[[], Any]:
    """One call of a loop for each row (first, stop) of `spans`, up to a row of zeros. The rows may change meanwhile.

    `bind` gives the loop these two as its last arguments.
    """
    call: Any = bind(0, 1)
    if _is_loop(call):
        block = np.frombuffer(call.args[0], np.int64).copy()
        assert block[-2:].tolist() == [0, 1]
        if whole := _span_by_span.translated(_addresses(call)[_ENTRY], block, address_of(block), spans):
            return _owning(whole, [call])
    return lambda: [bind(first, stop)() for first, stop in itertools.takewhile(any, spans.tolist())]


class Worker(NamedTuple):
    """One thread's calls for `Rounds`. They read from the cursor which round and task they are to do."""

    cursor: Array
    opening: Callable[[], Any]
    task: Callable[[], Any]


def schedule_of(rounds: Array, tasks: Array, phases: Array) -> Array:
    """For `Rounds`. The tasks of one phase are independent, and begin when all of the earlier phases are done."""
    order = np.argsort(phases, kind="stable")
    return np.column_stack([rounds[order], tasks[order], np.searchsorted(phases[order], phases[order])])


class Rounds:
    """The same tasks in round after round, shared among the workers. A round may begin with an opening call."""

    def __init__(self, workers: Sequence[Worker], longest: int, together: Callable[[list[Any]], Any]) -> None:
        """`together` makes one call of the workers' own, which may run them at the same time."""
        self._first, self._schedule = workers[0], np.zeros((longest, _DONE_BEFORE + 1), np.int64)
        self._counts, self._length = np.zeros(_COUNTS, np.int64), np.zeros(1, np.int64)
        claims = [self._claims_of(worker) for worker in workers]
        self._work = together(claims) if all(claims) else self._in_python

    def _claims_of(self, worker: Worker) -> Call | None:
        calls = [worker.opening, worker.task]
        if not all(map(_is_loop, calls)):
            return None
        table = np.array(list(map(_addresses, calls)), np.int64)
        claims = _follow_schedule.translated(table, worker.cursor, self._counts, self._schedule, self._length)
        return claims and _owning(claims, calls)

    def _in_python(self) -> None:
        cursor, opening, task = self._first
        for cursor[ROUND], cursor[TASK], _ in self._schedule[: self._length[0]].tolist():
            (opening if cursor[TASK] == OPENING else task)()

    def run(self, schedule: Array) -> None:
        self._counts[:], self._length[0], self._schedule[: len(schedule)] = 0, len(schedule), schedule
        self._work()
