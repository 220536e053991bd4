"""Attractors and Lyapunov spectra of maps and flows, for one orbit or a grid of them.

The methods are in `lyapunov` and `attractors`. A flow that explicit steps cannot follow is run again implicitly.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import BLOW_UP, ROUNDING, TINY, Array
from ...core.matrices import eigenvalues
from ...models.formulas.expr import Expr
from ...models.model import Model
from ..equilibria.roots import POLISHING_ITERATIONS, polish
from ..integration.coordinates import ABSOLUTE_BELOW, LogCoordinates, typical_sizes
from ..integration.vector_field import VectorField
from ..kinetics import Kinetics
from .attractor_kinds import CHAOTIC, DIVERGENT, FIXED, PERIODIC, QUASIPERIODIC, UNSETTLED
from .attractors import DURATION, KIND, MEAN_TRACE, PERIOD, SPARE_FOLDINGS, VERDICTS, judge_orbits, scratch_arrays
from .lyapunov import EXPONENT, LARGEST, LAST, LEAST, MAXIMA, MEAN, MOST, STATISTICS, TOO_FAST

#: Each thread gets about this many batches of orbits, to even out their load.
_BATCHES_PER_THREAD = 8
#: A batch takes at most this many steps, so that progress shows.
_STEPS_PER_BATCH = 2_000_000
#: An oscillation takes about 100 steps. With this many to a maximum, something other than the motion bounds them.
_STEPS_TO_A_MAXIMUM = 1500
#: Implicit steps are dearer but far longer, so fewer are taken.
_MAX_IMPLICIT_STEPS = 50_000
#: An orbit at rest may stray by this share of a field's size: over very long steps, rounding moves a conserved total.
_AT_REST = 1e-4
#: A field survives above this share of its largest value.
_SURVIVES = 1e-8
#: How closely the extremes and means of two orbits on one attractor agree, relative to each field's size.
_BASIN_MARGINS = {FIXED: 1e-3, PERIODIC: 0.02}
#: An aperiodic attractor takes long to fill out, and needs a wider margin.
_APERIODIC_MARGIN = 0.15
#: The periods of two orbits on one attractor agree to this share.
_SAME_PERIOD = 1e-4
#: A conservative system has as many "basins" as starts, so only this many are told apart.
_MAX_BASINS = 40


@dataclass(frozen=True)
class Orbits:
    """One orbit to a row. Values that do not apply are NaN."""

    #: Indices into ATTRACTORS.
    kind: Array
    period: Array
    #: Per step for a map and per unit of time for a flow, largest first.
    lyapunov: Array
    mean: Array
    least: Array
    most: Array
    last: Array
    survives: Array
    repelling: Array
    mean_step: Array
    #: [row, field, sample]: a map's last values, or a flow's last maxima.
    samples: Array


class _OrbitTables(NamedTuple):
    """What the compiled loops fill in, with a row for each orbit."""

    verdicts: Array
    stats: Array
    samples: Array


@dataclass(frozen=True)
class _OrbitRunner:
    """What all orbits of one call share."""

    model: Model
    sizes: Array
    samples: int
    longest_step: float
    threads: int
    progress: Callable[[float], None]

    def run(
        self, outputs: tuple[Expr, ...], starts: Array, parameters: Array, transient: int, steps: int, is_stiff: bool
    ) -> _OrbitTables:
        count, n = starts.shape
        tables = _OrbitTables(
            np.zeros((count, len(VERDICTS))),
            np.zeros((count, len(STATISTICS), n)),
            np.full((count, n, self.samples), np.nan),
        )
        largest_batch = max(_STEPS_PER_BATCH // (steps + transient), 1)
        size = int(np.clip(count // (_BATCHES_PER_THREAD * self.threads), 1, largest_batch))
        constants, stop = VectorField(self.model, outputs).constants(parameters), np.zeros(1)
        settings = self.model.is_map, is_stiff, self.sizes, int(transient), int(steps), stop

        def run_batch(first: int) -> int:
            rows, scratch = slice(first, first + size), scratch_arrays(n, min(self.longest_step, BLOW_UP))
            judge = VectorField(self.model, outputs).given_to(judge_orbits, *scratch, *settings)
            inputs = (np.array(array[rows], float, order="C") for array in (starts, constants))
            judge(*inputs, *(table[rows] for table in tables))
            return first + size

        pool = ThreadPoolExecutor(self.threads)
        try:
            for batch in [pool.submit(run_batch, first) for first in range(0, count, size)]:
                while not wait([batch], limits.POLL_SECONDS).done:
                    pass
                self.progress(min(batch.result() / count, 1.0))
        finally:
            stop[0] = 1
            pool.shutdown(cancel_futures=True)
        return tables


def _is_at_rest(kinetics: Kinetics, parameters: Array, stats: Array) -> Array:
    """Marks the orbits that stay next to an equilibrium, and have not merely moved too little to tell."""
    last, sizes = np.nan_to_num(stats[:, LAST]), stats[:, LARGEST]
    states, found = polish(kinetics, last, kinetics.absent(last), parameters, POLISHING_ITERATIONS)
    distances = np.abs([stats[:, LEAST] - states, stats[:, MOST] - states]).max(0)
    return found & (distances <= _AT_REST * sizes).all(1)


def _seems_stiff(kinetics: Kinetics, parameters: Array, tables: _OrbitTables, steps: int) -> Array:
    """Marks the orbits of a flow that explicit steps could not follow for long enough, as when it is stiff."""
    kind, stats = tables.verdicts[:, KIND], tables.stats
    slowest_foldings = np.abs(stats[:, EXPONENT]).min(1) * tables.verdicts[:, DURATION]
    too_short = (kind == FIXED) & (slowest_foldings < 1)
    too_short[too_short] = ~_is_at_rest(kinetics, parameters[too_short], stats[too_short])
    few_maxima = stats[:, MAXIMA].max(1) * _STEPS_TO_A_MAXIMUM < steps
    return too_short | (few_maxima & np.isin(kind, [QUASIPERIODIC, CHAOTIC, UNSETTLED]))


def _survivors(stats: Array) -> Array:
    return np.abs(stats[:, [LEAST, MOST]]).max(1) > _SURVIVES * stats[:, LARGEST]


def _correct_exponents(kinetics: Kinetics, logged: Array, parameters: Array, tables: _OrbitTables) -> None:
    """Implicit steps pass over fast decay. One such exponent follows from Liouville's formula; several are NaN."""
    verdicts, stats, _ = tables
    exponents, too_fast = stats[:, EXPONENT], stats[:, TOO_FAST] > 0
    rest = verdicts[:, MEAN_TRACE] - np.where(too_fast, 0.0, exponents).sum(1)
    exponents[:] = np.where(too_fast, np.where(too_fast.sum(1) == 1, rest, np.nan)[:, None], exponents)
    # Their tangents are those of the logarithms, which give other exponents where a density dies out.
    exponents[(logged & ~_survivors(stats)).any(1)] = np.nan
    if not kinetics.model.uses("t"):
        kind = verdicts[:, KIND]
        kind[(kind != DIVERGENT) & _is_at_rest(kinetics, parameters, stats)] = FIXED
        resting = kind == FIXED
        values = eigenvalues(kinetics.jacobian(stats[resting, LAST], parameters[resting]))
        is_rounding = np.abs(values.real) < ROUNDING * np.abs(values).max(1, keepdims=True)
        exponents[resting] = np.where(is_rounding, 0.0, values.real)


