"""From a name, a file or a dictionary to one self-contained document, with inheritance."""

import copy
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path
from typing import Any

from ...core import limits
from ...core.errors import MAX_DESCRIBED, InputError, located, shorten, suggestion
from ...models.formulas.spelling import Spellings, find, plain_formula
from ...models.published import catalogue
from .data import entries as data
from .data.text_files import read_text
from .file_access import require_allowed
from .frame_times import combined, is_unset
from .schema import Document
from .toml_text import parse_toml

_REMOVED = ("none", "auto", "false")

#: A name may move between these tables.
_MOVES = [*permutations(("parameters", "definitions", "data"), 2), *permutations(("equations", "constraints"))]


@dataclass
class Remarks:
    """What the readers have to say about the files."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _is_removal(value: object) -> bool:
    return value is None or value is False or (isinstance(value, str) and value.lower() in _REMOVED)


def locate(name: str, folder: Path) -> Path:
    path = folder / os.path.expanduser(name if os.sep == "\\" else name.replace("\\", "/"))
    # The user's own file comes first, so that a model which joins the catalogue cannot take its place.
    if not os.path.isfile(path) and (published := catalogue().get(name)):
        return published
    require_allowed(path)
    if not os.path.exists(path):
        if path.suffix:
            raise InputError("there is no such file")
        raise InputError(f"there is no such file or catalogue model. {suggestion(name, catalogue())}")
    return path


def settle_entries(document: Document, folder: Path) -> None:
    """Read tables in, make paths absolute, and give keys one spelling."""
    kernels, start = document.get("kernels"), document.get("start")
    for name, kernel in kernels.items() if isinstance(kernels, dict) else ():
        if isinstance(kernel, dict) and "normalize" in kernel:
            if "normalise" in kernel:
                raise InputError(f"kernels.{name}: normalise and normalize are one key; give it once")
            kernel["normalise"] = kernel.pop("normalize")
        if isinstance(kernel, dict) and isinstance(kernel.get("table"), str | os.PathLike):
            from .kernel_tables import parse_table

            with located(f"kernels.{name}.table: {shorten(str(kernel['table']), 200)}"):
                kernel["table"] = parse_table(read_text(locate(str(kernel["table"]), folder)))
    entries = document["data"] if isinstance(document.get("data"), dict) else {}
    for name, entry in entries.items():
        if (file := data.file_of(entry)) is not None:
            with located(f"data.{name}: {shorten(file, 200)}"):
                entries[name] = data.read_in(entry, locate(file, folder), str(name))
    if isinstance(start, dict) and isinstance(start.get("file"), str | os.PathLike):
        start["file"] = os.path.abspath(folder / os.path.expanduser(start["file"]))
        require_allowed(Path(start["file"]))


def _check_new_parameters(base: Document, own: Document) -> None:
    """A misspelt override would otherwise leave the inherited value in force, in silence."""
    known, given = base.get("parameters", {}), own.get("parameters")
    text = json.dumps(
        [{key: value for key, value in d.items() if key not in ("parameters", "ranges")} for d in (base, own)],
        ensure_ascii=False,
        default=str,
    )
    used = Spellings(re.findall(r"\w+", plain_formula(text.replace("\\n", " ").replace("\\t", " "))))
    for name in given if isinstance(given, dict) and isinstance(known, dict) else ():
        if used.find(name) is None and find(name, known, base.get("ignore_case", False)) is None:
            raise InputError(f"parameters.{name}: no formula uses this parameter. {suggestion(name, known)}")


def _drop_stale_ranges(merged: Document, own: Document) -> None:
    """An inherited range goes with its parameter, if that has become a definition or data."""
    tables = merged.get("ranges"), merged.get("parameters"), own.get("ranges", {})
    if all(isinstance(table, dict) for table in tables):
        for name in set(merged["ranges"]) - set(merged["parameters"]) - set(own.get("ranges", ())):
            del merged["ranges"][name]


def _merged(base: Document, own: Document) -> Document:
    result = copy.deepcopy(base)
    for key, table in own.items():
        if not isinstance(table, dict) or not isinstance(result.get(key), dict):
            result[key] = table
            continue
        if key == "simulate":
            result[key] = combined(result[key], table)
            continue
        inherited = Spellings(map(str, result[key]), base.get("ignore_case", False))
        for name, value in table.items():
            name = inherited.find(str(name)) or name
            old = result[key].get(name)
            is_kernel = key == "kernels" and isinstance(old, dict) and isinstance(value, dict)
            # Keys that the kernel has already amend it; any other key makes it a new one.
            amends = is_kernel and set(value) <= {*old, "normalise", "walls"}
            amends |= key == "walls" and isinstance(old, dict) and isinstance(value, dict)
            result[key][name] = old | value if amends else value
    for table, other in _MOVES:
        if isinstance(own.get(table), dict) and isinstance(base.get(other), dict) and isinstance(result[other], dict):
            for name in set(own[table]) & set(base[other]) - set(own.get(other, ())):
                del result[other][name]
    _drop_stale_ranges(result, own)
    if "initial" in own and "start" not in own:
        result.pop("start", None)
    return result


def drop_removed(document: Document) -> None:
    """An inherited domain, start or key is taken away by giving it a value such as "none"."""
    domain = document.get("domain")
    for table, key in ((domain, "points"), (domain, "y"), *((document, key) for key in ("domain", "start", "walls"))):
        if isinstance(table, dict) and key in table and _is_removal(table[key]):
            del table[key]
    if isinstance(settings := document.get("simulate"), dict) and is_unset(settings.get("times")):
        settings.pop("times", None)


def _read_file(path: Path, remarks: Remarks) -> Document:
    if path.suffix.lower() == ".nc":
        from ..storage.netcdf import stored_document

        return stored_document(path)
    if path.suffix.lower() != ".ode":
        return parse_toml(read_text(path))
    from .xpp import read_xpp

    document, warnings, notes = read_xpp(read_text(path))
    remarks.warnings += [f"{path.name}: {message}" for message in warnings]
    remarks.notes += [f"{path.name}: {message}" for message in notes]
    return document


def resolve(
    source: str | Mapping[str, Any], remarks: Remarks, folder: Path = Path(), seen: tuple[Path, ...] = ()
) -> Document:
    if isinstance(source, Mapping):
        document = copy.deepcopy(dict(source))
    else:
        path = locate(source, folder)
        if path.resolve() in seen or len(seen) > limits.INHERITANCE:
            raise InputError(f"the files start from each other in a circle, or more than {limits.INHERITANCE} deep")
        document, folder, seen = _read_file(path, remarks), path.parent, (*seen, path.resolve())
    settle_entries(document, folder)
    if "model" in document:
        if not isinstance(parent := document.pop("model"), str | os.PathLike):
            raise InputError("model: expected a catalogue name or a path, in quotes")
        with located(f"model: {shorten(str(parent), 200)}"):
            base = resolve(str(parent), remarks, folder, seen)
        _check_new_parameters(base, document)
        document = _merged(base, document)
    drop_removed(document)
    return document


def of_dataset(result: Any) -> Document:
    """The experiment of a result that is in memory."""
    from ..storage.netcdf import check_format

    check_format(result.attrs)
    document = json.loads(result.attrs["experiment"])
    if "start" in document and result.attrs["command"] == "simulate":
        from .stored_frames import frame_as_start

        del document["start"]
        document["initial"] = frame_as_start(
            result, list(document["equations"]), 0.0, list(document.get("constraints", ()))
        )
    return document


def _differences(old: Any, new: Any, place: str = "") -> list[str]:
    """One phrase for each key whose value differs."""
    if old is None and re.fullmatch(r"data\.\w+\.source", place):
        # The key is optional, and describes the same numbers.
        return []
    if isinstance(old, dict) and isinstance(new, dict):
        found = [
            d for key in {**old, **new} for d in _differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
        ]
        reordered = place == "equations" and not found and list(old) != list(new)
        return ["the order of the equations"] if reordered else found
    was, now = ("unset" if value is None else shorten(str(value), 40) for value in (old, new))
    return [] if old == new else [f"{place} was {was} and is now {now}"]


def about_differences(old: Document, new: Document) -> str:
    """The first few, for a message; empty if there are none."""
    return "; ".join(_differences(old, new)[:MAX_DESCRIBED])
