"""The command line. Each command imports what it needs when it runs, so that --help is instant."""

import atexit
import gc
import json
from pathlib import Path
from typing import Any

import click

from ..core.errors import InputError
from ..core.messages import announce
from ..core.version import VERSION
from ..runs.storage.summary_tables import table
from .console import (
    FILE,
    NUMERICAL_FAILURE,
    Common,
    allow_any_text,
    common_options,
    force_option,
    json_option,
    reporting,
    start_option,
    tolerance_option,
)
from .explore_command import explore
from .model_commands import describe, models, new
from .plot_command import plot

model_argument = click.argument("model")
all_option = click.option("--all", "include_negative", is_flag=True, help="Include states with negative entries.")
resume_option = click.option("--resume", is_flag=True, help="Continue the unfinished work in the file given by -o.")
workers_option = click.option("--workers", type=int, help="Local processes; 1 runs serially. [default: one to a core]")
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
SPAN, GRID, STATE = "NAME=FROM:TO", "NAME=FROM:TO:COUNT", "FIELD=VALUE,..."


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(VERSION, prog_name="mottle")
def main() -> None:
    """Simulate and analyse reaction-diffusion and nonlocal equations.

    MODEL is a catalogue name (see `mottle models`), or a .toml, .ode or .nc file.
    Exit status: 0, 2 for bad input, 3 for a numerical failure.
    """
    allow_any_text()
    # Every output is closed by then, so Python's last search for garbage would only delay the prompt.
    atexit.register(gc.freeze)


for command in (models, new, describe, plot, explore):
    main.add_command(command)


@main.command()
@model_argument
@resume_option
@start_option
@click.option("--check", is_flag=True, help="Run again on a finer grid and tolerance, and report the deviations.")
@tolerance_option
@common_options(own_output=True)
def simulate(common: Common, model: str, resume: bool, start: str | None, check: bool) -> None:
    """Run the model, and say what pattern it ends in."""
    from ..commands.simulate import dataset_of, failure_of, finished_run

    experiment = common.load(model, {"start.file": start} if start else {})
    with finished_run(experiment, common.output, resume, common.force, common.progress, check=check) as run:
        summary = run.json_summary()
        announce(summary["warnings"])
        if common.plot or common.csv:
            common.write(dataset_of(run), own_output=True)
        if run.status == "failed":
            error = failure_of(run)
            error.partial = summary
            raise error
    common.print(summary)


@main.command()
@model_argument
@all_option
@common_options()
def equilibria(common: Common, model: str, **options: Any) -> None:
    """Find the uniform equilibria, with their eigenvalues and kind."""
    from ..commands.equilibria import equilibria

    common.deliver(equilibria(common.load(model), **options))


@main.command()
@model_argument
@click.option("--from", "starts", multiple=True, metavar=STATE, help="Add a trajectory from this state.")
@all_option
@common_options()
def portrait(common: Common, model: str, **options: Any) -> None:
    """Find the cycles and saddle connections of a phase portrait."""
    from ..commands.portrait import portrait

    common.deliver(portrait(common.load(model), **options))


@main.command()
@model_argument
@click.option("--vary", required=True, metavar=SPAN, help="The parameter and its range.")
@click.option("--along", metavar=SPAN, help="Also follow the bifurcations as this second parameter changes.")
@click.option("--cycles/--no-cycles", default=None, help="Follow the limit cycles too. [default: with --plot]")
@all_option
@common_options()
def bifurcate(common: Common, model: str, cycles: bool | None, **options: Any) -> None:
    """Follow every equilibrium along a parameter, and locate bifurcations."""
    from ..commands.bifurcate import bifurcate

    cycles = bool(common.plot and not options["along"]) if cycles is None else cycles
    common.deliver(bifurcate(common.load(model), cycles=cycles, **options))


@main.command()
@model_argument
@click.option("--vary", metavar=SPAN, help="Follow the limit cycles along this parameter.")
@all_option
@common_options()
def cycles(common: Common, model: str, vary: str | None, **options: Any) -> None:
    """Find stable and unstable limit cycles, with Floquet multipliers."""
    from ..commands.bifurcate import bifurcate
    from ..commands.cycles import cycles

    experiment = common.load(model)
    common.deliver(bifurcate(experiment, vary=vary, cycles=True, **options) if vary else cycles(experiment, **options))


