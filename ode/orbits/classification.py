"""Attractors and Lyapunov spectra of maps and flows, for one orbit or a grid of them.

The methods are in `orbit_loops` and `attractors`. A flow that explicit steps cannot follow is run again implicitly.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import BLOW_UP, TINY, Array
from ...core.matrices import eigenvalues
from ...models.formulas.expr import Expr
from ...models.model import Model
from ..equilibria.roots import polish
from ..integration.coordinates import LogCoordinates, typical_sizes
from ..integration.fields import compile_field
from ..kinetics import Kinetics
from .attractor_kinds import CHAOTIC, DIVERGENT, FIXED, PERIODIC, QUASIPERIODIC, UNSETTLED
from .attractors import DURATION, KIND, MEAN_TRACE, PERIOD, SPARE_FOLDINGS, VERDICTS, judge_orbits
from .loops import EXPONENT, LARGEST, LAST, LEAST, MAXIMA, MEAN, MOST, STATISTICS, TOO_FAST

#: Errors are absolute below this share of a field's start.
_ABSOLUTE_BELOW = 1e-3
#: Each thread gets about this many batches, to even out their load; a batch takes at most the second number of steps,
#: so that progress shows.
_BATCHES_PER_THREAD, _STEPS_PER_BATCH = 8, 2_000_000
#: An oscillation takes about 100 steps. With this many to a maximum, something other than the motion bounds them.
_STEPS_TO_A_MAXIMUM = 1500
#: Implicit steps are dearer but far longer, so fewer are taken.
_MOST_IMPLICIT_STEPS = 50_000
#: Against a field's size, how far an orbit at rest may stray. Over very long steps, rounding moves a conserved total.
_AT_REST = 1e-4
#: From that close, Newton's method needs no more than this.
_POLISHING_ITERATIONS = 5
#: A field survives above this share of its largest value.
_SURVIVES = 1e-8
#: Against the largest eigenvalue, an exponent that is rounding.
_ROUNDING = 1e-14
#: Against each field's size, how closely the extremes and means of two orbits on one attractor agree. The longer an
#: attractor takes to fill out, the wider the margin.
_BASIN_MARGINS, _APERIODIC_MARGIN = {FIXED: 1e-3, PERIODIC: 0.02}, 0.15
_SAME_PERIOD, _MOST_BASINS = 1e-4, 40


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


class _Tables(NamedTuple):
    """What the compiled loops fill in, with a row for each orbit."""

    verdicts: Array
    stats: Array
    samples: Array


@dataclass(frozen=True)
class _Job:
    """What all orbits of one call share."""

    model: Model
    sizes: Array
    samples: int
    longest_step: float
    threads: int
    progress: Callable[[float], None]

    def run(
        self, outputs: tuple[Expr, ...], starts: Array, parameters: Array, transient: int, steps: int, is_stiff: bool
    ) -> _Tables:
        field, (count, n) = compile_field(self.model, outputs), starts.shape
        tables = _Tables(
            np.zeros((count, len(VERDICTS))),
            np.zeros((count, len(STATISTICS), n)),
            np.full((count, n, self.samples), np.nan),
        )
        largest_batch = max(_STEPS_PER_BATCH // (steps + transient), 1)
        size = int(np.clip(count // (_BATCHES_PER_THREAD * self.threads), 1, largest_batch))
        constants, stop = field.constants(parameters), np.zeros(1)
        settings = (self.sizes, transient, steps, min(self.longest_step, BLOW_UP))

        def run_batch(first: int) -> int:
            rows = slice(first, first + size)
            inputs = (np.array(array[rows], float, order="C") for array in (starts, constants))
            results = (table[rows] for table in tables)
            judge_orbits(field.function, self.model.is_map, is_stiff, *inputs, *settings, *results, stop)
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
    states, found = polish(kinetics, last, kinetics.absent(last), parameters, _POLISHING_ITERATIONS)
    distances = np.abs([stats[:, LEAST] - states, stats[:, MOST] - states]).max(0)
    return found & (distances <= _AT_REST * sizes).all(1)


def _held_back(kinetics: Kinetics, parameters: Array, tables: _Tables, steps: int) -> Array:
    """Marks the orbits of a flow that explicit steps could not follow for long enough, as when it is stiff."""
    kind, stats = tables.verdicts[:, KIND], tables.stats
    slowest_foldings = np.abs(stats[:, EXPONENT]).min(1) * tables.verdicts[:, DURATION]
    too_short = (kind == FIXED) & (slowest_foldings < 1)
    too_short[too_short] = ~_is_at_rest(kinetics, parameters[too_short], stats[too_short])
    few_maxima = stats[:, MAXIMA].max(1) * _STEPS_TO_A_MAXIMUM < steps
    return too_short | (few_maxima & np.isin(kind, [QUASIPERIODIC, CHAOTIC, UNSETTLED]))


def _survivors(stats: Array) -> Array:
    return np.abs(stats[:, [LEAST, MOST]]).max(1) > _SURVIVES * stats[:, LARGEST]


def _mend_exponents(kinetics: Kinetics, logged: Array, parameters: Array, tables: _Tables) -> None:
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
        is_rounding = np.abs(values.real) < _ROUNDING * np.abs(values).max(1, keepdims=True)
        exponents[resting] = np.where(is_rounding, 0.0, values.real)


def _as_orbits(tables: _Tables, is_map: bool, steps: int, steps_taken: Array) -> Orbits:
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
    job = _Job(model, _ABSOLUTE_BELOW * typical_sizes(starts), samples, longest_step, threads, progress)
    if model.is_map:
        tables = job.run(expressions.rates + expressions.jacobian, starts, parameters, transient, steps, is_stiff=False)
        return _as_orbits(tables, model.is_map, steps, steps_taken)
    # The state moves in logarithms, but tangents keep the plain coordinates that define the exponents.
    chart = LogCoordinates(kinetics, starts.min(0))
    job = replace(job, sizes=chart.error_sizes(job.sizes))
    outputs = chart.rates + chart.expressed(expressions.jacobian)
    tables = job.run(outputs, starts, parameters, transient, steps, is_stiff=False)
    if (again := _held_back(kinetics, parameters, tables, steps)).any():
        transient, fewer = min(transient, _MOST_IMPLICIT_STEPS), min(steps, _MOST_IMPLICIT_STEPS)
        outputs, steps_taken[again] = chart.rates + chart.jacobian, fewer
        stiff = job.run(outputs, starts[again], parameters[again], transient, fewer, is_stiff=True)
        with np.errstate(invalid="ignore"):
            _mend_exponents(kinetics, chart.logged, parameters[again], stiff)
        for table, replacement in zip(tables, stiff, strict=True):
            table[again] = replacement
    return _as_orbits(tables, model.is_map, steps, steps_taken)


def basin_labels(orbits: Orbits) -> Array:
    """The same number for orbits that end on one attractor, the commonest first; -1 where there are too many."""
    # As [orbit, statistic, field].
    extents = np.nan_to_num(np.stack([orbits.least, orbits.most, orbits.mean], 1))
    sizes = np.abs(extents).max((0, 1)) + TINY
    periods, labels = np.nan_to_num(orbits.period), np.full(len(extents), -1)
    for label in range(_MOST_BASINS):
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
