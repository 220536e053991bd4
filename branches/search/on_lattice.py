"""Stripes, hexagons and squares on a lattice: the branches that leave each stationary onset of its wavelength.

Hexagons and squares have the lattice's symmetries, and a `LatticeSeries`. Stripes have a series on a line.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array, Span, own_units
from ...core.errors import InputError
from ...core.matrices import eigenvalues
from ...models.linear import CRITICAL, NEUTRAL, Linearisation
from ...ode.bifurcations.centre_manifold import CentreManifold
from ...pde.spectral.lattice_series import MIN_RADIUS, LatticeSeries
from ...pde.spectral.lattices import Lattice
from ...turing.plane_coefficients import plane_coefficients
from ..continuation.branch import Branch, Departure, onset_point
from ..continuation.curve import STEP_IN_FIELDS, change_of_state, curve_near
from ..continuation.families import Family
from ..continuation.switching import departure, has_reached, with_constrained
from ..solutions.guesses import is_symmetric
from ..solutions.solution import BRANCH_ACCURACY, Solution, SteadySetting
from .from_onsets import OnsetDiagram
from .onsets import Onset, branch_through, uniform_point, uniform_solution

#: A branch's first point has at most this share of the amplitude at which the cubic theory has its first bifurcation.
_BEFORE_BIFURCATION = 0.3
#: Against a field's size, the least amplitude of that point. Bifurcations below it lie within 1e-8 of the onset.
_LEAST_AMPLITUDE = 1e-4
#: Against a field's size, the modes of the state on which a model's symmetry is tried. Densities stay positive.
_TRIAL_AMPLITUDE = 0.1

NOT_ISOTROPIC = (
    "--lattice needs a model that is the same in all directions, and so has no drift. dx acts along x alone, so write "
    "a flux in the plane as div(u*grad(v)). For bands on a slope, use --plane"
)


class Planform(NamedTuple):
    #: "stripes", "hexagons" or "squares".
    name: str
    #: That of its modes, against the critical vector. Only for hexagons is the other sign another pattern.
    sign: int = 1


_PLANFORMS = {
    "hexagonal": (Planform("stripes"), Planform("hexagons"), Planform("hexagons", -1)),
    "square": (Planform("stripes"), Planform("squares")),
}


def _fundamental(solution: Solution) -> Array:
    """Each field's coefficient of exp(ik₁x)."""
    space = solution.space
    return solution.state[:, 1] / (space.orbits.weights[1] if isinstance(space, LatticeSeries) else math.sqrt(2))


def _euler_characteristic(values: Array) -> int:
    """Of where a periodic field lies above the middle of its range: the number of its parts, less that of its holes."""
    is_high = values > (values.max() + values.min()) / 2
    along_x, along_y = (is_high & np.roll(is_high, 1, axis) for axis in (0, 1))
    return int(is_high.sum() - along_x.sum() - along_y.sum() + (along_x & np.roll(along_x, 1, 1)).sum())


def shape_of(solution: Solution) -> list[str]:
    """For each field. A hexagonal pattern has spots if its high parts are separate, and holes if they are joined."""
    space, is_uniform = solution.space, solution.variations <= SOLVER_NOISE * solution.sizes
    if not isinstance(space, LatticeSeries):
        shapes = np.array("stripes")
    elif space.lattice.name == "square":
        shapes = np.array("squares")
    else:
        shapes = np.array(["spots" if _euler_characteristic(values) > 0 else "holes" for values in solution.values()])
    return np.where(is_uniform, "uniform", shapes).tolist()


def _manifold_at(setting: SteadySetting, equilibrium: Array) -> CentreManifold | None:
    """None unless the mode that is neutral at the setting's wavelength is stationary."""
    linear, k = Linearisation(setting.model), 2 * np.pi / setting.length
    spectra = eigenvalues(linear.matrix(equilibrium, k * np.arange(3)))
    critical, fastest = min(spectra[1], key=lambda root: abs(root.real)), np.abs(spectra).max()
    is_stationary = abs(critical.imag) <= NEUTRAL * fastest and abs(critical.real) < CRITICAL * fastest
    return CentreManifold(linear, equilibrium, fastest, wavenumber=k) if is_stationary else None


def _first_bifurcation(manifold: CentreManifold, k: float) -> float:
    """The least amplitude at which hexagons fold, or hexagons or stripes change their stability."""
    with suppress(np.linalg.LinAlgError):
        quadratic, landau, hexagon, *_ = plane_coefficients(manifold, k)
        if not quadratic.is_degenerate:
            g, h = landau.value.real, hexagon.value.real
            return abs(quadratic.value) / max(2 * abs(g + 2 * h), abs(g - h))
    return math.inf


def _no_larger_than(amplitude: float, family: Family, first: Departure) -> Departure:
    """With its first point moved towards the onset, so that no special point is passed over."""
    origin, point = first.origin.point, first.point
    own = np.linalg.norm(_fundamental(point.solution)[: len(point.solution.setting.model.fields)])
    if not (share := max(amplitude / own, _LEAST_AMPLITUDE / (STEP_IN_FIELDS * first.step))) < 1:
        return first
    curve = curve_near(family, point.solution, point.value, False, first.sizes)
    direction = change_of_state(point.solution.space.variation(point.solution.state))
    found = curve.correct(origin.z + share * direction, direction)
    return replace(first, point=found, step=share * first.step) if found else first


