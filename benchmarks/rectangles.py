"""The cases in plane/ as problems for a race. Nothing here imports Mottle.

A race needs one right answer. So a case ends before chaos parts its solutions, and a random start is replaced by one
that is the same on every grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import plane_series
from problems import Fields, Problem, geometric_grids

TARGETS = (1e-2, 1e-4)
#: A spline of this degree through a reference errs by far less than the smaller target.
SPLINE_DEGREE = 7
#: A periodic field is continued by this many points, over which the effect of the spline's ends dies away.
WRAPPED_POINTS = 32
#: A random start has this many cosine modes along each axis, so that the coarsest grids hold it too.
RANDOM_MODES = 48
#: The seeds are about as many as the file sows on 128² points, and as large as its cells.
SEED_PLACES = np.random.default_rng(0).uniform(0.5, 9.5, (22, 2))
SEED_RADIUS = 0.08
SEED_HEIGHT = 0.03


@dataclass(frozen=True, kw_only=True)
class Rectangle(Problem):
    """`bounds` and the points are those along x."""

    bounds_y: tuple[float, float]
    #: From the coordinates to the fields.
    start: Callable[..., Any]
    #: Where that differs from the file's, Mottle gets it as arrays, or as a formula for each field.
    start_as_arrays: bool = False
    start_as_formulas: tuple[str, ...] = ()
    #: Along x and y, errors count only this far from the walls. No grid resolves a corner at which two walls prescribe
    #: different values, and a series of sines errs at a hostile wall.
    margins: tuple[float, float] = (0.0, 0.0)
    #: About this is a cell's length along x over that along y.
    aspect: float = 1.0
    #: The effort of rkstiff's fifth-order steps in an independent solution.
    series_effort: int = 7
    dimension: int = 2

    @property
    def reference_name(self) -> str:
        return PurePath(self.file).stem

    @property
    def lengths(self) -> np.ndarray:
        return np.ptp([self.bounds, self.bounds_y], axis=1)

    def shape(self, points: int) -> tuple[int, ...]:
        from scipy.fft import next_fast_len

        return points, 2 * next_fast_len(round(self.aspect * points * self.lengths[1] / self.lengths[0] / 2), real=True)

    def axes(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        ends = zip((self.bounds[0], self.bounds_y[0]), self.lengths, shape, strict=True)
        return [low + length * (np.arange(count) + self.offset) / count for low, length, count in ends]

    def initial(self, points: int) -> np.ndarray:
        x, y = self.axes(shape := self.shape(points))
        return np.array([np.broadcast_to(field, shape) for field in self.start(x[:, None], y[None, :])], float)

    def wavenumbers(self, points: int) -> np.ndarray:
        """Both components, in the layout of a real FFT or, between walls, of a cosine transform."""
        along, across = self.shape(points)
        if self.periodic:
            halves = 2 * np.fft.fftfreq(along, 1 / along), 2 * np.fft.rfftfreq(across, 1 / across)
        else:
            halves = np.arange(along), np.arange(across)
        return np.pi * np.array(np.meshgrid(*halves, indexing="ij")) / self.lengths[:, None, None]

    def resampled(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        from scipy.interpolate import make_interp_spline

        for axis, (old, new) in enumerate(zip(self.axes(values.shape[1:]), self.axes(shape), strict=True), 1):
            if self.periodic:
                places = np.arange(-WRAPPED_POINTS, len(old) + WRAPPED_POINTS)
                values, old = values.take(places, axis, mode="wrap"), old[0] + (old[1] - old[0]) * places
            values = make_interp_spline(old, values, SPLINE_DEGREE, axis=axis, check_finite=False)(new)
        return values

    def can_hold(self, right: Fields, points: int) -> bool:
        """Errors count only at a tool's own points. So the waves that fall between them must be within the target."""
        from scipy import fft

        if self.series is None or self.series.hostile:
            return True
        forward, backward = (fft.fftn, fft.ifftn) if self.periodic else (fft.dctn, fft.idctn)
        spectra = forward(right.values, axes=(1, 2))
        for axis, count in enumerate(self.shape(points), 1):
            size = spectra.shape[axis]
            half_waves = np.abs(2 * fft.fftfreq(size, 1 / size)) if self.periodic else np.arange(size)
            spectra.swapaxes(0, axis)[half_waves >= count] = 0
        return self.error(Fields(backward(spectra, axes=(1, 2)).real), right) <= self.target

    def _side_by_side(self, found: Fields, right: Fields) -> tuple[np.ndarray, np.ndarray]:
        shape = found.values.shape[1:]
        along_axes = zip(self.axes(shape), (self.bounds, self.bounds_y), self.margins, strict=True)
        x, y = (np.minimum(places - low, high - places) >= margin for places, (low, high), margin in along_axes)
        return found.values[:, x][..., y], self.resampled(right.values, shape)[:, x][..., y]


