"""The states ahead of a front and behind it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, SOLVER_NOISE, Array, own_units
from ...core.errors import MAX_DESCRIBED, InputError, NumericalError
from ...models.model import Model
from ...ode.equilibria.roots import SAME_ROOT
from ...ode.equilibria.search import find_equilibria, nearest_equilibrium
from ...ode.equilibria.stability import Equilibrium, classify, growth_rates
from ...ode.kinetics import Kinetics
from ...turing.dispersion import Dispersion
from .edge import as_flow
from .ignition import SMALL_PERTURBATION, ignition, path_from, rise_from
from .spreading import Spreading

#: The user's rounded numbers stand for an equilibrium if they are within this share of it.
_INPUT_TOLERANCE = 0.05
#: This share of each field's size is allowed too, since a small entry may be given as 0.
_INPUT_ZERO = 2e-3
#: The phases that are tried for an oscillating mode.
_PHASES = 24
#: The relative size of the disturbance that starts a front into a Turing- or Hopf-unstable state.
_DISTURBANCE = 0.1


def invaded_state(model: Model, named: Mapping[str, float]) -> Array:
    """The equilibrium that the user's rounded numbers stand for."""
    state, wanted = nearest_equilibrium(model, named).state, model.state(named)
    sizes = np.abs([state, *(e.state for e in find_equilibria(model).isolated)]).max(0)
    if (np.abs(state - wanted) > _INPUT_TOLERANCE * np.abs(state) + _INPUT_ZERO * sizes + ACCUMULATED_ROUNDING).any():
        raise InputError(f"the invaded state must be an equilibrium; the nearest one is {model.describe(state)}")
    return state


def given_behind(model: Model, named: Mapping[str, float], ahead: Array) -> Array:
    """The equilibrium that the numbers stand for, if that is another one; else the numbers themselves."""
    wanted = model.state(named)
    with suppress(InputError):
        if not np.allclose(exact := invaded_state(model, named), ahead, rtol=SOLVER_NOISE, atol=0):
            return exact
    behind = np.where(np.isnan(wanted), ahead, wanted)
    if np.allclose(behind, ahead, rtol=SOLVER_NOISE, atol=0):
        raise InputError("this is the invaded state itself; name another, or leave it out")
    return behind


def _destination(model: Model, here: Equilibrium, others: list[Equilibrium], linear: Spreading | None) -> Array | None:
    """The equilibrium nearest to where the kinetics lead from an unstable one."""
    ahead, rates = here.state, np.abs(growth_rates(here.eigenvalues, model.is_map))
    sizes = own_units(np.abs([ahead, *(e.state for e in others)]).max(0))
    slowest = rates[rates != 0].min(initial=np.inf if rates.any() else 1.0)
    # A state such as a gene's fixation can be left only downwards.
    for sign in (1, -1):
        with suppress(NumericalError):
            start = ahead + SMALL_PERTURBATION * np.where(ahead != 0, sign * np.abs(ahead), sizes)
            end = path_from(model, start, slowest)[1][-1]
            break
    else:
        return None
    # On a cycle the end may be near a saddle, at which the invader is missing.
    invaded = [e.state for e in others if linear is None or (e.state != ahead)[linear.leaders].any()]
    with_survivors = [state for state in invaded if (state != 0)[np.abs(end) > SOLVER_NOISE * sizes].all()]
    return min(with_survivors or invaded, key=lambda state: np.linalg.norm((state - end) / sizes), default=None)


class Seed(NamedTuple):
    """What a front's simulation starts from, on the invading side."""

    #: None if a local disturbance of the invaded state itself should start it.
    state: Array | None
    #: Whether the invaded state is unstable although no mode grows, as 0 is under u².
    is_weakly_unstable: bool = False


def _outbreak(model: Model, here: Equilibrium, linear: Spreading) -> Array:
    """Where equilibria form a continuum, the invader may be gone at the end. So the start is its peak."""
    ahead, start = here.state, here.state.copy()
    start[linear.leaders] += SMALL_PERTURBATION * own_units(ahead, np.abs(ahead).max() or 1.0)[linear.leaders]
    return rise_from(model, ahead, start, linear.leaders, growth_rates(here.eigenvalues, model.is_map)[0]).top


def seed_for(model: Model, ahead: Array, linear: Spreading | None, given: Array | None = None) -> Seed:
    """Where the invasion leads, unless that is `given`."""
    kinetics, equilibria = Kinetics(model), find_equilibria(model)
    here = classify(kinetics, ahead)
    found = equilibria.listed(negative_too=not kinetics.factored.any() or bool((ahead < 0).any()))
    others = [e for e in found if not np.allclose(e.state, ahead, rtol=SAME_ROOT, atol=0)]
    size = float(np.abs([ahead, *(e.state for e in others)]).max())
    growth = growth_rates(here.eigenvalues, model.is_map)[0]
    is_neutral = linear is None and not here.stable and growth >= -SOLVER_NOISE
    ignited = ignition(model, ahead, size) if is_neutral else None
    is_weakly_unstable = ignited is not None and ignited.needs_no_threshold
    if given is not None:
        return Seed(given, is_weakly_unstable)
    grows_monotonically = growth > 0 and here.eigenvalues[0].imag == 0
    if linear and grows_monotonically and equilibria.continuum is not None:
        return Seed(_outbreak(model, here, linear))
    if ignited:
        return Seed(ignited.state, is_weakly_unstable)
    if others and grows_monotonically and (state := _destination(model, here, others, linear)) is not None:
        return Seed(state)
    return Seed(None if linear else _other_stable_state(model, ahead, others, size))


def _other_stable_state(model: Model, ahead: Array, others: list[Equilibrium], size: float) -> Array:
    # An unstable focus stands for the cycle around it, as does any other state that a map overshoots.
    turning = [e for e in others if e.eigenvalues[0].imag or (model.is_map and e.eigenvalues[0].real < 0)]
    stable = [e for e in others if e.stable] or turning
    stable = [e for e in stable if (e.state >= 0).all()] or stable
    if len(stable) == 1:
        return stable[0].state
    if not stable and (ignited := ignition(model, ahead, size)):
        return ignited.state
    listing = "; ".join(model.describe(e.state) for e in (stable or others)[:MAX_DESCRIBED]) or "none"
    raise InputError(f"the invaded state is stable, so name the state behind with --behind. Candidates: {listing}")


def disturbed(model: Model, ahead: Array) -> tuple[Array, float]:
    """The invaded state moved a little along its fastest-growing mode, and that mode's wavenumber."""
    dispersion = Dispersion(as_flow(model), ahead)
    values, vectors = np.linalg.eig(dispersion.scan.linear.matrix(ahead, dispersion.fastest.wavenumber))
    mode = vectors[:, np.argmax(values.real)]
    # Of an oscillating mode, take the phase at which every field has moved.
    turns = np.exp(1j * np.linspace(0, np.pi, _PHASES, endpoint=False))
    phases = np.outer(turns, mode / mode[np.argmax(np.abs(mode))]).real
    moves = np.abs(mode) > SOLVER_NOISE * np.abs(mode).max()
    vector = phases[np.argmax((np.abs(phases[:, moves]) / np.abs(mode[moves])).min(1))]
    if vector[ahead == 0].sum() < 0:
        # An absent field can only rise.
        vector = -vector
    return ahead + _DISTURBANCE / np.abs(vector / own_units(ahead)).max() * vector, dispersion.fastest.wavenumber
