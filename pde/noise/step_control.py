"""Step-size control with noise. No step is rejected, which would bias the noise: each follows from the state.

A method of weak order 2 errs by about (hρ)²/6 in an e-folding time, where ρ is the fastest rate of the reactions, the
forcing or the noise. Statistics are to be right to about the square root of the tolerance, so hρ goes with its fourth
root. Explicit transport must be stable besides.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...core.arrays import TINY, Array
from ...models.forcing import longest_safe_step
from ...models.model import Model
from ...models.noise import roughness
from ...models.splitting import split
from ..base.engine import Problem
from ..stencil.linear.factorisations import MOST_FACTORISED
from .increments import StochasticIncrements
from .rates import FrozenJacobian, FrozenRates, radii
from .strength import NoiseRate, in_the_limit
from .trapezoidal import DIFFUSION_NUMBER, substeps_for

#: hρ is at most this times the tolerance's fourth root. That share of an e-folding time is 0.1 by default.
_SHARE_PER_ROOT = 3.2
#: However loose the tolerance, the share is at most this, which keeps explicit steps stable.
_MAX_SHARE = 0.5
#: In a series, explicit transport may change a mode by this multiple of the share in a step.
_TRANSPORT_IN_SERIES = 3.0
#: The same on stencils, whose own error at the shortest waves is larger anyway.
_TRANSPORT_ON_STENCILS = 8.0
#: For stability, that change is at most this.
_MAX_TRANSPORT = 0.8
#: The first step is this share of what the start allows, since a start may hide its rates.
FIRST_STEP_SHARE = 2.0**-9
#: Splitting loses the variance of the modes that decay within a step. That is about 1% if a cell's diffusion number is
#: below `DIFFUSION_NUMBER`, or else if hρ is below this times the share squared.
_SPLIT_STEP_IF_UNRESOLVED = 0.04
#: By dimension, how many split steps a trapezoidal substep costs.
_SUBSTEP_COST = {1: 1.0, 2: 3.0}
#: The two methods are compared at steps of up to this many times the one wanted now, since steps grow only gradually.
_ROOM_TO_GROW = 2**10
#: The forcing is examined at least this many steps ahead.
STEPS_AHEAD = 2048


def unit_of_steps(problem: Problem) -> float:
    """Every step is this time times a power of 2. It is the shortest delay if any, so that delays land on steps."""
    return min(problem.model.delays or [problem.max_step if problem.max_step < np.inf else 1.0])


def share_of(tolerance: float) -> float:
    """The share of the fastest e-folding time that a step may cover."""
    return min(_SHARE_PER_ROOT * tolerance**0.25, _MAX_SHARE)


@dataclass(frozen=True)
class StepChoice:
    longest: float
    #: The fastest rate of the reactions, and what set the step.
    rate: float
    cause: str
    #: For each field: its largest diffusivity; and with white noise, a cell's width over its correlation length.
    diffusivities: Array
    coarseness: Array
    #: Their number in a trapezoidal step; 0 for any other.
    substeps: int = 0


def _exact_transport(frozen: FrozenJacobian) -> Array:
    """[wavenumber, field]: the terms of a field's own equation that exponential steps take exactly."""
    model = frozen.model
    symbols = np.zeros((len(frozen.wavenumbers), len(model.fields)), complex)
    for row, equation in enumerate(model.equations):
        for chain, column, coefficient in split(equation, len(model.fields)).linear:
            if column == row and not any(operator.lag for operator in chain):
                symbols[:, row] += model.evaluate([coefficient])[0] * math.prod(map(frozen.factor, chain))
    return symbols - symbols[0]


@lru_cache(maxsize=16)
def forcing_time(model: Model, horizon: float) -> float:
    """The forcing's time scale. It must not depend on when the run ends, or a longer run would take another path."""
    return longest_safe_step(replace(model, equations=model.equations + model.noise), horizon)


