"""Thresholds of stationary and oscillatory instability, along one parameter or over a plane.

A threshold is a zero of p ↦ max over k of an indicator of J(k, p) (see `instability`). It is bracketed on a grid of
parameters, and located by Chandrupatla's method, for all brackets at once.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.matrices import eigenvalues
from ..models.building import require_valid_delays_over
from ..models.characteristic import nearest_root
from ..models.linear import CRITICAL, is_oscillatory
from ..models.model import Model
from ..ode.kinetics import Kinetics
from ..pde.base.grid import Grid
from .dispersion import AT_INFINITY, against_short_waves
from .following import follow, starting_equilibrium
from .instability import indicators, leading_uniform_root
from .modes import mode_number
from .scan import AT_END, DIRECTIONS, Indicator, Scan

#: From states and parameters, one to a row, to a number each.
TestFunction = Callable[[Array, Array], Array]
#: A range whose ends differ by this factor is sampled geometrically too.
_WIDE_RANGE = 8
#: If it starts at 0, those samples start at this fraction of its top.
_LOWEST_FRACTION = 1e-6
#: How closely a zero is located, as a fraction of its bracket.
_TOLERANCES = {"xatol": 1e-12, "xrtol": 1e-10, "fatol": 0.0}
#: A critical k below this multiple of the scan's least one stands for k → 0.
_AT_ZERO = 30
#: If J there is within this fraction of J(0), and nothing is conserved, it is the uniform state's own bifurcation.
_LIKE_UNIFORM = 1e-2
_SHORT_WAVES = "an instability sets in at ever shorter waves, so it has no critical wavenumber and is not listed"


class ParameterAxis(NamedTuple):
    """A parameter, by its place among the model's, and its samples."""

    parameter: int
    values: Array


@dataclass(frozen=True)
class SignChanges:
    """Zeros of a test function between neighbouring samples."""

    #: The flat index of the sample before each.
    cells: Array
    states: Array
    parameters: Array

    def take(self, keep: Array) -> "SignChanges":
        return SignChanges(self.cells[keep], self.states[keep], self.parameters[keep])


@dataclass(frozen=True)
class Threshold:
    kind: str
    value: float
    wavenumber: float
    frequency: float
    state: Array
    parameters: Array
    #: "above" or "below": the side on which the mode grows.
    unstable: str
    mode: int | list[int] | None
    #: Its row in the `EquilibriumGrid`.
    row: int


