"""What all commands share: their common options, their outputs, and how they end. It imports nothing numerical."""

import codecs
import io
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any

import click

from ..core.compiling.notices import on_first_compiling
from ..core.errors import InputError, MottleError, NumericalError, shorten
from ..core.messages import redirected
from ..models.formulas.spelling import plain_formula, spelled_out
from ..plots.formats import PICTURES, check_picture
from ..runs.storage.files import check_writable
from ..runs.storage.summary_tables import render
from .sweep_table import render_sweep

#: Exit statuses.
BAD_INPUT, NUMERICAL_FAILURE, INTERRUPTED = 2, 3, 130


def _in_plain_letters(error: Any) -> tuple[str, int]:
    spelled = spelled_out(plain_formula(error.object[error.start : error.end]))
    return spelled.encode("ascii", "backslashreplace").decode(), error.end


def allow_any_text() -> None:
    """Where the output's code page lacks a character, print α as alpha, which Mottle reads as the same name."""
    codecs.register_error("mottle-plain", _in_plain_letters)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mottle-plain")


def _say_compiling() -> None:
    from tqdm import tqdm

    # This keeps clear of any progress bar.
    tqdm.write("compiling loops, which later runs will reuse", sys.stderr)


@contextmanager
def reporting(as_json: bool) -> Iterator[None]:
    """Show warnings and errors as single messages on standard error, and set the exit status."""

    def end(message: str, status: int, summary: dict[str, Any]) -> None:
        click.echo(f"error: {message}", err=True)
        if as_json:
            click.echo(json.dumps(summary | {"error": message}))
        sys.exit(status)

    with (
        redirected(lambda message: click.echo(f"warning: {message}", err=True)),
        on_first_compiling(_say_compiling if sys.stderr.isatty() else None),
    ):
        try:
            yield
        except MottleError as error:
            so_far = getattr(error, "partial", None)
            status = NUMERICAL_FAILURE if isinstance(error, NumericalError) else BAD_INPUT
            end(str(error), status, so_far if isinstance(so_far, dict) else {})
        except MemoryError:
            end("the memory ran out; use fewer points, frames or workers", NUMERICAL_FAILURE, {})
        except KeyboardInterrupt as interruption:
            end(str(interruption) or "interrupted", INTERRUPTED, {})


def assignments(entries: tuple[str, ...], option: str, form: str) -> dict[str, str]:
    """From the entries NAME=TEXT of a repeatable option. `form` is how its message writes that."""
    found = {}
    for entry in entries:
        name, equals, text = entry.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{option}: expected {form}, got '{shorten(entry)}'")
        found[name.strip()] = text
    return found


def load_with_settings(
    source: str, settings: tuple[str, ...], at: str | None = None, more: dict[str, Any] | None = None
) -> Any:
    """The experiment, with the changes of --set and --at."""
    from ..runs.experiments.experiment import load
    from ..runs.experiments.ranges import state
    from ..runs.experiments.toml_text import parse_value

    changes = {key: parse_value(value) for key, value in assignments(settings, "--set", "name=value").items()}
    if at:
        changes |= {f"at.{name}": value for name, value in state(at, "--at").items()}
    return load(source, changes | (more or {}))


@dataclass
class Common:
    settings: tuple[str, ...]
    at: str | None
    output: Path | None
    plot: Path | None
    csv: Path | None
    as_json: bool
    force: bool
    progress: bool

    def check_outputs(self, own_output: bool = False, resume: bool = False) -> None:
        """Refuse before the work, not after it."""
        paths = [path.resolve() for path in (self.output, self.plot, self.csv) if path]
        if len(set(paths)) < len(paths):
            raise InputError("-o, --plot and --csv need different files")
        if self.output and self.output.suffix.lower() in (*PICTURES, ".csv", ".toml", ".ode"):
            raise InputError(f"{self.output}: -o writes NetCDF, so end its name in .nc. See also --plot and --csv")
        if self.csv and self.csv.suffix.lower() != ".csv":
            raise InputError(f"{self.csv}: the name of a CSV file must end in .csv")
        for path in filter(None, [self.csv, None if own_output else self.output]):
            check_writable(path, self.force or resume)
        if self.plot:
            check_picture(self.plot, self.force or resume)

    def load(self, source: str, more: dict[str, Any] | None = None) -> Any:
        return load_with_settings(source, self.settings, self.at, more)

    def print(self, summary: dict[str, Any]) -> None:
        click.echo(json.dumps(summary) if self.as_json else render(summary))

    def print_sweep(self, result: Any) -> None:
        """With its table, since no file holds that."""
        from ..runs.sweeps.table import sweep_rows

        summary, rows = json.loads(result.attrs["summary"]), sweep_rows(result)
        self.print(summary | {"table": rows} if self.as_json else summary)
        if not self.as_json:
            click.echo("\n" + render_sweep(rows, summary["command"], summary["axes"]))

    def write(self, result: Any, own_output: bool = False) -> None:
        from ..runs.storage.datasets import save

        for path in filter(None, [self.csv, None if own_output else self.output]):
            save(result, path, force=True)
        if self.plot:
            from ..commands.plot import plot

            plot(result, self.plot, force=True)

    def deliver(self, result: Any, own_output: bool = False) -> None:
        self.write(result, own_output)
        self.print(json.loads(result.attrs["summary"]))


FILE = click.Path(path_type=Path, readable=False)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
force_option = click.option("--force", is_flag=True, help="Replace existing outputs.")
#: For the commands that simulate. `common_options` adds it to the settings.
tolerance_option = click.option(
    "--tolerance", metavar="X", help="The run's error tolerance; short for --set simulate.tolerance=X."
)
settings_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter, or a key such as simulate.until."
)
at_option = click.option("--at", metavar="FIELD=VALUE,...", help="Choose the equilibrium nearest to this state.")
start_option = click.option(
    "--start", metavar="RUN.nc", help="Start from a stored run's last frame, or a stored steady state."
)
_COMMON = [
    settings_option,
    at_option,
    click.option("-o", "--output", type=FILE, metavar="FILE.nc", help="Write the result as NetCDF."),
    click.option("--plot", type=FILE, metavar="FILE.png", help="Draw the result (png, pdf, svg, jpg; gif for a run)."),
    click.option("--csv", type=FILE, metavar="FILE.csv", help="Write the result's main table."),
    json_option,
    force_option,
    click.option("--progress/--no-progress", default=None, help="Show a progress bar. [default: on a terminal]"),
]


def common_options(own_output: bool = False) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """The command gets a `Common` first. With `own_output` it writes -o itself, and can resume it."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**options: Any) -> None:
            common = Common(**{name: options.pop(name) for name in Common.__dataclass_fields__})
            if (tolerance := options.pop("tolerance", None)) is not None:
                common.settings += (f"simulate.tolerance={tolerance}",)
            common.progress = sys.stderr.isatty() if common.progress is None else common.progress
            with reporting(common.as_json):
                common.check_outputs(own_output, options.get("resume", False))
                command(common, **options)

        for option in reversed(_COMMON):
            run = option(run)
        return run

    return decorate
