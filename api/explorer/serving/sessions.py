"""The sessions of a server. A page that is reloaded finds its own again, and any other tab gets a new one."""

import asyncio
import secrets
import time
from typing import TYPE_CHECKING

from .processes import Refused, Worker
from .session import Session

if TYPE_CHECKING:
    from ..editing.model_text import ModelText

#: Each has three processes, and some hundred megabytes.
MOST_SESSIONS = 8
#: A session without a page is ended after this many seconds.
_KEPT_SECONDS = 1800
#: When a page is reloaded, its old connection may outlast the new one's start by up to this many seconds.
_HANDOVER_SECONDS = 0.5
#: The seconds between two checks for that.
_POLL_SECONDS = 0.02


class Sessions:
    def __init__(self) -> None:
        self._by_name: dict[str, Session] = {}
        #: The first run's process loads its libraries while the browser starts.
        self._spare: Worker | None = Worker("run")

    def get(self, name: str) -> Session | None:
        return self._by_name.get(name)

    async def attach(self, name: str, source: "ModelText") -> tuple[str, Session]:
        """The session of that name if it is free, and else a new one. A copy of a tab asks for the original's."""
        deadline = time.monotonic() + _HANDOVER_SECONDS
        while (session := self.get(name)) and session.left_at is None and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
        has_expired = bool(name) and session is None
        if session is None or session.left_at is None:
            self._make_room()
            name, runner, self._spare = secrets.token_urlsafe(), self._spare or Worker("run"), None
            session = self._by_name[name] = Session(source, runner)
        session.attach(name)
        if has_expired:
            session.refuse("this tab's earlier run was no longer kept, so a new one has been started")
        return name, session

    def detach(self, name: str) -> None:
        if session := self.get(name):
            session.detach()
            asyncio.get_running_loop().call_later(_KEPT_SECONDS, self._end_if_left, name, session.left_at)

    def _end_if_left(self, name: str, left_at: float | None) -> None:
        if (session := self.get(name)) and session.left_at == left_at:
            self._by_name.pop(name).close()

    def _make_room(self) -> None:
        if len(self._by_name) < MOST_SESSIONS:
            return
        left = [(session.left_at, name) for name, session in self._by_name.items() if session.left_at is not None]
        if not left:
            raise Refused(f"{MOST_SESSIONS} tabs are open on this explorer. Close one, and reload this page")
        self._by_name.pop(min(left)[1]).close()

    def close(self) -> None:
        while self._by_name:
            self._by_name.popitem()[1].close()
        if self._spare:
            self._spare.close()
