"""The files that the browser gets. They are those of `page/`, and no name from a request becomes a path."""

import json
import secrets
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from string import Template
from typing import Any

from starlette.responses import HTMLResponse, Response

from ...models.published import catalogue, topic_of
from ...runs.experiments.data.text_files import read_text
from ...runs.experiments.toml_text import parse_toml

_FOLDER = Path(__file__).parents[1] / "page"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".png": "image/png", ".svg": "image/svg+xml"}
_FILES = {path.relative_to(_FOLDER).as_posix(): path for path in _FOLDER.rglob("*") if path.suffix in _MEDIA_TYPES}
#: The address holds the token, so it must not be passed on or kept.
HEADERS = {"Referrer-Policy": "no-referrer", "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
#: The page loads only from its own server, and runs no script from its markup but the map of its modules.
_POLICY = (
    "default-src 'self'; script-src 'self' 'nonce-{nonce}'; img-src 'self' data:; base-uri 'none'; form-action 'none'"
)
#: Matplotlib's colour maps that stay in order under colour blindness. The first is the default.
_COLOUR_MAPS = ("viridis", "cividis", "magma", "gray")


def page(name: str, token: str) -> Response:
    """Every request needs the token, so the page has a map that adds it to the addresses of its modules."""
    nonce = secrets.token_urlsafe()
    modules = {f"/page/{file}": f"/page/{file}?token={token}" for file in _FILES if file.endswith(".js")}
    template = Template((_FOLDER / f"{name}.html").read_text(encoding="utf-8"))
    text = template.substitute(token=token, nonce=nonce, modules=json.dumps({"imports": modules}))
    return HTMLResponse(text, headers=HEADERS | {"Content-Security-Policy": _POLICY.format(nonce=nonce)})


def static_file(name: str) -> Response | None:
    path = _FILES.get(name)
    return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix], headers=HEADERS) if path else None


def gallery_entries() -> Iterator[dict[str, Any]]:
    for name, path in catalogue().items():
        yield {"name": name, "topic": topic_of(path), "description": parse_toml(read_text(path)).get("description")}


@cache
def colour_maps() -> dict[str, list[list[int]]]:
    """Each as 256 colours, with red, green, blue and opacity."""
    from matplotlib import colormaps

    return {name: colormaps[name](list(range(256)), bytes=True).tolist() for name in _COLOUR_MAPS}
