"""A stored run's frame, or a stored steady state, as the start of a run."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ...core.arrays import PRINTED_PRECISION
from ...core.errors import InputError, located
from ...pde.base.grid import AXES, MOST_AUTOMATIC, Grid, fft_friendly_size
from ..storage.datasets import open_result
from ..storage.frames import Frames
from ..storage.netcdf import stored_command
from .data.arrays import GivenArray, decoded, encoded
from .experiment import Experiment
from .schema import Document, StoredFrame
from .stored_frames import frame_as_start
from .stored_profiles import profile_as_start, stored_profile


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


def _across_plane(line: GivenArray, domain: Grid) -> xr.DataArray:
    """Values on a line, repeated along y on cells that are about square."""
    count = min(round(len(line.values) * domain.lengths[1] / domain.lengths[0]), MOST_AUTOMATIC[2])
    x, y = domain.resized([len(line.values), fft_friendly_size(count)]).axes()
    (own,) = line.coordinates
    return xr.DataArray(np.repeat(line.values[:, None], len(y), 1), {"x": x if own is None else own, "y": y})


def _with_noise(initial: Document, strength: float, experiment: Experiment) -> Document:
    rng, domain, noisy = np.random.default_rng(experiment.simulate.seed), experiment.grid, {}
    for name, entry in initial.items():
        given = decoded(entry, AXES[: len(entry["shape"])])
        # Noise that is the same all along the stripes could never bend or break them.
        values = _across_plane(given, domain) if domain and domain.dimension > given.values.ndim > 0 else given.values
        noisy[name] = entry | encoded(values * (1 + strength * rng.standard_normal(values.shape)))
    return noisy


def stored_start(frame: StoredFrame, experiment: Experiment) -> Document:
    """The frame that [start] names, as a table [initial]."""
    model = experiment.model
    with located("start.file"), located(frame.file), open_result(frame.file) as stored:
        if stored.attrs["command"] == "steady":
            initial = profile_as_start(stored_profile(stored, frame, experiment), experiment.grid)
        else:
            if key := frame.key_of_choice:
                raise InputError(f"{key} is for a branch of steady states; choose a run's frame with start.t")
            initial = frame_as_start(stored, model.fields, frame.t, model.constrained)
            _require_same_domain(stored, model.fields, experiment.grid)
    return _with_noise(initial, frame.noise, experiment) if frame.noise else initial


def is_shared(frame: StoredFrame) -> bool:
    """Whether it is the same start at all parameters and seeds."""
    with located("start.file"):
        return stored_command(Path(frame.file)) != "steady" and not frame.noise


def about_stored_start(experiment: Experiment) -> list[str]:
    """A note if the start is a steady state of other parameters."""
    if experiment.start is None or stored_command(Path(experiment.start.file)) != "steady":
        return []
    with open_result(experiment.start.file) as stored:
        own, others = experiment.parameters, stored_profile(stored, experiment.start, experiment).parameters
    differing = [
        f"{name} = {value!r}"
        for name, value in others.items()
        if not np.isclose(own.get(name, value), value, PRINTED_PRECISION, 0)
    ]
    return [f"the start is a solution for {', '.join(differing)}, which this run does not have"] if differing else []
