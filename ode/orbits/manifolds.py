"""Paths for a phase portrait: trajectories, and the one-dimensional manifolds of saddles.

A manifold is the trajectory from a point just off the saddle along its eigenvector, in reversed time if it is stable.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..equilibria.stability import Equilibrium
from ..integration.coordinates import LogCoordinates
from ..integration.lsoda import silence, step_quietly
from ..kinetics import Kinetics

#: A path ends after this many steps or this time, which only one that winds onto a cycle or crawls will reach.
_MOST_STEPS, _LONGEST_TIME = 4000, 1e12
#: Tight, since a connection between saddles must be seen to arrive. Errors are absolute below the second number.
_TOLERANCE, _ABSOLUTE_BELOW = 1e-9, 1e-3
#: Like that one, these are against the picture's sizes: where a path has left the picture; where it has left an
#: equilibrium, and where it has arrived at one; and how far from a saddle its manifolds begin.
_OUTSIDE, _LEFT, _ARRIVED, _OFFSET = 4, 1e-2, 1e-4, 1e-6
#: An eigenvector's entry below this share is rounding, and would lift a manifold off its axis.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Path:
    #: trajectory, unstable manifold or stable manifold
    kind: str
    states: Array
    #: Indices of the equilibria at which it starts and ends in time, if any.
    source: int | None = None
    target: int | None = None


def trace(
    kinetics: Kinetics, start: Array, sense: int, sizes: Array, points: list[Equilibrium]
) -> tuple[Array, int | None]:
    """Follow a path until it reaches an equilibrium, which is returned too, or goes far beyond `sizes`."""
    from scipy.integrate import LSODA

    chart, states = LogCoordinates(kinetics, start), [start]
    ends = np.reshape([point.state for point in points], (-1, len(start)))
    away = np.zeros(len(ends), bool)
    solver = LSODA(
        lambda t, z: sense * kinetics.evaluate(chart.rates, z),
        0,
        chart.from_state(start),
        _LONGEST_TIME,
        rtol=_TOLERANCE,
        atol=_TOLERANCE * np.where(chart.logged, 1, _ABSOLUTE_BELOW * sizes),
    )
    silence(solver)
    for _ in range(_MOST_STEPS):
        if kinetics.model.is_map:
            state = kinetics.rates(states[-1])
        else:
            step_quietly(solver)
            state = chart.to_state(solver.y)
        if solver.status != "running" or not (np.abs(state) < _OUTSIDE * sizes).all():
            break
        states.append(state)
        gaps = (np.abs(ends - state) / sizes).max(1)
        away |= gaps > _LEFT
        # A path inside the quadrant only passes by a saddle on an axis.
        for i in np.flatnonzero(away & (gaps < _ARRIVED)):
            rates = kinetics.evaluate(kinetics.expressions.conditions, ends[i])
            if not (kinetics.factored & (ends[i] == 0) & (state != 0) & (sense * rates > 0)).any():
                return np.array([*states, ends[i]]), int(i)
    return np.array(states), None


def saddle_manifolds(kinetics: Kinetics, points: list[Equilibrium], sizes: Array, negative_too: bool) -> list[Path]:
    paths = []
    for index, point in enumerate(points):
        if not point.kind.startswith("saddle") or kinetics.model.is_map:
            continue
        values, vectors = np.linalg.eig(kinetics.jacobian(point.state))
        # Those of conserved totals lead off the level set. The saddle has no others that are zero.
        values[np.argsort(np.abs(values))[: len(values) - len(point.eigenvalues)]] = 0.0
        for sense in (1, -1):
            if np.count_nonzero(leaving := sense * values.real > 0) != 1:
                continue
            vector = vectors[:, np.argmax(leaving)].real / sizes
            vector = np.where(np.abs(vector) < _ROUNDING * np.abs(vector).max(), 0.0, vector / np.abs(vector).max())
            for start in (point.state + side * _OFFSET * vector * sizes for side in (1, -1)):
                if negative_too or (start >= 0).all():
                    states, end = trace(kinetics, start, sense, sizes, points)
                    states = np.vstack([point.state, states])
                    if sense > 0:
                        paths.append(Path("unstable manifold", states, source=index, target=end))
                    else:
                        paths.append(Path("stable manifold", states[::-1], source=end, target=index))
    return paths
