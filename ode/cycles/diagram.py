"""All branches of limit cycles in a range: those from Hopf points, and those that only a search finds.

Cycles are also born at saddle-nodes on an invariant circle, at homoclinic orbits, in pairs, and outside the range. So
the search for cycles runs at samples of the parameter, and each cycle that no known branch holds is continued.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array, Span, own_units
from ...models.model import Model
from ..bifurcations.diagram import Diagram
from ..bifurcations.indicators import Hopf
from ..equilibria.search import find_equilibria_of_samples
from ..kinetics import Kinetics
from ..sizes import usual_nonlinear_sizes
from .branches import MAX_TIME_STEPS, CycleBranch, HopfPoint, branch_from_hopf, branch_through
from .search import Solved, find_cycles
from .shooting import VALUE, Shooting

#: A branch has ended at a Hopf point within this sum of relative distances in the parameter and the period.
_SAME_HOPF = 0.1
#: The shares of the range at which cycles are sought. They are uneven, so that none is a round number.
_SEARCHED_SHARES = (0.013, 0.149, 0.287, 0.431, 0.569, 0.713, 0.851, 0.987)
#: Special points that lie closer than this share of the range get no search between them.
_NARROWEST_GAP = 1e-4
#: A chaotic flow has infinitely many branches, so at most this many are taken from the search.
_MAX_SEARCHED_BRANCHES = 6


@dataclass
class CycleDiagram:
    branches: list[CycleBranch] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _from_hopf_points(model: Model, index: int, span: Span, diagram: Diagram) -> tuple[list[CycleBranch], list[float]]:
    """Also the values at which no branch could be started."""
    kinetics, branches, failed = Kinetics(model), [], []
    waiting = [
        HopfPoint(point.value, point.state, point.normal_form.omega)
        for point in diagram.points
        if isinstance(point.normal_form, Hopf)
    ]
    if not waiting:
        return [], []
    largest = np.abs([point.state for point in diagram.points]).max(0)
    sizes = own_units(np.maximum(largest, usual_nonlinear_sizes(kinetics, *diagram.equilibria(model, index))))
    while waiting:
        onset = waiting.pop(0)
        branch = branch_from_hopf(Shooting(kinetics, onset.state, sizes, (index, span)), onset, span)
        if branch is None:
            failed.append(onset.value)
        elif branch.cycles:
            branches.append(branch)
            if branch.ends[1] == "hopf" and waiting:
                _drop_other_end(waiting, branch, span)
    return branches, failed


def _drop_other_end(waiting: list[HopfPoint], branch: CycleBranch, span: Span) -> None:
    """The same branch must not be followed again from there."""
    value, period = branch.values[-1], branch.cycles[-1].period
    gaps = [
        abs(other.value - value) / np.ptp(span) + abs(np.log(period * other.omega / 2 / np.pi)) for other in waiting
    ]
    if min(gaps) < _SAME_HOPF:
        waiting.pop(int(np.argmin(gaps)))


def _searched_values(own: float, span: Span, diagram: Diagram) -> list[float]:
    """Samples of the range and the model's own value, with at least one between any two bifurcations."""
    low, high = span
    values = [low + share * (high - low) for share in _SEARCHED_SHARES]
    cuts = [low, *(point.value for point in diagram.points if point.kind != "node-focus"), high]
    if low < own < high and min(abs(own - cut) for cut in cuts) > _NARROWEST_GAP * (high - low):
        values.append(own)
    for left, right in itertools.pairwise(cuts):
        if right - left > _NARROWEST_GAP * (high - low) and not any(left < value < right for value in values):
            values.append((left + right) / 2)
    return values


def _overlap(first: CycleBranch, second: CycleBranch) -> bool:
    def holds_middle(branch: CycleBranch, other: CycleBranch) -> bool:
        middle = len(other.points) // 2
        return branch.holds(other.values[middle], other.cycles[middle])

    return holds_middle(first, second) or holds_middle(second, first)


def _with_branch(branches: list[CycleBranch], new: CycleBranch) -> list[CycleBranch]:
    """A cycle just beyond the end of a known branch leads along that branch again. The longer of the two is kept."""
    for i, old in enumerate(branches):
        if _overlap(old, new):
            return [*branches[:i], max(old, new, key=lambda branch: len(branch.points)), *branches[i + 1 :]]
    return [*branches, new]


def _searched(
    model: Model, index: int, values: list[float], start: Array | None, negative_too: bool
) -> list[tuple[float, Solved]]:
    """Stable cycles first, and then short ones."""
    samples = [model.with_parameter(index, value) for value in values]
    found = [
        (value, solved)
        for value, sample, equilibria in zip(values, samples, find_equilibria_of_samples(samples), strict=True)
        for solved in find_cycles(sample, start, negative_too, index, equilibria).solved
    ]
    return sorted(found, key=lambda entry: (not entry[1].cycle.stable, entry[1].cycle.period))


@np.errstate(all="ignore")
def cycle_diagram(
    model: Model, index: int, span: Span, diagram: Diagram, start: Array | None, negative_too: bool
) -> CycleDiagram:
    """`diagram` is that of the equilibria, and `start` a state from which a trajectory is tried too."""
    name, notes, followed, steps = model.parameter_names[index], [], 0, 0
    branches, failed = _from_hopf_points(model, index, span, diagram)
    values = _searched_values(model.parameter_values[index], span, diagram)
    for value, (cycle, shooting, z) in _searched(model, index, values, start, negative_too):
        if any(branch.holds(value, cycle) for branch in branches):
            continue
        if followed == _MAX_SEARCHED_BRANCHES or (steps > MAX_TIME_STEPS and not cycle.stable):
            notes.append(
                f"there are further cycles, such as one of period {cycle.period:.6g} at {name} = {value:.6g}, whose "
                "branches were not followed. List those at one value with mottle cycles"
            )
            break
        free = shooting.along(span)
        if branch := branch_through(free, np.append(z[:VALUE], value), span):
            branches = _with_branch(branches, branch)
        else:
            failed.append(value)
        followed, steps = followed + 1, steps + free.steps_taken - shooting.steps_taken
    failed += [b.values[at] for b in branches for at, end in zip((0, -1), b.ends, strict=True) if end == "stuck"]
    warnings = [f"a branch of cycles could not be followed beyond {name} = {value:.6g}" for value in failed]
    return CycleDiagram(branches, notes, list(dict.fromkeys(warnings)))