def samples_of(low: float, high: float, count: int) -> Array:
    """Even steps, and even ratios too where the range spans decades."""
    even = np.linspace(low, high, count)
    if low < 0 or high < _WIDE_RANGE * low:
        return even
    # The top sixth of the geometric samples is left out, since the even ones cover that part.
    return np.union1d(even, np.geomspace(low or _LOWEST_FRACTION * high, high, count)[: -count // 6])


class EquilibriumGrid:
    """The chosen equilibrium on a grid of parameters: rows along `along`, columns along `vary`."""

    def __init__(
        self,
        model: Model,
        at: Mapping[str, float] | None,
        vary: ParameterAxis,
        along: ParameterAxis | None = None,
        modes: Grid | None = None,
    ) -> None:
        self.kinetics, self.index, self.values = Kinetics(model), vary.parameter, vary.values
        ranges = {axis.parameter: (axis.values.min(), axis.values.max()) for axis in (vary, along) if axis}
        require_valid_delays_over(model, ranges)
        state, base = starting_equilibrium(model, at, ranges)
        self.shape = (len(along.values) if along else 1, len(self.values))
        grid = np.tile(base, (*self.shape, 1))
        grid[..., self.index] = self.values
        if along:
            grid[..., along.parameter] = along.values[:, None]
        #: One row for each point of the grid.
        self.parameters = grid.reshape(-1, len(base))
        self.states = self._followed(state, base, list(ranges))
        finite = np.isfinite(self.kinetics.jacobian(self.states, self.parameters)).all((1, 2))
        is_density = (self.kinetics.factored & (state > 0)) | (state > 0).all()
        #: Where the equilibrium exists, and no density has turned negative.
        self.exists = finite & (self.states[:, is_density] >= 0).all(1)
        rows = np.vstack([self.states[self.exists], state]), np.vstack([self.parameters[self.exists], base])
        self.scan = Scan(model, *rows, modes)
        self.indicators = indicators(self.scan)
        self._peaks: dict[Indicator, Array] = {}
        self.warnings: list[str] = []
        if not self.scan.is_isotropic and modes is None:
            apart = f"{180 / DIRECTIONS:g} degrees apart"
            self.warnings.append(f"the model is anisotropic: thresholds are sought in directions {apart}")

    def _followed(self, state: Array, base: Array, moved: list[int]) -> Array:
        """The equilibrium at each point, reached by moving one parameter and then the other; NaN if it cannot be."""
        states = np.full((len(self.parameters), len(state)), np.nan)
        # A fold may block one order and not the other.
        for first in reversed(moved):
            missing = np.isnan(states[:, 0])
            corner = np.tile(base, (missing.sum(), 1))
            corner[:, first] = self.parameters[missing, first]
            distinct, group = np.unique(corner, return_inverse=True, axis=0)
            turned = follow(self.kinetics, state, base, distinct)[group.ravel()]
            states[missing] = follow(self.kinetics, turned, corner, self.parameters[missing])
        return states

    def test(self, kind: str) -> TestFunction:
        return lambda states, parameters: self.scan.peak(self.indicators[kind], states, parameters).value

    def uniform_growth(self, states: Array, parameters: Array) -> Array:
        return leading_uniform_root(self.scan, states, parameters).real

    def on_grid(self, test: TestFunction) -> Array:
        values = np.full(len(self.states), np.nan)
        values[self.exists] = test(self.states[self.exists], self.parameters[self.exists])
        return values.reshape(self.shape)

    def peaks(self, indicator: Indicator) -> Array:
        """The maximum over k at each point of the grid. It is cached, since a scan with delays takes seconds."""
        if indicator not in self._peaks:
            self._peaks[indicator] = self.on_grid(lambda *rows: self.scan.peak(indicator, *rows).value)
        return self._peaks[indicator]

    def crossings(self, test: TestFunction, values: Array, axis: int = 1) -> SignChanges:
        """Locate each change of sign of `values`, the test on the grid, along one axis."""
        from scipy.optimize.elementwise import find_root

        signs = np.where(np.isnan(values), np.nan, values > 0)
        changes = np.abs(np.diff(signs, axis=axis, append=np.nan)) == 1
        cells = np.flatnonzero(changes)
        start, end = self.parameters[cells], self.parameters[cells + (1 if axis else self.shape[1])]

        def between(fraction: Array, rows: Array) -> tuple[Array, Array]:
            there = start[rows] + fraction[:, None] * (end[rows] - start[rows])
            return follow(self.kinetics, self.states[cells[rows]], start[rows], there), there

        if not len(cells):
            return SignChanges(cells, self.states[:0], start)
        every = np.arange(len(cells))
        with np.errstate(all="ignore"):
            found = find_root(
                lambda fraction, rows: test(*between(fraction, rows.astype(int))),
                (np.zeros(len(cells)), np.ones(len(cells))),
                args=(every,),
                tolerances=_TOLERANCES,
            )
        return SignChanges(cells, *between(np.nan_to_num(found.x), every)).take(found.success)

    def _critical_wavenumber(self, k: float, matrix: Array, uniform: Array) -> float | None:
        """The k to report; None if the crossing starts no pattern, because it lies at an end of the range of k."""
        scan = self.scan
        if scan.modes is None and k < _AT_ZERO * scan.least:
            is_uniform = not scan.conserved and np.allclose(matrix, uniform, _LIKE_UNIFORM, _LIKE_UNIFORM * scan.rate)
            return None if is_uniform else 0.0
        # A small domain's modes may truly be shorter than all the model's scales.
        if k > (AT_INFINITY if scan.modes is None else AT_END) * scan.most:
            if (warning := f"{_SHORT_WAVES}. {against_short_waves(scan.model)}") not in self.warnings:
                self.warnings.append(warning)
            return None
        return k

    def thresholds(self, kind: str, crossings: SignChanges, values: Array) -> list[Threshold]:
        """The crossings that are instabilities at k > 0."""
        scan, states, parameters, found = self.scan, crossings.states, crossings.parameters, []
        peak = scan.exact_peak(self.indicators[kind], states, parameters)
        modes = scan.characteristics(states, parameters, peak.k[:, None], peak.angle[:, None])
        matrices, uniform = modes.at_rest[:, 0], scan.linear.matrix(states, 0.0, parameters)
        for i, spectrum in enumerate(eigenvalues(matrices) if kind == "turing" else modes.roots()[:, 0]):
            critical = nearest_root(spectrum, np.abs(spectrum if kind == "turing" else spectrum.real))
            if abs(critical.real) > CRITICAL * max(scan.rate, abs(critical)):
                continue
            if kind == "wave" and not is_oscillatory(critical):
                continue
            if (k := self._critical_wavenumber(float(peak.k[i]), matrices[i], uniform[i])) is None:
                continue
            threshold = Threshold(
                kind=kind,
                value=float(parameters[i, self.index]),
                wavenumber=k,
                frequency=float(abs(critical.imag)) if kind == "wave" else 0.0,
                state=states[i],
                parameters=parameters[i],
                unstable="below" if values.flat[crossings.cells[i]] > 0 else "above",
                mode=mode_number(scan.modes, k, peak.angle[i]) if scan.modes else None,
                row=int(crossings.cells[i]) // self.shape[1],
            )
            found.append(threshold)
        return found


class HopfPoint(NamedTuple):
    state: Array
    parameters: Array
    omega: float


def find_hopf_points(equilibria: EquilibriumGrid) -> list[HopfPoint]:
    """Where uniform oscillations begin to grow on a state that is otherwise stable without space."""
    found = equilibria.crossings(equilibria.uniform_growth, equilibria.on_grid(equilibria.uniform_growth))
    if not len(found.cells):
        return []
    roots = leading_uniform_root(equilibria.scan, found.states, found.parameters)
    is_hopf = is_oscillatory(roots) & (np.abs(roots.real) < CRITICAL * np.abs(roots))
    return [HopfPoint(found.states[i], found.parameters[i], abs(roots[i].imag)) for i in np.flatnonzero(is_hopf)]


def find_thresholds(equilibria: EquilibriumGrid) -> list[Threshold]:
    found = []
    for kind, indicator in equilibria.indicators.items():
        values = equilibria.peaks(indicator)
        found += equilibria.thresholds(kind, equilibria.crossings(equilibria.test(kind), values), values)
    return sorted(found, key=lambda threshold: threshold.value)
