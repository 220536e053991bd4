"""Find and follow the fronts of a stored run. A front is an edge at which a uniform region is invaded.

Flat stretches are found in one frame. Each edge is then a level crossing of the departure from that stretch's state,
and is followed from frame to frame in both directions of time.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import TINY, Array
from ...models.model import Model
from ...pde.base.grid import Grid
from .fitting import fit_speed
from .wakes import Wake, judge_rear

#: A plateau covers at least this part of the domain, and that many cells.
_PLATEAU_PARTS, _PLATEAU_CELLS = 60, 4
#: Over such a stretch it varies by less than the first share of each field's range, and somewhere by less than the
#: second. The crest of a slow wave is flat too, but only briefly and not very.
_FLAT, _VERY_FLAT = 3e-3, 3e-3 / 5
#: A front is placed at this share of the largest departure within that part of the domain behind it.
_LEVEL, _BEHIND_PARTS = 0.1, 8
#: Ahead of it this part of the domain is quiet.
_QUIET_PARTS = 100
#: The crossing lies on the polynomial through these cells, counted onwards from the last loud one, and sampled so.
_AROUND, _WITHIN_CELL = np.arange(-2, 4), np.linspace(0, 1, 201)
#: The cells next to a wall that those would reach beyond.
_WALL_CELLS = 4
#: From frame to frame a front may miss its expected place by twice its pace, and the first part of the domain; or
#: by the second part while its pace is unknown.
_MISS_PARTS, _FIRST_MISS_PARTS = 30, 4
#: A front speeds up just before it meets another, or a wall, so only this share of its life then counts.
_UNDISTURBED = 0.9
#: A speed needs this many positions, which lie that many cells apart.
_FEWEST_POSITIONS, _LEAST_CELLS_MOVED = 4, 2
#: Fronts are sought at these shares of the run, since they may be gone by its end.
_REFERENCE_SHARES = (1.0, 0.75, 0.5, 0.25)
#: A wake reaches this share of the way to the next front: one that follows, or one that moves away.
_TO_FOLLOWER, _TO_OPPOSITE = 0.8, 0.45


@dataclass(frozen=True)
class Front:
    #: 1 if the invaded region lies to the right, else -1.
    direction: int
    ahead: Array
    #: At each frame; NaN where the front does not exist. It runs on past a periodic boundary.
    positions: Array
    #: Into the invaded region.
    speed: float
    error: float
    #: The last frame in which it exists.
    last: int


def _plateaus(frame: Array, sizes: Array, periodic: bool) -> list[tuple[int, int, Array]]:
    """First cell, last cell and state of each flat stretch that has an edge."""
    from scipy import ndimage

    count = frame.shape[1]
    size, mode = max(count // _PLATEAU_PARTS, _PLATEAU_CELLS), "wrap" if periodic else "nearest"
    ranges = ndimage.maximum_filter1d(frame, size, mode=mode) - ndimage.minimum_filter1d(frame, size, mode=mode)
    roughness = (ranges / sizes[:, None]).max(0)
    flat = roughness < _FLAT
    if flat.all():
        return []
    # Start at a rough cell, so that no stretch is cut by the seam.
    shift = int(np.argmin(flat)) if periodic else 0
    edges = np.flatnonzero(np.diff(np.pad(np.roll(flat, -shift), 1))).reshape(-1, 2) + shift
    found = []
    for first, end in edges:
        cells = np.arange(first, end) % count
        if end - first >= size and roughness[cells].min() < _VERY_FLAT:
            found.append((int(first), int(end) - 1, frame[:, cells[np.argmin(roughness[cells])]]))
    return found


def _crossing(departure: Array, level: float, near: float, direction: int, periodic: bool) -> float:
    """The edge of a quiet region that is nearest to `near`, in cells."""
    count = len(departure)
    loud, quiet_cells = departure > level, max(count // _QUIET_PARTS, 2)
    loud_ahead = np.any([np.roll(loud, -direction * ahead) for ahead in range(1, quiet_cells + 1)], axis=0)
    cells = np.flatnonzero(loud & ~loud_ahead)
    if periodic:
        # Each one's copy that is nearest.
        cells = cells + np.round((near - cells) / count).astype(int) * count
    else:
        cells = cells[(cells >= _WALL_CELLS) & (cells < count - _WALL_CELLS)]
    if not len(cells):
        return np.nan
    cell = cells[np.argmin(np.abs(cells - near))]
    curve = np.polynomial.Polynomial.fit(_AROUND, departure[(cell + direction * _AROUND) % count], len(_AROUND) - 1)
    falling = np.minimum.accumulate(curve(_WITHIN_CELL))
    return float(cell + direction * np.interp(level, falling[::-1], _WITHIN_CELL[::-1]))


def _follow(frames: Array, sizes: Array, grid: Grid, reference: int, cell: int, direction: int, ahead: Array) -> Array:
    def departure(index: int) -> Array:
        return np.sqrt((((frames[index] - ahead[:, None]) / sizes[:, None]) ** 2).sum(0))

    count = grid.shape[0]
    behind = cell - direction * np.arange(count // _BEHIND_PARTS)
    level = _LEVEL * departure(reference)[behind % count if grid.periodic else np.clip(behind, 0, count - 1)].max()
    cells = np.full(len(frames), np.nan)
    cells[reference] = _crossing(departure(reference), level, cell, direction, grid.periodic)
    cells[reference] %= count
    for heading in (-1, 1):
        pace = 0.0
        for index in range(reference + heading, len(frames) if heading > 0 else -1, heading):
            expected = cells[index - heading] + pace
            if np.isnan(expected):
                break
            found = _crossing(departure(index), level, expected, direction, grid.periodic)
            if abs(found - expected) <= (2 * abs(pace) + count / _MISS_PARTS if pace else count / _FIRST_MISS_PARTS):
                cells[index], pace = found, found - cells[index - heading]
    return grid.axes()[0][0] + cells * grid.spacings[0]


def _fronts_at(times: Array, frames: Array, sizes: Array, grid: Grid, reference: int) -> list[Front]:
    fronts = []
    for first, last, ahead in _plateaus(frames[reference], sizes, grid.periodic):
        for cell, direction in ((first, 1), (last, -1)):
            if not grid.periodic and cell in (0, grid.shape[0] - 1):
                continue
            positions = _follow(frames, sizes, grid, reference, cell, direction, ahead)
            known = np.flatnonzero(np.isfinite(positions))
            if len(known) and known[-1] < len(times) - 1:
                known = known[: int(_UNDISTURBED * len(known))]
            known = known[times[known] > 0]
            if len(known) >= _FEWEST_POSITIONS:
                fit = fit_speed(times[known], direction * positions[known])
                if fit.speed * np.ptp(times[known]) > _LEAST_CELLS_MOVED * grid.spacings[0]:
                    fronts.append(Front(direction, ahead, positions, fit.speed, fit.error, int(known[-1])))
    return sorted(fronts, key=lambda front: front.positions[reference])


def track_fronts(times: Array, frames: Array, grid: Grid) -> list[Front]:
    """The fronts in frames[time, field, x], from left to right."""
    sizes = np.ptp(frames, axis=(0, 2)) + TINY
    references = dict.fromkeys(round(share * (len(times) - 1)) for share in _REFERENCE_SHARES)
    return max((_fronts_at(times, frames, sizes, grid, reference) for reference in references), key=len)


def wake_of(model: Model, front: Front, others: list[Front], frame: Array, rates: Array, grid: Grid) -> Wake:
    """The wake in the front's last frame, back to the next front, or halfway to one that moves away."""
    here, length = front.positions[front.last], grid.lengths[0]
    ((left, right),) = grid.bounds
    extent = length if grid.periodic else abs(here - (left if front.direction > 0 else right))
    for other in others:
        gap = front.direction * (here - other.positions[front.last])
        gap = gap % length if grid.periodic else gap
        if other is not front and gap > 0:
            extent = min(extent, gap * (_TO_FOLLOWER if other.direction == front.direction else _TO_OPPOSITE))
    start = round((here - grid.axes()[0][0]) / grid.spacings[0])
    cells = (start - front.direction * np.arange(max(int(extent / grid.spacings[0]), 3))) % grid.shape[0]
    typical = extent / _BEHIND_PARTS**2 + grid.spacings[0]
    return judge_rear(
        model, frame[:, cells], rates[:, cells], grid.spacings[0], front.speed, front.direction, typical
    ).wake
