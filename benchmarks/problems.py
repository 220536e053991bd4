"""The benchmark problems, and how an error is measured. Nothing here imports Mottle."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import series


class Fields(NamedTuple):
    """Those at the end, and the place of their first point as a share of a cell."""

    values: np.ndarray
    offset: float = 0.0


@dataclass(frozen=True)
class Problem:
    name: str
    #: Mottle's experiment, beside this file.
    file: str
    #: The interval of each axis.
    bounds: tuple[float, float]
    until: float
    target: float
    #: The points to an axis that are worth trying, and those of the reference.
    grids: tuple[int, ...]
    finest: int
    dimension: int = 1
    periodic: bool = True
    #: The problem as the peers get it: by a series, or by the function of this name in `differences`.
    series: "series.Series | None" = None
    differences: str | None = None
    #: The absolute tolerances to try on differences, against the relative one.
    floors: tuple[float, ...] = (1e-2,)

    @property
    def length(self) -> float:
        return self.bounds[1] - self.bounds[0]

    @property
    def reference_name(self) -> str:
        """Problems that differ only in their target share it."""
        return self.name

    @property
    def offset(self) -> float:
        """The place of a series' first point, as a share of a cell."""
        return 0.0 if self.periodic else 0.5

    def shape(self, points: int) -> tuple[int, ...]:
        return (points,) * self.dimension

    def initial(self, points: int) -> np.ndarray:
        axis = self.bounds[0] + self.length * np.arange(points) / points
        return np.array(self.series.start(*np.meshgrid(*[axis] * self.dimension, indexing="ij")))

    def wavenumbers(self, points: int) -> np.ndarray:
        """|k| in the layout of a real FFT."""
        along = [np.fft.fftfreq(points)] * (self.dimension - 1) + [np.fft.rfftfreq(points)]
        return 2 * np.pi * points / self.length * np.sqrt(sum(k**2 for k in np.meshgrid(*along, indexing="ij")))

    def can_hold(self, right: Fields, points: int) -> bool:
        """Whether a grid is worth trying for this solution."""
        return True

    def _side_by_side(self, found: Fields, right: Fields) -> tuple[np.ndarray, np.ndarray]:
        """A series on a line is summed at the reference's points. Else the reference is taken at the tool's."""
        from scipy.ndimage import map_coordinates
        from scipy.signal import resample

        values, count = found.values, right.values.shape[-1]
        if self.series and self.dimension == 1:
            return resample(values, count, axis=1), right.values
        if self.series:
            sizes = zip(values.shape[1:], right.values.shape[1:], strict=True)
            along, across = (np.exp(2j * np.pi * np.outer(np.arange(n) / n, np.fft.fftfreq(m) * m)) for n, m in sizes)
            return values, (along @ np.fft.fft2(right.values, norm="forward") @ across.T).real
        places = (np.arange(values.shape[-1]) + found.offset) * count / values.shape[-1] - right.offset
        mesh, mode = np.meshgrid(*[places] * self.dimension, indexing="ij"), "grid-wrap" if self.periodic else "reflect"
        return values, np.array([map_coordinates(field, mesh, mode=mode) for field in right.values])

    def error(self, found: Fields | None, right: Fields | None) -> float:
        """For each field the largest deviation over its largest value; the worst of these."""
        if found is None or right is None or not np.isfinite(found.values).all():
            return np.inf
        pairs = zip(*self._side_by_side(found, right), strict=True)
        return float(max(np.abs(a - b).max() / np.abs(b).max() for a, b in pairs))


def geometric_grids(fewest: int, most: int, quick: bool = False) -> tuple[int, ...]:
    """Four sizes to an octave. If `quick`, each is the next even one for which transforms are quick."""
    from scipy.fft import next_fast_len

    sizes = (round(fewest * 2 ** (step / 4)) for step in range(int(4 * np.log2(most / fewest)) + 1))
    return tuple(2 * next_fast_len(size // 2, real=True) if quick else size for size in sizes)


def _stiff(name: str, bounds: tuple[float, float], until: float, **others: Any) -> Problem:
    usual = {"file": f"stiff/{name}.toml", "target": 1e-4, "grids": geometric_grids(64, 2**14), "finest": 2**15}
    return Problem(name, bounds=bounds, until=until, differences=name.replace("-", "_"), **usual | others)


_SMALL_GRIDS = (128, 160, 192, 224, 256, 320, 384, 448, 512, 640)
P1 = Problem("P1", "p1.toml", (-100, 100), 200, 1e-6, (3072, 3456, 3584, 4096), 8192, series=series.THREE_WAVES)
GRAY_SCOTT = Problem("Gray-Scott", "gray-scott.toml", (0, 2), 1000, 1e-4, (256,), 512, 2, series=series.GRAY_SCOTT)
WIDE_GRAY_SCOTT = Problem(
    "wide-Gray-Scott", "gray-scott-wide.toml", (0, 4), 1000, 1e-4, (512,), 768, 2, series=series.WIDE_GRAY_SCOTT
)
#: The problems whose leads are averaged.
MAIN = (
    P1,
    replace(P1, name="noise", until=2000, target=1e-4, grids=(2048, 2560, 3072, 3584), series=series.NOISE),
    GRAY_SCOTT,
    WIDE_GRAY_SCOTT,
    Problem(
        "Kuramoto-Sivashinsky",
        "kuramoto-sivashinsky.toml",
        (0, 32 * np.pi),
        100,
        1e-6,
        _SMALL_GRIDS,
        1024,
        series=series.KURAMOTO_SIVASHINSKY,
    ),
    Problem("taxis", "taxis.toml", (0, 50), 100, 1e-6, _SMALL_GRIDS, 1024, series=series.TAXIS),
    _stiff("drylands", (0, 20), 200),
    _stiff("spike", (-1, 1), 1e5, periodic=False),
    _stiff("lethal-surroundings", (-2, 2), 100),
    # A pulled front is made by its far tail, which an absolute tolerance would leave uncontrolled.
    _stiff(
        "invasion",
        (-500, 500),
        200,
        periodic=False,
        file="invasion.toml",
        target=1e-3,
        grids=geometric_grids(1024, 2**19),
        finest=2**14,
        floors=(1e-10, 1e-2),
    ),
    _stiff("varying-diffusivity", (0, 20), 9, periodic=False),
    _stiff("forced-disc", (0, 1), 11.5, target=1e-3, dimension=2, grids=geometric_grids(16, 64), finest=128),
)
#: Targets that py-pde's second-order differences can reach. By t = 1000 they misplace Gray and Scott's spots.
COARSE = (
    replace(P1, name="coarse-P1", target=1e-2, grids=(1024, 1536, 2048, 3072, 4096, 8192, 10240, 12288)),
    replace(GRAY_SCOTT, name="coarse-Gray-Scott", until=100, target=1e-2, grids=(128, 160, 192, 256, 320, 384, 512)),
)
PROBLEMS: dict[str, Problem] = {problem.name: problem for problem in (*MAIN, *COARSE)}
Solve = Callable[[], Fields]
