"""The linear equations ahead of a front, for tails exp(ωt - sx) with complex s."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.arrays import TINY, Array
from ...models.formulas.codegen import stacked
from ...models.formulas.expr import Operator
from ...models.linear import Linearisation
from ...models.model import Model

#: Operator number i gets the value √(_PROBE_OFFSET + i), which is unrelated to the others.
_PROBE_OFFSET = 2.3
#: It lowers the rate of a multiplier that turns, by just more than rounding.
_FOR_POSITIVE = 1e-13
#: The decay rates among which a constraint's poles are sought; and two relative distances from one, at which the rates
#: differ only if they feel it.
_DECAYS, _BESIDE_POLE = np.geomspace(1e-9, 1e9, 1801), (1e-10, 1e-7)


class Edge:
    """J(s) about the invaded state, for a front that moves right (direction 1) or left (-1)."""

    def __init__(self, model: Model, state: Array, direction: int = 1) -> None:
        self.model, self.state, self.direction = model, state, direction
        self._linear, self.kernels = Linearisation(model), model.kernels()
        generic = self._probe()
        #: links[i, j]: whether field j acts on field i.
        self.links = np.abs(generic) > 0
        #: For each kernel, the entries of J that it enters.
        self.felt = [self._probe(without=index) != generic for index in range(len(self.kernels))]

    def _probe(self, without: int | None = None) -> Array:
        """J for unrelated values of the operators, in which no term cancels by chance."""

        def factor(operator: Operator) -> float:
            if without is not None and operator.kernel == without:
                return 0.0
            return np.sqrt(_PROBE_OFFSET + self._linear.operators.index(operator))

        with np.errstate(all="ignore"):
            entries = self._linear.entries(self.state, factor, self.model.parameters)
        return stacked(entries).reshape(len(self.state), -1)

    def groups(self) -> tuple[list[Array], Array]:
        """The sets of fields that all act on each other, and reach[i, j]: whether j acts on i at any remove."""
        reach = self.links | np.eye(len(self.state), dtype=bool)
        # Each squaring doubles the length of the chains that are covered.
        for _ in range(len(reach).bit_length()):
            reach = reach @ reach
        return [np.flatnonzero(row) for row in np.unique(reach & reach.T, axis=0)], reach

    def kernels_in(self, group: Array) -> list[int]:
        return [index for index, felt in enumerate(self.felt) if felt[np.ix_(group, group)].any()]

    def steepest(self, group: Array) -> float:
        """The decay rate beyond which a kernel's tail makes its transform diverge, or a constraint's own tail leads."""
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

        decays = _DECAYS[below > _DECAYS]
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
            # Callers take the nearest or the largest, which a repeat of the first does not disturb.
            values = np.where(np.isnan(values), values[..., :1], values)
        if not self.model.is_map:
            return values
        with np.errstate(all="ignore"):
            logarithms = np.log(values + TINY)
        # Stages that alternate have multipliers of equal size. The positive one is then to count.
        return logarithms - _FOR_POSITIVE * np.abs(logarithms.imag)
