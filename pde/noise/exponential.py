"""Spectral steps with noise: the exponential Runge-Kutta method of order 2, with a stochastic increment δ.

    a = exp(hL) û + h φ₁ N(û) + S δ̂,      û(t + h) = a + h φ₂ (N(a) - N(û)),      S = √φ₁(2hL)

δ is what the noise alone does to the fields half a step on. S gives each mode the variance that it would have gathered
while it decayed, so linear equations with additive noise are exact at any step.

White noise on a diffusing field also has variance beyond the grid's highest wavenumber K, which falls only like 1/K.
On a line that part is given to the shortest waves: the power of the mode k gains the factor 1 + 3 (k/K)⁴. Since
∫ 3 (k/K)⁴/k² dk up to K equals ∫ 1/k² dk beyond it, the variance then has an error of third order in Δx. Conserved
noise, which is a derivative of white noise, has such a tail under fourth-order damping, and gets its own factor for 3.
"""

import numpy as np

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from ...core.compiling.loops import Call
from ...models.noise import roughness
from ..base.engine import Problem
from ..base.frozen_coefficients import constant_damping
from ..delays.history import DelayHistory, Samples
from ..fourier import transforms
from ..spectral import propagators
from ..spectral.solver import spectral_prehistory
from ..spectral.system import SpectralSystem
from .increments import StochasticIncrements
from .stepper import NoiseStep, NoiseStepper

#: The rows that a step combines with the state.
_FIRST_RATE, _INCREMENT, _SECOND_RATE = range(3)
#: The weights of this many lengths of step are kept: the current one, its neighbours, and a frame's.
_CACHED_LENGTHS = 4
#: For the integral of the power. The midpoint rule then has four digits.
_QUADRATURE_POINTS = 100


def _gain_for_conserved_noise(second: float, fourth: float, top: float) -> float:
    """The integral of the power, 1/(a + bk²), beyond the top wavenumber, over that of (k/top)⁴ times it below."""
    crossover = np.sqrt(max(second, 0.0) / fourth) / top
    shares = (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS
    beyond = np.arctan(crossover) / crossover if crossover else 1.0
    return float(beyond / np.mean(shares**4 / (crossover**2 + shares**2)))


def _subgrid_factors(problem: Problem) -> Array:
    """[field, mode]: the factors on the noise that give the shortest waves the variance from beyond the grid."""
    model, grid = problem.model, problem.domain
    factors = np.ones((len(model.fields), *grid.spectral_shape))
    if grid.dimension == 1:
        (k,), top = grid.wavenumbers(), np.pi / grid.spacings[0]
        for row, term, (second, fourth) in zip(factors, model.noise, constant_damping(model), strict=True):
            if roughness(term) == 0 and second > 0 and fourth == 0:
                row[:] = np.sqrt(1 + 3 * (k / top) ** 4)
            elif roughness(term) == 1 and fourth > 0:
                row[:] = np.sqrt(1 + _gain_for_conserved_noise(second, fourth, top) * (k / top) ** 4)
    return factors.reshape(len(factors), -1)


class ExponentialStepper(NoiseStepper):
    method = "spectral"

    def __init__(self, problem: Problem, bounds: Array) -> None:
        model, grid, threads = problem.model, problem.domain, problem.options.threads
        self._problem, self._system = problem, SpectralSystem(model, grid, threads=threads)
        self.increments = StochasticIncrements(model, grid, problem.calculus, bounds, on_stencils=False)
        shape, lanes = self._system.state.shape, len(self._system.lanes)
        self._rows = propagators.AdamsHistory(aligned((1, *shape)), aligned((3, *shape)), np.zeros(2, np.int64))
        self.state, self._middle, self._unused = self._rows.states[0], aligned(shape), aligned(shape)
        self.state[:] = self._system.rows(grid.analyse(problem.values))
        self._before, self._change = aligned(self.increments.values.shape), aligned(self.increments.values.shape)
        even, increment = [(0,) * grid.dimension] * len(self.state), self._rows.history[_INCREMENT]
        self._to_values = transforms.plan(grid, self._before, self._middle.view(grid.dtype), even, forward=False)
        self._to_spectra = transforms.plan(grid, self._change, increment.view(grid.dtype), even, forward=True)
        self._factors = transforms.normalisation(grid) * np.repeat(_subgrid_factors(problem), lanes, -1)
        self._needs_lags = any(term.uses("L") for term in model.noise)
        self._stages: dict[float, tuple[Call, Call, Call]] = {}

    def set_history(self, samples: Samples) -> None:
        system = self._system
        self.delay_history = system.delay_history = DelayHistory(
            system.model, system.buffers, samples, spectral_prehistory(self._problem, system)
        )

    def values(self, rows: Array) -> Array:
        return self._system.grid.synthesise(self._system.spectra(rows)).reshape(len(rows), -1)

    def make_real(self) -> None:
        self._system.grid.make_real(self._system.spectra(self.state))

    def _prepared(self, h: float) -> tuple[Call, Call, Call]:
        """The calls for the middle, the prediction and the result."""
        linear = self._system.linear
        middle = linear.weights(h / 2, np.array([[1, 0], [0, h / 2]]))
        # The rows multiply the state, and then those of the history. The increment's row is set below.
        predicted = linear.weights(h, np.array([[1, 0], [0, h], [0, 0]]))
        result = linear.weights(h, np.array([[1, 0, 0], [0, h, -h], [0, 0, 0], [0, 0, h]]))
        predicted[1 + _INCREMENT] = result[1 + _INCREMENT] = linear.noise_filter(h)

        def combination(out: Array, weights: Array) -> Call:
            return linear.predictor(out, self._unused, self._rows)(weights, np.zeros(len(weights) - 1))

        own = self._system.state
        return combination(self._middle, middle), combination(own, predicted), combination(own, result)

    def _set_increment(self, step: NoiseStep, to_middle: Call) -> None:
        system, increments, t = self._system, self.increments, step.t + step.length / 2
        if increments.is_multiplicative:
            to_middle()
            if self.delay_history and self._needs_lags:
                system.state[:] = self._middle
                self.delay_history.recall(t)
                increments.lagged[:] = self.values(system.buffers.lagged)
            for call in self._to_values:
                call()
        increments.values[:] = self._before
        self.was_near_bound = increments.apply(t, step.length, step.normals, step.is_reversed)
        np.subtract(increments.values, self._before, self._change)
        for call in self._to_spectra:
            call()
        self._rows.history[_INCREMENT] *= self._factors

    def stepped(self, step: NoiseStep) -> Array:
        system, history, h = self._system, self._rows.history, step.length
        self._stages[h] = to_middle, predict, finish = self._stages.pop(h) if h in self._stages else self._prepared(h)
        if len(self._stages) > _CACHED_LENGTHS:
            del self._stages[next(iter(self._stages))]
        system.state[:] = self.state
        history[_FIRST_RATE] = system.evaluate(step.t)
        self._set_increment(step, to_middle)
        predict()
        history[_SECOND_RATE] = system.evaluate(step.t + h)
        finish()
        return system.state
