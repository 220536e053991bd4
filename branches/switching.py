"""Leaving a special point along its critical mode, onto the branch that crosses there."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..models.linear import Linearisation
from .branches import Branch, Departure, Follower
from .correcting import Corrector, Direction, Point, corrector_near
from .events import Event
from .families import Family
from .fourier import Fourier
from .newton import HEADROOM
from .spaces import Solution
from .stepping import TOLERANCE

#: The first point's distance from the special one, in steps, and the factor by which a trial is changed.
_FIRST_DISTANCE, _CHANGE, _MOST_TRIALS = 0.04, 4, 14
#: The unit of an absent field is sought by so many such trials, which cover 24 decades on either side of 1.
_MOST_TRIALS_FOR_UNIT = 40
#: The first point's value lies within this share of a step, so that no special point is passed over.
_MOST_SHIFT = 2e-3
#: Absent fields have no unit, so they grow until the value has moved by this share of a step.
_LEAST_SHIFT = 1e-4
#: Both sides are mirror images if their values differ by less than this share of their shift.
_SYMMETRIC = 0.02
#: Two values are those of one special point within this share of a step, if their fields agree to the second.
_SAME_POINT, _SAME_FIELDS = 1e-4, 1e-2
#: An eigenvalue is critical, or two are equal, within this share of the largest.
_EQUAL = 1e-7


def _first_point(corrector: Corrector, origin: Point, mode: Direction) -> tuple[Corrector, Point, float] | None:
    """With the corrector in whose units it lies at the distance that is returned."""
    distance, is_absent = _FIRST_DISTANCE, ~origin.solution.state.any(1) & mode.state.any(1)
    has_unit, best = not is_absent.any(), None
    low, high = corrector.family.span
    for _ in range(_MOST_TRIALS if has_unit else _MOST_TRIALS_FOR_UNIT):
        step = mode.times(distance / corrector.length(mode))
        found = corrector.corrected(origin.place.plus(step), step)
        shift = abs(found.value - origin.value) / corrector.value_scale if found else np.inf
        is_good = found is not None and shift < _MOST_SHIFT and low <= found.value <= high
        if found and is_good:
            best = corrector, found, distance
        if best and (has_unit or not is_good or shift > _LEAST_SHIFT):
            break
        if has_unit:
            distance /= _CHANGE
        else:
            factor = _CHANGE if is_good else 1 / _CHANGE
            corrector = replace(corrector, sizes=np.where(is_absent, factor, 1.0) * corrector.sizes)
    return best


def departure(family: Family, origin: Event, mode: Array) -> Departure | None:
    at = origin.point
    corrector = corrector_near(family, at.solution, at.value, at.on_line)
    if (found := _first_point(corrector, at, Direction(mode, 0.0, 0.0))) is None:
        return None
    corrector, point, distance = found
    return Departure(origin, point, distance, np.where(at.solution.state.any(1), 0.0, corrector.sizes))


def _real_vector(vector: Array) -> Array:
    return (vector / vector.flat[np.abs(vector).argmax()]).real


def _with_constrained(at: Solution, mode: Array) -> Array:
    """The mode of the other fields, with what it makes of the constrained ones."""
    own = len(at.setting.model.fields) * at.space.size
    if own == mode.size:
        return mode
    rows, free = at.space.jacobian(at.setting, at.state, at.speed)[own:], mode.ravel()[:own]
    return np.append(free, np.linalg.lstsq(rows[:, own:], -rows[:, :own] @ free)[0]).reshape(mode.shape)


def wave_departures(
    family: Family, origin: Event, harmonic: int, matrix: Array, is_symmetric: bool
) -> Iterator[Departure]:
    """From a uniform state, where this harmonic is neutral. `matrix` is J(k); the candidates come best first."""
    at, space = origin.point.solution, origin.point.solution.space
    assert isinstance(space, Fourier)
    values, vectors = np.linalg.eig(matrix)
    # Unlike the largest entry, the Perron root of |J| does not depend on the fields' units.
    close = _EQUAL * np.abs(np.linalg.eigvals(np.abs(matrix))).max()
    # Of a pair, the one that moves right.
    first = min(np.flatnonzero(np.abs(values.real) <= np.abs(values.real).min() + close), key=lambda i: values[i].imag)
    speed = -values[first].imag / (harmonic * space.unit(at.setting))
    is_even = is_symmetric and abs(values[first].imag) <= close
    candidates = [(vectors[:, first], is_even)]
    if len(equal := np.flatnonzero(np.abs(values - values[first]) <= close)) > 1 and space.kind != "mirror":
        # Two fields that are the parts of a complex amplitude also have a wave that rotates.
        basis = np.linalg.svd(matrix - values[first] * np.eye(len(matrix)))[2][-len(equal) :].conj()
        candidates.insert(0, (basis[0] + 1j * basis[1], False))
    for vector, is_even in candidates:
        own = space if space.kind == "mirror" else Fourier(space.modes, "even" if is_even else "ring")
        if is_even or own.kind == "ring":
            spectrum = np.zeros((len(at.state), harmonic + 1), complex)
            spectrum[: len(vector), harmonic] = _real_vector(vector) if is_even else vector
            roomy = own.resized(round(HEADROOM * own.size_for(at.setting, own.state_of(spectrum), TOLERANCE)))
            start = replace(at.on(roomy), speed=0.0 if is_even else float(speed))
            event = replace(origin, point=replace(origin.point, solution=start))
            yield from filter(None, [departure(family, event, _with_constrained(start, roomy.state_of(spectrum)))])


def _mode_across(event: Event) -> tuple[Solution, Array]:
    """The solution on a space that holds the critical mode, and the part of that mode across the old branch."""
    assert event.mode is not None and event.stretch is not None
    at, corrector, chord = event.point.solution, event.stretch.corrector, event.stretch.chord
    at, mode = at.on(corrector.near.space), _real_vector(event.mode)
    if event.is_odd:
        assert isinstance(at.space, Fourier)
        return at.on(at.space.unfolded()), np.pad(mode, [(0, 0), (at.space.modes + 1, 0)])
    along, across = corrector.scaled(chord), corrector.scaled(Direction(mode, 0.0, 0.0))
    return at, mode - chord.state * (along @ across) / (along @ along)


def departures_from(family: Family, event: Event, is_symmetric: bool) -> list[Departure] | None:
    """One for each side that is no mirror image of the other. None if a branch crosses, but cannot be reached."""
    if event.mode is None:
        return []
    at, space = event.point.solution, event.point.solution.space
    if isinstance(space, Fourier) and at.is_uniform and at.setting.model.is_homogeneous:
        at_first = at.on(event.stretch.corrector.near.space) if event.stretch else at
        assert isinstance(at_first.space, Fourier)
        harmonic = int(np.abs(at_first.space.spectrum(np.abs(event.mode) / at.sizes[:, None])).max(0).argmax())
        if harmonic and (event.kind == "branch" or space.kind != "mirror"):
            rest = at.means[: len(at.setting.model.fields)]
            matrix = Linearisation(at.setting.model).matrix(rest, harmonic * space.unit(at.setting))
            return list(itertools.islice(wave_departures(family, event, harmonic, matrix, is_symmetric), 1)) or None
    if event.kind != "branch":
        return []
    start, mode = _mode_across(event)
    origin = replace(event, point=replace(event.point, solution=start))
    is_absent = ~start.state.any(1)
    # Of a field that is absent, only the positive side has a meaning.
    mode = mode * (np.sign((mode @ start.space.averaging)[is_absent].sum()) or 1.0)
    sides = list(filter(None, (departure(family, origin, sense * mode) for sense in (1, -1))))
    if len(sides) == 2:
        first, second = (side.point.value - event.point.value for side in sides)
        outline = sides[1].point.solution.values(2 * start.space.size)[is_absent]
        is_negative = (outline.max(1) < -_SYMMETRIC * outline.min(1)).any()
        return sides[:1] if is_negative or abs(first - second) <= _SYMMETRIC * abs(first) else sides
    return sides or None


def is_same_point(family: Family, first: Point, second: Point, sizes: Array) -> bool:
    """`sizes` are the fields' largest along a branch through one of them."""
    norms, others = (point.solution.space.norms(point.solution.state) for point in (first, second))
    is_near = abs(first.value - second.value) < _SAME_POINT * family.scale(first.value)
    return is_near and bool((np.abs(norms - others) <= _SAME_FIELDS * others + _SAME_FIELDS**2 * sizes).all())


def has_reached(branches: list[Branch], family: Family, point: Point) -> bool:
    """Whether one of the branches ends at this special point."""
    ends = [(branch, sample.event) for branch in branches for sample in (branch.samples[0], branch.samples[-1])]
    return any(is_same_point(family, end.point, point, branch.sizes) for branch, end in ends if end)


def crossing_branches(follower: Follower, known: list[Branch], is_symmetric: bool) -> tuple[list[Branch], list[Event]]:
    """Those that cross the known ones, and the special points from which none could be followed."""
    found, failed = list[Branch](), list[Event]()
    for event in (event for branch in known for event in branch.events):
        if has_reached(found, follower.family, event.point):
            continue
        departures = departures_from(follower.family, event, is_symmetric)
        failed += [event] if departures is None else []
        found += map(follower.leaving, departures or ())
    return found, failed