class NoiseStepControl:
    def __init__(self, problem: Problem, increments: StochasticIncrements, on_stencils: bool) -> None:
        model, grid = problem.model, problem.domain
        self._model, self._increments, self._on_stencils = model, increments, on_stencils
        self._share = share_of(problem.tolerance)
        # A second difference acts on the shortest wave as a derivative does on the wavenumber 2/Δx.
        self._frozen = FrozenJacobian(model, grid, 2.0 if on_stencils else math.pi)
        self._exact = None if on_stencils else _exact_transport(self._frozen)
        #: Marks the fields that get white noise.
        self._is_rough = np.array([roughness(term) >= 0 for term in model.noise])
        #: Marks those that get a derivative of it.
        self._is_conserved = np.array([roughness(term) > 0 for term in model.noise])
        self._per_cell = sum(spacing**-2 for spacing in grid.spacings)
        self._strength, self._grid, self._until = NoiseRate(model, grid, increments), grid, problem.until
        self._max_step = problem.max_step
        self._may_factorise = grid.dimension == 1 or grid.size * len(model.fields) <= MOST_FACTORISED
        self._has_rough_factor = any(roughness(term) >= 0 and term.uses("u") for term in model.noise)

    def _is_stable(self, rates: FrozenRates, step: float) -> bool:
        """Whether what is explicit changes each mode little, after what is not has damped it."""
        own = np.diagonal(rates.transport, axis1=-2, axis2=-1)
        exact = self._exact
        if exact is None:
            exact = np.clip(own.real, -rates.diffusivities * self._frozen.wavenumbers[:, None] ** 2, 0.0)
        explicit = np.abs(rates.transport - exact[..., None] * np.eye(own.shape[-1])) + rates.delayed
        changes = explicit * (step / (1 + step * np.maximum(-exact.real, 0.0)))[..., None]
        allowed = self._share * (_TRANSPORT_ON_STENCILS if self._on_stencils else _TRANSPORT_IN_SERIES)
        return bool(radii(changes).max() <= min(allowed, _MAX_TRANSPORT))

    def _for_splitting(self, rates: FrozenRates) -> float:
        with np.errstate(divide="ignore"):
            resolving = DIFFUSION_NUMBER / (rates.diffusivities * self._per_cell)
        unresolved = np.where(rates.own > 0, _SPLIT_STEP_IF_UNRESOLVED * self._share**2 / (rates.own + TINY), 0.0)
        return float(np.maximum(resolving, unresolved).min(where=self._is_rough, initial=np.inf))

    def _longest(self, rates: FrozenRates, limits: dict[str, float], wanted: float) -> tuple[float, str]:
        """The longest of `wanted`, half of it, and so on, that is within the limits and stable; and what set it."""
        cause = min(limits, key=limits.__getitem__)
        step = wanted / 2.0 ** max(math.ceil(math.log2(wanted / max(limits[cause], TINY))), 0)
        while not self._is_stable(rates, step) and step > TINY:
            step, cause = step / 2, "the explicit transport"
        return step, cause

    def _substeps(self, rates: FrozenRates, step: float) -> int:
        return substeps_for(step * rates.diffusivities.max() * self._per_cell)

    def _is_worth_solving(self, rates: FrozenRates, limits: dict[str, float], split_step: float, wanted: float) -> bool:
        """Whether trapezoidal steps within these limits take less work than split ones."""
        if split_step >= min(*limits.values(), wanted) or not self._may_factorise:
            return False
        step = self._longest(rates, limits, min(wanted * _ROOM_TO_GROW, self._max_step))[0]
        return step > split_step * self._substeps(rates, step) * _SUBSTEP_COST[self._grid.dimension]

    def choose_step(
        self, t: float, values: Array, sizes: Array, wanted: float, at_walls: float, may_solve: Callable[[float], bool]
    ) -> StepChoice:
        """The longest step that will do for these [field, cell].

        A split step may be no longer than `at_walls`. `may_solve` says if a trapezoidal one may have some length.
        """
        share, rates, model = self._share, self._frozen.at(t, values), self._model
        noise_rates = self._strength.rates(t, values, sizes)
        of_noise = noise_rates.max() / (share if self._increments.has_first_order else 1.0)
        fastest = rates.fastest(np.maximum(sizes, np.abs(values).max(1)))
        limits = {"the reactions": share / (fastest + TINY), "the noise": share / (of_noise + TINY)}
        if any(side.uses("t") for side in model.equations + model.noise):
            horizon = 2.0 ** math.ceil(math.log2(t + STEPS_AHEAD * wanted))
            limits["the forcing"] = share * forcing_time(model, horizon)
        if_split = {"the loss through a wall": at_walls}
        if self._on_stencils:
            if_split["the diffusion of a field with white noise"] = self._for_splitting(rates)
        (step, cause), substeps = self._longest(rates, limits | if_split, wanted), 0
        if self._has_rough_factor:
            # An increment's terms of second order take the noise to stay in its cell, while diffusion spreads it.
            limits["the noise"] = share**2 / (noise_rates.max() + TINY)
        if self._is_worth_solving(rates, limits, min(if_split.values()), wanted):
            longer, its_cause = self._longest(rates, limits, wanted)
            if longer > step and may_solve(longer):
                step, cause, substeps = longer, its_cause, self._substeps(rates, longer)
        usual = np.maximum(rates.own, in_the_limit(noise_rates, rates.diffusivities, self._grid, self._until))
        inverse_lengths = np.maximum(rates.inverse_lengths(usual), self._is_conserved * rates.crossovers)
        coarseness = self._is_rough * inverse_lengths * max(self._grid.spacings)
        return StepChoice(step, fastest, cause, rates.diffusivities, coarseness, substeps)
