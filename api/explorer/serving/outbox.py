"""What waits to be sent to a page. Of each type of message only the newest is kept, so a slow page makes no queue."""

import asyncio
import itertools

from ..workers.turn import Message


class Outbox:
    def __init__(self) -> None:
        #: Messages by their type, and pictures by their number. The session bounds the number of pictures.
        self._waiting: dict[str | int, Message | bytes] = {}
        self._numbers, self._is_filled = itertools.count(), asyncio.Event()

    def put(self, item: Message | bytes) -> None:
        key = next(self._numbers) if isinstance(item, bytes) else item["type"]
        self._waiting.pop(key, None)
        self._waiting[key] = item
        self._is_filled.set()

    async def get(self) -> Message | bytes:
        while not self._waiting:
            self._is_filled.clear()
            await self._is_filled.wait()
        return self._waiting.pop(next(iter(self._waiting)))

    def clear(self) -> None:
        self._waiting.clear()
