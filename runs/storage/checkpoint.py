"""A run's checkpoint, and how it is stored.

It is a NumPy archive. Its member `state` is JSON, in which {"@array": NAME} stands for another member. Every key below
belongs to format 1, and must stay as it is; those under "engine" are in `layouts`.
"""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.version import FORMAT_VERSION
from ...pde.base.engine import Snapshot
from .engine_layouts import LAYOUTS
from .layouts.common import Stored


@dataclass(frozen=True)
class Beginning:
    """What was found while the start was made, which a resumed run does not do again."""

    warnings: list[str]
    notes: list[str]
    #: The random generator's state after the start's noise was drawn, in NumPy's own form.
    generator: Mapping[str, Any]
    #: Those of the warnings that say why no pattern may form. A checkpoint does not tell them apart.
    obstacles: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Checkpoint:
    #: The experiment's document.
    experiment: dict[str, Any]
    #: How many of the journal's frames are valid, the last one's time, and how many the whole run was to have.
    frames: int
    last_time: float
    planned_frames: int
    beginning: Beginning
    steps: int
    engine_name: str
    snapshot: Snapshot | None
    #: A list that some checkpoints of format 1 hold. No engine reads it, and it is passed on as it is.
    regions: list[Stored]
    #: Whether the run imposes no-flux as a condition where it could reflect. Its key is optional.
    has_opened_walls: bool = False


def _write(checkpoint: Checkpoint) -> Stored:
    beginning, engine = checkpoint.beginning, {}
    if checkpoint.snapshot is not None:
        engine = LAYOUTS[checkpoint.engine_name].write(checkpoint.snapshot)
        engine["watch"] = {"regions": checkpoint.regions}
    return {
        "experiment": checkpoint.experiment,
        "frames": checkpoint.frames,
        "last": checkpoint.last_time,
        "planned": checkpoint.planned_frames,
        "said": {"warnings": beginning.warnings, "notes": beginning.notes, "generator": beginning.generator},
        "steps": checkpoint.steps,
        "engine_name": checkpoint.engine_name,
        "engine": engine,
        "opened_walls": checkpoint.has_opened_walls,
        "format_version": FORMAT_VERSION,
    }


def _engine_name(stored: Stored) -> str:
    """The key is optional. Without it, the engine is one of three that their own keys tell apart."""
    if "engine_name" in stored:
        return stored["engine_name"]
    if not stored["engine"]:
        return "uniform"
    return "spectral" if "solver" in stored["engine"] else "map"


def _read(stored: Stored) -> Checkpoint:
    name, engine, beginning = _engine_name(stored), stored["engine"], stored["said"]
    return Checkpoint(
        experiment=stored["experiment"],
        frames=stored["frames"],
        last_time=stored["last"],
        planned_frames=stored["planned"],
        beginning=Beginning(warnings=beginning["warnings"], notes=beginning["notes"], generator=beginning["generator"]),
        steps=stored["steps"],
        engine_name=name,
        snapshot=LAYOUTS[name].read(engine) if engine else None,
        regions=engine["watch"]["regions"] if engine else [],
        has_opened_walls=stored.get("opened_walls", False),
    )


def pack(checkpoint: Checkpoint) -> bytes:
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := f"array{len(arrays)}"] = value
        return {"@array": name}

    text = json.dumps(_write(checkpoint), default=set_aside)
    buffer = io.BytesIO()
    np.savez(buffer, state=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> Checkpoint:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            stored = json.loads(
                archive["state"].tobytes(), object_hook=lambda d: archive[d["@array"]] if "@array" in d else d
            )
    except MemoryError:
        raise
    except Exception:
        raise InputError("the checkpoint is damaged. Start again with --force") from None
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(f"the checkpoint has format version {stored['format_version']}, which needs a newer Mottle")
    return _read(stored)
