"""The text in the page's editor, and the experiment that it stands for.

It is the opened file's own text, with its comments, if that gives the opened experiment. Otherwise it is written from
the experiment. A slider rewrites its value in the text.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomlkit

from ...core.errors import InputError, located
from ...core.messages import announce
from ...models.formulas.spelling import find
from ...runs.experiments.data.text_files import read_text
from ...runs.experiments.documents import Remarks, locate, resolve
from ...runs.experiments.experiment import Experiment
from ...runs.experiments.file_access import noting_files, only_files
from ...runs.experiments.overrides import key_path
from ...runs.experiments.schema import Document, validated
from ...runs.experiments.toml_text import parse_toml, strict_toml
from .sliders import values_of

#: Stands in the text for an array or a table of numbers, which nobody could edit there.
_AS_OPENED = "as opened"


def _bulky_entries(document: Document) -> dict[tuple[str, str], Any]:
    return {
        (table, name): entry
        for table in ("data", "initial", "kernels")
        for name, entry in document.get(table, {}).items()
        if isinstance(entry, dict) and (table != "kernels" or "table" in entry)
    }


@dataclass(frozen=True)
class ModelText:
    #: The opened experiment's name, for messages.
    name: str
    text: str
    #: Where the paths in the text begin, and the only files that it may name.
    folder: Path
    allowed_files: frozenset[str]
    #: By table and key, the entries for which the text says "as opened".
    kept: Mapping[tuple[str, str], Any] = field(default_factory=dict)
    #: The sliders' values in the file or catalogue model of that name, while nothing else differs from it.
    values_in_file: Mapping[str, float] | None = None

    @classmethod
    def of(cls, experiment: Experiment) -> "ModelText":
        files = {os.path.realpath(experiment.start.file)} if experiment.start else set[str]()
        with suppress(InputError):
            if experiment.name and (own := cls._of_file(experiment, files)):
                return own
        document = experiment.to_dict()
        kept = _bulky_entries(document)
        for table, name in kept:
            document[table][name] = _AS_OPENED
        return cls(experiment.name, tomlkit.dumps(document), Path(os.getcwd()), frozenset(files), kept)

    @classmethod
    def _of_file(cls, experiment: Experiment, files: set[str]) -> "ModelText | None":
        with noting_files(files):
            path = locate(experiment.name, Path())
            resolve(experiment.name, Remarks())
        if path.suffix.lower() in (".nc", ".ode"):
            return None
        own = cls(experiment.name, read_text(path), Path(os.path.abspath(path.parent)), frozenset(files))
        in_file = values_of(own.load())
        changed = {key: value for key, value in values_of(experiment).items() if value != in_file.get(key)}
        own = replace(own.with_changes(experiment, changed), values_in_file=in_file)
        return own if own.load().to_dict() == experiment.to_dict() else None

    @property
    def stem(self) -> str:
        return Path(self.name).stem or "model"

    def named(self, name: str) -> "ModelText":
        return replace(self, name=name)

    def load(self) -> Experiment:
        remarks = Remarks()
        with located(self.name), only_files(self.allowed_files):
            document = parse_toml(self.text)
            for (table, name), entry in self.kept.items():
                if isinstance(document.get(table), dict) and document[table].get(name) == _AS_OPENED:
                    document[table][name] = entry
            tables = validated(resolve(document, remarks, self.folder))
        announce(remarks.warnings)
        return Experiment(tables, self.name, remarks.notes)

    def edited(self, text: str) -> "ModelText":
        return self if text == self.text else replace(self, text=text, values_in_file=None)

    def with_changes(self, experiment: Experiment, changes: Mapping[str, float]) -> "ModelText":
        """The keys are those of `--set`, in this experiment."""
        if not changes:
            return self
        document = tomlkit.parse(strict_toml(self.text))
        for key, value in changes.items():
            *outer, name = key_path(experiment.tables, key)
            table: Any = document
            for part in outer:
                table = table.setdefault(part, {})
            table[find(name, table, experiment.tables.ignore_case) or name] = value
        return replace(self, text=tomlkit.dumps(document))

    def standalone(self, experiment: Experiment) -> str:
        """A text that gives the experiment in any folder. It holds the numbers of any file that this one names."""
        named = set[str]()
        with noting_files(named):
            if not self.kept:
                resolve(parse_toml(self.text), Remarks(), self.folder)
        if not named and not self.kept:
            return self.text
        document = experiment.to_dict()
        if experiment.start:
            from ...runs.experiments.stored import stored_start

            del document["start"]
            document["initial"] = stored_start(experiment.start, experiment)
        return tomlkit.dumps(document)