def _random_field(seed: int, lengths: tuple[float, float], periodic: bool, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A sum of long waves with normal weights. Its variance is about 1."""
    bases = []
    for places, length in zip((x.ravel(), y.ravel()), lengths, strict=True):
        angles = np.outer(np.arange(RANDOM_MODES), np.pi * places / length)
        bases.append(np.concatenate([np.cos(angles[::2]), np.sin(angles[::2])]) if periodic else np.cos(angles))
    weights = np.random.default_rng(seed).normal(size=(RANDOM_MODES, RANDOM_MODES)) * 2 / RANDOM_MODES
    return bases[0].T @ weights @ bases[1]


def _central_start(x: np.ndarray, y: np.ndarray) -> list[Any]:
    noise = partial(_random_field, lengths=(100, 100), periodic=True, x=x, y=y)
    prey, predator = plane_series.CENTRAL_STATE
    return [prey + 1e-5 * noise(0), predator + 1e-5 * noise(1)]


def _fear_start(x: np.ndarray, y: np.ndarray) -> list[Any]:
    prey, predator = plane_series.FEAR_STATE
    return [prey * (1 + 0.05 * _random_field(0, (100, 100), False, x, y)), predator]


def _dent_start(x: np.ndarray, y: np.ndarray) -> list[Any]:
    return [2.01 - np.exp(-((x - 50) ** 2 + (y - 28) ** 2) / 4), 2 / 2.01**2]


def _seeds_start(x: np.ndarray, y: np.ndarray) -> list[Any]:
    return [sum(SEED_HEIGHT * np.exp(-((x - a) ** 2 + (y - b) ** 2) / SEED_RADIUS**2) for a, b in SEED_PLACES)]


_SEEDS_FORMULA = " + ".join(f"{SEED_HEIGHT}*exp(-((x - {a})^2 + (y - {b})^2)/{SEED_RADIUS}^2)" for a, b in SEED_PLACES)


def _slope_start(x: np.ndarray, y: np.ndarray) -> list[Any]:
    return [0.6 + 0.1 * _random_field(0, (100, 60), True, x, y), 1]


def _taxis_start(x: np.ndarray, y: np.ndarray) -> list[Any]:
    return [0.004 * (1 + 0.2 * _random_field(0, (100, 56.25), True, x, y)), 0]


def _competitors_start(x: np.ndarray, y: np.ndarray) -> list[Any]:
    return [np.exp(-((x - a) ** 2 + (y - b) ** 2) / 4) for a, b in ((0, 0), (2, 0), (0, 2))]


def _one_seed_start(x: np.ndarray, y: np.ndarray) -> list[Any]:
    return [np.exp(-(x**2 + 2 * y**2) / 30), 1]


def _case(name: str, x: tuple[float, float], y: tuple[float, float], fewest: int, **others: Any) -> Rectangle:
    """`fewest` is the coarsest grid that is worth trying."""
    usual = {"file": f"plane/{name}.toml", "target": TARGETS[0], "differences": name.replace("-", "_")}
    return Rectangle(name=name, bounds=x, bounds_y=y, grids=geometric_grids(fewest, 8192, quick=True), **usual | others)


_random = partial(_case, start_as_arrays=True)
_SQUARE = (0, 100), (0, 100)
CASES = (
    _random("central", *_SQUARE, 64, until=900, finest=384, start=_central_start, series=plane_series.CENTRAL),
    _case(
        "channel",
        (0, 6),
        (0, 1),
        24,
        until=40,
        finest=384,
        start=lambda x, y: [0],
        periodic=False,
        margins=(0.5, 0),
        aspect=3,
    ),
    _case("dent", (0, 100), (0, 56.25), 64, until=100, finest=320, start=_dent_start, series=plane_series.DENT),
    _random("fear", *_SQUARE, 96, until=150, finest=768, start=_fear_start, periodic=False, series=plane_series.FEAR),
    _case(
        "hostile-spots",
        *_SQUARE,
        64,
        until=30,
        margins=(2.5, 2.5),
        finest=400,
        start=lambda x, y: [1, 1],
        periodic=False,
        series=plane_series.HOSTILE_SPOTS,
    ),
    _case(
        "one-seed",
        (-400, 400),
        (-250, 250),
        192,
        until=600,
        finest=800,
        start=_one_seed_start,
        series=plane_series.ONE_SEED,
    ),
    _case(
        "seeds",
        (0, 10),
        (0, 10),
        64,
        until=10,
        finest=512,
        start=_seeds_start,
        start_as_formulas=(_SEEDS_FORMULA,),
        periodic=False,
        series=plane_series.SEEDS,
    ),
    _random(
        "slope",
        (0, 100),
        (0, 60),
        64,
        until=100,
        finest=384,
        start=_slope_start,
        series=plane_series.SLOPE,
        series_effort=13,
    ),
    _random(
        "sparse-taxis",
        (0, 100),
        (0, 56.25),
        96,
        until=80,
        finest=640,
        start=_taxis_start,
        series=plane_series.SPARSE_TAXIS,
    ),
    # Rounding grows like exp(t) on empty ground, so a series could not follow this case for much longer.
    _case(
        "three-competitors",
        (-150, 150),
        (-100, 100),
        160,
        until=20,
        finest=1152,
        start=_competitors_start,
        periodic=False,
        series=plane_series.THREE_COMPETITORS,
    ),
    _case(
        "wide-kernel",
        (0, 20),
        (0, 20),
        16,
        until=0.05,
        finest=256,
        start=lambda x, y: [np.exp(-(x**2 + y**2))],
        periodic=False,
        series=plane_series.WIDE_KERNEL,
    ),
)


def at_target(case: Rectangle, target: float) -> Rectangle:
    return replace(case, name=f"{case.name}-{target:.0e}", target=target)


PLANE = {problem.name: problem for problem in (at_target(case, target) for case in CASES for target in TARGETS)}
