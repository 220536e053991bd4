"""The server itself. It runs in a thread, so that a notebook stays free."""

import asyncio
import secrets
import socket
import threading

import uvicorn

from ...core.errors import InputError
from ..editing.model_text import ModelText
from .guard import ADDRESS, Guard
from .routes import Site
from .sessions import Sessions

#: The longest message from a page, which is an experiment's text.
_MOST_MESSAGE_BYTES = 2**22
#: The seconds that open requests get to finish when the server is closed.
_GRACE_SECONDS = 1
_HIGHEST_PORT = 65535


def _listening(port: int) -> socket.socket:
    if not isinstance(port, int) or isinstance(port, bool) or not 0 <= port <= _HIGHEST_PORT:
        raise InputError(f"--port: expected a whole number from 0 to {_HIGHEST_PORT}, got {port!r}")
    try:
        return socket.create_server((ADDRESS, port))
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0].lower()
        raise InputError(f"--port: cannot listen on port {port}: {cause}. Choose another, or leave it out") from None


class Server:
    """The port 0 stands for any that is free."""

    def __init__(self, opened: ModelText | None, port: int) -> None:
        self._listener, token = _listening(port), secrets.token_urlsafe()
        port = self._listener.getsockname()[1]
        self.url = f"http://{ADDRESS}:{port}/?token={token}"
        self._sessions = Sessions()
        settings = uvicorn.Config(
            Guard(Site(opened, token, self._sessions).application(), port, token),
            ws="websockets-sansio",
            ws_max_size=_MOST_MESSAGE_BYTES,
            # Compressing a picture would take longer than computing it.
            ws_per_message_deflate=False,
            lifespan="off",
            proxy_headers=False,
            # Its log would show the token, and its settings for logging would change those of the whole process.
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        self._server = uvicorn.Server(settings)
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._thread.start()

    async def _serve(self) -> None:
        try:
            await self._server.serve([self._listener])
        finally:
            self._sessions.close()
            self._listener.close()

    @property
    def is_open(self) -> bool:
        return self._thread.is_alive()

    def close(self) -> None:
        """It returns when all the workers have ended."""
        self._server.should_exit = True
        self._thread.join()
