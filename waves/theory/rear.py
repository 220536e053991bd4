"""The state that a front leaves behind, and what its linear theory allows a wake to be.

A wake that moves with the front ends in terms exp(νξ) with Re ν > 0, where ω(-ν) + cν = 0. The slowest one is what is
seen, so the wake oscillates if that ν is complex. Waves can last only if the state is unstable, or if they do not fade.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import SOLVER_NOISE, SQRT_EPSILON, Array, own_units
from ...core.errors import NumericalError
from ...core.solvers.newton import MAX_ITERATIONS
from ...models.model import Model
from ...ode.equilibria.roots import equilibrium_near
from ...ode.kinetics import Kinetics
from ...turing.dispersion import GROWTH_NOISE, Dispersion
from .edge import Edge, as_flow
from .ignition import path_from

#: A field, or its departure from a state, has vanished if it is below this share of the field's size.
VANISHED = 1e-3
#: The end of a profile stands for an equilibrium within this share of each field's size.
_NEAR_PROFILE = 0.2
#: The same for the end of a trajectory, which has had time to arrive.
_NEAR_TRAJECTORY = 0.02
#: The roots ν are sought from these multiples of 1/length,
_START_MODULI = np.geomspace(1e-4, 30, 18)
#: in these directions of the complex plane.
_START_DIRECTIONS = np.exp(1j * np.array([0.02, 0.7, 1.4]))
#: An iterate is dropped beyond this multiple of 1/width of a kernel, where the transform is costly.
_MAX_ROOT_TIMES_WIDTH = 30
#: It is also dropped below this share of the smallest start, since it is then converging to a neutral root at 0.
_MIN_ROOT_SHARE = 0.01
#: A swing below this share of the one before it, or of its field's range, cannot be seen and does not count.
MIN_SWING = 1e-4


@dataclass(frozen=True)
class WakeTheory:
    """The linear theory of the state behind."""

    is_stable: bool
    #: That of the slowest term; None if that term is real, or dies out within its first swing.
    wavelength: float | None
    #: Whether a uniform mode neither grows nor decays, as along a continuum of equilibria.
    is_neutral: bool


def equilibrium_at(model: Model, state: Array, sizes: Array, within: float = _NEAR_PROFILE) -> Array | None:
    """The equilibrium that a state is close to. On a continuum, the fields that have not vanished stay as they are."""
    kinetics, units = Kinetics(model), own_units(sizes)
    for start in (np.where(np.abs(state) < VANISHED * units, 0.0, state), state):
        found = start if kinetics.is_equilibrium(start) else equilibrium_near(kinetics, start)
        if found is not None and (np.abs(found - state) <= within * units).all():
            return found
    return None


def equilibrium_after(model: Model, state: Array, sizes: Array) -> Array | None:
    """The equilibrium that the kinetics reach from this state."""
    with np.errstate(all="ignore"):
        rate = float(np.abs(Kinetics(model).changes(state) / own_units(sizes)).max())
    if not 0 < rate < np.inf:
        return None
    try:
        _, states = path_from(model, state, rate)
        return equilibrium_at(model, states[-1], sizes, _NEAR_TRAJECTORY)
    except NumericalError:
        return None


def _slowest_root(edge: Edge, speed: float, length: float) -> complex | None:
    """By Newton's method from many starts at once."""
    fields = np.arange(len(edge.state))

    def residual(roots: Array) -> Array:
        values = edge.rates(fields, -roots) + speed * roots[:, None]
        return values[np.arange(len(roots)), np.nan_to_num(np.abs(values), nan=np.inf).argmin(1)]

    roots = np.outer(_START_MODULI / length, _START_DIRECTIONS).ravel()
    # Beyond this rate a kernel's transform diverges.
    steepest = Edge(edge.model, edge.state, -edge.direction).steepest(fields)
    largest = min(steepest, np.abs(roots).max(), *(_MAX_ROOT_TIMES_WIDTH / k.width for k in edge.kernels if k.width))
    smallest, steps = _MIN_ROOT_SHARE * np.abs(roots).min(), np.full(len(roots), np.inf + 0j)
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            kept = (np.abs(roots.real) < largest) & (np.abs(roots) > smallest)
            roots, steps = roots[kept], steps[kept]
            if (np.abs(steps) < SQRT_EPSILON * np.abs(roots)).all():
                break
            steps = SQRT_EPSILON * roots * (here := residual(roots)) / (residual(roots * (1 + SQRT_EPSILON)) - here)
            roots = roots - steps * np.minimum(1, np.abs(roots / steps) / 2)
    accuracy = SQRT_EPSILON * np.abs(roots)
    found = roots[(np.abs(steps) < accuracy) & (roots.real > accuracy)]
    return complex(found[found.real.argmin()]) if len(found) else None


def is_stable(model: Model, state: Array) -> bool:
    """Whether no wave of any length grows. A neutral mode, as along a continuum, does not count."""
    dispersion = Dispersion(as_flow(model), state)
    if model.is_map:
        k = np.append(0.0, dispersion.scan.wavenumbers())
        return bool(np.abs(1 + dispersion.branches(k)).max() <= 1 + GROWTH_NOISE)
    return dispersion.fastest.growth <= SOLVER_NOISE * dispersion.scan.rate


def wake_theory(model: Model, behind: Array, direction: int, speed: float, length: float) -> WakeTheory | None:
    if any(recipe.shape == "transform" for recipe in model.kernel_recipes):
        return None
    if not np.isfinite(jacobian := Kinetics(as_flow(model)).jacobian(behind)).all():
        return None
    root = _slowest_root(Edge(model, behind, direction), speed, length)
    swings = root is not None and np.pi * root.real < -np.log(MIN_SWING) * abs(root.imag)
    wavelength, rates = 2 * np.pi / abs(root.imag) if root and swings else None, np.abs(np.linalg.eigvals(jacobian))
    return WakeTheory(is_stable(model, behind), wavelength, bool(rates.min() <= SOLVER_NOISE * rates.max()))
