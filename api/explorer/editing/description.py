"""What the page is told about the model."""

import shlex
from dataclasses import asdict
from typing import Any

from latex2mathml.converter import convert

from ...models.formulas.symbols import with_raised_powers
from ...runs.descriptions import Derived, unit_of
from ...runs.experiments.experiment import Experiment
from ...runs.experiments.markup import aligned_rows
from ...runs.experiments.statement import Block, Statement
from .model_text import ModelText
from .sliders import first_plane, sliders_of, values_of


def file_names(source: ModelText) -> dict[str, str]:
    """Of the downloads. None is the opened file's own name."""
    stem = f"{source.stem}-explored"
    return {"experiment": f"{stem}.toml", "state": f"{stem}.nc", "picture": f"{stem}.png"}


def _commands(source: ModelText, experiment: Experiment) -> dict[str, str]:
    files, in_file = file_names(source), source.values_in_file
    model = [files["experiment"]]
    if in_file is not None:
        changed = [f"{key}={value!r}" for key, value in values_of(experiment).items() if value != in_file[key]]
        model = [source.name, *(word for setting in changed for word in ("--set", setting))]
    return {
        "experiment": shlex.join(["mottle", "simulate", *model, "-o", "run.nc"]),
        "state": shlex.join(["mottle", "simulate", files["experiment"], "--start", files["state"], "-o", "more.nc"]),
        "picture": shlex.join(["mottle", "plot", files["state"], "-o", files["picture"]]),
    }


def _typeset(block: Block) -> list[dict[str, str]]:
    """A paragraph's parts, each as plain text or as MathML."""
    if not isinstance(block, str):
        return [{"mathml": convert(rf"\begin{{split}}{aligned_rows(block)}\end{{split}}", display="block")}]
    # Every second part of a sentence lies between dollar signs.
    return [{"mathml": convert(part)} if index % 2 else {"text": part} for index, part in enumerate(block.split("$"))]


def about_values(source: ModelText, experiment: Experiment) -> dict[str, Any]:
    """What a slider changes."""
    return {
        "type": "values",
        "values": values_of(experiment),
        "text": source.text,
        "commands": _commands(source, experiment),
    }


def about_model(source: ModelText, experiment: Experiment) -> dict[str, Any]:
    """What only an edit of the text changes."""
    tables, document = experiment.tables, {"units": experiment.tables.units, "kind": experiment.tables.kind}
    derived = {"wavenumber": Derived.WAVENUMBER, "rate": Derived.RATE, "speed": Derived.SPEED}
    return {
        "type": "model",
        "name": source.stem,
        "description": tables.description,
        "citation": tables.citation,
        "fields": [*experiment.fields, *experiment.outputs],
        "free_fields": list(experiment.model.fields),
        "dimension": len(experiment.domain.axes) if experiment.domain else 0,
        "is_spatial": any(expression.spatial for expression in experiment.model.expressions),
        "is_map": experiment.model.is_map,
        "duration": experiment.simulate.until,
        "units": {name: with_raised_powers(unit) for name, unit in tables.units.items()},
        "derived_units": {name: with_raised_powers(unit_of(of, document) or "") for name, of in derived.items()},
        "sliders": [asdict(slider) for slider in sliders_of(experiment)],
        "plane": first_plane(experiment),
        "paragraphs": [_typeset(block) for block in Statement(tables, experiment.model, experiment.habitat).whole()],
        "files": file_names(source),
    }
