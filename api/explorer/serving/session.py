"""What one tab has: a run, and its panels of theory.

The page sets the pace. Each picture uses up a credit, which the page gives back when it has drawn it, and a turn of the
run waits for one. So a slow page slows the run down, and no queue grows.
"""

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..workers.commands import (
    Button,
    ChooseField,
    ChoosePlane,
    Drawn,
    EditText,
    PauseAt,
    RunCommand,
    SetValues,
    Speed,
)
from ..workers.turn import PICTURES_PER_SECOND, Message, Turn
from .outbox import Outbox
from .panels import Panels
from .processes import Refused, Worker

if TYPE_CHECKING:
    from ..editing.model_text import ModelText

#: The pictures that may be on their way. With two, the next is computed while one is drawn.
_CREDITS = 2
#: The commands that may wait for a turn. Any further one is refused.
_MOST_WAITING = 500
#: A turn that takes longer than this many seconds is reported, and can then be cut off.
_OVERDUE_SECONDS = 8.0
_OVERDUE = (
    f"the run has not finished one step in {_OVERDUE_SECONDS:g} seconds. Wait, or start it again with Reset or another "
    "text. Fewer domain.points or a larger simulate.tolerance would help"
)


def _starts_again(command: RunCommand) -> bool:
    return isinstance(command, EditText) or (isinstance(command, Button) and command.type == "reset")


def _unnumbered(commands: Iterable[RunCommand]) -> list[RunCommand]:
    """Those of an earlier page. A new one counts its own from the beginning."""
    return [command.model_copy(update={"serial": 0}) for command in commands]


class Session:
    def __init__(self, source: "ModelText", runner: Worker) -> None:
        self._source, self._runner = source, runner
        #: Why the run does not answer, while it does not. One that is only overdue may yet do so.
        self._trouble: Message | None = None
        #: The commands that wait for a turn, and those of the turn under way.
        self._waiting, self._under_way = list[RunCommand](), list[RunCommand]()
        #: By their type: the commands that a new process must be given again, and the messages that a new page needs
        #: while the run does not answer.
        self._settings, self._essentials = dict[str, RunCommand](), dict[str, Message]()
        self.outbox = Outbox()
        self._panels = Panels(self.outbox.put)
        self._wake, self._credits = asyncio.Event(), 0
        #: Whether the run wants turns without any command; and whether the page has yet to be told everything.
        self._is_busy = self._is_new_page = False
        #: When its page went away; None while it has one.
        self.left_at: float | None = time.monotonic()
        self._task = asyncio.create_task(self._take_turns())

    def attach(self, name: str) -> None:
        """A page has connected. It is told the name under which it finds this session again."""
        self.left_at, self._is_new_page, self._credits = None, True, _CREDITS
        self._waiting, self._under_way = _unnumbered(self._waiting), _unnumbered(self._under_way)
        self.outbox.clear()
        self.outbox.put({"type": "session", "name": name, "plane": [axis.key for axis in self._panels.axes or ()]})
        if self._trouble:
            for message in (*self._essentials.values(), self._trouble):
                self.outbox.put(message)
        self._wake.set()

    def detach(self) -> None:
        self.left_at, self._credits = time.monotonic(), 0

    def refuse(self, cause: str) -> None:
        self.outbox.put({"type": "outcome", "refusal": cause})

    def receive(self, command: RunCommand | ChoosePlane | Drawn) -> None:
        if isinstance(command, Speed | PauseAt | ChooseField):
            self._settings[command.type] = command
        if isinstance(command, Drawn):
            self._credits = min(self._credits + 1, _CREDITS)
        elif isinstance(command, ChoosePlane):
            self._panels.set_plane(command.axes)
        elif self._trouble and _starts_again(command):
            self._replace_runner(command)
        elif len(self._waiting) < _MOST_WAITING:
            self._waiting.append(command)
        else:
            self.refuse("the run is too busy to take this")
        self._wake.set()

    def _replace_runner(self, command: RunCommand) -> None:
        """The new one has the last good model, and what the page's controls have been set to since."""
        self._task.cancel()
        self._runner.close()
        moves = [move for move in self._under_way + self._waiting if isinstance(move, SetValues)]
        # A new text comes first, since a move would start the model that has hung.
        changes = [command, *moves] if isinstance(command, EditText) else [*moves, command]
        self._waiting = [*changes, *_unnumbered(self._settings.values())]
        self._runner, self._trouble, self._is_new_page, self._credits = Worker("run"), None, True, _CREDITS
        self._task = asyncio.create_task(self._take_turns())

    def _report(self, cause: str) -> None:
        self._trouble = {"type": "trouble", "message": cause}
        self.outbox.put(self._trouble)

    async def _call(self, name: str, *arguments: Any) -> Any:
        reminder = asyncio.get_running_loop().call_later(_OVERDUE_SECONDS, self._report, _OVERDUE)
        try:
            result = await self._runner.call(name, *arguments)
        finally:
            reminder.cancel()
        self._trouble = None
        return result

    async def _wait_for_turn(self, earliest: float) -> None:
        """A command is obeyed at once, and a run that plays waits for the time of its next picture."""
        while True:
            self._wake.clear()
            has_credit = self._credits > 0
            wait = earliest - time.monotonic() if has_credit and self._is_busy else None
            if has_credit and (self._waiting or self._is_new_page or (wait is not None and wait <= 0)):
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await self._wake.wait()

    async def _take_turns(self) -> None:
        try:
            # The page can show the text, and take another, even if the run never starts.
            self._send(await self._call("open", self._source))
            began = 0.0
            while True:
                await self._wait_for_turn(began + 1 / PICTURES_PER_SECOND)
                began, is_new_page, self._is_new_page = time.monotonic(), self._is_new_page, False
                self._under_way, self._waiting = self._waiting, []
                turn = await self._call("turn", self._under_way, is_new_page)
                self._under_way = []
                self._pass_on(turn, is_new_page)
        except Refused as refusal:
            self._report(f"{refusal}. Reset starts the run again")

    def _send(self, messages: list[Message]) -> None:
        for message in messages:
            self.outbox.put(message)
            if message["type"] in ("model", "values"):
                self._essentials[message["type"]] = message

    def _pass_on(self, turn: Turn, is_new_page: bool) -> None:
        self._is_busy, self._source = turn.is_busy, turn.source or self._source
        # A page that has connected during the turn gets everything from the next one.
        if not self._is_new_page:
            self._send(turn.messages)
            if turn.picture:
                self._credits -= 1
                self.outbox.put(turn.picture)
        if is_new_page:
            self._panels.send_all_again()
        if turn.document:
            self._panels.set_experiment(turn.document)
        for message in turn.messages:
            if message["type"] == "measures" and message["fronts"] is not None:
                self._panels.set_fronts(message["fronts"])

    async def download(self, kind: str) -> bytes:
        if self._trouble:
            raise Refused("the run does not answer. Reset it first")
        if kind == "experiment":
            return await self._runner.call("experiment_file")
        state = await self._runner.call("state")
        writer = Worker("downloads")
        try:
            return await writer.call(f"{kind}_file", *state)
        finally:
            writer.close()

    def close(self) -> None:
        self._task.cancel()
        self._panels.close()
        self._runner.close()
