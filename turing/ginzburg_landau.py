"""The complex Ginzburg-Landau equation at a Hopf point of a spatial model, and the Benjamin-Feir criterion.

The amplitude of the oscillation may vary slowly in space, and then obeys

    A' = (μ + iω) A + D ∇²A + c₁|A|² A,     D = -λ''(0)/2,

where λ(k) is the branch of the dispersion relation through iω. With b = Im D/Re D and c = Im c₁/Re c₁, the uniform
oscillation is stable to long waves if 1 + bc > 0. See Aranson and Kramer, Rev. Mod. Phys. 74 (2002).
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import PRINTED_PRECISION, SOLVER_NOISE, Array
from ..models.characteristic import nearest_root
from ..models.linear import CRITICAL, Linearisation
from ..models.model import GENERIC, Model
from ..ode.bifurcations.centre_manifold import CentreManifold, Coefficient
from .dispersion import Dispersion

#: In any sensible units, the wavenumber at which J(k) begins to differ from J(0) lies among these.
_WAVENUMBERS = 2.0 ** np.arange(-60, 61)
#: The differences for λ'' begin where J(k) has moved its roots by this share of ω. Rounding is then far away.
_FIRST_CHANGE = 1e-2
#: They are taken at so many wavenumbers, each half of the last, and are extrapolated to k = 0.
_LEVELS = 5

_NO_EXPANSION = "the growth rate has no term in k² that is the same in all directions"
_SUBCRITICAL = "the Hopf point is not supercritical, so there is no small stable oscillation"
_WAVES_FIRST = "waves of a finite length already grow at the Hopf point"
_DEGENERATE = "1 + bc is zero, so higher terms decide"


@dataclass(frozen=True)
class GinzburgLandau:
    """None stands for what the theory does not give, and `reason` says why."""

    diffusion: complex | None
    c1: complex
    b: float | None
    c: float | None
    #: "stable" or "unstable".
    benjamin_feir: str | None
    reason: str | None


def _first_wavenumber(linear: Linearisation, state: Array, omega: float) -> float | None:
    """None if J(k) is the same at all k."""
    with np.errstate(all="ignore"):
        matrices = linear.characteristic(state, np.append(0.0, _WAVENUMBERS)).matrix(1j * omega)
    uniform = np.abs(matrices[0])
    # Unlike any norm, the Perron root of |J| is the same in all units of the fields.
    sizes = np.abs(np.linalg.eigvals(uniform + np.abs(np.nan_to_num(matrices[1:] - matrices[0])))).max(1)
    changes = sizes - np.abs(np.linalg.eigvals(uniform)).max()
    if not changes.max() > SOLVER_NOISE * omega:
        return None
    return float(_WAVENUMBERS[np.argmax(changes >= _FIRST_CHANGE * min(omega, changes.max()))])


def _extrapolated(values: Array) -> complex | None:
    """Richardson's limit of a series in k², from values at k, k/2, k/4, ... None if it does not converge."""
    for order in range(1, len(values) - 1):
        values = values[1:] + np.diff(values) / (4**order - 1)
    return complex(values[-1]) if abs(values[-1] - values[-2]) <= PRINTED_PRECISION * abs(values[-1]) else None


def _diffusion_along(linear: Linearisation, state: Array, omega: float, wavevector: complex) -> complex | None:
    """A drift adds odd powers of k, which cancel between the two directions."""

    def root(at: complex) -> complex:
        roots = linear.characteristic_at(state, at).roots(is_thorough=True)
        return nearest_root(roots, np.abs(roots - 1j * omega))

    uniform, steps = root(0.0), wavevector / 2.0 ** np.arange(_LEVELS)
    return _extrapolated(np.array([(2 * uniform - root(k) - root(-k)) / (2 * abs(k) ** 2) for k in steps]))


def _diffusion(linear: Linearisation, state: Array, omega: float, wavenumber: float) -> complex | None:
    diffusion = _diffusion_along(linear, state, omega, wavenumber)
    if diffusion is None or linear.model.dimension == 1:
        return diffusion
    turned = _diffusion_along(linear, state, omega, wavenumber * np.exp(1j * GENERIC))
    return diffusion if turned is not None and abs(turned - diffusion) < PRINTED_PRECISION * abs(diffusion) else None


def _verdict(model: Model, state: Array, omega: float, diffusion: complex, c1: Coefficient) -> tuple[str | None, ...]:
    """And the reason if there is none."""
    if c1.criticality != "supercritical":
        return None, _SUBCRITICAL
    if (
        diffusion.real < -PRINTED_PRECISION * abs(diffusion)
        or Dispersion(model, state).fastest.growth > CRITICAL * omega
    ):
        return None, _WAVES_FIRST
    # This has the sign of 1 + bc, and is the diffusivity of the oscillation's phase.
    of_phase = diffusion.real + diffusion.imag * c1.value.imag / c1.value.real
    if abs(of_phase) < PRINTED_PRECISION * abs(diffusion):
        return None, _DEGENERATE
    return "stable" if of_phase > 0 else "unstable", None


def ginzburg_landau(model: Model, state: Array, omega: float) -> GinzburgLandau | None:
    """At a Hopf point of a flow. None if space plays no part there, or if the normal form does not exist."""
    linear = Linearisation(model)
    if (wavenumber := _first_wavenumber(linear, state, omega)) is None:
        return None
    manifold = CentreManifold(linear, state, omega, 1j * omega)
    try:
        c1 = manifold.own_cubic(manifold.critical(1j * omega))
    except np.linalg.LinAlgError:
        return None
    c = None if c1.is_degenerate else c1.value.imag / c1.value.real
    if (diffusion := _diffusion(linear, state, omega, wavenumber)) is None:
        return GinzburgLandau(None, c1.value, None, c, None, _NO_EXPANSION)
    b = diffusion.imag / diffusion.real if abs(diffusion.real) > PRINTED_PRECISION * abs(diffusion) else None
    verdict, reason = _verdict(model, state, omega, diffusion, c1)
    return GinzburgLandau(diffusion, c1.value, b, c, verdict, reason)
