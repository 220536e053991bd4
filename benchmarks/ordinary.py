"""Ordinary runs: the files in plane/ and line/, at their own settings and at a loose tolerance.

Times are in units of one run of P1 by rkstiff on one core. That is timed beside each case, as machines drift.
"""

import statistics
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mottle
import peers
from own import WARMING_SHARE
from problems import P1
from processes import timed_call

HERE = Path(__file__).parent
LOOSE = 1e-3
#: rkstiff's quickest setting for P1: points, method and effort.
UNIT = (3456, "ETD5", 6)


def _units(experiment: mottle.Experiment, unit: Callable[[], object]) -> float:
    mottle.simulate(experiment.updated({"simulate.until": WARMING_SHARE * experiment.simulate.until}))
    before, own, after = map(timed_call, (unit, partial(mottle.simulate, experiment), unit))
    return 2 * own / (before + after)


def report() -> list[str]:
    lines, unit = (
        [f"| Case | Units, at defaults | At tolerance {LOOSE:.0e} |", "|---|---|---|"],
        peers.rkstiff(P1, *UNIT),
    )
    in_plane = []
    with warnings.catch_warnings(action="ignore", category=mottle.MottleWarning):
        for path in [*sorted(HERE.glob("plane/*.toml")), *sorted(HERE.glob("line/*.toml"))]:
            units = [_units(mottle.load(path, changes), unit) for changes in ({}, {"simulate.tolerance": LOOSE})]
            lines.append(f"| {path.parent.name}/{path.stem} | {units[0]:.1f} | {units[1]:.1f} |")
            in_plane += [units] * (path.parent.name == "plane")
    medians = [statistics.median(column) for column in zip(*in_plane, strict=True)]
    return [*lines, f"| median in the plane | {medians[0]:.1f} | {medians[1]:.1f} |"]
