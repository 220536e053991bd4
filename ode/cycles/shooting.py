"""Limit cycles by multiple shooting, with Floquet multipliers.

The period T is cut into segments with starts y_j. With the flow Φ, the equations are

    Φ(y_j, T/m) - y_{j+1} = 0  for each j, around the ring,     Σ_j f(r_j) · (y_j - r_j) = 0,

where the last one fixes the phase against a reference r. Derivatives come from the variational equations.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import TINY, Array, Span
from ...core.solvers.dense_curves import DenseCurve, parameter_scale
from ...core.solvers.newton import Solve, newton
from ...models.formulas.calculus import variation
from ...models.formulas.expr import ONE, ZERO
from ..integration.coordinates import LogCoordinates
from ..integration.flow_maps import flow, return_map
from ..integration.stepping import FIRST_STEP
from ..integration.vector_field import VectorField
from ..integration.workspace import MODE
from ..kinetics import Kinetics

#: Enough that no segment amplifies errors much, even on a strongly unstable cycle.
SEGMENTS = 12
#: How many states of each segment a described cycle has.
SAMPLES = 40
#: The parts of a point z.
STARTS, LOG_PERIOD, VALUE = slice(-2), -2, -1

#: For the time steps. Multipliers near 1 decide about folds, so they need many digits.
_TOLERANCE = 1e-12
#: A node that moves this many times faster than the cycle does on average lies in a jump, where it cannot be timed.
_JUMP_SPEED = 100
#: Shares of a segment by which the nodes are moved on, in search of a phase with no node in a jump.
_PHASE_SHIFTS = (0.382, 0.236, 0.146, 0.528)
#: The first guess at the number of steps in one period.
_USUAL_STEPS = 4096
#: A path has diverged beyond this multiple of the fields' sizes. A relaxation cycle may span many decades.
_REACH_FORWARDS = 1e9
#: The same backwards in time, where most paths run off, and ever more stiffly.
_REACH_BACKWARDS = 1e3

#: In a step of continuation the nodes move by a third of a spread. That is the amplitude plus this, so that a tiny
#: cycle can grow.
_MIN_SPREAD = 0.02
#: The shape of a large cycle changes less evenly. So its spread is at most this,
_LARGE_SPREAD = 0.5
#: plus this share of the amplitude.
_LARGE_SPREAD_SLOPE = 0.1
#: The longest step in ln T.
_LOG_PERIOD_STEP = 0.15
#: A step in the parameter may be as long as this many along equilibria, which are far cheaper.
PARAMETER_STEPS = 3

#: Newton's longest step at fixed parameters, in units of a step of continuation.
_MAX_NEWTON_STEP = 1.5
#: After a step below this, the error is about its square, and so below that of the time steps.
_NEWTON_TOLERANCE = 1e-7
#: Most guesses are bad. One is given up after so many iterations that do not narrow the gaps between its segments.
_ITERATIONS_WITHOUT_GAIN = 6
#: Singular values that the time steps' errors could make up are dropped, as in a family of closed orbits.
_SINGULAR = 10 * _TOLERANCE
#: An orbit of a smaller amplitude has collapsed onto an equilibrium.
_COLLAPSED = 1e-5
#: An orbit is closed if its gaps are below this share of its size.
CLOSED = 1e-6
#: An extreme is flat, so placing it to 2^-14 of two steps gives it to rounding.
_BISECTIONS = 14


@dataclass(frozen=True)
class Cycle:
    period: float
    #: All of them, the trivial 1 included, largest first.
    multipliers: Array
    stable: bool
    #: States at even times over one period.
    orbit: Array
    #: States at the integrator's own steps, which also trace the jumps of a relaxation cycle.
    path: Array
    least: Array
    most: Array


class Crossings(NamedTuple):
    """The passages of a path through a plane, and where the path ended."""

    times: Array
    places: Array
    end: Array


class _Segments(NamedTuple):
    ends: Array
    #: The derivatives of each end, as [segment, entry of the end, entry of the start] and [segment, entry].
    by_start: Array
    by_parameter: Array
    #: ln det of each `by_start`, from the integral of the trace.
    log_volumes: Array


def period_of(z: Array) -> float:
    return float(np.exp(z[LOG_PERIOD]))


def _least_squares(matrix: Array, scales: Array, right_side: Array) -> Array:
    """The shortest solution, with the unknowns in units of `scales` and each equation in its own."""
    scaled = matrix * scales
    rows = np.abs(scaled).max(1) + TINY
    return np.linalg.lstsq(scaled / rows[:, None], right_side / rows, rcond=_SINGULAR)[0] * scales


class Shooting(DenseCurve):
    """z = (the segments' starts in log coordinates, ln period, parameter).

    `vary` is the parameter's index and range. Without a range the parameter keeps its value, and its place in z is
    idle. The index alone lets a search share its compiled equations with a continuation.

    Where totals are held, the coordinates are those of the free fields. States that go in and out have all fields.
    """

    tolerance = 1e-6
    #: For one segment. A stiff relaxation cycle may need so many.
    _max_steps = 200_000

    def __init__(self, kinetics: Kinetics, inside: Array, sizes: Array, vary: tuple[int, Span | None] | None = None):
        #: -1 if time runs backwards.
        self.direction = 1
        #: The time steps taken so far: a measure of work that is the same on every machine.
        self.steps_taken = 0
        self.free = kinetics.expressions.free
        kinetics, fields = kinetics.on_free_fields()
        self.kinetics, self.n = kinetics, kinetics.size
        self._model = kinetics.model
        #: The varied parameter's place among the model's, and its range.
        self._index = vary[0] if vary else None
        self._span = vary[1] if vary else None
        self.chart = chart = LogCoordinates(kinetics, inside[self.free])
        model, sizes = kinetics.model, sizes[self.free]
        #: Every field in terms of the coordinates, and its rate of change.
        self._fields = chart.expressed(fields)
        self._field_rates = variation(self._fields, dict(zip(model.field_symbols, chart.rates, strict=True)))
        by_parameter = (ZERO,) * self.n
        if self._index is not None:
            by_parameter = variation(chart.rates, {model.parameter_symbols[self._index]: ONE})
        self._field = VectorField(model, chart.rates + chart.jacobian + by_parameter)
        #: What distances in each coordinate are measured against.
        self.units = np.where(chart.logged, 1.0, sizes)
        self._flow_map = self._field.given_to(flow, chart.error_sizes(sizes), _TOLERANCE)
        self._return_map = self._field.given_to(return_map, chart.error_sizes(sizes))

    def parameters(self, value: float = 0.0) -> Array:
        values = self._model.parameters
        if self._span is not None:
            values[self._index] = value
        return values

    def set_parameter(self, index: int, value: float) -> None:
        """Change one that is not the varied one."""
        self._model = self._model.with_parameter(index, value)

    def along(self, span: Span) -> "Shooting":
        """The same with the parameter free in this range."""
        assert self._index is not None
        other = copy.copy(self)
        other._span = span  # noqa: SLF001 (a copy of this class)
        return other

    def limited_to(self, steps: int) -> "Shooting":
        """The same, but a segment that needs more time steps fails."""
        other = copy.copy(self)
        other._max_steps = steps  # noqa: SLF001 (a copy of this class)
        return other

    def backwards(self, z: Array) -> tuple["Shooting", Array]:
        """The same with time reversed, and z in it. A cycle that repels too strongly to be shot attracts there."""
        other = copy.copy(self)
        other.direction = -self.direction
        return other, np.append(self.nodes(z)[::-1], z[[LOG_PERIOD, VALUE]])

    def place_of(self, state: Array) -> Array:
        return self.chart.from_state(state[self.free])

    def states_at(self, places: Array, value: float = 0.0) -> Array:
        return self.kinetics.evaluate(self._fields, places, self.parameters(value))

    def nodes(self, z: Array) -> Array:
        return z[STARTS].reshape(SEGMENTS, self.n)

    def velocity(self, places: Array, value: float = 0.0) -> Array:
        return self.direction * self.kinetics.evaluate(self.chart.rates, places, self.parameters(value))

    def _flow(self, rows: Array, duration: float, value: float, path: Array) -> int:
        self._field.set_parameters(self.parameters(value))
        steps = int(self._flow_map(rows, float(self.direction * duration), self._max_steps, path))
        self.steps_taken += max(steps, 0)
        return steps

    def _carry_vectors(self, places: Array, duration: float, value: float, tangents: int) -> Array:
        """Vectors y (see `stepping`) that start at `places`; NaN on failure."""
        seeds = np.append(np.eye(tangents, self.n).ravel(), 0.0)
        rows = np.hstack([places, np.tile(seeds, (len(places), 1))])
        steps = self._flow(rows, duration, value, path=np.empty((0, 1 + self.n)))
        return rows if steps >= 0 else np.full_like(rows, np.nan)

    def carry(self, places: Array, duration: float, value: float = 0.0) -> Array:
        """Where the flow takes a place, or each row of places; NaN on failure."""
        return self._carry_vectors(np.atleast_2d(places), duration, value, 0)[:, : self.n].reshape(places.shape)

    def _steps(self, z: Array) -> tuple[Array, Array]:
        """The size of each step once around the cycle, and the place where it starts."""
        duration, room = period_of(z) / SEGMENTS, _USUAL_STEPS
        while True:
            path = np.empty((room, 1 + self.n))
            count = self._flow(np.pad(self.nodes(z), [(0, 0), (0, 1)]), duration, z[VALUE], path)
            if count < 0:
                return np.full(SEGMENTS, duration), self.nodes(z)
            if count <= room:
                return np.abs(path[:count, 0]), path[:count, 1:]
            room = count

    def crossings(self, place: Array, normal: Array, count: int, direction: int, max_steps: int) -> Crossings:
        """Up to `count` passages through the plane at `place`, forwards in time or, with direction -1, backwards."""
        y, out = np.append(place, 0.0), np.zeros((count, 1 + self.n))
        self._field.set_parameters(self.parameters())
        self._field.work[MODE] = 0
        limits = max_steps, _REACH_FORWARDS if direction > 0 else _REACH_BACKWARDS
        found = int(self._return_map(y, 0.0, direction * FIRST_STEP, normal.copy(), *limits, out))
        return Crossings(out[:found, 0], out[:found, 1:], y[: self.n])

    def guess(self, place: Array, period: float) -> Array:
        """z for the orbit through `place`; a negative period traces it backwards."""
        nodes = [place]
        for _ in range(SEGMENTS - 1):
            nodes.append(self.carry(nodes[-1], period / SEGMENTS))
        best = first = np.array(nodes)
        for shift in _PHASE_SHIFTS:
            if not self._top_speed(best) * abs(period) > _JUMP_SPEED * self._extent(best):
                break
            best = min(best, self.carry(first, shift * period / SEGMENTS), key=self._top_speed)
        return np.append(best if period > 0 else best[::-1], [np.log(abs(period)), 0.0])

    def _top_speed(self, places: Array) -> float:
        return float(np.abs(self.velocity(places) / self.units).max())

    def _extent(self, places: Array) -> float:
        return float((np.ptp(places, axis=0) / self.units).max())

    def amplitude(self, z: Array) -> float:
        return self._extent(self.nodes(z))

    def is_closed(self, z: Array, gaps: Array) -> bool:
        """Whether the gaps from each segment's end to the next start are negligible."""
        return self._widest(gaps) < CLOSED * self.amplitude(z)

    def _widest(self, gaps: Array) -> float:
        return float(np.abs(gaps.reshape(SEGMENTS, self.n) / self.units).max())

    def anchor(self, z: Array) -> None:
        self._reference = z[STARTS]
        self._heading = (self.velocity(self.nodes(z), z[VALUE]) / self.units**2).ravel()

    def scales(self, z: Array) -> Array:
        amplitude = self.amplitude(z)
        reach = np.minimum(amplitude + _MIN_SPREAD, _LARGE_SPREAD + _LARGE_SPREAD_SLOPE * amplitude)
        # All nodes move at once, so each one's share of a step of length 1 is 1/√SEGMENTS.
        spread = reach * self.units * np.sqrt(SEGMENTS) / 3
        in_parameter = PARAMETER_STEPS * parameter_scale(z[VALUE], *self._span) if self._span else 1.0
        return np.append(np.tile(spread, SEGMENTS), [_LOG_PERIOD_STEP, in_parameter])

    def _segments(self, z: Array) -> _Segments:
        n = self.n
        rows = self._carry_vectors(self.nodes(z), period_of(z) / SEGMENTS, z[VALUE], tangents=n + 1)
        slopes = rows[:, n:-1].reshape(SEGMENTS, n + 1, n).transpose(0, 2, 1)
        return _Segments(rows[:, :n], slopes[..., :n], slopes[..., n], rows[:, -1])

    def system(self, z: Array) -> tuple[Array, Array]:
        n, segments = self.n, self._segments(z)
        matrix = np.zeros((len(z) - 1, len(z)))
        of_gaps, of_phase = matrix[:-1], matrix[-1]
        for j in range(SEGMENTS):
            own, following = slice(j * n, j * n + n), (j + 1) % SEGMENTS * n
            of_gaps[own, own], of_gaps[own, VALUE] = segments.by_start[j], segments.by_parameter[j]
            of_gaps[own, following : following + n] -= np.eye(n)
        of_gaps[:, LOG_PERIOD] = self.velocity(segments.ends, z[VALUE]).ravel() * period_of(z) / SEGMENTS
        of_phase[STARTS] = self._heading
        gaps = segments.ends - np.roll(self.nodes(z), -1, 0)
        return np.append(gaps, self._heading @ (z[STARTS] - self._reference)), matrix

    def refine(self, guess: Array) -> Array | None:
        """Damped Newton at fixed parameters; None unless it ends on a true cycle."""
        # For each iterate, its widest gap relative to its amplitude.
        widths: list[float] = []
        scales = np.ones(len(guess) - 1)

        def at(unknowns: Array) -> tuple[Array, Callable[[], Solve]]:
            self.anchor(z := np.append(unknowns, guess[VALUE]))
            residual, matrix = self.system(z)
            scales[:] = self.scales(z)[:VALUE]
            widths.append(self._widest(residual[:-1]) / (self.amplitude(z) + TINY))
            has_stalled = len(widths) - np.argmin(widths) > _ITERATIONS_WITHOUT_GAIN
            if has_stalled or self.amplitude(z) < _COLLAPSED or not np.isfinite(matrix).all():
                return residual, lambda: partial(np.full_like, fill_value=np.nan)
            return residual, lambda: partial(_least_squares, matrix[:, :VALUE], scales)

        def size_of(step: Array) -> float:
            return float(np.abs(step / scales).max())

        root = newton(at, guess[:VALUE], size_of, _NEWTON_TOLERANCE, max_step=_MAX_NEWTON_STEP)
        return np.append(root.x, guess[VALUE]) if root and widths[-1] < CLOSED else None

    def multipliers(self, z: Array) -> Array:
        """The nontrivial ones, from the motion across the orbit, so that none is confused with the trivial 1."""
        n, segments = self.n, self._segments(z)
        if not (np.isfinite(segments.by_start).all() and np.isfinite(segments.by_parameter).all()):
            return np.full(n - 1, np.nan + 0j)
        headings = self.velocity(self.nodes(z), z[VALUE]) / self.units
        across = [np.linalg.svd(heading[None]).Vh[1:] for heading in headings]
        product = np.eye(n - 1)
        for j in range(SEGMENTS):
            scaled = segments.by_start[j] * self.units / self.units[:, None]
            product = across[(j + 1) % SEGMENTS] @ scaled @ across[j].T @ product
        values = np.linalg.eigvals(np.nan_to_num(product)) + 0j
        values = values[np.argsort(-np.abs(values))]
        if values[-1].imag == 0 and np.abs(values[:-1]).all():
            # Liouville's formula keeps the digits of a tiny multiplier.
            values[-1] = np.exp(min(segments.log_volumes.sum(), -np.log(TINY))) / np.prod(values[:-1]).real
        return values

    def outline(self, z: Array) -> Cycle:
        """Quicker than `describe`, for its period, multipliers and extremes alone. Those are good to about 1e-7."""
        return self.describe(z, samples=1, bisections=_BISECTIONS // 2)

    def describe(self, z: Array, samples: int = SAMPLES, bisections: int = _BISECTIONS) -> Cycle:
        period, value, places = period_of(z), z[VALUE], [self.nodes(z)]
        for _ in range(samples - 1):
            places.append(self.carry(places[-1], period / SEGMENTS / samples, value))
        orbit = self.states_at(np.stack(places, 1).reshape(-1, self.n), value)
        steps, starts = self._steps(z)
        path = self.states_at(starts, value)

        def extremes(sign: int) -> Array:
            found = []
            for field, at in enumerate(np.argmax(sign * path, axis=0)):
                between = self._extreme(starts[at - 1], steps[at - 1] + steps[at], field, sign, value, bisections)
                found.append(sign * max(sign * path[at, field], sign * between))
            return np.array(found)

        least, most, others = extremes(-1), extremes(1), self.multipliers(z)
        if self.direction < 0:
            orbit, path = orbit[::-1], path[::-1]
            others = np.array([1 / other if abs(other) > TINY else np.inf for other in others], complex)
        values = np.append(others, 1.0)
        order = np.lexsort((-values.imag, -np.abs(values)))
        return Cycle(period, values[order], bool((np.abs(others) < 1).all()), orbit, path, least, most)

    def _extreme(self, place: Array, duration: float, field: int, sign: int, value: float, bisections: int) -> float:
        """A field's greatest (sign 1) or least value within `duration` from `place`, by bisection on its rate."""
        outputs, best = (self._fields[field], self._field_rates[field]), -np.inf
        for halving in range(1, bisections + 1):
            trial = self.carry(place, duration / 2**halving, value)
            height, rate = sign * self.kinetics.evaluate(outputs, trial, self.parameters(value))
            best = max(best, height)
            if self.direction * rate > 0:
                place = trial
        return float(sign * best)
