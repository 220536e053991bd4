"""From a command's typed summary to the JSON that every result carries.

A summary is a dataclass. Its fields' names are the public JSON keys, unless they are marked otherwise.
"""

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np

from ..core.arrays import PRINTED_PRECISION
from ..core.version import FORMAT_VERSION, VERSION
from ..kernels.shapes import SHAPES
from ..models.model import Model
from .descriptions import CONVENTIONS
from .experiments.documents import Remarks
from .experiments.experiment import Experiment

#: A state as JSON has it.
Named = dict[str, float]


def optional() -> Any:
    """Marks a field whose key is left out while it is None."""
    return field(default=None, metadata={"optional": True})


def inlined() -> Any:
    """Marks a record whose keys stand among those of its owner; None adds no key."""
    return field(default=None, metadata={"optional": True, "inlined": True})


def keyed(key: str) -> Any:
    """Marks a field whose key is no name in Python."""
    return field(metadata={"key": key})


def _entries(record: Any) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for part in dataclasses.fields(record):
        value = getattr(record, part.name)
        if value is None and part.metadata.get("optional"):
            continue
        if part.metadata.get("inlined"):
            entries |= _entries(value)
        else:
            entries[part.metadata.get("key", part.name)] = plain(value)
    return entries


def plain(value: Any) -> Any:
    """Ready for JSON: a complex number is [re, im], and what is not finite is None."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if dataclasses.is_dataclass(value):
        return _entries(value)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        # Adding 0 turns -0.0 into 0.0.
        return value + 0.0 if math.isfinite(value) else None
    return value


def _about_kernels(model: Model) -> tuple[dict[str, float], Remarks]:
    """What each formula or table was multiplied by, and what is to be said of that."""
    factors, remarks = {}, Remarks()
    for recipe, kernel in zip(model.kernel_recipes, model.kernels(), strict=True):
        key = f"kernels.{recipe.name}"
        if recipe.shape in SHAPES:
            if recipe.normalise is False:
                remarks.notes.append(f"{key}: a named shape always has unit mass; for another, give a formula")
            continue
        if recipe.shape == "transform":
            continue
        factors[recipe.name] = kernel.factor
        if recipe.normalise is not None:
            continue
        scaled = f"was multiplied by {kernel.factor:.7g} to give it unit mass"
        if kernel.changes_sign:
            remarks.warnings.append(
                f"{key}: the kernel changes sign, and {scaled}. Such a kernel is usually meant as "
                "written: add normalise = false for that, or normalise = true to confirm the scaling"
            )
        elif abs(kernel.factor - 1) > PRINTED_PRECISION:
            remarks.notes.append(f"{key}: the kernel {scaled}; normalise = false takes it as written")
    return factors, remarks


def as_json(summary: object, experiment: Experiment, heeds_noise: bool = True) -> dict[str, Any]:
    """With what is to be said of the experiment whatever the command: how it was read."""
    entries = plain(summary)
    factors, remarks = _about_kernels(experiment.model)
    if experiment.model.noise and not heeds_noise:
        remarks.notes.append("the equations have noise, which this analysis leaves out")
    if factors:
        entries["kernel_factors"] = plain(factors)
    # A summary that is passed on, as from a run to its fronts, has these remarks already.
    entries["notes"] = list(dict.fromkeys([*experiment.notes, *remarks.notes, *entries.get("notes", [])]))
    entries["warnings"] = list(dict.fromkeys([*experiment.warnings, *remarks.warnings, *entries.get("warnings", [])]))
    return entries


def attributes(command: str, document: Mapping[str, Any], summary: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "Conventions": CONVENTIONS,
        "format_version": FORMAT_VERSION,
        "mottle_version": VERSION,
        "command": command,
        "seed": document["simulate"]["seed"],
        "experiment": json.dumps(document),
        "summary": json.dumps(summary),
    }
