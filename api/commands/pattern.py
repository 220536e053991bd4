"""The pattern measures of a stored run."""

from typing import Any

import xarray as xr

from ..core.errors import located
from ..patterns.verdict import measure_pattern
from ..runs.results import experiment_of, sampled_run_of
from ..runs.storage.datasets import PathLike, as_result, name_of
from ..runs.summaries import plain


def pattern(run: xr.Dataset | PathLike) -> dict[str, Any]:
    """The kind of pattern at the end of a run, with its wavenumber, amplitude, period, speed and shape."""
    with located(name_of(run)):
        dataset = as_result(run)
        measures, _ = measure_pattern(sampled_run_of(dataset, experiment_of(dataset)))
    return plain(measures)
