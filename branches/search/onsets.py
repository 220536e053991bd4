"""Where a wavenumber destabilises the chosen equilibrium, and the first points of the patterns that leave there."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import SOLVER_NOISE, SQRT_EPSILON, Array, Span, own_units
from ...core.errors import InputError
from ...core.matrices import eigenvalues
from ...core.solvers.continuation import CurvePoint
from ...core.solvers.dense_curves import follow_both_ways, lies_on
from ...models.linear import Linearisation
from ...models.model import Model
from ...ode.bifurcations.branches import PARAMETER, Face
from ...ode.kinetics import Kinetics
from ...pde.base.discretisation import Discretisation
from ...pde.spectral.galerkin import MIN_MODES, FourierSeries
from ..continuation.branch import Departure, onset_point
from ..continuation.curve import BranchPoint
from ..continuation.families import Family
from ..continuation.switching import wave_departures
from ..solutions.guesses import is_symmetric
from ..solutions.solution import Solution, SteadySetting
from ..solutions.totals import holding_totals, level_set_means
from .uniform_equilibria import chosen_equilibrium, other_equilibria

#: If the model's own value gives no onset, the equilibrium is chosen at these shares of the range in turn.
_ANCHOR_SHARES = (0.5, 0.99, 0.25, 0.02)


class Onset(NamedTuple):
    value: float
    equilibrium: Array
    #: Whether no fold lies between it and where the equilibrium was chosen.
    is_direct: bool


@dataclass(frozen=True)
class UniformBranch:
    """One branch of uniform states along a parameter."""

    face: Face
    points: list[CurvePoint]
    #: Marks the points that no fold parts from the chosen one.
    is_direct: Array

    def spectra(self, z: Array, k: Array | float) -> Array:
        """The real parts of the eigenvalues, from the right."""
        matrices = Linearisation(self.face.kinetics.model).matrix(self.face.state(z), k, self.face.parameters(z))
        return -np.sort(-eigenvalues(matrices).real, -1)

    def passes(self, z: Array) -> bool:
        path = np.array([point.z for point in self.points])
        return len(path) > 1 and lies_on(z, path, self.face.scales(z))

    def growth(self, k: Array, span: Span, count: int) -> tuple[Array, Array]:
        """The parameter at so many points between two folds, and the growth [k, point]."""
        path = np.array([point.z for point in self.points])[self.is_direct]
        path = path[np.argsort(path[:, PARAMETER])]
        low, high = max(span[0], path[0, PARAMETER]), min(span[1], path[-1, PARAMETER])
        even = np.linspace(low, high, count if low < high else 0)
        values = np.union1d(even, path[(low < path[:, PARAMETER]) & (path[:, PARAMETER] < high), PARAMETER])
        guesses = np.array([np.interp(values, path[:, PARAMETER], column) for column in path.T]).T
        states = [z if (found := self.face.start(z)) is None else found.z for z in guesses]
        return values, np.reshape([self.spectra(z, k)[:, 0] for z in states], (-1, len(k))).T

    def onsets(self, k: float) -> list[Onset]:
        table, found = self.spectra(np.array([point.z for point in self.points]), k), list[Onset]()
        same = SQRT_EPSILON * (self.face.span[1] - self.face.span[0])
        for rank, column in enumerate(table.T):
            test = partial(lambda rank, point: float(self.spectra(point.z, k)[rank]), rank)
            for index, zero in self.face.zeros(self.points, column, test):
                value = float(zero.z[PARAMETER])
                if all(abs(value - other.value) > same for other in found):
                    is_direct = self.is_direct[index] and zero.tangent[PARAMETER] * self._heading > 0
                    found.append(Onset(value, self.face.state(zero.z), bool(is_direct)))
        return found

    @property
    def _heading(self) -> float:
        return float(self.points[self.is_direct.argmax()].tangent[PARAMETER])


def branch_through(model: Model, index: int, span: Span, equilibrium: Array, value: float) -> UniformBranch | None:
    kinetics, (low, high) = Kinetics(model), span
    face = Face(kinetics, index, span, kinetics.absent(equilibrium[None])[0], own_units(equilibrium))
    is_density = (kinetics.factored & (equilibrium > 0)) | (equilibrium > 0).all()

    def limits(point: CurvePoint) -> Array:
        densities = (face.state(point.z) + SOLVER_NOISE * np.abs(equilibrium))[is_density]
        return np.array([point.z[PARAMETER] - low, high - point.z[PARAMETER], *densities])

    if (start := face.start(np.append(equilibrium, value))) is None:
        return None
    points, _ = follow_both_ways(face, start, limits)
    own = int(np.argmin([np.abs((point.z - start.z) / start.scales).max() for point in points]))
    sheets = np.cumsum(np.diff(np.sign([point.tangent[PARAMETER] for point in points]), prepend=0) != 0)
    return UniformBranch(face, points, sheets == sheets[own])


def uniform_branches(model: Model, at: Mapping[str, float], index: int, span: Span) -> Iterator[UniformBranch]:
    """The branch of the equilibrium that is chosen at the model's own value, or at others in the range; then others."""
    low, high = span
    values = [model.parameters[index], *(low + share * (high - low) for share in _ANCHOR_SHARES)]
    seen, failures = list[UniformBranch](), list[InputError]()
    for find, value in itertools.product((chosen_equilibrium, other_equilibria), values):
        try:
            states = find(model.with_parameter(index, value), at)
        except InputError as error:
            failures.append(error)
            continue
        for equilibrium in states:
            is_new = not any(other.passes(np.append(equilibrium, value)) for other in seen)
            if is_new and (
                found := branch_through(model, index, (min(low, value), max(high, value)), equilibrium, value)
            ):
                seen.append(found)
                yield found
    if failures and not seen:
        raise failures[0]


def onsets_along(branches: Iterator[UniformBranch], k: float, span: Span) -> list[Onset]:
    """On the first branch that has any. Those beyond a fold count only if there are no others."""
    for branch in branches:
        if found := [onset for onset in branch.onsets(k) if span[0] < onset.value < span[1]]:
            return [onset for onset in found if onset.is_direct] or found
    return []


def uniform_solution(setting: SteadySetting, equilibrium: Array, space: Discretisation) -> Solution:
    return Solution(space, setting, np.outer(setting.model.completed(equilibrium), space.one))


def uniform_point(
    family: Family, setting: SteadySetting, value: float, equilibrium: Array, space: Discretisation
) -> BranchPoint:
    """An onset on this space, with its conserved totals held."""
    setting = family.at(setting, value)
    trials = [replace(trial, damping=0.0) for trial in family.trials(setting)]
    means = level_set_means if setting.model.totals else None
    uniform = holding_totals(uniform_solution(setting, equilibrium, space), trials, means)
    return BranchPoint.without_tangent(uniform, value, on_infinite_line=setting.lattice is None)


def leaving_onset(family: Family, setting: SteadySetting, value: float, equilibrium: Array) -> Departure | None:
    """The pattern on a line whose wavelength is the setting's length."""
    point = uniform_point(family, setting, value, equilibrium, FourierSeries(MIN_MODES, "ring"))
    setting = point.solution.setting
    matrix = Linearisation(setting.model).matrix(equilibrium, 2 * np.pi / setting.length)
    symmetric = is_symmetric(setting.model, *(trial.model for trial in family.trials(setting)))
    with suppress(np.linalg.LinAlgError):
        shifted = matrix - setting.damping * np.eye(len(equilibrium))
        for found in itertools.islice(wave_departures(family, onset_point(point), 1, shifted, symmetric), 1):
            return replace(found, origin=onset_point(found.origin.point))
    return None
