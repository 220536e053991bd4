"""A simulation's NetCDF file, read and written one frame at a time and without xarray."""

import json
import math
import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, located
from ...core.version import FORMAT_VERSION
from .files import replacing, work_folder
from .hdf5 import WITHOUT_LOCK, opened_for_reading, unreadable

#: A variable beside the frames: its dimension, and its values. The dimension's own coordinate comes first.
Extra = tuple[str, Array]

#: More than HDF5's own records and the attributes take.
OVERHEAD_BYTES = 2**17
#: Each write has a fixed cost, so small frames go in batches of about this many points.
_BATCH_POINTS = 2**15


def check_format(attributes: Mapping[str, Any]) -> None:
    if not {"format_version", "experiment", "command", "summary"} <= set(attributes):
        raise InputError("this is not a Mottle result: it lacks the attributes format_version and experiment")
    if int(attributes["format_version"]) > FORMAT_VERSION:
        raise InputError(f"the file has format version {attributes['format_version']}, which needs a newer Mottle")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import h5netcdf

    if not os.path.isfile(path):
        if os.path.exists(work_folder(path)):
            raise InputError("there is no such file, only an unfinished run; finish it with --resume")
        raise InputError("there is no such file")
    try:
        file = opened_for_reading(lambda options: h5netcdf.File(path, "r", phony_dims="access", **options))
    except (OSError, ValueError, KeyError) as error:
        raise unreadable(error, "this is not a NetCDF-4 file, or it is damaged") from None
    with file:
        try:
            check_format(file.attrs)
            yield file
        except (OSError, KeyError, json.JSONDecodeError) as error:
            raise unreadable(error, "the file is damaged, or a part of it was removed") from None


def stored_command(path: Path) -> str:
    """Without reading its variables."""
    with located(os.fspath(path)), opened(path) as file:
        return file.attrs["command"]


def stored_document(path: Path) -> dict[str, Any]:
    with opened(path) as file:
        document = json.loads(file.attrs["experiment"])
        if "start" in document and file.attrs["command"] == "simulate":
            # The run's first frame is its start, so it does not need the file that it came from.
            document["start"] = {"file": os.path.abspath(path), "t": 0.0}
        return document


def read_frames(path: Path, fields: Sequence[str]) -> Generator[tuple[float, Array], None, None]:
    """Each with its time. As a generator, it does not take its caller's failure, such as a full disk, for its own."""
    with opened(path) as file:
        for index, t in enumerate(file.variables["t"][...]):
            yield float(t), np.array([file.variables[name][index] for name in fields], float)


def with_short_integers(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """R warns of attributes with 64 bits."""
    limit = np.iinfo(np.int32).max
    return {
        key: np.int32(value) if isinstance(value, int | np.integer) and abs(int(value)) <= limit else value
        for key, value in attributes.items()
    }


def write_run(
    path: Path,
    folder: Path,
    coordinates: Mapping[str, Array],
    names: list[str],
    frames: Iterable[Array],
    attributes: Mapping[str, Any],
    checkpoint: bytes,
    extras: Mapping[str, Extra],
    about_variables: Mapping[str, Mapping[str, str]],
) -> None:
    import h5netcdf

    shape = tuple(len(values) for values in coordinates.values())
    doubles = len(names) * math.prod(shape) + sum(shape) + sum(len(values) for _, values in extras.values())
    size = 8 * doubles + len(checkpoint) + len(attributes["experiment"]) + OVERHEAD_BYTES
    with replacing(path, size, folder) as draft, h5netcdf.File(draft, "w", **WITHOUT_LOCK) as file:
        file.attrs.update(with_short_integers(attributes))
        file.dimensions = dict(zip(coordinates, shape, strict=True))
        for name, values in coordinates.items():
            file.create_variable(name, (name,), data=values)
        variables = [file.create_variable(name, tuple(coordinates), float) for name in names]
        frame_count, *space = shape
        in_a_batch = min(max(_BATCH_POINTS // math.prod(space), 1), frame_count)
        batch, first = np.empty((in_a_batch, len(names), *space)), 0
        for count, frame in enumerate(frames, 1):
            batch[count - 1 - first] = frame
            if count - first == len(batch) or count == frame_count:
                for i, variable in enumerate(variables):
                    variable[first:count] = batch[: count - first, i]
                first = count
        for name, (dimension, values) in extras.items():
            if name == dimension:
                file.dimensions[name] = len(values)
            file.create_variable(name, (dimension,), data=values)
        for name, entries in about_variables.items():
            file.variables[name].attrs.update(entries)
        group = file.create_group("mottle-checkpoint")
        group.dimensions = {"byte": len(checkpoint)}
        archive = group.create_variable("npz", ("byte",), data=np.frombuffer(checkpoint, np.uint8))
        archive.attrs["long_name"] = "checkpoint from which the run can be resumed"


def read_checkpoint(path: Path) -> bytes:
    with opened(path) as file:
        if "mottle-checkpoint" not in file.groups:
            raise InputError("this file holds no checkpoint; only what `simulate` wrote with -o can be resumed")
        return file.groups["mottle-checkpoint"].variables["npz"][...].tobytes()
