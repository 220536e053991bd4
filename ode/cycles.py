"""Search for the limit cycles at fixed parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..kernels.base import Array
from ..models.errors import InputError
from ..models.model import Model
from .equilibria import Equilibrium, find_equilibria
from .kinetics import Kinetics
from .shooting import SEGMENTS, Cycle, Shooting

_RAY_SAMPLES = 120
_MOST_CYCLES = 30


@dataclass
class Cycles:
    found: list[Cycle] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def require_flow(model: Model) -> None:
    model.require_homogeneous("a limit cycle")
    if model.is_map:
        raise InputError("kind: limit cycles belong to flows. For the periodic orbits of a map use mottle orbit")


def _along_ray(shooting: Shooting, centre: Array) -> Iterator[Array]:
    """In the plane every cycle surrounds an equilibrium, so it is a fixed point of the return to a ray from one."""
    from scipy.optimize import brentq, minimize_scalar

    radii = np.geomspace(1e-4, 300, _RAY_SAMPLES)
    for axis, sense in ((0, 1), (0, -1), (1, 1), (1, -1)):
        # Upwards in a logarithm a density soon leaves all reason; downwards it has room.
        ray, across = -np.eye(2)[axis] * shooting.units[axis], np.eye(2)[1 - axis]

        def lap(radius: float, ray: Array = ray, across: Array = across, sense: int = sense) -> tuple[float, float]:
            place = centre + radius * ray
            normal = across * np.sign(sense * shooting.velocity(place) @ across)
            rows = shooting.crossings(place, np.nan_to_num(normal), 1, sense)[0]
            back = (rows[0, 1:] - centre) @ ray / (ray @ ray) if len(rows) else 0.0
            # A path that never returns has run into the centre, or has left for good.
            return (float(np.log(back / radius)), rows[0, 0]) if back > 0 else (np.nan, 0.0)

        gains = np.array([lap(radius)[0] for radius in radii])
        brackets = [radii[i : i + 2] for i in np.flatnonzero(gains[1:] * gains[:-1] < 0)]
        sizes = np.abs(gains)
        for i in 1 + np.flatnonzero(
            (sizes[1:-1] < np.minimum(sizes[2:], sizes[:-2])) & (gains[2:] * gains[:-2] > 0) & (sizes[1:-1] > 1e-7)
        ):
            # Two cycles that are about to merge may lie between two samples.
            sign = np.sign(gains[i])
            dip = minimize_scalar(
                lambda r, sign=sign, lap=lap: sign * np.nan_to_num(lap(r)[0], nan=sign),
                bounds=radii[[i - 1, i + 1]],
                method="bounded",
            )
            brackets += [np.array([radii[i - 1], dip.x]), np.array([dip.x, radii[i + 1]])] * bool(dip.fun < 0)
        for low, high in brackets[:12]:
            if lap(low)[0] * lap(high)[0] < 0:
                radius = brentq(lambda r, lap=lap: np.nan_to_num(lap(r)[0]), low, high, xtol=1e-10, disp=False)
                gain, time = lap(radius)
                if abs(gain) < 1e-3:
                    yield shooting.guess(centre + radius * ray, time)


def _close_returns(shooting: Shooting, start: Array, sense: int) -> Iterator[Array]:
    """Let a path settle, and offer the loops of it that most nearly close."""
    place = shooting.crossings(start, np.zeros(shooting.n), 1, sense, 30_000)[1]
    normal = np.nan_to_num(sense * shooting.velocity(place) / shooting.units**2)
    normal[shooting.chart.logged & (place < -300)] = 0.0
    rows = shooting.crossings(place, normal, 60, sense, 60_000)[0]
    for loops in range(1, min(len(rows) - 1, 17)):
        gaps = np.abs((rows[loops:, 1:] - rows[:-loops, 1:]) / shooting.units).max(1)
        at = int(np.argmin(gaps))
        if gaps[at] < (0.1 if loops <= 2 else 1e-4):
            yield shooting.guess(rows[at, 1:], rows[at + loops, 0] - rows[at, 0])
        if gaps[at] < 1e-6:
            return


def ellipse(shooting: Shooting, state: Array, eigenvalue: complex, value: float = 0.0) -> Array:
    """Offsets of unit size, one to a segment, in the plane in which the flow turns about an equilibrium."""
    values, vectors = np.linalg.eig(shooting.kinetics.jacobian(state, shooting.parameters(value)))
    vector = vectors[:, np.argmin(np.abs(values - eigenvalue))] / np.where(shooting.chart.logged, state, 1.0)
    return np.outer(
        np.exp(2j * np.pi * np.arange(SEGMENTS) / SEGMENTS), vector / np.abs(vector / shooting.units).max()
    ).real


def _guesses(shooting: Shooting, point: Equilibrium) -> Iterator[Array]:
    centre, rng = shooting.chart.from_state(point.state), np.random.default_rng(0)
    moves = ~shooting.kinetics.factored | shooting.chart.logged
    if shooting.n == 2 and point.kind != "saddle":
        yield from _along_ray(shooting, centre)
    for size in (0.01, 0.01, 0.5, 0.5, 2.0, 2.0):
        for sense in (1, -1):
            yield from _close_returns(
                shooting, centre + size * shooting.units * rng.normal(size=shooting.n) * moves, sense
            )
    for eigenvalue in point.eigenvalues[point.eigenvalues.imag > 0] if shooting.n > 2 else ():
        for size in np.geomspace(0.02, 2, 9):
            nodes = centre + size * ellipse(shooting, point.state, eigenvalue)
            yield np.append(nodes, [np.log(2 * np.pi / eigenvalue.imag), 0.0])


def _traced_once(shooting: Shooting, z: Array) -> bool:
    nodes, period = shooting.nodes(z), np.exp(z[-2])
    for times in (2, 3, 5, 7):
        node, part = divmod(SEGMENTS / times, 1)
        place = shooting.carry(nodes[[int(node)]], part * period / SEGMENTS)[0, : shooting.n]
        if np.abs((place - nodes[0]) / shooting.units).max() < 1e-5 * shooting.amplitude(z):
            return False
    return True


def typical_sizes(states: Array) -> Array:
    """For each field a size to measure errors against."""
    sizes = np.abs(states).max(0, initial=0.0)
    return np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1.0)


def find_cycles(model: Model, start: Array | None = None, negative_too: bool = False) -> Cycles:
    require_flow(model)
    kinetics, result = Kinetics(model), Cycles()
    if kinetics.size < 2:
        return result
    points = find_equilibria(model).listed(negative_too or not kinetics.factored.any())
    sizes = typical_sizes(
        np.array([np.zeros(kinetics.size), *(p.state for p in points), *([] if start is None else [start])])
    )
    searches = [
        (s := Shooting(kinetics, p.state, sizes), _guesses(s, p))
        for p in points
        if (~kinetics.factored | (p.state != 0)).sum() > 1
    ]
    for inside in [sizes] + ([] if start is None else [start]):
        shooting = Shooting(kinetics, inside, sizes)
        searches.append((shooting, _close_returns(shooting, shooting.chart.from_state(inside), 1)))
    neutral = False
    with np.errstate(all="ignore"):
        for shooting, guesses in searches:
            for guess in guesses:
                if (
                    len(result.found) >= _MOST_CYCLES
                    or not np.isfinite(guess).all()
                    or (z := shooting.refine(guess)) is None
                ):
                    continue
                if np.abs(shooting.multipliers(z) - 1).min() < 1e-7:
                    neutral = True
                elif _is_new(shooting, z, result.found, sizes) and _traced_once(shooting, z):
                    result.found.append(shooting.describe(z))
    if neutral:
        result.warnings.append(
            "some closed orbits form a continuous family, as about a centre; those are not limit cycles"
        )
    result.found.sort(key=lambda cycle: cycle.period)
    return result


def _is_new(shooting: Shooting, z: Array, known: list[Cycle], sizes: Array) -> bool:
    alike = [cycle for cycle in known if abs(np.log(cycle.period) - z[-2]) < 1e-6]
    if not alike:
        return True
    cycle = shooting.describe(z)
    margin = 1e-4 * (cycle.most - cycle.least) + 1e-9 * sizes
    return not any((np.abs([old.most - cycle.most, old.least - cycle.least]) <= margin).all() for old in alike)