def _as_orbits(tables: _OrbitTables, is_map: bool, steps: int, steps_taken: Array) -> Orbits:
    verdicts, stats, samples = tables
    kind, duration = verdicts[:, KIND].astype(np.int8), verdicts[:, DURATION]
    stats[kind == DIVERGENT], samples[kind == DIVERGENT] = np.nan, np.nan
    # Only an exact hit, or a density that has underflowed to zero, stays on an unstable solution.
    foldings = np.fmax.reduce(stats[:, EXPONENT], 1) * duration
    repelling = np.isin(kind, [FIXED, PERIODIC]) & (foldings > SPARE_FOLDINGS + np.log(steps))
    if len(kind) > 1:
        kind[repelling] = UNSETTLED
    resting = kind == FIXED
    samples[resting] = stats[resting, LAST, :, None]
    for row in (MEAN, LEAST, MOST):
        stats[resting, row] = stats[resting, LAST]
    has_period = np.isin(kind, [FIXED, PERIODIC] if is_map else [PERIODIC])
    return Orbits(
        kind=kind,
        period=np.where(has_period, verdicts[:, PERIOD], np.nan),
        lyapunov=-np.sort(-stats[:, EXPONENT]),
        mean=stats[:, MEAN],
        least=stats[:, LEAST],
        most=stats[:, MOST],
        last=stats[:, LAST],
        survives=_survivors(stats),
        repelling=repelling,
        mean_step=duration / steps_taken,
        samples=samples,
    )


