"""The server's addresses."""

import asyncio
import json
from contextlib import suppress

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.requests import HTTPConnection, Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.websockets import WebSocket, WebSocketDisconnect

from ...models.published import catalogue
from ...runs.experiments.experiment import load
from ..editing.model_text import ModelText
from ..workers.commands import COMMAND
from . import pages
from .processes import Refused
from .session import Session
from .sessions import Sessions

_NOT_FOUND = 404
_CONFLICT = 409
_DOWNLOADS = {"experiment": "application/toml", "state": "application/x-netcdf", "picture": "image/png"}


def _not_found(what: str) -> Response:
    return PlainTextResponse(f"There is no such {what}.", _NOT_FOUND, pages.HEADERS)


def _of_catalogue(name: str) -> ModelText:
    """By its path, since a file of the user's would come before a catalogue model of the same name."""
    return ModelText.of(load(catalogue()[name])).named(name)


async def _send_messages(socket: WebSocket, session: Session) -> None:
    # The last is raised for a socket that has closed meanwhile.
    with suppress(WebSocketDisconnect, OSError, RuntimeError):
        while True:
            item = await session.outbox.get()
            await (socket.send_bytes(item) if isinstance(item, bytes) else socket.send_text(json.dumps(item)))


async def _receive_commands(socket: WebSocket, session: Session) -> None:
    while (event := await socket.receive())["type"] != "websocket.disconnect":
        try:
            session.receive(COMMAND.validate_json(event.get("text") or ""))
        except ValidationError as error:
            session.refuse(f"the page sent what the explorer cannot use: {error.errors()[0]['msg']}")


class Site:
    """`opened` is the experiment that the explorer was started on. Without one, it opens on the gallery."""

    def __init__(self, opened: ModelText | None, token: str, sessions: Sessions) -> None:
        self._opened, self._token, self._sessions = opened, token, sessions

    def application(self) -> Starlette:
        return Starlette(
            routes=[
                Route("/", self._home),
                Route("/gallery", self._gallery),
                Route("/gallery.json", self._gallery_entries),
                Route("/colours.json", self._colour_maps),
                Route("/page/{name:path}", self._static_file),
                Route("/download/{kind}", self._download),
                WebSocketRoute("/socket", self._connect),
            ]
        )

    def _home(self, request: Request) -> Response:
        if (model := request.query_params.get("model")) and model not in catalogue():
            return _not_found("model in the catalogue")
        return pages.page("explorer" if model or self._opened else "gallery", self._token)

    def _gallery(self, request: Request) -> Response:
        return pages.page("gallery", self._token)

    def _gallery_entries(self, request: Request) -> Response:
        opened = self._opened.stem if self._opened else None
        return JSONResponse({"opened": opened, "models": list(pages.gallery_entries())}, headers=pages.HEADERS)

    def _colour_maps(self, request: Request) -> Response:
        return JSONResponse(pages.colour_maps(), headers=pages.HEADERS)

    def _static_file(self, request: Request) -> Response:
        return pages.static_file(request.path_params["name"]) or _not_found("file")

    async def _download(self, request: Request) -> Response:
        kind, session = request.path_params["kind"], self._sessions.get(request.query_params.get("session", ""))
        if kind not in _DOWNLOADS or session is None:
            return _not_found("download")
        try:
            return Response(await session.download(kind), media_type=_DOWNLOADS[kind], headers=pages.HEADERS)
        except Refused as refusal:
            return PlainTextResponse(str(refusal), _CONFLICT, pages.HEADERS)

    async def _source_for(self, request: HTTPConnection) -> ModelText:
        if (model := request.query_params.get("model", "")) in catalogue():
            return await asyncio.to_thread(_of_catalogue, model)
        if model or self._opened is None:
            raise Refused("there is no such model in the catalogue")
        return self._opened

    async def _connect(self, socket: WebSocket) -> None:
        await socket.accept()
        try:
            source = await self._source_for(socket)
            name, session = await self._sessions.attach(socket.query_params.get("session", ""), source)
        except Refused as refusal:
            await socket.send_json({"type": "refused", "message": str(refusal)})
            return await socket.close()
        sender = asyncio.create_task(_send_messages(socket, session))
        try:
            await _receive_commands(socket, session)
        finally:
            sender.cancel()
            self._sessions.detach(name)