@main.command()
@model_argument
@click.option("--vary", metavar=GRID, help="An orbit diagram along this parameter.")
@click.option("--along", metavar=GRID, help="With --vary, chart the attractors over this parameter too.")
@click.option(
    "--basins",
    multiple=True,
    metavar="FIELD=FROM:TO:COUNT",
    help="Starting values of a field, for basins of attraction; give one or two.",
)
@click.option("--steps", type=int, help="Steps to measure over.")
@click.option("--transient", type=int, help="Steps to discard first.")
@common_options()
def orbit(common: Common, model: str, **options: Any) -> None:
    """Name the attractor, with its period and Lyapunov spectrum."""
    from ..commands.orbit import orbit

    common.deliver(orbit(common.load(model), progress=common.progress, **options))


@main.command()
@model_argument
@common_options()
def dispersion(common: Common, model: str) -> None:
    """Compute the growth rate of every wavenumber, and the regime."""
    from ..commands.dispersion import dispersion

    common.deliver(dispersion(common.load(model)))


@main.command()
@model_argument
@click.option("--vary", required=True, metavar=SPAN, help="The parameter in which to find thresholds.")
@click.option("--along", metavar=GRID, help="Trace curves as this parameter moves.")
@click.option("--compare", metavar="NAME=A,B,...", help="Repeat the curves for each of these values.")
@click.option("--finite", is_flag=True, help="Use only the wavenumbers that fit the domain.")
@click.option("--plane", is_flag=True, help="Take the model in two dimensions, and say which pattern appears.")
@common_options()
def turing(common: Common, model: str, **options: Any) -> None:
    """Find Turing and wave thresholds, curves and regimes."""
    from ..commands.turing import turing_thresholds

    common.deliver(turing_thresholds(common.load(model), **options))


@main.command()
@model_argument
@click.option("--wavelength", metavar="LENGTH", help="A periodic pattern on the whole line, in place of the domain.")
@click.option("--start", metavar="RUN.nc", help="Refine the last frame of a stored run, or a stored steady state.")
@click.option("--vary", metavar=SPAN, help="Follow the branch along this parameter.")
@click.option("--switch", is_flag=True, help="Also follow the branches that cross it.")
@click.option(
    "--lattice",
    type=click.Choice(["hexagonal", "square"]),
    help="Follow the patterns on this lattice in the plane. It needs --wavelength and --vary.",
)
@click.option("--plane", is_flag=True, help="With --wavelength: stripes in the plane, which may bend or break up.")
@tolerance_option
@common_options()
def steady(common: Common, model: str, **options: Any) -> None:
    """Find a steady pattern or travelling wave, with its spectrum and branch."""
    from ..commands.steady import steady

    common.deliver(steady(common.load(model), at=common.at, progress=common.progress, **options))


@main.command()
@model_argument
@click.option("--vary", required=True, metavar=SPAN, help="The parameter and its range.")
@click.option(
    "--wavelengths", required=True, metavar="FROM:TO:COUNT", help="The wavelengths; also FROM:TO:COUNT:log and A,B,C."
)
@click.option("--plane", is_flag=True, help="Stripes in the plane, which may bend or break up.")
@workers_option
@scheduler_option
@resume_option
@common_options(own_output=True)
def balloon(common: Common, model: str, **options: Any) -> None:
    """Find where patterns of each wavelength exist, and where they are stable."""
    from ..commands.balloon import balloon

    result = balloon(common.load(model), output=common.output, force=common.force, progress=common.progress, **options)
    common.deliver(result, own_output=True)


@main.command()
@model_argument
@click.option("--ahead", required=True, metavar=STATE, help="The invaded equilibrium.")
@click.option("--behind", metavar=STATE, help="The invading state. [default: what a small invasion leads to]")
@click.option("--predict-only", is_flag=True, help="Skip the simulation.")
@click.option("--vary", metavar=GRID, help="Give the speeds along this parameter.")
@click.option(
    "--direction", type=click.Choice(["right", "left"]), default="right", help="Where the invaded state lies."
)
@common_options()
def speed(common: Common, model: str, **options: Any) -> None:
    """Predict and measure the speed of an invasion."""
    from ..commands.speed import speed

    common.deliver(speed(common.load(model), progress=common.progress, **options))


