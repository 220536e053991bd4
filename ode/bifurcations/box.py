"""The ranges of one or two parameters, over which the equilibria form branches or a surface.

A point z is a state followed by those parameters. Most methods also take rows of such points.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, RUN_OFF, SOLVER_NOISE, Array, Span, own_units
from ...core.matrices import least_condition
from ...core.solvers.dense_curves import End, parameter_scale, state_scales
from ...models.formulas.calculus import jacobian
from ...models.formulas.expr import Expr
from ..kinetics import Kinetics
from ..sizes import usual_nonlinear_sizes

#: A field's typical size is this quantile of its values; a low one, since branches may run off to infinity.
_SIZE_QUANTILE = 0.25
#: A curve that sticks within this share of a range from its end is not worth a warning.
_NEAR_END = 1e-3


@lru_cache(maxsize=16)
def _with_slopes(outputs: tuple[Expr, ...], unknowns: tuple[Expr, ...]) -> tuple[Expr, ...]:
    return outputs + jacobian(outputs, unknowns)


@dataclass(frozen=True)
class ParameterBox:
    kinetics: Kinetics
    #: The range of each parameter, by its index.
    spans: dict[int, Span]
    negative_too: bool
    #: Each field's typical size, or 0 until that is known (see `sized_for`).
    sizes: Array
    #: The size at which a curve has run off to infinity.
    far: Array | float = np.inf

    @cached_property
    def corners(self) -> Array:
        """The lowest values of the parameters, and the highest."""
        return np.array(list(self.spans.values())).T

    def split(self, z: Array) -> tuple[Array, Array]:
        """The state, and the varied parameters."""
        return z[..., : self.kinetics.size], z[..., self.kinetics.size :]

    def parameters(self, z: Array) -> Array:
        """All of the model's."""
        values = np.zeros((*z.shape[:-1], 1)) + self.kinetics.model.parameters
        values[..., list(self.spans)] = self.split(z)[1]
        return values

    def _is_isolated(self, z: Array) -> Array:
        """Far out, the largest terms of the equations may cancel to rounding along a curve of false equilibria."""
        states, kinetics = self.split(z)[0], self.kinetics
        _, matrices = kinetics.face_system(states, kinetics.absent(states), self.parameters(z))
        return least_condition(matrices) < 1 / SOLVER_NOISE

    def sized_for(self, known: Array) -> "ParameterBox":
        """The same with the sizes of these equilibria."""
        is_isolated = self._is_isolated(known)
        known = known[is_isolated] if is_isolated.any() else known
        states = self.split(known)[0]
        by_field = np.abs(states).T
        sizes = np.array([np.quantile(row[row > 0], _SIZE_QUANTILE) if row.any() else 0.0 for row in by_field])
        if not sizes.all():
            nonlinear = usual_nonlinear_sizes(self.kinetics, states, self.parameters(known))
            sizes = own_units(np.where(sizes > 0, sizes, nonlinear))
        return replace(self, sizes=sizes, far=RUN_OFF * np.maximum(np.median(by_field, 1) if len(known) else 0, sizes))

    def without_traces(self, z: Array) -> Array:
        """With exact zeros where a field is zero but for rounding."""
        states, values = self.split(z)
        return np.concatenate([np.where(np.abs(states) < ACCUMULATED_ROUNDING * self.sizes, 0.0, states), values], -1)

    def is_wanted(self, z: Array) -> Array:
        states = self.split(z)[0]
        return np.asarray((np.abs(states) < self.far).all(-1) & (self.negative_too | (states >= 0).all(-1)))

    def system(self, z: Array, absent: Array, further: tuple[Expr, ...] = ()) -> tuple[Array, Array]:
        """The equilibrium conditions on a face, followed by any further formulas; and their Jacobian in z."""
        model, outputs = self.kinetics.model, self.kinetics.expressions.face_conditions + further
        unknowns = (*model.field_symbols, *(model.parameter_symbols[i] for i in self.spans))
        flat = self.kinetics.evaluate(_with_slopes(outputs, unknowns), self.split(z)[0], self.parameters(z), absent)
        return flat[..., : len(outputs)], flat[..., len(outputs) :].reshape(*z.shape[:-1], len(outputs), z.shape[-1])

    def scales(self, z: Array) -> Array:
        """The longest step of continuation in each entry."""
        state, values = self.split(z)
        return np.concatenate([state_scales(state, self.sizes), parameter_scale(values, *self.corners)], -1)

    def limits(self, z: Array, beyond_axis: float) -> Array:
        """These are all positive where a curve is to be followed. `beyond_axis` is relative to the fields' sizes."""
        (state, values), (lows, highs) = self.split(z), self.corners
        floors = np.zeros(0) if self.negative_too else state / self.sizes + beyond_axis
        return np.concatenate([values - lows, highs - values, floors, 1 - np.abs(state) / self.far])

    def about_end(self, curve: str, end: End, z: Array) -> list[str]:
        """A warning if a curve had to be given up at z."""
        model, (state, values) = self.kinetics.model, self.split(z)
        is_inside = (np.abs(values - self.corners) > _NEAR_END * np.ptp(self.corners, axis=0)).all()
        if end not in ("stuck", "too long") or not is_inside:
            return []
        place = [f"{model.parameter_names[i]} = {value:.6g}" for i, value in zip(self.spans, values, strict=True)]
        return [
            f"a {curve} could not be followed beyond {', '.join(place)}, {model.describe(state)}: the equations may be "
            "singular or have a corner there"
        ]
