"""mottle explore, on the command line."""

import json

import click

from ..core.errors import InputError
from .console import at_option, json_option, load_with_settings, reporting, settings_option, start_option


@click.command()
@click.argument("model", required=False)
@settings_option
@at_option
@start_option
@click.option("--port", type=int, default=0, help="The port to listen on. [default: any that is free]")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@json_option
def explore(
    model: str | None,
    settings: tuple[str, ...],
    at: str | None,
    start: str | None,
    port: int,
    no_browser: bool,
    as_json: bool,
) -> None:
    """Run the model live in the browser, with sliders and its theory.

    Without MODEL it opens on the gallery. Ctrl-C ends it.
    """
    from ..explorer.launch import Explorer

    with reporting(as_json):
        if model is None and (settings or at or start):
            raise InputError("--set, --at and --start need a model")
        more = {"start.file": start} if start else {}
        explorer = Explorer(None if model is None else load_with_settings(model, settings, at, more), port)
        url = explorer.url
        click.echo(json.dumps({"url": url}) if as_json else f"The explorer is at {url}\nCtrl-C ends it.")
        if not no_browser:
            explorer.open_browser()
        explorer.serve_until_interrupted()