@main.command()
@click.argument("run", metavar="RUN.nc")
@common_options()
def fronts(common: Common, run: str) -> None:
    """Track the fronts in a stored run."""
    from ..commands.fronts import fronts

    if common.settings or common.at:
        raise InputError("--set and --at do not apply to a stored run")
    common.deliver(fronts(run))


@main.command()
@click.argument("run", metavar="RUN.nc")
@click.option("--variable", metavar="NAME", help="The field or output to measure. [default: that of the run's pattern]")
@click.option(
    "--threshold", metavar="X", help="A place is occupied above this level. [default: a tenth of the largest mean]"
)
@click.option("--balloon", metavar="BALLOON.nc", help="Draw the run's path over this result of mottle balloon.")
@common_options()
def history(common: Common, run: str, **options: Any) -> None:
    """Measure a stored run's pattern against time: wavenumber, amplitude, patches, mean and occupied area."""
    from ..commands.history import history

    if common.settings or common.at:
        raise InputError("--set and --at do not apply to a stored run")
    common.deliver(history(run, **options))


@main.command()
@click.argument("command")
@model_argument
@click.option(
    "--over",
    multiple=True,
    metavar=GRID,
    help="A parameter or key, and its values; also NAME=FROM:TO:COUNT:log and NAME=A,B,C.",
)
@click.option(
    "--seeds", metavar="COUNT|A,B,...", help="Repeat each point with the seeds 0 to COUNT-1, or with those listed."
)
@workers_option
@scheduler_option
@resume_option
@click.option("--vary", metavar=SPAN, help="For turing and steady: the parameter to vary at each point.")
@click.option("--finite", is_flag=True, help="For turing: use only the wavenumbers that fit the domain.")
@click.option("--ahead", metavar=STATE, help="For speed: the invaded equilibrium.")
@click.option("--behind", metavar=STATE, help="For speed: the invading state.")
@click.option("--predict-only", is_flag=True, help="For speed: skip the simulation.")
@click.option("--direction", type=click.Choice(["right", "left"]), help="For speed: where the invaded state lies.")
@click.option("--steps", type=int, help="For orbit: the steps to measure over.")
@click.option("--transient", type=int, help="For orbit: the steps to discard first.")
@click.option("--wavelength", metavar="L", help="For steady: a periodic pattern on the whole line.")
@click.option("--switch", is_flag=True, help="For steady: also follow the branches that cross.")
@click.option("--lattice", type=click.Choice(["hexagonal", "square"]), help="For steady: patterns on this lattice.")
@click.option("--plane", is_flag=True, help="For turing and steady: take the model in two dimensions.")
@tolerance_option
@common_options(own_output=True)
def sweep(common: Common, command: str, model: str, seeds: str | None, **options: Any) -> None:
    """Run simulate, dispersion, turing, speed, orbit or steady over a grid of parameters.

    Without -o, --csv or --plot it prints a table with a row for each point.
    """
    from ..commands.sweep import sweep

    given = {name: value for name, value in options.items() if value is not None and value is not False}
    if command == "steady" and common.at:
        given["at"] = common.at
    if seeds:
        given["seeds"] = int(seeds) if seeds.isdecimal() else seeds
    result = sweep(
        command, common.load(model), output=common.output, force=common.force, progress=common.progress, **given
    )
    if common.output or common.csv or common.plot:
        common.deliver(result, own_output=True)
    else:
        common.print_sweep(result)


@main.command()
@click.argument("name", required=False)
@click.option(
    "-o",
    "--output",
    type=FILE,
    default="reproduction",
    metavar="FOLDER",
    help="The folder for the figures and the table. [default: reproduction]",
)
@json_option
@force_option
def reproduce(name: str | None, output: Path, as_json: bool, force: bool) -> None:
    """Redo the papers' figures, and compare their numbers with ours."""
    import sys

    with reporting(as_json):
        from ..papers import reproduce
        from ..runs.storage.datasets import summary

        found = summary(reproduce(name, output=output, force=force, progress=sys.stderr.isatty()))
    rows = [[row[key] for key in ("model", "quantity", "printed", "ours", "verdict")] for row in found["rows"]]
    listing = [
        *table([["model", "quantity", "printed", "ours", "verdict"], *rows]),
        f"figures and notes are in {output}",
    ]
    click.echo(json.dumps(found) if as_json else "\n".join(listing))
    sys.exit(NUMERICAL_FAILURE if found["unexplained"] else 0)
