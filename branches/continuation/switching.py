"""Leaving a special point along its critical mode, onto the branch that crosses there."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import SQRT_EPSILON, Array
from ...core.solvers.linear import assembled
from ...models.linear import Linearisation
from ...pde.base.discretisation import BRANCH_TOLERANCE
from ...pde.spectral.galerkin import FourierSeries
from ..solutions.solution import Solution
from ..solutions.solving import GOAL, HEADROOM
from .branch import Branch, BranchTracer, Departure
from .curve import BranchCurve, BranchPoint, change_of_state, curve_near, curve_of
from .families import Family
from .special_points import SpecialPoint

#: The first point's distance from the special one, in steps.
_FIRST_DISTANCE = 0.04
#: The factor by which that, or the unit of an absent field, changes from one attempt to the next.
_CHANGE = 4
#: So many attempts cover 24 decades of that unit on either side of 1.
_MAX_ATTEMPTS = 40
#: The first point's value lies within this share of a step, so that no special point is passed over.
_MAX_SHIFT = 2e-3
#: Values within this share of a step cannot be told apart on the spaces of a branch.
_SAME_VALUE = 1e-4
#: Beside a pitchfork the fields change with the root of the value, so their sizes then agree only to this share.
_SAME_FIELDS = _SAME_VALUE**0.5
#: Both sides are mirror images if their values differ by less than this share of their shift.
_SYMMETRIC = 0.02


def _first_point(curve: BranchCurve, origin: BranchPoint, mode: Array) -> tuple[BranchCurve, BranchPoint, float] | None:
    """With the curve in whose units it lies at the distance that is returned."""
    distance, is_absent = _FIRST_DISTANCE, ~origin.solution.state.any(1) & mode.any(1)
    has_unit, best = not is_absent.any(), None
    low, high = curve.family.span
    for _ in range(_MAX_ATTEMPTS):
        step = distance * change_of_state(mode) / curve.length_of(change_of_state(mode))
        found = curve.correct(origin.z + step, step)
        shift = abs(found.value - origin.value) / curve.value_scale if found else np.inf
        is_good = found is not None and shift < _MAX_SHIFT and low <= found.value <= high
        if found and is_good:
            best = curve, found, distance
        # Absent fields have no unit, so they grow until the value has moved.
        if distance < SQRT_EPSILON or (best and (has_unit or not is_good or shift > _SAME_VALUE)):
            break
        if has_unit:
            distance /= _CHANGE
        else:
            factor = _CHANGE if is_good else 1 / _CHANGE
            curve = replace(curve, sizes=np.where(is_absent, factor, 1.0) * curve.sizes)
    return best


def departure(family: Family, origin: SpecialPoint, mode: Array) -> Departure | None:
    at = origin.point
    curve = curve_near(family, at.solution, at.value, at.on_infinite_line)
    if (found := _first_point(curve, at, mode)) is None:
        return None
    curve, point, distance = found
    return Departure(origin, point, distance, np.where(at.solution.state.any(1), 0.0, curve.sizes))


def _real_vector(vector: Array) -> Array:
    return (vector / vector.flat[np.abs(vector).argmax()]).real


def with_constrained(at: Solution, mode: Array) -> Array:
    """The mode of the other fields, with what it makes of the constrained ones."""
    own = len(at.setting.model.fields) * at.space.size
    if own == mode.size:
        return mode
    rows, free = assembled(at.space.jacobian(at.setting, at.state, at.velocity))[own:], mode.ravel()[:own]
    return np.append(free, np.linalg.lstsq(rows[:, own:], -rows[:, :own] @ free)[0]).reshape(mode.shape)


def wave_departures(
    family: Family, origin: SpecialPoint, harmonic: int, matrix: Array, is_symmetric: bool
) -> Iterator[Departure]:
    """From a uniform state, where this harmonic is neutral. `matrix` is J(k); the candidates come best first."""
    at, space = origin.point.solution, origin.point.solution.space
    assert isinstance(space, FourierSeries)
    values, vectors = np.linalg.eig(matrix)
    # Unlike the largest entry, the Perron root of |J| does not depend on the fields' units.
    close = GOAL * np.abs(np.linalg.eigvals(np.abs(matrix))).max()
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
        own = space if space.kind == "mirror" else FourierSeries(space.modes, "even" if is_even else "ring")
        if is_even or own.kind == "ring":
            spectrum = np.zeros((len(at.state), harmonic + 1), complex)
            spectrum[: len(vector), harmonic] = _real_vector(vector) if is_even else vector
            roomy = own.resized(round(HEADROOM * own.size_for(at.setting, own.state_of(spectrum), BRANCH_TOLERANCE)))
            start = replace(at.on(roomy), velocity=np.array([0.0 if is_even else speed, 0.0]))
            event = replace(origin, point=origin.point.with_solution(start))
            yield from filter(None, [departure(family, event, with_constrained(start, roomy.state_of(spectrum)))])


def _mode_across(event: SpecialPoint) -> tuple[Solution, Array]:
    """The solution on a space that holds the critical mode, and the part of that mode across the old branch."""
    assert event.mode is not None and event.segment is not None
    at, curve, chord = event.point.solution, curve_of(event.segment), event.segment.chord
    at, mode = at.on(curve.near.space), _real_vector(event.mode)
    if event.is_odd:
        assert isinstance(at.space, FourierSeries)
        return at.on(at.space.unfolded()), np.pad(mode, [(0, 0), (at.space.modes + 1, 0)])
    along, across = chord / event.segment.scales, change_of_state(mode) / event.segment.scales
    return at, mode - curve.state_in(chord) * (along @ across) / (along @ along)


def departures_from(family: Family, event: SpecialPoint, is_symmetric: bool) -> list[Departure] | None:
    """One for each side that is no mirror image of the other. None if a branch crosses, but cannot be reached."""
    if event.mode is None:
        return []
    at, space = event.point.solution, event.point.solution.space
    if isinstance(space, FourierSeries) and at.is_uniform and at.setting.model.is_homogeneous:
        at_first = at.on(curve_of(event.segment).near.space) if event.segment else at
        assert isinstance(at_first.space, FourierSeries)
        harmonic = int(np.abs(at_first.space.spectrum(np.abs(event.mode) / at.sizes[:, None])).max(0).argmax())
        if harmonic and (event.kind == "branch" or space.kind != "mirror"):
            equilibrium = at.means[: len(at.setting.model.fields)]
            matrix = Linearisation(at.setting.model).matrix(equilibrium, harmonic * space.unit(at.setting))
            return list(itertools.islice(wave_departures(family, event, harmonic, matrix, is_symmetric), 1)) or None
    if event.kind != "branch":
        return []
    start, mode = _mode_across(event)
    origin = replace(event, point=event.point.with_solution(start))
    is_absent = ~start.state.any(1)
    # Of a field that is absent, only the positive side has a meaning.
    mode = mode * (np.sign((mode @ start.space.one)[is_absent].sum()) or 1.0)
    sides = list(filter(None, (departure(family, origin, sense * mode) for sense in (1, -1))))
    if len(sides) == 2:
        first, second = (side.point.value - event.point.value for side in sides)
        outline = sides[1].point.solution.values().reshape(len(start.state), -1)[is_absent]
        is_negative = (outline.max(1) < -_SYMMETRIC * outline.min(1)).any()
        return sides[:1] if is_negative or abs(first - second) <= _SYMMETRIC * abs(first) else sides
    return sides or None


def is_same_point(family: Family, first: BranchPoint, second: BranchPoint, sizes: Array) -> bool:
    """`sizes` are the fields' largest along a branch through one of them."""
    norms, others = first.solution.norms, second.solution.norms
    is_near = abs(first.value - second.value) < _SAME_VALUE * family.scale(first.value)
    return is_near and bool((np.abs(norms - others) <= _SAME_FIELDS * others + _SAME_FIELDS**2 * sizes).all())


def has_reached(branches: list[Branch], family: Family, point: BranchPoint) -> bool:
    """Whether one of the branches ends at this special point."""
    ends = [(branch, sample.event) for branch in branches for sample in (branch.samples[0], branch.samples[-1])]
    return any(is_same_point(family, end.point, point, branch.sizes) for branch, end in ends if end)


def crossing_branches(
    tracer: BranchTracer, known: list[Branch], is_symmetric: bool
) -> tuple[list[Branch], list[SpecialPoint]]:
    """Those that cross the known ones, and the special points from which none could be followed."""
    found, failed = list[Branch](), list[SpecialPoint]()
    for event in (event for branch in known for event in branch.events):
        if has_reached(found, tracer.family, event.point):
            continue
        departures = departures_from(tracer.family, event, is_symmetric)
        failed += [event] if departures is None else []
        found += map(tracer.leaving, departures or ())
    return found, failed
