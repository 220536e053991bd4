"""One solution to full accuracy, with its checked spectrum."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, SOLVER_NOISE, SQRT_EPSILON, TINY, Array
from ...core.solvers.eigenvalues import ROUGH, SHIFT_PER_RATE, all_eigenvalues, from_right
from ...pde.stencil.cells import WALL_ORDER
from ..solutions.solution import Solution
from ..solutions.solving import GOAL, MAX_UNKNOWNS, STATED_ACCURACY, largest_size, resolved, size_for_growth, solved
from ..solutions.totals import leak_rate
from .bloch_waves import Peak, Wave
from .stability import MAX_UNKNOWNS_FOR_QR, Stability
from .transverse import sampled_blochs

#: It is given the share of the work done.
Report = Callable[[float], None]

#: The factor on the unknowns along each axis, from one space of a convergence study to the next.
REFINEMENT = 1.5
#: The most such steps.
MAX_REFINEMENTS = 8
#: The same for a series that holds the solution but not its mode. Where a field does not diffuse, none ever would.
_MAX_REFINEMENTS_FOR_MODE = 2
#: A mode of which this share lies at the end of the series is one of the shortest waves.
_SHARE_IN_SHORTEST_WAVES = 0.1
#: The eigenvalues that are given.
_LISTED = 8
#: The steps from the Bloch number 0 to 1/2. Problems that are too large for the QR method get half as many.
_BLOCH_STEPS = 16
#: If the sideband grows, the first step is also halved so often.
_BLOCH_HALVINGS = 5
#: A picture of the transverse growth gets this many times the samples of the search.
_TRANSVERSE_DENSITY = 5
#: The relative accuracy that the manual promises of a growth rate.
GROWTH_ACCURACY = 1e-4
#: Against the typical rate, the growth rate against which a smaller one's error is measured.
_MIN_GROWTH = 1e-3


class TransverseSpectrum(NamedTuple):
    """Of stripes in the plane. Wavenumbers are shares of the stripes' own."""

    wavenumbers: Array
    #: At each, the largest over the sampled Bloch numbers.
    growth: Array
    #: None if no transverse perturbation grows.
    fastest: Wave | None
    #: The growth rate of a long bend, over the square of its wavenumber.
    zigzag: float


@dataclass(frozen=True)
class SolutionSpectrum:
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
    #: The rank, from 0, of the first eigenvalue that a coarser space does not confirm.
    unconfirmed_from: int | None
    #: Against the typical rate, how fast a total that was taken as conserved changes after all.
    leak: float
    #: On the line: the fastest Bloch number; the samples of them, and the leading eigenvalues at each.
    fastest: float | None = None
    blochs: Array | None = None
    bands: Array | None = None
    transverse: TransverseSpectrum | None = None


def _joined(stability: Stability, of_blocks: list[Array]) -> Array:
    repeated = [np.tile(values, stability.multiplicity(block)) for block, values in enumerate(of_blocks)]
    return from_right(np.concatenate(repeated))


def _agrees_with_qr(stability: Stability, values: Array) -> bool:
    """Whether the QR method finds no others before the last of these. It is not tried on large spaces."""
    solution, rate = stability.solution, stability.rate
    if solution.setting.needs_qr or stability.largest_block > MAX_UNKNOWNS_FOR_QR:
        return True
    every = _joined(stability, [all_eigenvalues(stability.pencil(block), rate) for block in stability.blocks])
    if solution.space.is_matrix_free:
        # QR cannot take over on the finer meshes, so it is asked only whether the fastest mode was missed.
        return bool(every[0].real - values[0].real < ROUGH * max(abs(values[0].real), _MIN_GROWTH * rate))
    leading = every[: len(values)]
    distances = np.abs(leading[:, None] - np.append(values, values.conj())).min(1)
    return bool((distances < STATED_ACCURACY * (rate + np.abs(leading))).all())


def _on_own_domain(stability: Stability) -> tuple[Array, float | None]:
    """The leading eigenvalues, and what the space leaves out of the first one's mode."""
    space = stability.solution.space
    # In the plane each digit is dear.
    precision = STATED_ACCURACY if space.is_matrix_free else SQRT_EPSILON
    found = [stability.on_own_domain(block, _LISTED, precision) for block in stability.blocks]
    block, values = int(np.argmax([own[0].real for own in found])), _joined(stability, found)
    mode_error = space.error_of_mode(stability.mode(block, complex(values[0])))
    return values[: max(_LISTED, np.count_nonzero(values.real > 0))], mode_error


