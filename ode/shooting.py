"""Limit cycles by multiple shooting, with Floquet multipliers."""

from dataclasses import dataclass

import numpy as np

from ..kernels.base import Array
from ..models.calculus import variation
from ..models.expr import ONE, ZERO
from .continuation import Curve, parameter_scale
from .kinetics import Kinetics
from .stepping import compile_field, flow, returns
from .trajectory import LogCoordinates

SEGMENTS = 12
#: How many states of each segment a described cycle has.
SAMPLES = 40
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Cycle:
    period: float
    #: All of them, the trivial 1 included, largest first.
    multipliers: Array
    stable: bool
    #: States at even times over one period.
    orbit: Array
    least: Array
    most: Array


class Shooting(Curve):
    """z = (the segments' starts in log coordinates, ln period, parameter). Without `span` the last is idle."""

    tolerance = 1e-6

    def __init__(
        self, kinetics: Kinetics, inside: Array, sizes: Array, vary: tuple[int, tuple[float, float]] | None = None
    ):
        self.kinetics, self.n, self._vary = kinetics, kinetics.size, vary
        self.chart = chart = LogCoordinates(kinetics, inside)
        model = kinetics.model
        moved = variation(chart.rates, {model.parameter_symbols[vary[0]]: ONE}) if vary else (ZERO,) * self.n
        self._field = compile_field(model, chart.rates + chart.jacobian + moved)
        self.units, self._sizes = np.where(chart.logged, 1.0, sizes), np.where(chart.logged, -1.0, sizes)

    def parameters(self, value: float = 0.0) -> Array:
        values = self.kinetics.model.parameters
        if self._vary:
            values[self._vary[0]] = value
        return values

    def nodes(self, z: Array) -> Array:
        return z[:-2].reshape(SEGMENTS, self.n)

    def velocity(self, places: Array, value: float = 0.0) -> Array:
        return self.kinetics.evaluate(self.chart.rates, places, self.parameters(value))

    def carry(self, places: Array, duration: float, value: float = 0.0, tangents: int = 0) -> Array:
        """Vectors y (see `stepping`) that start at `places`; NaN on failure."""
        seeds = np.append(np.eye(tangents, self.n).ravel(), 0.0)
        rows = np.hstack([places, np.tile(seeds, (len(places), 1))])
        good = flow(self._field, rows, self.parameters(value), duration, self._sizes, tangents, _TOLERANCE)
        return rows if good else rows * np.nan

    def crossings(
        self, place: Array, normal: Array, count: int, sense: int = 1, most_steps: int = 20_000
    ) -> tuple[Array, Array]:
        """Rows (time, place) of the next passages through the plane at `place`, and where the path ended."""
        y, out = np.append(place, 0.0), np.zeros((count, 1 + self.n))
        found = returns(
            self._field, y, self.parameters(), 0.0, sense * 1e-6, self._sizes, normal + 0.0, most_steps, out
        )
        return out[:found], y[:-1]

    def guess(self, place: Array, period: float) -> Array:
        """z for the orbit through `place`; a negative period traces it backwards."""
        nodes = [place]
        for _ in range(SEGMENTS - 1):
            nodes.append(self.carry(nodes[-1][None], period / SEGMENTS)[0, : self.n])
        return np.append(nodes[:: int(np.sign(period))], [np.log(abs(period)), 0.0])

    def anchor(self, z: Array) -> None:
        self._reference, self._heading = z[:-2], (self.velocity(self.nodes(z), z[-1]) / self.units**2).ravel()

    def scales(self, z: Array) -> Array:
        spread = (
            np.minimum(self.amplitude(z) + 0.02, 0.5 + 0.1 * self.amplitude(z)) * self.units * np.sqrt(SEGMENTS) / 3
        )
        return np.append(
            np.tile(spread, SEGMENTS), [0.15, 3 * parameter_scale(z[-1], *self._vary[1]) if self._vary else 1.0]
        )

    def amplitude(self, z: Array) -> float:
        return float((np.ptp(self.nodes(z), axis=0) / self.units).max())

    def _segments(self, z: Array) -> tuple[Array, Array, Array]:
        """Each segment's end, the derivatives of that in its start and the parameter, and ln det."""
        n, rows = self.n, self.carry(self.nodes(z), np.exp(z[-2]) / SEGMENTS, z[-1], self.n + 1)
        return rows[:, :n], rows[:, n:-1].reshape(SEGMENTS, n + 1, n).transpose(0, 2, 1), rows[:, -1]

    def system(self, z: Array) -> tuple[Array, Array]:
        n, (ends, slopes, _) = self.n, self._segments(z)
        matrix = np.zeros((len(z) - 1, len(z)))
        for j in range(SEGMENTS):
            rows, following = slice(j * n, j * n + n), (j + 1) % SEGMENTS * n
            matrix[rows, rows], matrix[rows, -1] = slopes[j, :, :n], slopes[j, :, n]
            matrix[rows, following : following + n] -= np.eye(n)
        matrix[:-1, -2] = self.velocity(ends, z[-1]).ravel() * np.exp(z[-2]) / SEGMENTS
        matrix[-1, :-2] = self._heading
        gaps = ends - np.roll(self.nodes(z), -1, 0)
        return np.append(gaps, self._heading @ (z[:-2] - self._reference)), matrix

    def refine(self, z: Array) -> Array | None:
        """Damped Newton at fixed parameters; None unless it ends on a true cycle."""
        z = z.copy()
        with np.errstate(all="ignore"):
            for _ in range(25):
                self.anchor(z)
                (residual, matrix), scales = self.system(z), self.scales(z)[:-1]
                if not np.isfinite(matrix).all() or self.amplitude(z) < 1e-5:
                    return None
                scaled = matrix[:, :-1] * scales
                rows = np.abs(scaled).max(1) + 1e-300
                step = np.linalg.lstsq(scaled / rows[:, None], -residual / rows, rcond=1e-11)[0]
                z[:-1] += step * scales / max(np.abs(step).max() / 1.5, 1.0)
                if np.abs(step).max() < 1e-7:
                    closed = np.abs(residual[:-1].reshape(-1, self.n) / self.units).max() < 1e-6 * self.amplitude(z)
                    return z if closed else None
        return None

    def multipliers(self, z: Array) -> Array:
        """The nontrivial ones, from the motion across the orbit, so that none is confused with the trivial 1."""
        n, (_, slopes, volumes) = self.n, self._segments(z)
        if not np.isfinite(slopes).all():
            return np.full(n - 1, np.nan + 0j)
        headings = self.velocity(self.nodes(z), z[-1]) / self.units
        across = [np.linalg.svd(heading[None])[2][1:] for heading in headings]
        product = np.eye(n - 1)
        for j in range(SEGMENTS):
            scaled = slopes[j, :, :n] * self.units / self.units[:, None]
            product = across[(j + 1) % SEGMENTS] @ scaled @ across[j].T @ product
        values = np.linalg.eigvals(np.nan_to_num(product)) + 0j
        values = values[np.argsort(-np.abs(values))]
        if values[-1].imag == 0 and np.abs(values[:-1]).all():
            # Liouville's formula keeps the digits of a tiny multiplier.
            values[-1] = np.exp(min(volumes.sum(), 700)) / np.prod(values[:-1]).real
        return values

    def describe(self, z: Array, samples: int = SAMPLES) -> Cycle:
        period, places = float(np.exp(z[-2])), [self.nodes(z)]
        step = period / SEGMENTS / samples
        for _ in range(samples - 1):
            places.append(self.carry(places[-1], step, z[-1])[:, : self.n])
        path = np.stack(places, 1).reshape(-1, self.n)
        least, most = (np.array([self._extreme(path, i, sign, step, z[-1]) for i in range(self.n)]) for sign in (-1, 1))
        others = self.multipliers(z)
        values = np.append(others, 1.0)
        to_state = self.chart.to_state
        order = np.lexsort((-values.imag, -np.abs(values)))
        return Cycle(
            period, values[order], bool((np.abs(others) < 1).all()), to_state(path), to_state(least), to_state(most)
        )

    def _extreme(self, path: Array, field: int, sign: int, step: float, value: float) -> float:
        """Bisect the two steps around the best sample on the sign of the field's rate."""
        at = int(np.argmax(sign * path[:, field]))
        place, best = path[at - 1], sign * path[at, field]
        for halving in range(14):
            trial = self.carry(place[None], step / 2**halving, value)[0, : self.n]
            best = max(best, sign * trial[field])
            if sign * self.velocity(trial, value)[field] > 0:
                place = trial
        return float(sign * best)
