"""Limit cycles by multiple shooting, with Floquet multipliers.

The period T is cut into segments with starts y_j. With the flow Φ, the equations are

    Φ(y_j, T/m) - y_{j+1} = 0  for each j, around the ring,     Σ_j f(r_j) · (y_j - r_j) = 0,

where the last one fixes the phase against a reference r. Derivatives come from the variational equations.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import TINY, Array, Span
from ...core.solvers.continuation import Curve, parameter_scale
from ...models.formulas.calculus import variation
from ...models.formulas.expr import ONE, ZERO
from ..integration.coordinates import LogCoordinates
from ..integration.fields import compile_field
from ..integration.passes import flow, returns
from ..integration.stepping import FIRST_STEP
from ..integration.workspace import workspace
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
#: Against the fields' sizes, where a path has run off to infinity. A relaxation cycle may span many decades.
_REACH_FORWARDS = 1e9
#: The same backwards in time, where most paths run off, and ever more stiffly.
_REACH_BACKWARDS = 1e3

#: In a step of continuation the nodes move by a third of the amplitude, plus the first number so that a tiny cycle
#: can grow. For a large cycle that levels off at the second number plus the third times the amplitude.
_LEAST_SPREAD, _LARGE_SPREAD, _LARGE_SPREAD_SLOPE = 0.02, 0.5, 0.1
#: The longest step in ln T, and that in the parameter against a step along equilibria, which is far cheaper.
_LOG_PERIOD_STEP, _PARAMETER_STEPS = 0.15, 3

#: Newton's method at fixed parameters: its iterations, its longest scaled step, and that at which it has converged.
_ITERATIONS, _LONGEST_STEP, _CONVERGED = 25, 1.5, 1e-7
#: It is given up after so many iterations that do not narrow the gaps between the segments, against the amplitude.
_ITERATIONS_WITHOUT_GAIN = 6
#: Singular values below this share are dropped: in a family of closed orbits the matrix is singular.
_SINGULAR = 1e-11
#: An orbit of a smaller amplitude has collapsed onto an equilibrium.
_COLLAPSED = 1e-5
#: Against its amplitude, how closely the segments of a closed orbit meet.
_CLOSED = 1e-6
#: exp() of more than this overflows.
_LARGEST_LOG = 700
#: An extreme is flat, so placing it to 2^-14 of two steps gives it to rounding.
_BISECTIONS = 14
#: Half as many give it to about 1e-7, which is enough for an outline.
_BISECTIONS_IN_OUTLINE = 7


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


class Shooting(Curve):
    """z = (the segments' starts in log coordinates, ln period, parameter).

    `vary` is the parameter's index and range. Without a range the parameter keeps its value, and its place in z is
    idle. The index alone lets a search share its compiled equations with a continuation.

    Where totals are held, the coordinates are those of the free fields. States that go in and out have all fields.
    """

    tolerance = 1e-6
    #: -1 if time runs backwards.
    sense = 1
    #: The time steps taken so far: a measure of work that is the same on every machine.
    steps_taken = 0
    #: For one segment. A stiff relaxation cycle may need so many.
    _most_steps = 200_000

    def __init__(self, kinetics: Kinetics, inside: Array, sizes: Array, vary: tuple[int, Span | None] | None = None):
        self.free = kinetics.expressions.free
        kinetics, fields = kinetics.on_free_fields()
        self.kinetics, self.n = kinetics, kinetics.size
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
        self._field = compile_field(model, chart.rates + chart.jacobian + by_parameter)
        #: What distances in each coordinate are measured against.
        self.units, self._sizes = np.where(chart.logged, 1.0, sizes), chart.error_sizes(sizes)

    def parameters(self, value: float = 0.0) -> Array:
        values = self.kinetics.model.parameters
        if self._span is not None:
            values[self._index] = value
        return values

    def along(self, span: Span) -> "Shooting":
        """The same with the parameter free in this range."""
        assert self._index is not None
        other = copy.copy(self)
        other._span = span  # noqa: SLF001 (a copy of this class)
        return other

    def limited_to(self, steps: int) -> "Shooting":
        """The same, but a segment that needs more time steps fails."""
        other = copy.copy(self)
        other._most_steps = steps  # noqa: SLF001 (a copy of this class)
        return other

    def backwards(self, z: Array) -> tuple["Shooting", Array]:
        """The same with time reversed, and z in it. A cycle that repels too strongly to be shot attracts there."""
        other = copy.copy(self)
        other.sense = -self.sense
        return other, np.append(self.nodes(z)[::-1], z[[LOG_PERIOD, VALUE]])

    def place_of(self, state: Array) -> Array:
        return self.chart.from_state(state[self.free])

    def states_at(self, places: Array, value: float = 0.0) -> Array:
        return self.kinetics.evaluate(self._fields, places, self.parameters(value))

    def nodes(self, z: Array) -> Array:
        return z[STARTS].reshape(SEGMENTS, self.n)

    def velocity(self, places: Array, value: float = 0.0) -> Array:
        return self.sense * self.kinetics.evaluate(self.chart.rates, places, self.parameters(value))

    def _flow(self, rows: Array, duration: float, value: float, tangents: int, path: Array) -> int:
        constants = self._field.constants(self.parameters(value))
        limits = _TOLERANCE, self._most_steps
        steps = flow(self._field.function, rows, constants, self.sense * duration, self._sizes, tangents, *limits, path)
        self.steps_taken += max(steps, 0)
        return steps

    def _carry_vectors(self, places: Array, duration: float, value: float, tangents: int) -> Array:
        """Vectors y (see `stepping`) that start at `places`; NaN on failure."""
        seeds = np.append(np.eye(tangents, self.n).ravel(), 0.0)
        rows = np.hstack([places, np.tile(seeds, (len(places), 1))])
        steps = self._flow(rows, duration, value, tangents, path=np.empty((0, 1 + self.n)))
        return rows if steps >= 0 else np.full_like(rows, np.nan)

    def carry(self, places: Array, duration: float, value: float = 0.0) -> Array:
        """Where the flow takes a place, or each row of places; NaN on failure."""
        return self._carry_vectors(np.atleast_2d(places), duration, value, 0)[:, : self.n].reshape(places.shape)

    def _steps(self, z: Array) -> tuple[Array, Array]:
        """The size of each step once around the cycle, and the place where it starts."""
        duration, room = period_of(z) / SEGMENTS, _USUAL_STEPS
        while True:
            path = np.empty((room, 1 + self.n))
            count = self._flow(np.pad(self.nodes(z), [(0, 0), (0, 1)]), duration, z[VALUE], 0, path)
            if count < 0:
                return np.full(SEGMENTS, duration), self.nodes(z)
            if count <= room:
                return np.abs(path[:count, 0]), path[:count, 1:]
            room = count

    def crossings(self, place: Array, normal: Array, count: int, sense: int, most_steps: int) -> Crossings:
        """Up to `count` passages through the plane at `place`, forwards in time or, with sense -1, backwards."""
        y, out = np.append(place, 0.0), np.zeros((count, 1 + self.n))
        function, constants = self._field.function, self._field.constants(self.parameters())
        first_step, work = sense * FIRST_STEP, workspace(self.n)
        limits = most_steps, _REACH_FORWARDS if sense > 0 else _REACH_BACKWARDS
        found = returns(function, y, constants, 0.0, first_step, self._sizes, normal.copy(), *limits, out, work)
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
        return self._widest(gaps) < _CLOSED * self.amplitude(z)

    def _widest(self, gaps: Array) -> float:
        return float(np.abs(gaps.reshape(SEGMENTS, self.n) / self.units).max())

    def anchor(self, z: Array) -> None:
        self._reference = z[STARTS]
        self._heading = (self.velocity(self.nodes(z), z[VALUE]) / self.units**2).ravel()

    def scales(self, z: Array) -> Array:
        amplitude = self.amplitude(z)
        reach = np.minimum(amplitude + _LEAST_SPREAD, _LARGE_SPREAD + _LARGE_SPREAD_SLOPE * amplitude)
        # All nodes move at once, so each one's share of a step of length 1 is 1/√SEGMENTS.
        spread = reach * self.units * np.sqrt(SEGMENTS) / 3
        in_parameter = _PARAMETER_STEPS * parameter_scale(z[VALUE], *self._span) if self._span else 1.0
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

    def refine(self, z: Array) -> Array | None:
        """Damped Newton at fixed parameters; None unless it ends on a true cycle."""
        z, unknowns, widths = z.copy(), slice(VALUE), []
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                self.anchor(z)
                (residual, matrix), scales = self.system(z), self.scales(z)[unknowns]
                if not np.isfinite(matrix).all() or self.amplitude(z) < _COLLAPSED:
                    return None
                widths.append(self._widest(residual[:-1]) / self.amplitude(z))
                if len(widths) - np.argmin(widths) > _ITERATIONS_WITHOUT_GAIN:
                    return None
                scaled = matrix[:, unknowns] * scales
                rows = np.abs(scaled).max(1) + TINY
                step = np.linalg.lstsq(scaled / rows[:, None], -residual / rows, rcond=_SINGULAR)[0]
                z[unknowns] += step * scales / max(np.abs(step).max() / _LONGEST_STEP, 1.0)
                if np.abs(step).max() < _CONVERGED:
                    return z if self.is_closed(z, gaps=residual[:-1]) else None
        return None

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
            values[-1] = np.exp(min(segments.log_volumes.sum(), _LARGEST_LOG)) / np.prod(values[:-1]).real
        return values

    def outline(self, z: Array) -> Cycle:
        """Quicker than `describe`, for its period, extremes and multipliers alone."""
        return self.describe(z, samples=1, bisections=_BISECTIONS_IN_OUTLINE)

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
        if self.sense < 0:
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
            if self.sense * rate > 0:
                place = trial
        return float(sign * best)
