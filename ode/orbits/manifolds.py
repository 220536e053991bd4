"""Paths for a phase portrait: trajectories, and the one-dimensional manifolds of saddles.

A manifold is the trajectory from a point just off the saddle along its eigenvector, in reversed time if it is stable.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, Array
from ...core.errors import NumericalError
from ..equilibria.stability import Equilibrium
from ..integration.coordinates import ABSOLUTE_BELOW
from ..integration.trajectory import Trajectory
from ..kinetics import Kinetics

#: A path ends after this many steps, which only one that winds onto a cycle will take,
_MAX_STEPS = 4000
#: or after this time, which only one that crawls will.
_LONGEST_TIME = 1e12
#: For the whole path, since a connection between saddles must be seen to arrive.
_TOLERANCE = 1e-5

# These distances are relative to the picture's sizes.
#: Beyond this, a path is far outside the picture.
_OUTSIDE = 4
#: A path must have been this far from an equilibrium before it can arrive there.
_DEPARTED = 1e-2
#: It arrives within this, which is less than a pixel.
_ARRIVED = 1e-4
#: A manifold begins this far from its saddle, where it differs from the eigenvector by rounding only.
_OFFSET = ACCUMULATED_ROUNDING**0.5


@dataclass(frozen=True)
class PhasePath:
    #: trajectory, unstable manifold or stable manifold
    kind: str
    states: Array
    #: Indices of the equilibria at which it starts and ends in time, if any.
    source: int | None = None
    target: int | None = None


def trace(
    kinetics: Kinetics, start: Array, direction: int, sizes: Array, points: list[Equilibrium]
) -> tuple[Array, int | None]:
    """Follow a path until it reaches an equilibrium, which is returned too, or goes far beyond `sizes`."""
    model = replace(kinetics.model, equations=tuple(direction * rate for rate in kinetics.model.equations))
    path = Trajectory(model, start, _LONGEST_TIME, _TOLERANCE)
    # A manifold's start is too near its saddle to show the fields' sizes.
    path.floors = ABSOLUTE_BELOW * sizes
    ends = np.reshape([point.state for point in points], (-1, len(start)))
    states, away = [start], np.zeros(len(ends), bool)
    with suppress(NumericalError):
        for state in islice(path, _MAX_STEPS):
            if not (np.abs(state) < _OUTSIDE * sizes).all():
                break
            states.append(state)
            gaps = (np.abs(ends - state) / sizes).max(1)
            away |= gaps > _DEPARTED
            # A path inside the quadrant only passes by a saddle on an axis.
            for i in np.flatnonzero(away & (gaps < _ARRIVED)):
                rates = kinetics.evaluate(kinetics.expressions.conditions, ends[i])
                if not (kinetics.factored & (ends[i] == 0) & (state != 0) & (direction * rates > 0)).any():
                    return np.array([*states, ends[i]]), int(i)
    return np.array(states), None


def saddle_manifolds(
    kinetics: Kinetics, points: list[Equilibrium], sizes: Array, negative_too: bool
) -> list[PhasePath]:
    paths = []
    for index, point in enumerate(points):
        if not point.kind.startswith("saddle") or kinetics.model.is_map:
            continue
        values, vectors = np.linalg.eig(kinetics.jacobian(point.state))
        # Those of conserved totals lead off the level set. The saddle has no others that are zero.
        values[np.argsort(np.abs(values))[: len(values) - len(point.eigenvalues)]] = 0.0
        for direction in (1, -1):
            if np.count_nonzero(leaving := direction * values.real > 0) != 1:
                continue
            vector = vectors[:, np.argmax(leaving)].real / sizes
            vector /= np.abs(vector).max()
            # Rounding must not lift a manifold off its axis.
            vector[np.abs(vector) < ACCUMULATED_ROUNDING] = 0.0
            for start in (point.state + side * _OFFSET * vector * sizes for side in (1, -1)):
                if negative_too or (start >= 0).all():
                    states, end = trace(kinetics, start, direction, sizes, points)
                    states = np.vstack([point.state, states])
                    if direction > 0:
                        paths.append(PhasePath("unstable manifold", states, source=index, target=end))
                    else:
                        paths.append(PhasePath("stable manifold", states[::-1], source=end, target=index))
    return paths