class _Converged(NamedTuple):
    stability: Stability
    values: Array
    error: float
    spectral_error: float
    is_essential: bool = False
    unconfirmed_from: int | None = None


def _first_unconfirmed(values: Array, coarser: Array, rate: float) -> int | None:
    """Under a strong drift the later eigenvalues are ill-conditioned, and change with the mesh although it is fine."""
    changes = np.abs(values[:, None] - np.append(coarser, coarser.conj())).min(1)
    is_unconfirmed = changes > GROWTH_ACCURACY * np.maximum(np.abs(values), SHIFT_PER_RATE * rate)
    return int(is_unconfirmed.argmax()) if is_unconfirmed.any() else None


def _share_left(change: float, earlier_change: float) -> float:
    """Richardson's estimate, doubled: the error of the finest of three solutions, as a share of the last change."""
    # No mesh converges faster than its walls, and any that converges at all has half an order.
    ratio = np.clip(change / (earlier_change + TINY), REFINEMENT**-WALL_ORDER, REFINEMENT**-0.5)
    return float(2 * ratio / (1 - ratio))


def _change_from_coarser(solution: Solution) -> float | None:
    coarser = solved(solution.on(solution.space.refined(1 / REFINEMENT)))
    return coarser.distance_from(solution) if coarser and coarser.space != solution.space else None


def _converged(solution: Solution) -> _Converged:
    """A series tells its own error. Otherwise the space is refined until solution and growth rate stop changing."""
    stability, largest = Stability(solution, False), largest_size(solution, MAX_UNKNOWNS)
    values, mode_error = _on_own_domain(stability)
    if not _agrees_with_qr(stability, values):
        return _converged(solution.with_qr())
    own_error = solution.space.error_of(solution.state)
    # An eigenvalue errs by about the square of what its mode does.
    if own_error is not None and mode_error is not None and mode_error**2 < SOLVER_NOISE:
        return _Converged(stability, values, own_error, max(own_error, mode_error**2))
    best = _Converged(stability, values, np.inf if own_error is None else own_error, np.inf)
    # On a line the last change serves as the error. In the plane a further mesh is too dear for such caution.
    is_costly = solution.space.is_matrix_free
    earlier = _change_from_coarser(solution) if is_costly else None
    if earlier is not None:
        best = best._replace(error=min(best.error, earlier))
    for count in range(MAX_REFINEMENTS if own_error is None else _MAX_REFINEMENTS_FOR_MODE):
        coarser = best.stability.solution
        space = coarser.space.refined(REFINEMENT)
        # The cost of a dense matrix goes with the cube, so the largest serve only for a first estimate.
        allowed = largest // 3 if count and not is_costly else largest
        if space.size > allowed or (finer := solved(coarser.on(space))) is None:
            break
        best.stability.release()
        values, mode_error = _on_own_domain(stability := Stability(finer, False))
        change = abs(values[0].real - best.values[0].real) / max(abs(values[0].real), _MIN_GROWTH * stability.rate)
        is_essential = (mode_error or 0.0) > _SHARE_IN_SHORTEST_WAVES
        distance = finer.distance_from(coarser)
        share, earlier = _share_left(distance, earlier) if earlier else 1.0, distance if is_costly else None
        unconfirmed = _first_unconfirmed(values, best.values, stability.rate)
        best = _Converged(stability, values, share * distance, change, is_essential, unconfirmed)
        # A finer mesh would not mend a search that fails.
        if not stability.has_converged or max(best.error, share * change) < (STATED_ACCURACY if is_costly else GOAL):
            break
    return best


def _is_large(solution: Solution) -> bool:
    return solution.space.unfolded_size * len(solution.state) > MAX_UNKNOWNS_FOR_QR