def _require_isotropy(family: Family, setting: SteadySetting, equilibrium: Array, sizes: Array | float) -> None:
    """On a random state with the lattice's symmetries, whose modes are in proportion to these sizes of the fields."""
    assert setting.lattice is not None
    space = LatticeSeries.up_to(setting.lattice, MIN_RADIUS)
    uniform = uniform_solution(setting, equilibrium, space).state
    # Short waves are kept small, or their linear terms would drown the nonlinear ones.
    shares = np.random.default_rng(0).uniform(-1, 1, uniform.shape) * np.exp(-space.orbits.radii)
    state = uniform + _TRIAL_AMPLITUDE * own_units(np.maximum(np.abs(uniform[:, 0]), sizes))[:, None] * shares
    if not all(space.keeps_symmetry(trial, state) for trial in family.trials(setting)):
        raise InputError(NOT_ISOTROPIC)


@dataclass(frozen=True, kw_only=True)
class LatticeDiagram(OnsetDiagram):
    """Of one planform. `lattice_branches` gives those of all."""

    lattice: Lattice
    planform: Planform = Planform("stripes")

    on_infinite_line = False

    def setting_across(self, span: Span) -> SteadySetting:
        return replace(super().setting_across(span), lattice=self.lattice)

    def _leaving_symmetric(
        self, family: Family, setting: SteadySetting, onset: Onset, vector: Array
    ) -> Departure | None:
        point = uniform_point(
            family, setting, onset.value, onset.equilibrium, space := LatticeSeries.up_to(self.lattice, MIN_RADIUS)
        )
        mode = np.zeros((len(setting.model.all_fields), space.size))
        mode[: len(vector), 1] = self.planform.sign * vector
        return departure(family, onset_point(point), with_constrained(point.solution, mode))

    def leaving(self, family: Family, setting: SteadySetting, onset: Onset) -> Departure | None:
        there, k = family.at(setting, onset.value), 2 * np.pi / self.wavelength
        _require_isotropy(family, there, onset.equilibrium, 0.0)
        if (manifold := _manifold_at(there, onset.equilibrium)) is None:
            return None
        if self.planform.name == "stripes":
            first = super().leaving(family, setting, onset)
        else:
            first = self._leaving_symmetric(family, setting, onset, manifold.critical(0j, k).mode.vector.real)
        if first is None:
            return None
        # Only now are the sizes of fields that vanish at the onset known.
        _require_isotropy(family, there, onset.equilibrium, first.sizes)
        if self.lattice.name == "square":
            return first
        return _no_larger_than(_BEFORE_BIFURCATION * _first_bifurcation(manifold, k), family, first)

    def onsets(self, family: Family, setting: SteadySetting) -> list[Onset]:
        """The stationary ones."""
        found = super().onsets(family, setting)
        return [onset for onset in found if _manifold_at(family.at(setting, onset.value), onset.equilibrium)]

    def is_known(self, branches: list[Branch], first: Departure) -> bool:
        """Whether one of them comes back to this onset in the same planform."""
        own = first.point.solution

        def is_alike(branch: Branch) -> bool:
            last = branch.samples[-2].solution
            overlap = float(_fundamental(last) / own.sizes @ (_fundamental(own) / own.sizes))
            return type(last.space) is type(own.space) and (self.planform.name != "hexagons" or overlap > 0)

        returning = [branch for branch in branches if branch.ends[1] == "onset" and is_alike(branch)]
        ends = [replace(branch, samples=branch.samples[1:]) for branch in returning]
        return has_reached(ends, self.tracer.family, first.origin.point)

    def _with_exact_end(self, branch: Branch) -> Branch:
        """Hexagons meet a uniform state at an angle, so the extrapolation to an onset at their end is rough."""
        (before, last), family = branch.samples[-2:], self.tracer.family
        if branch.ends[1] != "onset" or not isinstance(space := last.solution.space, LatticeSeries):
            return branch
        model, strongest = self.setting.model, np.abs(before.solution.state / before.solution.sizes[:, None])[:, 1:]
        k = space.unit(self.setting) * space.orbits.radii[1 + strongest.max(0).argmax()]
        # A field that is absent there has only the extrapolation's error.
        means = last.solution.means[: len(model.fields)]
        guesses = means, np.where(np.abs(means) < BRANCH_ACCURACY * branch.sizes[: len(means)], 0.0, means)
        found = filter(None, (branch_through(model, self.index, family.span, guess, last.value) for guess in guesses))
        near = [
            onset
            for own in found
            for onset in own.onsets(k)
            if abs(onset.value - last.value) < family.scale(last.value)
        ]
        if (onset := min(near, key=lambda own: abs(own.value - last.value), default=None)) is None:
            return branch
        point = uniform_point(family, self.setting, onset.value, onset.equilibrium, space)
        exact = replace(last, solution=point.solution, value=onset.value, event=onset_point(point))
        return replace(branch, samples=[*branch.samples[:-1], exact])

    def with_returns(self, branch: Branch) -> list[Branch]:
        return list(map(self._with_exact_end, super().with_returns(branch)))


def lattice_branches(diagram: LatticeDiagram) -> tuple[list[Branch], list[float]]:
    """Those of every planform; and the onsets from which one could not be started."""
    family = diagram.tracer.family
    if not is_symmetric(*(trial.model for trial in family.trials(diagram.setting))):
        raise InputError(NOT_ISOTROPIC)
    branches, unreached, has_onset = list[Branch](), list[float](), bool(diagram.onsets(family, diagram.setting))
    for planform in _PLANFORMS[diagram.lattice.name]:
        own = replace(diagram, planform=planform)
        branches += own.from_onsets(branches) if has_onset else own.first_branches(own.entering())
        unreached += own.unreached
    # One that has come back into the range may end at an onset. It is listed from there, like the others.
    branches = [own.backwards() if own.ends == ("range", "onset") else own for own in branches]
    return branches, list(dict.fromkeys(unreached))
