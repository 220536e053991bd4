"""Search for the limit cycles at fixed parameters: each guess (`guesses`) is refined by shooting."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array, own_units
from ...models.model import Model
from ..equilibria.search import Equilibria, find_equilibria
from ..equilibria.stability import Equilibrium
from ..kinetics import Kinetics
from ..sizes import usual_nonlinear_sizes
from .guesses import close_returns, ellipses_around, guesses_around
from .shooting import CLOSED, LOG_PERIOD, SEGMENTS, Cycle, Shooting, period_of

#: A chaotic flow has infinitely many, so the search ends with this many.
_MAX_CYCLES = 30
#: Of those that are to be continued, since only a few branches can be.
_MAX_TO_CONTINUE = 5
#: An orbit that closes is no equilibrium if its amplitude exceeds this.
_MIN_AMPLITUDE = 1e-3
#: With a second multiplier this close to 1, an orbit belongs to a continuous family.
_NEUTRAL = 1e-7
#: A solution may trace its cycle m times. It is enough to try the primes, and no guess leads to a hundred laps.
_REPEATS = [m for m in range(2, 100) if all(m % factor for factor in range(2, m))]
#: It does so if it returns this closely, relative to its amplitude, after 1/m of its period. That is as
#: closely as the gaps of all its segments together allow.
_RETURNED = SEGMENTS * CLOSED
#: Cycles are the same if their periods agree to this share,
_SAME_PERIOD = 1e-6
#: and their extremes to this share of their ranges.
_SAME_EXTREMES = 1e-4
#: An unconfirmed period this close to a whole multiple of a known one is that cycle.
_WHOLE_LAPS = 1e-4
#: The time steps allowed for a segment of an ellipse. One that needs more has strayed far from any cycle like it.
_STEPS_ON_ELLIPSE = 3000
#: False equilibria come in crowds, and the paths around each take seconds. More doubtful ones than this are skipped.
_MAX_DOUBTFUL = 4
_NO_EQUILIBRIUM = (
    "no reliable equilibrium was found to seek cycles around, so some may be missing. If you expect one, give a start "
    "near it in a table [initial]"
)


class _Guess(NamedTuple):
    shooting: Shooting
    z: Array
    #: Whether it is a piece of a trajectory, and no mere ellipse.
    is_traced: bool = True


class Solved(NamedTuple):
    cycle: Cycle
    #: The equations of which z is the solution.
    shooting: Shooting
    z: Array


@dataclass
class Cycles:
    solved: list[Solved] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The negative equilibria about which no cycle was sought, one to a row.
    hidden: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def found(self) -> list[Cycle]:
        return [own.cycle for own in self.solved]


def _closes(shooting: Shooting, z: Array) -> bool:
    """A guess whose ends meet is a cycle, whether or not Newton's method confirms it."""
    if not shooting.amplitude(z) > _MIN_AMPLITUDE:
        return False
    nodes = shooting.nodes(z)
    gaps = shooting.carry(nodes, period_of(z) / SEGMENTS) - np.roll(nodes, -1, 0)
    return shooting.is_closed(z, gaps)


def _traced_once(shooting: Shooting, z: Array) -> bool:
    nodes = shooting.nodes(z)
    for times in _REPEATS:
        node, part = divmod(SEGMENTS / times, 1)
        place = shooting.carry(nodes[int(node)], part * period_of(z) / SEGMENTS)
        if np.abs((place - nodes[0]) / shooting.units).max() < _RETURNED * shooting.amplitude(z):
            return False
    return True