def _bands(stability: Stability, on_own_domain: Array, report: Report) -> tuple[Array, Array]:
    blochs = np.linspace(0, 0.5, _BLOCH_STEPS // (2 if _is_large(stability.solution) else 1) + 1)
    if stability.sideband_grows("eckhaus"):
        blochs = np.union1d(blochs, blochs[1] / 2.0 ** np.arange(1, _BLOCH_HALVINGS + 1))
    rows = [from_right(np.append(on_own_domain, np.zeros(stability.neutral_count)))]
    for bloch in blochs[1:]:
        rows.append(stability.search(stability.bloch_pencil(Wave(bloch)), _LISTED, STATED_ACCURACY))
        report(len(rows) / len(blochs))
    return blochs, np.array([row[: min(_LISTED, *map(len, rows))] for row in rows])


def _exact(stability: Stability, wave: Wave) -> Peak:
    return Peak(float(stability.search(stability.bloch_pencil(wave), precision=SQRT_EPSILON)[0].real), wave)


def _fastest(stability: Stability, blochs: Array, growths: Array) -> Peak:
    """Each maximum among the samples is refined, since it may reach above zero between them."""
    peaks, padded = [Peak(growths[0], Wave(0.0))], np.append(growths, growths[-2])
    for index in np.flatnonzero((padded[1:-1] >= padded[:-2]) & (padded[1:-1] >= padded[2:])) + 1:
        is_far_below = growths[index] + 2 * np.ptp(padded[index - 1 : index + 2]) < growths.max()
        if not is_far_below:
            low, high = max(blochs[index - 1], blochs[1] / 2), blochs[min(int(index) + 1, len(blochs) - 1)]
            peaks.append(stability.peak_between(low, high))
    best = max(peaks)
    return _exact(stability, best.wave) if best.wave.bloch and best.growth >= stability.noise else peaks[0]


def _transverse(stability: Stability) -> tuple[TransverseSpectrum, float]:
    """With its largest growth rate."""
    wavenumbers = stability.transverse_wavenumbers(1 if _is_large(stability.solution) else _TRANSVERSE_DENSITY)
    if stability.sideband_grows("zigzag"):
        wavenumbers = np.union1d(wavenumbers, wavenumbers[0] / 2.0 ** np.arange(1, _BLOCH_HALVINGS + 1))
    peaks = [max(Peak(stability.growth(b, k), Wave(b, k)) for b in sampled_blochs(True)) for k in wavenumbers]
    best = max(*peaks, *stability.transverse_peaks(is_fine=True))
    grows = best.growth > stability.noise
    best = _exact(stability, stability.peak_near(best.wave).wave) if grows else best
    rates, zigzag = np.array([peak.growth for peak in peaks]), stability.exact_sideband("zigzag")
    return TransverseSpectrum(wavenumbers, rates, best.wave if grows else None, zigzag), best.growth


def _without_false_speed(solution: Solution, rate: float, error: float) -> Solution:
    """Rounding gives a standing pattern a tiny speed. In the plane, so does the error of the points that hold it."""
    share = max(ACCUMULATED_ROUNDING, min(error, GOAL) if solution.space.dimension == 2 else 0.0)
    is_false = np.abs(solution.velocity) < share * rate * solution.setting.length
    return replace(solution, velocity=np.where(is_false, 0.0, solution.velocity))


def spectrum_of(solution: Solution, on_infinite_line: bool, report: Report = lambda share: None) -> SolutionSpectrum:
    if solution.space.is_series:
        solution = resolved(solution, GOAL if solution.space.dimension == 2 else SOLVER_NOISE) or solution
    found = _converged(solution)
    report(0.0 if on_infinite_line else 1.0)
    stability, growth = found.stability, float(found.values[0].real)
    is_ill_posed = size_for_growth(stability.solution) == np.inf
    spectrum = SolutionSpectrum(
        solution=_without_false_speed(stability.solution, stability.rate, found.error),
        eigenvalues=found.values,
        growth=growth,
        stable=growth <= stability.noise and not is_ill_posed,
        is_marginal=abs(growth) <= stability.noise,
        error=found.error,
        spectral_error=found.spectral_error if stability.has_converged else np.inf,
        is_essential=found.is_essential,
        is_ill_posed=is_ill_posed,
        unconfirmed_from=found.unconfirmed_from,
        leak=leak_rate(stability.solution) / stability.rate,
    )
    if not on_infinite_line:
        return spectrum
    blochs, bands = _bands(stability, found.values, report)
    growth, fastest = _fastest(stability, blochs, bands[:, 0].real)
    if stability.is_in_plane:
        transverse, growth_across = _transverse(stability)
        spectrum, growth = replace(spectrum, transverse=transverse), max(growth, growth_across)
    stable = bool(growth <= stability.noise and not stability.has_sideband and not is_ill_posed)
    return replace(spectrum, growth=float(growth), stable=stable, fastest=fastest.bloch, blochs=blochs, bands=bands)
