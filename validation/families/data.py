"""Coefficients from data.

A random map, or a random series of dates, is written in every way that [data] reads. Each file must give the same run,
and that run a closed form. A ridge or a trench that is far narrower than a cell must keep its integral,
and so must a Gaussian.
"""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import mottle
import numpy as np

from ..data_files import Entry, Folder, map_files, series_files
from ..disguises import Disguise, Tables
from ..problem import Check, log_uniform, uniform
from ..runs import simulated

SHARE = 5
#: As for any run on a line.
RUN_TOLERANCE = 3e-5
#: Files differ in the rounding of their coordinates, which may shift the solver's steps.
SAME_RUN = 1e-5
SAME_VALUES = 1e-9
#: An odd number, so that each pixel's centre is a grid point.
POINTS_TO_PIXEL = 5
SECONDS_IN = {"minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 31557600}


def compared(files: Iterable[tuple[str, Entry]], tables: Tables, options: Entry, data: Any, mean: float) -> list[Check]:
    """`data` is the coefficient at the end, at the pixels' centres; and `mean` is that of u."""
    checks, first = [], None
    for name, entry in files:
        last = mottle.simulate(tables | {"data": {"q": entry | options}, "outputs": {"seen": "q"}}).isel(t=-1)
        first = last if first is None else first
        centres = dict.fromkeys(last.dims, slice(POINTS_TO_PIXEL // 2, None, POINTS_TO_PIXEL))
        for what, found, expected, allowed in (
            ("the data", last["seen"].isel(centres).values, data, SAME_VALUES),
            ("the mean", last["u"].values.mean(), mean, RUN_TOLERANCE),
            ("the run against the first file's", last["u"].values, first["u"].values, SAME_RUN),
        ):
            error = float(np.abs(found - expected).max() / np.abs(expected).max())
            checks.append(Check(f"{name}: error in {what}", error, 0.0, allowed))
    return checks


@dataclass(frozen=True)
class Map:
    """u' = D Δu + q - u between no-flux walls. Whether as pixels or as straight lines, q has its values' mean."""

    corner: tuple[float, float]
    pixel: float
    values: np.ndarray
    interpolation: str

    def checks(self, disguise: Disguise) -> list[Check]:
        values, size = self.values[:: disguise.sense] * disguise.field_factors[0], self.pixel * disguise.length
        ends = [
            (disguise.length * low, disguise.length * low + size * n)
            for low, n in zip(self.corner, values.shape, strict=True)
        ]
        x, y = (np.arange(low + size / 2, high, size).tolist() for low, high in ends)
        tables = {
            "equations": {"u": f"({size**2!r}*laplace(u) + q - u)/{disguise.time!r}"},
            "domain": dict(zip("xy", ends, strict=True))
            | {"boundary": "no-flux", "points": [POINTS_TO_PIXEL * n for n in values.shape]},
            "initial": {"u": 0},
            "simulate": {"until": disguise.time, "frames": 2},
        }
        options, mean = {"interpolation": self.interpolation}, values.mean() * (1 - np.exp(-1))
        with tempfile.TemporaryDirectory() as path:
            return compared(map_files(Folder(Path(path)), x, y, values), tables, options, values, mean)


@dataclass(frozen=True)
class Series:
    """u' = q, whose integral the trapezoid rule gives exactly."""

    dates: list[datetime]
    values: np.ndarray
    time_unit: str
    #: The index of the date at which the run starts.
    first: int

    def checks(self, disguise: Disguise) -> list[Check]:
        values, origin = self.values * disguise.field_factors[0], self.dates[self.first]
        times = [(date - origin).total_seconds() / SECONDS_IN[self.time_unit] for date in self.dates]
        start = times[-1] * values.mean()
        tables = {
            "equations": {"u": "q"},
            "domain": {"x": [0, 1], "boundary": "no-flux", "points": 8},
            "initial": {"u": f"{float(start)!r}*(1 + cos(pi*x))"},
            "simulate": {"until": times[-1], "frames": 2},
        }
        gain = np.trapezoid(values[self.first :], times[self.first :])
        options = {"time_unit": self.time_unit} | ({"origin": str(origin)} if self.first else {})
        with tempfile.TemporaryDirectory() as path:
            files = series_files(Folder(Path(path)), self.dates, values.tolist())
            return compared(files, tables, options, values[-1], start + gain)


@dataclass(frozen=True)
class Ridge:
    """On a ring, diffusion keeps what a source or a start brings."""

    experiment: Tables
    integral: float

    def checks(self, disguise: Disguise) -> list[Check]:
        run, _ = simulated(self.experiment, disguise)
        return [Check("integral", float(run["u"][-1].mean()), self.integral, RUN_TOLERANCE * self.integral)]


@dataclass(frozen=True)
class Trench:
    """Between u = 1 and u = 0, the steady flux is the inverse of the integral of 1/D."""

    experiment: Tables
    resistance: float

    def checks(self, disguise: Disguise) -> list[Check]:
        run, _ = simulated(self.experiment, disguise)
        before = run["u"][-1].where(run["x"] < 0.2, drop=True)
        return [Check("error", float(abs(before - 1 + before["x"] / self.resistance).max()), 0.0, RUN_TOLERANCE)]


def draw_map(rng: np.random.Generator) -> Map:
    values = rng.uniform(0.1, 1, rng.integers(5, 12, 2)).round(4)
    corner = uniform(rng, -1000, 1000), uniform(rng, -1000, 1000)
    return Map(corner, log_uniform(rng, 1, 100), values, str(rng.choice(["linear", "nearest"])))


def draw_series(rng: np.random.Generator) -> Series:
    count, start = int(rng.integers(5, 30)), datetime(1990, 1, 1) + timedelta(hours=int(rng.integers(300_000)))
    dates = [start + timedelta(minutes=int(minutes)) for minutes in np.cumsum(rng.integers(600, 60_000, count))]
    return Series(dates, rng.uniform(0, 10, count).round(2), str(rng.choice(list(SECONDS_IN))), int(rng.integers(3)))


def draw_narrow(rng: np.random.Generator) -> Ridge | Trench:
    place, width = uniform(rng, 0.3, 0.8), log_uniform(rng, 1e-6, 1e-3)
    role, interpolation = rng.choice(["source", "start", "diffusivity"]), str(rng.choice(["linear", "nearest"]))
    table = {"x": [0, place - width, place, place + width, 1], "interpolation": interpolation}
    if role != "diffusivity":
        experiment = {
            "equations": {"u": "laplace(u) + q" if role == "source" else "laplace(u)"},
            "data": {"q": table | {"values": [0, 0, 1 / width, 0, 0]}},
            "initial": {"u": 0 if role == "source" else "q"},
        }
        if rng.random() < 0.5:
            peak = f"exp(-((x - {place})/{width})^2)/({width}*sqrt(pi))"
            experiment |= {"data": {}, "definitions": {"q": peak}}
        return Ridge(experiment | {"domain": {"x": [0, 1]}, "simulate": {"until": 1}}, 1.0)
    least = width * log_uniform(rng, 0.3, 3)
    within = width / least - width if interpolation == "nearest" else 2 * width * (np.log(least) / (least - 1) - 1)
    experiment = {
        "equations": {"u": "div(q*grad(u))"},
        "data": {"q": table | {"values": [1, 1, least, 1, 1]}},
        "walls": {"u": {"left": "u = 1", "right": "u = 0"}},
        "initial": {"u": "1 - x"},
    }
    return Trench(experiment | {"domain": {"x": [0, 1]}, "simulate": {"until": 10}}, 1 + within)


def draw(rng: np.random.Generator) -> Map | Series | Ridge | Trench:
    return (draw_map, draw_series, draw_narrow)[rng.integers(3)](rng)
