"""The state that a front leaves behind, and what its linear theory allows a wake to be.

A wake that moves with the front ends in terms exp(νξ) with Re ν > 0, where ω(-ν) + cν = 0. The slowest one is what is
seen, so the wake oscillates if that ν is complex. Waves can last only if the state is unstable, or if they do not fade.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, own_units
from ...core.errors import NumericalError
from ...models.model import Model
from ...ode.equilibria.roots import equilibrium_near
from ...ode.kinetics import Kinetics
from ...turing.dispersion import GROWTH_NOISE, Dispersion
from .edge import Edge
from .ignition import path_from

#: Against a field's size: what may be left of one that has vanished, and how near an equilibrium must be.
_VANISHED, _NEAR = 1e-3, 0.2
#: The same for a path that has been followed to its end.
_ARRIVED = 0.02
#: Roots are sought from these multiples of 1/length in these directions, by so many steps of Newton's method.
_MAGNITUDES, _DIRECTIONS, _ITERATIONS = np.geomspace(1e-4, 30, 18), np.exp(1j * np.array([0.02, 0.7, 1.4])), 40
#: Against the root, the step for a slope, and a step that ends the search.
_FOR_SLOPE, _CONVERGED = 1e-6, 1e-8
#: The search gives up beyond this multiple of 1/width of a kernel, and below that share of its least start.
_MOST_PER_WIDTH, _TOO_SHALLOW = 30, 0.01
#: The wavenumbers at which a map's multipliers are looked at.
_WAVENUMBERS = 400
#: Against the model's rates, one that counts as zero. A state that is read from a profile has more than rounding.
_NEUTRAL = 1e3 * GROWTH_NOISE
#: A swing below this share of the one before it, or of its field's range, cannot be seen and does not count.
LEAST_SWING = 1e-4


@dataclass(frozen=True)
class RearTheory:
    is_stable: bool
    #: That of the slowest term; None if it is real, or dies out within its first swing.
    wavelength: float | None
    #: Whether a uniform mode neither grows nor dies, as along a continuum.
    is_neutral: bool


def as_flow(model: Model) -> Model:
    """For a map, the flow of its changes, which has the same equilibria and lengths."""
    if not model.is_map:
        return model
    changes = (side - u for side, u in zip(model.equations, model.field_symbols, strict=True))
    return replace(model, equations=tuple(changes), is_map=False)


def equilibrium_at(model: Model, state: Array, sizes: Array, within: float = _NEAR) -> Array | None:
    """The one that a state is close to. Of a continuum, the member with the same other fields."""
    kinetics, units = Kinetics(model), own_units(sizes)
    for start in (np.where(np.abs(state) < _VANISHED * units, 0.0, state), state):
        found = start if kinetics.is_equilibrium(start) else equilibrium_near(kinetics, start)
        if found is not None and (np.abs(found - state) <= within * units).all():
            return found
    return None


def equilibrium_after(model: Model, state: Array, sizes: Array) -> Array | None:
    """The one at which the kinetics come to rest from this state."""
    with np.errstate(all="ignore"):
        rate = float(np.abs(Kinetics(model).changes(state) / own_units(sizes)).max())
    if not 0 < rate < np.inf:
        return None
    try:
        _, states = path_from(model, state, rate)
        return equilibrium_at(model, states[-1], sizes, _ARRIVED)
    except NumericalError:
        return None


def _slowest_root(edge: Edge, speed: float, length: float) -> complex | None:
    fields = np.arange(len(edge.state))

    def miss(roots: Array) -> Array:
        values = edge.rates(fields, -roots) + speed * roots[:, None]
        return values[np.arange(len(roots)), np.nan_to_num(np.abs(values), nan=np.inf).argmin(1)]

    roots = np.outer(_MAGNITUDES / length, _DIRECTIONS).ravel()
    steepest = Edge(edge.model, edge.state, -edge.direction).steepest(fields)
    # A kernel's transform is dear far from the axis, and has no meaning beyond its tail's rate.
    limit = min(steepest, np.abs(roots).max(), *(_MOST_PER_WIDTH / k.width for k in edge.kernels if k.width))
    steps = np.full(len(roots), np.inf + 0j)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            kept = (np.abs(roots.real) < limit) & (np.abs(roots) > _TOO_SHALLOW * _MAGNITUDES[0] / length)
            if not (roots := roots[kept]).size or (np.abs(steps := steps[kept]) < _CONVERGED * np.abs(roots)).all():
                break
            steps = _FOR_SLOPE * roots * (here := miss(roots)) / (miss(roots * (1 + _FOR_SLOPE)) - here)
            roots = roots - steps * np.minimum(1, np.abs(roots / steps) / 2)
    found = roots[
        (np.abs(steps[: len(roots)]) < _CONVERGED * np.abs(roots)) & (roots.real > _CONVERGED * np.abs(roots))
    ]
    return complex(found[found.real.argmin()]) if len(found) else None


def is_stable(model: Model, state: Array) -> bool:
    """Against waves of any length. A neutral mode, as along a continuum, does not count."""
    dispersion = Dispersion(as_flow(model), state)
    if model.is_map:
        k = np.append(0.0, np.geomspace(dispersion.scan.least, dispersion.scan.most, _WAVENUMBERS))
        return bool(np.abs(1 + dispersion.branches(k)).max() <= 1 + GROWTH_NOISE)
    return dispersion.fastest.growth <= _NEUTRAL * dispersion.scan.rate


def rear_theory(model: Model, behind: Array, direction: int, speed: float, length: float) -> RearTheory | None:
    if any(recipe.shape == "transform" for recipe in model.kernel_recipes):
        return None
    if not np.isfinite(jacobian := Kinetics(as_flow(model)).jacobian(behind)).all():
        return None
    root = _slowest_root(Edge(model, behind, direction), speed, length)
    swings = root is not None and np.pi * root.real < -np.log(LEAST_SWING) * abs(root.imag)
    wavelength, rates = 2 * np.pi / abs(root.imag) if root and swings else None, np.abs(np.linalg.eigvals(jacobian))
    return RearTheory(is_stable(model, behind), wavelength, bool(rates.min() <= _NEUTRAL * rates.max()))
