"""One solution to full accuracy, with its checked spectrum."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .eigenvalues import every, from_right
from .fourier import Fourier
from .newton import MOST_UNKNOWNS, largest_size, resolved, solved
from .spaces import Solution
from .stability import Peak, Stability

#: It is given the share of the work done.
Report = Callable[[float], None]

#: The tolerance for a series. Cells, or a spectrum, are refined until they change by less than the second share.
_TOLERANCE, _GOAL = 1e-9, 1e-7
#: The factor from one space to the next, and the most such steps.
_FINER, _MOST_REFINEMENTS = 1.5, 8
#: The same for a series that holds the solution but not its mode. Where a field does not diffuse, none ever would.
_MOST_FOR_MODE = 2
#: A mode that its space holds to this share gives its eigenvalue to about the square of that.
_HELD_MODE = 1e-5
#: A mode of which this share lies at the end of the series is one of the shortest waves.
_SHORTEST = 0.1
#: The eigenvalues that are given, and the relative precision of their real parts: at home, and at other wavelengths.
LISTED, _PRECISION, _OF_BANDS = 8, 1e-8, 1e-6
#: Up to so many unknowns, the QR method checks that none was missed.
_CHECKED_UP_TO = 1000
#: The steps from the Bloch number 0 to 1/2, and those for more unknowns than the last number.
_BLOCH_STEPS, _FEWER_STEPS, _MANY_UNKNOWNS = 16, 8, 1200
#: If the sideband grows, the first step is also halved so often.
_HALVINGS = 5
#: Against the typical rate, the growth rate against which a smaller one's error is measured.
_LEAST_RATE = 1e-3
#: Against the typical rate, the distance within which the QR method's eigenvalue is one that is known.
_KNOWN = 1e-6
#: Against the typical rate times the length, a speed that is rounding.
_STANDING = 1e-13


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
    #: Whether the leading modes are the shortest waves of any space, and whether ever shorter waves grow.
    is_essential: bool
    is_ill_posed: bool
    #: On the line: the fastest Bloch number; the samples of them, and the leading eigenvalues at each.
    fastest: float | None = None
    blochs: Array | None = None
    bands: Array | None = None


def _checked(stability: Stability, values: Array) -> bool:
    """Whether the QR method finds no others before the last of these. It is not tried on large spaces."""
    solution, rate = stability.solution, stability.rate
    if solution.setting.needs_qr or solution.state.size > _CHECKED_UP_TO:
        return True
    whole = from_right(np.concatenate([every(stability.pencil(parity), rate) for parity in stability.parities]))
    whole = whole[: len(values)]
    return bool(
        (np.abs(whole[:, None] - np.append(values, values.conj())).min(1) < _KNOWN * (rate + np.abs(whole))).all()
    )


def _at_home(stability: Stability) -> tuple[Array, float | None]:
    """The leading eigenvalues, and what the space leaves out of the first one's mode."""
    found = [stability.search(stability.pencil(parity), LISTED, _PRECISION) for parity in stability.parities]
    parity, values = int(np.argmax([own[0].real for own in found])), from_right(np.concatenate(found))
    # Sines have the same wavenumbers as cosines. Fields that take next to no part hold only rounding.
    mode = np.pad(np.abs(stability.mode(parity, complex(values[0]))), [(0, 0), (parity, 0)]).max(0, keepdims=True)
    return values[: max(LISTED, np.count_nonzero(values.real > 0))], stability.solution.space.error_of(mode)


class _AtHome(NamedTuple):
    solution: Solution
    values: Array
    error: float
    spectral_error: float
    is_essential: bool = False