def follow_orbits(
    model: Model,
    starts: Array,
    parameters: Array,
    transient: int,
    steps: int,
    samples: int = 0,
    longest_step: float = np.inf,
    threads: int = 1,
    progress: Callable[[float], None] = lambda share: None,
) -> Orbits:
    """For a flow, `transient` and `steps` count adaptive steps, about 100 to an oscillation."""
    assert not model.uses("x", "y")
    kinetics, steps_taken = Kinetics(model), np.full(len(starts), steps)
    expressions = kinetics.expressions
    runner = _OrbitRunner(model, ABSOLUTE_BELOW * typical_sizes(starts), samples, longest_step, threads, progress)
    if model.is_map:
        tables = runner.run(
            expressions.rates + expressions.jacobian, starts, parameters, transient, steps, is_stiff=False
        )
        return _as_orbits(tables, model.is_map, steps, steps_taken)
    # The state moves in logarithms, but tangents keep the plain coordinates that define the exponents.
    chart = LogCoordinates(kinetics, starts.min(0))
    runner = replace(runner, sizes=chart.error_sizes(runner.sizes))
    outputs = chart.rates + chart.expressed(expressions.jacobian)
    tables = runner.run(outputs, starts, parameters, transient, steps, is_stiff=False)
    if (again := _seems_stiff(kinetics, parameters, tables, steps)).any():
        transient, fewer = min(transient, _MAX_IMPLICIT_STEPS), min(steps, _MAX_IMPLICIT_STEPS)
        outputs, steps_taken[again] = chart.rates + chart.jacobian, fewer
        stiff = runner.run(outputs, starts[again], parameters[again], transient, fewer, is_stiff=True)
        with np.errstate(invalid="ignore"):
            _correct_exponents(kinetics, chart.logged, parameters[again], stiff)
        for table, replacement in zip(tables, stiff, strict=True):
            table[again] = replacement
    return _as_orbits(tables, model.is_map, steps, steps_taken)


def basin_labels(orbits: Orbits) -> Array:
    """The same number for orbits that end on one attractor, the commonest first; -1 where there are too many."""
    # As [orbit, statistic, field].
    extents = np.nan_to_num(np.stack([orbits.least, orbits.most, orbits.mean], 1))
    sizes = np.abs(extents).max((0, 1)) + TINY
    periods, labels = np.nan_to_num(orbits.period), np.full(len(extents), -1)
    for label in range(_MAX_BASINS):
        left = np.flatnonzero(labels < 0)
        if not len(left):
            break
        first = left[np.argmin(orbits.kind[left])]
        margin = _BASIN_MARGINS.get(int(orbits.kind[first]), _APERIODIC_MARGIN)
        alike = orbits.kind[left] == orbits.kind[first]
        alike &= np.abs(periods[left] - periods[first]) <= _SAME_PERIOD * periods[first]
        alike &= (np.abs(extents[left] - extents[first]) <= margin * sizes).all((1, 2))
        labels[left[alike]] = label
    ranks = np.argsort(np.argsort(-np.bincount(labels[labels >= 0]), kind="stable"))
    return np.where(labels >= 0, ranks[labels], -1)