class _Collector:
    """Refines guesses, and keeps each cycle once."""

    def __init__(self, sizes: Array) -> None:
        self.found: list[Solved] = []
        self._sizes, self._has_family = sizes, False
        #: The periods of orbits that close, but on which Newton's method fails.
        self._unconfirmed: list[float] = []

    def offer(self, shooting: Shooting, guess: Array, is_traced: bool) -> None:
        if not np.isfinite(guess).all() or self._is_known(shooting, guess):
            return
        z = (shooting if is_traced else shooting.limited_to(_STEPS_ON_ELLIPSE)).refine(guess)
        if z is None:
            closing = [pair for pair in (shooting.backwards(guess), (shooting, guess)) if is_traced and _closes(*pair)]
            if not closing:
                return
            shooting, guess = closing[0]
            z = shooting.refine(guess)
        if z is None:
            self._unconfirmed.append(period_of(guess))
        elif np.abs(shooting.multipliers(z) - 1).min() < _NEUTRAL:
            self._has_family = True
        elif not self._is_known(shooting, z) and _traced_once(shooting, z):
            self.found.append(Solved(shooting.describe(z), shooting, z))

    def _is_known(self, shooting: Shooting, z: Array) -> bool:
        alike = [own.cycle for own in self.found if abs(own.z[LOG_PERIOD] - z[LOG_PERIOD]) < _SAME_PERIOD]
        if not alike:
            return False
        cycle = shooting.outline(z)
        margin = _SAME_EXTREMES * (cycle.most - cycle.least) + SOLVER_NOISE * self._sizes
        return any((np.abs([old.most - cycle.most, old.least - cycle.least]) <= margin).all() for old in alike)

    def warnings(self) -> list[str]:
        """About closed orbits that cannot be listed."""
        if self._has_family:
            return ["some closed orbits form a continuous family, as about a centre; those are not limit cycles"]
        laps = np.divide.outer(self._unconfirmed, [own.cycle.period for own in self.found])
        missed = np.array(self._unconfirmed)[~(np.abs(laps - laps.round()) < _WHOLE_LAPS).any(1)]
        if not len(missed):
            return []
        return [
            f"a trajectory closes after about {missed.min():.6g}, but could not be confirmed as a cycle: the flow may "
            "be too stiff, or have a jump. Look at it with mottle simulate"
        ]


def _guesses(
    kinetics: Kinetics, points: list[Equilibrium], starts: list[Array], sizes: Array, index: int | None
) -> Iterator[_Guess]:
    vary = None if index is None else (index, None)
    for point in points:
        is_present = ~kinetics.factored | (point.state != 0)
        if is_present[kinetics.expressions.free].sum() > 1:
            shooting = Shooting(kinetics, point.state, sizes, vary)
            yield from (_Guess(shooting, z) for z in guesses_around(shooting, point, will_continue=index is not None))
            yield from (_Guess(shooting, z, is_traced=False) for z in ellipses_around(shooting, point))
    for inside in [sizes, *starts]:
        shooting = Shooting(kinetics, inside, sizes, vary)
        yield from (_Guess(shooting, z) for z in close_returns(shooting, shooting.place_of(inside), direction=1))


def find_cycles(
    model: Model,
    start: Array | None = None,
    negative_too: bool = False,
    index: int | None = None,
    equilibria: Equilibria | None = None,
) -> Cycles:
    """`index` is that of a parameter along which the cycles are to be continued. The `equilibria` may be known."""
    assert not model.is_map
    kinetics = Kinetics(model)
    if len(kinetics.expressions.free) < 2:
        return Cycles()
    # Without a factored field the variables are hardly densities, and cycles may surround negative states.
    equilibria, negative_too = equilibria or find_equilibria(model), negative_too or not kinetics.factored.any()
    points, starts = equilibria.listed(negative_too), [] if start is None else [start]
    # A diagram passes on no warning, since it is usual for part of its range to have no equilibrium.
    is_doubtful = index is None and equilibria.may_all_be_spurious
    if is_doubtful and len(equilibria.isolated) > _MAX_DOUBTFUL:
        points = []
    states = np.reshape([point.state for point in points], (-1, kinetics.size))
    sizes = own_units(np.abs([usual_nonlinear_sizes(kinetics, states), *states, *starts]).max(0))
    collector = _Collector(sizes)
    with np.errstate(all="ignore"):
        for guess in _guesses(kinetics, points, starts, sizes, index):
            collector.offer(*guess)
            if len(collector.found) == (_MAX_CYCLES if index is None else _MAX_TO_CONTINUE):
                break
        warnings = collector.warnings()
    has_none = index is None and not equilibria.isolated and equilibria.continuum is None
    if is_doubtful or (has_none and not collector.found):
        warnings.append(_NO_EQUILIBRIUM)
    return Cycles(sorted(collector.found, key=lambda own: own.cycle.period), warnings, equilibria.hidden(negative_too))
