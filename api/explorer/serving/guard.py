"""Who may talk to the server: only a page from this machine's own address that knows the token.

The token keeps other users of the machine out. The host and the origin keep out web sites, which a browser would let
send requests to 127.0.0.1, also under a name of their own that points there.
"""

import secrets

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

ADDRESS = "127.0.0.1"
_FORBIDDEN = 403
#: A browser leaves this port out of the host.
_USUAL_PORT = 80


class Guard:
    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token.encode()
        self._hosts = {name if port == _USUAL_PORT else f"{name}:{port}" for name in (ADDRESS, "localhost")}

    def _objection(self, request: HTTPConnection) -> str | None:
        host, origin = request.headers.get("host"), request.headers.get("origin")
        if host not in self._hosts:
            return "The explorer answers only at its own address."
        if origin is not None and origin != f"http://{host}":
            return "The explorer answers only its own page."
        if not secrets.compare_digest(request.query_params.get("token", "").encode(), self._token):
            return "This address lacks the right token. Use the whole address that mottle explore printed."
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        responder = self._app
        if objection := self._objection(HTTPConnection(scope)):
            responder = PlainTextResponse(objection, _FORBIDDEN) if scope["type"] == "http" else WebSocketClose()
        await responder(scope, receive, send)