def _converged(solution: Solution) -> _AtHome:
    stability, largest = Stability(solution, False), largest_size(solution, MOST_UNKNOWNS)
    values, mode_error = _at_home(stability)
    if not _checked(stability, values):
        return _converged(solution.with_qr())
    own_error = solution.space.error_of(solution.state)
    if own_error is not None and mode_error is not None and mode_error < _HELD_MODE:
        return _AtHome(solution, values, own_error, max(own_error, mode_error**2))
    best = _AtHome(solution, values, np.inf if own_error is None else own_error, np.inf)
    for count in range(_MOST_REFINEMENTS if own_error is None else _MOST_FOR_MODE):
        size = round(_FINER * best.solution.space.size)
        # The cost goes with the cube, so the largest spaces serve only for a first estimate.
        if size > largest // (3 if count else 1) or (finer := solved(best.solution.resized(size))) is None:
            break
        values, mode_error = _at_home(Stability(finer, False))
        change = abs(values[0].real - best.values[0].real) / max(abs(values[0].real), _LEAST_RATE * stability.rate)
        best = _AtHome(finer, values, finer.distance_from(best.solution), change, (mode_error or 0.0) > _SHORTEST)
        if max(best.error, change) < _GOAL:
            break
    return best


def _bands(stability: Stability, at_home: Array, report: Report) -> tuple[Array, Array]:
    solution = stability.solution
    steps = _FEWER_STEPS if solution.space.unfolded_size * len(solution.state) > _MANY_UNKNOWNS else _BLOCH_STEPS
    blochs = np.linspace(0, 0.5, steps + 1)
    if stability.has_sideband:
        blochs = np.union1d(blochs, blochs[1] / 2.0 ** np.arange(1, _HALVINGS + 1))
    rows = [from_right(np.append(at_home, np.zeros(stability.neutral_count)))]
    for bloch in blochs[1:]:
        rows.append(stability.search(stability.bloch_pencil(bloch), LISTED, _OF_BANDS))
        report(len(rows) / len(blochs))
    return blochs, np.array([row[: min(LISTED, *map(len, rows))] for row in rows])


def _fastest(stability: Stability, blochs: Array, growths: Array) -> Peak:
    """Each maximum among the samples is refined, since it may reach above zero between them."""
    peaks, padded = [Peak(growths[0], 0.0)], np.append(growths, growths[-2])
    for index in np.flatnonzero((padded[1:-1] >= padded[:-2]) & (padded[1:-1] >= padded[2:])) + 1:
        is_far_below = growths[index] + 2 * np.ptp(padded[index - 1 : index + 2]) < growths.max()
        if not is_far_below:
            low, high = max(blochs[index - 1], blochs[1] / 2), blochs[min(int(index) + 1, len(blochs) - 1)]
            peaks.append(stability.peak_between(low, high))
    best = max(peaks)
    if not best.bloch or best.growth < stability.noise:
        return peaks[0]
    exact = stability.search(stability.bloch_pencil(best.bloch), precision=_PRECISION)[0]
    return Peak(float(exact.real), best.bloch)


def spectrum_of(solution: Solution, on_line: bool, report: Report = lambda share: None) -> Spectrum:
    is_series = isinstance(solution.space, Fourier)
    solution = (resolved(solution, _TOLERANCE) if is_series else None) or solution
    solution, values, error, spectral_error, is_essential = _converged(solution)
    report(0.0 if on_line else 1.0)
    stability, growth = Stability(solution, on_line), float(values[0].real)
    if abs(solution.speed) < _STANDING * stability.rate * solution.setting.length:
        solution = replace(solution, speed=0.0)
    is_ill_posed = solution.space.size_for_growth(solution.setting, solution.state) == np.inf
    rest = abs(growth) <= stability.noise, error, spectral_error, is_essential, is_ill_posed
    if not on_line:
        return Spectrum(solution, values, growth, growth <= stability.noise and not is_ill_posed, *rest)
    blochs, bands = _bands(stability, values, report)
    growth, fastest = _fastest(stability, blochs, bands[:, 0].real)
    stable = growth <= stability.noise and not stability.has_sideband and not is_ill_posed
    return Spectrum(solution, values, float(growth), bool(stable), *rest, fastest, blochs, bands)
