"""One solution to full accuracy, with its checked spectrum."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .eigenvalues import Pencil, every, rightmost
from .newton import MOST_UNKNOWNS, largest_size, resolved, solved
from .spaces import Solution
from .stability import Peak, Stability

#: The tolerance for a series. Cells, or a spectrum, are refined until they change by less than the second share.
_TOLERANCE, _GOAL = 1e-9, 1e-7
#: The factor from one space to the next, and the most such steps.
_FINER, _MOST_REFINEMENTS = 1.5, 6
#: A mode that its space holds to this share gives its eigenvalue to about the square of that.
_HELD_MODE = 1e-5
#: The eigenvalues that are given, and the relative precision of their real parts.
LISTED, _PRECISION = 8, 1e-8
#: Up to so many unknowns, the QR method checks that none was missed.
_CHECKED_UP_TO = 700
#: The steps from the Bloch number 0 to 1/2, and those for more unknowns than the last number.
_BLOCH_STEPS, _FEWER_STEPS, _MANY_UNKNOWNS = 16, 8, 1200
#: If the sideband grows, the first step is also halved so often.
_HALVINGS = 5
_BLOCH_TOLERANCE = 1e-4
#: Against the typical rate, the growth rate against which a smaller one's error is measured.
_LEAST_RATE = 1e-3
#: Against the typical rate, the distance within which the QR method's eigenvalue is one that is known.
_KNOWN = 1e-6


@dataclass(frozen=True)
class Spectrum:
    solution: Solution
    #: On its own domain, without the neutral ones of shifts and totals.
    eigenvalues: Array
    growth: float
    stable: bool
    #: Whether the leading one is zero up to rounding.
    is_marginal: bool
    #: The relative errors of the fields, and of the leading eigenvalue.
    error: float
    spectral_error: float
    #: Whether ever shorter waves grow.
    is_ill_posed: bool
    #: On the line: the fastest Bloch number; the samples of them, and the leading eigenvalues at each.
    fastest: float | None = None
    blochs: Array | None = None
    bands: Array | None = None


def _from_right(values: Array) -> Array:
    return values[np.lexsort((-values.imag, -values.real))]


def _checked(pencil: Pencil, rate: float, values: Array) -> Array:
    if len(pencil.matrix) > _CHECKED_UP_TO:
        return values
    whole = every(pencil, rate)[: len(values)]
    is_known = np.abs(whole[:, None] - np.append(values, values.conj())).min(1) < _KNOWN * (rate + np.abs(whole))
    return values if is_known.all() else whole


def _at_home(stability: Stability) -> tuple[Array, float | None]:
    """The leading eigenvalues, and what the space leaves out of the first one's mode."""
    found, space = [], stability.solution.space
    for parity in stability.parities:
        pencil = stability.pencil(parity)
        values, vectors = rightmost(pencil, stability.rate, LISTED, _PRECISION)
        mode = np.pad(np.abs(vectors[0]).reshape(len(stability.solution.state), -1), [(0, 0), (parity, 0)])
        # Fields that take next to no part hold only rounding.
        found.append((_checked(pencil, stability.rate, values), space.error_of(mode.max(0, keepdims=True))))
    error = max(found, key=lambda part: part[0][0].real)[1]
    values = _from_right(np.concatenate([values for values, _ in found]))
    return values[: max(LISTED, np.count_nonzero(values.real > 0))], error


def _converged(solution: Solution) -> tuple[Solution, Array, float, float]:
    """With the leading eigenvalues and both errors."""
    stability, largest = Stability(solution, False), largest_size(solution, MOST_UNKNOWNS)
    values, mode_error = _at_home(stability)
    own_error = solution.space.error_of(solution.state)
    if own_error is not None and mode_error is not None and mode_error < _HELD_MODE:
        return solution, values, own_error, max(own_error, mode_error**2)
    error, spectral_error = np.inf if own_error is None else own_error, np.inf
    for _ in range(_MOST_REFINEMENTS):
        size = round(_FINER * solution.space.size)
        # Cells that are this many gain little from more, and cost the cube.
        if size > largest // 2 or (finer := solved(solution.resized(size))) is None:
            break
        better, _ = _at_home(Stability(finer, False))
        spectral_error = abs(better[0].real - values[0].real) / max(abs(better[0]), _LEAST_RATE * stability.rate)
        error, solution, values = finer.distance_from(solution), finer, better
        if max(error, spectral_error) < _GOAL:
            break
    return solution, values, error, spectral_error


def _bands(stability: Stability, at_home: Array) -> tuple[Array, Array]:
    solution = stability.solution
    steps = _FEWER_STEPS if solution.space.unfolded_size * len(solution.state) > _MANY_UNKNOWNS else _BLOCH_STEPS
    blochs = np.linspace(0, 0.5, steps + 1)
    if stability.has_sideband:
        blochs = np.union1d(blochs, blochs[1] / 2.0 ** np.arange(1, _HALVINGS + 1))
    held = solution.setting.held
    neutral = np.zeros(1 + (len(held.weights(solution.setting)) if held else 0))
    rows = [_from_right(np.append(at_home, neutral))]
    rows += [rightmost(stability.bloch_pencil(bloch), stability.rate, LISTED).values for bloch in blochs[1:]]
    return blochs, np.array([row[: min(LISTED, *map(len, rows))] for row in rows])


def _fastest(stability: Stability, blochs: Array, growths: Array) -> Peak:
    """Each maximum among the samples is refined, since it may reach above zero between them."""
    peaks, padded = [Peak(growths[0], 0.0)], np.append(growths, growths[-2])
    for index in np.flatnonzero((padded[1:-1] >= padded[:-2]) & (padded[1:-1] >= padded[2:])) + 1:
        is_far_below = growths[index] + 2 * np.ptp(padded[index - 1 : index + 2]) < growths.max()
        if not is_far_below:
            low, high = max(blochs[index - 1], blochs[1] / 2), blochs[min(int(index) + 1, len(blochs) - 1)]
            peaks.append(stability.peak_between(low, high, _BLOCH_TOLERANCE))
    best = max(peaks)
    if not best.bloch or best.growth < stability.noise:
        return peaks[0]
    exact = rightmost(stability.bloch_pencil(best.bloch), stability.rate, precision=_PRECISION).values[0]
    return Peak(float(exact.real), best.bloch)


def spectrum_of(solution: Solution, on_line: bool) -> Spectrum:
    is_series = solution.space.error_of(solution.state) is not None
    solution = (resolved(solution, _TOLERANCE) if is_series else None) or solution
    solution, values, error, spectral_error = _converged(solution)
    stability, growth = Stability(solution, on_line), float(values[0].real)
    is_ill_posed = solution.space.size_for_growth(solution.setting, solution.state) == np.inf
    rest = abs(growth) <= stability.noise, error, spectral_error, is_ill_posed
    if not on_line:
        return Spectrum(solution, values, growth, growth <= stability.noise and not is_ill_posed, *rest)
    blochs, bands = _bands(stability, values)
    growth, fastest = _fastest(stability, blochs, bands[:, 0].real)
    stable = growth <= stability.noise and not stability.has_sideband and not is_ill_posed
    return Spectrum(solution, values, float(growth), bool(stable), *rest, fastest, blochs, bands)
