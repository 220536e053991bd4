"""The linear equations at a front's leading edge, for tails exp(ωt - sx) with complex s."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, TINY, Array
from ...models.formulas.codegen import stacked
from ...models.formulas.expr import Operator
from ...models.linear import Linearisation
from ...models.model import Model

#: A constraint's poles are sought among these decay rates.
_POLE_SEARCH = np.geomspace(1e-9, 1e9, 1801)
#: Two relative distances from a pole. The rates differ between them only if the pole enters them.
_BESIDE_POLE = (1e-10, 1e-7)


def as_flow(model: Model) -> Model:
    """For a map u → f(u), the flow u' = f(u) - u, which has the same equilibria and length scales."""
    if not model.is_map:
        return model
    changes = (side - u for side, u in zip(model.equations, model.field_symbols, strict=True))
    return replace(model, equations=tuple(changes), is_map=False)


class Edge:
    """The Jacobian J(s) at the invaded state, for a front that moves right (direction 1) or left (-1)."""

    def __init__(self, model: Model, state: Array, direction: int = 1) -> None:
        self.model, self.state, self.direction = model, state, direction
        self._linear, self.kernels = Linearisation(model), model.kernels()
        generic = self._probe()
        #: links[i, j]: whether field j acts on field i.
        self.links = np.abs(generic) > 0
        #: For each kernel, the entries of J that it enters.
        self.kernel_entries = [self._probe(without=index) != generic for index in range(len(self.kernels))]

    def _probe(self, without: int | None = None) -> Array:
        """J with unrelated irrational values for the operators, so that no terms cancel by chance."""

        def factor(operator: Operator) -> float:
            if without is not None and operator.kernel == without:
                return 0.0
            return np.sqrt(np.pi + self._linear.operators.index(operator))

        with np.errstate(all="ignore"):
            entries = self._linear.entries(self.state, factor, self.model.parameters)
        return stacked(entries).reshape(len(self.state), -1)

    def groups(self) -> tuple[list[Array], Array]:
        """The irreducible blocks of J, and reach[i, j]: whether field j acts on i, directly or through others."""
        reach = self.links | np.eye(len(self.state), dtype=bool)
        # Each squaring doubles the length of the chains that are covered.
        for _ in range(len(reach).bit_length()):
            reach = reach @ reach
        return [np.flatnonzero(row) for row in np.unique(reach & reach.T, axis=0)], reach

    def kernels_in(self, group: Array) -> list[int]:
        return [index for index, entries in enumerate(self.kernel_entries) if entries[np.ix_(group, group)].any()]

    def steepest(self, group: Array) -> float:
        """The largest decay rate at which ω is defined: there a transform diverges, or a constraint has a pole."""
        side = 1 if self.direction > 0 else 0
        of_kernels = min((float(self.kernels[i].tail_rates[side]) for i in self.kernels_in(group)), default=np.inf)
        return min(of_kernels, self._first_pole(group, of_kernels))

    def _first_pole(self, group: Array, below: float) -> float:
        if not self.model.constraints:
            return np.inf
        from scipy.optimize import brentq

        def determinant(s: Any) -> Array:
            with np.errstate(all="ignore"):
                return self._linear.constraint_determinant(self.state, self._factors(group, s)).real + 0 * s

        decays = _POLE_SEARCH[below > _POLE_SEARCH]
        values = determinant(decays)
        for before in np.flatnonzero(np.diff(values > 0) & np.isfinite(values[:-1] + values[1:])):
            pole = brentq(determinant, decays[before], decays[before + 1], xtol=TINY)
            near, far = (np.abs(self.rates(group, pole * (1 - gap))).max() for gap in _BESIDE_POLE)
            if near > 2 * far:
                return float(pole)
        return np.inf

    def _factors(self, group: Array, s: Array | complex) -> Callable[[Operator], Any]:
        k, used = 1j * self.direction * np.asarray(s, complex), self.kernels_in(group)

        def factor(operator: Operator) -> Any:
            if operator.kernel is not None and operator.kernel in used:
                return self.kernels[operator.kernel].transform(k)
            return {"dx": 1j * k, "laplace": -k * k}.get(operator.name, 0.0)

        return factor

    def rates(self, group: Array, s: Array | complex) -> Array:
        """All ω(s) of a group, along a new last axis. For a map they are the logarithms of its multipliers."""
        tails = self._linear.characteristic_for(self.state, self._factors(group, s), self.model.parameters, np.shape(s))
        values = tails.among(group).roots()
        if tails.has_delays:
            # Missing roots repeat the first one. That changes neither the largest root nor the nearest.
            values = np.where(np.isnan(values), values[..., :1], values)
        if not self.model.is_map:
            return values
        with np.errstate(all="ignore"):
            logarithms = np.log(values + TINY)
        # Stages that alternate have multipliers of equal modulus. This breaks the tie in favour of the positive one.
        return logarithms - ACCUMULATED_ROUNDING * np.abs(logarithms.imag)
