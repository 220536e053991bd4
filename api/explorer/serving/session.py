"""What one tab has: a run, its panels of theory, and the messages that wait for the page.

The page sets the pace. A turn of the run waits until the page has drawn the picture before the last. Of any other kind
of message only the newest is kept. So a slow page slows the run down, and no queue grows.
"""

import asyncio
import itertools
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..workers.commands import Button, ChoosePlane, Drawn, EditText, RunCommand, SetValues
from ..workers.turn import PICTURES_PER_SECOND, Turn
from .panels import Message, Panels
from .processes import Refused, Worker

if TYPE_CHECKING:
    from ..editing.model_text import ModelText

#: The pictures that may be on their way. With two, the next is computed while one is drawn.
_PICTURES_AHEAD = 2
#: The commands that may wait for a turn. Any further one is refused.
_MOST_WAITING = 500
#: A turn that takes longer than this many seconds is reported, and can then be cut off.
_OVERDUE_SECONDS = 8.0
_OVERDUE = (
    f"the run has not finished one step in {_OVERDUE_SECONDS:g} seconds. Wait, or start it again with Reset or another "
    "text. Fewer domain.points or a larger simulate.tolerance would help"
)


class Session:
    def __init__(self, source: "ModelText", runner: Worker) -> None:
        self._source, self._runner = source, runner
        self._commands: list[RunCommand] = []
        #: What is yet to be sent: messages by their type, and pictures by their number.
        self._outbox, self._has_mail, self._numbers = (
            dict[str | int, Message | bytes](),
            asyncio.Event(),
            itertools.count(),
        )
        self._panels = Panels(self._post)
        self._wake, self._is_busy, self._is_new_page, self._room = asyncio.Event(), False, False, 0
        #: Whether the run's process has died or does not answer.
        self._is_stuck = False
        #: When its page went away; None while it has one.
        self.left_at: float | None = time.monotonic()
        self._task = asyncio.create_task(self._take_turns())

    def attach(self) -> None:
        """A page has connected, which knows nothing yet."""
        self.left_at, self._is_new_page, self._room = None, True, _PICTURES_AHEAD
        self._outbox.clear()
        if self._is_stuck:
            self._start_again([])
        self._wake.set()

    def greet(self, name: str) -> None:
        """Tell the page the name under which it finds this session again, and the plane that was chosen in it."""
        self._post({"type": "session", "name": name, "plane": [axis.key for axis in self._panels.axes or ()]})

    def refuse(self, cause: str) -> None:
        self._post({"type": "outcome", "refusal": cause})

    def detach(self) -> None:
        self.left_at, self._room = time.monotonic(), 0

    def _post(self, mail: Message | bytes) -> None:
        key = next(self._numbers) if isinstance(mail, bytes) else mail["type"]
        self._outbox.pop(key, None)
        self._outbox[key] = mail
        self._has_mail.set()

    async def next_mail(self) -> Message | bytes:
        while not self._outbox:
            self._has_mail.clear()
            await self._has_mail.wait()
        return self._outbox.pop(next(iter(self._outbox)))

    def receive(self, command: RunCommand | ChoosePlane | Drawn) -> None:
        if isinstance(command, Drawn):
            self._room = min(self._room + 1, _PICTURES_AHEAD)
        elif isinstance(command, ChoosePlane):
            self._panels.set_plane(command.axes)
        elif self._is_stuck and (
            isinstance(command, EditText) or (isinstance(command, Button) and command.type == "reset")
        ):
            moves = [waiting for waiting in self._commands if isinstance(waiting, SetValues)]
            self._start_again([*moves, command])
        elif len(self._commands) < _MOST_WAITING:
            self._commands.append(command)
        else:
            self.refuse("the run is too busy to take this")
        self._wake.set()

    def _start_again(self, commands: list[RunCommand]) -> None:
        """In a new process, with the last good model."""
        self._task.cancel()
        self._runner.close()
        self._runner, self._commands = Worker("run"), commands
        self._is_stuck, self._is_new_page, self._room = False, True, _PICTURES_AHEAD
        self._task = asyncio.create_task(self._take_turns())

    def _report_stuck(self, message: str) -> None:
        self._is_stuck = True
        self._post({"type": "trouble", "message": message})

    async def _call(self, name: str, *arguments: Any) -> Any:
        reminder = asyncio.get_running_loop().call_later(_OVERDUE_SECONDS, self._report_stuck, _OVERDUE)
        try:
            result = await self._runner.call(name, *arguments)
        finally:
            reminder.cancel()
        self._is_stuck = False
        return result

    async def _wait_for_turn(self, earliest: float) -> None:
        """A command is obeyed at once, and a run that plays waits for the time of its next picture."""
        while True:
            self._wake.clear()
            has_room = self._room > 0
            wait = earliest - time.monotonic() if has_room and self._is_busy else None
            if has_room and (self._commands or self._is_new_page or (wait is not None and wait <= 0)):
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await self._wake.wait()

    async def _take_turns(self) -> None:
        try:
            await self._call("open", self._source)
            began = 0.0
            while True:
                await self._wait_for_turn(began + 1 / PICTURES_PER_SECOND)
                began, commands, is_new_page = time.monotonic(), self._commands, self._is_new_page
                self._commands, self._is_new_page = [], False
                turn = await self._call("turn", commands, is_new_page)
                self._pass_on(turn, is_new_page)
        except Refused as refusal:
            self._report_stuck(f"{refusal}. Reset starts the run again")

    def _pass_on(self, turn: Turn, is_new_page: bool) -> None:
        self._is_busy, self._source = turn.is_busy, turn.source or self._source
        # A page that has connected during the turn gets everything from the next one.
        if not self._is_new_page:
            for message in turn.messages:
                self._post(message)
            if turn.picture:
                self._room -= 1
                self._post(turn.picture)
        if is_new_page:
            self._panels.send_all_again()
        if turn.document:
            self._panels.set_experiment(turn.document)
        for message in turn.messages:
            if message["type"] == "measures" and message["fronts"] is not None:
                self._panels.set_fronts(message["fronts"])

    async def download(self, kind: str) -> bytes:
        if self._is_stuck:
            raise Refused("the run does not answer. Reset it first")
        if kind == "experiment":
            return await self._runner.call("experiment_file")
        state = await self._runner.call("state")
        # A process of its own, since both of the theory's may be busy for long.
        writer = Worker("quick")
        try:
            return await writer.call(f"{kind}_file", *state)
        finally:
            writer.close()

    def close(self) -> None:
        self._task.cancel()
        self._panels.close()
        self._runner.close()
