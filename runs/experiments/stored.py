"""A stored run's frame as the start of another."""

import json
from collections.abc import Sequence

import xarray as xr

from ...core.errors import InputError, located
from ...pde.grid import Grid
from ..storage.datasets import open_result
from ..storage.frames import Frames
from .experiment import Experiment
from .schema import Document, StoredFrame
from .stored_frames import frame_as_start


def _require_same_domain(run: xr.Dataset, fields: Sequence[str], own: Grid | None) -> None:
    """A part that the user has cut out may serve another domain, but a whole frame there is more likely a slip."""
    source = Experiment(json.loads(run.attrs["experiment"])).habitat
    if source is None or (own is not None and (own.bounds, own.wraps) == (source.bounds, source.plain_grid.wraps)):
        return
    try:
        is_whole = Frames(run, fields, source.plain_grid).is_whole
    except InputError:
        return
    if is_whole:
        where = " x ".join(str(list(ends)) for ends in source.bounds)
        raise InputError(f"its domain is {source.boundary} on {where}; use the same one")


def stored_start(frame: StoredFrame, experiment: Experiment) -> Document:
    """The frame that [start] names, as a table [initial]."""
    model = experiment.model
    with located("start.file"), located(frame.file), open_result(frame.file) as run:
        initial = frame_as_start(run, model.fields, frame.t, model.constrained)
        _require_same_domain(run, model.fields, experiment.grid)
    return initial
