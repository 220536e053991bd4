"""The log of a sweep's finished points: its plan on the first line, then [index, outcome] on each."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ..experiments.documents import about_differences
from ..experiments.schema import validated
from ..storage.datasets import open_result
from ..storage.files import replacing, resumable, writing
from ..summaries import plain
from .tasks import DIED, Outcome

LOG_FILE = "points.jsonl"


def _from_log(log: Path) -> tuple[dict[str, Any], dict[int, Outcome]]:
    # The last line may have been cut short by a kill.
    plan, *entries = (json.loads(line) for line in log.read_text().split("\n")[:-1])
    return plan, dict(entries)


def _from_result(path: Path) -> tuple[dict[str, Any], dict[int, Outcome]]:
    with open_result(path) as dataset:
        if "plan" not in dataset.attrs:
            raise InputError(f"{path}: this is not the result of a sweep")
        plan = json.loads(dataset.attrs["plan"])
        try:
            # By coordinates, since the file may have been reordered.
            outcomes = dataset["outcome_json"].sel(plan["values"]).transpose(*plan["values"])
        except (KeyError, ValueError):
            raise InputError(f"{path}: a part of this sweep was removed. Start again with --force") from None
        return plan, dict(enumerate(map(json.loads, outcomes.values.ravel())))


def _earlier(path: Path, log: Path, plan: dict[str, Any]) -> dict[int, Outcome]:
    """The points that an unfinished or finished sweep to this output has done."""
    if not log.exists() and not path.exists():
        return {}
    stored, outcomes = _from_log(log) if log.exists() else _from_result(path)
    # A key that is newer than the stored sweep has its default there.
    experiment = plain(validated(stored["experiment"]).document())
    if changed := about_differences(
        stored | {"experiment": experiment, "format_version": plan["format_version"]}, plan
    ):
        raise InputError(f"{path}: cannot resume, because the sweep has changed: {changed}")
    return {index: outcome for index, outcome in outcomes.items() if outcome != DIED}


@dataclass
class Log:
    #: None if the sweep has no output, and so keeps its outcomes in memory alone.
    file: Path | None = None
    outcomes: dict[int, Outcome] = field(default_factory=dict)

    def record(self, index: int, outcome: Outcome) -> None:
        self.outcomes[index] = outcome
        if self.file:
            # It is not kept open, since Windows could then not remove it at the end.
            with open(self.file, "a") as handle:
                print(json.dumps([index, outcome]), file=handle)

    def remove(self) -> None:
        if self.file:
            self.file.unlink()


@contextmanager
def log_for(path: Path | None, plan: dict[str, Any], resume: bool, force: bool) -> Iterator[Log]:
    """The log of the output `path`, which stays claimed meanwhile."""
    if path is None:
        yield Log()
        return
    with resumable(path, force, resume, "sweep", LOG_FILE) as folder:
        file = folder / LOG_FILE
        outcomes = _earlier(path, file, plan) if resume else {}
        with writing(path, "go on with --resume"):
            with replacing(file, folder=folder) as draft:
                draft.write_text("".join(json.dumps(entry) + "\n" for entry in [plan, *outcomes.items()]))
            yield Log(file, outcomes)
