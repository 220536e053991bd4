"""Which panels of theory are to be computed, and in which of two processes. Only the newest request for each counts."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ..workers.commands import Axis
from ..workers.turn import Message
from .processes import Refused, Role, Worker

#: The panels, with those first that take least time. "wave" has the speeds that fronts reach in the long run.
_ORDER = ("dispersion", "prediction", "equilibria", "plane", "wave")
#: By role: the seconds that the sliders must rest before work begins.
_REST_SECONDS = {"quick": 0.0, "slow": 0.25}
#: Work that nobody wants any more is cut off after this many seconds. Starting a new process takes about half as long.
_STALE_SECONDS = 3.0
#: Any work is cut off after this many seconds.
_LIMIT_SECONDS = 90.0
#: The seconds between two checks for either.
_POLL_SECONDS = 0.25
#: Plateaus that agree to this share are one invaded state.
_SAME_STATE = 0.01


class _Request(NamedTuple):
    #: A function of `workers.theory`.
    function: str
    arguments: tuple[Any, ...]
    #: The command that gives the same without a limit of time.
    command: str


class _WorkQueue:
    """One process, which works through its requests."""

    def __init__(self, role: Role, deliver: Callable[[str, Message], None]) -> None:
        self._role, self._deliver = role, deliver
        self._worker: Worker | None = None
        self._waiting, self._has_work, self._asked_at = dict[str, _Request](), asyncio.Event(), 0.0
        #: The panel that is being computed, unless its result is no longer wanted.
        self._wanted: str | None = None
        self._task = asyncio.create_task(self._work())

    def withdraw(self, panel: str) -> None:
        self._waiting.pop(panel, None)
        if self._wanted == panel:
            self._wanted = None

    def ask(self, panel: str, request: _Request) -> None:
        self._waiting[panel], self._asked_at = request, time.monotonic()
        self._has_work.set()

    def _has_newer(self, panel: str) -> bool:
        return panel in self._waiting

    async def _result(self, panel: str, request: _Request) -> Message:
        if self._worker is None or not self._worker.is_alive:
            self._end_worker()
            self._worker = Worker(self._role)
        call, began = asyncio.create_task(self._worker.call(request.function, *request.arguments)), time.monotonic()
        while not (await asyncio.wait([call], timeout=_POLL_SECONDS))[0]:
            is_stale = self._has_newer(panel) or self._wanted is None
            if time.monotonic() - began > (_STALE_SECONDS if is_stale else _LIMIT_SECONDS):
                call.cancel()
                self._end_worker()
                raise Refused(f"this takes too long for the explorer. Use the command mottle {request.command}")
        return call.result()

    async def _work(self) -> None:
        while await self._has_work.wait():
            while (rest := self._asked_at + _REST_SECONDS[self._role] - time.monotonic()) > 0:
                await asyncio.sleep(rest)
            if not self._waiting:
                self._has_work.clear()
                continue
            panel = self._wanted = min(self._waiting, key=_ORDER.index)
            try:
                found = await self._result(panel, self._waiting.pop(panel))
            except (Refused, OSError) as refusal:
                found = {"refusal": str(refusal)}
            # While a slider is dragged, a result that is a moment old is better than none. It is marked as such.
            if self._wanted and not (self._has_newer(panel) and "refusal" in found):
                self._deliver(panel, found | {"is_stale": self._has_newer(panel)})

    def _end_worker(self) -> None:
        if self._worker:
            self._worker.close()
        self._worker = None

    def close(self) -> None:
        self._task.cancel()
        self._end_worker()


def _without(document: Message, keys: list[str]) -> Message:
    """The document without the values of these sliders."""
    parameters = {name: value for name, value in document["parameters"].items() if name not in keys}
    kernels = {
        name: kernel | {"range": None} if f"kernels.{name}.range" in keys else kernel
        for name, kernel in document["kernels"].items()
    }
    return document | {"parameters": parameters, "kernels": kernels}


def _is_same_invasion(one: Message, other: Message) -> bool:
    if one["direction"] != other["direction"] or one["ahead"].keys() != other["ahead"].keys():
        return False
    return all(
        abs(value - other["ahead"][name]) <= _SAME_STATE * one["sizes"][name] for name, value in one["ahead"].items()
    )


class Panels:
    def __init__(self, send: Callable[[Message], None]) -> None:
        self._send, self._latest = send, dict[str, Message]()
        self._quick, self._slow = _WorkQueue("quick", self._deliver), _WorkQueue("slow", self._deliver)
        self._document: Message = {}
        self._invasions: list[Message] = []
        #: The parameters of the Turing plane, and their ranges.
        self.axes: list[Axis] | None = None

    def _deliver(self, panel: str, found: Message) -> None:
        self._latest[panel] = found | {"type": panel}
        self._send(self._latest[panel])

    def _ask(self, queue: _WorkQueue, panel: str, request: _Request) -> None:
        queue.ask(panel, request)
        if not self._latest.get(panel, {}).get("is_stale"):
            self._deliver(panel, self._latest.get(panel, {"is_empty": True}) | {"is_stale": True})

    def send_all_again(self) -> None:
        for message in self._latest.values():
            self._send(message)

    def set_experiment(self, document: Message) -> None:
        old, self._document = self._document, document
        if document == old:
            return
        self._ask(self._quick, "dispersion", _Request("dispersion", (document,), "dispersion"))
        self._ask(self._slow, "equilibria", _Request("equilibria", (document,), "equilibria"))
        keys = [axis.key for axis in self.axes or ()]
        # Moving within the plane leaves it as it is, unless there was no equilibrium to begin from.
        if not old or _without(old, keys) != _without(document, keys) or "refusal" in self._latest.get("plane", ()):
            self._ask_for_plane()
        if any(old.get(key) != document.get(key) for key in ("equations", "domain")):
            self._invasions = []
        self._ask_for_speeds()

    def set_plane(self, axes: list[Axis]) -> None:
        if axes != self.axes:
            self.axes = axes
            self._ask_for_plane()

    def _ask_for_plane(self) -> None:
        if self.axes is not None and self._document:
            self._ask(self._slow, "plane", _Request("plane", (self._document, self.axes), "turing"))

    def set_fronts(self, fronts: list[Message]) -> None:
        invasions: list[Message] = []
        for front in fronts:
            if not any(_is_same_invasion(front, other) for other in invasions):
                invasions.append(front)
        are_known = [any(_is_same_invasion(front, known) for known in self._invasions) for front in invasions]
        if not all(are_known) or len(invasions) != len(self._invasions):
            self._invasions = invasions
            self._ask_for_speeds()

    def _ask_for_speeds(self) -> None:
        for panel, predict_only in (("prediction", True), ("wave", False)):
            if self._invasions:
                self._ask(
                    self._slow, panel, _Request("speeds", (self._document, self._invasions, predict_only), "speed")
                )
            else:
                self._slow.withdraw(panel)
                self._deliver(panel, {"is_empty": True})

    def close(self) -> None:
        self._quick.close()
        self._slow.close()
